"""Between plain IP hosts in two ISDs, through two gateways and three Graft routers"""

import socket
import time
from typing import Callable, Iterator

from bench.figure import Figure, Options
from harness import Lab, reference
from harness.plain import PlainHost
from harness.reference import MixedLab

NEAR, MIDDLE, FAR = "1-ff00:0:111", "1-ff00:0:110", "2-ff00:0:210"
GATEWAYS = [f"{NEAR}/g1", f"{FAR}/g1"]
TOPOLOGY = {
    "ases": {NEAR: {"gateways": 1}, MIDDLE: {"core": True}, FAR: {"core": True, "gateways": 1}},
    "links": [{"from": NEAR, "to": MIDDLE, "link": "parent"},
              {"from": MIDDLE, "to": FAR, "link": "core"}],
}
MOST_ROUNDS = 3
SECONDS = 1
SMALL_PAYLOAD = 64 - 20 - 8
BURST = 64
UDP_SEGMENT = 103
TIMES_THE_REFERENCE = 5


def tcp(client: PlainHost, server: PlainHost) -> float:
    return float(client.iperf(server, 4, "--time", SECONDS)["bits_per_second"]) / 1e6


def udp_arrivals(host: PlainHost) -> int:
    """Datagrams that reached an open port. Those that found its buffer full count too."""
    names, values = (line.split() for line in host.run("cat", "/proc/net/snmp").stdout.splitlines()
                     if line.startswith("Udp:"))
    counters = dict(zip(names, values))
    return int(counters["InDatagrams"]) + int(counters["RcvbufErrors"])


def small_packets(client: PlainHost, server: PlainHost) -> float:
    """
    Those that arrive while the client sends as fast as it can. iperf3 would spend the two cores on
    its own system calls, so one call sends a burst, which leaves the host as single packets.
    """
    client.run("ethtool", "-K", "lan0", "tx-udp-segmentation", "off")
    with client.socket() as source, server.socket() as sink:
        sink.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
        sink.bind((server.addresses[4], 0))
        source.setsockopt(socket.SOL_UDP, UDP_SEGMENT, SMALL_PAYLOAD)
        source.connect(sink.getsockname())
        burst = bytes(SMALL_PAYLOAD * BURST)
        before, began = udp_arrivals(server), time.monotonic()
        while time.monotonic() < began + SECONDS:
            source.send(burst)
        rate = (udp_arrivals(server) - before) / (time.monotonic() - began) / 1e3
        client.await_ping(server, versions=[4])  # behind all that is still queued
        return rate


LOADS: list[tuple[str, str, Callable[[PlainHost, PlainHost], float]]] = [
    ("TCP", "Mbit/s", tcp), ("64-byte packets", "kpps", small_packets)]


def forward_plain_ip(lab: Lab) -> None:
    """Makes the kernels of the gateways and routers forward between the LANs, past XDP."""
    def at(node: str) -> tuple[str, str]:
        return node, lab.node(node)["ip"]

    wires = [(at(GATEWAYS[0]), at(f"{NEAR}/r1")), (at(f"{FAR}/r1"), at(GATEWAYS[1]))]
    wires += [((f"{link['from']['isd_as']}/r1", link["from"]["ip"]),
               (f"{link['to']['isd_as']}/r1", link["to"]["ip"])) for link in lab.links]
    for near, far in wires:
        for (node, _), (_, next_hop), ia in ((near, far, FAR), (far, near, NEAR)):
            lab.exec(node, "sysctl", "-w", "net.ipv4.ip_forward=1")
            lab.namespace(node).ip(f"route add {PlainHost(lab, ia).addresses[4]} via {next_hop}")


def run_loads(lab: Lab, rounds: int) -> dict[str, list[float]]:
    client, server = PlainHost(lab, NEAR), PlainHost(lab, FAR)
    client.await_ping(server, versions=[4])
    return {name: [load(client, server) for _ in range(rounds)] for name, _, load in LOADS}


def compare(case: str, offload: bool, rounds: int) -> Iterator[Figure]:
    theirs: list[str] = []
    rates = {}
    with MixedLab(TOPOLOGY, reference=theirs, offload=offload) as lab:
        rates["Graft"] = run_loads(lab, rounds)
        lab.stop(*GATEWAYS)
        if reference.SCION_BIN:
            theirs += GATEWAYS
            lab.start(*GATEWAYS)
            rates["reference"] = run_loads(lab, rounds)
            lab.stop(*GATEWAYS)
        forward_plain_ip(lab)
        rates["plain IP"] = run_loads(lab, rounds)
    for load, unit, _ in LOADS:
        ours = rates["Graft"][load]
        for other in list(rates)[1:]:
            yield Figure(f"{case}, {load}: {other}", unit, rates[other][load])
            yield Figure(f"{case}, {load}: Graft", unit, ours, other, rates[other][load],
                         at_least=TIMES_THE_REFERENCE if other == "reference" else None)


def measure(options: Options) -> Iterator[Figure]:
    for case, name in (("offloads", "Offloads"), ("wire", "No offloads")):
        if options.wants(case):
            yield from compare(name, case == "offloads", min(options.rounds, MOST_ROUNDS))

"""The datapath on Debian's kernels, with what the usual test machine lacks."""

import json
import select
import time
from contextlib import ExitStack
from itertools import permutations

import pytest

from bench.loop import FAR_MAC
from bench.traffic import (INBOUND_MACS, OUTBOUND_MACS, Network, Traffic, device_of, external,
                           station)
from datapath import model
from datapath.comparison import Comparison
from datapath.frames import frame
from datapath.generator import Crossing
from datapath.machine import NIC_MAC, PATIENCE, Machine
from datapath.sample import MASTER_KEYS, Site, write_as
from harness import ROOT, wait_until

pytestmark = pytest.mark.timeout(900)

VERIFIER_LIMIT = 1_000_000

# Interface 1 is on virtio-net, 2 on a VLAN over it, and 3 on a veth that is bridged to a third NIC.
NETWORK = Network([external(1, "child", "a"), external(2, "child", "b", 6),
                   external(3, "child", "c")])
VLANS = {1: 0, 2: 100, 3: 0}
# Device a is shared, and there 6.12 leaves it to userspace to make headers longer.
IN_XDP = [pair for pair in permutations(VLANS, 2) if pair != (1, 2)]
DEVICES = f"""
link set eth0 name a address {NIC_MAC} up
link set eth1 address {NIC_MAC} up
link add link eth1 name b up type vlan id 100
link add name c address {NIC_MAC} type veth peer name far
link add name switch up type bridge mcast_snooping 0
link set eth2 master switch up
link set far master switch up
link set dev c up
link set lo up
address add {station("a", 1, 0)[0]}/16 dev a
address add {station("b", 1, 0, 6)[0]}/64 dev b nodad
address add {station("c", 1, 0)[0]}/16 dev c
""" + "".join(f"neighbour add {link.remote[0]} lladdr {FAR_MAC} dev {device_of(link)}\n"
              for link in NETWORK.links)


@pytest.fixture(scope="module", params=["6.1", "6.12"])
def machine(request, tmp_path_factory):
    with ExitStack() as stack:
        yield Machine(stack, request.param, tmp_path_factory.mktemp("vm"))


def test_program_is_far_from_the_verifiers_limit_and_agrees_with_the_model(machine):
    site = Site()
    site.write(machine.folder / "site")
    comparison = Comparison(site, seed=7, count=300)
    (machine.folder / "requests").write_text(comparison.requests + "{}\n")
    *replies, program = machine.run("judge site/graft.yaml r1 <requests").splitlines()

    assert comparison.verify("\n".join(replies))["xdp forwarded"] > 50
    assert 0 < json.loads(program)["verified_instructions"] < VERIFIER_LIMIT / 4


def show(machine, topic):
    rows = json.loads(machine.run(f"graft show {topic} --json -c /run/as/graft.yaml"))[topic]
    return {int(row["interface"]): row for row in rows if str(row["interface"]).isdigit()}


def start(machine):
    machine.run("graft run /run/as/graft.yaml >>/run/log 2>&1 & echo $! >/run/pid")
    wait_until(lambda: [row["mode"] for row in show(machine, "links").values()] == ["native"] * 3,
               "native mode on every link", timeout=PATIENCE)


def stop(machine):
    machine.run("kill $(cat /run/pid); flock /run/as/run/r1.lock true")


def arrives(nic, expected):
    deadline = time.monotonic() + 60
    while select.select([nic], [], [], max(0, deadline - time.monotonic()))[0]:
        if nic.recv(2000).endswith(expected):
            return True
    return False


def send(machine, pairs=IN_XDP):
    for ingress, egress in pairs:
        traffic = Traffic(NETWORK, [Crossing(ingress, egress, (2, 2), 1, (0, 1))], size=1000)
        link, packet = traffic.arrival(0), traffic.packet(0, int(time.time()))
        verdict = model.judge(NETWORK.router, link, packet, time.time())
        machine.nics[ingress - 1].send(
            frame(link.remote, link.local, packet, INBOUND_MACS, VLANS[ingress]))
        whole = frame(verdict.link.local, verdict.to, verdict.packet, OUTBOUND_MACS, VLANS[egress])
        expected = whole if (ingress, egress) in IN_XDP else verdict.packet
        assert arrives(machine.nics[egress - 1], expected), f"from {ingress} to {egress}"


def test_router_shares_a_dispatcher_and_forwards_over_virtio_vlan_and_veth(machine):
    write_as(machine.folder / "as", NETWORK.config("auto"), MASTER_KEYS[:1])
    (machine.folder / "devices").write_text(DEVICES)
    machine.run(f"""ip -batch devices; ethtool -K far gro on; cp -r as /run/
                    xdp-loader load --prog-name pass a {ROOT}/build/bpf/tests/bench/loop.o""")

    def programs():
        return sorted(line.split()[2] for line in machine.run("xdp-loader status a").splitlines()
                      if "=>" in line)

    start(machine)
    send(machine)
    machine.run("graft reload -c /run/as/graft.yaml")
    send(machine)
    stop(machine)
    send(machine)
    start(machine)
    assert programs() in (["graft_router", "pass"], ["graft_in_place", "pass"])
    assert [row["xdp_forwarded"] for row in show(machine, "counters").values()] == [3, 6, 6]
    send(machine, [(1, 2)])
    stop(machine)
    machine.run("graft detach -c /run/as/graft.yaml")
    assert programs() == ["pass"]


@pytest.mark.slow
def test_the_vlan_example_runs(machine):
    test = f"{ROOT}/tests/system/test_deployments.py::test_vlans"
    report = machine.run(f"TMPDIR=/run GRAFT={ROOT}/build/graft python3 -B -m pytest -q {test}")
    assert "1 passed" in report, report

"""The AS that the forwarding benchmarks run, and the lists of frames that they send through it."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from ipaddress import ip_address
from random import Random
from typing import Any, Optional

from bench.loop import FAR_MAC, NEAR_MAC
from datapath import model
from datapath.frames import Packet, frame, udp
from datapath.generator import ELSEWHERE, Crossing, make_path
from datapath.model import Endpoint, Link, Router
from datapath.sample import HERE, MASTER_KEYS, derive_key, endpoint_text, ia_text

KEY = derive_key(MASTER_KEYS[0])
DEVICES = "abcd"
SIBLING_INTERFACE = 9
INBOUND_MACS = bytes.fromhex((NEAR_MAC + FAR_MAC).replace(":", ""))
OUTBOUND_MACS = INBOUND_MACS[6:] + INBOUND_MACS[:6]


def station(device: str, number: int, port: int, version: int = 4) -> Endpoint:
    """Number 1 is the router's address on the device."""
    net = DEVICES.index(device)
    return ip_address(f"10.{net}.0.0" if version == 4 else f"fd00:{net}::") + number, port


def device_of(link: Link) -> str:
    address = link.local[0]
    return DEVICES[address.packed[1 if address.version == 4 else 3]]


def external(id: int, kind: str, device: str, version: int = 4) -> Link:
    return Link(str(id), station(device, 1, 50000 + id, version),
                station(device, 100 + id, 50000, version), id, kind, HERE + id)


class Network:
    """The hosts and the sibling are on device a, which has the odd interfaces; b has the even."""

    def __init__(self, links: list[Link], host_count: int = 1) -> None:
        self.links = links
        self.hosts = [station("a", 5000 + number, 31000) for number in range(host_count)]
        internal = Link("internal", station("a", 1, 30042))
        self.sibling = Link("r2", internal.local, station("a", 2, 30042))
        interfaces = {link.interface: (link.kind, link) for link in links}
        interfaces[SIBLING_INTERFACE] = ("parent", self.sibling)
        self.router = Router(HERE, [KEY], internal, interfaces, None)

    def config(self, xdp: str) -> dict[str, Any]:
        def interfaces(links: list[Link]) -> dict[int, Any]:
            return {link.interface: {
                "to": ia_text(link.neighbour), "link": link.kind, "remote_interface": 1,
                "local": endpoint_text(link.local),
                "remote": endpoint_text(link.remote or link.local)} for link in links}

        return {"isd_as": ia_text(HERE), "bfd": {"enabled": False}, "log_level": "error",
                "state_directory": "state", "runtime_directory": "run",
                "control": {"c1": {"address": endpoint_text(station("a", 3, 30252))}},
                "routers": {
                    "r1": {"address": endpoint_text(self.router.internal.local), "xdp": xdp,
                           "interfaces": interfaces(self.links)},
                    "r2": {"address": endpoint_text(station("a", 2, 30042)), "interfaces":
                           interfaces([external(SIBLING_INTERFACE, "parent", "d")])}}}

    def neighbours(self) -> list[tuple[str, Endpoint]]:
        return [(device_of(link), link.remote) for link in [*self.links, self.sibling]
                if link.remote] + [("a", host) for host in self.hosts]


@dataclass
class Traffic:
    """Frames that go through the paths and the hosts in turn. The flow ID is a frame's number."""

    network: Network
    crossings: list[Crossing]
    paths: int = 1000
    size: int = 172
    frame_count: int = 0  # if more than one for each path

    def arrival(self, number: int) -> Link:
        ingress = self.crossings[number % len(self.crossings)].ingress
        router = self.network.router
        return router.interfaces[ingress][1] if ingress else router.internal

    def packet(self, number: int, timestamp: int) -> bytes:
        at, link = self.crossings[number % len(self.crossings)], self.arrival(number)
        host = self.network.hosts[number * 7919 % len(self.network.hosts)][0].packed
        rng = Random(number % self.paths)
        path = make_path(rng, KEY, at, timestamp - rng.randrange(600), bool(link.interface))
        packet = Packet(ELSEWHERE if at.ingress else HERE, ELSEWHERE if at.egress else HERE,
                        path.encode(), udp(31000, 31000, b""), dst=(model.IPV4, host), flow=number)
        room = self.size - (42 if link.local[0].version == 4 else 62) - len(packet.encode())
        return replace(packet, payload=udp(31000, 31000, bytes(room))).encode()

    @cached_property
    def frames(self) -> list[bytes]:
        now = int(time.time())
        return [frame(link.remote or self.network.hosts[0], link.local,
                      self.packet(number, now), INBOUND_MACS)
                for number in range(self.frame_count or self.paths)
                for link in [self.arrival(number)]]

    def inbound(self) -> int:
        return DEVICES.index(device_of(self.arrival(0))) % 2

    def expected(self, output: bytes) -> Optional[bytes]:
        """What the model makes of the frame from which this one came."""
        underlay = 42 if output[12:14] == b"\x08\x00" else 62
        number = int.from_bytes(output[underlay:underlay + 4], "big") % len(self.frames)
        verdict = model.judge(self.network.router, self.arrival(number),
                              self.frames[number][underlay:], time.time())
        if not verdict.link or not verdict.to:
            return None
        return frame(verdict.link.local, verdict.to, verdict.packet, OUTBOUND_MACS)

"""One router with a link of every sort, described both to Graft and to the model."""

import base64
import hashlib
import pathlib
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Any, Optional

import yaml

from datapath.model import Endpoint, Link, Router

HERE = 0x1_ff00_0000_0110
MASTER_KEYS = [bytes(range(16)), b"the previous key"]


def ia_text(ia: int) -> str:
    return f"{ia >> 48}-{ia >> 32 & 0xffff:x}:{ia >> 16 & 0xffff:x}:{ia & 0xffff:x}"


def endpoint_text(endpoint: Endpoint) -> str:
    ip, port = endpoint
    return f"[{ip}]:{port}" if ip.version == 6 else f"{ip}:{port}"


def derive_key(master: bytes) -> bytes:
    return hashlib.pbkdf2_hmac("sha256", master, b"Derive OF Key", 1000, 16)


def write_as(folder: pathlib.Path, config: dict[str, Any], masters: list[bytes]) -> pathlib.Path:
    (folder / "keys").mkdir(parents=True, exist_ok=True)
    for number, master in enumerate(masters):
        (folder / "keys" / f"master{number}.key").write_bytes(base64.b64encode(master))
    if len(masters) > 1:
        config = {**config, "accepted_key": "keys/master1.key"}
    (folder / "graft.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return folder / "graft.yaml"


@dataclass
class Wire:
    """A next hop. BPF_PROG_TEST_RUN has every frame arrive on device 1."""

    station: int
    vlan: int = 0
    mtu: int = 9000
    ifindex: int = 1

    def macs(self) -> bytes:
        return bytes([2, 0, 0, 0, 0, self.station, 2, 0, 0, 0, 1, self.station])


class Site:
    """Router r1 has interfaces 1 to 8, and its siblings r2 and r3 have 11 and up and 21 and up."""

    def __init__(self, core: bool = False, version: int = 4) -> None:
        self.core, self.version = core, version
        kinds = ["core" if core else "parent", "child", "child", "peer"] * 2
        internal = Link("internal", self.inside(1, 30042))
        siblings = [Link(f"r{n}", internal.local, self.inside(n, 30042)) for n in (2, 3)]
        own = [self.external(id, kind) for id, kind in enumerate(kinds, 1)]
        interfaces = {link.interface: (link.kind, link) for link in own}
        for first, sibling in zip((11, 21), siblings):
            interfaces |= {id: (kind, sibling) for id, kind in enumerate(kinds[:4], first)}
        self.links = [internal, *siblings, *own]
        self.router = Router(HERE, [derive_key(master) for master in MASTER_KEYS], internal,
                             interfaces, self.inside(9, 30252))
        self.wires = {link.name: Wire(number, vlan=100 + number if number % 3 == 2 else 0)
                      for number, link in enumerate(self.links)}
        self.hosts = {self.inside(9, 0)[0]: Wire(90), self.inside(50, 0)[0]: Wire(91),
                      self.inside(51, 0)[0]: Wire(92, vlan=7)}

    def inside(self, host: int, port: int) -> Endpoint:
        return ip_address(f"10.0.0.{host}" if self.version == 4 else f"fd00::{host}"), port

    @staticmethod
    def external(id: int, kind: str) -> Link:
        local, remote = (ip_address(f"2001:db8:{id}::{end}" if 5 <= id <= 8
                                    else f"192.0.{id}.{end}") for end in (1, 2))
        return Link(str(id), (local, 50000), (remote, 50000 + id), id, kind, HERE + id)

    def link(self, name: object) -> Link:
        return next(link for link in self.links if link.name == str(name))

    def wire(self, link: Link, remote: Endpoint) -> Optional[Wire]:
        return self.wires[link.name] if link.remote else self.hosts.get(remote[0])

    def write(self, folder: pathlib.Path) -> pathlib.Path:
        routers: dict[str, Any] = {
            f"r{n}": {"address": endpoint_text(self.inside(n, 30042)), "interfaces": {}}
            for n in (1, 2, 3)}
        for id, (kind, _) in self.router.interfaces.items():
            link = self.external(id, kind)
            routers[f"r{1 + id // 10}"]["interfaces"][id] = {
                "to": ia_text(link.neighbour), "link": kind, "remote_interface": 1,
                "local": endpoint_text(link.local),
                "remote": endpoint_text(link.remote or link.local)}
        control = {"c1": {"address": endpoint_text(self.inside(9, 30252))}}
        return write_as(folder, {"isd_as": ia_text(HERE), "core": self.core, "routers": routers,
                                 "control": control}, MASTER_KEYS)

    def requests(self) -> list[dict[str, Any]]:
        """What tells the judge the next hops and which links are down."""
        return [{"link": number, "down": int(link.name in self.router.down),
                 **vars(self.wires[link.name])} for number, link in enumerate(self.links)] + [
            {"host": str(host), **vars(wire)} for host, wire in self.hosts.items()]

"""A SCION border router in plain Python, to hold the forwarding core against.

It follows the data-plane draft, and the deployed router where the two differ. It shares no code and
no structure with the core: it decodes a packet into objects, works on those, and encodes them.
"""

import struct
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NoReturn, Optional, Union

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

TCP, UDP, HOP_BY_HOP, END_TO_END, SCMP, BFD = 6, 17, 200, 201, 202, 203
EMPTY, SCION, ONE_HOP, EPIC = range(4)
IPV4, IPV6, SERVICE = 0, 3, 4
CONS_DIR, PEERING = 1, 2
EGRESS_ALERT, INGRESS_ALERT = 1, 2
END_HOST_PORT = 30041

Endpoint = tuple[Union[IPv4Address, IPv6Address], int]


@dataclass
class Info:
    flags: int
    accumulator: int
    timestamp: int
    reserved: int = 0

    def encode(self) -> bytes:
        return struct.pack(">BBHI", self.flags, self.reserved, self.accumulator, self.timestamp)

    @staticmethod
    def decode(data: bytes) -> "Info":
        flags, reserved, accumulator, timestamp = struct.unpack_from(">BBHI", data)
        return Info(flags, accumulator, timestamp, reserved)

    def accumulate(self, hop: "Hop") -> None:
        self.accumulator ^= int.from_bytes(hop.mac[:2], "big")
        self.flags, self.reserved = self.flags & 3, 0


@dataclass
class Hop:
    flags: int
    lifetime: int
    ingress: int
    egress: int
    mac: bytes

    def encode(self) -> bytes:
        return struct.pack(">BBHH", self.flags, self.lifetime, self.ingress, self.egress) + self.mac

    @staticmethod
    def decode(data: bytes) -> "Hop":
        return Hop(*struct.unpack_from(">BBHH6s", data))

    def travel(self, info: Info) -> tuple[int, int]:
        """The interfaces by which a packet comes and goes."""
        pair = (self.ingress, self.egress)
        return pair if info.flags & CONS_DIR else (pair[1], pair[0])


def full_mac(key: bytes, info: Info, hop: Hop) -> bytes:
    cmac = CMAC(algorithms.AES(key))
    cmac.update(struct.pack(">xxHIxBHHxx", info.accumulator, info.timestamp, hop.lifetime,
                            hop.ingress, hop.egress))
    return bytes(cmac.finalize())


def host_len(kind: int) -> int:
    return 4 * (kind % 4 + 1)


def epic_tag(key: bytes, packet: bytes, epic: bytes, timestamp: int) -> bytes:
    source = 28 + host_len(packet[9] >> 4)
    text = (bytes([packet[9] & 3]) + timestamp.to_bytes(4, "big") + epic[:8] + packet[20:28]
            + packet[source:source + host_len(packet[9])] + packet[6:8])
    text += bytes(-len(text) % 16)
    blocks = Cipher(algorithms.AES(key), modes.CBC(bytes(16))).encryptor().update(text)
    return bytes(blocks[-16:-12])


@dataclass
class Path:
    info_index: int
    hop_index: int
    lengths: list[int]
    infos: list[Info]
    hops: list[Hop]
    reserved: int = 0

    def encode(self) -> bytes:
        meta = 0
        for value, bits in zip([self.info_index, self.hop_index, self.reserved, *self.lengths],
                               [2, 6, 6, 6, 6, 6]):
            meta = meta << bits | value
        return (meta.to_bytes(4, "big") + b"".join(info.encode() for info in self.infos)
                + b"".join(hop.encode() for hop in self.hops))

    @staticmethod
    def decode(data: bytes) -> Optional["Path"]:
        meta = int.from_bytes(data[:4], "big")
        lengths = [meta >> 12 & 63, meta >> 6 & 63, meta & 63]
        count = sum(map(bool, lengths))
        start = 4 + 8 * count
        if not all(lengths[:count]) or sum(lengths) > 64 or len(data) < start + 12 * sum(lengths):
            return None
        return Path(meta >> 30, meta >> 24 & 63, lengths,
                    [Info.decode(data[4 + 8 * i:]) for i in range(count)],
                    [Hop.decode(data[start + 12 * i:]) for i in range(sum(lengths))],
                    meta >> 18 & 63)

    def segment_of(self, hop: int) -> Optional[int]:
        segments = [index for index, length in enumerate(self.lengths) for _ in range(length)]
        return segments[hop] if 0 <= hop < len(segments) else None

    def advance(self) -> None:
        self.hop_index += 1
        self.info_index = self.segment_of(self.hop_index) or 0
        self.reserved = 0


@dataclass(frozen=True)
class Link:
    name: str
    local: Endpoint
    remote: Optional[Endpoint] = None
    interface: int = 0
    kind: str = ""  # what the neighbour is to us
    neighbour: int = 0


@dataclass
class Router:
    ia: int
    keys: list[bytes]
    internal: Link
    interfaces: dict[int, tuple[str, Link]]  # the kind of each, and the link that leads to it
    service: Optional[Endpoint]
    down: set[str] = field(default_factory=set)


@dataclass
class Verdict(Exception):
    reason: str
    packet: bytes
    scmp: tuple[int, int, int] = (0, 0, 0)
    link: Optional[Link] = None
    to: Optional[Endpoint] = None
    needs_epic_tag: bool = False


def upper_layer(packet: bytes) -> Optional[tuple[int, bytes]]:
    protocol, rest = packet[4], packet[4 * packet[5]:]
    for extension in (HOP_BY_HOP, END_TO_END):
        if protocol == extension:
            if len(rest) < 2 or len(rest) < 4 * rest[1] + 4:
                return None
            protocol, rest = rest[0], rest[4 * rest[1] + 4:]
    return None if protocol in (HOP_BY_HOP, END_TO_END) else (protocol, rest)


def number_at(data: bytes, offset: int, needed: int) -> Optional[int]:
    return int.from_bytes(data[offset:offset + 2], "big") if len(data) >= needed else None


def quoted_port(quote: bytes) -> Optional[int]:
    protocol, data = (len(quote) >= 28 and upper_layer(quote)) or (0, b"")
    if protocol == UDP:
        return number_at(data, 0, 8) or None
    if protocol == SCMP and data[:1] in (b"\x80", b"\x82"):
        return number_at(data, 4, 8 if data[0] == 128 else 24)
    return None


def port_of(protocol: int, data: bytes) -> Optional[int]:
    if protocol in (UDP, TCP):
        return number_at(data, 2, 8 if protocol == UDP else 20)
    if protocol != SCMP:
        return END_HOST_PORT
    if len(data) < 4:
        return None
    if data[0] in (128, 130):
        return END_HOST_PORT
    if data[0] in (129, 131):
        return number_at(data, 4, 8 if data[0] == 129 else 24)
    before_quote = {1: 8, 2: 8, 4: 8, 5: 20, 6: 28}.get(data[0])
    return quoted_port(data[before_quote:]) if before_quote else None


def is_mapped(host: bytes) -> bool:
    return host[:12] == bytes(10) + b"\xff\xff"


class Passage:
    """One packet's way through a router. Every outcome is raised as a Verdict."""

    def __init__(self, router: Router, link: Link, packet: bytes, now: float) -> None:
        self.router, self.link, self.packet, self.now = router, link, packet, now
        self.outside = bool(link.interface)
        self.path: Optional[Path] = None

    def current(self) -> bytes:
        if not self.path:
            return self.packet
        path = self.path.encode()
        return self.packet[:self.path_at] + path + self.packet[self.path_at + len(path):]

    def stop(self, reason: str, kind: int = 0, code: int = 0, pointer: int = 0) -> NoReturn:
        raise Verdict(reason, self.current(), (kind, code, pointer) if self.path else (0, 0, 0))

    def need(self, condition: object, reason: str, *scmp: int) -> None:
        if not condition:
            self.stop(reason, *scmp)

    def run(self) -> NoReturn:
        packet = self.packet
        self.need(len(packet) >= 28 and packet[4] in (6, 17, 200, 201, 202, 203, 253, 254),
                  "malformed_header" if self.link.remote else "not_scion")
        self.dst_ia, self.src_ia = struct.unpack_from(">QQ", packet, 12)
        self.dst_kind, self.src_kind = divmod(packet[9], 16)
        source = 28 + host_len(self.dst_kind)
        self.path_at = self.hosts_end = source + host_len(self.src_kind)
        self.dst, self.src = packet[28:source], packet[source:self.path_at]
        self.header_len = 4 * packet[5]
        self.need(self.path_at <= self.header_len <= len(packet), "malformed_header")
        self.upper = upper_layer(packet) or self.stop("malformed_extension")
        path = packet[self.path_at:self.header_len]
        if packet[8] in (EMPTY, ONE_HOP):
            self.need(len(path) >= 32 if packet[8] else not path, "malformed_path")
            self.need(self.upper[0] != BFD or not self.link.remote, "bfd")
            self.need(packet[8] == ONE_HOP, "empty_path")
            self.one_hop(Info.decode(path), Hop.decode(path[8:]))
        self.need(packet[8] in (SCION, EPIC), "unknown_path_type")
        if packet[8] == EPIC:
            self.epic(path[:16], path[16:])
        self.scion(path)

    def verify(self, info: Info, hop: Hop) -> bool:
        for key in self.router.keys:
            self.last_mac = full_mac(key, info, hop)
            if self.last_mac[:6] == hop.mac:
                return True
        return False

    def one_hop(self, info: Info, hop: Hop) -> NoReturn:
        here, at = self.router.ia, self.path_at
        self.need(info.flags & CONS_DIR, "bad_one_hop")
        if self.outside:
            self.need((self.src_ia, self.dst_ia) == (self.link.neighbour, here), "bad_one_hop")
            to = self.destination()
            second = Hop(0, hop.lifetime, self.link.interface, 0, b"")
            second.mac = full_mac(self.router.keys[0], info, second)[:6]
            packet = self.packet[:at + 20] + second.encode() + self.packet[at + 32:]
            raise Verdict("forwarded", packet, link=self.router.internal, to=to)
        _, link = self.router.interfaces.get(hop.egress, ("", self.router.internal))
        self.need(link.interface and (self.src_ia, self.dst_ia) == (here, link.neighbour),
                  "bad_one_hop")
        self.need(self.verify(info, hop), "bad_mac")
        info.accumulate(hop)
        packet = self.packet[:at] + info.encode() + self.packet[at + 8:]
        raise Verdict("forwarded", packet, link=link, to=link.remote)

    def epic(self, header: bytes, data: bytes) -> NoReturn:
        self.path_at += 16
        try:
            self.scion(data)
        except Verdict as verdict:
            arrived = Path.decode(data)
            if verdict.reason != "forwarded" or not arrived:
                raise
            hops_after = len(arrived.hops) - 1 - arrived.hop_index
            if hops_after > 1:
                raise
            timestamp = arrived.infos[0].timestamp
            sent = timestamp + (int.from_bytes(header[:4], "big") + 1) * 21e-6
            tag = header[8:12] if hops_after else header[12:16]
            if not self.now - 3 <= sent <= self.now + 1:
                verdict.reason = "epic_stale"
            elif epic_tag(self.last_mac, self.packet, header, timestamp) != tag:
                verdict.reason = "epic_bad_hvf"
            raise replace(verdict, needs_epic_tag=True)

    def scion(self, data: bytes) -> NoReturn:
        path = Path.decode(data) or self.stop("malformed_path")
        self.need(path.segment_of(path.hop_index) == path.info_index, "malformed_path")
        first, second, third = path.lengths
        peering = bool(path.infos[path.info_index].flags & PEERING)
        self.need(second and not third if peering else 1 not in path.lengths, "malformed_path")
        self.peering_hop = peering and path.hop_index in (first - 1, first)
        self.path = path
        self.check_expiry(path)
        if self.outside:
            self.enter(path)
        else:
            self.originate_or_transit(path)
        crossing = (path.segment_of(path.hop_index + 1) not in (None, path.info_index)
                    and not self.peering_hop)
        if crossing:
            path.advance()
            self.check_expiry(path)
            self.check_mac(path)
        self.leave(path, crossing)

    def hop_pointer(self, path: Path) -> int:
        return self.hosts_end + 4 + 8 * len(path.infos) + 12 * path.hop_index

    def check_expiry(self, path: Path) -> None:
        info, hop = path.infos[path.info_index], path.hops[path.hop_index]
        self.need(info.timestamp + (hop.lifetime + 1) * 337.5 >= self.now,
                  "expired", 4, 52, self.hop_pointer(path))

    def check_mac(self, path: Path) -> None:
        self.need(self.verify(path.infos[path.info_index], path.hops[path.hop_index]),
                  "bad_mac", 4, 51, self.hop_pointer(path))

    def check_length(self) -> None:
        self.need(number_at(self.packet, 6, 8) == len(self.packet) - self.header_len,
                  "bad_length", 4, 19, 0)

    def check_alert(self, hop: Hop, flag: int, reason: str) -> None:
        if hop.flags & flag:
            hop.flags &= 3 - flag
            self.stop(reason)

    def enter(self, path: Path) -> None:
        info, hop = path.infos[path.info_index], path.hops[path.hop_index]
        forwards, last = info.flags & CONS_DIR, path.hop_index == len(path.hops) - 1
        self.need(hop.travel(info)[0] == self.link.interface,
                  "wrong_ingress", 4, 49 if forwards else 50, self.hop_pointer(path))
        self.check_length()
        self.need(self.src_ia != self.router.ia, "bad_source_ia", 4, 33, 20)
        self.need((self.dst_ia == self.router.ia) == last, "bad_destination_ia", 4, 34, 12)
        if not forwards and not self.peering_hop:
            info.accumulate(hop)
        self.check_mac(path)
        self.check_alert(hop, INGRESS_ALERT if forwards else EGRESS_ALERT, "ingress_alert")
        if last:
            raise Verdict("forwarded", self.current(), link=self.router.internal,
                          to=self.destination())

    def originate_or_transit(self, path: Path) -> None:
        self.check_length()
        if path.hop_index:
            crossed = path.segment_of(path.hop_index - 1) != path.info_index
            back = int(crossed and not self.peering_hop)
            entry = path.hops[path.hop_index - back].travel(path.infos[path.info_index - back])[0]
            links = {id: link for id, (_, link) in self.router.interfaces.items()}
            self.need({0: self.router.internal, **links}.get(entry) == self.link, "wrong_sibling")
        self.need(path.hop_index or self.src_ia == self.router.ia, "bad_source_ia", 4, 33, 20)
        self.need(self.dst_ia != self.router.ia, "bad_destination_ia", 4, 34, 12)
        if self.src_ia == self.router.ia:
            self.need(self.src_kind in (IPV4, IPV6, SERVICE) and not is_mapped(self.src),
                      "bad_source_host", 4, 33, 0)
        self.check_mac(path)

    def leave(self, path: Path, crossing: bool) -> NoReturn:
        info, hop = path.infos[path.info_index], path.hops[path.hop_index]
        forwards, egress = info.flags & CONS_DIR, hop.travel(info)[1]
        kind, link = self.router.interfaces.get(egress, ("", self.router.internal))
        self.need((kind or not egress) if self.outside else link.interface,
                  "unknown_egress", 4, 50 if forwards else 49, self.hop_pointer(path))
        turn = f"{self.link.kind}-{kind}"
        if crossing:
            self.need(turn in ("core-child", "child-core", "child-child"), "bad_segment_change",
                      4, 53, self.hosts_end + 4 + 8 * path.info_index)
        elif self.outside:
            self.need(turn in ("core-core", "child-parent", "parent-child", "child-peer",
                               "peer-child"), "bad_link_types", 4, 48, self.hop_pointer(path))
        if link.interface:
            self.check_alert(hop, EGRESS_ALERT if forwards else INGRESS_ALERT, "egress_alert")
            self.need(link.name not in self.router.down, "link_down", 5)
            self.need(path.hop_index < len(path.hops) - 1, "path_ends")
            if forwards and not self.peering_hop:
                info.accumulate(hop)
            path.advance()
        self.need(link.name not in self.router.down, "sibling_down", 6)
        raise Verdict("forwarded", self.current(), link=link, to=link.remote)

    def destination(self) -> Endpoint:
        if self.dst_kind == SERVICE:
            self.need((self.dst[0] & 0x7f, self.dst[1]) in ((0, 1), (0, 2)), "no_service", 1)
            return self.router.service or self.stop("no_service", 1)
        self.need(self.dst_kind in (IPV4, IPV6), "bad_destination_host", 4, 34, 0)
        port = port_of(*self.upper)
        if port is None:
            self.stop("no_port")
        self.need(any(self.dst) and not is_mapped(self.dst), "bad_destination_host", 4, 34, 0)
        return ip_address(self.dst), port


def judge(router: Router, link: Link, packet: bytes, now: float) -> Verdict:
    try:
        Passage(router, link, packet, now).run()
    except Verdict as verdict:
        return verdict

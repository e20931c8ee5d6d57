"""Seeded packets for the sample router: valid ones of every shape, then broken at every field."""

import struct
from dataclasses import dataclass
from random import Random

from datapath import model
from datapath.frames import Packet, udp
from datapath.model import CONS_DIR, IPV4, IPV6, PEERING, SERVICE, Hop, Info, Link, Path
from datapath.sample import HERE, Site

ELSEWHERE = 0x2_ff00_0000_0220


@dataclass
class Crossing:
    """Where the sample AS stands on a path. Interface 0 is a host."""

    ingress: int
    egress: int
    lengths: tuple[int, ...] = (3,)
    hop: int = 1
    directions: tuple[int, ...] = (CONS_DIR, CONS_DIR, CONS_DIR)
    peering: bool = False


def sign(key: bytes, info: Info, hop: Hop, ingress: int, egress: int) -> None:
    hop.ingress, hop.egress = (ingress, egress) if info.flags & CONS_DIR else (egress, ingress)
    hop.mac = model.full_mac(key, info, hop)[:6]


def make_path(rng: Random, key: bytes, at: Crossing, timestamp: int, outside: bool = True) -> Path:
    """As it comes to our router from a neighbour, or else from a host or a sibling."""
    infos = [Info(direction | PEERING * at.peering, rng.getrandbits(16), timestamp)
             for direction in at.directions[:len(at.lengths)]]
    hops = [Hop(0, rng.randrange(8, 256), rng.randrange(30), rng.randrange(30), rng.randbytes(6))
            for _ in range(sum(at.lengths))]
    path = Path(0, at.hop, [*at.lengths, 0, 0][:3], infos, hops)
    segment = path.info_index = path.segment_of(at.hop) or 0
    peering_hop = at.peering and at.hop in (at.lengths[0] - 1, at.lengths[0])
    crossing = path.segment_of(at.hop + 1) not in (None, segment) and not peering_hop
    sign(key, infos[segment], hops[at.hop], at.ingress, 0 if crossing else at.egress)
    if crossing:
        sign(key, infos[segment + 1], hops[at.hop + 1], 0, at.egress)
    if outside and not infos[segment].flags & CONS_DIR and not peering_hop:
        infos[segment].accumulate(hops[at.hop])
    if crossing and not outside and at.ingress:
        path.advance()
    return path


class Generator:
    def __init__(self, site: Site, seed: int, now: int) -> None:
        self.site, self.rng, self.now = site, Random(seed), now

    def rarely(self, one_in: int = 12) -> bool:
        return self.rng.randrange(one_in) == 0

    def interface(self) -> int:
        return self.rng.choice([0, 9, 60000] if self.rarely(25) else [*self.site.router.interfaces])

    def crossing(self) -> Crossing:
        rng, peering = self.rng, self.rarely(5)
        count = 2 if peering else rng.randint(1, 3)
        lengths = [rng.randint(1 if peering else 2, 21 if self.rarely() else 4)
                   for _ in range(count)]
        last = sum(lengths) - 1
        hop = rng.choice([0, last, lengths[0] - 1, rng.randint(0, last), rng.randint(0, last)])
        return Crossing(0 if hop == 0 and not self.rarely() else self.interface(),
                        0 if hop == last and not self.rarely(4) else self.interface(),
                        tuple(lengths), hop, tuple(rng.getrandbits(1) for _ in lengths), peering)

    def host(self) -> tuple[int, bytes]:
        rng = self.rng
        if not self.rarely(4):
            address = self.site.inside(rng.choice([9, 50, 50, 51, 51, 52]), 0)[0].packed
            return (IPV4 if len(address) == 4 else IPV6), address
        kind = rng.randrange(16)
        return rng.choice([
            (SERVICE, rng.choice([b"\0\1", b"\0\2", b"\x80\2", b"\0\3"]) + bytes(2)),
            (SERVICE, b"\0\2\0\0"), (kind, rng.randbytes(model.host_len(kind))),
            (IPV4, rng.choice([bytes(4), rng.randbytes(4)])),
            (IPV6, rng.choice([bytes(16), rng.randbytes(16), bytes(10) + b"\xff" * 6]))])

    def scmp(self, quoted: bool) -> bytes:
        kind = self.rng.choice([1, 2, 4, 5, 6, 128, 129, 130, 131, 100, 200])
        message = bytes([kind]) + self.rng.randbytes({5: 19, 6: 27, 130: 23, 131: 23}.get(kind, 7))
        if kind >= 128 or quoted:
            return message
        protocol, payload = self.payload(quoted=True)
        return message + Packet(HERE, ELSEWHERE, bytes(36), payload, protocol).encode()

    def payload(self, quoted: bool = False) -> tuple[int, bytes]:
        rng = self.rng
        protocol = rng.choice([model.UDP] * 4 + [model.SCMP] * 4 + [model.TCP, model.BFD, 253])
        size = rng.randrange(7000 if self.rarely(40) and not quoted else 60)
        data = {model.UDP: udp(rng.choice([0, 1, 31000]), rng.getrandbits(16), rng.randbytes(size)),
                model.SCMP: self.scmp(quoted)}.get(protocol) or rng.randbytes(size)
        if self.rarely():
            data = data[:rng.randint(0, len(data))]
        for _ in range(rng.choice([1, 1, 2, 2, 3]) if self.rarely(5) else 0):
            words = 255 if self.rarely(30) else rng.randrange(4)
            data = bytes([protocol, words]) + rng.randbytes(4 * words + 2) + data
            in_order = protocol == model.END_TO_END and not self.rarely()
            protocol = model.HOP_BY_HOP if in_order else rng.choice([200, 201])
        return protocol, data

    def packet(self, src_ia: int, dst_ia: int, path: bytes, path_type: int) -> Packet:
        protocol, payload = self.payload()
        if self.rarely(30):
            src_ia, dst_ia = self.rng.choices([HERE, ELSEWHERE], k=2)
        return Packet(src_ia, dst_ia, path + bytes(8 * self.rarely(30)), payload, protocol,
                      path_type, self.host(), self.host(), self.rng.getrandbits(32))

    def arrival(self, interface: int) -> Link:
        if self.rarely(25):
            return self.rng.choice(self.site.links)
        return self.site.router.interfaces.get(interface, ("", self.site.router.internal))[1]

    def on_scion_path(self) -> tuple[Link, bytes]:
        rng, at, key = self.rng, self.crossing(), self.rng.choice(self.site.router.keys)
        link = self.arrival(at.ingress)
        age = 100000 if self.rarely(30) else rng.randrange(600, 1200)
        path = make_path(rng, key, at, self.now - age, bool(link.interface))
        if self.rarely(6):
            path.hops[min(path.hop_index + rng.getrandbits(1), len(path.hops) - 1)].flags = (
                rng.getrandbits(8))
        if self.rarely():
            path.reserved = rng.getrandbits(6)
            for info in path.infos:
                info.reserved, info.flags = rng.getrandbits(8), info.flags | rng.getrandbits(6) << 2
        packet = self.packet(ELSEWHERE if at.hop else HERE, ELSEWHERE if at.egress else HERE,
                             path.encode(), model.SCION)
        return link, self.as_epic(link, packet, age) if self.rarely(8) else packet.encode()

    def as_epic(self, link: Link, packet: Packet, age: int) -> bytes:
        """Stale, or sent at `now`, which is when the userspace core is told that it arrives."""
        ticks = 0 if self.rarely(4) else int(age / 21e-6) % 2**32
        header = struct.pack(">II", ticks, self.rng.getrandbits(32))
        passage = model.Passage(self.site.router, link, packet.encode(), self.now)
        try:
            passage.run()
        except model.Verdict as verdict:
            valid = verdict.reason == "forwarded" and not self.rarely(4)
        tag = model.epic_tag(passage.last_mac if valid else bytes(16), packet.encode(), header,
                             self.now - age)
        tags = self.rng.choice([tag + tag, tag + tag, tag + bytes(4), bytes(4) + tag])
        packet.path_type, packet.path = model.EPIC, header + tags + packet.path
        return packet.encode()

    def on_one_hop_path(self) -> tuple[Link, bytes]:
        rng, interface = self.rng, self.interface()
        info = Info(int(not self.rarely()), rng.getrandbits(16), rng.choice([0, self.now]))
        hop = Hop(0, rng.getrandbits(8), 0, 0, b"")
        sign(rng.choice(self.site.router.keys), info, hop, 0, interface)
        path = info.encode() + hop.encode() + rng.randbytes(12)
        if rng.getrandbits(1):
            return self.arrival(0), self.packet(HERE, HERE + interface, path, 2).encode()
        return self.arrival(interface), self.packet(HERE + interface, HERE, path, 2).encode()

    def damage(self, packet: bytes) -> bytes:
        rng, data = self.rng, bytearray(packet)
        if self.rarely(6):
            return (packet + rng.randbytes(4))[:rng.randrange(len(packet) + 5)]
        # The common header, the path meta header, or anywhere up to the upper layer's ports.
        meta = 28 + model.host_len(packet[9] >> 4) + model.host_len(packet[9])
        at = rng.choice([rng.randrange(4, 10), meta + rng.randrange(4),
                         rng.randrange(4 * packet[5] + 12), rng.randrange(4 * packet[5] + 12)])
        data[at % len(data)] ^= 1 << rng.randrange(8)
        return bytes(data)

    def next(self) -> tuple[Link, bytes]:
        if self.rarely(30):
            link = self.rng.choice(self.site.links)
            packet = self.packet(HERE, HERE, b"", model.EMPTY).encode()
        else:
            link, packet = self.on_one_hop_path() if self.rarely(8) else self.on_scion_path()
        return link, self.damage(packet) if self.rarely(4) else packet

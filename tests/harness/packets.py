"""SCION packets in construction direction, for tests that play a router's neighbours and hosts."""

import base64
import hashlib
import ipaddress
import struct
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Optional

from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

UDP, SCMP, BFD = 17, 202, 203
BFD_DOWN, BFD_INIT, BFD_UP = 1, 2, 3
EGRESS_ALERT, INGRESS_ALERT = 1, 2
HOST_PORT = 40000


def forwarding_key(master_file: Path) -> bytes:
    master = base64.b64decode(master_file.read_text())
    return hashlib.pbkdf2_hmac("sha256", master, b"Derive OF Key", 1000, 16)


def isd_as(text: str) -> bytes:
    isd, _, groups = text.partition("-")
    return struct.pack(">4H", int(isd), *(int(group, 16) for group in groups.split(":")))


def varint(number: int) -> bytes:
    """As protobuf writes it."""
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def udp(payload: bytes) -> bytes:
    return struct.pack(">4H", HOST_PORT, HOST_PORT, 8 + len(payload), 0) + payload


def scion(source: str, destination: str, path_type: int, path: bytes, protocol: int,
          payload: bytes) -> bytes:
    """The addresses are "ISD-AS,IP"."""
    ias, ips = zip(*(address.split(",") for address in (destination, source)))
    hosts = [ipaddress.ip_address(ip).packed for ip in ips]
    rest = b"".join([*map(isd_as, ias), *hosts, path])
    types = (len(hosts[0]) // 4 - 1) << 4 | len(hosts[1]) // 4 - 1
    return struct.pack(">IBBHBBH", 1, protocol, 3 + len(rest) // 4, len(payload), path_type, types,
                       0) + rest + payload


def upper_layer(packet: bytes) -> bytes:
    return packet[4 * packet[5]:]


def bfd(source: str, destination: str, state: int, interval_us: int = 3_600_000_000) -> bytes:
    """By default, so slow that one packet keeps a session up for a whole test."""
    control = struct.pack(">4B5I", 0x20, state << 6, 3, 24, 1, 1, interval_us, 200_000, 0)
    within_as = source.split(",")[0] == destination.split(",")[0]
    path_type, path = (0, b"") if within_as else (2, b"\1" + bytes(31))
    return scion(source, destination, path_type, path, BFD, control)


@dataclass(frozen=True)
class Hop:
    ingress: int
    egress: int
    key: bytes = bytes(16)
    flags: int = 0


@dataclass(frozen=True)
class Packet:
    """On a path of one segment, at hop `current`."""

    source: str
    destination: str
    hops: tuple[Hop, ...]
    current: int = 0
    payload: bytes = udp(b"payload")
    protocol: int = UDP
    timestamp: int = int(time.time())

    def _path(self) -> bytes:
        accumulators, fields = [0x1234], b""
        for hop in self.hops:
            covered = struct.pack(">BHH", 63, hop.ingress, hop.egress)
            cmac = CMAC(AES(hop.key))
            cmac.update(struct.pack(">2xHIx5s2x", accumulators[-1], self.timestamp, covered))
            mac = cmac.finalize()[:6]
            accumulators.append(accumulators[-1] ^ int.from_bytes(mac[:2], "big"))
            fields += bytes([hop.flags]) + covered + mac
        return struct.pack(">IBxHI", self.current << 24 | len(self.hops) << 12, 1,
                           accumulators[self.current], self.timestamp) + fields

    def __bytes__(self) -> bytes:
        return scion(self.source, self.destination, 1, self._path(), self.protocol, self.payload)

    def onward(self) -> "Packet":
        """As it leaves the AS of its current hop."""
        return replace(self, current=self.current + 1)

    def with_hop(self, key: Optional[bytes] = None, flags: int = 0) -> "Packet":
        """With another key or flags on the current hop."""
        hops = list(self.hops)
        hops[self.current] = replace(hops[self.current], key=key or hops[self.current].key,
                                     flags=flags)
        return replace(self, hops=tuple(hops))

    def with_scmp(self, kind: int, body: bytes) -> "Packet":
        return replace(self, protocol=SCMP, payload=bytes([kind, 0, 0, 0]) + body)

    def sized(self, size: int) -> "Packet":
        """With a payload that makes the whole packet this long."""
        return replace(self, payload=udp(bytes(size - len(bytes(replace(self, payload=udp(b"")))))))

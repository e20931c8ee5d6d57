"""Building SCION packets, and the Ethernet frames that carry them."""

import struct
from dataclasses import dataclass
from typing import Optional

from datapath.model import IPV4, SCION, UDP, Endpoint


def ones_sum(data: bytes) -> int:
    return int.from_bytes(data + bytes(len(data) % 2), "big") % 0xffff or 0xffff


def checksum(data: bytes) -> int:
    return 0xffff - ones_sum(data)


def udp(source: int, destination: int, data: bytes) -> bytes:
    return struct.pack(">HHHxx", source, destination, 8 + len(data)) + data


@dataclass
class Packet:
    src_ia: int
    dst_ia: int
    path: bytes
    payload: bytes = udp(31000, 31001, b"payload")
    protocol: int = UDP
    path_type: int = SCION
    src: tuple[int, bytes] = (IPV4, bytes([198, 51, 100, 1]))
    dst: tuple[int, bytes] = (IPV4, bytes([198, 51, 100, 2]))
    flow: int = 1

    def encode(self) -> bytes:
        rest = self.dst[1] + self.src[1] + self.path
        return struct.pack(">IBBHBBxxQQ", self.flow, self.protocol, 7 + len(rest) // 4,
                           len(self.payload), self.path_type, self.dst[0] << 4 | self.src[0],
                           self.dst_ia, self.src_ia) + rest + self.payload


def frame(source: Endpoint, destination: Endpoint, payload: bytes, macs: bytes = bytes(12),
          vlan: int = 0, check: Optional[str] = "full") -> bytes:
    """`macs` is the destination's and the source's. `check` may be "partial", or None."""
    addresses = source[0].packed + destination[0].packed
    datagram = udp(source[1], destination[1], payload)
    pseudo_header = addresses + struct.pack(">HH", UDP, len(datagram))
    value = {"full": checksum(pseudo_header + datagram) or 0xffff,
             "partial": ones_sum(pseudo_header), None: 0}[check]
    datagram = datagram[:6] + value.to_bytes(2, "big") + payload
    if source[0].version == 6:
        kind, ip = 0x86dd, struct.pack(">IHBB", 6 << 28, len(datagram), UDP, 64)
    else:
        kind, ip = 0x0800, struct.pack(">BxHxxHBB", 0x45, 20 + len(datagram), 0x4000, 64, UDP)
        ip += checksum(ip + addresses).to_bytes(2, "big")
    tag = struct.pack(">HH", 0x8100, vlan) if vlan else b""
    return macs + tag + kind.to_bytes(2, "big") + ip + addresses + datagram

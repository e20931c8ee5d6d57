"""
Reads the beacons on a lab's switched links without asking Graft. The frames are taken from the
bridges, their SCION headers are cut out, and Wireshark decrypts the QUIC that remains.
"""

import os
import re
import socket
import struct
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Iterable, Iterator, Optional

from harness import packets
from harness.commands import ROOT, run
from harness.lab import Lab
from harness.mesh import PLAIN_GRAFT

ETH_P_ALL, ETH_P_IP = 3, 0x0800
SO_RCVBUFFORCE, SOL_PACKET, PACKET_STATISTICS = 33, 263, 6
PCAP_HEADER = struct.pack("=IHHiIII", 0xa1b2c3d4, 2, 4, 0, 0, 65535, 101)  # of raw IP
IP_LEN, UDP_LEN = 20, 8
FIRST_PORT = 20000
STEM_LEN = 8
# A BeaconRequest: its segment comes first, and in that a short message that begins with a number.
REQUEST = re.compile(rb"\x0a[\x80-\xff]*[\x00-\x7f]\x0a[\x00-\x7f]\x08")
FIELDS = ("frame.time_epoch", "ip.src", "udp.srcport", "quic.stream.stream_id", "quic.stream.off",
          "quic.stream.offset", "quic.stream_data")
SECRET = re.compile(r"^(?:CLIENT|SERVER)_\w*TRAFFIC_SECRET\w* \w+ \w+$", re.MULTILINE)


@dataclass(frozen=True)
class Beacon:
    time: float
    sender: str  # its address on the link
    entries: int


@dataclass
class _Stream:
    time: float
    sender: str
    data: bytearray = field(default_factory=bytearray)

    def write(self, offset: int, chunk: bytes) -> None:
        self.data = self.data.ljust(offset)
        self.data[offset:offset + len(chunk)] = chunk

    def body(self) -> bytes:
        """Of the HTTP/3 frame that follows the headers, if it is all there."""
        rest = bytes(self.data)
        for _ in ("HEADERS", "DATA"):
            size = 1 << (int.from_bytes(rest[1:2], "big") >> 6)
            length = int.from_bytes(rest[1:1 + size], "big") % (1 << 8 * size - 2)
            content, rest = rest[1 + size:][:length], rest[1 + size + length:]
        return content if len(content) == length else b""


def _varint(data: Iterator[int]) -> int:
    byte = next(data)
    return byte if byte < 0x80 else byte & 0x7f | _varint(data) << 7


def _fields(message: bytes, wanted: int) -> list[bytes]:
    """Of a protobuf message that has only numbers and fields with a length."""
    data, found = iter(message), []
    while tag := next(data, 0):
        number = (tag if tag < 0x80 else tag & 0x7f | _varint(data) << 7) >> 3
        value = _varint(data)
        content = bytes(next(data) for _ in range(value if tag & 7 == 2 else 0))
        if number == wanted and content:
            found.append(content)
    return found


class _Relabeller:
    """Wireshark would confuse a link's two connections, so each is given a port of its own."""

    def __init__(self) -> None:
        self._ports: dict[bytes, int] = {}  # by the stem that an end's connection IDs share

    def _port(self, quic: bytes) -> Optional[int]:
        if not quic or quic[0] < 0x80:
            return self._ports.get(quic[1:][:STEM_LEN])
        destination, source = quic[6:][:STEM_LEN], quic[7 + quic[5]:][:STEM_LEN]
        return self._ports.setdefault(source,
                                      self._ports.get(destination, FIRST_PORT + len(self._ports)))

    def without_scion(self, packet: bytes) -> bytes:
        """The IPv4 packet with its QUIC directly in UDP, or nothing if it carries none."""
        scion = packet[IP_LEN + UDP_LEN:]
        if packet[9] != socket.IPPROTO_UDP or scion[4] != packets.UDP:
            return b""
        quic = packets.upper_layer(scion)[UDP_LEN:]
        if not (port := self._port(quic)):
            return b""
        udp = struct.pack(">4H", port, port, UDP_LEN + len(quic), 0) + quic
        return packet[:2] + struct.pack(">H", IP_LEN + len(udp)) + packet[4:IP_LEN] + udp


class Tap:
    """Starts the lab, since it must see every handshake."""

    def __init__(self, lab: Lab, folder: Path) -> None:
        self._lab = lab
        self._capture, self._secrets = folder / "links.pcap", folder / "secrets"
        self._socket = lab.switch.socket(socket.AF_PACKET, socket.SOCK_DGRAM,
                                         socket.htons(ETH_P_ALL))
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._record, daemon=True)
        self._ports = [f"{link['bridge']}.{end}" for link in lab.links for end in (1, 2)]

    def __enter__(self) -> "Tap":
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
        self._socket.settimeout(0.2)
        self._thread.start()
        # The sanitizers insist on being loaded before any other library.
        run(PLAIN_GRAFT, "lab", "start", "--name", self._lab.name,
            env={**os.environ, "LD_PRELOAD": str(ROOT / "build" / "tools" / "key_log.so")})
        return self

    def __exit__(self, *details: object) -> None:
        self._stopping.set()
        self._thread.join()
        with self._socket:
            statistics = self._socket.getsockopt(SOL_PACKET, PACKET_STATISTICS, 8)
        assert struct.unpack("II", statistics)[1] == 0, "the capture lost frames"

    def _record(self) -> None:
        strip = _Relabeller().without_scion
        with self._capture.open("wb") as file:
            file.write(PCAP_HEADER)
            while not self._stopping.is_set():
                try:
                    frame, (device, protocol, kind, *_) = self._socket.recvfrom(65535)
                except TimeoutError:
                    continue
                if device in self._ports and protocol == ETH_P_IP and \
                        kind != socket.PACKET_OUTGOING and (packet := strip(frame)):
                    seconds, micros = divmod(time.time_ns() // 1000, 10**6)
                    file.write(struct.pack("=4I", seconds, micros, len(packet), len(packet)))
                    file.write(packet)

    def _streams(self) -> Iterable[_Stream]:
        """Put together here, because Wireshark loses some of those that span packets."""
        logs = "".join(map(self._lab.log, self._lab.nodes("control")))
        self._secrets.write_text("\n".join(SECRET.findall(logs)) + "\n")
        rows = run("tshark", "-r", self._capture, "-o", f"tls.keylog_file:{self._secrets}",
                   "-d", f"udp.port=={FIRST_PORT}-65535,quic", "--disable-protocol", "http3",
                   "-Y", "quic.stream_data", "-T", "fields", *(f"-e{name}" for name in FIELDS),
                   timeout=300).stdout
        streams: dict[tuple[str, str, str], _Stream] = {}
        for row in rows.splitlines():
            when, sender, port, *lists = row.split("\t")
            ids, has_offsets, offsets, chunks = (text.split(",") for text in lists)
            for number, has_offset, chunk in zip(ids, has_offsets, chunks, strict=True):
                offset = int(offsets.pop(0)) if has_offset in ("1", "True") else 0
                if int(number) % 4 == 0 and chunk.isalnum():  # a call, and more than its end
                    streams.setdefault((sender, port, number), _Stream(float(when), sender)) \
                        .write(offset, bytes.fromhex(chunk))
        return streams.values()

    def beacons(self) -> list[Beacon]:
        """Once the capture has ended. One that QUIC had to send again counts once."""
        return [Beacon(stream.time, stream.sender, len(_fields(_fields(body, 1)[0], 2)))
                for stream in self._streams() if REQUEST.match(body := stream.body())]

"""Whether one AS has paths to another, and whether they carry a packet there and back."""

import math
import socket
import struct
import time
from contextlib import suppress
from typing import Iterator

import h2.connection
import h2.events

from harness import Lab, packets, wait_until
from harness.rig import Address, split

DAEMON_PORT = 30255
PATHS = "/proto.daemon.v1.DaemonService/Paths"
ECHO_REQUEST, ECHO_REPLY = 128, 129
WAVE_PATIENCE = 0.3


def _fields(message: bytes, number: int) -> Iterator[bytes]:
    """The values of one protobuf field, in a message of varints and lengths."""
    at = 0

    def varint() -> int:
        nonlocal at
        value = shift = 0
        while message[at] & 128:
            value, shift, at = value | (message[at] & 127) << shift, shift + 7, at + 1
        at += 1
        return value | message[at - 1] << shift

    while at < len(message):
        key, value = varint(), varint()
        if key & 7 == 2:
            at += value
            if key >> 3 == number:
                yield message[at - value:at]


def _first(message: bytes, *numbers: int) -> bytes:
    for number in numbers:
        message = next(_fields(message, number))
    return message


def _socket(lab: Lab, ia: str, kind: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in lab.node(ia)["ip"] else socket.AF_INET
    return lab.namespace(ia).socket(family, kind)


def _call_daemon(lab: Lab, ia: str, method: str, request: bytes) -> bytes:
    http, reply = h2.connection.H2Connection(), b""
    http.initiate_connection()
    http.send_headers(1, [(":method", "POST"), (":scheme", "http"), (":authority", "daemon"),
                          (":path", method), ("content-type", "application/proto")])
    http.send_data(1, request, end_stream=True)
    http.increment_flow_control_window(1 << 24)
    http.increment_flow_control_window(1 << 24, 1)
    with _socket(lab, ia, socket.SOCK_STREAM) as sock:
        sock.settimeout(30)
        sock.connect((lab.node(ia)["ip"], DAEMON_PORT))
        sock.sendall(http.data_to_send())
        while received := sock.recv(1 << 16):
            for event in http.receive_data(received):
                if isinstance(event, h2.events.ResponseReceived):
                    assert (b":status", b"200") in event.headers, event.headers
                elif isinstance(event, h2.events.DataReceived):
                    reply += event.data
                elif isinstance(event, h2.events.StreamEnded):
                    return reply
    raise ConnectionError("closed before the reply")


def _paths(lab: Lab, source: str, destination: str) -> list[tuple[bytes, Address]]:
    """Each path header, with its next hop."""
    request = b"\x10" + packets.varint(int.from_bytes(packets.isd_as(destination), "big"))
    try:
        reply = _call_daemon(lab, source, PATHS, request)
    except OSError as error:
        raise AssertionError(f"the daemon: {error}") from error
    return [(_first(path, 1), split(_first(path, 2, 1, 1).decode())) for path in _fields(reply, 1)]


def _echoes(lab: Lab, source: str, destination: str) -> bool:
    """Tries the shortest path, then the next two, the next four and so on."""
    paths = _paths(lab, source, destination)
    with _socket(lab, source, socket.SOCK_DGRAM) as sock:
        sock.bind((lab.node(source)["ip"], 0))
        echo = struct.pack(">B3xHH", ECHO_REQUEST, sock.getsockname()[1], 0)
        sock.settimeout(WAVE_PATIENCE)
        for wave in range(len(paths).bit_length()):
            for header, router in paths[2 ** wave - 1:2 ** (wave + 1) - 1]:
                sock.sendto(packets.scion(lab.host(source), lab.host(destination), 1, header,
                                          packets.SCMP, echo), router)
            with suppress(TimeoutError):
                while packets.upper_layer(sock.recv(2048))[0] != ECHO_REPLY:
                    pass
                return True
    raise AssertionError(f"no reply over any of the daemon's {len(paths)} paths")


def as_an_application(lab: Lab, source: str, destination: str, deadline: float) -> None:
    """Asks the host's daemon for paths, and sends echo requests over them. It starts no process."""
    wait_until(lambda: _echoes(lab, source, destination), "a reply", deadline - time.monotonic())


def as_an_operator(lab: Lab, source: str, destination: str, deadline: float) -> None:
    """`graft ping` has no daemon and no cache, and must find a way past the faults by itself."""
    def ping() -> object:
        left = max(1, math.ceil(deadline - time.monotonic()))
        return lab.graft(source, "ping", "-c", 1, "-i", 0.5, "-w", left, lab.host(destination),
                         timeout=left + 30)

    wait_until(ping, "a ping", deadline - time.monotonic())

"""Just enough of a gRPC client to time small calls without starting a process for each."""

import socket

import h2.connection
import h2.events

from harness import Namespace


def isd_as_number(text: str) -> int:
    isd, _, number = text.partition("-")
    groups = number.split(":")
    value = int("".join(group.zfill(4) for group in groups), 16) if groups[1:] else int(number)
    return int(isd) << 48 | value


def message(*fields: int) -> bytes:
    """A protobuf message whose fields 1, 2, ... are these numbers."""
    encoded = bytearray()
    for number, value in enumerate(fields, 1):
        encoded.append(number << 3)
        while value > 0x7f:
            encoded.append(value & 0x7f | 0x80)
            value >>= 7
        encoded.append(value)
    return bytes(encoded)


class Caller:
    def __init__(self, place: Namespace, ip: str, port: int) -> None:
        self._socket = place.socket(socket.AF_INET6 if ":" in ip else socket.AF_INET,
                                    socket.SOCK_STREAM)
        self._socket.settimeout(30)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.connect((ip, port))
        self._http = h2.connection.H2Connection()
        self._http.initiate_connection()

    def close(self) -> None:
        self._socket.close()

    def call(self, method: str, request: bytes) -> bytes:
        """The encoded response, which is empty after an error too."""
        stream = self._http.get_next_available_stream_id()
        self._http.send_headers(stream, [
            (":method", "POST"), (":scheme", "http"), (":authority", "bench"), (":path", method),
            ("content-type", "application/grpc"), ("te", "trailers")])
        self._http.send_data(stream, len(request).to_bytes(5, "big") + request, end_stream=True)
        response = b""
        while True:
            self._socket.sendall(self._http.data_to_send())
            received = self._socket.recv(1 << 16)
            if not received:
                raise ConnectionError("the server hung up")
            for event in self._http.receive_data(received):
                if isinstance(event, h2.events.DataReceived):
                    response += event.data
                    self._http.acknowledge_received_data(event.flow_controlled_length, stream)
                elif isinstance(event, h2.events.StreamEnded):
                    return response[5:]

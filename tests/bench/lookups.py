"""Cached lookups a second: h2load asks a leaf's control service for another leaf's segments."""

import re
import statistics
import struct
from contextlib import ExitStack
from pathlib import Path

from harness import Lab, wait_until
from harness.reference import SCION_BIN, MixedLab, endpoint

CORE, ASKER, TARGET = "1-ff00:0:110", "1-ff00:0:111", "1-ff00:0:112"
SEGMENTS = 4
TOPOLOGY = {
    "ases": {CORE: {"core": True}, ASKER: {}, TARGET: {}},
    "links": [{"from": f"{CORE}#{link}", "to": f"{TARGET}#{link}", "link": "child"}
              for link in range(1, SEGMENTS + 1)]
    + [{"from": f"{CORE}#99", "to": f"{ASKER}#1", "link": "child"}],
}
CONNECTIONS, STREAMS = 8, 8
HEADERS = ("-H", "content-type: application/grpc", "-H", "te: trailers")


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def down_request() -> bytes:
    """From any core AS of ISD 1 to TARGET, with gRPC's prefix."""
    message = b"\x08" + varint(1 << 48) + b"\x10" + varint(1 << 48 | 0xff00_0000_0112)
    return struct.pack(">BI", 0, len(message)) + message


class Contender:
    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.node = f"{ASKER}/c1"
        self.request = lab.config(ASKER).with_name("request")
        self.request.write_bytes(down_request())
        address = lab.node(self.node)
        self.url = (f"http://{endpoint(address['ip'], address['port'])}"
                    "/proto.control_plane.v1.SegmentLookupService/Segments")
        # The reference would cache a partial answer, so first the core must have them all.
        wait_until(lambda: len(lab.paths(CORE, TARGET, "--no-probe")) == SEGMENTS, timeout=60)
        wait_until(lambda: len(lab.paths(ASKER, TARGET, "--no-probe")) == SEGMENTS, timeout=60)
        reply = Path(f"{self.request}.reply")
        lab.exec(self.node, "curl", "--silent", "--http2-prior-knowledge", *HEADERS,
                 "--data-binary", f"@{self.request}", "--output", reply, self.url)
        self.reply_size = reply.stat().st_size
        assert self.reply_size > SEGMENTS * 200, "the reply lacks segments"

    def rate(self, seconds: int) -> float:
        output = self.lab.exec(self.node, "h2load", "--duration", seconds, "--clients", CONNECTIONS,
                               "--max-concurrent-streams", STREAMS, *HEADERS,
                               "--data", self.request, self.url).stdout
        found = re.search(r"([\d.]+) req/s.* (\d+) succeeded, 0 failed.*\((\d+)\) data", output,
                          re.DOTALL)
        assert found, output
        # gRPC's errors have status 200 too, but no body.
        assert int(found[3]) > 0.97 * self.reply_size * int(found[2]), output
        return float(found[1])


def measure(rounds: int = 3, seconds: int = 2) -> dict[str, list[float]]:
    """The rate in each round, for Graft and, given SCION_BIN, for the reference in turn."""
    with ExitStack() as stack:
        labs = {"graft": stack.enter_context(Lab(TOPOLOGY))}
        if SCION_BIN:
            controls = [f"{ia}/c1" for ia in (CORE, ASKER, TARGET)]
            labs["reference"] = stack.enter_context(MixedLab(TOPOLOGY, reference=controls))
        contenders = {name: Contender(lab) for name, lab in labs.items()}
        rates: dict[str, list[float]] = {name: [] for name in contenders}
        for _ in range(rounds):
            for name, contender in contenders.items():
                rates[name].append(contender.rate(seconds))
    return rates


if __name__ == "__main__":
    for who, figures in measure().items():
        print(f"{who:10} {statistics.median(figures):9,.0f} lookups/s"
              f"  ({min(figures):,.0f} to {max(figures):,.0f})")

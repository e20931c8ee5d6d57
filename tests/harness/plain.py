"""The plain IP hosts behind a lab's gateways, and the ordinary tools that are run on them."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any, Sequence

from harness.commands import wait_until
from harness.lab import Json, Lab
from harness.namespace import Namespace

HTTP_PORT, IPERF_PORT = 8000, 5201
# For a gateway. At the default, a peer that waits 0.3 s for the CPU passes for a failed path.
PATIENT_PROBES = {"probe_interval": "300ms"}


class PlainHost(Namespace):
    """`addresses` has one for IP version 4 and one for 6."""

    def __init__(self, lab: Lab, ia: str) -> None:
        details = lab.ases[ia]["plain"]
        super().__init__(details["namespace"])
        self.addresses: dict[int, str] = {4: details["ipv4"], 6: details["ipv6"]}

    def answers(self, address: str, *flags: object) -> bool:
        """Whether a ping from here to there comes back."""
        return self.run("ping", "-c", 1, "-W", 1, *flags, address, check=False).returncode == 0

    def await_ping(self, other: "PlainHost", timeout: float = 40,
                   versions: Sequence[int] = (4, 6)) -> None:
        wait_until(lambda: all(self.answers(other.addresses[each]) for each in versions),
                   f"pings from {self.name} to {other.name}", timeout)

    def _serve(self, port: int, *words: object) -> "subprocess.Popen[str]":
        server = self.spawn(*words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_until(lambda: self.run("ss", "-Hltn", f"sport = {port}").stdout, f"port {port}")
        return server

    def serve_files(self, folder: Path) -> "subprocess.Popen[str]":
        return self._serve(HTTP_PORT, sys.executable, "-m", "http.server", "--bind", "::",
                           "--directory", folder, HTTP_PORT)

    def url(self, version: int, name: str) -> str:
        host = self.addresses[4] if version == 4 else f"[{self.addresses[6]}]"
        return f"http://{host}:{HTTP_PORT}/{name}"

    def iperf(self, server: "PlainHost", version: int, *flags: Any) -> Json:
        """What the server received: bytes, bits_per_second, and for UDP packets and losses."""
        with server._serve(IPERF_PORT, "iperf3", "--server", "--one-off") as process:
            try:
                output = self.run("iperf3", "--json", "--client", server.addresses[version],
                                  "--connect-timeout", 10000, *flags).stdout
            finally:
                process.kill()
        report = json.loads(output)
        assert "error" not in report, report["error"]
        received: Json = report["end"]["sum_received"]
        return received


def check_ordinary_tools(client: PlainHost, server: PlainHost, version: int, folder: Path) -> None:
    """ping with packets larger than any path's MTU, curl with a file, and iperf3."""
    content = bytes(range(251)) * 4000
    (folder / "file").write_bytes(content)
    assert client.answers(server.addresses[version], "-M", "do", "-s", 1452, "-W", 10)
    with server.serve_files(folder) as process:
        try:
            client.run("curl", "--silent", "--fail", "--noproxy", "*", "--max-time", 30,
                       "--output", folder / "copy", server.url(version, "file"))
        finally:
            process.kill()
    assert (folder / "copy").read_bytes() == content
    assert client.iperf(server, version, "--bytes", "4M")["bytes"] > 0

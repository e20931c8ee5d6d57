"""Runs the commands of a page in docs/ as they are written, on machines made of namespaces."""

import re
import shutil
import subprocess
from pathlib import Path
from typing import Callable, Iterator

from harness.commands import GRAFT, ROOT, SANITIZER_REPORT, run, wait_until
from harness.namespace import Namespace

PRIVATE = ("etc", "run", "var/lib")
FROM_OUR_ETC = ("passwd", "group", "nsswitch.conf", "ld.so.cache")


def commands_of(page: str) -> Iterator[tuple[str, str]]:
    """Each (machine, command) in the page's console blocks. A command runs to the next prompt."""
    text = (ROOT / "docs" / page).read_text()
    for block in re.findall(r"^```console\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        parts = re.split(r"^(\w+)# ", block, flags=re.MULTILINE)
        yield from zip(parts[1::2], parts[2::2])


class Machine:
    """A network namespace with an /etc, /run and /var/lib of its own, and Graft installed."""

    def __init__(self, network: Namespace, root: Path) -> None:
        self.network, self.root = network, root
        for folder in (*PRIVATE, "home"):
            (root / folder).mkdir(parents=True, exist_ok=True)
        for name in FROM_OUR_ETC:
            shutil.copy(Path("/etc", name), root / "etc")

    def _command(self, script: str) -> list[str]:
        mounts = "".join(f'mount -n --bind "$0/{folder}" /{folder}; ' for folder in PRIVATE)
        return ["unshare", "--mount", "bash", "-ec",
                f'{mounts}cd "$0/home"; PATH="$1:$PATH"; {script}',
                str(self.root), str(GRAFT.parent)]

    def run(self, script: str) -> str:
        return self.network.run(*self._command(script)).stdout

    def start_service(self) -> "subprocess.Popen[str]":
        """What systemd would run."""
        unit = (ROOT / "debian" / "graft.service.in").read_text()
        (command,) = re.findall(r"^ExecStart=@PREFIX@/bin/(.*)", unit, re.MULTILINE)
        with (self.root / "log").open("w") as log:
            process = self.network.spawn(*self._command(f"exec {command}"), stderr=log)
        wait_until(lambda: " is running" in self.log() or process.poll() is not None, "the service")
        assert process.poll() is None, self.log()
        return process

    def log(self) -> str:
        return (self.root / "log").read_text()

    def copy(self, paths: list[str], to: "Machine") -> None:
        sources = [self.root / (path[1:] if path[0] == "/" else f"home/{path}") for path in paths]
        run("cp", *sources, to.root / "home")


def follow(page: str, machines: dict[str, Machine],
           stop_other_services: Callable[[], None] = lambda: None,
           then: Callable[[], None] = lambda: None) -> str:
    """Stands in for scp and systemctl, runs all else, and returns what was printed."""
    services: dict[Machine, "subprocess.Popen[str]"] = {}
    printed = ""
    try:
        for name, command in commands_of(page):
            machine, words = machines[name], command.split()
            if words[0] == "scp":
                machine.copy(words[1:-1], machines[words[-1].rstrip(":")])
            elif words == ["systemctl", "start", "graft"]:
                services[machine] = machine.start_service()
            elif words[:2] == ["systemctl", "stop"]:
                stop_other_services()
            else:
                printed += machine.run(command)
        then()
    finally:
        for machine, service in services.items():
            service.terminate()
            service.wait()
            print(machine.log())
    assert not [machine for machine in services if SANITIZER_REPORT.search(machine.log())]
    return printed

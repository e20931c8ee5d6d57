"""The running lab, in which each AS has a clock and a disk of its own."""

import ctypes
import os
import shutil
import struct
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from harness import GRAFT, ROOT, Lab, run
from harness.lab import Json
from harness.processes import children, is_running, name_of, terminate
from soak.network import Network

CLOCK_LIBRARY = ROOT / "build" / "soak" / "clock.so"
DISK_SIZE = "16m"
MNT_DETACH = 2
SANITIZED_SHARE = 4  # one AS in so many
# By default each sanitized process would come to hold 256 MiB of freed memory.
SANITIZER_SETTINGS = {"ASAN_OPTIONS": "quarantine_size_mb=4", "G_SLICE": "always-malloc"}


def _libc(function: str, *arguments: object) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments) != 0:
        raise OSError(ctypes.get_errno(), function)


class Site(ExitStack):
    def __init__(self, network: Network, config: Json) -> None:
        super().__init__()
        self.network = network
        self.sanitized = set(network.ases[::SANITIZED_SHARE])
        self._config = config

    def __enter__(self) -> "Site":
        try:
            self._build()
        except BaseException:
            self.close()
            raise
        return self

    def _build(self) -> None:
        self._folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="graft-soak-")))
        self._folder.chmod(0o755)
        # Copies, so that a build during the run does not change what is being tested.
        self._plain = Path(shutil.copy(ROOT / "build" / "graft", self._folder))
        self._sanitized = Path(shutil.copy(GRAFT, self._folder / "sanitized"))
        self._clock = Path(shutil.copy(CLOCK_LIBRARY, self._folder))
        for ia in self.network.ases:
            self._mount_disk(ia)
        self.lab = self.enter_context(Lab(self.network.lab_file(), start=False, program=self._plain,
                                          compact=True, config=self._config))
        self.lab.crashes_expected = True
        for ia in self.network.ases:
            (self.lab.config(ia).parent / "state").symlink_to(self._disk(ia))
            self._clock_file(ia).write_bytes(bytes(8))
        self.start(*self.network.ases)

    def _disk(self, ia: str) -> Path:
        return self._folder / ia

    def _mount_disk(self, ia: str) -> None:
        self._disk(ia).mkdir()
        _libc("mount", b"soak", bytes(self._disk(ia)), b"tmpfs", 0,
              f"size={DISK_SIZE},mode=755".encode())
        self.callback(_libc, "umount2", bytes(self._disk(ia)), MNT_DETACH)

    def fill_disk(self, ia: str) -> None:
        with suppress(OSError), open(self._disk(ia) / "ballast", "wb", buffering=0) as ballast:
            while True:
                ballast.write(bytes(1 << 20))
        assert shutil.disk_usage(self._disk(ia)).free == 0

    def free_disk(self, ia: str) -> None:
        (self._disk(ia) / "ballast").unlink()

    def _clock_file(self, ia: str) -> Path:
        return Path(f"{self.lab.config(ia)}.clock")

    def set_clock(self, ia: str, seconds_ahead: int) -> None:
        with open(self._clock_file(ia), "r+b") as file:
            file.write(struct.pack("q", seconds_ahead))

    def start(self, *ases: str) -> None:
        environment = {**SANITIZER_SETTINGS, **os.environ, "GRAFT_LAB": self.lab.name,
                       "LD_PRELOAD": str(self._clock)}
        for program, chosen in ((self._plain, set(ases) - self.sanitized),
                                (self._sanitized, set(ases) & self.sanitized)):
            if chosen:
                run(program, "lab", "start", *sorted(chosen), env=environment, timeout=300)
        self.lab.refresh()

    def stop(self, ia: str) -> None:
        """`lab stop` would kill an instance that hangs, and so hide it."""
        for pid in self.supervisors(ia):
            terminate(pid)

    def supervisors(self, ia: str) -> list[int]:
        pids = {node["pid"] for node in self.lab.ases[ia]["nodes"]}
        return sorted(pid for pid in pids if pid and is_running(pid))

    def processes(self, ia: str) -> dict[str, int]:
        """Children by their names, and the supervisor of "r1" as "r1's parent"."""
        nodes = self.lab.ases[ia]["nodes"]
        found = {}
        for parent in self.supervisors(ia):
            first = next(node["name"] for node in nodes if node["pid"] == parent)
            found[f"{first}'s parent"] = parent
            found.update({name_of(pid).removeprefix("graft:"): pid for pid in children(parent)})
        return found

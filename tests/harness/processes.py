"""What /proc says of processes that a test has started."""

import os
import signal
from contextlib import suppress
from pathlib import Path

from harness.commands import wait_until


def children(pid: int) -> list[int]:
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def _read(pid: int, name: str) -> str:
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/{name}").read_text()
    return ""


def _stat(pid: int) -> list[str]:
    """The fields from the state on; none if the process is gone."""
    return _read(pid, "stat").rpartition(")")[2].split()


def name_of(pid: int) -> str:
    return _read(pid, "comm").strip()


def is_running(pid: int) -> bool:
    return _stat(pid)[:1] not in ([], ["Z"], ["X"])


def cpu_seconds(pid: int) -> float:
    return sum(map(int, _stat(pid)[11:13])) / os.sysconf("SC_CLK_TCK")


def terminate(pid: int) -> None:
    os.kill(pid, signal.SIGTERM)
    wait_until(lambda: not is_running(pid), f"process {pid} to end")

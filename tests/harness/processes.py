"""What /proc says of processes that a test has started, and what they say themselves."""

import json
import os
import signal
import socket
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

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


def descriptors(pid: int) -> list[str]:
    """What each refers to. One that is closed during the look is left out."""
    targets = []
    for fd in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            targets.append(os.readlink(fd))
    return targets


def await_end(*pids: int) -> None:
    wait_until(lambda: not any(map(is_running, pids)), f"processes {pids} to end")


def terminate(pid: int) -> None:
    os.kill(pid, signal.SIGTERM)
    await_end(pid)


def shown(monitor: Path, table: str) -> list[dict[str, Any]]:
    """As `graft show` gets the rows. Starting that for each poll would take most of the time."""
    request = json.dumps([table, {}]).encode()
    with socket.socket(socket.AF_UNIX) as sock, sock.makefile("rb") as reply:
        assert sock.connect_ex(str(monitor)) == 0
        sock.sendall(struct.pack("I", len(request)) + request)
        return list(json.loads(reply.read(*struct.unpack("I", reply.read(4))))[1][table])

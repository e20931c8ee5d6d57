"""What processes and their descendants use of the machine."""

import re
from pathlib import Path
from typing import Iterable

MIB = 1 << 20


def family(pids: Iterable[int]) -> list[Path]:
    found = []
    for pid in set(pids):
        process = Path(f"/proc/{pid}")
        children = " ".join(file.read_text() for file in process.glob("task/*/children"))
        found += [process, *family(map(int, children.split()))]
    return found


def cpu_seconds(processes: list[Path]) -> float:
    """From the scheduler's account, since clock ticks miss processes that run very briefly."""
    return sum(int(file.read_text().split()[0])
               for process in processes for file in process.glob("task/*/schedstat")) / 1e9


def _kib(file: Path, key: str) -> int:
    return sum(map(int, re.findall(rf"^{key}:\s*(\d+)", file.read_text(), re.MULTILINE)))


def _bpf_bytes(processes: list[Path]) -> int:
    """Of each map and program once, however many descriptors there are for it."""
    sizes = {}
    for process in processes:
        for file in process.glob("fdinfo/*"):
            try:
                info = dict(re.findall(r"^(\w+):\s*(\d+)$", file.read_text(), re.MULTILINE))
            except OSError:
                continue  # closed meanwhile
            if "memlock" in info:
                sizes[info.get("map_id"), info.get("prog_id")] = int(info["memlock"])
    return sum(sizes.values())


def memory_mib(processes: list[Path]) -> float:
    """Proportional set sizes, so that shared pages count once, and BPF objects."""
    resident = sum(_kib(process / "smaps_rollup", "Pss") for process in processes) * 1024
    return (resident + _bpf_bytes(processes)) / MIB


def peak_mib(processes: list[Path]) -> float:
    """The sum of the highest resident sizes so far."""
    return sum(_kib(process / "status", "VmHWM") for process in processes) * 1024 / MIB

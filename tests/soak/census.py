"""The memory and descriptors of the lab's processes, and whether they stay flat."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from soak.site import Site

# What one process may gain between two censuses, and what all may gain together.
SPARE_KIB, SPARE_SHARE, SPARE_SHARE_OF_ALL = 1024, 0.10, 0.05
SPARE_KIB_OF_ALL = 2048
SPARE_DESCRIPTORS = 2


@dataclass(frozen=True)
class Usage:
    kib: int  # 0 under the sanitizers, which hold freed memory back and report leaks themselves
    descriptors: int


Census = dict[tuple[str, int], Usage]  # by name and process ID


def _usage(pid: int, sanitized: bool) -> Usage:
    (kib,) = re.findall(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return Usage(0 if sanitized else int(kib), len(os.listdir(f"/proc/{pid}/fd")))


def take(site: Site) -> Census:
    return {(f"{ia}/{name}", pid): _usage(pid, ia in site.sanitized)
            for ia in site.network.ases for name, pid in site.processes(ia).items()}


def _total(census: Census, among: Census) -> Usage:
    """Of the processes that are in both."""
    both = [usage for process, usage in census.items() if process in among]
    return Usage(sum(usage.kib for usage in both), sum(usage.descriptors for usage in both))


def compare(before: Census, after: Census) -> list[str]:
    both = before.keys() & after.keys()
    old, new = _total(before, after), _total(after, before)
    most = max(both, key=lambda process: after[process].kib - before[process].kib)
    return [f"{len(both)} processes lived throughout; in the second half they went from "
            f"{old.kib} to {new.kib} KiB, and {old.descriptors} to {new.descriptors} descriptors",
            f"{most[0]} grew most, from {before[most].kib} to {after[most].kib} KiB"]


def _changes(before: Census, after: Census) -> list[tuple[str, Usage, Usage]]:
    return [(process[0], before[process], after[process])
            for process in sorted(before.keys() & after.keys())]


def descriptor_growth(before: Census, after: Census) -> list[str]:
    return [f"{name} went from {old.descriptors} to {new.descriptors} descriptors"
            for name, old, new in _changes(before, after)
            if new.descriptors > old.descriptors + SPARE_DESCRIPTORS]


def memory_growth(before: Census, after: Census) -> list[str]:
    found = [f"{name} grew from {old.kib} to {new.kib} KiB"
             for name, old, new in _changes(before, after)
             if new.kib > old.kib * (1 + SPARE_SHARE) + SPARE_KIB]
    old, new = _total(before, after), _total(after, before)
    if new.kib > old.kib * (1 + SPARE_SHARE_OF_ALL) + SPARE_KIB_OF_ALL:
        found.append(f"all together grew from {old.kib} to {new.kib} KiB")
    return found

"""The reference's default.topo, from a cold start and at rest (needs SCION_SRC)"""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Iterator, Optional

from bench import usage
from bench.caller import Caller, isd_as_number, message
from bench.figure import Figure, Options
from harness import reference
from harness.reference import DAEMON_PORT, MixedLab

PATHS = "/proto.daemon.v1.DaemonService/Paths"
MOST_ROUNDS = 3
PATIENCE = 180
# Beyond the first paths, for the rest to be found; then whole beaconing intervals to measure.
SETTLING, RESTING = 5, 10


@dataclass
class Run:
    start: float  # from the first process to the last being up
    paths: float  # from the first process until every pair has a path
    cores: float
    memory: float


def await_paths(callers: dict[str, Caller]) -> None:
    """Each AS asks for one destination after another. The asking is part of the figure."""
    deadline = time.monotonic() + PATIENCE

    def reach_all(source: str) -> None:
        for destination in sorted(callers.keys() - {source}):
            while not callers[source].call(PATHS, message(0, isd_as_number(destination), True)):
                assert time.monotonic() < deadline, f"no path from {source} to {destination}"
                time.sleep(0.2)

    with ThreadPoolExecutor(len(callers)) as pool:
        list(pool.map(reach_all, callers))


def run_once(theirs: bool, compact: bool = False) -> Run:
    """The hosts are Graft's for both contenders: they are the instrument, and are not counted."""
    assert reference.SCION_SRC
    with ExitStack() as stack:
        lab = stack.enter_context(MixedLab(
            reference.SCION_SRC / "topology" / "default.topo", start=False, compact=compact,
            reference=lambda node: theirs and "/h" not in node))
        nodes = lab.nodes("router", "control")
        lab.start(*lab.nodes("host"))
        callers = {ia: stack.enter_context(closing(
            Caller(lab.namespace(ia), lab.node(ia)["ip"], DAEMON_PORT))) for ia in lab.ases}
        began = time.monotonic()
        lab.start(*nodes)
        start = time.monotonic() - began
        await_paths(callers)
        paths = time.monotonic() - began
        processes = usage.family(filter(None, map(lab.pid, nodes)))
        time.sleep(SETTLING)
        before = usage.cpu_seconds(processes)
        time.sleep(RESTING)
        cores = (usage.cpu_seconds(processes) - before) / RESTING
        memory = usage.memory_mib(processes)
    return Run(start, paths, cores, memory)


def figures(name: str, runs: list[Run], theirs: list[Run], ours: bool = True) -> Iterator[Figure]:
    yield Figure(f"{name}: paths, from last start", "s",
                 [run.paths - run.start for run in runs], at_most=3 if ours else None)
    for field, what, unit, share in (("paths", "paths, from first start", "s", 1 / 3),
                                     ("cores", "CPU at rest", "cores", 0.2),
                                     ("memory", "memory at rest", "MiB", 0.2)):
        bound: Optional[float] = share if theirs else None
        yield Figure(f"{name}: {what}", unit, [getattr(run, field) for run in runs], "reference",
                     [getattr(run, field) for run in theirs], at_most=bound)


def measure(options: Options) -> Iterator[Figure]:
    if not reference.SCION_SRC:
        return
    rounds = range(min(options.rounds, MOST_ROUNDS))
    theirs = []
    if reference.SCION_BIN and options.wants("reference"):
        theirs = [run_once(theirs=True) for _ in rounds]
        yield from figures("Reference", theirs, [], ours=False)
    for case, name in (("compact", "Graft by AS"), ("separate", "Graft by router")):
        if options.wants(case):
            yield from figures(name, [run_once(False, case == "compact") for _ in rounds], theirs)

"""One control service with 100 parents, each sending beacons of 10 entries every 5 s"""

import json
import os
import subprocess
import tempfile
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from statistics import quantiles
from typing import Callable, Iterator, Optional

from bench import usage
from bench.caller import Caller, isd_as_number, message
from bench.figure import Figure, Options
from harness import GRAFT, ROOT, namespace, wait_until
from harness.lab import read_yaml

PARENTS = ROOT / "build" / "obj" / "parents"
INTERVAL, INTERVALS = 5, 2
MOST_ROUNDS = 3
LOOKUP = "/proto.control_plane.v1.SegmentLookupService/Segments"
UP_SEGMENTS = message(isd_as_number("1-999"), isd_as_number("1-0"))


@dataclass
class Run:
    cores: float
    memory: float
    # Of lookups, in ms at the 99th percentile: while all parents connect, and afterwards.
    first_latency: float
    latency: float
    answered: list[int]  # for each parent; the rest was shed or lost


def time_lookups(caller: Caller, go_on: Callable[[], bool]) -> float:
    latencies = []
    while go_on():
        start = time.perf_counter()
        caller.call(LOOKUP, UP_SEGMENTS)
        latencies.append(1000 * (time.perf_counter() - start))
        time.sleep(0.005)
    return quantiles(latencies, n=100)[-1]


def run_once(beacons: int, forged: bool = False, beaconing: str = "") -> Run:
    """From an empty state, so the time includes fetching certificates and the first choices."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        os.chmod(folder, 0o755)
        place = stack.enter_context(namespace())
        more = (f"state_directory: {folder}/state\nruntime_directory: {folder}/run\n"
                f"log_level: error\nbeaconing: {{{beaconing}}}")
        load = place.spawn(PARENTS, beacons, INTERVALS, int(forged), more,
                           stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        stack.callback(load.communicate)
        assert load.stdin and load.stdout
        file = Path(load.stdout.readline().strip())
        ip, port = read_yaml(file)["control"]["c1"]["address"].split(":")
        service = place.spawn(GRAFT, "run", file, "--only", "c1")
        stack.callback(service.wait)
        stack.callback(service.terminate)
        wait_until(lambda: place.run("ss", "-Hlnt").stdout, "the control service to listen")
        caller = stack.enter_context(closing(Caller(place, ip, int(port))))
        processes = usage.family([service.pid])
        before, began = usage.cpu_seconds(processes), time.monotonic()
        print(file=load.stdin, flush=True)
        first_latency = time_lookups(caller, lambda: time.monotonic() < began + INTERVAL)
        latency = time_lookups(caller, lambda: load.poll() is None)
        elapsed = max(time.monotonic() - began, INTERVAL * INTERVALS)
        cores = (usage.cpu_seconds(processes) - before) / elapsed
        assert forged or caller.call(LOOKUP, UP_SEGMENTS), "no up segment came of the beacons"
        memory = usage.peak_mib(processes)
        answered = [parent["answered"] for parent in json.load(load.stdout)]
    return Run(cores, memory, first_latency, latency, answered)


def column(runs: list[Run], read: Callable[[Run], float]) -> list[float]:
    return [read(run) for run in runs]


def cost(name: str, runs: list[Run], cores: Optional[float] = None) -> Iterator[Figure]:
    yield Figure(f"{name}: CPU", "cores", column(runs, lambda run: run.cores), at_most=cores)
    yield Figure(f"{name}: lookups at first, p99", "ms",
                 column(runs, lambda run: run.first_latency))
    yield Figure(f"{name}: lookups, p99", "ms", column(runs, lambda run: run.latency),
                 at_most=10 if cores else None)
    yield Figure(f"{name}: peak memory", "MiB", column(runs, lambda run: run.memory))


def growth(name: str, runs: list[Run], base: list[Run]) -> Iterator[Figure]:
    for what, unit, read in (("CPU", "cores", lambda run: run.cores),
                             ("peak memory", "MiB", lambda run: run.memory)):
        yield Figure(f"{name}: {what}", unit, column(runs, read), "50 each", column(base, read),
                     at_most=10)


def service(name: str, runs: list[Run], beacons: int, least: float) -> Iterator[Figure]:
    yield Figure(f"{name}: not shed", "share", column(
        runs, lambda run: sum(run.answered) / len(run.answered) / beacons / INTERVALS),
        at_least=least or None)
    yield Figure(f"{name}: worst served parent", "beacons",
                 column(runs, lambda run: min(run.answered)), "average",
                 column(runs, lambda run: sum(run.answered) / len(run.answered)), at_least=0.5)


def measure(options: Options) -> Iterator[Figure]:
    rounds = range(min(options.rounds, MOST_ROUNDS))
    if options.wants("example") or options.wants("tenfold"):
        example = [run_once(50) for _ in rounds]
        yield from cost("50 each", example, cores=0.5)
        yield from service("50 each", example, 50, least=1)
    if options.wants("eager"):
        runs = [run_once(50, beaconing="refresh_interval: 0s") for _ in rounds]
        yield from cost("50 each, every copy", runs, cores=0.5)
    if options.wants("tenfold"):
        runs = [run_once(500) for _ in rounds]
        yield from growth("500 each", runs, example)
        yield from service("500 each", runs, 500, least=0)
    if options.wants("forged"):
        # None is ever kept, so each has to be verified: more than one thread can do.
        runs = [run_once(500, forged=True) for _ in rounds]
        yield from cost("500 forged each", runs)
        yield from service("500 forged each", runs, 500, least=0)

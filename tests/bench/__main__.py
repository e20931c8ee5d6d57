"""Runs groups of benchmarks, prints their figures, and writes them as JSON and as a chart."""

import argparse
import json
import os
import platform
import re
import signal
from importlib import import_module
from pathlib import Path

from bench.chart import draw
from bench.figure import Figure, Options
from harness import ROOT

GROUPS = sorted(path.stem for path in (Path(__file__).parent / "groups").glob("[a-z]*.py"))


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
            f"Linux {platform.release().partition('-')[0]}")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("make bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="GROUP[:CASE,...]", default=GROUPS,
                        help=f"of {', '.join(GROUPS)}; all by default")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--output", type=Path, default=ROOT / "build" / "bench", metavar="FOLDER")
    arguments = parser.parse_args()
    for name in arguments.names:
        if name.partition(":")[0] not in GROUPS:
            parser.error(f"no group {name}; there are {', '.join(GROUPS)}")
    if arguments.rounds < 1:
        parser.error("it takes at least one round")
    if os.geteuid():
        parser.error("the benchmarks make network namespaces, which needs root")
    return arguments


def run_group(name: str, rounds: int, output: Path) -> list[Figure]:
    group, _, cases = name.partition(":")
    module = import_module(f"bench.groups.{group}")
    print(f"\n{(module.__doc__ or group).strip().splitlines()[0]}")
    figures = []
    for figure in module.measure(Options(rounds, cases.split(",") if cases else [])):
        print(f"  {figure.as_line()}", flush=True)
        figures.append(figure)
    if not figures:
        print("  nothing was measured")
    (output / f"{group}.json").write_text(json.dumps(
        {"machine": machine(), "figures": [figure.as_json() for figure in figures]}, indent=1))
    if any(figure.charted for figure in figures):
        (output / f"{group}.svg").write_text(
            draw([figure for figure in figures if figure.charted], machine()))
    return figures


def main() -> None:
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    arguments.output.mkdir(parents=True, exist_ok=True)
    print(f"{machine()}. Medians, with the lowest and the highest round.")
    missed = [figure.name for name in arguments.names
              for figure in run_group(name, arguments.rounds, arguments.output)
              if not figure.holds()]
    print(f"\nThe figures are in {arguments.output}.")
    if missed:
        print(f"Missed: {'; '.join(missed)}")


main()

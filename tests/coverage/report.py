"""Turns the summary of `llvm-cov export` into a table of folders, and fails below the target."""

import json
import sys
from collections import Counter
from pathlib import Path

TARGET = 85
GAPS_SHOWN = 10


def row(name: str, covered: int, lines: int) -> str:
    return f"{name:<28}{lines:>7}{lines - covered:>8}{100 * covered / lines:>8.1f} %"


def main() -> int:
    lines: Counter[str] = Counter()
    covered: Counter[str] = Counter()
    for file in json.load(sys.stdin)["data"][0]["files"]:
        path = Path(file["filename"]).resolve().relative_to(Path.cwd())
        for name in (path, *path.parents[:2]):
            lines[str(name)] += file["summary"]["lines"]["count"]
            covered[str(name)] += file["summary"]["lines"]["covered"]
    folders = sorted(name for name in lines if name.count("/") == 1)
    gaps = [name for name, _ in (lines - covered).most_common() if name.count("/") == 2]
    for title, names in (("Largest gaps", gaps[:GAPS_SHOWN]), ("Folder", [*folders, "ctl"])):
        print(f"\n{title:<28}{'Lines':>7}{'Missed':>8}{'Covered':>10}")
        print(*(row(name, covered[name], lines[name]) for name in names), sep="\n")
    if 100 * covered["ctl"] < TARGET * lines["ctl"]:
        print(f"less than {TARGET} % of the lines are covered", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())

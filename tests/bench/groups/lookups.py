"""Cached lookups at one control service, driven by h2load"""

from typing import Iterator

from bench import lookups
from bench.figure import Figure, Options


def measure(options: Options) -> Iterator[Figure]:
    rates = {name: [rate / 1000 for rate in rounds]
             for name, rounds in lookups.measure(options.rounds).items()}
    theirs = rates.get("reference", [])
    if theirs:
        yield Figure("Reference", "1000/s", theirs)
    yield Figure("Graft", "1000/s", rates["graft"], "reference", theirs,
                 at_least=10 if theirs else None)

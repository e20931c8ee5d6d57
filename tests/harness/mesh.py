"""Checks on all pairs of a lab's ASes."""

import itertools
import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Callable, TypeVar

from harness.commands import ROOT, wait_until
from harness.lab import Json, Lab

# For the thousands of pings: the sanitizers make a process several times dearer to start.
PLAIN_GRAFT = os.environ.get("GRAFT", ROOT / "build" / "graft")

Pair = tuple[str, str]
Listing = dict[Pair, list[Json]]
Interface = tuple[str, int]
T = TypeVar("T")


def for_all_pairs(lab: Lab, action: Callable[[str, str], T]) -> dict[Pair, T]:
    pairs = [(one, other) for one, other in itertools.permutations(lab.ases, 2)]
    with ThreadPoolExecutor(4) as pool:
        return dict(zip(pairs, pool.map(lambda pair: action(*pair), pairs)))


def interfaces_of(path: Json) -> list[Interface]:
    return [(hop["isd_as"], hop["interface"]) for hop in path["hops"]]


def ping(lab: Lab, source: str, destination: str, *flags: object) -> bool:
    return bool(lab.exec(source, PLAIN_GRAFT, "ping", "-c", 1, *flags, lab.host(destination)))


def await_all_pairs(lab: Lab, timeout: int = 60) -> None:
    """Returns when every AS's host has answered every other's."""
    for_all_pairs(lab, lambda source, destination: wait_until(
        lambda: ping(lab, source, destination), f"{source} to reach {destination}", timeout))


def xdp_forwarded(lab: Lab) -> Counter[Interface]:
    """By the external interface that the packets came in on."""
    return Counter({(ia, int(row["interface"])): row["xdp_forwarded"]
                    for ia in lab.ases for row in lab.json(ia, "show", "counters")["counters"]
                    if row["interface"].isdigit()})


def ping_over_every_path(lab: Lab,
                         check: Callable[[Listing], None] = lambda listed: None) -> Listing:
    """
    Each must answer at the first try, and XDP must forward it in each transit AS, both ways.
    Beaconing counts as finished once the paths pass the assertions in `check`.
    """
    def list_all() -> Listing:
        listed = for_all_pairs(lab, lambda source, destination: lab.paths(
            source, destination, "--no-probe", program=PLAIN_GRAFT))
        pathless = [pair for pair, paths in listed.items() if not paths]
        assert not pathless, f"no path between {pathless}"
        check(listed)
        return listed

    def ping_each(source: str, destination: str) -> None:
        for path in listed[source, destination]:
            # It looks for the path until the deadline, and sends only one request before that.
            ping(lab, source, destination, "-w", 30, "-i", 60, "-W", 30,
                 "--path", path["fingerprint"])

    await_all_pairs(lab)
    listed = wait_until(list_all, "every path")
    before = xdp_forwarded(lab)
    for_all_pairs(lab, ping_each)
    # A request enters a transit AS by one of its two interfaces, and the reply by the other.
    transits = Counter(interface for paths in listed.values() for path in paths
                       for interface in interfaces_of(path)[1:-1])
    missed = transits - (xdp_forwarded(lab) - before)
    assert transits and not missed, f"transit packets that XDP did not forward: {missed}"
    return listed

"""
A Graft core AS that selects by diversity, and is the only way between two reference ASes.

Lookups go through the reference's daemon. Without one, the stock tool verifies segments in parallel
against an in-memory database, and now and then drops one because a table is locked.
"""

import json
import re
import time
from datetime import datetime, timezone

import pytest

from harness.commands import wait_until
from harness.mesh import await_all_pairs

WEST, GRAFT_AS, EAST = (f"1-ff00:0:{number}" for number in (110, 120, 130))
LIFETIME = 337.5  # the shortest that a hop field can have
BRISK = {f"{task}_interval": "2s" for task in ("origination", "propagation", "registration")}
LAB = {
    "config": {"beaconing": {"policy": {"selection": "diversity", "hop_lifetime": f"{LIFETIME}s"}},
               "bfd": {"multiplier": 50}},  # a busy machine must not pass for a failed link
    "ases": {ia: {"core": True} for ia in (WEST, GRAFT_AS, EAST)},
    "links": [{"from": GRAFT_AS, "to": ia, "link": "core"} for ia in (WEST, WEST, EAST, EAST)],
}
PATH_COUNTS = {(WEST, EAST): 4, (EAST, WEST): 4, (WEST, GRAFT_AS): 2, (EAST, GRAFT_AS): 2}


@pytest.fixture
def lab(make_mixed_lab):
    return make_mixed_lab(LAB, reference=[WEST, EAST], daemons=True)


def look_up(lab, pair, *flags):
    """What the source's control service has now, by the interfaces that each path crosses."""
    source, destination = pair
    result = lab.scion(source, "showpaths", destination, "--refresh", "--format", "json",
                       "--timeout", "60s", *flags, daemon=True)
    return {tuple(hop["interface"] for hop in path["hops"]): path
            for path in json.loads(result.stdout).get("paths") or []}


def seconds_left(path):
    expiry = datetime.fromisoformat(path["expiry"].replace("Z", "+00:00"))
    return (expiry - datetime.now(timezone.utc)).total_seconds()


def evidence(lab, pair, paths):
    return (f"{pair} has { {hops: seconds_left(path) for hops, path in paths.items()} }\n"
            + lab.graft(GRAFT_AS, "show", "beacons").stdout)


def await_all_paths(lab):
    """Until every path that the links allow is found and answers its probe."""
    def all_alive(pair):
        statuses = [path["status"] for path in look_up(lab, pair).values()]
        return statuses == ["alive"] * PATH_COUNTS[pair]

    for pair in PATH_COUNTS:
        wait_until(lambda: all_alive(pair), f"all paths for {pair}", timeout=60)


def restart_with_empty_databases(lab, ia):
    lab.stop(f"{ia}/c1")
    for database in lab.config(ia).parent.glob("c1.*.db*"):
        database.unlink()
    lab.start(f"{ia}/c1")


def test_reference_neighbours_get_all_paths_and_again_after_losing_them(lab):
    await_all_paths(lab)
    restart_with_empty_databases(lab, EAST)
    await_all_paths(lab)


def test_a_link_that_fails_behind_a_reference_neighbour_is_replaced(make_mixed_lab):
    """The reference tells nobody of the failure, and keeps passing on the dead beacons."""
    origin = "1-ff00:0:100"
    pairs = [(origin, WEST)] * 3 + [(WEST, GRAFT_AS), (GRAFT_AS, EAST)]
    lab = make_mixed_lab({
        "config": {"beaconing": {**BRISK, "refresh_interval": "5s",
                                 "policy": {"selection": "diversity"}}},
        "ases": {ia: {"core": True} for ia in (origin, WEST, GRAFT_AS, EAST)},
        "links": [{"from": one, "to": other, "link": "core"} for one, other in pairs],
    }, reference=[f"{WEST}/c1", f"{EAST}/c1"])

    def exits(*flags):
        return {path["hops"][-1]["interface"]: path.get("status")
                for path in lab.paths(EAST, origin, *flags)}

    wait_until(lambda: len(exits("--no-probe")) >= 2, "two paths", timeout=60)
    for interface in list(exits("--no-probe"))[:2]:
        lab.link("down", f"{origin}#{interface}")
    wait_until(lambda: "alive" in exits().values(), "a path over the third link", timeout=90)


def watch(lab, seconds):
    """Every path is in every lookup, and is renewed before it comes close to its end."""
    await_all_paths(lab)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(10)
        for pair, count in PATH_COUNTS.items():
            paths = look_up(lab, pair, "--no-probe")
            assert len(paths) == count, evidence(lab, pair, paths)
            assert all(10 < seconds_left(path) <= LIFETIME for path in paths.values()), \
                evidence(lab, pair, paths)
    await_all_paths(lab)


@pytest.mark.slow
@pytest.mark.timeout(1400)
def test_reference_neighbours_keep_their_paths_through_lifetimes_and_restarts(lab):
    watch(lab, LIFETIME)
    restart_with_empty_databases(lab, EAST)
    watch(lab, LIFETIME)
    lab.stop(GRAFT_AS)
    lab.start(GRAFT_AS)
    watch(lab, LIFETIME)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_every_as_pings_every_other_when_half_of_them_select_by_diversity(make_mixed_lab,
                                                                          default_topo):
    lab = make_mixed_lab(default_topo, config={"beaconing": {"policy": {"selection": "diversity"}}},
                         reference=lambda node: re.search(r"[13]\d/c", node) is not None)
    assert lab.is_reference(f"{WEST}/c1") and not lab.is_reference(f"{GRAFT_AS}/c1")
    await_all_pairs(lab, timeout=180)

"""A Graft core AS that selects by diversity, and is the only way between two reference ASes."""

import time
from datetime import datetime, timezone

import pytest

from harness.commands import wait_until

WEST, GRAFT_AS, EAST = (f"1-ff00:0:{number}" for number in (110, 120, 130))
LIFETIME = 337.5  # the shortest that a hop field can have
BRISK = {f"{task}_interval": "2s" for task in ("origination", "propagation", "registration")}
LAB = {
    "config": {"beaconing": {**BRISK, "policy": {"selection": "diversity",
                                                 "hop_lifetime": f"{LIFETIME}s"}}},
    "ases": {ia: {"core": True} for ia in (WEST, GRAFT_AS, EAST)},
    "links": [{"from": GRAFT_AS, "to": ia, "link": "core"} for ia in (WEST, WEST, EAST, EAST)],
}
DIRECTIONS = [(WEST, EAST), (EAST, WEST)]


def living_paths(lab, source, destination):
    """The expiry of each path that the reference finds and that answers its probe."""
    return {path["fingerprint"]: datetime.fromisoformat(path["expiry"].replace("Z", "+00:00"))
            for path in lab.stock_paths(source, destination, "--refresh")
            if path["status"] == "alive"}


def await_all_paths(lab):
    def all_four(source, destination):
        paths = living_paths(lab, source, destination)
        return paths if len(paths) == 4 else None

    return {pair: wait_until(lambda: all_four(*pair), f"four paths for {pair}", timeout=60)
            for pair in DIRECTIONS}


def restart_with_empty_databases(lab, ia):
    lab.stop(f"{ia}/c1")
    for database in lab.config(ia).parent.glob("c1.*.db*"):
        database.unlink()
    lab.start(f"{ia}/c1")


def test_reference_neighbours_get_all_paths_and_again_after_losing_them(make_mixed_lab):
    lab = make_mixed_lab(LAB, reference=[WEST, EAST])
    await_all_paths(lab)
    restart_with_empty_databases(lab, EAST)
    await_all_paths(lab)


def watch(lab, seconds):
    """Every path that is there at first stays, and is renewed before it comes close to its end."""
    first = await_all_paths(lab)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(10)
        for pair, known in first.items():
            paths = {path["fingerprint"]: path["expiry"] for path in
                     lab.stock_paths(*pair, "--refresh", "--no-probe")}
            assert known.keys() <= paths.keys(), f"{pair} lost a path"
            for fingerprint in known:
                expiry = datetime.fromisoformat(paths[fingerprint].replace("Z", "+00:00"))
                assert 10 < (expiry - datetime.now(timezone.utc)).total_seconds() <= LIFETIME
    await_all_paths(lab)


@pytest.mark.slow
@pytest.mark.timeout(1400)
def test_reference_neighbours_keep_their_paths_through_lifetimes_and_restarts(make_mixed_lab):
    lab = make_mixed_lab(LAB, reference=[WEST, EAST])
    watch(lab, LIFETIME)
    restart_with_empty_databases(lab, EAST)
    watch(lab, LIFETIME)
    lab.stop(GRAFT_AS)
    lab.start(GRAFT_AS)
    watch(lab, LIFETIME)

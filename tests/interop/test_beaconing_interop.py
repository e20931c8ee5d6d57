"""Beaconing with the reference: extensions, restarts, shared ASes, and the paths that result."""

import sqlite3
import time
from contextlib import closing
from datetime import datetime

import pytest

from harness import Lab, wait_until
from harness.mesh import PLAIN_GRAFT, for_all_pairs
from harness.reference import MixedLab

CORE, TRANSIT, LEAF = "1-ff00:0:110", "1-ff00:0:111", "1-ff00:0:112"
BRISK = {f"{task}_interval": "1s" for task in ("origination", "propagation", "registration")}
EVERYTHING = 1000


def stored(lab, node, kind, table):
    """The rows in a database of a reference control service."""
    ia, _, name = node.partition("/")
    file = lab.config(ia).parent / f"{name}.{kind}.db"
    try:
        with closing(sqlite3.connect(f"file:{file}?mode=ro", uri=True, timeout=30)) as database:
            return database.execute(f"SELECT COUNT(*) FROM {table}").fetchone()[0]
    except sqlite3.OperationalError as error:
        # A service that has just started may have no database yet, which wait_until() outwaits.
        raise AssertionError(f"{file}: {error}") from error


def parallel(**controls):
    """Two links from each AS to the next, so that one beacon a round would not be enough."""
    return {"ases": {CORE: {"core": True, "controls": controls.get("core", 1)},
                     TRANSIT: {"controls": controls.get("transit", 1)},
                     LEAF: {"controls": controls.get("leaf", 1)}},
            "links": [{"from": f"{upper}#{number}", "to": f"{lower}#{10 + number}", "link": "child"}
                      for upper, lower in ((CORE, TRANSIT), (TRANSIT, LEAF)) for number in (1, 2)],
            "config": {"beaconing": BRISK}}


@pytest.mark.parametrize("theirs", [[TRANSIT], [CORE, LEAF]])
def test_epic_and_a_certificate_with_30_minutes_left_pass_both_ways(make_mixed_lab, theirs):
    lab = make_mixed_lab("chain", reference=theirs, certificate_lifetime="30m",
                         config={"beaconing": {**BRISK, "epic": True}, "renewal": "off"},
                         toml={"control": {"beaconing": {"epic": True}}})
    for ends in ((LEAF, CORE), (CORE, LEAF)):
        lab.await_stock_ping(*ends)
        (path,) = lab.stock_paths(*ends, "--epic")
        left = datetime.fromisoformat(path["expiry"]).timestamp() - time.time()
        assert 15 * 60 < left <= 30 * 60


def test_each_instance_of_a_reference_as_is_served_also_after_losing_its_state(make_mixed_lab):
    lab = make_mixed_lab(parallel(core=2, leaf=2), reference=[CORE, LEAF])

    def await_all():
        for name in ("c1", "c2"):
            wait_until(lambda: stored(lab, f"{LEAF}/{name}", "beacon", "Beacons") == 4,
                       f"{name} to hold every beacon", 60)
            # Two from the transit AS, and four from the leaf.
            wait_until(lambda: stored(lab, f"{CORE}/{name}", "path", "Segments") == 6,
                       f"{name} to hold every down segment", 60)

    await_all()
    nodes = [f"{ia}/{name}" for ia in (CORE, LEAF) for name in ("c1", "c2")]
    lab.stop(*nodes)
    for ia in (CORE, LEAF):
        for file in lab.config(ia).parent.glob("c?.*.db*"):
            file.unlink()
    lab.start(*nodes)
    await_all()


@pytest.mark.parametrize("survivor", ["c1", "c2"])
def test_graft_and_the_reference_share_an_as_and_either_suffices(make_mixed_lab, survivor):
    lab = make_mixed_lab(parallel(core=2, leaf=2), reference=[f"{CORE}/c2", f"{LEAF}/c2"])
    for ia, count in ((LEAF, 4), (CORE, 6)):
        wait_until(lambda: stored(lab, f"{ia}/c2", "path", "Segments") == count, timeout=60)
        wait_until(lambda: len(lab.json(ia, "show", "segments").get("segments", [])) == count,
                   timeout=60)
    lost = "c2" if survivor == "c1" else "c1"
    lab.stop(f"{CORE}/{lost}", f"{LEAF}/{lost}")
    for ends in ((LEAF, CORE), (CORE, LEAF)):
        assert [path["status"] for path in lab.paths(*ends)] == ["alive"] * 4


def await_steady(count, quiet):
    """Returns when `count` has not changed for `quiet` seconds."""
    seen = {}
    wait_until(lambda: time.monotonic() - seen.setdefault(count(), time.monotonic()) > quiet,
               "beaconing to settle", 300)


def listed(lab):
    return for_all_pairs(lab, lambda *ends: {
        (path["sequence"], path["mtu"])
        for path in lab.paths(*ends, "--no-probe", program=PLAIN_GRAFT)})


def paths_of_the_reference(default_topo, tmp_path):
    """
    Of its control services and its combinator. Our routers carry them, as they take no part in
    finding paths and leave the machine free.
    """
    policy = tmp_path / "policy.yaml"
    policy.write_text(f"BestSetSize: {EVERYTHING}\nCandidateSetSize: {EVERYTHING}\n")
    slots = ("propagation", "core_registration", "up_registration", "down_registration")
    toml = {"control": {"beaconing.policies": {slot: str(policy) for slot in slots}}}
    with MixedLab(default_topo, reference=lambda node: "/c" in node, toml=toml) as lab:
        def segments():
            time.sleep(1)
            return sum(stored(lab, node, "path", "Segments") for node in lab.nodes("control"))

        await_steady(segments, quiet=16)
        return for_all_pairs(lab, lambda *ends: {
            (path["sequence"], path["mtu"])
            for path in wait_until(lambda: lab.stock_paths(*ends, "--no-probe"))})


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_graft_lists_every_path_that_the_reference_lists(default_topo, tmp_path):
    theirs = paths_of_the_reference(default_topo, tmp_path)
    with Lab(default_topo, compact=True,
             config={"beaconing": {"policy": {"best_set_size": EVERYTHING}}}) as lab:
        def lists_them_all():
            ours = listed(lab)
            missing = {ends: paths - ours[ends] for ends, paths in theirs.items()}
            assert not any(missing.values()), {ends: m for ends, m in missing.items() if m}
            return sum(map(len, ours.values()))

        count = wait_until(lists_them_all, timeout=60)
    print(f"{count} paths, of which the reference lists {sum(map(len, theirs.values()))}")

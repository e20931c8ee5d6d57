"""Beaconing among real routers: revocation, several control services, and what `doctor` says."""

import shutil

import pytest

from harness import Lab, wait_until
from harness.mesh import PLAIN_GRAFT

CORE, TRANSIT, LEAF = "1-ff00:0:110", "1-ff00:0:111", "1-ff00:0:112"
DIRECT = f"{CORE} 2>20 {LEAF}"
DETOUR = f"{CORE} 1>10 {TRANSIT} 3>30 {LEAF}"
BRISK = {f"{task}_interval": "500ms" for task in ("origination", "propagation", "registration")}
TRIANGLE = {
    "ases": {CORE: {"core": True, "controls": 2}, TRANSIT: {}, LEAF: {"controls": 2}},
    "links": [{"from": f"{CORE}#1", "to": f"{TRANSIT}#10", "link": "child"},
              {"from": f"{CORE}#2", "to": f"{LEAF}#20", "link": "child"},
              {"from": f"{TRANSIT}#3", "to": f"{LEAF}#30", "link": "child"}],
    "config": {"beaconing": BRISK},
}
PAIR = {"ases": {CORE: {"core": True}, LEAF: {}},
        "links": [{"from": f"{CORE}#2", "to": f"{LEAF}#20", "link": "child"}],
        "config": {"beaconing": BRISK}}


def segments(lab, ia, control, kind):
    return {row["hops"] for row in lab.json(ia, "show", "segments").get("segments", [])
            if (row["control"], row["type"], row["state"]) == (control, kind, "usable")}


def await_everything_everywhere(lab):
    for ia, kind in ((LEAF, "up"), (CORE, "down")):
        for control in ("c1", "c2"):
            wait_until(lambda: segments(lab, ia, control, kind) >= {DIRECT, DETOUR},
                       f"{ia}/{control} to hold both {kind} segments")


def problems(lab, ia):
    rows = lab.json(ia, "doctor", check=False).get("problems", [])
    return {row["cause"]: row["problem"] for row in rows if row["source"] == "c1"}


def await_problem(lab, ia, cause, words):
    wait_until(lambda: words in problems(lab, ia).get(cause, ""), f"{cause} at {ia} with {words!r}")


@pytest.fixture(scope="module")
def shared_triangle():
    with Lab(TRIANGLE) as lab:
        yield lab


@pytest.fixture
def triangle(shared_triangle):
    await_everything_everywhere(shared_triangle)
    return shared_triangle


@pytest.fixture(scope="module")
def shared_pair():
    with Lab(PAIR) as lab:
        yield lab


@pytest.fixture
def pair(shared_pair):
    wait_until(lambda: segments(shared_pair, LEAF, "c1", "up"), "a beacon")
    return shared_pair


def test_a_link_that_is_down_leaves_the_paths_and_returns(triangle):
    triangle.link("down", f"{CORE}#2")
    for ends in ((LEAF, CORE), (CORE, LEAF)):
        wait_until(lambda: len(triangle.paths(*ends, "--no-probe")) == 1, "the path to go")
    triangle.await_ping(LEAF, CORE)
    triangle.link("up", f"{CORE}#2")
    for ends in ((LEAF, CORE), (CORE, LEAF)):
        wait_until(lambda: [path["status"] for path in triangle.paths(*ends)] == ["alive"] * 2,
                   "the path to return")


@pytest.mark.parametrize("lost", ["c1", "c2"])
def test_losing_a_control_service_loses_no_paths_and_its_successor_catches_up(triangle, lost):
    nodes = [f"{ia}/{lost}" for ia in (CORE, LEAF)]
    triangle.stop(*nodes)
    assert len(triangle.paths(LEAF, CORE)) == len(triangle.paths(CORE, LEAF)) == 2
    wait_until(lambda: len(triangle.paths(TRANSIT, LEAF, "--no-probe")) >= 2, "a lookup")
    for ia in (CORE, LEAF):
        shutil.rmtree(triangle.config(ia).parent / "state" / lost)
    triangle.start(*nodes)
    await_everything_everywhere(triangle)


def test_doctor_names_a_link_that_the_two_ends_call_differently(pair):
    def set_link(kind):
        pair.edit(LEAF, lambda file: file["routers"]["r1"]["interfaces"]["20"].update(
            link=kind, remote_interface=2))
        pair.graft(LEAF, "reload")

    set_link("peer")
    await_problem(pair, LEAF, "link_type_mismatch", "peer link")
    await_problem(pair, CORE, "beacons_refused", "peer link")
    set_link("parent")
    wait_until(lambda: not problems(pair, LEAF) and not problems(pair, CORE), "the problem to go")


@pytest.mark.skipif(not shutil.which("faketime"), reason="needs faketime")
def test_doctor_names_a_clock_that_is_a_day_ahead(pair):
    node = f"{CORE}/c1"
    pair.stop(node)
    # The sanitizers insist on being loaded before faketime's library.
    library = pair.exec(node, "faketime", "now", "printenv", "LD_PRELOAD").stdout.strip()
    ahead = pair.spawn(node, PLAIN_GRAFT, "run", pair.config(CORE), "--only", "c1", env={
        "LD_PRELOAD": library, "FAKETIME": "+1d", "FAKETIME_DONT_FAKE_MONOTONIC": "1"})
    await_problem(pair, LEAF, "clock_skew", "ahead of ours")
    assert pair.json(LEAF, "show", "beacons")["beacons_refused"][0]["cause"] == "future"
    pair.await_ping(LEAF, CORE)
    ahead.terminate()
    ahead.wait()
    pair.start(node)
    wait_until(lambda: not problems(pair, CORE) and
               pair.json(CORE, "show", "beacons")["beacons_sent"][0]["sent"], "good beacons")


def test_without_a_signer_the_log_stays_short_and_a_new_one_is_taken_up(pair):
    def sent():
        return pair.json(CORE, "show", "beacons")["beacons_sent"][0]

    node, folder = f"{CORE}/c1", pair.config(CORE).parent / "crypto"
    pair.stop(node)
    (folder / "as").rename(folder / "aside")
    before = pair.log(node).count("cannot sign a beacon")
    pair.start(node)
    wait_until(lambda: sent()["unsigned"] >= 4, "several attempts")
    assert pair.log(node).count("cannot sign a beacon") == before + 1
    (folder / "aside").rename(folder / "as")
    wait_until(lambda: sent()["sent"], "beacons again")

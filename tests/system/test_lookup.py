"""Registration, lookup and the state on disk, in a running network."""

import os
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

from harness import Lab, run, wait_until
from harness.processes import await_end, children

CORE, TRANSIT, LEAF, OTHER = (f"1-ff00:0:{number}" for number in (110, 111, 112, 113))
# CORE =2= TRANSIT -- LEAF, and CORE -- OTHER.
TOPOLOGY = {
    "ases": {CORE: {"core": True, "controls": 2}, TRANSIT: {}, LEAF: {}, OTHER: {}},
    "links": [{"from": f"{CORE}#1", "to": f"{TRANSIT}#1", "link": "child"},
              {"from": f"{CORE}#2", "to": f"{TRANSIT}#2", "link": "child"},
              {"from": f"{TRANSIT}#3", "to": f"{LEAF}#1", "link": "child"},
              {"from": f"{CORE}#3", "to": f"{OTHER}#1", "link": "child"}],
}


@pytest.fixture(scope="module")
def shared_lab():
    with Lab(TOPOLOGY) as lab:
        yield lab


@pytest.fixture
def lab(shared_lab):
    """With every node running and every path found."""
    shared_lab.start()
    await_paths(shared_lab, LEAF, OTHER, 2)
    await_paths(shared_lab, OTHER, LEAF, 2)
    return shared_lab


def count_paths(lab, source, destination):
    return len(lab.paths(source, destination, "--no-probe"))


def await_paths(lab, source, destination, count):
    wait_until(lambda: count_paths(lab, source, destination) == count,
               f"{count} paths from {source} to {destination}")


def segments(lab, node, **wanted):
    wanted["control"] = node.partition("/")[2]
    return [row for row in lab.json(node, "show", "segments").get("segments", [])
            if wanted.items() <= row.items()]


def metric(lab, node, name):
    rows = lab.json(node, "show", "metrics")["metrics"]
    return sum(row["value"] for row in rows if row["name"] == name)


def problems(lab, node):
    return {row["cause"] for row in lab.json(node, "status", check=False).get("problems", [])}


def database(lab, node):
    ia, _, name = node.partition("/")
    return lab.config(ia).parent / "state" / name / "segments.db"


def kill(lab, node):
    """The parent first, so that it starts no other child."""
    parent = lab.pid(node)
    pids = [*children(parent), parent]
    os.kill(parent, signal.SIGSTOP)
    for pid in pids:
        os.kill(pid, signal.SIGKILL)
    await_end(*pids)
    wait_until(lambda: not lab.pid(node), f"{node} to end")


def test_show_segments_says_what_is_held_and_how(lab):
    assert {row["hops"] for row in segments(lab, f"{LEAF}/c1", type="up", held="own")} == {
        f"{CORE} {link}>{link} {TRANSIT} 3>1 {LEAF}" for link in (1, 2)}
    assert segments(lab, f"{LEAF}/c1", type="down", held="cached", hops=f"{CORE} 3>1 {OTHER}")
    assert metric(lab, f"{LEAF}/c1", "control_segment_lookup_requests_total") >= 2
    wait_until(lambda: metric(lab, f"{CORE}/c1", "graft_down_segments") >= 5)


@pytest.mark.parametrize("lost, left", [("c1", "c2"), ("c2", "c1")])
def test_either_control_service_of_a_core_as_has_every_path(lab, lost, left):
    wait_until(lambda: len(segments(lab, f"{CORE}/{left}", held="registered")) == 5)
    lab.stop(f"{CORE}/{lost}", f"{LEAF}/c1", f"{OTHER}/c1")
    lab.start(f"{OTHER}/c1")  # with an empty cache, and no leaf to register again
    await_paths(lab, OTHER, LEAF, 2)


def test_a_link_that_is_down_leaves_the_answers_and_returns(lab):
    lab.link("down", f"{CORE}#1")
    try:
        await_paths(lab, TRANSIT, CORE, 1)
        await_paths(lab, CORE, LEAF, 1)
    finally:
        lab.link("up", f"{CORE}#1")
    await_paths(lab, TRANSIT, CORE, 2)
    await_paths(lab, CORE, LEAF, 2)


def test_after_kill_9_the_first_lookup_is_answered_without_any_beacon(lab):
    killed = [f"{LEAF}/c1", f"{CORE}/c1", f"{CORE}/c2"]
    for node in killed[1:]:
        wait_until(lambda: len(segments(lab, node, held="registered")) == 5)
    lab.stop(f"{TRANSIT}/c1", f"{OTHER}/c1")
    for node in killed:
        wait_until(lambda: metric(lab, node, "graft_store_pending_changes") == 0)
    for node in killed:
        kill(lab, node)
    lab.start(*killed)
    assert count_paths(lab, LEAF, OTHER) == 2


def test_a_damaged_database_is_set_aside_and_beaconing_goes_on(lab):
    node = f"{LEAF}/c1"
    lab.stop(node)
    database(lab, node).write_bytes(b"not a database" * 1000)
    lab.start(node)
    await_paths(lab, LEAF, OTHER, 2)
    assert "state_damaged" in problems(lab, node)
    aside = database(lab, node).with_suffix(".db.damaged-1")
    assert aside.read_bytes() == b"not a database" * 1000
    aside.unlink()
    assert "state_damaged" not in problems(lab, node)


def test_a_full_disk_is_reported_and_beaconing_goes_on(lab, cleanup):
    node = f"{LEAF}/c1"
    folder = database(lab, node).parent
    lab.stop(node)
    run("mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", folder)
    cleanup.callback(run, "umount", folder)
    cleanup.callback(lab.stop, node)
    (folder / "filler").write_bytes(bytes(shutil.disk_usage(folder).free))
    lab.start(node)
    await_paths(lab, LEAF, OTHER, 2)
    wait_until(lambda: "state_not_saved" in problems(lab, node), "a write to fail")
    (folder / "filler").unlink()
    wait_until(lambda: "state_not_saved" not in problems(lab, node))
    wait_until(lambda: metric(lab, node, "graft_store_changes_total") > 0, "a write to succeed")


def test_a_database_from_a_newer_version_is_refused_untouched(lab, cleanup):
    node = f"{LEAF}/c1"
    path = database(lab, node)
    lab.stop(node)
    cleanup.callback(path.unlink)
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    result = lab.graft(node, "run", lab.config(LEAF), "--only", "c1", check=False, timeout=60)
    assert result.returncode != 0 and "from a newer Graft" in result.stderr
    assert path.read_bytes() == before

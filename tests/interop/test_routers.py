"""Graft routers beside reference routers: as their neighbour, and as their sibling."""

import pytest

from harness import wait_until
from harness.reference import MixedLab
from harness.stream import CORE, LEAF, TRANSIT
from harness.upheavals import BRISK, UPHEAVALS

SPLIT_TRANSIT = {
    "ases": {CORE: {"core": True}, TRANSIT: {}, LEAF: {}},
    "links": [{"from": f"{CORE}#1", "to": f"{TRANSIT}-r1#41", "link": "child"},
              {"from": f"{TRANSIT}-r2#2", "to": f"{LEAF}#42", "link": "child"}],
}


@pytest.fixture(scope="module")
def between_references():
    with MixedLab("chain", reference=[f"{CORE}/r1", f"{LEAF}/r1"], config=BRISK) as lab:
        yield lab


@pytest.mark.parametrize("upheaval", UPHEAVALS)
def test_a_reference_neighbour_notices_nothing(between_references, upheaval):
    upheaval(between_references)


@pytest.mark.parametrize("ours, theirs", [("r1", "r2"), ("r2", "r1")])
def test_an_as_of_both_kinds_of_router_carries_traffic_with_bfd_up(make_mixed_lab, ours, theirs):
    # The reference's control service also has to put up with our router's link notices.
    lab = make_mixed_lab(SPLIT_TRANSIT, reference=[f"{TRANSIT}/{theirs}", f"{TRANSIT}/c1"])
    node = f"{TRANSIT}/{ours}"

    def row(table):
        (found,) = (row for row in lab.json(node, "show", table)[table]
                    if row["interface"] == theirs)
        return found

    for source, destination in ((LEAF, CORE), (CORE, LEAF), (TRANSIT, CORE), (TRANSIT, LEAF)):
        lab.await_ping(source, destination, timeout=60)
    assert row("links")["bfd"] == "up"
    assert row("counters")["xdp_forwarded"] > 0

    lab.stop(f"{TRANSIT}/{theirs}")
    wait_until(lambda: row("links")["bfd"] == "down", "the sibling to be missed")
    lab.start(f"{TRANSIT}/{theirs}")
    lab.await_ping(LEAF, CORE)

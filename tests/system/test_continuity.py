"""A router that is reloaded, killed, upgraded or flooded, between two others of its kind."""

import time

import pytest

from harness import Lab, wait_until
from harness.packets import Hop, Packet
from harness.processes import shown
from harness.stream import CORE, LEAF, ROUTER, TRANSIT, bfd_changes, down_the_chain, flood
from harness.upheavals import BRISK, UPHEAVALS


@pytest.fixture(scope="module")
def lab():
    with Lab("chain", config=BRISK) as lab:
        yield lab


def set_xdp(lab, choice):
    lab.edit(TRANSIT, lambda config: config["routers"]["r1"].update(xdp=choice))
    lab.graft(ROUTER, "reload")


def rows(lab, ia, name, table):
    return shown(lab.config(ia).parent / "run" / f"{name}.monitor", table)


def beacons_at_leaf(lab):
    return sum(row["value"] for row in rows(lab, LEAF, "c1", "metrics")
               if row["name"] == "control_beaconing_received_beacons_total")


def drops(lab, reason):
    return sum(row["drops"].get(reason, 0) for row in rows(lab, TRANSIT, "r1", "counters"))


@pytest.mark.parametrize("seconds", [2, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("xdp, kind", [("off", "forged"), ("off", "valid"), ("auto", "forged")])
def test_a_flood_flaps_no_session_and_stops_no_beacons(lab, xdp, kind, seconds):
    packet = down_the_chain(lab, LEAF)
    if kind == "forged":
        packet = Packet(packet.source, packet.destination,
                        (packet.hops[0], Hop(41, 2), packet.hops[2]))
    set_xdp(lab, xdp)
    lab.await_ping(LEAF, CORE)
    reason = "bad_mac" if kind == "forged" else "queue_full"
    changes, dropped = wait_until(lambda: bfd_changes(lab)), drops(lab, reason)
    with flood(lab, packet):
        wait_until(lambda: drops(lab, reason) > dropped + 1000, "the router to fall behind", 60)
        end = time.monotonic() + seconds  # longer than BFD takes to give up
        while time.monotonic() < end:
            beacons = beacons_at_leaf(lab)
            wait_until(lambda: beacons_at_leaf(lab) >= beacons + 3, "beacons during the flood")
    assert bfd_changes(lab) == changes
    set_xdp(lab, "auto")


def test_a_stop_leaves_the_programs_and_detach_removes_them(lab):
    def attached():
        return lab.namespace(ROUTER).ip("link show").count("prog/xdp")

    assert "r1 is running" in lab.graft(ROUTER, "detach", check=False).stderr
    lab.stop(ROUTER)
    assert attached() == 3
    assert lab.graft(ROUTER, "detach").stdout.count("detached from") == 3
    assert attached() == 0
    assert "no program" in lab.graft(ROUTER, "detach").stdout
    lab.start(ROUTER)


@pytest.mark.parametrize("upheaval", UPHEAVALS)
def test_no_packet_is_lost(lab, upheaval):
    upheaval(lab)

"""The diversity selection in real labs, and the simulator's account of them."""

import json
import re
import time
from datetime import datetime

import pytest

from harness.commands import graft, wait_until
from wire.tap import Tap

LIFETIME = 337.5  # the shortest that a hop field can have


def core(number):
    return f"1-ff00:0:{number}"


def lab_file(pairs, **beaconing):
    return {"compact": True, "config": {"beaconing": beaconing},
            "ases": {core(number): {"core": True} for number in sorted(set(sum(pairs, ())))},
            "links": [{"from": core(one), "to": core(other), "link": "core"}
                      for one, other in pairs]}


def beacons_at(lab, ia, origin):
    return [row for row in lab.json(ia, "show", "beacons").get("beacons", [])
            if row["origin"] == origin]


def test_a_failed_link_is_replaced_and_a_restarted_neighbour_is_served(make_lab):
    """Two links lead to AS 2 and one from there, which is worth one path of the two."""
    policy = {"selection": "diversity", "diversity": {"advice": False, "alpha": 100}}
    lab = make_lab(lab_file([(1, 2), (1, 2), (2, 3)], policy=policy, origination_interval="500ms",
                            propagation_interval="500ms"))

    def exits():
        return {int(re.search(r" (\d+)>", row["hops"])[1])
                for row in beacons_at(lab, core(3), core(1))}

    wait_until(lambda: len(beacons_at(lab, core(2), core(1))) == 2, "both links' beacons")
    (used,) = wait_until(exits, "a path")
    lab.link("down", f"{core(1)}#{used}")
    wait_until(lambda: 3 - used in exits(), "the path over the other link")

    lab.stop(core(3))
    for file in (lab.config(core(3)).parent / "state").rglob("*"):
        if file.is_file():
            file.unlink()
    lab.start(core(3))
    wait_until(lambda: exits() == {3 - used}, "the path again, without any state")


def test_advice_gets_a_neighbour_with_one_link_every_exit(make_lab):
    """By the paper's scores alone, paths that share their last link are not worth sending."""
    lab = make_lab(lab_file([(1, 2)] * 4 + [(2, 3)], policy={"selection": "diversity"},
                            propagation_interval="500ms"))
    wait_until(lambda: len(beacons_at(lab, core(3), core(1))) == 4, "four beacons")


def test_a_failed_link_is_withdrawn_and_replaced_all_the_way_down(make_lab):
    """AS 3 and AS 4 want a single path, so they have no other to fall back on."""
    policy = {"selection": "diversity", "diversity": {"plenty": 1, "appetite": 0.01}}
    lab = make_lab(lab_file([(1, 2), (1, 2), (2, 3), (3, 4)], policy=policy,
                            origination_interval="500ms", propagation_interval="500ms"))

    def exits():
        return {int(re.search(r" (\d+)>", row["hops"])[1])
                for row in beacons_at(lab, core(4), core(1)) if row["selected_for"]}

    used = min(wait_until(exits, "a path"))
    lab.link("down", f"{core(1)}#{used}")
    wait_until(lambda: exits() == {3 - used}, "the path over the other link, and no other")
    lab.await_ping(core(4), core(1))


def test_a_neighbour_with_two_control_services_is_not_served_over_and_over(make_lab):
    """Its router gives each of our greetings to either."""
    content = lab_file([(1, 2), (2, 3)], policy={"selection": "diversity"},
                       origination_interval="100ms", propagation_interval="100ms")
    content["ases"][core(3)]["controls"] = 2
    lab = make_lab(content)

    def greeted_and_passed_on():
        text = lab.graft(core(2), "show", "metrics").stdout
        found = [re.search(rf'{kind}_beacons.*interface="2".*ok_success.* (\d+)', text)
                 for kind in ("originated", "propagated")]
        assert all(found), "a beacon is counted only once its answer is back"
        return [int(each[1]) for each in found]

    wait_until(lambda: beacons_at(lab, core(3), core(1)), "a beacon")
    greeted, passed_on = wait_until(greeted_and_passed_on, "the first answers")
    wait_until(lambda: greeted_and_passed_on()[0] > greeted + 30, "thirty greetings")
    assert greeted_and_passed_on()[1] - passed_on <= 2


def acknowledged(lab):
    return sum(row["sent"] for ia in lab.ases
               for row in lab.json(ia, "show", "beacons")["beacons_sent"])


def renewed_origins(lab, ia, since):
    return {row["origin"] for row in lab.json(ia, "show", "beacons")["beacons"]
            if datetime.fromisoformat(row["timestamp"]).timestamp() > since}


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("selection", ["shortest", "diversity"])
def test_the_simulator_counts_the_beacons_on_the_wire_of_a_real_lab(make_lab, tmp_path, selection):
    """A ring of twelve with chords and double links, for one whole cycle of renewals."""
    ring = [(number, number % 12 + 1) for number in range(1, 13)]
    pairs = ring + ring[::3] + [(1, 7), (3, 9), (5, 11), (2, 6)]
    interval, warm_up, duration = 5, 30, 300
    content = lab_file(pairs, origination_interval=f"{interval}s", refresh_interval="58s",
                       propagation_interval=f"{interval}s",
                       policy={"selection": selection, "best_set_size": 5,
                               "candidate_set_size": 20, "hop_lifetime": f"{LIFETIME}s"})
    content["config"]["bfd"] = {"multiplier": 50}  # a busy machine must not pass for a failed link
    for link in content["links"]:
        link["switched"] = True
    file = tmp_path / "lab.yaml"
    file.write_text(json.dumps(content))
    (run,) = json.loads(graft(
        "sim", file, "--json", "--detail", "--eager", "--policy", selection, "--store", 20,
        "--interval", interval, "--refresh", 58, "--lifetime", LIFETIME,
        "--warm-up", warm_up, "--duration", duration).stdout)["runs"]

    lab = make_lab(content, start=False)
    with Tap(lab, tmp_path) as tap:
        time.sleep(warm_up)
        start, before = time.time(), acknowledged(lab)
        time.sleep(start + duration - time.time())
        claimed = acknowledged(lab) - before
    for ia in lab.ases:
        assert len(renewed_origins(lab, ia, start)) == len(ring) - 1, f"paths lapse at {ia}"
    seen = [beacon for beacon in tap.beacons() if start <= beacon.time < start + duration]

    # Originated beacons are easy to predict, and would hide a disagreement on the others.
    passed_on = sum(beacon.entries > 1 for beacon in seen)
    predicted = run["beacons"] - len(run["interfaces"]) * duration // interval
    print(f"{selection}: {len(seen)} on the wire, {claimed} by Graft's counters and "
          f"{run['beacons']} simulated; passed on, {passed_on} and {predicted} simulated")
    assert len({beacon.sender for beacon in seen}) == len(run["interfaces"]) == 2 * len(pairs)
    assert len(seen) == pytest.approx(claimed, rel=0.1)
    assert len(seen) == pytest.approx(run["beacons"], rel=0.1)
    assert passed_on == pytest.approx(predicted, rel=0.1)

"""The diversity selection in real labs, and the simulator's account of them."""

import json
import re
import time
from collections import Counter

import pytest

from harness.commands import graft, wait_until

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


def delivered(lab):
    """By interface: the beacons that crossed the link and were acknowledged."""
    counts = Counter()
    for ia in lab.ases:
        for row in lab.json(ia, "show", "beacons")["beacons_sent"]:
            counts[ia, row["interface"]] = row["sent"]
    return counts


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize("selection", ["shortest", "diversity"])
def test_the_simulator_counts_the_beacons_of_a_real_lab(make_lab, tmp_path, selection):
    """A ring of twelve with chords and double links, for one whole cycle of renewals."""
    ring = [(number, number % 12 + 1) for number in range(1, 13)]
    pairs = ring + ring[::3] + [(1, 7), (3, 9), (5, 11), (2, 6)]
    interval, warm_up, duration = 5, 30, 300
    content = lab_file(pairs, origination_interval=f"{interval}s", refresh_interval="58s",
                       propagation_interval=f"{interval}s",
                       policy={"selection": selection, "best_set_size": 5,
                               "candidate_set_size": 20, "hop_lifetime": f"{LIFETIME}s"})
    file = tmp_path / "lab.yaml"
    file.write_text(json.dumps(content))
    (run,) = json.loads(graft(
        "sim", file, "--json", "--detail", "--eager", "--policy", selection, "--store", 20,
        "--interval", interval, "--refresh", 58, "--lifetime", LIFETIME,
        "--warm-up", warm_up, "--duration", duration).stdout)["runs"]

    lab = make_lab(content)
    time.sleep(warm_up)
    before = delivered(lab)
    time.sleep(duration)
    real = sum((delivered(lab) - before).values())

    # Originated beacons are easy to predict, and would hide a disagreement on the others.
    originated = len(run["interfaces"]) * duration // interval
    print(f"{selection}: {real} in the lab, {run['beacons']} simulated, {originated} originated")
    assert len(run["interfaces"]) == len(before) == 2 * len(pairs)
    assert real == pytest.approx(run["beacons"], rel=0.1)
    assert real - originated == pytest.approx(run["beacons"] - originated, rel=0.1)

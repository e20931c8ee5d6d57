"""Graft's and the reference's control services side by side in one core AS."""

from harness import wait_until

CORE, LEAF, OTHER = (f"1-ff00:0:{number}" for number in (110, 111, 112))


def test_a_sibling_that_is_the_reference_is_given_the_registrations(make_mixed_lab):
    lab = make_mixed_lab({
        "ases": {CORE: {"core": True, "controls": 2}, LEAF: {}, OTHER: {}},
        "links": [{"from": f"{CORE}#{number}", "to": f"{ia}#1", "link": "child"}
                  for number, ia in ((1, LEAF), (2, OTHER))],
    }, reference=[f"{CORE}/c2"], start=False)
    lab.start(*(node for node in lab.nodes() if node not in (f"{CORE}/c2", f"{OTHER}/c1")))
    lab.await_ping(CORE, LEAF)
    # From here on only c1 knows of LEAF.
    lab.stop(f"{LEAF}/c1")
    lab.start(f"{CORE}/c2")
    wait_until(lambda: any(row["name"] == "graft_lookup_relayed_segments_total" and row["value"]
                           for row in lab.json(f"{CORE}/c1", "show", "metrics")["metrics"]))
    lab.stop(f"{CORE}/c1")
    lab.start(f"{OTHER}/c1")
    wait_until(lambda: lab.paths(OTHER, LEAF, "--no-probe"), timeout=60)

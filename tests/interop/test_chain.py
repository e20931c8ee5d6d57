"""A core, a transit and a leaf AS, each of them Graft or the reference."""

import pytest

from harness.mesh import await_all_pairs, for_all_pairs

ASES = {"core": "1-ff00:0:110", "transit": "1-ff00:0:111", "leaf": "1-ff00:0:112"}
BRISK = {f"{task}_interval": "1s" for task in ("origination", "propagation", "registration")}


@pytest.mark.parametrize("ours", ["core", "transit", "leaf", "core+transit", "core+leaf",
                                  "transit+leaf"])
def test_both_ping_tools_cross_the_chain_both_ways(make_mixed_lab, ours):
    theirs = [ia for place, ia in ASES.items() if place not in ours.split("+")]
    lab = make_mixed_lab("chain", reference=theirs, config={"beaconing": BRISK})
    await_all_pairs(lab)
    for_all_pairs(lab, lab.await_stock_ping)
    for source, destination in (("core", "leaf"), ("leaf", "core")):
        source, target = ASES[source], lab.host(ASES[destination])
        ours = lab.graft(source, "ping", "-c", 5, "-i", 0.02, "-W", 10, target)
        stock = lab.scion(source, "ping", "-c", 5, "--interval", "20ms", "--timeout", "10s", target)
        assert " 5 received" in ours.stdout and " 5 received" in stock.stdout

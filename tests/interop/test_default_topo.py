"""The reference's own test network: 16 ASes, 42 routers, peering and both IP versions."""

import random

import pytest

from harness.mesh import await_all_pairs, for_all_pairs, ping_over_every_path


def test_the_file_is_read_as_its_generator_reads_it(make_lab, default_topo):
    lab = make_lab(default_topo, start=False)
    assert (len(lab.ases), len(lab.nodes("router")), len(lab.links)) == (16, 42, 29)
    assert sum(":" in lab.node(ia)["ip"] for ia in lab.ases) == 8
    assert sum(":" in link["from"]["ip"] for link in lab.links) == 6


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_every_as_pings_every_other_over_every_path_through_xdp(make_lab, default_topo):
    listed = ping_over_every_path(make_lab(default_topo))
    print(sum(map(len, listed.values())), "paths")


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_every_as_pings_every_other_in_a_random_mix(make_mixed_lab, default_topo, seed):
    lab = make_mixed_lab(default_topo,
                         reference=lambda node: random.Random(f"{seed} {node}").random() < 0.5)
    for kind in ("router", "control", "host"):
        assert {lab.is_reference(node) for node in lab.nodes(kind)} == {True, False}
    await_all_pairs(lab, timeout=180)
    for_all_pairs(lab, lab.await_stock_ping)

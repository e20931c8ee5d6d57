"""A short soak, and proof that its checks can fail."""

import struct
import time
from random import Random

import pytest

from harness import run
from soak import census
from soak.census import Usage
from soak.network import Network
from soak.probe import as_an_application, as_an_operator
from soak.rounds import Soak
from soak.site import CLOCK_LIBRARY

CORE, LEAF = "1-ff00:0:110", "1-ff00:0:112"


def test_paths_return_after_every_kind_of_fault():
    soak = Soak(seed=1, size=8, interval=1)
    assert soak.run(seconds=0) == []
    assert len(soak.injected) == soak.kind_count


def test_no_probe_succeeds_across_a_dead_link(make_lab):
    lab = make_lab({"ases": {CORE: {"core": True}, LEAF: {}}, "compact": True, "links": [
        {"from": f"{CORE}#1", "to": LEAF, "link": "child", "switched": True}]})
    as_an_application(lab, LEAF, CORE, time.monotonic() + 30)
    lab.lose(f"{CORE}#1", 1)
    for probe in (as_an_application, as_an_operator):
        with pytest.raises(AssertionError):
            probe(lab, LEAF, CORE, time.monotonic())


def test_only_pairs_with_a_way_through_the_core_count_as_connected():
    network = Network(50, Random(1))
    assert len(network.connected([])) == 50 * 49
    across = [link for link in network.links if link.kind == "core"]
    assert {one[0] == other[0] for one, other in network.connected(across)} == {True}
    assert not network.connected(network.cores)


def test_growth_in_one_process_or_a_little_in_all_is_found():
    before = {("c1", pid): Usage(5000, 20) for pid in range(20)}
    for growth in (census.memory_growth, census.descriptor_growth):
        assert not growth(before, before)
        assert len(growth(before, {**before, ("c1", 0): Usage(7000, 23)})) == 1
    assert len(census.memory_growth(before, dict.fromkeys(before, Usage(5500, 20)))) == 1


def test_the_preloaded_clock_is_off_by_what_its_file_says(tmp_path):
    (tmp_path / "+%s.clock").write_bytes(struct.pack("q", -86400))
    began = int(time.time())
    told = run("/bin/date", "+%s", cwd=tmp_path, env={"LD_PRELOAD": str(CLOCK_LIBRARY)}).stdout
    assert began <= int(told) + 86400 <= time.time()

"""`graft sim` as an operator uses it."""

import bz2
import gzip
import json
import lzma
from xml.etree import ElementTree

import pytest

from harness.commands import ROOT, graft

SCIONLAB = ROOT.parent / "shared" / "data" / "graphs" / "scionlab-core.txt"
# Two triangles that hang together by two links between ASes 3 and 4.
BARBELL = "1 2 3\n1 3 3\n2 3 3\n3 4 2\n4 5 3\n4 6 3\n5 6 3\n"
AS_REL = "# provider|customer|-1\n1|2|0\n1|3|-1\n2|3|-1\n3|4|-1\n2|5|-1\n6|7|-1\n4|6|0\n"


@pytest.fixture
def write(tmp_path):
    def write(content, name="graph"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name
    return write


def sim(*words):
    return json.loads(graft("sim", *words, "--json").stdout)


def refusal(*words):
    result = graft("sim", *words, check=False)
    assert result.returncode == 2 and not result.stdout
    return result.stderr


def by_pair(rows):
    return {(row["origin"], row["at"]): row for row in rows}


def test_the_baseline_on_a_chain_sends_what_one_can_count_by_hand(write):
    """Four originated beacons in each of 36 intervals, and two passed on from the second."""
    (run,) = sim(write("1 2\n2 3\n"), "--policy", "baseline")["runs"]
    assert run["beacons"] == 4 * 36 + 2 * 35
    assert run["bytes"] == 4 * 36 * (86 + 132) + 2 * 35 * (86 + 2 * 132)


def test_the_optimum_is_the_minimum_cut_and_diversity_reaches_it(write):
    pairs = by_pair(sim(write(BARBELL), "--policy", "diversity", "--detail")["runs"][0]["pairs"])
    assert len(pairs) == 30
    for (origin, at), row in pairs.items():
        same_side = (origin < "1-4") == (at < "1-4")
        assert row["optimum"] == row["capacity"] == (6 if same_side else 2)


def test_diversity_finds_more_with_far_fewer_bytes_and_never_lets_a_pair_lapse():
    baseline, unadvised, diversity = sim(
        "generate:60", "--origins", 4, "--store", 15, "--duration", "18h",
        "--policy", "baseline,unadvised,diversity")["runs"]
    assert diversity["bytes"] < unadvised["bytes"] < baseline["bytes"] / 20
    assert diversity["of_attainable"] > max(0.95, baseline["of_attainable"])
    assert diversity["outages"] == unadvised["outages"] == 0


def test_requests_find_the_capacity_that_first_beacons_leave(write):
    """Forty ASes with half of all possible links, and no quota."""
    clique = "".join(f"{one} {other}\n" for one in range(1, 41) for other in range(1, one))
    sparse = write("".join(clique.splitlines(keepends=True)[::2]))
    asking, idle = (sim(sparse, "--origins", 2, "--policy", "diversity", "--keys",
                        f"diversity: {{plenty: 4, appetite: {appetite}}}")["runs"][0]
                    for appetite in (1, 0.01))
    assert idle["of_attainable"] < 0.95 < asking["of_attainable"]


def test_the_seed_decides_the_result_and_the_threads_do_not():
    def run(seed, threads):
        return sim("generate:30", "--origins", 4, "--pairs", 50, "--store", 8, "--seed", seed,
                   "--threads", threads)
    assert run(7, 1) == run(7, 3) != {**run(8, 1), "seed": 7}


@pytest.mark.parametrize("text, links", [
    (AS_REL, 7), ("1|2|-1|bgp\n2|3|0|mlp\n", 2), ("\ufeff1\t2\r\n2 3 4 # four\r\n", 5),
    ("3|3356|Boston-MA-USA,bc|San Jose-CA-USA,itdk,lg\n3|174|Paris-FRA,mlp\n", 3)])
def test_each_format_is_read(write, text, links):
    assert sim(write(text), "--policy", "diversity")["links"] == links


CLEAN = "1-ff00:0:a 2 3\n2 3\n"


@pytest.mark.parametrize("saved", [
    CLEAN.encode("utf-16"), CLEAN.upper(), CLEAN.replace("\n", " \t\r\n"), CLEAN.strip(),
    '"1-ff00:0:a","2","3"\n"2","3"\n'])
def test_a_graph_as_people_save_it_gives_the_same_result(write, saved):
    assert sim(write(saved), "--detail") == sim(write(CLEAN), "--detail")


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_a_compressed_file_is_read_whole_or_not_at_all(write, packer):
    packed = packer.compress(b"1 2\n" + b"# padding\n" * 20000) + packer.compress(b"2 3\n")
    assert sim(write(packed), "--policy", "diversity")["links"] == 2
    assert "damaged or cut short" in refusal(write(packed[:-5]))


@pytest.mark.parametrize("line, cause", [
    ("7", "two ASes"), ("7 x", "'x'"), ("7 7", "itself"), ("7 8 0", "links"), ("7|8|1", "relation"),
    ("7|8|Paris,bc|Rome", "Rome")])
def test_a_malformed_line_is_reported_with_its_number(write, line, cause):
    assert cause in refusal(write(f"# comment\n1 2\n{line}\n")).partition("graph:3: ")[2]


@pytest.mark.parametrize("words, cause", [
    (["--memory", 1, "--store", 10000], "MiB of memory"), (["--policy", "best"], "'best'"),
    (["--keys", "diversity: {alpha: -1}"], "alpha"), (["--interval", 0], "--interval"),
    (["--fail", "1,6"], "no link"), (["--add", "1,9"], "not in the graph"),
    (["--isd", 1], "provider"), (["--intra"], "--isd")])
def test_a_run_that_cannot_work_is_refused(write, words, cause):
    assert cause in refusal(write(BARBELL), *words)


def test_pruning_counts_the_neighbours_that_are_left(write):
    """AS 9 has the most neighbours, but they are all leaves."""
    star = "".join(f"9 {leaf}\n" for leaf in range(10, 16))
    report = sim(write("1 2\n2 3\n1 3\n3 9\n" + star), "--prune", 3, "--detail")
    assert {row["origin"] for row in report["runs"][0]["pairs"]} == {"1-1", "1-2", "1-3"}


def test_an_isd_is_the_largest_customer_cones_and_beacons_only_go_down(write):
    report = sim(write(AS_REL), "--isd", 2, "--policy", "baseline", "--detail")
    assert (report["ases"], report["origins"]) == (5, 2)
    assert {(row["isd_as"], row["neighbour"]) for row in report["runs"][0]["interfaces"]} == \
        {("1-1", "1-3"), ("1-2", "1-3"), ("1-3", "1-4"), ("1-2", "1-5")}


def test_places_from_one_file_and_providers_from_another(write):
    report = sim(write("3|1|A,bc|B,bc\n3|4|A,bc\n1|2|A,bc\n"), "--isd-core", 1,
                 "--relations", write(AS_REL, "relations"))
    assert (report["ases"], report["links"]) == (3, 3)


def test_a_lab_file_gives_its_core_or_its_isds():
    lab = ROOT / "configs" / "labs" / "two-isds.yaml"
    core, intra = sim(lab), sim(lab, "--intra")
    assert core["ases"] == core["origins"] == intra["origins"] < intra["ases"]
    assert core["runs"][0]["of_optimum"] == intra["runs"][0]["of_optimum"] == 1


@pytest.mark.parametrize("change, after", [(["--fail", "4,3"], 1), (["--fail", "3#7"], 1),
                                           (["--add", "3,4"], 3)])
def test_what_if_names_the_pairs_across_the_bridge(write, change, after):
    changes = by_pair(sim(write(BARBELL), *change)["changes"])
    assert len(changes) == 18
    assert changes["1-1", "1-6"] == {"origin": "1-1", "at": "1-6", "optimum_before": 2,
                                     "optimum_after": after, "found_before": 2,
                                     "found_after": after}


def test_the_search_puts_the_cheapest_trial_that_reaches_the_target_first(write):
    trials = sim(write(BARBELL), "--search", "--origins", 1, "--policy", "unadvised")["trials"]
    good = [trial["bytes"] for trial in trials
            if trial["of_attainable"] >= 0.95 and not trial["outages"]]
    assert trials[0]["bytes"] == min(good) < max(good)


def test_the_table_progress_and_plots(write, tmp_path):
    result = graft("sim", write(BARBELL), "--progress", "--plots", tmp_path / "plots")
    assert "6 of 6 origins" in result.stderr and "\ndiversity  60" in result.stdout
    curves = {file.stem: [line for line in ElementTree.parse(file).findall(".//{*}polyline")
                          if line.get("points")] for file in (tmp_path / "plots").iterdir()}
    assert {name: len(lines) for name, lines in curves.items()} == \
        {"overhead": 2, "beacons": 2, "paths": 2, "capacity": 3, "resilience": 3}


@pytest.mark.skipif(not SCIONLAB.exists(), reason="the SCIONLab graph is not there")
def test_diversity_comes_close_to_the_optimum_on_the_scionlab_core():
    assert sim(SCIONLAB, "--policy", "diversity")["runs"][0]["of_optimum"] > 0.95

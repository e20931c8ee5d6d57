"""Graft's host tools and daemon API beside the stock tools, in a network of reference ASes."""

import json
import re
from datetime import datetime

import pytest

from harness.commands import wait_until
from harness.mesh import PLAIN_GRAFT, await_all_pairs, for_all_pairs, interfaces_of
from harness.reference import DAEMON_PORT, MixedLab, endpoint, program

CORE1, CORE2, CORE3 = "1-ff00:0:110", "1-ff00:0:120", "2-ff00:0:210"
MID, LEAF, SIBLING, FAR = "1-ff00:0:111", "1-ff00:0:112", "1-ff00:0:113", "2-ff00:0:211"
TOPOLOGY = {
    "ases": {CORE1: {"core": True}, CORE2: {"core": True, "mtu": 1400}, CORE3: {"core": True},
             MID: {}, LEAF: {}, SIBLING: {"ip": 6}, FAR: {}},
    "links": [
        {"from": f"{CORE1}#1", "to": f"{CORE2}#1", "link": "core"},
        {"from": f"{CORE2}#2", "to": f"{CORE3}#1", "link": "core", "mtu": 1350},
        {"from": f"{CORE1}#2", "to": f"{MID}#1", "link": "child", "mtu": 1300},
        {"from": f"{CORE2}#3", "to": f"{MID}#2", "link": "child"},
        {"from": f"{MID}#3", "to": f"{LEAF}#1", "link": "child"},
        {"from": f"{MID}#4", "to": f"{SIBLING}#1", "link": "child"},
        {"from": f"{CORE3}#2", "to": f"{FAR}#1", "link": "child"},
        {"from": f"{MID}#5", "to": f"{FAR}#2", "link": "peer", "mtu": 1280},
    ],
}
STATIC_INFO = {
    "Latency": {"3": {"Inter": "3ms", "Intra": {"1": "1ms", "2": "2ms", "4": "4ms", "5": "5ms"}},
                "5": {"Inter": "50ms"}},
    "Bandwidth": {"3": {"Inter": 3000, "Intra": {"5": 5000}}, "5": {"Inter": 50000}},
    "LinkType": {"3": "direct", "5": "opennet"},
    "Geo": {"3": {"Latitude": 47.5, "Longitude": 8.5, "Address": "Zürich"}},
    "Hops": {"3": {"Intra": {"5": 2}}},
    "Note": "transit",
}
# How many paths there are once the network has settled.
PAIRS = {(LEAF, FAR): 3, (FAR, LEAF): 3, (LEAF, SIBLING): 1, (LEAF, MID): 1, (MID, LEAF): 1,
         (LEAF, CORE1): 2, (CORE1, LEAF): 2, (CORE1, CORE3): 1, (CORE3, SIBLING): 2}


@pytest.fixture(scope="module")
def lab():
    """Only the host of LEAF is Graft's."""
    with MixedLab(TOPOLOGY, reference=lambda node: node != f"{LEAF}/h1", start=False,
                  toml={"control": {"path": {"query_interval": "1s"}}}) as lab:
        (lab.config(MID).parent / "staticInfoConfig.json").write_text(json.dumps(STATIC_INFO))
        lab.edit(LEAF, lambda config: config["hosts"]["h1"].update(daemon=lab.daemon(LEAF)))
        lab.start()
        for ends, count in PAIRS.items():
            wait_until(lambda: [path["status"] for path in lab.stock_paths(*ends)]
                       == ["alive"] * count, f"the paths of {ends}", timeout=60)
        yield lab


def comparable(paths):
    """Beacons are renewed between two commands, and each side writes times in its own zone."""
    return [{**path, "expiry": pytest.approx(datetime.fromisoformat(path["expiry"]).timestamp(),
                                             abs=60, rel=0)} for path in paths]


def as_stock(paths):
    """Without the members that only Graft prints."""
    own = ("bandwidth", "link_type", "internal_hops", "geo", "notes")
    return [{**{key: value for key, value in path.items() if key not in own},
             "expiry": datetime.fromisoformat(path["expiry"]).timestamp()} for path in paths]


def assert_same_paths(lab, ours, *arguments):
    """A reference control service whose own lookup times out answers that there are none."""
    assert as_stock(wait_until(ours, "paths from Graft")) == \
        comparable(wait_until(lambda: lab.stock_paths(*arguments), "paths from the stock tool"))


@pytest.mark.parametrize("ends", PAIRS)
def test_paths_prints_what_showpaths_prints(lab, ends):
    assert_same_paths(lab, lambda: lab.paths(*ends), *ends)


@pytest.mark.parametrize("flags", [
    ("--no-probe",), ("--maxpaths", 2), ("--sequence", f"0* {CORE1}|{FAR}#2 0*"),
    ("--sequence", f"1+ {CORE2}#3,2 2*"),
])
def test_options_choose_the_same_paths(lab, flags):
    assert_same_paths(lab, lambda: lab.paths(LEAF, FAR, *flags), LEAF, FAR, *flags)


def shape(value):
    if isinstance(value, dict):
        return {key: shape(member) for key, member in value.items()}
    if isinstance(value, list):
        return [shape(member) for member in value]
    return float if isinstance(value, int) else type(value)


def both(lab, *words):
    ours = lab.json(LEAF, *words)
    stock = json.loads(lab.scion(LEAF, *words, "--format", "json").stdout)
    assert ours.pop("errors", []) == []
    assert shape(ours) == shape(stock) and ours["path"] == stock["path"]
    return ours, stock


def test_ping_and_traceroute_print_what_the_stock_tools_print_on_every_path(lab):
    for path in lab.paths(LEAF, FAR):
        flags = ("--sequence", path["sequence"], lab.host(FAR))
        ours, stock = both(lab, "ping", "-c", 1, "-s", 100, *flags)
        for result in (ours, stock):
            del result["replies"][0]["round_trip_time"], result["statistics"]
        assert ours == stock
        ours, stock = both(lab, "traceroute", *flags)
        for hop in ours["hops"] + stock["hops"]:
            del hop["round_trip_times"]
        assert ours == stock


def test_the_host_answers_the_stock_ping(lab):
    for source in (FAR, SIBLING):
        lab.await_stock_ping(source, LEAF)


def test_stock_tools_get_the_same_paths_from_the_daemon_api(lab):
    def through_daemon():
        result = lab.scion(LEAF, "showpaths", destination, "--format", "json", daemon=True)
        return json.loads(result.stdout).get("paths")

    for destination in (FAR, SIBLING, CORE1, "2-0"):
        assert_same_paths(lab, through_daemon, LEAF, destination)


def test_the_daemon_api_carries_static_info(lab):
    def described(**how):
        text = lab.scion(LEAF, "showpaths", FAR, "--extended", "--no-color", **how).stdout
        # Services are printed in random order; the comparison of the JSON covers them.
        return [line for line in text.splitlines() if not re.search("Expires|Discovery", line)]

    assert described(daemon=True) == described()
    assert all(word in "".join(described()) for word in ("Zürich", "transit", "opennet", "58ms"))


def test_stock_tools_work_through_the_daemon_api(lab):
    assert lab.scion(LEAF, "address", daemon=True).stdout.strip() == lab.host(LEAF)
    for destination in (FAR, LEAF):
        lab.scion(LEAF, "ping", "-c", 1, lab.host(destination), daemon=True)
    lab.scion(LEAF, "traceroute", lab.host(FAR), daemon=True)
    assert lab.scion(LEAF, "showpaths", "2-ff00:0:999", daemon=True, check=False).returncode == 1


def test_ping_leaves_a_link_that_a_reference_router_reports_down(lab, cleanup):
    lab.link("down", f"{MID}#5")
    cleanup.callback(lab.link, "up", f"{MID}#5")
    wait_until(lambda: lab.paths(LEAF, FAR)[0]["status"] == "scmp", "BFD to notice")
    result = lab.json(LEAF, "ping", "-c", 1, lab.host(FAR))
    assert [error["error"] for error in result["errors"]] == [f"external interface down at {MID}#5"]
    assert (MID, 5) not in interfaces_of(result["path"])


def test_a_control_service_serves_the_daemon_api(make_mixed_lab):
    lab = make_mixed_lab("chain", start=False)
    address = endpoint(lab.node(f"{LEAF}/c1")["ip"], DAEMON_PORT)
    lab.edit(LEAF, lambda config: config["control"]["c1"].update(daemon=address))
    lab.start()
    wait_until(lambda: lab.exec(LEAF, program("scion"), "ping", "-c", 1, "--sciond", address,
                                lab.host(CORE1)), "the stock ping")


def test_reference_ases_carry_the_peering_paths_of_core_ases(make_mixed_lab):
    lab = make_mixed_lab({
        "ases": {CORE1: {"core": True}, CORE3: {"core": True}, MID: {}},
        "links": [{"from": f"{CORE1}#1", "to": f"{CORE3}#1", "link": "core"},
                  {"from": f"{CORE1}#2", "to": f"{MID}#1", "link": "child"},
                  {"from": f"{CORE3}#2", "to": f"{CORE1}#3", "link": "peer"},
                  {"from": f"{CORE3}#3", "to": f"{MID}#2", "link": "peer"}],
    }, reference=lambda node: True)
    for other, interface in ((CORE1, 2), (MID, 2), (MID, 3)):
        for source, destination in ((CORE3, other), (other, CORE3)):
            flags = ("--sequence", f"0* {CORE3}#{interface} 0*", lab.host(destination))
            lab.graft(source, "ping", "-c", 1, "-i", 0.2, "-w", 30, *flags)
            lab.graft(source, "traceroute", "-W", 10, *flags)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_both_combinators_make_the_same_paths_in_the_default_topology(make_mixed_lab, default_topo):
    lab = make_mixed_lab(default_topo, compact=True)
    await_all_pairs(lab)

    def agree(*ends):
        ours, stock = ([(path["sequence"], path["mtu"]) for path in paths] for paths in (
            lab.paths(*ends, "--no-probe", program=PLAIN_GRAFT),
            lab.stock_paths(*ends, "--no-probe")))
        assert ours == stock
        return len(ours)

    # While beacons still arrive, the two may be given different segments.
    counts = for_all_pairs(lab, lambda *ends: wait_until(lambda: agree(*ends), timeout=60))
    print(sum(counts.values()), "paths")

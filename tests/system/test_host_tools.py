"""graft paths, ping and traceroute, and the host that answers them."""

import itertools
import json
import re
import shutil
import signal
import subprocess
import time
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from harness import Lab
from harness.commands import GRAFT, wait_until
from harness.lab import read_yaml
from harness.mesh import interfaces_of

CORE1, MID1, LEAF1 = "1-ff00:0:110", "1-ff00:0:111", "1-ff00:0:112"
CORE2, MID2, LEAF2 = "2-ff00:0:210", "2-ff00:0:211", "2-ff00:0:212"
INFO = {"latency": "7ms", "bandwidth": "100Mbit/s", "medium": "direct", "place": "Zürich\x1b[2J"}
TOPOLOGY = {
    "ases": {
        CORE1: {"core": True},
        MID1: {"config": {"beaconing": {"note": "transit"}}},
        LEAF1: {"controls": 2},
        CORE2: {"core": True},
        MID2: {"ip": 6, "config": {"beaconing": {"policy": {"hop_lifetime": "1h"}}}},
        LEAF2: {},
    },
    "links": [
        {"from": f"{CORE1}#1", "to": f"{CORE2}#1", "link": "core"},
        {"from": f"{CORE1}#2", "to": f"{MID1}#1", "link": "child"},
        {"from": f"{MID1}#2", "to": f"{LEAF1}#1", "link": "child", "config": {"info": INFO}},
        {"from": f"{MID1}#3", "to": f"{LEAF1}#2", "link": "child", "mtu": 1300},
        {"from": f"{CORE2}#2", "to": f"{MID2}#1", "link": "child"},
        {"from": f"{MID2}#2", "to": f"{LEAF2}#1", "link": "child"},
        {"from": f"{MID1}#4", "to": f"{MID2}#4", "link": "peer"},
        {"from": f"{CORE1}#5", "to": f"{CORE2}#5", "link": "peer"},
        {"from": f"{MID1}#6", "to": f"{CORE2}#6", "link": "peer"},
    ],
}
# From leaf to leaf: each of two first links, then the core link or one of three peering links.
PATH_COUNT = 8


def file_with_one_control(lab, name):
    """The tools choose among the control services at random, and each has its own cache."""
    content, file = read_yaml(lab.config(LEAF1)), lab.config(LEAF1).with_name(f"only-{name}.yaml")
    file.write_text(json.dumps({**content, "control": {name: content["control"][name]}}))
    return file


def await_all_paths(lab):
    questions = [(LEAF1, LEAF2, "--config", file_with_one_control(lab, name))
                 for name in ("c1", "c2")]
    for words in (*questions, (LEAF2, LEAF1)):
        wait_until(lambda: [path["status"] for path in lab.paths(*words)] == ["alive"] * PATH_COUNT,
                   f"every path of {words}")


@pytest.fixture(scope="module")
def lab():
    with Lab(TOPOLOGY) as lab:
        await_all_paths(lab)
        yield lab


def ases_of(path):
    return [ia for ia, _ in itertools.groupby(ia for ia, _ in interfaces_of(path))]


def test_paths_lists_the_shortest_first_with_mtu_and_earliest_expiry(lab):
    paths = lab.paths(LEAF1, LEAF2)
    assert ases_of(paths[0]) == [LEAF1, MID1, MID2, LEAF2]
    assert [len(path["hops"]) for path in paths] == [6, 6, 8, 8, 10, 10, 10, 10]
    for path in paths:
        assert (path["mtu"] == 1300) == ((LEAF1, 2) in interfaces_of(path))
        assert 3000 < datetime.fromisoformat(path["expiry"]).timestamp() - time.time() <= 3600


def test_paths_prints_a_table_and_says_what_it_left_out(lab):
    text = lab.graft(LEAF1, "paths", LEAF2, "--maxpaths", 2, "-W", 10).stdout
    assert f"{LEAF1} 1>2 {MID1} 4>4 {MID2} 2>1 {LEAF2}" in text
    assert text.count("alive") == 2 and f"2 of {PATH_COUNT} paths" in text
    assert "alive" not in lab.graft(LEAF1, "paths", LEAF2, "--no-probe").stdout


def test_paths_shows_static_info_and_escapes_its_text(lab):
    sequence = ("--sequence", f"{LEAF1}#1 0")
    [path] = lab.paths(LEAF1, MID1, *sequence)
    assert (path["latency"], path["bandwidth"]) == ([7_000_000], [100_000])
    assert (path["link_type"], path["notes"]) == (["direct"], ["", "transit"])
    assert [place["address"] for place in path["geo"]] == [INFO["place"]] * 2
    text = lab.graft(LEAF1, "paths", MID1, "--extended", *sequence).stdout
    assert all(word in text for word in ("7 ms", "100 Mbit/s", "direct", "Zürich", "transit"))
    assert "\x1b" not in text


def test_a_wildcard_stands_for_the_core_ases_of_its_isd(lab):
    for wildcard, core in (("1-0", CORE1), ("2-0", CORE2)):
        assert {ases_of(path)[-1] for path in lab.paths(LEAF1, wildcard)} == {core}


@pytest.mark.parametrize("flags, count", [
    (("--sequence", f"0* {CORE1} 0*"), 4),
    (("--sequence", f"0 0 {MID2}|{CORE2} 0+"), 4),
    (("--acl", f"- {LEAF1}#2, +"), 4),
    (("--acl", f"- {CORE1}, +", "--sequence", f"{LEAF1}#1 0*"), 2),
])
def test_sequences_and_acls_choose_paths(lab, flags, count):
    allowed = [path["hops"] for path in lab.paths(LEAF1, LEAF2, "--no-probe", *flags)]
    assert len(allowed) == count
    pinged = lab.json(LEAF1, "ping", "-c", 1, "-W", 10, *flags, lab.host(LEAF2))
    assert pinged["path"]["hops"] in allowed


@pytest.mark.parametrize("link, one_side, other_side", [
    ((MID1, 4), (MID1, LEAF1), (MID2, LEAF2)),
    ((CORE1, 5), (CORE1, LEAF1), (CORE2, LEAF2)),
    ((MID1, 6), (MID1, LEAF1), (CORE2, MID2)),
], ids=["below the core", "core with core", "core with non-core"])
def test_ping_and_traceroute_cross_a_peering_link_from_any_depth(lab, link, one_side, other_side):
    for ends in itertools.product(one_side, other_side):
        for source, destination in (ends, ends[::-1]):
            flags = ("--sequence", "0* {}#{} 0*".format(*link), "-W", 10, lab.host(destination))
            trace = wait_until(lambda: lab.json(source, "traceroute", *flags))
            assert link in interfaces_of(trace["path"])
            assert [(hop["isd_as"], hop["interface_id"], len(hop["round_trip_times"]))
                    for hop in trace["hops"]] == [(*at, 3) for at in interfaces_of(trace["path"])]
            lab.graft(source, "ping", "-c", 1, *flags)


def test_traceroute_names_each_interface_of_three_segments(lab):
    text = lab.graft(LEAF1, "traceroute", "--sequence", f"{LEAF1}#1 0 {CORE1}#1 0*", "-W", 10,
                     lab.host(LEAF2)).stdout
    assert re.findall(r"^ ?\d+  (\S+)  \S+(?:  [\d.]+ ms){3}$", text, re.MULTILINE) == [
        f"{LEAF1}#1", f"{MID1}#2", f"{MID1}#1", f"{CORE1}#2", f"{CORE1}#1", f"{CORE2}#1",
        f"{CORE2}#2", f"{MID2}#1", f"{MID2}#2", f"{LEAF2}#1"]


def test_ping_counts_and_sizes_as_asked(lab):
    result = lab.json(LEAF1, "ping", "-c", 3, "-i", 0.01, "-s", 500, "-W", 10, lab.host(LEAF2))
    assert [reply["scmp_seq"] for reply in result["replies"]] == [0, 1, 2]
    assert {reply["source"] for reply in result["replies"]} == {lab.host(LEAF2)}
    # The common and address headers, a path of two segments and four hop fields, the echo header.
    assert result["scion_packet_size"] == 36 + 4 + 2 * 8 + 4 * 12 + 8 + 500
    totals = result["statistics"]
    assert (totals["sent"], totals["received"], totals["packet_loss"]) == (3, 3, 0)
    assert 0 < totals["min_rtt"] <= totals["avg_rtt"] <= totals["max_rtt"]


def test_a_quiet_ping_within_the_as_prints_only_its_summary(lab):
    text = lab.graft(MID2, "ping", "-q", "-c", 2, "-i", 0.01, "-W", 10, lab.host(MID2)).stdout
    assert "2 packets transmitted, 2 received, 0% packet loss" in text and "bytes from" not in text


def test_an_interrupted_ping_prints_its_summary(lab):
    ping = lab.spawn(LEAF1, GRAFT, "ping", lab.host(MID1), stdout=subprocess.PIPE)
    assert any("bytes from" in line for line in ping.stdout)
    ping.send_signal(signal.SIGINT)
    assert "rtt min/avg/max/mdev" in ping.stdout.read() and ping.wait() == 0


def test_ping_exits_with_1_when_nothing_answers(lab):
    # The time that a lookup takes counts towards a deadline, and within the AS there is none.
    for ia, limit in ((MID1, ("-c", 2)), (LEAF1, ("-w", 3))):
        silent = lab.host(ia).rpartition(".")[0] + ".199"
        result = lab.graft(LEAF1, "ping", *limit, "-i", 0.1, "-W", 0.1, silent, check=False)
        assert result.returncode == 1 and "100% packet loss" in result.stdout


@pytest.mark.parametrize("words, status, cause", [
    (("paths", "9-1"), 1, "no TRC of ISD 9"),
    (("paths", "2-ff00:0:999"), 1, "knows no down segment from 2-0 to 2-ff00:0:999"),
    (("paths", LEAF2, "--acl", "- 2, +"), 1, "rules out every path"),
    (("paths", LEAF2, "--path", "xyz"), 1, "no path's fingerprint"),
    (("paths", LEAF2, "--sequence", "(0"), 2, 'sequence: expected ")"'),
    (("ping", LEAF2), 2, LEAF2),
    (("ping", "2-0,10.0.0.1"), 2, "wildcard"),
    (("traceroute", "9-1,10.0.0.1"), 1, "no TRC of ISD 9"),
])
def test_a_failure_names_its_cause(lab, words, status, cause):
    result = lab.graft(LEAF1, *words, check=False)
    assert result.returncode == status and cause in result.stderr


def copy_of_public_files(lab, folder):
    source = lab.config(LEAF1)
    shutil.copytree(source.parent / "certs", folder / "certs")
    return shutil.copy(source, folder)


def test_the_tools_need_no_privileges_and_no_keys(lab, cleanup):
    folder = Path(cleanup.enter_context(TemporaryDirectory()))
    folder.chmod(0o755)
    config = copy_of_public_files(lab, folder)
    lab.exec(LEAF1, "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups",
             shutil.copy(GRAFT, folder), "ping", "--config", config, "-c", 1, "-W", 10,
             lab.host(LEAF2))


def test_segments_that_the_local_trcs_do_not_vouch_for_are_refused(lab, make_lab, tmp_path):
    config = copy_of_public_files(lab, tmp_path)
    stranger = make_lab({"ases": {CORE2: {"core": True}}}, start=False)
    shutil.copy(stranger.config(CORE2).parent / "certs" / "ISD2-B1-S1.trc", tmp_path / "certs")
    lab.graft(LEAF1, "paths", "--config", config, CORE1)
    result = lab.graft(LEAF1, "paths", "--config", config, LEAF2, check=False)
    assert result.returncode == 1 and "refused a segment" in result.stderr


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def test_a_reload_starts_the_daemon_api_which_withholds_what_is_reported_down(lab, tmp_path):
    def call(method, message):
        (tmp_path / "in").write_bytes(b"\0" + len(message).to_bytes(4, "big") + message)
        (tmp_path / "out").write_bytes(b"")
        lab.exec(LEAF1, "curl", "--noproxy", "*", "--http2-prior-knowledge", "-o", tmp_path / "out",
                 "-H", "content-type: application/grpc", "--data-binary", f"@{tmp_path}/in",
                 f"http://127.0.0.1:30255/proto.daemon.v1.DaemonService/{method}")
        return (tmp_path / "out").read_bytes()

    lab.edit(LEAF1, lambda config: config["hosts"]["h1"].update(daemon="127.0.0.1:30255"))
    lab.graft(LEAF1, "reload")
    query = b"\x10" + varint(0x2_ff00_0000_0212)
    first, second = (b"\x08" + varint(0x1_ff00_0000_0112) + bytes([0x10, id]) for id in (1, 2))
    wait_until(lambda: call("Paths", query).count(first) == PATH_COUNT / 2)
    call("NotifyInterfaceDown", first)
    paths = call("Paths", query)
    assert (paths.count(first), paths.count(second)) == (0, PATH_COUNT / 2)


def test_the_tools_use_whichever_control_service_answers(lab):
    first, second = (node for node in lab.nodes("control") if node.startswith(LEAF1))
    for stopped in (first, second):
        lab.stop(stopped)
        wait_until(lambda: lab.paths(LEAF1, LEAF2))
        # Each run begins with a service chosen at random.
        assert all(lab.paths(LEAF1, LEAF2, "--no-probe") for _ in range(6))
        lab.start(stopped)
    lab.stop(first, second)
    result = lab.graft(LEAF1, "paths", LEAF2, check=False)
    lab.start(first, second)
    assert result.returncode == 1 and "no segments from the control service at" in result.stderr
    await_all_paths(lab)


def ping_across_a_cut(lab, cleanup, interval):
    """Returns the numbers of the requests that were answered."""
    await_all_paths(lab)
    ping = lab.spawn(LEAF1, GRAFT, "ping", "-i", interval, "-W", 30, "-w", 60, lab.host(LEAF2),
                     stdout=subprocess.PIPE)
    lines = []

    def read_until(text):
        for line in ping.stdout:
            lines.append(line)
            if text in line:
                return line
        raise AssertionError(f"no {text!r} in {lines}")

    assert f"{MID1} 4>4 {MID2}" in read_until("Over path")
    read_until("bytes from")
    lab.link("down", f"{MID1}#4")
    cleanup.callback(lab.link, "up", f"{MID1}#4")
    read_until(f"external interface down at {MID1}#4")
    assert f"4>4 {MID2}" not in read_until("Now over path")
    read_until("bytes from")
    ping.send_signal(signal.SIGINT)
    assert ping.wait() == 0
    return [int(number) for number in re.findall(r"scmp_seq=(\d+) time", "".join(lines))]


def test_ping_carries_on_over_another_path_after_a_cut(lab, cleanup):
    assert len(ping_across_a_cut(lab, cleanup, 0.05)) >= 2


@pytest.mark.slow
def test_on_an_idle_machine_ping_loses_less_than_a_second_to_a_cut(lab, cleanup):
    interval = 0.05
    answered = ping_across_a_cut(lab, cleanup, interval)
    assert (max(answered) + 1 - len(answered)) * interval < 1

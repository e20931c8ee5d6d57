"""Faults staged in a lab: `graft doctor` is silent about each before, and names it after."""

import base64
import os
import signal
import socket
import time
from contextlib import contextmanager
from datetime import datetime

import pytest

from harness import Lab, graft, wait_until
from harness.ceremony import crypto, signer, update_trc

CORE, LEAF = "1-ff00:0:110", "1-ff00:0:112"
BRISK = {f"{task}_interval": "500ms" for task in ("origination", "propagation", "registration")}
LONE = {"ases": {CORE: {"core": True}}, "links": []}
PAIR = {"ases": {CORE: {"core": True}, LEAF: {}},
        "links": [{"from": f"{CORE}#1", "to": f"{LEAF}#2", "link": "child"}],
        "config": {"beaconing": BRISK, "bfd": {"transmit": "200ms", "multiplier": 25}}}


def problems(lab, ia):
    return lab.json(ia, "doctor", check=False)["problems"]


def await_health(lab):
    """No problem at all, which also shows that every process has answered."""
    def healthy(ia):
        assert problems(lab, ia) == []
        return True

    for ia in lab.ases:
        wait_until(lambda: healthy(ia), f"a clean bill of health at {ia}")


def await_diagnosis(lab, ia, source, cause, words):
    def named():
        rows = problems(lab, ia)
        assert [row for row in rows if (row["source"], row["cause"]) == (source, cause) and
                words in row["problem"] and row["remedy"]], rows
        return True

    wait_until(named, f"{cause} at {ia}")


@pytest.fixture(scope="module")
def shared_pair():
    with Lab(PAIR) as lab:
        lab.crashes_expected = True
        yield lab


@pytest.fixture
def pair(shared_pair):
    """Healthy before the test, and again once the test has taken its fault back."""
    await_health(shared_pair)
    yield shared_pair
    await_health(shared_pair)


@pytest.fixture
def lone(make_lab):
    lab = make_lab(LONE, compact=True)
    wait_until(lambda: signer(lab, CORE)["expires"], "a signer")
    await_health(lab)
    return lab


@contextmanager
def stopped(lab, node):
    lab.stop(node)
    try:
        yield
    finally:
        lab.start(node)


@contextmanager
def restored(lab, ia, path):
    """Puts the file back at the end, and reloads."""
    original = path.read_bytes()
    try:
        yield path
    finally:
        path.write_bytes(original)
        lab.graft(ia, "reload")


@contextmanager
def occupied(lab, node, port):
    """Listens on a TCP port of the node."""
    with lab.namespace(node).socket(kind=socket.SOCK_STREAM) as squatter:
        squatter.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        squatter.bind((lab.node(node)["ip"], port))
        squatter.listen()
        yield "{}:{}".format(*squatter.getsockname())


def test_a_child_as_without_its_control_service_leaves_beacons_unanswered(pair):
    with stopped(pair, f"{LEAF}/c1"):
        await_diagnosis(pair, CORE, "c1", "beacons_unanswered", f"{LEAF} answers on interface 1")


def test_a_core_without_its_control_service_takes_no_segments_and_sends_no_beacons(pair):
    with stopped(pair, f"{CORE}/c1"):
        await_diagnosis(pair, LEAF, "c1", "registration_failed", CORE)
        # Only a leaf that has lost the beacons it stored is without a path.
        with stopped(pair, f"{LEAF}/c1"):
            for database in (pair.config(LEAF).parent / "state" / "c1").glob("segments.db*"):
                database.unlink()
        await_diagnosis(pair, LEAF, "c1", "no_beacons", f"no path out of {LEAF}")


def test_a_child_that_cannot_come_back_is_named_with_its_reason(pair):
    def pid():
        return {row["name"]: row["pid"] for row in pair.json(LEAF, "status")["processes"]}["h1"]

    # The parent is held, so that the port is taken before it can restart the child.
    child, parent = pid(), pair.pid(LEAF)
    os.kill(parent, signal.SIGSTOP)
    try:
        os.kill(child, signal.SIGKILL)
        wait_until(lambda: ":30255" not in pair.exec(LEAF, "ss", "-Hltn").stdout, "a free port")
        with occupied(pair, LEAF, 30255) as address:
            os.kill(parent, signal.SIGCONT)
            await_diagnosis(pair, LEAF, "h1", "child_failed", address)
    finally:
        os.kill(parent, signal.SIGCONT)


def test_a_daemon_address_that_is_taken_is_named(pair):
    with restored(pair, LEAF, pair.config(LEAF)), occupied(pair, LEAF, 30256) as address:
        pair.edit(LEAF, lambda file: file["hosts"]["h1"].update(daemon=address))
        pair.graft(LEAF, "reload", check=False)
        await_diagnosis(pair, LEAF, "h1", "daemon_address", address)


def test_a_forwarding_key_that_only_one_process_has_read_is_named(pair):
    with restored(pair, LEAF, pair.config(LEAF).parent / "keys" / "master0.key") as key:
        with stopped(pair, f"{LEAF}/c1"):
            key.write_bytes(base64.b64encode(os.urandom(16)))
        await_diagnosis(pair, LEAF, "r1", "key_mismatch", "which c1 uses")
        await_diagnosis(pair, LEAF, "c1", "key_mismatch", "which r1 uses")


def test_a_fetched_trc_that_cannot_be_written_is_named_until_it_can(pair, tmp_path):
    folder = pair.config(LEAF).parent / "state" / "c1" / "trcs"
    folder.write_text("a file where the folder belongs")
    try:
        update_trc(pair, CORE, tmp_path, grace="1h")
        await_diagnosis(pair, LEAF, "c1", "trust_not_saved", str(folder))
    finally:
        folder.unlink()
    wait_until((folder / "ISD1-B1-S2.trc").exists, "another attempt")


def test_a_driver_that_refuses_the_mode_asked_for_is_named(pair):
    def add_link(file):
        file["routers"]["r1"]["xdp"] = "native"
        file["routers"]["r1"]["interfaces"]["3"] = {
            "to": CORE, "link": "parent", "local": "192.0.2.1:50000", "remote": "192.0.2.2:50000"}

    pair.namespace(f"{LEAF}/r1").ip(
        "link add uplink up type bridge", "address add 192.0.2.1/24 dev uplink",
        "link add port up master uplink type veth peer name far", "link set far up",
        "neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev uplink")
    with restored(pair, LEAF, pair.config(LEAF)):
        pair.edit(LEAF, add_link)
        pair.graft(LEAF, "reload")
        await_diagnosis(pair, LEAF, "r1", "xdp_refused", "link 3: the driver has no native XDP")


def test_an_instance_that_was_killed_and_an_as_that_was_stopped_are_not_running(lone):
    os.kill(lone.pid(CORE), signal.SIGKILL)
    await_diagnosis(lone, CORE, "graft", "not_running", "h1")
    lone.start()
    await_health(lone)
    lone.stop()
    await_diagnosis(lone, CORE, "graft", "not_running", str(lone.config(CORE).parent / "run"))


def test_a_file_that_denies_what_the_trc_says_of_the_core_is_named(lone):
    lone.edit(CORE, lambda file: file.update(core=False))
    lone.graft(CORE, "reload")
    await_diagnosis(lone, CORE, "c1", "core_mismatch", f"{CORE} is a core AS")


def test_a_ca_without_its_key_is_unusable_and_a_short_lived_successor_is_expiring(lone):
    key = crypto(lone, CORE, "ca/cp-ca.key")
    key.unlink()
    await_diagnosis(lone, CORE, "c1", "unusable_ca", "lacks the key")
    assert "expiring_ca" not in [row["cause"] for row in problems(lone, CORE)]
    graft("pki", "create", "ca", CORE, key.with_name("next.crt"), key.with_name("next.key"),
          "--validity", "1d", "--issuer", crypto(lone, CORE, "ca/*.root.crt"),
          "--issuer-key", crypto(lone, CORE, "ca/cp-root.key"))
    await_diagnosis(lone, CORE, "c1", "expiring_ca", "is usable until")


@pytest.mark.parametrize("seconds_left, cause, words", [(600, "expiring_trc", "expires at"),
                                                        (-60, "expired_trc", "expired at")])
def test_a_trc_near_or_past_its_end_is_named(lone, tmp_path, seconds_left, cause, words):
    base = lone.config(CORE).parent / "certs" / "ISD1-B1-S1.trc"
    # A lab's TRC began an hour ago, so ten minutes are less than a quarter of the lifetime.
    began = lone.json(CORE, "show", "trust")["trcs"][0]["not_before"]
    age = int(time.time() - datetime.fromisoformat(began).timestamp())
    payload, vote = tmp_path / "payload", tmp_path / "vote"
    graft("pki", "payload", payload, "--predecessor", base, "--grace", 0, "--not-before", began,
          "--validity", f"{age + seconds_left}s")
    graft("pki", "sign", payload, crypto(lone, CORE, "voting/*.regular.crt"),
          crypto(lone, CORE, "voting/regular*"), vote)
    graft("pki", "combine", base.with_name("ISD1-B1-S2.trc"), vote, "--predecessor", base)
    await_diagnosis(lone, CORE, "c1", cause, f"ISD1-B1-S2 {words}")

"""`graft run`: its children, their confinement, its sockets, and reloads."""

import base64
import json
import os
import re
import select
import signal
import socket
import struct
import subprocess
from pathlib import Path

import pytest

from harness import GRAFT, ROOT, Lab, run, wait_until
from harness.processes import descriptors

CORE, TRANSIT, LEAF = "1-ff00:0:110", "1-ff00:0:111", "1-ff00:0:112"
NODE = f"{TRANSIT}/c1"
NOBODY = 65534
PROMTOOL = ROOT / "build" / "tools" / "promtool"


@pytest.fixture(scope="module")
def lab():
    with Lab("chain", compact=True) as made:
        made.crashes_expected = True
        made.await_ping(LEAF, CORE)
        yield made


@pytest.fixture
def edit(lab):
    """Edits the transit AS's file, and puts it back afterwards."""
    original = lab.config(TRANSIT).read_text()
    yield lambda change: lab.edit(TRANSIT, change)
    lab.config(TRANSIT).write_text(original)
    lab.graft(NODE, "reload")


def processes(lab):
    return {row["name"]: row for row in lab.json(NODE, "status")["processes"]}


def pids(lab):
    return {name: row["pid"] for name, row in processes(lab).items()}


def add_exporter(lab, port):
    ip = lab.node(NODE)["ip"]
    return lambda file: file.update(metrics={"m1": {"address": f"{ip}:{port}"}})


def scrape(lab, port):
    with lab.namespace(NODE).socket(kind=socket.SOCK_STREAM) as sock:
        sock.settimeout(20)
        assert sock.connect_ex((lab.node(NODE)["ip"], port)) == 0
        sock.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        return sock.makefile().read()


def ask(path, request):
    with socket.socket(socket.AF_UNIX) as sock:
        sock.settimeout(20)
        sock.connect(str(path))
        text = json.dumps([request, {}]).encode()
        sock.sendall(struct.pack("I", len(text)) + text)
        reply = sock.makefile("rb")
        return json.loads(reply.read(struct.unpack("I", reply.read(4))[0]))


def test_the_bare_command_shows_status(lab):
    shown = lab.graft(NODE).stdout
    assert shown.startswith(TRANSIT) and "running" in shown


def test_children_have_no_privileges(lab):
    assert {row["role"] for row in processes(lab).values()} == {"router", "control", "host"}
    for pid in pids(lab).values():
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
        status = {key: value.split() for key, _, value in (line.partition(":") for line in lines)}
        assert "0" not in status["Uid"] + status["Gid"] + status["Groups"]
        assert {int(status[f"Cap{kind}"][0], 16) for kind in ("Prm", "Eff", "Bnd", "Amb")} == {0}
        assert (status["Seccomp"], status["NoNewPrivs"]) == (["2"], ["1"])


def test_only_routers_share_memory_with_the_datapath(lab):
    for row in processes(lab).values():
        maps = Path(f"/proc/{row['pid']}/maps").read_text()
        assert not [name for name in descriptors(row["pid"]) if "bpf" in name]
        assert row["role"] == "router" or not ("bpf-map" in maps or ".ledger" in maps)


def test_nothing_listens_that_the_file_did_not_ask_for(lab):
    listening = lab.exec(NODE, "ss", "-Hltn").stdout.splitlines()
    assert [line.split()[3] for line in listening] == ["{ip}:{port}".format(**lab.node(NODE))]


def test_others_may_look_but_not_reload(lab):
    def as_nobody(*words):
        # Through a descriptor, since the checkout may be closed to other users.
        with open(GRAFT, "rb") as program:
            return lab.exec(NODE, "setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}",
                            "--clear-groups", f"/proc/self/fd/{program.fileno()}", *words,
                            pass_fds=[program.fileno()], check=False)

    assert "running" in as_nobody("status").stdout
    refused = as_nobody("reload")
    assert refused.returncode == 1 and "Permission denied" in refused.stderr
    for monitor in (lab.config(TRANSIT).parent / "run").glob("*.monitor"):
        assert ask(monitor, "status")[0] == "tables"
        assert ask(monitor, "reload")[0] == "refusal"


def test_a_user_who_takes_every_connection_locks_out_nobody_else(lab, cleanup):
    monitor = lab.config(TRANSIT).parent / "run" / "r1.monitor"
    socks = [cleanup.enter_context(socket.socket(socket.AF_UNIX)) for _ in range(65)]
    os.seteuid(NOBODY)
    try:
        for sock in socks:
            sock.connect(str(monitor))
    finally:
        os.seteuid(0)
    assert ask(monitor, "status")[0] == "tables"
    assert select.select(socks, [], [], 0)[0] == socks[64:], "only the one too many is closed"


def test_no_output_holds_a_secret(lab):
    folder = lab.config(TRANSIT).parent
    master = (folder / "keys" / "master0.key").read_text().strip()
    secrets = [master, base64.b64decode(master).hex(),
               (folder / "crypto" / "as" / "cp-as.key").read_text().splitlines()[2]]
    commands = [("status",), ("doctor", "--json"), ("check", "--print")] + [
        ("show", topic) for topic in ("links", "counters", "beacons", "trust", "metrics")]
    output = "".join(lab.graft(NODE, *words, check=False).stdout for words in commands)
    assert not [secret for secret in secrets if secret in output + lab.log_tails()]


@pytest.mark.parametrize("name", ["r1", "c1"])
def test_a_killed_child_comes_back_alone(lab, name):
    before = pids(lab)
    os.kill(before[name], signal.SIGKILL)
    wait_until(lambda: pids(lab)[name] not in (0, before[name]), "the restart")
    assert {**pids(lab), name: before[name]} == before
    lab.await_ping(TRANSIT, CORE)


def test_a_stopped_child_is_named_and_holds_up_no_other(lab):
    pid = pids(lab)["c1"]
    os.kill(pid, signal.SIGSTOP)
    try:
        status = lab.json(NODE, "status")
    finally:
        os.kill(pid, signal.SIGCONT)
    assert ("c1", "unresponsive") in [(row["source"], row["cause"]) for row in status["problems"]]
    assert status["links"]


def test_a_reload_starts_and_stops_only_what_changed(lab, edit):
    before = pids(lab)
    edit(add_exporter(lab, 30442))
    lab.graft(NODE, "reload")
    assert f'graft_child_up{{isd_as="{TRANSIT}",name="m1"}} 1' in scrape(lab, 30442)
    edit(add_exporter(lab, 30443))
    os.kill(lab.pid(NODE), signal.SIGHUP)
    wait_until(lambda: "200 OK" in scrape(lab, 30443), "the exporter to move")
    edit(lambda file: file.pop("metrics"))
    lab.graft(NODE, "reload")
    assert pids(lab) == before


@pytest.mark.parametrize("change, complaint", [
    ({"mut": 1400}, "did you mean"),
    ({"isd_as": "1-ff00:0:999"}, "isd_as: changing it takes a restart"),
    ({"forwarding_key": "nowhere.key"}, "nowhere.key"),
])
def test_a_bad_file_changes_nothing_and_its_caller_hears_why(lab, edit, change, complaint):
    before = pids(lab)
    original = lab.config(TRANSIT).read_text()
    edit(add_exporter(lab, 30442))
    edit(lambda file: file.update(change))
    result = lab.graft(NODE, "reload", check=False)
    assert result.returncode == 1 and complaint in result.stderr
    lab.config(TRANSIT).write_text(original)
    assert pids(lab) == before


def test_a_reload_whose_new_child_cannot_start_is_taken_back(lab, edit):
    before = pids(lab)
    with lab.namespace(NODE).socket(kind=socket.SOCK_STREAM) as squatter:
        squatter.bind((lab.node(NODE)["ip"], 30444))
        squatter.listen()
        edit(add_exporter(lab, 30444))
        result = lab.graft(NODE, "reload", check=False)
    assert result.returncode == 1 and "m1: cannot listen on TCP" in result.stderr
    assert pids(lab) == before


def test_an_entry_cannot_run_twice(lab):
    result = lab.graft(NODE, "run", "--only", "c1", check=False)
    assert result.returncode == 2 and "c1 is running already" in result.stderr


def test_prometheus_accepts_the_metrics_and_the_rules(lab, edit):
    edit(add_exporter(lab, 30442))
    lab.graft(NODE, "reload")
    page = scrape(lab, 30442).partition("\n\n")[2]
    run(PROMTOOL, "check", "metrics", input=page)
    rules = ROOT / "configs" / "prometheus" / "alerts.yml"
    run(PROMTOOL, "check", "rules", rules)
    named = set(re.findall(r"\b(?:graft|router|control)_[a-z_]+", rules.read_text()))
    assert named and named <= set(re.findall(r"^# TYPE (\S+)", page, re.MULTILINE))


def test_top_shows_the_rate_of_traffic(lab):
    ping = lab.spawn(LEAF, GRAFT, "ping", "-q", "-i", 0.01, "-w", 60, lab.host(CORE),
                     stdout=subprocess.DEVNULL)
    try:
        wait_until(lambda: sum(row["xdp_pps"] for row in lab.json(NODE, "top", "-n", 1, "-i", 0.2)))
    finally:
        ping.terminate()


def test_systemd_hears_of_start_watchdog_reload_and_stop(lab, tmp_path):
    host = f"{LEAF}/h1"
    lab.stop(host)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(20)

        def hear(state):
            assert any(systemd.recv(256).startswith(state) for _ in range(200))

        process = lab.spawn(host, GRAFT, "run", env={
            "NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "300000"})
        hear(b"READY=1")
        hear(b"WATCHDOG=1")
        process.send_signal(signal.SIGHUP)
        hear(b"RELOADING=1")
        hear(b"READY=1")
        process.terminate()
        hear(b"STOPPING=1")
        assert process.wait(20) == 0
    lab.start(host)

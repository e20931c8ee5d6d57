"""`graft lab` itself: what it builds, what it refuses, and that it leaves nothing behind."""

import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import xml.etree.ElementTree as xml
from pathlib import Path

import pytest

from harness import GRAFT, LABS, ROOT, Lab, Namespace, graft, run, unique_name, wait_until
from harness.lab import read_yaml
from harness.processes import is_running

CORE, TRANSIT, LEAF = "1-ff00:0:110", "1-ff00:0:111", "1-ff00:0:112"
CHAIN = LABS / "chain.yaml"


@pytest.fixture
def name():
    name = unique_name()
    yield name
    graft("lab", "down", "--name", name)


def remains(name):
    return [*Path("/run/netns").glob(f"graft.{name}.*"), *Path("/run/graft/labs").glob(name)]


def carries(sender, receiver, ip, patience=10):
    """Whether the first datagram arrives."""
    family = socket.AF_INET6 if ":" in ip else socket.AF_INET
    with sender.socket(family) as out, receiver.socket(family) as into:
        into.bind((ip, 0))
        into.settimeout(patience)
        try:
            out.sendto(b"hello", into.getsockname())
            return into.recv(16) == b"hello"
        except OSError:
            return False


def link_carries(link, patience=10):
    return carries(Namespace(link["from"]["namespace"]), Namespace(link["to"]["namespace"]),
                   link["to"]["ip"], patience)


@pytest.fixture(scope="module")
def idle():
    with Lab("three-isds", start=False) as lab:
        yield lab


def test_every_link_and_bridge_carries_ip(idle):
    assert all(link_carries(link) for link in idle.links)
    for node in idle.nodes("router", "control"):
        host = idle.namespace(node.partition("/")[0])
        assert carries(host, idle.namespace(node), idle.node(node)["ip"]), node


def test_exec_runs_on_the_host_or_a_node_with_this_graft_and_the_as_file(idle):
    script = 'command -v graft; echo "$GRAFT_CONFIG"; ip netns identify; exit 7'
    for node in ("1-ff00:0:12", "1-ff00:0:12/r3"):
        result = idle.command("exec", node, "--", "sh", "-c", script, check=False)
        assert result.stdout.split() == [str(GRAFT), str(idle.config("1-ff00:0:12")),
                                         idle.node(node)["namespace"]]
        assert result.returncode == 7
    assert idle.command("exec", "3-64512", "--", "/no/such", check=False).returncode == 127


@pytest.mark.parametrize("ends, index", [
    (["1-ff00:0:11#1"], 0), (["2-ff00:0:20", "1-ff00:0:10"], 1), (["1-ff00:0:16#65535"], 10)])
def test_a_link_is_cut_and_mended(idle, ends, index):
    idle.link("down", *ends)
    states = [link["state"] for link in idle.status()["links"]]
    cut, drawn = not link_carries(idle.links[index], 0.5), idle.command("graph").stdout
    idle.link("up", *ends)
    assert cut and states.count("down") == 1 and states[index] == "down"
    assert drawn.count("label=down") == 1
    wait_until(lambda: link_carries(idle.links[index], 0.5), "the link to return")


def test_a_switched_link_can_lose_one_direction(idle):
    link = idle.links[10]
    back = {"from": link["to"], "to": link["from"]}
    assert link_carries(link) and link_carries(back)
    idle.lose("1-ff00:0:14#2", 1)
    carried = link_carries(link, 0.5), link_carries(back)
    idle.lose("1-ff00:0:14#2", 0)
    assert carried == (False, True) and link_carries(link)


def test_the_only_lab_needs_no_name(name):
    script = f"""mkdir -p /run/graft/labs && mount -t tmpfs none /run/graft/labs
                 "$0" lab up --no-start --name {name} "$1" >/dev/null
                 "$0" lab status && "$0" lab down && "$0" lab down"""
    lines = run("unshare", "--mount", "sh", "-ec", script, GRAFT, CHAIN).stdout.splitlines()
    assert name in lines[0] and lines[-2:] == [f"Lab {name} is gone", "There is no such lab"]


@pytest.mark.parametrize("words, message", [
    (["exec", "1-ff00:0:99", "--", "true"], "has no AS 1-ff00:0:99"),
    (["stop", "1-ff00:0:10/r9"], "has no node 'r9'"),
    (["link", "down", "1-ff00:0:10#9"], "no such link"),
    (["up", CHAIN], "exists; end it with"),
    (["down", "--name", "../x"], "is not a lab's name"),
])
def test_a_wrong_command_is_refused_and_the_lab_stays(idle, words, message):
    result = idle.command(*words, check=False)
    assert result.returncode == 2 and message in result.stderr
    assert all(link["state"] == "up" for link in idle.status()["links"])


def test_both_pictures_show_every_as_and_link(idle):
    drawn = json.loads(run("dot", "-Tjson0", input=idle.command("graph").stdout).stdout)
    assert set(idle.ases) <= {each["name"] for each in drawn["objects"]}
    assert len(drawn["edges"]) == len(idle.links)
    svg = xml.fromstring(idle.command("graph", "--svg").stdout)
    assert set(idle.ases) <= {text.text for text in svg.iterfind("{*}text")}
    assert len(svg.findall("{*}g/{*}path")) == len(idle.links)


def test_keys_reach_the_as_files_and_the_nearest_wins(make_lab):
    lab = make_lab({
        "config": {"bfd": {"multiplier": 5, "transmit": "50ms"}},
        "router": {"xdp": "generic"},
        "certificate_lifetime": "2h",
        "ases": {CORE: {"core": True, "config": {"bfd": {"multiplier": 7}}},
                 LEAF: {"router": {"xdp": "off"}}},
        "links": [{"from": LEAF, "to": CORE, "link": "parent", "device_mtu": 1300,
                   "config": {"info": {"latency": "3ms"}}},
                  {"from": f"{CORE}#1", "to": LEAF, "link": "child"}],
    }, start=False)
    core, leaf = (read_yaml(lab.config(ia)) for ia in (CORE, LEAF))
    assert core["bfd"] == {"multiplier": "7", "transmit": "50ms"}
    assert core["ca"] == {"enabled": "true", "validity": "2h"} and "ca" not in leaf
    assert (core["routers"]["r1"]["xdp"], leaf["routers"]["r1"]["xdp"]) == ("generic", "off")
    second = core["routers"]["r1"]["interfaces"]["2"]
    assert (second["link"], second["info"]) == ("child", {"latency": "3ms"})
    assert "mtu 1300" in lab.namespace(f"{CORE}/r1").ip("link show if2")


def test_in_a_topo_file_only_labelled_ends_share_a_router(make_lab):
    lab = make_lab(f"""
defaults: {{mtu: 1400}}
ASes:
  "{CORE}": {{core: true, voting: true, authoritative: true, issuing: true}}
  "{LEAF}": {{cert_issuer: {CORE}, underlay: UDP/IPv6, test_dispatcher: false}}
links:
  - {{a: "{CORE}#1", b: "{LEAF}-A#1", linkAtoB: CHILD, bw: 500}}
  - {{a: "{CORE}#2", b: "{LEAF}-A#2", linkAtoB: CHILD, mtu: 1280}}
""", start=False)
    assert lab.nodes("router") == [f"{CORE}/r1", f"{CORE}/r2", f"{LEAF}/r1"]
    assert [(link["mtu"], ":" in link["to"]["ip"]) for link in lab.links] == \
        [(1400, False), (1280, False)]
    assert ":" in lab.node(LEAF)["ip"]


def test_all_mistakes_are_named_at_once_and_nothing_is_made(name, tmp_path):
    (tmp_path / "lab.yaml").write_text(f"""\
ases:
  {CORE}: {{core: true, controlls: 2}}
  {LEAF}: {{issuer: {TRANSIT}}}
  2-1:
links:
  - {{from: "{CORE}#1", to: {TRANSIT}, link: child}}
  - {{from: "{CORE}#1", to: {LEAF}, link: core}}
  - {{from: {LEAF}, to: 2-1, link: child}}
  - {{from: "{LEAF}#0", to: 2-1, link: peer}}
""")
    result = graft("lab", "up", "--name", name, "lab.yaml", cwd=tmp_path, check=False)
    assert result.returncode == 2 and not remains(name)
    for line, text in [(2, "controls"), (3, "not an issuing AS"), (4, "no core AS"),
                       (6, "not among the ASes"), (7, "already in use"), (7, "two core ASes"),
                       (8, "same ISD"), (9, "interface")]:
        assert any(f"lab.yaml:{line}: " in each and text in each
                   for each in result.stderr.splitlines()), (line, text, result.stderr)


def test_a_mistake_in_passed_keys_names_the_as_and_the_key(name, tmp_path):
    (tmp_path / "lab.yaml").write_text(CHAIN.read_text() + "config: {bfd: {multiplyer: 2}}")
    result = graft("lab", "up", "--name", name, tmp_path / "lab.yaml", check=False)
    assert f"in the AS file of {CORE}: bfd.multiplyer" in result.stderr and not remains(name)


def test_a_node_that_cannot_start_is_quoted_and_nothing_is_left(name, tmp_path):
    (tmp_path / "lab.yaml").write_text(CHAIN.read_text() + "config: {forwarding_key: /no/such}")
    result = graft("lab", "up", "--name", name, tmp_path / "lab.yaml", check=False)
    assert result.returncode == 2 and f"{CORE}/r1" in result.stderr and "/no/such" in result.stderr
    assert not remains(name)


def test_it_says_which_privilege_is_missing(name):
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        program, file = shutil.copy(GRAFT, folder), shutil.copy(CHAIN, folder)
        result = run(program, "lab", "up", "--name", name, file, user="nobody", check=False)
    assert result.returncode == 2 and "needs root" in result.stderr
    result = run("setpriv", "--bounding-set=-sys_admin", GRAFT, "lab", "up", "--name", name, CHAIN,
                 check=False)
    assert "needs CAP_SYS_ADMIN" in result.stderr and not remains(name)


@pytest.mark.parametrize("made", [1, 4, 10])
def test_down_clears_up_after_an_up_that_was_killed(name, made):
    with subprocess.Popen([GRAFT, "lab", "up", "--name", name, CHAIN]) as up:
        while len(remains(name)) <= made and up.poll() is None:
            pass
        up.kill()
    assert remains(name)
    graft("lab", "down", "--name", name)
    assert not remains(name)
    assert not [path for path in Path("/proc").glob("[0-9]*") if mentions(path, f"/{name}/")]


def mentions(process, text):
    try:
        return text in (process / "cmdline").read_text(errors="replace")
    except OSError:
        return False


def test_down_ends_all_in_its_lab_and_nothing_in_another(name, make_lab):
    other = make_lab("chain", compact=True)
    graft("lab", "up", "--name", name, CHAIN, "--compact")
    status = json.loads(graft("lab", "status", "--json", "--name", name).stdout)
    spaces = [Namespace(each) for entry in status["ases"] for each in entry["namespaces"]]
    with spaces[0].spawn("sleep", 100) as guest:
        pids = [pid for space in spaces for pid in space.pids()]
        os.kill(status["ases"][0]["nodes"][0]["pid"], signal.SIGKILL)
        unnamed = graft("lab", "down", check=False)
        graft("lab", "down", "--name", name)
    assert "several labs" in unnamed.stderr and len(spaces) == 6
    assert guest.returncode == -signal.SIGTERM
    assert not remains(name) and not any(map(is_running, pids))
    other.await_ping(LEAF, CORE)


def test_a_node_stops_and_starts_alone(make_lab):
    lab = make_lab("chain")
    host, neighbour = lab.pid(LEAF), lab.pid(f"{LEAF}/c1")
    lab.stop(f"{LEAF}/h1")
    assert lab.pid(LEAF) is None and not is_running(host)
    lab.start()
    assert lab.pid(f"{LEAF}/c1") == neighbour
    lab.await_ping(CORE, LEAF)


def test_the_demo_crosses_two_isds_and_cleans_up():
    output = run(ROOT / "tests" / "demo", env={**os.environ, "GRAFT": str(GRAFT)}).stdout
    assert " 5 received" in output and "XDP forwarded" in output
    assert not remains(output.split()[-3])

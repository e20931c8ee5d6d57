"""Each kind of file that people write gives one result, however they typed and saved it."""

import json
import re

import pytest

from harness import graft

AS_FILE = """\
isd_as: 1-ff00:0:11a
routers:
  r1:
    address: "[fd00::a]:30042"
    interfaces:
      1: {to: 1-ff00:0:110, link: parent, mtu: 1400, local: 192.0.2.1:1, remote: 192.0.2.2:1}
      2: {to: 1-ff00:0:110, link: parent, mtu: 1400, local: 192.0.2.1:2, remote: 192.0.2.2:2}
"""
LAB_FILE = """\
ases:
  1-ff00:0:110: {core: true}
  1-ff00:0:120: {core: true}
  1-ff00:0:11a:
links:
  - {from: 1-ff00:0:11a, to: 1-ff00:0:110, link: parent, mtu: 1400}
  - {from: 1-ff00:0:11a, to: 1-ff00:0:110, link: parent, mtu: 1400}
  - {from: 1-ff00:0:110, to: 1-ff00:0:120, link: core}
"""
TOPOLOGY = json.dumps({
    "isd_as": "1-ff00:0:11a",
    "border_routers": {"br1": {"internal_addr": "[fd00::a]:30042", "interfaces": {"1": {
        "isd_as": "1-ff00:0:110", "link_to": "parent", "mtu": 1400,
        "underlay": {"local": "192.0.2.1:1", "remote": "192.0.2.2:1"}}}}}}, indent=2) + "\n"
EDGES = "1-ff00:0:110 1-ff00:0:11a 2\n1-ff00:0:11a 1-ff00:0:120\n"


def check(path):
    return graft("check", path, "--print", check=False)


def draw(path):
    return graft("lab", "graph", path, check=False)


def import_and_check(path):
    result = graft("import", path.parent, check=False)
    path.with_name("graft.yaml").write_text(result.stdout)
    return result if result.returncode else check(path.with_name("graft.yaml"))


def simulate(path):
    result = graft("sim", path, "--json", "--policy", "shortest", check=False)
    result.stdout = re.findall(r'"(?:ases|links|origin|at)": .*', result.stdout)
    return result


KINDS = {"AS file": (AS_FILE, check), "lab file": (LAB_FILE, draw),
         "import": (TOPOLOGY, import_and_check), "lab as graph": (LAB_FILE, simulate),
         "edge list": (EDGES, simulate)}
SHARED_KEYS = "to: 1-ff00:0:110, link: parent, mtu: 1400"


def as_people_type(text):
    text = text.replace(SHARED_KEYS, f"<<: &up {{{SHARED_KEYS.replace(' ', '  ')}}}", 1)
    text = text.replace(SHARED_KEYS, "<<: *up").replace("parent", "Parent")
    return re.sub(r"ff00|11a|fd00::a", lambda hexadecimal: hexadecimal[0].upper(),
                  text.replace("1400", '"1400"'))


@pytest.fixture
def read(tmp_path):
    def read(kind, content):
        (tmp_path / "topology.json").write_bytes(content)
        return KINDS[kind][1](tmp_path / "topology.json")
    return read


@pytest.mark.parametrize("kind", KINDS)
def test_the_result_is_that_of_the_clean_file(read, kind):
    clean = read(kind, KINDS[kind][0].encode())
    assert clean.returncode == 0 and clean.stdout, clean.stderr
    typed = as_people_type(KINDS[kind][0])
    for content in (typed.rstrip().encode("utf-8-sig"),
                    typed.replace("\n", " \t\r\n").encode("utf-16"),
                    ("\t\n" + typed.replace("\n", "\n\t\n") + " \t").encode()):
        result = read(kind, content)
        assert (result.stdout, result.stderr) == (clean.stdout, clean.stderr)


@pytest.mark.parametrize("kind", ["AS file", "lab file", "lab as graph"])
def test_a_file_may_begin_with_a_key_that_only_holds_an_anchor(read, kind):
    clean = read(kind, KINDS[kind][0].encode())
    text = "x-mtu4: &mtu 1400\n" + KINDS[kind][0].replace("1400", "*mtu")
    result = read(kind, text.encode())
    assert (result.returncode, result.stdout) == (0, clean.stdout), result.stderr


@pytest.mark.parametrize("kind, clean, slip, cause", [
    ("AS file", "    interfaces", "\tinterfaces", ":5: a tab"),
    ("AS file", "routers:", "mtu:\xa01400\nrouters:", ":2: a no-break space"),
    ("AS file", "isd_as: ", "isd_as:\xa0", ":1: a no-break space"),
    ("AS file", "      2:", "      1:", ":7: routers.r1.interfaces.1: duplicate key"),
    ("AS file", '"[fd00::a]:30042"', "[::1]:50000", ":4: an IPv6 address with a port needs quotes"),
    ("lab file", "  1-ff00:0:11a:", "\t1-ff00:0:11a:", ":4: a tab"),
    ("lab file", "0:120: ", "0:110: ", ":3: ases.1-ff00:0:110: duplicate key"),
    ("lab file", "link: core", "link: core, config: {local: [::1]:50000}", ":8: an IPv6 address"),
    ("lab as graph", "  1-ff00:0:11a:", "\t1-ff00:0:11a:", ":4: a tab"),
    ("lab as graph", "0:120: ", "0:110: ", "duplicate key"),
    ("import", '"mtu"', '"mtu": 1, "mtu"', "duplicate object key"),
    ("import", '"[fd00::a]:30042"', "[::1]:50000", ":5: not JSON: an IPv6 address with"),
])
def test_a_slip_is_named(read, kind, clean, slip, cause):
    result = read(kind, KINDS[kind][0].replace(clean, slip).encode())
    assert result.returncode and cause in result.stderr

"""Files past the limits in docs/limits.md are refused, within caps on memory and CPU time."""

import json
import resource

import pytest

from harness.commands import ROOT, graft, run, unique_name

AS = "isd_as: 1-1\n"


def capped(*words):
    """The sanitizers reserve more address space than any cap allows, so this runs without them."""
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (512 << 20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (10, 10))

    return run(ROOT / "build" / "graft", *words, check=False, preexec_fn=cap)


def router(ids, extra=""):
    return AS + "routers:\n  r1:\n    address: 10.0.0.1:1\n    interfaces:\n" + "".join(
        f"      {number}: {{to: 1-2, link: child, local: 192.0.2.1:1, "
        f"remote: 192.0.2.2:{number % 65535 + 1}{extra}}}\n" for number in ids)


def hosts(count):
    return AS + "hosts:\n" + "".join(
        f"  h{i}: {{address: 10.0.{i // 256}.{i % 256}}}\n" for i in range(count))


def excluded(count):
    return AS + f"beaconing: {{policy: {{exclude: {[f'2-{i + 1}' for i in range(count)]}}}}}\n"


def crossings(count):
    listed = json.dumps({i + 2: {"hops": 1} for i in range(count)})
    return router([1], f", info: {{crossings: {listed}}}") + router(
        range(2, count + 2)).partition("interfaces:\n")[2]


def remotes(count):
    listed = json.dumps({f"2-{i + 1}": {} for i in range(count)})
    return AS + f"gateways: {{g1: {{address: 10.0.0.1:30256, remotes: {listed}}}}}\n"


@pytest.mark.parametrize("make, limit", [
    (lambda number: router([*range(1, 4096), number]), 65535),
    (hosts, 1024), (excluded, 10000), (crossings, 1000), (remotes, 2000),
], ids=["interfaces", "entries", "rules", "crossings", "remotes"])
def test_an_as_file_is_taken_at_a_limit_and_refused_past_it(tmp_path, make, limit):
    path = tmp_path / "as.yaml"
    path.write_text(make(limit))
    result = capped("check", path)
    assert (result.returncode, result.stderr) == (0, "")
    path.write_text(make(limit + 1))
    result = capped("check", path)
    assert result.returncode == 1 and str(limit) in result.stderr


def test_gateways_whose_default_ports_clash_pass_with_a_warning(tmp_path):
    (tmp_path / "as.yaml").write_text(AS + "gateways:\n  g1: {address: 10.0.0.1:100, device: a}\n"
                                           "  g2: {address: 10.0.0.1:102}\n")
    result = graft("check", tmp_path / "as.yaml")
    assert "as.yaml:3: gateways.g1.probe: defaults to 10.0.0.1:102" in result.stderr


def lab(ases=2, links=(), **keys):
    """Core ASes from 1-1 on, of which the first has `keys`."""
    return {"ases": {f"1-{i + 1}": {"core": True, **({} if i else keys)} for i in range(ases)},
            "links": [{"link": "core", **link} for link in links]}


def ring(links):
    return lab(100, ({"from": f"1-{i % 100 + 1}", "to": f"1-{(i + 1) % 100 + 1}"}
                     for i in range(links)))


def lab_with_routers(count):
    return lab(links=({"from": f"1-1-r{i + 1}", "to": "1-2"} for i in range(count)))


def lab_with_link_mtu(mtu):
    return lab(links=[{"from": "1-1", "to": "1-2", "mtu": mtu}])


@pytest.mark.parametrize("make, limit, past", [
    pytest.param(lab, 1000, 1001, id="ASes"),
    pytest.param(ring, 10000, 10001, id="links"),
    pytest.param(lab_with_routers, 200, 201, id="routers"),
    pytest.param(lambda count: lab(controls=count), 16, 17, id="control services"),
    pytest.param(lambda count: lab(gateways=count), 8, 9, id="gateways"),
    pytest.param(lambda mtu: lab(mtu=mtu), 1280, 1279, id="least MTU of an AS"),
    pytest.param(lambda mtu: lab(mtu=mtu), 9000, 9001, id="greatest MTU of an AS"),
    pytest.param(lab_with_link_mtu, 1280, 1279, id="least MTU of a link"),
    pytest.param(lab_with_link_mtu, 9000, 9001, id="greatest MTU of a link"),
])
def test_a_lab_file_is_taken_at_a_limit_and_refused_past_it(tmp_path, make, limit, past):
    """`lab graph` plans the lab and checks each AS file as `lab up` does, but builds nothing."""
    path = tmp_path / "lab.yaml"
    path.write_text(json.dumps(make(limit), indent=1))
    result = capped("lab", "graph", path)
    assert (result.returncode, result.stderr) == (0, "")
    path.write_text(json.dumps(make(past), indent=1))
    result = capped("lab", "graph", path)
    assert result.returncode == 2 and f" {limit}" in result.stderr


@pytest.mark.parametrize("keys, flags", [({"compact": True}, []), ({}, ["--compact"])],
                         ids=["key", "flag"])
def test_a_compact_lab_refuses_a_second_gateway(tmp_path, keys, flags):
    (tmp_path / "lab.yaml").write_text(json.dumps({**lab(gateways=2), **keys}))
    result = graft("lab", "up", "--name", unique_name(), "--no-start", *flags,
                   tmp_path / "lab.yaml", check=False)
    assert result.returncode == 2 and "1-1 has 2 gateways, and a compact lab" in result.stderr


def test_a_router_cannot_share_its_name_with_the_host_behind_a_gateway(tmp_path):
    content = lab(links=[{"from": "1-1-ip", "to": "1-2"}], gateways=1)
    (tmp_path / "lab.yaml").write_text(json.dumps(content))
    result = graft("lab", "graph", tmp_path / "lab.yaml", check=False)
    assert result.returncode == 2 and "1-1 has a router named 'ip'" in result.stderr


@pytest.mark.parametrize("words", [["check"], ["pki", "inspect"], ["pki", "verify"]], ids=" ".join)
def test_a_huge_file_is_refused_unread(tmp_path, words):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(4 << 30)
    result = capped(*words, tmp_path / "huge")
    assert result.returncode in (1, 2) and "larger than" in result.stderr


@pytest.mark.parametrize("text, cause", [
    ("#" * (2 << 20), "larger than"),
    ("".join(f"key{i} = 1\n" for i in range(50000)), "more than 1000 keys"),
    ("a = " + "[" * 500000, "nested"),
], ids=["size", "keys", "nesting"])
def test_a_toml_file_past_a_limit_is_not_imported(tmp_path, text, cause):
    (tmp_path / "topology.json").write_text('{"isd_as": "1-1"}')
    (tmp_path / "cs.toml").write_text(text)
    result = capped("import", tmp_path)
    assert result.returncode == 2 and cause in result.stderr


@pytest.mark.parametrize("value, count, refused", [
    ("1", 8000000, True), ("{}", 4000000, True), ("{}", 499000, False),
    ('"\\",,,,"', 900000, False)])
def test_a_json_file_is_imported_only_up_to_a_million_values(tmp_path, value, count, refused):
    values = ",".join([value] * count)
    (tmp_path / "topology.json").write_text(f'{{"isd_as": "1-1", "x": [{values}]}}')
    result = capped("import", tmp_path)
    assert result.returncode == 2 * refused, result.stderr
    assert ("more than 1000000 values" in result.stderr) == refused

"""graft check, import and init, as an operator runs them."""

import json
import re
import resource
import shutil

import pytest
import yaml

from harness import graft
from harness.commands import ROOT, SHARED_DATA, run

MANUAL = (ROOT / "docs" / "configuration.md").read_text()
EXAMPLES = re.findall(r"```yaml\n(isd_as.*?)```", MANUAL, re.DOTALL)

TOPOLOGY = {
    "isd_as": "1-ff00:0:111",
    "mtu": 1400,
    "border_routers": {"br1": {"internal_addr": "10.0.0.1:30042", "interfaces": {
        "1": {"isd_as": "1-ff00:0:110", "link_to": "PARENT", "mtu": 1472,
              "underlay": {"public": "198.51.100.1:50000", "bind": "10.1.0.1",
                           "remote": "198.51.100.2:50000"},
              "bfd": {"detect_mult": 5, "desired_min_tx_interval": "0s"}},
        "2": {"isd_as": "2-ff00:0:210", "link_to": "peer", "remote_interface_id": "7",
              "underlay": {"local": "[fd00::1]:50000", "remote": "[fd00::2]:50000"}},
    }}},
    "Control_Service": {"cs1": {"addr": "10.0.0.1:30252"}},
    "discovery_service": {"cs1": {"addr": "10.0.0.1:30252"}},
    "hidden_segment_lookup_service": {"hs1": {"addr": "10.0.0.1:30253"}},
}
FILES = {
    "topology.json": json.dumps(TOPOLOGY, indent="\t"),
    "br1.toml": '[general]\nid = "br1"\n[router.bfd]\ndisable = true\n[router]\nbatch_size = 64\n'
                '[metrics]\nprometheus = ":30442"\n[log.console]\nlevel = "debug"\n',
    "cs1.toml": '[general]\nid = "cs1"\nconfig_dir = "/etc/scion"\n[log.console]\nlevel = "info"\n'
                '[beaconing]\npropagation_interval = "1m"\n'
                '[beaconing.policies]\nup_registration = "/etc/scion/up.yml"\n'
                '[ca]\nmode = "in-process"\nservice.shared_secret = "hunter2"\n',
    "sd.toml": '[general]\nid = "daemon"\n[sd]\naddress = "127.0.0.1:30255"\n',
    "up.yml": 'Type: UpSegmentRegistration\nBestSetSize: 5\nMaxExpTime: 0\nFilter:\n'
              '  AsBlackList: ["ff00:0:133"]\n  IsdBlackList: [3]\n  AllowIsdLoop: false\n',
    "staticInfoConfig.json": json.dumps({
        "Latency": {"1": {"Inter": "30ms", "Intra": {"2": "1ms"}}},
        "Bandwidth": {"1": {"Inter": 40000000}}, "LinkType": {"2": "opennet"},
        "Geo": {"1": {"Latitude": 47.2, "Longitude": 8.5, "Address": "Zürich"}},
        "Hops": {"2": {"Intra": {"1": 3}}}, "Note": "hello"}),
}
SAVED_AS = {
    "with a byte-order mark": lambda text: text.encode("utf-8-sig"),
    "in UTF-16": lambda text: text.encode("utf-16"),
    "with CRLF and trailing blanks": lambda text: text.replace("\n", "  \r\n").encode(),
}


@pytest.fixture
def reference_as(tmp_path):
    folder = tmp_path / "an AS: #1"
    folder.mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder


def effective(path):
    return yaml.load(graft("check", path, "--print").stdout, yaml.BaseLoader)


def imported(folder):
    result = graft("import", folder)
    (folder / "graft.yaml").write_text(result.stdout)
    return effective(folder / "graft.yaml"), result


def keys_of(tree):
    return {key for name, value in tree.items()
            for key in {name, *(keys_of(value) if isinstance(value, dict) else ())}}


def test_check_tells_mistakes_by_its_exit_status(tmp_path):
    (tmp_path / "as.yaml").write_text("isd_as: 1-1\nrouter: {}\n")
    result = graft("check", "as.yaml", cwd=tmp_path, check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr == 'as.yaml:2: router: unknown key; did you mean "routers"?\n'


def test_the_examples_in_the_manual_are_valid_and_it_names_each_key(tmp_path):
    assert len(EXAMPLES) >= 2
    for example in EXAMPLES:
        (tmp_path / "as.yaml").write_text(example)
        names = keys_of(yaml.load(example, yaml.BaseLoader))
        for key in keys_of(effective(tmp_path / "as.yaml")) - names:
            assert re.search(rf"`{key}`|^#.*\b{key}\b", MANUAL, re.MULTILINE), key


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_give_the_same_result_however_they_were_saved(reference_as, form):
    expected, result = imported(reference_as)
    for name, text in {**FILES, "graft.yaml": result.stdout}.items():
        (reference_as / name).write_bytes(SAVED_AS[form](text))
    assert effective(reference_as / "graft.yaml") == expected
    assert graft("import", reference_as).stdout == result.stdout


@pytest.mark.parametrize("text, cause", [
    ("#" * (17 << 20), "larger than"),
    ("[" * 1000000, "nested more than"),
    ("x-0: &a0 1\n" + "".join(f"x-{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(20)),
     "more than 1000000 values"),
    ("[" + "1," * 2000000 + "]", "more than 1000000 values"),
], ids=["size", "nesting", "aliases", "values"])
def test_a_file_past_a_limit_is_refused_in_little_time_and_memory(tmp_path, text, cause):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (512 << 20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (10, 10))

    (tmp_path / "as.yaml").write_text(text)
    # The sanitizers reserve more address space than any cap allows.
    result = run(ROOT / "build" / "graft", "check", tmp_path / "as.yaml", check=False,
                 preexec_fn=cap)
    assert result.returncode == 1 and cause in result.stderr


def test_import_carries_over_links_settings_policies_and_static_info(reference_as):
    config, _ = imported(reference_as)
    parent, peer = config["routers"]["br1"]["interfaces"].values()
    assert (config["directory"], config["dispatched_ports"]) == (str(reference_as), "none")
    assert (parent["link"], parent["local"]) == ("parent", "10.1.0.1:50000")
    assert parent["bfd"] == dict(enabled="false", multiplier="5", transmit="200ms", receive="200ms")
    assert parent["info"] == dict(latency="30ms", bandwidth="40Gbit/s", latitude="47.2",
                                  longitude="8.5", place="Zürich",
                                  crossings={"2": dict(latency="1ms", hops="3")})
    assert (peer["remote_interface"], peer["info"]["medium"]) == ("7", "open_net")
    assert config["control"] == {"cs1": {"address": "10.0.0.1:30252"}}
    assert config["hosts"] == {"daemon": {"address": "0.0.0.0", "daemon": "127.0.0.1:30255"}}
    assert config["metrics"] == {"br1-metrics": {"address": "0.0.0.0:30442"}}
    assert (config["ca"]["enabled"], config["beaconing"]["note"]) == ("true", "hello")
    assert config["beaconing"]["propagation_interval"] == "1m"
    up = config["beaconing"]["up_registration"]
    assert (up["best_set_size"], up["allow_isd_loops"]) == ("5", "false")
    assert (up["hop_lifetime"], up["exclude"]) == ("5m37s500ms", ["3-0", "0-ff00:0:133"])


def test_import_lists_what_it_leaves_out_but_no_secret(reference_as):
    _, result = imported(reference_as)
    assert [line.split(": ")[1].split()[0] for line in result.stderr.splitlines()[1:]] == [
        "hidden_segment_lookup_service.hs1.addr", "router.batch_size", "log_level",
        "ca.service.shared_secret"]
    assert "hunter2" not in result.stdout + result.stderr


@pytest.mark.parametrize("name, text, status, message", [
    ("topology.json", '{"mtu": 1,\n"mtu": 2}', 2, "topology.json:2: not JSON: duplicate"),
    ("topology.json", '{"BorderRouters": {}}', 2, "from before 2020"),
    ("cs1.toml", "[general]\nid = ", 2, "cs1.toml:2: not TOML"),
    ("up.yml", "Filter:\n\tMaxHopsLength: 3", 2, "up.yml:2: a tab"),
    ("topology.json", FILES["topology.json"].replace("[fd00::1]", ""), 1,
     'interfaces.2.local: ":50000" lacks the IP address'),
], ids=["duplicate", "ancient", "toml", "tab", "no local address"])
def test_import_names_the_cause_of_a_failure(reference_as, name, text, status, message):
    (reference_as / name).write_text(text)
    result = graft("import", reference_as, check=False)
    assert result.returncode == status and message in result.stderr


def test_import_reads_every_generation_of_topology(tmp_path):
    samples = sorted((SHARED_DATA / "topology-json").glob("*.json"))
    if not samples:
        pytest.skip(f"no samples in {SHARED_DATA}")
    for sample in samples:
        shutil.copy(sample, tmp_path / "topology.json")
        config, result = imported(tmp_path)
        assert (config["core"], result.stderr) == ("true", "")
        for name, router in json.loads(sample.read_text())["border_routers"].items():
            for number, link in router["interfaces"].items():
                ours = config["routers"][name]["interfaces"][number]
                assert {ours["local"], ours["remote"]} == set(link["underlay"].values())
                assert (ours["to"], int(ours["mtu"])) == (link["isd_as"], link["mtu"])


@pytest.mark.parametrize("flags", [[], ["--core", "--address", "fd00::1"]])
def test_init_writes_a_valid_file_and_keys_and_overwrites_neither(tmp_path, flags):
    path, key = tmp_path / "as" / "graft.yaml", tmp_path / "as" / "keys" / "master0.key"
    graft("init", "1-ff00:0:110", "-c", path, *flags)
    first_key = key.read_text()
    assert key.stat().st_mode & 0o777 == 0o600
    assert "exists already" in graft("init", "1-2", "-c", path, check=False).stderr
    path.write_text(re.sub(r"(?m)^( *)# (1:|  |daemon|metrics)", r"\1\2", path.read_text()))
    assert effective(path)["routers"]["r1"]["interfaces"]["1"]["remote"] == "192.0.2.2:50000"
    path.unlink()
    graft("init", "1-2", "-c", path)
    assert key.read_text() == first_key

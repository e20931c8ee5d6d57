"""A Graft gateway and a reference gateway, each with the other."""

import pytest
import yaml

from harness import graft
from harness.plain import PlainHost, check_ordinary_tools
from harness.reference import MixedLab

OURS, THEIRS = "1-ff00:0:110", "2-ff00:0:210"
TOPOLOGY = {"ases": {OURS: {"core": True, "gateways": 1}, THEIRS: {"core": True, "gateways": 1}},
            "links": [{"from": OURS, "to": THEIRS, "link": "core", "mtu": 1280}]}


@pytest.fixture(scope="module", params=["gateway", "whole AS"])
def lab(request):
    theirs = [f"{THEIRS}/g1"] if request.param == "gateway" else [THEIRS]
    with MixedLab(TOPOLOGY, reference=theirs, daemons=True) as lab:
        PlainHost(lab, OURS).await_ping(PlainHost(lab, THEIRS), timeout=80)
        yield lab


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("client, server", [(OURS, THEIRS), (THEIRS, OURS)])
def test_ping_curl_and_iperf3_work(lab, client, server, version, tmp_path):
    check_ordinary_tools(PlainHost(lab, client), PlainHost(lab, server), version, tmp_path)


def test_the_files_that_the_reference_runs_on_are_imported(lab):
    imported = yaml.load(graft("import", lab.config(THEIRS).parent).stdout, yaml.BaseLoader)
    gateway = imported["gateways"]["g1"]
    assert list(gateway["remotes"]) == [OURS]
    assert [rule["prefixes"] for rule in gateway["advertise"]] == [["10.128.2.0/24"],
                                                                   ["fd02:0:0:2::/64"]]

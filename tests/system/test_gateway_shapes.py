"""The two example gateways in configs/, with each other, and the keys and import of gateways."""

import ipaddress
import json
import shutil

import pytest
import yaml

from harness import ROOT, Lab, graft, wait_until
from harness.lab import read_yaml
from harness.plain import PlainHost, check_ordinary_tools

CARRIER, CUSTOMER, OTHER = (f"1-ff00:0:{number}" for number in (110, 111, 112))
EXAMPLES = {CARRIER: ROOT / "configs" / "carrier-gateway.yaml",
            CUSTOMER: ROOT / "configs" / "customer-box.yaml"}
# Compact, so each AS is one box. Frames between its gateway and its router stay in it.
TOPOLOGY = {
    "ases": {CARRIER: {"core": True, "gateways": 1}, CUSTOMER: {"gateways": 1},
             OTHER: {"gateways": 1, "gateway": {"accept": ["10.128.0.0/9", "fd02::/16"]}}},
    "links": [{"from": CARRIER, "to": child, "link": "child"}
              for child in (CUSTOMER, CUSTOMER, OTHER)],
    "compact": True,
}
ASES, PREFIXES = 1000, 100_000


def adopt_example(lab, ia):
    """The lab's gateway becomes the example's, at the lab's address."""
    example = read_yaml(EXAMPLES[ia])
    assert example["isd_as"] == ia
    lab.edit(ia, lambda file: file["gateways"].update(
        g1={**example["gateways"]["g1"], "address": file["gateways"]["g1"]["address"]}))


@pytest.fixture(scope="module")
def lab():
    with Lab(TOPOLOGY, start=False) as lab:
        for ia, example in EXAMPLES.items():
            graft("check", example)
            adopt_example(lab, ia)
        lab.edit(OTHER, lambda file: file["gateways"]["g1"].update(remotes={CARRIER: {}}))
        lab.start()
        yield lab


def test_the_customers_box_reaches_the_carrier_and_through_it_another_customer(lab, tmp_path):
    customer = PlainHost(lab, CUSTOMER)
    for ia, version in ((CARRIER, 4), (OTHER, 6)):
        customer.await_ping(PlainHost(lab, ia))
        check_ordinary_tools(customer, PlainHost(lab, ia), version, tmp_path)
    wait_until(lambda: [row["state"] for row in lab.json(CUSTOMER, "show", "gateways")["paths"]]
               == ["in_use"] * 2, "both uplinks")


def add_customers(file):
    """They exist only in the file. A third of their prefixes are IPv6."""
    remotes = file["gateways"]["g1"]["remotes"]
    learnt = 2
    given = learnt + sum(len(remote.get("prefixes", [])) for remote in remotes.values())
    added = [remotes.setdefault(f"1-{number}", {"prefixes": []})
             for number in range(1, ASES - len(remotes) + 1)]
    for number in range(PREFIXES - given):
        prefix = (f"fd77:{number >> 16:x}:{number & 0xffff:x}::/48" if number % 3 == 0
                  else f"{ipaddress.IPv4Address((100 << 24) + 64 * number)}/{26 + number % 5}")
        added[number % len(added)]["prefixes"].append(prefix)


def test_the_carrier_serves_a_thousand_ases_with_a_hundred_thousand_prefixes(lab, tmp_path):
    carrier = PlainHost(lab, CARRIER)
    # The commands need the file only to find the instance, and are quicker with the short one.
    short = ("-c", shutil.copy(lab.config(CARRIER), tmp_path))
    lab.edit(CARRIER, add_customers)
    lab.graft(CARRIER, "reload", *short)

    def installed():
        return sum(len(lab.exec(f"{CARRIER}/g1", "ip", family, "route", "show", "dev", "graft0",
                                "proto", "static").stdout.splitlines()) for family in ("-4", "-6"))

    wait_until(lambda: installed() == PREFIXES, "all routes", timeout=60)
    # Both lie within the prefix of an AS that is down, so only the longest match finds them.
    for ia in (CUSTOMER, OTHER):
        carrier.await_ping(PlainHost(lab, ia))
    assert not carrier.answers("10.128.4.100", "-W", 0.2)
    shown = lab.json(CARRIER, "show", "gateways", *short)
    assert [(row["remotes"], row["remotes_up"], row["prefixes"])
            for row in shown["gateways"]] == [(ASES, 2, PREFIXES)]
    assert "no_path" in [row["reason"] for row in shown["discards"]]
    causes = [row["cause"] for row in lab.json(CARRIER, "doctor", *short, check=False)["problems"]]
    assert 0 < causes.count("gateway_no_path") <= 10 and "gateway_more_remotes" in causes


@pytest.fixture(scope="module")
def pair():
    beaconing = {"origination_interval": "1s", "registration_interval": "1s",
                 "refresh_interval": "0s"}
    with Lab({"ases": {CARRIER: {"core": True, "gateways": 1}, CUSTOMER: {"gateways": 1}},
              "links": TOPOLOGY["links"][:1]}, offload=True, router={"xdp": "generic"},
             config={"beaconing": beaconing}) as lab:
        PlainHost(lab, CUSTOMER).await_ping(PlainHost(lab, CARRIER))
        yield lab


def test_the_path_in_use_gets_fresh_hop_fields_and_keeps_its_stream(pair):
    def path():
        return pair.json(CUSTOMER, "show", "gateways")["paths"][0]

    first = path()
    wait_until(lambda: path()["expiry"] > first["expiry"], "a later expiry")
    PlainHost(pair, CUSTOMER).await_ping(PlainHost(pair, CARRIER))
    assert path()["frames"] >= first["frames"] + 2


def test_bursts_of_frames_pass_a_router_in_generic_mode(pair):
    """Its veth takes a burst as one packet, where in native mode the sender must cut it up."""
    assert PlainHost(pair, CUSTOMER).iperf(PlainHost(pair, CARRIER), 4, "--bytes", "2M")["bytes"]


def test_mistakes_in_a_gateway_are_all_named(tmp_path):
    file = tmp_path / "graft.yaml"
    file.write_text("""isd_as: 1-1
gateways:
  g1:
    address: 10.0.0.1:65535
    interfaces: [7]
    hold_time: 1s
    advertise: [10.0.0.1/8]
    paths: {sequence: "0* ("}
    remotes:
      1-1:
      1-ff00:0:1:
      1-FF00:0:1:
  g2: {address: 10.0.0.1:31100, routes: {source_ipv6: 10.0.0.1}}
""")
    lines = graft("check", file, check=False).stderr.splitlines()
    assert sorted(line.split(": ")[1].removeprefix("gateways.") for line in lines) == sorted([
        "g1.address", "g1.interfaces[0]", "g1.hold_time", "g1.advertise[0].prefixes[0]",
        "g1.paths.sequence", "g1.remotes.1-1", "g1.remotes.1-FF00:0:1", "g2.device",
        "g2.routes.source_ipv6"])


@pytest.fixture
def reference_as(tmp_path):
    (tmp_path / "topology.json").write_text(json.dumps({"isd_as": CUSTOMER, "sigs": {
        "sig-1": {"ctrl_addr": "10.0.0.3:30256", "data_addr": "10.0.0.3:30056"}}}))
    (tmp_path / "sig.toml").write_text(
        '[gateway]\nid = "gateway"\nip_routing_policy_file = "/etc/scion/routing.policy"\n'
        '[tunnel]\nsrc_ipv4 = "192.168.1.1"\n')
    (tmp_path / "traffic.policy").write_text(json.dumps({"ConfigVersion": 9, "ASes": {
        OTHER: {"Nets": ["192.168.2.0/24"], "PathCount": 2}, CARRIER: {"Nets": []}}}, indent="\t"))
    (tmp_path / "routing.policy").write_text(
        f"reject !1-0 {CUSTOMER} !10.0.0.0/8 # only ISD 1 may have public addresses\r\n"
        "accept\t0-0  1-0  0.0.0.0/0,2001:db8::/32\n\n"
        "accept 0-0 2-0 172.16.0.0/12\n"
        f"advertise {CUSTOMER} !{OTHER} 192.168.1.0/24 192.168.1.9\n")
    return tmp_path


def test_import_carries_both_policies_over(reference_as):
    result = graft("import", reference_as)
    assert yaml.load(result.stdout, yaml.BaseLoader)["gateways"] == {"sig-1": {
        "address": "10.0.0.3:30256", "data": "10.0.0.3:30056", "probe": "10.0.0.3:30856",
        "device": "sig", "routes": {"source_ipv4": "192.168.1.1"},
        "accept": [{"not_from": "1-0", "prefixes": ["0.0.0.0/0", "::/0"], "except": ["10.0.0.0/8"],
                    "allow": "false"},
                   {"from": "0-0", "prefixes": ["0.0.0.0/0", "2001:db8::/32"]}],
        "advertise": [{"not_to": OTHER, "prefixes": ["192.168.1.0/24"]}],
        "remotes": {OTHER: {"prefixes": ["192.168.2.0/24"], "paths": {"count": "2"}}, CARRIER: {}},
    }}
    assert "172.16.0.0/12\" has no effect" in result.stderr and "192.168.1.9" in result.stderr


def test_import_names_the_line_of_a_bad_rule(reference_as):
    (reference_as / "routing.policy").write_text("accept 0-0 0-0 ::/0\nallow 0-0 0-0 ::/0\n")
    result = graft("import", reference_as, check=False)
    assert result.returncode == 2 and "routing.policy:2: \"allow\"" in result.stderr

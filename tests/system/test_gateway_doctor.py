"""Faults of a gateway, staged one by one in a healthy lab, and what `graft doctor` calls them."""

import os
import signal
from contextlib import contextmanager

import pytest

from harness import Lab, wait_until
from harness.plain import PATIENT_PROBES, PlainHost

NEAR, FAR = "1-ff00:0:110", "1-ff00:0:120"
GATEWAY = f"{NEAR}/g1"
TOPOLOGY = {
    "ases": {NEAR: {"core": True, "gateways": 1}, FAR: {"core": True, "gateways": 1}},
    "links": [{"from": f"{NEAR}#1", "to": f"{FAR}#1", "link": "core"}],
    "config": {"bfd": {"multiplier": 20}},
    "gateway": {"poll_interval": "300ms", **PATIENT_PROBES},
}


def problems(lab):
    rows = lab.json(GATEWAY, "doctor", check=False)["problems"]
    return {row["cause"]: row["problem"] for row in rows if row["cause"].startswith("gateway")}


def await_health(lab):
    def healthy():
        found = problems(lab)
        assert not found, found
        return True

    wait_until(healthy, "a gateway without problems")


def await_only(lab, cause, *words):
    def named():
        found = problems(lab)
        assert list(found) == [cause] and all(word in found[cause] for word in words), found
        return True

    wait_until(named, cause)


@contextmanager
def edited(lab, ia, change, reload=None):
    """The AS's file is changed and reloaded for the length of the block."""
    reload = reload or (lambda: lab.graft(ia, "reload"))
    before = lab.config(ia).read_text()
    lab.edit(ia, change)
    try:
        reload()
        yield
    finally:
        lab.config(ia).write_text(before)
        reload()


def gateway_with(**keys):
    return lambda file: file["gateways"]["g1"].update(keys)


def reload_of_control_service(lab, ia):
    """It then lists what the file says, while the gateway itself goes on as before."""
    (control,) = (node for node in lab.nodes("control") if node.startswith(ia))
    pid = lab.pid(control)
    return lambda: os.kill(pid, signal.SIGHUP)


@pytest.fixture(scope="module")
def shared():
    with Lab(TOPOLOGY) as lab:
        PlainHost(lab, NEAR).await_ping(PlainHost(lab, FAR))
        yield lab


@pytest.fixture
def lab(shared):
    """The doctor finds nothing before a fault is staged, and nothing once it is undone."""
    await_health(shared)
    yield shared
    await_health(shared)


@pytest.mark.parametrize("key", ["data", "probe"])
def test_an_address_that_is_taken_is_named(lab, key):
    ip, port = lab.node(GATEWAY)["ip"], 31200
    with lab.namespace(GATEWAY).socket() as squatter:
        squatter.bind((ip, port))
        with edited(lab, NEAR, gateway_with(**{key: f"{ip}:{port}"})):
            await_only(lab, "gateway_address", f"{ip}:{port}", "in use")


@pytest.mark.parametrize("version, setting", [(4, "ipv4/ip_forward"),
                                              (6, "ipv6/conf/all/forwarding")])
def test_a_kernel_that_does_not_forward_is_named(lab, version, setting):
    def forward(value):
        lab.exec(GATEWAY, "tee", f"/proc/sys/net/{setting}", input=value)

    forward("0")
    try:
        await_only(lab, "gateway_forwarding_off", f"IPv{version}")
    finally:
        forward("1")


def test_rules_that_accept_nothing_on_offer_are_named(lab):
    with edited(lab, NEAR, gateway_with(accept=["192.168.0.0/16"])):
        await_only(lab, "gateway_no_prefixes", FAR, "offers 2 prefixes")


def test_a_route_that_the_kernel_refuses_is_named(lab):
    with edited(lab, NEAR, gateway_with(routes={"source_ipv4": "10.66.0.1"})):
        await_only(lab, "gateway_route_refused", "graft0", "10.128.2.0/24")


def test_an_as_that_lists_no_gateway_is_named(lab):
    with edited(lab, FAR, lambda file: file.pop("gateways"), reload_of_control_service(lab, FAR)):
        await_only(lab, "gateway_not_discovered", FAR, "lists none")


def test_a_gateway_listed_with_a_wrong_control_address_is_named(lab):
    far = lab.node(f"{FAR}/g1")
    data, probe, wrong = (f"{far['ip']}:{far['port'] + offset}" for offset in (1, 2, 50))
    with edited(lab, FAR, gateway_with(address=wrong, data=data, probe=probe),
                reload_of_control_service(lab, FAR)):
        first = wait_until(lambda: problems(lab).get("gateway_prefix_fetch"), "a first complaint")
        assert "answers no probes" not in first, "that was before the gateway was up"
        await_only(lab, "gateway_prefix_fetch", wrong, "no answer to the handshake")


def test_a_remote_prefix_that_covers_the_router_is_named(lab):
    router = lab.node(f"{NEAR}/r1")["ip"]
    near, far = PlainHost(lab, NEAR), PlainHost(lab, FAR)
    with edited(lab, NEAR, gateway_with(remotes={FAR: f"{router}/32"})):
        wait_until(lambda: not near.answers(far.addresses[4])
                   and "graft0" in problems(lab).get("gateway_routing_loop", ""), "the loop")
    # A running gateway would tell of the loop for another minute.
    lab.stop(GATEWAY)
    lab.start(GATEWAY)

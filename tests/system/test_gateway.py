"""Plain IP hosts in two ISDs, behind gateways."""

import json
import os
import re
import signal
import socket
import struct
import subprocess
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from harness import Lab, wait_until
from harness.plain import PATIENT_PROBES, PlainHost, check_ordinary_tools

NEAR, TRANSIT, FAR = "1-ff00:0:110", "1-ff00:0:120", "2-ff00:0:210"
DIRECT, DETOUR = f"{NEAR} 1>1 {FAR}", f"{NEAR} 2>1 {TRANSIT} 2>2 {FAR}"
NEAR_LAN, FAR_LAN = "10.128.1.0/24", "10.128.3.0/24"
# BFD is too slow here to help: the gateways must notice a cut themselves.
TOPOLOGY = {
    "ases": {NEAR: {"core": True, "gateways": 1}, TRANSIT: {"core": True},
             FAR: {"core": True, "gateways": 2, "ip": 6}},
    "links": [{"from": f"{NEAR}#1", "to": f"{FAR}#1", "link": "core", "switched": True,
               "config": {"info": {"latency": "400ms"}}},
              {"from": f"{NEAR}#2", "to": f"{TRANSIT}#1", "link": "core"},
              {"from": f"{TRANSIT}#2", "to": f"{FAR}#2", "link": "core"}],
    "offload": True,
    "config": {"bfd": {"multiplier": 250}},
    "gateway": {"poll_interval": "300ms", "hold_time": "3s", **PATIENT_PROBES},
}


class Network:
    def __init__(self, lab):
        self.lab = lab
        self.near, self.far = PlainHost(lab, NEAR), PlainHost(lab, FAR)

    def rows(self, table, ia=NEAR):
        return self.lab.json(ia, "show", "gateways").get(table, [])

    def paths(self, state, ia=NEAR):
        return [row for row in self.rows("paths", ia) if row["state"] == state]

    def await_in_use(self, *hops):
        wait_until(lambda: sorted(row["hops"] for row in self.paths("in_use")) == sorted(hops),
                   f"{hops} to be in use")

    def await_sending_to(self, *gateways):
        remotes = [f"[{self.lab.node(f'{FAR}/{name}')['ip']}]:31100" for name in gateways]
        wait_until(lambda: sorted(row["remote"] for row in self.paths("in_use")) == remotes,
                   f"{gateways} to be in use")

    def await_all_paths(self):
        for ia in (NEAR, FAR):
            wait_until(lambda: [row["state"] != "down" for row in self.rows("paths", ia)]
                       == [True] * 4, f"all paths from {ia}")

    def routes(self, *words):
        listed = self.lab.exec(f"{NEAR}/g1", "ip", "-json", "route", "show", *words, check=False)
        return {route["dst"] for route in json.loads(listed.stdout or "[]")
                if route.get("dev") == "graft0"}

    def causes(self, ia=NEAR):
        return {row["cause"] for row in self.lab.json(ia, "doctor", check=False)["problems"]}

    def metric(self, name, label, ia=NEAR):
        page = self.lab.graft(ia, "show", "metrics").stdout
        return sum(map(float, re.findall(rf'^{name}{{.*{label}.*}} (\S+)$', page, re.MULTILINE)))

    @contextmanager
    def changed(self, ia, only=None, **keys):
        """The AS's gateways, or only one, have these keys for the length of the block."""
        before = self.lab.config(ia).read_text()
        self.lab.edit(ia, lambda file: [each.update(keys) for name, each in file["gateways"].items()
                                        if only in (None, name)])
        self.lab.graft(ia, "reload")
        try:
            yield
        finally:
            self.lab.config(ia).write_text(before)
            self.lab.graft(ia, "reload")


@pytest.fixture(scope="module")
def shared():
    with Lab(TOPOLOGY) as lab:
        network = Network(lab)
        network.await_all_paths()
        yield network


@pytest.fixture
def net(shared):
    shared.near.await_ping(shared.far)
    return shared


@pytest.mark.parametrize("version", [4, 6])
def test_ping_curl_and_iperf3_work(net, version, tmp_path):
    check_ordinary_tools(net.near, net.far, version, tmp_path)
    assert net.near.answers(net.far.addresses[version], "-s", 20000, "-W", 10), "fragments are lost"


def test_a_healthy_gateway_shows_its_traffic_and_has_no_problems(net):
    (remote,) = net.rows("remotes")
    assert (remote["isd_as"], remote["state"], remote["gateways"]) == (FAR, "up", 2)
    assert net.metric("gateway_ippkts_received_total", FAR) >= 2
    assert net.metric("graft_gateway_routes", "graft0") == 2
    wait_until(lambda: not [cause for cause in net.causes() if cause.startswith("gateway")],
               "the second remote gateway to be known too")


def test_the_child_has_no_privileges(net):
    status = Path(f"/proc/{child_of(net.lab, f'{NEAR}/g1')}/status").read_text()
    assert re.search(r"^CapEff:\s0+$", status, re.MULTILINE)
    assert not re.search(r"^Uid:\s0\s", status, re.MULTILINE)


def test_paths_follow_the_policy(net):
    net.await_in_use(DIRECT)
    for paths in ({"prefer": "latency"}, {"max_latency": "300ms"}, {"acl": f"- {NEAR}#1, +"},
                  {"sequence": f"0 {TRANSIT} 0"}):
        with net.changed(NEAR, paths=paths):
            net.await_in_use(DETOUR)
        net.await_in_use(DIRECT)
    with net.changed(FAR, interfaces=[2]):
        net.await_in_use(DETOUR)
    with net.changed(NEAR, paths={"acl": "- 2, +"}):
        assert not net.near.answers(net.far.addresses[4])
        assert "gateway_no_path" in net.causes()


def test_frames_shrink_to_fit_a_link_that_is_smaller_than_announced(net, cleanup):
    router = net.lab.namespace(f"{TRANSIT}/r1")
    router.ip("link set if2 mtu 1400")
    cleanup.callback(router.ip, "link set if2 mtu 2032")
    with net.changed(NEAR, paths={"prefer": "latency"}):
        net.await_in_use(DETOUR)
        wait_until(lambda: net.near.answers(net.far.addresses[4], "-s", 1450)
                   and [row["mtu"] for row in net.paths("in_use")] == [1400 - 28], "a large ping")


@pytest.mark.parametrize("version", [4, 6])
def test_flows_spread_over_disjoint_paths_and_keep_their_order(net, version):
    family = socket.AF_INET if version == 4 else socket.AF_INET6
    with net.changed(NEAR, paths={"count": 2}), net.far.socket(family) as server:
        net.await_in_use(DIRECT, DETOUR)
        before = {row["hops"]: row["frames"] for row in net.paths("in_use")}
        server.bind(("", 7000))
        server.settimeout(20)
        for _ in range(32):
            with net.near.socket(family) as client:
                datagrams = [bytes([number]) * 1000 for number in range(40)]
                client.setsockopt(socket.SOL_UDP, 103, 1000)  # UDP_SEGMENT
                for half in (datagrams[:20], datagrams[20:]):
                    client.sendto(b"".join(half), (net.far.addresses[version], 7000))
                assert [server.recv(2000) for _ in datagrams] == datagrams
        assert all(row["frames"] >= before[row["hops"]] + 30 for row in net.paths("in_use"))


def test_routes_follow_what_is_advertised_and_accepted(net):
    accept = [{"prefixes": ["10.9.128.0/17"], "allow": False}, "10.0.0.0/8"]
    with net.changed(NEAR, accept=accept):
        with net.changed(FAR, advertise=[FAR_LAN, "10.9.0.0/16", "192.168.0.0/16",
                                         {"to": TRANSIT, "prefixes": ["10.8.0.0/16"]}]):
            wait_until(lambda: net.routes() == {FAR_LAN, "10.9.0.0/17"}, "the accepted part")
        wait_until(lambda: net.routes() == {FAR_LAN}, "the withdrawal")
    with net.changed(NEAR, max_prefixes=1):
        wait_until(lambda: not net.routes() and "gateway_too_many_prefixes" in net.causes())
    with net.changed(NEAR, routes={"table": 77}, remotes={FAR: "10.7.0.0/16"}):
        wait_until(lambda: net.routes("table", "all") >= {FAR_LAN, "10.7.0.0/16"}
                   and not net.routes(), "the routes to move")


def test_the_paths_shown_in_use_lead_to_the_gateways_that_have_the_prefixes(net):
    with net.changed(FAR, only="g1", advertise=["10.128.3.0/25"]):
        net.await_sending_to("g1", "g2")
    with net.changed(FAR, only="g1", advertise=[]):
        net.await_sending_to("g2")
    net.await_sending_to("g1")


def test_a_source_outside_the_accepted_prefixes_is_dropped_and_counted(net):
    before = net.metric("gateway_ippkts_discarded_total", "source_not_accepted", FAR)
    net.near.ip("address add 10.66.0.1/32 dev lan0")
    with net.far.socket() as server:
        server.bind(("", 7001))
        server.settimeout(20)
        for source in ("10.66.0.1", net.near.addresses[4]):
            with net.near.socket() as client:
                client.bind((source, 0))
                client.sendto(source.encode(), (net.far.addresses[4], 7001))
        assert server.recv(100).decode() == net.near.addresses[4]
    assert net.metric("gateway_ippkts_discarded_total", "source_not_accepted", FAR) == before + 1
    assert "gateway_source_not_accepted" in net.causes(FAR)
    net.near.ip("address delete 10.66.0.1/32 dev lan0")


def test_frames_from_an_as_that_is_not_a_remote_are_dropped(net):
    with net.changed(FAR, remotes={}):
        wait_until(lambda: "gateway_down" in net.causes(), "the near side to notice")
        wait_until(lambda: not net.routes(), "the hold time to pass")
        with net.changed(NEAR, remotes={FAR: FAR_LAN}):
            wait_until(lambda: not net.near.answers(net.far.addresses[4])
                       and "gateway_unknown_as" in net.causes(FAR), "a frame to be dropped")


def child_of(lab, node):
    parent = lab.pid(node)
    return int(Path(f"/proc/{parent}/task/{parent}/children").read_text())


def test_the_device_and_its_routes_outlive_a_crash_and_come_back_after_deletion(net):
    gateway = net.lab.namespace(f"{NEAR}/g1")
    net.lab.crashes_expected = True
    device = gateway.ip("link show graft0").split(":")[0]
    os.kill(child_of(net.lab, f"{NEAR}/g1"), signal.SIGKILL)
    assert net.routes() == {FAR_LAN}
    net.near.await_ping(net.far)
    assert gateway.ip("link show graft0").split(":")[0] == device
    gateway.ip("link set graft0 down")
    wait_until(lambda: "gateway_device_down" in net.causes(), "the device to be missed")
    for command in ("link set graft0 up", "link delete graft0"):
        gateway.ip(command)
        net.near.await_ping(net.far)


def test_the_device_comes_back_although_the_news_of_its_deletion_was_lost(net):
    gateway, parent = net.lab.namespace(f"{NEAR}/g1"), net.lab.pid(f"{NEAR}/g1")

    def drops():
        rows = Path(f"/proc/{parent}/net/netlink").read_text().splitlines()[1:]
        return sum(int(row.split()[8]) for row in rows)

    def overflow():
        gateway.ip(*(f"link set graft0 mtu {1400 + turn % 2}" for turn in range(1000)))
        return drops() > before

    before = drops()
    os.kill(parent, signal.SIGSTOP)
    try:
        wait_until(overflow, "the netlink socket to overflow")
        gateway.ip("link delete graft0")
    finally:
        os.kill(parent, signal.SIGCONT)
    net.near.await_ping(net.far)


def test_a_reload_that_cannot_have_its_device_changes_nothing(net):
    before = net.lab.config(NEAR).read_text()
    net.lab.edit(NEAR, lambda file: file["gateways"]["g1"].update(device="lan0"))
    result = net.lab.graft(NEAR, "reload", check=False)
    net.lab.config(NEAR).write_text(before)
    assert result.returncode and "already has a lan0" in result.stdout + result.stderr
    assert net.near.answers(net.far.addresses[4], "-W", 10)


def transfer(net, content, halfway):
    """Returns what arrived, and the longest wait for more. The last quarter waits for `halfway`."""
    def send():
        last_quarter = len(content) * 3 // 4
        client.sendall(content[:last_quarter])
        passed.wait()
        client.sendall(content[last_quarter:])

    passed = threading.Event()
    with net.far.socket(kind=socket.SOCK_STREAM) as listener, \
            net.near.socket(kind=socket.SOCK_STREAM) as client:
        listener.bind(("", 0))
        listener.listen()
        client.settimeout(60)
        client.connect((net.far.addresses[4], listener.getsockname()[1]))
        client.setsockopt(socket.SOL_SOCKET, 47, struct.pack("I", 4 << 20))  # SO_MAX_PACING_RATE
        with listener.accept()[0] as server:
            server.settimeout(60)
            threading.Thread(target=send, daemon=True).start()
            arrived, times = bytearray(), []
            while len(arrived) < len(content):
                if not passed.is_set() and len(arrived) > len(content) // 2:
                    halfway()
                    passed.set()
                arrived += server.recv(1 << 20)
                times.append(time.monotonic())
    return arrived, max(later - earlier for earlier, later in zip(times, times[1:]))


def transfer_across_a_cut(net):
    """Returns for how long it stalled."""
    net.await_all_paths()
    net.await_in_use(DIRECT)
    content = os.urandom(4 << 20)
    try:
        arrived, stall = transfer(net, content, lambda: net.lab.switch.ip("link set link1 down"))
        print(f"stalled for {stall:.3f} s")
        assert arrived == content
        assert [row["hops"] for row in net.paths("in_use")] == [DETOUR]
        assert {row["state"] for row in net.lab.json(NEAR, "show", "links")["links"]} == {"up"}
    finally:
        net.lab.switch.ip("link set link1 up")
    return stall


def test_a_transfer_outlasts_a_cut_that_the_routers_have_not_noticed(net):
    transfer_across_a_cut(net)


@pytest.mark.slow
def test_on_an_idle_machine_a_cut_stalls_a_transfer_for_less_than_a_second(net):
    with net.changed(NEAR, probe_interval="100ms"), net.changed(FAR, probe_interval="100ms"):
        assert transfer_across_a_cut(net) < 1


def test_a_second_gateway_takes_over(net):
    net.far.ip("route replace default via 10.128.3.2", "route replace ::/0 via fd02:0:0:3::2")
    net.lab.stop(f"{FAR}/g1")
    net.await_sending_to("g2")
    net.near.await_ping(net.far)
    assert subprocess.run(net.lab.namespace(f"{FAR}/g1").command("ip", "link", "show", "graft0"),
                          capture_output=True).returncode, "the device was left behind"

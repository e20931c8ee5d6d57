"""Each example in configs/deployments, on the network that its comment describes."""

import fcntl
import itertools
import os
import select
import struct
import threading
from contextlib import contextmanager

import pytest

from harness import ROOT, entered, veth, wait_until
from harness.rig import Rig

EXAMPLES = ROOT / "configs" / "deployments"
TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454ca, 0x0001, 0x1000


@pytest.fixture
def example(cleanup):
    return lambda name, router="r1": cleanup.enter_context(Rig(EXAMPLES / f"{name}.yaml", router))


def check_every_way(rig, host, mode="native", size=200):
    """Between each link and the host, and between interface 1 and each child."""
    interfaces = rig.router["interfaces"]
    for link in interfaces.keys() - rig.peers.keys():
        rig.play(link)
    if not rig.process:
        rig.start()
    rig.greet()
    rig.await_links(mode=mode)
    pairs = [(link, host) for link in interfaces]
    pairs += [("1", link) for link, keys in interfaces.items() if keys["link"] == "child"]
    for pair in pairs:
        for source, target in itertools.permutations(pair):
            rig.await_carried(source, target, "userspace" if mode == "userspace" else "xdp", size)
    assert rig.problems() == {}


def wire_dedicated(rig, mtu=1500):
    rig.wire("eth0", "10.0.0.1/24", "10.0.0.9/24", mtu)
    rig.wire("eth1", "192.0.2.1/31", "192.0.2.0/31", mtu)
    rig.wire("eth2", "198.51.100.0/31", "198.51.100.1/31", mtu)
    return rig.host("10.0.0.9")


def test_dedicated_link(example):
    rig = example("dedicated-link")
    check_every_way(rig, wire_dedicated(rig))


def test_jumbo(example):
    rig = example("jumbo")
    check_every_way(rig, wire_dedicated(rig, mtu=9000), size=8972)


def test_on_a_stick(example):
    rig = example("on-a-stick")
    rig.wire("eth0", "10.0.0.1/24", "10.0.0.9/24")
    rig.box.ip("address add 192.0.2.1/31 dev eth0", "address add 198.51.100.0/31 dev eth0")
    rig.world.ip("address add 192.0.2.0/31 dev eth0", "address add 198.51.100.1/31 dev eth0")
    check_every_way(rig, rig.host("10.0.0.9"))

    refused = rig.counted("internal", "drops", "unknown_sender")
    rig.host("192.0.2.0").send(rig.outbound("10.0.0.9", "2"))
    wait_until(lambda: refused() == 1, "a neighbour to be refused as a host")


def test_dual_stack(example):
    rig = example("dual-stack")
    rig.wire("eth0", "fd00::1/64", "fd00::9/64")
    rig.wire("eth1", "192.0.2.1/31", "192.0.2.0/31")
    rig.wire("eth2", "2001:db8::1/64", "2001:db8::2/64")
    check_every_way(rig, rig.host("fd00::9"), size=1452)


def join_switch(switch, port, member, device, address):
    switch.ip(f"link add {port} up master switch type veth peer name {device} netns {member.name}")
    member.ip(f"address add {address} dev {device}", f"link set {device} up")
    switch.run("ethtool", "-K", port, "gro", "on")


def test_exchange(example):
    rig = example("exchange")
    rig.wire("eth0", "10.0.0.1/24", "10.0.0.9/24")
    rig.world.ip("link add switch up type bridge")
    join_switch(rig.world, "port0", rig.box, "eth1", "192.0.2.1/24")
    for link, keys in rig.router["interfaces"].items():
        member = rig.namespace()
        join_switch(rig.world, f"port{link}", member, "eth0", keys["remote"].split(":")[0] + "/24")
        rig.play(link, member)
    check_every_way(rig, rig.host("10.0.0.9"))


def test_redundant_routers(example):
    one, other = (example("redundant-routers", name) for name in ("r1", "r2"))
    other.config["directory"], other.key = str(one.directory), one.key
    one.world.ip("link add switch up type bridge", "address add 10.0.0.9/24 dev switch")
    join_switch(one.world, "port1", one.box, "eth0", "10.0.0.1/24")
    join_switch(one.world, "port2", other.box, "eth0", "10.0.0.2/24")
    one.wire("eth1", "192.0.2.1/31", "192.0.2.0/31")
    other.wire("eth1", "192.0.2.3/31", "192.0.2.2/31")
    other.wire("eth2", "198.51.100.0/31", "198.51.100.1/31")
    parent, _, child = one.play("1"), other.play("2"), other.play("3")
    for rig in (one, other):
        rig.start()
        rig.greet()
    for rig in (one, other):
        rig.await_links(state="up", mode="native")

    parent.send(one.transit("1", "3"))
    assert child.receive() == bytes(one.transit("1", "3").onward())
    assert one.counters()["1"]["xdp_forwarded"] == other.counters()["r1"]["xdp_forwarded"] == 1

    one.box.ip("link set eth0 down")
    other.await_links(state={"r1": "down"})
    other.await_carried("2", "3")


def test_behind_gateways(example):
    rig = example("behind-gateways")
    campus, internet = rig.namespace(), rig.namespace()
    rig.wire("eth0", "10.0.0.1/24", "10.0.0.254/24")
    rig.wire("eth1", "192.0.2.1/24", "192.0.2.254/24")
    veth((rig.world, "campus", "10.7.0.254/24"), (campus, "eth0", "10.7.0.9/24"))
    veth((rig.world, "internet", "198.51.100.254/24"), (internet, "eth0", "198.51.100.10/24"))
    rig.world.run("sysctl", "net.ipv4.ip_forward=1")
    rig.box.ip("route add 10.0.0.0/8 via 10.0.0.254", "route add default via 192.0.2.254")
    campus.ip("route add default via 10.7.0.254")
    internet.ip("address add 198.51.100.12/24 dev eth0", "route add default via 198.51.100.254")
    rig.play("1", internet)
    rig.play("2", internet)
    check_every_way(rig, rig.host("10.7.0.9", campus))


def test_vlans(example):
    rig = example("vlans")
    rig.wire("eth0", "10.0.0.1/24", "10.0.0.9/24")
    if rig.box.run("ip", "link", "add", "link", "eth0", "probe", "type", "vlan", "id", 1,
                   check=False).returncode:
        pytest.skip("this kernel has no VLAN devices; make test-slow runs it under QEMU")
    for tag, ends in ((10, ("192.0.2.1", "192.0.2.0")), (20, ("198.51.100.0", "198.51.100.1"))):
        for side, address in zip((rig.box, rig.world), ends):
            side.ip(f"link add link eth0 name eth0.{tag} up type vlan id {tag}",
                    f"address add {address}/31 dev eth0.{tag}")
    rig.play("1")
    rig.play("2")
    rig.start()
    rig.greet()
    rig.await_links(mode={"internal": "native", "1": "userspace", "2": "userspace"})
    assert set(rig.problems()) == {"vlan_offload"}
    rig.await_carried("1", "2", "userspace")

    rig.world.run("ethtool", "-K", "eth0", "txvlan", "off")  # to a veth, what rxvlan is to a NIC
    check_every_way(rig, rig.host("10.0.0.9"))


@contextmanager
def tunnel(*ends):
    """Joins two (namespace, address) by TUN devices, which vanish afterwards."""
    fds = []
    for where, address in ends:
        with entered(where.name):
            fds.append(os.open("/dev/net/tun", os.O_RDWR))
        fcntl.ioctl(fds[-1], TUNSETIFF, struct.pack("16sH22x", b"tun0", IFF_TUN | IFF_NO_PI))
        where.ip(f"address add {address}/24 dev tun0", "link set tun0 mtu 1420 up")
    stopped, stop = os.pipe()

    def carry():
        while stopped not in (ready := select.select([*fds, stopped], [], [])[0]):
            for fd in ready:
                os.write(fds[1 - fds.index(fd)], os.read(fd, 2000))

    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield
    finally:
        os.close(stop)
        thread.join()
        for fd in (*fds, stopped):
            os.close(fd)


def test_tunnel_that_comes_late_goes_and_comes_again(example):
    rig = example("tunnel")
    host = rig.host("127.0.0.9", rig.box)
    rig.start()
    for _ in range(2):
        wait_until(lambda: "no_address" in rig.problems())
        with tunnel((rig.box, "10.8.0.2"), (rig.world, "10.8.0.1")):
            check_every_way(rig, host, "userspace", size=1392)


def test_every_example_has_a_test():
    for path in EXAMPLES.iterdir():
        assert any(name.startswith("test_" + path.stem.replace("-", "_")) for name in globals())

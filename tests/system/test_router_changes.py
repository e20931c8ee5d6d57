"""The network changes under a running router, and the doctor names what is wrong meanwhile."""

import os
import signal
import time
from contextlib import suppress
from dataclasses import replace

import pytest

from harness import packets, wait_until
from harness.packets import upper_layer
from harness.processes import children
from harness.rig import Rig, two_link_as, wire_two_links


@pytest.fixture(scope="module")
def running():
    with Rig(two_link_as()) as rig:
        rig.local = wire_two_links(rig)
        rig.start()
        rig.greet()
        yield rig


@pytest.fixture
def rig(running):
    """Each test leaves the network as it found it, and the router must have followed."""
    running.await_links(mode="native")
    yield running
    running.await_links(mode="native")
    running.greet()
    running.await_carried("1", "2")
    running.await_carried("2", "1")
    await_diagnosis(running)


def await_diagnosis(rig, *causes, provoke=lambda: None):
    """Returns the texts of the problems, once they are these and no others."""
    def diagnosed():
        provoke()
        problems = rig.problems()
        assert set(problems) == set(causes), problems
        return [problems]

    return " ".join(wait_until(diagnosed, f"the doctor to find {causes}")[0].values())


def test_a_lost_carrier_takes_the_link_down_without_waiting_for_bfd(rig):
    rig.world.ip("link set dev north down")
    assert "link 1: north has no carrier" in await_diagnosis(rig, "no_carrier")
    rig.await_links(state={"1": "down"})
    rig.world.ip("link set dev north up")


def test_a_lost_route(rig):
    rig.box.ip("route add blackhole 192.0.2.2")
    assert "192.0.2.2" in await_diagnosis(rig, "no_route")
    dropped = rig.counted("2", "drops", "no_route")
    rig.peers["2"].send(rig.transit("2", "1"))
    wait_until(lambda: dropped() == 1)
    rig.box.ip("route delete blackhole 192.0.2.2")


def test_a_neighbour_that_does_not_answer(rig):
    rig.world.ip("address delete 192.0.2.2/24 dev north")
    rig.box.ip("neighbour flush dev north")
    assert "192.0.2.2" in await_diagnosis(rig, "no_neighbour")
    rig.world.ip("address add 192.0.2.2/24 dev north")


def test_a_lost_address(rig):
    rig.box.ip("address delete 192.0.2.1/24 dev north")
    assert "192.0.2.1" in await_diagnosis(rig, "no_address")
    rig.box.ip("address add 192.0.2.1/24 dev north")


def test_a_device_that_is_replaced_by_another(rig):
    rig.box.ip("link delete dev north")
    await_diagnosis(rig, "no_address")
    rig.wire("other", "192.0.2.1/24", "192.0.2.2/24")
    rig.await_links(mode="native", device={"1": "other"})
    rig.greet()
    rig.await_carried("2", "1")
    rig.box.ip("link delete dev other")
    rig.wire("north", "192.0.2.1/24", "192.0.2.2/24")


def test_flushed_neighbours_cost_no_packet(rig):
    rig.await_carried("1", rig.local)
    for target in ("2", rig.local):
        sender, packet, receiver, expected = rig.journey("1", target)
        rig.box.ip("neighbour flush all")
        sender.send(packet)
        assert receiver.receive() == bytes(expected)
        rig.await_carried("1", target)


def test_new_mac_addresses_at_either_end(rig):
    rig.box.ip("link set dev north address 02:00:00:00:00:01")
    rig.await_carried("2", "1")
    rig.await_carried("1", "2")
    rig.world.ip("link set dev north address 02:00:00:00:00:02",
                 "link set lan address 02:00:00:00:00:09")
    rig.await_carried("1", "2")  # the far ends ask for our address again, and so tell theirs
    rig.await_carried(rig.local, "1")
    rig.await_carried("1", rig.local)


def test_a_stale_neighbour_is_confirmed_although_the_kernel_sends_it_nothing(rig):
    rig.await_carried("1", rig.local)
    rig.box.ip("ntable change name arp_cache dev lan delay_probe 10 retrans 50",
               "neighbour replace 10.0.0.9 dev lan lladdr 02:00:00:00:00:99 nud stale")
    rig.await_carried("1", rig.local)


def test_a_route_that_moves_to_another_device(rig):
    rig.wire("detour", "198.51.100.1/24", "198.51.100.2/24")
    rig.box.ip("route add 192.0.2.2 via 198.51.100.2")
    rig.world.ip("route add 192.0.2.1 via 198.51.100.1")
    rig.await_links(mode="native", device={"1": "detour"})
    rig.greet()  # the kernel may announce the route before the carrier, which ends the session
    rig.await_carried("2", "1")
    rig.await_carried("1", "2")
    assert "xdp" not in rig.box.ip("link show dev north")
    rig.box.ip("link delete detour")


def test_changes_are_found_although_their_notifications_were_lost(rig):
    rig.process.send_signal(signal.SIGSTOP)
    try:
        routes = [f"blackhole 10.9.{n // 250}.{n % 250}" for n in range(10000)]
        rig.box.ip(*(f"route {verb} {route}" for verb in ("add", "delete") for route in routes))
        rig.box.ip("link set dev north address 02:00:00:00:01:01")
    finally:
        rig.process.send_signal(signal.SIGCONT)
    wait_until(lambda: "notifications were lost" in rig.log())


@pytest.mark.parametrize("lower, restore", [
    ("link set dev north mtu 1400", "link set dev north mtu 1500"),
    ("route add 192.0.2.2 dev north mtu 1400", "route delete 192.0.2.2"),
])
def test_a_smaller_mtu_on_the_device_or_the_route(rig, lower, restore):
    rig.box.ip(lower)
    assert "carries 1400" in await_diagnosis(rig, "mtu_too_small")
    rig.await_carried("2", "1", size=1372)
    rig.peers["2"].send(rig.transit("2", "1").sized(1373))
    error = upper_layer(rig.peers["2"].receive())
    assert (error[0], int.from_bytes(error[6:8], "big")) == (2, 1372)
    rig.box.ip(restore)


def test_an_mtu_that_is_raised_to_jumbo(rig):
    def set_mtu(mtu):
        for side in (rig.box, rig.world):
            side.ip(f"link set dev north mtu {mtu}", f"link set dev south mtu {mtu}")

    set_mtu(9000)
    rig.await_carried("1", "2", size=8952)
    set_mtu(1500)


def test_a_veth_that_cannot_take_redirected_frames_is_served_from_userspace(rig):
    rig.world.run("ethtool", "-K", "north", "gro", "off")
    assert "link 1: north cannot" in await_diagnosis(rig, "no_redirect")
    rig.await_links(mode={"1": "userspace", "2": "native"})
    rig.await_carried("2", "1", "userspace")
    rig.await_carried("1", "2", "xdp")
    rig.world.run("ethtool", "-K", "north", "gro", "on")


def test_a_silent_neighbour(rig):
    rig.send_bfd("1", packets.BFD_UP, interval_us=1000)
    assert "from 192.0.2.2:50000" in await_diagnosis(rig, "bfd_silent")
    rig.greet()


def test_a_neighbour_that_does_not_hear_us(rig):
    rig.send_bfd("1", packets.BFD_DOWN)
    await_diagnosis(rig, "bfd_unheard")
    rig.greet()


def test_a_neighbour_with_another_isd_as(rig):
    rig.send_bfd("1", ia="2-ff00:0:222")
    assert "is 2-ff00:0:222, not 1-ff00:0:110" in await_diagnosis(rig, "wrong_neighbour")
    rig.peers["1"].send(packets.bfd("1-ff00:0:110,192.0.2.2", "3-0:1:0,192.0.2.1", packets.BFD_UP))
    wait_until(lambda: "takes us for 3-65536" in await_diagnosis(rig, "wrong_neighbour"))
    rig.greet()


def test_a_full_link_loses_only_its_own_packets(rig):
    rig.world.run("ethtool", "-K", "north", "gro", "off")  # only the userspace path has a queue
    rig.await_links(mode={"1": "userspace"})
    rig.box.run("tc", "qdisc", "add", "dev", "north", "root", "tbf", "rate", "8bit", "burst", 2000,
                "limit", 1 << 30)
    full = rig.counted("internal", "drops", "queue_full")
    wire = bytes(rig.outbound("10.0.0.9", "1").sized(1400))

    def fill():
        for _ in range(2000):
            rig.local.send(wire)
        return full()

    wait_until(fill, "the link's queue to fill")
    rig.world.run("ethtool", "-K", "south", "gro", "off")
    rig.await_carried(rig.local, "2", "userspace")
    rig.box.run("tc", "qdisc", "delete", "dev", "north", "root")
    for device in ("north", "south"):
        rig.world.run("ethtool", "-K", device, "gro", "on")


@pytest.fixture
def lone(cleanup):
    """Not yet started, with interface 1 alone."""
    config = two_link_as(bfd="off")
    del config["routers"]["r1"]["interfaces"]["2"]
    return cleanup.enter_context(Rig(config))


def test_a_device_without_native_xdp_runs_generic_and_says_so(lone):
    for device, net in (("lan", "10.0.0"), ("uplink", "192.0.2")):
        lone.box.ip(f"link add {device} up type bridge", f"address add {net}.1/24 dev {device}",
                    f"link add {device}0 up master {device} type veth peer name {device} "
                    f"netns {lone.world.name}")
        lone.world.ip(f"address add {net}.2/24 dev {device}", f"link set {device} up")
        lone.world.run("ethtool", "-K", device, "tx", "off")
    lone.play("1")
    lone.start()
    lone.await_links(mode="generic")
    await_diagnosis(lone, "generic_mode")
    assert "generic" in lone.graft("status").stdout
    lone.await_carried("1", lone.host("10.0.0.2"))


def test_an_old_kernel_and_one_sided_bfd_are_named(lone):
    lone.wire("lan", "10.0.0.1/24", "10.0.0.9/24")
    lone.wire("uplink", "192.0.2.1/24", "192.0.2.2/24")
    lone.play("1")
    lone.start("setarch", "--uname-2.6")
    assert "Linux 2.6" in await_diagnosis(lone, "kernel_too_old")
    await_diagnosis(lone, "kernel_too_old", "bfd_one_sided",
                    provoke=lambda: lone.send_bfd("1", packets.BFD_DOWN))  # one counts for 5 s


def test_a_port_that_is_taken_is_named_and_a_reload_with_it_changes_nothing(rig):
    rig.peer(("192.0.2.1", 50007), "0.0.0.0:0", rig.box)
    interfaces = rig.router["interfaces"]
    interfaces["7"] = {**interfaces["1"], "local": "192.0.2.1:50007", "remote": "192.0.2.7:50000"}
    refused = rig.reload(check=False)
    del interfaces["7"]
    rig.reload()
    assert refused.returncode and "cannot listen on 192.0.2.1:50007" in refused.stderr
    assert set(rig.links()) == {"internal", "1", "2"}


def test_xdp_answers_bfd_while_the_router_is_stopped_but_never_another_stand_in(rig):
    rig.stop()
    for link, neighbour in (("1", "1-ff00:0:110"), ("2", "1-ff00:0:112")):
        peer = rig.peers[link]
        ends = f"{neighbour},{peer.ip}", f"{rig.ia},{peer.router[0]}"
        reply = bytearray(packets.bfd(*reversed(ends), packets.BFD_UP))
        reply[-23] |= 0x08

        def answered(packet):
            peer.send(packet)
            with suppress(TimeoutError):
                while peer.receive(bfd=True, timeout=0.2) != reply:
                    pass
                return True

        wait_until(lambda: answered(packets.bfd(*ends, packets.BFD_UP)), "XDP to stand in")
        assert not answered(reply)
    rig.start()


def test_a_default_route_does_not_turn_an_external_device_into_an_internal_one(lone):
    lone.config["control"] = {"c1": {"address": "10.7.0.1:30252"}}
    lone.wire("lan", "10.0.0.1/24", "10.0.0.9/24")
    lone.wire("uplink", "192.0.2.1/24", "192.0.2.2/24")
    lone.box.ip("route add default via 192.0.2.2")
    lone.world.ip("address add 192.0.2.7/24 dev uplink", "route add 10.0.0.1 dev uplink")
    lone.start()
    refused = lone.counted("internal", "drops", "wrong_device")
    lone.host("192.0.2.7").send(lone.outbound("10.0.0.9", "1"))
    wait_until(lambda: refused() == 1)


def test_packets_of_a_control_service_overtake_a_backlog_of_data(lone):
    lone.config["control"] = {"c1": {"address": "10.0.0.3:30252"}}
    lone.router["xdp"] = "off"
    lone.wire("lan", "10.0.0.1/24", "10.0.0.9/24")
    lone.wire("uplink", "192.0.2.1/24", "192.0.2.2/24")
    host, neighbour = lone.host("10.0.0.9"), lone.play("1")
    lone.start()
    lone.await_carried(host, "1", "userspace")
    data = lone.outbound("10.0.0.9", "1")
    urgent = [replace(data, source=f"{lone.ia},{source}", destination=f"9-0:1:0,{destination}")
              for other in ("10.0.0.9", "fd00::9")
              for source, destination in ((other, "10.0.0.3"), ("10.0.0.3", other))]
    (child,) = children(lone.process.pid)
    os.kill(child, signal.SIGSTOP)
    try:
        for wire in [bytes(data)] * 2000 + list(map(bytes, urgent)):
            host.send(wire)
    finally:
        os.kill(child, signal.SIGCONT)
    # They may wait for the turn under way and for the next, each of 256 packets.
    first = [neighbour.receive() for _ in range(2 * 256 + len(urgent))]
    assert all(bytes(packet.onward()) in first for packet in urgent)


def test_packets_for_absent_hosts_leave_room_for_those_that_are_there(lone):
    lone.router["xdp"] = "off"
    lone.wire("lan", "10.0.0.1/24", "10.0.0.9/24")
    lone.wire("uplink", "192.0.2.1/24", "192.0.2.2/24")
    lone.world.ip("address add 10.0.0.8/24 dev lan")
    lone.box.ip("ntable change name arp_cache dev lan retrans 60000")  # it outwaits the test
    heard, silent, neighbour = lone.host("10.0.0.9"), lone.host("10.0.0.8"), lone.play("1")
    lone.start()
    lone.await_carried(heard, "1", "userspace")
    received, shed = lone.counted("1", "rx_packets"), lone.counted("1", "drops", "queue_full")
    for count in range(1, 61):
        wire = bytes(lone.inbound("1", f"10.0.0.{100 + count}").sized(1400))
        for _ in range(100):
            neighbour.send(wire)
        wait_until(lambda: count % 10 or received() == 100 * count)
    assert shed()
    for host, burst in ((heard, 100), (silent, 1)):
        wire = bytes(lone.inbound("1", host.ip))
        for _ in range(burst):
            neighbour.send(wire)
        assert [host.receive() for _ in range(burst)] == [wire] * burst


def test_no_session_expires_while_its_packet_waits_in_a_shared_socket(lone):
    first = lone.router["interfaces"]["1"]
    lone.router.update(xdp="off", bfd={"transmit": "1m"}, interfaces={
        str(n): {**first, "remote": f"192.0.2.2:{50000 + n}"} for n in range(1, 61)})
    lone.wire("lan", "10.0.0.1/24", "10.0.0.9/24")
    lone.wire("uplink", "192.0.2.1/24", "192.0.2.2/24")
    for link in lone.router["interfaces"]:
        lone.play(link)
    lone.start()
    (child,) = wait_until(lambda: children(lone.process.pid), "the router's process")
    for link in lone.peers:
        lone.send_bfd(link, interval_us=1_000_000)
    lone.await_links(state="up")
    os.kill(child, signal.SIGSTOP)
    try:
        for link in lone.peers:
            lone.send_bfd(link)
        time.sleep(3)  # the detection time of the first packets
    finally:
        os.kill(child, signal.SIGCONT)
    lone.send_bfd("1", packets.BFD_DOWN)  # its effect shows that all before it have been read
    lone.await_links(state={"1": "down"})
    links = lone.links()
    assert {links[link]["bfd_changes"] for link in lone.peers if link != "1"} == {1}

"""What one router forwards, refuses and answers, in each of its modes."""

import json
import socket
import struct
import time
import zlib
from dataclasses import replace

import pytest

from harness import packets, wait_until
from harness.packets import HOST_PORT, Hop, Packet, isd_as, udp, upper_layer
from harness.rig import FAR_AWAY, Rig, two_link_as, wire_two_links

MODES = {"auto": "native", "generic": "generic", "off": "userspace"}
SIBLING = {"address": "10.0.0.2:30042", "interfaces": {"3": {
    "to": "1-ff00:0:113", "link": "child",
    "local": "198.51.100.1:50000", "remote": "198.51.100.2:50000"}}}


@pytest.fixture(scope="module", params=MODES)
def rig(request):
    config = two_link_as(xdp=request.param)
    config["routers"]["r2"] = SIBLING
    config["control"] = {"c1": {"address": "10.0.0.3:30252"}}
    with Rig(config) as rig:
        rig.local = wire_two_links(rig)
        rig.world.ip("address add 10.0.0.2/24 dev lan", "address add 10.0.0.3/24 dev lan")
        if request.param == "generic":  # it punts frames whose checksum was left to hardware
            for device in ("lan", "north", "south"):
                rig.world.run("ethtool", "-K", device, "tx", "off")
        rig.play("r2")
        rig.control = rig.peer(("10.0.0.3", 30252), "10.0.0.1:30042")
        rig.by = "userspace" if request.param == "off" else "xdp"
        rig.start()
        rig.greet()
        rig.await_links(mode=MODES[request.param])
        yield rig


def scmp_from(peer):
    """Type, code and what follows the checksum, which must be right."""
    packet = peer.receive()
    message = upper_layer(packet)
    addresses = packet[12:28 + 4 * (2 + (packet[9] >> 4 & 3) + (packet[9] & 3))]
    summed = addresses + struct.pack(">II", len(message), packets.SCMP) + message
    assert packet[4] == packets.SCMP and len(packet) <= 1232
    assert int.from_bytes(summed + bytes(len(summed) % 2), "big") % 0xffff == 0
    return message[0], message[1], message[4:]


def assert_dropped_in_silence(rig, sender, packet, link, reason):
    dropped = rig.counted(link, "drops", reason)
    sender.send(packet)
    wait_until(lambda: dropped() == 1, reason)
    for peer in (*rig.peers.values(), rig.local):
        with pytest.raises(BlockingIOError):
            peer.receive(timeout=0)


def test_packets_cross_between_links_and_hosts(rig):
    for source, target in (("1", "2"), ("2", "1"), ("1", rig.local), (rig.local, "2")):
        rig.await_carried(source, target, rig.by)


def test_a_packet_for_a_siblings_interface_goes_to_the_sibling_unchanged(rig):
    forwarded = rig.counted("1", f"{rig.by}_forwarded")
    rig.peers["1"].send(rig.transit("1", "3"))
    assert rig.peers["r2"].receive() == bytes(rig.transit("1", "3"))
    wait_until(lambda: forwarded() == 1)


def test_a_burst_of_mixed_sizes_arrives_whole_and_in_order(rig):
    burst = [replace(rig.transit("1", "2"), payload=udp(bytes([n]) * (100 + n // 7)))
             for n in range(250)]
    forwarded = rig.counted("1", f"{rig.by}_forwarded")
    for wire in list(map(bytes, burst)):
        rig.peers["1"].send(wire)
    assert [rig.peers["2"].receive() for _ in burst] == [bytes(each.onward()) for each in burst]
    wait_until(lambda: forwarded() == len(burst))


@pytest.mark.parametrize("reason, code, spoil", [
    ("bad_mac", 51, lambda rig, packet: packet.with_hop(key=b"not the real key")),
    ("expired", 52, lambda rig, packet: replace(packet, timestamp=packet.timestamp - 86400)),
    ("wrong_ingress", 49, lambda rig, packet: rig.transit("3", "2")),
    ("unknown_egress", 50, lambda rig, packet: rig.transit("1", "77")),
])
def test_a_bad_hop_field_is_refused_and_counted_under_its_own_reason(rig, reason, code, spoil):
    before = rig.counters()["1"]
    packet = bytes(spoil(rig, rig.transit("1", "2")))
    rig.peers["1"].send(packet)
    hop_offset = 36 + 4 + 8 + 12
    assert scmp_from(rig.peers["1"]) == (4, code, struct.pack(">I", hop_offset) + packet)
    after = rig.counters()["1"]
    assert after["drops"] == {**before["drops"], reason: before["drops"].get(reason, 0) + 1}
    assert all(after[key] == before[key] for key in ("xdp_forwarded", "userspace_forwarded"))
    shown = json.loads(rig.graft("show", "counters", "--json").stdout)["counters"]
    assert after["drops"] in [row["drops"] for row in shown if row["interface"] == "1"]


def test_an_error_quotes_only_what_fits_in_1232_bytes(rig):
    packet = bytes(rig.transit("1", "77").sized(1400))
    rig.peers["1"].send(packet)
    assert scmp_from(rig.peers["1"])[2][4:] == packet[:1232 - 84 - 8]


def test_an_error_is_never_answered_with_an_error(rig):
    packet = rig.transit("1", "77").with_scmp(4, bytes(40))
    assert_dropped_in_silence(rig, rig.peers["1"], packet, "1", "unknown_egress")


def test_a_multicast_source_gets_no_error(rig):
    packet = replace(rig.transit("1", "77"), source="9-ff00:0:999,224.0.0.1")
    assert_dropped_in_silence(rig, rig.peers["1"], packet, "1", "unknown_egress")


def test_an_unknown_path_type_is_dropped_and_counted(rig):
    packet = packets.scion(FAR_AWAY, FAR_AWAY, 9, bytes(32), packets.UDP, udp(b""))
    assert_dropped_in_silence(rig, rig.peers["1"], packet, "1", "unknown_path_type")


def test_an_unusable_destination_gets_a_parameter_problem(rig):
    rig.peers["1"].send(rig.inbound("1", "0.0.0.0"))
    assert scmp_from(rig.peers["1"])[:2] == (4, 34)


def test_a_service_without_instances_is_unreachable(rig):
    packet = bytearray(bytes(rig.inbound("1", "0.77.0.0")))
    packet[9] = 0x40
    rig.peers["1"].send(packet)
    assert scmp_from(rig.peers["1"])[:2] == (1, 0)


def test_a_packet_one_byte_too_big_is_answered_with_the_mtu_and_not_fragmented(rig):
    fits = 1500 - 48
    rig.await_carried("1", "2", rig.by, size=fits - 1)
    rig.await_carried("1", "2", rig.by, size=fits)
    packet = bytes(rig.transit("1", "2").sized(fits + 1))
    rig.peers["1"].send(packet)
    kind, code, body = scmp_from(rig.peers["1"])
    assert (kind, code, body[:4]) == (2, 0, struct.pack(">I", fits))
    assert packet.startswith(body[4:])
    assert "Ip6FragCreates 0" in " ".join(rig.box.run("cat", "/proc/net/snmp6").stdout.split())


@pytest.mark.parametrize("flag, interface", [(packets.INGRESS_ALERT, 1), (packets.EGRESS_ALERT, 2)])
def test_a_traceroute_names_the_interface_that_was_alerted(rig, flag, interface):
    alerted = rig.transit("1", "2").with_hop(flags=flag)
    rig.peers["1"].send(alerted.with_scmp(130, b"idsq" + bytes(16)))
    assert scmp_from(rig.peers["1"]) == (
        131, 0, b"idsq" + isd_as(rig.ia) + struct.pack(">Q", interface))


def test_an_alert_without_a_traceroute_is_dropped(rig):
    packet = rig.transit("1", "2").with_hop(flags=packets.INGRESS_ALERT)
    assert_dropped_in_silence(rig, rig.peers["1"], packet, "1", "ingress_alert")


def test_the_router_answers_an_echo_to_its_own_address(rig):
    rig.peers["1"].send(rig.inbound("1", "10.0.0.1").with_scmp(128, b"idsq and data"))
    assert scmp_from(rig.peers["1"]) == (129, 0, b"idsq and data")


def test_stun_tells_a_host_its_address(rig):
    start = struct.pack(">HHI", 1, 8, 0x2112a442) + b"transaction!"
    request = start + struct.pack(">HHI", 0x8028, 4, zlib.crc32(start) ^ 0x5354554e)
    assert_dropped_in_silence(rig, rig.local, request[:-1] + b"?", "internal", "not_scion")
    assert_dropped_in_silence(rig, rig.peers["1"], request, "1", "malformed_header")
    rig.local.send(request)
    assert rig.local.receive() == b"\1\1\0\x0c" + start[4:] + struct.pack(
        ">4HI", 0x20, 8, 1, HOST_PORT ^ 0x2112, 0x0a000009 ^ 0x2112a442)


def await_notice(rig, interface, up):
    notice = (200, up, isd_as(rig.ia) + struct.pack(">Q", interface))
    wait_until(lambda: any(scmp_from(rig.control) == notice for _ in range(50)))


def test_a_dead_link_is_told_to_senders_and_to_the_control_service(rig):
    rig.send_bfd("2", packets.BFD_UP, interval_us=1000)
    rig.await_links(state={"2": "down"})
    rig.peers["1"].send(rig.transit("1", "2"))
    kind, _, body = scmp_from(rig.peers["1"])
    assert (kind, body[:16]) == (5, isd_as(rig.ia) + struct.pack(">Q", 2))
    await_notice(rig, 2, up=False)
    rig.greet()
    await_notice(rig, 2, up=True)
    rig.await_carried("1", "2", rig.by)


def test_a_dead_sibling_is_told_to_senders(rig):
    rig.send_bfd("r2", packets.BFD_DOWN)
    rig.await_links(state={"r2": "down"})
    rig.peers["1"].send(rig.transit("1", "3"))
    kind, _, body = scmp_from(rig.peers["1"])
    assert (kind, body[:24]) == (6, isd_as(rig.ia) + struct.pack(">QQ", 1, 3))
    rig.greet()


def test_only_the_neighbours_own_port_counts_as_the_neighbour(rig):
    stranger = rig.peer(("192.0.2.2", 50001), "192.0.2.1:50000")
    assert_dropped_in_silence(rig, stranger, rig.transit("1", "2"), "1", "unknown_sender")


@pytest.mark.parametrize("link, device", [("1", "lan"), ("r2", "north"), ("internal", "north")])
def test_a_packet_counts_only_on_the_device_that_leads_to_its_sender(rig, link, device):
    sender, packet = {
        "1": (rig.peers["1"], rig.transit("1", "2")),
        "r2": (rig.peers["r2"], rig.transit("3", "1")),
        "internal": (rig.local, rig.outbound("10.0.0.9", "1")),
    }[link]
    detour = f"{sender.router[0]}/32 dev {device}"
    rig.box.run("sysctl", *(f"net.ipv4.conf.{each}.rp_filter=0" for each in ("all", device)))
    rig.world.ip(f"route add {detour}")
    try:
        assert_dropped_in_silence(rig, sender, packet, link, "wrong_device")
    finally:
        rig.world.ip(f"route delete {detour}")


def test_a_host_cannot_pass_transit_traffic_for_a_sibling(rig):
    assert_dropped_in_silence(rig, rig.local, rig.transit("3", "1"), "internal", "wrong_sibling")


def test_hosts_without_a_way_there_cost_only_their_own_packets(rig):
    rig.box.ip("route add unreachable 10.1.0.0/16", "route add blackhole 10.2.0.0/16",
               "route add prohibit 10.3.0.0/16")
    dropped = rig.counted("1", "drops", "no_route")
    hosts = ["10.1.0.1", "10.2.0.1", "10.3.0.1", "10.4.0.1", "10.0.0.255", "2001:db8:5::1"]
    for host in hosts:
        rig.peers["1"].send(rig.inbound("1", host))
    wait_until(lambda: dropped() == len(hosts))
    rig.await_carried("1", rig.local, rig.by)


def test_other_traffic_on_the_same_device_is_untouched(rig):
    rig.box.ip("neighbour flush all")
    for family, address in ((socket.AF_INET, "192.0.2.1"), (socket.AF_INET6, "2001:db8::1")):
        with rig.box.socket(family, socket.SOCK_STREAM) as server, \
                rig.world.socket(family, socket.SOCK_STREAM) as client:
            server.bind((address, 50000))
            server.listen()
            client.settimeout(10)
            client.connect((address, 50000))
        other = rig.peer((address, 50002), "0.0.0.0:0", rig.box)
        neighbour = rig.peers["1" if family == socket.AF_INET else "2"]
        neighbour.socket.sendto(b"hello", (address, 50002))
        assert other.socket.recv(100) == b"hello"


def test_errors_are_rate_limited_for_each_link_apart(rig):
    refused, flood = rig.counted("1", "drops", "unknown_egress"), 2000
    answered = rig.counted("1", "tx_packets")
    wire, start = bytes(rig.transit("1", "77")), time.monotonic()
    for _ in range(flood):
        rig.peers["1"].send(wire)
    rig.peers["2"].send(Packet(FAR_AWAY, FAR_AWAY, (Hop(0, 1), Hop(2, 1), Hop(1, 0)), 1))
    assert scmp_from(rig.peers["2"])[:2] == (4, 51)
    wait_until(lambda: refused() == flood)
    replies = answered()
    assert 0 < replies <= 100 + 1000 * (time.monotonic() - start)
    for _ in range(replies):
        rig.peers["1"].receive()

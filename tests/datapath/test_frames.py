"""Single frames through the real XDP program, for what generated SCION packets do not reach."""

import json
import time
from base64 import b64decode
from random import Random

import pytest

from datapath import model
from datapath.comparison import as_lines
from datapath.frames import Packet, frame
from datapath.generator import ELSEWHERE, Crossing, make_path
from datapath.sample import HERE, Site, Wire, derive_key
from harness import ROOT, run

NOW = int(time.time())


@pytest.fixture
def site():
    return Site()


@pytest.fixture
def judge(site, tmp_path):
    def ask(*requests):
        requests = [{"frame": each} if isinstance(each, bytes) else each for each in requests]
        output = run(ROOT / "build/san/judge", site.write(tmp_path), "r1",
                     input=as_lines(site.requests() + requests)).stdout
        return [json.loads(line) for line in output.splitlines()[-len(requests):]]
    return ask


def transit(site, at=Crossing(1, 2), key=None, seed=0, **keys):
    path = make_path(Random(seed), key or site.router.keys[0], at, NOW)
    return Packet(ELSEWHERE, ELSEWHERE if at.egress else HERE, path.encode(), **keys).encode()


def on_link(site, packet, name=1, **keys):
    link = site.link(name)
    return frame(link.remote, link.local, packet, **{"vlan": site.wires[link.name].vlan, **keys})


def changed(data, offset, new):
    return data[:offset] + new + data[offset + len(new):]


def outcomes(replies):
    return [key for reply in replies for key in reply["counted"]
            if "bytes" not in key and "sent" not in key]


def test_model_gives_the_mac_that_the_reference_does():
    mac = model.full_mac(derive_key(bytes(range(16))), model.Info(0, 0x1234, 1700000000),
                         model.Hop(0, 63, 1, 2, b""))
    assert mac.hex() == "9b00f5fb8d794e4e41517da15a6d438a"


def test_other_traffic_passes_untouched_and_uncounted(site, judge):
    good = on_link(site, transit(site))
    others = [changed(good, offset, new) for offset, new in (
        (12, b"\x08\x06"), (14, b"\x46"), (20, b"\x20\x00"), (20, b"\x00\x01"), (23, b"\x06"),
        (33, b"\x09"), (36, b"\x00\x16"))] + [good[:length] for length in (14, 30, 41)]
    assert [(reply["action"], b64decode(reply["frame"]), reply["counted"])
            for reply in judge(*others)] == [("pass", other, {}) for other in others]


def test_only_the_neighbours_address_and_port_count_as_the_neighbour(site, judge):
    good = on_link(site, transit(site))
    assert outcomes(judge(good, changed(good, 29, b"\x09"), changed(good, 34, b"\x00\x09"))) == [
        "1 forwarded", "1 dropped unknown_sender", "1 dropped unknown_sender"]


def test_frame_must_come_over_the_device_that_leads_to_its_sender(site, judge):
    site.wires["1"].ifindex = site.hosts[site.inside(50, 0)[0]].ifindex = 2
    from_host = frame(site.inside(50, 31000), site.router.internal.local, transit(site))
    tagged = transit(site, Crossing(3, 2, (2, 2), 1, (0, 1)))
    assert site.wires["3"].vlan
    assert outcomes(judge(on_link(site, transit(site)), from_host, on_link(site, tagged, 3, vlan=9),
                          on_link(site, tagged, 3, vlan=0))) == [
        "1 dropped wrong_device", "internal dropped wrong_device", "3 dropped wrong_device",
        "3 punted unknown_device"]


def test_lengths_that_disagree_are_left_to_the_kernel(site, judge):
    good = on_link(site, transit(site))
    assert outcomes(judge(good + bytes(4), good[:-1], changed(good, 38, b"\x00\x40"))) == [
        "1 punted unusual_frame"] * 3


def test_packet_that_just_fits_the_egress_is_redirected_and_one_byte_more_is_not(site, judge):
    site.wires["2"].ifindex, site.wires["2"].mtu = 2, 1400
    room = 1400 - 28 - len(transit(site, payload=b""))
    replies = judge(*(on_link(site, transit(site, payload=bytes(n))) for n in (room, room + 1)))
    assert outcomes(replies) == ["1 forwarded", "1 punted too_big"]
    assert replies[0]["action"] == "redirect"


@pytest.mark.parametrize("name", [1, 5], ids=["express lane", "full lane"])
def test_checksum_that_comes_to_zero_is_sent_as_all_ones(site, judge, name):
    def through(payload):
        packet = transit(site, Crossing(name, 2), payload=payload)
        [reply] = judge(on_link(site, packet, name))
        return b64decode(reply["frame"])[40:42]

    assert through(through(bytes(2))) == b"\xff\xff"


def test_hosts_that_want_one_place_in_the_table_each_get_their_own_frames(site, judge):
    hosts = [site.inside(50, 0)[0] + (n << 14) for n in range(3)]
    site.hosts[hosts[1]] = Wire(93)
    first, second, unknown = judge(*(
        on_link(site, transit(site, Crossing(1, 0, hop=2), dst=(model.IPV4, host.packed)))
        for host in hosts))
    assert [b64decode(reply["frame"])[:12] for reply in (first, second)] == [
        site.hosts[host].macs() for host in hosts[:2]]
    assert outcomes([unknown]) == ["1 punted no_next_hop"]


def test_host_that_was_removed_is_punted(site, judge):
    host = site.inside(50, 0)[0]
    delivery = on_link(site, transit(site, Crossing(1, 0, hop=2), dst=(model.IPV4, host.packed)))
    before, _, after = judge(delivery, {"host": str(host)}, delivery)
    assert outcomes([before, after]) == ["1 forwarded", "1 punted no_next_hop"]


def test_too_big_takes_back_the_egress_step(site, judge):
    packet = transit(site)
    [reply] = judge({"from": 3, "packet": packet, "now": NOW, "too_big": 1})
    assert (reply["scmp"], b64decode(reply["packet"])) == ([2, 0, 0], packet)


def test_forged_hop_fields_never_enter_the_cache(site, judge):
    forged = [on_link(site, transit(site, key=bytes(16), seed=seed)) for seed in range(50)]
    *_, after_forged, _, after_valid = judge(*forged, {}, on_link(site, transit(site)), {})
    assert (after_forged["cached_hops"], after_valid["cached_hops"]) == (0, 1)


def test_cached_hop_field_vouches_for_no_other(site, judge):
    packet = transit(site)
    signed = [*range(42, 48), 61, *range(64, 72)]  # all of the MAC's input but the ingress
    altered = [changed(packet, at, bytes([packet[at] ^ 1 << bit]))
               for at in signed for bit in range(8)]
    # Whichever CPU runs the program has the valid one at hand.
    seen = outcomes(judge(*(on_link(site, each) for one in altered for each in (packet, one))))
    assert set(seen[0::2]) == {"1 forwarded"}
    assert {outcome.split()[-1] for outcome in seen[1::2]} == {"bad_mac", "expired"}


def test_flood_of_one_class_spends_no_other_budget(site, judge):
    site.wires["2"].mtu = site.hosts[site.router.service[0]].mtu = 0
    forged = on_link(site, transit(site, key=bytes(16)))
    bfd = Packet(ELSEWHERE, HERE, b"", bytes(24), model.BFD, model.EMPTY).encode()
    control = transit(site, Crossing(1, 0, hop=2), dst=(model.IPV4, site.router.service[0].packed))
    floods = [{"frame": each, "repeat": 100_000} for each in (forged, on_link(site, transit(site)))]
    errors, data, *others = judge(*floods, {"frame": on_link(site, control), "repeat": 1000},
                                  on_link(site, bfd), on_link(site, transit(site), 4))
    assert errors["counted"]["1 dropped bad_mac"] > errors["counted"]["1 punted bad_mac"] >= 100
    assert data["counted"]["1 punted no_next_hop"] >= 20_000
    assert outcomes(others) == ["1 punted no_next_hop", "1 punted bfd", "4 punted wrong_ingress"]

"""The packet authenticator option on SCMP messages, and the code that reads it from strangers."""

import random
import struct
import time
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

from harness import wait_until
from harness.packets import INGRESS_ALERT, SCMP, upper_layer
from harness.rig import Rig, two_link_as, wire_two_links

END_TO_END = 201
DAY = 86400 * 10**9


@pytest.fixture(scope="module")
def rig():
    with Rig(two_link_as(xdp="off", bfd="off", scmp_authentication=True)) as rig:
        rig.local = wire_two_links(rig)
        rig.start()
        yield rig


def authenticator(packet, timestamp, message):
    """The extension header, for a packet of three hops between IPv4 hosts and SCMP's sender key."""
    path = bytearray(packet[36:84])
    for mutable in (0, 6, 7, 12, 24, 36):
        path[mutable] = 0
    cmac = CMAC(AES(bytes(16)))
    cmac.update(struct.pack(">BBHQ", packet[5], SCMP, len(message), timestamp) + packet[:4]
                + packet[8:12] + packet[32:36] + path + message)
    return struct.pack(">4BIQ", SCMP, 7, 2, 28, 1, timestamp) + cmac.finalize()


def is_authenticated(packet):
    if packet[4] != END_TO_END:
        return False
    header, message = upper_layer(packet)[:32], upper_layer(packet)[32:]
    assert header == authenticator(packet, int.from_bytes(header[8:16], "big"), message)
    return True


def traceroute(rig, age=0):
    packet = rig.transit("1", "2").with_hop(flags=INGRESS_ALERT).with_scmp(130, bytes(20))
    header = authenticator(bytes(packet), (time.time_ns() - age * 10**9) % DAY, packet.payload)
    return bytes(replace(packet, protocol=END_TO_END, payload=header + packet.payload))


def test_an_error_is_authenticated_and_still_fits_in_1232_bytes(rig):
    rig.peers["1"].send(rig.transit("1", "77").sized(1400))
    error = rig.peers["1"].receive()
    assert is_authenticated(error) and len(error) == 1232


def test_a_traceroute_reply_is_authenticated_only_if_its_request_was(rig):
    for request, expected in ((traceroute(rig), True), (traceroute(rig, age=600), False),
                              (traceroute(rig)[:-1] + b"?", False)):
        rig.peers["1"].send(request)
        assert is_authenticated(rig.peers["1"].receive()) == expected


def test_damaged_packets_are_all_accounted_for(rig):
    """The sanitizers judge the rest."""
    rng = random.Random(1)
    samples = [traceroute(rig), bytes(rig.transit("1", "77")),
               bytes(rig.inbound("1", "10.0.0.1").with_scmp(128, bytes(12)))]

    def accounted():
        row = rig.counters()["1"]
        return row["userspace_forwarded"] + row["answered"] + sum(row["drops"].values())

    for _ in range(30):
        goal = accounted() + 100
        for _ in range(100):
            packet = bytearray(rng.choice(samples))
            for _ in range(rng.randint(1, 3)):
                packet[rng.randrange(len(packet))] = rng.choice([0, 1, 2, 200, rng.randrange(256)])
            rig.peers["1"].send(packet[:rng.randrange(8 * len(packet))])
        wait_until(lambda: accounted() == goal)

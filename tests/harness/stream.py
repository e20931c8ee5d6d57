"""Traffic along the chain lab on paths that the test makes itself, so that none is refreshed."""

import os
import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Iterator

from harness.commands import wait_until
from harness.lab import Json, Lab
from harness.packets import HOST_PORT, Hop, Packet, forwarding_key, udp
from harness.processes import children
from harness.rig import Peer, udp_socket

CORE, TRANSIT, LEAF = "1-ff00:0:110", "1-ff00:0:111", "1-ff00:0:112"
ROUTER = f"{TRANSIT}/r1"
UDP_SEGMENT = 103
# Fewer than fill a socket, so that a neighbour that waits for the CPU loses none by itself.
MAX_IN_FLIGHT = 100
FLOOD_NICENESS = -15


def down_the_chain(lab: Lab, destination: str, transit_key: str = "master0.key") -> Packet:
    def key(ia: str, name: str = "master0.key") -> bytes:
        return forwarding_key(lab.config(ia).parent / "keys" / name)

    hops = [Hop(0, 1, key(CORE)), Hop(41, 2 * (destination == LEAF), key(TRANSIT, transit_key))]
    hops += [Hop(42, 0, key(LEAF))] * (destination == LEAF)
    return Packet(lab.host(CORE), lab.host(destination), tuple(hops))


@contextmanager
def host_of(lab: Lab, ia: str, port: int = HOST_PORT) -> Iterator[Peer]:
    router = lab.node(f"{ia}/r1")
    with udp_socket(lab.namespace(ia), (lab.node(ia)["ip"], port)) as sock:
        yield Peer(sock, (router["ip"], router["port"]))


def transit_links(lab: Lab) -> dict[str, Json]:
    return {row["interface"]: row for row in lab.json(ROUTER, "show", "links").get("links", [])}


def bfd_changes(lab: Lab) -> dict[str, int]:
    links = transit_links(lab)
    assert links["41"]["bfd"] == links["2"]["bfd"] == "up"
    return {name: links[name]["bfd_changes"] for name in ("41", "2")}


class Stream(ExitStack):
    """Numbered packets, through the transit AS and into it, of which none may be lost."""

    def __init__(self, lab: Lab, transit_key: str = "master0.key") -> None:
        super().__init__()
        self._lab = lab
        self._wires = [bytes(down_the_chain(lab, ia, transit_key))[:-4] for ia in (TRANSIT, LEAF)]
        self._missing: set[tuple[int, int]] = set()
        self._arrived = 0
        self._sending = self._running = True

    def __enter__(self) -> "Stream":
        self._source, *self._sinks = (self.enter_context(host_of(self._lab, ia))
                                      for ia in (CORE, TRANSIT, LEAF))
        wait_until(self._probe, "the chain to carry packets")
        self._changes = wait_until(lambda: bfd_changes(self._lab), "BFD to come up")
        thread = threading.Thread(target=self._run)
        thread.start()
        self.callback(thread.join)
        self.callback(setattr, self, "_running", False)
        self.flow()
        return self

    def _probe(self) -> bool:
        with suppress(TimeoutError):
            for wire, sink in zip(self._wires, self._sinks):
                self._source.send(wire + bytes(4))
                sink.receive(timeout=0.3)
            return True
        return False

    def _run(self) -> None:
        number = 0
        while self._running:
            number += 1
            for index, (wire, sink) in enumerate(zip(self._wires, self._sinks)):
                if self._sending and len(self._missing) < MAX_IN_FLIGHT:
                    self._missing.add((index, number))
                    self._source.send(wire + struct.pack(">I", number))
                with suppress(BlockingIOError):
                    while packet := sink.receive(timeout=0):
                        self._missing.discard((index, int.from_bytes(packet[-4:], "big")))
                        self._arrived += 1
            time.sleep(0.001)

    def flow(self, packets: int = 200) -> None:
        """Returns when so many more have arrived. 2000 take longer than BFD takes to give up."""
        goal = self._arrived + packets
        wait_until(lambda: self._arrived >= goal or len(self._missing) >= MAX_IN_FLIGHT,
                   f"{packets} more packets", timeout=120)

    def check(self) -> None:
        """Ends the stream: all of it has arrived, and no BFD session has changed its state."""
        self.flow()
        self._sending = False

        def complete() -> bool:
            assert not self._missing, (f"lost {sorted(self._missing.copy())}\n"
                                       + self._lab.graft(ROUTER, "show", "counters").stdout)
            return True

        wait_until(complete, "the last packets", timeout=10)
        assert bfd_changes(self._lab) == self._changes


@contextmanager
def _favoured(thread: int) -> Iterator[None]:
    before = os.getpriority(os.PRIO_PROCESS, thread)
    os.setpriority(os.PRIO_PROCESS, thread, FLOOD_NICENESS)
    try:
        yield
    finally:
        os.setpriority(os.PRIO_PROCESS, thread, before)


@contextmanager
def flood(lab: Lab, packet: Packet) -> Iterator[None]:
    """From the core's host, as fast as one CPU can, for the length of the block."""
    wire = bytes(Packet(packet.source, packet.destination, packet.hops, payload=udp(bytes(1000))))
    parent, over = lab.pid(ROUTER), threading.Event()
    assert parent
    (router,) = children(parent)

    def send(source: Peer) -> None:
        # On a busy machine the sender must not be the one that falls behind.
        with _favoured(threading.get_native_id()):
            while not over.is_set():
                source.send(wire * 56)

    with host_of(lab, CORE, port=0) as source, ExitStack() as stack:
        # Nor may it win by keeping the BFD thread off the CPU, as no sender elsewhere could.
        for task in Path(f"/proc/{router}/task").iterdir():
            if int(task.name) != router:
                stack.enter_context(_favoured(int(task.name)))
        source.socket.setsockopt(socket.SOL_UDP, UDP_SEGMENT, len(wire))
        sending = stack.enter_context(ThreadPoolExecutor(1)).submit(send, source)
        stack.callback(sending.result)
        stack.callback(over.set)
        yield

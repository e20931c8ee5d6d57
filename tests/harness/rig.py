"""One router in a namespace of its own, with sockets that play its neighbours and hosts."""

import base64
import json
import os
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Callable, Optional, Union

from harness import packets
from harness.commands import GRAFT, SANITIZER_REPORT, Result, wait_until
from harness.lab import Json, read_yaml
from harness.namespace import Namespace, namespace, veth
from harness.packets import HOST_PORT, Hop, Packet
from harness.processes import shown

Address = tuple[str, int]
FAR_AWAY = "9-ff00:0:999,203.0.113.9"
SO_RCVBUFFORCE = 33


def split(endpoint: str) -> Address:
    ip, _, port = endpoint.rpartition(":")
    return ip.strip("[]"), int(port)


def udp_socket(where: Namespace, address: Address) -> socket.socket:
    sock = where.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET)
    sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
    sock.bind(address)
    sock.settimeout(10)
    return sock


class Peer:
    """A socket that talks to one of the router's."""

    def __init__(self, sock: socket.socket, router: Address) -> None:
        self.socket = sock
        self.router = router
        self.ip: str = sock.getsockname()[0]
        self.given_up: set[bytes] = set()  # passed over if they arrive after all

    def send(self, packet: Union[Packet, bytes]) -> None:
        self.socket.sendto(bytes(packet), self.router)

    def receive(self, bfd: bool = False, timeout: float = 10) -> bytes:
        """The next packet that is BFD, or the next that is not."""
        deadline = time.monotonic() + timeout
        while True:
            self.socket.settimeout(timeout and max(deadline - time.monotonic(), 0.001))
            packet, source = self.socket.recvfrom(65536)
            assert source[:2] == self.router
            if (packet[4] == packets.BFD) == bfd and packet not in self.given_up:
                return packet

    def drain(self) -> None:
        with suppress(BlockingIOError):
            while True:
                self.receive(timeout=0)


class Rig(ExitStack):
    """`config` is an AS file or its content. The router runs in `box`; `world` is around it."""

    def __init__(self, config: Union[Path, Json], name: str = "r1") -> None:
        super().__init__()
        self.config = read_yaml(config) if isinstance(config, Path) else json.loads(
            json.dumps(config))
        self.name = name
        self.ia: str = self.config["isd_as"]
        self.process: Optional["subprocess.Popen[str]"] = None
        self.peers: dict[str, Peer] = {}

    def __enter__(self) -> "Rig":
        self.directory = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.file = self.directory / "graft.yaml"
        self.box, self.world = self.namespace(), self.namespace()
        self.callback(self._finish)
        self.key = self.new_key("master0.key")
        self.config.update(runtime_directory="run", state_directory="state")
        return self

    def _finish(self) -> None:
        self.stop()
        print(self.log())
        assert not SANITIZER_REPORT.search(self.log())

    def namespace(self) -> Namespace:
        return self.enter_context(namespace())

    def new_key(self, name: str) -> bytes:
        path = self.directory / "keys" / name
        path.parent.mkdir(exist_ok=True)
        path.touch(0o600)
        path.write_bytes(base64.b64encode(os.urandom(16)))
        return packets.forwarding_key(path)

    @property
    def router(self) -> Json:
        router: Json = self.config["routers"][self.name]
        return router

    def wire(self, device: str, ours: str, theirs: str, mtu: int = 1500,
             far: Optional[Namespace] = None) -> None:
        """A veth pair with one name at both ends."""
        veth((self.box, device, ours), (far or self.world, device, theirs), mtu)

    def log(self) -> str:
        path = self.directory / "log"
        return path.read_text(errors="replace") if path.exists() else ""

    def start(self, *wrapper: str) -> None:
        self.file.write_text(json.dumps(self.config))
        with (self.directory / "log").open("a") as log:
            self.process = process = self.box.spawn(
                *wrapper, GRAFT, "run", self.file, "--only", self.name, stdout=log, stderr=log)

        def answers() -> bool:
            if process.poll() is not None:
                raise RuntimeError(f"the router ended as it started:\n{self.log()}")
            return bool(self.links())

        wait_until(answers, "the router to start")

    def stop(self) -> None:
        process, self.process = self.process, None
        if process:
            process.terminate()
            assert process.wait(30) == 0, self.log()

    def reload(self, check: bool = True) -> Result:
        """Applies `config` as it now is."""
        self.file.write_text(json.dumps(self.config))
        return self.graft("reload", check=check)

    def graft(self, *words: object, **options: Any) -> Result:
        return self.box.run(GRAFT, *words, "-c", self.file, **options)

    def _rows(self, table: str) -> dict[str, Json]:
        rows = shown(self.directory / "run" / f"{self.name}.monitor", table)
        return {row["interface"]: row for row in rows if row["router"] == self.name}

    def links(self) -> dict[str, Json]:
        return self._rows("links")

    def counters(self) -> dict[str, Json]:
        return self._rows("counters")

    def await_links(self, **wanted: Union[str, dict[str, str]]) -> None:
        """await_links(state="up", mode={"41": "native"}): a plain value is for every link."""
        def hold() -> bool:
            links = self.links()
            for key, values in wanted.items():
                expected = dict.fromkeys(links, values) if isinstance(values, str) else values
                assert {name: links[name][key] for name in expected} == expected, links
            return True

        wait_until(hold, f"links with {wanted}")

    def counted(self, link: str, *keys: str) -> Callable[[], int]:
        """counted("41", "drops", "bad_mac") tells by how much that has grown since now."""
        def read() -> int:
            value: Any = self.counters()[link]
            for key in keys:
                value = value.get(key, 0)
            return int(value)

        before = read()
        return lambda: read() - before

    def peer(self, address: Address, router: str, where: Optional[Namespace] = None) -> Peer:
        return Peer(self.enter_context(udp_socket(where or self.world, address)), split(router))

    def host(self, ip: str, where: Optional[Namespace] = None) -> Peer:
        return self.peer((ip, HOST_PORT), self.router["address"], where)

    def play(self, link: str, where: Optional[Namespace] = None) -> Peer:
        """The far end of an interface, or a sibling router."""
        keys = self.router["interfaces"].get(link) or {
            "local": self.router["address"], "remote": self.config["routers"][link]["address"]}
        self.peers[link] = self.peer(split(keys["remote"]), keys["local"], where)
        return self.peers[link]

    def send_bfd(self, link: str, state: int = packets.BFD_INIT, ia: str = "",
                 **options: int) -> None:
        peer = self.peers[link]
        ia = ia or self.router["interfaces"].get(link, {"to": self.ia})["to"]
        peer.send(packets.bfd(f"{ia},{peer.ip}", f"{self.ia},{peer.router[0]}", state, **options))

    def greet(self) -> None:
        """Brings up the BFD session of every link that is played."""
        def up() -> bool:
            for link in self.peers:
                self.send_bfd(link)
            links = self.links()
            return all(links[link]["state"] == "up" for link in self.peers)

        wait_until(up, "BFD to come up")

    def transit(self, ingress: str, egress: str) -> Packet:
        hop = Hop(int(ingress), int(egress), self.key)
        return Packet(FAR_AWAY, FAR_AWAY, (Hop(0, 1), hop, Hop(1, 0)), 1)

    def inbound(self, ingress: str, host: str) -> Packet:
        return Packet(FAR_AWAY, f"{self.ia},{host}", (Hop(0, 1), Hop(int(ingress), 0, self.key)), 1)

    def outbound(self, host: str, egress: str) -> Packet:
        return Packet(f"{self.ia},{host}", FAR_AWAY, (Hop(0, int(egress), self.key), Hop(1, 0)))

    def journey(self, source: Union[str, Peer], target: Union[str, Peer],
                size: int = 200) -> tuple[Peer, Packet, Peer, Packet]:
        """Who sends what, and who should get what. Each end is an interface or a host."""
        if isinstance(source, Peer):
            assert isinstance(target, str)
            packet = self.outbound(source.ip, target).sized(size)
            return source, packet, self.peers[target], packet.onward()
        if isinstance(target, Peer):
            packet = self.inbound(source, target.ip).sized(size)
            return self.peers[source], packet, target, packet
        packet = self.transit(source, target).sized(size)
        return self.peers[source], packet, self.peers[target], packet.onward()

    def await_carried(self, source: Union[str, Peer], target: Union[str, Peer], by: str = "xdp",
                      size: int = 200) -> None:
        """Sends until a packet arrives, byte for byte, and is counted in "xdp" or "userspace"."""
        sender, packet, receiver, expected = self.journey(source, target, size)
        link = source if isinstance(source, str) else "internal"

        def carried() -> bool:
            # A late copy must not pass for this one, nor for what the next test awaits.
            mark = os.urandom(4)
            before = self.counters()[link]

            def forwarded() -> set[tuple[str, int]]:
                now = self.counters()[link]
                return {(key, now[key] - before[key])
                        for key in ("xdp_forwarded", "userspace_forwarded")
                        if now[key] > before[key]}

            sender.send(bytes(packet)[:-4] + mark)
            try:
                while receiver.receive(timeout=0.5) != bytes(expected)[:-4] + mark:
                    pass
            except TimeoutError:
                receiver.given_up.add(bytes(expected)[:-4] + mark)
                return False
            # The process counts a packet after it has sent it.
            return (f"{by}_forwarded", 1) in wait_until(forwarded, "the packet to be counted")

        if not carried():
            wait_until(carried, f"a packet to be forwarded by {by}")
            sender.drain()  # of the errors about those that came too early

    def problems(self) -> dict[str, str]:
        """What the doctor finds, by cause."""
        found = json.loads(self.graft("doctor", "--json", check=False).stdout)
        return {row["cause"]: row["problem"] for row in found.get("problems", [])
                if row["source"] == self.name}


def two_link_as(**router: Any) -> Json:
    """Interface 1 to a parent and 2 to a child; wire_two_links() wires it."""
    return {"isd_as": "1-ff00:0:111", "routers": {"r1": {
        "address": "10.0.0.1:30042",
        "interfaces": {
            "1": {"to": "1-ff00:0:110", "link": "parent",
                  "local": "192.0.2.1:50000", "remote": "192.0.2.2:50000"},
            "2": {"to": "1-ff00:0:112", "link": "child", "mtu": 1452,
                  "local": "[2001:db8::1]:50000", "remote": "[2001:db8::2]:50000"}},
        **router}}}


def wire_two_links(rig: Rig) -> Peer:
    """Returns a host of the AS."""
    rig.wire("lan", "10.0.0.1/24", "10.0.0.9/24")
    rig.wire("north", "192.0.2.1/24", "192.0.2.2/24")
    rig.wire("south", "2001:db8::1/64", "2001:db8::2/64")
    rig.play("1")
    rig.play("2")
    return rig.host("10.0.0.9")

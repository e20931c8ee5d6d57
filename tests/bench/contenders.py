"""What the forwarding benchmarks compare. Each stands in namespaces of its own, idle until used."""

import json
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Sequence

import yaml

from bench.loop import FAR_MAC, Loop, measure_rate
from bench.traffic import DEVICES, INBOUND_MACS, OUTBOUND_MACS, Network, Traffic, station
from datapath.frames import frame
from datapath.sample import MASTER_KEYS, write_as
from harness import GRAFT, ROOT, graft, namespace, reference, wait_until


class Contender:
    in_flight = 192  # a veth's ring holds 256
    seconds = 0.1

    def __init__(self, stack: ExitStack, network: Network, cores: int = 1) -> None:
        self.stack, self.network = stack, network
        self.near, far = stack.enter_context(namespace()), stack.enter_context(namespace())
        cpus = sorted(os.sched_getaffinity(0), reverse=True)
        self.loops = [Loop(stack, self.near, far, (DEVICES[2 * n], DEVICES[2 * n + 1]), cpus[n])
                      for n in range(cores)]
        self.in_use = self.loops
        for device in DEVICES[:2 * cores]:
            self.near.ip(f"address add {station(device, 1, 0)[0]}/16 dev {device}",
                         f"address add {station(device, 1, 0, 6)[0]}/64 dev {device} nodad")
        self.near.ip(*(f"neighbour add {ip} lladdr {FAR_MAC} dev {device}"
                       for device, (ip, _) in network.neighbours()))
        self.start()

    def start(self) -> None:
        raise NotImplementedError

    def frames(self, traffic: Traffic) -> list[bytes]:
        return traffic.frames

    def is_right(self, traffic: Traffic, output: bytes) -> bool:
        return output == traffic.expected(output)

    def load(self, *traffics: Traffic) -> None:
        self.traffics, self.in_use = traffics, self.loops[:len(traffics)]
        for loop, traffic in zip(self.loops, traffics):
            loop.load(self.frames(traffic), traffic.inbound())

    def rate(self) -> float:
        return measure_rate(self.in_use, self.seconds, self.in_flight)

    def check(self) -> None:
        for loop, traffic in zip(self.loops, self.traffics):
            loop.check_samples(lambda output: self.is_right(traffic, output))


class Ceiling(Contender):
    def start(self) -> None:
        for loop in self.loops:
            for device in loop.devices:
                loop.attach(self.near, device, "redirect")

    def is_right(self, traffic: Traffic, output: bytes) -> bool:
        return output in traffic.frames


class SpreadCeiling(Ceiling):
    def start(self) -> None:
        [loop] = self.loops
        loop.fill_cpumap()
        for device in loop.devices:
            loop.attach(self.near, device, "spread")


class Linux(Contender):
    """Routes IPv4 between the two neighbours, with the same packets as its payload."""

    def start(self) -> None:
        self.near.run("sysctl", "-qw", "net.ipv4.ip_forward=1")

    def frames(self, traffic: Traffic) -> list[bytes]:
        ends = station("a", 101, 50000), station("b", 102, 50000)
        return [frame(*ends, each[42:], INBOUND_MACS) for each in traffic.frames]

    def is_right(self, traffic: Traffic, output: bytes) -> bool:
        return output[:12] == OUTBOUND_MACS and output[22] == 63


class Graft(Contender):
    xdp = "native"

    def write_config(self) -> None:
        self.folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        self.folder.chmod(0o755)
        self.config = write_as(self.folder, self.network.config(self.xdp), MASTER_KEYS[:1])

    def spawn(self, *words: object) -> None:
        with (ROOT / "build" / "bench-routers.log").open("a") as log:
            process = self.near.spawn(*words, stdout=log, stderr=log)
        self.stack.callback(process.wait)
        self.stack.callback(process.terminate)

    def start(self) -> None:
        self.write_config()
        self.spawn(GRAFT, "run", self.config)
        wait_until(lambda: len(self.rows("links")) > len(self.network.links), "the router")

    def rows(self, topic: str) -> Sequence[dict[str, object]]:
        return list(json.loads(graft("show", topic, "--json", "-c", self.config).stdout)[topic])


class GraftInUserspace(Graft):
    xdp = "off"
    in_flight = 128
    seconds = 0.3

    def is_right(self, traffic: Traffic, output: bytes) -> bool:
        """The kernel picks the IP identifier, and leaves the UDP checksum to the device."""
        expected = traffic.expected(output) or b""
        return (output[26:40], output[42:]) == (expected[26:40], expected[42:])


class Reference(GraftInUserspace):
    def start(self) -> None:
        self.write_config()
        effective = yaml.load(graft("check", "--print", self.config).stdout, yaml.BaseLoader)
        (self.folder / "topology.json").write_text(json.dumps(reference.topology_json(effective)))
        (self.folder / "keys/master1.key").hardlink_to(self.folder / "keys/master0.key")
        (self.folder / "r1.toml").write_text(reference.toml_text({
            "general": {"id": "r1", "config_dir": str(self.folder)},
            "log.console": {"level": "error"}, "router.bfd": {"disable": True},
            "router": {"receive_buffer_size": 1 << 21, "send_buffer_size": 1 << 21}}))
        self.spawn(reference.program("router"), "--config", self.folder / "r1.toml")
        wait_until(lambda: self.near.run("ss", "-Huan").stdout.count(":5000")
                   >= 2 * len(self.network.links), "the reference router")


def compete(contenders: Sequence[Contender], rounds: int) -> list[list[float]]:
    """The rates of each, in rounds that alternate, so that all meet the same noise."""
    rates = [[contender.rate() for contender in contenders] for _ in range(rounds)]
    for contender in contenders:
        contender.check()
    return [list(column) for column in zip(*rates)]

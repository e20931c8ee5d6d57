"""Bare network namespaces, for tests that need less than a lab or something that it lacks."""

import ctypes
import os
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress
from typing import Any, Iterator

from harness.commands import Result, run, unique_name

CLONE_NEWNET = 0x40000000


def _switch_to(fd: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(fd, CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "setns")


@contextmanager
def entered(name: str) -> Iterator[None]:
    """Puts this thread in the namespace. Sockets and children made meanwhile stay there."""
    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{name}") as target:
        _switch_to(target.fileno())
        try:
            yield
        finally:
            _switch_to(home.fileno())


class Namespace:
    """A named namespace, whoever made it."""

    def __init__(self, name: str) -> None:
        self.name = name

    def command(self, *words: object) -> list[str]:
        return ["nsenter", f"--net=/run/netns/{self.name}", "--", *map(str, words)]

    def run(self, *words: object, **options: Any) -> Result:
        with entered(self.name):
            return run(*words, **options)

    def ip(self, *lines: str) -> str:
        """Runs lines of ip(8) commands."""
        return self.run("ip", "-batch", "-", input="\n".join(lines) + "\n").stdout

    def spawn(self, *words: object, **options: Any) -> "subprocess.Popen[str]":
        """Starts a command, which ends with the namespace at the latest."""
        with entered(self.name):
            return subprocess.Popen([str(word) for word in words], text=True, **options)

    def socket(self, family: int = socket.AF_INET, kind: int = socket.SOCK_DGRAM,
               protocol: int = 0) -> socket.socket:
        with entered(self.name):
            return socket.socket(family, kind, protocol)

    def pids(self) -> list[int]:
        return [int(pid) for pid in run("ip", "netns", "pids", self.name).stdout.split()]


@contextmanager
def namespace() -> Iterator[Namespace]:
    """A new namespace with its loopback up. It goes away with everything that runs in it."""
    made = Namespace(unique_name("graft-test"))
    run("ip", "netns", "add", made.name)
    try:
        made.ip("link set lo up")
        yield made
    finally:
        for pid in made.pids():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        run("ip", "netns", "delete", made.name)


def veth(one: tuple[Namespace, str, str], other: tuple[Namespace, str, str],
         mtu: int = 1500) -> None:
    """Joins two (namespace, device, "address/length"). Both ends take frames from XDP."""
    one[0].ip(f"link add {one[1]} type veth peer name {other[1]} netns {other[0].name}")
    for where, device, address in (one, other):
        where.ip(f"address add {address} dev {device} {'nodad' if ':' in address else ''}",
                 f"link set {device} mtu {mtu} up")
        where.run("ethtool", "-K", device, "gro", "on")  # the peer notices only once it is up

"""The faults, and the order in which a seed deals them. That order never depends on timing."""

import os
import signal
from contextlib import ExitStack
from dataclasses import dataclass, field
from random import Random
from typing import Callable, Iterator, Optional, TypeVar, Union

from harness import wait_until
from harness.processes import is_running
from soak.network import Link
from soak.site import Site

HOUR = 3600
DAY = 24 * HOUR
# Two of these, in opposite directions, stay within SCION's tolerance of 337.5 s.
SMALL_STEPS = (-120, -30, 30, 120)
# Beyond that tolerance, the life of hop fields, and that of certificates.
LARGE_STEPS = (-400 * DAY, -HOUR, -400, 400, HOUR, 2 * DAY, 400 * DAY)

T = TypeVar("T")


def deck(cards: list[T], random: Random) -> Iterator[T]:
    """Deals every card before any comes again."""
    while True:
        yield from random.sample(cards, len(cards))


@dataclass
class Fault:
    kind: str
    target: Union[str, Link]
    detail: str = ""
    disables: bool = True  # paths need not cross the target, start or end there while it lasts
    rounds_left: int = 0
    undo: ExitStack = field(default_factory=ExitStack)

    @property
    def ases(self) -> tuple[str, ...]:
        return self.target.ases if isinstance(self.target, Link) else (self.target,)

    def __str__(self) -> str:
        return f"{self.kind} {self.target} {self.detail}".strip()


class Saboteur:
    """Each public method injects a fault of its name, and leaves in `undo` how to end it."""

    def __init__(self, site: Site, random: Random) -> None:
        self._site = site
        self._random = random
        self.active: list[Fault] = []
        self.children_killed = 0
        ases = site.network.ases
        # A process that is started anew forgets what it leaked, so half of them never are.
        self._mortal = [ia for n, ia in enumerate(ases) if n % 8 in (0, 1, 2, 7)]
        self._kinds: list[Callable[[], Optional[Fault]]] = [
            self.cut, self.unplug, self.lossy, self.one_way, self.kill, self.crash, self.stop,
            self.pause, self.freeze, self.nudge_clock, self.step_clock, self.fill_disk, self.reload]
        self._deck = deck(self._kinds, random)
        self._large_steps = deck(list(LARGE_STEPS), random)

    @property
    def kind_count(self) -> int:
        return len(self._kinds)

    def strike(self) -> Optional[Fault]:
        """None if every target of the kind whose turn it is has a fault already."""
        fault = next(self._deck)()
        if fault:
            fault.rounds_left = self._random.randint(1, 3)
            self.active.append(fault)
        return fault

    def mend(self, everything: bool = False) -> list[Fault]:
        """Ends the faults whose time is up."""
        for fault in self.active:
            fault.rounds_left = 0 if everything else fault.rounds_left - 1
        ended = [fault for fault in reversed(self.active) if not fault.rounds_left]
        for fault in ended:
            self.active.remove(fault)
            fault.undo.close()
        return ended

    def _on_link(self, kind: str, switched: bool) -> Optional[tuple[Fault, str]]:
        taken = [fault.target for fault in self.active]
        free = [link for link in self._site.network.links
                if link.switched == switched and link not in taken]
        if not free:
            return None
        link = self._random.choice(free)
        return Fault(kind, link), self._random.choice(link.ends)

    def _on_as(self, kind: str, among: list[str], *rivals: str) -> Optional[Fault]:
        """Cores and ASes that have another fault are likelier: that is where the trouble is."""
        taken = [fault.target for fault in self.active if fault.kind in rivals]
        troubled = [ia for fault in self.active for ia in fault.ases] + self._site.network.cores
        free = [ia for ia in among + 3 * troubled if ia in among and ia not in taken]
        return Fault(kind, self._random.choice(free)) if free else None

    def _on_processes(self, kind: str, among: list[str]) -> Optional[Fault]:
        return self._on_as(kind, among, "kill", "crash", "stop", "pause", "freeze", "reload")

    def _take_down(self, kind: str, switched: bool) -> Optional[Fault]:
        if not (chosen := self._on_link(kind, switched)):
            return None
        fault, end = chosen
        self._site.lab.link("down", end)
        fault.undo.callback(self._site.lab.link, "up", end)
        return fault

    def cut(self) -> Optional[Fault]:
        return self._take_down("cut", switched=True)

    def unplug(self) -> Optional[Fault]:
        return self._take_down("unplug", switched=False)

    def _lose(self, kind: str, share: float) -> Optional[Fault]:
        if not (chosen := self._on_link(kind, switched=True)):
            return None
        fault, end = chosen
        fault.detail = f"({share:.0%} of what {end} sends)"
        self._site.lab.lose(end, share)
        fault.undo.callback(self._site.lab.lose, end, 0)
        return fault

    def lossy(self) -> Optional[Fault]:
        return self._lose("lossy", self._random.choice((0.05, 0.3, 0.6)))

    def one_way(self) -> Optional[Fault]:
        return self._lose("one-way", 1)

    def _pid(self, ia: str, name: str) -> int:
        return wait_until(lambda: self._site.processes(ia).get(name), f"{ia}/{name} to run")

    def _child_of(self, ia: str) -> str:
        return str(self._random.choice(self._site.lab.ases[ia]["nodes"])["name"])

    def kill(self) -> Optional[Fault]:
        """One child, which its supervisor must replace."""
        if fault := self._on_processes("kill", self._mortal):
            (ia,) = fault.ases
            fault.detail, fault.disables = self._child_of(ia), False
            os.kill(self._pid(ia, fault.detail), signal.SIGKILL)
            self.children_killed += 1
        return fault

    def crash(self) -> Optional[Fault]:
        """The supervisors, whose children die with them."""
        if fault := self._on_processes("crash", self._mortal):
            (ia,) = fault.ases
            doomed = self._site.processes(ia).values()
            for pid in self._site.supervisors(ia):
                os.kill(pid, signal.SIGKILL)
            wait_until(lambda: not any(map(is_running, doomed)), f"the processes of {ia} to die")
            fault.undo.callback(self._site.start, ia)
        return fault

    def stop(self) -> Optional[Fault]:
        if fault := self._on_processes("stop", self._mortal):
            self._site.stop(*fault.ases)
            fault.undo.callback(self._site.start, *fault.ases)
        return fault

    @staticmethod
    def _suspend(fault: Fault, pid: int) -> None:
        os.kill(pid, signal.SIGSTOP)
        fault.undo.callback(os.kill, pid, signal.SIGCONT)

    def pause(self) -> Optional[Fault]:
        """One child. Of two control services, either must do."""
        if fault := self._on_processes("pause", self._site.network.ases):
            (ia,) = fault.ases
            fault.detail = self._child_of(ia)
            fault.disables = not (fault.detail[0] == "c" and ia in self._site.network.doubled)
            self._suspend(fault, self._pid(ia, fault.detail))
        return fault

    def freeze(self) -> Optional[Fault]:
        """The whole AS, as when its virtual machine is held."""
        if fault := self._on_processes("freeze", self._site.network.ases):
            for pid in self._site.processes(*fault.ases).values():
                self._suspend(fault, pid)
        return fault

    def reload(self) -> Optional[Fault]:
        if fault := self._on_processes("reload", self._site.network.ases):
            fault.disables = False
            self._site.lab.graft(*fault.ases, "reload")
        return fault

    def _move_clock(self, kind: str, seconds: int) -> Optional[Fault]:
        if fault := self._on_as(kind, self._site.network.ases, "nudge-clock", "step-clock"):
            (ia,) = fault.ases
            fault.detail, fault.disables = f"{seconds:+} s", seconds in LARGE_STEPS
            self._site.set_clock(ia, seconds)
            fault.undo.callback(self._site.set_clock, ia, 0)
        return fault

    def nudge_clock(self) -> Optional[Fault]:
        return self._move_clock("nudge-clock", self._random.choice(SMALL_STEPS))

    def step_clock(self) -> Optional[Fault]:
        return self._move_clock("step-clock", next(self._large_steps))

    def fill_disk(self) -> Optional[Fault]:
        if fault := self._on_as("fill-disk", self._site.network.ases, "fill-disk"):
            fault.disables = False
            self._site.fill_disk(*fault.ases)
            fault.undo.callback(self._site.free_disk, *fault.ases)
        return fault

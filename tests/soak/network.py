"""A random network, and which of its ASes SCION must connect while parts of it are out."""

from dataclasses import dataclass
from random import Random
from typing import Collection, Iterable

from harness.lab import Json

ASES_PER_ISD = 16
CORES_PER_ISD = 2

Pair = tuple[str, str]


@dataclass(frozen=True)
class Link:
    """`kind` is what the second AS is to the first. Both call the interface `number`."""

    ases: Pair
    kind: str
    number: int

    @property
    def ends(self) -> list[str]:
        return [f"{ia}#{self.number}" for ia in self.ases]

    @property
    def switched(self) -> bool:
        """Only such a link can lose packets, and only another can lose its carrier."""
        return self.number % 3 != 0

    def __str__(self) -> str:
        return " - ".join(self.ends)


def _closure(start: Iterable[str], steps: Collection[Pair]) -> set[str]:
    reached = set(start)
    while more := {to for source, to in steps if source in reached} - reached:
        reached |= more
    return reached


class Network:
    """ISDs of cores, providers and leaves. The cores form a ring with chords."""

    def __init__(self, size: int, random: Random) -> None:
        self._random = random
        self.links: list[Link] = []
        count = max(2, size // ASES_PER_ISD)
        isds = [[f"{isd + 1}-ff00:0:{n + 1}" for n in range(isd, size, count)]
                for isd in range(count)]
        self.ases = [ia for isd in isds for ia in isd]
        self.cores = [ia for isd in isds for ia in isd[:CORES_PER_ISD]]
        others = [ia for ia in self.ases if ia not in self.cores]
        for ring_step in zip(self.cores, self.cores[1:] + self.cores[:1]):
            self._join(*ring_step, "core")
        for _ in range(count - 1):
            self._join(*self._two_of(self.cores), "core")
        for isd in isds:
            self._build_hierarchy(isd)
        for _ in range(size // 8):
            self._join(*self._two_of(others), "peer")
        # These have two routers and two control services.
        self.doubled = {self.cores[0], *random.sample(others, size // 16)}

    def _two_of(self, ases: list[str]) -> Pair:
        one, other = self._random.sample(ases, 2)
        return one, other

    def _join(self, one: str, other: str, kind: str) -> None:
        self.links.append(Link((one, other), kind, len(self.links) + 1))

    def _build_hierarchy(self, isd: list[str]) -> None:
        providers = isd[CORES_PER_ISD:][:max(1, len(isd) // 4)]
        for ia in isd[CORES_PER_ISD:]:
            above = isd[:isd.index(ia)] if ia in providers else providers
            for parent in self._random.choices(above, k=self._random.choice((1, 2, 2))):
                self._join(parent, ia, "child")

    def _link_keys(self, link: Link) -> Json:
        ends = [f"{ia}-r{1 + (ia in self.doubled and link.number % 2)}#{link.number}"
                for ia in link.ases]
        return {"from": ends[0], "to": ends[1], "link": link.kind, "switched": link.switched,
                "ip": 6 if link.number % 4 == 0 else 4}

    def lab_file(self) -> Json:
        return {"ases": {ia: {"core": ia in self.cores, "controls": 1 + (ia in self.doubled),
                              "ip": 6 if n % 5 == 4 else 4} for n, ia in enumerate(self.ases)},
                "links": [self._link_keys(link) for link in self.links]}

    def connected(self, out: Collection[object]) -> set[Pair]:
        """The pairs with a way up, through the core and down that avoids the ASes and links out.

        A shortcut or a peering link adds no pair, since its segments too come from the core.
        """
        sound = [link for link in self.links if not any(part in out for part in (link, *link.ases))]
        down = [link.ases for link in sound if link.kind == "child"]
        up = [(child, parent) for parent, child in down]
        across = [(link.ases[side], link.ases[1 - side])
                  for link in sound if link.kind == "core" for side in (0, 1)]
        return {(source, destination) for source in self.ases
                for destination in _closure(
                    _closure(_closure([source], up) & set(self.cores), across), down)
                if destination != source}

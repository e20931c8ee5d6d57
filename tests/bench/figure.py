"""What a group of benchmarks is given, and what it gives back."""

from dataclasses import dataclass, field
from statistics import median
from typing import Any, Optional


@dataclass
class Options:
    rounds: int
    cases: list[str]  # from GROUP:CASE,CASE on the command line

    def wants(self, case: str) -> bool:
        return not self.cases or case in self.cases


@dataclass
class Figure:
    """
    One value for each round. With a baseline that was measured in the same rounds, the figure is
    the ratio to that, round by round, and the bounds apply to the ratio.
    """

    name: str
    unit: str
    values: list[float]
    baseline_name: str = ""
    baseline: list[float] = field(default_factory=list)
    at_least: Optional[float] = None
    at_most: Optional[float] = None
    charted: bool = False

    def results(self) -> list[float]:
        if not self.baseline:
            return self.values
        return [value / base for value, base in zip(self.values, self.baseline)]

    def result(self) -> float:
        return median(self.results())

    def holds(self) -> bool:
        return ((self.at_least is None or self.result() >= self.at_least)
                and (self.at_most is None or self.result() <= self.at_most))

    def as_json(self) -> dict[str, Any]:
        return {**vars(self), "median": median(self.values), "result": self.result(),
                "lowest": min(self.results()), "highest": max(self.results()),
                "holds": self.holds()}

    def as_line(self) -> str:
        line = f"{self.name:<44}{median(self.values):>10.4g} {self.unit:<7}"
        if self.baseline:
            line += f"{self.result():>7.3f} x {self.baseline_name}"
        line += f" ({min(self.results()):.3g} to {max(self.results()):.3g})"
        for word, bound in (("at least", self.at_least), ("at most", self.at_most)):
            if bound is not None:
                line += f", {word} {bound:g}{'' if self.holds() else ': MISSED'}"
        return line

"""Forwarding with many interfaces and hosts, and on two cores"""

import os
from contextlib import ExitStack
from random import Random
from typing import Iterator

from bench.contenders import Ceiling, Graft, SpreadCeiling, compete
from bench.figure import Figure, Options
from bench.traffic import Network, Traffic, external
from datapath.generator import Crossing

PAIR = [external(1, "parent", "a"), external(2, "child", "b")]


def to_host(interface: int) -> Crossing:
    return Crossing(interface, 0, (3,), 2, (0,))


def size(options: Options) -> Iterator[Figure]:
    """The number of paths and the length of the list stay the same, so only the tables grow."""
    odd, even = range(11, 1011, 2), range(12, 1012, 2)
    small = Network(PAIR)
    large = Network([external(id, "parent", "a") for id in odd]
                    + [external(id, "child", "b") for id in even], host_count=10_000)
    rng = Random(1)
    transit = [Crossing(*pair) for _ in range(2)
               for pair in zip(rng.sample(odd, len(odd)), rng.sample(even, len(even)))]
    with ExitStack() as stack:
        few, many = Graft(stack, small), Graft(stack, large)
        for name, simple, varied, frames in (
                ("1,000 interfaces", [Crossing(1, 2)], transit, 1000),
                ("1,000 interfaces and 10,000 hosts", [to_host(2)], [*map(to_host, even)], 10_000)):
            few.load(Traffic(small, simple, frame_count=frames))
            many.load(Traffic(large, varied, frame_count=frames))
            base, rates = compete([few, many], options.rounds)
            yield Figure(name, "Mpps", rates, "two interfaces", base, at_least=0.85)


def cores(options: Options) -> Iterator[Figure]:
    network = Network([*PAIR, external(3, "parent", "c"), external(4, "child", "d")])
    traffic = [Traffic(network, [Crossing(1, 2)]), Traffic(network, [Crossing(3, 4)])]
    for name, kind, bound in (("Bare redirect, two", Ceiling, None), ("Two", Graft, 1.8)):
        with ExitStack() as stack:
            one, two = kind(stack, network, cores=2), kind(stack, network, cores=2)
            one.load(traffic[0])
            two.load(*traffic)
            base, rates = compete([one, two], options.rounds)
            yield Figure(f"{name} links on two cores", "Mpps", rates, "one core", base, bound)


def spread(options: Options) -> Iterator[Figure]:
    """If even a bare redirect behind a cpumap is slower than Graft on one core, that cannot win."""
    network = Network(PAIR)
    with ExitStack() as stack:
        field = [Graft(stack, network), SpreadCeiling(stack, network)]
        for contender in field:
            contender.load(Traffic(network, [Crossing(1, 2)]))
        base, rates = compete(field, options.rounds)
        yield Figure("Bare redirect, one link spread by a cpumap", "Mpps", rates,
                     "Graft on one core", base)


def measure(options: Options) -> Iterator[Figure]:
    if options.wants("size"):
        yield from size(options)
    if options.wants("cores") and len(os.sched_getaffinity(0)) > 1:
        yield from cores(options)
    if options.wants("spread") and {0, 1} <= os.sched_getaffinity(0):
        yield from spread(options)

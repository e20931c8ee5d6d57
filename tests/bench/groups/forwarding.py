"""Forwarding on one core, over veth, with every check and counter on"""

import json
from contextlib import ExitStack
from typing import Iterator

from bench import contenders
from bench.contenders import Ceiling, Graft, compete
from bench.figure import Figure, Options
from bench.traffic import SIBLING_INTERFACE, Network, Traffic, external
from datapath.comparison import as_lines
from datapath.frames import frame
from datapath.generator import Crossing
from harness import ROOT, reference, run

NETWORK = Network([external(1, "parent", "a"), external(2, "child", "b"),
                   external(3, "child", "a"), external(4, "peer", "b"),
                   external(5, "parent", "a", 6), external(6, "child", "b", 6)])
TRANSIT = Traffic(NETWORK, [Crossing(1, 2)])

# The name, the share of the ceiling that it must reach, and the traffic.
CASES = {
    "transit": ("Transit, 1,000 paths", 0.65, TRANSIT),
    "large": ("Transit, 1500-byte packets", 0.65, Traffic(NETWORK, [Crossing(1, 2)], size=1514)),
    "outbound": ("Host to link", 0.55, Traffic(NETWORK, [Crossing(0, 2, hop=0)])),
    "inbound": ("Link to host", 0.55, Traffic(NETWORK, [Crossing(2, 0, (3,), 2, (0,))])),
    "sibling": ("Link to sibling", 0.55,
                Traffic(NETWORK, [Crossing(2, SIBLING_INTERFACE, directions=(0,))])),
    "crossover": ("Cross-over", 0.55, Traffic(NETWORK, [Crossing(3, 2, (2, 2), 1, (0, 1))])),
    "peering": ("Peering", 0.55, Traffic(NETWORK, [Crossing(3, 4, (2, 2), 1, (0, 1), True)])),
    "ipv6": ("IPv6", 0.55, Traffic(NETWORK, [Crossing(5, 6)])),
    "misses": ("200,000 paths in turn", 0.40, Traffic(NETWORK, [Crossing(1, 2)], 200_000)),
}


def share(name: str, rates: list[float], ceiling: list[float], bound: float = 0) -> Figure:
    return Figure(name, "Mpps", rates, "ceiling", ceiling, bound or None, charted=True)


def others(stack: ExitStack, ceiling: Ceiling, options: Options) -> Iterator[Figure]:
    """The userspace routers may use every core, on top of the one that runs the loop."""
    field = [ceiling, contenders.Linux(stack, NETWORK), contenders.GraftInUserspace(stack, NETWORK)]
    if reference.SCION_BIN:
        field.append(contenders.Reference(stack, NETWORK))
    for contender in field:
        contender.load(TRANSIT)
    top, linux, userspace, *theirs = compete(field, options.rounds)
    yield share("Bare XDP redirect: the ceiling", top, top)
    yield share("Linux IPv4 forwarding", linux, top)
    yield share("Graft without XDP", userspace, top)
    for rates in theirs:
        yield share("Reference router", rates, top)
        yield Figure("Graft without XDP", "Mpps", userspace, "reference", rates, at_least=2)


def drop_time(graft: Graft) -> float:
    """
    The microseconds that a forged packet takes beyond the bare redirect. It would end the loop, so
    both programs are timed alone.
    """
    link, repeat = TRANSIT.arrival(0), 500_000
    packet = bytearray(TRANSIT.frames[0][42:])
    packet[36 + 12 + 12 + 6] ^= 1
    request = {"frame": frame(link.remote or link.local, link.local, packet), "repeat": repeat}
    # A test run arrives on the loopback device. A link that has no device takes the full lane.
    devices = [{"link": number, "ifindex": 1} for number in range(len(graft.rows("links")))]
    output = run("taskset", "-c", graft.loops[0].cpu, ROOT / "build/obj/judge", graft.config, "r1",
                 input=as_lines([*devices, request])).stdout
    reply = json.loads(output.splitlines()[-1])
    assert reply["counted"]["1 dropped bad_mac"] > 0.99 * repeat
    return float(reply["nanoseconds"] - graft.loops[0].time_alone("redirect", repeat)) / 1000


def forged(ceiling: Ceiling, graft: Graft, rounds: int) -> Figure:
    """Each drop is charged a whole turn of the ceiling's loop, though it is spared the way out."""
    timed = [(1 / ceiling.rate(), graft.rate(), drop_time(graft)) for _ in range(rounds)]
    return Figure("Forged MACs dropped", "Mpps", [1 / (turn + drop) for turn, _, drop in timed],
                  "200,000 paths", [misses for _, misses, _ in timed], at_least=1)


def measure(options: Options) -> Iterator[Figure]:
    with ExitStack() as stack:
        ceiling, graft = Ceiling(stack, NETWORK), Graft(stack, NETWORK)
        if options.wants("others"):
            with ExitStack() as inner:
                yield from others(inner, ceiling, options)
        for case, (name, bound, traffic) in CASES.items():
            if options.wants(case):
                ceiling.load(traffic)
                graft.load(traffic)
                top, rates = compete([ceiling, graft], options.rounds)
                yield share(name, rates, top, bound)
                if case == "misses":
                    yield forged(ceiling, graft, options.rounds)

"""The differential test: XDP, the userspace core and the model judge the same generated packets."""

import json
import time
from base64 import b64decode, b64encode
from collections import Counter
from dataclasses import dataclass
from typing import Any, Iterable, Optional

from datapath import model
from datapath.frames import frame
from datapath.generator import Generator
from datapath.model import Endpoint, Link, Verdict
from datapath.sample import Site, endpoint_text

Json = dict[str, Any]

# What XDP passes up, as far as the link's budget goes. It drops all else by itself.
OWED_A_REPLY = {
    "expired", "wrong_ingress", "bad_length", "bad_source_ia", "bad_destination_ia", "bad_mac",
    "bad_source_host", "bad_destination_host", "unknown_egress", "bad_link_types", "link_down",
    "bad_segment_change", "sibling_down", "no_service", "too_big"}
PUNTED = OWED_A_REPLY | {"bfd", "ingress_alert", "egress_alert", "not_scion", "no_next_hop",
                         "unknown_device", "epic", "unusual_frame"}
ONE_BUFFER = 3520  # of a frame under BPF_PROG_TEST_RUN, with pages of 4 KiB


def as_lines(requests: Iterable[Json]) -> str:
    def encode(value: bytes) -> str:
        return b64encode(value).decode()

    return "".join(json.dumps(request, default=encode) + "\n" for request in requests)


@dataclass
class Case:
    link: Link
    sender: Endpoint
    check: Optional[str]
    packet: bytes
    frame: bytes
    verdict: Verdict


class Comparison:
    """Give `requests` to the judge, here or on another kernel, and its output to verify()."""

    def __init__(self, site: Site, seed: int, count: int) -> None:
        self.site, self.now = site, int(time.time())
        site.router.down = {"7", "r3"}
        site.wires["3"].mtu, site.wires["6"].mtu = 220, 0
        generator = Generator(site, seed, self.now)
        self.cases = [self.make_case(generator) for _ in range(count)]
        requests = site.requests()
        for case in self.cases:
            requests += [{"from": site.links.index(case.link), "packet": case.packet,
                          "now": self.now}]
            # The second time, a valid hop field comes from the cache.
            requests += [{"frame": case.frame}] * 2
        self.requests = as_lines(requests)

    def make_case(self, generator: Generator) -> Case:
        while True:
            link, packet = generator.next()
            verdict = model.judge(self.site.router, link, packet, self.now)
            # XDP reads the real clock, so a hop field must not be just about to expire.
            later = model.judge(self.site.router, link, packet, self.now + 600)
            if (verdict.reason == "expired") == (later.reason == "expired"):
                break
        sender = link.remote or self.site.inside(generator.rng.choice([50] * 8 + [51, 52]), 31000)
        checks = ["full"] * 4 + ["partial", None if sender[0].version == 4 else "full"]
        check, wire = generator.rng.choice(checks), self.site.wire(link, sender)
        data = frame(sender, link.local, packet, vlan=wire.vlan if wire else 0, check=check)
        return Case(link, sender, check, packet, data, verdict)

    def verify(self, output: str) -> Counter[str]:
        """Returns how often each reason came up, as "core REASON" and "xdp REASON"."""
        replies = [json.loads(line) for line in output.splitlines()][len(self.site.requests()):]
        assert len(replies) == 3 * len(self.cases)
        seen: Counter[str] = Counter()
        for number, case in enumerate(self.cases):
            core, *xdp = replies[3 * number:3 * number + 3]
            try:
                self.verify_core(case, core)
                seen.update([f"core {core['reason']}"]
                            + [f"xdp {self.verify_xdp(case, reply)}" for reply in xdp])
            except AssertionError as error:
                raise AssertionError(f"case {number} on link {case.link.name}, {case.check} "
                                     f"checksum: {case.packet.hex()}\n{error}") from None
        return seen

    def verify_core(self, case: Case, reply: Json) -> None:
        verdict = case.verdict
        same(reply["reason"], verdict.reason)
        same(tuple(reply["scmp"]), verdict.scmp)
        same(b64decode(reply["packet"]).hex(), verdict.packet.hex())
        if verdict.reason == "forwarded" and verdict.to:
            same(self.site.links[reply["link"]], verdict.link)
            same(reply["to"], endpoint_text(verdict.to))

    def xdp_reason(self, case: Case) -> str:
        verdict = case.verdict
        if verdict.needs_epic_tag:
            return "epic"
        if not verdict.link or not verdict.to:
            return verdict.reason
        wire = self.site.wire(verdict.link, verdict.to)
        if not self.site.wire(case.link, case.sender):
            return "unknown_device"
        if not wire or not wire.mtu:
            return "no_next_hop"
        underlay = 28 if verdict.to[0].version == 4 else 48
        return "too_big" if underlay + len(case.packet) > wire.mtu else "forwarded"

    def verify_xdp(self, case: Case, reply: Json) -> str:
        reason, name, verdict = self.xdp_reason(case), case.link.name, case.verdict
        # Whether the packet or only the first of its buffers ends too soon is left to userspace.
        if len(case.frame) > ONE_BUFFER and reason.startswith(("malformed", "no_port")):
            reason = "unusual_frame"
        counted, expected = {f"{name} bytes in": len(case.packet)}, case.frame
        if reason == "forwarded" and verdict.link and verdict.to:
            wire = self.site.wire(verdict.link, verdict.to)
            assert wire
            action, out = "tx", verdict.link.name
            counted |= {f"{name} forwarded": 1, f"{out} sent": 1,
                        f"{out} bytes out": len(case.packet)}
            check = "full" if case.check or verdict.to[0].version == 6 else None
            expected = frame(verdict.link.local, verdict.to, verdict.packet, wire.macs(),
                             wire.vlan, check)
        else:
            over_budget = reason in OWED_A_REPLY and reply["action"] == "drop"
            action = "pass" if reason in PUNTED and not over_budget else "drop"
            counted[f"{name} {'punted' if action == 'pass' else 'dropped'} {reason}"] = 1
            counted[f"{name} bytes in"] *= action == "drop"
        same(reply["counted"], {key: value for key, value in counted.items() if value})
        same(reply["action"], action)
        same(b64decode(reply["frame"]).hex(), expected.hex())
        return reason


def same(actual: object, expected: object) -> None:
    assert actual == expected, f"Graft: {actual}\nmodel: {expected}"

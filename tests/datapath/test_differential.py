import json
import os
from collections import Counter

import pytest

from datapath.comparison import Comparison
from datapath.sample import Site
from harness import ROOT, run

JUDGE = ROOT / "build" / "san" / "judge"
SEED = int(os.environ.get("SEED", 1))

ONLY_XDP = {"too_big", "no_next_hop", "unknown_device", "epic", "unusual_frame"}
ONLY_CORE = {"epic_stale", "epic_bad_hvf"}
# These depend on the underlay or on sockets, and have tests of their own.
NOT_GENERATED = {"unknown_sender", "wrong_device", "no_route", "queue_full"}


@pytest.mark.parametrize("count", [2000, pytest.param(50000, marks=pytest.mark.slow)])
def test_xdp_userspace_and_model_agree_on_every_verdict(tmp_path, count):
    seen = Counter()
    for number, site in enumerate([Site(), Site(core=True), Site(version=6)]):
        comparison = Comparison(site, 3 * SEED + number, count)
        command = (JUDGE, site.write(tmp_path), "r1")
        seen += comparison.verify(run(*command, input=comparison.requests).stdout)

    reasons = set(json.loads(run(*command, input="{}\n").stdout)["reasons"]) - NOT_GENERATED
    assert set(seen) == ({f"core {reason}" for reason in reasons - ONLY_XDP}
                         | {f"xdp {reason}" for reason in reasons - ONLY_CORE})
    assert seen["core forwarded"] > count / 2

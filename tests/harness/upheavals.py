"""What operators and accidents do to the chain lab's transit AS. None may cost a packet."""

import base64
import os
import signal
from contextlib import suppress

from harness.commands import ROOT, wait_until
from harness.lab import Json, Lab
from harness.namespace import namespace, veth
from harness.processes import await_end, children
from harness.stream import CORE, LEAF, ROUTER, TRANSIT, Stream, transit_links

OUTLASTS_BFD = 2000  # packets
# For the lab, so that new hop fields spread in the time that a test can wait.
BRISK = {"beaconing": {f"{task}_interval": "500ms"
                       for task in ("origination", "propagation", "registration", "refresh")}}


def _supervisors(lab: Lab) -> list[int]:
    pids = {lab.pid(node) for node in lab.nodes() if node.startswith(TRANSIT)}
    return [pid for pid in pids if pid]


def _reload(lab: Lab) -> None:
    lab.graft(ROUTER, "reload")


def _await_native(lab: Lab, link: str) -> None:
    wait_until(lambda: bool(transit_links(lab).get(link, {}).get("mode") == "native"),
               f"link {link} to be in native mode")


def reload_with_another_link(lab: Lab) -> None:
    def interfaces(config: Json) -> Json:
        found: Json = config["routers"]["r1"]["interfaces"]
        return found

    with namespace() as far, Stream(lab) as stream:
        veth((lab.namespace(ROUTER), "spare", "203.0.113.1/24"), (far, "eth0", "203.0.113.2/24"))
        lab.edit(TRANSIT, lambda config: interfaces(config).update({"1": {
            "to": "1-ff00:0:119", "link": "child",
            "local": "203.0.113.1:50000", "remote": "203.0.113.2:50000"}}))
        _reload(lab)
        _await_native(lab, "1")
        stream.flow()
        lab.edit(TRANSIT, lambda config: interfaces(config).pop("1"))
        _reload(lab)
        assert "1" not in transit_links(lab)
        assert "xdp" not in lab.namespace(ROUTER).ip("link show spare")
        stream.check()


def kill_each_child(lab: Lab) -> None:
    lab.crashes_expected = True
    with Stream(lab) as stream:
        for parent in _supervisors(lab):
            for child in children(parent):
                others = set(children(parent))
                os.kill(child, signal.SIGKILL)
                wait_until(lambda: set(children(parent)) - others, "the child to be replaced")
        stream.flow(OUTLASTS_BFD)
        stream.check()


def kill_everything(lab: Lab) -> None:
    with Stream(lab) as stream:
        forwarded = _forwarded(lab)
        pids = [each for parent in _supervisors(lab) for each in (parent, *children(parent))]
        for pid in pids:
            with suppress(ProcessLookupError):  # a child dies with its parent
                os.kill(pid, signal.SIGKILL)
        await_end(*pids)
        stream.flow(OUTLASTS_BFD)
        lab.start(TRANSIT)
        stream.check()
        assert _forwarded(lab) >= forwarded + OUTLASTS_BFD, "the counters were adopted"


def _forwarded(lab: Lab) -> int:
    return sum(row["xdp_forwarded"] for row in lab.json(ROUTER, "show", "counters")["counters"])


def upgrade_to_another_build(lab: Lab) -> None:
    """The tests run the build with sanitizers, and the other is the one that ships."""
    with Stream(lab) as stream:
        lab.stop(ROUTER)
        stream.flow(OUTLASTS_BFD)
        other = lab.spawn(ROUTER, ROOT / "build" / "graft", "run", lab.config(TRANSIT),
                          "--only", "r1")
        _await_native(lab, "41")
        stream.flow()
        other.terminate()
        assert other.wait(30) == 0
        lab.start(ROUTER)
        stream.check()


def roll_the_key_over(lab: Lab) -> None:
    """The steps of docs/router.md. It comes last, because the old key is then refused."""
    def use(**keys: str) -> None:
        def change(config: Json) -> None:
            config.pop("accepted_key", None)
            config.update({key: f"keys/{name}" for key, name in keys.items()})

        lab.edit(TRANSIT, change)
        _reload(lab)

    new = lab.config(TRANSIT).parent / "keys" / "new.key"
    new.touch(0o600)
    new.write_bytes(base64.b64encode(os.urandom(16)))
    lab.await_ping(LEAF, CORE, timeout=60)
    with Stream(lab) as stream:
        use(accepted_key="new.key")
        stream.flow()
        use(forwarding_key="new.key", accepted_key="master0.key")
        lab.await_ping(LEAF, CORE)
        stream.check()
    with Stream(lab, "new.key") as stream:
        use(forwarding_key="new.key")
        stream.check()
    wait_until(lambda: lab.graft(LEAF, "ping", "-c", 1, "-W", 5, lab.host(CORE)),
               "paths with the new key")


UPHEAVALS = [reload_with_another_link, kill_each_child, kill_everything, upgrade_to_another_build,
             roll_the_key_over]

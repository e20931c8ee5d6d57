"""The soak itself. Each round ends some faults, starts others, and waits for paths to return."""

import itertools
import re
import shutil
import statistics
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from random import Random
from typing import Callable, NamedTuple, Optional

from harness import ROOT, Lab, wait_until
from harness.lab import Json
from harness.processes import cpu_seconds
from soak import census
from soak.faults import Fault, Saboteur, deck
from soak.network import Network, Pair
from soak.probe import as_an_application, as_an_operator
from soak.site import Site

BOUND = 60  # seconds from a change until every connected pair has answered
TIME_TO_FILL_CACHES = 600
FAULTS_PER_ROUND = 3
PARTNERS = 2  # of each AS at which something changed, in each direction
PINGS = 6
PROBES_AT_ONCE = 24
SHOWN = 5  # of the probes that fail in one round
SYMPTOMS = {"links down": r"link \S+ is down", "children died": r"child \S+ died",
            "saves failed": r"carrying on from memory"}

Probe = Callable[[Lab, str, str, float], None]


class Trial(NamedTuple):
    seconds: float  # since the change
    pair: Pair
    trouble: str


def settings(interval: float) -> Json:
    """For every AS file. Hop fields are short-lived, so that a run sees them expire."""
    beaconing = {f"{task}_interval": f"{interval}s"
                 for task in ("origination", "propagation", "registration")}
    return {"bfd": {"transmit": f"{interval / 5}s", "receive": f"{interval / 5}s"},
            "beaconing": {**beaconing, "refresh_interval": f"{6 * interval}s",
                          "policy": {"hop_lifetime": "675s"}}}


class Soak:
    def __init__(self, seed: int, size: int, interval: float) -> None:
        self._seed = seed
        self._round_length = 3 * interval
        self._network = Network(size, Random(seed))
        self._site = Site(self._network, settings(interval))
        self._saboteur = Saboteur(self._site, Random(seed))
        self._random = Random(seed)
        self._pairs = deck([(one, other) for one, other in
                            itertools.permutations(self._network.ases, 2)], self._random)
        self._began = time.monotonic()
        self._failures: list[str] = []
        self._recoveries: list[float] = []
        self._probed: Counter[Pair] = Counter()
        self.kind_count = self._saboteur.kind_count
        self.injected: Counter[str] = Counter()

    def _say(self, text: str) -> None:
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        print(f"{minutes:3}:{seconds:02} {text}", flush=True)

    def _fail(self, text: str) -> None:
        self._failures.append(text)
        self._say(f"FAILED: {text}")

    def run(self, seconds: float) -> list[str]:
        """Returns the failures. It runs until every kind of fault has had its turn, at least."""
        self._say(f"seed {self._seed}: {len(self._network.ases)} ASes, of which "
                  f"{len(self._site.sanitized)} sanitized, and {len(self._network.links)} links")
        with self._site:
            try:
                self._say(f"lab {self._site.lab.name} is up")
                self._torment(seconds)
                self._stop()
            except BaseException as error:
                self._fail(repr(error))
                raise
            finally:
                self._summarise()
        return self._failures

    def _torment(self, seconds: float) -> None:
        """The first half fills the caches, and the second must add nothing to them."""
        start = time.monotonic()
        first = census.take(self._site)
        self._await_paths([])
        self._rounds_until(start + seconds / 2)
        # One that was started later may still have been filling its caches.
        before = {process: usage for process, usage in census.take(self._site).items()
                  if process in first}
        self._rounds_until(start + seconds)
        after = census.take(self._site)
        for line in census.compare(before, after):
            self._say(line)
        busy = sum(cpu_seconds(pid) for _, pid in after) / (time.monotonic() - start)
        self._say(f"the {len(after)} that run now used {busy:.2f} cores")
        for growth in census.descriptor_growth(before, after):
            self._fail(growth)
        if seconds < 2 * TIME_TO_FILL_CACHES:
            self._say("memory is not judged in so short a run")
            return
        for growth in census.memory_growth(before, after):
            self._fail(growth)

    def _rounds_until(self, end: float) -> None:
        """Leaves the lab sound."""
        for dealt in itertools.count(0, FAULTS_PER_ROUND):
            if time.monotonic() >= end and 2 * dealt >= self.kind_count:
                break
            changes = self._mend() + self._strike()
            next_round = time.monotonic() + self._round_length
            self._await_paths(changes)
            time.sleep(max(0, next_round - time.monotonic()))
        self._await_paths(self._mend(everything=True))
        for ia in self._network.ases:
            self._await_health(ia)

    def _mend(self, everything: bool = False) -> list[Fault]:
        ended = self._saboteur.mend(everything)
        for fault in ended:
            self._say(f"  - {fault}")
        return ended

    def _strike(self) -> list[Fault]:
        started = [fault for _ in range(FAULTS_PER_ROUND) if (fault := self._saboteur.strike())]
        for fault in started:
            self._say(f"  + {fault}")
            self.injected[fault.kind] += 1
        return started

    def _sample(self, changes: list[Fault], connected: set[Pair]) -> list[tuple[Probe, Pair]]:
        """Pairs at the changes, of which the first few are pinged too, and then others in turn."""
        chosen = []
        for ia, side in itertools.product([ia for fault in changes for ia in fault.ases], (0, 1)):
            own = sorted(pair for pair in connected if pair[side] == ia)
            chosen += self._random.sample(own, min(PARTNERS, len(own)))
        pinged = self._random.sample(chosen, min(PINGS, len(chosen)))
        chosen += itertools.islice(self._pairs, 2 * len(self._network.ases))
        return [*((as_an_operator, pair) for pair in pinged),
                *((as_an_application, pair) for pair in dict.fromkeys(chosen) if pair in connected)]

    def _try(self, changed: float, probe: Probe, pair: Pair) -> Optional[Trial]:
        """One that had to queue for long is left out, since it would only measure the queue."""
        if time.monotonic() - changed > BOUND / 4:
            return None
        try:
            probe(self._site.lab, *pair, changed + BOUND)
            trouble = "answered late" if time.monotonic() - changed > BOUND else ""
        except AssertionError as error:
            lines = str(error).splitlines()
            trouble = "\n    ".join(lines[:2] + lines[2:][-3:])
        return Trial(time.monotonic() - changed, pair, trouble)

    def _await_paths(self, changes: list[Fault]) -> None:
        connected = self._network.connected(
            [fault.target for fault in self._saboteur.active if fault.disables])
        sample = self._sample(changes, connected)
        pool, changed = ThreadPoolExecutor(PROBES_AT_ONCE), time.monotonic()
        try:
            trials = sorted(filter(None, pool.map(lambda each: self._try(changed, *each), sample)))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        if trials:
            self._judge(trials, len(connected))
        elif sample:
            self._fail("no probe of this round could begin in time")

    def _judge(self, trials: list[Trial], connected: int) -> None:
        last = trials[-1]
        self._probed.update(trial.pair for trial in trials)
        self._recoveries.append(last.seconds)
        self._say(f"{len(trials)} probes among {connected} connected pairs; the last, "
                  f"{' to '.join(last.pair)}, ended after {last.seconds:.1f} s")
        if late := [f"{' to '.join(each.pair)}: {each.trouble}" for each in trials if each.trouble]:
            self._fail(f"{len(late)} probes missed the bound\n  " + "\n  ".join(late[:SHOWN]))

    def _await_health(self, ia: str) -> None:
        def is_healthy() -> bool:
            status = self._site.lab.json(ia, "status", check=False)
            causes = {problem["cause"] for problem in status.get("problems", [])}
            assert not causes & {"unresponsive", "child_failed", "state_not_saved"}, causes
            assert all(link["state"] == "up" for link in status["links"]), status["links"]
            return len(status["processes"]) == len(self._site.lab.ases[ia]["nodes"])

        try:
            wait_until(is_healthy, f"{ia} to be healthy", BOUND)
        except AssertionError as error:
            self._fail(str(error))

    def _stop(self) -> None:
        """Leaks are reported on the way out."""
        for ia in self._network.ases:
            self._site.stop(ia)
        logs = self._site.lab.logs()
        deaths = [f"{node}: {line}" for node, text in logs.items()
                  for line in re.findall(r"child \S+ died.*", text)]
        unasked = [death for death in deaths if not death.endswith("died: killed by SIGKILL")]
        if unasked or len(deaths) > self._saboteur.children_killed:
            self._fail("\n  ".join(["children died that were not killed", *(unasked or deaths)]))
        if report := self._site.lab.faults():
            self._fail(report)

    def _summarise(self) -> None:
        logs = "".join(self._site.lab.logs().values())
        self._say(f"{self.injected.total()} faults: "
                  + ", ".join(f"{count} {kind}" for kind, count in sorted(self.injected.items())))
        self._say("in the logs: " + ", ".join(f"{len(re.findall(pattern, logs))} {name}"
                                              for name, pattern in SYMPTOMS.items()))
        if self._recoveries:
            self._say(f"{self._probed.total()} probes of {len(self._probed)} pairs after "
                      f"{len(self._recoveries)} changes; the last answer took "
                      f"{statistics.median(self._recoveries):.1f} s at the median and "
                      f"{max(self._recoveries):.1f} s at worst, of {BOUND} s allowed")
        if self._failures:
            self._keep_logs()
        self._say(f"seed {self._seed}: {len(self._failures) or 'no'} failures")

    def _keep_logs(self) -> None:
        kept = ROOT / "build" / "soak" / f"logs-{self._seed}"
        for ia in self._network.ases:
            logs = self._site.lab.config(ia).parent / "logs"
            shutil.copytree(logs, kept / ia, dirs_exist_ok=True)
        self._say(f"the logs are in {kept}")

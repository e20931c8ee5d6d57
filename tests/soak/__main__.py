"""What `make soak` runs."""

import argparse
import secrets
import signal

from soak.rounds import Soak


def main() -> None:
    parser = argparse.ArgumentParser(prog="soak", description="Runs a lab under seeded faults.")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(1_000_000))
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--ases", type=int, default=50)
    parser.add_argument("--interval", type=float, default=5,
                        help="seconds between beacons; the other timers follow it")
    options = parser.parse_args()
    if options.ases < 8:
        parser.error("it takes at least 8 ASes")
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    failures = Soak(options.seed, options.ases, options.interval).run(options.minutes * 60)
    raise SystemExit(1 if failures else 0)


main()

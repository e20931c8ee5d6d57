import os
import signal
from contextlib import ExitStack

import pytest

from harness import Lab, namespace


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left out of `make test`; `make test-slow` runs it")
    # GLib's slices would hide its objects from the leak checker.
    os.environ.setdefault("G_SLICE", "always-malloc")
    os.environ.setdefault("UBSAN_OPTIONS", "print_stacktrace=1")
    for variable in ("GRAFT_CONFIG", "GRAFT_LAB"):
        os.environ.pop(variable, None)
    # A run that is told to end still takes its labs down.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    if report.failed:
        report.sections += [(f"Logs of lab {lab.name}", lab.log_tails()) for lab in Lab.active]


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def make_lab(cleanup):
    """Takes the arguments of Lab, and gives a lab that lasts until the test ends."""
    return lambda *args, **keys: cleanup.enter_context(Lab(*args, **keys))


@pytest.fixture
def make_namespace(cleanup):
    return lambda: cleanup.enter_context(namespace())

"""Running programs, and waiting for conditions."""

import os
import re
import secrets
import shlex
import subprocess
import time
from pathlib import Path
from typing import Any, Callable, Optional, TypeVar

ROOT = Path(__file__).resolve().parents[2]
SHARED_DATA = ROOT.parent / "shared" / "data"
GRAFT = Path(os.environ.get("GRAFT", ROOT / "build" / "san" / "graft")).resolve()

SANITIZER_REPORT = re.compile(r"^.*(ERROR: \w+Sanitizer|Sanitizer: ?[A-Z]|: runtime error: ).*",
                              re.MULTILINE)

Result = subprocess.CompletedProcess[str]
T = TypeVar("T")


def unique_name(prefix: str = "t") -> str:
    """A name for a lab or a namespace that no other run has."""
    return f"{prefix}{os.getpid()}-{secrets.token_hex(2)}"


def run(*words: object, check: bool = True, timeout: float = 240, **options: Any) -> Result:
    """Runs a command to its end. A sanitizer's report fails the test even without `check`."""
    argv = [str(word) for word in words]
    result = subprocess.run(argv, capture_output=True, text=True, errors="replace",
                            timeout=timeout, **options)
    if (check and result.returncode != 0) or SANITIZER_REPORT.search(result.stderr):
        raise AssertionError(
            f"{shlex.join(argv)} ended with {result.returncode}\n{result.stdout}{result.stderr}")
    return result


def graft(*words: object, **options: Any) -> Result:
    return run(GRAFT, *words, **options)


def wait_until(condition: Callable[[], Optional[T]], what: str = "", timeout: float = 30) -> T:
    """Returns the condition's first true value. One whose assertion fails is not true yet."""
    deadline = time.monotonic() + timeout
    pause = 0.02
    while True:
        # Read first, so that one slow look that began in time is not the last.
        overdue = time.monotonic() > deadline
        try:
            value = condition()
            if value:
                return value
            last = repr(value)
        except AssertionError as error:
            if SANITIZER_REPORT.search(str(error)):
                raise
            last = str(error)
        if overdue:
            raise AssertionError(f"waited {timeout} s for {what or 'a condition'}; last: {last}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.5)

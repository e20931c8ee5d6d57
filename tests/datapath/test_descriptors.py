"""Looking at a device, and replacing its program, leaves no descriptor behind."""

import subprocess
from contextlib import suppress
from pathlib import Path

from harness import GRAFT, wait_until
from harness.rig import Rig, two_link_as, wire_two_links


def programs_held(process):
    count = 0
    for fd in Path(f"/proc/{process.pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            count += "bpf-prog" in str(fd.readlink())
    return count


def test_reloads_and_a_capture_let_go_of_the_programs_that_were_replaced():
    with Rig(two_link_as()) as rig:
        wire_two_links(rig)
        rig.start()
        rig.await_links(mode="native")
        capture = rig.box.spawn(GRAFT, "capture", "-c", rig.file, "-w", rig.directory / "frames",
                                stderr=subprocess.PIPE)
        rig.callback(capture.wait)
        rig.callback(capture.terminate)
        assert "capturing" in capture.stderr.readline()
        before = programs_held(rig.process)
        for _ in range(2):
            rig.reload()
        assert programs_held(rig.process) == before > 0
        wait_until(lambda: programs_held(capture) == 0, "the capture to hold no program")

"""Looking at a device, and replacing its program, leaves no descriptor behind."""

import subprocess

from harness import GRAFT, wait_until
from harness.processes import descriptors
from harness.rig import Rig, two_link_as, wire_two_links


def programs_held(process):
    return sum("bpf-prog" in target for target in descriptors(process.pid))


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
        # A look at a device holds its program for a moment.
        wait_until(lambda: 0 < programs_held(rig.process) <= before, "the old programs to go")
        wait_until(lambda: programs_held(capture) == 0, "the capture to hold no program")

import socket
import subprocess

from harness import GRAFT, run, wait_until
from harness.rig import Rig, two_link_as, wire_two_links

CORE, TRANSIT, LEAF = "1-ff00:0:110", "1-ff00:0:111", "1-ff00:0:112"


def test_tshark_reads_each_frames_verdict_also_after_a_reload(make_lab, tmp_path):
    lab = make_lab("chain")
    lab.await_ping(LEAF, CORE)
    node, file = f"{TRANSIT}/r1", tmp_path / "frames.pcapng"
    capture = lab.spawn(node, GRAFT, "capture", "-w", file, stderr=subprocess.PIPE)
    assert "capturing" in capture.stderr.readline()
    assert "another capture" in lab.graft(node, "capture", check=False).stderr

    def seen(verdict):
        with lab.namespace(TRANSIT).socket(socket.AF_INET) as host:
            host.sendto(bytes(40), (lab.node(node)["ip"], lab.node(node)["port"]))
        lab.await_ping(LEAF, CORE)
        return run("tshark", "-r", file, "-Y", "udp", "-T", "fields", "-e", "frame.comment",
                   check=False).stdout.count(verdict)

    wait_until(lambda: seen("from r1/internal punted: not_scion") and seen(" forwarded to r1/"))
    lab.graft(node, "reload")
    before = seen(" forwarded to r1/")
    wait_until(lambda: seen(" forwarded to r1/") > before)
    capture.terminate()
    assert capture.wait() == 0 and "0 lost" in capture.stderr.read()
    assert file.stat().st_mode & 0o077 == 0
    assert "3 frames written" in lab.graft(node, "capture", "-n", 3, "-w", file).stderr
    assert len(run("tshark", "-r", file).stdout.splitlines()) == 3


def test_a_program_that_is_attached_in_two_forms_is_tapped_once():
    with Rig(two_link_as()) as rig:
        wire_two_links(rig)
        rig.start("unshare", "--mount", "sh", "-c",
                  'mount -t bpf bpf /sys/fs/bpf && exec "$@"', "-")
        rig.await_links(mode="native")
        # A reload swaps the plain program in, while a bare device gets the one that libxdp loads.
        rig.reload()
        rig.box.run("ip", "link", "set", "north", "xdp", "off")
        wait_until(lambda: "prog/xdp" in rig.box.run("ip", "link", "show", "north").stdout)
        capture = rig.box.spawn("nsenter", "--mount", "--target", rig.process.pid, GRAFT, "capture",
                                "-c", rig.file, "-w", rig.directory / "frames",
                                stderr=subprocess.PIPE)
        rig.callback(capture.wait)
        rig.callback(capture.terminate)
        assert "capturing" in capture.stderr.readline()

import socket
import subprocess

from harness import GRAFT, run, wait_until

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

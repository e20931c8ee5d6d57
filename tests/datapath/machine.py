"""A virtual machine on another kernel, which sees this machine's files and runs its programs."""

import re
import socket
import subprocess
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path

from harness import ROOT

NIC_COUNT = 3
NIC_MAC = "02:00:00:00:00:01"
PATIENCE = 300
BOOTS = 3
# The panics that our image is to blame for: its init is missing, or has exited and was not killed.
BAD_IMAGE = re.compile(r"kill init! exitcode=0x0000..00|No working init|Unable to mount root")


class Machine:
    """`folder` is /mnt inside. Each of `nics` carries the frames of one virtio-net device."""

    def __init__(self, stack: ExitStack, series: str, folder: Path) -> None:
        self.folder, self.scripts = folder, 0
        for _ in range(BOOTS):
            qemu = self._start(stack, series)
            greeting = None
            with suppress(TimeoutError):
                greeting = self.shell.readline()
            if greeting and greeting.strip() == "ready":
                return
            # Nothing of Graft has run yet. QEMU ends with 0 when its guest resets, as on a panic.
            console = (folder / "console").read_text(errors="replace")
            assert greeting == "" and qemu.wait(PATIENCE) == 0, f"{series} did not boot:\n{console}"
            assert not BAD_IMAGE.search(console), console
            warnings.warn(f"Linux {series} crashed while it booted:\n{console}")
        raise AssertionError(f"Linux {series} crashed in each of {BOOTS} boots")

    def _start(self, stack: ExitStack, series: str) -> "subprocess.Popen[bytes]":
        folder, image = self.folder, ROOT / "build" / "vm" / series
        (folder / "console").write_text("")
        pairs = [socket.socketpair(type=socket.SOCK_DGRAM) for _ in range(NIC_COUNT)]
        pairs.append(socket.socketpair())
        ours, theirs = ([stack.enter_context(pair[end]) for pair in pairs] for end in (0, 1))
        command = [
            "qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot", "-m", "768",
            "-kernel", f"{image}/vmlinuz", "-initrd", f"{image}/initrd",
            # The check of the timer panics if QEMU is kept waiting for the CPU.
            "-append",
            "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests no_timer_check",
            "-serial", f"file:{folder}/console",
            "-chardev", f"socket,id=shell,fd={theirs[-1].fileno()}", "-serial", "chardev:shell",
            "-virtfs",
            "local,path=/,mount_tag=root,security_model=none,readonly=on,multidevs=remap",
            "-virtfs", f"local,path={folder},mount_tag=shared,security_model=none"]
        for number, end in enumerate(theirs[:-1]):
            command += ["-netdev", f"socket,id=n{number},fd={end.fileno()}", "-device",
                        f"virtio-net-pci,netdev=n{number},mac=02:00:00:00:09:0{number},romfile="]
        qemu = subprocess.Popen(command, pass_fds=[end.fileno() for end in theirs])
        stack.callback(qemu.wait)
        stack.callback(qemu.kill)
        for end in theirs:
            end.close()
        *self.nics, shell = ours
        shell.settimeout(PATIENCE)
        self.shell = stack.enter_context(shell.makefile("rw"))
        return qemu

    def run(self, script: str) -> str:
        """Runs a shell script in /mnt, which must succeed, and returns all that it printed."""
        self.scripts += 1
        name = f"script{self.scripts}"
        (self.folder / name).write_text(
            f"export PATH={ROOT}/build:{ROOT}/build/obj:/usr/sbin:/usr/bin\ncd /mnt\n{script}\n")
        print(name, file=self.shell, flush=True)
        status = self.shell.readline().strip()
        output = (self.folder / f"{name}.out").read_text(errors="replace")
        assert status == "0", f"{script}\nended with {status}:\n{output[-4000:]}"
        return output

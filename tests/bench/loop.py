"""A closed loop of frames through a contender, over two veth pairs. See loop.bpf.c."""

import ctypes
import mmap
import os
import socket
import struct
import time
from contextlib import ExitStack
from typing import Any, Callable, Sequence

from harness import ROOT, Namespace, entered, wait_until

HEAD_LEN = 168
MAX_LIST_LEN = 200_000
XDP_FLAGS_DRV_MODE = 4
NEAR_MAC, FAR_MAC = "02:00:00:00:00:01", "02:00:00:00:00:02"

libbpf = ctypes.CDLL("libbpf.so.1", use_errno=True)


class Control(ctypes.Structure):
    _fields_ = [(name, ctypes.c_uint64) for name in ("count", "drained")] + [
        (name, ctypes.c_uint32) for name in
        ("running", "position", "list_len", "frame_len", "back_in", "ceiling_out")] + [
        ("samples", ctypes.c_uint8 * 1536 * 16)]


class TestRun(ctypes.Structure):
    """struct bpf_test_run_opts, as far as the duration."""
    _fields_ = [("sz", ctypes.c_size_t), ("data_in", ctypes.c_char_p),
                ("data_out", ctypes.c_void_p), ("data_size_in", ctypes.c_uint32),
                ("data_size_out", ctypes.c_uint32), ("ctx", ctypes.c_void_p * 2),
                ("ctx_sizes", ctypes.c_uint32 * 2), ("retval", ctypes.c_uint32),
                ("repeat", ctypes.c_int), ("duration", ctypes.c_uint32)]


def call(name: str, *arguments: Any, pointer: bool = False) -> Any:
    function = getattr(libbpf, name)
    function.restype = ctypes.c_void_p if pointer else ctypes.c_int
    result = function(*arguments)
    if (not result) if pointer else result < 0:
        raise OSError(ctypes.get_errno(), name)
    return ctypes.c_void_p(result) if pointer else result


class Loop:
    """Each of the two devices has the same name in `near`, the contender's side, and in `far`."""

    def __init__(self, stack: ExitStack, near: Namespace, far: Namespace,
                 devices: tuple[str, str], cpu: int) -> None:
        self.near, self.far, self.devices, self.cpu = near, far, devices, cpu
        self.object = call("bpf_object__open_file", bytes(ROOT / "build/bpf/tests/bench/loop.o"),
                           None, pointer=True)
        stack.callback(libbpf.bpf_object__close, self.object)
        call("bpf_map__set_max_entries", self.map("heads"), MAX_LIST_LEN)
        call("bpf_object__load", self.object)
        self.heads = mmap.mmap(call("bpf_map__fd", self.map("heads")), MAX_LIST_LEN * HEAD_LEN)
        self.control = Control.from_buffer(
            mmap.mmap(call("bpf_map__fd", self.map(".bss")), ctypes.sizeof(Control)))
        self.sender = stack.enter_context(far.socket(socket.AF_PACKET, socket.SOCK_RAW))
        stack.callback(setattr, self.control, "running", 0)
        for device in devices:
            near.ip(f"link add name {device} address {NEAR_MAC} type veth "
                    f"peer name {device} address {FAR_MAC} netns {far.name}")
            for side in (near, far):
                side.ip(f"link set dev {device} addrgenmode none", f"link set dev {device} up")
                side.run("ethtool", "-K", device, "gro", "on")
            self.attach(far, device, "turn_round")

    def map(self, name: str) -> Any:
        return call("bpf_object__find_map_by_name", self.object, name.encode(), pointer=True)

    def program(self, name: str) -> int:
        return int(call("bpf_program__fd", call(
            "bpf_object__find_program_by_name", self.object, name.encode(), pointer=True)))

    def attach(self, side: Namespace, device: str, name: str) -> None:
        with entered(side.name):
            call("bpf_xdp_attach", socket.if_nametoindex(device), self.program(name),
                 XDP_FLAGS_DRV_MODE, None)

    def time_alone(self, name: str, repeat: int) -> int:
        """Nanoseconds for one of the loop's programs under BPF_PROG_TEST_RUN."""
        run = TestRun(sz=ctypes.sizeof(TestRun), data_in=self.frames[0],
                      data_size_in=len(self.frames[0]), repeat=repeat)
        call("bpf_prog_test_run_opts", self.program(name), ctypes.byref(run))
        return int(run.duration)

    def fill_cpumap(self) -> None:
        for cpu in (0, 1):
            call("bpf_map_update_elem", call("bpf_map__fd", self.map("cores")),
                 struct.pack("I", cpu), struct.pack("Ii", 1024, self.program("redirect_spread")), 0)

    def load(self, frames: Sequence[bytes], inbound: int = 0) -> None:
        """The frames are to enter by devices[inbound]."""
        assert len({frame[HEAD_LEN:] for frame in frames}) == 1
        self.frames, self.device = frames, self.devices[inbound]
        self.heads[:HEAD_LEN * len(frames)] = b"".join(frame[:HEAD_LEN] for frame in frames)
        self.control.list_len, self.control.frame_len = len(frames), len(frames[0])
        self.control.position = 0
        ctypes.memset(self.control.samples, 0, ctypes.sizeof(self.control.samples))
        with entered(self.far.name):
            self.control.back_in = socket.if_nametoindex(self.device)
        with entered(self.near.name):
            self.control.ceiling_out = socket.if_nametoindex(self.devices[1 - inbound])

    def start(self, in_flight: int) -> None:
        """A veth is polled on the CPU that sent to it, so the loop stays where it starts."""
        cpus = os.sched_getaffinity(0)
        self.control.running, self.control.drained, self.in_flight = 1, 0, in_flight
        self.sender.bind((self.device, 0))
        os.sched_setaffinity(0, {self.cpu})
        try:
            for _ in range(in_flight):
                self.sender.send(self.frames[0])
        finally:
            os.sched_setaffinity(0, cpus)

    def stop(self) -> None:
        self.control.running = 0
        wait_until(lambda: int(self.control.drained) > self.in_flight // 2,
                   "most frames to be still in the loop", timeout=2)

    def check_samples(self, is_right: Callable[[bytes], bool]) -> None:
        samples = [bytes(sample)[:self.control.frame_len] for sample in self.control.samples
                   if any(sample)]
        assert samples, "no frame was sampled"
        for sample in samples:
            assert is_right(sample), f"a wrong frame came out: {sample.hex()}"


def measure_rate(loops: Sequence[Loop], seconds: float, in_flight: int) -> float:
    """Million frames a second, of all the loops together."""
    for loop in loops:
        loop.start(in_flight)
    time.sleep(seconds / 4)
    began, before = time.perf_counter(), sum(loop.control.count for loop in loops)
    time.sleep(seconds)
    after, ended = sum(loop.control.count for loop in loops), time.perf_counter()
    for loop in loops:
        loop.stop()
    return float(after - before) / (ended - began) / 1e6

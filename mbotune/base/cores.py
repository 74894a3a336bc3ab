"""The cores, GPUs and memory that this process may use."""

import contextlib
import math
import os
import platform
import re
from functools import cache
from pathlib import Path


def local_cores() -> int:
    """Returns the number of cores that affinity, a cpuset and a container's quota leave to this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join(Path("/sys/fs/cgroup", file).read_text() for file in files).split())
            cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


@cache
def processor_name() -> str:
    """Returns the model of this computer's processor, or its architecture where the system names no model."""
    with contextlib.suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return found[1].strip()
    return platform.machine()


def local_gpus() -> list[str]:
    """Returns the ids of the GPUs that this process may use: those in CUDA_VISIBLE_DEVICES, or else all of NVIDIA's."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [each for each in visible.replace(" ", "").split(",") if each not in ("", "-1", "NoDevFiles")]
    return [str(number) for number, _ in enumerate(Path("/dev").glob("nvidia[0-9]*"))]


def local_memory() -> int:
    """Returns the bytes of memory that this computer has, or that its container allows."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            memory = min(memory, int(Path("/sys/fs/cgroup", file).read_text()))
    return memory

"""The cores, GPUs and memory that this process may use."""

import contextlib
import math
import os
import platform
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def local_cores() -> int:
    """Returns the number of cores that affinity, a container's quota and Slurm leave to this process."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits.append(_of_quota("cpu.max"))  # cgroups 2
    limits.append(_of_quota("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))  # cgroups 1
    limits.append(_of_slurm("CPUS_ON_NODE"))
    return min(limit for limit in limits if limit > 0)


def _of_quota(*files: str) -> int:
    """Returns the cores that a container's quota and period in these files allow, or at most 0 if it has none."""
    try:
        quota, period = (int(word) for file in files for word in (CGROUPS / file).read_text().split())
    except (OSError, ValueError):
        return 0
    return math.ceil(quota / period)


def _of_slurm(name: str) -> int:
    """Returns a number that Slurm tells a job, or 0 outside of one."""
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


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
    """Returns the bytes of memory that this computer has, or that a container or Slurm allows this process."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for file in _memory_limit_files():
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    if cores := _of_slurm("CPUS_ON_NODE"):  # not every cluster enforces its grants by a cgroup
        limits += [_of_slurm("MEM_PER_NODE") * 2**20, _of_slurm("MEM_PER_CPU") * cores * 2**20]
    return min(filter(None, limits))


def _memory_limit_files() -> Iterator[Path]:
    """Yields where the limits of this process's cgroup and of all above it may be, for both versions of cgroups."""
    groups = ["/"]
    with contextlib.suppress(OSError):
        groups += re.findall(r"(?m)^\d+:(?:memory)?:(/.*)", OWN_CGROUPS.read_text())
    for group in (Path(each.lstrip("/")) for each in groups):
        for level in (group, *group.parents):
            yield CGROUPS / level / "memory.max"
            yield CGROUPS / "memory" / level / "memory.limit_in_bytes"

"""What Slurm has granted a job on each of its nodes.

A job's variables do not tell that: they count hyperthreads that it must not use, and the GPUs of all nodes together.
"""

import os
import re
from typing import NamedTuple

from mbotune.base.errors import InputError, RunError
from mbotune.jobs.slurm import commands

_LEAST_MEMORY = 1000 * 10**6  # in bytes; with less, Ray and the driver cannot even start
# These are kept from the runs. They add up to more than that, since both grow in a long study.
MEMORY_FOR_RAY = 500 * 10**6  # on each node
MEMORY_FOR_DRIVER = 1000 * 10**6  # with Ray's head, on the first node
# Such as "Nodes=n[1-2] CPU_IDs=0-3,8-11 Mem=4000 GRES=gpu:a100:2(IDX:0-1)"
_NODES_LINE = re.compile(r"(?m)^\s*Nodes=(?P<names>\S+) CPU_IDs=(?P<cpus>\S*) Mem=(?P<megabytes>\d+)(?P<others>.*)")
_GPU_IDS = re.compile(r"\bgpu\b[^,]*?\(IDX:([\d,-]+)\)")


class Grant(NamedTuple):
    """What a job may use on one node."""

    cpus: int
    gpus: int
    memory: int | None  # in bytes; None where Slurm does not share memory out


def check_memory(memory: int | None) -> None:
    """Raises InputError if so many bytes are too few for a job's first node."""
    if memory is not None and memory < _LEAST_MEMORY:
        raise InputError(
            f"Ray and the study's driver need {_LEAST_MEMORY / 1e6:,.0f} MB of memory, and the job gets "
            f"{memory / 1e6:,.0f} MB on a node. Ask for more, as with --memory 2G"
        )


def grants_of_this_job() -> dict[str, Grant]:
    """Returns the grants by the names of their nodes."""
    job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    details = commands.call_patiently("scontrol", "--details", "show", "job", job)
    grants = {}
    for line in _NODES_LINE.finditer(details):
        gpus = sum(map(_count, _GPU_IDS.findall(line["others"])))
        megabytes = int(line["megabytes"])
        memory = megabytes * 2**20 if megabytes > 1 else None  # a node whose memory was not declared has 1 MB
        for name in commands.call("scontrol", "show", "hostnames", line["names"]).split():
            grants[name] = Grant(_count(line["cpus"]), gpus, memory)
    if not grants:
        raise RunError(f"scontrol shows no nodes for job {job}")
    if threads := os.environ.get("SLURM_THREADS_PER_CORE"):  # --hint=nomultithread sets it too
        return _with_threads(grants, int(threads))
    return grants


def _with_threads(grants: dict[str, Grant], allowed: int) -> dict[str, Grant]:
    """Returns the grants of a job that may use only so many threads of each core."""
    nodes = f"--nodes={','.join(grants)}"
    printed = commands.call_patiently("sinfo", "--all", "--noheader", "--Node", "--format=%N %Z", nodes)
    threads_of = {name: int(threads) for name, threads in map(str.split, printed.splitlines())}
    fewer = {}
    for name, grant in grants.items():
        cores = max(grant.cpus // threads_of[name], 1)
        fewer[name] = grant._replace(cpus=min(cores * allowed, grant.cpus))
    return fewer


def _count(ids: str) -> int:
    """Returns how many numbers a list such as 0-3,8 holds."""
    return sum(int(last or first) - int(first) + 1 for first, last in re.findall(r"(\d+)(?:-(\d+))?", ids))

"""One node of a job's Ray, with a scratch folder that ends with it. It runs until its input closes or SIGTERM comes.

    python -m mbotune.jobs.slurm.node TASK

TASK is a `Task` as JSON. It prints a `Report` once it has joined or failed.
"""

import contextlib
import json
import logging
import os
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from mbotune.base.cores import local_cores, local_gpus, local_memory
from mbotune.base.errors import RunError
from mbotune.tuning.programs.supervisor.processes import LinuxProcesses

REPORT_FOLLOWS = "node report: "
_STORE_BYTES = 200 * 10**6  # Ray would size its store by the whole node's memory; what does not fit goes to the disk
_LONGEST_SCRATCH = 40  # Ray's sockets lie below it, and a socket's path may have 107 bytes
_POLL_SECONDS = 0.2
_DEFAULT_VARIABLES = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_memory_monitor_refresh_ms": "0",  # it would kill our worker for the memory that other users' jobs take
    "CUDA_VISIBLE_DEVICES": "",  # Slurm names the GPUs that it has granted; any other in this node is not ours
}


class Task(NamedTuple):
    """What a node is to be. Without the address of a `head` it is the head, which makes no runs."""

    job_id: str
    interface: str | None
    head: str | None = None
    cpus: int = 0  # that were granted
    memory: int | None = None  # the bytes that were granted, if Slurm says so
    reserved: int = 0  # the bytes of those that are not for runs
    installs_packages: bool = False


class Report(NamedTuple):
    """What a node says once it has started: the cluster's address and what it offers, or why it failed."""

    address: str = ""
    offer: dict[str, int] | None = None
    error: str = ""


@contextlib.contextmanager
def scratch_folder(job_id: str, role: str, parent: str) -> Iterator[Path]:
    """Gives a temporary folder. It first removes those that a killed job of the same study has left on this node."""
    prefix = f"{job_id}-{role[0]}"
    current = f"{prefix}{os.environ['SLURM_ARRAY_TASK_ID']}-"
    for left in Path(parent).glob(f"{prefix}*"):
        if not left.name.startswith(current):
            shutil.rmtree(left, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=current, dir=parent, ignore_cleanup_errors=True) as name:
        yield Path(name)


def _address_on(interface: str) -> str:
    addresses = {
        name: each.address
        for name, entries in psutil.net_if_addrs().items()
        for each in entries
        if each.family == socket.AF_INET
    }
    if interface not in addresses:
        raise RunError(f"it has no interface '{interface}' with an IPv4 address, but {', '.join(addresses)}")
    return addresses[interface]


def _offer(task: Task) -> dict[str, int]:
    """Returns what the node has for runs."""
    if task.head is None:
        return {"cpus": 0, "gpus": 0, "memory": 1}
    # A grant lists hyperthreads even where Slurm counts whole cores as CPUs.
    cpus = min(task.cpus, int(os.environ.get("SLURM_CPUS_ON_NODE", local_cores())))
    memory = min(local_memory(), task.memory or sys.maxsize)
    return {"cpus": cpus, "gpus": len(local_gpus()), "memory": max(memory - task.reserved, 1)}


@contextlib.contextmanager
def _ray(task: Task, offer: dict[str, int], folder: Path) -> Iterator[str]:
    """Runs Ray's node, and gives the cluster's address. The system chooses every port, so jobs can share a node."""
    own_address = _address_on(task.interface) if task.interface else None

    from ray._private.services import get_node_ip_address

    from mbotune.tuning.workers.on_ray.own_node import own_node

    logging.getLogger("ray").setLevel(logging.ERROR)
    parameters: dict[str, Any] = {
        "gcs_address": task.head,
        "node_ip_address": own_address or get_node_ip_address(task.head),
        "num_cpus": offer["cpus"],
        "num_gpus": offer["gpus"],
        "memory": offer["memory"],
        "object_store_memory": _STORE_BYTES,
        "temp_dir": str(folder),
    }
    with contextlib.ExitStack() as stack:
        try:
            node = stack.enter_context(own_node(has_runtime_envs=task.installs_packages, **parameters))
        except Exception as error:
            raise RunError(f"Ray did not start: {' '.join(str(error).split())}") from None
        yield node.gcs_address


def _serve(task: Task) -> None:
    """Runs the node until a signal ends this process."""
    role = "node" if task.head else "head"
    with contextlib.ExitStack() as stack:
        scratch = of_ray = stack.enter_context(scratch_folder(task.job_id, role, tempfile.gettempdir()))
        if len(os.fsencode(scratch)) > _LONGEST_SCRATCH:
            of_ray = stack.enter_context(scratch_folder(task.job_id, role, "/tmp"))
        os.environ.update(_DEFAULT_VARIABLES | os.environ, TMPDIR=str(scratch), RAY_TMPDIR=str(of_ray))
        stack.callback(LinuxProcesses().end_all)
        offer = _offer(task)
        address = stack.enter_context(_ray(task, offer, of_ray))
        _tell(Report(address, offer))
        while True:  # Python handles a signal that another thread has received only when this one wakes
            time.sleep(_POLL_SECONDS)


def _tell(report: Report) -> None:
    print(REPORT_FOLLOWS + json.dumps(report), flush=True)


def _end(*_: object) -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)  # a second one must not cut the cleaning short
    sys.exit()


def _end_with_the_input() -> None:
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


def main() -> None:
    signal.signal(signal.SIGTERM, _end)
    threading.Thread(target=_end_with_the_input, daemon=True).start()
    try:
        _serve(Task(*json.loads(sys.argv[1])))
    except (RunError, OSError) as error:
        _tell(Report(error=str(error)))


if __name__ == "__main__":
    main()

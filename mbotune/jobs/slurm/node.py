"""One node of a job's Ray, with a scratch folder that ends with it. It runs until its input closes or SIGTERM comes.

    python -m mbotune.jobs.slurm.node JOB INTERFACE RESERVED-BYTES [ADDRESS]

Without an address it is the head, which makes no runs. It prints a `Report` once it has joined or failed.
"""

import contextlib
import json
import os
import shutil
import signal
import site
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

from mbotune.base.cores import local_cores, local_gpus, local_memory
from mbotune.base.errors import RunError
from mbotune.tuning.programs.supervisor.processes import LinuxProcesses

REPORT_FOLLOWS = "node report: "
_STORE_BYTES = 200 * 10**6  # Ray would size its store by the whole node's memory; what does not fit goes to the disk
_LONGEST_SCRATCH = 40  # Ray's sockets lie below it, and a socket's path may have 107 bytes
_STARTS = 3  # on a crowded node, Ray may give up on its own processes
_POLL_SECONDS = 0.2
_RAY_SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_raylet_start_wait_time_s": "120",
    "RAY_enable_worker_prestart": "0",  # a study has one worker on a node, however many cores that has
    "RAY_prestart_worker_first_driver": "0",
    "RAY_memory_monitor_refresh_ms": "0",  # it would kill our worker for the memory that other users' jobs take
}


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


def _offer(reserved: int) -> dict[str, int]:
    cpus = int(os.environ.get("SLURM_CPUS_ON_NODE", local_cores()))
    return {"cpus": cpus, "gpus": len(local_gpus()), "memory": max(local_memory() - reserved, 1)}


def _ray_command(address: str | None, interface: str, offer: dict[str, int], scratch: Path) -> list[str]:
    """Returns `ray start`. The system chooses every port, so that jobs can share a node."""
    words = [sys.executable, "-P", "-u", "-m", "ray.scripts.scripts", "start", "--block", f"--temp-dir={scratch}"]
    words += ["--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"]
    words += [f"--num-cpus={offer['cpus']}", f"--num-gpus={offer['gpus']}", f"--memory={offer['memory']}"]
    words += [f"--object-store-memory={_STORE_BYTES}", "--include-log-monitor=false"]
    if interface:
        words.append(f"--node-ip-address={_address_on(interface)}")
    if address:
        return [*words, f"--address={address}"]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        spare_port = probe.getsockname()[1]
    return [*words, "--head", "--port=0", f"--ray-client-server-port={spare_port}", "--include-dashboard=false"]


def _start_ray(
    command: list[str], variables: dict[str, str], log: Path, address_file: Path, ended: threading.Event
) -> str | None:
    """Runs `ray start`. Returns the cluster's address once Ray has started, or None if it has not."""
    address_file.unlink(missing_ok=True)  # a start that failed may have left one
    with log.open("w") as output:
        ray = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=variables)
    while not ended.wait(_POLL_SECONDS) and ray.poll() is None:
        # Ray first logs that it has started, then creates this file, and only then fills it.
        if address_file.exists() and (address := address_file.read_text().strip()):
            return address
    return None


def _serve(job_id: str, interface: str, reserved: int, address: str | None, ended: threading.Event) -> None:
    role, processes = "node" if address else "head", LinuxProcesses()
    offer = _offer(reserved) if address else {"cpus": 0, "gpus": 0, "memory": 1}
    with contextlib.ExitStack() as stack:
        scratch = of_ray = stack.enter_context(scratch_folder(job_id, role, tempfile.gettempdir()))
        if len(os.fsencode(scratch)) > _LONGEST_SCRATCH:
            of_ray = stack.enter_context(scratch_folder(job_id, role, "/tmp"))
        stack.callback(processes.end_all)
        variables = _RAY_SETTINGS | os.environ | {"TMPDIR": str(scratch), "RAY_TMPDIR": str(of_ray)}
        if not address:  # a head asks the cloud metadata addresses where it is, unless its home holds this file
            (scratch / "ray_bootstrap_config.yaml").write_text("{}\n")
            variables |= {"HOME": str(scratch), "PYTHONUSERBASE": site.getuserbase()}
        log, address_file = scratch / "ray.log", of_ray / "ray_current_cluster"
        for _ in range(_STARTS):
            command = _ray_command(address, interface, offer, of_ray)
            if cluster_address := _start_ray(command, variables, log, address_file, ended):
                _tell(Report(cluster_address, offer))
                ended.wait()
            if ended.is_set():
                return
            processes.end_all()
        last_line = log.read_text(errors="replace").strip().rpartition("\n")[2]
        raise RunError(f"Ray did not start: {last_line}")


def _tell(report: Report) -> None:
    print(REPORT_FOLLOWS + json.dumps(report), flush=True)


def main() -> None:
    job_id, interface, reserved, *addresses = sys.argv[1:]
    ended = threading.Event()

    def end_with_the_input() -> None:
        os.read(0, 1)
        ended.set()

    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=ended.set).start())  # `wait` may hold its lock
    threading.Thread(target=end_with_the_input, daemon=True).start()
    try:
        _serve(job_id, interface, int(reserved), next(iter(addresses), None), ended)
    except (RunError, OSError) as error:
        _tell(Report(error=str(error)))


if __name__ == "__main__":
    main()

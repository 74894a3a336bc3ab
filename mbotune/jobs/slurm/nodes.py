"""Starting and ending the nodes of one job's Ray, from the job's first node."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
import time

from mbotune.base.errors import InputError, RunError
from mbotune.jobs.sealing import KEY_VARIABLE
from mbotune.jobs.slurm import grants, node
from mbotune.jobs.slurm.folder import Order
from mbotune.jobs.slurm.node import Report, Task
from mbotune.tuning.definition.profile import Resources
from mbotune.tuning.workers.packages import missing
from mbotune.tuning.workers.room import runs_fitting

_HEAD = "the head"
_LATE_SECONDS = 60.0  # that the nodes which have joined stand idle for the others
_STOP_SECONDS = 10.0
_NOT_PASSED = (
    KEY_VARIABLE,  # runs would inherit it
    "CUDA_VISIBLE_DEVICES",  # those of the first node, or even of the user's shell
    # srun would read these as the request of its step. That would then get only a part of its node's grant, or ask one
    # node for the GPUs of all.
    "SLURM_CPUS_PER_",
    "SRUN_CPUS_PER_",
    "SLURM_TRES_PER_",
    "SLURM_GPUS",
    "SLURM_NTASKS_PER_GPU",
    "SLURM_HINT",
)


class Nodes:
    """The Ray nodes of this job. Each has an srun of its own, so that a node that fails takes no other with it."""

    def __init__(self, job_id: str, order: Order) -> None:
        self._job_id = job_id
        self._order = order
        self._processes: list[subprocess.Popen[str]] = []
        self._reports: queue.SimpleQueue[tuple[str, Report]] = queue.SimpleQueue()

    def start(self) -> str:
        """Starts Ray and waits for the nodes. Returns its address.

        Raises InputError if the job's grant is too small, and RunError for a fault that another job may not meet.
        """
        first, granted = os.environ["SLURMD_NODENAME"], grants.grants_of_this_job()
        grants.check_memory(granted[first].memory)
        task = Task(self._job_id, self._order.slurm.interface)
        self._start(_HEAD, [], task)
        head = self._await({_HEAD})[_HEAD]
        if head.error:
            raise RunError(f"node {first} cannot be Ray's head, as {head.error}")

        task = task._replace(head=head.address, installs_packages=bool(missing(self._order.packages)))
        has_gpus = any(grant.gpus for grant in granted.values())
        for name, grant in granted.items():
            reserved = grants.MEMORY_FOR_RAY + (grants.MEMORY_FOR_DRIVER if name == first else 0)
            srun = _srun(name, grant.gpus if has_gpus else None)
            self._start(name, srun, task._replace(cpus=grant.cpus, memory=grant.memory, reserved=reserved))
        self._check(self._await(set(granted)))
        return head.address

    def _start(self, name: str, launcher: list[str], task: Task) -> None:
        command = [*launcher, sys.executable, "-P", "-m", node.__name__, json.dumps(task)]
        variables = {each: value for each, value in os.environ.items() if not each.startswith(_NOT_PASSED)}
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, errors="replace", env=variables
        )
        self._processes.append(process)
        threading.Thread(target=self._listen, args=(name, process), daemon=True).start()

    def _listen(self, name: str, process: subprocess.Popen[str]) -> None:
        assert process.stdout is not None
        for line in process.stdout:
            if report := line.partition(node.REPORT_FOLLOWS)[2]:
                self._reports.put((name, Report(*json.loads(report))))
                return
        self._reports.put((name, Report(error=f"its process ended with code {process.wait()}")))

    def _await(self, names: set[str]) -> dict[str, Report]:
        """Returns a report for each of these nodes. One that is too late gets a report that says so."""
        began = time.monotonic()
        deadline = began + min(self._order.wait, threading.TIMEOUT_MAX)
        reports: dict[str, Report] = {}
        with contextlib.suppress(queue.Empty):
            while len(reports) < len(names):
                name, report = self._reports.get(timeout=max(deadline - time.monotonic(), 0))
                reports[name] = report
                if not report.error:
                    deadline = min(deadline, time.monotonic() + _LATE_SECONDS)
        late = Report(error=f"it was not ready within {time.monotonic() - began:.0f} s")
        return {name: reports.get(name, late) for name in sorted(names)}

    def _check(self, reports: dict[str, Report]) -> None:
        """Tells who has joined. Raises InputError if no run can ever fit, and RunError if none fits for a fault."""
        for name, report in reports.items():
            if report.error:
                print(f"notice: node {name} has not joined, as {report.error}", file=sys.stderr, flush=True)
        offers = [Resources(**report.offer) for report in reports.values() if report.offer]
        if not offers:
            raise RunError("none of the job's nodes has joined")
        run = Resources(**self._order.resources)
        try:
            runs = runs_fitting(run, offers)
        except InputError as error:
            options = "--cores or --memory"
            if run.gpus > max(offer.gpus for offer in offers):
                options = f"--sbatch=--gres=gpu:{run.gpus}"
            kind = InputError if len(offers) == len(reports) else RunError
            raise kind(f"{error}, besides what mbotune needs. Ask for more with {options}") from None
        print(f"{len(offers)} of {len(reports)} nodes have joined, with room for {runs} runs at a time.", flush=True)

    def close(self) -> None:
        """Has each node end its Ray and remove its files. A signal would make srun kill it at once."""
        for process in self._processes:
            assert process.stdin is not None
            process.stdin.close()
        deadline = time.monotonic() + _STOP_SECONDS
        for process in self._processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))


def _srun(name: str, gpus: int | None) -> list[str]:
    """Returns the command for a step that has all of the job's grant on one node. A job without GPUs names none."""
    words = ["srun", "--nodes=1", "--ntasks=1", f"--nodelist={name}", "--cpu-bind=none", "--export=ALL", "--quiet"]
    if gpus is not None:
        words.append(f"--gres=gpu:{gpus}" if gpus else "--gres=none")
    return words

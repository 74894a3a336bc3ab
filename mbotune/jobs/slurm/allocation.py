"""What one Slurm job does on its first node: it starts Ray on all nodes, runs the driver, and decides what follows.

python -m mbotune.jobs.slurm.allocation JOB-FOLDER
"""

import contextlib
import json
import os
import queue
import secrets
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from mbotune.base.errors import InputError, RunError
from mbotune.jobs.sealing import KEY_VARIABLE
from mbotune.jobs.slurm import commands, node
from mbotune.jobs.slurm.folder import Ending, JobFolder, Order
from mbotune.jobs.status import Status, last_error
from mbotune.tuning.definition.profile import Resources
from mbotune.tuning.programs.supervisor.processes import LinuxProcesses
from mbotune.tuning.storage import locks
from mbotune.tuning.workers.room import runs_fitting

_HEAD = "the head"
# Of a node's memory, what Ray and its worker need there, and what the head and the driver need on the first node.
_FOR_RAY, _FOR_DRIVER = 500 * 10**6, 1000 * 10**6
_LATE_SECONDS = 60.0  # that the nodes which have joined stand idle for the others
# Slurm signals a job's processes one by one. So a failure may be the first sign of the walltime.
_SIGNAL_SECONDS = 3.0
_STOP_SECONDS = 5.0  # for the driver and for the nodes; Slurm usually allows 30 s between SIGTERM and SIGKILL
_BAD_INPUT = 2  # the exit code that another job would meet again


class _Interrupted(Exception):
    """Slurm is ending the job."""


def _interrupt(*_: object) -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)
    raise _Interrupted


def _say(kind: str, message: str) -> None:
    print(f"{kind}: {message}", file=sys.stderr, flush=True)


class _Nodes:
    """The Ray nodes of this job. Each has an srun of its own, so that a node that fails takes no other with it."""

    def __init__(self, job_id: str, order: Order) -> None:
        self._job_id, self._order = job_id, order
        self._processes: list[subprocess.Popen[str]] = []
        self._reports: queue.SimpleQueue[tuple[str, node.Report]] = queue.SimpleQueue()

    def start(self) -> str:
        """Starts Ray and waits for the nodes. Returns its address."""
        self._start(_HEAD, [], 0, [])
        head = self._await({_HEAD})[_HEAD]
        if head.error:
            raise RunError(f"node {os.environ['SLURMD_NODENAME']} cannot be Ray's head, as {head.error}")
        names = commands.call("scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]).split()
        for name in names:
            is_first = name == os.environ["SLURMD_NODENAME"]
            self._start(name, _srun(name), _FOR_RAY + _FOR_DRIVER if is_first else _FOR_RAY, [head.address])
        self._check(self._await(set(names)))
        return head.address

    def _start(self, name: str, launcher: list[str], reserved: int, more: list[str]) -> None:
        arguments = [self._job_id, self._order.slurm.interface or "", str(reserved), *more]
        command = [*launcher, sys.executable, "-P", "-m", node.__name__, *arguments]
        variables = {each: os.environ[each] for each in os.environ if each != KEY_VARIABLE}  # runs would inherit it
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, errors="replace", env=variables
        )
        self._processes.append(process)
        threading.Thread(target=self._listen, args=(name, process), daemon=True).start()

    def _listen(self, name: str, process: subprocess.Popen[str]) -> None:
        assert process.stdout is not None
        for line in process.stdout:
            if report := line.partition(node.REPORT_FOLLOWS)[2]:
                self._reports.put((name, node.Report(*json.loads(report))))
                return
        self._reports.put((name, node.Report(error=f"its process ended with code {process.wait()}")))

    def _await(self, names: set[str]) -> dict[str, node.Report]:
        """Returns a report for each of these nodes. One that is too late gets a report that says so."""
        began, reports = time.monotonic(), dict[str, node.Report]()
        deadline = began + min(self._order.wait, threading.TIMEOUT_MAX)
        with contextlib.suppress(queue.Empty):
            while len(reports) < len(names):
                name, reports[name] = self._reports.get(timeout=max(deadline - time.monotonic(), 0))
                if not reports[name].error:
                    deadline = min(deadline, time.monotonic() + _LATE_SECONDS)
        late = node.Report(error=f"it was not ready within {time.monotonic() - began:.0f} s")
        return {name: reports.get(name, late) for name in sorted(names)}

    def _check(self, reports: dict[str, node.Report]) -> None:
        """Tells who has joined. Raises InputError if no run can ever fit, and RunError if none fits for a fault."""
        offers = [Resources(**report.offer) for report in reports.values() if report.offer]
        for name, report in reports.items():
            if report.error:
                _say("notice", f"node {name} has not joined, as {report.error}")
        if not offers:
            raise RunError("none of the job's nodes has joined")
        try:
            runs = runs_fitting(Resources(**self._order.resources), offers)
        except InputError as error:
            raise InputError(f"{error}, besides what mbotune needs. Ask for more with --cores or --memory") from None
        print(f"{len(offers)} of {len(reports)} nodes have joined, with room for {runs} runs at a time.", flush=True)

    def close(self) -> None:
        """Has each node end its Ray and remove its files. A signal would make srun kill it at once."""
        for process in self._processes:
            assert process.stdin is not None
            process.stdin.close()
        deadline = time.monotonic() + 2 * _STOP_SECONDS
        for process in self._processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))


def _srun(name: str) -> list[str]:
    words = ["srun", "--nodes=1", "--ntasks=1", f"--nodelist={name}", "--cpu-bind=none", "--export=ALL", "--quiet"]
    if cores := os.environ.get("SLURM_CPUS_PER_TASK"):  # some releases of srun do not inherit it
        words.append(f"--cpus-per-task={cores}")
    return words


@contextlib.contextmanager
def _driver(folder: JobFolder, address: str, scratch: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Gives the driver's process. It is one of its own, as it may hang or die when Slurm kills Ray."""
    command = [sys.executable, "-P", "-u", "-m", "mbotune.cli.slurm_driver", str(folder.path), address]
    variables = os.environ | {"TMPDIR": str(scratch), "RAY_TMPDIR": str(scratch)}
    began, driver = time.monotonic(), subprocess.Popen(command, env=variables)
    try:
        yield driver
    finally:
        with contextlib.suppress(subprocess.TimeoutExpired):
            driver.wait(_STOP_SECONDS)
        driver.kill()
        folder.add_seconds(time.monotonic() - began)


def _run(folder: JobFolder, order: Order) -> int:
    """Runs the study on this job's nodes, and returns the driver's exit code."""
    processes = LinuxProcesses()
    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(node.scratch_folder(folder.id, "driver", tempfile.gettempdir()))
        stack.callback(processes.end_all)
        nodes = stack.enter_context(contextlib.closing(_Nodes(folder.id, order)))
        try:
            code = stack.enter_context(_driver(folder, nodes.start(), scratch)).wait()
        except (InputError, RunError) as error:
            _say("error", str(error))
            code = _BAD_INPUT if isinstance(error, InputError) else 1
        if code:
            time.sleep(_SIGNAL_SECONDS)
        signal.signal(signal.SIGTERM, lambda *_: None)  # the outcome is known, and the nodes must be cleaned
    return code


def _ending(code: int, printed: str, is_last: bool) -> Ending | None:
    """Returns how the submission ends, or None if the next job is to try on its own nodes."""
    if code == 0:
        return Ending(Status.SUCCEEDED)
    if code == _BAD_INPUT or is_last:
        return Ending(Status.FAILED, last_error(printed))
    return None


def main() -> None:
    folder = JobFolder(Path(sys.argv[1]))
    order, number = folder.order(), int(os.environ["SLURM_ARRAY_TASK_ID"])
    os.environ.pop("RAY_ADDRESS", None)
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    signal.signal(signal.SIGTERM, _interrupt)
    with locks.lease(folder.lease):  # Slurm starts a job while the last one is still ending
        if folder.ending():
            return
        print(f"Job {number} of at most {order.slurm.jobs} runs on {os.environ['SLURM_JOB_NODELIST']}.", flush=True)
        try:
            code = _run(folder, order)
        except _Interrupted:
            print(f"Slurm has ended job {number}. All finished runs are stored.", flush=True)
            return
        if ending := _ending(code, folder.log.read_text(errors="replace"), number == order.slurm.jobs):
            folder.end(ending)
            with contextlib.suppress(InputError, RunError):  # those that start all the same find the ending
                commands.cancel(folder.id, "--state=PENDING")


if __name__ == "__main__":
    main()

"""What one Slurm job does on its first node: it starts Ray on all nodes, runs the driver, and decides what follows.

python -m mbotune.jobs.slurm.allocation JOB-FOLDER
"""

import contextlib
import os
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from mbotune.base.errors import InputError, RunError
from mbotune.jobs.slurm import node
from mbotune.jobs.slurm.folder import Ending, JobFolder, Order
from mbotune.jobs.slurm.job_array import JobArray
from mbotune.jobs.slurm.nodes import Nodes
from mbotune.jobs.status import Status, last_error
from mbotune.tuning.programs.supervisor.processes import LinuxProcesses
from mbotune.tuning.storage import locks

# Slurm signals a job's processes one by one. So a failure may be the first sign of the walltime.
_SIGNAL_SECONDS = 3.0
_STOP_SECONDS = 5.0  # for the driver; Slurm usually allows 30 s between SIGTERM and SIGKILL
_BAD_INPUT = 2  # the exit code that another job would meet again


class _Interrupted(Exception):
    """Slurm is ending the job."""


def _interrupt(*_: object) -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)
    raise _Interrupted


@contextlib.contextmanager
def _driver(folder: JobFolder, address: str, scratch: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Gives the driver's process. It is one of its own, as it may hang or die when Slurm kills Ray."""
    command = [sys.executable, "-P", "-u", "-m", "mbotune.cli.slurm_driver", str(folder.path), address]
    variables = os.environ | {"TMPDIR": str(scratch), "RAY_TMPDIR": str(scratch)}
    began = time.monotonic()
    driver = subprocess.Popen(command, env=variables)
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
        nodes = stack.enter_context(contextlib.closing(Nodes(folder.id, order)))
        try:
            address = nodes.start()
            code = stack.enter_context(_driver(folder, address, scratch)).wait()
        except (InputError, RunError) as error:
            print(f"error: {error}", file=sys.stderr, flush=True)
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
        is_last = number == order.slurm.jobs
        if ending := _ending(code, folder.log.read_text(errors="replace"), is_last):
            folder.end(ending)
            with contextlib.suppress(InputError, RunError):  # those that start all the same find the ending
                JobArray(folder.id).cancel_waiting()


if __name__ == "__main__":
    main()

"""Handing a study to sbatch.

Its jobs are one job array that runs a job at a time. So all are queued from the login node, and the next one starts
however the last has ended, also where Slurm may not requeue.
"""

import contextlib
import logging
import shlex
import shutil
import sys

from mbotune.base.errors import InputError, RunError
from mbotune.jobs.sealing import KEY_VARIABLE
from mbotune.jobs.slurm import commands
from mbotune.jobs.slurm.folder import JobFolder, Order
from mbotune.jobs.slurm.job_array import JobArray, explained, is_lasting
from mbotune.jobs.slurm.request import Request
from mbotune.tuning.definition.profile import Resources

_log = logging.getLogger(__name__)


def queue_jobs(folder: JobFolder, order: Order, key: str) -> None:
    """Queues the jobs that carry out an order, whose study is sealed with `key`.

    The folder is removed only if it is certain that no job was queued.
    """
    if "\\" in str(folder.path):
        raise InputError(f"Slurm cannot write to a path with a backslash, such as {folder.path}; give another --dir")
    request = Request(order.slurm, Resources(**order.resources))
    # Some sites pass no variables by default, and the solver may need those of a module that is loaded now.
    command = ["sbatch", "--parsable", "--ntasks-per-node=1", "--no-kill", "--export=ALL", *request.options()]
    command += _fixed_options(folder, order)
    if key:
        command.append("--export=ALL")  # even against the user's own option, as the key is in the environment
    folder.create(order)
    try:
        folder.note_clusters(request.clusters)
        _call_sbatch(command, folder, key)
    except InputError:
        shutil.rmtree(folder.path)
        raise
    with contextlib.suppress(InputError, RunError):
        standing = JobArray(folder.id, folder.clusters()).standing()
        if standing and is_lasting(standing.reason):
            _log.warning("%s", explained(standing.reason))


def _fixed_options(folder: JobFolder, order: Order) -> list[str]:
    """Returns the options that the jobs are run and followed by."""
    script = shlex.join(["exec", sys.executable, "-P", "-m", "mbotune.jobs.slurm.allocation", str(folder.path)])
    log = str(folder.log).replace("%", "%%")
    return [
        f"--job-name={folder.id}",
        f"--array=1-{order.slurm.jobs}%1",
        "--no-requeue",
        f"--wrap={script}",
        f"--output={log}",
        f"--error={log}",
        "--open-mode=append",
    ]


def _call_sbatch(command: list[str], folder: JobFolder, key: str) -> None:
    """Raises InputError if no job was queued, and RunError if that is unknown."""
    try:
        answer = commands.call(*command, added={KEY_VARIABLE: key}).strip()
    except commands.Refused as refusal:
        raise InputError(str(refusal)) from None
    except commands.NoAnswer as silence:
        with contextlib.suppress(RunError):
            if _was_queued(folder):
                return
        raise RunError(
            f"{silence}. Slurm may still queue the job: ask `mbotune status {folder.id}` in a minute, "
            "and submit the study again if that says FAILED"
        ) from None
    if not answer and not _was_queued(folder):  # with --quiet, sbatch prints nothing
        raise InputError("sbatch queued no job; check the options that it was given")
    _, _, cluster = answer.rpartition("\n")[2].partition(";")
    if cluster:
        with contextlib.suppress(InputError):  # the clusters that were asked for include this one
            folder.note_clusters(cluster)


def _was_queued(folder: JobFolder) -> bool:
    return bool(JobArray(folder.id, folder.clusters()).standing() or folder.log.stat().st_size)

"""A study on Slurm, as the login node sees it.

Its jobs are one job array that runs a job at a time. So all are queued from the login node, and the next one starts
however the last has ended, also where Slurm may not requeue.
"""

import contextlib
import shlex
import shutil
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass

from mbotune.api.storing import repository
from mbotune.base.errors import InputError, RunError
from mbotune.jobs.sealing import KEY_VARIABLE
from mbotune.jobs.slurm import commands
from mbotune.jobs.slurm.folder import Ending, JobFolder, Order
from mbotune.jobs.slurm.options import sbatch_options
from mbotune.jobs.status import Status
from mbotune.tuning.records.history import History

_POLL_SECONDS = 0.5  # between two readings of the log
_QUEUE_POLL_SECONDS = 5.0  # between two questions to Slurm's controller, which all users share
_STOP_SECONDS = 90.0


def start(folder: JobFolder, order: Order, key: str) -> None:
    """Queues the jobs that carry out an order, whose study is sealed with `key`."""
    if "\\" in str(folder.path):
        raise InputError(f"Slurm cannot write to a path with a backslash, such as {folder.path}; give another --dir")
    asked = sbatch_options(order.slurm, order.resources["cpus"])
    script = shlex.join(["exec", sys.executable, "-P", "-m", "mbotune.jobs.slurm.allocation", str(folder.path)])
    log = str(folder.log).replace("%", "%%")
    ours = [f"--job-name={folder.id}", f"--array=1-{order.slurm.jobs}%1", "--no-requeue", f"--wrap={script}"]
    ours += [f"--output={log}", f"--error={log}", "--open-mode=append"]
    if key:
        ours.append("--export=ALL")  # whatever the site's default is, as the key is in the environment
    command = ["sbatch", "--parsable", "--ntasks-per-node=1", "--no-kill", *asked, *ours]
    folder.create(order)
    try:
        if not commands.call(*command, added={KEY_VARIABLE: key}).strip():
            raise InputError("sbatch queued no job; check the options that it was given")
    except InputError:
        shutil.rmtree(folder.path)
        raise


@dataclass(frozen=True)
class SlurmJob:
    """The jobs of one submission, with the methods that `Job` needs."""

    folder: JobFolder
    study: str

    def status(self) -> Status:
        if self.folder.ending() is None and (states := commands.queued_states(self.folder.id)):
            return Status.PENDING if states == {"PENDING"} else Status.RUNNING
        ending = self.folder.ending()  # the last job may have written it meanwhile
        return ending.status if ending else Status.FAILED

    def logs(self) -> str:
        return self._log_from(0).decode(errors="replace")

    def _log_from(self, start: int) -> bytes:
        with contextlib.suppress(FileNotFoundError), self.folder.log.open("rb") as file:
            file.seek(start)
            return file.read()
        return b""

    def watch(self) -> Iterator[str]:
        shown, status, next_question = 0, Status.PENDING, 0.0
        while not status.has_ended:
            if time.monotonic() >= next_question or self.folder.ending():
                status, next_question = self.status(), time.monotonic() + _QUEUE_POLL_SECONDS
            else:
                time.sleep(_POLL_SECONDS)
            more = self._log_from(shown)
            lines = more if status.has_ended else more[: more.rfind(b"\n") + 1]
            yield lines.decode(errors="replace")
            shown += len(lines)
        if status is Status.FAILED:
            ending = self.folder.ending()
            cause = ending.cause if ending else "Slurm has ended its jobs before the verdict; submit it again to resume"
            raise RunError(f"job {self.folder.id} failed: {cause}")

    def stop(self) -> bool:
        if self.status().has_ended:
            return False
        commands.cancel(self.folder.id)
        self.folder.end(Ending(Status.STOPPED))
        deadline = time.monotonic() + _STOP_SECONDS  # so that the study is free for the user's next command
        while commands.queued_states(self.folder.id) and time.monotonic() < deadline:
            time.sleep(1)
        return True

    def history(self) -> History:
        order = self.folder.order()
        return repository.read(repository.backend_of(order.dir, order.storage), self.study)

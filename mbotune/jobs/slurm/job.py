"""A study on Slurm, as the login node sees it."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

from mbotune.api.storing import repository
from mbotune.base.errors import RunError
from mbotune.jobs.slurm.folder import Ending, JobFolder
from mbotune.jobs.slurm.job_array import JobArray, explained
from mbotune.jobs.status import Standing, Status
from mbotune.tuning.records.history import History

_log = logging.getLogger(__name__)
_POLL_SECONDS = 0.5  # between two readings of the log
_QUEUE_POLL_SECONDS = 5.0  # between two questions to Slurm's controller, which all users share
_STOP_SECONDS = 90.0
_USED_UP = Ending(Status.FAILED, "Slurm has ended its jobs before the verdict; submit it again to resume")


@dataclass(frozen=True)
class SlurmJob:
    """The jobs of one submission, with the methods that `Job` needs."""

    folder: JobFolder
    study: str

    @property
    def _array(self) -> JobArray:
        return JobArray(self.folder.id, self.folder.clusters())

    def standing(self) -> Standing:
        if self.folder.ending() is None and (in_queue := self._array.standing()):
            return in_queue
        return Standing(self._ending().status)  # the last job may have written it meanwhile

    def _ending(self) -> Ending:
        """Returns how the submission has ended, once none of its jobs is left to run."""
        return self.folder.ending() or _USED_UP

    def logs(self) -> str:
        return self._log_from(0).decode(errors="replace")

    def _log_from(self, start: int) -> bytes:
        with contextlib.suppress(FileNotFoundError), self.folder.log.open("rb") as file:
            file.seek(start)
            return file.read()
        return b""

    def watch(self) -> Iterator[str]:
        """Yields what the jobs print, in whole lines, until the last has ended. Raises RunError if that has failed."""
        shown = 0
        for _ in self._while_queued():
            more = self._log_from(shown)
            lines = more[: more.rfind(b"\n") + 1]
            shown += len(lines)
            yield lines.decode(errors="replace")
        yield self._log_from(shown).decode(errors="replace")
        ending = self._ending()
        if ending.status is Status.FAILED:
            raise RunError(f"job {self.folder.id} failed: {ending.cause}")

    def _while_queued(self) -> Iterator[None]:
        """Yields at short intervals, until the submission has ended."""
        say_once, next_question = cache(_log.warning), 0.0
        while self.folder.ending() is None:
            if time.monotonic() >= next_question:
                if self._has_left_the_queue(say_once):
                    return
                next_question = time.monotonic() + _QUEUE_POLL_SECONDS
            yield
            time.sleep(_POLL_SECONDS)

    def _has_left_the_queue(self, say: Callable[[str], object]) -> bool:
        """Asks Slurm, and says why the job waits. Without an answer, the job is taken to be still there."""
        try:
            standing = self._array.standing()
        except RunError as error:
            say(f"{error}; it will be asked again")
            return False
        if standing and standing.reason:
            say(explained(standing.reason))
        return standing is None

    def stop(self) -> bool:
        if self.standing().status.has_ended:
            return False
        self._array.cancel()
        self.folder.end(Ending(Status.STOPPED))
        deadline = time.monotonic() + _STOP_SECONDS  # so that the study is free for the user's next command
        while not self._has_left_the_queue(_log.debug) and time.monotonic() < deadline:
            time.sleep(1)
        return True

    def history(self) -> History:
        order = self.folder.order()
        return repository.read(repository.backend_of(order.dir, order.storage), self.study)

"""What one run of a user's solver may use, and what the end of its process means under that."""

import math
import signal
from typing import NamedTuple

from mbotune.tuning.definition.objective_record import ObjectiveRecord
from mbotune.tuning.definition.results import RunResult, Status
from mbotune.tuning.programs.cost_reading import Reading
from mbotune.tuning.programs.meters import GIVING_UP_EARLY, Meter, meter_of
from mbotune.tuning.programs.supervisor.request import Request
from mbotune.tuning.programs.supervisor_pool import ProcessResult

_KEPT_CHARACTERS = 1000  # of the end of each stream


class Allowance(NamedTuple):
    """The time and the memory of one run."""

    objective: ObjectiveRecord
    own_cutoff: float | None  # in the objective's time: the study's cutoff, or a lower cap
    timeout: float | None  # the solver's limit on wall time
    memory: int | None = None  # in bytes
    time_limit: float | None = None  # the wall time that the study's time limit leaves to a run

    @property
    def measure(self) -> Meter:
        return meter_of(self.objective, self.own_cutoff)

    def request(self) -> Request:
        """Returns a request with the limits that the supervisor enforces, and nothing to run yet."""
        stops = self.measure.stops()
        walls = filter(None, (self.timeout, self.time_limit, stops.wall))
        return Request(timeout=min(walls, default=None), cpu_limit=stops.cpu, memory=self.memory)

    def result(self, ended: ProcessResult, failure: str | None, reading: Reading, call: str) -> RunResult:
        """Returns the result of a run.

        Args:
            ended: How its process ended.
            failure: Why that end is no success, or None if it is one.
            reading: What it printed or returned.
            call: Its command line or function call.
        """
        if reading.status is not Status.OK:
            result = self._as_reported(ended, reading)
        elif cause := self.measure.contradiction(reading):
            result = _unsolved(reading.seconds or 0, Status.FAILED, cause)
        else:
            result = self._judged(ended, failure, reading)
        return result._replace(
            metrics=reading.metrics,
            cutoff=self.own_cutoff,
            call=_storable(call),
            output=_storable(ended.output.strip()[-_KEPT_CHARACTERS:]),
            error_output=_storable(ended.errors.strip()[-_KEPT_CHARACTERS:]),
        )

    def _as_reported(self, ended: ProcessResult, reading: Reading) -> RunResult:
        """Returns the result of a run that calls itself unsolved."""
        seconds = ended.wall_seconds if reading.seconds is None else reading.seconds
        if reading.status is Status.TIMED_OUT and (stopped_at := self.measure.time_when_stopped):
            if self._is_capped_at(stopped_at):
                return RunResult(stopped_at, stopped_at, Status.CAPPED)
            seconds = stopped_at
        return _unsolved(seconds, reading.status, reading.remark or "")

    def _judged(self, ended: ProcessResult, failure: str | None, reading: Reading) -> RunResult:
        """Returns the result of any other run. The first thing that went wrong is its cause."""
        measured = self.measure.measurement(ended, reading)
        seconds = measured.seconds
        if ended.out_of_memory:
            megabytes = (self.memory or 0) / 1e6
            return _unsolved(seconds, Status.OUT_OF_MEMORY, f"it used more than its memory of {megabytes:,.10g} MB")
        if measured.counts_against_cutoff and self._has_reached_cutoff(seconds, gave_up=failure is not None):
            if self._is_capped_at(seconds):
                return RunResult(seconds, seconds, Status.CAPPED)
            return _unsolved(seconds, Status.TIMED_OUT, f"it reached the cutoff of {self.objective.cutoff:g} s")
        if ended.status is None:
            return _unsolved(seconds, Status.TIMED_OUT, self._why_stopped())
        if failure is None and measured.solved:
            return measured.solved

        if ended.status < 0:
            cause = f"it was ended by signal {-ended.status} ({signal.strsignal(-ended.status)})"
        else:
            cause = failure or measured.flaw or reading.remark or ""
        return _unsolved(seconds, Status.FAILED, cause)._replace(rejects=failure is None and reading.rejects)

    def _has_reached_cutoff(self, seconds: float, gave_up: bool) -> bool:
        share = 1 - GIVING_UP_EARLY if gave_up else 1
        return seconds >= share * (self.own_cutoff or math.inf)

    def _is_capped_at(self, seconds: float) -> bool:
        """Returns whether a run that was stopped at this time might still have been solved within the cutoff."""
        return max(seconds, self.own_cutoff or math.inf) < (self.objective.cutoff or 0)

    def _why_stopped(self) -> str:
        timeout = self.request().timeout
        if timeout == self.time_limit:
            return f"the study's time limit ended it after {timeout:.3g} s"
        return f"it took longer than the timeout of {timeout:g} s"


def _unsolved(seconds: float, status: Status, cause: str) -> RunResult:
    return RunResult(math.nan, seconds, status, _storable(cause))


def _storable(text: str) -> str:
    return text.replace("\0", " ").encode(errors="replace").decode()

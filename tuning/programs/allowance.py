"""The limits of one run of a user's solver, and what its process's end means under them."""

import math
import signal
from typing import NamedTuple

from mbotune.tuning.definition.objective_record import ObjectiveRecord
from mbotune.tuning.definition.results import RunResult, Status
from mbotune.tuning.programs.cost_reading import LARGEST_NUMBER, Reading
from mbotune.tuning.programs.supervisor_pool import ProcessResult

_KEPT_CHARACTERS = 1000  # of the end of each stream
# A run with a limit on its CPU time is stopped after this multiple of the cutoff in wall time, and this many seconds
# more. Less would end a hung run sooner, and take a run on a crowded machine for one.
_HUNG_FACTOR, _HUNG_SECONDS = 5, 5.0
# A solver that gives up at its limit may do so a little early by our clock. More would take late crashes for timeouts.
_GIVING_UP_EARLY = 0.05


class Allowance(NamedTuple):
    """`seconds` is the run's own cutoff, in the objective's time; `timeout` is the solver's limit on wall time."""

    objective: ObjectiveRecord
    seconds: float | None
    timeout: float | None
    memory: int | None = None  # in bytes
    time_limit: float | None = None  # the wall time that the study's time limit leaves to a run

    def for_supervisor(self) -> dict[str, float | None]:
        """Returns the limits that our own clocks enforce. They do not judge a time that the solver reports."""
        measure, wall = self.objective.measure, self.seconds
        if measure == "cpu-time":
            wall = _HUNG_FACTOR * (self.objective.cutoff or 0) + _HUNG_SECONDS
        walls = filter(None, (self.timeout, self.time_limit, None if measure == "reported-time" else wall))
        return {
            "timeout": min(walls, default=None),
            "cpu_limit": self.seconds if measure == "cpu-time" else None,
            "memory": self.memory,
        }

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
        elif cause := self._why_no_time(reading):
            result = _unsolved(reading.seconds or 0, Status.FAILED, cause)
        else:
            result = self._judged(ended, failure, reading)
        return result._replace(
            metrics=reading.metrics,
            cutoff=self.seconds,
            call=_storable(call),
            output=_storable(ended.output.strip()[-_KEPT_CHARACTERS:]),
            error_output=_storable(ended.errors.strip()[-_KEPT_CHARACTERS:]),
        )

    def _as_reported(self, ended: ProcessResult, reading: Reading) -> RunResult:
        """Returns the result of a run that calls itself unsolved."""
        seconds = ended.wall_seconds if reading.seconds is None else reading.seconds
        if reading.status is Status.TIMED_OUT and self.objective.is_time and self.seconds:
            seconds = self.seconds
            if seconds < (self.objective.cutoff or 0):
                return RunResult(seconds, seconds, Status.CAPPED)
        return _unsolved(seconds, reading.status, reading.remark or "")

    def _why_no_time(self, reading: Reading) -> str | None:
        """Returns why the cost of a run that ended in good time cannot be a time, if the study takes it for one."""
        cost, seconds, cutoff = reading.number, reading.seconds, self.objective.cutoff or math.inf
        if self.objective.measure != "reported-time" or cost is None or seconds is None:
            return None
        if 0 <= cost < cutoff or seconds >= (self.seconds or math.inf) * (1 - _GIVING_UP_EARLY):
            return None
        advice = "if the cost is no time, remove measure and penalty from [objective]"
        return f"it took {seconds:g} s, but its cost of {cost:g} is no time below the cutoff; {advice}"

    def _judged(self, ended: ProcessResult, failure: str | None, reading: Reading) -> RunResult:
        number, succeeded = reading.number, failure is None
        objective, measure = self.objective, self.objective.measure
        is_stopped = reading.seconds is not None and reading.seconds >= (self.seconds or math.inf)
        if measure == "reported-time" and number is not None and is_stopped:  # whatever cost it gives then
            number = max(number, reading.seconds or 0)
        usable = number is not None and abs(number) < LARGEST_NUMBER and (measure == "cost" or number >= 0)
        seconds = ended.cpu_seconds if measure == "cpu-time" else ended.wall_seconds
        if measure == "reported-time" and number is not None and usable:
            seconds = min(number, objective.cutoff or math.inf)
        elif measure == "cost" and reading.seconds is not None:
            seconds = reading.seconds
        if ended.out_of_memory:
            cause = f"it used more than its memory of {(self.memory or 0) / 1e6:,.10g} MB"
            return _unsolved(seconds, Status.OUT_OF_MEMORY, cause)
        limit = self.seconds or math.inf
        if measure == "reported-time" and not usable:
            limit = math.inf
        if objective.is_time and seconds >= (limit if succeeded else limit * (1 - _GIVING_UP_EARLY)):
            if limit < (objective.cutoff or 0) and seconds < (objective.cutoff or 0):
                return RunResult(seconds, seconds, Status.CAPPED)
            return _unsolved(seconds, Status.TIMED_OUT, f"it reached the cutoff of {objective.cutoff:g} s")
        if ended.status is None:
            cause = f"it took longer than the timeout of {(timeout := self.for_supervisor()['timeout']):g} s"
            if timeout == self.time_limit:
                cause = f"the study's time limit ended it after {timeout:.3g} s"
            return _unsolved(seconds, Status.TIMED_OUT, cause)
        if succeeded and measure in ("cpu-time", "wall-time"):
            return RunResult(seconds, seconds)
        if succeeded and usable:
            spent = seconds if reading.seconds is None else reading.seconds
            return RunResult(number or 0.0, spent, remark=reading.remark, words=reading.words)
        cause = failure or reading.remark or ""
        if ended.status < 0:
            cause = f"it was ended by signal {-ended.status} ({signal.strsignal(-ended.status)})"
        elif succeeded and number is not None:
            beyond = f", beyond ±{LARGEST_NUMBER:g}" if LARGEST_NUMBER <= abs(number) < math.inf else ""
            cause = f"its {'time' if objective.is_time else 'cost'} is {number}{beyond}"
        return _unsolved(seconds, Status.FAILED, cause)._replace(rejects=succeeded and reading.rejects)


def _unsolved(seconds: float, status: Status, cause: str) -> RunResult:
    return RunResult(math.nan, seconds, status, _storable(cause))


def _storable(text: str) -> str:
    return text.replace("\0", " ").encode(errors="replace").decode()

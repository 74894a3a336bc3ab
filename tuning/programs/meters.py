"""Where a run's cost comes from: the number that the solver gives, one of our clocks, or the time that it reports."""

import math
from typing import NamedTuple, Protocol

from mbotune.tuning.definition.objective_record import ObjectiveRecord
from mbotune.tuning.definition.results import RunResult
from mbotune.tuning.programs.cost_reading import LARGEST_NUMBER, AclibField, Reading
from mbotune.tuning.programs.supervisor_pool import ProcessResult

# A run with a limit on its CPU time is stopped after this multiple of the cutoff in wall time, and this many seconds
# more. Less would end a hung run sooner, and take a run on a crowded machine for one.
_HUNG_FACTOR = 5
_HUNG_SECONDS = 5.0
# A solver that gives up at its limit may do so a little early by our clock. More would take late crashes for timeouts.
GIVING_UP_EARLY = 0.05


class Stops(NamedTuple):
    """The seconds after which our own clocks stop a run, if they do."""

    wall: float | None = None
    cpu: float | None = None


class Measurement(NamedTuple):
    """What a run comes to, before it is known whether it ended well and within its limits."""

    seconds: float
    solved: RunResult | None  # its result if it did; None if it gave no usable number
    flaw: str | None = None  # what is wrong with the number that it gave
    counts_against_cutoff: bool = False  # whether `seconds` is the time that the study tunes


class Meter(Protocol):
    """How one run is stopped and measured."""

    @property
    def aclib_field(self) -> AclibField:
        """Which number of an AClib wrapper's result line is the cost."""

    @property
    def time_when_stopped(self) -> float | None:
        """The time of a run that says it has timed out, if the study tunes a time."""

    def stops(self) -> Stops:
        """Returns when to stop the run."""

    def contradiction(self, reading: Reading) -> str | None:
        """Returns why the solver's output cannot be what the study takes it for, if so."""

    def measurement(self, ended: ProcessResult, reading: Reading) -> Measurement:
        """Returns the run's time and cost."""


def meter_of(objective: ObjectiveRecord, own_cutoff: float | None) -> Meter:
    """Returns the measure of a run whose `own_cutoff` is the objective's, or a lower cap."""
    clocks = {"wall-time": _WallTime, "cpu-time": _CpuTime, "reported-time": _ReportedTime}
    if objective.measure not in clocks:
        return _GivenCost(own_cutoff)
    assert objective.cutoff and own_cutoff  # a time always has one
    return clocks[objective.measure](objective.cutoff, own_cutoff)


class _GivenCost:
    """The cost is the number that the solver prints or returns."""

    aclib_field: AclibField = "cost"
    time_when_stopped = None

    def __init__(self, own_cutoff: float | None) -> None:
        self._own_cutoff = own_cutoff

    def stops(self) -> Stops:
        return Stops(wall=self._own_cutoff)

    def contradiction(self, reading: Reading) -> str | None:
        return None

    def measurement(self, ended: ProcessResult, reading: Reading) -> Measurement:
        cost = reading.number
        seconds = ended.wall_seconds if reading.seconds is None else reading.seconds
        if cost is None:
            return Measurement(seconds, None)
        if abs(cost) < LARGEST_NUMBER:
            return Measurement(seconds, _solved(cost, seconds, reading))
        return Measurement(seconds, None, f"its cost is {_unusable(cost)}")


class _WallTime:
    """The cost is the time from the run's start to its end. The other times differ from this one in a step or two."""

    aclib_field: AclibField = "runtime"

    def __init__(self, cutoff: float, own_cutoff: float) -> None:
        self._cutoff = cutoff
        self._own_cutoff = own_cutoff

    @property
    def time_when_stopped(self) -> float:
        return self._own_cutoff

    def stops(self) -> Stops:
        return Stops(wall=self._own_cutoff)

    def contradiction(self, reading: Reading) -> str | None:
        return None

    def measurement(self, ended: ProcessResult, reading: Reading) -> Measurement:
        return _clocked(ended.wall_seconds)


class _CpuTime(_WallTime):
    """The cost is the CPU time of all the run's processes."""

    def stops(self) -> Stops:
        return Stops(wall=_HUNG_FACTOR * self._cutoff + _HUNG_SECONDS, cpu=self._own_cutoff)

    def measurement(self, ended: ProcessResult, reading: Reading) -> Measurement:
        return _clocked(ended.cpu_seconds)


class _ReportedTime(_WallTime):
    """The cost is a time that the solver gives. Our own clocks do not judge it."""

    def stops(self) -> Stops:
        return Stops()

    def contradiction(self, reading: Reading) -> str | None:
        """A solver may give its seconds beside its cost. If it ended in good time, that cost must look like a time."""
        cost, seconds = reading.number, reading.seconds
        if cost is None or seconds is None:
            return None
        if 0 <= cost < self._cutoff or seconds >= self._own_cutoff * (1 - GIVING_UP_EARLY):
            return None
        advice = "if the cost is no time, remove measure and penalty from [objective]"
        return f"it took {seconds:g} s, but its cost of {cost:g} is no time below the cutoff; {advice}"

    def measurement(self, ended: ProcessResult, reading: Reading) -> Measurement:
        time = reading.number
        if time is None:
            return Measurement(ended.wall_seconds, None)
        if reading.seconds is not None and reading.seconds >= self._own_cutoff:
            time = max(time, reading.seconds)  # it was stopped, whatever cost it gives then
        if not 0 <= time < LARGEST_NUMBER:
            return Measurement(ended.wall_seconds, None, f"its time is {_unusable(time)}")
        seconds = min(time, self._cutoff)
        spent = seconds if reading.seconds is None else reading.seconds
        return Measurement(seconds, _solved(time, spent, reading), counts_against_cutoff=True)


def _clocked(seconds: float) -> Measurement:
    return Measurement(seconds, RunResult(seconds, seconds), counts_against_cutoff=True)


def _solved(cost: float, seconds: float, reading: Reading) -> RunResult:
    return RunResult(cost or 0.0, seconds, remark=reading.remark, words=reading.words)  # and never -0.0


def _unusable(number: float) -> str:
    if LARGEST_NUMBER <= abs(number) < math.inf:
        return f"{number}, beyond ±{LARGEST_NUMBER:g}"
    return str(number)

"""How far a study is, and how long it may still take."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from mbotune.tuning.budget.deadline import TimeAllowed
from mbotune.tuning.driver.course import Course
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.events import PhaseTime
from mbotune.tuning.records.failures import counted_failures
from mbotune.tuning.records.phases import EARLIER
from mbotune.tuning.storage.study_writer import StudyWriter
from mbotune.tuning.workers.dispatcher import Dispatcher

_SHOW_SECONDS, _STATUS_SECONDS = 0.1, 2.0


@dataclass(frozen=True)
class Progress:
    """What a display is told."""

    phase: str
    trials: int  # of the current search
    best: str  # a search figure, and no result
    fraction: float
    seconds_left: float | None
    busy_cores: int
    cores: int
    longest_run: float  # the seconds so far of the oldest run under way

    @property
    def use_of_cores(self) -> str:
        """The cores in use, with the longest run once that has taken a second."""
        longest = f" (longest run {timedelta(seconds=int(self.longest_run))})" if self.longest_run >= 1 else ""
        return f"{self.busy_cores} of {self.cores} cores{longest}"


Display = Callable[[Progress], None]


def _time_now() -> str:
    """A killed driver leaves its last status behind, which must tell how old it is."""
    return f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"


class Tracker:
    """Counts the runs done against those expected, shows that on a display and in Optuna, and times the phases."""

    def __init__(
        self,
        course: Course,
        dispatcher: Dispatcher,
        writer: StudyWriter,
        display: Display | None,
        allowed: TimeAllowed | None,
        clock: Callable[[], float],
    ) -> None:
        self._course, self._dispatcher, self._display = course, dispatcher, display
        self._history, self._view, self._allowed, self._clock = writer.history, writer.view, allowed, clock
        self._unit = objective_of(self._history, replaying=True).unit
        self._stored_before = self._history.runs.total() - self._history.runs.total([EARLIER])
        self._began, self._next_show, self._next_status = clock(), 0.0, 0.0
        self.phase, self._at_its_start = course.activity, self._totals()
        self._times: dict[str, PhaseTime] = {}

    def begin(self, phase: str) -> None:
        """Ends the present phase, and shows the next at once."""
        self._end_phase()
        self.phase, self._next_show, self._next_status = phase, 0.0, 0.0
        self.show()

    def _totals(self) -> dict[str, Any]:
        times = self._dispatcher.times
        return {
            "seconds": self._clock(),
            "driver_seconds": time.thread_time(),
            "solver_seconds": times.seconds,
            "runs": times.runs,
        }

    def _end_phase(self) -> None:
        before, self._at_its_start = self._at_its_start, self._totals()
        earlier = vars(self._times[self.phase]) if self.phase in self._times else {}  # a grown study repeats phases
        spent = {key: now - before[key] + earlier.get(key, 0) for key, now in self._at_its_start.items()}
        self._times[self.phase] = PhaseTime(**spent)

    def facts(self) -> dict[str, Any]:
        """Ends the last phase, and returns the fields of an `Outcome` that tell how the study was run."""
        self._end_phase()
        processors = sorted(self._dispatcher.processors) if self._history.header.objective.is_time else []
        return {"times": self._times, "processors": processors, "runs_by_node": dict(self._dispatcher.runs_by_node)}

    def show(self) -> None:
        """Shows the progress, unless it has just done so."""
        if (now := self._clock()) < (self._next_show if self._display else self._next_status):
            return
        self._next_show, progress = now + _SHOW_SECONDS, self._progress(now)
        if self._display:
            self._display(progress)
        if now >= self._next_status:
            self._next_status, left = now + _STATUS_SECONDS, progress.seconds_left
            self._view.status |= {
                "phase": self.phase,
                "progress": f"{progress.fraction:.0%} done, on {progress.use_of_cores}",
                "time left": "unknown"
                if left is None
                else f"about {timedelta(seconds=round(left))}, as of {_time_now()}",
                "failures": counted_failures(self._history.runs.failures) or "none",
                "leader": progress.best or "none yet",
            }

    def _progress(self, now: float) -> Progress:
        dispatcher, times = self._dispatcher, self._dispatcher.times
        done = self._stored_before + times.runs
        left = max(self._course.expected_runs - done, 0)
        under_way = dispatcher.under_way()
        longest = under_way[0].wall_seconds if under_way else 0.0
        seconds = left * times.wall_seconds_a_run(dispatcher.cores) if times.runs else None
        fraction = done / max(done + left, 1)
        if self._allowed and seconds is not None and seconds > self._allowed.end - now:
            seconds = max(self._allowed.end - now, 0)
            fraction = min((now - self._began) / max(self._allowed.end - self._began, 1e-3), 1)
        cores = max(dispatcher.use.cores, len(under_way))
        return Progress(
            self.phase, self._course.trials, self._best(), fraction, seconds, len(under_way), cores, longest
        )

    def _best(self) -> str:
        if self._course.leader is None:
            return ""
        trial, leader = self._course.leader
        name = f"trial {trial.number}" if trial.group is None else f"trial {trial.number} of {trial.group}"
        return f"{leader.estimate:.4g}{self._unit} in {name}: {self._history.header.label(trial.configuration)}"

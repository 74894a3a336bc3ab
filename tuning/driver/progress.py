"""How far a study is, and how long it may still take."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from mbotune.tuning.budget.deadline import TimeAllowed
from mbotune.tuning.driver.course import Course
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.failures import counted_failures
from mbotune.tuning.records.phases import EARLIER
from mbotune.tuning.storage.study_writer import StudyWriter
from mbotune.tuning.workers.dispatcher import Dispatcher

_SHOW_SECONDS = 0.1  # between updates of a display
_STATUS_SECONDS = 2.0  # and of the status in Optuna


@dataclass(frozen=True)
class Progress:
    """What a display is told."""

    phase: str
    trials: int  # of the current search
    best: str  # the leading trial with a search figure, which is no result
    fraction: float
    seconds_left: float | None
    busy_cores: int
    cores: int
    longest_run: float  # the seconds so far of the oldest run under way

    @property
    def use_of_cores(self) -> str:
        """The cores in use, with the longest run once that has taken a second."""
        longest = f" (longest run {timedelta(seconds=int(self.longest_run))})" if self.longest_run >= 1 else ""
        return f"{self.busy_cores} of {self.cores} cores busy{longest}"


Display = Callable[[Progress], None]


def _time_now() -> str:
    """A killed driver leaves its last status behind, which must tell how old it is."""
    return f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"


class Tracker:
    """Counts the runs done against those expected, and shows that on a display and in Optuna."""

    def __init__(
        self,
        course: Course,
        dispatcher: Dispatcher,
        writer: StudyWriter,
        display: Display | None,
        allowed: TimeAllowed | None,
        clock: Callable[[], float],
    ) -> None:
        self._course = course
        self._dispatcher = dispatcher
        self._history = history = writer.history
        self._view = writer.view
        self._display = display
        self._allowed = allowed
        self._clock = clock
        self._unit = objective_of(history, replaying=True).unit
        self._stored_before = history.runs.total() - history.runs.total([EARLIER])
        self._began = clock()
        self._next_show = 0.0
        self._next_status = 0.0

    def show_at_once(self) -> None:
        self._next_show = self._next_status = 0.0
        self.show()

    def show(self) -> None:
        """Shows the progress, unless it has just done so."""
        now = self._clock()
        if now < (self._next_show if self._display else self._next_status):
            return
        progress = self._progress(now)
        self._next_show = now + _SHOW_SECONDS
        if self._display:
            self._display(progress)
        if now >= self._next_status:
            self._next_status = now + _STATUS_SECONDS
            self._view.status |= self._status(progress)

    def _status(self, progress: Progress) -> dict[str, str]:
        time_left = "unknown"
        if progress.seconds_left is not None:
            time_left = f"about {timedelta(seconds=round(progress.seconds_left))}, as of {_time_now()}"
        return {
            "phase": progress.phase,
            "progress": f"{progress.fraction:.0%} done, with {progress.use_of_cores}",
            "time left": time_left,
            "failures": counted_failures(self._history.runs.failures) or "none",
            "leader": self._leader_in_full() or "none yet",
        }

    def _progress(self, now: float) -> Progress:
        dispatcher, times = self._dispatcher, self._dispatcher.times
        done = self._stored_before + times.runs
        left = max(self._course.expected_runs - done, 0)
        fraction = done / max(done + left, 1)
        seconds_left = left * times.wall_seconds_a_run(dispatcher.cores) if times.runs else None
        if self._allowed and seconds_left is not None and now + seconds_left > self._allowed.end:
            seconds_left = max(self._allowed.end - now, 0)
            fraction = min((now - self._began) / max(self._allowed.end - self._began, 1e-3), 1)
        under_way, cpus = dispatcher.under_way(), self._history.header.traits.resources.cpus
        return Progress(
            phase=self._course.activity,
            trials=self._course.trials,
            best=self._best(),
            fraction=fraction,
            seconds_left=seconds_left,
            busy_cores=cpus * len(under_way),
            cores=cpus * max(dispatcher.use.cores, len(under_way)),
            longest_run=under_way[0].wall_seconds if under_way else 0.0,
        )

    def _best(self) -> str:
        """A group's trial needs no more than its number, as the phase names the group."""
        if self._course.leader is None:
            return ""
        trial, leader = self._course.leader
        digits = ",.0f" if 100 <= abs(leader.estimate) < 1e9 else ".3g"
        return f"trial {trial.number} at about {leader.estimate:{digits}}{self._unit}"

    def _leader_in_full(self) -> str:
        if self._course.leader is None:
            return ""
        trial, leader = self._course.leader
        name = f"trial {trial.number}" if trial.group is None else f"trial {trial.number} of {trial.group}"
        return f"{leader.estimate:.4g}{self._unit} in {name}: {self._history.header.label(trial.configuration)}"

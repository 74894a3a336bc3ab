"""How far a study is, and how long it may still take."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta

from mbotune.tuning.storage.study_writer import StudyWriter
from mbotune.tuning.workers.dispatcher import Dispatcher

_STATUS_SECONDS = 2.0


@dataclass(frozen=True)
class Progress:
    """What a display is told."""

    phase: str
    trials: int  # of the current search
    best: str  # a search figure, and no result
    fraction: float
    seconds_left: float | None


Display = Callable[[Progress], None]


class Tracker:
    """Counts the runs done against those expected, and shows that on a display and in the dashboard."""

    def __init__(self, writer: StudyWriter, dispatcher: Dispatcher, display: Display | None) -> None:
        self._writer, self._dispatcher, self._display = writer, dispatcher, display
        self.expected = 0  # runs in all
        self.end: float | None = None  # of a time limit, by `time.monotonic`
        self.phase, self.trials, self.best = "starting", 0, ""
        self._stored_before = sum(writer.history.run_count(*key) for key in writer.history.runs)
        self._began, self._status_at = time.monotonic(), 0.0

    def begin(self, phase: str) -> None:
        self.phase, self._status_at = phase, 0.0
        self.show()

    def show(self) -> None:
        now, times = time.monotonic(), self._dispatcher.times
        done = self._stored_before + times.runs
        left = max(self.expected - done, 0)
        seconds = left * times.wall_seconds_a_run(self._dispatcher.cores) if times.runs else None
        fraction = done / max(done + left, 1)
        if self.end is not None and seconds is not None and seconds > self.end - now:
            seconds, fraction = max(self.end - now, 0), min((now - self._began) / max(self.end - self._began, 1e-3), 1)
        if self._display:
            self._display(Progress(self.phase, self.trials, self.best, fraction, seconds))
        if now - self._status_at > _STATUS_SECONDS:
            self._status_at = now
            remaining = "unknown" if seconds is None else f"about {timedelta(seconds=round(seconds))}"
            self._writer.view.status |= {"phase": self.phase, "time left": remaining, "leader": self.best or "none yet"}

"""How far a study is, and how long it may still take."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.storage.records import Trial, phase_name

_ABLATION_GUESS = 8  # configurations, until the winner is known


@dataclass(frozen=True)
class Progress:
    phase: str
    trials: int  # of the current search
    best: str  # a search figure: optimistic, and no result
    fraction: float
    seconds_left: float | None


Display = Callable[[Progress], None]


class Tracker:
    """Counts in runs; for the search, in what its trials have cost so far."""

    def __init__(self, plan: Plan, trial_limit: int, display: Display | None) -> None:
        self._display = display
        validation, header = plan.definition.validation, plan.header
        self._sizes = plan.sizes(header.tuning)
        sweeping = plan.definition.strategy == "one-at-a-time"
        most = sum(len(plan.space.values[name]) for name in plan.space.axes) if sweeping else plan.space.size
        self._trial_limit = min(trial_limit, most + 2)
        self._searches_left = 1 + len(header.groups)
        contenders = validation.top + len(header.baselines)
        self._later = {
            "validation": contenders * (validation.runs + bool(header.unseen) * validation.unseen_runs),
            "ablation": _ABLATION_GUESS * validation.ablation_runs,
        }
        self._phase = self._label = ""
        self._trials = self._search_runs = self._solved = self._phase_end = 0
        self._best: Trial | None = None
        self._started = time.monotonic()

    def begin(self, phase: str, group: str | None, runs: int | None) -> None:
        self._phase, self._label = phase, phase_name(phase, group)
        self._later.pop(phase, None)
        if phase == "search":
            self._searches_left -= 1
            self._trials, self._search_runs, self._best = 0, 0, None
        self._phase_end = self._solved + (self._sizes.final_runs if runs is None else runs)
        self._show()

    def trial_done(self, trial: Trial) -> None:
        self._trials += 1
        self._search_runs += trial.makespans.size
        if trial.complete and (self._best is None or trial.mean < self._best.mean):
            self._best = trial
        self._show()

    def runs_done(self, solved: int) -> None:
        self._solved = solved
        self._show()

    def _show(self) -> None:
        if self._display is None:
            return
        search = self._search_runs / max(self._trials, 1) * self._trial_limit
        search = min(search, self._sizes.search_runs or search)
        if self._phase == "search":
            left = max(search - self._search_runs, 0) + self._sizes.final_runs
        else:
            left = max(self._phase_end - self._solved, 0)
        left += self._searches_left * (search + self._sizes.final_runs) + sum(self._later.values())
        seconds = (time.monotonic() - self._started) * left / self._solved if self._solved and self._trials else None
        best = f"{self._best.mean:.2f}% {self._best.configuration}" if self._best else ""
        self._display(Progress(self._label, self._trials, best, self._solved / max(self._solved + left, 1), seconds))

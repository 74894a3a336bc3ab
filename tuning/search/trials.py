"""The trials of one search: over all tuning instances, or over one group of them."""

import math
from collections.abc import Collection, Iterable, Sequence

from mbotune.tuning.definition.header import phase_name, phase_seed
from mbotune.tuning.definition.space import Assignment, Point
from mbotune.tuning.model.leaders import as_leaders
from mbotune.tuning.model.performance_estimates import Estimates
from mbotune.tuning.records.events import Leaders, Standing, Trial
from mbotune.tuning.records.history import Floats, RunHistory


class Trials:
    """Adds trials to the history, and notes their `standings` and `leaders` for whoever shows them."""

    def __init__(self, history: RunHistory, group: str | None, standings: list[Standing]) -> None:
        self.history, self.group, self._standings = history, group, standings
        self.all = history.trials(group)
        self.instances = history.header.searched(group)
        self.leaders = Leaders(group=group, best=[])

    def phase(self, name: str) -> str:
        """Returns what this search calls a phase."""
        return phase_name(name, self.group)

    def seed(self, purpose: str) -> int:
        """Returns this search's seed for a purpose, such as "sampler"."""
        return phase_seed(self.history.header.settings["seed"], self.phase(purpose))

    def add(self, configuration: Assignment, point: Point | None, origin: str | None = None) -> Trial:
        """Adds the next trial, and returns it."""
        trial = Trial(group=self.group, number=len(self.all), configuration=configuration, point=point, origin=origin)
        self.history.add(trial)
        return trial

    def add_given(self, configuration: Assignment, origin: str | None = None) -> Trial:
        """Adds a trial that no sampler proposed, and that may lie outside the space."""
        space = self.history.header.space
        return self.add(configuration, space.point_of(configuration) if configuration in space else None, origin)

    def note_leaders(self, numbers: Sequence[int], estimates: Estimates, effects: Floats) -> None:
        """Notes the trials with these numbers as the best, best first."""
        self.leaders = Leaders(group=self.group, best=as_leaders(numbers, estimates, effects))

    def note_standings(
        self, numbers: Iterable[int], estimates: Estimates, effects: Floats, running: Collection[int]
    ) -> None:
        """Notes the effects of the trials with these numbers. Those that are not among the `running` are over."""
        scores = estimates.in_measure(effects)
        for number in numbers:
            runs = int(estimates.runs[number])
            score = float(scores[number]) if runs > estimates.failures[number] else None
            measured = None if math.isnan(mean := float(estimates.measured[number])) else mean
            over, metrics = number not in running, estimates.metrics.means(number)
            self._standings.append(Standing(self.group, number, runs, score, measured, over, metrics))

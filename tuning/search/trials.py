"""The trials of one search: over all tuning instances, or over one group of them."""

from collections.abc import Collection, Iterable, Sequence

from mbotune.tuning.definition.space import Assignment, Point
from mbotune.tuning.model.leaders import as_leaders
from mbotune.tuning.model.performance_estimates import Estimates
from mbotune.tuning.records.events import Leaders, Standing, Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.run_table import Floats


class Trials:
    """Adds trials to the history, and notes their `standings` and `leaders` for whoever shows them."""

    def __init__(self, history: History, group: str | None, standings: list[Standing]) -> None:
        self.history = history
        self.group = group
        self._standings = standings
        self.all = history.trials(group)
        self.instances = history.header.searched(group)
        self.leaders = Leaders(group=group, best=[])

    @property
    def leader(self) -> Trial | None:
        return self.all[self.leaders.best[0].trial] if self.leaders.best else None

    def seed(self, purpose: str) -> int:
        """Returns this search's seed for a purpose, such as "sampler"."""
        return self.history.header.seed_for(purpose if self.group is None else f"{purpose} {self.group}")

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
            tally = estimates.tally(number)
            standing = Standing(
                group=self.group,
                number=number,
                tally=tally,
                estimate=float(scores[number]) if tally.runs > tally.failed else None,
                over=number not in running,
                level=estimates.metrics.level(number),
            )
            self._standings.append(standing)

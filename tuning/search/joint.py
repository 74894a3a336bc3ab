"""Tuning all parameters together: a race of many trials, and then a final race of its best."""

from mbotune.base.errors import InputError
from mbotune.tuning.budget.budget import RaceBudget
from mbotune.tuning.budget.sizes import final_runs
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.phases import FINAL, REFERENCE, SEARCH
from mbotune.tuning.records.turns import Stage
from mbotune.tuning.search.final_race import FinalRace
from mbotune.tuning.search.race import Race
from mbotune.tuning.search.race_parts import RaceParts
from mbotune.tuning.search.steps import Steps
from mbotune.tuning.search.tuning import StudyParts, Tuning


class JointTuning(Tuning):
    """Gives the two races their budget in each stage of a study."""

    has_final_race = True

    def __init__(self, study: StudyParts, group: str | None) -> None:
        super().__init__(study, group)
        self.parts = RaceParts.of(study.plan, self.trials, self._measurements, study.objective)
        self.visible = self.parts.visible
        self._race = Race(self.parts)
        self._final_race = FinalRace(self.parts)
        self._budget = RaceBudget(study.budget, group, None)
        self._has_searched = False
        self._raced_after: int | None = None  # the search's runs before the last final race
        self._timed_phases = [SEARCH.of(group), FINAL.of(group)]  # those that a time budget pays for
        if group is None:
            self._timed_phases.append(REFERENCE)

    def search(self, stage: Stage | None) -> Steps[None]:
        self._budget = budget = RaceBudget(self._study.budget, self.trials.group, stage)
        self._has_searched = False
        # In place, as every trial's sequence of runs follows this list.
        order = self.parts.ranking.order
        order += self._instance_order[len(order) : budget.planned.instances]
        self._measurements.abandon()
        if budget.keys.time_budget:
            self._study.requests.time_stops.set(self._timed_phases, budget.keys.time_budget)
        yield from self._race.run(budget)
        self._has_searched = True

    def choose(self) -> Steps[None]:
        if not self.parts.ranking.leaders(1):
            seconds = self._budget.keys.time_budget
            raise InputError(f"time_budget: {seconds:g} s were spent before one configuration was measured")
        searched = self.parts.entrants.runs
        runs = self._budget.grant_final_runs(searched, self.trials.leader)
        if searched != self._raced_after:  # a stage that adds no runs keeps the winner of the last
            self._raced_after = searched
            yield from self._final_race.run(runs)

    def settle(self) -> Steps[None]:
        yield from self._final_race.settle()
        yield from self._study.requests.cancel(self._timed_phases)
        self._study.requests.time_stops.lift(self._timed_phases)

    @property
    def order(self) -> list[Trial]:
        return self._final_race.order

    @property
    def has_early_order(self) -> bool:
        """Only one of several ranks has to win, but every point of a front counts."""
        return super().has_early_order and self.parts.ranking.winners == 1

    @property
    def ended_by(self) -> str:
        return self._budget.ended_by

    @property
    def open_round(self) -> int | None:
        return self._race.rounds_begun if self._race.takes_trials else None

    def expected_runs(self, planned: int) -> int:
        searched = self.parts.entrants.runs if self._has_searched else self._budget.likely_runs(planned)
        return searched + final_runs(self.trials.history.header.settings.race, self._budget.keys, searched)

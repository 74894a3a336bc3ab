"""The order of the ranks after their validation, which has a say where they must keep bounds or form a front.

Unseen instances never have one, so that they test the result afresh.
"""

import numpy as np

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import Objective
from mbotune.tuning.objective.constraint_checks import Validating, are_broken, checks, seem_kept
from mbotune.tuning.objective.trade_off import ValidatedLevels
from mbotune.tuning.records.events import Trial, ValidatedFront
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import VALIDATION
from mbotune.tuning.records.run_table import Floats
from mbotune.tuning.validation.outcome import Selection
from mbotune.tuning.validation.plan import ValidationPlan


def reordered(history: History, selection: Selection, planned: ValidationPlan, objective: Objective) -> Selection:
    """Returns the selection with its validated ranks alone, in their final order."""
    is_sample = len(planned.tuning.instances) < len(history.header.tuning)
    on = Validating(planned.tuning.instances, planned.tuning.runs, is_sample)
    ranks = selection.ranking[: planned.top]
    selection = selection._replace(ranking=_keeping_first(history, ranks, on)[: planned.top])
    if history.header.objective.trade_off is None:
        return selection
    return _FrontChoice(history, on, objective).with_front(selection, ranks)


def _with_standard(history: History, ranks: list[Trial]) -> list[Trial]:
    """The standard is always validated, and can win if it lies in the space."""
    standard = [trial for trial in history.trials() if trial.configuration == history.header.standard]
    return [*ranks, *(trial for trial in standard if trial not in ranks and trial.point is not None)]


def _keeping_first(history: History, ranks: list[Trial], on: Validating) -> list[Trial]:
    """Puts the ranks that break a constraint behind the others. The standard goes ahead if it alone breaks none."""

    def place(trial: Trial) -> tuple[bool, bool]:
        found = checks(history, trial.configuration, on)
        return are_broken(found), not seem_kept(found)

    if all(are_broken(checks(history, trial.configuration, on)) for trial in ranks):
        ranks = _with_standard(history, ranks)
    return sorted(ranks, key=place)


class _FrontChoice:
    """Finds the front among validated trials, and the point on it that is safe to deploy."""

    def __init__(self, history: History, on: Validating, objective: Objective) -> None:
        self._history, self._on, self._objective = history, on, objective
        self._levels = ValidatedLevels(history, on)

    def with_front(self, selection: Selection, ranks: list[Trial]) -> Selection:
        """The winner is the best point whose level is no worse than the standard's, or else the nearest to that."""
        front = self._front(_with_standard(self._history, ranks))
        if not front:
            return selection._replace(front=ValidatedFront(trials=[], deployable=1, proposed=len(ranks)))
        best_first = front[::-1]
        within = [trial for trial in best_first if not self._levels.is_worse_than_standard(trial.configuration)]
        winner, *others = within or front[:1]
        standard = self._history.header.standard
        deployable = [winner, *(trial for trial in others if self._gain(standard, trial) >= 0)]
        by_number = {trial.number: trial for trial in (*deployable, *best_first, *ranks)}
        record = ValidatedFront(
            trials=[trial.number for trial in front], deployable=len(deployable), proposed=len(ranks)
        )
        return selection._replace(ranking=list(by_number.values()), front=record)

    def _front(self, trials: list[Trial]) -> list[Trial]:
        """Returns those that can be used and that no other beats in both objectives, from the best level on."""
        levels = {trial.number: self._levels.level(trial.configuration) for trial in trials}
        sign = self._levels.trade_off.sign
        losses = {number: sign * float(f"{level:.10g}") for number, level in levels.items() if level is not None}
        usable = [trial for trial in trials if trial.number in losses and self._is_usable(trial)]
        front: list[Trial] = []
        for trial in sorted(usable, key=lambda trial: losses[trial.number]):
            if front and self._gain(front[-1].configuration, trial) <= 0:
                continue
            if front and losses[front[-1].number] == losses[trial.number]:
                front.pop()
            front.append(trial)
        return front

    def _is_usable(self, trial: Trial) -> bool:
        is_mostly_solved = np.isnan(self._costs(trial.configuration)).mean() <= 1 / 2
        return bool(is_mostly_solved) and seem_kept(checks(self._history, trial.configuration, self._on))

    def _costs(self, configuration: Assignment) -> Floats:
        return self._history.runs.costs(VALIDATION, configuration, self._on.instances, self._on.runs)

    def _scores(self, configuration: Assignment) -> Floats:
        return self._objective.scores(self._costs(configuration), self._on.instances)

    def _gain(self, over: Assignment, trial: Trial) -> float:
        """Returns a number with the sign of a trial's gain over a configuration, by the study's objective."""
        theirs, ours = self._scores(over), self._scores(trial.configuration)
        return float(self._objective.gains(theirs, ours, self._on.instances).mean())

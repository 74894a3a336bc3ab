"""The rules by which releases up to 0.4.0 gave a verdict. They are applied once, and the study keeps the figures."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from mbotune.base.errors import InputError
from mbotune.migrations.old_objectives import TypicalCost, objective_of_format_3
from mbotune.studies.analysis.evaluation import Evaluation, Pair
from mbotune.studies.analysis.gains import GainEstimate
from mbotune.studies.analysis.statistics import Estimate
from mbotune.studies.analysis.validated import Entry, Gain, Validated
from mbotune.studies.analysis.verdict import Verdict
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import MeanDifference, Objective, objective_of
from mbotune.tuning.records.history import History
from mbotune.tuning.records.migrated import GivenEstimate, GivenFigures, GivenGain


def keep_verdict(history: History, of_format_3: bool, is_typical: bool = False) -> None:
    """Adds the figures that its release gave for a study's last outcome.

    That is `of_format_3` if that format or an older one stored it first. A study `is_typical` if it has the objective
    that format 2 gave a user's solver.
    """
    objective: Objective
    if is_typical:
        objective = TypicalCost(history)
    elif of_format_3:
        objective = objective_of_format_3(history)
    else:
        objective = objective_of(history)

    if history.header.is_evaluation:
        history.add(_figures_of_evaluation(_OldEvaluation(history, objective)))
        return
    try:
        verdict = _Format3Verdict(history, objective) if of_format_3 else _Format4Verdict(history, objective)
    except InputError:  # a group's trials were deleted; the study must still open, and says so when it is asked
        return
    history.add(_figures_of_verdict(verdict))


class _OldRules(Validated):
    @property
    def verdict_number(self) -> int:
        """A later verdict took no more evidence than the first."""
        return 1

    def are_deterministic(self, *compared: Assignment) -> bool:
        """Only a solver that was declared deterministic was judged as one."""
        return self.header.traits.deterministic


class _Format4Verdict(_OldRules, Verdict):
    def _put_standard_first_if_better(self) -> None:
        """The search's best kept rank 1."""

    @cached_property
    def _distinct_trials(self) -> int:
        return len(self.trials)

    def _group_gain(self, groups: Sequence[str]) -> Gain:
        return replace(super()._group_gain(groups), choices=1)


class _Format3Verdict(_Format4Verdict):
    def _choices(self, instances: Sequence[int], *compared: Assignment) -> int:
        return 1

    @cached_property
    def has_winner(self) -> bool:
        return True

    @property
    def search_saw_another_solver(self) -> bool:
        return False


class _OldEvaluation(_OldRules, Evaluation):
    """It compared all pairs, each by one gain."""

    @property
    def _needs_all_pairs(self) -> bool:
        return True

    def _pair(self, where: str, entry: Entry, over: Entry) -> Pair:
        instances = self.sets[where]
        as_sample = self.needs_sample(instances, *entry.members, *over.members)
        return Pair(where, entry, over, self._gain_of(entry, over, instances, as_sample), on_these=None)


def _figures_of_evaluation(evaluation: Evaluation) -> GivenFigures:
    pairs = [((pair.where, pair.entry.name, pair.over.name), _gain(pair.gain)) for pair in evaluation.pairs]
    return replace(_common_figures(evaluation), pairs=pairs)


def _figures_of_verdict(verdict: Verdict) -> GivenFigures:
    return replace(
        _common_figures(verdict),
        has_winner=verdict.has_winner,
        search_saw_another_solver=verdict.search_saw_another_solver,
        ranks=[(compared, _gain(gain)) for compared, gain in verdict.gains.items()],
        groups=[(group, _gain(gain)) for group, gain in verdict.group_gains.items()],
        classes=[(compared, _gain(gain)) for compared, gain in verdict.class_gains.items()],
        ablation=[[_estimate(each) if each else None for each in step] for step in verdict.ablation_estimates()],
    )


def _common_figures(result: Validated) -> GivenFigures:
    objective = result.objective
    return GivenFigures(
        gain_note=objective.gain_note,
        price_note=objective.price_note,
        in_own_unit=isinstance(objective, MeanDifference),
        states_objective=result.states_objective,
        is_deterministic=result.are_deterministic(),
        scales=objective.scales_for_its_prices() if isinstance(objective, TypicalCost) else result.outcome.scales,
    )


def _gain(gain: Gain) -> GivenGain:
    return GivenGain(
        estimate=_estimate(gain.estimate),
        record=gain.record,
        is_over_instances=gain.is_over_instances,
        p_value=gain.p_value,
    )


def _estimate(estimate: GainEstimate) -> GivenEstimate:
    if isinstance(estimate, Estimate):
        return GivenEstimate(value=estimate.value, error=estimate.error, freedom=estimate.freedom)
    return GivenEstimate(
        value=estimate.value, interval=estimate.interval, p_value=estimate.p_value, widened=bool(estimate.widened)
    )

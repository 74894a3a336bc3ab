"""The way to a finished study's figures: worked out from its runs, or read if an earlier release has given them."""

import logging
from functools import cached_property

from mbotune.base.figure import Basis
from mbotune.studies.analysis.evaluation import Evaluation, Pair
from mbotune.studies.analysis.gains import GainEstimate
from mbotune.studies.analysis.ratios import Ratio
from mbotune.studies.analysis.statistics import Estimate
from mbotune.studies.analysis.validated import Gain, Validated
from mbotune.studies.analysis.verdict import GroupGains, RankGains, Verdict
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import objective_of, with_stored_scales
from mbotune.tuning.records.history import History
from mbotune.tuning.records.migrated import GivenEstimate, GivenFigures, GivenGain

_log = logging.getLogger(__name__)


def verdict_of(history: History) -> Verdict:
    """Returns the last verdict of a study with a search. Raises InputError if it has had none."""
    _mention_growth(history)
    if history.given_figures:
        return _GivenVerdict(history, history.given_figures)
    return Verdict(history)


def evaluation_of(history: History) -> Evaluation:
    """Returns the last result of an evaluation. Raises InputError if it has had none."""
    _mention_growth(history)
    if history.given_figures:
        return _GivenEvaluation(history, history.given_figures)
    return Evaluation(history)


def growth_note(history: History) -> str | None:
    """Returns what a page must say if it shows the last result of a study that has gone on since."""
    if history.outcome is None or history.finished:
        return None
    return f"Warning: the study is being extended. This is its earlier result, at {history.outcome.trials:,} trials."


def _mention_growth(history: History) -> None:
    if history.outcome and not history.finished:
        _log.warning(
            "study '%s' is being extended; this is its result at %d trials", history.name, history.outcome.trials
        )


class _Given(Validated):
    """Answers from stored figures wherever a rule would have a say."""

    def __init__(self, history: History, given: GivenFigures) -> None:
        self._given = given
        if given.in_own_unit:
            objective = objective_of(history)
        else:
            objective = with_stored_scales(objective_of(history, replaying=True), history)
        objective.gain_note = given.gain_note
        objective.price_note = given.price_note
        super().__init__(history, objective)

    @property
    def verdict_number(self) -> int:
        """Its p-values allow for no earlier verdict."""
        return 1

    def are_deterministic(self, *compared: Assignment) -> bool:
        return self._given.is_deterministic


class _GivenVerdict(_Given, Verdict):
    def _put_standard_first_if_better(self) -> None:
        """The outcome's ranking stands."""

    def _tested_gains(self) -> tuple[RankGains, GroupGains]:
        ranks: RankGains = {}
        for (where, rank, baseline), gain in self._given.ranks:
            ranks[where, rank, baseline] = _gain(gain, self.basis(self.sets[where], rank, baseline))
        groups: GroupGains = {}
        for group, gain in self._given.groups:
            groups[group] = _gain(gain, self._basis_of_groups(list(self.group_winners) if group is None else [group]))
        return ranks, groups

    @cached_property
    def class_gains(self) -> dict[tuple[str, str, str], Gain]:
        gains = {}
        for (where, kind, name), gain in self._given.classes:
            members = self.header.classes(kind, self.sets[where])[name]
            gains[where, kind, name] = _gain(gain, self.basis(members, self.winner, self.standard))
        return gains

    def ablation_estimates(self) -> list[list[GainEstimate | None]]:
        return [[_estimate(each) if each else None for each in of_step] for of_step in self._given.ablation]

    @cached_property
    def has_winner(self) -> bool:
        return self._given.has_winner

    @property
    def search_saw_another_solver(self) -> bool:
        return self._given.search_saw_another_solver

    @property
    def states_objective(self) -> bool:
        return self._given.states_objective


class _GivenEvaluation(_Given, Evaluation):
    def _tested_pairs(self) -> list[Pair]:
        entries = {entry.name: entry for entry in self.entries}
        pairs = []
        for (where, name, over), gain in self._given.pairs:
            basis = self.basis(self.sets[where], *entries[name].members, *entries[over].members)
            pairs.append(Pair(where, entries[name], entries[over], _gain(gain, basis), on_these=None))
        return pairs


def _gain(given: GivenGain, basis: Basis) -> Gain:
    return Gain(_estimate(given.estimate), given.record, given.is_over_instances, p_value=given.p_value, basis=basis)


def _estimate(given: GivenEstimate) -> GainEstimate:
    if given.error is None:
        return Ratio(given.value, given.interval, given.p_value, given.widened)
    return Estimate(given.value, given.error, given.freedom)

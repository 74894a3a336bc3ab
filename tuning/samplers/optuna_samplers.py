"""Optuna's samplers. They work on a study of their own, in memory, which holds points of the unit cube."""

from collections.abc import Sequence

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution
from optuna.trial import FrozenTrial

from mbotune.base.seeds import derive_seed
from mbotune.tuning.definition.parameters import Parameter
from mbotune.tuning.definition.plan import SamplerFactory
from mbotune.tuning.definition.space import Point, Space
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.model.run_arrays import Whole
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.run_table import Floats
from mbotune.tuning.samplers.protocol import Proposal


class OptunaSampler:
    """Asks an Optuna sampler, which `factory` makes anew for each trial from a seed of that trial's own."""

    def __init__(self, space: Space, seed: int, factory: SamplerFactory) -> None:
        self._seed = seed
        self._factory = factory
        self._axes = {name: _distribution(space.parameters[name]) for name in space.axes}
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        self._storage = _RevisableStorage()
        self._study = optuna.create_study(storage=self._storage)
        self._study_id = self._storage.get_study_id_from_name(self._study.study_name)
        self._asked: dict[int, optuna.Trial] = {}  # by our number, which also counts the trials outside the space

    def wish(self, number: int) -> Point:
        self._study.sampler = self._factory(derive_seed(self._seed, number) % 2**32)
        self._asked[number] = self._study.ask(self._axes)
        return self._asked[number].params

    def add(self, number: int, proposal: Proposal) -> None:
        if number not in self._asked:
            self._asked[number] = self._study.ask()
        # The point that is run replaces the one that was wished for.
        for name, distribution in self._axes.items():
            place = proposal.point.get(name, 0.5)
            if isinstance(distribution, CategoricalDistribution):
                place = int(place * len(distribution.choices))  # Optuna stores a category's index
            self._storage.set_trial_param(self._trial_id(number), name, place, distribution)

    def learn(self, ranking: Ranking, trials: Sequence[Trial]) -> None:
        if ranking.model is None:
            return
        known = ranking.model.known
        for number, loss in zip(known.tolist(), _losses(ranking, known).tolist(), strict=True):
            told = self._storage.get_trial(self._trial_id(number))
            if told.state.is_finished():
                told.value = loss
            else:
                # A dropped trial is told as complete too: most samplers would ignore a pruned one.
                self._study.tell(told.number, loss)

    def _trial_id(self, number: int) -> int:
        return self._storage.get_trial_id_from_study_id_trial_number(self._study_id, self._asked[number].number)


class OwnSampler(OptunaSampler):
    """A user's Optuna sampler. It may keep state in the trials, so a resumed search asks it again for each."""

    def add(self, number: int, proposal: Proposal) -> None:
        if number not in self._asked:
            self.wish(number)
        super().add(number, proposal)


def tpe(space: Space, seed: int) -> OptunaSampler:
    """Returns Optuna's tree-structured Parzen estimator."""
    return OptunaSampler(space, seed, lambda trial_seed: _CubeTPE(seed=trial_seed))


def random(space: Space, seed: int) -> OptunaSampler:
    """Returns Optuna's sampler of independent random points."""
    return OptunaSampler(space, seed, optuna.samplers.RandomSampler)


class _CubeTPE(optuna.samplers.TPESampler):
    """All trials have the same axes, so the first one tells them; Optuna would compare every trial, each time."""

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        first = study.get_trials(deepcopy=False)[0]
        return dict(sorted(first.distributions.items()))


class _RevisableStorage(optuna.storages.InMemoryStorage):
    """A trial's value changes as it gets more runs, so its best trial cannot be kept from earlier."""

    get_best_trial = optuna.storages.BaseStorage.get_best_trial


def _distribution(parameter: Parameter) -> BaseDistribution:
    """Returns a parameter's axis: all places from 0 to 1, or for a category the middle of each value's stretch."""
    if parameter.ordered:
        return FloatDistribution(0, 1)
    count = len(parameter.values or ())
    return CategoricalDistribution([(index + 0.5) / count for index in range(count)])


def _losses(ranking: Ranking, known: Whole) -> Floats:
    """Returns the values of the trials `known`, to be minimised.

    Optuna's samplers are told of no constraint, so a trial that seems to break one is put behind all that do not.
    """
    estimates = ranking.estimates
    losses = ranking.objective.sign * estimates.in_measure(estimates.effects[known])
    margins = ranking.margins[known]
    behind_all = losses.max() + np.ptp(losses) * np.log1p(np.abs(margins))
    return np.where(margins < 0, behind_all, losses).round(12)

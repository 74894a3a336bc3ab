"""Proposing configurations that have not been tried.

The sampler works on a study of its own, in memory, that holds unit-cube points. It sees exactly what the search
tells it, and its randomness comes from a seed for each trial; so it has no state to store.
"""

import logging
import random
from collections.abc import Iterator, Sequence

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution
from optuna.trial import FrozenTrial

from mbotune.base.seeds import derive_seed
from mbotune.tuning.definition.parameters import Parameter
from mbotune.tuning.definition.plan import SamplerFactory
from mbotune.tuning.definition.space import Assignment, Point, Space
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Trial
from mbotune.tuning.samplers.thompson import ThompsonSampler

_log = logging.getLogger(__name__)
_WALK_STEPS_AN_AXIS = 30  # more spread the first trials further from the known ones, and take longer
# Tries to find an untried point near a proposal, and misses in a row that end the grid's spread-out order. More keep
# nearer to the sampler's wish in a space that is nearly used up, and take longer there.
_NUDGES, _GRID_MISSES = 60, 200


class _CubeTPE(optuna.samplers.TPESampler):
    """All trials have the same axes, so the first one tells them; Optuna would compare every trial, each time."""

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return dict(sorted(study.get_trials(deepcopy=False)[0].distributions.items()))


class _Revisable(optuna.storages.InMemoryStorage):
    """A trial's value changes as it gets more runs, so its best trial cannot be kept from earlier."""

    get_best_trial = optuna.storages.BaseStorage.get_best_trial


_OPTUNA_SAMPLERS: dict[str, SamplerFactory] = {
    "tpe": lambda seed: _CubeTPE(seed=seed),
    "random": lambda seed: optuna.samplers.RandomSampler(seed=seed),
}


class Proposer:
    """Asks the sampler of this `name`, or the user's `own`, for configurations that are allowed and untried."""

    def __init__(self, space: Space, seed: int, name: str, own: SamplerFactory | None) -> None:
        self._space, self._seed = space, seed
        # A user's sampler may keep state in the trials, so it must be asked again on a resume.
        self._ask_again = own is not None
        self._storage = _Revisable()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        self._study = optuna.create_study(storage=self._storage)
        self._study_id = self._storage.get_study_id_from_name(self._study.study_name)
        self._axes = {name: _axis(space.parameters[name]) for name in space.axes}
        self._trial_ids: dict[Assignment, int] = {}
        self._thompson = ThompsonSampler(space, self._axes, self._trial_ids, seed) if name == "gp" else None
        thompson = self._thompson
        self._factory = own or ((lambda _: thompson) if thompson else _OPTUNA_SAMPLERS.get(name))
        self._points: list[Point] = []  # of the trials
        self._grid, self._all = self._spread_out(), self._in_order()
        self._used_up = False

    def propose(self, number: int) -> tuple[Assignment, Point] | None:
        """Returns the configuration of trial `number` with its point, or None if the space is used up."""
        if self._used_up:
            return None
        asked = self._ask(number, sampling=self._factory is not None)
        rng = random.Random(derive_seed(self._seed, number) % 2**32)
        for found in self._attempts(asked.params, rng):
            if found:
                self._fix(asked, *found)
                return found
        self._used_up = True
        _log.warning("the search finds no allowed configuration beyond its %s, so it makes no more trials", number)
        return None

    def _attempts(self, wish: Point, rng: random.Random) -> Iterator[tuple[Assignment, Point] | None]:
        """Yields what each way of finding an untried configuration gives, the nearest to the sampler's wish first."""
        if self._factory:
            yield self._untried_near(wish, rng)
        yield next(self._grid, None)
        yield self._walked(rng)
        yield next(self._all, None)

    def take(self, trial: Trial) -> None:
        """Tells the sampler of a trial that it did not propose now: a given or a stored one."""
        if trial.point is not None:
            self._fix(self._ask(trial.number, self._ask_again), trial.configuration, trial.point)

    def learn(self, ranking: Ranking, trials: Sequence[Trial]) -> None:
        """Tells the sampler the trials' present estimates."""
        if (model := ranking.model) is None:
            return
        known = [trials[number] for number in model.known]
        if self._thompson:
            order = (
                ranking.most_promising()
                if ranking.feasibilities
                else model.known[np.argsort(model.means, kind="stable")]
            )
            best_first = [trials[number].point or {} for number in order]
            self._thompson.learn(model, ranking.encode, best_first, list(ranking.feasibilities.values()))
            return
        losses = ranking.objective.sign * ranking.estimates.in_measure(ranking.estimates.effects[model.known])
        # Other samplers know no constraints, so a trial that seems to break one is behind all that do not.
        margins = ranking.margins[model.known]
        losses = np.where(margins < 0, losses.max() + np.ptp(losses) * np.log1p(np.abs(margins)), losses)
        # Dropped trials are told as complete too: most samplers would ignore a pruned one.
        for trial, score in zip(known, losses.round(12).tolist(), strict=True):
            told = self._storage.get_trial(self._trial_ids[trial.configuration])
            if told.state.is_finished():
                told.value = score
            else:
                self._study.tell(told.number, score)

    def _ask(self, number: int, sampling: bool) -> optuna.Trial:
        if self._factory and sampling:
            self._study.sampler = self._factory(derive_seed(self._seed, number) % 2**32)
        return self._study.ask(self._axes if sampling else None)

    def _fix(self, asked: optuna.Trial, configuration: Assignment, point: Point) -> None:
        trial_id = self._storage.get_trial_id_from_study_id_trial_number(self._study_id, asked.number)
        for name, axis in self._axes.items():
            place = point.get(name, 0.5)
            value = int(place * len(axis.choices)) if isinstance(axis, CategoricalDistribution) else place
            self._storage.set_trial_param(trial_id, name, value, axis)
        self._trial_ids[configuration] = trial_id
        self._points.append(point)

    def _untried(self, point: Point) -> tuple[Assignment, Point] | None:
        configuration = self._space.at(point)
        return None if configuration is None or configuration in self._trial_ids else (configuration, point)

    def _untried_near(self, point: Point, rng: random.Random) -> tuple[Assignment, Point] | None:
        for nudge in range(_NUDGES):
            moved = {name: point[name] + nudge * rng.uniform(-0.03, 0.03) for name in self._axes}
            if found := self._untried({name: round(min(max(at, 0.0), 0.999999), 6) for name, at in moved.items()}):
                return found
        return None

    def _walked(self, rng: random.Random) -> tuple[Assignment, Point] | None:
        """Returns the last untried point of a random walk from a trial. It works where few are allowed."""
        if not self._points:
            return None
        point, found, names = rng.choice(self._points), None, list(self._axes)
        for _ in range(_WALK_STEPS_AN_AXIS * len(names)):
            moved = dict(point)
            step = rng.choice((-1, 1)) * 10 ** rng.uniform(-2.5, 0)
            for name in rng.sample(names, min(rng.choice((1, 1, 2, len(names))), len(names))):  # rules tie parameters
                moved[name] = round(min(max(moved.get(name, 0.5) + step, 0.0), 0.999999), 6)
                step *= rng.choice((1, 1, 1, -1))
            if (configuration := self._space.at(moved)) is not None:
                point = moved
                if configuration not in self._trial_ids:
                    found = configuration, point
        return found

    def _spread_out(self) -> Iterator[tuple[Assignment, Point]]:
        """Untried configurations. Steps of irrational lengths along the axes spread out any start of them."""
        ratio = 2.0
        for _ in range(60):  # Roberts's generalisation of the golden ratio
            ratio = (1 + ratio) ** (1 / (max(len(self._axes), 1) + 1))
        step = misses = 0
        while misses < _GRID_MISSES:
            step += 1
            point = {name: (0.5 + step / ratio**axis) % 1 for axis, name in enumerate(self._axes, 1)}
            misses = 0 if (found := self._untried(point)) else misses + 1
            yield from [found] if found else []

    def _in_order(self) -> Iterator[tuple[Assignment, Point]]:
        for configuration in self._space:
            if configuration not in self._trial_ids:
                yield configuration, self._space.point_of(configuration)


def _axis(parameter: Parameter) -> BaseDistribution:
    if parameter.ordered:
        return FloatDistribution(0, 1)
    count = len(parameter.values or ())
    return CategoricalDistribution([(index + 0.5) / count for index in range(count)])

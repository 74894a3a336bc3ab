"""Proposing configurations that have not been tried.

The sampler works on a study of its own, in memory, that holds unit-cube points. It sees exactly what the search
tells it, in the order told, and is made anew from a seed for each trial; so it has no state to store.
"""

import math
import random
from collections.abc import Callable

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from mbotune.errors import InputError, suggestion
from mbotune.seeds import derive_seed
from mbotune.solver.configuration import Configuration
from mbotune.tuning.definition.space import Point, Space, is_numeric

SamplerFactory = Callable[[int], BaseSampler]


class _CubeTPE(optuna.samplers.TPESampler):
    """All trials have the same axes, so the first one tells them; Optuna would compare every trial, each time."""

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return dict(sorted(study.get_trials(deepcopy=False)[0].distributions.items()))


_OPTUNA_SAMPLERS: dict[str, SamplerFactory] = {
    "tpe": lambda seed: _CubeTPE(seed=seed),
    "random": lambda seed: optuna.samplers.RandomSampler(seed=seed),
}
_GRID = "grid"
_NUDGES = 60


def sampler_name(name: str, own: SamplerFactory | None) -> str:
    """What a study records of its sampler."""
    if own is not None:
        if not callable(own) or not isinstance(sampler := own(0), BaseSampler):
            raise InputError("sampler must be a function from a seed to an Optuna sampler")
        return f"own:{type(sampler).__name__}"
    names = [*_OPTUNA_SAMPLERS, _GRID]
    if name not in names:
        raise InputError(f"sampler must be one of {', '.join(names)}, not '{name}'.{suggestion(name, names)}")
    return name


class Proposer:
    def __init__(self, space: Space, seed: int, name: str, own: SamplerFactory | None) -> None:
        self._space, self._seed = space, seed
        self._factory = own or _OPTUNA_SAMPLERS.get(name)
        # A user's sampler may keep state in the trials, so it must be asked again on a resume.
        self._ask_again = own is not None
        self._storage = optuna.storages.InMemoryStorage()
        self._study_id = self._storage.create_new_study([optuna.study.StudyDirection.MINIMIZE], "cube")
        self._study = optuna.load_study(study_name="cube", storage=self._storage)
        self._axes = {name: _axis(name, len(space.values[name])) for name in space.axes}
        self._numbers: dict[Configuration, int] = {}
        self._grid_steps = 0

    @property
    def used_up(self) -> bool:
        return len(self._numbers) == self._space.size

    def propose(self, trial: int, known: Point | None = None) -> Point:
        """A new point, which counts as running until it is told. A `known` point is taken as it is."""
        seed = derive_seed(self._seed, trial) % 2**32
        sampling = self._factory is not None and (known is None or self._ask_again)
        if self._factory and sampling:
            self._study.sampler = self._factory(seed)
        asked = self._study.ask(self._axes if sampling else None)
        if known is not None:
            point = known
        elif sampling:
            point = self._untried_near({name: asked.params[name] for name in self._axes}, random.Random(seed))
        else:
            point = self._next_on_grid()
        trial_id = self._storage.get_trial_id_from_study_id_trial_number(self._study_id, asked.number)
        for name, axis in self._axes.items():
            value = int(point[name] * len(axis.choices)) if isinstance(axis, CategoricalDistribution) else point[name]
            self._storage.set_trial_param(trial_id, name, value, axis)
        self._numbers[self._space.configuration_at(point)] = asked.number
        return point

    def tell(self, configuration: Configuration, score: float) -> None:
        # Dropped trials are told as complete too: most samplers would ignore a pruned one.
        self._study.tell(self._numbers[configuration], score)

    def _untried_near(self, point: Point, rng: random.Random) -> Point:
        for nudge in range(_NUDGES):
            moved = {
                name: round(min(max(value + nudge * rng.uniform(-0.03, 0.03), 0.0), 0.999999), 6)
                for name, value in point.items()
            }
            if self._space.configuration_at(moved) not in self._numbers:
                return moved
        return self._next_on_grid()

    def _next_on_grid(self) -> Point:
        """Visits the whole space in strides of the golden ratio, so that any start of it is spread out."""
        size = self._space.size
        stride = size * 618_034 // 1_000_000 or 1
        while math.gcd(stride, size) != 1:
            stride += 1
        while (configuration := self._space[self._grid_steps * stride % size]) in self._numbers:
            self._grid_steps += 1
        return self._space.point_of(configuration)


def _axis(name: str, values: int) -> BaseDistribution:
    if is_numeric(name):
        return FloatDistribution(0, 1)
    return CategoricalDistribution([(index + 0.5) / values for index in range(values)])

"""Asking an Optuna trial for a configuration, with the calls that a plain Optuna script would make."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from mbotune.base.checks import is_number
from mbotune.base.values import has_twins, is_same
from mbotune.tuning.definition.domains import Domain, Interval
from mbotune.tuning.definition.parameters import Parameter
from mbotune.tuning.definition.space import Assignment, Space

_STEP_DIGITS = 12  # steps that agree in so many significant digits are equal


@dataclass(frozen=True, eq=False)
class _Twin:
    """A choice that equals only a value of its own kind. Optuna finds a choice by `==`, so it takes 1.0 for 1."""

    value: Any

    def __eq__(self, other: object) -> bool:
        return is_same(self.value, value_of(other))

    def __hash__(self) -> int:
        return hash(self.value)


def value_of(suggestion: Any) -> Any:
    """Returns the value that a parameter of an Optuna trial stands for."""
    return suggestion.value if isinstance(suggestion, _Twin) else suggestion


def suggested(trial: optuna.Trial, space: Space) -> Assignment | None:
    """Returns the configuration that the trial's sampler suggests, or None if a value lies outside its range.

    The sampler is asked for each parameter that is active and tuned, after those that it depends on.
    """

    def choose(parameter: Parameter, domain: Domain | None, chosen: dict[str, Any]) -> Any:
        if domain is None:
            return None
        if not parameter.varies or (parameter.tuned_when and not parameter.tuned_when(chosen)):
            return domain.at(0.0)
        distribution = _distribution(parameter, domain)
        return _in_domain(value_of(_suggest(trial, parameter.name, distribution)), distribution, domain)

    return space.build(choose)


def _distribution(parameter: Parameter, domain: Domain) -> BaseDistribution:
    """Returns a range for numbers that are evenly spaced, and a choice for any other list."""
    if isinstance(domain, Interval):
        return FloatDistribution(domain.low, domain.high, log=parameter.log)
    step = parameter.step if parameter.values is None else _even_step(parameter)
    if step is None:
        # Optuna wants the same choices in every trial, even where other parameters rule some out.
        choices: Sequence[Any] = parameter.values or ()
        if has_twins(choices):
            choices = [_Twin(each) for each in choices]
        return CategoricalDistribution(choices)
    low, high = domain.values[0], domain.values[-1]
    # Optuna has no steps on a logarithmic scale, so such a value is rounded afterwards.
    if parameter.whole:
        return IntDistribution(low, high, log=parameter.log, step=1 if parameter.log else int(step))
    return FloatDistribution(low, high, log=parameter.log, step=None if parameter.log else step)


def _even_step(parameter: Parameter) -> float | None:
    """Returns the distance between a parameter's listed values, if they are evenly spaced, rising numbers."""
    values: Sequence[Any] = parameter.values or ()
    if not (parameter.numeric and parameter.ordered):
        return None
    steps = {float(f"{high - low:.{_STEP_DIGITS}g}") for low, high in itertools.pairwise(values)}
    if len(steps) == 1 and min(steps) > 0:
        return min(steps)
    return None


def _suggest(trial: optuna.Trial, name: str, distribution: BaseDistribution) -> Any:
    if isinstance(distribution, CategoricalDistribution):
        return trial.suggest_categorical(name, distribution.choices)
    assert isinstance(distribution, IntDistribution | FloatDistribution)
    low, high, log = distribution.low, distribution.high, distribution.log
    if isinstance(distribution, IntDistribution):
        return trial.suggest_int(name, int(low), int(high), step=distribution.step, log=log)
    return trial.suggest_float(name, low, high, step=distribution.step, log=log)


def _in_domain(value: Any, distribution: BaseDistribution, domain: Domain) -> Any:
    """Returns a suggested value on the domain's steps. A grid or a fixed value may lie outside it, which gives None."""
    if isinstance(distribution, IntDistribution | FloatDistribution):
        is_inside = is_number(value) and distribution.low <= value <= distribution.high
        return domain.nearest(value) if is_inside else None
    return domain.nearest(value) if value in domain.values else None

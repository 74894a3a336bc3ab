"""A space as Optuna distributions, so that stored trials show the parameters that ran."""

from collections.abc import Callable, Mapping
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from mbotune.solver.configuration import (
    PAPER_CHOICE,
    PAPER_PARAMETERS,
    PAPER_START,
    Configuration,
    has_effect,
)
from mbotune.tuning.definition.space import Space, is_numeric


def distributions_for(table: Mapping[str, Any]) -> Callable[[Configuration], dict[str, BaseDistribution]]:
    space = Space(table)
    distributions = {name: _distribution(name, space) for name in (*PAPER_PARAMETERS, *space.given)}
    return lambda configuration: {
        name: distribution for name, distribution in distributions.items() if has_effect(name, vars(configuration))
    }


def _distribution(name: str, space: Space) -> BaseDistribution:
    # The paper's two points are trials even where they lie outside the space.
    values = list(dict.fromkeys([*space.values[name], getattr(PAPER_CHOICE, name), getattr(PAPER_START, name)]))
    if not is_numeric(name):
        return CategoricalDistribution(values)
    if isinstance(values[0], float):
        return FloatDistribution(min(values), max(values))
    return IntDistribution(min(values), max(values), step=2 if name == "birds" else 1)

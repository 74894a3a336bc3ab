"""A space as Optuna distributions, so that stored trials show the parameters that ran."""

from collections.abc import Iterable
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from mbotune.tuning.definition.space import Assignment, Space

# The dashboard rounds a selection on a logarithmic axis, so a range whose ends are no further apart gets a linear one.
_LINEAR_RATIO = 100


class Distributions:
    """They cover the space and the `known` configurations, which may lie outside it."""

    def __init__(self, space: Space, known: Iterable[Assignment]) -> None:
        self._parameters = space.parameters
        self.values_of = space.shown  # Optuna cannot tell 1 from 1.0 or True, so such values are texts there
        self._values: dict[str, dict[Any, None]] = {}
        for name, parameter in space.parameters.items():
            domain = parameter.fixed_domain
            values = parameter.values or ((domain.at(0), domain.at(1)) if domain else ())
            self._values[name] = dict.fromkeys(map(parameter.shown, values))
        self._distributions: dict[str, BaseDistribution] = {}
        for configuration in (*known, *space.samples(50)):
            for name in configuration.keys() & self._values.keys():
                self._values[name][space.parameters[name].shown(configuration[name])] = None

    def of(self, configuration: Assignment) -> dict[str, BaseDistribution]:
        shown = {}
        for name, value in self.values_of(configuration).items():
            parameter, values = self._parameters.get(name), self._values.get(name, {})
            if parameter is None or (parameter.implied and list(values) == [parameter.default]):
                continue
            known = self._distributions.get(name)
            if known is None or _is_beyond(known, value):
                values[value] = None
                self._distributions[name] = self._distribution(name)
            shown[name] = self._distributions[name]
        return shown

    def _distribution(self, name: str) -> BaseDistribution:
        parameter, values = self._parameters[name], list(self._values[name])
        if not (parameter.numeric and parameter.ordered):
            return CategoricalDistribution(values)
        kind = IntDistribution if parameter.whole else FloatDistribution
        is_wide = 0 < _LINEAR_RATIO * min(values) < max(values)
        return kind(min(values), max(values), log=parameter.log and is_wide)


def _is_beyond(distribution: BaseDistribution, value: Any) -> bool:
    """Returns whether the distribution is a range that the value lies outside."""
    if isinstance(distribution, IntDistribution | FloatDistribution):
        return not distribution.low <= value <= distribution.high
    return False

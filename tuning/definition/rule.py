"""A configuration whose values follow the instance, as Python users see it."""

import logging
from collections.abc import Mapping
from typing import Any

from mbotune.base import checks
from mbotune.base.errors import InputError, suggestion
from mbotune.tuning.definition.formulas import formulas
from mbotune.tuning.definition.scaling import Scaling, is_usable

_log = logging.getLogger(__name__)


class Rule(dict[str, Any]):
    """A winner whose values follow the features of an instance. Get one from `Study.winner` or `read_export`.

    As a dictionary it has the rule's numbers: each parameter's value at the features' centres, and the exponents.
    `solve` and `evaluate` take it as they take any configuration.

    Attributes:
        features: The names of the features that it follows.
        formulas: Each parameter's formula, as Python text.

    Example:
        >>> towns = [{"name": str(cities), "features": {"cities": cities}} for cities in (50, 200, 800)]
        >>> space = {"ants": {"min": 2, "max": 200, "log": True, "scales_with": ["cities"]}}
        >>> def cost(values, instance, seed):
        ...     return 10 * values["ants"] / int(instance) + int(instance) / values["ants"] / 10
        >>> solver = {"function": cost, "deterministic": True}
        >>> rule = run(StudyDefinition(instances=towns, space=space, solver=solver, trials=60), workers=0).winner
        >>> rule.values_for(cities=100)["ants"] < rule.values_for(cities=500)["ants"]
        True
    """

    def __init__(self, numbers: Mapping[str, Any], scaling: Scaling) -> None:
        super().__init__(numbers)
        self.scaling = scaling

    @property
    def features(self) -> list[str]:
        return self.scaling.used_features(self)

    @property
    def formulas(self) -> dict[str, str]:
        return formulas(self.scaling, self)

    def values_for(self, /, **features: float) -> dict[str, Any]:
        """Returns the values for an instance. It logs a notice if that is far from those that the rule was tuned on.

        Args:
            **features: The instance's features, such as `cities=800`.
        """
        features = checks.plain(features)
        for name, value in features.items():
            if name not in self.scaling.features:
                hint = suggestion(name, self.scaling.features) or f" There are {', '.join(self.scaling.features)}."
                raise InputError(f"no parameter scales with '{name}'.{hint}")
            if not is_usable(value):
                raise checks.refuse(f"the feature {name}", "a number above zero", value)
        if lacking := [name for name in self.features if name not in features]:
            raise InputError(f"the rule also needs the instance's {' and '.join(lacking)}")
        if far := self.scaling.far_features(self, features):
            _log.warning("the instance lies far outside those that the rule was tuned on: %s", "; ".join(far))
        return dict(self.scaling.values(self, features))


def as_rule(numbers: Mapping[str, Any], scaling: Scaling | None) -> Rule | None:
    """Returns the numbers as a rule, or None if they are a constant. Raises InputError for a bad exponent."""
    if scaling is None or not (exponents := scaling.used_exponents(numbers)):
        return None
    for name, power in exponents.items():
        if not checks.is_number(power) or abs(power) > 100:
            raise checks.refuse(name, "an exponent, such as 0.5", power)
    return Rule(numbers, scaling)

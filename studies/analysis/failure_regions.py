"""Where in the space a study's runs are unsolved: for each parameter, the cut that best sets those trials apart."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mbotune.base.values import distinct, is_same
from mbotune.studies.analysis.statistics import Floats
from mbotune.tuning.definition.space import Assignment, Space
from mbotune.tuning.records.events import Trial

_LEAST_EXPLAINED = 0.5  # of the variance of the trials' rates; a cut that explains less names no region
_MOST_CUTS = 200  # of one parameter


class Region(NamedTuple):
    """The configurations in which a parameter has a value, or lies at or beyond it."""

    parameter: str
    relation: str  # =, ≥ or ≤
    value: Any
    inside: float = 0.0  # the trials' mean rate of unsolved runs
    outside: float = 0.0
    explained: float = 0.0

    def holds(self, configuration: Assignment) -> bool:
        if (own := configuration.get(self.parameter)) is None:
            return False
        if self.relation == "=":
            return is_same(own, self.value)
        return bool(own >= self.value if self.relation == "≥" else own <= self.value)

    @property
    def is_clear(self) -> bool:
        return self.explained >= _LEAST_EXPLAINED


def failure_regions(space: Space, trials: Sequence[Trial], rates: Floats) -> list[Region]:
    """Returns each parameter's best region, the most telling first. A trial without runs has a rate of NaN."""
    configurations = [trial.configuration for trial in trials if not np.isnan(rates[trial.number])]
    rates = rates[~np.isnan(rates)]
    if not len(rates) or not rates.var():
        return []
    regions = []
    for name in space.axes:
        values = distinct(each[name] for each in configurations if name in each)
        if space.parameters[name].numeric and space.parameters[name].ordered:
            cuts = sorted(values)[:: len(values) // _MOST_CUTS + 1]
            candidates = [Region(name, relation, value) for relation in "≥≤" for value in cuts]
        else:
            candidates = [Region(name, "=", value) for value in values]
        measured = [_measured(region, configurations, rates) for region in candidates]
        regions += sorted(filter(None, measured), key=lambda region: -region.explained)[:1]
    return sorted(regions, key=lambda region: -region.explained)


def _measured(region: Region, configurations: list[Assignment], rates: Floats) -> Region | None:
    """Returns a region with its figures, or None unless more runs are unsolved in it than outside."""
    within = np.array(list(map(region.holds, configurations)))
    if within.all() or (inside := rates[within].mean()) <= (outside := rates[~within].mean()):
        return None
    explained = within.mean() * (1 - within.mean()) * (inside - outside) ** 2 / rates.var()
    return region._replace(inside=float(inside), outside=float(outside), explained=float(explained))

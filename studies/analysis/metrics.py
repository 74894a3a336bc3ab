"""The metrics of validated configurations, and what they say of the constraints."""

from collections.abc import Sequence
from typing import NamedTuple

from mbotune.studies.analysis.validated import Validated
from mbotune.tuning.definition.results import SECONDS
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective.constraint_checks import mean_over_instances, metric_values
from mbotune.tuning.records.history import History


class MetricSummary(NamedTuple):
    """A metric over a configuration's validation runs. In the mean, each instance counts alike."""

    mean: float
    min: float
    max: float


def metric_names(history: History) -> list[str]:
    """Returns the metrics that the solver gave, in alphabetical order, and then the seconds."""
    if not history.runs.endings:
        return sorted({name for metrics in history.runs.modelled.values() for name in metrics})
    return [*sorted({name for metrics in history.runs.metrics.values() for name in metrics} - {SECONDS}), SECONDS]


def repeatable_metric_names(history: History) -> list[str]:
    """Returns the same without the seconds, unless they have a say. Equal studies then have equal figures."""
    is_timed = SECONDS in history.header.objective.metrics
    return [name for name in metric_names(history) if name != SECONDS or is_timed]


def summary_of(
    validated: Validated, configuration: Assignment, metric: str, instances: Sequence[int]
) -> MetricSummary | None:
    """Returns a metric's summary on these instances, or None if no run there gave it."""
    values = metric_values(validated.history, configuration, metric, validated.validating(instances))
    if not values:
        return None
    return MetricSummary(mean_over_instances(values), min(map(min, values)), max(map(max, values)))

"""What a configuration's validation runs say of a constraint. Both the final order and the verdict rest on it."""

import math
from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from mbotune.tuning.definition.constraints import Constraint
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.storage.run_history import RunHistory

_LEVEL = 0.05


class Finding(StrEnum):
    """Whether a constraint is shown to hold, or shown not to."""

    HOLDS = "holds"
    UNDECIDED = "undecided"
    BROKEN = "broken"


class Validating(NamedTuple):
    """The validation's runs on one set of instances. `is_sample` says whether these stand for others too."""

    instances: Sequence[int]
    runs: int  # on each
    is_sample: bool


class Check(NamedTuple):
    """A constraint with the evidence on it. An exact figure's interval has no length, and its rate is zero."""

    constraint: Constraint
    finding: Finding
    runs: int  # that gave the metric
    value: float | None = None  # the mean or the worst
    interval: tuple[float, float] | None = None  # of a mean, at 95%
    confidence: float | None = None  # that a mean keeps the bound
    broken_runs: int = 0  # of a worst case; on the tuning instances, those of all phases count
    highest_rate: float | None = None  # of runs that break a worst case, at 95%, if none did

    @property
    def seems_kept(self) -> bool:
        """Whether the figure itself is within the bound, however sure that is."""
        is_within = self.value is not None and self.constraint.excess([self.value])[0] <= 0
        return bool(is_within) and self.finding is not Finding.BROKEN


def metric_values(history: RunHistory, configuration: Assignment, metric: str, on: Validating) -> list[list[float]]:
    """Returns a metric's values in the validation, for each instance that has any."""
    stored = (history.stored_runs("validation", configuration, instance, range(on.runs)) for instance in on.instances)
    by_instance = ([numbers[metric] for numbers in runs.numbers() if metric in numbers] for runs in stored)
    return list(filter(None, by_instance))


def checks(history: RunHistory, configuration: Assignment, on: Validating) -> list[Check]:
    """Returns a check for each constraint of the study."""
    found = []
    for constraint in history.header.objective.bounds:
        values = metric_values(history, configuration, constraint.metric, on)
        is_exact = history.header.profile.deterministic and not on.is_sample
        if not values:
            found.append(Check(constraint, Finding.UNDECIDED, 0))
        elif not constraint.is_worst_case:
            found.append(_of_mean(constraint, values, on.is_sample, is_exact))
        else:
            is_unseen = history.header.instances[on.instances[0]].unseen
            earlier = [] if is_unseen else list(_before_validation(history, configuration, constraint.metric))
            found.append(_of_worst_case(constraint, values, earlier, on.is_sample, is_exact))
    return found


def _before_validation(history: RunHistory, configuration: Assignment, metric: str) -> Iterator[float]:
    """Yields the values of the runs that chose a configuration, as far as today's solver made them."""
    for phase in [phase for phase, each in history.runs if each == configuration]:
        for runs in history.pieces(phase, configuration) if phase not in ("validation", "ablation") else ():
            is_current = (phase, configuration, runs.instance, runs.first) not in history.of_earlier_version
            if is_current and not history.header.instances[runs.instance].unseen:
                yield from (numbers[metric] for numbers in runs.numbers() if metric in numbers)


def _of_worst_case(
    constraint: Constraint, by_instance: list[list[float]], earlier: list[float], is_sample: bool, is_exact: bool
) -> Check:
    """The runs that chose the configuration can show that it breaks the bound, but are no evidence that it does not."""
    values = [value for own in by_instance for value in own]
    everything = [*values, *earlier]
    excess = constraint.excess(everything)
    worst = everything[int(excess.argmax())]
    if broken := int(np.count_nonzero(excess > 0)):
        return Check(constraint, Finding.BROKEN, len(everything), worst, broken_runs=broken)
    independent = len(by_instance) if is_sample else len(values)
    rate = 0.0 if is_exact else 1 - _LEVEL ** (1 / independent)  # Clopper and Pearson's bound for no event
    return Check(constraint, Finding.HOLDS, len(values), worst, highest_rate=rate)


def _of_mean(constraint: Constraint, by_instance: list[list[float]], is_sample: bool, is_exact: bool) -> Check:
    means, runs = np.array([np.mean(own) for own in by_instance]), sum(map(len, by_instance))
    mean = math.fsum(means) / len(means)
    if is_exact:
        error, freedom = 0.0, 1
    elif not is_sample and min(map(len, by_instance)) > 1:
        error = math.sqrt(sum(np.var(own, ddof=1) / len(own) for own in by_instance)) / len(means)
        freedom = runs - len(means)
    elif len(means) > 1:
        error, freedom = float(means.std(ddof=1)) / math.sqrt(len(means)), len(means) - 1
    else:
        return Check(constraint, Finding.UNDECIDED, runs, mean)
    excess, margin = float(constraint.excess([mean])[0]), float(stdtrit(freedom, 1 - _LEVEL / 2)) * error
    confidence = float(stdtr(freedom, -excess / error)) if error else float(excess <= 0)
    finding = Finding.UNDECIDED
    if excess + margin <= 0:
        finding = Finding.HOLDS
    elif excess - margin > 0:
        finding = Finding.BROKEN
    return Check(constraint, finding, runs, mean, (mean - margin, mean + margin), confidence)


def are_broken(found: Sequence[Check]) -> bool:
    return any(check.finding is Finding.BROKEN for check in found)


def seem_kept(found: Sequence[Check]) -> bool:
    return all(check.seems_kept for check in found)

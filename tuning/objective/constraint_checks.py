"""What a configuration's validation runs say of a constraint. Both the final order and the verdict rest on it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import StrEnum
from statistics import median_low
from typing import NamedTuple

import numpy as np

from mbotune.tuning.definition.constraints import Constraint
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective.mean_evidence import LEVEL, MeanEvidence
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import CHOOSING_PHASES, EARLIER, VALIDATION
from mbotune.tuning.records.run_table import Floats, StoredRuns
from mbotune.tuning.records.runs import RunKey

_ByInstance = Mapping[int, list[float]]  # a metric's values, for each instance that has any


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
    runs: int  # that tell of the metric
    value: float | None = None  # the mean or the worst; it is not finite if a run gave no finite number
    interval: tuple[float, float] | None = None  # of a mean, at 95%
    confidence: float | None = None  # that a mean keeps the bound
    broken_runs: int = 0  # that break it on their own; on the tuning instances, those of all phases count
    highest_rate: float | None = None  # of runs that break a worst case, at 95%, if none did
    unsolved_runs: int = 0  # which tell nothing of the metric

    @property
    def seems_kept(self) -> bool:
        """Whether the figure itself is within the bound, however sure that is."""
        if self.value is None or self.finding is Finding.BROKEN:
            return False
        return bool(self.constraint.excess_of_means([self.value])[0] <= 0)


def metric_values(history: History, configuration: Assignment, metric: str, on: Validating) -> list[list[float]]:
    """Returns a metric's values in the validation, for each instance that has any."""
    stored = _validation_runs(history, configuration, on)
    by_instance = ([numbers[metric] for numbers in runs.numbers() if metric in numbers] for runs in stored)
    return list(filter(None, by_instance))


def ignores_seed(history: History, metric: str) -> bool:
    """Returns whether a metric is known to be the same in all runs of a configuration on an instance."""
    return bool(history.runs.modelled) or history.header.traits.ignores_seed(metric)


def mean_over_instances(by_instance: Iterable[list[float]]) -> float:
    """Returns a mean in which each instance counts alike."""
    with np.errstate(invalid="ignore"):  # infinities of both signs have none
        return float(np.mean([np.mean(own) for own in by_instance]))


def checks(history: History, configuration: Assignment, on: Validating) -> list[Check]:
    """Returns a check for each constraint of the study."""
    return [_Evidence(history, configuration, on, each).check() for each in history.header.objective.bounds]


class _Evidence:
    """The runs that bear on one constraint for one configuration.

    Only its validation can show that it keeps the bound. The runs that chose it can show that it does not, and those of
    all configurations can show how high a rare run may be.
    """

    def __init__(self, history: History, configuration: Assignment, on: Validating, constraint: Constraint) -> None:
        self._history, self._configuration, self._on, self._constraint = history, configuration, on, constraint
        self._is_modelled = bool(history.runs.modelled)
        self._ignores_seed = ignores_seed(history, constraint.metric)
        self._is_exact = self._ignores_seed and not on.is_sample
        self._by_instance = self._values_of(_validation_runs(history, configuration, on))
        self._values = _joined(self._by_instance)

    def check(self) -> Check:
        check = self._broken_by_single_runs() or self._of_validation()
        unsolved = len(self._on.instances) * self._on.runs - len(self._values)
        if unsolved and check.finding is Finding.HOLDS:  # they may hide what breaks it
            check = check._replace(finding=Finding.UNDECIDED, confidence=None, highest_rate=None)
        return check._replace(unsolved_runs=unsolved)

    def _values_of(self, stored: Iterable[StoredRuns]) -> _ByInstance:
        by_instance: dict[int, list[float]] = {}
        for runs in stored:
            for value in map(self._constraint.value_in, runs.numbers()):
                if value is not None:
                    by_instance.setdefault(runs.instance, []).append(value)
        return by_instance

    def _broken_by_single_runs(self) -> Check | None:
        """Returns the check if there is a run that no other can make up for, as one without a finite number is."""
        values = self._values
        if not self._history.header.instances[self._on.instances[0]].unseen:
            values = values + _joined(self._values_of(_search_runs(self._history, self._configuration)))
        excess = self._constraint.excess(values)
        breaks = excess > 0 if self._binds_every_run(excess) else np.isinf(excess)
        if not breaks.any():
            return None
        worst = values[int(excess.argmax())]
        return Check(self._constraint, Finding.BROKEN, len(values), worst, broken_runs=int(breaks.sum()))

    def _binds_every_run(self, excess: Floats) -> bool:
        """A worst case does. So does a mean whose bound the study's best runs merely meet, as a count's zero."""
        if self._constraint.is_worst_case:
            return True
        if excess.min(initial=math.inf) != 0:
            return False
        return all((self._constraint.excess(_joined(others)) >= 0).all() for others in self._other_values())

    def _of_validation(self) -> Check:
        if not self._values:
            return Check(self._constraint, Finding.UNDECIDED, 0)
        return self._of_worst_case() if self._constraint.is_worst_case else self._of_mean()

    def _of_worst_case(self) -> Check:
        values = self._values
        worst = values[int(self._constraint.excess(values).argmax())]
        independent = len(self._by_instance) if self._on.is_sample else len(values)
        rate = 0.0 if self._is_exact else 1 - LEVEL ** (1 / independent)  # Clopper and Pearson's bound for no event
        return Check(self._constraint, Finding.HOLDS, len(values), worst, highest_rate=rate)

    def _of_mean(self) -> Check:
        constraint, runs = self._constraint, len(self._values)
        mean = mean_over_instances(self._by_instance.values())
        evidence = self._mean_evidence(float(constraint.excess_of_means([mean])[0]))
        if evidence is None:
            return Check(constraint, Finding.UNDECIDED, runs, mean)
        finding = Finding.UNDECIDED
        if evidence.high <= 0:
            finding = Finding.HOLDS
        elif evidence.low > 0:
            finding = Finding.BROKEN
        low, high = sorted(mean + constraint.sign * (end - evidence.mean) for end in (evidence.low, evidence.high))
        return Check(constraint, finding, runs, mean, (low, high), evidence.confidence)

    def _mean_evidence(self, mean: float) -> MeanEvidence | None:
        """Returns the evidence on a mean excess, or None if the runs are too few to show their spread."""
        if self._is_exact:
            return MeanEvidence(mean, error=0.0, freedom=1)
        by_instance = [self._constraint.excess(own) for own in self._by_instance.values()]
        if not self._on.is_sample and min(map(len, by_instance)) > 1:
            evidence = MeanEvidence.over_seeds(mean, by_instance)
        elif len(by_instance) > 1:
            evidence = MeanEvidence.over_instances(mean, by_instance)
        else:
            return None
        return evidence._replace(spike=self._spike(mean, by_instance))

    def _spike(self, mean_excess: float, by_instance: list[Floats]) -> float:
        """Returns what one more bad run would add to the mean excess, or in a sample one more bad instance."""
        # A count can be one higher, although no run has shown that.
        least_rise = 1.0 if all(float(value).is_integer() for value in self._values) else 0.0
        independent = len(by_instance) if self._ignores_seed else len(self._values)
        of_run = 0.0 if self._is_modelled else max(self._highest_rise(mean_excess), least_rise) / independent
        if not self._on.is_sample:
            return of_run
        hardest = max(float(own.mean()) for own in by_instance)
        return max(of_run, max(hardest - mean_excess, least_rise) / len(by_instance))

    def _highest_rise(self, mean_excess: float) -> float:
        """Returns how far a run has lain above the configuration's own level on its instance.

        That is any run of a configuration that usually keeps the bound, as its spikes may be this one's too.
        """
        excess = self._constraint.excess
        levels = {instance: float(excess(own).mean()) for instance, own in self._by_instance.items()}

        def rises(by_instance: _ByInstance) -> list[float]:
            own_levels = [levels.get(instance, mean_excess) for instance, own in by_instance.items() for _ in own]
            return list(filter(math.isfinite, (excess(_joined(by_instance)) - own_levels).tolist()))

        highest = max(rises(self._by_instance))
        for their_rises in map(rises, self._other_values()):
            usually_keeps_bound = bool(their_rises) and mean_excess + median_low(their_rises) <= 0
            if usually_keeps_bound:
                highest = max(highest, *their_rises)
        return highest

    def _other_values(self) -> Iterator[_ByInstance]:
        history = self._history
        for configuration in dict.fromkeys(series.configuration for series in history.runs.series()):
            yield self._values_of(_search_runs(history, configuration))
        for baseline in history.header.baselines:
            yield self._values_of(_validation_runs(history, baseline.configuration, self._on))


def _joined(by_instance: _ByInstance) -> list[float]:
    return [value for own in by_instance.values() for value in own]


def _validation_runs(history: History, configuration: Assignment, on: Validating) -> Iterator[StoredRuns]:
    for instance in on.instances:
        yield history.runs.stretch(VALIDATION, configuration, instance, range(on.runs))


def _search_runs(history: History, configuration: Assignment) -> Iterator[StoredRuns]:
    """Yields the runs that chose a configuration, as far as today's solver made them."""
    header = history.header
    phases = dict.fromkeys(kind.of(group) for group in (None, *header.groups) for kind in (EARLIER, *CHOOSING_PHASES))
    for phase in phases:
        for runs in history.runs.stretches(phase, configuration):
            is_current = RunKey(phase, configuration, runs.instance, runs.first) not in history.runs.of_earlier_version
            if is_current and not header.instances[runs.instance].unseen:
                yield runs


def are_broken(found: Sequence[Check]) -> bool:
    return any(check.finding is Finding.BROKEN for check in found)


def seem_kept(found: Sequence[Check]) -> bool:
    return all(check.seems_kept for check in found)

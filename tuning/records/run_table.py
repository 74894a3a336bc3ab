"""The one table of a study's runs that count, and the questions that it answers."""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.tuning.definition.results import COST, SECONDS, Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.phases import Phase
from mbotune.tuning.records.runs import Call, Run, RunBlock, RunKey

Floats = NDArray[np.float64]
Costs = list[float | None]  # by the runs' numbers; an unsolved run is NaN, and a missing one None


class Series(NamedTuple):
    """Names all runs of one configuration in one phase."""

    phase: Phase
    configuration: Assignment


class Ending(NamedTuple):
    """How long a run took, and how it ended."""

    seconds: float
    status: Status


_UNTIMED = Ending(0.0, Status.OK)


class StoredRuns(NamedTuple):
    """Consecutive runs on one instance. Those of a solver that runs in blocks have no endings."""

    instance: int
    first: int  # the number of the first run
    costs: Sequence[float]
    endings: Sequence[Ending] = ()
    metrics: Sequence[Mapping[str, float]] = ()  # of each run, if any run of the study has one

    def numbers(self) -> Iterator[dict[str, float]]:
        """Yields what each run tells of its configuration's metrics, with its seconds and its cost among them.

        A run that was stopped tells only that it takes at least so many seconds, and one that failed tells nothing.
        """
        if not self.endings:
            yield from map(dict, self.metrics)
        for step, ending in enumerate(self.endings):
            numbers = dict(self.metrics[step]) if self.metrics else {}
            numbers[COST] = self.costs[step]
            numbers.setdefault(SECONDS, ending.seconds)
            if ending.status is Status.OK:
                yield numbers
            elif ending.status in (Status.TIMED_OUT, Status.CAPPED):
                yield {SECONDS: numbers[SECONDS]}
            else:
                yield {}


class RunTable:
    """Holds each run's cost, and for a solver that runs singly its ending and its metrics too.

    Only the `History` puts runs in, so that each is in the log as well.
    """

    def __init__(self) -> None:
        # By series and instance. Its keys are plain pairs, as each run looks one up and a named one is slow to make.
        self._costs: dict[tuple[Phase, Assignment], dict[int, Costs]] = {}
        self._withdrawn: set[RunKey] = set()
        self._copies: set[RunKey] = set()  # the runs for which no solver was called
        self._call_seconds: dict[Call, float] = {}  # of the last run of each
        self.endings: dict[RunKey, Ending] = {}
        self.metrics: dict[RunKey, Mapping[str, float]] = {}  # of the runs that have any
        self.modelled: dict[Call, Mapping[str, float]] = {}  # the metrics of runs in blocks, which no seed changes
        self.failures: list[Run] = []  # the unsolved runs
        self.rejecting: set[RunKey] = set()  # those of them that rule their configuration out
        self.of_earlier_version: set[RunKey] = set()  # the runs that were made before the solver last changed

    def __bool__(self) -> bool:
        return bool(self._costs)

    def __contains__(self, key: RunKey) -> bool:
        costs = self.by_instance(key.phase, key.configuration).get(key.instance, [])
        return key.number < len(costs) and costs[key.number] is not None

    def put_run(self, run: Run) -> None:
        key = run.key
        if run.reused:
            self._copies.add(key)
        self._put_costs(key, [math.nan if run.cost is None else run.cost])
        if run.seconds is not None:
            self.endings[key] = Ending(run.seconds, run.status)
        if metrics := self._metrics_of(run):
            self.metrics[key] = metrics
        if run.error is not None:
            self.failures.append(run)
        if run.rejects:
            self.rejecting.add(key)

    def _metrics_of(self, run: Run) -> Mapping[str, float] | None:
        """A copy spent no seconds, so as a metric it has those of the call that it copies."""
        if not run.reused:
            if self._call_seconds:
                self._call_seconds[run.key.call] = run.seconds or 0.0
            return run.metrics
        if not self._call_seconds:  # most studies have no copies, and save the room
            calls = (key for key in self.endings if key not in self._copies)
            self._call_seconds = {key.call: self.endings[key].seconds for key in calls}
        return {**(run.metrics or {}), SECONDS: self._call_seconds.get(run.key.call, 0.0)}

    def put_block(self, block: RunBlock) -> None:
        self._put_costs(block.key, block.costs)
        if block.metrics:
            self.modelled[block.key.call] = block.metrics

    def withdraw(self, key: RunKey) -> None:
        self._put_costs(key, [None])
        self._withdrawn.add(key)
        self.metrics.pop(key, None)
        self.of_earlier_version.discard(key)
        self.rejecting.discard(key)
        self._copies.discard(key)
        ending = self.endings.pop(key, None)
        if ending is None or ending.status not in (Status.OK, Status.CAPPED):
            self.failures = [run for run in self.failures if run.key != key]

    def _put_costs(self, first: RunKey, costs: Sequence[float | None]) -> None:
        held = self._costs.setdefault((first.phase, first.configuration), {}).setdefault(first.instance, [])
        held += [None] * (first.number - len(held))
        held[first.number : first.number + len(costs)] = costs

    def series(self, phases: Container[Phase] | None = None) -> list[Series]:
        """Returns each phase and configuration that has had a run, in the order of their first ones."""
        return [Series(phase, each) for phase, each in self._costs if phases is None or phase in phases]

    def keys(self, phases: Container[Phase] | None = None) -> list[RunKey]:
        """Returns the keys of all runs, or of those in these phases."""
        return [key for series in self.series(phases) for key in self.keys_of(series)]

    def keys_of(self, series: Series) -> list[RunKey]:
        """Returns the keys of a configuration's runs in a phase."""
        return [
            RunKey(*series, instance, number)
            for instance, costs in self.by_instance(*series).items()
            for number, cost in enumerate(costs)
            if cost is not None
        ]

    def by_instance(self, phase: Phase, configuration: Assignment) -> Mapping[int, Costs]:
        """Returns the costs of a configuration in a phase."""
        return self._costs.get((phase, configuration), {})

    def count(self, phase: Phase, configuration: Assignment) -> int:
        """Returns the number of a configuration's runs in a phase."""
        return sum(len(costs) - costs.count(None) for costs in self.by_instance(phase, configuration).values())

    def total(self, phases: Container[Phase] | None = None) -> int:
        """Returns the number of all runs, or of those in these phases."""
        return sum(self.count(*series) for series in self.series(phases))

    def missing(self, phase: Phase, configuration: Assignment, instance: int, runs: range) -> list[range]:
        """Returns those of `runs` that are not held, as ranges."""
        held = self.by_instance(phase, configuration).get(instance, [])[runs.start : runs.stop]
        beyond = runs[len(held) :]
        if None not in held:
            return [beyond] if beyond else []
        return _where([cost is None for cost in held] + [True] * len(beyond), runs.start)

    def spans(self, phase: Phase, configuration: Assignment) -> dict[int, range]:
        """Returns the numbers from a configuration's first run to its last, by instance. Some may be missing."""
        spans = {}
        for instance, costs in self.by_instance(phase, configuration).items():
            made = [
                number
                for number, cost in enumerate(costs)
                if cost is not None or RunKey(phase, configuration, instance, number) in self._withdrawn
            ]
            if made:
                spans[instance] = range(made[0], made[-1] + 1)
        return spans

    def costs(self, phase: Phase, configuration: Assignment, instances: Sequence[int], runs: int) -> Floats:
        """Returns the costs of the first `runs` runs, by [instance][run]."""
        held = self.by_instance(phase, configuration)
        return np.array([held[instance][:runs] for instance in instances], np.float64)

    def stretches(self, phase: Phase, configuration: Assignment) -> Iterator[StoredRuns]:
        """Yields all runs of a configuration in a phase, by instance. A solver that runs singly has one in each."""
        for instance, costs in sorted(self.by_instance(phase, configuration).items()):
            held = _where([cost is not None for cost in costs], 0)
            if self.endings:
                held = [range(number, number + 1) for runs in held for number in runs]
            for runs in held:
                yield self.stretch(phase, configuration, instance, runs)

    def stretch(self, phase: Phase, configuration: Assignment, instance: int, runs: range) -> StoredRuns:
        """Returns these runs, which must be held."""
        costs: Any = self.by_instance(phase, configuration)[instance][runs.start : runs.stop]
        if self.modelled and (modelled := self.modelled.get(Call(configuration, instance))):
            return StoredRuns(instance, runs.start, costs, metrics=[modelled] * len(costs))
        if not self.endings:
            return StoredRuns(instance, runs.start, costs)
        keys = [RunKey(phase, configuration, instance, number) for number in runs]
        endings = list(filter(None, map(self.endings.get, keys)))
        if len(endings) < len(runs):  # format 2 stored none
            return StoredRuns(instance, runs.start, costs)
        metrics = [self.metrics.get(key, {}) for key in keys] if self.metrics else []
        return StoredRuns(instance, runs.start, costs, endings, metrics)

    def solved_calls(self) -> Iterator[Run]:
        """Yields the solved runs that are no copies, with what the table holds of them. Their seeds are 0."""
        for series, by_instance in self._costs.items():
            for instance, costs in by_instance.items():
                for number, cost in enumerate(costs):
                    if cost is None or math.isnan(cost):
                        continue
                    key = RunKey(*series, instance, number)
                    seconds, status = self.endings.get(key, _UNTIMED)
                    if status is Status.OK and key not in self._copies:
                        yield Run(*key, seed=0, cost=cost, seconds=seconds, metrics=self.metrics.get(key))

    @property
    def has_solved_run(self) -> bool:
        """Whether a solver that runs singly has solved any run."""
        return any(ending.status is Status.OK for ending in self.endings.values())

    @property
    def has_only_failures(self) -> bool:
        """Whether runs were made and all failed outright, so that the solver may not work at all."""
        if not self.endings or any(ending.status is not Status.FAILED for ending in self.endings.values()):
            return False
        return len(self.endings) == self.total()


def _where(marks: list[bool], start: int) -> list[range]:
    """Returns the ranges in which `marks` is true, counted from `start`."""
    if all(marks):
        return [range(start, start + len(marks))]
    edges = (np.flatnonzero(np.diff([False, *marks, False])) + start).tolist()
    return list(map(range, edges[::2], edges[1::2]))

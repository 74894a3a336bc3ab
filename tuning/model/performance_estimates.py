"""What all the runs of a search say about each trial, although the trials ran on different instances."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from mbotune.tuning.definition.objective_record import ObjectiveRecord
from mbotune.tuning.definition.results import Status
from mbotune.tuning.model.mean_estimates import fit_means
from mbotune.tuning.model.metric_runs import MetricRuns
from mbotune.tuning.model.rank_estimates import fit_ranks
from mbotune.tuning.model.rare_losses import RareLosses
from mbotune.tuning.model.two_way_fit import Fitted, RunTable, TwoWayFit, Whole
from mbotune.tuning.objective import MeanCost, Objective, objective_of
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import CHOOSING_PHASES, EARLIER, Phase
from mbotune.tuning.records.run_table import Floats, StoredRuns


class Estimates(NamedTuple):
    """An entry for each trial. One without runs has an effect of NaN."""

    effects: Floats  # the objective on the model's own scale; lower is better
    errors: Floats  # standard
    runs: Whole
    failures: Whole  # unsolved runs
    measured: Floats  # the plain mean score of its solved runs
    metrics: MetricRuns
    by_instance: Callable[[Floats], Floats]  # turns effects into scores, by [instance][trial]
    rare_losses: RareLosses | None = None

    def in_measure(self, effects: Floats) -> Floats:
        """Returns effects as mean scores, in the objective's unit and sign."""
        return np.asarray(self.by_instance(effects).mean(axis=0))


class Observation(NamedTuple):
    """Runs of the trial with this number."""

    trial: int
    phase: Phase
    runs: StoredRuns


class _Row(NamedTuple):
    trial: int
    column: int  # of its instance
    seed: int  # equal for the runs that share an instance and a seed
    cost: float
    capped: bool


class PerformanceEstimator:
    """Collects the runs of a search on `instances`, and estimates each trial's objective from them."""

    def __init__(self, objective: Objective, instances: Sequence[int]) -> None:
        self._objective, self._instances = objective, list(instances)
        self.columns = {instance: column for column, instance in enumerate(instances)}
        classes = [str(objective.header.instances[instance].classes) for instance in instances]
        self._classes = np.unique(classes, return_inverse=True)[1]
        self._seeds: dict[tuple[Phase, int, int], int] = {}
        self._settled: set[tuple[int, int]] = set()
        self._table = _as_table([])
        self._new: list[_Row] = []
        self.metrics = MetricRuns(objective.record.bounds)
        self._solved_runs, self._solved_sums = Counter[int](), defaultdict[int, float](float)  # by trial

    @classmethod
    def stored(
        cls,
        history: History,
        group: str | None,
        phases: Sequence[Phase] = (EARLIER, *CHOOSING_PHASES),
        unpriced: bool = False,
    ) -> Self:
        """Returns an estimator with the stored runs of these phases.

        If `unpriced`, it has no unsolved run, except that a time which reached the cutoff counts as that.
        """
        estimator = cls(objective_of(history), history.header.searched(group))
        for trial in history.trials(group):
            for phase in phases:
                for runs in history.runs.stretches(phase.of(group), trial.configuration):
                    for part in _unpriced(runs, history.header.objective) if unpriced else [runs]:
                        estimator.add(trial.number, phase, part)
        return estimator

    def add(self, trial: int, phase: Phase, runs: StoredRuns) -> None:
        """Takes in runs of the trial with this number."""
        self._objective.observe(runs.instance, runs.costs)
        self._new += (rows := self._rows(Observation(trial, phase, runs)))
        self.metrics.add(trial, self.columns[runs.instance], itertools.islice(runs.numbers(), len(rows)))
        if solved := [row.cost for row in rows if not (row.capped or math.isnan(row.cost))]:
            self._solved_runs[trial] += len(solved)
            self._solved_sums[trial] += self._objective.score_of(sum(solved) / len(solved), runs.instance) * len(solved)
        if self._objective.header.traits.deterministic:
            self._settled.update((row.trial, row.column) for row in rows if not row.capped)

    def _rows(self, observed: Observation) -> list[_Row]:
        trial, phase, runs = observed
        column, seeds = self.columns[runs.instance], self._seeds
        capped = [status is Status.CAPPED for _, status in runs.endings] or [False] * len(runs.costs)
        rows = [
            _Row(trial, column, seeds.setdefault((phase, column, run), len(seeds)), cost, stopped)
            for run, (cost, stopped) in enumerate(zip(runs.costs, capped, strict=True), runs.first)
        ]
        if self._objective.header.traits.deterministic:  # a repeat is no evidence
            return [] if (trial, column) in self._settled else rows[:1]
        return rows

    def is_settled(self, trial: int, instance: int) -> bool:
        """Returns whether a deterministic solver has nothing more to tell of this trial on this instance."""
        return (trial, self.columns[instance]) in self._settled

    def score_range(self) -> tuple[float, float]:
        """Returns the lowest and the highest score of the solved runs that the last estimates rest on."""
        solved = self._table[~np.isnan(self._table[:, 3])]
        instances = np.array(self._instances)[solved[:, 1].astype(np.int64)].tolist()
        scores = self._objective.scores(solved[:, [3]], instances)
        return float(scores.min()), float(scores.max())

    def runs_of(self, trial: int) -> tuple[Whole, Floats]:
        """Returns the columns and the costs of the trial's runs that the last estimates rest on."""
        rows = self._table[self._table[:, 0] == trial]
        return rows[:, 1].astype(np.int64), rows[:, 3]

    def estimates(self, trials: int, provisional: Sequence[Observation] = ()) -> Estimates:
        """Returns the estimates for the first `trials` trials. The `provisional` runs count this once."""
        self._table, self._new = np.vstack([self._table, _as_table(self._new)]), []
        table = np.vstack([self._table, _as_table([row for each in provisional for row in self._rows(each)])])
        trial, column, seed = table[:, :3].T.astype(np.int64)
        costs, capped = table[:, 3], table[:, 4] > 0
        counts, failures = (np.bincount(each, minlength=trials) for each in (trial, trial[np.isnan(costs)]))
        if not len(costs):
            unknown = np.full(trials, np.nan)
            return Estimates(unknown, np.full(trials, np.inf), counts, failures, unknown, self.metrics, self._on_each)
        (effects, errors, by_instance), rare_losses = self._fit(
            RunTable(
                trial,
                column,
                seed,
                costs,
                capped,
                trials,
                self._instances,
                self._classes,
                self._objective.header.traits.deterministic,
            )
        )
        measured = self._measured_means(trials)
        return Estimates(effects, errors, counts, failures, measured, self.metrics, by_instance, rare_losses)

    def _measured_means(self, trials: int) -> Floats:
        means = np.full(trials, np.nan)
        for trial, runs in self._solved_runs.items():
            means[trial] = self._solved_sums[trial] / runs
        return means

    def _fit(self, table: RunTable) -> tuple[Fitted, RareLosses | None]:
        objective = self._objective
        if objective.by_rank:
            return fit_ranks(table, objective.sign), None
        if isinstance(objective, MeanCost):
            return fit_means(table, objective)
        # Deviations have one scale and light tails, so they are fitted as they are.
        scores = objective.scores(table.costs[:, np.newaxis], np.array(table.instances)[table.column].tolist())
        fit = TwoWayFit(table, scores[:, 0])
        return (fit.effects + fit.mean_level, fit.errors, self._on_each), None

    def _on_each(self, effects: Floats) -> Floats:
        return np.broadcast_to(effects, (len(self._instances), len(effects)))


def _unpriced(runs: StoredRuns, objective: ObjectiveRecord) -> Iterator[StoredRuns]:
    for step, cost in enumerate(runs.costs):
        ending = runs.endings[step : step + 1]
        if not math.isnan(cost):
            yield StoredRuns(runs.instance, runs.first + step, [cost], ending)
        elif objective.is_time and objective.cutoff and ending and ending[0][1] is Status.TIMED_OUT:
            yield StoredRuns(runs.instance, runs.first + step, [objective.cutoff], ending)


def _as_table(rows: list[_Row]) -> Floats:
    return np.array(rows, np.float64).reshape(-1, len(_Row._fields))

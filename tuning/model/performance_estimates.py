"""What all the runs of a search say about each trial, although the trials ran on different instances."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from mbotune.tuning.definition.results import Status
from mbotune.tuning.model.fit import Fit, unfitted
from mbotune.tuning.model.mean_estimates import CostFit, PooledCostFit, TimeFit
from mbotune.tuning.model.metric_runs import MetricRuns
from mbotune.tuning.model.noise import Noise, NoNoise, SeedNoise
from mbotune.tuning.model.rank_estimates import RankFit
from mbotune.tuning.model.rare_losses import RareLosses
from mbotune.tuning.model.run_arrays import Noisy, RunArrays, Whole
from mbotune.tuning.model.score_estimates import ScoreFit
from mbotune.tuning.objective import MeanCost, Objective, objective_of
from mbotune.tuning.records.events import Tally
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import CHOOSING_PHASES, EARLIER, Phase
from mbotune.tuning.records.run_table import Floats, StoredRuns


def fit_for(objective: Objective, noise: Noise) -> Fit:
    """Returns the way in which this objective is estimated."""
    if objective.by_rank:
        return RankFit(objective.sign)
    if not isinstance(objective, MeanCost):
        return ScoreFit(objective)
    if cutoff := objective.measure.least_if_unsolved:
        return TimeFit(objective, noise, cutoff)
    if objective.record.aggregate == "relative" and noise.one_run_settles:
        return PooledCostFit(objective, noise)
    return CostFit(objective, noise)


class Estimates(NamedTuple):
    """An entry for each trial. One without runs has an effect of NaN."""

    effects: Floats  # the objective on the fit's own scale; lower is better
    errors: Floats  # standard
    runs: Whole
    failures: Whole  # unsolved runs
    capped: Whole  # runs that were stopped once they had lost
    measured: Floats  # the plain mean score of its solved runs
    metrics: MetricRuns
    by_instance: Callable[[Floats], Floats]  # turns effects into scores, by [instance][trial]
    rare_losses: RareLosses | None

    @property
    def figures(self) -> Noisy:
        return Noisy(self.effects, self.errors)

    def in_measure(self, effects: Floats) -> Floats:
        """Returns effects as mean scores, in the objective's unit and sign."""
        return np.asarray(self.by_instance(effects).mean(axis=0))

    def tally(self, trial: int) -> Tally:
        """Returns what a trial's own runs came to."""
        measured = float(self.measured[trial])
        return Tally(
            runs=int(self.runs[trial]),
            failed=int(self.failures[trial]),
            capped=int(self.capped[trial]),
            measured=None if math.isnan(measured) else measured,
            metrics=self.metrics.means(trial),
        )


class Observation(NamedTuple):
    """Runs of the trial with this number."""

    trial: int
    runs: StoredRuns


class TrialRuns(NamedTuple):
    """An entry for each run of one trial."""

    columns: Whole
    costs: Floats


class _Row(NamedTuple):
    """A run that counts as evidence."""

    trial: int
    column: int  # of its instance
    cost: float
    capped: bool


_ROW = np.dtype([("trial", np.int64), ("column", np.int64), ("cost", np.float64), ("capped", np.bool_)], align=True)


class PerformanceEstimator:
    """Collects the runs of a search on `instances`, and estimates each trial's objective from them."""

    def __init__(self, objective: Objective, instances: Sequence[int]) -> None:
        self._objective = objective
        self.noise = NoNoise() if objective.header.traits.deterministic else SeedNoise()
        self.fit = fit_for(objective, self.noise)
        self.metrics = MetricRuns(objective.record)

        self._instances = list(instances)
        self.columns = {instance: column for column, instance in enumerate(instances)}
        classes = [str(objective.header.instances[instance].classes) for instance in instances]
        _, self._classes = np.unique(classes, return_inverse=True)

        self._table = np.array([], _ROW)  # the runs that the last estimates rest on
        self._new: list[_Row] = []
        self._settled: set[tuple[int, int]] = set()  # pairs of a trial and an instance
        self._solved_runs = Counter[int]()  # by trial
        self._solved_sums = defaultdict[int, float](float)  # of their scores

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
        objective = objective_of(history)
        estimator = cls(objective, history.header.searched(group))
        for trial, phase in itertools.product(history.trials(group), phases):
            stored = history.runs.stretches(phase.of(group), trial.configuration)
            for runs in _unpriced(stored, objective.measure.least_if_unsolved) if unpriced else stored:
                estimator.add(trial.number, runs)
        return estimator

    def add(self, trial: int, runs: StoredRuns) -> None:
        """Takes in runs of the trial with this number."""
        self._objective.observe(runs.instance, runs.costs)
        rows = self._rows(trial, runs)
        self._new += rows
        self.metrics.add(trial, self.columns[runs.instance], itertools.islice(runs.numbers(), len(rows)))

        finished = [row.cost for row in rows if not row.capped]
        if finished and self.noise.one_run_settles:
            self._settled.add((trial, runs.instance))
        if solved := [cost for cost in finished if not math.isnan(cost)]:
            mean_score = self._objective.mean_score(solved, runs.instance)
            self._solved_runs[trial] += len(solved)
            self._solved_sums[trial] += mean_score * len(solved)

    def _rows(self, trial: int, runs: StoredRuns) -> list[_Row]:
        """Returns the runs that are evidence, which a deterministic solver's repeats are not."""
        if self.is_settled(trial, runs.instance):
            return []
        column = self.columns[runs.instance]
        are_capped = [each.status is Status.CAPPED for each in runs.endings] or [False] * len(runs.costs)
        rows = [_Row(trial, column, cost, capped) for cost, capped in zip(runs.costs, are_capped, strict=True)]
        return rows[:1] if self.noise.one_run_settles else rows

    def is_settled(self, trial: int, instance: int) -> bool:
        """Returns whether a deterministic solver has nothing more to tell of this trial on this instance."""
        return (trial, instance) in self._settled

    def score_range(self) -> tuple[float, float]:
        """Returns the lowest and the highest score of the solved runs that the last estimates rest on."""
        solved = self._table[~np.isnan(self._table["cost"])]
        instances = np.array(self._instances)[solved["column"]].tolist()
        scores = self._objective.scores(solved["cost"][:, np.newaxis], instances)
        return float(scores.min()), float(scores.max())

    def runs_of(self, trial: int) -> TrialRuns:
        """Returns the trial's runs that the last estimates rest on."""
        rows = self._table[self._table["trial"] == trial]
        return TrialRuns(rows["column"], rows["cost"])

    def estimates(self, trials: int, provisional: Sequence[Observation] = ()) -> Estimates:
        """Returns the estimates for the first `trials` trials. The `provisional` runs count this once."""
        self._table = np.concatenate([self._table, np.array(self._new, _ROW)])
        self._new = []
        runs = self._arrays(trials, provisional)
        fitted = self.fit(runs) if len(runs.costs) else unfitted(runs)
        return Estimates(
            effects=fitted.figures.effects,
            errors=fitted.figures.errors,
            runs=runs.runs_by_trial(),
            failures=np.bincount(runs.trial[np.isnan(runs.costs)], minlength=trials),
            capped=np.bincount(runs.trial[runs.capped], minlength=trials),
            measured=self._measured_means(trials),
            metrics=self.metrics,
            by_instance=fitted.by_instance,
            rare_losses=fitted.rare_losses,
        )

    def arrays(self, trials: int) -> RunArrays:
        """Returns the runs that the last estimates rest on, which were for so many trials."""
        return self._arrays(trials, ())

    def _arrays(self, trials: int, provisional: Sequence[Observation]) -> RunArrays:
        rows = [row for each in provisional for row in self._rows(each.trial, each.runs)]
        table = np.concatenate([self._table, np.array(rows, _ROW)])
        return RunArrays(
            trial=table["trial"].copy(),  # copies, as contiguous arrays are quicker to index with
            column=table["column"].copy(),
            costs=table["cost"],
            capped=table["capped"],
            trials=trials,
            instances=self._instances,
            classes=self._classes,
        )

    def _measured_means(self, trials: int) -> Floats:
        means = np.full(trials, np.nan)
        for trial, runs in self._solved_runs.items():
            means[trial] = self._solved_sums[trial] / runs
        return means


def _unpriced(stored: Iterable[StoredRuns], cutoff: float | None) -> Iterator[StoredRuns]:
    """Yields the solved runs one by one, and those that reached the cutoff as if they had ended there."""
    for runs in stored:
        for step, cost in enumerate(runs.costs):
            ending = runs.endings[step : step + 1]  # runs that are stored in blocks have none
            if not math.isnan(cost):
                yield StoredRuns(runs.instance, runs.first + step, [cost], ending)
            elif cutoff and any(each.status is Status.TIMED_OUT for each in ending):
                yield StoredRuns(runs.instance, runs.first + step, [cutoff], ending)

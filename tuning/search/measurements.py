"""The runs of one search's trials, from being asked for to being taken into its estimates."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from mbotune.tuning.budget.spending import Spending
from mbotune.tuning.definition.results import Status
from mbotune.tuning.model.performance_estimates import Observation, PerformanceEstimator
from mbotune.tuning.objective import Objective
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.phases import EARLIER, Phase
from mbotune.tuning.records.run_table import Ending, StoredRuns
from mbotune.tuning.records.runs import RunKey
from mbotune.tuning.search.run_requests import Request, RunRequests
from mbotune.tuning.search.scales import ScaleRuns
from mbotune.tuning.search.steps import Steps


class Batch(NamedTuple):
    """Runs of a trial that count together. Those that end first may be unlike the rest, so none counts alone."""

    trial: Trial
    request: Request

    def run_keys(self) -> list[RunKey]:
        request = self.request
        return [
            RunKey(request.phase, request.configuration, instance, number)
            for instance, numbers in request.runs.items()
            for number in numbers
        ]


class Measurements:
    """Asks for batches of runs on `instances`, and takes them into the `estimator` and the `spending`."""

    def __init__(
        self,
        requests: RunRequests,
        scales: ScaleRuns,
        objective: Objective,
        instances: Iterable[int],
        spending: Spending,
    ) -> None:
        self.requests = requests
        self.estimator = PerformanceEstimator(objective, list(instances))
        self.spending = spending
        self._runs = requests.history.runs
        self._scales = scales
        self._standard = objective.header.standard
        self.pending: dict[Request, Batch] = {}  # asked for, and not yet taken in
        self.pending_runs = 0
        self.met: set[int] = set()  # the instances with runs that were taken in
        self.rejected: set[int] = set()  # the trials that one of those runs rules out

    def start(
        self,
        phase: Phase,
        trial: Trial,
        runs: Mapping[int, range],
        priority: float,
        caps: Mapping[int, float] | None = None,
    ) -> Batch:
        """Asks for runs of a trial; see `RunRequests.request`."""
        self._scales.request(runs, priority)
        request = self.requests.request(phase.of(trial.group), trial.configuration, runs, priority, caps)
        self.pending[request] = Batch(trial, request)
        self.pending_runs += request.count
        return self.pending[request]

    def take_earlier(self, trials: Sequence[Trial], searched: Collection[int]) -> Steps[None]:
        """Takes in the runs that other studies made of these trials, after the scales of `searched` instances."""
        earlier = [(trial, runs) for trial in trials for runs in self._runs.stretches(EARLIER, trial.configuration)]
        instances = sorted({runs.instance for _, runs in earlier}.intersection(searched))
        yield from self._scales.finish(instances)
        self._take_scales(instances)
        for trial, runs in earlier:
            self.estimator.add(trial.number, runs)
            self.met.add(runs.instance)
        ruled_out = {key.configuration for key in self._runs.rejecting if key.phase == EARLIER}
        self.rejected.update(trial.number for trial in trials if trial.configuration in ruled_out)

    def wait_for(self, batches: Iterable[Batch]) -> Steps[None]:
        """Takes these batches in, in their order, whenever they arrive."""
        for batch in list(batches):
            yield from self._scales.finish(batch.request.runs)
            yield from self.requests.finish(batch.request)
            self._take(batch)

    def take_arrived(self) -> list[Batch]:
        """Takes in the batches that have arrived, and returns them."""
        done = [batch for batch in self.pending.values() if self.requests.is_done(batch.request)]
        arrived = [batch for batch in done if self._scales.have_arrived(batch.request.runs)]
        for batch in arrived:
            self._take(batch)
        return arrived

    def abandon(self) -> None:
        """Gives up the batches that have not been taken in."""
        self.pending.clear()
        self.pending_runs = 0

    def _take(self, batch: Batch) -> None:
        trial, request = self.pending.pop(batch.request)
        self.pending_runs -= request.count
        self._take_scales(request.runs)
        arrived = self.requests.arrived(request)
        for runs in arrived:
            self.estimator.add(trial.number, runs)
        if self._runs.rejecting and not self._runs.rejecting.isdisjoint(batch.run_keys()):
            self.rejected.add(trial.number)
        self.met.update(request.runs)
        self.spending.add(trial.configuration, self.requests.spent_by(trial.configuration, arrived))

    def _take_scales(self, instances: Collection[int]) -> None:
        if self._scales.lacking(instances):
            self.spending.add(self._standard, self._scales.take(instances))

    def overdue(self, usual: Mapping[int, float]) -> list[Observation]:
        """Returns the runs of the batches that wait only for runs past the `usual` time on their instance.

        Such a run is given as capped, since its time so far is a lower bound. An earlier bound would say next to
        nothing, and leave only the quick runs of its batch to be judged by.
        """
        late = {
            run.piece.key: run.seconds
            for run in self.requests.demand.under_way()
            if run.piece.instance in usual and run.seconds >= usual[run.piece.instance]
        }
        if not late:
            return []
        observations = []
        for batch in self.pending.values():
            request = batch.request
            bounds = [_as_capped(key, late[key]) for key in batch.run_keys() if late.get(key)]
            if not bounds or self._scales.lacking(request.runs):
                continue
            known = [*self.requests.arrived(request), *bounds]
            if sum(len(runs.costs) for runs in known) == request.count:
                observations += [Observation(batch.trial.number, runs) for runs in known]
        return observations


def _as_capped(key: RunKey, seconds: float) -> StoredRuns:
    return StoredRuns(key.instance, key.number, [seconds], [Ending(seconds, Status.CAPPED)])

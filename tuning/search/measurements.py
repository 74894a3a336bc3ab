"""The runs of one search's trials, from being asked for to being taken into its estimates."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from mbotune.tuning.budget.spending import Spending
from mbotune.tuning.definition.header import EARLIER, phase_name
from mbotune.tuning.definition.results import Status
from mbotune.tuning.model.performance_estimates import Observation, PerformanceEstimator
from mbotune.tuning.objective import Objective
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.history import StoredRuns
from mbotune.tuning.search.run_requests import Request, RunRequests, Steps
from mbotune.tuning.search.scales import ScaleRuns


class Batch(NamedTuple):
    """Runs of a trial that count together. Those that end first may be unlike the rest, so none counts alone."""

    trial: Trial
    request: Request


class Measurements:
    """Asks for batches of runs on `instances`, and takes them into the `estimator` and the `spending`."""

    def __init__(
        self,
        requests: RunRequests,
        scales: ScaleRuns,
        objective: Objective,
        instances: Iterable[int],
    ) -> None:
        self.requests, self._scales, self._standard = requests, scales, objective.header.standard
        self.estimator = PerformanceEstimator(objective, list(instances))
        self.spending = Spending(None)
        self.pending: dict[Request, Batch] = {}  # asked for, and not yet taken in
        self.pending_runs = 0
        self.met: set[int] = set()  # the instances with runs that were taken in
        self.rejected: set[int] = set()  # the trials that one of those runs rules out

    def start(
        self,
        phase: str,
        trial: Trial,
        runs: Mapping[int, range],
        priority: float,
        caps: Mapping[int, float] | None = None,
    ) -> Batch:
        """Asks for runs of a trial; see `RunRequests.request`."""
        self._scales.request(runs, priority)
        request = self.requests.request(phase_name(phase, trial.group), trial.configuration, runs, priority, caps)
        self.pending[request] = Batch(trial, request)
        self.pending_runs += request.count
        return self.pending[request]

    def start_stored(self, phase: str, trial: Trial) -> dict[int, int]:
        """Asks for a trial's stored runs and the lost ones between them. Returns their number by instance."""
        spans = self.requests.history.spans(phase_name(phase, trial.group), trial.configuration)
        if spans:
            self.start(phase, trial, spans, 0)
        return {instance: runs.stop for instance, runs in spans.items()}

    def take_earlier(self, trials: Sequence[Trial], searched: Collection[int]) -> Steps[None]:
        """Takes in the runs that other studies made of these trials, after the scales of `searched` instances."""
        history = self.requests.history
        pieces = [(trial, runs) for trial in trials for runs in history.pieces(EARLIER, trial.configuration)]
        instances = sorted({runs.instance for _, runs in pieces}.intersection(searched))
        yield from self._scales.finish(instances)
        if self._scales.lacking(instances):
            self.spending.add(self._standard, *self._scales.take(instances))
        for trial, runs in pieces:
            self.estimator.add(trial.number, EARLIER, runs)
            self.met.add(runs.instance)
        rejecting = {place[1] for place in self.requests.rejecting if place[0] == EARLIER}
        self.rejected.update(trial.number for trial in trials if trial.configuration in rejecting)

    def wait_for(self, batches: Iterable[Batch]) -> Steps[None]:
        """Takes these batches in, in their order, whenever they arrive."""
        for batch in list(batches):
            yield from self._scales.finish(batch.request.runs)
            yield from self.requests.finish(batch.request)
            self._take(batch)

    def abandon(self) -> None:
        """Gives up the batches that have not been taken in."""
        self.pending.clear()
        self.pending_runs = 0

    def take_arrived(self) -> list[Batch]:
        """Takes in the batches that have arrived, and returns them."""
        done = [batch for batch in self.pending.values() if self.requests.is_done(batch.request)]
        arrived = [batch for batch in done if self._scales.have_arrived(batch.request.runs)]
        for batch in arrived:
            self._take(batch)
        return arrived

    def _take(self, batch: Batch) -> None:
        trial, request = self.pending.pop(batch.request)
        self.pending_runs -= request.count
        if self._scales.lacking(request.runs):
            self.spending.add(self._standard, *self._scales.take(request.runs))
        for runs in self.requests.arrived(request):
            self.estimator.add(trial.number, request.phase, runs)
            places = ((request.phase, trial.configuration, runs.instance, run) for run in request.runs[runs.instance])
            if self.requests.rejecting and not self.requests.rejecting.isdisjoint(places):
                self.rejected.add(trial.number)
        self.met.update(request.runs)
        self.spending.add(trial.configuration, *self.requests.spent_on(request))

    def overdue(self, usual: Mapping[int, float]) -> list[Observation]:
        """Returns the runs of the batches that wait only for runs past the `usual` time on their instance.

        Such a run is given as capped, since its time so far is a lower bound. An earlier bound would say next to
        nothing, and leave only the quick runs of its batch to be judged by.
        """
        so_far = {
            (each.piece.phase, each.piece.configuration, each.piece.instance, each.piece.runs.start): each.seconds
            for each in self.requests.demand.under_way()
            if each.seconds >= usual.get(each.piece.instance, math.inf)
        }
        observations = []
        for trial, request in self.pending.values() if so_far else ():
            bounds = [
                StoredRuns(instance, run, [seconds], [(seconds, Status.CAPPED)])
                for instance, runs in request.runs.items()
                for run in runs
                if (seconds := so_far.get((request.phase, request.configuration, instance, run)))
            ]
            known = [*self.requests.arrived(request), *bounds] if bounds else []
            if sum(len(runs.costs) for runs in known) == request.count and not self._scales.lacking(request.runs):
                observations += [Observation(trial.number, request.phase, runs) for runs in known]
        return observations

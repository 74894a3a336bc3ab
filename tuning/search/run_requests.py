"""The runs that a study's phases have asked for. None is asked for that the history holds, or that is under way."""

import logging
import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from mbotune.tuning.budget.spending import RunCounts, Spent
from mbotune.tuning.budget.time_stops import TimeStops
from mbotune.tuning.definition.plan import CostModel
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import Phase
from mbotune.tuning.records.pieces import Piece, PieceResult
from mbotune.tuning.records.recording import record
from mbotune.tuning.records.run_table import StoredRuns
from mbotune.tuning.search.calls import calls_of
from mbotune.tuning.search.steps import Demand, Next, Steps

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class Request:
    """Runs of one configuration that a phase has asked for."""

    phase: Phase
    configuration: Assignment
    runs: Mapping[int, range]  # their numbers, by instance
    awaited: list[int]  # the instances that are not known to be done

    @property
    def count(self) -> int:
        return sum(map(len, self.runs.values()))


class RunRequests:
    """Turns requests into pieces for the workers, and their results into records of the history."""

    def __init__(self, history: History, cost_model: CostModel | None = None) -> None:
        self.history = history
        self.counts = RunCounts()
        self.time_stops = TimeStops(history.runs)
        self._cost_model = cost_model
        self.calls = calls_of(history)
        self._asked = Counter[tuple[Phase, Assignment, int]]()  # how far the numbers reach, also by instance
        self._has_remarked = bool(history.runs)

        # What passes between the phases and the loop at each step.
        self.demand = Demand()
        self.unsent: list[Piece] = []
        self.cancelled: set[Phase] = set()  # their pieces are to be taken back, unless a worker has them

    def request(
        self,
        phase: Phase,
        configuration: Assignment,
        runs: Mapping[int, range],
        priority: float = 0,
        caps: Mapping[int, float] | None = None,
    ) -> Request:
        """Asks for the runs that are neither stored nor under way. An instance's runs must be asked for in order.

        `caps` gives the seconds that a run may take, by instance.
        """
        history = self.history
        seed = history.run_seed(phase)
        for instance, wanted in runs.items():
            asked = self._asked[phase, configuration, instance]
            self._asked[phase, configuration, instance] = max(asked, wanted.stop)
            new = range(max(wanted.start, asked), wanted.stop)
            self.counts.requested[phase] += len(new)
            fingerprint = history.header.instances[instance].fingerprint
            cap = caps.get(instance) if caps else None
            for missing in history.runs.missing(phase, configuration, instance, new):
                self.counts.open[phase] += len(missing)
                self._start(Piece(phase, configuration, seed, instance, fingerprint, missing, cap, priority))
        return Request(phase, configuration, runs, list(runs))

    def _start(self, piece: Piece) -> None:
        if self.time_stops.stops(piece.phase):
            self._forget(piece)
            return
        for part in self.calls.parts_of(piece):
            if known := self.calls.result_of(part):
                self._keep(part, PieceResult([known.cost], 0.0, [known]), reused=True)
            elif not self.calls.must_wait(part):
                self.unsent.append(part)

    def tell(self, piece: Piece, result: PieceResult | None) -> None:
        """Takes a piece's result, or None if it was cancelled."""
        if result is None:
            self._forget(piece)
        else:
            self._keep(piece, result)
        for waiting in self.calls.release(piece, result):
            self._start(waiting)

    def _forget(self, piece: Piece) -> None:
        key = piece.phase, piece.configuration, piece.instance
        self._asked[key] = min(self._asked[key], piece.runs.start)
        self.counts.open[piece.phase] -= len(piece.runs)

    def _keep(self, piece: Piece, result: PieceResult, reused: bool = False) -> None:
        record(self.history, piece, result, reused)
        self.counts.open[piece.phase] -= len(piece.runs)
        for run in result.results:
            if run.remark and not self._has_remarked:
                self._has_remarked = True
                _log.warning("in the first run, %s", run.remark)
        if result.results:  # a solver that runs in blocks is held to its cost model, which repeats
            self.cancelled.update(self.time_stops.charge(piece.phase, result.seconds))

    def cancel(self, phases: Collection[Phase]) -> Steps[None]:
        """Takes back the runs of these phases that no worker has begun."""
        self.cancelled.update(phases)
        yield Next.NOTHING

    def withdraw(self, phases: Collection[Phase], reason: str) -> Steps[None]:
        """Takes back all runs of these phases once none is under way, so that they can be asked for again."""
        while any(self.counts.open[phase] for phase in phases):
            yield Next.RESULTS
        self.history.withdraw(self.history.runs.keys(phases), reason)
        for phase, configuration, instance in list(self._asked):
            if phase in phases:
                del self._asked[phase, configuration, instance]

    def is_done(self, request: Request) -> bool:
        """Returns whether the history has all runs of the request."""
        while request.awaited:
            instance = request.awaited[-1]
            if self.history.runs.missing(request.phase, request.configuration, instance, request.runs[instance]):
                return False
            request.awaited.pop()
        return True

    def finish(self, request: Request) -> Steps[None]:
        """Waits until the request is done. Raises TimeSpent if it never will be."""
        while not self.is_done(request):
            self.time_stops.check(request.phase)
            yield Next.RESULTS

    def until_wanted(self, phase: Phase, most_open: float = math.inf) -> Steps[None]:
        """Waits until the workers want more runs, and the phase has at most `most_open` without a result."""
        yield Next.NOTHING  # the demand must count what has just been asked for
        open_runs = self.counts.open
        while open_runs.total() and (not self.demand.wants_runs or open_runs[phase] > most_open):
            yield Next.RESULTS

    def arrived(self, request: Request) -> list[StoredRuns]:
        """Returns the runs of a request that the history has."""
        table, phase, configuration = self.history.runs, request.phase, request.configuration
        if self.is_done(request):
            return [table.stretch(phase, configuration, instance, runs) for instance, runs in request.runs.items()]
        arrived = []
        for instance, runs in request.runs.items():
            for number in runs:
                one = range(number, number + 1)
                if not table.missing(phase, configuration, instance, one):
                    arrived.append(table.stretch(phase, configuration, instance, one))
        return arrived

    def spent_on(self, request: Request) -> Spent:
        """Returns what a request's arrived runs have taken."""
        return self.spent_by(request.configuration, self.arrived(request))

    def spent_by(self, configuration: Assignment, arrived: list[StoredRuns]) -> Spent:
        """Returns the number of these runs and their seconds; by the cost model if there is one, which repeats."""
        if self._cost_model:
            seconds = sum(len(runs.costs) * self._cost_model(configuration, runs.instance) for runs in arrived)
        else:
            seconds = sum(ending.seconds for runs in arrived for ending in runs.endings)
        return Spent(sum(len(runs.costs) for runs in arrived), seconds)

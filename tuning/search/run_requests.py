"""The runs that a search has asked for. None is asked for that the history holds, or that is under way."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, TypeVar

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.history import RunHistory, StoredRuns
from mbotune.tuning.records.pieces import Piece, PieceResult, UnderWay
from mbotune.tuning.records.recording import record
from mbotune.tuning.search.repeats import Repeats

_log = logging.getLogger(__name__)
_T = TypeVar("_T")


class Next(Enum):
    """What a search needs before its next step."""

    RESULTS = auto()
    NOTHING = auto()  # it only pauses, so that the workers can be served while it thinks


# A phase is a generator. It yields where it waits or pauses, and returns its result.
Steps = Generator[Next, None, _T]


class Demand(NamedTuple):
    """What a search is told of the workers when it is asked. A repeatable one decides nothing by it."""

    wants_runs: bool = False  # whether a core would soon be idle
    under_way: Callable[[], Sequence[UnderWay]] = tuple


class Spent(NamedTuple):
    """Runs, and the solver's seconds for them."""

    runs: int = 0
    seconds: float = 0.0


@dataclass(eq=False)
class Request:
    """Runs of one configuration that a phase has asked for."""

    phase: str
    configuration: Assignment
    runs: Mapping[int, range]  # by instance
    awaited: list[int]  # the instances that are not known to be done

    @property
    def count(self) -> int:
        return sum(map(len, self.runs.values()))


@dataclass
class _Bound:
    seconds_left: float


class TimeSpent(Exception):
    """The runs that were waited for lie beyond the bound on the solver's time."""


class RunRequests:
    """Turns requests into pieces for the workers, and their results into records of the history.

    `cost_model` gives a run's seconds from its configuration and instance, if the solver has one.
    """

    def __init__(self, history: RunHistory, cost_model: Callable[[Assignment, int], float] | None = None) -> None:
        self.history, self._cost_model = history, cost_model
        self.demand = Demand()
        self.unsent: list[Piece] = []
        self.cancelled: set[str] = set()  # phases whose pieces are to be taken back, unless a worker has them
        self.open: Counter[str] = Counter()  # runs without a result, by phase
        self.requested: Counter[str] = Counter()  # runs by phase, stored ones too
        self.rejecting = {failure[:4] for failure in history.failures if failure.rejects}
        self._asked: Counter[tuple[str, Assignment, int]] = Counter()
        self._bounds: dict[str, _Bound] = {}
        self._repeats = Repeats(history) if history.header.profile.deterministic else None
        self._remarked = bool(history.runs)

    def request(
        self,
        phase: str,
        configuration: Assignment,
        runs: Mapping[int, range],
        priority: float = 0,
        caps: Mapping[int, float] | None = None,
    ) -> Request:
        """Asks for the runs that are neither stored nor under way. An instance's runs must be asked for in order.

        `caps` gives the seconds that a run may take, by instance.
        """
        header, caps = self.history.header, caps or {}
        seed = header.run_seed(phase)
        for instance, wanted in runs.items():
            key, fingerprint = (phase, configuration, instance), header.instances[instance].fingerprint
            new = range(max(wanted.start, self._asked[key]), wanted.stop)
            self._asked[key] = max(self._asked[key], wanted.stop)
            self.requested[phase] += len(new)
            for missing in self.history.missing(*key, new):
                self.open[phase] += len(missing)
                self._start(
                    Piece(phase, configuration, seed, instance, fingerprint, missing, caps.get(instance), priority)
                )
        return Request(phase, configuration, runs, list(runs))

    def _start(self, piece: Piece) -> None:
        if self._is_spent(piece.phase):
            self._forget(piece)
        elif self._repeats is None:
            self.unsent.append(piece)
        else:
            for one in (piece._replace(runs=range(run, run + 1)) for run in piece.runs):
                if known := self._repeats.known(one):
                    self._keep(one, PieceResult([known.cost], 0.0, [known]), reused=True)
                elif not self._repeats.must_wait(one):
                    self.unsent.append(one)

    def tell(self, piece: Piece, result: PieceResult | None) -> None:
        """Takes a piece's result, or None if it was cancelled."""
        if result is None:
            self._forget(piece)
        else:
            self._keep(piece, result)
        if self._repeats:
            for waiting in self._repeats.release(piece, result.results[0] if result else None):
                self._start(waiting)

    def _forget(self, piece: Piece) -> None:
        key = (piece.phase, piece.configuration, piece.instance)
        self._asked[key] = min(self._asked[key], piece.runs.start)
        self.open[piece.phase] -= len(piece.runs)

    def _keep(self, piece: Piece, result: PieceResult, reused: bool = False) -> None:
        record(self.history, piece, result, reused)
        self.open[piece.phase] -= len(piece.runs)
        for number, each in enumerate(result.results, piece.runs.start):
            if each.rejects:
                self.rejecting.add((piece.phase, piece.configuration, piece.instance, number))
            if each.remark and not self._remarked:
                self._remarked = True
                _log.warning("in the first run, %s", each.remark)
        if result.results and piece.phase in self._bounds:
            self._bounds[piece.phase].seconds_left -= result.seconds
            self.cancelled.update(filter(self._is_spent, self._bounds))

    def bound(self, seconds: float | None, phases: Collection[str]) -> None:
        """Starts no run of these phases once they have spent `seconds`, with their stored runs; None lifts that.

        Budgets are planned from expected times. This holds them when runs take far longer than expected.
        """
        if seconds is None:
            self._bounds = {phase: bound for phase, bound in self._bounds.items() if phase not in phases}
            return
        spent = math.fsum(each for (phase, *_), (each, _) in self.history.endings.items() if phase in phases)
        self._bounds |= dict.fromkeys(phases, _Bound(seconds - spent))

    def _is_spent(self, phase: str) -> bool:
        return phase in self._bounds and self._bounds[phase].seconds_left <= 0

    def check_bound(self, phase: str) -> None:
        """Raises TimeSpent if a phase may start no more runs."""
        if self._is_spent(phase):
            raise TimeSpent

    def cancel(self, phases: Collection[str]) -> Steps[None]:
        """Takes back the runs of these phases that no worker has begun."""
        self.cancelled.update(phases)
        yield Next.NOTHING

    def withdraw(self, phases: Collection[str], reason: str) -> None:
        """Takes back all runs of these phases, none of which may be under way, so that they can be asked for again."""
        self.history.withdraw(self.history.places(phases), reason)
        self._asked = Counter({key: runs for key, runs in self._asked.items() if key[0] not in phases})

    def is_done(self, request: Request) -> bool:
        """Returns whether the history has all runs of the request."""
        while request.awaited:
            instance = request.awaited[-1]
            if self.history.missing(request.phase, request.configuration, instance, request.runs[instance]):
                return False
            request.awaited.pop()
        return True

    def finish(self, request: Request) -> Steps[None]:
        """Waits until the request is done. Raises TimeSpent if a bound keeps it from that."""
        while not self.is_done(request):
            self.check_bound(request.phase)
            yield Next.RESULTS

    def until_wanted(self, phase: str, most_open: float = math.inf) -> Steps[None]:
        """Waits until the workers want more runs, and the phase has at most `most_open` without a result."""
        yield Next.NOTHING  # the demand must count what has just been asked for
        while self.open.total() and (not self.demand.wants_runs or self.open[phase] > most_open):
            yield Next.RESULTS

    def arrived(self, request: Request) -> list[StoredRuns]:
        """Returns the runs of a request that the history has."""
        history, key = self.history, (request.phase, request.configuration)
        if self.is_done(request):
            return [history.stored_runs(*key, instance, runs) for instance, runs in request.runs.items()]
        singles = ((instance, range(run, run + 1)) for instance, runs in request.runs.items() for run in runs)
        return [history.stored_runs(*key, *single) for single in singles if not history.missing(*key, *single)]

    def spent_on(self, request: Request) -> Spent:
        """Returns a request's arrived runs and their seconds; by the cost model if there is one, which repeats."""
        arrived = self.arrived(request)
        if self._cost_model:
            seconds = sum(len(runs.costs) * self._cost_model(request.configuration, runs.instance) for runs in arrived)
        else:
            seconds = sum(each for runs in arrived for each, _ in runs.endings)
        return Spent(sum(len(runs.costs) for runs in arrived), seconds)

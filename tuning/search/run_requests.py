"""Gets a study's runs solved and stored, and never solves what its storage already holds."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from mbotune.base.seeds import derive_seed
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import Best, Trace, phase_seed
from mbotune.tuning.results import RunResult
from mbotune.tuning.run_records import Run, RunBlock
from mbotune.tuning.search.repeats import Repeats
from mbotune.tuning.storage.run_history import RunHistory, better
from mbotune.tuning.workers.blocks import Piece, PieceResult
from mbotune.tuning.workers.dispatcher import Dispatcher

_log = logging.getLogger(__name__)
# Between two servings, for each core: with many, a serving is calls to many nodes.
_THINKING_SECONDS = 0.0002


@dataclass
class Request:
    """Runs of one configuration that a phase has asked for."""

    phase: str
    configuration: Assignment
    runs: Mapping[int, range]  # by instance
    awaited: list[int]  # the instances that are not known to be done


class TimeSpent(Exception):
    """The runs that were waited for lie beyond the bound on the solver's time."""


class Runner:
    """Sends the runs that the history lacks to the dispatcher, and adds their results to the history.

    `on_progress` is called whenever runs may have arrived, and must store them.
    """

    def __init__(self, history: RunHistory, dispatcher: Dispatcher, on_progress: Callable[[], None]) -> None:
        self.history, self.dispatcher, self.on_progress = history, dispatcher, on_progress
        self._asked: Counter[tuple[str, Assignment, int]] = Counter()
        self._served_at = 0.0
        self.outstanding = 0  # runs
        self.requested: Counter[str] = Counter()  # runs by phase, stored ones too
        self._seconds_left = math.inf
        self._repeats = Repeats(history) if history.header.profile.deterministic else None
        self._remarked = bool(history.runs)
        self.rejecting = {
            (each.phase, each.configuration, each.instance, each.run) for each in history.failures if each.rejects
        }

    def request(
        self,
        phase: str,
        configuration: Assignment,
        runs: Mapping[int, range],
        priority: float,
        caps: Mapping[int, float] | None = None,
    ) -> Request:
        """Starts the runs that are neither stored nor under way. An instance's runs must be asked for in order.

        `caps` gives the seconds that a run may take, by instance.
        """
        header = self.history.header
        seed = phase_seed(header.settings["seed"], phase)
        for instance, wanted in runs.items():
            new = range(max(wanted.start, self._asked[key := (phase, configuration, instance)]), wanted.stop)
            self._asked[key] = max(self._asked[key], wanted.stop)
            self.requested[phase] += len(new)
            for missing in self.history.missing(phase, configuration, instance, new) if new else ():
                self.outstanding += len(missing)
                piece = Piece(phase, configuration, seed, instance, header.instances[instance].fingerprint, missing)
                self._start(piece._replace(cap=caps.get(instance)) if caps else piece, priority)
        return Request(phase, configuration, runs, list(runs))

    def _start(self, piece: Piece, priority: float) -> None:
        if self._repeats is None:
            self.dispatcher.submit(piece, priority)
            return
        for one in (piece._replace(runs=range(run, run + 1)) for run in piece.runs):
            if known := self._repeats.known(one):
                self._keep(one, PieceResult([known.cost], 0.0, [known]), reused=True)
            elif not self._repeats.must_wait(one):
                self.dispatcher.submit(one, priority)

    def finish(self, request: Request) -> None:
        """Waits until the history has all runs of the request. Raises TimeSpent if a bound keeps it from them."""
        while request.awaited:
            instance = request.awaited[-1]
            if not self.history.missing(request.phase, request.configuration, instance, request.runs[instance]):
                request.awaited.pop()
            elif self._seconds_left <= 0:
                raise TimeSpent
            else:
                self.wait()

    def seconds_of(self, request: Request) -> float:
        """Returns the solver's time for a finished request: by the cost model if there is one, so that it repeats."""
        phase, configuration, spans = request.phase, request.configuration, request.runs.items()
        if cost_model := self.dispatcher.times.cost_model:
            return sum(len(runs) * cost_model(configuration, instance) for instance, runs in spans)
        stored = (self.history.stored_runs(phase, configuration, instance, runs) for instance, runs in spans)
        return sum(seconds for runs in stored for seconds, _ in runs.endings)

    @contextmanager
    def bounded(self, seconds: float | None, phases: Collection[str]) -> Iterator[None]:
        """Starts no run once `seconds` are spent, counting the stored runs of `phases`.

        Budgets are planned from expected times. This holds them when runs take far longer than expected.
        """
        endings = self.history.endings.items() if seconds is not None else ()
        spent = sum(each for (phase, *_), (each, _) in endings if phase in phases)
        self._seconds_left = math.inf if seconds is None else seconds - spent
        try:
            yield
        finally:
            self._withdraw()
            self._seconds_left = math.inf

    def _withdraw(self) -> None:
        pieces = self.dispatcher.withdraw()
        waiting = [each for piece in pieces for each in self._repeats.release(piece, None)] if self._repeats else []
        for piece in pieces + waiting:
            key = (piece.phase, piece.configuration, piece.instance)
            self._asked[key] = min(self._asked[key], piece.runs.start)
            self.outstanding -= len(piece.runs)

    def wait(self, seconds: float = 0.2) -> None:
        """Returns when some runs have arrived, or after `seconds` without any."""
        if self._seconds_left <= 0:
            self._withdraw()
        for piece, result in self.dispatcher.wait(seconds):
            self._keep(piece, result)
            for waiting in self._repeats.release(piece, result.results[0]) if self._repeats else ():
                self._start(waiting, 0)
        self.on_progress()
        self._served_at = time.thread_time()

    def serve(self) -> None:
        """Keeps the workers supplied while the driver thinks."""
        if time.thread_time() - self._served_at > _THINKING_SECONDS * self.dispatcher.cores:
            self.wait(0)

    def _keep(self, piece: Piece, result: PieceResult, reused: bool = False) -> None:
        history, configuration, instance = self.history, piece.configuration, piece.instance
        self.outstanding -= len(piece.runs)
        if not result.results:
            history.add(_as_block(piece, result))
        for number, each in enumerate(result.results, piece.runs.start):
            history.add(run := _as_run(piece, number, each, result.node, reused))
            self._seconds_left -= run.seconds or 0
            if each.rejects:
                self.rejecting.add(run[:4])
            if each.remark and not self._remarked:
                self._remarked = True
                _log.warning("in the first run, %s", each.remark)
        if result.solution is None or result.curve is None:
            return
        record, least = history.header.instances[instance], min(result.costs)
        below = record.reference is not None and least < record.reference
        traced = piece.phase == "validation" and not record.unseen
        drawn = traced and instance == history.header.illustrated
        best = Best(instance=instance, cost=least, solution=result.solution) if below or drawn else None
        if best and below and better(best, history.below_reference.get(instance)) is best:
            history.add(best)
        if traced:
            runs, shown = len(piece.runs), best if drawn else None
            history.add(
                Trace(configuration=configuration, instance=instance, runs=runs, curve=result.curve, best=shown)
            )


def _as_block(piece: Piece, result: PieceResult) -> RunBlock:
    return RunBlock(
        phase=piece.phase,
        configuration=piece.configuration,
        instance=piece.instance,
        number=piece.runs.start,
        seed=derive_seed(piece.seed, piece.fingerprint) + piece.runs.start,
        costs=result.costs,
        seconds=round(result.seconds, 6),
        node=result.node,
        started=None if result.started is None else round(result.started, 3),
    )


def _as_run(piece: Piece, number: int, result: RunResult, node: str | None, reused: bool) -> Run:
    return Run(
        phase=piece.phase,
        configuration=piece.configuration,
        instance=piece.instance,
        number=number,
        seed=result.seed or 0,
        cost=None if math.isnan(result.cost) else result.cost,
        status=result.status,
        seconds=round(result.seconds, 6),
        node=node,
        started=None if result.started is None else round(result.started, 3),
        cutoff=result.cutoff,
        metrics=result.metrics,
        error=result.error,
        rejects=result.rejects,
        call=result.call,
        output=result.output,
        error_output=result.error_output,
        reused=reused,
    )

"""Gets a study's runs solved and stored, and never solves what its storage already holds."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import Best, Failure, Trace, phase_seed
from mbotune.tuning.storage.run_history import RunHistory, StoredRuns, better
from mbotune.tuning.workers.blocks import Piece, PieceResult
from mbotune.tuning.workers.dispatcher import Dispatcher

# Between two servings, for each core: with many, a serving is calls to many nodes.
_THINKING_SECONDS = 0.0002


@dataclass
class Request:
    """Runs of one configuration that a phase has asked for."""

    phase: str
    configuration: Assignment
    runs: Mapping[int, range]  # by instance
    awaited: list[int]  # the instances that are not known to be done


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

    def request(self, phase: str, configuration: Assignment, runs: Mapping[int, range], priority: float) -> Request:
        """Starts the runs that are neither stored nor under way. An instance's runs must be asked for in order."""
        header = self.history.header
        # A reference must be the same in every study of its instance.
        seed = phase_seed(0 if phase == "reference" else header.settings["seed"], phase)
        for instance, wanted in runs.items():
            new = range(max(wanted.start, self._asked[key := (phase, configuration, instance)]), wanted.stop)
            self._asked[key] = max(self._asked[key], wanted.stop)
            self.requested[phase] += len(new)
            for missing in self.history.missing(phase, configuration, instance, new) if new else ():
                self.outstanding += len(missing)
                piece = Piece(phase, configuration, seed, instance, header.instances[instance].fingerprint, missing)
                self.dispatcher.submit(piece, priority)
        return Request(phase, configuration, runs, list(runs))

    def finish(self, request: Request) -> None:
        """Waits until the history has all runs of the request."""
        while request.awaited:
            instance = request.awaited[-1]
            if self.history.missing(request.phase, request.configuration, instance, request.runs[instance]):
                self.wait()
            else:
                request.awaited.pop()

    def wait(self, seconds: float = 0.2) -> None:
        """Returns when some runs have arrived, or after `seconds` without any."""
        for piece, result in self.dispatcher.wait(seconds):
            self._keep(piece, result)
        self.on_progress()
        self._served_at = time.thread_time()

    def serve(self) -> None:
        """Keeps the workers supplied while the driver thinks."""
        if time.thread_time() - self._served_at > _THINKING_SECONDS * self.dispatcher.cores:
            self.wait(0)

    def _keep(self, piece: Piece, result: PieceResult) -> None:
        history, configuration, instance = self.history, piece.configuration, piece.instance
        endings = [(round(each.seconds, 6), each.status) for each in result.results]
        history.add_runs(piece.phase, configuration, StoredRuns(instance, piece.runs.start, result.costs, endings))
        self.outstanding -= len(piece.runs)
        for run, each in enumerate(result.results, piece.runs.start):
            if each.error is not None:
                history.add(
                    Failure(
                        phase=piece.phase, configuration=configuration, instance=instance, run=run, error=each.error
                    )
                )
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

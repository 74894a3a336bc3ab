"""Gets a study's runs solved and stored, and never solves what its storage already holds."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import Best, Failure, Trace, phase_seed
from mbotune.tuning.storage.contents import Contents, better
from mbotune.tuning.workers.blocks import Piece, PieceResult
from mbotune.tuning.workers.dispatcher import Dispatcher

SPARE_TIME = 10**9  # the priority of work that waits for all that a search may need


@dataclass
class Request:
    phase: str
    configuration: Assignment
    runs: Mapping[int, range]  # by instance
    awaited: list[int]  # the instances that are not known to be done


class Runner:
    """`on_progress` is called whenever runs may have arrived, and must store them."""

    def __init__(self, contents: Contents, dispatcher: Dispatcher, on_progress: Callable[[], None]) -> None:
        self.contents, self.dispatcher, self.on_progress = contents, dispatcher, on_progress
        self._asked: Counter[tuple[str, Assignment, int]] = Counter()
        self.outstanding = 0  # runs
        self.requested: Counter[str] = Counter()  # runs by phase, stored ones too
        self.seconds: defaultdict[Assignment, float] = defaultdict(float)
        self.solved: Counter[Assignment] = Counter()

    def request(self, phase: str, configuration: Assignment, runs: Mapping[int, range], priority: float) -> Request:
        """Starts those that are neither stored nor under way. An instance's runs must be asked for in order."""
        header = self.contents.header
        # A reference must be the same in every study of its instance.
        seed = phase_seed(0 if phase == "reference" else header.settings["seed"], phase)
        for instance, wanted in runs.items():
            new = range(max(wanted.start, self._asked[key := (phase, configuration, instance)]), wanted.stop)
            self._asked[key] = max(self._asked[key], wanted.stop)
            self.requested[phase] += len(new)
            for missing in self.contents.missing(phase, configuration, instance, new) if new else ():
                fingerprint = header.instances[instance].fingerprint
                self.dispatcher.submit(Piece(phase, configuration, seed, instance, fingerprint, missing), priority)
                self.outstanding += len(missing)
        return Request(phase, configuration, runs, list(runs))

    def finish(self, request: Request) -> None:
        while request.awaited:
            instance = request.awaited[-1]
            if self.contents.missing(request.phase, request.configuration, instance, request.runs[instance]):
                self.wait()
            else:
                request.awaited.pop()

    def wait(self, seconds: float = 0.2) -> None:
        """Returns when some runs have arrived, or after `seconds` without any."""
        for piece, result in self.dispatcher.wait(seconds):
            self._keep(piece, result)
        self.on_progress()

    def _keep(self, piece: Piece, result: PieceResult) -> None:
        contents, configuration, instance = self.contents, piece.configuration, piece.instance
        contents.add_runs(piece.phase, configuration, (instance, piece.runs.start, result.costs))
        self.outstanding -= len(piece.runs)
        self.seconds[configuration] += result.seconds
        self.solved[configuration] += len(piece.runs)
        if result.error is not None:
            run, error = piece.runs.start, result.error
            contents.add(
                Failure(phase=piece.phase, configuration=configuration, instance=instance, run=run, error=error)
            )
        if result.solution is None or result.curve is None:
            return
        record, least = contents.header.instances[instance], min(result.costs)
        below = record.reference is not None and least < record.reference
        traced = piece.phase == "validation" and not record.unseen
        drawn = traced and instance == contents.header.illustrated
        best = Best(instance=instance, cost=least, solution=result.solution) if below or drawn else None
        if best and below and better(best, contents.below_reference.get(instance)) is best:
            contents.add(best)
        if traced:
            runs, shown = len(piece.runs), best if drawn else None
            contents.add(
                Trace(configuration=configuration, instance=instance, runs=runs, curve=result.curve, best=shown)
            )

"""Which runs need a call of the solver. All do, unless it is deterministic."""

from collections.abc import Collection, Iterator, Sequence

from mbotune.tuning.definition.results import SECONDS, RunResult, Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import CHOOSING_PHASES, EARLIER
from mbotune.tuning.records.pieces import Piece, PieceResult
from mbotune.tuning.records.run_table import RunTable
from mbotune.tuning.records.runs import Call, Run, RunKey


def calls_of(history: History) -> "Calls":
    """Returns what a study's stored runs spare its solver."""
    return KnownCalls(history.runs) if history.header.traits.deterministic else Calls()


class Calls:
    """The calls of a solver whose results depend on the seed. No run can stand in for another."""

    def needed_for(self, runs: Collection[RunKey]) -> int:
        """Returns how many calls it takes to make these runs."""
        return len(runs)

    def left_by_search(self, configuration: Assignment, instances: Sequence[int]) -> Sequence[int]:
        """Returns those instances on which a run of the configuration needs a call, after what the search has run."""
        return instances

    def parts_of(self, piece: Piece) -> Iterator[Piece]:
        """Yields the parts of a piece that are answered each on its own."""
        yield piece

    def result_of(self, piece: Piece) -> RunResult | None:
        """Returns the result of such a part, if an earlier call tells it."""
        return None

    def must_wait(self, piece: Piece) -> bool:
        """Returns whether the part's call is under way. If not, the caller must make that call."""
        return False

    def release(self, piece: Piece, result: PieceResult | None) -> list[Piece]:
        """Takes the result of a call, or None if it was withdrawn, and returns the pieces that waited for it."""
        return []


class KnownCalls(Calls):
    """Keeps a deterministic solver from being called twice with one configuration on one instance.

    It knows the result of each call, from the stored `runs` on, and which later runs wait for one that is under way.
    """

    def __init__(self, runs: RunTable) -> None:
        self._runs = runs
        self._results: dict[Call, RunResult] = {}
        self._waiting: dict[Call, list[Piece]] = {}
        failures = {run.key: run for run in runs.failures}
        for key in runs.endings:
            if key not in runs.of_earlier_version:
                self._learn(key.call, _stored_result(runs, key, failures.get(key)))

    def _learn(self, call: Call, result: RunResult) -> None:
        if call not in self._results or self._results[call].status is Status.CAPPED:
            self._results[call] = result._replace(seconds=0.0)

    def needed_for(self, runs: Collection[RunKey]) -> int:
        calls = {key.call for key in runs}
        return sum(call not in self._results or self._results[call].status is Status.CAPPED for call in calls)

    def left_by_search(self, configuration: Assignment, instances: Sequence[int]) -> Sequence[int]:
        searched = [self._runs.by_instance(phase, configuration) for phase in (*CHOOSING_PHASES, EARLIER)]
        return [instance for instance in instances if not any(instance in runs for runs in searched)]

    def parts_of(self, piece: Piece) -> Iterator[Piece]:
        for number in piece.runs:
            yield piece._replace(runs=range(number, number + 1))

    def result_of(self, piece: Piece) -> RunResult | None:
        """A capped run tells only up to its cap."""
        result = self._results.get(piece.key.call)
        if result is None or result.status is not Status.CAPPED:
            return result
        return result if piece.cap and piece.cap <= result.cost else None

    def must_wait(self, piece: Piece) -> bool:
        call = piece.key.call
        if call in self._waiting:
            self._waiting[call].append(piece)
            return True
        self._waiting[call] = []
        return False

    def release(self, piece: Piece, result: PieceResult | None) -> list[Piece]:
        call = piece.key.call
        if result is not None:
            self._learn(call, result.results[0])
        return self._waiting.pop(call, [])


def _stored_result(runs: RunTable, key: RunKey, failure: Run | None) -> RunResult:
    cost = runs.by_instance(key.phase, key.configuration)[key.instance][key.number]
    metrics = {name: value for name, value in runs.metrics.get(key, {}).items() if name != SECONDS}
    result = RunResult(cost or 0.0, 0.0, runs.endings[key].status, metrics=metrics or None)
    if failure is None:
        return result
    return result._replace(
        error=failure.error,
        rejects=failure.rejects,
        call=failure.call,
        output=failure.output or "",
        error_output=failure.error_output,
    )

"""Keeps a deterministic solver from being called twice with one configuration on one instance."""

from mbotune.tuning.definition.results import SECONDS, RunResult, Status
from mbotune.tuning.records.pieces import Piece
from mbotune.tuning.records.run_table import RunTable
from mbotune.tuning.records.runs import Call, Run, RunKey


class KnownCalls:
    """Knows the result of each call, from the stored `runs` on, and which later runs wait for one that is under way."""

    def __init__(self, runs: RunTable) -> None:
        self._results: dict[Call, RunResult] = {}
        self._waiting: dict[Call, list[Piece]] = {}
        failures = {run.key: run for run in runs.failures}
        for key in runs.endings:
            if key not in runs.of_earlier_version:
                self._learn(key.call, _stored_result(runs, key, failures.get(key)))

    def _learn(self, call: Call, result: RunResult) -> None:
        if call not in self._results or self._results[call].status is Status.CAPPED:
            self._results[call] = result._replace(seconds=0.0)

    def result_of(self, piece: Piece) -> RunResult | None:
        """Returns the result of a one-run piece, if an earlier call tells it. A capped run tells only up to its cap."""
        result = self._results.get(piece.key.call)
        if result is None or result.status is not Status.CAPPED:
            return result
        return result if piece.cap and piece.cap <= result.cost else None

    def must_wait(self, piece: Piece) -> bool:
        """Returns whether its call is under way. If not, the caller must make that call."""
        call = piece.key.call
        if call in self._waiting:
            self._waiting[call].append(piece)
            return True
        self._waiting[call] = []
        return False

    def release(self, piece: Piece, result: RunResult | None) -> list[Piece]:
        """Takes the result of a call, or None if it was withdrawn, and returns the pieces that waited for it."""
        call = piece.key.call
        if result is not None:
            self._learn(call, result)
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

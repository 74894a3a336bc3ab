"""Keeps a deterministic solver from being called twice with one configuration on one instance."""

from mbotune.tuning.definition.results import SECONDS, RunResult, Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.history import RunHistory
from mbotune.tuning.records.pieces import Piece


class Repeats:
    """Knows the result of each call, from `history` on, and which later runs wait for a call that is under way."""

    def __init__(self, history: RunHistory) -> None:
        self._known: dict[tuple[Assignment, int], RunResult] = {}
        self._waiting: dict[tuple[Assignment, int], list[Piece]] = {}
        failures = {(each.configuration, each.instance): each for each in history.failures}
        for (phase, configuration, instance, run), (_, status) in history.endings.items():
            if (phase, configuration, instance, run) in history.of_earlier_version:
                continue
            failure, cost = failures.get((configuration, instance)), history.runs[phase, configuration][instance][run]
            error, rejects = (failure.error, failure.rejects) if failure and cost != cost else (None, False)
            stored = history.metrics.get((phase, configuration, instance, run), {})
            metrics = {name: value for name, value in stored.items() if name != SECONDS}
            result = RunResult(cost or 0.0, 0.0, status, error, rejects, metrics=metrics if metrics else None)
            self._learn((configuration, instance), result)

    def _learn(self, key: tuple[Assignment, int], result: RunResult) -> None:
        if key not in self._known or self._known[key].status is Status.CAPPED:
            self._known[key] = result._replace(seconds=0.0)

    def known(self, piece: Piece) -> RunResult | None:
        """Returns the result of a one-run piece, if an earlier call tells it. A capped run tells only up to its cap."""
        result = self._known.get((piece.configuration, piece.instance))
        too_short = result is not None and result.status is Status.CAPPED and (piece.cap or float("inf")) > result.cost
        return None if too_short else result

    def must_wait(self, piece: Piece) -> bool:
        """Returns whether its call is under way. If not, the caller must make that call."""
        if waits := (key := (piece.configuration, piece.instance)) in self._waiting:
            self._waiting[key].append(piece)
        else:
            self._waiting[key] = []
        return waits

    def release(self, piece: Piece, result: RunResult | None) -> list[Piece]:
        """Takes the result of a call, or None if it was withdrawn, and returns the pieces that waited for it."""
        if result is not None:
            self._learn((piece.configuration, piece.instance), result)
        return self._waiting.pop((piece.configuration, piece.instance), [])

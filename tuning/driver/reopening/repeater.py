"""Making stored runs again, before the search goes on, to see whether they come out as they did."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

from mbotune.tuning.budget.run_times import RunTimes
from mbotune.tuning.definition.results import RunResult
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import CONTROL
from mbotune.tuning.records.pieces import Piece
from mbotune.tuning.records.recording import record
from mbotune.tuning.records.runs import Run
from mbotune.tuning.workers.dispatcher import Dispatcher
from mbotune.tuning.workers.pool import Pool

_WAIT_SECONDS = 0.2


class Original(NamedTuple):
    """A stored run that can be made again."""

    run: Run
    seed: int  # of its phase, in the study that made it


class Repeater:
    """Makes control runs for a history, where they count for no configuration. It asks for its `pool` on first use."""

    def __init__(self, history: History, pool: Callable[[], Pool]) -> None:
        self._history, self._pool = history, pool

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        header = self._history.header
        return Dispatcher(
            self._pool(), RunTimes(None), header.label, header.traits.exclusive_runs, values_on=header.values_on
        )

    def repeat(self, stored: Sequence[Original]) -> list[RunResult]:
        """Returns a new result for each of these runs."""
        results = defaultdict(list)
        pieces = list(map(self._piece_of, stored))
        self._dispatcher.submit(pieces)
        while self._dispatcher.is_busy:
            for piece, result in self._dispatcher.wait(_WAIT_SECONDS):
                record(self._history, piece, result)
                results[_identity(piece)].append(result.results[0])
        return [results[_identity(piece)].pop() for piece in pieces]

    def _piece_of(self, original: Original) -> Piece:
        run = original.run
        fingerprint = self._history.header.instances[run.instance].fingerprint
        numbers = range(run.number, run.number + 1)
        return Piece(CONTROL, run.configuration, original.seed, run.instance, fingerprint, numbers)


def _identity(piece: Piece) -> tuple[object, ...]:
    return piece.configuration, piece.instance, piece.seed, piece.runs.start

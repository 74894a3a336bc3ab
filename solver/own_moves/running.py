"""A configuration's own moves on one instance, and what is said when one of them goes wrong."""

import contextlib
from collections.abc import Iterator

import numpy as np

from mbotune.solver.kernel.own_moves import NoPermutation, OwnMoves, blank_own_moves, read_only_times
from mbotune.solver.kernel.shop import Numbers
from mbotune.solver.own_moves.machine_code import address_of
from mbotune.solver.own_moves.naming import MoveError, Moves
from mbotune.solver.problem.instance import Instance


class BoundMoves:
    """Compiled moves with their own copy of an instance's times. Threads can share it."""

    def __init__(self, moves: Moves, instance: Instance) -> None:
        self._moves, self._instance = moves, instance
        self._addresses = list(map(address_of, moves))
        self._times = read_only_times(instance.processing, instance.setup)

    @property
    def table_bytes(self) -> int:
        return self._times.setup.nbytes

    @contextlib.contextmanager
    def guarded(self, most_in_a_tour: int) -> Iterator[OwnMoves]:
        """Gives the arrays for one call of the kernel, and raises MoveError if a move has misbehaved in it."""
        own = blank_own_moves(self._addresses, self._times, most_in_a_tour)
        try:
            yield own
        except Exception as error:  # a move may raise anything
            place, slot = own.latest
            if place < 0:
                raise
            fault = _fault(error, own.orders[slot, : self._instance.jobs])
            raise self._moves[place].error(f"failed on {self._instance.name}: it {fault}") from None
        # numba refuses an assignment to a read-only array, but lets some of NumPy's functions write to one.
        for name, copy in self._times._asdict().items():
            if not np.array_equal(copy, getattr(self._instance, name)):
                suspects = " or ".join(f"'{move.name}' ({move.function})" for move in self._moves)
                raise MoveError(f"the move {suspects} changed `{name}`, which it may only read")


def _fault(error: Exception, order: Numbers) -> str:
    if not isinstance(error, NoPermutation):
        return f"raised {type(error).__name__}" + (f": {error}" if str(error) else "")
    lost = min(set(range(len(order))) - set(order.tolist()))
    return f"left no permutation. `order` must hold 0 to {len(order) - 1} once each, and {lost} is missing"

"""Choosing among random moves by the setup time that they add, summed over the machines.

The moves are drawn in vectors, but looked up one at a time, as a CPU's gather instruction is no quicker.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.kernel.moves import INTERCHANGE, SWAP, Move, draw_move
from mbotune.solver.kernel.primitives.compiling import inlined
from mbotune.solver.kernel.primitives.lanes import at, store
from mbotune.solver.kernel.primitives.randomness import Stream, draw, look_ahead, skip
from mbotune.solver.kernel.shop import DRAWS_AT_ONCE, Order, aligned_zeros
from mbotune.solver.problem.maxima import MAX_CANDIDATES

Sums = NDArray[np.signedinteger[Any]]
Drawn = NDArray[np.uint32]  # the candidates' first positions, then their second and their third

_PLACE_BITS = MAX_CANDIDATES.bit_length()
_ROOM = (1 << _PLACE_BITS) + 16  # no power of two, so that the three do not compete for one set of the cache


def blank_drawn() -> Drawn:
    return aligned_zeros((3 * _ROOM,), np.uint32)


@inlined
def _drawn_move(drawn: Drawn, place: int) -> Move:
    return at(drawn, place) + 0, at(drawn, place + _ROOM) + 0, at(drawn, place + 2 * _ROOM) + 0


@inlined
def _around(order: Order, position: int) -> tuple[Any, Any, Any]:
    return np.int64(at(order, position - 1)), np.int64(at(order, position)), np.int64(at(order, position + 1))


@inlined
def _replaced(job: int, old: int, new: int) -> int:
    return new if job == old else job


@inlined
def _relinking(sums: Sums, previous: int, old: int, new: int) -> Any:
    row = at(sums, previous)
    return np.int64(at(row, new)) - at(row, old)


@inlined
def _replacing(sums: Sums, before: int, old: int, after: int, new: int) -> Any:
    return _relinking(sums, before, old, new) + at(at(sums, new), after) - at(at(sums, old), after)


@inlined
def _change(sums: Sums, order: Order, kind: int, move: Move) -> Any:
    before_a, a, after_a = _around(order, move[0])
    before_b, b, after_b = _around(order, move[1])
    before_c, c, after_c = _around(order, move[2])
    # A cycle's positions are written one after the other, so a later one may have a new job beside it.
    if kind == SWAP:
        change = _replacing(sums, before_a, a, after_a, b)
        return change + _replacing(sums, _replaced(before_b, a, b), b, _replaced(after_b, a, b), a)
    if kind == INTERCHANGE:
        change = _replacing(sums, before_a, a, after_a, c)
        change += _replacing(sums, _replaced(before_b, a, c), b, _replaced(after_b, a, c), a)
        before_c, after_c = _replaced(_replaced(before_c, a, c), b, a), _replaced(_replaced(after_c, a, c), b, a)
        return change + _replacing(sums, before_c, c, after_c, b)
    return _relinking(sums, before_a, a, b) + _relinking(sums, before_b, b, c) + _relinking(sums, before_c, c, a)


@inlined
def _best_place(sums: Sums, order: Order, kind: int, drawn: Drawn, candidates: int) -> int:
    best = 1 << 62  # a change, with the candidate's place below it
    for place in range(candidates):
        best = min(best, _change(sums, order, kind, _drawn_move(drawn, place)) << _PLACE_BITS | place)
    return best & (1 << _PLACE_BITS) - 1


@inlined
def screened_move(
    sums: Sums, order: Order, kind: int, block_length: int, candidates: int, stream: Stream, drawn: Drawn
) -> Move:
    """Returns the first of `candidates` random moves that adds the least setup time."""
    jobs = len(sums) - 1
    if candidates == 1:
        return draw_move(kind, draw(stream), jobs, block_length)
    for start in range(0, candidates, DRAWS_AT_ONCE):
        first, second, third = draw_move(kind, look_ahead(stream, start), jobs, block_length)
        store(drawn, start, first)
        store(drawn, start + _ROOM, second)
        store(drawn, start + 2 * _ROOM, third)
    skip(stream, candidates)
    return _drawn_move(drawn, _best_place(sums, order, kind, drawn, candidates))

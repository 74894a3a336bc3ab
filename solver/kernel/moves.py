"""The neighborhoods. A move is three positions, counted from 1, of one of two shapes:

- a *cycle* sends the job at the first position to the second, that one to the third, and that to the first;
- a *rotation* exchanges the adjacent stretches [first, second) and [second, third).

The functions that draw a move have no branches, so they take one random word or a vector of them.
"""

from typing import Any

import numpy as np

from mbotune.solver.kernel.primitives.compiling import inlined
from mbotune.solver.kernel.primitives.orders import copy_order, copy_rotated
from mbotune.solver.kernel.primitives.randomness import Stream, below, pick
from mbotune.solver.kernel.shop import Order

Move = tuple[int, int, int]

# In the order of own_moves.naming.MOVES.
INTERCHANGE, SWAP, INSERTION, BLOCK = range(4)
KINDS = 4  # that variable neighborhood search goes through
FIRST_OWN = 4  # from here on, they are the user's


@inlined
def is_cycle(kind: int) -> bool:
    return kind <= SWAP


@inlined
def draw_interchange(word: Any, jobs: int) -> Move:
    first = pick(word, 0, jobs)
    second = pick(word, 1, jobs - 1)
    second = second + (second >= first)
    third = pick(word, 2, jobs - 2)
    third = third + (third >= min(first, second))
    third = third + (third >= max(first, second))
    return first + 1, second + 1, third + 1


@inlined
def _draw_swap(word: Any, jobs: int) -> Move:
    first = pick(word, 0, jobs)
    second = pick(word, 1, jobs - 1)
    second = second + (second >= first)
    return first + 1, second + 1, first + 1


@inlined
def _draw_block(word: Any, jobs: int, longest: int) -> Move:
    length = 1 + pick(word, 2, min(longest, jobs - 1))
    start = 1 + pick(word, 0, jobs - length + 1)
    target = 1 + pick(word, 1, jobs - length)
    forward = target >= start
    return min(target, start), start + forward * length, max(start, target + forward) + length


@inlined
def draw_move(kind: int, word: Any, jobs: int, block_length: int) -> Move:
    if kind == INTERCHANGE:
        return draw_interchange(word, jobs)
    if kind == SWAP:
        return _draw_swap(word, jobs)
    return _draw_block(word, jobs, block_length if kind == BLOCK else 1)


@inlined
def cycle(order: Order, move: Move) -> None:
    # Unsigned positions spare numba's test for negative indices.
    first, second, third = np.uint64(move[0]), np.uint64(move[1]), np.uint64(move[2])
    order[first], order[second], order[third] = order[third], order[first], order[second]


@inlined
def copy_moved(source: Order, target: Order, kind: int, move: Move) -> None:
    if is_cycle(kind):
        copy_order(source, target)
        cycle(target, move)
    else:
        copy_rotated(source, target, move[0], move[1], move[2])


@inlined
def shuffle(order: Order, jobs: int, stream: Stream) -> None:
    """Writes a uniformly random order."""
    for job in range(jobs):
        position = 1 + below(stream, job + 1)
        order[job + 1] = order[position]
        order[position] = job

"""The neighborhoods. A move is three positions, counted from 1, of one of two shapes:

- a *cycle* sends the job at the first position to the second, that one to the third, and that to the first;
- a *rotation* exchanges the adjacent stretches [first, second) and [second, third).
"""

import numpy as np

from mbotune.solver.kernel.compiling import inlined
from mbotune.solver.kernel.randomness import Stream, below, draw, pick
from mbotune.solver.kernel.shop import Numbers, Order
from mbotune.solver.kernel.vector import copy_order

Move = tuple[int, int, int]

# In the order of configuration.MOVES.
INTERCHANGE, SWAP, INSERTION, BLOCK = range(4)
KINDS = 4  # that variable neighborhood search goes through


@inlined
def _is_cycle(kind: int) -> bool:
    return kind <= SWAP


@inlined
def draw_interchange(word: np.uint64, jobs: int) -> Move:
    first = pick(word, 0, jobs)
    second = pick(word, 1, jobs - 1)
    second += second >= first
    third = pick(word, 2, jobs - 2)
    third += third >= min(first, second)
    third += third >= max(first, second)
    return first + 1, second + 1, third + 1


@inlined
def _draw_swap(word: np.uint64, jobs: int) -> Move:
    first = pick(word, 0, jobs)
    second = pick(word, 1, jobs - 1)
    second += second >= first
    return first + 1, second + 1, first + 1


@inlined
def _draw_block(word: np.uint64, jobs: int, longest: int) -> Move:
    length = 1 + pick(word, 2, min(longest, jobs - 1))
    start = 1 + pick(word, 0, jobs - length + 1)
    target = 1 + pick(word, 1, jobs - length)
    # Arithmetic in place of a branch that no predictor could guess.
    forward = int(target >= start)
    return min(target, start), start + forward * length, max(start, target + forward) + length


@inlined
def _draw_move(kind: int, word: np.uint64, jobs: int, block_length: int) -> Move:
    if kind == INTERCHANGE:
        return draw_interchange(word, jobs)
    if kind == SWAP:
        return _draw_swap(word, jobs)
    return _draw_block(word, jobs, block_length if kind == BLOCK else 1)


@inlined
def cycle(source: Order, target: Order, move: Move) -> None:
    """`target` must be a copy of `source`."""
    # Unsigned positions spare numba's test for negative indices.
    first, second, third = np.uint64(move[0]), np.uint64(move[1]), np.uint64(move[2])
    target[first] = source[third]
    target[second] = source[first]
    target[third] = source[second]


@inlined
def _rotate(source: Order, target: Order, move: Move) -> None:
    first, second, third = move
    for position in range(first, third):
        origin = position + second - first
        origin -= third - first if origin >= third else 0
        target[np.uint64(position)] = source[np.uint64(origin)]


@inlined
def _setup_between(setup_sums: Numbers, order: Order, position: int, other: int) -> int:
    return int(setup_sums[order[np.uint64(position)], order[np.uint64(other)]])


@inlined
def _place(setup_sums: Numbers, order: Order, position: int, job: int) -> int:
    """Writes `job` at `position`, and returns the change in setup time."""
    at = np.uint64(position)
    before, old, after = order[at - np.uint64(1)], order[at], order[at + np.uint64(1)]
    order[at] = job
    return int(setup_sums[before, job] + setup_sums[job, after] - setup_sums[before, old] - setup_sums[old, after])


@inlined
def _cycle_setup_change(setup_sums: Numbers, source: Order, copy: Order, move: Move, swap: bool) -> int:
    """The changes of single writes add up, adjacent or not. `copy` ends as it began."""
    first, second, third = move
    change = _place(setup_sums, copy, second, source[np.uint64(first)])
    change += _place(setup_sums, copy, third, source[np.uint64(second)])
    if not swap:
        change += _place(setup_sums, copy, first, source[np.uint64(third)])
    for position in move:
        copy[np.uint64(position)] = source[np.uint64(position)]
    return change


@inlined
def _rotation_setup_change(setup_sums: Numbers, order: Order, move: Move) -> int:
    first, second, third = move
    return (
        _setup_between(setup_sums, order, first - 1, second)
        + _setup_between(setup_sums, order, third - 1, first)
        + _setup_between(setup_sums, order, second - 1, third)
        - _setup_between(setup_sums, order, first - 1, first)
        - _setup_between(setup_sums, order, second - 1, second)
        - _setup_between(setup_sums, order, third - 1, third)
    )


@inlined
def _screen(
    setup_sums: Numbers, source: Order, copy: Order, kind: int, block_length: int, candidates: int, stream: Stream
) -> np.uint64:
    """The random word of the first candidate that adds the least setup time."""
    best_word, least = np.uint64(0), 1 << 62
    for _ in range(candidates):
        word = draw(stream)
        move = _draw_move(kind, word, len(setup_sums) - 1, block_length)
        if _is_cycle(kind):
            change = _cycle_setup_change(setup_sums, source, copy, move, kind == SWAP)
        else:
            change = _rotation_setup_change(setup_sums, source, move)
        best_word ^= (best_word ^ word) * np.uint64(change < least)
        least = min(least, change)
    return best_word


@inlined
def make_neighbor(
    setup_sums: Numbers,
    source: Order,
    target: Order,
    kind: int,
    block_length: int,
    candidates: int,
    stream: Stream,
) -> None:
    """Of `candidates` random moves, applies the first that adds the least setup time."""
    jobs = len(setup_sums) - 1
    copy_order(source, target)
    if jobs < 3:  # every neighborhood comes down to this
        cycle(source, target, (1, jobs, 1))
        return
    if candidates == 1:
        word = draw(stream)
    else:
        word = _screen(setup_sums, source, target, kind, block_length, candidates, stream)
    chosen = _draw_move(kind, word, jobs, block_length)
    if _is_cycle(kind):
        cycle(source, target, chosen)
    else:
        _rotate(source, target, chosen)


@inlined
def shuffle(order: Order, jobs: int, stream: Stream) -> None:
    """Writes a uniformly random order."""
    for job in range(jobs):
        position = 1 + below(stream, job + 1)
        order[job + 1] = order[position]
        order[position] = job

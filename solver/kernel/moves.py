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

# In the order of configuration.MOVES: cycles, then rotations.
INTERCHANGE, SWAP, INSERTION, BLOCK = range(4)
KINDS = 4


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
    if target < start:
        return target, start, start + length
    return start, start + length, target + 1 + length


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
def _setup_before(setup_sums: Numbers, order: Order, position: int) -> int:
    return int(setup_sums[order[np.uint64(position - 1)], order[np.uint64(position)]])


@inlined
def _setups_around(setup_sums: Numbers, order: Order, move: Move) -> int:
    """The setups that touch the positions of a cycle, each once."""
    first, second, third = move
    total = 0
    for position in (first, second, third if third != first else 0):
        if position:
            total += _setup_before(setup_sums, order, position)
            if position + 1 != first and position + 1 != second and position + 1 != third:
                total += _setup_before(setup_sums, order, position + 1)
    return total


@inlined
def _cycle_setup_change(setup_sums: Numbers, source: Order, copy: Order, move: Move) -> int:
    cycle(source, copy, move)
    change = _setups_around(setup_sums, copy, move) - _setups_around(setup_sums, source, move)
    for position in move:
        copy[position] = source[position]
    return change


@inlined
def _rotation_setup_change(setup_sums: Numbers, order: Order, move: Move) -> int:
    first, second, third = move
    change = 0
    for before, after in ((first, second), (third, first), (second, third)):
        change += setup_sums[order[np.uint64(before - 1)], order[np.uint64(after)]]
        change -= _setup_before(setup_sums, order, after)
    return change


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
    chosen, least = (0, 0, 0), 1 << 62
    for _ in range(candidates):
        move = _draw_move(kind, draw(stream), jobs, block_length)
        if candidates == 1:
            change = 0
        elif kind < INSERTION:
            change = _cycle_setup_change(setup_sums, source, target, move)
        else:
            change = _rotation_setup_change(setup_sums, source, move)
        if change < least:
            chosen, least = move, change
    if kind < INSERTION:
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

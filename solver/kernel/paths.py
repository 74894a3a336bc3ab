"""Heads and tails (Taillard 1990): for each machine, the longest way to a position of an order and from it.

Heads are the delays of shop.py. Tails carry the lift too, so a head, a step and a tail add up to a lifted makespan.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.kernel.primitives.compiling import inlined
from mbotune.solver.kernel.primitives.lanes import (
    at,
    first_everywhere,
    lanes_of,
    largest,
    last_everywhere,
    load,
    running_max,
    running_max_backwards,
    store,
)
from mbotune.solver.kernel.primitives.orders import copy_order
from mbotune.solver.kernel.shop import Order, Shop, aligned_zeros, blank_orders

Row = NDArray[np.signedinteger[Any]]  # by machine


class Paths(NamedTuple):
    """Of several orders."""

    orders: Order  # that the rest was worked out for
    heads: Row  # [order][position][machine]
    tails: Row
    spare: Row  # [machine]


def blank_paths(shop: Shop, orders: int) -> Paths:
    shape, lane = (orders, shop.jobs + 2, shop.steps.shape[2]), shop.steps.dtype
    tails = aligned_zeros(shape, lane)
    tails[:, -1] = shop.lift
    return Paths(blank_orders(orders, shop.jobs), aligned_zeros(shape, lane), tails, aligned_zeros(shape[2:], lane))


@inlined
def advance(head: Row, step: Row, next_head: Row) -> None:
    delays = running_max(load(head, 0) + load(step, 0))
    store(next_head, 0, delays)
    start = lanes_of(step)
    while start < len(step):
        delays = max(running_max(load(head, start) + load(step, start)), last_everywhere(delays))
        store(next_head, start, delays)
        start += lanes_of(step)


@inlined
def retreat(tail: Row, step: Row, earlier_tail: Row) -> None:
    start = len(step) - lanes_of(step)
    longest = running_max_backwards(load(tail, start) + load(step, start))
    store(earlier_tail, start, longest)
    while start > 0:
        start -= lanes_of(step)
        longest = max(running_max_backwards(load(tail, start) + load(step, start)), first_everywhere(longest))
        store(earlier_tail, start, longest)


@inlined
def joined(head: Row, step: Row, tail: Row) -> int:
    """Returns the lifted makespan of an order that is cut at `step`."""
    longest = load(head, 0) + load(step, 0) + load(tail, 0)
    start = lanes_of(step)
    while start < len(step):
        longest = max(longest, load(head, start) + load(step, start) + load(tail, start))
        start += lanes_of(step)
    return int(largest(longest))


@inlined
def follow(steps: Row, paths: Paths, index: int, order: Order, length: int) -> None:
    """Brings heads and tails up to date with the first `length` jobs of `order`, where it has changed.

    Heads count from the front and tails from the back, so both outlast an insertion or a removal elsewhere.
    """
    known, heads, tails = at(paths.orders, index), at(paths.heads, index), at(paths.tails, index)
    edge = len(steps) - 1
    known_length = edge
    while known_length and at(known, known_length) == edge:
        known_length -= 1
    first, last = 1, length
    while first <= length and at(order, first) == at(known, first):
        first += 1
    while last and last + known_length > length and at(order, last) == at(known, last + known_length - length):
        last -= 1
    # One loop for both, so that each hides the other's latency.
    for done in range(max(length + 1 - first, last)):
        ahead, back = first + done, last - done
        if ahead <= length:
            advance(at(heads, ahead - 1), steps[at(order, ahead - 1), at(order, ahead)], at(heads, ahead))
        if back > 0:
            row = back + edge - length
            retreat(at(tails, row + 1), steps[at(order, back), at(order, back + 1)], at(tails, row))
    copy_order(order, known)

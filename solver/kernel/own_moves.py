"""A user's moves inside the kernel. It calls their machine code by address, so it is never compiled again for one."""

import random
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from mbotune.solver.kernel.primitives.compiling import compiled, inlined
from mbotune.solver.kernel.primitives.lanes import at, bit_numbered, load_words, store, united
from mbotune.solver.kernel.primitives.orders import copy_order
from mbotune.solver.kernel.primitives.randomness import Stream
from mbotune.solver.kernel.screening import Sums
from mbotune.solver.kernel.shop import DRAWS_AT_ONCE, ORDERS_AT_ONCE, Numbers, Order, aligned_zeros, blank_orders

# What a user's function takes: the order, the processing times and the setups.
MOVE_ARGUMENTS = (
    types.int64[::1],
    types.Array(types.int64, 2, "C", readonly=True),
    types.Array(types.int64, 3, "C", readonly=True),
)
_WORD_BITS = 64


class NoPermutation(Exception):
    """A move has left an order that does not hold every job once."""


class Times(NamedTuple):
    """A read-only copy of an instance's times, from which no makespan is computed."""

    processing: Numbers  # [job][machine]
    setup: Numbers  # [machine][previous][next]


class OwnMoves(NamedTuple):
    """The user's moves of a configuration, and the arrays that they work in."""

    addresses: Numbers  # [move]
    times: Times
    orders: Numbers  # [slot][position], jobs from 0; behind those, where no move can reach, edges fill the last vector
    candidate: Order
    wanted: Numbers  # [request][move, bird, row]: the neighbors of this tour that they are to make
    requests: Numbers  # its one number says how many those are
    latest: Numbers  # the move and the slot that an error came from; -1 until a move has been called


def blank_own_moves(addresses: Sequence[int], times: Times, tour_size: int) -> OwnMoves:
    jobs = len(times.processing)
    return OwnMoves(
        np.array(addresses, np.int64),
        times,
        aligned_zeros((ORDERS_AT_ONCE, (jobs // DRAWS_AT_ONCE + 1) * DRAWS_AT_ONCE), np.int64),
        blank_orders(1, jobs)[0],
        np.zeros((tour_size, 3), np.int64),
        np.zeros(1, np.int64),
        np.full(2, -1),
    )


def read_only_times(processing: NDArray[Any], setup: NDArray[Any]) -> Times:
    times = Times(processing.astype(np.int64, order="C"), setup.astype(np.int64, order="C"))
    for copy in times:
        copy.flags.writeable = False
    return times


NO_OWN_MOVES = blank_own_moves([], read_only_times(np.zeros((1, 1)), np.zeros((1, 1, 1))), 0)


def _call_address(_: Any, address: Any, arguments: Any) -> Any:
    """Calls as numba calls its own functions, so that an exception reaches Python."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        convention = context.call_conv
        callee = builder.inttoptr(values[0], convention.get_function_type(types.none, MOVE_ARGUMENTS).as_pointer())
        given = cgutils.unpack_tuple(builder, values[1])
        status, _ = convention.call_function(builder, callee, types.none, MOVE_ARGUMENTS, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)

    return types.void(types.int64, types.Tuple(MOVE_ARGUMENTS)), emit


_call = cast(Callable[[int, tuple[Any, ...]], None], intrinsic(_call_address))


@inlined
def seed_own_moves(stream: Stream) -> None:
    """Seeds numba's two generators, which belong to this thread, and leaves the run's stream as it is."""
    np.random.seed(np.uint32(stream[0] >> np.uint64(32)))
    random.seed(np.uint32(stream[0]))  # type: ignore[arg-type]


@inlined
def _is_permutation(order: Numbers) -> bool:
    """It is one if it holds every job, which a bit for each shows, for 64 jobs at a time."""
    jobs, missing = len(order), 0
    for first_job in range(0, jobs, _WORD_BITS):
        found = load_words(order, 0) & 0
        for start in range(0, jobs, DRAWS_AT_ONCE):
            found = found | bit_numbered(load_words(order, start) - first_job)
        missing |= ~united(found) << max(first_job + _WORD_BITS - jobs, 0)
    return missing == 0


@inlined
def _hand_over(own: OwnMoves, move: int, slot: int, source: Order) -> None:
    """Lets a move change a copy of `source` in this slot."""
    order = at(own.orders, slot)[: len(own.times.processing)]
    for start in range(0, len(order), DRAWS_AT_ONCE):
        store(order, start, load_words(source, start + 1))
    own.latest[0], own.latest[1] = move, slot
    _call(at(own.addresses, move), (order, own.times.processing, own.times.setup))


@inlined
def _take_back(own: OwnMoves, move: int, slot: int, target: Order) -> None:
    order = at(own.orders, slot)[: len(own.times.processing)]
    if not _is_permutation(order):
        own.latest[0], own.latest[1] = move, slot
        raise NoPermutation
    for start in range(0, len(order), DRAWS_AT_ONCE):
        store(target, start + 1, load_words(order, start))


@inlined
def _setup_time(sums: Sums, order: Order) -> int:
    total = 0
    for position in range(len(sums) - 1):
        total += at(at(sums, at(order, position)), at(order, position + 1))
    return total


@inlined
def _screen(own: OwnMoves, move: int, sums: Sums, candidates: int, source: Order, target: Order) -> None:
    """Writes the first of `candidates` results of a move that has the least setup time."""
    least = 1 << 62
    for _ in range(candidates):
        _hand_over(own, move, 0, source)
        _take_back(own, move, 0, own.candidate)
        setup_time = _setup_time(sums, own.candidate)
        if setup_time < least:
            least = setup_time
            copy_order(own.candidate, target)


@inlined
def request_own_neighbor(own: OwnMoves, move: int, bird: int, row: int) -> None:
    request = at(own.wanted, own.requests[0])
    request[0], request[1], request[2] = move, bird, row
    own.requests[0] += 1


@compiled
def make_own_neighbors(own: OwnMoves, sums: Sums, candidates: int, birds: Order, neighbors: Order) -> None:
    """Makes the neighbors that have been requested, in that order."""
    wanted, count = own.wanted, own.requests[0]
    own.requests[0] = 0
    if candidates > 1:
        for each in range(count):
            _screen(own, wanted[each, 0], sums, candidates, birds[wanted[each, 1]], neighbors[wanted[each, 2]])
        return
    # A CPU stalls if it loads a vector from numbers that a move has only just stored, so they go in batches.
    for first in range(0, count, ORDERS_AT_ONCE):
        size = min(count - first, ORDERS_AT_ONCE)
        for slot in range(size):
            request = at(wanted, first + slot)
            _hand_over(own, request[0], slot, at(birds, request[1]))
        for slot in range(size):
            request = at(wanted, first + slot)
            _take_back(own, request[0], slot, at(neighbors, request[2]))

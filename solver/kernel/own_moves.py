"""A user's moves inside the kernel. It calls their machine code by address, so it is never compiled again for one."""

import random
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from mbotune.solver.kernel.primitives.compiling import inlined
from mbotune.solver.kernel.primitives.lanes import at, bit_numbered, load_words, store, united
from mbotune.solver.kernel.primitives.orders import copy_order
from mbotune.solver.kernel.primitives.randomness import Stream
from mbotune.solver.kernel.screening import Sums
from mbotune.solver.kernel.shop import DRAWS_AT_ONCE, Numbers, Order, aligned_zeros, blank_orders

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

    addresses: Numbers
    times: Times
    order: Numbers  # jobs from 0; behind its end, where no move can reach, edges fill the last vector
    candidate: Order
    last_called: Numbers  # its one number is the place of the move that an error came from, or -1


def blank_own_moves(addresses: Sequence[int], times: Times) -> OwnMoves:
    jobs = len(times.processing)
    return OwnMoves(
        np.array(addresses, np.int64),
        times,
        aligned_zeros((jobs + DRAWS_AT_ONCE,), np.int64)[:jobs],
        blank_orders(1, jobs)[0],
        np.full(1, -1),
    )


def read_only_times(processing: NDArray[Any], setup: NDArray[Any]) -> Times:
    times = Times(processing.astype(np.int64, order="C"), setup.astype(np.int64, order="C"))
    for copy in times:
        copy.flags.writeable = False
    return times


NO_OWN_MOVES = blank_own_moves([], read_only_times(np.zeros((1, 1)), np.zeros((1, 1, 1))))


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
def _apply(own: OwnMoves, place: int, source: Order, target: Order) -> None:
    for start in range(0, len(own.order), DRAWS_AT_ONCE):
        store(own.order, start, load_words(source, start + 1))
    _call(at(own.addresses, place), (own.order, own.times.processing, own.times.setup))
    if not _is_permutation(own.order):
        raise NoPermutation
    for start in range(0, len(own.order), DRAWS_AT_ONCE):
        store(target, start + 1, load_words(own.order, start))


@inlined
def _setup_time(sums: Sums, order: Order) -> int:
    total = 0
    for position in range(len(sums) - 1):
        total += at(at(sums, at(order, position)), at(order, position + 1))
    return total


@inlined
def copy_own_moved(own: OwnMoves, place: int, sums: Sums, candidates: int, source: Order, target: Order) -> None:
    """Writes the first of `candidates` results of the move at this place that has the least setup time."""
    own.last_called[0] = place
    if candidates == 1:
        _apply(own, place, source, target)
        return
    least = 1 << 62
    for _ in range(candidates):
        _apply(own, place, source, own.candidate)
        setup_time = _setup_time(sums, own.candidate)
        if setup_time < least:
            least = setup_time
            copy_order(own.candidate, target)

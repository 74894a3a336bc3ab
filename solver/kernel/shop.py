"""An instance in the form that the kernel reads.

With P[b][i] the prefix sums of job b's processing times, the kernel carries each machine's delay
D = completion − P from job to job:

    D = prefix_max(D + steps[a][b]),    steps[a][b][i] = P[a][i] + setup[i][a][b] − P[b][i−1]

Job number n is the *edge*. It stands before and after the jobs of every order, so the first and the last
job need no special case: the step from it holds the initial setups, and the step to it adds P back. These two
steps also *lift* the delays and lower them again, so that no sum is negative and lanes can be unsigned.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.problem.instance import Instance

Order = NDArray[np.uint16]
Numbers = NDArray[np.int64]

VECTOR_BYTES = 16
COPY_LANES = 32
OFFSET_LANES = 8
ORDERS_AT_ONCE = 16
DRAWS_AT_ONCE = 8
_CACHE_LINE = 64


class Shop(NamedTuple):
    """An instance's tables, as the kernel reads them."""

    jobs: int
    machines: int
    lift: int
    steps: NDArray[np.signedinteger[Any]]  # [previous][next][machine]
    setup_sums: NDArray[np.signedinteger[Any]]  # [previous][next], over all machines
    longest_first: Order


def makespan_bound(instance: Instance) -> int:
    """Returns a time that no order exceeds: a critical path enters each job once and each further machine once."""
    processing = instance.processing.astype(np.int64)
    longest_setup = np.maximum(instance.setup.max(axis=1), instance.initial_setup).T
    return int((processing + longest_setup).max(axis=1).sum() + processing.max(axis=0)[1:].sum())


def lane_type(instance: Instance) -> type[np.signedinteger[Any]]:
    """Returns the narrowest lane that holds every step as a signed number, and each lifted delay as an unsigned."""
    lift, longest_setup = _lift(instance), int(max(instance.setup.max(), instance.initial_setup.max()))
    needed = max(lift + longest_setup, (lift + makespan_bound(instance)) // 2)
    if needed < 2**15:
        return np.int16
    # Only the widest lanes come with setup sums of 64 bits.
    sums = (int(each.sum(axis=0, dtype=np.int64).max()) for each in (instance.setup, instance.initial_setup))
    return np.int32 if max(needed, *sums) < 2**31 else np.int64


def _lift(instance: Instance) -> int:
    """No step is below minus the longest job."""
    return int(instance.processing.sum(axis=1, dtype=np.int64).max())


def prepare(instance: Instance) -> Shop:
    edge, machines = instance.jobs, instance.machines
    lane = lane_type(instance)
    # Machines without work fill the last vector, and carry the makespan to its last lane.
    width = _round_up(machines, VECTOR_BYTES // np.dtype(lane).itemsize)
    processing = np.zeros((edge, width), lane)
    processing[:, :machines] = instance.processing
    through = processing.cumsum(axis=1, dtype=lane)
    before = through - processing

    steps = aligned_zeros((edge + 1, edge + 1, width), lane)
    steps[:edge, :edge, :machines] = instance.setup.transpose(1, 2, 0)
    steps[edge, :edge, :machines] = instance.initial_setup.T
    setup_sums = steps.sum(axis=2, dtype=np.promote_types(lane, np.int32))
    steps[:, :edge] -= before
    steps[:edge, :edge] += through[:, None]
    steps[edge] = np.maximum.accumulate(steps[edge], axis=1) + _lift(instance)
    steps[:edge, edge] = through[:, -1:] - _lift(instance)
    longest_first = np.argsort(-through[:, -1], kind="stable").astype(np.uint16)
    return Shop(edge, machines, _lift(instance), steps, setup_sums, longest_first)


def blank_orders(count: int, jobs: int) -> Order:
    """Rows for `count` orders, padded to what the vector code reads. Jobs stand at positions 1 to n."""
    length = _round_up(_round_up(jobs + 1, OFFSET_LANES) + 1, COPY_LANES)
    orders = aligned_zeros((_round_up(count, ORDERS_AT_ONCE) + 2, length), np.uint16)
    orders[:] = jobs
    return orders[1:-1]


def _round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.__array_interface__["data"][0] % _CACHE_LINE
    return np.ndarray(shape, dtype, memory, start)

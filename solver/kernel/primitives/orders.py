"""Copying rows of `blank_orders` in whole vectors, with no branch that depends on a move."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mbotune.solver.kernel.primitives.lanes import splat
from mbotune.solver.kernel.shop import COPY_LANES, Order

_INDEX = ir.IntType(64)
_JOBS = ir.VectorType(ir.IntType(16), COPY_LANES)


def load_jobs(builder: Any, first: Any, count: int) -> Any:
    return builder.load(builder.bitcast(first, ir.VectorType(ir.IntType(16), count).as_pointer()), align=2)


def opened(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Returns the arguments, with each array opened into its fields."""
    return [
        context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _fill(builder: Any, target: Any, jobs_from: Callable[[Any], Any]) -> None:
    length = builder.extract_value(target.shape, 0)
    with cgutils.for_range_slice(builder, _INDEX(0), length, _INDEX(COPY_LANES)) as (start, _):
        builder.store(jobs_from(start), builder.bitcast(builder.gep(target.data, [start]), _JOBS.as_pointer()), align=2)


def _copy_order(_: Any, source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, target = opened(context, builder, signature, values)
        _fill(builder, target, lambda start: load_jobs(builder, builder.gep(source.data, [start]), COPY_LANES))

    return types.void(source, target), emit


def _copy_rotated(_: Any, source: Any, target: Any, first: Any, second: Any, third: Any) -> Any:
    """Exchanges the stretches [first, second) and [second, third). It reads up to a row beyond either end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, target, first, second, third = opened(context, builder, signature, values)
        ahead, back = builder.sub(second, first), builder.sub(second, third)

        def jobs_from(start: Any) -> Any:
            positions = builder.add(splat(builder, _JOBS, start), ir.Constant(_JOBS, list(range(COPY_LANES))))
            jobs = load_jobs(builder, builder.gep(source.data, [start]), COPY_LANES)
            for begin, shift in ((first, ahead), (builder.sub(first, back), back), (third, _INDEX(0))):
                shifted = load_jobs(builder, builder.gep(source.data, [builder.add(start, shift)]), COPY_LANES)
                jobs = builder.select(builder.icmp_signed(">=", positions, splat(builder, _JOBS, begin)), shifted, jobs)
            return jobs

        _fill(builder, target, jobs_from)

    return types.void(source, target, types.int64, types.int64, types.int64), emit


copy_order = cast(Callable[[Order, Order], None], intrinsic(_copy_order))
copy_rotated = cast(Callable[[Order, Order, int, int, int], None], intrinsic(_copy_rotated))

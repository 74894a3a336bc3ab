"""A vector of unsigned integers as a value of compiled code, in generic LLVM IR that any CPU can run.

It takes + − * & | ^ >> >=, `min` and `max`, also with a plain integer, so one formula serves a number and a vector.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from mbotune.solver.kernel.shop import DRAWS_AT_ONCE, ORDERS_AT_ONCE, VECTOR_BYTES


class Lanes(types.Type):  # type: ignore[misc]
    """The numba type of a vector of whole numbers."""

    def __init__(self, bits: int, count: int) -> None:
        self.bits, self.count = bits, count
        self.vector = ir.VectorType(ir.IntType(bits), count)
        super().__init__(f"Lanes({bits}, {count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


def shuffled(builder: Any, one: Any, other: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks))


def _spread(builder: Any, value: Any, lane: int) -> Any:
    return shuffled(builder, value, value, [lane] * value.type.count)


def splat(builder: Any, vector: Any, number: Any) -> Any:
    """Returns a vector with `number` in every lane."""
    fitted = builder.trunc(number, vector.element) if number.type.width > vector.element.width else number
    first = builder.insert_element(vector(None), builder.zext(fitted, vector.element), ir.IntType(32)(0))
    return _spread(builder, first, 0)


def larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.icmp_unsigned(">", one, other), one, other)


def _define(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    def typed(_: Any, one: Any, other: Any) -> Any:
        kind = one if isinstance(one, Lanes) else other

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *(v if v.type == kind.vector else splat(builder, kind.vector, v) for v in values))

        return kind(one, other), lower

    operation = intrinsic(typed)

    @overload(function, jit_options={"forceinline": True})
    def _(one, other):  # type: ignore[no-untyped-def]
        return (lambda one, other: operation(one, other)) if Lanes in (type(one), type(other)) else None


_define(operator.add, ir.IRBuilder.add)
_define(operator.sub, ir.IRBuilder.sub)
_define(operator.mul, ir.IRBuilder.mul)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.or_, ir.IRBuilder.or_)
_define(operator.xor, ir.IRBuilder.xor)
_define(operator.rshift, ir.IRBuilder.lshr)
_define(operator.ge, lambda builder, one, other: builder.zext(builder.icmp_unsigned(">=", one, other), one.type))
_define(max, larger)
_define(min, lambda builder, one, other: builder.select(builder.icmp_unsigned("<", one, other), one, other))


def _primitive(function: Callable[..., Any]) -> Any:
    return intrinsic(function)


def _pointer(context: Any, builder: Any, kind: Any, row: Any, start: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


@_primitive
def at(typing: Any, table: Any, index: Any) -> Any:
    """Returns `table[index]`, without numba's test for a negative index."""
    unsigned = typing.resolve_function_type(operator.getitem, (table, types.uint64), {})

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_function(operator.getitem, unsigned)(builder, values)

    return unsigned.return_type(table, types.int64), lower


@_primitive
def lanes_of(_: Any, row: Any) -> Any:
    """Returns how many of the row's numbers one `load` takes."""
    return types.int64(row), lambda *_: ir.IntType(64)(VECTOR_BYTES * 8 // row.dtype.bitwidth)


@_primitive
def load(_: Any, row: Any, start: Any) -> Any:
    kind = Lanes(row.dtype.bitwidth, VECTOR_BYTES * 8 // row.dtype.bitwidth)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, row, values[0], values[1], kind.vector), align=1)

    return kind(row, types.int64), lower


@_primitive
def load_words(_: Any, row: Any, start: Any) -> Any:
    """Loads `DRAWS_AT_ONCE` of the row's numbers, each into a lane of 64 bits."""
    kind = Lanes(64, DRAWS_AT_ONCE)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = Lanes(row.dtype.bitwidth, kind.count).vector
        numbers = builder.load(_pointer(context, builder, row, values[0], values[1], vector), align=1)
        return numbers if vector == kind.vector else builder.zext(numbers, kind.vector)

    return kind(row, types.int64), lower


@_primitive
def store(_: Any, row: Any, start: Any, lanes: Any) -> Any:
    """Stores a vector in a row. Each lane is cut to the width of the row's numbers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = Lanes(row.dtype.bitwidth, lanes.count).vector
        value = values[2] if vector == lanes.vector else builder.trunc(values[2], vector)
        builder.store(value, _pointer(context, builder, row, values[0], values[1], vector), align=1)

    return types.void(row, types.int64, lanes), lower


@_primitive
def narrowed(_: Any, number: Any) -> Any:
    """Returns a vector with its lanes cut to 32 bits, so that twice as many fit a register. A number stays as it is."""
    if not isinstance(number, Lanes):
        return number(number), lambda _, builder, __, values: values[0]
    kind = Lanes(32, number.count)
    return kind(number), lambda _, builder, __, values: builder.trunc(values[0], kind.vector)


@_primitive
def first_below(_: Any, row: Any, bound: Any) -> Any:
    """Returns the place of the first number below `bound`. It looks at `ORDERS_AT_ONCE`, and else returns that."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = Lanes(row.dtype.bitwidth, ORDERS_AT_ONCE).vector
        numbers = builder.load(_pointer(context, builder, row, values[0], ir.IntType(64)(0), vector), align=1)
        below = builder.icmp_signed("<", numbers, splat(builder, vector, values[1]))
        bits = builder.bitcast(below, ir.IntType(ORDERS_AT_ONCE))
        return builder.zext(builder.cttz(bits, cgutils.false_bit), ir.IntType(64))

    return types.int64(row, types.int64), lower


@_primitive
def counting(_: Any) -> Any:
    """Returns the words 1, 2, … `DRAWS_AT_ONCE`."""
    kind = Lanes(64, DRAWS_AT_ONCE)
    return kind(), lambda *_: ir.Constant(kind.vector, list(range(1, kind.count + 1)))


@_primitive
def running_max(_: Any, lanes: Any) -> Any:
    """Returns the running maximum, from the first lane on."""
    return lanes(lanes), lambda _, builder, __, values: _scan(builder, values[0], -1)


@_primitive
def running_max_backwards(_: Any, lanes: Any) -> Any:
    return lanes(lanes), lambda _, builder, __, values: _scan(builder, values[0], 1)


def _scan(builder: Any, value: Any, direction: int) -> Any:
    count = value.type.count
    for shift in (direction * 2**power for power in range(count.bit_length() - 1)):
        picks = [lane + shift if 0 <= lane + shift < count else count for lane in range(count)]
        value = larger(builder, value, shuffled(builder, value, value.type(None), picks))
    return value


@_primitive
def first_everywhere(_: Any, lanes: Any) -> Any:
    return lanes(lanes), lambda _, builder, __, values: _spread(builder, values[0], 0)


@_primitive
def last_everywhere(_: Any, lanes: Any) -> Any:
    return lanes(lanes), lambda _, builder, __, values: _spread(builder, values[0], lanes.count - 1)


@_primitive
def bit_numbered(_: Any, lanes: Any) -> Any:
    """Returns 1 << number for each lane, or 0 where the lane has no such bit."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fits = builder.icmp_unsigned("<", values[0], ir.Constant(lanes.vector, [lanes.bits] * lanes.count))
        bits = builder.shl(ir.Constant(lanes.vector, [1] * lanes.count), values[0])
        return builder.select(fits, bits, lanes.vector(None))

    return lanes(lanes), lower


def _reduction(operation: str, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = f"llvm.vector.reduce.{operation}.v{lanes.count}i{lanes.bits}"
        kind = ir.FunctionType(lanes.vector.element, [lanes.vector])
        reduce = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.zext(builder.call(reduce, values), ir.IntType(64))

    return types.int64(lanes), lower


@_primitive
def largest(_: Any, lanes: Any) -> Any:
    return _reduction("umax", lanes)


@_primitive
def united(_: Any, lanes: Any) -> Any:
    """Returns the bits that any lane has."""
    return _reduction("or", lanes)

"""The makespans of many orders at once, as generic LLVM IR that any CPU can run.

Machines are cut into sections of 16 bytes. A register holds the same section of two orders, so no shuffle crosses a
128-bit lane. A few orders advance side by side in such pairs (pairs.py). With enough of them to fill a register, the
sections are transposed, so that each order has a lane and a machine costs one addition and one maximum for all of them
(transposed.py).
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mbotune.solver.kernel.evaluation.pairs import ORDERS_IN_PAIRS, evaluate_in_pairs
from mbotune.solver.kernel.evaluation.tables import INDEX, Tables
from mbotune.solver.kernel.evaluation.transposed import evaluate_transposed
from mbotune.solver.kernel.primitives.orders import opened
from mbotune.solver.kernel.shop import Numbers, Order


def _define(function: ir.Function) -> None:
    """Emits the evaluation as a function of its own, so that its many callers share its code."""
    function.linkage = "internal"
    function.attributes.add("noinline")
    builder = ir.IRBuilder(function.append_basic_block())
    count, *arguments = function.args
    tables = Tables(builder, *arguments)
    # What is left after the last full register gets one more, unless a single round in pairs will do.
    rounded_up = builder.add(count, INDEX(max(tables.group - ORDERS_IN_PAIRS - 1, 0)))
    transposed = builder.and_(rounded_up, INDEX(-tables.group))
    evaluate_transposed(tables, transposed)
    with builder.if_then(builder.icmp_signed("<", transposed, count)):
        evaluate_in_pairs(tables, transposed, count)
    builder.ret_void()


def _evaluate_orders(_: Any, steps: Any, machines: Any, orders: Any, first: Any, count: Any, makespans: Any) -> Any:
    """Writes the makespans of `count` rows of `orders`, from `first` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        steps, machines, orders, first, count, makespans = opened(context, builder, signature, values)
        side, _, width = cgutils.unpack_tuple(builder, steps.shape)
        row_length = builder.extract_value(orders.shape, 1)
        rows = builder.gep(orders.data, [builder.mul(first, row_length)])
        arguments = [count, steps.data, side, width, machines, rows, row_length, builder.gep(makespans.data, [first])]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(builder.module, kind, f"evaluate_{signature.args[0].dtype}")
        if function.is_declaration:
            _define(function)
        builder.call(function, arguments)

    return types.void(steps, types.int64, orders, types.int64, types.int64, makespans), emit


evaluate_orders = cast(Callable[[Any, int, Order, int, int, Numbers], None], intrinsic(_evaluate_orders))

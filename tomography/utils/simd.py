"""A short vector type for numba, whose lanes hold neighbouring nodes or separate problems.

A sweep reads and writes one array at a dozen offsets, and LLVM will not reliably vectorise such a
loop by itself. These are plain LLVM vectors, which it maps to whatever the processor has.

Arithmetic and comparisons work lane by lane, and a scalar stands for itself in every lane. A tuple
called ``width`` carries the number of lanes in its length, so that it is known when compiling.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

_FUSE = ("contract",)
# Its declared type keeps the typing context among the arguments, which callers do not pass.
intrinsic: Any = extending.intrinsic


class Lanes(types.Type):
    """The numba type of ``count`` floats, or of as many truth values."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    blank = ir.Constant(context.get_value_type(lanes), None)
    scalar = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), lanes.count), None)
    return builder.shuffle_vector(first, blank, zeros)


def _address(context: Any, builder: Any, kind: Any, array: Any, node: Any, lanes: Lanes) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    element = builder.gep(data, [builder.mul(node, node.type(lanes.count if kind.ndim > 1 else 1))])
    return builder.bitcast(element, context.get_value_type(lanes).as_pointer())


@intrinsic
def load(_: Any, array: Any, node: Any, width: Any) -> Any:
    """The lanes of one node, from a contiguous array whose last axis is the lane.

    If the array has one axis, the lanes are its elements from ``node`` onwards.
    """
    lanes = Lanes(array.dtype, len(width))

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1], lanes), align=4)

    return lanes(array, types.intp, width), emit


@intrinsic
def store(_: Any, array: Any, node: Any, value: Any) -> Any:
    """Write the lanes of one node."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], value), align=4)

    return types.void(array, types.intp, value), emit


@intrinsic
def prefetch(_: Any, array: Any, element: Any) -> Any:
    """Ask for an element to be brought into the cache. It need not lie within the array."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        data, word = context.make_array(array)(context, builder, args[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(call, [address, word(0), word(3), word(1)])

    return types.void(array, types.intp), emit


@intrinsic
def lane_numbers(_: Any, array: Any, width: Any) -> Any:
    """0, 1, 2 and so on, in the type of the array's elements."""
    lanes = Lanes(array.dtype, len(width))

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return ir.Constant(context.get_value_type(lanes), [float(n) for n in range(lanes.count)])

    return lanes(array, width), emit


@intrinsic
def filled(_: Any, scalar: Any, like: Any) -> Any:
    """The scalar in every lane of a vector of the type of ``like``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(context, builder, args[0], signature.args[0], like)

    return like(scalar, like), emit


def _binary(instruction: Callable[[Any, Any, Any], Any], *names: Any, truth: bool = False) -> None:
    """Make each function of ``names`` emit an instruction when either operand has lanes.

    Numba's ``overload`` would do the same, but compiles a function for each pair of types.
    """

    def result_type(left: Any, right: Any) -> Lanes | None:
        lanes = left if isinstance(left, Lanes) else right
        if not isinstance(lanes, Lanes):
            return None
        return Lanes(types.boolean, lanes.count) if truth else lanes

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = next(kind for kind in signature.args if isinstance(kind, Lanes))
        pairs = zip(args, signature.args, strict=True)
        return instruction(builder, *(_broadcast(context, builder, *p, lanes) for p in pairs))

    for name in names:
        type_callable(name)(lambda _: result_type)
        for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(name, *operands)(emit)


def minimum(left: Any, right: Any) -> Any:
    """The lesser value in each lane."""
    return np.minimum(left, right)


def maximum(left: Any, right: Any) -> Any:
    """The greater value in each lane."""
    return np.maximum(left, right)


_binary(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), minimum)
_binary(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), maximum)
_binary(lambda b, x, y: b.fadd(x, y, flags=_FUSE), operator.add, operator.iadd)
_binary(lambda b, x, y: b.fsub(x, y, flags=_FUSE), operator.sub, operator.isub)
_binary(lambda b, x, y: b.fmul(x, y, flags=_FUSE), operator.mul)
_binary(lambda b, x, y: b.fdiv(x, y), operator.truediv)
_binary(lambda b, x, y: b.fcmp_ordered("<", x, y), operator.lt, truth=True)
_binary(lambda b, x, y: b.fcmp_ordered(">", x, y), operator.gt, truth=True)


@intrinsic
def where(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane. One of the two choices may be a scalar."""
    lanes = yes if isinstance(yes, Lanes) else no

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args[1:], signature.args[1:], strict=True)
        return builder.select(args[0], *(_broadcast(context, builder, *p, lanes) for p in pairs))

    return lanes(condition, yes, no), emit


def _unary(name: str) -> Any:
    @intrinsic
    def operation(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = ir.FunctionType(args[0].type, [args[0].type])
            full_name = f"llvm.{name}.v{value.count}f{value.dtype.bitwidth}"
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, full_name), args
            )

        return value(value), emit

    return operation


sqrt = _unary("sqrt")
absolute = _unary("fabs")


@intrinsic
def any_lane(_: Any, condition: Any) -> Any:
    """Whether the condition holds in any lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(condition.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(condition), emit


@intrinsic
def lane_bits(_: Any, condition: Any) -> Any:
    """An integer whose bit ``n`` says whether the condition holds in lane ``n``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(condition.count)), ir.IntType(64))

    return types.int64(condition), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set in an integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return bits(bits), emit


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes, of which there must be a power of two."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, count = args[0], value.count
        while count > 1:
            count //= 2
            index = ir.VectorType(ir.IntType(32), count)
            halves = (ir.Constant(index, list(range(k, k + count))) for k in (0, count))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, h) for h in halves))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return value.dtype(value), emit

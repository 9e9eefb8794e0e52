"""Vectors of lanes for kernels.

A kernel is written once, for a value that holds one number for each lane. `load(a, j)` gives a float when `a`
has the shape (n,), and a machine vector when it has the shape (n, WIDTH). Both go through the same operations in
the same order, so a run's bits do not depend on its neighbours. LLVM maps the vectors onto whatever the processor
has. Nothing here checks bounds.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from irsmd_dist.core.jit import inline, intrinsic
from irsmd_dist.core.vector_type import (
    I64,
    WIDTH,
    Vector,
    element_at,
    item_of,
    loader,
    on_bits,
    spread,
    widest,
)

Lanes = Any  # a float or a vector; it exists only inside kernels


def _call(name: str, *kinds: Any) -> Any:
    """The signature and code of an LLVM function that acts on each lane."""
    result = widest(*kinds)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        values = [spread(builder, value, result) for value in values]
        suffix = f"v{result.width}f64" if isinstance(result, Vector) else "f64"
        shape = ir.FunctionType(values[0].type, [value.type for value in values])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.{suffix}"), values)

    return result(*(kind if isinstance(kind, Vector) else types.float64 for kind in kinds)), emit


fma = intrinsic(lambda _, a, b, c: _call("fmuladd", a, b, c))  # a·b + c
copysign = intrinsic(lambda _, size, sign: _call("copysign", size, sign))
absolute = intrinsic(lambda _, a: _call("fabs", a))
sqrt = intrinsic(lambda _, a: _call("sqrt", a))
exp = intrinsic(lambda _, a: _call("exp", a))
log = intrinsic(lambda _, a: _call("log", a))


@intrinsic
def where(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    result = widest(condition, yes, no)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], spread(builder, values[1], result), spread(builder, values[2], result))

    return result(condition, yes, no), emit


@intrinsic
def bits(_: Any, condition: Any) -> Any:
    """An integer whose bit i says whether the condition holds in lane i."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(getattr(condition, "width", 1))), I64)

    return types.int64(condition), emit


@intrinsic
def flipped_by(_: Any, size: Any, value: Any) -> Any:
    """size, negated where value's sign bit is set. One instruction, where a negative `copysign` takes two."""
    return on_bits(lambda builder, a, b, sign: builder.xor(a, builder.and_(b, sign)), size, value)


@intrinsic
def lowest_bit(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, values: builder.cttz(values[0], ir.IntType(1)(1))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index] in each lane. A plain number stands for an array that is full of it."""
    if isinstance(array, types.Float):
        return array(array, index), lambda context, builder, signature, values: values[0]
    return loader(array, item_of(array), WIDTH if array.ndim == 2 else 1)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index] = value. A plain number in the array's place takes no notice."""
    if isinstance(array, types.Float):
        return types.void(array, index, value), lambda *_: None
    kind = widest(item_of(array), value)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target = element_at(context, builder, array, values[0], values[1], kind, WIDTH if array.ndim == 2 else 1)
        builder.store(spread(builder, values[2], kind), target, align=8)

    return (types.void(array, types.int64, value), emit) if array.layout == "C" else None


@intrinsic
def full_like(_: Any, array: Any, number: Any) -> Any:
    """The number in each lane of this array's items."""
    kind = item_of(array)
    return kind(array, types.float64), lambda context, builder, _, values: spread(builder, values[1], kind)


@intrinsic
def lane_count(_: Any, array: Any) -> Any:
    return types.int64(array), lambda *_: I64(WIDTH if array.ndim == 2 else 1)


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """A pointer through which lane i of item j is at [j * lane_count(array) + i]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), emit


# A NaN in the first argument comes through each of these, so that an overflow cannot hide.
@inline
def at_least(value: Lanes, floor: Lanes) -> Lanes:
    return where(value < floor, floor, value)


@inline
def at_most(value: Lanes, ceiling: Lanes) -> Lanes:
    return where(value > ceiling, ceiling, value)

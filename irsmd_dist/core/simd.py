"""SIMD operations, with which one kernel advances several trajectories (lanes) at once.

A kernel is written once, for a value that holds one number for each lane. `load(a, j)` gives a float when `a` has the
shape (n,), and a SIMD vector when `a` has the shape (n, WIDTH). Both go through the same operations in the same order,
so a run's result does not depend on the other lanes, even in its last bit. LLVM maps the vectors onto whatever the
processor has. Nothing here checks bounds.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from irsmd_dist.core.jit import inline, intrinsic
from irsmd_dist.core.vector_type import (
    I64,
    WIDTH,
    SimdVector,
    element_at,
    item_of,
    loader,
    on_bits,
    spread,
    widest,
)

Lanes = Any  # one number for each lane: a float or a SIMD vector, which exists only inside kernels


def _call(name: str, *kinds: Any) -> Any:
    """Let compiled code apply a built-in function of LLVM, such as "sqrt", to floats or to SIMD vectors of floats.

    `name` is the function, and `kinds` are the Numba types of its arguments. The result is the pair that Numba needs to
    define the operation: its signature, and a function that generates its code.
    """
    result = widest(*kinds)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        values = [spread(builder, value, result) for value in values]
        suffix = f"v{result.width}f64" if isinstance(result, SimdVector) else "f64"
        shape = ir.FunctionType(values[0].type, [value.type for value in values])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.{suffix}"), values)

    return result(*(kind if isinstance(kind, SimdVector) else types.float64 for kind in kinds)), emit


fma = intrinsic(lambda _, a, b, c: _call("fmuladd", a, b, c))  # a·b + c
copysign = intrinsic(lambda _, size, sign: _call("copysign", size, sign))
absolute = intrinsic(lambda _, a: _call("fabs", a))
sqrt = intrinsic(lambda _, a: _call("sqrt", a))
exp = intrinsic(lambda _, a: _call("exp", a))
log = intrinsic(lambda _, a: _call("log", a))


@intrinsic
def where(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Return `yes` where the condition holds and `no` elsewhere, like `np.where`, for floats or SIMD vectors."""
    result = widest(condition, yes, no)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], spread(builder, values[1], result), spread(builder, values[2], result))

    return result(condition, yes, no), emit


@intrinsic
def bits(_: Any, condition: Any) -> Any:
    """Turn a SIMD vector of booleans into an integer whose bit i is set if entry i is true.

    So `if bits(condition):` asks whether the condition holds for any entry.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(getattr(condition, "width", 1))), I64)

    return types.int64(condition), emit


@intrinsic
def flipped_by(_: Any, size: Any, value: Any) -> Any:
    """Return `size`, negated wherever `value` has its sign bit set, for floats or SIMD vectors.

    This takes one instruction, where `copysign` with a negative size takes two.
    """
    return on_bits(lambda builder, a, b, sign: builder.xor(a, builder.and_(b, sign)), size, value)


@intrinsic
def lowest_bit(_: Any, number: Any) -> Any:
    """Return the position of the lowest set bit of a non-zero integer."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.cttz(values[0], ir.IntType(1)(1))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return array[index]: a float from a 1-D array, or a SIMD vector from a 2-D array.

    A plain number in the array's place stands for an array that is full of that number.
    """
    if isinstance(array, types.Float):
        return array(array, index), lambda context, builder, signature, values: values[0]
    return loader(array, item_of(array), WIDTH if array.ndim == 2 else 1)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set array[index] = value, where `value` is a float or a SIMD vector.

    If `array` is a plain number, as `load` allows, nothing is stored.
    """
    if isinstance(array, types.Float):
        return types.void(array, index, value), lambda *_: None
    kind = widest(item_of(array), value)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target = element_at(context, builder, array, values[0], values[1], kind, WIDTH if array.ndim == 2 else 1)
        builder.store(spread(builder, values[2], kind), target, align=8)

    return (types.void(array, types.int64, value), emit) if array.layout == "C" else None


@intrinsic
def full_like(_: Any, array: Any, number: Any) -> Any:
    """Return `number` with the type of array[j]: a float if the array is 1-D, or a SIMD vector of copies if 2-D."""
    kind = item_of(array)
    return kind(array, types.float64), lambda context, builder, _, values: spread(builder, values[1], kind)


@intrinsic
def lane_count(_: Any, array: Any) -> Any:
    """Return how many numbers array[j] holds: 1 for a 1-D array, and a SIMD vector's length, WIDTH, for a 2-D one."""
    return types.int64(array), lambda *_: I64(WIDTH if array.ndim == 2 else 1)


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """Return a pointer to the array's data, which compiled code can index like `array.ravel()`.

    So entry i of array[j] is at [j * lane_count(array) + i], where `lane_count` gives the length of a row.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), emit


@inline
def at_least(value: Lanes, floor: Lanes) -> Lanes:
    """Return max(value, floor) for floats, or entry by entry for SIMD vectors of floats.

    A NaN in `value` is kept, so that an overflow cannot hide.
    """
    return where(value < floor, floor, value)


@inline
def at_most(value: Lanes, ceiling: Lanes) -> Lanes:
    """Return min(value, ceiling) for floats, or entry by entry for SIMD vectors of floats.

    A NaN in `value` is kept, so that an overflow cannot hide.
    """
    return where(value > ceiling, ceiling, value)

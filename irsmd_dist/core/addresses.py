"""Read memory and call C functions by raw address, from inside compiled kernels. No address is checked."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from irsmd_dist.core.jit import intrinsic
from irsmd_dist.core.vector_type import (
    DOUBLE,
    I32,
    I64,
    SimdVector,
)


def _pointer_to(element: Any) -> Any:
    """Let compiled code treat an integer memory address as an array of numbers of the type `element`.

    The result is the pair that Numba needs to define such a conversion: its signature, and a function that generates
    its code.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return types.CPointer(element)(types.int64), emit


@intrinsic
def address_of(_: Any, array: Any) -> Any:
    """Return the memory address of an array's first element, as an integer."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, values[0]).data, I64)

    return types.int64(array), emit


# Each casts an integer address to a typed pointer, which a kernel can index like an array.
doubles_at = intrinsic(lambda _, address: _pointer_to(types.float64))
int64s_at = intrinsic(lambda _, address: _pointer_to(types.int64))
int32s_at = intrinsic(lambda _, address: _pointer_to(types.int32))


@intrinsic
def call_at(_: Any, address: Any, first: Any, second: Any) -> Any:
    """Call the C function at `address` with two integers, and return its integer result."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(I64, [I64, I64])
        return builder.call(builder.inttoptr(values[0], shape.as_pointer()), values[1:])

    return types.int64(types.int64, types.int64, types.int64), emit


@intrinsic
def call_in_lanes(_: Any, address: Any, lanes: Any, number: Any) -> Any:
    """Apply the C function at `address` to each float in `lanes`, with `number` as its second argument.

    `lanes` is a SIMD vector with one float for each of several runs, and the results come back as a vector of the same
    length. If `lanes` is a single float, so is the result.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function, result = builder.inttoptr(values[0], ir.FunctionType(DOUBLE, [DOUBLE] * 2).as_pointer()), values[1]
        if not isinstance(lanes, SimdVector):
            return builder.call(function, values[1:])
        for lane in map(I32, range(lanes.width)):
            answer = builder.call(function, [builder.extract_element(result, lane), values[2]])
            result = builder.insert_element(result, answer, lane)
        return result

    return lanes(types.int64, lanes, types.float64), emit


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Ask the processor to load the memory at `address` into its cache, ahead of its use."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, I32, I32, I32])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(values[0], cgutils.voidptr_t), I32(0), I32(3), I32(1)])

    return types.void(types.int64), emit

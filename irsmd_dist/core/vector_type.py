"""Numba's type for a SIMD vector of doubles, its operators, and helpers that generate LLVM code for it."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8  # doubles in a cache line, and in the widest registers
DOUBLE, I32, I64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


class SimdVector(types.Type):
    """The Numba type of a SIMD vector of `width` doubles."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")


class _SimdMask(types.Type):
    """The Numba type of a SIMD vector of `width` booleans, which is the result of comparing two vectors."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")


@register_model(SimdVector)
@register_model(_SimdMask)
class _SimdDataModel(models.PrimitiveModel):
    """Tells Numba how to store a SIMD vector of doubles or booleans: as a vector of LLVM, the compiler behind it."""

    def __init__(self, manager: Any, kind: Any) -> None:
        element = DOUBLE if isinstance(kind, SimdVector) else ir.IntType(1)
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def widest(*kinds: Any) -> Any:
    """Return the Numba type of a result computed from these types: a SIMD vector if any is one, otherwise float64."""
    widths = [kind.width for kind in kinds if isinstance(kind, SimdVector | _SimdMask)]
    return SimdVector(widths[0]) if widths else types.float64


def spread(builder: Any, value: Any, kind: Any) -> Any:
    """Generate LLVM code that copies a scalar `value` into every entry of a SIMD vector of the type `kind`.

    If `value` is a vector already, or `kind` is not a vector type, `value` is returned as it is.
    """
    if not isinstance(kind, SimdVector) or isinstance(value.type, ir.VectorType):
        return value
    blank = ir.Constant(ir.VectorType(DOUBLE, kind.width), ir.Undefined)
    zeros = ir.Constant(ir.VectorType(I32, kind.width), None)
    return builder.shuffle_vector(builder.insert_element(blank, value, I32(0)), blank, zeros)


def _define_operator(function: Any, emit: Callable[..., Any], arity: int, result: Any = SimdVector) -> None:
    """Teach Numba to apply a Python operator, such as `operator.add`, to SIMD vectors, entry by entry.

    `emit` generates the LLVM instruction, `arity` is the number of operands, and `result` is the class of the result's
    type. A float operand stands for a vector that is full of that value.
    """

    def typer(*kinds: Any) -> Any:
        if any(isinstance(kind, SimdVector) for kind in kinds):
            return result(widest(*kinds).width)
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(spread(builder, value, widest(*signature.args)) for value in values))

    type_callable(function)(lambda _: (lambda a: typer(a)) if arity == 1 else (lambda a, b: typer(a, b)))
    mixes = [(SimdVector, SimdVector), (SimdVector, types.Float), (types.Float, SimdVector)]
    for kinds in [(SimdVector,)] if arity == 1 else mixes:
        lower_builtin(function, *kinds)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define_operator(getattr(operator, _prefix + _name), getattr(ir.IRBuilder, _instruction), 2)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define_operator(
        getattr(operator, _name), lambda builder, a, b, s=_symbol: builder.fcmp_ordered(s, a, b), 2, _SimdMask
    )
_define_operator(operator.ne, lambda builder, a, b: builder.fcmp_unordered("!=", a, b), 2, _SimdMask)
_define_operator(operator.neg, lambda builder, a: builder.fneg(a), 1)


def on_bits(operation: Callable[..., Any], *kinds: Any) -> Any:
    """Let compiled code apply an integer `operation`, such as xor, to the bit patterns of floats or SIMD vectors.

    This serves for tricks such as flipping a sign in one instruction. `kinds` are the Numba types of the arguments.
    `operation` is called with LLVM's instruction builder, each argument's bits, and last a mask of the sign bit. The
    result is the pair that Numba needs to define a function: its signature, and a function that generates its code.
    """
    result = widest(*kinds)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = ir.VectorType(I64, result.width) if isinstance(result, SimdVector) else I64
        patterns = (builder.bitcast(spread(builder, value, result), words) for value in (*values, DOUBLE(-0.0)))
        return builder.bitcast(operation(builder, *patterns), context.get_value_type(result))

    return result(*kinds), emit


def item_of(array: Any) -> Any:
    """Return the Numba type of array[j]: a SIMD vector for a 2-D array, and float64 for a 1-D array."""
    return SimdVector(WIDTH) if array.ndim == 2 else types.float64


def element_at(context: Any, builder: Any, array: Any, value: Any, index: Any, kind: Any, stride: int) -> Any:
    """Generate code that finds the address of `array.ravel()[index * stride]`, for reading or writing there.

    `array` is the array's Numba type, and `value` is the array itself. `kind` is the type to read or write: one float,
    or a SIMD vector of consecutive floats. `context` and `builder` are the objects with which Numba generates code.
    """
    data = context.make_array(array)(context, builder, value).data
    element = builder.gep(data, [builder.mul(index, I64(stride), flags=["nsw"])], inbounds=True)
    return builder.bitcast(element, context.get_value_type(kind).as_pointer())


def loader(array: Any, kind: Any, stride: int) -> Any:
    """Let compiled code read one float from an array, or several consecutive floats at once as a SIMD vector.

    This defines a function read(a, index), which reads from `a.ravel()[index * stride]` on. `array` is the Numba type
    of a, and `kind` is the type to read: a float or a vector. The result is the pair that Numba needs: that function's
    signature, and a function that generates its code. For an array that is not C-contiguous it is None, which Numba
    reports as a typing error.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(element_at(context, builder, array, values[0], values[1], kind, stride), align=8)

    return (kind(array, types.int64), emit) if array.layout == "C" else None

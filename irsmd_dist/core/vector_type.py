"""Numba's type for a machine vector of doubles, its operators, and what intrinsics on it are built from."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8  # doubles in a cache line, and in the widest registers
DOUBLE, I32, I64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")


class _Mask(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")


@register_model(Vector)
@register_model(_Mask)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        element = DOUBLE if isinstance(kind, Vector) else ir.IntType(1)
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def widest(*kinds: Any) -> Any:
    widths = [kind.width for kind in kinds if isinstance(kind, Vector | _Mask)]
    return Vector(widths[0]) if widths else types.float64


def spread(builder: Any, value: Any, kind: Any) -> Any:
    if not isinstance(kind, Vector) or isinstance(value.type, ir.VectorType):
        return value
    blank = ir.Constant(ir.VectorType(DOUBLE, kind.width), ir.Undefined)
    zeros = ir.Constant(ir.VectorType(I32, kind.width), None)
    return builder.shuffle_vector(builder.insert_element(blank, value, I32(0)), blank, zeros)


def _define(function: Any, emit: Callable[..., Any], arity: int, result: Any = Vector) -> None:
    """Gives an operator its meaning on vectors, a float standing for the same value in each lane."""

    def typer(*kinds: Any) -> Any:
        if any(isinstance(kind, Vector) for kind in kinds):
            return result(widest(*kinds).width)
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(spread(builder, value, widest(*signature.args)) for value in values))

    type_callable(function)(lambda _: (lambda a: typer(a)) if arity == 1 else (lambda a, b: typer(a, b)))
    mixes = [(Vector, Vector), (Vector, types.Float), (types.Float, Vector)]
    for kinds in [(Vector,)] if arity == 1 else mixes:
        lower_builtin(function, *kinds)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), getattr(ir.IRBuilder, _instruction), 2)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), lambda builder, a, b, s=_symbol: builder.fcmp_ordered(s, a, b), 2, _Mask)
_define(operator.ne, lambda builder, a, b: builder.fcmp_unordered("!=", a, b), 2, _Mask)
_define(operator.neg, lambda builder, a: builder.fneg(a), 1)


def on_bits(operation: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and code of an operation on the bit patterns of doubles."""
    result = widest(*kinds)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = ir.VectorType(I64, result.width) if isinstance(result, Vector) else I64
        patterns = (builder.bitcast(spread(builder, value, result), words) for value in (*values, DOUBLE(-0.0)))
        return builder.bitcast(operation(builder, *patterns), context.get_value_type(result))

    return result(*kinds), emit


def item_of(array: Any) -> Any:
    return Vector(WIDTH) if array.ndim == 2 else types.float64


def element_at(context: Any, builder: Any, array: Any, value: Any, index: Any, kind: Any, stride: int) -> Any:
    data = context.make_array(array)(context, builder, value).data
    element = builder.gep(data, [builder.mul(index, I64(stride), flags=["nsw"])], inbounds=True)
    return builder.bitcast(element, context.get_value_type(kind).as_pointer())


def loader(array: Any, kind: Any, stride: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(element_at(context, builder, array, values[0], values[1], kind, stride), align=8)

    return (kind(array, types.int64), emit) if array.layout == "C" else None

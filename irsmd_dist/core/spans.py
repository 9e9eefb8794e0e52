"""Spans: neighbouring coordinates of one run, as one long vector. Processors without AVX-512 get a second form."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils, codegen, types

from irsmd_dist.core.jit import intrinsic
from irsmd_dist.core.vector_type import (
    DOUBLE,
    I32,
    I64,
    Vector,
    element_at,
    loader,
    on_bits,
    spread,
)

_AVX512 = "+avx512f" in codegen.get_host_cpu_features()
# Enough independent vectors to hide the latency of a chain of steps, but few enough to stay in the registers.
LONGEST_SPAN, SHORTEST_SPAN = 64, 16
SPAN = LONGEST_SPAN if _AVX512 else SHORTEST_SPAN


@intrinsic
def load_span(_: Any, array: Any, start: Any) -> Any:
    """array[start : start + SPAN] as one vector. `store` puts it back."""
    return loader(array, Vector(SPAN), 1)


@intrinsic
def sticky_zero(_: Any, seen: Any, value: Any) -> Any:
    """+0 where either is +0, and hardly ever elsewhere. Far cheaper than comparing and selecting."""

    def least(builder: Any, a: Any, b: Any, _: Any) -> Any:
        # Only AVX-512 has the minimum of whole words. That of their halves can also be 0 where neither is.
        shape = a.type if _AVX512 else ir.VectorType(I32, 2 * a.type.count)
        first, second = builder.bitcast(a, shape), builder.bitcast(b, shape)
        return builder.bitcast(builder.select(builder.icmp_unsigned("<", first, second), first, second), a.type)

    return on_bits(least, seen, value)


def _packed(name: str, builder: Any, result: Any, *values: Any) -> Any:
    shape = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.masked.{name}.v{SPAN}f64"), values)


@contextmanager
def _each_chosen(builder: Any, chosen: Any, span: Any, packed: Any) -> Iterator[tuple[Any, Any]]:
    """A loop over the chosen lanes' addresses, in the span and side by side. LLVM's own has a branch for each lane."""
    entry, body, end = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    left, place = builder.phi(I64), builder.phi(DOUBLE.as_pointer())
    lane = builder.cttz(left, ir.IntType(1)(1))
    yield builder.gep(builder.bitcast(span, place.type), [lane]), place
    rest = builder.and_(left, builder.sub(left, I64(1)))
    for variable, first, following in ((left, chosen, rest), (place, packed, builder.gep(place, [I64(1)]))):
        variable.add_incoming(first, entry)
        variable.add_incoming(following, body)
    builder.cbranch(cgutils.is_true(builder, rest), body, end)
    builder.position_at_end(end)


@intrinsic
def pack_span(_: Any, array: Any, start: Any, value: Any, chosen: Any) -> Any:
    """Writes the lanes whose bits are set in `chosen` side by side, and returns where they end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = element_at(context, builder, array, values[0], values[1], types.float64, 1)
        if _AVX512:
            mask = builder.bitcast(values[3], ir.VectorType(ir.IntType(1), SPAN))
            _packed("compressstore", builder, ir.VoidType(), values[2], target, mask)
        else:
            with builder.if_then(cgutils.is_true(builder, values[3])):
                span = cgutils.alloca_once(builder, values[2].type, zfill=False)
                builder.store(values[2], span)
                with _each_chosen(builder, values[3], span, target) as (lane, place):
                    builder.store(builder.load(lane), place)
        return builder.add(values[1], builder.ctpop(values[3]))

    return types.int64(array, types.int64, value, types.int64), emit


@intrinsic
def unpack_span(_: Any, array: Any, start: Any, chosen: Any, others: Any) -> Any:
    """The inverse of `pack_span`: the vector, with `others` in the lanes that were not chosen, and the end."""
    result = types.Tuple([Vector(SPAN), types.int64])

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = element_at(context, builder, array, values[0], values[1], types.float64, 1)
        rest = spread(builder, values[3], result[0])
        if _AVX512:
            mask = builder.bitcast(values[2], ir.VectorType(ir.IntType(1), SPAN))
            span = _packed("expandload", builder, rest.type, source, mask, rest)
        else:
            held, spilled = (cgutils.alloca_once(builder, rest.type) for _ in range(2))
            builder.store(rest, held)
            with builder.if_then(cgutils.is_true(builder, values[2])):
                builder.store(rest, spilled)
                with _each_chosen(builder, values[2], spilled, source) as (lane, place):
                    builder.store(builder.load(place), lane)
                builder.store(builder.load(spilled), held)
            span = builder.load(held)
        return context.make_tuple(builder, result, [span, builder.add(values[1], builder.ctpop(values[2]))])

    return result(array, types.int64, types.int64, others), emit

"""SIMD operations on spans. A span is SPAN neighbouring coordinates of one trajectory, held as one long vector.

Some operations have two implementations: one for processors with AVX-512, and one for all others.
"""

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
    SimdVector,
    element_at,
    loader,
    on_bits,
    spread,
)

_AVX512 = "+avx512f" in codegen.get_host_cpu_features()
# A span fills enough registers to hide the latency of a chain of dependent steps, but no more than the processor has.
LONGEST_SPAN, SHORTEST_SPAN = 64, 16
SPAN = LONGEST_SPAN if _AVX512 else SHORTEST_SPAN


@intrinsic
def load_span(_: Any, array: Any, start: Any) -> Any:
    """Return SPAN consecutive numbers, array[start : start + SPAN], as one SIMD vector.

    SPAN is 16 or 64, depending on the processor. `store` can write the vector back.
    """
    return loader(array, SimdVector(SPAN), 1)


@intrinsic
def sticky_zero(_: Any, seen: Any, value: Any) -> Any:
    """Return a SIMD vector that is +0 in the entries where `seen` or `value` is +0, and hardly ever elsewhere.

    Calling `seen = sticky_zero(seen, x)` after each step records which coordinates of x have ever been 0, far more
    cheaply than comparing and selecting.
    """

    def least(builder: Any, a: Any, b: Any, _: Any) -> Any:
        # Only AVX-512 has a minimum of 64-bit integers. The minimum of their 32-bit halves can give a rare false 0.
        shape = a.type if _AVX512 else ir.VectorType(I32, 2 * a.type.count)
        first, second = builder.bitcast(a, shape), builder.bitcast(b, shape)
        return builder.bitcast(builder.select(builder.icmp_unsigned("<", first, second), first, second), a.type)

    return on_bits(least, seen, value)


def _call_masked(name: str, builder: Any, result: Any, *values: Any) -> Any:
    """Generate a call to the LLVM operation `name`, which stores or loads only chosen entries of a SIMD vector.

    `name` is "compressstore" or "expandload". `result` is the type that it returns, and `values` are its arguments.
    """
    shape = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.masked.{name}.v{SPAN}f64"), values)


@contextmanager
def _each_chosen(builder: Any, chosen: Any, span: Any, packed: Any) -> Iterator[tuple[Any, Any]]:
    """Generate a compiled loop that visits chosen entries of a SIMD vector, to copy them to or from an array.

    Entry i is visited if bit i of the integer `chosen` is set. The body of the `with` block generates the loop's body,
    with LLVM's `builder`. It gets two addresses: that of the entry in the whole vector `span`, and that of its place in
    the array `packed`, which holds just the chosen entries. LLVM's own operations for such copies have a branch for
    each entry on processors without AVX-512, and this loop stands in for them.
    """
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
    """Write the entries of the SIMD vector `value` whose bits are set in `chosen` to array[start:], with no gaps.

    Returns the index after the last number written.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = element_at(context, builder, array, values[0], values[1], types.float64, 1)
        if _AVX512:
            mask = builder.bitcast(values[3], ir.VectorType(ir.IntType(1), SPAN))
            _call_masked("compressstore", builder, ir.VoidType(), values[2], target, mask)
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
    """Read consecutive numbers from array[start:] into the entries of a SIMD vector whose bits are set in `chosen`.

    This undoes `pack_span`. Returns the vector, with `others` in the entries that were not chosen, and the index after
    the last number read.
    """
    result = types.Tuple([SimdVector(SPAN), types.int64])

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = element_at(context, builder, array, values[0], values[1], types.float64, 1)
        rest = spread(builder, values[3], result[0])
        if _AVX512:
            mask = builder.bitcast(values[2], ir.VectorType(ir.IntType(1), SPAN))
            span = _call_masked("expandload", builder, rest.type, source, mask, rest)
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

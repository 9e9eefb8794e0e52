"""A block of IR-SMD's steps for the coordinates that none of the block's sampled rows touches.

Each such coordinate follows  x ← x − t_k(μx + l1·sign x),  with t_k = γ_k λ_k, independently of the others:

- at 0 it stays there;
- far from 0 it keeps its sign, and within one step of 0 it mostly changes sign at each step. Either way the signs are
  known beforehand, so the recursion is affine and has a closed form;
- otherwise it takes all the block's steps while it sits in a register.
"""

from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline
from irsmd_dist.core.simd import Lanes, absolute, bits, flipped_by, fma, store, where
from irsmd_dist.core.spans import LONGEST_SPAN, SHORTEST_SPAN, SPAN, load_span, pack_span, sticky_zero, unpack_span
from irsmd_dist.core.tiles import aligned_zeros
from irsmd_dist.methods.kernels.dense import GAMMA, LAMBDA, WEIGHTS

_KEEP, _PUSH = range(2)
_STEADY, _ALTERNATING = 1.0, -1.0  # what each step multiplies the sign by
_ALL = -1 if SPAN == 64 else (1 << SPAN) - 1  # a bit for each coordinate of a span
_MARGIN = 1e-9  # a coordinate that rounding might take to 0 is stepped one step at a time


class UntouchedScratch(NamedTuple):
    """The work arrays of `advance_untouched`, which steps the coordinates of x that no sampled data row uses.

    They are allocated once, in advance, because the compiled code cannot allocate memory.
    """

    recursion: Array  # for each step, the two numbers of  x ← keep·x + push·sign x
    takes_steps: Indices  # a bit for each coordinate, set if no closed form applies to the coordinate
    stepping: Array  # the values of the coordinates whose bits are set, with no gaps
    added: Array  # their weighted sums


def untouched_scratch_for(n: int, steps: int) -> UntouchedScratch:
    """Allocate work arrays for taking up to `steps` steps on the regulariser alone, for an x of n coordinates.

    They are for `advance_untouched`, which is compiled and cannot allocate memory itself.
    """
    packed = (n + 2 * LONGEST_SPAN,)
    return UntouchedScratch(
        np.zeros((steps, 2)), np.zeros(n // SHORTEST_SPAN, dtype=np.int64), aligned_zeros(packed), aligned_zeros(packed)
    )


@inline
def advance_untouched(penalty: Any, box: Any, rates: Array, x: Array, sums: Array, scratch: UntouchedScratch) -> None:
    """Take several subgradient steps on the elastic net `penalty` alone, for every coordinate of x.

    This is how a coordinate moves while no sampled data row uses it. x and `sums`, the iterates' weighted sums, are
    updated in place. `rates` has a row for each step: its size, h's weight and the averaging weights.
    """
    recursion, takes_steps, stepping, added = scratch
    shrink, monotone, widest = 1.0, True, 0.0
    for k in range(len(rates)):
        t = rates[k, GAMMA] * rates[k, LAMBDA]
        keep, push = 1.0 - penalty.mu * t, penalty.l1 * t
        recursion[k, _KEEP], recursion[k, _PUSH] = keep, -push
        shrink, monotone, widest = shrink * keep, monotone and keep > 0.0, max(widest, push)
    solvable = monotone and shrink > 1e-100
    clips = not (monotone and box.lower <= -widest and widest <= box.upper)
    far = _range_of(_STEADY, recursion[: len(rates)])[0] if solvable else np.inf
    least, most = _range_of(_ALTERNATING, recursion[: len(rates)]) if solvable and not clips else (np.inf, 0.0)

    # From a constant x0, the coordinates that no row has moved are still equal. One of them steps for all.
    common = _commonest(x)
    common = common if 0.0 < abs(common) <= far else np.nan

    # `stepping` holds the common value, then the coordinates with no closed form, then the last few, which fill no
    # span. Those last few are the same on any processor, or the nodes of a mixed cluster would round differently.
    spans_end, count = len(x) - len(x) % LONGEST_SPAN, 1
    stepping[0] = common
    for j in range(0, spans_end, SPAN):
        value = load_span(x, j)
        size = absolute(value)
        known = bits(size == 0.0) | bits(size > far) | bits(value == common) | (bits(size > least) & bits(size < most))
        takes_steps[j // SPAN] = unknown = known ^ _ALL
        count = pack_span(stepping, count, value, unknown)
    for j in range(spans_end, len(x)):
        stepping[count + j - spans_end] = x[j]
    stepping[count + len(x) - spans_end : count + len(x) - spans_end + SPAN] = np.nan

    # Stepping again for each average is no slower than storing the path and reading it back.
    for slot in range(len(sums)):
        last, total, taken = slot == len(sums) - 1, sums[slot], 1
        for j in range(0, count + len(x) - spans_end, SPAN):
            more, end = _step_span(load_span(stepping, j), slot, box, clips, rates, recursion)
            store(added, j, more)
            if last:
                store(stepping, j, end)
        alpha, steady_sum, steady_end = _closed_form(_STEADY, slot, rates, recursion)
        _, alternating_sum, alternating_end = _closed_form(_ALTERNATING, slot, rates, recursion)
        for j in range(0, spans_end, SPAN):
            value = load_span(x, j)
            is_far, is_zero, is_common = absolute(value) > far, value == 0.0, value == common
            more = fma(alpha, value, flipped_by(where(is_far, steady_sum, alternating_sum), value))
            more = where(is_common, added[0], where(is_zero, 0.0, more))
            more, following = unpack_span(added, taken, takes_steps[j // SPAN], more)
            store(total, j, load_span(total, j) + more)
            if last:
                end = fma(shrink, value, flipped_by(where(is_far, steady_end, alternating_end), value))
                end = where(is_common, stepping[0], where(is_zero, 0.0, end))
                store(x, j, unpack_span(stepping, taken, takes_steps[j // SPAN], end)[0])
            taken = following
        for j in range(spans_end, len(x)):
            total[j] += added[count + j - spans_end]
            x[j] = stepping[count + j - spans_end] if last else x[j]


@inline
def _range_of(pattern: float, recursion: Array) -> tuple[float, float]:
    """Return the open interval of starts x > 0 for which repeated steps on the elastic net follow a pattern of signs.

    `pattern` is 1 if x must keep its sign, or −1 if the sign must change at each step, up to and including the last
    iterate. From such starts the steps have a closed form. Each step is x ← keep·x + push·sign(x), and `recursion` has
    a row (keep, push) for each.
    """
    least, most = 0.0, np.inf
    slope, offset, sign, travel = 1.0, 0.0, 1.0, 0.0  # x_k = slope·x + offset
    for k in range(len(recursion)):
        keep, push = recursion[k, _KEEP], recursion[k, _PUSH]
        slope, offset, sign, travel = slope * keep, offset * keep + push * sign, sign * pattern, travel * keep - push
        edge = (sign * _MARGIN * travel - offset) / slope
        least, most = (max(least, edge), most) if sign > 0.0 else (least, min(most, edge))
    return least, most


@inline
def _closed_form(pattern: float, slot: int, rates: Array, recursion: Array) -> tuple[float, float, float]:
    """Solve the recursion x ← keep·x + push·sign(x) in closed form, for a start x > 0 whose later signs are known.

    These are subgradient steps on the elastic net. `recursion` has a row (keep, push) for each step, and `pattern` is 1
    if the sign stays or −1 if it alternates.

    The result is (α, β, c). The iterates' weighted sum is αx + β, and the last iterate is a multiple of x plus c. For a
    negative x, β and c change their signs. A run may keep several weighted sums, and `slot` says which one's weights to
    take from `rates`.
    """
    alpha, beta, slope, offset, sign = 0.0, 0.0, 1.0, 0.0, 1.0
    for k in range(len(rates)):
        weight, keep, push = rates[k, WEIGHTS + slot], recursion[k, _KEEP], recursion[k, _PUSH]
        alpha, beta = alpha + weight * slope, beta + weight * offset
        slope, offset, sign = slope * keep, offset * keep + push * sign, sign * pattern
    return alpha, beta, offset


@inline
def _commonest(x: Array) -> float:
    """Guess the most common value in x, by Boyer and Moore's majority vote on a sample of the coordinates.

    A wrong guess costs only time.
    """
    leader, lead = 0.0, 0
    for j in range(0, len(x), 1 + len(x) // 256):
        leader = leader if lead else x[j]
        lead += 1 if x[j] == leader else -1
    return leader


@inline
def _step_span(start: Lanes, slot: int, box: Any, clips: bool, rates: Array, recursion: Array) -> tuple[Lanes, Lanes]:
    """Take subgradient steps on the elastic net for several coordinates at once, from the SIMD vector `start`.

    Each step is x ← keep·x + push·sign(x), and `recursion` has a row (keep, push) for each. `clips` says whether to
    clip each step to `box`. Returns the iterates' weighted sum and the last iterate. A run may keep several weighted
    sums, and `slot` says which one's weights to take from `rates`.
    """
    if not clips:
        # Testing each step for sign(0) = 0 would double its cost. An exact 0 is rare, so it is only watched for.
        total, value, seen = 0.0 * start, start, start
        for k in range(len(rates)):
            total = fma(rates[k, WEIGHTS + slot], value, total)
            value = fma(recursion[k, _KEEP], value, flipped_by(recursion[k, _PUSH], value))
            seen = sticky_zero(seen, value)
        if not bits(seen == 0.0):
            return total, value
    total, value = 0.0 * start, start
    for k in range(len(rates)):
        total = fma(rates[k, WEIGHTS + slot], value, total)
        push = where(value == 0.0, 0.0, flipped_by(recursion[k, _PUSH], value))
        value = box.clip(0, fma(recursion[k, _KEEP], value, push))
    return total, value

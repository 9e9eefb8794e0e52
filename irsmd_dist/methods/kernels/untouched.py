"""A block of steps for the coordinates that its rows do not touch.

Each follows  x ← x − t_k(μx + l1·sign x),  with t_k = γ_k λ_k, by itself:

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
_MARGIN = 1e-9  # leaves to the plain steps whatever might reach 0 by rounding


class Room(NamedTuple):
    recursion: Array  # for each step, the two numbers of  x ← keep·x + push·sign x
    takes_steps: Indices  # a bit for each coordinate
    stepping: Array  # the values of those, side by side
    added: Array  # their weighted sums


def room_for(n: int, steps: int) -> Room:
    packed = (n + 2 * LONGEST_SPAN,)
    return Room(
        np.zeros((steps, 2)), np.zeros(n // SHORTEST_SPAN, dtype=np.int64), aligned_zeros(packed), aligned_zeros(packed)
    )


@inline
def advance_untouched(penalty: Any, box: Any, rates: Array, x: Array, sums: Array, room: Room) -> None:
    recursion, takes_steps, stepping, added = room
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

    # Those that step are packed after the common one, and before the last few coordinates, which fill no span.
    # They are the same few on any processor, or the nodes of a mixed cluster would round differently.
    whole, count = len(x) - len(x) % LONGEST_SPAN, 1
    stepping[0] = common
    for j in range(0, whole, SPAN):
        value = load_span(x, j)
        size = absolute(value)
        known = bits(size == 0.0) | bits(size > far) | bits(value == common) | (bits(size > least) & bits(size < most))
        takes_steps[j // SPAN] = unknown = known ^ _ALL
        count = pack_span(stepping, count, value, unknown)
    for j in range(whole, len(x)):
        stepping[count + j - whole] = x[j]
    stepping[count + len(x) - whole : count + len(x) - whole + SPAN] = np.nan

    # Stepping again for each average is no slower than storing the path and reading it back.
    for slot in range(len(sums)):
        last, total, taken = slot == len(sums) - 1, sums[slot], 1
        for j in range(0, count + len(x) - whole, SPAN):
            more, end = _step_span(load_span(stepping, j), slot, box, clips, rates, recursion)
            store(added, j, more)
            if last:
                store(stepping, j, end)
        alpha, steady_sum, steady_end = _closed_form(_STEADY, slot, rates, recursion)
        _, alternating_sum, alternating_end = _closed_form(_ALTERNATING, slot, rates, recursion)
        for j in range(0, whole, SPAN):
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
        for j in range(whole, len(x)):
            total[j] += added[count + j - whole]
            x[j] = stepping[count + j - whole] if last else x[j]


@inline
def _range_of(pattern: float, recursion: Array) -> tuple[float, float]:
    """The open range of x > 0 whose signs follow the pattern, up to and including the block's last iterate."""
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
    """α and β of  Σ w_k x_k = αx + β,  and the last iterate's offset, for such an x. The recursion is odd in x."""
    alpha, beta, slope, offset, sign = 0.0, 0.0, 1.0, 0.0, 1.0
    for k in range(len(rates)):
        weight, keep, push = rates[k, WEIGHTS + slot], recursion[k, _KEEP], recursion[k, _PUSH]
        alpha, beta = alpha + weight * slope, beta + weight * offset
        slope, offset, sign = slope * keep, offset * keep + push * sign, sign * pattern
    return alpha, beta, offset


@inline
def _commonest(x: Array) -> float:
    """The majority of a sample, if it has one, by Boyer and Moore's vote. A wrong guess costs only time."""
    leader, lead = 0.0, 0
    for j in range(0, len(x), 1 + len(x) // 256):
        leader = leader if lead else x[j]
        lead += 1 if x[j] == leader else -1
    return leader


@inline
def _step_span(start: Lanes, slot: int, box: Any, clips: bool, rates: Array, recursion: Array) -> tuple[Lanes, Lanes]:
    """The weighted sum of the block's iterates, and the iterate after it."""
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

"""The steps of `ir-smd-prox` in O(non-zeros) each, by lazy updates, with an exact weighted average.

With t_k = γ_k λ_k, P_{k+1} = P_k/(1 + μt_k) and C_{k+1} = C_k + l1·t_k/P_k, a coordinate that no row touches is

    x_k = P_k·sign(u)·max(|u| − C_k, 0)

for a constant u, provided that the box holds 0. Its weighted sum up to step k is then

    Φ_k(u) = sign(u)·(|u|·A_z − D_z),   A_z = Σ_{i≤z} w_i P_i,   D_z = Σ_{i≤z} w_i P_i C_i,

where z is k, or the last step before the coordinate became 0. So within a stretch of steps, called an epoch, `x` holds
u, and `sums` holds the true sum minus Φ_k(u): a step that changes u moves the difference of the two Φ into `sums`. At
the epoch's end each coordinate is written out, and P and C start afresh. The code calls P `decay` and C `cut`.
"""

from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.addresses import doubles_at, int32s_at
from irsmd_dist.core.arrays import Array
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.simd import (
    Lanes,
    absolute,
    at_least,
    at_most,
    bits,
    copysign,
    flat,
    fma,
    full_like,
    lane_count,
    load,
    lowest_bit,
    store,
    where,
)
from irsmd_dist.core.tiles import aligned_zeros, item_shape
from irsmd_dist.methods.kernels.dense import GAMMA, LAMBDA, WEIGHTS
from irsmd_dist.problems.subgradients import COLUMNS, LENGTH, VALUES, RowSource, prefetch_row

# An epoch ends when 1/P or C passes this. Otherwise P would underflow, and C would swallow the digits of x.
_MOST_GROWTH = 256.0
_DECAY, _CUT, _PREFIX = range(3)  # the fields of a step: P, C, then A and D for each average
_QUEUE = 512  # the number of look-ups of Φ that are made together


class LazyScratch(NamedTuple):
    """The work arrays of `LazyKernel`, a compiled loop for sparse data, which cannot allocate memory itself."""

    steps: Array  # P, C, A and D at each step of the epoch, as (steps + 1, fields, lanes)
    history: Array  # C, A and D again, lane by lane, so that a search stays within a cache line or two
    buckets: Any  # for each lane and each equal slice of C's range, a step at or before it
    per_bucket: Array  # for each lane, the factor that turns a value of C into its slice's number
    slopes: Array  # −γ times the loss's derivative, for each row of a batch
    queued_u: Array  # coordinates that have reached 0 and whose Φ is still to be looked up
    queued: Any  # each queued coordinate's index, and a bit for each lane in which it became 0


class LazyKernel:
    """A compiled loop for the proximal steps of the method `ir-smd-prox`, on sparse data with many columns.

    Each step shrinks every coordinate of x towards 0. The loop puts that off for a coordinate until a sampled data row
    uses it, so that a step costs only its rows' non-zeros.
    """

    def __init__(self, penalty: Any, box: Any, width: int, slots: int, batch: int, steps: int) -> None:
        self.grain = steps
        self._penalty, self._box = penalty, box
        item = item_shape(width)
        self._scratch = LazyScratch(
            steps=aligned_zeros((steps + 1, _PREFIX + 2 * slots, *item)),
            history=np.zeros((width, steps + 1, 1 + 2 * slots)),
            buckets=np.zeros((width, steps + 1), dtype=np.int32),
            per_bucket=np.zeros(width),
            slopes=aligned_zeros((batch, *item)),
            queued_u=aligned_zeros((_QUEUE, *item)),
            queued=np.zeros((_QUEUE, 2), dtype=np.int64),
        )

    def __call__(self, f: RowSource, h: Any, first: int, rates: Array, x: Array, sums: Array) -> None:
        """Take proximal steps on sparse data, and update x and `sums`, the iterates' weighted sums, in place.

        `rates` has a row for each step: its size, h's weight and the averaging weights. `f` holds the sampled data
        rows.
        """
        _advance(f, self._penalty, self._box, rates, x, sums, self._scratch)


@kernel
def _advance(f: RowSource, penalty: Any, box: Any, rates: Array, x: Array, sums: Array, s: LazyScratch) -> None:
    """Take proximal steps on sparse data, and update x and `sums`, the iterates' weighted sums, in place.

    The elastic net `penalty` shrinks a coordinate lazily: when one of the sampled data rows in `f` uses it, or at the
    end. `rates` has a row for each step: its size, h's weight and the averaging weights. `s` is scratch space.
    """
    start = 0
    while start < len(rates):
        length = _open_epoch(penalty, rates[start:], x, s)
        queued = 0
        for k in range(length):
            first = (start + k) * f.stride
            scale = load(rates[start + k], GAMMA) * f.scale
            for i in range(f.per_step):
                prefetch_row(f.addresses, first + i)
                z = _dot(f.addresses[first + i], s.steps[k], x)
                store(s.slopes, i, -scale * f.loss.derivative(z, f.targets[first + i]))
            # Only the batch's whole step may be clipped, so a batch's rows are gone through twice.
            for turn in range(1 if f.per_step == 1 else 2):
                for i in range(f.per_step):
                    slope = load(s.slopes, i)
                    if bits(slope != 0.0):
                        last = turn == 1 or f.per_step == 1
                        address = f.addresses[first + i]
                        queued = _move(address, slope, 1.0 - turn, last, box, k, length, x, sums, s, queued)
        _close_epoch(length, x, sums, s, queued)
        start += length


@inline
def _open_epoch(penalty: Any, rates: Array, x: Array, s: LazyScratch) -> int:
    """Tabulate how far the coming proximal steps shrink a coordinate, so that the shrinking can be applied later.

    If only the elastic net `penalty` acts on a coordinate u, then after k steps it is P_k·sign(u)·max(|u| − C_k, 0).
    For each step in `rates`, which holds step sizes and weights, this writes P_k and C_k to the work arrays `s`. It
    also writes the running sums A = Σ w·P and D = Σ w·P·C, where w is an iterate's weight in the average of the
    iterates.

    It stops early if P gets too small or C too large, and returns the number of steps covered, which are called an
    epoch.
    """
    decay, cut, length = full_like(x, 1.0), full_like(x, 0.0), 0
    while True:
        now = s.steps[length]
        store(now, _DECAY, decay)
        store(now, _CUT, cut)
        if length == len(rates) or bits(decay * _MOST_GROWTH < 1.0) or bits(cut > _MOST_GROWTH):
            break
        for field in range(_PREFIX, len(now), 2):
            weighted = load(rates[length], WEIGHTS + (field - _PREFIX) // 2) * decay
            before = s.steps[max(length - 1, 0)]
            store(now, field, load(before, field) + weighted if length else weighted)
            store(now, field + 1, fma(weighted, cut, load(before, field + 1)) if length else weighted * cut)
        t = load(rates[length], GAMMA) * load(rates[length], LAMBDA)
        decay, cut = decay / fma(penalty.mu, t, 1.0), cut + penalty.l1 * t / decay
        length += 1

    width, fields, table = lane_count(x), s.steps.shape[1], flat(s.steps)
    for lane in range(width):
        history, buckets = s.history[lane], s.buckets[lane]
        for k in range(length):
            for field in range(_CUT, fields):
                history[k, field - _CUT] = table[(k * fields + field) * width + lane]
        s.per_bucket[lane] = length / history[length - 1, 0]
        buckets[: length + 1] = 0
        for k in range(length):
            buckets[min(_bucket(history[k, 0] * s.per_bucket[lane], length) + 1, length)] = k
        buckets[length] = 0
        for bucket in range(1, length + 1):
            buckets[bucket] = max(buckets[bucket], buckets[bucket - 1])
    return length


@inline
def _bucket(position: float, length: int) -> int:
    """Return `position` rounded down to an index of at most `length`. A NaN gives `length`."""
    return int(position) if position < length else length


@inline
def _dot(address: Any, now: Array, x: Array) -> Lanes:
    """Return the inner product of the sparse data row at the memory `address` with the current iterate.

    To save time, the latest proximal steps' shrinking towards 0 has not been applied to x. `now` holds the soft
    threshold and the scale factor of that shrinking, which are applied as x is read. If x holds several runs, the
    result is a SIMD vector with a product for each.
    """
    columns, values, length = int32s_at(address[COLUMNS]), doubles_at(address[VALUES]), address[LENGTH]
    cut = load(now, _CUT)
    even = odd = full_like(x, 0.0)
    for p in range(0, length - 1, 2):
        even = fma(values[p], _shrunk(load(x, columns[p]), cut), even)
        odd = fma(values[p + 1], _shrunk(load(x, columns[p + 1]), cut), odd)
    if length & 1:
        even = fma(values[length - 1], _shrunk(load(x, columns[length - 1]), cut), even)
    return (even + odd) * load(now, _DECAY)


@inline
def _shrunk(u: Lanes, cut: Lanes) -> Lanes:
    """Soft-threshold u, a float or a SIMD vector of floats: move it towards 0 by `cut`, and stop at 0."""
    return u - at_most(at_least(u, -cut), cut)


@inline
def _phi(u: Lanes, cut: Lanes, a: Lanes, d: Lanes) -> Lanes:
    """Return u·a − sign(u)·d, a coordinate's weighted sum over steps in which it was only shrunk towards 0.

    At step k such a coordinate is P_k·(u − sign(u)·C_k), for a scale factor P_k and a soft threshold C_k. So with the
    weights w_k, a is Σ w_k·P_k and d is Σ w_k·P_k·C_k. If |u| is at most `cut`, the latest threshold, the coordinate
    has reached 0 and the formula fails. The result is then 0, and `_settle` adds the true sum later. A `Lanes` value is
    one float, or a SIMD vector with one float for each of several runs.
    """
    return where(absolute(u) <= cut, 0.0, fma(u, a, -copysign(d, u)))


@inline
def _move(
    address: Any,
    slope: Lanes,
    portion: float,
    clip: bool,
    box: Any,
    k: int,
    length: int,
    x: Array,
    sums: Array,
    s: LazyScratch,
    queued: int,
) -> int:
    """Take a stochastic gradient step: add portion·slope times the sparse data row at `address` to the iterate.

    `sums`, the iterates' weighted sums, are corrected to match, and `clip` keeps the iterate within `box`. x may hold
    several runs. `slope` then has a number for each, and those with a slope of 0 do not move.

    To save time, the regulariser's shrinking towards 0 has not been applied to x. The work arrays `s` tabulate it for
    `length` steps, of which this is number k. They also hold a queue of `queued` coordinates that have shrunk to 0,
    whose sums are completed later. The queue's new length is returned.
    """
    columns, values = int32s_at(address[COLUMNS]), doubles_at(address[VALUES])
    now, following = s.steps[k], s.steps[k + 1]
    cut, push, active = load(now, _CUT), slope * portion / load(now, _DECAY), slope != 0.0
    next_cut, next_growth = load(following, _CUT), 1.0 / load(following, _DECAY)
    a, d, total = load(now, _PREFIX), load(now, _PREFIX + 1), sums[0]
    for p in range(address[LENGTH]):
        j = columns[p]
        old = load(x, j)
        moved = fma(push, values[p], _shrunk(old, cut))
        new = moved + copysign(cut, moved)
        if clip:
            new = at_most(new, fma(load(box.upper, j), next_growth, next_cut))
            new = at_least(new, fma(load(box.lower, j), next_growth, -next_cut))
        new = where(active, where(absolute(new) <= cut, 0.0, new), old)
        store(x, j, new)
        store(total, j, load(total, j) + (_phi(old, cut, a, d) - _phi(new, cut, a, d)))
        for slot in range(1, len(sums)):
            a_slot, d_slot = load(now, _PREFIX + 2 * slot), load(now, _PREFIX + 2 * slot + 1)
            change = _phi(old, cut, a_slot, d_slot) - _phi(new, cut, a_slot, d_slot)
            store(sums[slot], j, load(sums[slot], j) + change)
        queued = _enqueue(j, old, bits(active) & _reached_zero(old, cut), length, sums, s, queued)
    return queued


@inline
def _reached_zero(u: Lanes, cut: Lanes) -> int:
    """Return a bit mask of the entries of the SIMD vector u that are not 0, but that soft thresholding takes to 0.

    `cut` is the threshold.
    """
    return bits(absolute(u) <= cut) & bits(u != 0.0)


@inline
def _enqueue(j: int, u: Lanes, lanes: int, length: int, sums: Array, s: LazyScratch, queued: int) -> int:
    """Queue coordinate j, which has shrunk from u to 0, to have its weighted sum over the iterates completed later.

    u has a number for each of several runs, and the integer `lanes` has a bit set for each run in which it reached 0.
    The queue is in the work arrays `s` and has `queued` entries; its new length is returned. When it is full, `sums` is
    completed for all of them, by looking up at which of the last `length` steps each reached 0. Such look-ups miss the
    processor's cache, so they are faster in bulk, where their waits overlap and no branch depends on them.
    """
    store(s.queued_u, queued, u)
    flat(s.queued)[2 * queued], flat(s.queued)[2 * queued + 1] = j, lanes
    queued += lanes != 0
    if queued < _QUEUE:
        return queued
    _settle(length, sums, s, queued)
    return 0


@kernel
def _settle(length: int, sums: Array, s: LazyScratch, queued: int) -> None:
    """Complete `sums`, the iterates' weighted sums, for coordinates that proximal steps have shrunk to 0.

    `s` holds a queue of `queued` such coordinates, and a table of the shrinking over `length` steps. The table shows at
    which step each one reached 0, and so what it added to the sums until then.
    """
    width, n, fields, rows = lane_count(s.queued_u), sums.shape[1], s.history.shape[2], s.history.shape[1]
    history, buckets, totals = flat(s.history), flat(s.buckets), flat(sums)
    for i in range(queued):
        j, lanes = flat(s.queued)[2 * i], flat(s.queued)[2 * i + 1]
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            u = flat(s.queued_u)[i * width + lane]
            z = lane * rows + buckets[lane * rows + _bucket(abs(u) * flat(s.per_bucket)[lane], length)]
            z += history[(z + 1) * fields] < abs(u)
            while history[(z + 1) * fields] < abs(u):
                z += 1
            for slot in range(len(sums)):
                a, d = history[z * fields + 1 + 2 * slot], history[z * fields + 2 + 2 * slot]
                totals[(slot * n + j) * width + lane] += fma(u, a, -copysign(d, u))


@inline
def _close_epoch(length: int, x: Array, sums: Array, s: LazyScratch, queued: int) -> None:
    """Apply to every coordinate the shrinking towards 0 that the last `length` proximal steps have put off.

    Afterwards x and `sums` hold the true iterate and the iterates' true weighted sums again. `s` holds the table of the
    shrinking, and a queue of `queued` coordinates whose sums are still to be completed.
    """
    last, end = s.steps[length - 1], s.steps[length]
    cut = load(last, _CUT)
    for slot in range(len(sums)):
        a, d, total = load(last, _PREFIX + 2 * slot), load(last, _PREFIX + 2 * slot + 1), sums[slot]
        for j in range(len(x)):
            store(total, j, load(total, j) + _phi(load(x, j), cut, a, d))
    end_cut, end_decay = load(end, _CUT), load(end, _DECAY)
    for j in range(len(x)):
        u = load(x, j)
        store(x, j, _shrunk(u, end_cut) * end_decay)
        queued = _enqueue(j, u, _reached_zero(u, cut), length, sums, s, queued)
    _settle(length, sums, s, queued)

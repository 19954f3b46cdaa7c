"""Sweeps for Φ = wᵀh + diag, at a cost per event that does not depend on the number of streams.

For one decay β, with sizes s and only strictly earlier events j counted:

    M_l(t) = Σ_{j in l} s_j exp(−β (t − t_j))                 the memory of stream l
    L_l(t) = Σ_{j in l} s_j (t − t_j) exp(−β (t − t_j))       its lagged twin, −∂M_l/∂β
    z(t) = h M(t)                                             carried from event to event

A sweep takes WIDTH components: `factors` is (d, 2, WIDTH), with a stream's β w and h side by side.
`gaps`, (2, n), are the times since the event before, in any stream and in the event's own, and
`decay_factors` are exp(−β gaps). `sizes` and `levels` are empty where they would all be 1.
"""

import math

import numpy as np

from hawkes.kernels.jit import inline, kernel
from hawkes.kernels.simd.vectors import filled, load, plus_product, prefetch, store, times, total, where_zero

WIDTH = 8
#: The columns of `own`, (d, 8), so that all that a stream keeps for itself fills one cache line:
#: M with the events at its latest stamp, M without them, L, and β ∫ M dt; then β diag and the baseline.
HELD, SEEN, LAGGED, INTEGRAL, DIAGONAL, BASELINE = range(6)
#: With this many streams every row is a cache miss, unless it is asked for a few events early.
_FAR, _LOOK_AHEAD = 2000, 24


@inline
def _or_one(values: np.ndarray, i: int) -> float:
    return values[i] if len(values) else 1.0


@kernel
def measure_gaps(
    stamps: np.ndarray, streams: np.ndarray, latest: np.ndarray, unit: float, gaps: np.ndarray
) -> None:
    """gaps[0, i] is the time since the event before i, and gaps[1, i] since the one before in its stream.

    `latest`, (d,), comes filled with the stamp from which to measure, and leaves with each stream's last.
    """
    previous = latest[0]
    for i in range(len(stamps)):
        k = np.uint32(streams[i])
        gaps[0, i] = (stamps[i] - previous) * unit
        gaps[1, i] = (stamps[i] - latest[k]) * unit
        previous = latest[k] = stamps[i]


@kernel
def add_rates(
    sweep: tuple,
    start: np.ndarray,
    levels: np.ndarray,
    own: np.ndarray,
    seen_own: np.ndarray,
    rates: np.ndarray,
) -> None:
    """With k = y_i: rates[i] += β w_k · z(t_i) + β diag_k M_k(t_i) + baseline_k levels[i].

    `sweep` is (streams, sizes, gaps, decay_factors, factors), and `start`, (2, WIDTH), is h M and h L where
    the gaps begin. A row of `own` is decayed only when its stream fires. With `own` empty, only the first
    part is added. `seen_own`, (2, n) or empty, receives M_k(t_i) and β diag_k L_k(t_i).
    """
    streams, sizes, gaps, decay_factors, factors = sweep
    held, seen = load(start, 0, WIDTH), load(start, 0, WIDTH)
    fetching = len(streams) - _LOOK_AHEAD if len(factors) > _FAR else 0
    for i in range(len(streams)):
        if i < fetching:
            ahead = WIDTH * streams[np.uint64(i + _LOOK_AHEAD)]
            prefetch(factors, 2 * ahead)
            prefetch(factors, 2 * ahead + WIDTH)
            prefetch(own, ahead)
        k, size, decay_factor = np.uint32(streams[i]), _or_one(sizes, i), filled(decay_factors[0, i], WIDTH)
        # On a coarse clock, a branch on ties would be mispredicted half the time.
        seen = where_zero(filled(gaps[0, i], WIDTH), seen, times(held, decay_factor))
        held = plus_product(
            times(load(factors, (2 * k + 1) * WIDTH, WIDTH), filled(size, WIDTH)), held, decay_factor
        )
        rate = rates[i] + total(times(load(factors, 2 * k * WIDTH, WIDTH), seen))
        if len(own):
            before, gap = own[k, HELD], gaps[1, i]
            decayed, at_tie = before * decay_factors[1, i], own[k, SEEN]
            memory = at_tie if gap == 0 else decayed
            own[k, HELD], own[k, SEEN] = decayed + size, memory
            own[k, INTEGRAL] += before - decayed
            rate += own[k, DIAGONAL] * memory + own[k, BASELINE] * _or_one(levels, i)
            if seen_own.size:
                own[k, LAGGED] = lagged = own[k, LAGGED] * decay_factors[1, i] + gap * decayed
                seen_own[0, i], seen_own[1, i] = memory, own[k, DIAGONAL] * lagged
        rates[i] = rate


@kernel
def add_own_gradient(
    streams: np.ndarray,
    levels: np.ndarray,
    seen_own: np.ndarray,
    inverse_rates: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """gradient[y_i] += (levels[i], M_{y_i}(t_i)) / λ_i, of shape (d, 2). Returns Σ_i β diag L / λ_i."""
    lag = 0.0
    for i in range(len(streams)):
        k, inverse = np.uint32(streams[i]), inverse_rates[i]
        gradient[k, 0] += _or_one(levels, i) * inverse
        gradient[k, 1] += seen_own[0, i] * inverse
        lag += seen_own[1, i] * inverse
    return lag


@kernel
def add_target_gradient(
    sweep: tuple, start: np.ndarray, inverse_rates: np.ndarray, gradient: np.ndarray
) -> float:
    """gradient[y_i] += z(t_i) / λ_i, of shape (d, WIDTH). Returns Σ_i β w_{y_i} · h L(t_i) / λ_i."""
    streams, sizes, gaps, decay_factors, factors = sweep
    held, seen = load(start, 0, WIDTH), load(start, 0, WIDTH)
    lagged, lags = load(start, WIDTH, WIDTH), filled(0.0, WIDTH)
    fetching = len(streams) - _LOOK_AHEAD if len(factors) > _FAR else 0
    for i in range(len(streams)):
        if i < fetching:
            ahead = WIDTH * streams[np.uint64(i + _LOOK_AHEAD)]
            prefetch(factors, 2 * ahead)
            prefetch(factors, 2 * ahead + WIDTH)
            prefetch(gradient, ahead)
        row, size = WIDTH * streams[i], filled(_or_one(sizes, i), WIDTH)
        gap, decay_factor, inverse = (
            filled(gaps[0, i], WIDTH),
            filled(decay_factors[0, i], WIDTH),
            filled(inverse_rates[i], WIDTH),
        )
        decayed = times(held, decay_factor)
        seen = where_zero(gap, seen, decayed)
        lagged = plus_product(times(decayed, gap), lagged, decay_factor)
        held = plus_product(times(load(factors, 2 * row + WIDTH, WIDTH), size), held, decay_factor)
        store(gradient, row, plus_product(load(gradient, row, WIDTH), seen, inverse))
        lags = plus_product(lags, times(load(factors, 2 * row, WIDTH), inverse), lagged)
    return total(lags)


@kernel
def add_source_gradient(
    sweep: tuple, adjoint: np.ndarray, inverse_rates: np.ndarray, gradient: np.ndarray
) -> None:
    """gradient[y_j] += s_j a(t_j), where a(t) = Σ_{t_i > t} β w_{y_i} exp(−β (t_i − t)) / λ_i.

    It sweeps backward, and leaves in `adjoint`, (WIDTH,), the value of a where the gaps begin.
    """
    streams, sizes, gaps, decay_factors, factors = sweep
    held, seen = filled(0.0, WIDTH), filled(0.0, WIDTH)
    fetching = len(streams) - _LOOK_AHEAD if len(factors) > _FAR else 0
    for back in range(len(streams)):
        i = np.uint64(len(streams) - 1 - back)
        if back < fetching:
            ahead = WIDTH * streams[i - np.uint64(_LOOK_AHEAD)]
            prefetch(factors, 2 * ahead)
            prefetch(gradient, ahead)
        row, size = WIDTH * streams[i], filled(_or_one(sizes, i), WIDTH)
        store(gradient, row, plus_product(load(gradient, row, WIDTH), seen, size))
        impulse = times(load(factors, 2 * row, WIDTH), filled(inverse_rates[i] * decay_factors[0, i], WIDTH))
        held = plus_product(impulse, held, filled(decay_factors[0, i], WIDTH))
        seen = where_zero(filled(gaps[0, i], WIDTH), seen, held)
    store(adjoint, 0, held)


def aligned_rows(*shape: int) -> np.ndarray:
    """Zeros whose rows do not straddle cache lines."""
    size = math.prod(shape)
    spare = np.zeros(size + 2 * WIDTH)
    skip = -spare.ctypes.data % (16 * WIDTH) // 8
    return spare[skip : skip + size].reshape(shape)

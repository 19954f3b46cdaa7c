"""Ogata's thinning, which keeps every stream's intensity up to date: O(d) per event.

`rates` (1 + K, d) holds the baseline and then each term's excitation. No rate rises between events, so their
sum bounds the future. A candidate is drawn at that bound, and kept with the chance sum / bound.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel
from hawkes.kernels.sampling.branching import IMMIGRANT, INHERITED

# Rates below this are dropped, before they turn into slow subnormal numbers.
_FORGOTTEN = 1e-200
# A search skips this many rates at a time by their sum, which vectorises where a running sum cannot.
_STRIDE = 32
#: The rank of `Jumps` is padded to a multiple of this.
FACTORS_AT_ONCE = 4


class Jumps(NamedTuple):
    """By how much an event of stream l raises rates[1 + m, k]: the sum of three forms, any of them empty.

    dense[l, m, k] + Σ_j h[l, m, j] w[m, j, k] + the weights at which targets is m d + k, in the range
    starts[l] to starts[l + 1].
    """

    dense: np.ndarray
    w: np.ndarray
    h: np.ndarray
    starts: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    totals: np.ndarray  # (d,) over all m and k
    decays: np.ndarray  # (K, 1), or (K, d) for one per target


class Draws(NamedTuple):
    """Events, each with the row of `rates` that it fell in and how far into its own rate there."""

    times: np.ndarray
    streams: np.ndarray
    causes: np.ndarray
    depths: np.ndarray


@inline
def _decay_factor(flat: np.ndarray, d: int, decays: np.ndarray, wait: float) -> float:
    """Let the excitation decay, and return its sum. Unsigned places keep the loop free of checks."""
    total = 0.0
    for m in range(len(decays)):
        first, decay_factor = np.uint64((1 + m) * d), 1.0
        if decays.shape[1] == 1:
            decay_factor = math.exp(-decays[m, 0] * wait)
        else:
            for k in range(np.uint64(d)):
                flat[first + k] *= math.exp(-decays[m, k] * wait)
        for k in range(np.uint64(d)):
            rate = flat[first + k] * decay_factor
            rate = rate if rate > _FORGOTTEN else 0.0
            flat[first + k] = rate
            total += rate
    return total


@inline
def _add_factors(rates: np.ndarray, row: int, feeds: np.ndarray, w: np.ndarray) -> None:
    """rates[row] += feeds @ w, four factors at a time, so that the rates are rewritten less often."""
    for j in range(0, len(feeds), FACTORS_AT_ONCE):
        a, b, c, e = feeds[j], feeds[j + 1], feeds[j + 2], feeds[j + 3]
        first, second, third, fourth = w[j], w[j + 1], w[j + 2], w[j + 3]
        target = rates[row]
        for k in range(len(target)):
            target[k] += a * first[k] + b * second[k] + c * third[k] + e * fourth[k]


@inline
def _locate(flat: np.ndarray, lo: int, hi: int, depth: float) -> tuple[int, float]:
    """Where the running sum from `lo` passes `depth`, and what is left of it there. `hi` if it never does."""
    while lo + _STRIDE < hi:
        part = 0.0
        for k in range(_STRIDE):
            part += flat[np.uint64(lo + k)]
        if part > depth:
            break
        lo, depth = lo + _STRIDE, depth - part
    while lo < hi and flat[np.uint64(lo)] <= depth:
        lo, depth = lo + 1, depth - flat[np.uint64(lo)]
    return lo, depth


@vector_kernel
def thin(
    rng: Any, jumps: Jumps, rates: np.ndarray, now: float, stop: float, n: int, draws: Draws
) -> tuple[int, float]:
    """Draw into rows n onward until `stop`, or until they are full. Returns the next row and the time."""
    dense, w, h, starts, targets, weights, totals, decays = jumps
    times, streams, causes, depths = draws
    d, flat = rates.shape[1], rates.reshape(-1)
    baseline = rates[0].sum()
    bound = baseline + _decay_factor(flat, d, decays, 0.0)
    while n < len(times):
        wait = rng.standard_exponential() / bound
        if not now + wait < stop:
            _decay_factor(flat, d, decays, stop - now)
            return n, stop
        now += wait
        depth = rng.random() * bound
        bound = baseline + _decay_factor(flat, d, decays, wait)
        if depth >= bound:
            continue
        lo, hi, depth = (0, d, depth) if depth < baseline else (d, len(flat), depth - baseline)
        place, depth = _locate(flat, lo, hi, depth)
        if place == hi:  # rounding
            continue
        cause = np.uint32(place) // np.uint32(d)
        source = np.uint32(place - cause * d)
        times[n], streams[n], causes[n], depths[n] = now, source, cause, depth
        n += 1
        bound += totals[source]
        for m in range(len(decays)):
            for k in range(dense.shape[2]):
                flat[np.uint64((1 + m) * d + k)] += dense[source, m, k]
            if h.size:
                _add_factors(rates, 1 + m, h[source, m], w[m])
        for j in range(starts[source], starts[source + 1]):
            flat[np.uint64(d + targets[j])] += weights[j]
    return n, now


@kernel
def trace_parents(jumps: Jumps, draws: Draws, parents: np.ndarray) -> None:
    """A rate is a stack of earlier events' decayed jumps. An event's parent is the one at its depth."""
    dense, w, h, starts, targets, weights, totals, decays = jumps
    times, streams, causes, depths = draws
    for child in range(len(times)):
        m, k, depth = causes[child] - 1, streams[child], depths[child]
        parents[child] = IMMIGRANT if m < 0 else INHERITED
        for row in range(child - 1 if m >= 0 else -1, -1, -1):
            source = streams[row]
            jump = dense[source, m, k] if dense.size else 0.0
            for j in range(h.shape[2]):
                jump += h[source, m, j] * w[m, j, k]
            for j in range(starts[source], starts[source + 1]):
                jump += weights[j] * (targets[j] == m * len(totals) + k)
            depth -= jump * math.exp(-decays[m, k % decays.shape[1]] * (times[child] - times[row]))
            if depth < 0:
                parents[child] = row
                break

"""Streams that excite only themselves: their likelihood on a grid of baselines, and their importance weights.

An event costs O(r + K), with

λ_k(t) = w[k] · levels[step of t] + Σ_m α[k, m] β[k, m] Σ_{t_i < t, y_i = k} exp(−β[k, m] (t − t_i))
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel
from hawkes.kernels.simd.vectors import prefetch

#: After this many mean delays, what is left of an event is below the precision of a float.
FORGOTTEN = 37.0
_AHEAD = 8


class SelfExcitation(NamedTuple):
    """Each stream as of its own last event, so that no event touches another stream."""

    last: np.ndarray  # (d,) stamps
    ties: np.ndarray  # (d,) events at `last`, which join the sums only once time moves on
    sums: np.ndarray  # (d, K, 2): Σ exp(−β lag) and Σ lag exp(−β lag)


class Credit(NamedTuple):
    """The events shared out among their possible causes."""

    log_rates: np.ndarray  # (1,) Σ log λ
    by_step: np.ndarray  # (G, r) events that each factor caused
    by_stream: np.ndarray  # (d, r)
    local: np.ndarray  # (d, K, 3): children, their summed lags, and the observed integral of the kernels


@inline
def _fetch_row(table: np.ndarray, k: Any, width: int) -> None:
    """With very many streams, waiting for their rows is most of the time. So ask a few events ahead."""
    for offset in range(0, width - 1, 8):
        prefetch(table, k * width + offset)
    prefetch(table, k * width + width - 1)


@inline
def _fetch_memory(last: np.ndarray, ties: np.ndarray, sums: np.ndarray, beta: np.ndarray, k: Any) -> None:
    prefetch(last, k)
    prefetch(ties, k)
    _fetch_row(sums, k, 2 * beta.shape[1])
    _fetch_row(beta, k, beta.shape[1])


@inline
def _arrive(
    last: np.ndarray, ties: np.ndarray, sums: np.ndarray, beta: np.ndarray, k: Any, stamp: Any, unit: float
) -> None:
    if stamp > last[k]:
        lag = (stamp - last[k]) * unit
        for m in range(beta.shape[1]):
            decay_factor = math.exp(-beta[k, m] * lag) if beta[k, m] * lag < FORGOTTEN else 0.0
            held = sums[k, m, 0] + ties[k]
            sums[k, m, 0], sums[k, m, 1] = decay_factor * held, decay_factor * (sums[k, m, 1] + lag * held)
        last[k], ties[k] = stamp, 0.0
    ties[k] += 1.0


@kernel
def remember(
    stamps: np.ndarray, streams: np.ndarray, unit: float, beta: np.ndarray, memory: SelfExcitation
) -> None:
    """Take events into the memory without counting them. `unit` is the length of one stamp."""
    last, ties, sums = memory
    for i in range(len(stamps)):
        _fetch_memory(last, ties, sums, beta, np.int64(streams[min(i + _AHEAD, len(streams) - 1)]))
        _arrive(last, ties, sums, beta, np.uint32(streams[i]), stamps[i], unit)


@vector_kernel
def pool(streams: np.ndarray, ends: np.ndarray, feeds: np.ndarray, pooled: np.ndarray) -> None:
    """pooled[s] += Σ feeds[y_i] over the rows from ends[s − 1] to ends[s]."""
    lo = 0
    for step in range(len(ends)):
        for i in range(lo, ends[step]):
            k = np.uint32(streams[i])
            for j in range(feeds.shape[1]):
                pooled[step, j] += feeds[k, j]
        lo = ends[step]


@vector_kernel
def share_out(
    stamps: np.ndarray,
    streams: np.ndarray,
    ends: np.ndarray,
    unit: float,
    window_stop: Any,
    levels: np.ndarray,
    rates: tuple[np.ndarray, np.ndarray, np.ndarray],
    memory: SelfExcitation,
    credit: Credit,
) -> None:
    """Add the events' log rates, and each cause's part of their rates. `rates` is (w, α, β).

    Step s, a row of `levels` and of `credit.by_step`, has the events from ends[s − 1] to ends[s].
    """
    w, alpha, beta = rates
    last, ties, sums = memory
    log_rates, by_step, by_stream, local = credit
    lo, total = 0, 0.0
    for step in range(len(ends)):
        for i in range(lo, ends[step]):
            k, coming = np.uint32(streams[i]), np.int64(streams[min(i + _AHEAD, len(streams) - 1)])
            _fetch_memory(last, ties, sums, beta, coming)
            _fetch_row(w, coming, w.shape[1])
            _fetch_row(by_stream, coming, w.shape[1])
            _fetch_row(alpha, coming, beta.shape[1])
            _fetch_row(local, coming, 3 * beta.shape[1])
            _arrive(last, ties, sums, beta, k, stamps[i], unit)
            rate = 0.0
            for j in range(w.shape[1]):
                rate += w[k, j] * levels[step, j]
            for m in range(beta.shape[1]):
                rate += alpha[k, m] * beta[k, m] * sums[k, m, 0]
            total += math.log(rate)
            inverse, rest = 1.0 / rate, (window_stop - stamps[i]) * unit
            for j in range(w.shape[1]):
                part = w[k, j] * levels[step, j] * inverse
                by_step[step, j] += part
                by_stream[k, j] += part
            for m in range(beta.shape[1]):
                jump = alpha[k, m] * beta[k, m] * inverse
                unseen = math.exp(-beta[k, m] * rest) if beta[k, m] * rest < FORGOTTEN else 0.0
                local[k, m, 0] += jump * sums[k, m, 0]
                local[k, m, 1] += jump * sums[k, m, 1] + alpha[k, m] * rest * unseen
                local[k, m, 2] += 1.0 - unseen
        lo = ends[step]
    log_rates[0] += total


@vector_kernel
def weigh_step(
    rng: Any,
    rates: tuple[np.ndarray, np.ndarray, np.ndarray],
    levels: np.ndarray,
    length: float,
    decay_factors: np.ndarray,
    events: tuple[np.ndarray, np.ndarray, np.ndarray],
    pending: np.ndarray,
    log_weights: np.ndarray,
) -> None:
    """Give each particle's events uniform times in the step, and weigh them.

    With the baseline g_k = w[k] · levels and the proposal q_k = g_k / (1 − Σ α[k]), this adds
    Σ_i log(λ_{y_i}(t_i) / q_{y_i}) − ∫ Σ_k (λ_k − g_k) dt to the log weight; the caller adds ∫ Σ (q − g).

    `rates` is (w, α, β), `decay_factors` (d, K) is exp(−β length), and `events` is each particle's last row,
    the
    times to fill and the streams. `pending` (M, d, K), the children still expected, moves to the step's end.
    """
    w, alpha, beta = rates
    ends, times, streams = events
    last, held, lo = np.zeros(len(w)), np.empty(alpha.shape), 0
    flat_decay_factors = decay_factors.reshape(-1)
    for particle in range(len(ends)):
        hi, own, now, log_weight = ends[particle], pending[particle], 0.0, 0.0
        for i in range(lo, hi):
            now += rng.standard_exponential()
            times[i] = now
        scale = length / (now + rng.standard_exponential())
        for i in range(lo, hi):
            times[i] *= scale
            k, baseline, excitation, kept = np.uint32(streams[i]), 0.0, 0.0, 1.0
            for j in range(w.shape[1]):
                baseline += w[k, j] * levels[particle, j]
            for m in range(alpha.shape[1]):
                before = held[k, m] if last[k] else own[k, m]
                if before:
                    before *= math.exp(-beta[k, m] * (times[i] - last[k]))
                excitation += beta[k, m] * before
                held[k, m], kept = before + alpha[k, m], kept - alpha[k, m]
            last[k] = times[i]
            log_weight += math.log((1 + excitation / baseline) * kept) - (1 - kept)
        # What was expected and no longer is, is the integral of the excitation.
        flat = own.reshape(-1)
        for place in range(len(flat)):
            left = flat[place] * flat_decay_factors[place]
            log_weight -= flat[place] - left
            flat[place] = left if left > 1e-200 else 0.0
        for i in range(lo, hi):
            k = np.uint32(streams[i])
            if last[k]:
                for m in range(alpha.shape[1]):
                    left = held[k, m] * math.exp(-beta[k, m] * (length - last[k]))
                    log_weight += left - own[k, m]
                    own[k, m] = left
                last[k] = 0.0
        log_weights[particle] += log_weight
        lo = hi

"""The low-rank likelihood and its gradient as one would first write them: the yardstick of the tuned pass."""

import numba
import numpy as np


@numba.njit(cache=True)
def plain_pass(times, streams, baseline, w, h, diagonal, decay):
    """Σ log λ and its derivatives. w and h are (d, r), and the times have no ties."""
    n, (d, rank) = len(times), w.shape
    by_baseline, by_diagonal, by_w, by_h = np.zeros(d), np.zeros(d), np.zeros_like(w), np.zeros_like(h)
    z, rates, own, latest = np.zeros(rank), np.empty(n), np.zeros(d), np.zeros(d)
    total = now = 0.0
    for i in range(n):
        k, decay_factor = streams[i], np.exp(-decay * (times[i] - now))
        own[k] *= np.exp(-decay * (times[i] - latest[k]))
        now = latest[k] = times[i]
        rate = baseline[k] + diagonal[k] * own[k]
        for j in range(rank):
            z[j] *= decay_factor
            rate += w[k, j] * z[j]
        rates[i], inverse = rate, 1 / rate
        total += np.log(rate)
        by_baseline[k] += inverse
        by_diagonal[k] += own[k] * inverse
        own[k] += decay
        for j in range(rank):
            by_w[k, j] += z[j] * inverse
            z[j] += decay * h[k, j]
    z[:] = 0
    for i in range(n - 1, -1, -1):
        k, decay_factor, impulse = streams[i], np.exp(-decay * (now - times[i])), decay / rates[i]
        now = times[i]
        for j in range(rank):
            z[j] *= decay_factor
            by_h[k, j] += z[j]
            z[j] += impulse * w[k, j]
    return total, by_baseline, by_diagonal, by_w, by_h

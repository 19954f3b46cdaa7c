"""Counts in bins: their memory, the determinant of excitation within a bin, and drawing them."""

from typing import Any

import numpy as np

from hawkes.kernels.jit import kernel


@kernel
def remember_bins(
    counts: np.ndarray,
    is_first: np.ndarray,
    before: np.ndarray,
    q: float,
    memory: np.ndarray,
    slope: np.ndarray,
) -> None:
    """memory[t] = Σ_{j ≥ 1} q^(j − 1) counts[t − j], and its derivative in q. All are (T, d).

    Every bin before the first of a window is taken to have held `before` (d,).
    """
    for t in range(len(counts)):
        for k in range(counts.shape[1]):
            if is_first[t]:
                memory[t, k] = before[k] / (1 - q)
                slope[t, k] = memory[t, k] / (1 - q)
            else:
                memory[t, k] = counts[t - 1, k] + q * memory[t - 1, k]
                slope[t, k] = memory[t - 1, k] + q * slope[t - 1, k]


@kernel
def add_determinants(
    counts: np.ndarray,
    means: np.ndarray,
    within: np.ndarray,
    gains: np.ndarray,
    values: np.ndarray,
    by_mean: np.ndarray,
    by_within: np.ndarray,
    by_gains: np.ndarray,
) -> None:
    """Add log det(I − diag(counts[t] / means[t]) gains[t] within) to values[t], and its gradients to `by_…`.

    Rows of empty streams are those of I, so only the others are inverted. The matrix is an M-matrix, since
    means[t] ≥ gains[t] within @ counts[t], so Gauss-Jordan elimination needs no pivoting.
    """
    d = counts.shape[1]
    busy, room, pivot_row = np.empty(d, np.int64), np.empty(d * d), np.empty(d)
    for t in range(len(counts)):
        n = 0
        for k in range(d):
            if counts[t, k] > 0:
                busy[n] = k
                n += 1
        matrix = room[: n * n].reshape((n, n))
        for i in range(n):
            ratio = gains[t] * counts[t, busy[i]] / means[t, busy[i]]
            for j in range(n):
                matrix[i, j] = -ratio * within[busy[i], busy[j]]
            matrix[i, i] += 1
        for p in range(n):
            pivot = max(matrix[p, p], 1e-14)
            values[t] += np.log(pivot)
            matrix[p, p] = 1.0
            for j in range(n):
                pivot_row[j] = matrix[p, j] / pivot
            for i in range(n):
                factor = matrix[i, p]
                matrix[i, p] = 0.0
                for j in range(n):
                    matrix[i, j] -= factor * pivot_row[j]
            for j in range(n):
                matrix[p, j] = pivot_row[j]
        for i in range(n):
            k = busy[i]
            by_mean[t, k] += (matrix[i, i] - 1) / means[t, k]
            by_gains[t] -= (matrix[i, i] - 1) / gains[t]
            ratio = gains[t] * counts[t, k] / means[t, k]
            for j in range(n):
                by_within[k, busy[j]] -= ratio * matrix[j, i]


@kernel
def draw_bins(
    rng: Any,
    background: np.ndarray,
    gains: np.ndarray,
    by_source: np.ndarray,
    shares: np.ndarray,
    excess: np.ndarray,
    pending: np.ndarray,
    slots: np.ndarray,
    cap: float,
    out: np.ndarray,
) -> bool:
    """Add a draw of each bin t to out[slots[t]], generation by generation. False if it passes `cap` events.

    `background` (T, d) is the baseline's expected count, and `by_source` (K, source, target) the weights.
    `shares` (K, 3) holds each shape's share within the bin, its share in the next, and q. `pending` (K, d)
    is the memory by target, and moves on. `gains` (T,) multiply the excitation. A count's variance is its
    mean times 1 + `excess`.
    """
    n_terms, d = pending.shape
    means, drawn, total = np.empty(d), np.empty(d, np.int64), 0.0
    for t in range(len(background)):
        for k in range(d):
            means[k] = background[t, k]
            for m in range(n_terms):
                means[k] += gains[t] * shares[m, 1] * pending[m, k]
                pending[m, k] *= shares[m, 2]
        is_growing = True
        while is_growing:
            is_growing = False
            for k in range(d):
                mean, means[k] = means[k], 0.0
                if mean > 0 and excess[k] > 0:
                    mean = rng.standard_gamma(mean / excess[k]) * excess[k]
                if mean > 1e15:
                    return False
                drawn[k] = rng.poisson(mean) if mean > 0 else 0
            for source in range(d):
                if drawn[source]:
                    is_growing = True
                    total += drawn[source]
                    out[slots[t], source] += drawn[source]
                    for m in range(n_terms):
                        size, near = float(drawn[source]), gains[t] * shares[m, 0]
                        for k in range(d):
                            offspring = size * by_source[m, source, k]
                            pending[m, k] += offspring
                            means[k] += near * offspring
            if total > cap:
                return False
    return True

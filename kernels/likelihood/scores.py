"""The score of rates that are linear in a design, and the score that shifted sources would have."""

import numpy as np

from hawkes.kernels.jit import kernel, vector_kernel
from hawkes.kernels.simd.elementary import fast_exp

index = np.uint64  # spares the check for negative indices


@vector_kernel
def add_scores(
    rows: np.ndarray,
    streams: np.ndarray,
    repeats: np.ndarray,
    weights: np.ndarray,
    score: np.ndarray,
    inverses: np.ndarray,
) -> None:
    """For each row i of stream k: inverses[i] = 1 / (weights[k] · rows[i]), score[k] += that × rows[i].

    A row stands for repeats[i] tied events. If no weight can explain it, its inverse is zero.
    """
    for i in range(len(streams)):
        own, total, row = weights[np.uint32(streams[i])], score[np.uint32(streams[i])], rows[i]
        rate = 0.0
        for c in range(len(row)):
            rate += own[c] * row[c]
        inverses[i] = inverse = 1.0 / rate if rate > 0.0 else 0.0
        factor = repeats[i] * inverse
        for c in range(len(row)):
            total[c] += row[c] * factor


@kernel
def binned(times: np.ndarray, values: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells that hold any of the ascending times, and their sums of the values and of their squares."""
    cells, sums, squares = np.empty(len(times), np.int64), np.zeros(len(times)), np.zeros(len(times))
    n = 0
    for i in range(len(times)):
        cell = np.int64(times[i] / width)
        if n == 0 or cell != cells[n - 1]:
            cells[n] = cell
            n += 1
        sums[n - 1] += values[i]
        squares[n - 1] += values[i] ** 2
    return cells[:n], sums[:n], squares[:n]


@vector_kernel
def add_shifted_scores(target: tuple, source: tuple, nearest: int, scores: np.ndarray) -> tuple[float, float]:
    """scores[s] += Σ_c m[c] x[c − nearest − s], for the target's sums m and the source's x, as `binned`.

    Returns Σ_s Σ_c q[c] x[c − nearest − s] and the same with x², for the target's squares q.
    """
    (cells, sums, squares), (others, counts) = target, source
    lo = hi = 0
    held = held_squares = first = second = 0.0
    for i in range(len(cells)):
        latest = cells[i] - nearest
        while hi < len(others) and others[hi] <= latest:
            held, held_squares, hi = held + counts[hi], held_squares + counts[hi] ** 2, hi + 1
        while lo < hi and others[lo] <= latest - len(scores):
            held, held_squares, lo = held - counts[lo], held_squares - counts[lo] ** 2, lo + 1
        first, second = first + squares[i] * held, second + squares[i] * held_squares
        for j in range(np.uint64(lo), np.uint64(hi)):
            scores[np.uint64(latest - others[j])] += sums[i] * counts[j]
    return first, second


@vector_kernel
def block_scores(target: tuple, source: np.ndarray, decay: float, width: float, reach: float) -> np.ndarray:
    """Rows of Σ v, Σ v² and the source's count, for each block of this width that holds any event.

    v is the source's memory times the inverse rate, at each of the target's (times, inverses). What has
    decayed for `reach` mean delays counts as zero.
    """
    (times, inverses), sums = target, np.empty((len(target[0]) + len(source), 3))
    i = j = n = 0
    memory, last = 0.0, -np.inf
    while i < len(times) or j < len(source):
        time = min(times[i] if i < len(times) else np.inf, source[j] if j < len(source) else np.inf)
        end = max((np.floor(time / width) + 1) * width, np.nextafter(time, np.inf))
        score, square, first = 0.0, 0.0, j
        while True:
            cause = source[index(j)] if j < len(source) else np.inf
            while i < len(times) and times[index(i)] <= cause and times[index(i)] < end:
                age = decay * (times[index(i)] - last)
                if age < reach:
                    v = memory * fast_exp(-age) * inverses[index(i)]
                    score, square = score + v, square + v * v
                i += 1
            if cause >= end:
                break
            memory, last, j = memory * fast_exp(decay * (last - cause)) + decay, cause, j + 1
        sums[n, 0], sums[n, 1], sums[n, 2] = score, square, j - first
        n += 1
    return sums[:n]

"""Design rows, and their integrals."""

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel
from hawkes.kernels.simd.elementary import fast_exp
from hawkes.kernels.simd.vectors import filled, flushed, load, store, times

_WIDTH = 8


@inline
def _size(sizes: np.ndarray, j: int) -> float:
    return sizes[j] if len(sizes) else 1.0


@vector_kernel
def fill_memory_rows(
    events: tuple,
    recursion: tuple,
    state: tuple,
    terms: np.ndarray,
    at: np.ndarray,
    targets: np.ndarray,
    rows: np.ndarray,
    column: int,
) -> None:
    """rows[i, column + u d + l] = Σ_{j in l, t_j < at[i]} size_j exp(−decays[v] (at[i] − t_j)),

    with v = terms[targets[i], u]. `at` ascends. memory[v] (d,) holds that sum at now[v] over the first
    absorbed[v] events, and moves only when it is read. `decays` are per stamp; `sizes` may be empty.
    What has decayed for `reach` mean delays counts as zero, which keeps slow subnormal numbers out.
    `memory` and `rows` are contiguous.
    """
    stamps, streams, sizes = events
    decays, reach = recursion
    memory, now, absorbed = state
    d, last, forgotten = memory.shape[1], absorbed.max(), np.exp(-reach)
    for i in range(len(at)):
        while last < len(stamps) and stamps[last] < at[i]:
            last += 1
        for u in range(terms.shape[1]):
            v, first = np.uint64(terms[targets[i], u]), np.uint64(column + u * d)
            decay_factor = fast_exp(-decays[v] * (at[i] - now[v]))
            held, row = np.int64(v) * d, i * rows.shape[1] + column + u * d
            if d < _WIDTH:
                for source in range(np.uint64(d)):
                    value = memory[v, source] * decay_factor
                    memory[v, source] = rows[i, first + source] = value if value > forgotten else 0.0
            else:  # the last vector overlaps its neighbour, so it is read before that one is written
                factors = filled(decay_factor, _WIDTH)
                end = flushed(times(load(memory, held + d - _WIDTH, _WIDTH), factors), forgotten)
                for place in range(0, d - _WIDTH, _WIDTH):
                    lanes = flushed(times(load(memory, held + place, _WIDTH), factors), forgotten)
                    store(memory, held + place, lanes)
                    store(rows, row + place, lanes)
                store(memory, held + d - _WIDTH, end)
                store(rows, row + d - _WIDTH, end)
            left, since = decay_factor, now[v]
            for j in range(np.uint64(absorbed[v]), np.uint64(last)):
                if since != stamps[j]:
                    left, since = fast_exp(-decays[v] * (at[i] - stamps[j])), stamps[j]
                if left > forgotten:
                    own = np.uint64(streams[j])
                    memory[v, own] = rows[i, first + own] = memory[v, own] + _size(sizes, j) * left
            now[v], absorbed[v] = at[i], last


@vector_kernel
def fill_chosen_rows(
    events: tuple,
    recursion: tuple,
    state: tuple,
    terms: np.ndarray,
    sources: np.ndarray,
    at: np.ndarray,
    targets: np.ndarray,
    rows: np.ndarray,
    column: int,
) -> None:
    """Like `fill_memory_rows`, but rows[i, column + u f + c] follows the stream l = sources[targets[i], c].

    memory[l, v] holds the sum at now[l] over the first absorbed[0] events, and is moved only by an event of
    l, so the cost does not grow with d.
    """
    stamps, streams, sizes = events
    decays, reach = recursion
    memory, now, absorbed = state
    j, f = absorbed[0], np.uint64(sources.shape[1])
    ages, held = np.empty(sources.shape[1]), np.empty(sources.shape[1])
    for i in range(len(at)):
        while j < len(stamps) and stamps[j] < at[i]:
            source = streams[j]
            for v in range(len(decays)):
                memory[source, v] *= np.exp(-decays[v] * (stamps[j] - now[source]))
                memory[source, v] += _size(sizes, j)
            now[source] = stamps[j]
            j += 1
        k = np.uint64(targets[i])
        for c in range(f):  # gathered apart, so that the exponentials vectorise
            ages[c] = at[i] - now[np.uint64(sources[k, c])]
        for u in range(terms.shape[1]):
            term, first = np.uint64(terms[k, u]), np.uint64(column + u * sources.shape[1])
            decay = decays[term]
            for c in range(f):
                held[c] = memory[np.uint64(sources[k, c]), term]
            for c in range(f):
                left = held[c] * fast_exp(-decay * ages[c])
                rows[i, first + c] = left if decay * ages[c] < reach else 0.0
    absorbed[0] = j


@kernel
def fill_lag_rows(
    events: tuple, at: np.ndarray, lags: np.ndarray, state: tuple, rows: np.ndarray, column: int
) -> None:
    """rows[i, column + b d + l] = Σ size_j over stream l's events with lags[b] < at[i] − t_j ≤ lags[b + 1].

    `at` ascends. `counts` (B, d) holds the last row, when passed[b] events were older than lags[b].
    Both it and `rows` are contiguous.
    """
    stamps, streams, sizes = events
    counts, passed = state
    n_bins = len(counts)
    for i in range(len(at)):
        for b in range(n_bins + 1):
            j = passed[b]
            while j < len(stamps) and at[i] - stamps[j] > lags[b]:
                if b > 0:
                    counts[b - 1, streams[j]] -= _size(sizes, j)
                if b < n_bins:
                    counts[b, streams[j]] += _size(sizes, j)
                j += 1
            passed[b] = j
        first, whole = i * rows.shape[1] + column, counts.size - counts.size % 8
        for place in range(0, whole, 8):
            store(rows, first + place, load(counts, place, 8))
        for place in range(whole, counts.size):
            store(rows, first + place, load(counts, place, 1))


@kernel
def add_lag_integrals(events: tuple, edges: np.ndarray, lags: np.ndarray, integrals: np.ndarray) -> None:
    """integrals[c, b, l] += Σ_{j in l} size_j |[lags[b], lags[b + 1]] ∩ ([edges[c], edges[c + 1]] − t_j)|.

    All lengths are in stamps. A bin gets its count at the cell's start for the whole cell, and each event
    that crosses one of its ends corrects that. So the cost does not grow with the events within a lag.
    """
    stamps, streams, sizes = events
    n_bins, d = integrals.shape[1:]
    counts, passed = np.zeros((n_bins, d)), np.zeros(n_bins + 1, np.int64)
    for c in range(-1, len(integrals)):
        for b in range(n_bins if c >= 0 else 0):
            for source in range(d):
                integrals[c, b, source] += counts[b, source] * (edges[c + 1] - edges[c])
        for b in range(n_bins + 1):
            j = passed[b]
            while j < len(stamps) and edges[c + 1] - stamps[j] > lags[b]:
                age, size, source = edges[c + 1] - stamps[j], _size(sizes, j), streams[j]
                if b > 0:
                    counts[b - 1, source] -= size
                if b < n_bins:
                    counts[b, source] += size
                if c >= 0 and b > 0 and edges[c] - stamps[j] > lags[b - 1]:
                    integrals[c, b - 1, source] -= size * (age - lags[b])
                if c >= 0 and b < n_bins:
                    integrals[c, b, source] += size * (min(age, lags[b + 1]) - lags[b])
                j += 1
            passed[b] = j


@vector_kernel
def add_lag_products(events: tuple, lags: np.ndarray, stop: float, half: np.ndarray) -> None:
    """half + halfᵀ += ∫ x xᵀ dt from 0 to `stop`, for the rows x of `fill_lag_rows`. Times are floats.

    The instants at which an event crosses a lag are taken in order. Each changes two counts by some δ, and so
    adds δ (x + δ / 2)ᵀ for all the time that is left.
    """
    times, streams, sizes = events
    n_bins = len(lags) - 1
    d = len(half) // n_bins
    counts, passed = np.zeros(len(half)), np.zeros(n_bins + 1, np.int64)
    due = lags + (times[0] if len(times) else np.inf)
    while True:
        b = due.argmin()
        if due[b] >= stop:
            return
        j, left = passed[b], stop - max(due[b], 0.0)
        for cell in range(max(b - 1, 0), min(b + 1, n_bins)):
            a, change = np.uint64(cell * d + streams[j]), _size(sizes, j) * (1.0 if cell == b else -1.0)
            for c in range(len(counts)):
                half[a, c] += change * left * counts[c]
            half[a, a] += change * left * change / 2
            counts[a] += change
        passed[b] = j + 1
        due[b] = times[j + 1] + lags[b] if j + 1 < len(times) else np.inf

"""Loops of the joint choice: the memory on a ladder of decays, the sums of a step, and the longest gaps."""

import numpy as np

from hawkes.kernels.jit import kernel, vector_kernel
from hawkes.kernels.primitives import keep_small, larger, smaller, zeros
from hawkes.kernels.simd.elementary import fast_exp, sum_of_logs
from hawkes.kernels.simd.vectors import filled, load, plus, plus_product, store, times, total

LANES = 8
#: Fainter features change no rate, and their products would be denormal numbers, which are slow.
FAINTEST = 1e-15
# Work arrays of so many events stay in the fastest cache.
_ROWS = 256

index = np.uint64  # spares the check for negative indices


@vector_kernel
def read_ladder(
    chunk: tuple,
    decays: np.ndarray,
    state: tuple,
    first: int,
    stride: int,
    scales: tuple,
    features: np.ndarray,
) -> None:
    """The memories that the events i = first + r × stride meet, at U decays per stamp.

        features[0, u, r] = by_decay[u] by_stream[k] M[u, k](t_i), where k = y_i
        features[1, u, r] = by_decay[u] Σ_{l ≠ k} M[u, l](t_i), if there are several streams

    `chunk` is the stamps, streams and sizes, and the rows at which sequences begin, which empty the memory.
    `state` has a row for each stream and one for their sum: `memory` (d + 1, U padded to LANES) just before
    the stamp `last`, and the size that was `pending` at that stamp.

    An event is added as it will have decayed by the next event that is read. So a row moves at most once
    between two readings, and only if its stream has an event there.
    """
    keep_small()
    stamps, streams, sizes, bounds = chunk
    memory, last, pending = state
    by_decay, by_stream = scales
    n_kinds, width, everyone = len(features), len(decays), len(last) - 1
    homes, sequence, end, row, wanted = zeros(len(last), np.int64), -1, 0, 0, first
    for i in range(len(streams)):
        while end <= i:
            sequence += 1
            end = bounds[sequence] if sequence < len(bounds) else len(streams)
        own, size = np.int64(streams[index(i)]), sizes[index(i)] if len(sizes) else 1.0
        now = stamps[index(smaller(wanted, end - 1))]
        age = np.float64(now - stamps[index(i)])
        for kind in range(n_kinds):
            k = index(everyone if kind else own)
            gap = np.float64(now - last[k]) if homes[k] == sequence else np.inf
            if gap > 0:
                arrived, at = filled(pending[k], LANES), np.int64(k) * width
                for u in range(0, width, LANES):
                    factors = fast_exp(times(load(decays, u, LANES), filled(-gap, LANES)))
                    store(memory, at + u, times(plus(load(memory, at + u, LANES), arrived), factors))
                last[k], homes[k], pending[k] = now, sequence, 0.0
            pending[k] += size * (age == 0)
        for u in range(0, width if age > 0 else 0, LANES):
            left = times(fast_exp(times(load(decays, u, LANES), filled(-age, LANES))), filled(size, LANES))
            store(memory, own * width + u, plus(load(memory, own * width + u, LANES), left))
            store(memory, everyone * width + u, plus(load(memory, everyone * width + u, LANES), left))
        if i == wanted:
            for rung in range(index(len(by_decay))):
                value = memory[index(own), rung] * by_decay[rung]
                features[0, rung, index(row)] = larger(value * by_stream[index(own)], FAINTEST)
                if n_kinds > 1:
                    others = memory[index(everyone), rung] * by_decay[rung] - value
                    features[1, rung, index(row)] = larger(others, FAINTEST)
            row, wanted = row + 1, wanted + stride


@vector_kernel
def evaluate_rows(
    features: np.ndarray, weights: np.ndarray, baseline: tuple, by_row: np.ndarray, by_run: np.ndarray
) -> float:
    """Σ log λ_i, where λ_i = b_i + weights · features[:, i] and b_i = heights[r] factors[i] in run r.

    `baseline` is the rows at which runs begin with their end, `heights` and `factors`. It sets
    by_row = [1 / λ_i, b_i / λ_i], and adds the sums of b_i / λ_i and of its square to by_run (2, runs).
    """
    runs, heights, factors = baseline
    baselines, rates, first_run, end_run, logs = zeros(_ROWS), zeros(_ROWS), 0, 0, 0.0
    for lo in range(0, len(factors), _ROWS):
        n, at = smaller(_ROWS, len(factors) - lo), index(lo)
        while runs[first_run + 1] <= lo:
            first_run += 1
        while runs[end_run] < lo + n:
            end_run += 1
        for run in range(first_run, end_run):
            for i in range(index(larger(runs[run] - lo, 0)), index(smaller(runs[run + 1] - lo, n))):
                baselines[i] = heights[run]
        for i in range(index(n)):
            baselines[i] *= factors[at + i]
            rates[i] = baselines[i]
        for e in range(index(len(weights))):
            weight = weights[e]
            if weight != 0:
                for i in range(index(n)):
                    rates[i] += weight * features[e, at + i]
        for i in range(index(n)):
            inverse = 1 / rates[i]
            baselines[i] *= inverse
            by_row[0, at + i], by_row[1, at + i] = inverse, baselines[i]
        for run in range(first_run, end_run):
            found = squares = 0.0
            for i in range(index(larger(runs[run] - lo, 0)), index(smaller(runs[run + 1] - lo, n))):
                found += baselines[i]
                squares += baselines[i] * baselines[i]
            by_run[0, run] += found
            by_run[1, run] += squares
        logs += sum_of_logs(rates[:n])
    return logs


@vector_kernel
def add_step_sums(
    features: np.ndarray,
    columns: np.ndarray,
    by_row: np.ndarray,
    runs: np.ndarray,
    cells: np.ndarray,
    products: np.ndarray,
    cross: np.ndarray,
) -> None:
    """With by_row = [1 / λ, s] and z = features[columns] / λ (E, n): products (E, E + 2) += z [zᵀ, 1, s²].

    And cross[e, cells[r]] += Σ z[e, i] s_i, over the rows i from runs[r] up to runs[r + 1].
    """
    n_columns, first_run = len(columns), 0
    z, shares = zeros((n_columns + 3) * _ROWS), zeros(_ROWS)
    for lo in range(0, features.shape[1], _ROWS):
        n, at = smaller(_ROWS, features.shape[1] - lo), index(lo)
        for i in range(index(n)):
            shares[i] = by_row[1, at + i]
            z[index(n_columns * _ROWS) + i] = 1.0
            z[index((n_columns + 1) * _ROWS) + i] = shares[i] * shares[i]
        for a in range(n_columns):
            column = index(columns[a])
            for i in range(index(n)):
                z[index(a * _ROWS) + i] = np.float64(features[column, at + i]) * by_row[0, at + i]
            for i in range(index(n), index(_ROWS)):
                z[index(a * _ROWS) + i] = 0.0
        for a in range(0, n_columns, 2):
            for b in range(a, n_columns + 2, 2):
                s11 = s12 = s21 = s22 = filled(0.0, LANES)
                for j in range(a * _ROWS, (a + 1) * _ROWS, LANES):
                    u1, u2, right = load(z, j, LANES), load(z, j + _ROWS, LANES), j + (b - a) * _ROWS
                    v1, v2 = load(z, right, LANES), load(z, right + _ROWS, LANES)
                    s11, s12 = plus_product(s11, u1, v1), plus_product(s12, u1, v2)
                    s21, s22 = plus_product(s21, u2, v1), plus_product(s22, u2, v2)
                for corner, lanes in enumerate((s11, s12, s21, s22)):
                    if a + corner // 2 < n_columns and b + corner % 2 < n_columns + 2:
                        products[a + corner // 2, b + corner % 2] += total(lanes)
        while runs[first_run + 1] <= lo:
            first_run += 1
        for run in range(first_run, len(cells)):
            start, stop = index(larger(runs[run] - lo, 0)), index(smaller(runs[run + 1] - lo, n))
            if start >= n:
                break
            for a in range(n_columns):
                product = 0.0
                for i in range(start, stop):
                    product += z[index(a * _ROWS) + i] * shares[i]
                cross[index(a), index(cells[run])] += product
    for a in range(n_columns):
        for b in range(a):
            products[a, b] = products[b, a]


@kernel
def add_gaps(
    offsets: np.ndarray,
    streams: np.ndarray,
    lo: int,
    pieces: tuple,
    groups: np.ndarray,
    state: tuple,
    longest: tuple,
) -> None:
    """Follow each stream's gaps through a run of events that begins at row `lo`, on its group's clock.

    Piece p holds the rows from rows[p] up to rows[p + 1]. The clock of group g reads
    origins[p, g] + speeds[p, g] × offset there. `state` has each stream's last reading, its last row, and its
    sum of squared gaps. `longest` keeps its longest gaps in falling order, with the rows on either side.
    """
    rows, origins, speeds = pieces
    readings, last_rows, squares = state
    lengths, bounds = longest
    piece = 0
    for i in range(len(streams)):
        while rows[piece + 1] <= lo + i:
            piece += 1
        k = np.uint32(streams[i])
        reading = origins[piece, groups[k]] + speeds[piece, groups[k]] * offsets[i]
        gap, place = reading - readings[k], lengths.shape[1] - 1
        squares[k] += gap * gap
        if gap > lengths[k, place]:
            while place > 0 and gap > lengths[k, place - 1]:
                lengths[k, place] = lengths[k, place - 1]
                bounds[k, place, 0], bounds[k, place, 1] = bounds[k, place - 1, 0], bounds[k, place - 1, 1]
                place -= 1
            lengths[k, place], bounds[k, place, 0], bounds[k, place, 1] = gap, last_rows[k], lo + i
        readings[k], last_rows[k] = reading, lo + i


@kernel
def merge_rows(stamps: np.ndarray, edges: np.ndarray, rows: np.ndarray) -> None:
    """rows = searchsorted(stamps, edges), for ascending edges with few stamps between them."""
    at, n = 0, len(stamps)
    for e in range(len(edges)):
        edge = edges[e]
        while at + 2 * LANES <= n and stamps[index(at + 2 * LANES - 1)] < edge:
            at += 2 * LANES
        if at + 2 * LANES <= n:
            before = 0
            for j in range(2 * LANES):
                before += stamps[index(at + j)] < edge
            at += before
        else:
            while at < n and stamps[index(at)] < edge:
                at += 1
        rows[e] = at

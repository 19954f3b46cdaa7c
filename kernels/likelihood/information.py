"""The score and the information of rates that are linear in a design."""

import numpy as np

from hawkes.kernels.jit import inline, vector_kernel
from hawkes.kernels.likelihood.outer_products import PADDING, add_outer_products, padded_size
from hawkes.kernels.primitives import zeros
from hawkes.kernels.simd.vectors import filled, load, plus, plus_product, store, times

#: Up to so many events of one stream are summed in registers, and go to memory together.
_GROUP = 32
_WIDTH = 8

index = np.uint64  # spares the check for negative indices


@inline
def _add_powers(rows: np.ndarray, group: tuple, n: int, k: int, sums: tuple) -> None:
    """The first three powers of v = rows[members[e]] × inverses[e], each counts[e] times, for e < n."""
    (members, inverses, counts), (_, score, fisher_diagonal, skew, _) = group, sums
    p = rows.shape[1]
    for c in range(0, p - _WIDTH + 1, _WIDTH):
        at = k * p + c
        first, second = load(score, at, _WIDTH), load(fisher_diagonal, at, _WIDTH)
        third = load(skew, at, _WIDTH)
        for e in range(index(n)):
            v = times(load(rows, members[e] * p + c, _WIDTH), filled(inverses[e], _WIDTH))
            counted = times(v, filled(counts[e], _WIDTH))
            square = times(counted, v)
            first, second, third = plus(first, counted), plus(second, square), plus_product(third, square, v)
        store(score, at, first)
        store(fisher_diagonal, at, second)
        store(skew, at, third)
    for c in range(p - p % _WIDTH, p):
        for e in range(index(n)):
            share = rows[index(members[e]), index(c)] * inverses[e]
            score[index(k), index(c)] += counts[e] * share
            fisher_diagonal[index(k), index(c)] += counts[e] * share * share
            skew[index(k), index(c)] += counts[e] * share * share * share


@vector_kernel
def add_information(
    rows: np.ndarray,
    streams: np.ndarray,
    repeats: np.ndarray,
    wanted: np.ndarray,
    weights: np.ndarray,
    free: np.ndarray,
    sums: tuple,
) -> None:
    """For each event i of a wanted stream k, with λ = weights[k] · rows[i] and v = rows[i] / λ:

        logs[k] += log λ,  score[k] += v,  fisher_diagonal[k] += v²,  skew[k] += v³,
        information[k] += v[free[k]] v[free[k]]ᵀ

    Shapes: rows (n, p); weights, score, fisher_diagonal, skew (d, p); free (d, f); information (d, f, f), of
    which only the lower triangle is filled. `rows` and the sums are contiguous. An event that no weight can
    explain adds nothing. Row i stands for repeats[i] tied events.
    """
    logs, information, f = sums[0], sums[4].reshape(-1), free.shape[1]
    firsts, nexts = np.full(len(weights), -1), zeros(len(streams), np.int64)
    for i in range(len(streams) - 1, -1, -1):
        nexts[i], firsts[streams[i]] = firsts[streams[i]], i
    members, inverses, counts = zeros(_GROUP, np.int64), zeros(_GROUP), zeros(_GROUP)
    picked, stride = zeros(_GROUP * padded_size(f)), index(padded_size(f))
    spare = zeros(_GROUP, np.int64), zeros(PADDING)
    for k in range(len(weights)):
        i = firsts[k] if wanted[k] else -1
        while i >= 0:
            n = 0
            while i >= 0 and n < _GROUP:
                rate = 0.0
                for c in range(index(rows.shape[1])):
                    rate += weights[index(k), c] * rows[index(i), c]
                if not rate <= 0.0:
                    members[n], inverses[n], counts[n] = i, 1.0 / rate, repeats[i]
                    logs[k] += counts[n] * np.log(rate)
                    n += 1
                i = nexts[i]
            _add_powers(rows, (members, inverses, counts), n, k, sums)
            for e in range(index(n)):
                row, inverse = index(members[e]), inverses[e] * np.sqrt(counts[e])
                for a in range(index(f)):
                    picked[e * stride + a] = rows[row, index(free[index(k), a])] * inverse
            add_outer_products(picked, np.int64(0), n, f, information, k * f * f, spare)

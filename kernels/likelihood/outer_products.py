"""Sums of outer products z zᵀ, as Hessians need them, in the lower triangle of one matrix for each stream.

A row z waits until its stream has several, which then update the matrix in one sweep. Columns that are mostly
zero cost next to nothing if they come last.

`waiting` holds a work array; where each stream's padded rows start in it; how many of them are filled; the
blocks; and the matrices. Stream k's block is entries[edges[k]:edges[k + 1]] of θ, and its matrix starts at
corners[k].
"""

import numpy as np
from llvmlite.binding import get_host_cpu_features

from hawkes.kernels.jit import helper, inline, vector_kernel
from hawkes.kernels.primitives import smaller, zeros
from hawkes.kernels.simd.vectors import (
    filled,
    load,
    plus,
    plus_product,
    prefetch,
    store,
    times,
    total,
    where_zero,
)

#: Rows are padded with zeros to a multiple of this.
PADDING = 16
#: A tile of the matrix is summed in eight registers. Its shape changes no result.
_HEIGHT, _TILE = 4, PADDING if get_host_cpu_features().get("avx512f") else PADDING // 2
_ONES_AT_THE_START = np.repeat([1.0, 0.0], _TILE)

index = np.uint64  # spares the check for negative indices


@inline
def padded_size(size: int) -> int:
    return (size + PADDING - 1) // PADDING * PADDING


@helper
def add_outer_products(
    rows: np.ndarray, at: int, count: int, size: int, matrices: np.ndarray, corner: int, spare: tuple
) -> None:
    """Add z zᵀ to the matrix at `corner`, for the `count` padded rows z from rows[at] on.

    All arrays are flat. `spare` is room for `count` integers, and for PADDING floats.
    """
    (live, lanes), stride, zero = spare, padded_size(size), filled(0.0, _TILE)
    for a in range(0, size, _HEIGHT):
        n_live = 0
        for row in range(at, at + count * stride, stride):
            head, live[index(n_live)] = load(rows, row + a, _HEIGHT), row
            n_live += total(times(head, head)) != 0
        for b in range(0, a + 1 if n_live else 0, _TILE):
            for below in range(_HEIGHT):
                prefetch(matrices, corner + (a + below) * size + b + 2 * _TILE)
                prefetch(matrices, corner + (a + below) * size + b + 2 * _TILE + _TILE // 2)
            s0 = s1 = s2 = s3 = zero
            for position in range(index(n_live)):
                z, top = load(rows, live[position] + b, _TILE), index(live[position] + a)
                s0 = plus_product(s0, z, filled(rows[top], _TILE))
                s1 = plus_product(s1, z, filled(rows[top + index(1)], _TILE))
                s2 = plus_product(s2, z, filled(rows[top + index(2)], _TILE))
                s3 = plus_product(s3, z, filled(rows[top + index(3)], _TILE))
            for below in range(smaller(size - a, _HEIGHT)):
                place, n_columns = corner + (a + below) * size + b, smaller(a + below + 1 - b, _TILE)
                sums = where_zero(load(_ONES_AT_THE_START, _TILE - n_columns, _TILE), zero, s0)
                s0, s1, s2 = s1, s2, s3
                if place + _TILE <= len(matrices):
                    store(matrices, place, plus(load(matrices, place, _TILE), sums))
                else:
                    store(lanes, 0, sums)
                    for column in range(n_columns):
                        matrices[place + column] += lanes[column]


@helper
def _add_waiting(k: int, waiting: tuple) -> None:
    rows, homes, n_waiting, (edges, _, corners), matrices = waiting
    spare = zeros(n_waiting[k], np.int64), zeros(PADDING)
    add_outer_products(rows, homes[k], n_waiting[k], edges[k + 1] - edges[k], matrices, corners[k], spare)
    n_waiting[k] = 0


@helper
def enqueue(x: np.ndarray, at: int, scale: float, k: int, waiting: tuple) -> None:
    """Let z = scale × x[block] wait for stream k. Entry j of θ has the feature x[at + j]."""
    rows, homes, n_waiting, (edges, entries, _), _ = waiting
    size = edges[k + 1] - edges[k]
    row = homes[k] + n_waiting[k] * padded_size(size)
    store(rows, row + padded_size(size) - PADDING, filled(0.0, PADDING))
    for a in range(index(size)):
        rows[index(row) + a] = x[index(at + entries[index(edges[k]) + a])] * scale
    n_waiting[k] += 1
    if row + padded_size(size) == homes[k + 1]:
        _add_waiting(k, waiting)


@vector_kernel
def add_waiting_rows(waiting: tuple) -> None:
    """Add z zᵀ for the rows that still wait."""
    for k in range(len(waiting[2])):
        if waiting[2][k]:
            _add_waiting(k, waiting)


@vector_kernel
def add_sampled_rows(
    rows: np.ndarray,
    streams: np.ndarray,
    repeats: np.ndarray,
    weights: np.ndarray,
    importance: np.ndarray,
    credit: np.ndarray,
    waiting: tuple,
) -> None:
    """`add_hessian` for given `rows` (n, p) of any design, with `weights` and `importance` (d, p).

    Row i stands for repeats[i] tied events.
    """
    p, flat = rows.shape[1], rows.reshape(-1)
    for i in range(len(streams)):
        k, count, rate, chance = index(streams[i]), repeats[i], 0.0, 0.0
        for c in range(index(p)):
            rate += weights[k, c] * rows[index(i), c]
            chance += importance[k, c] * rows[index(i), c] ** 2
        chance = smaller(count * chance / (rate * rate), 1.0) if rate > 0 else 0.0
        credit[k] += chance
        if credit[k] >= 1.0:
            credit[k] -= 1.0
            enqueue(flat, (i - np.int64(k)) * p, np.sqrt(count / chance) / rate, np.int64(k), waiting)

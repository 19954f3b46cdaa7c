"""Close pairs of events, weighted so that crowded moments count no more than quiet ones.

Each event i splits one vote evenly among the other events of [t_i − widest reach, t_i]:

    rings[w, k, l] += Σ votes[i] over pairs j < i of streams k and l, with reach[w − 1] < t_i − t_j ≤ reach[w]

`behind[w, i]` and `ahead[w, i]` count the events within reach[w] before and after event i.
"""

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel
from hawkes.kernels.simd.vectors import aligned_zeros, filled, load, minus, plus_at, plus_scaled, store

PANEL = 32
N_BANDS = 3
_LANE_IDS = np.arange(PANEL, dtype=np.int32)


@kernel
def fill_pair_weights(
    stamps: np.ndarray, streams: np.ndarray, crowds: np.ndarray, votes: np.ndarray, masses: np.ndarray
) -> None:
    """votes[i] = 1 / crowds[i], with the last of tied events' crowd for them all. Adds them to `masses`."""
    for i in range(len(votes)):
        votes[i] = np.float32(1) / np.float32(max(crowds[i], np.uint32(1)))
    vote, later = votes[-1], stamps[-1]
    for back in range(len(votes)):
        at = np.uint64(len(votes) - 1 - back)
        vote = vote if stamps[at] == later else votes[at]
        votes[at], later = vote, stamps[at]
        masses[np.uint32(streams[at])] += vote


def panel_for(n_columns: int) -> tuple[int, ...]:
    """A tuple as long as a panel should be wide, so that few streams skip the lanes that would stay empty.

    Running sums keep all 32: a vector of 24 that is carried round a loop is broken into scalars.
    """
    return (0,) * min(-(-n_columns // 8) * 8, PANEL)


@vector_kernel
def add_pairs_by_panels(
    events: tuple, behind: np.ndarray, history_size: int, panel: tuple, rings: np.ndarray
) -> None:
    """rings[w, rows[i], columns[j]] += factors[i] × amounts[j] for each j in ring w behind i.

    O(columns / 32) an event, however many are in reach: a ring's sums are a difference of running sums.
    `events` is (rows, factors, columns, amounts), and `history_size` a power of two above all of `behind`.
    Running sums may wrap around, but a ring's must stay under 2³¹. `panel` comes from `panel_for`.
    """
    rows, factors, columns, amounts = events
    (n_rows, n_columns), size = rings.shape[1:], len(panel)
    history = aligned_zeros(history_size * PANEL, np.int32)
    sums = aligned_zeros(n_rows * N_BANDS * size, np.float32)
    lane_ids, mask = load(_LANE_IDS, 0, PANEL), history_size - 1
    for first in range(0, n_columns, size):
        running = filled(np.int32(0), PANEL)
        for i in range(len(rows)):
            store(history, (i & mask) * PANEL, running)
            inner, row, factor = load(history, (i & mask) * PANEL, panel), rows[i], factors[i]
            for w in range(N_BANDS):
                outer = load(history, ((i - behind[w, i]) & mask) * PANEL, panel)
                cell = (row * N_BANDS + w) * size
                store(sums, cell, plus_scaled(load(sums, cell, panel), minus(inner, outer), factor))
                inner = outer
            running = plus_at(running, lane_ids, columns[i] - first, amounts[i])
        for k in range(n_rows):
            for w in range(N_BANDS):
                cell = (k * N_BANDS + w) * size
                for lane in range(min(size, n_columns - first)):
                    rings[w, k, np.uint64(first + lane)] += sums[np.uint64(cell + lane)]
                store(sums, cell, filled(np.float32(0), panel))


@kernel
def add_own_pairs(streams: np.ndarray, votes: np.ndarray, behind: np.ndarray, own: np.ndarray) -> None:
    """own[w, k] += the weights of pairs within stream k and within reach[w], in O(1) per event."""
    for w in range(N_BANDS):
        in_reach, oldest = np.zeros(own.shape[1], np.int32), 0
        for i in range(len(streams)):
            if votes[i] > 0:
                while oldest < i - behind[w, i]:
                    in_reach[streams[oldest]] -= 1
                    oldest += 1
                own[w, streams[i]] += votes[i] * in_reach[streams[i]]
            in_reach[streams[i]] += 1


@kernel
def rows_by_stream(streams: np.ndarray, n_streams: int) -> tuple[np.ndarray, np.ndarray]:
    """Stream k has the rows order[starts[k] : starts[k + 1]], ascending."""
    starts = np.zeros(n_streams + 2, np.int64)
    for stream in streams:
        starts[stream + 2] += 1
    for k in range(2, len(starts)):
        starts[k] += starts[k - 1]
    order = np.empty(len(streams), np.int32)
    for i, stream in enumerate(streams):
        order[starts[stream + 1]] = i
        starts[stream + 1] += 1
    return order, starts[:-1]


@kernel
def add_pairs_by_walking(events: tuple, by_stream: tuple, first_stream: int, rings: np.ndarray) -> None:
    """O(events in reach) an event, one stream at a time, so that its row of sums stays in the cache.

    `events` is (stamps, streams, votes, behind, ahead), and `by_stream` comes from `rows_by_stream`.
    `rings` is (3, rows, d), for the streams from `first_stream`. Pairs count in both directions.
    """
    (stamps, streams, votes, behind, ahead), (order, starts) = events, by_stream
    for k in range(first_stream, first_stream + rings.shape[1]):
        at = starts[k]
        while at < starts[k + 1]:
            # A stream's tied events all have the same neighbours, so a burst is walked once.
            i, copies = np.int64(order[at]), 1
            while at + copies < starts[k + 1] and order[at + copies] <= i + ahead[0, i]:
                if stamps[order[at + copies]] != stamps[i]:
                    break
                copies += 1
            at += copies
            oldest, newest, times = i, i, np.float32(copies)
            for w in range(N_BANDS):
                row, vote = rings[w, k - first_stream], times * votes[i]
                for j in range(i - behind[w, i], oldest):
                    row[np.uint32(streams[np.uint64(j)])] += vote
                for j in range(newest + 1, i + ahead[w, i] + 1):
                    row[np.uint32(streams[np.uint64(j)])] += times * votes[np.uint64(j)]
                oldest, newest = i - behind[w, i], i + ahead[w, i]


@vector_kernel
def take_strongest(
    rings: np.ndarray, bands: np.ndarray, scales: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> None:
    """Keep the streams l with the largest Σ_b max(bands[b] · rings[:, l], 0) × scales[l], and zero `rings`.

    `columns` and `values` start as zeros, and have room for those to keep. Values are without the scale.
    """
    d, zero = rings.shape[1], np.float32(0)
    strengths, found, scores = np.empty(d, np.float32), np.empty(d, np.int32), np.empty(d, np.float32)
    inner, middle, outer = rings[0], rings[1], rings[2]
    for other in range(d):
        narrow = bands[0, 0] * inner[other] + bands[0, 1] * middle[other] + bands[0, 2] * outer[other]
        wide = bands[1, 0] * inner[other] + bands[1, 1] * middle[other] + bands[1, 2] * outer[other]
        strengths[other] = max(narrow, zero) + max(wide, zero)
    rings[:] = zero
    n = 0
    for other in range(d):
        found[np.uint64(n)], scores[np.uint64(n)] = other, strengths[other] * scales[other]
        n += strengths[other] > 0
    bar, taken = _bar(scores[:n], len(columns)), 0
    for at in range(n):
        if scores[at] >= bar and taken < len(columns):
            columns[taken], values[taken] = found[at], strengths[found[at]]
            taken += 1


@inline
def _bar(scores: np.ndarray, kept: int) -> np.float32:
    """A level that about `kept` scores reach. Bisection vectorises, where a selection would branch."""
    low, high = np.float32(0), np.float32(0)
    if len(scores) > kept:
        for score in scores:
            high = max(high, score)
        for _ in range(16):
            middle, above = np.float32((low + high) / 2), 0
            for at in range(len(scores)):
                above += scores[at] >= middle
            low, high = (middle, high) if above > kept else (low, middle)
    return high


@vector_kernel
def add_product(matrix: tuple, lo: int, hi: int, block: np.ndarray, out: np.ndarray) -> None:
    """out[lo:hi] += matrix[lo:hi] @ block."""
    starts, columns, values = matrix
    for row in range(lo, hi):
        sums = out[row]
        for at in range(starts[row], starts[row + 1]):
            other, value = block[np.uint32(columns[np.uint64(at)])], values[np.uint64(at)]
            for lane in range(len(sums)):
                sums[lane] += value * other[lane]


@kernel
def add_group_sums(matrix: tuple, lo: int, hi: int, labels: np.ndarray, out: np.ndarray) -> None:
    """out[k, g] += Σ matrix[k, l] over the l with labels[l] = g, for k from lo to hi. Labels are from 0."""
    starts, columns, values = matrix
    for row in range(lo, hi):
        sums = out[row]
        for at in range(starts[row], starts[row + 1]):
            sums[np.uint32(labels[np.uint32(columns[np.uint64(at)])])] += values[np.uint64(at)]

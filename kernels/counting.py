"""Events by stream: their counts, their values, and those that repeat a time."""

import numpy as np

from hawkes.kernels.jit import kernel


@kernel
def add_counts(streams: np.ndarray, counts: np.ndarray) -> None:
    """counts[k] += the number of events of stream k."""
    if len(counts) == 1:  # each addition would wait for the one before
        counts[0] += len(streams)
        return
    for i in range(len(streams)):
        counts[np.uint32(streams[i])] += 1


@kernel
def add_counts_in(streams: np.ndarray, ranges: np.ndarray, counts: np.ndarray) -> None:
    """`add_counts` over the rows [lo, hi) of each range."""
    for r in range(len(ranges)):
        for i in range(np.uint64(ranges[r, 0]), np.uint64(ranges[r, 1])):
            counts[np.uint32(streams[i])] += 1


@kernel
def add_values(streams: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """sums[k] += the values of stream k's events. Unlike `numpy.bincount`, it lets other threads run."""
    for i in range(len(streams)):
        sums[np.uint32(streams[i])] += values[i]


@kernel
def add_sizes_between(streams: np.ndarray, sizes: np.ndarray, rows: np.ndarray, sums: np.ndarray) -> None:
    """sums[c, k] += the sizes of stream k's events from rows[c] up to rows[c + 1]. Empty sizes are ones."""
    for c in range(len(sums)):
        for i in range(np.uint64(rows[c]), np.uint64(rows[c + 1])):
            sums[c, np.uint32(streams[i])] += sizes[i] if len(sizes) else 1.0


@kernel
def deal_values(streams: np.ndarray, values: np.ndarray, nexts: np.ndarray, out: np.ndarray) -> None:
    """Write each event's value to out[nexts[its stream]], which moves on."""
    for i in range(len(streams)):
        stream = np.uint32(streams[i])
        out[np.uint64(nexts[stream])] = values[i]
        nexts[stream] += 1


@kernel
def count_duplicates(stamps: np.ndarray, streams: np.ndarray, last: np.ndarray) -> int:
    """The number of events at the time of their stream's previous event, which `last` (d,) carries."""
    n_duplicates = 0
    for i in range(len(stamps)):
        stream = np.uint32(streams[i])
        n_duplicates += last[stream] == stamps[i]
        last[stream] = stamps[i]
    return n_duplicates


@kernel
def find_distinct(
    stamps: np.ndarray, streams: np.ndarray, wanted: np.ndarray, firsts: np.ndarray, repeats: np.ndarray
) -> int:
    """The first row and the length of each run of one stamp and one `wanted` stream. Returns their number."""
    n, first = np.uint64(0), 0
    for i in range(len(stamps)):
        after = min(i + 1, len(stamps) - 1)
        ends = (after == i) | (stamps[after] != stamps[i]) | (streams[after] != streams[i])
        firsts[n], repeats[n] = first, i + 1 - first  # written always, as a branch on ties is a coin toss
        n += np.uint64(ends & wanted[np.uint32(streams[i])])
        first = i + 1 if ends else first
    return int(n)

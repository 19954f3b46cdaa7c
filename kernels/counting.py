"""Counts of events, and of those that repeat a time."""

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
def count_duplicates(stamps: np.ndarray, streams: np.ndarray, last: np.ndarray) -> int:
    """The number of events at the time of their stream's previous event, which `last` (d,) carries."""
    n_duplicates = 0
    for i in range(len(stamps)):
        stream = np.uint32(streams[i])
        n_duplicates += last[stream] == stamps[i]
        last[stream] = stamps[i]
    return n_duplicates

"""Putting simulated events in order of time, and counting those of many futures."""

from typing import Any

import numpy as np

from hawkes.kernels.jit import kernel

# Up to this many events, an insertion sort is the quickest.
_SHORT = 64


@kernel
def pack_keys(time_bits: np.ndarray, row_mask: int, keys: np.ndarray) -> None:
    """Each time's leading bits with its row in the rest.

    The bits of non-negative floats order as the floats do, and NumPy sorts plain integers with SIMD,
    several times faster than it finds an `argsort`.
    """
    for row in range(len(keys)):
        keys[row] = (time_bits[row] & ~row_mask) | row


@kernel
def unpack_keys(
    keys: np.ndarray,
    row_mask: int,
    times: np.ndarray,
    streams: np.ndarray,
    sorted_times: np.ndarray,
    sorted_streams: np.ndarray,
) -> None:
    """Gather the events in the order of the sorted keys, and leave their rows in `keys`.

    An insertion sort settles the few times that differ only in the bits that the rows took.
    """
    latest = 0.0
    for position in range(len(keys)):
        row = keys[position] & row_mask
        time = times[np.uint64(row)]
        place = position
        if time < latest:
            while place > 0 and sorted_times[place - 1] > time:
                keys[place] = keys[place - 1]
                sorted_times[place] = sorted_times[place - 1]
                sorted_streams[place] = sorted_streams[place - 1]
                place -= 1
        latest = max(latest, time)
        at = np.uint64(place)
        keys[at], sorted_times[at], sorted_streams[at] = row, time, streams[np.uint64(row)]


@kernel
def merge_places(first: np.ndarray, second: np.ndarray, order: np.ndarray) -> None:
    """The stable `argsort` of two sorted runs laid end to end. A branch here would be a coin toss."""
    i, j = 0, 0
    while i < len(first) and j < len(second):
        from_second = second[np.uint64(j)] < first[np.uint64(i)]
        order[np.uint64(i + j)] = i + from_second * (len(first) + j - i)
        i += 1 - from_second
        j += from_second
    for rest in range(i, len(first)):
        order[rest + j] = rest
    for rest in range(j, len(second)):
        order[len(first) + rest] = len(first) + rest


@kernel
def deal_to_paths(
    rng: Any,
    times: np.ndarray,
    streams: np.ndarray,
    parents: np.ndarray,
    horizons: np.ndarray,
    shape: tuple[int, int, int],
    cells: np.ndarray,
) -> None:
    """Each event's place in a flat array of `shape` (horizons, streams, paths), at its first sorted horizon.

    A Poisson process of P times the rate, dealt at random to P paths, leaves P independent ones. So a root
    takes a path at random, and a child its parent's.
    """
    n_horizons, n_streams, n_paths = shape
    paths = np.empty(len(times), np.int32)
    for row in range(len(times)):
        parent = parents[row]
        paths[row] = int(rng.random() * n_paths) if parent < 0 else paths[np.uint32(parent)]
        horizon = 0
        for earlier in range(n_horizons - 1):
            horizon += times[row] >= horizons[earlier]
        cells[row] = (horizon * n_streams + streams[row]) * n_paths + paths[row]


@kernel
def pass_to_children(parents: np.ndarray, values: np.ndarray) -> None:
    """Give each event its parent's value. Children stand after their parents, and a root's is negative."""
    for row in range(len(parents)):
        if parents[row] >= 0:
            values[row] = values[parents[row]]


@kernel
def order_by_sequence(owners: np.ndarray, times: np.ndarray, bounds: np.ndarray, order: np.ndarray) -> None:
    """The stable `argsort` by sequence and then time. Sequence s gets [bounds[s], bounds[s + 1])."""
    free = bounds.copy()
    for row in range(len(owners)):
        order[free[owners[row]]] = row
        free[owners[row]] += 1
    for s in range(len(bounds) - 1):
        rows = order[bounds[s] : bounds[s + 1]]
        if len(rows) > _SHORT:
            rows[:] = rows[np.argsort(times[rows], kind="mergesort")]
            continue
        for position in range(1, len(rows)):
            row, place = rows[position], position
            while place > 0 and times[rows[place - 1]] > times[row]:
                rows[place] = rows[place - 1]
                place -= 1
            rows[place] = row

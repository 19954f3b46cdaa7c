"""Counts of pairs and triples of events that lie close in time.

Three kernels add the same thing, at different costs:

    pairs[w, k, l] += #{(i, j): i ≥ first, y_i = k, y_j = l, i − behind[w, i − first] ≤ j < i}

Rows before `first` are the halo: they are only ever the earlier event of a pair.

The sums behind the third integrated cumulant K[k, l] = κ(k, k, l).

With x_k(t) the events of stream k within ±reach of t, less the number that chance would give:

    at_events[l, k] += Σ_{i in l} x_k(t_i)²          over_time[c, k] = ∫_{cell c} x_k(t)² dt

x changes by one when an event comes into reach or leaves it, so the integrals cost O(1) per event.
"""

import numpy as np

from hawkes.kernels.jit import kernel, vector_kernel
from hawkes.kernels.primitives import smaller, zeros
from hawkes.kernels.simd.vectors import (
    filled,
    load,
    minus,
    plus,
    store,
    tally_above,
    tally_equal,
)

PANEL = 32
_BLOCK, _STRIDE = 16, 4
_LANE_IDS = np.arange(PANEL, dtype=np.int16)


@kernel
def count_behind(stamps: np.ndarray, first: int, reach: float, behind: np.ndarray) -> tuple[int, int]:
    """behind[i − first] = #{j < i: t_j ≥ t_i − reach}. Returns their sum and their largest.

    A two-pointer loop mispredicts a branch at nearly every event. Comparing each stamp that leaves with
    a block of events at once mispredicts once a block. Taking several stamps a turn lets that branch be
    settled early, and those that overshoot add nothing.
    """
    oldest, i = 0, first
    found = np.empty(_BLOCK, np.int64)
    while i + _BLOCK + _STRIDE <= len(stamps):
        limits = minus(load(stamps, i, _BLOCK), filled(reach, _BLOCK))
        starts = filled(np.int64(oldest), _BLOCK)
        last_limit = stamps[i + _BLOCK - 1] - reach
        while stamps[np.uint64(oldest)] < last_limit:
            for step in range(_STRIDE):
                starts = tally_above(starts, limits, stamps[np.uint64(oldest + step)])
            oldest += _STRIDE
        store(found, 0, starts)
        oldest = found[_BLOCK - 1]
        for lane in range(_BLOCK):
            behind[np.uint64(i - first + lane)] = i + lane - found[lane]
        i += _BLOCK
    for rest in range(i, len(stamps)):
        while stamps[oldest] < stamps[rest] - reach:
            oldest += 1
        behind[rest - first] = rest - oldest
    total, largest = 0, np.uint32(0)
    for row in range(len(behind)):
        total += behind[row]
        largest = max(largest, behind[row])
    return total, int(largest)


@kernel
def add_pairs_by_panels(
    streams: np.ndarray, first: int, behind: np.ndarray, ring_size: int, pairs: np.ndarray
) -> None:
    """O(d / 32) an event, however many are in reach: a window's counts are a difference of running counts.

    The running counts of 32 streams fill one register, and a ring keeps those of the latest events.
    `ring_size` is a power of two above every `behind`, at most 2¹⁶, and no count may reach 2³².
    """
    n_widths, d = pairs.shape[0], pairs.shape[1]
    ring = zeros(ring_size * PANEL, np.uint16)
    sums = zeros(n_widths * d * PANEL, np.uint32)
    lane_ids, mask = load(_LANE_IDS, 0, PANEL), ring_size - 1
    for column in range(0, d, PANEL):
        running = filled(np.uint16(0), PANEL)
        for i in range(len(streams)):
            stream = streams[i]
            store(ring, (i & mask) * PANEL, running)
            if i >= first:
                for w in range(n_widths):
                    oldest = (i - behind[w, np.uint64(i - first)]) & mask
                    cell = (w * d + stream) * PANEL
                    in_reach = minus(running, load(ring, oldest * PANEL, PANEL))
                    store(sums, cell, plus(load(sums, cell, PANEL), in_reach))
            running = tally_equal(running, lane_ids, stream - column)
        for w in range(n_widths):
            for k in range(d):
                cell = (w * d + k) * PANEL
                for lane in range(smaller(PANEL, d - column)):
                    pairs[w, k, np.uint64(column + lane)] += sums[np.uint64(cell + lane)]
                store(sums, cell, filled(np.uint32(0), PANEL))


@kernel
def add_pairs_by_walking(streams: np.ndarray, first: int, behind: np.ndarray, pairs: np.ndarray) -> None:
    """O(events in reach) an event, however many streams there are. One width: `pairs` is (d, d)."""
    for i in range(first, len(streams)):
        k = np.uint32(streams[i])
        for j in range(i - behind[np.uint64(i - first)], i):
            pairs[k, np.uint32(streams[np.uint64(j)])] += 1


@kernel
def add_pairs_by_rows(streams: np.ndarray, first: int, behind: np.ndarray, pairs: np.ndarray) -> None:
    """O(d) per event, for bursts too large for the ring. One width: `pairs` is (d, d)."""
    in_reach = np.zeros(len(pairs), np.int64)
    oldest = 0
    for i in range(len(streams)):
        k = streams[i]
        if i >= first:
            while oldest < i - behind[i - first]:
                in_reach[streams[oldest]] -= 1
                oldest += 1
            for other in range(len(in_reach)):
                pairs[k, other] += in_reach[other]
        in_reach[k] += 1


@vector_kernel
def add_squared_excess(
    times: np.ndarray,
    streams: np.ndarray,
    edges: np.ndarray,
    rows: np.ndarray,
    chance: np.ndarray,
    reach: float,
    at_events: np.ndarray,
    over_time: np.ndarray,
) -> None:
    """Cell c runs from edges[c] to edges[c + 1], holds rows[c] to rows[c + 1], and expects chance[c], (d,).

    `times` and `streams` include a halo of `reach` on both sides.
    """
    n, d = len(times), len(at_events)
    entered, left = np.searchsorted(times, edges[0] + reach), np.searchsorted(times, edges[0] - reach)
    excess = np.zeros(d)
    for i in range(left, entered):
        excess[streams[i]] += 1
    for cell in range(len(chance)):
        stop, last = edges[cell + 1], rows[cell + 1]
        for k in range(d):
            excess[k] -= chance[cell, k]
            over_time[cell, k] = excess[k] ** 2 * (stop - edges[cell])
        for i in range(rows[cell], last + 1):  # the last turn only slides to the end of the cell
            now = times[np.uint64(i)] if i < last else stop
            while left < n:
                # Entries and exits alternate at random, so arithmetic tells them apart, not a branch.
                leaves = times[np.uint64(left)] + reach
                enters = times[np.uint64(entered)] - reach if entered < n else np.inf
                is_entry, moment = np.int64(enters <= leaves), min(enters, leaves)
                if moment > now:
                    break
                stream = np.uint32(streams[np.uint64(left + is_entry * (entered - left))])
                change = 2.0 * is_entry - 1
                over_time[cell, stream] += (2 * change * excess[stream] + 1) * (stop - moment)
                excess[stream] += change
                entered, left = entered + is_entry, left + 1 - is_entry
            if i < last:
                centre = np.uint32(streams[np.uint64(i)])
                for k in range(d):
                    at_events[centre, k] += excess[k] ** 2
        for k in range(d):
            excess[k] += chance[cell, k]


@kernel
def screen_sources(
    streams: np.ndarray,
    by_target: tuple,
    before: tuple,
    shares: np.ndarray,
    sources: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Keep in sources[k] the streams l with the highest scores[k], of those there and of

        n log(n / e) − n + e,  for n > e.

    n counts stream l in the rows lo[i] ≤ j < hi[i] over stream k's rows i, and e is shares[l] of all those
    rows. Stream k's rows are rows[starts[k] : starts[k + 1]]. `sources` and `scores` are (d, f).
    """
    rows, starts = by_target
    lo, hi = before
    counts, met = np.zeros(len(shares), np.int64), np.empty(len(shares) + 1, np.int64)
    for k in range(len(sources)):
        n_met = total = 0
        for i in rows[starts[k] : starts[k + 1]]:
            total += hi[i] - lo[i]
            for source in streams[lo[i] : hi[i]]:
                met[n_met] = source
                n_met += counts[source] == 0
                counts[source] += 1
        weakest = scores[k].argmin()
        for source in met[:n_met]:
            n, expected = counts[source], total * shares[source]
            counts[source] = 0
            score = n * np.log(n / expected) - n + expected if n > expected else 0.0
            if score > scores[k, weakest]:
                place = weakest
                for c in range(sources.shape[1]):
                    if sources[k, c] == source:
                        place = c
                sources[k, place], scores[k, place] = source, max(score, scores[k, place])
                weakest = scores[k].argmin()

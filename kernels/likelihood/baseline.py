"""Loops for a varying baseline: its levels at events, counts in pieces of time, and their smoothing."""

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel
from hawkes.kernels.primitives import larger


@kernel
def look_up_levels(
    streams: np.ndarray, ends: np.ndarray, levels: np.ndarray, groups: np.ndarray, out: np.ndarray
) -> None:
    """out[i] = levels[c, groups[y_i]], where cell c holds the events from ends[c − 1] up to ends[c]."""
    start = 0
    for cell in range(len(ends)):
        for i in range(start, ends[cell]):
            out[i] = levels[cell, np.uint32(groups[np.uint32(streams[i])])]
        start = ends[cell]


@kernel
def fill_rests(stamps: np.ndarray, edges: np.ndarray, firsts: np.ndarray, rests: np.ndarray) -> None:
    """rests[i] = edges[c + 1] − stamps[i], where cell c holds the events firsts[c]:firsts[c + 1]."""
    for cell in range(len(edges) - 1):
        for i in range(np.uint64(firsts[cell]), np.uint64(firsts[cell + 1])):
            rests[i] = edges[cell + 1] - stamps[i]


@vector_kernel
def add_level_integral(
    streams: np.ndarray,
    sizes: np.ndarray,
    firsts: np.ndarray,
    left: np.ndarray,
    crossing: np.ndarray,
    levels: np.ndarray,
    memory: np.ndarray,
    totals: np.ndarray,
) -> None:
    """totals[l, g] += ∫ levels[cell(t), g] β M[l](t) dt, for one decay β and the `memory` (d,) at the start.

    Cell c holds the events firsts[c]:firsts[c + 1]. Memory decays by crossing[c] over the whole cell, and by
    left[i] from event i to the end of its cell. Going backwards, `ahead` is what a unit of memory will yield.
    """
    ahead = np.zeros(levels.shape[1])
    for cell in range(len(levels) - 1, -1, -1):
        for i in range(firsts[cell], firsts[cell + 1]):
            source, size = np.uint64(streams[i]), sizes[i] if len(sizes) else 1.0
            for g in range(np.uint64(len(ahead))):
                totals[source, g] += size * (levels[cell, g] + left[i] * (ahead[g] - levels[cell, g]))
        for g in range(len(ahead)):
            ahead[g] = levels[cell, g] + crossing[cell] * (ahead[g] - levels[cell, g])
    for stream in range(len(memory)):
        for g in range(len(ahead)):
            totals[stream, g] += memory[stream] * ahead[g]


@kernel
def find_cells(
    stamps: np.ndarray,
    bounds: np.ndarray,
    origins: np.ndarray,
    edges: np.ndarray,
    cells: np.ndarray,
    rests: np.ndarray,
) -> None:
    """The cell of the edges that holds stamps[i] − origins[s], and how much of it is left.

    Sequence s is the events bounds[s]:bounds[s + 1], which ascend.
    """
    for s in range(len(bounds) - 1):
        cell = 0
        for i in range(bounds[s], bounds[s + 1]):
            at, last = stamps[i] - origins[s], len(edges) - 2
            if at >= edges[cell + 1]:
                n_left = last - cell + 1
                while n_left > 1:
                    half = n_left // 2
                    cell += half * (edges[cell + half] <= at)
                    n_left -= half
            cells[i], rests[i] = cell, edges[cell + 1] - at


@kernel
def fill_levels_ahead(crossing: np.ndarray, levels: np.ndarray, ahead: np.ndarray) -> None:
    """ahead[c] = ∫ level(t) β exp(−β (t − e)) dt from the end e of cell c on. `crossing` is as above."""
    for g in range(levels.shape[1]):
        ahead[-1, g] = 0.0
        for cell in range(len(levels) - 1, 0, -1):
            ahead[cell - 1, g] = levels[cell, g] + crossing[cell] * (ahead[cell, g] - levels[cell, g])


@kernel
def add_labelled_counts(
    streams: np.ndarray, codes: np.ndarray, lo: int, rows: np.ndarray, labels: np.ndarray, counts: np.ndarray
) -> None:
    """counts[labels[p], codes[k]] += the events of stream k in piece p, which is rows[p] to rows[p + 1].

    `streams` is a run of the record that begins at row `lo`.
    """
    first, last = 0, len(labels)
    while last - first > 1:  # bisection: `numpy.searchsorted` takes half a second to compile
        middle = (first + last) // 2
        first, last = (middle, last) if rows[middle] < lo else (first, middle)
    for piece in range(first, len(labels)):
        if rows[piece] >= lo + len(streams):
            break
        totals, part = (
            counts[labels[piece]],
            streams[larger(rows[piece] - lo, 0) : larger(rows[piece + 1] - lo, 0)],
        )
        for i in range(len(part)):
            totals[np.uint32(codes[np.uint32(part[i])])] += 1


@kernel
def add_piece_values(streams: np.ndarray, rows: np.ndarray, values: np.ndarray, totals: np.ndarray) -> None:
    """totals[g, k] += values[g, p] for each event of stream k in piece p, which is rows[p] to rows[p + 1]."""
    for g in range(len(values)):
        sums = totals[g]
        for piece in range(len(rows) - 1):
            value, part = values[g, piece], streams[rows[piece] : rows[piece + 1]]
            for i in range(len(part)):
                sums[np.uint32(part[i])] += value


@inline
def _source(j: int, n_bins: int, cyclic: bool) -> int:
    """The bin that stands at position j, or −1 if there is none."""
    if 0 <= j < n_bins:
        return j
    return j % n_bins if cyclic else -1


@kernel
def _sum_under_tents(padded: np.ndarray, width: int) -> None:
    """padded[:, i] becomes Σ_j (width − |j|) padded[:, i + width − 1 + j], by two running sums."""
    for row in range(len(padded)):
        values = padded[row]
        for _ in range(2):
            total = 0.0
            for i in range(width - 1):
                total += values[i]
            ahead = values[width - 1 :]
            for i in range(len(ahead)):
                total += ahead[i]
                values[i], total = total, total - values[i]


@kernel
def tent_sums(values: np.ndarray, width: int, cyclic: bool) -> np.ndarray:
    """Σ_j (1 − |j| / width) values[:, i + j], at a cost that does not grow with the width."""
    n_rows, n_bins = values.shape
    padded, sums = np.empty((n_rows, n_bins + 2 * width - 2)), np.empty((n_rows, n_bins))
    for row in range(n_rows):
        for i in range(padded.shape[1]):
            j = _source(i - width + 1, n_bins, cyclic)
            padded[row, i] = values[row, j] if j >= 0 else 0.0
    _sum_under_tents(padded, width)
    for row in range(n_rows):
        for i in range(n_bins):
            sums[row, i] = max(padded[row, i], 0.0) / width
    return sums


@kernel
def correct_by_lines(
    counts: np.ndarray, exposure: np.ndarray, rates: np.ndarray, width: int, cyclic: bool
) -> None:
    """rates *= the ratio of counts to exposure × rates, by a line through each bin's neighbours.

    All three are (series, bins). A local mean would lag at the ends, where a trading day is steepest.
    """
    n_rows, n_bins = counts.shape
    sums, step = np.empty((5, n_bins + 2 * width - 2)), 1.0 / width
    for row in range(n_rows):
        for i in range(sums.shape[1]):
            j, x = _source(i - width + 1, n_bins, cyclic), (i - width + 1 - n_bins / 2) * step
            y = counts[row, j] * step if j >= 0 else 0.0
            m = exposure[row, j] * rates[row, j] * step if j >= 0 else 0.0
            sums[0, i], sums[1, i], sums[2, i], sums[3, i], sums[4, i] = y, y * x, m, m * x, m * x * x
        _sum_under_tents(sums, width)
        for i in range(n_bins):
            y, m = max(sums[0, i], 0.0), max(sums[2, i], 0.0)
            ratio = (y + 0.5) / (m + 0.5)  # half an event keeps empty stretches positive
            centre = sums[3, i] / max(m, 1e-6)
            spread = max(sums[4, i] - centre * sums[3, i], 0.0) + 0.002 * m + 1
            offset = min(max((i - n_bins / 2) * step - centre, -1.0), 1.0)
            line = ratio + offset * (sums[1, i] - centre * y) / spread
            rates[row, i] *= min(max(line, ratio / 2), ratio * 1.5)


@kernel
def folded_contrasts(
    excess: np.ndarray, expected: np.ndarray, periods: np.ndarray, n_cells: int
) -> np.ndarray:
    """For each period, in bins: Σ_cells (Σ excess)² / Σ expected, over the bins that fold onto a cell.

    A bin is shared between its two nearest cells, so that the contrast is smooth in the period.
    """
    contrasts = np.zeros(len(periods))
    for p in range(len(periods)):
        sums, position, step = np.zeros((n_cells + 1, 2)), 0.0, n_cells / periods[p]
        for i in range(len(excess)):
            cell = int(position)
            later = position - cell
            sums[cell, 0] += excess[i] * (1 - later)
            sums[cell, 1] += expected[i] * (1 - later)
            sums[cell + 1, 0] += excess[i] * later
            sums[cell + 1, 1] += expected[i] * later
            position += step
            while position >= n_cells:
                position -= n_cells
        sums[0, 0] += sums[n_cells, 0]
        sums[0, 1] += sums[n_cells, 1]
        for cell in range(n_cells):
            contrasts[p] += sums[cell, 0] ** 2 / (sums[cell, 1] + 0.5)
    return contrasts

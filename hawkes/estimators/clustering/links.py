"""How much more often two streams have events close together than a little further apart.

Close pairs are weighted, and summed in lag bins that end at τ/3, τ and 3τ. A *band* is the weight within
one width less what the next bin would put in that area. Activity that is slow beside τ, such as day and
night, cancels in it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from hawkes.data.columns import for_kernels
from hawkes.data.record import Record
from hawkes.data.sequences import rows_in
from hawkes.data.windows import intersect
from hawkes.estimators.clustering.evidence import GroupLinks
from hawkes.estimators.clustering.spectral import indicator, inverse_roots
from hawkes.estimators.selection.windows import off_grid
from hawkes.kernels.moments import pair_weights as kernels
from hawkes.kernels.moments.pair_weights import PANEL
from hawkes.kernels.moments.pairs import count_behind
from hawkes.parallel.chunks import Chunk, chunks
from hawkes.parallel.passes import Pass, run_pass
from hawkes.parallel.threads import map_in_order
from hawkes.progress import progress

# What each kernel costs per event, in steps of the walk.
_WALK_START, _PANEL_STEP = 40.0, 10.0
# Small chunks stay in the cache, but each ends by adding up all cells.
_CHUNK_EVENTS = (1 << 17, 1 << 20)
# The m-th event after another weighs at most 1 / m, so those of a lag bin add up to less than 32.
_FULL_WEIGHT = 1 << 26
# A call costs about as much as this many events.
_MOST_BRIDGED_EVENTS, _FEW_WINDOWS = 256, 64


@dataclass(frozen=True)
class LagBands:
    """Weights of close pairs, in both directions."""

    between: np.ndarray  # (3, d, c): with the other streams of each column
    own: np.ndarray  # (3, d): within a stream
    activity: np.ndarray  # (d,): each stream's summed pair weights

    def __add__(self, other: "LagBands") -> "LagBands":
        return LagBands(self.between + other.between, self.own + other.own, self.activity + other.activity)


def fully_observed(record: Record, stretches: np.ndarray, reach: float) -> Record:
    """The events of these stretches whose whole reach was observed. A lag bin cut short would fake a link."""
    windows = record.windows.copy()
    windows[:, 0] = np.minimum(windows[:, 0] + record.clock.span(reach), windows[:, 1])
    return replace(record, windows=intersect(windows[windows[:, 0] < windows[:, 1]], stretches))


def _bridged(record: Record) -> Record:
    """Windows with few events between them as one, so that many short ones cost no call each."""
    if len(record.windows) < _FEW_WINDOWS:
        return record
    apart = record.rows[1:, 0] - record.rows[:-1, 1] > _MOST_BRIDGED_EVENTS
    starts, stops = record.counted.T
    return replace(
        record, windows=np.column_stack([starts[np.append(True, apart)], stops[np.append(apart, True)]])
    )


class PairWeights:
    """A chunk and its halo, whose events have no weight. The halo may lie before the chunk's window.

    Of a `_bridged` record's rows, only those in the ranges `counted` have weight.
    """

    def __init__(self, chunk: Chunk, widths: np.ndarray, activity: np.ndarray, counted: np.ndarray) -> None:
        record = chunk.record
        lo = int(record.stamps.search(record.clock.shift(chunk.start, -widths[-1])))
        self.stamps, self.streams = record.stamps.read(lo, chunk.hi), record.streams.read(lo, chunk.hi)
        self._reaches = [record.clock.span(width) for width in widths]
        self._chunk, first = chunk, chunk.lo - lo
        self.behind = chunk.scratch.empty("behind", kernels.N_BANDS, len(self.stamps), dtype=np.uint32)
        self.weights = chunk.scratch.empty("weights", len(self.stamps), dtype=np.float32)
        self.behind[:, :first], self.weights[:first] = 0, 0
        for reach, counts in zip(self._reaches, self.behind, strict=True):
            self.n_pairs, self.largest_crowd = count_behind(self.stamps, first, reach, counts[first:])
        kernels.fill_pair_weights(
            *(a[first:] for a in (self.stamps, self.streams, self.behind[-1], self.weights)), activity
        )
        gaps = np.column_stack([counted[:-1, 1], counted[1:, 0]]).clip(chunk.lo, chunk.hi)
        skipped = rows_in(gaps) - lo
        np.subtract.at(activity, self.streams[skipped], self.weights[skipped].astype(np.float64))
        self.weights[skipped] = 0

    def behind_in_reverse(self) -> np.ndarray:
        """`behind` for the events in reverse order, halo included."""
        stamps, behind = for_kernels(-self.stamps[::-1]), np.empty_like(self.behind)
        for reach, counts in zip(self._reaches, behind, strict=True):
            count_behind(stamps, 0, reach, counts)
        return behind

    def for_walking(self) -> tuple[np.ndarray, ...]:
        return self.stamps, self.streams, self.weights, self.behind, self.behind_in_reverse()[:, ::-1].copy()

    def add_earlier(self, columns: np.ndarray, binned: np.ndarray) -> None:
        """Add each pair to the row of its later event."""
        amounts = self._chunk.scratch.empty("amounts", len(columns), dtype=np.int32)
        amounts.fill(1)
        events = (self.streams, self.weights, for_kernels(columns), amounts)
        _add_by_panels(events, self.behind, self.largest_crowd, binned)

    def add_later(self, columns: np.ndarray, binned: np.ndarray) -> None:
        """Add each pair to the row of its earlier event."""
        behind, amounts = (
            self.behind_in_reverse(),
            np.rint(self.weights[::-1] * _FULL_WEIGHT).astype(np.int32),
        )
        factors = np.full(len(amounts), 1 / _FULL_WEIGHT, np.float32)
        events = (for_kernels(self.streams[::-1]), factors, for_kernels(columns[::-1]), amounts)
        _add_by_panels(events, behind, int(behind[-1].max()), binned)


def _add_by_panels(events: tuple, behind: np.ndarray, largest_crowd: int, binned: np.ndarray) -> None:
    kernels.add_pairs_by_panels(
        events, behind, 1 << largest_crowd.bit_length(), kernels.panel_for(binned.shape[2]), binned
    )


class _LagBinPass(Pass[tuple[np.ndarray, ...]]):
    description = "Counting close pairs"

    def __init__(self, record: Record, widths: np.ndarray, columns: np.ndarray | None) -> None:
        self.n_streams, self.widths, self.columns = record.n_streams, widths, columns
        self.n_columns = record.n_streams if columns is None else int(columns.max()) + 1
        self.counted = record.rows
        cells = self.n_streams * self.n_columns
        self.chunk_events = int(np.clip(cells, *_CHUNK_EVENTS))
        self.share_events = max(1 << 17, min(4 * cells, record.n_events // 2))

    def zeros(self) -> tuple[np.ndarray, ...]:
        shape = (kernels.N_BANDS, self.n_streams)
        return np.zeros((*shape, self.n_columns)), np.zeros(shape), np.zeros(self.n_streams)

    def step(self, chunk: Chunk, state: None, totals: tuple[np.ndarray, ...]) -> None:
        if chunk.hi == chunk.lo:
            return
        (binned, own, activity), d, n = totals, self.n_streams, chunk.hi - chunk.lo
        pair_weights = PairWeights(chunk, self.widths, activity, self.counted)
        if self.columns is not None:
            columns = self.columns.take(pair_weights.streams)
            pair_weights.add_earlier(columns, binned)
            pair_weights.add_later(columns, binned)
            kernels.add_own_pairs(pair_weights.streams, pair_weights.weights, pair_weights.behind, own)
        elif _PANEL_STEP * -(-d // kernels.PANEL) + 3 * d**2 / n < _WALK_START + 2 * pair_weights.n_pairs / n:
            pair_weights.add_earlier(pair_weights.streams, binned)
        else:
            pair_weights.weights /= (
                2  # the walk counts both directions, and `sum_lag_bands` adds the transpose
            )
            by_stream = kernels.rows_by_stream(pair_weights.streams, d)
            kernels.add_pairs_by_walking(pair_weights.for_walking(), by_stream, 0, binned)


def sum_lag_bands(record: Record, widths: np.ndarray, columns: np.ndarray | None = None) -> LagBands:
    """The lag bins of each stream with each other stream or, given each stream's column, with each column."""
    binned, own, activity = run_pass(_LagBinPass(record, widths, columns), _bridged(record))
    streams = np.arange(record.n_streams)
    if columns is None:
        for pairs in binned:
            pairs += pairs.T
        own, binned[:, streams, streams] = binned[:, streams, streams], 0
    else:
        own = 2 * np.diff(own, axis=0, prepend=0)
        binned[:, streams, columns] = np.maximum(binned[:, streams, columns] - own, 0)
    return LagBands(binned, own, np.where(record.counts > 0, activity, 0.0))


_MOST_LINKS, _FEWEST_PER_STREAM = 6_000_000, 16
_BATCH_EVENTS = 4_000_000
_ROWS_PER_TASK = 256


def strongest_links(
    record: Record, widths: np.ndarray, bands: np.ndarray, scales: np.ndarray
) -> sparse.csr_array:
    """The summed positive bands of the pairs in which either stream is among the other's strongest."""
    d, n_batches = record.n_streams, -(-record.n_events // _BATCH_EVENTS)
    kept = max(_MOST_LINKS // (d * max(n_batches, 1)), _FEWEST_PER_STREAM)
    links = sparse.csr_array((d, d), dtype=np.float32)
    for batch in _batches(record, widths):
        links += _strongest_in(batch, bands.astype(np.float32), scales, min(kept, d))
    return links.maximum(links.T)


def _batches(record: Record, widths: np.ndarray) -> Iterator[list[PairWeights]]:
    batch, size, activity = [], 0, np.zeros(record.n_streams)
    for chunk in chunks(_bridged(record)):
        if chunk.hi > chunk.lo:
            batch.append(PairWeights(chunk, widths, activity, record.rows))
            size += chunk.hi - chunk.lo
        if size >= _BATCH_EVENTS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _strongest_in(
    batch: list[PairWeights], bands: np.ndarray, scales: np.ndarray, kept: int
) -> sparse.csr_array:
    d, parts = len(scales), zip(*(pair_weights.for_walking() for pair_weights in batch), strict=True)
    events = tuple(np.concatenate(arrays, axis=-1) for arrays in parts)
    by_stream = kernels.rows_by_stream(events[1], d)
    columns, values = np.zeros((d, kept), np.int32), np.zeros((d, kept), np.float32)

    def fill(task: int) -> None:
        binned = np.zeros((kernels.N_BANDS, 1, d), np.float32)
        for k in range(task, min(task + _ROWS_PER_TASK, d)):
            kernels.add_pairs_by_walking(events, by_stream, k, binned)
            binned[:, 0, k] = 0
            kernels.take_strongest(binned[:, 0], bands, scales, columns[k], values[k])

    with progress("Counting close pairs", d) as advance:
        for _ in map_in_order(fill, range(0, d, _ROWS_PER_TASK)):
            advance(_ROWS_PER_TASK)
    starts = np.arange(d + 1, dtype=np.int32) * kept
    links = sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(d, d))
    links.eliminate_zeros()
    return links


#: Above this, only each stream's strongest links are kept.
MOST_DENSE_STREAMS = 2_500


@dataclass(frozen=True)
class Links:
    """What a record shows at one window."""

    record: Record
    widths: np.ndarray
    bands: np.ndarray  # (2, 3): each band as a sum of lag bins, less what all streams share
    binned: LagBands | None  # None if there are too many streams
    affinity: Any  # (d, d), symmetric and not negative: dense or sparse

    def tally(self, labels: np.ndarray) -> GroupLinks:
        """Exact sums for labels from 0, where −1 stands for a group of its own that is left out."""
        n_groups = int(labels.max()) + 1
        columns = np.where(labels < 0, n_groups, labels).astype(np.int32)
        members = indicator(labels)
        binned = self.binned or sum_lag_bands(self.record, self.widths, columns)
        sums = binned.between[:, :, :n_groups] if self.binned is None else binned.between @ members
        # Streams whose events come in bursts repeat each chance pair, which widens the noise.
        activity, counts = np.maximum(binned.activity, 1e-300), np.maximum(self.record.counts, 1)
        spread = (1 + np.maximum(self.bands[1] @ binned.own, 0) / activity) * np.sqrt(activity / counts)
        group_spread = (spread * activity) @ members / np.maximum(activity @ members, 1e-300)
        pooled, exposure = self.bands.sum(axis=0), sums.sum(axis=0)
        by_chance = np.average(_bands(self.widths).sum(axis=0) ** 2, weights=np.diff(self.widths, prepend=0))
        variance = by_chance * exposure * np.outer(spread, group_spread)
        return GroupLinks(np.tensordot(pooled, sums, 1), variance, exposure)


def band_widths(window: float, step: float) -> np.ndarray:
    """The three lag bins' outer edges. On a coarse clock, the last reaches at least one tick further."""
    inner, middle, outer = (off_grid(window * factor, step) for factor in (1 / 3, 1, 3))
    return np.array([inner, middle, max(outer, off_grid(middle + step, step))])


def measure_halves(halves: list[Record], widths: np.ndarray, active: np.ndarray) -> tuple[Links, Links, Any]:
    """The links in each `fully_observed` half, and the affinity of both, among the active streams."""
    if len(active) > MOST_DENSE_STREAMS:
        first, second = (_sparse_links(half, widths, active) for half in halves)
        return first, second, first.affinity + second.affinity
    parts = [sum_lag_bands(half, widths) for half in halves]
    links = []
    for half, binned in zip(halves, parts, strict=True):
        bands = _without_shared(_bands(widths), binned)
        links.append(Links(half, widths, bands, binned, _dense_affinity(binned, bands, active)))
    whole = parts[0] + parts[1]
    return links[0], links[1], _dense_affinity(whole, _without_shared(_bands(widths), whole), active)


def pooled_links(record: Record, widths: np.ndarray) -> GroupLinks:
    """The links of all streams with one another, at the cost of a pass over a few streams."""
    folded = _folded(record)
    links = Links(folded, widths, _bands(widths), sum_lag_bands(folded, widths), None)
    return links.tally(np.zeros(folded.n_streams, int))


def _folded(record: Record) -> Record:
    """Streams merged into one panel: they lose their own pairs, and keep nearly all others."""
    codes = np.arange(record.n_streams, dtype=np.int32) % PANEL
    return replace(record, streams=record.streams.recoded(codes), names=("",) * PANEL)


def _without_shared(bands: np.ndarray, binned: LagBands) -> np.ndarray:
    """A rhythm about as fast as the window does not cancel, but lifts or lowers every pair's band alike.

    Groups lift only some pairs, so they spread the bands at least as much as they raise their mean.
    """
    stride = max(len(binned.activity) // 256, 1)
    sample, weights = binned.between[:, ::stride], np.outer(binned.activity[::stride], binned.activity)
    weights[np.arange(len(weights)), np.arange(0, len(binned.activity), stride)] = 0
    if not weights.any():
        return bands
    levels = np.tensordot(bands, sample, 1) / np.maximum(sample.sum(axis=0), 1e-300)
    mean = np.tensordot(levels, weights) / weights.sum()
    spread = np.sqrt(np.tensordot((levels - mean[:, None, None]) ** 2, weights) / weights.sum())
    return np.asarray(bands - np.where(mean < 0, mean, np.maximum(mean - spread, 0))[:, None])


def _bands(widths: np.ndarray) -> np.ndarray:
    """Each band as a sum of lag bins, shape (2, 3). The narrow one has a third of the area, so less noise."""
    areas = np.diff(widths, prepend=0)
    # On a coarse clock, the two inner lag bins may be one.
    narrow = np.sqrt(3) * np.array([1, -areas[0] / areas[1], 0]) if areas[1] > 0 else np.zeros(3)
    return np.array([narrow, [1, 1, -widths[1] / areas[2]]])


def _dense_affinity(binned: LagBands, bands: np.ndarray, active: np.ndarray) -> np.ndarray:
    scales = inverse_roots(binned.activity * active)
    affinity = np.zeros(binned.between.shape[1:], np.float32)
    for band in bands:
        affinity += np.maximum(np.tensordot(band, binned.between, 1), 0)
    affinity *= scales
    affinity *= scales[:, None]
    return affinity


def _sparse_links(record: Record, widths: np.ndarray, active: np.ndarray) -> Links:
    scales = inverse_roots(record.counts * active)
    bands = _without_shared(_bands(widths), sum_lag_bands(_folded(record), widths))
    affinity = strongest_links(record, widths, bands, scales)
    affinity.data *= scales[affinity.indices]
    affinity.data *= np.repeat(scales, np.diff(affinity.indptr))
    return Links(record, widths, bands, None, affinity)

"""What a fit leaves unexplained, seen in two ways: block by block, and against sources shifted in time.

Blocks catch bursts and effects that come and go. They cannot catch a rhythm that two streams keep all the
time, such as that of a clock which sends quotes four times a second. But a rhythm also recurs at other lags.
"""

from typing import NamedTuple

import numpy as np

from hawkes.data.columns import order_by_stream
from hawkes.data.record import Record
from hawkes.data.splits import latest
from hawkes.kernels.likelihood.scores import add_scores, add_shifted_scores, binned, block_scores
from hawkes.models.basis import REACH
from hawkes.models.design import Design
from hawkes.models.inference.robust import (
    DELAYS_PER_BLOCK,
    MOST_BLOCKS,
    block_variance,
    blocks_for,
    shift_variance,
)
from hawkes.parallel.blocks import run_by_block
from hawkes.parallel.chunks import Chunk, SequenceChunk
from hawkes.parallel.passes import Pass, run_pass

#: Shifts need each event's rate in memory, so they use the latest events of a longer record.
_MOST_EVENTS = 10_000_000
#: Larger fits get fewer blocks, down to the least.
_MOST_NUMBERS, _LEAST_BLOCKS = 1e7, 16
#: In cells. A shift of one would still see the events that came just before.
_NEAREST_SHIFT, _MOST_SHIFTS = 2, 128
#: The square of the largest of that many standard normals, in the median.
_USUAL_PEAK = 6.5


class RatedEvents(NamedTuple):
    """Some counted time, and its events: their units since its start, their streams, and 1 / λ."""

    duration: float
    times: np.ndarray
    streams: np.ndarray
    inverses: np.ndarray


class RatedStreams(NamedTuple):
    """The same, stream by stream."""

    duration: float
    times: list[np.ndarray]
    inverses: list[np.ndarray]

    @classmethod
    def of(cls, events: RatedEvents, d: int, tick: float = 0.0) -> "RatedStreams":
        """Each event is put in the middle of its tick."""
        order, counts = order_by_stream(events.streams, d), np.bincount(events.streams, minlength=d)
        times, inverses = events.times.take(order), events.inverses.take(order)
        times += tick / 2
        return cls(events.duration, *(np.split(column, counts.cumsum()[:-1]) for column in (times, inverses)))


class _ResidualPass(Pass[tuple[np.ndarray, np.ndarray, list[RatedEvents]]]):
    description = "Testing edges"

    def __init__(self, design: Design, weights: np.ndarray, keeps_events: bool) -> None:
        self.design, self.weights, self.keeps_events = design, weights, keeps_events
        self.share_events = max(Pass.share_events, 256 * len(weights))
        self.joins_sequences = design.joins_sequences

    def zeros(self) -> tuple[np.ndarray, np.ndarray, list[RatedEvents]]:
        return np.zeros(self.weights.shape), np.zeros(self.weights.shape), []

    def enter(self, chunk: Chunk) -> list:
        return self.design.enter(chunk)

    def step(
        self, chunk: Chunk, state: list, totals: tuple[np.ndarray, np.ndarray, list[RatedEvents]]
    ) -> list:
        (score, exposure, stretches), inverses, first = totals, np.empty(chunk.hi - chunk.lo), 0
        for _, streams, rows in self.design.rows(chunk, state, chunk.stamps, chunk.streams):
            add_scores(rows, streams, self.weights, score, inverses[first : first + len(rows)])
            first += len(rows)
        ends = np.array([chunk.start, chunk.stop], chunk.record.clock.dtype)
        exposure += self.design.integral(chunk, state, ends)[0]
        if self.keeps_events:
            stretches.append(RatedEvents(*_elapsed(chunk), chunk.streams, inverses))
        return self.design.leave(chunk, state)


def _elapsed(chunk: Chunk) -> tuple[float, np.ndarray]:
    """The chunk's length, and the time that has passed at each event. Sequences follow one another."""
    unit = chunk.record.clock.stamps_per_unit
    if not isinstance(chunk, SequenceChunk):
        return (chunk.stop - chunk.start) / unit, (chunk.stamps - chunk.start) / unit
    ends = np.cumsum(np.diff(chunk.windows)[:, 0] / unit)
    return float(ends[-1]), chunk.for_events(ends) - chunk.rests


class ResidualScores(NamedTuple):
    scores: np.ndarray  # (B, d, p): Σ x / λ − ∫ x dt in each block
    exposures: np.ndarray  # (B, d, p): ∫ x dt
    events: RatedEvents  # all windows, with no time between them


def residual_scores(
    design: Design, record: Record, weights: np.ndarray, delays: np.ndarray
) -> ResidualScores:
    """In one pass, for the rates `weights` (d, p) · x, with as many blocks as the `delays` can use."""
    is_short = record.n_events <= _MOST_EVENTS
    n_blocks = int(np.clip(_MOST_NUMBERS / weights.size, _LEAST_BLOCKS, MOST_BLOCKS))
    useful = blocks_for(delays, record.duration, len(record.counted)).max()
    n_blocks = min(n_blocks, 2 ** round(np.log2(useful)))
    blocks = run_by_block(_ResidualPass(design, weights, is_short), record, n_blocks)
    stretches = [stretch for *_, some in blocks for stretch in some]
    if not is_short:
        stretches = run_pass(_ResidualPass(design, weights, True), latest(record, _MOST_EVENTS))[2]
    durations, times, streams, inverses = zip(*stretches, strict=True)
    starts = np.cumsum([0.0, *durations])
    elapsed = np.concatenate([start + own for start, own in zip(starts, times, strict=False)])
    events = RatedEvents(starts[-1], elapsed, np.concatenate(streams), np.concatenate(inverses))
    exposures = np.array([block[1] for block in blocks])
    return ResidualScores(np.array([block[0] for block in blocks]) - exposures, exposures, events)


def short_block_dispersions(
    events: RatedStreams, targets: np.ndarray, sources: np.ndarray, delays: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's dispersion over the shortest blocks that its delay allows, and its degrees of freedom."""
    dispersion, dof = np.zeros((2, len(targets)))
    for row, (k, source, delay) in enumerate(zip(targets, sources, delays, strict=True)):
        target = events.times[k], events.inverses[k]
        sums = block_scores(target, events.times[source], np.log(2) / delay, DELAYS_PER_BLOCK * delay, REACH)
        claimed, n_causes = sums[:, 1].sum(), sums[:, 2].sum()
        if claimed > 0:
            found, dof[row] = block_variance(sums[:, 0], sums[:, 2] / n_causes)
            dispersion[row] = found / claimed
    return dispersion, dof


def shift_dispersions(
    events: RatedStreams, targets: np.ndarray, sources: np.ndarray, widths: np.ndarray, tick: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pair's dispersion over shifts of its source, its degrees of freedom, and what its peak implies.

    The source is counted in cells of about the pair's width. It is only ever moved later, so that under a
    true model each shifted score is a martingale, whatever edges there are.
    """
    times, inverses = events.times, events.inverses
    # Few distinct widths, so that pairs share their cells; and whole ticks, which cells must not split.
    widths = np.exp2(np.rint(2 * np.log2(np.maximum(widths, 1e-15 * events.duration))) / 2)
    widths = np.maximum(np.rint(widths / tick), 1) * tick if tick else widths
    dispersion, (dof, by_peak) = np.ones(len(targets)), np.zeros((2, len(targets)))
    for width in np.unique(widths):
        n_cells, pairs = int(events.duration / width) + 1, np.flatnonzero(widths == width)
        n_shifts = min(n_cells - 2 * _NEAREST_SHIFT, _MOST_SHIFTS)
        if n_shifts < 1:
            continue
        as_target = {k: binned(times[k], inverses[k], width) for k in set(targets[pairs].tolist())}
        as_source = {k: _on_circle(times[k], width, n_cells) for k in set(sources[pairs].tolist())}
        scores, claimed = np.zeros((len(pairs), n_shifts)), np.empty(len(pairs))
        for row, (k, source) in enumerate(zip(targets[pairs].tolist(), sources[pairs].tolist(), strict=True)):
            first, second = add_shifted_scores(as_target[k], as_source[source], _NEAREST_SHIFT, scores[row])
            mean = len(times[source]) / n_cells
            # Σ 1 / λ is the duration only under a flat baseline. What either explains is no misfit.
            expected = mean * as_target[k][1].sum(), mean * events.duration
            scores[row] -= np.clip(scores[row].mean(), min(expected), max(expected))
            claimed[row] = second - 2 * mean * first + n_shifts * mean**2 * as_target[k][2].sum()
        scores /= np.sqrt(np.where(claimed > 0, claimed, np.inf))[:, None]
        dispersion[pairs], dof[pairs] = shift_variance(scores)
        by_peak[pairs] = n_shifts * scores.max(axis=1).clip(0) ** 2 / _USUAL_PEAK
    return dispersion, dof, by_peak


def _on_circle(times: np.ndarray, width: float, n_cells: int) -> tuple[np.ndarray, np.ndarray]:
    """A source's cells and counts, with its last ones in front too, so that no shift changes its total."""
    cells, counts, _ = binned(times, np.ones(len(times)), width)
    last = cells.searchsorted(n_cells - _NEAREST_SHIFT - _MOST_SHIFTS)
    return np.append(cells[last:] - n_cells, cells), np.append(counts[last:], counts)

"""What a fit leaves unexplained, seen in two ways: block by block, and against sources shifted in time.

Blocks catch bursts and effects that come and go. They cannot catch a rhythm that two streams keep all the
time, such as that of a clock which sends quotes four times a second. But a rhythm also recurs at other lags.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hawkes.data.columns import for_kernels, order_by_stream
from hawkes.data.record import Record
from hawkes.data.splits import latest
from hawkes.kernels.counting import add_counts, deal_values
from hawkes.kernels.likelihood.scores import add_scores, add_shifted_scores, binned, block_scores
from hawkes.models.basis import REACH
from hawkes.models.design import Design
from hawkes.models.inference.linear_fit import distinct_rows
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
from hawkes.parallel.threads import map_in_order

#: Shifts need each event's rate in memory, so they use the latest events of a longer record.
_MOST_EVENTS = 10_000_000
#: Larger fits get fewer blocks, down to the least.
_MOST_NUMBERS, _LEAST_BLOCKS = 1e7, 16
#: In cells. A shift of one would still see the events that came just before.
_NEAREST_SHIFT, _MOST_SHIFTS = 2, 128
#: The square of the largest of that many standard normals, in the median.
_USUAL_PEAK = 6.5
_EVENTS_PER_RUN = 1 << 17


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
    counts: np.ndarray

    @classmethod
    def of(cls, events: RatedEvents, d: int, tick: float = 0.0) -> "RatedStreams":
        """Each event is put in the middle of its tick."""
        streams, counts = for_kernels(events.streams), np.zeros(d, np.int64)
        add_counts(streams, counts)
        (times, inverses), cuts = np.empty((2, len(streams))), counts.cumsum()[:-1]
        deal_values(streams, events.times, np.append(0, cuts), times)
        deal_values(streams, events.inverses, np.append(0, cuts), inverses)
        times += tick / 2
        return cls(events.duration, np.split(times, cuts), np.split(inverses, cuts), counts)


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
        (score, exposure, stretches), everyone = totals, np.ones(len(self.weights), bool)
        inverses = [np.empty(0)]
        for rows, streams, repeats in distinct_rows(self.design, chunk, state, everyone):
            add_scores(rows, streams, repeats, self.weights, score, by_row := np.empty(len(rows)))
            inverses.append(by_row.repeat(repeats.astype(int)))
        ends = np.array([chunk.start, chunk.stop], chunk.record.clock.dtype)
        exposure += self.design.integral(chunk, state, ends)[0]
        if self.keeps_events:
            stretches.append(RatedEvents(*_elapsed(chunk), chunk.streams, np.concatenate(inverses)))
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

    def measure(row: int) -> None:
        k, delay = targets[row], delays[row]
        target, source = (events.times[k], events.inverses[k]), events.times[sources[row]]
        sums = block_scores(target, source, np.log(2) / delay, DELAYS_PER_BLOCK * delay, REACH)
        claimed, n_causes = sums[:, 1].sum(), sums[:, 2].sum()
        if claimed > 0:
            found, dof[row] = block_variance(sums[:, 0], sums[:, 2] / n_causes)
            dispersion[row] = found / claimed

    _for_each(measure, range(len(targets)), events.counts[targets] + events.counts[sources])
    return dispersion, dof


def _for_each(work: Callable[[int], None], items: Sequence[int], n_events: np.ndarray) -> None:
    """On all cores, in runs of items that read enough events to be worth a thread."""
    runs = np.flatnonzero(np.diff(n_events.cumsum() // _EVENTS_PER_RUN, prepend=-1)).tolist()
    shares = [items[lo:hi] for lo, hi in pairwise([*runs, len(items)])]
    list(map_in_order(lambda share: list(map(work, share)), shares))


def shift_dispersions(
    events: RatedStreams, targets: np.ndarray, sources: np.ndarray, widths: np.ndarray, tick: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pair's dispersion over shifts of its source, its degrees of freedom, and what its peak implies.

    The source is counted in cells of about the pair's width. It is only ever moved later, so that under a
    true model each shifted score is a martingale, whatever edges there are.
    """
    # Few distinct widths, so that pairs share their cells; and whole ticks, which cells must not split.
    widths = np.exp2(np.rint(2 * np.log2(np.maximum(widths, 1e-15 * events.duration))) / 2)
    widths = np.maximum(np.rint(widths / tick), 1) * tick if tick else widths
    dispersion, (dof, by_peak) = np.ones(len(targets)), np.zeros((2, len(targets)))
    for width in np.unique(widths):
        pairs = np.flatnonzero(widths == width)
        n_shifts = min(_count_cells(events, width) - 2 * _NEAREST_SHIFT, _MOST_SHIFTS)
        if n_shifts < 1:
            continue
        scores = _shifted_scores(events, targets[pairs], sources[pairs], width, n_shifts)
        dispersion[pairs], dof[pairs] = shift_variance(scores)
        by_peak[pairs] = n_shifts * scores.max(axis=1).clip(0) ** 2 / _USUAL_PEAK
    return dispersion, dof, by_peak


def _count_cells(events: RatedStreams, width: float) -> int:
    return int(events.duration / width) + 1


def _shifted_scores(
    events: RatedStreams, targets: np.ndarray, sources: np.ndarray, width: float, n_shifts: int
) -> np.ndarray:
    """Of shape (pairs, shifts), scaled so that under the model a pair's squares add up to about one."""
    n_cells, scores, as_source = _count_cells(events, width), np.zeros((len(targets), n_shifts)), {}
    order = order_by_stream(targets, len(events.counts))
    effects, firsts = np.unique(targets[order], return_index=True)
    rows_of = dict(zip(effects.tolist(), np.split(order, firsts[1:]), strict=True))

    def bin_source(source: int) -> None:
        as_source[source] = _on_circle(events.times[source], width, n_cells)

    def score_target(k: int) -> None:
        target = binned(events.times[k], events.inverses[k], width)
        total, squares = target[1].sum(), target[2].sum()
        for row in rows_of[k].tolist():
            own, mean = scores[row], events.counts[sources[row]] / n_cells
            first, second = add_shifted_scores(target, as_source[sources[row]], _NEAREST_SHIFT, own)
            # Σ 1 / λ is the duration only under a flat baseline. What either explains is no misfit.
            least, most = sorted((mean * total, mean * events.duration))
            own -= min(max(own.mean(), least), most)
            claimed = second - 2 * mean * first + n_shifts * mean**2 * squares
            own /= np.sqrt(claimed if claimed > 0 else np.inf)

    causes = np.unique(sources)
    _for_each(bin_source, causes.tolist(), events.counts[causes])
    n_read = np.add.reduceat((events.counts[targets] + events.counts[sources])[order], firsts)
    _for_each(score_target, effects.tolist(), n_read)
    return scores


def _on_circle(times: np.ndarray, width: float, n_cells: int) -> tuple[np.ndarray, np.ndarray]:
    """A source's cells and counts, with its last ones in front too, so that no shift changes its total."""
    cells, counts, _ = binned(times, np.ones(len(times)), width)
    last = cells.searchsorted(n_cells - _NEAREST_SHIFT - _MOST_SHIFTS)
    return np.append(cells[last:] - n_cells, cells), np.append(counts[last:], counts)

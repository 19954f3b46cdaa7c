"""The pass that counts close pairs of events, and how many such pairs chance alone would give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hawkes.data.record import Record
from hawkes.kernels.likelihood.baseline import add_piece_values
from hawkes.kernels.moments import pairs as kernels
from hawkes.models.baseline import Profile
from hawkes.parallel.chunks import Chunk
from hawkes.parallel.passes import Pass, run_pass


def chance_pairs(record: Record, width: float, profile: Profile | None = None) -> np.ndarray:
    """The (d, d) pair counts expected of independent Poisson streams that follow the profile.

    Taken from the counts of close pairs, they leave ∬ (dN_k − λ_k dt)(dN_l − λ_l du).
    ∬ λ_k λ_l alone has the same mean. But it leaves the luck of how many events fell in the busy hours,
    and any error of the profile, to grow with the width and pass for covariance.
    """
    if profile is None:
        lengths = (record.counted[:, 1] - record.counted[:, 0]) / record.clock.stamps_per_unit
        rates, reach = record.counts / record.duration, np.minimum(width, lengths)
        return np.outer(rates, rates * (reach * (2 * lengths - reach)).sum())  # ∬ 1{|t − u| ≤ width} dt du
    around_events, areas = run_pass(_AroundPass(profile, width), record)
    exposure, groups = profile.exposure(record.counted), profile.groups
    scales = np.divide(record.counts, exposure, out=np.zeros(record.n_streams), where=exposure > 0)
    half = scales[:, None] * (around_events - areas[:, groups] * scales / 2)[groups]
    return np.asarray(half + half.T)


@dataclass(frozen=True)
class _AroundPass(Pass[tuple[np.ndarray, np.ndarray]]):
    """Each shape's integral within `width` of a time: summed by stream over its events, and by shape."""

    profile: Profile
    width: float

    def zeros(self) -> tuple[np.ndarray, np.ndarray]:
        n_shapes = len(self.profile.season)
        return np.zeros((n_shapes, len(self.profile.groups))), np.zeros((n_shapes, n_shapes))

    def step(self, chunk: Chunk, state: None, totals: tuple[np.ndarray, np.ndarray]) -> None:
        clock, (around_events, areas) = chunk.record.clock, totals
        stamps, levels = self.profile.anchored(chunk.window_start).steps(
            max(clock.shift(chunk.start, -self.width), chunk.window_start),
            min(clock.shift(chunk.stop, self.width), chunk.window_stop),
        )
        edges, reach = (stamps - chunk.start).astype(float), self.width * clock.stamps_per_unit
        # Between these knots, the integral around a time is linear in it.
        # It is steepest at a window's edges, where a whole piece's mean would leave the events' luck in.
        ramps = np.add.outer(edges[[0, -1]], np.linspace(-reach, reach, 257)).ravel()
        knots = np.concatenate([edges, edges - reach, edges + reach, ramps])
        knots = np.unique(knots.clip(0, chunk.stop - chunk.start))
        middles = (knots[1:] + knots[:-1]) / 2
        integrals = np.cumsum(levels.T * np.diff(edges), axis=1) / clock.stamps_per_unit
        ends = middles + np.array([[-reach], [reach]])
        around = np.array(
            [np.diff(np.interp(ends, edges, np.append(0, integral)), axis=0)[0] for integral in integrals]
        )
        cells = np.clip(edges.searchsorted(middles, "right") - 1, 0, len(levels) - 1)
        areas += (around * np.diff(knots)) @ levels[cells] / clock.stamps_per_unit
        rows = chunk.stamps.searchsorted(chunk.start + knots[:-1].astype(clock.dtype))
        add_piece_values(chunk.streams, np.append(rows, chunk.hi - chunk.lo), around, around_events)


# What each kernel costs, in steps of the walk.
_WALK_START, _PANEL_STEP, _ROW_CELL = 10.0, 2.5, 0.25


class _PairPass(Pass[tuple[np.ndarray]]):
    description = "Counting close pairs"

    def __init__(self, record: Record, widths: Sequence[float]) -> None:
        self.n_streams, self.widths = record.n_streams, list(widths)
        self.share_events = max(1 << 16, min(self.n_streams**2, record.n_events // 2))

    def zeros(self) -> tuple[np.ndarray]:
        return (np.zeros((len(self.widths), self.n_streams, self.n_streams), np.int64),)

    def step(self, chunk: Chunk, state: None, totals: tuple[np.ndarray]) -> None:
        if chunk.hi == chunk.lo:
            return
        record, (pairs,), n = chunk.record, totals, chunk.hi - chunk.lo
        lo = chunk.halo(self.widths[-1])[0]
        stamps, streams = record.stamps.read(lo, chunk.hi), record.streams.read(lo, chunk.hi)
        first, behind = chunk.lo - lo, chunk.scratch.empty("behind", len(self.widths), n, dtype=np.uint32)
        panel_cost = _PANEL_STEP * -(-self.n_streams // kernels.PANEL) + self.n_streams**2 / n
        by_panels, ring_size = [], 1
        for w, width in enumerate(self.widths):
            total, largest = kernels.count_behind(stamps, first, record.clock.span(width), behind[w])
            fits_ring = largest < 2**16 and total < 2**32
            if _WALK_START + total / n < (panel_cost if fits_ring else _ROW_CELL * self.n_streams):
                kernels.add_pairs_by_walking(streams, first, behind[w], pairs[w])
            elif fits_ring:
                by_panels.append(w)
                ring_size = 1 << largest.bit_length()
            else:
                kernels.add_pairs_by_rows(streams, first, behind[w], pairs[w])
        if by_panels:  # they are neighbours, because the counts grow with the width
            chosen = slice(by_panels[0], by_panels[-1] + 1)
            kernels.add_pairs_by_panels(streams, first, behind[chosen], ring_size, pairs[chosen])


def pair_counts(record: Record, widths: Sequence[float]) -> np.ndarray:
    """P[w, k, l]: ordered pairs of distinct events of k and l at most widths[w] apart. Widths ascend."""
    (pairs,) = run_pass(_PairPass(record, widths), record)
    for earlier_only in pairs:
        earlier_only += earlier_only.T
    return pairs

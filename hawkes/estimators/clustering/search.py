"""Choosing the window at which the groups are most reproducible."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hawkes.data.diagnostics import measure_clock
from hawkes.data.record import Record
from hawkes.data.sequences import end_to_end
from hawkes.data.splits import halves
from hawkes.errors import HawkesError
from hawkes.estimators.clustering import evidence
from hawkes.estimators.clustering.links import (
    MOST_DENSE_STREAMS,
    band_widths,
    fully_observed,
    measure_halves,
    pooled_links,
)
from hawkes.estimators.clustering.partition import CERTAIN, Grouping, find_groups
from hawkes.estimators.clustering.spectral import agreement
from hawkes.estimators.result import Choice
from hawkes.estimators.selection.windows import coarsest_step, narrowest_window, off_grid, widest_window
from hawkes.progress import progress

_SAMPLE_EVENTS, _SAMPLE_EVENTS_PER_STREAM = 2_000_000, 2_000
#: With more streams, only the windows at which all streams together show links are tried.
_MOST_STREAMS_FOR_ALL_WINDOWS = 512
_MOST_SPARSE_CROWD = 30_000
_NEARLY_ALL = 0.95


@dataclass(frozen=True)
class WindowSearch:
    """Groups of the `active` streams of a record, at one window or at the best."""

    record: Record
    active: np.ndarray
    n_groups: int | None
    seed: int

    @cached_property
    def timeline(self) -> Record:
        """On one clock, which may have lost the record's ticks."""
        return end_to_end(self.record)

    @cached_property
    def step(self) -> float:
        return measure_clock(self.record).resolution

    @cached_property
    def coarse_step(self) -> float:
        return coarsest_step(self.record, self.step)

    def widths(self, window: float) -> np.ndarray:
        return band_widths(window, self.coarse_step if window >= self.coarse_step else self.step)

    def at(self, window: float, parts: tuple[Record, Record] | None = None) -> Grouping:
        """The groups at one window, from these two parts or else from all the events."""
        widths = self.widths(window)
        observed = [
            fully_observed(self.timeline, part.windows, widths[-1]) for part in parts or halves(self.timeline)
        ]
        if parts is None and sum(part.n_events for part in observed) < self.record.n_events / 4:
            raise HawkesError(
                f"The window {self.record.clock.show_duration(window)} is too wide: most events lie "
                'within three windows of the start of their observation. Give a narrower one, or "auto".'
            )
        return find_groups(
            *measure_halves(observed, widths, self.active), self.active, self.n_groups, self.seed
        )

    def best(self) -> tuple[Choice, Grouping]:
        """Search on a sample of a long record, and on all of it if the sample shows no groups."""
        size = max(_SAMPLE_EVENTS, _SAMPLE_EVENTS_PER_STREAM * self.record.n_streams)
        if self.record.n_events > 2 * size:
            choice, grouping = self._best_in(halves(self.timeline, size))
            if grouping.score >= CERTAIN and grouping.labels.max() >= 0:
                return choice, self.at(choice.value)
        return self._best_in(halves(self.timeline))

    def _best_in(self, parts: tuple[Record, Record]) -> tuple[Choice, Grouping]:
        ladder = self._ladder(parts)
        tried: dict[int, Grouping] = {}
        screened = self.record.n_streams > _MOST_STREAMS_FOR_ALL_WINDOWS
        with progress("Trying windows") as advance:
            for rung in self._promising(ladder, parts, tried) if screened else _until_peak(ladder, tried):
                tried[rung] = self.at(ladder[rung], parts)
                advance(1)
        found_at = {rung: one for rung, one in tried.items() if one.labels.max() >= 0}
        show = self.record.clock.show_duration
        searched = f"the windows from {show(ladder[0])} to {show(ladder[-1])}"
        if not found_at:
            rung = max(tried, key=lambda rung: (tried[rung].move_together, -abs(rung - len(ladder) / 2)))
            return Choice(ladder[rung], f"none of {searched} shows groups"), tried[rung]
        rung = max(sorted(found_at), key=lambda rung: _merit(found_at, rung))
        best = found_at[rung]
        # The narrowest window that shows the same groups nearly as well is closest to their time scale.
        while (narrower := found_at.get(rung - 1)) and narrower.score > 0.85 * best.score:
            if agreement(narrower.labels, best.labels) < 0.999:
                break
            rung -= 1
        reason = f"the two halves of the record agree best there, of {searched}"
        return Choice(ladder[rung], reason), tried[rung]

    def _ladder(self, parts: tuple[Record, Record]) -> list[float]:
        # A window of one tick would only repeat the narrow band of the next.
        step = self.coarse_step
        ladder = [off_grid(max(narrowest_window(self.record, step), step), step)]
        widest = min(map(widest_window, parts))
        while 3 * ladder[-1] <= widest:
            ladder.append(off_grid(3 * ladder[-1], step))
        return ladder

    def _promising(
        self, ladder: list[float], parts: tuple[Record, Record], tried: dict[int, Grouping]
    ) -> Iterator[int]:
        """The rungs at which the links of all streams together peak, then narrower ones while they help."""
        if self.record.n_streams > MOST_DENSE_STREAMS:
            rate = self.record.n_events / self.record.duration
            ladder = ladder[:1] + [width for width in ladder[1:] if 3 * width * rate <= _MOST_SPARSE_CROWD]
        scores = np.zeros(len(ladder))
        for rung, window in enumerate(ladder):
            widths = self.widths(window)
            first, second = (
                pooled_links(fully_observed(self.timeline, part.windows, widths[-1]), widths)
                for part in parts
            )
            scores[rung] = evidence.pooled_score(evidence.total_scores(first + second))
        padded = np.pad(scores, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((scores >= padded[:-2]) & (scores > padded[2:]) & (scores > CERTAIN)).tolist()
        for rung in peaks or [int(scores.argmax())]:
            yield rung
            if _is_settled(tried[rung]):
                return
        best = max(tried, key=lambda rung: tried[rung].score)
        # Shared activity is slower than that of groups, so it moves a peak to the wide side, or hides one.
        while best > 0 and best - 1 not in tried and scores[best - 1] > CERTAIN:
            yield best - 1
            if tried[best - 1].score <= tried[best].score or _is_settled(tried[best - 1]):
                return
            best -= 1


def _is_settled(found: Grouping) -> bool:
    """Whether another window could hardly do better: the halves agree, or nearly every label is sure."""
    return bool(found.stability >= _NEARLY_ALL or np.mean(found.confidence > 0.99) >= _NEARLY_ALL)


def _persistence(found_at: dict[int, Grouping], rung: int) -> float:
    """How well the groups match those of a neighbouring window."""
    neighbours = [found_at[other] for other in (rung - 1, rung + 1) if other in found_at]
    return max((agreement(found_at[rung].labels, other.labels) for other in neighbours), default=0.0)


def _merit(found_at: dict[int, Grouping], rung: int) -> float:
    found, strongest = found_at[rung], max(CERTAIN, *(one.score for one in found_at.values()))
    # Streams that are left out cannot disagree, so leaving them out must not pay.
    coverage = (found.labels >= 0).sum() / max((one.labels >= 0).sum() for one in found_at.values())
    merit = coverage * (found.stability + _persistence(found_at, rung) / 2)
    # Where no window is stable, stability is itself noisy, and the strength of the evidence counts for more.
    merit += (1.05 - max(one.stability for one in found_at.values())) * found.score / strongest
    return float(merit + 10 * (found.score >= CERTAIN))


def _until_peak(ladder: list[float], tried: dict[int, Grouping]) -> Iterator[int]:
    """Each rung, until three in a row give the very same groups and the evidence for them is waning."""
    for rung in range(len(ladder)):
        yield rung
        if rung >= 2:
            peak, *after = (tried[rung - back] for back in (2, 1, 0))
            same = min(peak.stability, *(agreement(peak.labels, later.labels) for later in after)) > 0.999
            if same and peak.score > after[0].score > after[1].score:
                return

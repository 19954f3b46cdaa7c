"""The baseline's shape for sequences: by the time since each began, or by the calendar.

Every sequence starts with an empty memory, so its rate climbs even if its baseline is level. Counts alone
cannot tell the two apart, so the levels are fitted together with a pooled model of the excitation.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from hawkes.data.clock import DAY, WEEK, Clock
from hawkes.data.columns import Column
from hawkes.data.diagnostics import sampled_gaps
from hawkes.data.record import Record
from hawkes.data.sequences import extent, rows_in
from hawkes.data.splits import sample_of
from hawkes.errors import warn
from hawkes.estimators.baseline.period import candidate_periods
from hawkes.estimators.baseline.shapes import ShapePlan
from hawkes.estimators.result import Choice
from hawkes.estimators.selection.joint import Background, JointFit, SharedExposure, runs_of
from hawkes.estimators.selection.ladder import Pooled
from hawkes.estimators.selection.readings import JointVerdict, first_fit, weigh
from hawkes.estimators.selection.smooth import SmoothTerm
from hawkes.models.baseline import LEAST_LEVEL, Profile, constant_profile, period_origin
from hawkes.models.likelihood.memory import FitData
from hawkes.models.parameters import Parameters

#: The events from which the cells are laid out.
_TRIAL_EVENTS = 1 << 15
_CELLS, _EVENTS_PER_CELL = (48, 24, 12, 8), 100
_MOST_TURNS = 20_000
#: A final silence in which the baseline expects fewer events than this may well have been observed.
_PLAUSIBLE_SILENCE = 2.5
#: Leaving out less than this share of the observed time, or of the sequences, does little harm.
_HARMLESS_SHARE = 0.15


@dataclass(frozen=True)
class _Shape:
    """Cells that each get a level: the steps of a profile's season or of its drift."""

    name: str
    profile: Profile

    @property
    def part(self) -> str:
        return "season" if self.profile.season.shape[1] > 1 else "drift"

    @property
    def n_cells(self) -> int:
        return int(getattr(self.profile, self.part).shape[1])

    def with_levels(self, levels: np.ndarray, groups: np.ndarray) -> Profile:
        """`levels` has a row for each group."""
        ones = np.ones((len(levels), 1))
        season, drift = (levels, ones) if self.part == "season" else (ones, levels)
        return replace(self.profile, groups=groups, season=season, drift=drift)

    def exposure(self, record: Record) -> np.ndarray:
        return self.with_levels(np.eye(self.n_cells), np.arange(self.n_cells)).exposure(record.counted)

    def background(self, record: Record, pooled: Pooled, is_required: bool) -> Background:
        stamps, first = record.stamps.take(pooled.places), np.zeros(1, np.int32)
        if self.profile.relative:
            owners = record.require_sequences().rows[:, 1].searchsorted(pooled.places, "right")
            stamps = stamps - record.windows[owners, 0]
        cells = np.arange(self.n_cells)
        units = self.with_levels(cells[None], first).at(stamps, first).astype(np.intp)
        orders = (2, 1) if self.n_cells > 4 else (1,) * (self.n_cells > 2)
        term = SmoothTerm(self.part, cells, self.n_cells, 1, self.part == "season", is_required, orders)
        return Background(
            runs_of(units),
            SharedExposure(self.exposure(record), np.ones(record.n_streams)),
            (term,),
            blocks=cells,
        )


def choose_for_sequences(
    data: FitData, plan: ShapePlan, period: float | None, tick: float
) -> tuple[JointVerdict, Choice]:
    """The shape that was asked for, or else the one that the criterion prefers."""
    record, is_auto = data.record, plan.drift is None
    pooled = _without_ends(record, Pooled.of(data))
    shapes = list(_shapes(sample_of(record, _TRIAL_EVENTS), plan, period, tick))[0 if is_auto else -1 :]
    backgrounds = {shape.background(record, pooled, not is_auto): shape for shape in shapes}
    fit = first_fit(pooled, *backgrounds)
    shape = backgrounds[fit.background]

    def profile_of(fit: JointFit) -> Profile | None:
        if not fit.varying:
            return None
        levels = fit.heights / np.average(fit.heights, weights=fit.streams.expected)
        return shape.with_levels(np.maximum(levels, LEAST_LEVEL)[None], np.zeros(record.n_streams, np.int32))

    verdict = weigh(fit, profile_of)
    if verdict.reading.profile is None:
        return verdict, Choice("constant", "no season or drift improves the fit enough")
    return verdict, Choice(
        shape.name, "it fits better than excitation alone" if is_auto else "it was asked for"
    )


def _without_ends(record: Record, pooled: Pooled) -> Pooled:
    """Without each sequence's last event, if those end windows that seem to have been equally long.

    They would crowd into the little time that counts at the greatest ages, and pass for a rising rate.
    """
    sequences, gaps = record.require_sequences(), sampled_gaps(record).astype(float)
    if not sequences.open_ended or not gaps.any():
        return pooled
    lengths, lasts = np.diff(record.windows).astype(float), np.sort(sequences.rows[:, 1] - 1)
    kept = lasts.take(lasts.searchsorted(pooled.places), mode="clip") != pooled.places
    if kept.mean() < 0.5:
        return pooled
    # Such a window lacks a wait for an event at either end.
    wait, lacking = gaps @ gaps / gaps.sum() / 2, lengths.max() - lengths.mean()
    if lacking > min(2 * _PLAUSIBLE_SILENCE * wait, lengths.mean()):
        return pooled
    features, places, streams = pooled.features[:, kept], pooled.places[kept], pooled.streams[kept]
    return replace(pooled, features=np.ascontiguousarray(features), places=places, streams=streams)


def _shapes(record: Record, plan: ShapePlan, period: float | None, tick: float) -> Iterator[_Shape]:
    """Those to try. If one was asked for, it comes last."""
    clock, ages = record.clock, np.sort(_ages(record))
    n_cells = next((count for count in _CELLS if count * _EVENTS_PER_CELL <= len(ages)), _CELLS[-1])
    by_age = replace(constant_profile(1, Clock(clock.kind)), relative=True)

    def season(name: str, profile: Profile, length: float, count: int = n_cells) -> _Shape:
        edges = np.linspace(0, length, max(min(count, int(length / tick)), 2) + 1)
        return _Shape(
            name, replace(profile, period=length, season_edges=edges, season=np.ones((1, len(edges) - 1)))
        )

    def of_period(length: float) -> _Shape:
        return season(f"period {clock.show_duration(length)} from each sequence's start", by_age, length)

    if period is not None:
        yield of_period(period)
        return
    if plan.drift is not False:
        # Cells are short where the events are many, but never long where they are few.
        progress = np.arange(len(ages)) / len(ages) + ages / (ages[-1] or 1)
        edges = np.unique(ages[progress[:-1].searchsorted(2 * np.arange(1, n_cells) / n_cells)])
        edges = edges[edges > ages[0]]
        drift = replace(by_age, drift_edges=edges, drift=np.ones((1, len(edges) + 1)))
        yield _Shape("drift from each sequence's start", drift)
    if plan.day is None:
        overlaid = Column([ages]), Column([np.zeros(len(ages), np.int32)])
        window = np.array([[0, clock.just_after(ages[-1].item())]], clock.dtype)
        found = candidate_periods(Record(*overlaid, ("",), window, by_age.clock), tick)
        # Sequences that end at about one age make a peak too, so most events must lie past a first turn.
        usual = float(ages[len(ages) // 2]) / clock.stamps_per_unit
        yield from (of_period(length) for length, _ in islice(found, 1) if length < usual)
    start, stop = extent(record)
    days = (stop - start) / clock.span(DAY)
    calendar = replace(constant_profile(1, clock), origin=period_origin(clock))
    if plan.day or (plan.day is None and clock.is_datetime and 1 < days < _MOST_TURNS and 4 * tick <= DAY):
        yield season("daily", calendar, DAY)
        if plan.week or (plan.week is None and days > 14):
            yield season("weekly", calendar, WEEK, 7 * min(n_cells, 12))


def warn_of_lost_silence(record: Record, parameters: Parameters) -> None:
    """Sequences lose their last silence if each ends at an event. A fit of cascades puts it back."""
    if record.sequences is None or not record.sequences.open_ended or parameters.cascades is not None:
        return
    stop, remedy = extent(record)[1], "give windows=(start, stop) (--observed START STOP)"
    silence = float((stop - record.windows[:, 1]).mean()) / record.clock.stamps_per_unit
    lost = silence / (silence + record.duration / len(record.windows))
    is_plausible = 0.5 < silence * parameters.baseline.sum() < _PLAUSIBLE_SILENCE
    alone = float(np.mean(record.rows[:, 0] == record.rows[:, 1]))
    if alone > _HARMLESS_SHARE:
        remedy += '. If they are cascades, fit them with baseline="zero" (--baseline zero)'
    if lost > _HARMLESS_SHARE and is_plausible and not record.is_one_timeline:
        warn(
            f"The sequences may all have been watched until {record.clock.show(stop)}. Ending each at its "
            f"last event would then leave out {lost:.0%} of the time, and inflate the baseline and the "
            f"branching ratio. If so, {remedy}."
        )
    elif alone > _HARMLESS_SHARE:
        warn(
            f"{alone:.0%} of the sequences have nothing after their first event. Without windows, the fit "
            f"learns nothing from that silence, and may be far off. If you know them, {remedy}."
        )


def _ages(record: Record) -> np.ndarray:
    """For each counted event, the stamps since its sequence began."""
    starts = record.windows[:, 0].repeat(record.rows[:, 1] - record.rows[:, 0])
    return np.asarray(record.stamps.take(rows_in(record.rows)) - starts)

"""The baseline's shape for sequences: by the time since each began, or by the calendar.

Every sequence starts with an empty memory, so its rate climbs even if its baseline is level. Counts alone
cannot tell the two apart, so the levels are fitted together with a pooled model of the excitation.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from hawkes.data.clock import DAY, WEEK, Clock
from hawkes.data.columns import Column
from hawkes.data.record import Record
from hawkes.data.sequences import extent, rows_in
from hawkes.data.splits import halves, sample_of
from hawkes.errors import warn
from hawkes.estimators.baseline.period import candidate_periods
from hawkes.estimators.baseline.shapes import ShapePlan
from hawkes.estimators.result import Choice
from hawkes.estimators.selection.time_scales import Pooled, decay_limits, is_worthwhile, maximise_on_sample
from hawkes.kernels.simd.elementary import sum_of_logs
from hawkes.models.baseline import Profile, constant_profile, period_origin
from hawkes.models.likelihood.memory import FitData
from hawkes.models.parameters import Parameters

#: The events on which shapes are compared, and those on which the chosen one is fitted.
_TRIAL_EVENTS, _FINAL_EVENTS = 1 << 15, 1 << 17
_CELLS, _EVENTS_PER_CELL = (48, 24, 12, 8), 400
_DECAY_RATIO, _MOST_DECAYS = 3.0, 14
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

    def cells_of_events(self, record: Record) -> np.ndarray:
        stamps = _ages(record) if self.profile.relative else record.stamps.take(rows_in(record.rows))
        first = np.zeros(1, np.int32)
        return self.with_levels(np.arange(self.n_cells)[None], first).at(stamps, first).astype(np.intp)


@dataclass(frozen=True)
class _Sample:
    """Some sequences, with the pooled model's columns at their events."""

    record: Record
    pooled: Pooled
    rate: float

    @classmethod
    def of(cls, data: FitData, record: Record, decays: np.ndarray) -> "_Sample":
        rates = (data.record.counts + 0.1) / data.record.duration
        return cls(record, Pooled.of(replace(data, record=record), decays, rates, 1), float(rates.sum()))

    def columns(self, shape: _Shape) -> tuple[np.ndarray, np.ndarray]:
        """An indicator of each cell, and then the excitation; and their integrals."""
        x, integral = self.pooled.columns(tuple(range(self.pooled.integral.shape[1])))
        cells = shape.cells_of_events(self.record) == np.arange(shape.n_cells)[:, None]
        return np.vstack([cells, x[1:]]), np.append(self.rate * shape.exposure(self.record), integral[1:])

    def fit(self, shape: _Shape) -> np.ndarray:
        """No level is lower than half an event would make it."""
        x, integral = self.columns(shape)
        n = shape.n_cells
        weights = maximise_on_sample(
            x, integral, np.append(np.full(n, 0.5), np.full(len(x) - n, 0.02))
        ).solution
        weights[:n] = np.maximum(weights[:n], 0.5 / (integral[:n] + 1))
        return weights

    def score(self, shape: _Shape, weights: np.ndarray) -> float:
        x, integral = self.columns(shape)
        return float(sum_of_logs(weights @ x) - weights @ integral)


def choose_sequence_profile(
    data: FitData, plan: ShapePlan, period: float | None, tick: float
) -> tuple[Profile | None, Choice]:
    """The shape that was asked for, or else the one that held-out sequences prefer to a constant."""
    record = data.record
    trial = sample_of(record, _TRIAL_EVENTS)
    slowest, fastest, _ = decay_limits(trial)
    n_decays = min(math.ceil(math.log(fastest / slowest, _DECAY_RATIO)) + 1, _MOST_DECAYS)
    decays, shapes = np.geomspace(fastest, slowest, n_decays), list(_shapes(trial, plan, period, tick))
    shape, reason = shapes[-1], "it was asked for"
    if plan.drift is None:
        folds = [_Sample.of(data, half, decays) for half in halves(trial) if half.n_events]
        if len(folds) < 2:
            return None, Choice("constant", "too few sequences have events to show more")
        constant = _Shape("constant", constant_profile(1, record.clock))
        level, *scores = (
            sum(test.score(shape, train.fit(shape)) for train, test in (folds, folds[::-1]))
            for shape in (constant, *shapes)
        )
        if not is_worthwhile(max(scores) - level, trial.n_events):
            return None, Choice("constant", "no season or drift shows in held-out sequences")
        shape, reason = shapes[int(np.argmax(scores))], "it predicts held-out sequences best"
    levels = _Sample.of(data, sample_of(record, _FINAL_EVENTS), decays).fit(shape)[: shape.n_cells]
    levels /= np.average(levels, weights=shape.exposure(record))
    return shape.with_levels(levels[None], np.zeros(record.n_streams, np.int32)), Choice(shape.name, reason)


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
        yield from (of_period(length) for length in islice(found, 1) if length < usual)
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

"""From the setting `baseline=` to a profile, with the streams that share each shape."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from hawkes.data.clock import DAY, as_duration
from hawkes.data.record import Record
from hawkes.errors import HawkesError
from hawkes.estimators.baseline.by_sequence import choose_sequence_profile
from hawkes.estimators.baseline.components import agrees
from hawkes.estimators.baseline.period import candidate_periods
from hawkes.estimators.baseline.pieces import SLOTS, Pieces, cut
from hawkes.estimators.baseline.shapes import Shape, ShapePlan, closed_hours, fit_shape, profile_of
from hawkes.estimators.result import Choice
from hawkes.models.baseline import Profile
from hawkes.models.likelihood.memory import FitData

_CELLS, _MOST_SHAPES = 24, 16
#: A stream with fewer events cannot show a shape of its own.
_THIN = 30
_SAMPLE, _SAMPLE_PER_STREAM = 1 << 18, 100
#: The streams on which a difference is looked for. The rest only take a side.
_WITNESSES = 1024


def shape_groups(pieces: Pieces, periods: list[int], drifts: bool) -> np.ndarray:
    """Each stream's group. Group 0 follows the shape of all events together, and may be empty.

    Args:
        periods: The lengths, in cells, of the seasons in which streams may differ.
        drifts: Whether they may differ in their drift.
    """
    n_streams = pieces.record.n_streams
    groups = np.zeros(n_streams, np.int32)
    if n_streams == 1:
        return groups
    axes = [
        _season_labels(pieces, n) for n in periods if pieces.cells[-1] - pieces.cells[0] >= 2 * n - n // 8
    ]
    if drifts:
        halves = pieces.slots * (2 * _CELLS) // SLOTS
        axes.append(halves % 2 * _CELLS + halves // 2)
    if not axes:
        return groups
    sample = max(_SAMPLE, _SAMPLE_PER_STREAM * n_streams)
    counts = pieces.count(np.array(axes), 2 * _CELLS, np.arange(n_streams, dtype=np.int32), sample)
    totals = counts[0].sum(0)
    thick = np.flatnonzero(totals >= _THIN)
    tables = counts.reshape(len(axes), 2, _CELLS, n_streams)
    waiting = [thick[np.argsort(-totals[thick], kind="stable")]]
    settled: list[np.ndarray] = []
    while waiting:
        members = waiting.pop(0)
        has_room = len(members) > 1 and len(waiting) + len(settled) + 1 < _MOST_SHAPES
        side = _split(tables, members, totals[members]) if has_room else None
        if side is None:
            settled.append(members)
        else:
            waiting += [members[side], members[~side]]
    if len(settled) > 1:
        for group, members in enumerate(settled, 1):
            groups[members] = group
    return groups


def _season_labels(pieces: Pieces, n_cells: int) -> np.ndarray:
    """Odd or even turn, and which of a few parts of the period with equal numbers of events."""
    cells = pieces.cells % n_cells
    totals = np.bincount(cells, pieces.counts, n_cells)
    parts = np.minimum((np.cumsum(totals) - totals) / max(totals.sum(), 1) * _CELLS, _CELLS - 1).astype(int)
    return np.asarray(np.maximum(pieces.cells - pieces.cells[0], 0) // n_cells % 2 * _CELLS + parts[cells])


def _split(tables: np.ndarray, members: np.ndarray, totals: np.ndarray) -> np.ndarray | None:
    """One side of the members, if the main contrast among them in one fold shows in the other too."""
    for table in tables:
        counts = table[:, :, members[:_WITNESSES]].astype(float)
        seen = counts.sum(2).min(0) > 0
        if seen.sum() < 6:
            continue
        first, second = _residuals(counts[:, seen])
        contrast = np.linalg.eigh(first @ first.T)[1][:, -1]
        echo = second @ (contrast @ first)
        if agrees(contrast @ echo / max(np.linalg.norm(echo), 1e-300), seen.sum() - 1):
            contrast = contrast + echo / np.linalg.norm(echo)
            pooled = (table[0][:, members] + table[1][:, members])[seen]
            leanings = contrast / np.sqrt(pooled.sum(1)) @ pooled / totals
            return _best_cut(leanings, totals)
    return None


def _residuals(counts: np.ndarray) -> np.ndarray:
    """Pearson's, in each fold (2, cells, streams), if every stream had the same shape."""
    by_cell = counts.sum(2, keepdims=True)
    expected = by_cell * counts.sum(1, keepdims=True) / by_cell.sum(1, keepdims=True)
    return np.asarray((counts - expected) / np.sqrt(expected + 1e-9))


def _best_cut(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The lower side of the cut that leaves the least weighted variance."""
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order], dtype=float)[:-1]
    sums = np.cumsum(((values - np.average(values, weights=weights)) * weights)[order])[:-1]
    side = np.zeros(len(values), bool)
    side[order[: np.argmax(sums**2 / (below * (weights.sum() - below))) + 1]] = True
    return side


_PLANS = {
    "auto": ShapePlan(None, None, None),
    "daily": ShapePlan(day=True),
    "weekly": ShapePlan(day=True, week=True),
    "drift": ShapePlan(drift=True),
}
_FEWEST_EVENTS = 50
#: More turns than this would cost more to count than the fit does.
_MOST_TURNS = 20_000


def choose_profile(
    data: FitData, closed: np.ndarray, tick: float, baseline: Any
) -> tuple[Profile | None, Choice]:
    """The profile that a setting other than "constant" asks for, and what it turned out to be."""
    record = data.record
    if isinstance(baseline, Profile) or hasattr(baseline, "profile"):
        return _fitting(getattr(baseline, "profile", baseline), record), Choice("given", "it was given")
    plan, given = _read(baseline, record, tick)
    if baseline == "auto" and record.n_events < _FEWEST_EVENTS:
        return None, Choice("constant", f"{record.n_events} events are too few to show more")
    if record.sequences is not None:
        return choose_sequence_profile(data, plan, given, tick)
    periods = iter([given]) if given else _periods(record, plan, tick)
    period, pieces, pooled, hours = _pooled_fit(record, closed, plan, periods, tick)
    plan = replace(plan, day=False, week=False) if period is None else plan
    seasons = [days * pieces.n_cells for days, part in ((1, plan.day), (7, plan.week)) if part is not False]
    groups, shapes = shape_groups(pieces, seasons, plan.drift is not False), [pooled]
    if groups.any():
        n_pieces = len(pieces.counts)
        counts = pieces.count(np.arange(n_pieces)[None], n_pieces, groups)[0].T.astype(float, order="C")
        shapes += [fit_shape(pieces, row, plan) for row in counts[1:]]
        if groups.all():
            groups, shapes = groups - 1, shapes[1:]
    profile = profile_of(pieces, shapes, groups, period, hours, closed)
    return profile, _described(profile, shapes, period, record, baseline)


def _read(baseline: Any, record: Record, tick: float) -> tuple[ShapePlan, float | None]:
    """The plan, and the period if that is what was given."""
    if isinstance(baseline, str) and baseline in _PLANS:
        return _PLANS[baseline], None
    if isinstance(baseline, timedelta | np.timedelta64) or (
        isinstance(baseline, str) and baseline[:1].isdigit()
    ):
        period = as_duration(baseline, "baseline's period")
        if not _can_show(record, period, tick):
            raise HawkesError(
                f"The baseline's period of {record.clock.show_duration(period)} is too short: it needs "
                f"4 ticks of the clock, and may come round at most {_MOST_TURNS:,} times."
            )
        return _PLANS["daily"], period
    raise HawkesError(
        'The baseline must be "auto", "constant", "daily", "weekly", "drift", a period such as "6.5h" or '
        f'"23400", or a fitted model, profile or rate; not {baseline!r}. MaximumLikelihood also takes "zero".'
    )


def _periods(record: Record, plan: ShapePlan, tick: float) -> Iterator[float]:
    """The periods to try, the likeliest first. Plain numbers that show none may be seconds."""
    if plan.day is False:
        return
    has_days = _can_show(record, DAY, tick) and _span(record) > DAY / (24 if plan.day else 0.8)
    if record.clock.is_datetime and (has_days or plan.day):
        yield DAY
    elif (spacing := _spacing(record)) and _can_show(record, spacing, tick):
        has_days &= spacing != DAY
        yield spacing
    for period in candidate_periods(record, tick):
        # Streams that take turns through a day, such as three markets, add up to a shorter rhythm.
        if record.n_streams > 1 and round(DAY / period, 1) in (2, 3, 4) and _span(record) >= 3 * DAY:
            period = DAY
        has_days &= period != DAY
        yield period
    if has_days and not record.clock.is_datetime:
        yield DAY


def _spacing(record: Record) -> float | None:
    """The step at which the windows begin, if they keep one. The gaps between them would fool a spectrum."""
    steps = np.diff(record.windows[:, 0]) / record.clock.stamps_per_unit
    if len(steps) < 2:
        return None
    step = float(np.quantile(steps, 0.5, method="lower"))
    return step if np.mean(abs(steps / step - np.rint(steps / step)) < 1e-6) >= 0.8 else None


def _pooled_fit(
    record: Record, closed: np.ndarray, plan: ShapePlan, periods: Iterator[float], tick: float
) -> tuple[float | None, Pieces, Shape, np.ndarray | None]:
    """All events together on the first period that they confirm, with the hours that are closed in it."""
    unconfirmed = None
    for period in periods:
        pieces = cut(record, closed, period, tick)
        shape, hours = fit_shape(pieces, pieces.counts, plan), closed_hours(pieces, plan)
        if any(part is not None for part in (shape.day, shape.week, hours)):
            return period, pieces, shape, hours
        if period == DAY:  # streams may keep hours that cancel in the sum
            unconfirmed = period, pieces, shape, None
    if plan.day:
        raise HawkesError(
            "The times are plain numbers, and no day shows in them. Give its length, as in "
            'baseline="23400", or read the times as datetimes by giving their unit.'
        )
    if unconfirmed is not None:
        return unconfirmed
    pieces = cut(record, closed, None, tick)
    return None, pieces, fit_shape(pieces, pieces.counts, replace(plan, day=False, week=False)), None


def _fitting(profile: Any, record: Record) -> Profile | None:
    """A given profile for the record's streams. One with a single shape serves any streams."""
    if profile is None:
        return None
    if not isinstance(profile, Profile):
        raise HawkesError(f"The baseline's profile must be a fitted one, not {type(profile).__name__}.")
    if profile.clock.kind != record.clock.kind:
        raise HawkesError(
            f"The baseline follows a clock of {profile.clock.kind} times, "
            f"but these events have {record.clock.kind} times."
        )
    if len(profile.season) == 1:
        return replace(profile, groups=np.zeros(record.n_streams, np.int32))
    if len(profile.groups) != record.n_streams:
        raise HawkesError(
            f"The baseline has shapes for {len(profile.groups):,} streams, "
            f"but these events have {record.n_streams:,}."
        )
    return profile


def _described(
    profile: Profile | None, shapes: list[Shape], period: float | None, record: Record, baseline: Any
) -> Choice:
    parts, clock = [], record.clock
    if profile is not None and period is not None and profile.season.shape[1] > 1:
        named = ("weekly" if profile.period > 2 * period else "daily") if period == DAY else None
        parts.append(named or f"period {clock.show_duration(profile.period)}")
    if any(shape.drift is not None for shape in shapes):
        parts.append("drift")
    reason = "it was asked for"
    if baseline == "auto":
        reason = (
            "it predicts held-out counts best" if parts else "no season or drift shows in held-out counts"
        )
    if parts and parts[0] != "drift" and clock.is_datetime:
        reason += f"; hours are those of {clock.tz or 'UTC'}"
    if parts and len(shapes) > 1:
        reason += f"; the streams follow {len(shapes)} shapes"
    return Choice(" and ".join(parts) or "constant", reason)


def _can_show(record: Record, period: float, tick: float) -> bool:
    return period >= 4 * tick and _span(record) <= _MOST_TURNS * period


def _span(record: Record) -> float:
    if record.sequences is not None:
        return float(np.diff(record.counted).max()) / record.clock.stamps_per_unit
    return float(record.counted[-1, 1] - record.counted[0, 0]) / record.clock.stamps_per_unit

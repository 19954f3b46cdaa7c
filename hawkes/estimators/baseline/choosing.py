"""From the setting `baseline=` to the joint fit's choice of a profile and of time scales."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from hawkes.data.clock import DAY, as_duration
from hawkes.data.record import Record
from hawkes.errors import HawkesError
from hawkes.estimators.baseline.by_sequence import choose_for_sequences
from hawkes.estimators.baseline.closed_periods import without_strays
from hawkes.estimators.baseline.groups import drift_labels, season_labels, shape_groups
from hawkes.estimators.baseline.habits import closed_hours
from hawkes.estimators.baseline.period import candidate_periods, slips_from
from hawkes.estimators.baseline.pieces import SLOTS, cut
from hawkes.estimators.baseline.shapes import Layout, ShapePlan
from hawkes.estimators.baseline.spans import find_silences, silent_between
from hawkes.estimators.baseline.steady import counts_are_steady
from hawkes.estimators.result import Choice
from hawkes.estimators.selection.joint import JointFit
from hawkes.estimators.selection.ladder import Pooled
from hawkes.estimators.selection.readings import JointVerdict, first_fit, is_slow, weigh
from hawkes.models.baseline import Profile
from hawkes.models.likelihood.memory import FitData
from hawkes.parallel.threads import one_blas_thread
from hawkes.plurals import counted

_PLANS = {
    "auto": ShapePlan(None, None, None),
    "daily": ShapePlan(day=True),
    "weekly": ShapePlan(day=True, week=True),
    "drift": ShapePlan(drift=True),
}
_FEWEST_EVENTS, _FEW_STREAMS = 50, 8
#: More turns than this would cost more to count than the fit does.
_MOST_TURNS = 20_000
#: In nats: what a period that was searched for must gain over one that the calendar or the windows name.
_PERIOD_PRICE = 8.0
#: In a shorter record, a daily rhythm is one more slow change.
_FEWEST_DAYS = 1.5


def choose_profile(
    data: FitData, closed: np.ndarray, tick: float, baseline: Any
) -> tuple[Profile | None, dict[str, Choice], JointVerdict | None]:
    """The profile that a setting other than "constant" asks for, what it came to, and the verdict."""
    record = data.record
    if isinstance(baseline, Profile) or hasattr(baseline, "profile"):
        profile = _fitting(getattr(baseline, "profile", baseline), record)
        return profile, {"baseline": Choice("given", "it was given")}, None
    plan, given = _read(baseline, record, tick)
    if baseline == "auto" and record.n_events < _FEWEST_EVENTS:
        return (
            None,
            {"baseline": Choice("constant", f"{record.n_events} events are too few to show more")},
            None,
        )
    if record.sequences is not None:
        verdict, choice = choose_for_sequences(data, plan, given, tick)
        return verdict.reading.profile, {"baseline": choice}, verdict
    if baseline == "auto" and not len(closed) and _is_steady(record, tick):
        return None, {"baseline": Choice("constant", "the counts show no season or drift")}, None
    record, closed, around_strays = without_strays(record, closed)
    with one_blas_thread():
        layout, fit = _best_layout(replace(data, record=record), closed, plan, given, tick)
        verdict = weigh(fit, lambda each: silent_between(layout.profile(each, closed), around_strays, record))
    return verdict.reading.profile, _described(verdict, layout, baseline), verdict


def _is_steady(record: Record, tick: float) -> bool:
    """Whether the joint fit would have nothing to explain: in all streams together, or between them."""
    has_days = _can_show(record, DAY, tick) and _span(record) > _FEWEST_DAYS * DAY
    if len(record.counted) > 1 or not counts_are_steady(record, tick, has_days):
        return False
    if record.n_streams == 1:
        return True
    pieces = cut(record, record.windows[:0], DAY if has_days else None, tick, SLOTS)
    groups = shape_groups(
        pieces, [*(season_labels(pieces, [1, 7]) if has_days else []), drift_labels(pieces)]
    )
    if groups.any():
        return False
    silences = find_silences(pieces, groups, is_seasonal=False)
    return silences is None or silences.is_slight


def _best_layout(
    data: FitData, closed: np.ndarray, plan: ShapePlan, given: float | None, tick: float
) -> tuple[Layout, JointFit]:
    """The period, the groups of streams and their silences that the criterion prefers, and their fit."""
    record, together = data.record, np.zeros(data.record.n_streams, np.int32)
    prices: dict[float | None, float] = {given: 0.0} if given else {}
    for period, price in () if given else _periods(record, plan, tick):
        prices.setdefault(period, price)
    if plan.day and not prices:
        raise HawkesError(
            "The times are plain numbers, and no day shows in them. Give its length, as in "
            'baseline="23400", or read the times as datetimes by giving their unit.'
        )
    layouts = []
    for candidate in prices or [None]:
        pieces = cut(record, closed, candidate, tick)
        hours = None if candidate is None else closed_hours(pieces, plan.week is not False)
        layouts.append(Layout(pieces, candidate, hours, together))
    # The likelihood sees only the open time, so it cannot tell which period the closures keep.
    layouts = [layout for layout in layouts if layout.hours is not None][:1] or layouts
    pooled = Pooled.of(replace(data, record=layouts[0].pieces.record))

    def best(
        candidates: list[Layout], to_beat: JointFit | None = None, plan: ShapePlan = plan
    ) -> tuple[Layout, JointFit]:
        backgrounds = (each.background(pooled, plan, prices.get(each.period, 0)) for each in candidates)
        fit = first_fit(pooled, *backgrounds, to_beat=to_beat)
        assert isinstance(fit.background.exposure, Layout)
        return fit.background.exposure, fit

    layout = layouts[0]
    if len(layouts) > 1:  # a week rests on its day, so the day alone tells the periods apart
        layout = best(layouts, plan=replace(plan, week=False))[0]
    layout, fit = best(list(_grouped(layout, plan)))
    # Offspring of other streams can fill a stream's silence, and leave only a jump in its own drift.
    if plan.drift is not False and layout.n_groups < record.n_streams <= _FEW_STREAMS and is_slow(fit):
        apart = best(
            [replace(layout, groups=np.arange(record.n_streams, dtype=np.int32), silences=None)], fit
        )
        # Slow rungs pay no price yet, so a fit that gains by them has not earned a drift for each stream.
        if apart[1].varying and apart[1].ratio < fit.ratio:
            return apart
    return layout, fit


def _grouped(layout: Layout, plan: ShapePlan) -> Iterator[Layout]:
    """The layout with its streams in groups; and then with their own silences too, if they have any."""
    pieces, days = (
        layout.pieces,
        [days for days, part in ((1, plan.day), (7, plan.week)) if part is not False],
    )
    seasons = [] if layout.period is None else season_labels(pieces, days)
    groups_by = partial(shape_groups, pieces)
    if plan.drift is False:
        yield replace(layout, groups=groups_by(seasons))
        return
    silences = find_silences(pieces, groups_by(seasons), bool(seasons))
    layout = replace(layout, groups=groups_by([*seasons, drift_labels(pieces)], silences))
    yield layout
    if silences is not None:
        yield replace(layout, silences=silences)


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


def _periods(record: Record, plan: ShapePlan, tick: float) -> Iterator[tuple[float, float]]:
    """The periods to try, each with its price, the likeliest first. Plain numbers may be seconds."""
    if plan.day is False:
        return
    has_days = _can_show(record, DAY, tick) and _span(record) > DAY / (24 if plan.day else 0.8)
    if record.clock.is_datetime and (has_days or plan.day):
        yield DAY, 0.0
        if plan.day:
            return
    elif (spacing := _spacing(record)) and _can_show(record, spacing, tick):
        yield spacing, 0.0
    is_found = False
    for period, is_known in candidate_periods(record, tick):
        is_found = True
        # Streams that take turns through a day, such as three markets, add up to a shorter rhythm.
        if record.n_streams > 1 and round(DAY / period, 1) in (2, 3, 4) and _span(record) >= 3 * DAY:
            if slips_from(DAY / round(DAY / period), period, _span(record)):
                yield period, _PERIOD_PRICE
            period, is_known = DAY, True
        yield period, 0.0 if is_known else _PERIOD_PRICE
    if has_days and not (is_found and plan.day):
        yield DAY, 0.0


def _spacing(record: Record) -> float | None:
    """The step at which the windows begin, if they keep one. The gaps between them would fool a spectrum."""
    steps = np.diff(record.windows[:, 0]) / record.clock.stamps_per_unit
    if len(steps) < 2:
        return None
    step = float(np.quantile(steps, 0.5, method="lower"))
    return step if np.mean(abs(steps / step - np.rint(steps / step)) < 1e-6) >= 0.8 else None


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


def _described(verdict: JointVerdict, layout: Layout, baseline: Any) -> dict[str, Choice]:
    profile, period, clock, parts = verdict.reading.profile, layout.period, layout.pieces.record.clock, []
    if profile is not None and period is not None and profile.season.shape[1] > 1:
        named = ("weekly" if profile.period > 2 * period else "daily") if period == DAY else None
        parts.append(named or f"period {clock.show_duration(profile.period)}")
    if verdict.reading.drifts:
        parts.append("drift")
    reason = "it was asked for"
    if baseline == "auto":
        reason = (
            "it fits better than excitation alone" if parts else "no season or drift improves the fit enough"
        )
    if parts and parts[0] != "drift" and clock.is_datetime:
        reason += f"; hours are those of {clock.tz or 'UTC'}"
    if parts and layout.n_groups > 1:
        reason += f"; the streams follow {layout.n_groups} shapes"
    chosen = {"baseline": Choice(" and ".join(parts) or "constant", reason)}
    if layout.silences is not None:
        n_streams = len(np.unique(layout.silences.streams))
        why = f"the baseline is off in {counted(len(layout.silences.streams), 'silence')}"
        chosen["spans"] = Choice(n_streams, f"streams that start late, stop early or pause; {why}")
    return chosen


def _can_show(record: Record, period: float, tick: float) -> bool:
    return period >= 4 * tick and _span(record) <= _MOST_TURNS * period


def _span(record: Record) -> float:
    if record.sequences is not None:
        return float(np.diff(record.counted).max()) / record.clock.stamps_per_unit
    return float(record.counted[-1, 1] - record.counted[0, 0]) / record.clock.stamps_per_unit

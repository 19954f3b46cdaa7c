"""The periods of a table's rows, as positions on an evenly spaced line."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hawkes.data.clock import format_seconds
from hawkes.errors import HawkesError

_DAY = 86_400 * 10**9
_NUMBERED = re.compile(r"([^\W\d]+[ _-]?)(\d+)")
_ISO_WEEK = re.compile(r"\d{4}-?W\d\d")
_MONTH_STEPS = {1: ("month", 12), 3: ("quarter", 4), 12: ("year", None)}
_FIXED_STEPS = {_DAY: ("day", 7), 7 * _DAY: ("week", 52)}
# Fewer dates than this may miss a weekday by chance.
_DATES_TO_SEE_A_WEEK = 15


@dataclass(frozen=True, eq=False)
class Periods:
    """Each row's position, from 0, the name of one step, and the usual length of a season, if any."""

    positions: np.ndarray
    step: str = "period"
    season: int | None = None


def read_periods(labels: pd.Series) -> Periods:
    """Labels are numbers, dates, or text such as "d_12". Other text counts in order of appearance."""
    codes, distinct = pd.factorize(labels)
    values = pd.Series(np.asarray(distinct) if labels.dtype == "category" else distinct)
    if (dates := as_dates(values)) is not None:
        found = _calendar_periods(dates)
    elif (numbers := _as_numbers(values)) is not None:
        found = Periods(_evenly_spaced(numbers))
    elif _begins_with_dates(values):
        odd = next((value for value in values if as_dates(pd.Series([values[0], value])) is None), values[0])
        raise HawkesError(
            f"Cannot read the period {odd!r} as a date like the others. Write it as 2024-01-31."
        )
    else:
        found = Periods(np.arange(len(values)))
    return Periods(found.positions[codes], found.step, found.season)


def as_dates(values: pd.Series) -> pd.DatetimeIndex | None:
    """The values as dates on the wall clock, if they all are."""
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values).as_unit("ns")
    layouts: list[dict[str, Any]]
    text = values.astype(str).str.strip().str.removesuffix(".0")
    if text.str.fullmatch(_ISO_WEEK).all():
        text, layouts = text.str.replace("-", "") + "1", [{"format": "%GW%V%u"}]
    elif text.str.fullmatch(r"(19|20)\d{4}(\d\d)?").all():
        layouts = [{"format": "%Y%m" if len(text.iloc[0]) == 6 else "%Y%m%d"}]
    elif text.str.contains(r"\d[-/.:]\d+[-/.:]\d|\d{4}[-/ ]?[^\d.]|[^\d.]\d{4}$|^[A-Z][a-z]{2}-\d\d$").all():
        for utc in (False, True):
            if (dates := _parsed(text, {"format": "ISO8601", "utc": utc})) is not None:
                return dates
        layouts = [{"format": "%b-%y"}, {"dayfirst": False}, {"dayfirst": True}]
    else:
        return None
    readings = [dates for layout in layouts if (dates := _parsed(text, layout)) is not None]
    # 01/02/2024 has two readings. The right one puts the dates on the fewest even steps.
    return min(readings, key=_steps_spanned, default=None)


def is_numbered(values: pd.Series) -> bool:
    """Whether the values are one word with a running number, such as d_1, d_2, ..."""
    parts = values.astype(str).str.extract(f"^{_NUMBERED.pattern}$")
    return bool(parts[0].notna().all() and parts[0].nunique() == 1)


def _parsed(text: pd.Series, layout: dict[str, Any]) -> pd.DatetimeIndex | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            dates = pd.DatetimeIndex(pd.to_datetime(text, **layout)).as_unit("ns")
    except (TypeError, ValueError, OverflowError):
        return None
    return None if dates.hasnans else dates


def _steps_spanned(dates: pd.DatetimeIndex) -> tuple[float, bool]:
    try:
        return _calendar_periods(dates).positions.max(), not dates.is_monotonic_increasing
    except HawkesError:
        return np.inf, True


def _begins_with_dates(values: pd.Series) -> bool:
    return as_dates(values[:1]) is not None


def _as_numbers(values: pd.Series) -> np.ndarray | None:
    if is_numbered(values):
        values = values.astype(str).str.extract(_NUMBERED)[1]
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    return numbers if np.isfinite(numbers).all() else None


def _evenly_spaced(numbers: np.ndarray) -> np.ndarray:
    offsets = numbers - numbers.min()
    if not offsets.any():
        return np.zeros(len(numbers), np.int64)
    if (offsets % 1 == 0).all() and offsets.max() < 2**62:
        return offsets.astype(np.int64) // np.gcd.reduce(offsets.astype(np.int64))
    gaps = np.diff(np.unique(offsets))
    steps = offsets / np.mean(gaps[gaps < 1.5 * gaps.min()])
    if np.abs(steps - np.rint(steps)).max() > 0.1:
        raise HawkesError("The periods are not evenly spaced. Give one row a period.")
    return np.rint(steps).astype(np.int64)


def _calendar_periods(dates: pd.DatetimeIndex) -> Periods:
    local = dates.tz_localize(None)
    months = (local.year * 12 + local.month).to_numpy(np.int64)
    if len(set(months)) > 1 and (local.day.nunique() == 1 or local.is_month_end.all()):
        step = int(np.gcd.reduce(months - months.min()))
        return Periods((months - months.min()) // step, *_MONTH_STEPS.get(step, (f"{step} months", None)))
    daily = (local - local.normalize()).nunique() == 1
    stamps = (local if daily else dates).asi8
    step = int(np.gcd.reduce(stamps - stamps.min())) or _DAY
    weekdays = np.bincount(local.day_of_week, minlength=7) > 0
    if step == _DAY and weekdays[:5].all() and not weekdays.all() and len(dates) >= _DATES_TO_SEE_A_WEEK:
        days = local.to_numpy("datetime64[D]")
        return Periods(
            np.busday_count(days.min(), days, weekdays.astype(int)), "working day", int(weekdays.sum())
        )
    in_a_day = _DAY // step if step < _DAY and not _DAY % step else None
    named = _FIXED_STEPS.get(step, (format_seconds(step / 1e9), in_a_day))
    return Periods((stamps - stamps.min()) // step, *named)

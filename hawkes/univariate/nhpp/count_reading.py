"""A table of interval counts, folded onto a cycle."""

import os
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hawkes.data.clock import DAY, MONDAY, WEEK, Clock, zone_name
from hawkes.errors import HawkesError
from hawkes.io.tables.dates import checked_zone
from hawkes.setting_checks import is_auto
from hawkes.univariate.calendar import as_dates
from hawkes.univariate.checks import not_counts
from hawkes.univariate.columns import (
    cell_numbers,
    filled_column,
    given_column,
    is_text,
    listed,
    row_name,
    titled,
)
from hawkes.univariate.nhpp.cycle import Cycle, Tally, read_period, weekdays_differ

_PLURALS = ("count", "arrival", "call", "request", "event", "visit", "visitor", "customer", "order", "trip")
_COUNT = ("count", *(f"{start}{word}s" for word in _PLURALS for start in ("", "n_", "num_")), "n")
_BEGINNING = ("start", "interval_start", "from", "begin", "left")
_START = (*_BEGINNING, "timestamp", "datetime", "time", "interval", "slot", "bin", "period", "hour")
_DATE = ("date", "day")
_STOP = ("stop", "end", "interval_end", "to", "right")
_K = ("k", "realisations", "realizations", "days", "n_days")
_TOTAL = ("total", "sum", "all")
_POSITION = r"\d+(?:\.\d+|(?::\d\d){1,2})?"
_SPAN = re.compile(rf"[hH]?({_POSITION})(?:\s*[-–]\s*({_POSITION}))?")


@dataclass(frozen=True, eq=False)
class Intervals:
    """One entry an interval of a realisation. A count of NaN was not observed."""

    starts: pd.Series
    stops: pd.Series | None
    counts: np.ndarray
    k: np.ndarray
    notes: tuple[str, ...]


def holds_counts(table: pd.DataFrame) -> bool:
    """Whether the titles speak of counts rather than of single arrivals."""
    return _count_column(table) is not None or len(_interval_columns(table)) > 2


def find_intervals(table: pd.DataFrame, time: Any, count: Any) -> Intervals:
    """From a row an interval, or from a row a realisation under titles such as 8, 9, 10 or 08:00-08:30."""
    if table.empty:
        raise HawkesError("The table has no rows.")
    at = given_column(table, count, "count")
    at = _count_column(table) if at is None else at
    if at is not None:
        return _long(table, time, at)
    if columns := _interval_columns(table):
        return _wide(table, columns)
    raise HawkesError(f"Which column holds the counts? Give --count one of {listed(table.columns)}.")


def _count_column(table: pd.DataFrame) -> int | None:
    found = titled(table, _COUNT)
    if found is None and table.shape[1] == 2 and _is_regular(table.iloc[:1000, 0]):
        found = 1
    return None if found is None or is_text(table.iloc[:, found]) else found


def _is_regular(column: pd.Series) -> bool:
    """Whether nearly every step between these times is the same, as no arrivals' are."""
    dates = as_dates(column.dropna()) if len(column.dropna()) > 3 else None
    times = seconds_of_day(column) if dates is None else dates.asi8
    steps = np.diff(cell_numbers(column.to_frame())[0][:, 0] if times is None else times)
    return len(steps) > 2 and bool(np.median(steps) > 0 and np.mean(steps == np.median(steps)) > 0.8)


def _interval_columns(table: pd.DataFrame) -> list[int]:
    if not table.attrs.get("has_header", True):
        return []
    columns = [k for k, title in enumerate(table.columns) if _SPAN.fullmatch(str(title).strip())]
    if columns[:1] == [0] and is_text(table.iloc[:, 0]):  # untitled names of days
        columns = columns[1:]
    return columns if 2 * len(columns) >= table.shape[1] else []


def _long(table: pd.DataFrame, time: Any, count: int) -> Intervals:
    stop, k = titled(table, _STOP, [count]), titled(table, _K, [count])
    taken = [count, stop, k]
    if time is not None:
        keys = [time] if time in table.columns else str(time).split("+")
        parts = [at for key in keys if (at := given_column(table, key, "time")) is not None]
    elif (start := titled(table, _START + _DATE, taken)) is not None:
        date = titled(table, _DATE, [*taken, start])
        parts = [date, start] if date is not None and _needs_date(table, date, start) else [start]
    else:
        parts = [at for at in range(table.shape[1]) if at not in taken][:1]
    if not parts:
        raise HawkesError(
            "The counts need a column with the start of each interval. If the rows are single arrivals, "
            "use --count none."
        )
    *dates, starts = (filled_column(table, at, "time") for at in parts)
    stops = None if stop is None else filled_column(table, stop, "stop")
    if stops is None:
        starts, stops = _split_spans(starts)
    if dates:
        starts, stops = _on_dates(dates[0], starts), None if stops is None else _on_dates(dates[0], stops)
    names = " and ".join(f"'{table.columns[at]}'" for at in parts)
    note = f"Read counts from '{table.columns[count]}', in intervals that start at {names}."
    times_seen = np.ones(len(table)) if k is None else _counts(table, [k])[:, 0]
    return Intervals(starts, stops, _counts(table, [count])[:, 0], times_seen, (note,))


def _needs_date(table: pd.DataFrame, date: int, start: int) -> bool:
    """Whether one column has calendar dates, and the other times of day."""
    first_date, first_start = str(table.iat[0, date]), str(table.iat[0, start])
    of_day = ":" in first_start or str(table.columns[start]).lower() == "hour"
    return bool(re.match(r"\d+[-/.]\d+[-/.]\d+", first_date) and _SPAN.fullmatch(first_start) and of_day)


def _on_dates(dates: pd.Series, times: pd.Series) -> pd.Series:
    days, seconds = as_dates(dates), seconds_of_day(times)
    if seconds is None:
        seconds = 3600 * cell_numbers(times.to_frame())[0][:, 0]
    if days is None or np.isnan(seconds).any():
        raise HawkesError(
            f"Cannot read '{dates.name}' as dates with times of day. Write 2024-01-31 and 09:30."
        )
    return pd.Series(days + pd.to_timedelta(seconds, "s"))


def seconds_of_day(times: pd.Series) -> np.ndarray | None:
    """Seconds after midnight, if every value is a time such as 9:30."""
    parts = times.astype(str).str.strip().str.extract(r"^(\d\d?):(\d\d)(?::(\d\d))?$").astype(float)
    return parts.fillna(0).to_numpy() @ [3600, 60, 1] if parts[0].notna().all() else None


def _split_spans(labels: pd.Series) -> tuple[pd.Series, pd.Series | None]:
    if labels.dtype.kind in "iufM" or re.fullmatch(r"\d{4}-\d\d", str(labels.iloc[0])):  # a month is no span
        return labels, None
    parts = labels.astype(str).str.strip().str.extract(f"^{_SPAN.pattern}$")
    if parts[0].isna().any():
        return labels, None
    return parts[0], parts[1] if parts[1].notna().all() else None


def _wide(table: pd.DataFrame, columns: list[int]) -> Intervals:
    totals = table.iloc[:, 0].astype(str).str.strip().str.lower().isin(_TOTAL).to_numpy()
    counts = _counts(table[~totals], columns)
    starts, stops = _split_spans(pd.Series([str(table.columns[at]) for at in columns] * len(counts)))
    notes = [f"Read {len(counts):,} realisations, one a row, in intervals that start at the columns' titles."]
    notes += [f"Left out {row_name(table, row)}: it holds totals." for row in np.flatnonzero(totals).tolist()]
    return Intervals(starts, stops, counts.ravel(), np.ones(counts.size), tuple(notes))


def _counts(table: pd.DataFrame, columns: list[int]) -> np.ndarray:
    numbers, unreadable = cell_numbers(table.iloc[:, columns])
    for row, at in np.argwhere(unreadable | not_counts(numbers))[:1].tolist():
        raise HawkesError(
            f"Counts must be whole numbers from 0, but {row_name(table, row)}, column "
            f"'{table.columns[columns[at]]}', holds {table.iat[row, columns[at]]}."
        )
    return numbers


_MOST_CELLS = 50_000_000


def read_counts(
    table: Any, *, time: Any = None, count: Any = None, period: Any = "auto", tz: str | None = None
) -> Tally:
    """Interval counts from a path or a DataFrame, for `ArrivalRate.fit`.

    A row holds an interval's start, perhaps its `stop` and `k`, and its count. Or it holds a realisation,
    under titles that give the intervals. Starts are numbers, times of day or datetimes. Without stops, the
    intervals are as long as the usual step between starts. What is blank or absent was not observed.
    """
    if isinstance(table, str | os.PathLike):
        from hawkes.io.table_files import read_table

        table = read_table(table)
    tz = checked_zone(tz)
    found = find_intervals(table, time, count)
    starts, clock, dated = _positions(found.starts, tz)
    stops = _usual_stops(starts, dated) if found.stops is None else _positions(found.stops, tz)[0]
    if clock.is_datetime and not dated:
        stops = np.where(stops == 0, DAY, stops)
    if (stops <= starts).any():
        raise HawkesError(f"The interval from {found.starts.iloc[np.argmax(stops <= starts)]} has no length.")
    if not is_auto(period):
        return _folded(found, starts, stops, clock, read_period(period), dated)
    if not dated:
        return _folded(found, starts, stops, clock, DAY if clock.is_datetime else None, dated)
    longest = (stops - starts).max()
    if longest >= DAY:
        return _folded(found, starts, stops, clock, WEEK if longest == DAY else None, dated)
    daily = _folded(found, starts, stops, clock, DAY, dated)
    if np.ptp(starts) <= 13 * DAY:
        return daily
    week = np.append(np.add.outer(np.arange(7) * DAY, daily.cycle.edges[:-1]), WEEK)
    weekly = _folded(found, starts, stops, clock, WEEK, dated, week)
    return weekly if weekdays_differ(weekly) else daily


def _positions(labels: pd.Series, tz: str | None) -> tuple[np.ndarray, Clock, bool]:
    """Numbers, or wall-clock seconds since midnight or, if they are dated, since a Monday's."""
    if (seconds := seconds_of_day(labels)) is not None:
        return seconds, Clock("datetime", tz), False
    if (dates := as_dates(labels)) is not None:
        if tz is not None and dates.tz is not None:
            dates = dates.tz_convert(tz)
        return (
            (dates.tz_localize(None).asi8 - MONDAY) / 1e9,
            Clock("datetime", tz or zone_name(dates.tz)),
            True,
        )
    numbers = cell_numbers(labels.to_frame())[0][:, 0]
    if np.isnan(numbers).any():
        odd = labels.iloc[np.isnan(numbers).argmax()]
        raise HawkesError(
            f"Intervals must start at numbers, times of day or datetimes, all alike, not at {odd!r}."
        )
    return numbers, Clock(), False


def _usual_stops(starts: np.ndarray, dated: bool) -> np.ndarray:
    if dated:
        days = np.datetime64(MONDAY, "ns") + starts.astype("timedelta64[s]")
        months = days.astype("datetime64[M]")
        if (months == days).all() and (np.diff(np.unique(months)) == 1).any():  # their lengths differ
            return starts + (months + 1 - days) / np.timedelta64(1, "s")
    distinct = np.unique(starts)
    if len(distinct) < 2:
        raise HawkesError("The length of a single interval is unknown: add a column `stop`.")
    steps, times_seen = np.unique(np.diff(distinct).round(9), return_counts=True)
    following = np.append(distinct[1:], np.inf)[distinct.searchsorted(starts)]
    return np.minimum(starts + steps[times_seen.argmax()], following)


def _folded(
    found: Intervals,
    starts: np.ndarray,
    stops: np.ndarray,
    clock: Clock,
    period: float | None,
    dated: bool,
    edges: np.ndarray | None = None,
) -> Tally:
    """A start that comes again is a further realisation, unless it is dated: then the counts add up."""
    zero = starts.min() if dated and period is None else 0.0
    turns = np.zeros(len(starts)) if period is None else np.floor(starts / period + 1e-12)
    first, last = ((each - zero - turns * (period or 0)).round(9) for each in (starts, stops))
    if edges is None:
        edges = np.unique(np.concatenate([first, last, [0, period] if period else []]))
    cells = edges.searchsorted(first)
    if (bad := (edges[cells + 1] != last) | (last > (period or np.inf))).any():
        raise HawkesError(
            f"The interval from {found.starts.iloc[bad.argmax()]} overlaps another, or the period's end. "
            "If the rows are single arrivals, use --count none."
        )
    again = pd.Series(starts).groupby(starts).cumcount().to_numpy()
    rows = np.unique(turns if dated else turns * (again.max() + 1) + again, return_inverse=True)[1]
    shape = rows.max() + 1, len(edges) - 1
    if shape[0] * shape[1] > _MOST_CELLS:
        raise HawkesError("The intervals do not line up from one cycle to the next. Check the period.")
    counts, seen = np.zeros(shape), np.zeros(shape)
    observed = np.nan_to_num(found.k) * ~np.isnan(found.counts)
    if (bad := (observed == 0) & (found.counts > 0)).any():
        raise HawkesError(f"The interval from {found.starts.iloc[bad.argmax()]} has arrivals, but no k.")
    np.add.at(counts, (rows, cells), np.nan_to_num(found.counts))
    np.maximum.at(seen, (rows, cells), observed)
    cycle = Cycle(edges, clock, MONDAY if clock.is_datetime else 0)
    if dated and period is None:
        cycle = replace(cycle, clock=Clock("datetime"), origin=MONDAY + round(zero) * 10**9, repeats=False)
    added = (
        [f"Added {np.count_nonzero(again):,} counts to others of the same time."]
        if dated and again.any()
        else []
    )
    return Tally(cycle, counts, seen, (*found.notes, *added), int(turns.max() + 1) if dated else 0)

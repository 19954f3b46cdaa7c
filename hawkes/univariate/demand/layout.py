"""Which columns of a table hold the periods, the series' names and the values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hawkes.errors import HawkesError
from hawkes.univariate.calendar import as_dates, is_numbered
from hawkes.univariate.columns import given_column, is_text, listed, titled

_TIME = (
    "ds",
    "date",
    "datetime",
    "timestamp",
    "time",
    "period",
    "day",
    "week",
    "month",
    "quarter",
    "year",
    "t",
)
_THINGS = ("series", "sku", "item", "part", "product", "article", "material", "stream")
_SERIES = ("unique_id", *(thing + ending for thing in _THINGS for ending in ("", "_id")), "id", "name")
_VALUE = ("demand", "sales", "quantity", "qty", "units", "sold", "orders", "count", "value", "y")
_UNTITLED = ("", "unnamed:_0", "index")


@dataclass(frozen=True)
class PanelLayout:
    """Positions of columns. Long: `series` and one of `values`. Wide: no `series`, and a series in each of
    `values`. Across: a row a series, and a period in each of `values`. Without `time`, rows are in order.
    """

    time: int | None
    series: tuple[int, ...]
    values: list[int]
    across: bool = False

    def describe(self, table: pd.DataFrame) -> str:
        titles = [repr(str(title)) for title in table.columns]
        names, values = (listed([titles[k] for k in ks], 3) for ks in (self.series, self.values))
        if self.across:
            return f"Read a series from each row, named by {names}, with the periods {values}."
        periods = "the order of the rows" if self.time is None else titles[self.time]
        if not self.values:
            named = f" of the series in {names}" if self.series else ""
            return f"Read each row as one unit{named}, ordered at {periods} (or use --value)."
        if self.series:
            return f"Read the series from {names}, the periods from {periods} and the values from {values}."
        return f"Read a series from each column ({values}) and the periods from {periods}."


def find_layout(table: pd.DataFrame, time: Any, series: Any, value: Any) -> PanelLayout:
    """Guess whichever columns were not given. "A+B" names a series by two columns."""
    if table.empty:
        raise HawkesError("The table has no rows.")
    everything = range(table.shape[1])
    at, amount = given_column(table, time, "time"), given_column(table, value, "value")
    names = _given_series(table, series)
    if at is None and amount is None and (across := _across(table, names)):
        return across
    if at is None and table.shape[1] > 1:
        at = _time_column(table, [*names, amount])
    if not names and table.shape[1] > 1:
        names = _series_columns(table, at, amount)
    rest = [k for k in everything if k != at and k not in names]
    if amount is None and names:
        amount = rest[0] if len(rest) == 1 else titled(table, _VALUE, [at, *names])
    if not rest or (names and amount is None):
        raise HawkesError(f"Which column holds the values? Give --value one of {listed(table.columns)}.")
    return PanelLayout(at, names, rest if amount is None else [amount])


def find_order_layout(table: pd.DataFrame, time: Any, series: Any, value: Any) -> PanelLayout:
    """The same for a row an order, in which only the time is needed."""
    if table.empty:
        raise HawkesError("The table has no rows.")
    at, amount = given_column(table, time, "time"), given_column(table, value, "value")
    names = _given_series(table, series)
    at = _time_column(table, [*names, amount]) if at is None else at
    if at is None:
        raise HawkesError(f"Which column holds the times? Give --time one of {listed(table.columns)}.")
    amount = titled(table, _VALUE, [at, *names]) if amount is None else amount
    rest = [k for k in range(table.shape[1]) if k not in (at, amount)]
    if not names:
        found = titled(table, _SERIES[:-2], [at, amount])  # "id" and "name" may be the order's own
        names = tuple(k for k in rest if is_text(table.iloc[:, k]))[:1] if found is None else (found,)
    return PanelLayout(at, names, [] if amount is None else [amount])


def _given_series(table: pd.DataFrame, series: Any) -> tuple[int, ...]:
    keys = [series] if series is None or series in table.columns else str(series).split("+")
    return tuple(k for key in keys if (k := given_column(table, key, "series")) is not None)


def _across(table: pd.DataFrame, names: tuple[int, ...]) -> PanelLayout | None:
    """Periods as titles, after some columns that describe the series."""
    if table.shape[1] < 3 or titled(table, _TIME) is not None or _holds_dates(table.iloc[:, 0]):
        return None
    titles = pd.Series([str(title) for title in table.columns])
    first = int(np.flatnonzero(~titles.str.contains(r"\d").to_numpy()).max(initial=0)) + 1
    periods = titles[first:]
    named = bool(names) or is_text(table.iloc[:, 0]) or titled(table.iloc[:, :first], _SERIES) is not None
    once = bool(names) or not table.iloc[:, 0].duplicated().any()
    numbered = named and once and (is_numbered(periods) or periods.str.isdecimal().all())
    if len(periods) < 2 or not (numbered or as_dates(periods) is not None):
        return None
    return PanelLayout(None, names or (0,), list(range(first, table.shape[1])), across=True)


def _time_column(table: pd.DataFrame, taken: list[int | None]) -> int | None:
    found = titled(table, _TIME, taken)
    if found is None:
        first = (k for k in range(min(table.shape[1], 5)) if k not in taken)
        found = next((k for k in first if _holds_dates(table.iloc[:, k])), None)
    if found is None and 0 not in taken and _counts_up(table.iloc[:, 0]):
        return 0
    return titled(table, _UNTITLED, taken) if found is None else found


def _counts_up(column: pd.Series) -> bool:
    return len(column) > 4 and column.dtype.kind in "iu" and bool((column.diff()[1:] == 1).all())


def _holds_dates(column: pd.Series) -> bool:
    sample = column.iloc[:200].dropna()
    return len(sample) > 0 and as_dates(sample) is not None


def _series_columns(table: pd.DataFrame, at: int | None, amount: int | None) -> tuple[int, ...]:
    """None in a wide table, which has each period once and nothing but numbers."""
    rest = [k for k in range(table.shape[1]) if k not in (at, amount)]
    if len(rest) < 1 + (amount is None) or len(rest) > 50:
        return ()
    repeats = at is not None and table.iloc[:, at].duplicated().any()
    found = titled(table, _SERIES, [at, amount])
    texts = [k for k in rest if is_text(table.iloc[:, k])]
    if found is not None and (repeats or found in texts or table.iloc[:, found].duplicated().any()):
        return tuple(sorted({found, *texts})) if _ambiguous(table, at, found) else (found,)
    if texts or not repeats:
        return tuple(texts)
    return (rest[0],) if len(rest) == 1 + (amount is None) else ()


def _ambiguous(table: pd.DataFrame, at: int | None, series: int) -> bool:
    """Whether a name and a period leave several rows, as with one product in many shops."""
    return at is not None and bool(table.iloc[:, [at, series]].duplicated().any())

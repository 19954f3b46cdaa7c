"""Choosing how to read a table's times."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Protocol

import numpy as np
import pyarrow as pa

from hawkes.data.clock import Clock
from hawkes.errors import HawkesError, warn
from hawkes.io.tables.cells import DATE_TITLES, column_kind, title_key, title_unit, title_words
from hawkes.io.tables.dates import DateOrder, checked_zone, dates_in, readings
from hawkes.io.tables.layouts import VendorLayout, date_in_name
from hawkes.io.tables.numbers import Numbers
from hawkes.io.tables.table import UNIT_DIGITS, Options, Rejects, Table, as_text
from hawkes.io.tables.time_parsers import (
    LARGEST_EXACT,
    Assemble,
    CalendarTimes,
    ClockTimes,
    EpochTimes,
    OnDays,
    PlainTimes,
    are_packed_dates,
    could_be_spreadsheet_days,
    day_text,
    epoch_unit,
    from_parts,
    from_spreadsheet_days,
    unit_of_day,
)


class Times(Protocol):
    """Turns the time columns of each block into stamps."""

    @property
    def clock(self) -> Clock: ...

    @property
    def native(self) -> pa.DataType:
        """The type in which a parser may hand over a single time column."""

    @property
    def description(self) -> str: ...

    def __call__(self, columns: list[pa.Array], rejects: Rejects) -> np.ndarray: ...


@dataclass
class TimeChooser:
    """`other_dates` yields the dates of the other tables of a read, should this one's leave a doubt."""

    table: Table
    columns: list[int]
    options: Options
    layout: VendorLayout
    other_dates: Callable[[], Iterable[list[str]]]

    @cached_property
    def _last(self) -> pa.Array:
        return self.table.sample[self.columns[-1]]

    @cached_property
    def _first_cells(self) -> list[str]:
        return [cell.strip() for cell in as_text(self._last[:100]).to_pylist() if cell.strip()]

    @cached_property
    def _numbers(self) -> Numbers:
        return Numbers(self.table, self.columns[-1], self.options.decimal)

    @cached_property
    def _values(self) -> np.ndarray:
        values = self._numbers.floats(self._last[:2000])
        return values[np.isfinite(values)]

    @cached_property
    def _order(self) -> DateOrder:
        return DateOrder(self.options.date_order)

    def choose(self) -> Times:
        kind = "clock" if pa.types.is_duration(self._last.type) else column_kind(self._first_cells[:40])
        numeric = kind == "number" or (kind in ("text", "empty") and len(self._values) > 0)
        numeric |= pa.types.is_integer(self._last.type) or pa.types.is_floating(self._last.type)
        in_hours = title_key(self.table.titles[self.columns[-1]]) == "hour" and self.options.unit is None
        if len(self.columns) > 2 or (len(self.columns) == 2 and in_hours and numeric):
            return self._calendar(from_parts)
        day = None if len(self.columns) == 2 else self._one_day(kind, numeric)
        if day is not None or len(self.columns) == 2:
            unit = self._unit_of_day() if numeric else None
            return self._calendar(OnDays(day, unit, self._numbers, self._order), day)
        if numeric:
            return self._numeric()
        if kind == "clock":
            return self._without_zone(ClockTimes())
        times = self._calendar(_as_it_is)
        times.allow_native(self._last)
        return times

    def _one_day(self, kind: str, numeric: bool) -> str | None:
        """The date of a table whose times are times of day: the user's, or the one in its name."""
        if self.options.date is None:
            of_day = (kind == "clock" or self.layout.unit) and self.options.unit != "plain"
            return date_in_name(self.table) if of_day else None
        if not numeric and kind != "clock":
            raise HawkesError(f"The times of {self.table.label} have dates of their own: leave out --date.")
        day = str(day_text(pa.array([str(self.options.date)]))[0])
        if not readings(day):
            raise HawkesError(f"Cannot read the date {day!r}. Give --date as 2024-01-31.")
        return day

    def _numeric(self) -> Times:
        unit = self.options.unit or self._guessed_unit()
        whole = not pa.types.is_floating(self._last.type) and all(
            re.fullmatch(r"-?\d+", cell) for cell in self._first_cells
        )
        if unit == "packed":
            return self._calendar(_as_it_is)
        if unit == "excel":
            return self._calendar(partial(from_spreadsheet_days, self._numbers))
        if unit == "hhmmss":
            raise HawkesError("--unit hhmmss needs a date: give --date, or --time DATE+TIME.")
        if unit in UNIT_DIGITS:
            guessed = self.options.unit is None
            self._warn_if_rounded()
            return EpochTimes(self._numbers, unit, self._zone(), guessed=guessed, whole=whole)
        hint = ""
        if unit is None and epoch_unit(self._values):
            hint = " (for epochs, give --unit)"
        elif unit is None and not self.layout.vendor and could_be_spreadsheet_days(self._values):
            hint = " (for a spreadsheet's days, give --unit excel)"
        return self._without_zone(
            PlainTimes(self._numbers, whole=whole, huge=whole and self._is_huge(), hint=hint)
        )

    def _warn_if_rounded(self) -> None:
        cells = self._first_cells
        if cells and all(re.fullmatch(r"\d([.,]\d{1,5})?E\+\d\d", cell) for cell in cells):
            warn(
                f"{self.table.label}: times such as {cells[0]} have lost their last digits, as when a "
                "spreadsheet saves long numbers. Use the original file, or save the column as text."
            )

    def _guessed_unit(self) -> str | None:
        title = self.table.titles[self.columns[0]]
        if self.table.stated or title_unit(title) == "plain":
            return "plain"
        if not self.table.guesses_epochs:
            return None
        titled_date = title_key(title) in (*DATE_TITLES, "datetime")
        if are_packed_dates(self._first_cells) or (titled_date and all(map(readings, self._first_cells))):
            return "packed"
        if titled_date and could_be_spreadsheet_days(self._values):
            return "excel"
        unit = epoch_unit(self._values)
        return unit if title_unit(title) in (None, unit) else None  # 2,000,000,000 ms is no date in 2033

    def _is_huge(self) -> bool:
        """Whether some whole number would lose digits as a float. Only fine counters need the search."""
        if self.table.stated:
            return self.table.stated["clock"] == "integer"
        if np.abs(self._values).max(initial=0) < 1e9:
            return False
        index, largest = self.columns[0], 0.0
        for block in self.table.blocks({index: pa.int64()}, lambda share: None):
            values = self._numbers.floats(block.columns[index])
            largest = max(largest, np.abs(values[np.isfinite(values)]).max(initial=0))
        return LARGEST_EXACT <= largest < 9.2e18

    def _unit_of_day(self) -> str:
        """The unit of numbers that count from midnight."""
        index = self.columns[-1]
        unit = self.options.unit or self.layout.unit or title_unit(self.table.titles[index])
        unit = unit or unit_of_day(self._values, may_be_clock=len(self.columns) > 1)
        if unit is None or unit in ("plain", "excel"):
            raise HawkesError(
                f"{self.table.label}: cannot tell how {self.table.column(index)} counts the time of day. "
                "Give --unit s, ms, us or ns for a count from midnight, --unit hhmmss for a clock's "
                "digits, or --unit plain to read it without a date."
            )
        return unit

    def _calendar(self, assemble: Assemble, day: str | None = None) -> CalendarTimes:
        self._order.learn([day] if day else self._dates(self.table.sample[self.columns[0]][:500]))
        if self._order.is_open:
            self._settle_order()
        first_rows = [self.table.sample[index][:200] for index in self.columns]
        sample = assemble(first_rows, Rejects(len(first_rows[0])))
        return CalendarTimes(assemble, sample, self._order, self._zone(), self.options.ambiguous)

    def all_dates(self) -> Iterable[list[str]]:
        """The dates of the table as they are written, a block at a time."""
        index = self.columns[0]
        for block in self.table.blocks({index: pa.string()}, lambda share: None):
            yield self._dates(block.columns[index])

    def _dates(self, cells: pa.Array) -> list[str]:
        return [] if pa.types.is_temporal(cells.type) else dates_in(as_text(cells))

    def _settle_order(self) -> None:
        for dates in chain(self.all_dates(), self.other_dates()):
            self._order.learn(dates)
            if not self._order.is_open:
                return
        if (doubt := self._order.doubt) is not None:
            ways = [
                f"--date-order {order} for {day.day} {day:%B %Y}"
                for day, order in self._order.meanings(doubt).items()
            ]
            raise HawkesError(
                f"{self.table.label}: the date {doubt!r} is ambiguous, and no other shows whether the day or "
                f"the month comes first. Give {' or '.join(ways)}."
            )

    def _zone(self) -> str | None:
        in_utc = {"utc", "gmt"} & set(title_words(self.table.titles[self.columns[-1]]))
        return checked_zone(self.options.tz or self.layout.tz or ("UTC" if in_utc else None))

    def _without_zone(self, times: Times) -> Times:
        if self.options.tz is not None:
            raise HawkesError(
                f"--tz needs dates, but the times of {self.table.label} are {times.description}. "
                "Give --unit if they count from 1970, or --date if they count from a midnight."
            )
        return times


def _as_it_is(parts: list[pa.Array], rejects: Rejects) -> pa.Array:
    return parts[0] if pa.types.is_timestamp(parts[0].type) else as_text(parts[0])

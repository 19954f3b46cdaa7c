"""Parsers of times: numbers and epochs, calendar text, and times that are split over columns."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes.data.clock import END_OF_DATETIMES, FIRST_DATETIME, LARGEST_PLAIN, Clock
from hawkes.data.columns import as_name
from hawkes.io.tables.dates import (
    DateOrder,
    Localiser,
    checked_zone,
    datetime_kind,
    offset_name,
    read_datetimes,
)
from hawkes.io.tables.numbers import Numbers
from hawkes.io.tables.rollover import RunningDays
from hawkes.io.tables.table import UNIT_DIGITS, UNIT_WORDS, Rejects, as_numpy, as_text

# Seconds since 1970: the bulk of a column must lie from 1979 to 2100, and then every row from 1973 on.
_EARLIEST_BULK, _LATEST_BULK, _EARLIEST_ROW = 3e8, 4.1e9, 1e8
_PACKED_DATE = re.compile(r"(19|20)\d{6}(\d{4}|\d{6}|\d{9})?")
_EXCEL_1970 = 25_569
LARGEST_EXACT = 2.0**53


def epoch_unit(numbers: np.ndarray) -> str | None:
    """The unit in which these numbers are dates of our time. No number is one in two units."""
    for unit, digits in UNIT_DIGITS.items():
        seconds = numbers / 10.0 ** (9 - digits)
        if ((seconds >= _EARLIEST_BULK) & (seconds < _LATEST_BULK)).sum() > len(numbers) / 2:
            # A count from zero can pass through the same range.
            return (
                unit
                if len(np.unique(seconds[np.abs(seconds) < _EARLIEST_ROW])) < 0.02 * len(numbers) + 2
                else None
            )
    return None


def are_packed_dates(cells: list[str]) -> bool:
    """Whether whole numbers spell dates, as 20240131 and 20240131093000 do."""
    packed = [cell for cell in cells if _PACKED_DATE.fullmatch(cell) and datetime_kind(cell)]
    return len(packed) > 0.9 * len(cells)


def are_clock_digits(cells: list[str]) -> bool:
    """Whether whole numbers spell times of day with all six digits, as 090207 does."""
    return bool(cells) and all(re.fullmatch(r"([01]\d|2[0-3])[0-5]\d[0-5]\d(\.\d+)?", cell) for cell in cells)


def are_hours_and_minutes(values: np.ndarray) -> bool:
    """Whether numbers spell times of day as 930 and 1745 do. Ten counts of seconds hardly all would."""
    fit = (values % 1 == 0) & (values >= 0) & (values <= 2400) & (values % 100 < 60)
    return bool(fit.all() and len(np.unique(values)) >= 10 and values.max() >= 1000)


def could_pass_for_dates(times: np.ndarray) -> bool:
    """Whether a reader might take a column that starts with these plain numbers for epochs or dates."""
    bands = [(_EARLIEST_BULK * 10**power, _LATEST_BULK * 10**power) for power in (0, 3, 6, 9)]
    in_band = any(((times >= low) & (times < high)).any() for low, high in bands)
    return in_band or are_packed_dates([as_name(time) for time in times[:100].tolist()])


class PlainTimes:
    """Numbers that keep their own unit. `whole` ones are held as integers if they are `huge`."""

    def __init__(self, numbers: Numbers, *, whole: bool, huge: bool, hint: str = "") -> None:
        self._numbers, self._whole = numbers, whole
        self.clock = Clock("integer" if huge else "float")
        self.native = pa.int64() if huge else numbers.native
        self.description = "plain numbers in their own unit" + hint

    def __call__(self, columns: list[pa.Array], rejects: Rejects) -> np.ndarray:
        if self.clock.kind == "integer":
            stamps, valid = self._numbers.scaled(columns[0], 0)
        else:
            stamps = self._numbers.floats(columns[0])
            valid = np.isfinite(stamps)
            if self._whole:
                rounded = (np.abs(stamps) > LARGEST_EXACT) & (np.abs(stamps) <= 2.0**64)
                rejects.add(rounded, columns[0], "time", "would lose digits as a plain number: give --unit")
            too_large = valid & ((stamps > LARGEST_PLAIN) | (stamps < -LARGEST_PLAIN))
            rejects.add(too_large, columns[0], "time", f"lies beyond ±{LARGEST_PLAIN:g}")
        rejects.add(~valid, columns[0], "time", "is not a finite number")
        return stamps


class EpochTimes:
    """Counts of a unit since 1970 in UTC, read to the last digit."""

    def __init__(self, numbers: Numbers, unit: str, zone: str | None, *, guessed: bool, whole: bool) -> None:
        self._numbers, self._unit, self._guessed = numbers, unit, guessed
        self.clock = Clock("datetime", zone or "UTC")
        self.native = pa.int64() if whole else pa.decimal128(38, UNIT_DIGITS[unit])
        if not whole and numbers.native == pa.string():
            self.native = pa.string()
        self.description = f"{UNIT_WORDS[unit]} since 1970"

    def __call__(self, columns: list[pa.Array], rejects: Rejects) -> np.ndarray:
        stamps, valid = self._numbers.scaled(columns[0], UNIT_DIGITS[self._unit])
        if self._guessed:
            valid &= stamps >= int(_EARLIEST_ROW) * 10**9
            why = f"is not, like the others, a count of {self.description} (if they are not, give --unit)"
        else:
            why = f"is not a count of {self.description} that falls before 2262: check --unit"
        rejects.add(~valid, columns[0], "time", why)
        return stamps


def could_be_spreadsheet_days(numbers: np.ndarray) -> bool:
    """Whether these could be the days, from 1968 to 2064, that a spreadsheet shows as dates."""
    return bool(len(numbers) and numbers.min() > 25_000 and numbers.max() < 60_000)


def from_spreadsheet_days(numbers: Numbers, parts: list[pa.Array], rejects: Rejects) -> pa.Array:
    """Days since 1900 as datetimes, to the millisecond that spreadsheets keep."""
    days = numbers.floats(parts[0])
    valid = (days > 60) & (days < 132_000)
    rejects.add(~valid, parts[0], "time", "is not a spreadsheet's count of days since 1900")
    milliseconds = np.rint(np.where(valid, days - _EXCEL_1970, 0) * 86_400_000)
    return pa.array(milliseconds.astype(np.int64), pa.timestamp("ms"))


MIDNIGHT = r"[T ]+(0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)(Z|[-+][\d:]+)?\s*$"
#: The dates that spreadsheets, databases and pandas put before a bare time of day.
NO_DAY = r"^(1899-12-3[01]|12/30/1899|30[./]12[./]1899|1900-01-01|1970-01-01|0 days)[T ]"
_SPREADSHEET_DAY = re.compile(r"\s*([2-5]\d{4})([.,]0*)?\s*")
_HOUR = 3600 * 10**9


@dataclass
class OnDays:
    """Puts the last column's times of day on the first column's dates, or all on one `day`."""

    day: str | None
    unit: str | None  # None where the times of day are clocks, not numbers
    numbers: Numbers
    order: DateOrder

    def __call__(self, parts: list[pa.Array], rejects: Rejects) -> pa.Array:
        clock = parts[-1]
        days = day_text(parts[0] if self.day is None else pa.repeat(self.day, len(clock)))
        if pa.types.is_duration(clock.type):
            return self._after_midnight(days, clock.cast(pa.int64()), clock.type.unit, rejects)
        if self.unit in UNIT_DIGITS:
            return self._after_midnight(days, clock, self.unit, rejects)
        text = pc.replace_substring_regex(pc.utf8_trim_whitespace(as_text(clock)), NO_DAY, "")
        if self.unit == "hhmm":
            text = _with_colon(text)
        if self.unit == "hhmmss":
            padded = pc.replace_substring_regex(text, r"^(\d)", r"00000\1")
            text = pc.replace_substring_regex(padded, r"^0*(\d\d)(\d\d)(\d\d)([.,]\d+)?$", r"\1:\2:\3\4")
        rejects.add(as_numpy(pc.equal(text, "")), clock, "time of day", "is missing")
        return pc.binary_join_element_wise(days, text, " ")

    def _after_midnight(self, days: pa.Array, counts: pa.Array, unit: str, rejects: Rejects) -> pa.Array:
        since, valid = self.numbers.scaled(counts, UNIT_DIGITS[unit])
        # Beside a date column, a count that runs on for days began somewhere else.
        valid &= (since >= 0) & (since < (30 * _HOUR if self.day is None else 10**18))
        why = "is not a time after its date's midnight (to read it without the date, give --unit plain)"
        rejects.add(~valid, counts, "time", why)
        midnight = read_datetimes(days, self.order)
        rejects.add(~(midnight.valid & midnight.dated), days, "date", "is not a date")
        return pa.array(midnight.wall + since, pa.timestamp("ns"))


def unit_of_day(values: np.ndarray, *, may_be_clock: bool) -> str | None:
    """Whether times of day are seconds or a clock's digits, if their values show it."""
    largest = values.max(initial=0)
    as_clock = largest < 240_000 and (values % 100 < 60).all() and (values % 10_000 < 6000).all()
    if largest > 86_400:
        return "hhmmss" if as_clock else None
    if may_be_clock and (as_clock or largest < 3600):  # so small a number may be a duration
        return None
    return "s" if largest > 24 else None


def from_parts(parts: list[pa.Array], rejects: Rejects) -> pa.Array:
    """A date, or year, month and day; then hour, minute and second, or a clock and AM or an offset."""
    first, *rest = map(_as_digits, [day_text(parts[0]), *parts[1:]])
    marks = "--" if pc.any(pc.match_substring_regex(first, r"^\s*(\d\d?|\d{4})\s*$")).as_py() else ""
    if marks:  # the century, so that the year cannot pass for a day
        first = pc.replace_substring_regex(first, r"^\s*(69|[7-9]\d)\s*$", r"19\1")
        first = pc.replace_substring_regex(first, r"^\s*(\d\d)\s*$", r"20\1")
        first = pc.replace_substring_regex(first, r"^\s*(\d)\s*$", r"200\1")
    clock = rest[len(marks) :]
    if len(clock) == 1 and pc.any(pc.match_substring_regex(clock[0], r"^\d{3,4}$")).as_py():
        marks, rest[-1] = marks + " ", _with_colon(clock[0])
    elif clock and pc.any(pc.match_substring_regex(clock[0], r"^\d\d?$")).as_py():
        marks, rest = marks + " ::.", [*rest, "00"] if len(clock) == 1 else rest
    else:
        marks += " " * len(clock)
    for part, mark in zip(rest, marks, strict=False):
        first = pc.binary_join_element_wise(first, part, mark)
    return first


def _with_colon(digits: pa.Array) -> pa.Array:
    """930 as 09:30."""
    padded = pc.replace_substring_regex(digits, r"^(\d{1,4})$", r"000\1")
    return pc.replace_substring_regex(padded, r"^0{0,3}(\d\d)(\d\d)$", r"\1:\2")


def _as_digits(part: pa.Array) -> pa.Array:
    """Programs that hold every column as floats write March as 3.0 or 3.000e+00."""
    text = pc.utf8_trim_whitespace(as_text(part))
    if len(text) and re.fullmatch(r"\d(\.\d*)?[eE][-+]\d+", text[0].as_py()):
        with suppress(pa.ArrowInvalid):
            text = text.cast(pa.float64()).cast(pa.decimal128(18, 9), safe=False).cast(pa.string())
            text = pc.replace_substring_regex(text, r"^0E-9$", "0.0")
    is_float = len(text) and re.fullmatch(r"\d+\.0*", text[0].as_py())
    return pc.replace_substring_regex(text, r"^(\d+)\.0*$", r"\1") if is_float else text


def day_text(cells: pa.Array) -> pa.Array:
    """Dates as text, without the midnight that frames append, and with spreadsheets' counts spelled out."""
    coded = as_text(cells).dictionary_encode()
    days = pc.replace_substring_regex(coded.dictionary, MIDNIGHT, "").to_pylist()
    counts = [_SPREADSHEET_DAY.fullmatch(day) for day in days]
    spelled = [
        str(np.datetime64("1899-12-30") + np.timedelta64(int(count[1]), "D")) if count else day
        for day, count in zip(days, counts, strict=True)
    ]
    return pa.array(spelled, pa.string()).take(coded.indices)


_NAIVE, _IN_UTC = pa.timestamp("ns"), pa.timestamp("ns", "UTC")
_MINUTE = 60 * 10**9
#: Makes one column of datetimes, typed or as text, of the time columns.
Assemble = Callable[[list[pa.Array], Rejects], pa.Array]


class CalendarTimes:
    """Datetimes. Those without an offset are local to `zone`, or have no zone if it is None."""

    def __init__(
        self, assemble: Assemble, sample: pa.Array, order: DateOrder, zone: str | None, ambiguous: str | None
    ) -> None:
        self._assemble, self._order, self._zone = assemble, order, zone
        self._localise = None if zone is None else Localiser(zone, ambiguous)
        self._zones: set[str | None] = set()
        self.native = pa.string()
        self.days: RunningDays | None = None  # where one date is given for all rows
        if pa.types.is_timestamp(sample.type):
            self._zones = set() if sample.type.tz is None else {checked_zone(sample.type.tz)}
        else:
            first = read_datetimes(sample[:200], order, zone)
            if first.zoned.sum() > first.valid.sum() / 2:
                self._note_offsets(first.ahead[first.zoned])
        self._zoned = bool(self._zones)

    def allow_native(self, sample: pa.Array) -> None:
        """Let the parser read ISO 8601 itself, unless that would lose an offset which we keep."""
        if self._zone is not None or self._zones <= {"UTC"}:
            with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                self.native = sample[:1].cast(_IN_UTC if self._zoned else _NAIVE).type

    @property
    def clock(self) -> Clock:
        own = "UTC" if len(self._zones) > 1 else next(iter(self._zones), None)
        return Clock("datetime", self._zone or own)

    @property
    def description(self) -> str:
        zone = "without a zone" if self.clock.tz is None else f"in {self.clock.tz}"
        mixed = " from mixed offsets" if len(self._zones) > 1 else ""
        return f"datetimes {zone}{mixed}{self._order.note}{self.days.note if self.days else ''}"

    def __call__(self, columns: list[pa.Array], rejects: Rejects) -> np.ndarray:
        cells = self._assemble(columns, rejects)
        typed = cells if pa.types.is_timestamp(cells.type) else self._as_iso(cells)
        if typed is None:
            return self._from_text(cells, rejects)
        stamps = _nanoseconds(typed, rejects)
        stamps = stamps if self.days is None else self.days(stamps, rejects)
        if typed.type.tz is None and self._localise is not None:
            return self._localise(stamps, cells, rejects)
        return stamps

    def _as_iso(self, cells: pa.Array) -> pa.Array | None:
        if self._zone is None and len(self._zones) == 1 and self._zones != {"UTC"}:
            same_offset = pc.ends_with(cells, next(iter(self._zones)))
            if not pc.all(same_offset).as_py():
                return None
        kind = _IN_UTC if self._zoned else _NAIVE
        try:
            cells[:1].cast(kind)  # a cast that fails on every row is slow to say so
            return cells.cast(kind)
        except pa.ArrowInvalid:
            return None

    def _from_text(self, cells: pa.Array, rejects: Rejects) -> np.ndarray:
        read = read_datetimes(cells, self._order, self._zone)
        unread = ~(read.valid & read.dated)
        if unread.any():
            in_doubt = (
                read_datetimes(cells, DateOrder("dmy")).valid & read_datetimes(cells, DateOrder("mdy")).valid
            )
            rejects.add(
                unread & in_doubt & ~read.valid,
                cells,
                "time",
                "has its day or its month first: give --date-order",
            )
        rejects.add(unread, cells, "time", f"is not a date and time from 1678 to 2261{self._order.note}")
        if self._zone is None:
            why = "has no offset, unlike the others" if self._zoned else "has an offset, unlike the others"
            rejects.add(read.zoned != self._zoned, cells, "time", f"{why}: give --tz for those without")
        self._note_offsets(read.ahead[read.zoned & ~rejects.mask])
        stamps = (read.wall if self.days is None else self.days(read.wall, rejects)) - read.ahead * _MINUTE
        return stamps if self._localise is None else self._localise(stamps, cells, rejects, ~read.zoned)

    def _note_offsets(self, minutes: np.ndarray) -> None:
        self._zones |= {offset_name(ahead) for ahead in np.unique(minutes).tolist()}


class ClockTimes:
    """Times of day without a date, or lengths of time, as plain seconds."""

    clock, native = Clock(), pa.string()

    def __init__(self, days: RunningDays) -> None:
        self._days = days

    @property
    def description(self) -> str:
        return f"seconds after midnight, with no date{self._days.note}"

    def __call__(self, columns: list[pa.Array], rejects: Rejects) -> np.ndarray:
        if pa.types.is_duration(columns[0].type):
            return _nanoseconds(columns[0], rejects) / 1e9
        read = read_datetimes(as_text(columns[0]), DateOrder(None))
        rejects.add(~read.valid | read.dated, columns[0], "time", "is not a time of day")
        return (self._days(read.wall, rejects) - read.ahead * _MINUTE) / 1e9


def _nanoseconds(cells: pa.Array, rejects: Rejects) -> np.ndarray:
    counts, scale = as_numpy(cells.cast(pa.int64())), 10 ** UNIT_DIGITS[cells.type.unit]
    if cells.null_count:
        rejects.add(as_numpy(cells.is_null()), cells, "time", "is missing")
    first, end = FIRST_DATETIME // scale, END_OF_DATETIMES // scale
    if counts.min(initial=0) < first or counts.max(initial=0) >= end:
        outside = (counts < first) | (counts >= end)
        rejects.add(outside, cells, "time", "lies outside the years 1678 to 2261")
        counts = np.where(outside, 0, counts)
    return counts if scale == 1 else counts * scale

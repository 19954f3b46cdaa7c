"""Dates, times of day and time zones, in their usual spellings.

Arrow cuts each cell into a date, the digits of its clock, and a rest. The dates and the rests take few
different values, so Python can afford to read every spelling of them.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes.data.clock import own_name
from hawkes.errors import HawkesError
from hawkes.io.tables.table import Rejects, as_numpy, distinct

_OFFSET = re.compile(
    r"(?:utc|gmt)?\s*([-+−])(\d\d?)(?::?([0-5]\d))?(?::00)?\s*(?:\[.*\]|\(.*\)|[a-z]{2,4}t|utc|msk|wib)?"
)
# Hours ahead of UTC. CST, IST, BST and others mean different things in different countries.
_ABBREVIATIONS = {
    **{"z": 0, "utc": 0, "gmt": 0, "ut": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "hkt": 8},
    "z[utc]": 0,  # as Java writes it
}
_DAY = 86_400 * 10**9
_NOT_A_TIME = np.iinfo(np.int64).min


def checked_zone(zone: Any) -> str | None:
    """The name under which a clock keeps a zone that a user gave."""
    if zone is None:
        return None
    if isinstance(zone, tzinfo) and (name := own_name(zone)):
        return name
    text = str(zone).strip()
    if text.lower() in ("z", "utc") or _OFFSET.fullmatch(text.lower()):
        minutes = offset_minutes(text.lower())
        if minutes is not None:
            return offset_name(minutes)
    try:
        return own_name(ZoneInfo(text))
    except (KeyError, ValueError, OSError):
        for name in available_timezones():
            if name.lower() == text.lower().replace(" ", "_"):
                return name
    raise HawkesError(f"Unknown time zone {text!r}. Give --tz a name such as America/New_York, or +02:00.")


def offset_name(minutes: int) -> str:
    return str(own_name(timezone(timedelta(minutes=minutes))))


def offset_minutes(text: str, zone: str | None = None, day: date | None = None) -> int | None:
    """How far ahead of UTC a lower-case offset or abbreviation is. `zone` explains its own abbreviations."""
    if match := _OFFSET.fullmatch(text):
        minutes = int(match[2]) * 60 + int(match[3] or 0)
        return None if minutes >= 24 * 60 else minutes if match[1] == "+" else -minutes
    if zone is not None and zone[0] not in "+-" and day is not None:
        for month in (1, 7):
            moment = datetime(day.year, month, 15, tzinfo=ZoneInfo(zone))
            if str(moment.tzname()).lower() == text:
                return (moment.utcoffset() or timedelta()) // timedelta(minutes=1)
    return _ABBREVIATIONS[text] * 60 if text in _ABBREVIATIONS else None


class Localiser:
    """Turns the wall-clock times of a zone into UTC, a block after another."""

    def __init__(self, zone: str, ambiguous: str | None) -> None:
        self._zone, self._ambiguous = zone, ambiguous
        self._repeats: dict[int, tuple[int, bool]] = {}  # by day: the last time, and whether it stepped back

    def __call__(self, wall: np.ndarray, cells: pa.Array, rejects: Rejects, local: Any = True) -> np.ndarray:
        """`local` marks the rows to turn. The others are returned as they are."""
        if self._zone == "UTC":
            return wall
        stamps = np.where(local, self._in_utc(wall, "NaT"), wall)
        unclear = np.flatnonzero((stamps == _NOT_A_TIME) & ~rejects.mask)
        if not len(unclear):
            return stamps
        both = [self._in_utc(wall[unclear], np.full(len(unclear), summer)) for summer in (True, False)]
        earlier, later = np.minimum(*both), np.maximum(*both)
        skipped, repeated = np.zeros((2, len(wall)), dtype=bool)
        skipped[unclear], repeated[unclear] = earlier == _NOT_A_TIME, earlier != _NOT_A_TIME
        rejects.add(
            skipped, cells, "time", f"does not exist in {self._zone}, where the clocks skipped it: check --tz"
        )
        if self._ambiguous is None:
            why = (
                f"is ambiguous: it came twice in {self._zone}, as the clocks changed. Give --ambiguous "
                "earlier, --ambiguous later or, if the rows are in order of time, --ambiguous order"
            )
            rejects.add(repeated, cells, "time", why)
        is_later = (
            self._after_step(wall[unclear]) if self._ambiguous == "order" else self._ambiguous == "later"
        )
        stamps[unclear] = np.where(is_later, later, earlier)
        return stamps

    def _in_utc(self, wall: np.ndarray, ambiguous: Any) -> np.ndarray:
        import pandas as pd

        index = pd.DatetimeIndex(wall.view("datetime64[ns]"))
        return index.tz_localize(self._zone, ambiguous=ambiguous, nonexistent="NaT").asi8

    def _after_step(self, wall: np.ndarray) -> np.ndarray:
        """Which times of a repeated hour follow the row at which the clock stepped back."""
        after = np.zeros(len(wall), dtype=bool)
        for day in np.unique(wall // _DAY).tolist():
            rows = np.flatnonzero(wall // _DAY == day)
            last, stepped = self._repeats.get(day, (wall[rows[0]], False))
            after[rows] = stepped | np.logical_or.accumulate(np.diff(wall[rows], prepend=last) < 0)
            self._repeats[day] = wall[rows[-1]], after[rows[-1]]
        return after


_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_FILLER = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|at|[年月日]")
_DATE_LETTERS = re.compile(r"\w[\w\s,./@-]{4,40}")
ORDERS = frozenset({"dmy", "mdy", "ymd"})
_CLEARLY_CLOSER = 3.0  # the logarithm of a ratio of typical gaps between dates


@lru_cache(maxsize=1 << 16)
def readings(text: str) -> dict[str, date]:
    """The date that a text means under each order of day, month and year that it allows."""
    if not _DATE_LETTERS.fullmatch(text):
        return {}
    words = [word for word in re.findall(r"[0-9]+|[^\W0-9]+", text.lower()) if not _FILLER.fullmatch(word)]
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    months = [_MONTH_NUMBERS[word] for word in words if word in _MONTH_NUMBERS]
    if len(numbers) + len(months) < len(words) or len(months) > 1 or not numbers:
        return {}
    named = dict.fromkeys(ORDERS, _around_month(numbers, str(months[0]))) if months else None
    spelled = named or _in_digits(numbers)
    return {order: day for order, parts in spelled.items() if parts and (day := _checked(*parts))}


def _around_month(numbers: list[str], month: str) -> tuple[str, str, str] | None:
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return numbers[0], month, "1"
    if len(numbers) != 2:
        return None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return year, month, day


def _in_digits(numbers: list[str]) -> dict[str, tuple[str, str, str] | None]:
    lengths = [len(number) for number in numbers]
    if lengths in ([8], [6]):
        digits = numbers[0]
        year_first = digits[:-4], digits[-4:-2], digits[-2:]
        if lengths == [8] and _checked(*year_first):
            return dict.fromkeys(ORDERS, year_first)
        return {
            "ymd": year_first,
            "dmy": (digits[4:], digits[2:4], digits[:2]),
            "mdy": (digits[4:], digits[:2], digits[2:4]),
        }
    if lengths == [4, 2]:
        return dict.fromkeys(ORDERS, (numbers[0], numbers[1], "1"))
    if len(numbers) != 3:
        return {}
    first, second, third = numbers
    if len(first) == 4:
        return dict.fromkeys(ORDERS, (first, second, third))
    return {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}


def _checked(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    number = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    try:
        # Nanosecond stamps reach no further.
        return date(number, int(month), int(day)) if 1678 <= number <= 2261 else None
    except ValueError:
        return None


class DateOrder:
    """Which of day, month and year comes first, narrowed down by the dates that have been seen."""

    def __init__(self, given: str | None) -> None:
        self._possible = set(ORDERS) if given is None else {given}
        self._fitting, self._usual = set(self._possible), set(self._possible)
        self._unclear: set[str] = set()
        self._year_in_doubt = False

    def learn(self, texts: Iterable[str]) -> None:
        for text in texts:
            found = readings(text)
            if found and (len(found) < len(ORDERS) or len(set(found.values())) > 1):
                self._unclear.add(text)
                self._fitting = (self._fitting & set(found)) or self._fitting
                self._usual = (self._usual & _customary(text, set(found))) or self._usual
        self._possible, self._year_in_doubt = self._usual, False
        if self._unclear and "ymd" in self._fitting and len(self._fitting) > 1:
            self._place_year()

    def _place_year(self) -> None:
        """19/04/07 and 19/04/08 are a day apart, or a year. The reading that keeps the dates close wins."""
        found = [each for each in map(readings, self._unclear) if self._fitting <= set(each)]
        days = {order: np.unique([each[order].toordinal() for each in found]) for order in self._fitting}
        spread = {order: np.log(np.diff(own)).mean() if len(own) > 1 else 0 for order, own in days.items()}
        sides = [{"ymd"}, (self._usual & self._fitting) - {"ymd"} or self._fitting - {"ymd"}]
        own, other = sides if self._usual == {"ymd"} else sides[::-1]
        lead = min(spread[order] for order in own) - min(spread[order] for order in other)
        own_end, other_end = (min(days[order][-1] for order in side) for side in (own, other))
        today = date.today().toordinal() + 1
        are_periods = len(found) > 1 and any(all(each[o].day == 1 for each in found) for o in own - {"ymd"})
        if lead < -_CLEARLY_CLOSER or are_periods or own_end <= today < other_end:
            self._possible = own
        elif lead > _CLEARLY_CLOSER:
            self._possible = other
        else:
            is_likelier = other_end <= today and (own_end > today or other_end > own_end + 3 * 366)
            self._possible = self._usual | (other if lead > 1 or (is_likelier and lead > -1) else set())
            self._year_in_doubt = len(found) == 1

    @property
    def possible(self) -> list[str]:
        return sorted(self._possible)

    @property
    def is_open(self) -> bool:
        """Whether the order matters, and further dates could settle it."""
        return bool(self._unclear) and (len(self._possible) > 1 or self._year_in_doubt)

    @property
    def doubt(self) -> str | None:
        """A date that could still be either of two."""
        return next((text for text in sorted(self._unclear) if len(self.meanings(text)) > 1), None)

    def meanings(self, text: str) -> dict[date, str]:
        found = readings(text)
        return {found[order]: order for order in sorted(self._possible, reverse=True) if order in found}

    def read(self, text: str) -> date | None:
        """The one date that a text can mean."""
        meanings = self.meanings(text)
        return next(iter(meanings)) if len(meanings) == 1 else None

    @property
    def note(self) -> str:
        if not self._unclear or len(self._possible) > 1:
            return ""
        first = {"d": "day", "m": "month", "y": "year"}[min(self._possible)[0]]
        return f", {first} first"


def _customary(text: str, orders: set[str]) -> set[str]:
    """The orders without those that nobody writes with these marks, unless only they fit."""
    if text.isdigit():
        usual = {"ymd"}
    elif "." in text:
        usual = {"dmy"}
    else:
        usual = set(ORDERS) if "-" in text else {"dmy", "mdy"}
    return (orders & usual) or orders


_CLOCK = (
    r"^(?:(?P<date>.*?)(?:[TtD]|[\s_,:-]+))??(?P<hour>\d\d?):(?P<minute>\d\d?)"
    r"(?::(?P<second>\d\d?)(?:[.,:](?P<fraction>\d{1,9})\d*)?)?\s*(?P<rest>[^\d].*)?$"
)
_BEFORE_DIGITS = r"^(?:(\d{8})[Tt _-]?|([\d./-]{6,10})[Tt _])"
#: Clocks without colons, such as 20200101 170000065 and 2020-01-01 17.00.00, and how to give them some.
_RESPELLINGS = (
    (_BEFORE_DIGITS + r"(\d\d)(\d\d)(\d\d)[.,]?(\d*)(\D.*)?$", r"\1\2 \3:\4:\5.\6;\7"),
    (_BEFORE_DIGITS + r"(\d\d)(\d\d)(\D.*)?$", r"\1\2 \3:\4;\5"),
    (r"^(.{6,}[Tt _-])(\d\d?)[.-](\d\d)[.-](\d\d)[.,]?(\d*)(\D.*)?$", r"\1\2:\3:\4.\5;\6"),
    (r"^(.{6,} \d\d?) ?([AaPp]\.?[Mm]\.?)$", r"\1:00 \2"),
)
_REST = re.compile(r"\.?;?\s*(?:([ap])\.? ?m\b\.?)?\s*(.*?)\s*(?:(?<![-+\d])(\d{4}))?")
_EPOCH = date(1970, 1, 1)
_SECOND = 10**9
_MANY_CELLS = 100


@dataclass
class Datetimes:
    """What each cell says. Where `valid` is false, the rest means nothing."""

    wall: np.ndarray  # nanoseconds since 1970 on the cell's own clock, or since midnight without a date
    ahead: np.ndarray  # minutes ahead of UTC
    zoned: np.ndarray
    dated: np.ndarray
    valid: np.ndarray


def read_datetimes(cells: pa.Array, order: DateOrder, zone: str | None = None) -> Datetimes:
    parts = _cut(cells)
    which, frames = _frames(parts)
    known = np.array([_read_frame(*frame, order, zone) for frame in frames], dtype=np.int64).reshape(-1, 6)
    days, ahead, zoned, dated, half, valid = known[which].T
    hour, minute, second = (_digits(parts[name]) for name in ("hour", "minute", "second"))
    fraction = _digits(pc.ascii_rpad(parts["fraction"], 9, "0"))
    valid = (valid == 1) & (minute < 60) & (second < 60 + (minute == 59)) & ((half == 0) | (hour <= 12))
    valid &= (dated == 1) | as_numpy(pc.not_equal(parts["hour"], ""))
    hour = np.where(half == 0, hour, hour % 12 + 12 * (half - 1))
    clock = ((hour * 60 + minute) * 60 + second) * _SECOND + fraction
    valid &= (dated == 0) | (hour < 24) | (clock == 86_400 * _SECOND)
    return Datetimes(days * 86_400 * _SECOND + clock, ahead, zoned == 1, dated == 1, valid)


def dates_in(cells: pa.Array) -> list[str]:
    """The different dates that the cells hold, as they are written."""
    return [day for day, _, _ in _frames(_cut(cells))[1]]


def datetime_kind(cell: str) -> str | None:
    """Whether one cell is a "date", a "clock" or a "datetime"."""
    if readings(cell):
        return "date"
    for pattern, colons in () if re.match(_CLOCK, cell, re.ASCII) else _RESPELLINGS:
        cell, n_changed = re.subn(pattern, colons, cell)
        if n_changed:
            break
    match = re.match(_CLOCK, cell, re.ASCII)
    if match is None:
        return None
    day, _, zone = _frame(match["date"] or "", match["rest"] or "")
    if zone and offset_minutes(zone) is None and not re.fullmatch(r"[a-z]{2,4}t", zone):
        return None
    return "clock" if not day else "datetime" if readings(day) else None


def _cut(cells: pa.Array) -> dict[str, pa.Array]:
    text = pc.utf8_trim_whitespace(cells)
    if (alike := _cut_alike(text)) is not None:
        return alike
    cut = pc.extract_regex(text, _CLOCK)
    for pattern, colons in _RESPELLINGS:
        if cut.null_count and pc.any(pc.match_substring_regex(text.filter(cut.is_null()), pattern)).as_py():
            respelled = pc.extract_regex(pc.replace_substring_regex(text, pattern, colons), _CLOCK)
            cut = pc.coalesce(cut, respelled)
    parts = dict(zip((field.name for field in cut.type), cut.flatten(), strict=True))
    return {name: pc.coalesce(part, text if name == "date" else "") for name, part in parts.items()}


def _cut_alike(text: pa.Array) -> dict[str, pa.Array] | None:
    """Cells that differ only in their digits are cut where the first is, which spares matching each."""
    if len(text) < _MANY_CELLS or text.null_count or text.type != pa.string():
        return None
    first = text[0].as_py()
    match = re.match(_CLOCK, first, re.ASCII) if first.isascii() else None
    offsets = np.frombuffer(text.buffers()[1], np.int32, len(text) + 1, 4 * text.offset)
    if match is None or (np.diff(offsets) != len(first)).any():
        return None
    letters = np.frombuffer(text.buffers()[2], np.uint8)[offsets[0] : offsets[-1]].reshape(len(text), -1)
    is_digit = np.array([letter.isdigit() for letter in first])
    least = np.where(is_digit, np.uint8(ord("0")), letters[0])
    if (letters - least > 9 * is_digit.astype(np.uint8)).any():  # what lies below wraps round
        return None
    spans = {name: match.span(name) if match[name] else (0, 0) for name in match.groupdict()}
    return {
        name: pc.binary_slice(text.view(pa.binary()), *span).view(pa.string()) for name, span in spans.items()
    }


def _frames(parts: dict[str, pa.Array]) -> tuple[np.ndarray, list[tuple[str, str, str]]]:
    which, pairs = distinct(pc.binary_join_element_wise(parts["date"], parts["rest"], "\n"))
    return which, [_frame(*pair.split("\n", 1)) for pair in pairs]


def _frame(day: str, rest: str) -> tuple[str, str, str]:
    """What stands around the digits of a clock: the date, "a" or "p" for a half of the day, and the zone."""
    match = _REST.fullmatch(rest.lower())
    if match is None:
        return day, "", rest
    return f"{day} {match[3] or ''}".strip(), match[1] or "", match[2]


def _read_frame(text: str, half: str, offset: str, order: DateOrder, zone: str | None) -> tuple[int, ...]:
    day = order.read(text) if text else _EPOCH
    ahead = offset_minutes(offset, zone, day) if offset else 0
    if day is None or ahead is None:
        return (0,) * 6
    return (day - _EPOCH).days, ahead, bool(offset), bool(text), ("", "a", "p").index(half), True


def _digits(cells: pa.Array) -> np.ndarray:
    return as_numpy(pc.ascii_lpad(cells, 1, "0").cast(pa.int64()))

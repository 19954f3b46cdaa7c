"""Which columns hold the times, the streams, and the prices or weights."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from hawkes.data.columns import listed
from hawkes.errors import HawkesError, warn
from hawkes.io.tables.cells import (
    DATE_TITLES,
    TIME_TITLES,
    SampledColumn,
    cell_kind,
    is_time_title,
    title_key,
)
from hawkes.io.tables.layouts import VendorLayout
from hawkes.io.tables.table import Options, Table

_STREAM_TITLES = (
    *("stream", "streams", "streamid", "streamname", "symbol", "ticker", "sym", "instrument", "pair"),
    *("asset", "security", "ric", "isin", "instrumentid", "instrumentname", "symroot", "symbolid"),
    *("securityid", "currencypair", "node", "neuron", "sensor", "channel"),
)
_PAIR_TITLES = (
    *(("sender", "receiver"), ("sender", "recipient"), ("source", "target"), ("source", "destination")),
    *(("src", "dst"), ("src", "tgt"), ("from", "to"), ("caller", "callee"), ("i", "j"), ("u", "v")),
)
_LOOSER_TITLES = (
    *("name", "user", "userid", "nodeid", "device", "deviceid", "sensorid", "host", "service", "eventtype"),
    *("type", "event", "category", "kind", "label", "mark", "dim", "dimension", "source"),
)
#: Text that describes a trade. It names no stream where the files' names can.
_DETAILS = re.compile(r"side|direction|venue|exchange|cond.*|currency|flags?|status")
_NO_NAMES = re.compile(
    r".*(price|size|volume|qty|quantity|amount|count|value|weight)s?|bid|ask|mid|last|close|mag(nitude)?|index|n"
    r"|(note|comment|remark)s?|text|message|description"
)
_OWN_DAYS = ("day", "tradedate", "tradingday", "eventdate", "sessiondate")
_OTHER_DAYS = re.compile("expir|matur|birth|settle")
#: What a blank cuts off the end of a clock.
_SUFFIX = re.compile(r"[ap]m|utc|gmt|\+(0\d|1[0-4]):?[034][05]|-0\d:?[03]0", re.IGNORECASE)
_SHORT_TITLES = {"min": "minute", "sec": "second"}
_CALENDAR, _CLOCK = ("year", "month", "day"), ("hour", "minute", "second")
_MOST_COLUMNS = 200


class ColumnGuesser:
    """With `keeps_numbers`, a time is never joined to a date."""

    def __init__(self, table: Table, *, keeps_numbers: bool) -> None:
        self._keeps_numbers = keeps_numbers
        self._table = table
        self._columns = [
            SampledColumn(table, index) for index in range(min(len(table.titles), _MOST_COLUMNS))
        ]
        self._by_key = {column.key: column for column in reversed(self._columns)}
        self._titled = any(column.key and not column.key.isdigit() for column in self._columns)

    def time(self) -> list[int]:
        """The time column, or the columns that make up the time."""
        titled = [self._by_key[key] for key in TIME_TITLES if key in self._by_key]
        likely = [column for column in titled if column.kind not in ("date", "text", "empty")]
        stamped = [column for column in self._columns if column.kind == "datetime"]
        most = max((len(column.values) for column in stamped), default=0)
        # One that repeats itself is more likely a trait of the stream, such as the day of signing up.
        likely += sorted(stamped, key=lambda column: len(column.values) < most / 2)
        if not likely and (parts := self._calendar_parts()):
            return [column.index for column in parts]
        likely += [column for column in self._columns if column.kind == "clock"]
        likely = likely or self._numeric_times() or titled
        if not likely and (cells := [c.cells[0] for c in self._columns if _lacks_year(c.cells[:1])]):
            raise HawkesError(
                f"{self._table.label}: times such as {cells[0]!r} have no year. Add it after each clock."
            )
        likely = likely or self._plain_times()
        if not likely:
            known = f"Its columns are {listed(self._table.titles, 20)}. " if self._titled else ""
            raise HawkesError(
                f"Cannot tell which column of {self._table.label} holds the times. {known}"
                "Give --time its name, or its number from 1."
            )
        return self.completed([likely[0].index])

    def _calendar_parts(self) -> list[SampledColumn]:
        """Year, month and day, or a date with an hour beside it, and as much of the clock as there is."""
        by_key = {_SHORT_TITLES.get(key, key): column for key, column in self._by_key.items()}
        clock = [by_key[key] for key in takewhile(by_key.__contains__, _CLOCK)]
        if all(key in self._by_key for key in _CALENDAR):
            return [self._by_key[key] for key in _CALENDAR] + clock
        dates = [column for column in self._columns if column.kind == "date"]
        is_finer = any(column.kind == "clock" or column.is_epoch for column in self._columns)
        has_hours = bool(clock) and clock[0].is_whole and clock[0].numbers.max() <= 24
        return [dates[0], *clock] if dates and has_hours and not is_finer else []

    def _numeric_times(self) -> list[SampledColumn]:
        """Epochs, then numbers titled as times, then bare dates."""
        named = [c for c in self._columns if is_time_title(c.title) and c.kind == "number"]
        epochs = [c for c in self._columns if c.is_epoch and not c.key.endswith("id")]
        epochs.sort(key=lambda c: (c not in named, c.is_serial, not c.is_ordered))
        running = [c for c in named if c.is_ordered or c.key == "seconds"]
        return epochs or running or [c for c in self._columns if c.kind == "date"] or named

    def _plain_times(self) -> list[SampledColumn]:
        """Numbers that no title marks as times."""
        numeric = [column for column in self._columns if column.kind == "number"]
        if self._titled and len(self._columns) > 1:
            numeric = [
                column for column in numeric if not (_NO_NAMES.fullmatch(column.key) or "id" in column.key)
            ]
            return numeric if len(numeric) == 1 and numeric[0].is_ordered else []
        if len(numeric) > 2:
            pair = max(pairwise(numeric[:3]), key=lambda pair: _shared(*pair))
            numeric = [column for column in numeric if column not in pair or _shared(*pair) < 0.5]
        if len(self._columns) > 2 and numeric[1:] and numeric[0].is_serial and len(numeric[0].numbers) > 9:
            numeric = [column for column in numeric[1:] if column.is_ordered] or numeric  # row numbers
        if numeric and numeric[0].index == 0 and not numeric[0].is_whole:
            return numeric
        if len(self._columns) == 2:  # the other is a stream, which repeats itself
            return sorted(numeric, key=lambda c: (c.is_whole, not c.is_ordered, -len(c.values)))
        return [column for column in numeric if column.is_ordered] or numeric

    def completed(self, chosen: list[int]) -> list[int]:
        """A time of day with the date that belongs to it, or a date with an untitled clock after it."""
        if max(chosen) >= len(self._columns):
            return chosen
        if len(chosen) > 1:
            return chosen[::-1] if len(chosen) == 2 and self._columns[chosen[0]].kind == "clock" else chosen
        column = self._columns[chosen[0]]
        following = self._columns[column.index + 1 : column.index + 3]
        if column.kind == "date" and following and following[0].kind == "clock" and not following[0].title:
            column, following = following[0], following[1:]
        day = [] if self._keeps_numbers else self._day_of(column)
        suffix = [c for c in following[:1] if day and c.values and all(map(_SUFFIX.fullmatch, c.values))]
        return [part.index for part in (*day, column, *suffix)]

    def _day_of(self, time: SampledColumn) -> list[SampledColumn]:
        """The columns that hold the date, if `time` holds a time of day."""
        others = [other for other in self._columns if other is not time and other.kind != "empty"]
        titles = (*DATE_TITLES, time.key.replace("time", "date"))
        dates = [other for other in others if other.key and other.key in titles]
        if time.kind == "clock":
            if not dates and all(key in self._by_key for key in _CALENDAR):
                return [self._by_key[key] for key in _CALENDAR]
            dates = dates or [c for c in others if c.holds_days and not _OTHER_DAYS.search(c.key)]
            if not dates and "day" in self._by_key:
                warn(
                    f"{self._table.label}: the days are not dates, so all times of day are read as one day's."
                )
        elif time.kind == "number" and not time.is_epoch and time.numbers.max(initial=0) < 8.64e13:
            dates = [c for c in (*dates, *(c for c in others if c.key in _OWN_DAYS)) if c.kind == "date"]
        else:
            return []
        return sorted(dates, key=lambda other: abs(other.index - time.index + 0.5))[:1]

    def streams(self, taken: Collection[int | None], *, several: bool) -> list[list[int]]:
        """The groups of stream columns: none where the table is one stream."""
        free = [column for column in self._columns if column.index not in taken]
        by_key = {column.key: column.index for column in reversed(free)}
        for keys in (*zip(_STREAM_TITLES), *_PAIR_TITLES, *zip(_LOOSER_TITLES)):
            if all(key in by_key for key in keys):
                return [[by_key[key]] for key in keys]
        alone = len(free) == 1
        free = [column for column in free if column.kind != "empty" and not _NO_NAMES.fullmatch(column.key)]
        if self._titled:
            free = [c for c in free if c.title and not (several and _DETAILS.fullmatch(c.key))]
        if len(free) > 1 and free[0].could_name and free[1].could_name and _shared(*free[:2]) >= 0.25:
            return [[free[0].index], [free[1].index]]
        likely = [column for column in free if column.kind == "text" and (column.could_name or alone)]
        likely = [column for column in likely if not column.is_flag]
        if not self._titled:
            likely = likely[:1] or [column for column in free[:1] if column.could_name]
        likely = likely or [c for c in free if c.could_name and (c.is_id or (alone and c.repeats_often))]
        if len(likely) > 1 and not several:
            raise HawkesError(
                f"Cannot tell which column of {self._table.label} names the streams: it could be "
                f"{listed([column.title for column in likely])}. Give --stream, or --stream none for one."
            )
        return [[likely[0].index]] if len(likely) == 1 else []


def _lacks_year(cells: list[str]) -> bool:
    return any(cell[:3].isalpha() and cell_kind(f"2000 {cell}") == "datetime" for cell in cells)


def _shared(first: SampledColumn, second: SampledColumn) -> float:
    """How far two columns draw on one set of names while differing in each row, as in a log of contacts."""
    if np.mean([a == b for a, b in zip(first.cells, second.cells, strict=True)]) >= 0.05:
        return 0.0
    return len(first.values & second.values) / max(len(first.values), len(second.values))


@dataclass(frozen=True)
class Roles:
    """Positions of columns."""

    time: list[int]  # one, or a date and a time of day
    streams: list[list[int]]  # a row makes an event for each group, named by the group's cells
    value: int | None  # the price or the weight

    @property
    def stream_columns(self) -> list[int]:
        return [index for group in self.streams for index in group]


def choose_roles(table: Table, options: Options, layout: VendorLayout, *, several: bool) -> Roles:
    """What the user said, else what the vendor's layout says, else a guess. `several` tables are read."""
    guesser = ColumnGuesser(table, keeps_numbers=options.unit == "plain")
    if options.time is not None:
        time = guesser.completed(_joined(table, options.time, "--time"))
    else:
        time = [0] if layout.vendor else guesser.time()
    value = None
    if options.price is not None:
        value = find_column(table, options.price, "--price")
    elif options.weight is not None and not _is_none(table, options.weight):
        value = find_column(table, options.weight, "--weight")
    elif options.weight is None and table.titles[1:] == ["stream", "weight"]:
        value = 2  # as `hawkes.write` and `Events.to_frame` lay them out
    if options.stream is not None:
        streams = [] if _is_none(table, options.stream) else _groups(table, options.stream)
    elif layout.vendor:
        streams = [list(layout.labels)] if layout.labels else []
    else:
        streams = guesser.streams(taken={*time, value}, several=several)
    roles = Roles(time, streams, value)
    for index in set(time) & {*roles.stream_columns, value}:
        raise HawkesError(f"{table.label}: {table.column(index)} is the time, and can have no second role.")
    return roles


def find_column(table: Table, key: Any, flag: str) -> int:
    """A column by its title, in any letter case, or by its number from 1."""
    matches = _titled(table, str(key))
    if len(matches) > 1:
        raise HawkesError(
            f"{table.label} has {len(matches)} columns called {key!r}. "
            f"Give {flag} the number of one: {' or '.join(str(index + 1) for index in matches[:5])}."
        )
    if matches:
        return matches[0]
    if re.fullmatch(r"\s*[0-9]{1,9}\s*", str(key)) and 1 <= int(key) <= len(table.titles):
        return int(key) - 1
    numbers = f"a number from 1 to {len(table.titles)}"
    if any(table.titles):
        remedy = f"Its columns are {listed(table.titles, 20)}: give {flag} one of these, or {numbers}."
    else:
        remedy = f"It has no header: give {flag} {numbers}."
    raise HawkesError(f"{table.label} has no column {key!r}. {remedy}")


def _titled(table: Table, key: str) -> list[int]:
    def folded(title: str) -> str:
        return unicodedata.normalize("NFKC", title).strip().casefold()

    # "a+b" must not find a column "ab".
    for form in (str, folded, *(() if re.search("[+,]", key) or key.strip()[:1] == "-" else (title_key,))):
        matches = [index for index, title in enumerate(table.titles) if title and form(title) == form(key)]
        if matches:
            return matches
    return []


def _is_none(table: Table, key: Any) -> bool:
    return str(key).lower() == "none" and not _titled(table, "none")


def _groups(table: Table, keys: Any) -> list[list[int]]:
    if not isinstance(keys, list | tuple):
        keys = [keys] if _titled(table, str(keys)) else str(keys).split(",")
    return [_joined(table, key, "--stream") for key in keys]


def _joined(table: Table, keys: Any, flag: str) -> list[int]:
    if isinstance(keys, list | tuple):
        return [find_column(table, key, flag) for key in keys]
    parts, found = re.split("[+,]" if flag == "--time" else "[+]", str(keys)), []
    if _titled(table, str(keys)):
        parts = [str(keys)]
    while parts:  # a title may itself hold a plus
        size = next((n for n in range(len(parts), 1, -1) if _titled(table, "+".join(parts[:n]))), 1)
        found.append(find_column(table, "+".join(parts[:size]), flag))
        parts = parts[size:]
    return found

"""Guessing a table's columns, for events, interval counts and demand alike.

Each way to read the times is a candidate, with points for what its cells, its title and its order show.
The best is taken if it leads by `_CLEAR_LEAD` every rival that tells another story. If not, we ask.
"""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hawkes.data.columns import listed
from hawkes.errors import warn
from hawkes.io.tables.cells import SampledColumn, changes_in, is_prose, runs_one_way
from hawkes.io.tables.dates import readings
from hawkes.io.tables.period_names import are_periods
from hawkes.io.tables.questions import Answer, Question, ask, column_key
from hawkes.io.tables.table import UNIT_DIGITS, UNIT_SPELLINGS, UNIT_WORDS, Table, shortened
from hawkes.io.tables.time_parsers import are_clock_digits, are_hours_and_minutes
from hawkes.io.tables.titles import (
    CALENDAR_PARTS,
    DATE_TITLES,
    DURATION_TITLE,
    LOOSER_STREAM_TITLES,
    OTHER_DAYS,
    PAIR_TITLES,
    STREAM_TITLES,
    TIME_TITLES,
    VALUE_TITLE,
    is_id_title,
    is_time_title,
    title_words,
)

#: Points for a form of time: with no telling title, with one such as start_time, and with one such as time.
_POINTS = {
    "datetime": (6, 7, 7),
    "epoch": (4, 7, 8),
    "yearless": (5, 6, 7),
    "clock": (4, 4, 5),
    "date": (3, 4, 4),
    "plain": (0, 2, 6),
}
_IN_ORDER, _OTHER_DAY, _CLEAR_LEAD = 3, -3, 2
_FORM_WORDS = {
    **{"datetime": "datetimes", "yearless": "datetimes without a year", "clock": "times of day"},
    **{"date": "dates", "plain": "plain numbers"},
}
#: Seconds in the units that a plain number may count.
_UNITS = np.array([1e-9, 1e-6, 1e-3, 1, 60, 3600, 86_400, 604_800, 31_557_600])
_DAY = 86_400

#: Text that describes a trade. It names no stream where the files' names can.
_DETAILS = re.compile(r"side|direction|venue|exchange|cond.*|currency|flags?|status")
_OWN_DAYS = ("day", "tradedate", "tradingday", "eventdate", "sessiondate")
#: What a blank cuts off the end of a clock.
_SUFFIX = re.compile(r"[ap]m|utc|gmt|\+(0\d|1[0-4]):?[034][05]|-0\d:?[03]0", re.IGNORECASE)
MOST_COLUMNS, _MOST_ANSWERS = 200, 6


@dataclass(frozen=True)
class Candidate:
    """One way to read the times."""

    lead: SampledColumn  # the column that the evidence is about
    columns: list[int]
    form: str
    points: float
    rank: float = math.inf  # of its title among the usual ones
    day: SampledColumn | None = None  # the date that is joined to it

    @property
    def is_titled(self) -> bool:
        return self.rank < math.inf or is_time_title(self.lead.title)

    @property
    def seconds(self) -> np.ndarray:
        if self.day is None:
            return self.lead.seconds
        return self.day.days_in_seconds + (self.lead.seconds if self.lead.kind == "clock" else 0)

    @property
    def meaning(self) -> str:
        words = _FORM_WORDS.get(self.form) or f"{UNIT_WORDS[self.lead.epoch_unit or 's']} since 1970"
        if self.form == "epoch" and np.isfinite(first := self.lead.seconds[0]) and abs(first) < 9e9:
            words += f", from {np.datetime64(int(first), 's')}"
        return words + (", in order" if self.lead.is_ordered else ", not in order")


class Resolver:
    """With `keeps_numbers`, a time is never joined to a date."""

    def __init__(self, table: Table, *, keeps_numbers: bool = False) -> None:
        self._table, self._keeps_numbers = table, keeps_numbers
        self.columns = [SampledColumn(table, i) for i in range(min(len(table.titles), MOST_COLUMNS))]
        self._by_key = {column.key: column for column in reversed(self.columns)}
        self._has_titles = any(column.key and not column.key.isdigit() for column in self.columns)

    def part_by(self, sequence: Sequence[int]) -> None:
        """These columns name sequences. Their numbers are no times, and times need order only within them."""
        named = [column for column in self.columns if column.index in sequence]
        is_inner = ~changes_in(named, len(self.columns[0].cells))
        for column in self.columns if named else ():
            if column.kind == "number" and column in named:
                column.kind = "text"
            elif column.kind == "number" and not column.is_ordered:
                column.is_ordered = runs_one_way(np.nancumsum(np.diff(column.row_numbers)[is_inner]))

    def titled(self, keys: Collection[str], taken: Collection[int | None] = ()) -> int | None:
        """A column with one of these titles, the earlier ones first."""
        free = {column.key: column.index for column in reversed(self.columns) if column.index not in taken}
        return next((free[key] for key in keys if key in free), None)

    def time(self) -> list[int]:
        """The time column of events, or the columns that make up the time."""
        first = self.titled(TIME_TITLES)
        if first is not None and self._form(self.columns[first]) in ("datetime", "epoch"):
            return self.completed([first])
        candidates = list(self._candidates(TIME_TITLES, ()))
        if all(c.form == "epoch" and not c.is_titled and c.points < 8 for c in candidates):
            candidates += self._unmarked_numbers({candidate.lead.index for candidate in candidates})
        if first is not None and all(candidate.form == "plain" for candidate in candidates):
            return self.completed([first])  # if its cells are no times, the first row will say so
        best = self._best([c for c in candidates if c.points >= 0 or c.form == "plain"])
        if best is None:
            raise self._which_time(self._last_resorts())
        self._doubt_disorder(best)
        self._doubt_bare_date(best)
        return best.columns

    def _doubt_bare_date(self, best: Candidate) -> None:
        """Rising numbers may count from a date's midnight, if titled by a unit or if it is a folder's."""
        if best.form != "date":
            return
        of_folder, answers = best.lead.title in dict(self._table.origin.partitions), []
        for column in self.columns:
            if column.kind != "number" or len(column.numbers) < 10 or not column.is_ordered:
                continue
            is_other = column.is_serial or is_id_title(column.title) or VALUE_TITLE.fullmatch(column.key)
            named = [UNIT_SPELLINGS.get(word) for word in title_words(column.title)]
            units = [unit for unit in UNIT_WORDS if unit in named] or list(UNIT_WORDS) * of_folder
            units = [unit for unit in units if column.numbers.max() * 10 ** UNIT_DIGITS[unit] < _DAY * 1e9]
            if units and not is_other:
                flags = self._time_flag([best.lead.index, column.index]) | {"unit": units[0]}
                answers.append(Answer(flags, f"{UNIT_WORDS[units[0]]} after midnight"))
        if answers:
            raise self._which_time([*answers, Answer(self._time_flag(best.columns), "the dates alone")])

    def _doubt_disorder(self, best: Candidate) -> None:
        """Numbers that neither a title nor their order marks as times may be gaps or counts."""
        lead = best.lead
        if best.form == "plain" and not best.is_titled and len(lead.cells) >= 30 and not lead.is_ordered:
            say = warn if lead.variety < 0.3 else self._table.notes.append
            say(
                f"{self._table.label}: {self._table.column(lead.index)} is taken for the times, though it "
                "is in no order. If it holds the gaps between events, or counts, the events are wrong."
            )

    def periods(self, titles: Sequence[str], taken: Collection[int | None] = ()) -> list[int]:
        """The columns that tell each row's period or interval: none, unless titles or dates show them."""
        candidates = [
            candidate
            for candidate in self._candidates(titles, taken, periods=True)
            if candidate.points > 0 and (candidate.rank < math.inf or candidate.form != "plain")
        ]
        best = self._best(candidates)
        return [] if best is None else best.columns

    def _form(self, column: SampledColumn) -> str | None:
        if column.kind == "number":
            return "epoch" if column.epoch_unit else "plain"
        return "yearless" if column.lacks_year else column.kind if column.kind in _POINTS else None

    def _candidates(
        self, titles: Sequence[str], taken: Collection[int | None], *, periods: bool = False
    ) -> Iterator[Candidate]:
        """Those that their cells or their title mark as times."""
        found = []
        if (parts := self._calendar_parts(periods=periods)) and not set(parts) & set(taken):
            found.append(Candidate(self.columns[parts[0]], parts, "datetime", 7 + _IN_ORDER))
        for column in self.columns[: self._message_from]:
            is_free = column.index not in taken and column.index not in parts
            if is_free and (candidate := self._candidate(column, titles, periods=periods)):
                found.append(candidate)
        joined = {index for candidate in found for index in candidate.columns[:-1]}
        yield from (c for c in found if len(c.columns) > 1 or c.lead.index not in joined)

    def _candidate(self, column: SampledColumn, titles: Sequence[str], *, periods: bool) -> Candidate | None:
        naming = 2 if column.key in titles else int(is_time_title(column.title))
        form = self._form(column)
        if periods and form in (None, "plain"):
            form = "date" if are_periods(column.first_cells) else "plain" if naming == 2 else None
        is_duration = form == "clock" and DURATION_TITLE.fullmatch(column.key) and not column.is_ordered
        if form is None or (form == "plain" and not naming) or is_duration:
            return None
        may_count = naming == 2 or column.key == "seconds" or column.is_ordered
        if periods:
            may_count = column.key == "time" and are_hours_and_minutes(column.numbers)
        counts_from_midnight = form == "plain" and may_count
        columns = (
            self.completed([column.index]) if form == "clock" or counts_from_midnight else [column.index]
        )
        day = self.columns[columns[0]] if len(columns) > 1 else None
        form = "datetime" if day else form
        points: float = _POINTS[form][naming] + _IN_ORDER * bool(day or column.is_ordered)
        points += self._epoch_points(column, naming) if form == "epoch" else 0
        points += _OTHER_DAY * bool(OTHER_DAYS.search(column.key))
        points -= 5 * (form == "plain" and periods)  # a year or a week beside a date is part of it
        return Candidate(
            column, columns, form, points, titles.index(column.key) if naming == 2 else math.inf, day
        )

    @property
    def _message_from(self) -> int:
        return len(self.columns) if self._table.message_from is None else self._table.message_from

    def _epoch_points(self, column: SampledColumn, naming: int) -> float:
        """Ids and telephone numbers have ten digits too, but seldom thirteen or sixteen, and ids count up."""
        if naming:
            return 0
        if is_id_title(column.title) or VALUE_TITLE.fullmatch(column.key):
            return -math.inf
        steps = np.abs(np.diff(column.numbers))
        counts_up = len(steps) > 9 and steps.all() and np.mean(steps == 1) > 0.3
        is_recent = 1e9 <= np.median(column.numbers) / 10.0 ** _digits_below_second(column) < 2e9
        points = is_recent + 2 * (column.epoch_unit in ("ms", "us")) - bool(column.title)
        return points - 2 * counts_up - 3 * column.is_serial

    def _unmarked_numbers(self, known: Collection[int]) -> list[Candidate]:
        """Plain numbers that no title marks as times."""
        numeric = [c for c in self.columns[: self._message_from] if c.kind == "number"]
        paired: Sequence[SampledColumn] = ()
        if len(numeric) > 2:
            paired = max(pairwise(numeric[:3]), key=lambda pair: _shared(*pair))
            paired = paired if _shared(*paired) >= 0.5 else ()
        numeric = [column for column in numeric if column.index not in known and column not in paired]
        if self._has_titles and len(self.columns) > 1:
            numeric = [c for c in numeric if not (VALUE_TITLE.fullmatch(c.key) or is_id_title(c.title))]
            numeric = [c for c in numeric if c.key not in (*STREAM_TITLES, *LOOSER_STREAM_TITLES)]
            # Among several, whole numbers in order are as likely to be keys by which the table was sorted.
            numeric = [c for c in numeric if c.is_ordered and (len(numeric) == 1 or not c.is_whole)]
        has_rival = len(self.columns) > 2 or all(c.is_ordered and c.variety > 0.5 for c in numeric)
        return [Candidate(c, [c.index], "plain", _plain_points(c, has_rival)) for c in numeric]

    def _best(self, candidates: list[Candidate]) -> Candidate | None:
        """Of candidates that tell one story, the one with the usual title, or else the finest or first."""
        if len(candidates) < 2:
            return next(iter(candidates), None)
        top = max(candidates, key=lambda candidate: candidate.points)
        alike = [other for other in candidates if other is top or _tell_one_story(top, other)]
        rivals = [c for c in candidates if c not in alike and c.points > top.points - _CLEAR_LEAD]
        most = max(len(candidate.lead.values) for candidate in alike)
        best = min(
            alike,
            key=lambda c: (
                c.form in ("clock", "date", "yearless") and c.form != top.form,
                c.rank,
                c.form != "datetime",
                # One that repeats itself is more likely a trait of the stream, such as the day of signing up.
                len(c.columns) == 1 and len(c.lead.values) < most / 2,
                c.form == "date" and -c.points,
                c.lead.index,
            ),
        )
        if best.rank == math.inf and not best.lead.is_ordered:
            rivals += [c for c in alike if c.lead.is_ordered and _are_unrelated(best, c)]
        if rivals:
            raise self._which_time([Answer(self._time_flag(c.columns), c.meaning) for c in (best, *rivals)])
        return best

    def _time_flag(self, columns: list[int]) -> dict[str, str]:
        return {"time": column_key(self._table, columns)}

    def _last_resorts(self) -> list[Answer]:
        numeric = [column for column in self.columns if column.kind == "number"]
        numeric.sort(key=lambda column: not column.is_ordered)
        return [
            Answer(self._time_flag([c.index]), Candidate(c, [], self._form(c) or "plain", 0).meaning)
            for c in numeric
        ]

    def _which_time(self, answers: list[Answer]) -> Question:
        return ask(
            self._table,
            f"Cannot tell which column of {self._table.label} holds the times. Give --time its name or its "
            "number from 1. A plus joins the columns of one time, as in --time 1+2+3.",
            answers[:_MOST_ANSWERS],
        )

    def _calendar_parts(self, *, periods: bool) -> list[int]:
        """Year, month and day, or a date with an hour beside it, and as much of the clock as there is."""
        if packed := self._packed_stamp():
            return packed
        parts: list[int] = []
        for name, keys in CALENDAR_PARTS.items():
            index = self.titled(keys, parts)
            if index is None or not _could_be_part(name, self.columns[index]):
                break
            parts.append(index)
        if len(parts) < 4 and all(len(self.columns[index].key) == 1 for index in parts):
            parts = parts if parts and self.columns[parts[0]].numbers.max(initial=0) > 1000 else []
        clock = self.titled(("time",))
        if len(parts) == 3 and clock is not None and are_hours_and_minutes(self.columns[clock].numbers):
            parts.append(clock)
        is_finer = any(self._form(column) in ("clock", "datetime", "epoch") for column in self.columns)
        dates = [c.index for c in self.columns if c.kind == "date" and not OTHER_DAYS.search(c.key)]
        if periods and len(parts) == 1 and (within := self.titled(("quarter", "week"))) is not None:
            parts.append(within)
        if len(parts) > 2 or (periods and len(parts) == 2 and not dates):
            return [] if is_finer else parts
        parts = dates[:1]
        for name in ("hour", "minute", "second") if parts and not is_finer else ():
            index = self.titled(CALENDAR_PARTS[name][:-1], parts)
            if index is None or not _could_be_part(name, self.columns[index]):
                break
            parts.append(index)
        return parts if len(parts) > 1 else []

    def _packed_stamp(self) -> list[int]:
        """Untitled digits: 230314 090207, or a column each from the year down to the minute or second."""
        columns = [] if self._has_titles else self.columns[: min(self._message_from, 8)]
        for day, clock in pairwise(columns):
            is_day = all(re.fullmatch(r"\d{6}|\d{8}", cell) and readings(cell) for cell in day.first_cells)
            if is_day and are_clock_digits(clock.first_cells):
                return [day.index, clock.index]
        for start, year in enumerate(columns):
            parts = []
            for name, column in zip(CALENDAR_PARTS, self.columns[start:], strict=False):
                if column.kind != "number" or not _could_be_part(name, column):
                    break
                parts.append(column.index)
            if len(parts) >= 5 and year.numbers.min() > 1000:
                return parts
        return []

    def completed(self, chosen: list[int]) -> list[int]:
        """A time of day with the date that belongs to it, or a date with an untitled clock after it."""
        if max(chosen) >= len(self.columns):
            return chosen
        if len(chosen) > 1:
            return chosen[::-1] if len(chosen) == 2 and self.columns[chosen[0]].kind == "clock" else chosen
        column = self.columns[chosen[0]]
        following = self.columns[column.index + 1 : column.index + 3]
        if column.kind == "date" and following and following[0].kind == "clock" and not following[0].title:
            column, following = following[0], following[1:]
        day = [] if self._keeps_numbers else self._day_of(column)
        suffix = [c for c in following[:1] if day and c.values and all(map(_SUFFIX.fullmatch, c.values))]
        return [*day, column.index, *(part.index for part in suffix)]

    def _day_of(self, time: SampledColumn) -> list[int]:
        """The columns that hold the date, if `time` holds a time of day."""
        if time.kind != "clock" and (time.kind != "number" or not time.title):
            return []
        others = [other for other in self.columns if other is not time and other.kind != "empty"]
        titles = (*DATE_TITLES, time.key.replace("time", "date"))
        dates = [other for other in others if other.key and other.key in titles]
        if time.kind == "clock":
            dates = [other for other in dates if other.kind != "datetime" or other.holds_days]
            calendar = [self.titled(CALENDAR_PARTS[name][:-1]) for name in ("year", "month", "day")]
            if not dates and None not in calendar:
                return [index for index in calendar if index is not None]
            dates = dates or [c for c in others if c.holds_days and not OTHER_DAYS.search(c.key)]
        elif not time.epoch_unit and time.numbers.max(initial=0) < 8.64e13:
            dates = [c for c in (*dates, *(c for c in others if c.key in _OWN_DAYS)) if c.kind == "date"]
        else:
            return []
        return [c.index for c in sorted(dates, key=lambda other: abs(other.index - time.index + 0.5))[:1]]

    def warn_of_lost_days(self, time: list[int]) -> None:
        is_clock = len(time) == 1 and time[0] < len(self.columns) and self.columns[time[0]].kind == "clock"
        if is_clock and "day" in self._by_key and not self._keeps_numbers:
            warn(f"{self._table.label}: the days are not dates, so all times of day are read as one day's.")

    def streams(self, taken: Collection[int | None], *, several: bool) -> list[list[int]]:
        """The groups of stream columns: none where the table is one stream."""
        free = [column for column in self.columns[: self._message_from] if column.index not in taken]
        by_key = {column.key: column.index for column in reversed(free)}
        for keys in (*zip(STREAM_TITLES), *PAIR_TITLES, *zip(LOOSER_STREAM_TITLES)):
            if all(key in by_key for key in keys):
                return [[by_key[key]] for key in keys]
        alone = len(free) == 1
        free = [column for column in free if column.kind != "empty" and not VALUE_TITLE.fullmatch(column.key)]
        free = [c for c in free if c.title or not (len(free) > 1 and c.is_serial and c.variety == 1)]
        if self._has_titles:
            free = [c for c in free if c.title and not (several and _DETAILS.fullmatch(c.key))]
        if len(free) > 1 and free[0].could_name and free[1].could_name and _shared(*free[:2]) >= 0.25:
            return [[free[0].index], [free[1].index]]
        texts = [c for c in free if c.kind == "text" and (c.could_name or alone) and not c.is_flag]
        texts = [column for column in texts if not column.lacks_year]
        likely = [column for column in texts if not self._hardly_repeats(column, several=several)]
        if not self._has_titles:
            # Such as the time= of a log's every line.
            likely = [c for c in likely if c.values - {"time", "ts", "timestamp"}][:1] or [
                column for column in free[:1] if column.could_name
            ]
        likely = likely or [c for c in free if c.could_name and (c.is_id or (alone and c.repeats_often))]
        passed = [column for column in (*texts, *likely) if self._hardly_repeats(column, several=several)]
        likely = [column for column in likely if column not in passed]
        if len(likely) > 1 and not several:
            raise self._which_stream(likely)
        for column in passed[: not likely]:
            self._table.notes.append(
                f"The values of {self._table.column(column.index)} hardly repeat, so they name no streams. "
                f"If they do, give --stream {column_key(self._table, [column.index])}."
            )
        return [[likely[0].index]] if len(likely) == 1 else []

    def _hardly_repeats(self, column: SampledColumn, *, several: bool) -> bool:
        """A long table of many streams hardly repeats at first: it is judged once all rows are read."""
        if len(column.cells) >= 10 and column.variety > 0.4 and is_prose(column.first_cells):
            return True
        return (
            self._table.is_sampled_whole and not several and len(column.cells) >= 20 and column.variety > 0.8
        )

    def _which_stream(self, likely: list[SampledColumn]) -> Question:
        answers = [
            Answer(
                {"stream": column_key(self._table, [column.index])},
                f"such as {', '.join(map(shortened, list(dict.fromkeys(column.cells))[:3]))}",
            )
            for column in likely[:_MOST_ANSWERS]
        ]
        return ask(
            self._table,
            f"Cannot tell which column of {self._table.label} names the streams: it could be "
            f"{listed([column.title for column in likely])}. Give --stream.",
            [*answers, Answer({"stream": "none"}, "one stream")],
        )


def _plain_points(column: SampledColumn, may_number_rows: bool) -> float:
    """Times run in order, vary, often have fractions and usually come first. Codes of streams do not."""
    numbers, n_values = column.numbers, len(column.values)
    if not len(numbers):
        return 0
    leads = column.index == 0 and (column.is_ordered or len(numbers) < 3)
    are_codes = column.is_whole and column.variety <= (0.5 if np.ptp(numbers) < 2 * n_values else 0.1)
    numbers_rows = column.is_serial and len(numbers) > 9 and may_number_rows
    points = _IN_ORDER * column.is_ordered + 2 * (column.variety > 0.5) + (not column.is_whole)
    return points + 2 * leads - 5 * are_codes - 4 * numbers_rows - 2 * (n_values == 1 < len(numbers))


def _digits_below_second(column: SampledColumn) -> int:
    return 3 * list(UNIT_WORDS).index(column.epoch_unit or "s")


def _could_be_part(name: str, column: SampledColumn) -> bool:
    if column.kind == "text" and name == "hour":
        return all(re.fullmatch(r"(?i)\d\d? ?[ap]m", cell) for cell in column.first_cells)
    if column.kind == "text":
        return name == "month" and all(readings(f"{cell} 2000") for cell in column.first_cells)
    least, most = {"year": (0, 2261), "month": (1, 12), "day": (1, 31), "hour": (0, 24)}.get(name, (0, 60))
    numbers = column.numbers
    fits = len(numbers) > 0 and np.mean((numbers >= least) & (numbers <= most)) > 0.9
    return bool(fits and (name == "second" or column.is_whole))


def _tell_one_story(first: Candidate, second: Candidate) -> bool:
    """Whether two candidates are the same moments in two forms, or two moments of a row, as start and end."""
    forms = {first.form, second.form}
    titled = first.is_titled and second.is_titled
    if len(forms) == 1 and (forms <= {"datetime", "clock", "date", "yearless"} or titled):
        return True
    one, other = (c.seconds for c in sorted((first, second), key=lambda c: c.form != "plain"))
    known = np.isfinite(one + other)
    one, other = one[known], other[known]
    if not known.any() or forms == {"plain"}:
        return False
    if "plain" in forms:  # a count of some unit from some start
        misfit = [np.ptp(other - unit * one) for unit in _UNITS]
        return (first if first.form == "plain" else second).is_titled and min(misfit) <= 0.01 * np.ptp(other)
    apart = np.abs(one - other)
    if "clock" in forms:
        return bool(np.median(np.minimum(apart % _DAY, -apart % _DAY)) < 60)
    return bool(np.median(apart) < 2 * _DAY)


def _are_unrelated(first: Candidate, second: Candidate) -> bool:
    """Whether two datetimes lie days apart and do not move together, as a signing up and a later click."""
    if {first.form, second.form} != {"datetime"}:
        return False
    both = np.array([first.seconds, second.seconds])
    both = both[:, np.isfinite(both).all(axis=0)]
    if both.shape[1] < 20 or not np.ptp(both, axis=1).all():
        return False
    return bool(np.median(np.abs(both[0] - both[1])) > 2 * _DAY and abs(np.corrcoef(both)[0, 1]) < 0.5)


def _shared(first: SampledColumn, second: SampledColumn) -> float:
    """How far two columns draw on one set of names while differing in each row, as in a log of contacts."""
    if np.mean([a == b for a, b in zip(first.cells, second.cells, strict=True)]) >= 0.05:
        return 0.0
    return len(first.values & second.values) / max(len(first.values), len(second.values), 1)

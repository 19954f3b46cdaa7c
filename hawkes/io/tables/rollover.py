"""Stamps that leave out their year or their day. The order of the rows shows where a new one begins."""

import re
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes.errors import warn
from hawkes.io.tables.dates import DateOrder, datetime_kind, read_datetimes
from hawkes.io.tables.table import Rejects, as_text
from hawkes.plurals import counted

DAY = 86_400 * 10**9
#: Mar 14, 14 Mar, 03-14 or 14.03. before a clock, and the 0314 of Google's logging library.
_WORDY = r"^((?:[A-Za-z]{3,9},? +)?(?:[A-Za-z]{3,9}\.? +\d\d?|\d\d?[ -][A-Za-z]{3,9})),? +(\d\d?:.*)$"
_IN_DIGITS = r"^(\d\d?)[-/.](\d\d?)\.?,? +(\d\d?:.*)$"
_PACKED = r"^(\d\d)(\d\d) (\d\d:.*)$"
_LEAP_YEAR = "2000"


def lack_a_year(cells: Sequence[str]) -> bool:
    """Whether most of the cells are a day of a month with a clock."""
    likely = [cell for cell in cells if ":" in cell and re.match(f"{_WORDY}|{_IN_DIGITS}|{_PACKED}", cell)]
    if 2 * len(likely) <= len(cells):
        return False
    dated = with_year(pa.array(likely), _LEAP_YEAR).to_pylist()
    return 2 * sum(datetime_kind(cell) == "datetime" for cell in dated) > len(cells)


def with_year(cells: pa.Array, year: str) -> pa.Array:
    text = pc.utf8_trim_whitespace(as_text(cells))
    for pattern, dated in ((_WORDY, rf"\1 {year} \2"), (_IN_DIGITS, rf"\1/\2/{year} \3")):
        text = pc.replace_substring_regex(text, pattern, dated)
    return pc.replace_substring_regex(text, _PACKED, rf"{year}-\1-\2 \3")


class Turns:
    """Counts how often a dial has come round, a block after another.

    A step back by more than `back` is a turn forward, and a step forward by more than `forward` a turn back.
    """

    def __init__(self, back: float, forward: float) -> None:
        self._back, self._forward = back, forward
        self._last: int | None = None
        self.n_turns = 0

    def __call__(self, dial: np.ndarray, valid: np.ndarray) -> np.ndarray:
        seen, turns = dial if valid.all() else dial[valid], np.full(len(dial), self.n_turns)
        if len(seen):
            steps = np.diff(seen, prepend=seen[0] if self._last is None else self._last)
            if steps.min() < -self._back or steps.max() > self._forward:
                turns[valid] += np.cumsum((steps < -self._back) * 1 - (steps > self._forward))
                self.n_turns = int(turns[valid][-1])
            self._last = seen[-1]
        return turns


class InYears:
    """Gives stamps the year of the first row, and the next one where December turns to January."""

    def __init__(self, year: int, order: DateOrder) -> None:
        self._year, self._order = year, order
        self._turns = Turns(back=183 * DAY, forward=330 * DAY)

    def __call__(self, cells: pa.Array) -> pa.Array:
        read = read_datetimes(with_year(cells, _LEAP_YEAR), self._order)
        years = self._year + self._turns(read.wall, read.valid & read.dated)
        text = with_year(cells, str(self._year))
        for year in set(np.unique(years).tolist()) - {self._year}:
            text = pc.if_else(years == year, with_year(cells, str(year)), text)
        return text


_HOUR = DAY // 24


class RunningDays:
    """Moves times of day on by a day at each midnight.

    `settle` is called at the first long step back. It returns None if such steps begin new days, and else
    how many of them the table may hold.
    """

    def __init__(self, settle: Callable[[], float | None]) -> None:
        self._settle, self._turns = cache(settle), Turns(back=_HOUR, forward=np.inf)

    def __call__(self, wall: np.ndarray, rejects: Rejects) -> np.ndarray:
        n_before = self._turns.n_turns
        days = self._turns(wall, ~rejects.mask)
        if not self._turns.n_turns:
            return wall
        most = self._settle()
        if most is not None and n_before <= most < self._turns.n_turns:
            warn("Within a stream, the times of day step back by hours. They are read as one day's.")
        return wall + days * DAY if most is None else wall

    @property
    def note(self) -> str:
        n_turns = self._turns.n_turns
        rolled = n_turns and self._settle() is None
        return f", running past {counted(n_turns, 'midnight')}" if rolled else ""


def are_in_order(clocks: np.ndarray) -> bool:
    """Whether times of day rise, but for steps back of seconds and a few of hours."""
    steps = np.diff(clocks)
    n_long, n_back, n_forward = map(np.count_nonzero, (steps < -_HOUR, steps < -60 * 10**9, steps > 0))
    return bool(n_back - n_long <= n_forward / 10 and n_back <= n_forward / 2)


def pass_midnight(clocks: np.ndarray) -> bool:
    """Across midnight the pause is short. A longer one may be a night, or the start of another list."""
    steps = np.diff(clocks)
    return bool((DAY + steps[steps < -_HOUR] <= 6 * _HOUR).all())

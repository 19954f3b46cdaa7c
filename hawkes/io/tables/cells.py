"""What cells and a column's first rows look like. Every guess about a table rests on these."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes.io.tables.dates import DateOrder, dates_in, datetime_kind, read_datetimes, readings
from hawkes.io.tables.numbers import decimal_marks
from hawkes.io.tables.rollover import lack_a_year
from hawkes.io.tables.table import UNIT_DIGITS, Table, as_numpy, as_text
from hawkes.io.tables.time_parsers import MIDNIGHT, NO_DAY, are_packed_dates, epoch_unit
from hawkes.io.tables.titles import DATE_TITLES, title_key

#: What people and spreadsheets put where a number is missing. A stream may still have such a name.
NO_NUMBER = frozenset({"", "na", "n/a", "nan", "nat", "null", "none", "-", "#n/a", "."})
_ADDRESS = re.compile(r"\d{1,3}(\.(1\d\d|2[0-5]\d)){3}")  # 192.168.100.200 is no count of billions


@lru_cache(maxsize=1 << 12)
def cell_kind(cell: str) -> str:
    """One of "empty", "number", "date", "clock", "datetime" and "text"."""
    cell = cell.strip()
    if not cell:
        return "empty"
    if len(cell) > 80 or not any(map(str.isdigit, cell)) or _ADDRESS.fullmatch(cell):
        return "text"
    if " " not in cell and decimal_marks(cell):
        return "number"
    return datetime_kind(cell) or "text"


def column_kind(cells: Iterable[str]) -> str:
    """The kind of most of the cells that hold something."""
    filled = [cell for cell in cells if cell.strip()]
    kinds = Counter(cell_kind(cell) for cell in filled if cell.strip().lower() not in NO_NUMBER)
    if kinds["datetime"]:  # midnight is often written without its clock
        kinds["datetime"] += kinds.pop("date", 0)
    if not kinds:
        return "text" if filled else "empty"
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"))


def is_prose(cells: Sequence[str]) -> bool:
    """Whether most of the cells hold three words or more."""
    return 2 * sum(len(_WORD.findall(cell)) >= 3 for cell in cells) > len(cells)


def runs_one_way(values: np.ndarray) -> bool:
    """Whether nine in ten of the steps rise, or fall."""
    steps = np.sign(np.diff(values[np.isfinite(values)]))
    return bool(steps.any() and abs(steps.sum()) >= 0.8 * np.abs(steps).sum())


_WORD = re.compile(r"(?<!\S)\S*[^\W\d]")
_SIMPLE_NUMBER = r"^-?\d+([.,]\d*)?([eE][-+]?\d\d?)?$"
_TYPED_ROWS, _COMPARED_ROWS, _COUNTED_ROWS = 40, 200, 4000


class SampledColumn:
    def __init__(self, table: Table, index: int) -> None:
        self.index, self.title, self._table = index, table.titles[index], table
        self.key = title_key(self.title)

    @cached_property
    def _text(self) -> pa.Array:
        return pc.utf8_trim_whitespace(as_text(self._table.sample[self.index][:_COUNTED_ROWS]))

    @cached_property
    def first_cells(self) -> list[str]:
        return [cell.strip() for cell in as_text(self._table.sample[self.index][:_TYPED_ROWS]).to_pylist()]

    @cached_property
    def cells(self) -> list[str]:
        return as_numpy(self._text).tolist()

    @cached_property
    def values(self) -> set[str]:
        return set(self.cells) - {""}

    @cached_property
    def kind(self) -> str:
        cells = self.first_cells
        if any(cells) and all(re.match(NO_DAY, cell) for cell in cells if cell):
            return "clock" if all(re.match(NO_DAY, cell) for cell in self.values) else "datetime"
        kind = column_kind(cells)
        if kind == "number" and (self.key in ("day", *DATE_TITLES) or self.key.endswith("date")):
            return "date" if sum(bool(readings(cell)) for cell in cells) > len(cells) / 2 else kind
        return kind

    @cached_property
    def row_numbers(self) -> np.ndarray:
        """Each row's number, or NaN."""
        simple = pc.if_else(pc.match_substring_regex(self._text, _SIMPLE_NUMBER), self._text, None)
        return as_numpy(pc.replace_substring(simple, ",", ".").cast(pa.float64()), np.nan)

    @cached_property
    def numbers(self) -> np.ndarray:
        return self.row_numbers[~np.isnan(self.row_numbers)] if self.kind == "number" else np.empty(0)

    @cached_property
    def seconds(self) -> np.ndarray:
        """The first rows as times, roughly: enough to compare columns. Plain numbers stay as they are."""
        if self.kind == "number":
            return self.row_numbers[:_COMPARED_ROWS] / 10.0 ** (9 - UNIT_DIGITS[self.epoch_unit or "s"])
        return self.days_in_seconds

    @cached_property
    def days_in_seconds(self) -> np.ndarray:
        """The same, but digits such as 20240131 are a date."""
        text, order = self._text[:_COMPARED_ROWS], DateOrder(None)
        order.learn(dates_in(text))
        read = read_datetimes(text, DateOrder(order.possible[0]))
        return np.where(read.valid, read.wall / 1e9 - 60 * read.ahead, np.nan)

    @property
    def is_whole(self) -> bool:
        return self.kind == "number" and len(self.numbers) > 0 and not (self.numbers % 1).any()

    @property
    def holds_days(self) -> bool:
        """Whether it holds dates, be they packed as 20240131 or written with their midnight."""
        if self.kind == "datetime":
            return all(re.search(MIDNIGHT, cell) for cell in self.values)
        return self.kind == "date" or (not self.title and are_packed_dates(self.first_cells))

    @property
    def lacks_year(self) -> bool:
        return self.kind == "text" and lack_a_year(self.first_cells)

    @cached_property
    def epoch_unit(self) -> str | None:
        return epoch_unit(self.numbers)

    @cached_property
    def is_ordered(self) -> bool:
        return runs_one_way(self.numbers if self.kind == "number" else self.seconds)

    @property
    def is_serial(self) -> bool:
        return len(self.numbers) > 2 and bool(np.mean(np.abs(np.diff(self.numbers)) == 1) > 0.95)

    @property
    def variety(self) -> float:
        """The different values per row."""
        return len(self.values) / max(len(self.cells), 1)

    @property
    def repeats(self) -> bool:
        return len(self.cells) < 50 or self.variety < 0.99

    @property
    def repeats_often(self) -> bool:
        return len(self.cells) < 50 or self.variety < 0.5

    @property
    def is_id(self) -> bool:
        """Whether it is titled as the id of something that recurs, unlike that of an order or a call."""
        return self.key.endswith("id") and self.key != "id" and self.variety < 0.5

    @property
    def is_tally(self) -> bool:
        """Whether it is titled in the plural, as likes or bytes are, and spreads too widely to be codes."""
        is_plural = bool(re.search("[^su]s$", self.key)) and not self.key.endswith("ids")
        is_wide = self.is_whole and len(self.values) > 20 and np.ptp(self.numbers) > 10 * len(self.values)
        return is_plural and is_wide and np.quantile(self.numbers, 0.9) > 10 * np.quantile(self.numbers, 0.1)

    @property
    def is_flag(self) -> bool:
        return {value.lower() for value in self.values} <= {"true", "false", "-", "|"}

    @property
    def could_name(self) -> bool:
        return (self.kind == "text" or self.is_whole) and self.repeats and not (self.is_flag or self.is_tally)

    @property
    def could_count(self) -> bool:
        """Whether it holds whole numbers from 0 that do not just number the rows."""
        return self.is_whole and self.numbers.min() >= 0 and not self.is_serial and not self.epoch_unit


def changes_in(columns: Sequence[SampledColumn], n_rows: int) -> np.ndarray:
    """Whether any of the columns changes from each of the first rows to the next."""
    changes = np.zeros(max(n_rows - 1, 0), bool)
    for column in columns:
        cells = np.array(column.cells[:n_rows], object)
        changes |= cells[1:] != cells[:-1]
    return changes

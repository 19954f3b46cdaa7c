"""What titles, cells and a column's first rows look like. Every guess about a table rests on these."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np

from hawkes.io.tables.dates import datetime_kind, readings
from hawkes.io.tables.numbers import decimal_marks
from hawkes.io.tables.table import UNIT_SPELLINGS, Table, as_numpy, as_text
from hawkes.io.tables.time_parsers import MIDNIGHT, NO_DAY, are_packed_dates, epoch_unit

#: What people and spreadsheets put where a number is missing. A stream may still have such a name.
NO_NUMBER = frozenset({"", "na", "n/a", "nan", "nat", "null", "none", "-", "#n/a", "."})
DATE_TITLES = ("date", "datum", "fecha")
#: The likeliest first.
TIME_TITLES = (
    *("time", "timestamp", "datetime", "ts", "t", "eventtime", "tsevent", "times", "timestamps", "epoch"),
    *("unixtime", "unixts", "unix", "createdat", "when", "arrival", "zeit", "zeitstempel", "uhrzeit"),
    *("heure", "hora", *DATE_TITLES),
)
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


def title_words(title: str) -> list[str]:
    """ "eventTime (ms)" gives event, time and ms."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold())


def title_key(title: str) -> str:
    """A title without its case, its punctuation and a unit or "UTC" at its end."""
    words = title_words(title)
    while len(words) > 1 and (words[-1] in UNIT_SPELLINGS or words[-1] in ("utc", "gmt")):
        words.pop()
    return "".join(words)


def title_unit(title: str) -> str | None:
    """The unit that a title such as time_ms ends in."""
    return UNIT_SPELLINGS.get("".join(title_words(title)[-1:]))


@lru_cache(maxsize=1 << 12)
def is_time_title(title: str) -> bool:
    if len(title) > 40 or title[:1].isdigit():
        return False
    ending = "".join(title_words(title)[-1:])
    key = title_key(title)
    return key in TIME_TITLES or key.endswith(("timestamp", "time")) or ending in ("ts", "seconds", "date")


_SIMPLE_NUMBER = re.compile(r"-?\d+([.,]\d*)?([eE][-+]?\d\d?)?", re.ASCII)
_TYPED_ROWS, _COUNTED_ROWS = 40, 4000


class SampledColumn:
    def __init__(self, table: Table, index: int) -> None:
        self.index, self.title, self._sample = index, table.titles[index], table.sample[index]
        self.key = title_key(self.title)

    @cached_property
    def cells(self) -> list[str]:
        return [cell.strip() for cell in as_numpy(as_text(self._sample[:_COUNTED_ROWS])).tolist()]

    @cached_property
    def values(self) -> set[str]:
        return set(self.cells) - {""}

    @cached_property
    def kind(self) -> str:
        cells = as_text(self._sample[:_TYPED_ROWS]).to_pylist()
        if any(cells) and all(re.match(NO_DAY, cell.strip()) for cell in cells if cell):
            return "clock" if all(re.match(NO_DAY, cell) for cell in self.values) else "datetime"
        kind = column_kind(cells)
        if kind == "number" and (self.key in ("day", *DATE_TITLES) or self.key.endswith("date")):
            return "date" if sum(bool(readings(cell.strip())) for cell in cells) > len(cells) / 2 else kind
        return kind

    @cached_property
    def numbers(self) -> np.ndarray:
        cells = filter(_SIMPLE_NUMBER.fullmatch, self.cells if self.kind == "number" else [])
        return np.array([float(cell.replace(",", ".")) for cell in cells])

    @property
    def is_whole(self) -> bool:
        return self.kind == "number" and len(self.numbers) > 0 and not (self.numbers % 1).any()

    @property
    def holds_days(self) -> bool:
        """Whether it holds dates, be they packed as 20240131 or written with their midnight."""
        if self.kind == "datetime":
            return all(re.search(MIDNIGHT, cell) for cell in self.values)
        return self.kind == "date" or (not self.title and are_packed_dates(self.cells[:_TYPED_ROWS]))

    @property
    def is_epoch(self) -> bool:
        return epoch_unit(self.numbers) is not None

    @property
    def is_ordered(self) -> bool:
        steps = np.sign(np.diff(self.numbers))
        return bool(steps.any() and abs(steps.sum()) >= 0.8 * np.abs(steps).sum())

    @property
    def is_serial(self) -> bool:
        return len(self.numbers) > 2 and bool(np.mean(np.abs(np.diff(self.numbers)) == 1) > 0.95)

    @property
    def repeats(self) -> bool:
        return len(self.cells) < 50 or len(self.values) < 0.99 * len(self.cells)

    @property
    def repeats_often(self) -> bool:
        return len(self.cells) < 50 or len(self.values) < len(self.cells) / 2

    @property
    def is_id(self) -> bool:
        """Whether it is titled as the id of something that recurs, unlike that of an order or a call."""
        return self.key.endswith("id") and self.key != "id" and len(self.cells) > 2 * len(self.values)

    @property
    def is_flag(self) -> bool:
        return {value.lower() for value in self.values} <= {"true", "false", "-", "|"}

    @property
    def could_name(self) -> bool:
        return (self.kind == "text" or self.is_whole) and self.repeats and not self.is_flag

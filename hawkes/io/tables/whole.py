"""A table held whole in a DataFrame, as `rate` and `demand` take it, and the resolver's view of it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hawkes.errors import HawkesError
from hawkes.io.tables.cells import NO_NUMBER
from hawkes.io.tables.frames import FrameTable
from hawkes.io.tables.questions import Answer, Question, ask, column_key
from hawkes.io.tables.resolver import MOST_COLUMNS, Resolver
from hawkes.io.tables.roles import joined_columns
from hawkes.io.tables.table import Options

#: The options of `hawkes.read` that apply to any table.
TABLE_OPTIONS = ("decimal", "separator", "header", "encoding", "sheet", "date_order", "year", "unit")
_BLANKS = (*NO_NUMBER, "<na>")
_MOST_ANSWERS = 6


class WholeTable:
    """The frame's `attrs` are those that `read_table` leaves, if it came from a file."""

    def __init__(self, frame: pd.DataFrame, options: Options) -> None:
        if frame.empty:
            raise HawkesError("The table has no rows.")
        for name in (name for name, value in vars(options).items() if value and name not in TABLE_OPTIONS):
            raise HawkesError(
                f"The option {name!r} is for events. Here there are {', '.join(TABLE_OPTIONS)}."
            )
        self.frame, self.options, self.width = frame, options, frame.shape[1]
        self.has_header = frame.attrs.get("has_header", True)

    def view(self, columns: Sequence[Any], titles: Sequence[Any]) -> FrameTable:
        """Columns as the readers of events see a table."""
        table = FrameTable(titles, columns, self.frame.attrs.get("label", "the table"), "")
        table.guesses_epochs = "label" in self.frame.attrs
        return table

    @cached_property
    def table(self) -> FrameTable:
        # Nothing is guessed from the cells of later columns, and a wide table has thousands.
        known = [self.frame.iloc[:, index] for index in range(min(self.width, MOST_COLUMNS))]
        columns = [*known, *[pa.nulls(len(self.frame))] * (self.width - len(known))]
        return self.view(columns, self.frame.columns if self.has_header else [""] * self.width)

    @cached_property
    def resolver(self) -> Resolver:
        return Resolver(self.table)

    def given(self, key: Any, flag: str) -> list[int]:
        """The columns that the user named: several, if a plus joins them."""
        return [] if key is None else joined_columns(self.table, key, flag)

    def given_one(self, key: Any, flag: str) -> int | None:
        found = self.given(key, flag)
        if len(found) > 1:
            raise HawkesError(f"{flag} takes one column, not {key!r}.")
        return found[0] if found else None

    def which(self, what: str, option: str, columns: Sequence[int]) -> Question:
        answers = [Answer({option: column_key(self.table, [index])}) for index in columns[:_MOST_ANSWERS]]
        doubt = f"Cannot tell which column of {self.table.label} holds the {what}. Give --{option}."
        return ask(self.table, doubt, answers)

    def names(self, columns: Sequence[int]) -> str:
        return " + ".join(repr(str(self.frame.columns[index])) for index in columns)

    def is_text(self, index: int) -> bool:
        """Whether most of the filled cells are not numbers."""
        numbers, unreadable = cell_numbers(self.frame.iloc[:1000, [index]])
        return bool(unreadable.sum() > np.isfinite(numbers).sum())


def cell_numbers(cells: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The cells as floats, with NaN for a blank, and where a cell holds anything but a finite number."""
    if all(dtype.kind in "biuf" for dtype in set(cells.dtypes)):
        numbers = cells.to_numpy(np.float64, na_value=np.nan)
        unreadable = np.isinf(numbers)
    else:
        codes, distinct = pd.factorize(cells.to_numpy(object).ravel())
        text = pd.Series([*distinct, ""]).astype(str).str.strip()
        read = pd.to_numeric(text, errors="coerce").to_numpy(np.float64, na_value=np.nan)
        odd = ~np.isfinite(read) & ~text.str.lower().isin(_BLANKS).to_numpy()
        numbers, unreadable = read[codes].reshape(cells.shape), odd[codes].reshape(cells.shape)
    return np.where(unreadable, np.nan, numbers), unreadable


def filled_column(table: pd.DataFrame, position: int, role: str) -> pd.Series:
    column = table.iloc[:, position]
    blank = (column.isna() | (column == "")).to_numpy(bool, na_value=True)
    if blank.any():
        raise HawkesError(f"The {role} is blank in {row_name(table, int(blank.argmax()))}.")
    return column


def row_name(table: pd.DataFrame, row: int) -> str:
    """A file's line, or a frame's own label."""
    return f"{table.attrs.get('row_word', 'row')} {table.index[row]}"

"""What the readers ask when a table could mean two things: a few of its rows, and the flags that answer."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hawkes.errors import HawkesError
from hawkes.io.tables.table import Table, as_text

_ROWS_SHOWN, _COLUMNS_SHOWN, _CELL_WIDTH = 3, 10, 32


class Answer(NamedTuple):
    """Keywords of the reading function, and what the table means under them."""

    options: Mapping[str, Any]
    meaning: str = ""

    @property
    def flags(self) -> list[str]:
        words = []
        for name, value in self.options.items():
            flag = f"--{'no-' * (value is False)}{name.replace('_', '-')}"
            words += [flag] if isinstance(value, bool) else [flag, str(value)]
        return words

    @property
    def keywords(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.options.items())


class Question(HawkesError):
    """Reading goes on once one of the `answers` is given. The command line shows them without keywords."""

    def __init__(self, doubt: str, rows: str = "", answers: Sequence[Answer] = ()) -> None:
        super().__init__(doubt, rows, answers)
        self.doubt, self.rows, self.answers = doubt, rows, answers

    def __str__(self) -> str:
        return self._text(keywords=True)

    @property
    def with_flags(self) -> str:
        return self._text(keywords=False)

    def _text(self, *, keywords: bool) -> str:
        choices = [
            [shlex.join(answer.flags), *[f"({answer.keywords})"] * keywords, answer.meaning]
            for answer in self.answers
        ]
        lead = "Add one of:" if len(choices) > 1 else "Add:"
        return "\n".join(filter(None, [self.doubt, self.rows, lead * bool(choices), _aligned(choices)]))


def ask(table: Table, doubt: str, answers: Sequence[Answer] = ()) -> Question:
    return Question(doubt, first_rows(table), answers)


def column_key(table: Table, columns: Sequence[int]) -> str:
    """What names these columns in a flag: their titles where those are safe, or else their numbers."""

    def key(index: int) -> str:
        title = table.titles[index]
        is_safe = title.isprintable() and title[:1].isalpha() and not set("+,") & set(title)
        return title if is_safe and table.titles.count(title) == 1 else str(index + 1)

    return "+".join(map(key, columns))


def first_rows(table: Table) -> str:
    """The first rows, under their titles or their columns' numbers."""
    n_shown = min(len(table.titles), _COLUMNS_SHOWN)
    columns = [
        [table.titles[index] or f"[{index + 1}]", *as_text(table.sample[index][:_ROWS_SHOWN]).to_pylist()]
        for index in range(n_shown)
    ]
    more = ["…"] * (len(table.titles) > n_shown)
    return _aligned([[*map(_clipped, row), *more] for row in zip(*columns, strict=True)])


def _clipped(cell: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in cell.strip()[: _CELL_WIDTH + 1])
    return text if len(text) <= _CELL_WIDTH else f"{text[: _CELL_WIDTH - 1]}…"


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(("    " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows)

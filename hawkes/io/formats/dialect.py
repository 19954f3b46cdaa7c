"""Finding the separator, the header and the first row of data in a file's first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, starmap

from hawkes.errors import HawkesError
from hawkes.io.formats.text import is_blank, is_comment, lines_of, records
from hawkes.io.tables.cells import NO_NUMBER, cell_kind, column_kind, is_prose
from hawkes.io.tables.table import UNIT_SPELLINGS, Options
from hawkes.io.tables.titles import is_time_title, title_key

MOST_COLUMNS, BODY_ROWS = 40, 30
_MOST_ROWS, _MOST_WITH_COMMENTS = 120, 2500


@dataclass(eq=False)
class Row:
    line: int  # counted from 0
    text: str
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        return is_comment(self.text)

    @cached_property
    def has_value(self) -> bool:
        return any(map(is_value, self.cells[:MOST_COLUMNS]))

    @property
    def names_time(self) -> bool:
        return any(map(is_time_title, self.cells[:MOST_COLUMNS]))

    @property
    def n_filled(self) -> int:
        return sum(map(bool, self.cells))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time."""
    return cell_kind(cell) not in ("text", "empty")


def first_rows(lines: Sequence[str], separator: str) -> list[Row]:
    """Blank ones are left out."""
    rows, n_counted = list[Row](), 0
    for line, text, cells in records(lines, separator):
        if not is_blank(text, separator):
            rows.append(Row(line, text, [cell.strip() for cell in cells or [text]]))
            n_counted += not is_comment(text)
        if n_counted == _MOST_ROWS or len(rows) == _MOST_WITH_COMMENTS:
            break
    return rows


def body_of(rows: list[Row]) -> list[Row]:
    """The last rows of the commonest width, which are surely data."""
    uncommented = [row for row in rows if not row.is_comment]
    # Where nearly all rows look like comments, their first cells are names such as #tag.
    tagged = len(uncommented) < 2 and [row for row in rows if row.has_value and row.text[1:2].isalpha()]
    rows = (tagged or uncommented[1:] or uncommented or rows)[-BODY_ROWS:]
    rows = [row for row in rows if row.has_value] or rows
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    return [row for row in rows if len(row.cells) == width]


#: A row that starts with one of these is a header, even if its other titles are numbers.
_FIRST_TITLES = {
    *("sku", "item", "part", "product", "id", "series", "name", "article", "stream", "symbol"),
    *("period", "day", "week", "month", "year", "time", "date"),
}
_UNIT = re.compile(r"[\[(].*[\])]|[$€£%-]|utc|usd|eur|", re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    separator: str
    titles: list[str]  # one for each column, empty where it has none
    n_needed: int  # a row may lack the columns after these
    n_lines_above: int  # the lines before the first row of data
    n_title_rows: int  # those of them that hold text but are not the header
    has_message: bool  # whether the last column is free text, in which a separator is just a letter
    typed: list[int]  # the first columns that hold numbers or dates


class TableTop:
    """The first rows of a table. `has_header` is None unless the user has said."""

    def __init__(self, rows: list[Row], separator: str, has_header: bool | None) -> None:
        self._rows, self._separator, self._has_header = rows, separator, has_header
        self._body = body_of(rows)
        columns = list(zip(*(row.cells for row in self._body), strict=True))
        self._width = len(columns)
        self._n_used = max((index + 1 for index, cells in enumerate(columns) if any(cells)), default=1)
        self._kinds = [column_kind(cells) for cells in columns[:MOST_COLUMNS]]

    def dialect(self) -> Dialect:
        header = None if self._has_header is False else self._header()
        if header is None:
            meant = (
                n for n, row in enumerate(self._rows) if self._is_data(row) or self._was_meant_as_data(row)
            )
            n_above = next(meant, 0)
            return self._dialect([""] * self._width, self._n_used, self._rows[n_above].line, n_above)
        titles, n_above, last = self._titles(header), self._rows.index(header), header
        for row in self._rows[n_above + 1 : n_above + 2]:
            if all(_UNIT.fullmatch(cell) or cell in UNIT_SPELLINGS for cell in row.cells):
                last, n_above = row, n_above + 1
        untitled = [""] * (self._width - len(titles)) if len(titles) >= self._n_used else []
        n_lines = last.line + len(lines_of(last.text))
        return self._dialect(titles + untitled, self._fewest_cells(len(titles)), n_lines, n_above)

    def _dialect(self, titles: list[str], n_needed: int, n_lines_above: int, n_title_rows: int) -> Dialect:
        rows = [row for row in self._rows[-BODY_ROWS:] if row.has_value and len(row.cells) >= len(titles)]
        has_message = (
            self._separator != " "
            and len(titles) > 1
            and is_prose([self._separator.join(row.cells[len(titles) - 1 :]) for row in rows])
            and len({row.cells[len(titles) - 1] for row in rows}) > len(rows) / 3
            and not any(row.text.rstrip().endswith('"') for row in rows)
        )
        typed = [index for index, kind in enumerate(self._kinds) if kind not in ("text", "empty")]
        return Dialect(self._separator, titles, n_needed, n_lines_above, n_title_rows, has_message, typed)

    def _fewest_cells(self, n_titles: int) -> int:
        """Some programs end every row at its last filled cell. A rare short row is damaged instead."""
        if all(len(row.cells) >= n_titles for row in self._rows):
            return n_titles
        rows = [row for row in self._rows if row.has_value and not row.is_comment]
        full = [row.cells[:MOST_COLUMNS] for row in rows if len(row.cells) == n_titles]
        kinds = [column_kind(cells) for cells in zip(*full, strict=True)]
        short = [
            len(row.cells)
            for row in rows
            if len(row.cells) < n_titles
            and all(cell_kind(cell) in (kind, "empty") for cell, kind in zip(row.cells, kinds, strict=False))
        ]
        return min(short) if full and len(short) >= max(3, len(rows) / 10) else n_titles

    def _header(self) -> Row | None:
        n_above = next((n for n, row in enumerate(self._rows) if self._is_data(row)), len(self._rows))
        likely = [row for row in map(self._uncommented, self._rows[:n_above]) if self._could_be_header(row)]
        if not any(row.names_time and self._fits(row) for row in likely):
            # A line such as "Exported,2024-01-31" can pass for data, so a plain header may stand below it.
            below = self._rows[n_above : n_above + 10]
            likely += [
                r for r in below if r.names_time and self._fits(r) and not (r.has_value or r.is_comment)
            ][:1]
        if likely:
            return max(likely, key=self._merit)
        first = next((row for row in self._rows if self._fits(row) and not row.is_comment), self._rows[0])
        titled = title_key(first.cells[0]) in _FIRST_TITLES and not self._repeats(first)
        return first if self._has_header or titled else None

    def _merit(self, row: Row) -> tuple[int, ...]:
        after_blank = row.line > 0 and all(other.line != row.line - 1 for other in self._rows)
        return self._fits(row), not row.is_comment, row.names_time, row.n_filled, after_blank

    def _uncommented(self, row: Row) -> Row:
        if row.is_comment:
            cells = [row.cells[0].lstrip("#%/ "), *row.cells[1:]]
            row.cells = cells[1:] if self._separator == " " and len(cells) > 1 and not cells[0] else cells
        return row

    def _could_be_header(self, row: Row) -> bool:
        if row.is_comment:
            return self._fits(row) and row.names_time
        if row.names_time and not row.has_value:
            return self._fits(row) or row.n_filled > 1
        return self._fits(row) and row.n_filled > self._n_used / 2 and not self._was_meant_as_data(row)

    def _fits(self, row: Row) -> bool:
        return len(row.cells) == self._width or len(self._titles(row)) == self._n_used

    def _titles(self, row: Row) -> list[str]:
        titles = list(row.cells)
        while len(titles) > self._n_used and not titles[-1]:
            titles.pop()
        for index in range(len(self._kinds) - 1) if self._separator == " " else ():
            # The space inside a datetime cuts it in two.
            if len(titles) < self._width and self._kinds[index : index + 2] == ["date", "clock"]:
                titles.insert(index + 1, "")
        if len(titles) == self._n_used - 1 and all(r.text.startswith('"') for r in (row, *self._body)):
            numbered = all(r.cells[0].isdigit() for r in self._body)
            titles[:0] = [""] * numbered  # R gives its row numbers no title
        return titles

    def _typed(self, row: Row) -> list[tuple[str, str]]:
        """The row's cells in the columns of numbers and dates, each with its column's kind."""
        pairs = zip(row.cells, self._kinds, strict=False)
        return [(cell, kind) for cell, kind in pairs if kind not in ("text", "empty")]

    def _is_data(self, row: Row) -> bool:
        typed = [(cell, kind) for cell, kind in self._typed(row) if cell.lower() not in NO_NUMBER]
        in_note = row.is_comment and not row.text[1:2].isalpha()
        return (
            bool(typed)
            and all(starmap(_is_of_kind, typed))
            and self._n_used <= len(row.cells)
            and not in_note
        )

    def _was_meant_as_data(self, row: Row) -> bool:
        """Whether a row above the first regular one is data, bad or not, which must not vanish as a title."""
        typed = self._typed(row)
        if row.is_comment or any(kind == "number" and "date" in cell_kind(cell) for cell, kind in typed[1:]):
            return False  # periods can be titles
        worded = [kind for cell, kind in typed if _is_word(cell)]
        if self._repeats(row) or not worded:
            return self._repeats(row) or any(cell for cell, _ in typed)
        # Names that are mostly numbers may include a word.
        return set(worded) == {"number"} and any(starmap(_is_of_kind, typed))

    def _repeats(self, row: Row) -> bool:
        """Whether a row has a name that the data has in the same column."""
        names = [
            (i, cell) for i, cell in enumerate(row.cells[: len(self._kinds)]) if self._kinds[i] == "text"
        ]
        return any(
            cell and other.cells[i] == cell for i, cell in names for other in self._body if other is not row
        )


def _is_of_kind(cell: str, kind: str) -> bool:
    return cell_kind(cell) == kind or {cell_kind(cell), kind} == {"date", "datetime"}


def _is_word(cell: str) -> bool:
    return (
        bool(re.match(r"[^\d#]", cell))
        and cell_kind(cell) == "text"
        and cell.lower() not in NO_NUMBER | {"inf"}
    )


#: The separator of a table with one column: a character that text does not hold.
_ONE_COLUMN = "\x1e"
_USUAL = ("\t", ";", "|", ",")
_SEPARATORS = (*_USUAL, _ONE_COLUMN, " ", "\x01", "\x1f", "~", "^")  # the likeliest first
_BEST_FIT = 2.0  # every row is regular, and a header names the time
_SPELLINGS = {"tab": "\t", "\\t": "\t", "space": " "}


def sniff(lines: Sequence[str], options: Options) -> Dialect | None:
    """None if the lines hold nothing."""
    hint = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE) if lines else None
    given = _SPELLINGS.get(options.separator or "", options.separator) or (hint[1] if hint else None)
    separator = given or _best_separator(lines)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise HawkesError(f"--separator must be one ASCII character, tab or space, not {separator!r}.")
    rows = first_rows(lines, separator)[bool(hint) :]
    if all(re.match(r"\s*[#%]+(\s|$)", row.text) for row in rows):
        return None
    return TableTop(rows, separator, options.header).dialect()


def _best_separator(lines: Sequence[str]) -> str:
    filled = (line[:1000] for line in lines if line.strip() and not is_comment(line))
    start = "".join(islice(filled, 2 * BODY_ROWS)) or "".join(lines[:BODY_ROWS])
    present = [mark for mark in _SEPARATORS if mark in start or mark == _ONE_COLUMN]
    fits: dict[str, float] = {}
    for mark in present:
        fits[mark] = _fit(first_rows(lines, mark), mark)
        if fits[mark] == _BEST_FIT:
            break
    return max(fits, key=fits.__getitem__)


def _fit(rows: list[Row], separator: str) -> float:
    """How well a separator cuts the lines into rows of one width, with numbers or dates among their cells."""
    if not rows:
        return 0.0
    body = body_of(rows)
    width, likelier = len(body[0].cells), _SEPARATORS[: _SEPARATORS.index(separator)]
    if width == 1 and separator != _ONE_COLUMN:
        return -1.0

    def is_uncut(row: Row, marks: Sequence[str]) -> bool:
        texts = [cell for cell in row.cells[:MOST_COLUMNS] if not is_value(cell)]
        return '"' not in row.text and any(mark in cell for cell in texts for mark in marks)

    def merit(row: Row) -> float:
        if not row.has_value or _is_cut_within_a_cell(row, separator):
            return 0.1 * (width > 1)
        return 0.6 if is_uncut(row, likelier) else 1.0

    titled = any(
        (len(row.cells) == width or (len(row.cells) > width and separator in _USUAL and not row.has_value))
        and row.names_time
        and not is_uncut(row, likelier[: len(_USUAL)])
        for row in rows[:BODY_ROWS]
    )
    return round(sum(map(merit, body)) / min(len(rows), BODY_ROWS) + titled, 6)


def _is_cut_within_a_cell(row: Row, separator: str) -> bool:
    """Whether the separator falls between quotes, or is the comma before a log's milliseconds."""
    if separator == ",":
        return re.match(r"[^,]*:\d\d:\d\d,\d{3}\]?\s", row.text.strip()) is not None
    return separator == " " and any(cell.startswith('"') and cell.count('"') == 1 for cell in row.cells[:3])

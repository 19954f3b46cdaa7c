"""Excel workbooks. A sheet is written out as CSV, and so shares its rules on titles, headers and dates."""

import csv
import io
import re
import warnings
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

from hawkes.data.columns import as_name, listed
from hawkes.errors import HawkesError
from hawkes.io.csv_text import guard
from hawkes.io.formats.delimited import DelimitedTable
from hawkes.io.formats.sources import ByteSource
from hawkes.io.formats.text import Text
from hawkes.io.tables.table import Options
from hawkes.io.tables.titles import is_time_title

_PADDED = re.compile(r"#*(00+)(;.*)?")


class SheetTable(DelimitedTable):
    row_word = "row"

    def __init__(self, source: ByteSource, options: Options) -> None:
        import openpyxl

        errors = (KeyError, ValueError, TypeError, IndexError, SyntaxError)
        with source.open_seekable() as file, source.reporting_damage(*errors), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = _chosen(book.worksheets, options.sheet, source.label)
            data = _as_csv(sheet)
        text = Text(ByteSource(source.label, source.stem, len(data), lambda: io.BytesIO(data)), b"", None)
        lines, is_whole = text.first_lines()
        super().__init__(text, lines, replace(options, separator=","), is_whole=is_whole)
        if len(book.worksheets) > 1 and options.sheet is None:
            self.notes.append(
                f"Read the sheet {sheet.title!r}, of {listed(book.sheetnames)}; --sheet picks another."
            )


def _chosen(sheets: list[Any], wanted: str | int | None, label: str) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state them wrongly, which would hide rows
    if wanted is None:
        return max(sheets, key=_promise)
    named = [sheet for sheet in sheets if sheet.title.casefold() == str(wanted).casefold()]
    for sheet in named or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(wanted)]:
        return sheet
    raise HawkesError(f"{label} has no sheet {wanted!r}. It has {listed([s.title for s in sheets], 20)}.")


def _promise(sheet: Any) -> tuple[bool, bool, int]:
    """How much a sheet looks like the data, rather than a cover or a summary."""
    rows = [row for row in islice(sheet.iter_rows(values_only=True), 50) if any(c is not None for c in row)]
    titled = any(isinstance(cell, str) and is_time_title(cell) for row in rows[:20] for cell in row)
    return sheet.sheet_state == "visible", titled, len(rows)


def _as_csv(sheet: Any) -> bytes:
    rows = [list(map(_shown, row)) for row in sheet.iter_rows()]
    width = max((index + 1 for row in rows for index, cell in enumerate(row) if cell), default=0)
    text = io.StringIO()
    csv.writer(text).writerows((row + [""] * width)[:width] for row in rows)
    return text.getvalue().encode()


def _shown(cell: Any) -> str:
    """A whole number keeps the zeros that its format puts before it, as ids and postal codes have."""
    value = cell.value
    if type(value) is int and value >= 0 and (padded := _PADDED.fullmatch(cell.number_format or "")):
        return f"{value:0{len(padded[1])}d}"
    return _cell_text(value)


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, str):
        return guard(cell) if cell.startswith("'") else cell
    return "" if cell is None else as_name(cell)

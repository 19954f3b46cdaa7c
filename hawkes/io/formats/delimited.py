"""CSV, TSV and space-separated text."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from hawkes.io.csv_text import unguard
from hawkes.io.formats.dialect import sniff, with_message
from hawkes.io.formats.text import Piece, Text, count, holds, is_blank, is_comment, lines_of, parsed, records
from hawkes.io.tables.table import (
    NAMES,
    SAMPLE_ROWS,
    Block,
    EmptyTableError,
    Options,
    Table,
    Wanted,
    shortened,
)

_SAMPLE_BYTES, _LEAST_LINES, _MOST_SAMPLE_BYTES = 1 << 17, 200, 4 << 20
_FEW_NAMES = 500


class DelimitedTable(Table):
    row_word = "line"

    def __init__(self, text: Text, options: Options) -> None:
        self._text, self.label, self.stem, self.notes = text, text.source.label, text.source.stem, text.notes
        start = self._start()
        lines = lines_of(text.decode(start))
        dialect = sniff(lines, options)
        if dialect is None:
            raise EmptyTableError(f"{self.label} is empty.")
        self._dialect, self.separator = dialect, dialect.separator
        self.titles = list(map(unguard, dialect.titles))
        top = "".join(lines[: dialect.n_lines_above + 1])
        #: Where some cells are quoted and the first is not, quotes mean "to the letter".
        self.quotes_protect = not re.search(r'^"', top, re.MULTILINE)
        self._aligned = (
            self.separator == " " and re.search(rb"  |\t|^ | \r?$", start, re.MULTILINE) is not None
        )
        filled = (line for line in lines[dialect.n_lines_above :] if not is_blank(line, dialect.separator))
        body = "".join(islice(filled, SAMPLE_ROWS))
        if not body:
            raise EmptyTableError(f"{self.label} is empty: it has a header but no rows.")
        data = body.encode()
        block = self._parse(
            dict.fromkeys(range(len(self.titles)), pa.string()), Piece(data, 1, count(data, b"\n"))
        )
        self.sample = list(block.columns.values())
        if dialect.n_title_rows:
            self.notes.append(f"The data start at {self.row_word} {dialect.n_lines_above + 1}.")

    def _start(self) -> bytes:
        start = b""
        with closing(self._text.pieces(_SAMPLE_BYTES, quoted=True)) as pieces:
            for piece in pieces:
                start += piece.data
                n_lines = piece.first_line + piece.n_lines
                if n_lines > _LEAST_LINES or (n_lines > 3 and len(start) > _MOST_SAMPLE_BYTES):
                    break
        return start

    def blocks(self, wanted: Wanted, advance: Callable[[float], None]) -> Iterator[Block]:
        # A dictionary for each piece pays only while its names are few.
        many = [
            i for i, kind in wanted.items() if kind == NAMES and len(self.sample[i].unique()) > _FEW_NAMES
        ]
        wanted = {**wanted, **dict.fromkeys(many, pa.string())}
        return parsed(self._pieces(), partial(self._parse, wanted), advance)

    def _pieces(self) -> Iterator[Piece]:
        n_above = self._dialect.n_lines_above
        for piece in self._text.pieces(quoted=True):
            if n_above:
                start = 0
                for end in islice(re.finditer(rb"\r\n?|\n", piece.data), n_above):
                    start, n_above = end.end(), n_above - 1
                n_cut = piece.data.count(b"\n", 0, start)
                piece = Piece(
                    piece.data[start:], piece.first_line + n_cut, piece.n_lines - n_cut, piece.share
                )
            if piece.data:
                yield piece

    def _parse(self, wanted: Wanted, piece: Piece) -> Block:
        """By Arrow with the wanted types; failing that as text; failing that, line by line."""
        numbers = range(piece.first_line, piece.first_line + piece.n_lines)
        columns = self._by_arrow(wanted, piece)
        if columns is None:
            piece = replace(piece, data=self._text.decode(piece.data).encode())
            columns = self._by_arrow(dict.fromkeys(wanted, pa.string()), piece)
        if columns is None:
            return self._by_lines(wanted, piece)
        return _TextBlock(columns, numbers, table=self, piece=piece)

    def _by_arrow(self, wanted: Wanted, piece: Piece) -> dict[int, pa.Array] | None:
        data, separator = piece.data, self._dialect.separator
        if self._dialect.has_message or (separator == " " and b"[" in data):
            return None
        if b'"' in data and (
            count(data, b'"') % 2
            or self._aligned
            or (separator != " " and holds(data, f'{separator} "'.encode()))
        ):
            return None
        if self._aligned:
            squeezed = pc.replace_substring_regex(pa.array([data]), r"[ \t]+", " ")
            data = pc.replace_substring_regex(squeezed, r"(?m)^ | ?\r?$", "")[0].as_py()
        with suppress(pa.ArrowInvalid):
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(
                    use_threads=False,
                    block_size=len(data) + 1,
                    column_names=list(map(str, range(len(self.titles)))),
                ),
                csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types={str(index): kind for index, kind in wanted.items()},
                    include_columns=list(map(str, wanted)),
                    null_values=[],
                ),
            )
            if table.num_rows == piece.n_lines:
                return {
                    index: cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
                    for index, cells in zip(wanted, table.columns, strict=True)
                }
        return None

    def _by_lines(self, wanted: Wanted, piece: Piece) -> Block:
        block, rows, numbers = _TextBlock({}, [], table=self, piece=piece), [], []
        width, separator = len(self.titles), self._dialect.separator
        for line, text, found in records(block.lines, separator):
            cells = with_message(found, width) if found and self._dialect.has_message else found
            if (
                cells is not None
                and len(cells) >= self._dialect.n_needed
                and not "".join(cells[width:]).strip()
            ):
                rows.append(cells + [""] * (width - len(cells)))
                numbers.append(piece.first_line + line)
            elif not block.passes_over(text):
                fault = (
                    "a quote that is never closed"
                    if cells is None
                    else f"{len(cells)} field{'s' * (len(cells) != 1)}, not {width}"
                )
                block.broken.append(
                    (piece.first_line + line, f"the row {shortened(text.strip())} has {fault}")
                )
        block.numbers = numbers
        block.columns = {index: pa.array([row[index] for row in rows], pa.string()) for index in wanted}
        return block


@dataclass(kw_only=True)
class _TextBlock(Block):
    table: DelimitedTable
    piece: Piece

    @cached_property
    def lines(self) -> Sequence[str]:
        return lines_of(self.piece.data.decode(errors="replace"))

    @cached_property
    def _has_quotes(self) -> bool:
        return b'"' in self.piece.data

    def is_filler(self, row: int) -> bool:
        return self.passes_over(self.lines[self.numbers[row] - self.piece.first_line])

    def passes_over(self, line: str) -> bool:
        """Whether a line is blank, a comment, or the header again, as where files were joined."""
        separator = self.table.separator or ","
        if is_blank(line, separator):
            return True
        cells = next(records([line.lstrip("\ufeff")], separator)).cells or []
        titles = [title for title in self.table.titles if title]
        passed = is_comment(line) or (
            bool(titles) and [cell.strip() for cell in cells if cell.strip()] == titles
        )
        self.n_comments += passed
        return passed

    def name_in(self, cell: str) -> str:
        tidy = unicodedata.normalize("NFC", cell.strip().strip("\0"))
        if tidy != cell and self.table.quotes_protect and self._has_quotes:
            quoted = '"' + cell.replace('"', '""') + '"'
            tidy = cell if quoted.encode() in self.piece.data else tidy
        return unguard(tidy)

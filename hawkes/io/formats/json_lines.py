"""JSON Lines, and JSON documents that hold a list of records."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import zip_longest
from typing import Any

import pyarrow as pa
import pyarrow.json

from hawkes.errors import HawkesError
from hawkes.io.formats.text import Piece, Text, is_comment, parsed
from hawkes.io.tables.frames import FrameTable
from hawkes.io.tables.table import NAMES, EmptyTableError, RowBlock, Table, Wanted, shortened

_SAMPLE_BYTES = 1 << 17
_COMMENT_LINE = re.compile(r"^[ \t]*(#|//|```).*", re.MULTILINE)
_ARROW_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64()}
# Numbers stay text, since a float would lose the nanoseconds of 1700000000.123456789.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode


def json_table(text: Text, start: str) -> Table:
    """`start` is the beginning of the text."""
    first, *others = (line.strip() for line in start.splitlines() if line.strip() and not is_comment(line))
    if _record(first) is None:  # the start of a document, or a broken line
        is_lines = first.startswith("{") and len(first) > 1 and "[" not in first and "\n{" in start
    else:
        is_lines = bool(others) or (first[0] == "{" and _list_inside(_decode(first)) is None)
    return JsonLinesTable(text) if is_lines else _document(text)


class JsonLinesTable(Table):
    row_word = "line"

    def __init__(self, text: Text) -> None:
        self._text, self.label, self.stem, self.notes = text, text.source.label, text.source.stem, text.notes
        with closing(text.pieces(_SAMPLE_BYTES)) as pieces:
            lines = text.decode(next(pieces).data).split("\n")
        good = {line: record for line in lines if (record := _record(line)) is not None}
        self.titles = list(dict.fromkeys(key for record in good.values() for key in record))
        if not self.titles:
            raise EmptyTableError(f"{self.label} has no JSON records with values.")
        self.sample = [
            _column([good[line] for line in lines if line in good], title) for title in self.titles
        ]
        first = json.loads(next(iter(good)))
        self._types = (
            {key: _ARROW_TYPES.get(type(value)) for key, value in first.items()}
            if isinstance(first, dict)
            else {}
        )

    def blocks(self, wanted: Wanted, advance: Callable[[float], None]) -> Iterator[RowBlock]:
        return parsed(self._text.pieces(), partial(self._parse, wanted), advance)

    def whole_rows(self, advance: Callable[[float], None]) -> Iterator[tuple[int, list[str]]]:
        for piece in self._text.pieces():
            for number, line in enumerate(self._text.decode(piece.data).split("\n"), piece.first_line):
                if (record := _record(line)) is not None:
                    yield number, ["" if cell is None else str(cell) for cell in record.values()]
                elif line.strip() and not is_comment(line):
                    raise HawkesError(f"{self.label}, line {number}: {shortened(line)} is not a JSON record.")
            advance(piece.share)

    def _parse(self, wanted: Wanted, piece: Piece) -> RowBlock:
        types = {self.titles[index]: self._arrow_type(index, kind) for index, kind in wanted.items()}
        if None not in types.values():
            with suppress(pa.ArrowException):
                table = pyarrow.json.read_json(
                    pa.BufferReader(piece.data),
                    pyarrow.json.ReadOptions(use_threads=False, block_size=len(piece.data) + 1),
                    pyarrow.json.ParseOptions(pa.schema(types), unexpected_field_behavior="ignore"),
                )
                table.validate(full=True)
                if table.num_rows == piece.n_lines:
                    columns = {index: table[self.titles[index]].combine_chunks() for index in wanted}
                    return RowBlock(columns, range(piece.first_line, piece.first_line + piece.n_lines))
        return self._by_lines(wanted, piece)

    def _arrow_type(self, index: int, wanted: pa.DataType) -> pa.DataType | None:
        own = self._types.get(self.titles[index])
        if own in (None, pa.string()) or (own == pa.int64() and wanted != pa.float64()):
            return own
        return None if wanted == NAMES else wanted if wanted == pa.float64() else pa.decimal128(38, 18)

    def _by_lines(self, wanted: Wanted, piece: Piece) -> RowBlock:
        block, found, numbers = RowBlock({}, []), [], []
        for number, line in enumerate(self._text.decode(piece.data).split("\n"), piece.first_line):
            if (record := _record(line)) is not None:
                found.append(record)
                numbers.append(number)
            elif is_comment(line):
                block.n_comments += 1
            elif line.strip():
                block.broken.append((number, f"{shortened(line.strip())} is not a JSON record"))
        block.numbers, block.columns = (
            numbers,
            {index: _column(found, self.titles[index]) for index in wanted},
        )
        return block


def _document(text: Text) -> Table:
    label = text.source.label
    try:
        document = _decode(_COMMENT_LINE.sub("", text.whole()))
    except (ValueError, RecursionError) as error:
        if isinstance(error, HawkesError):
            raise
        raise HawkesError(f"{label} is not valid JSON: {error}.") from None
    items = document if isinstance(document, list) else _list_inside(document)
    if items is None:
        raise HawkesError(f"{label} holds no list of records. Give each event an object of its own.")
    found = [_flat(item) if isinstance(item, dict | list) else {"1": item} for item in items]
    titles = list(dict.fromkeys(key for record in found for key in record))
    table = FrameTable(titles, [_column(found, title) for title in titles], label, text.source.stem)
    table.row_word = "record"
    return table


def _list_inside(document: Any) -> list | None:
    """The records of {"events": [...]}, or of {"time": [...], "stream": [...]}."""
    values = list(document.values()) if isinstance(document, dict) else []
    if values and all(
        isinstance(value, dict) and "0" in value for value in values
    ):  # as pandas writes columns
        values = [list(value.values()) for value in values]
    lists = [value for value in values if isinstance(value, list)]
    if len(lists) == 1 and all(isinstance(item, dict | list) for item in lists[0]):
        return lists[0]
    if lists and len(lists) == len(values):
        return [dict(zip(document, row, strict=True)) for row in zip_longest(*lists)]
    return None


def _record(line: str) -> dict[str, Any] | None:
    try:
        value = _decode(line.strip())
        return _flat(value) if isinstance(value, dict | list) else None
    except (ValueError, RecursionError):
        return None


def _flat(value: dict | list, prefix: str = "") -> dict[str, Any]:
    """Nested keys joined by points. A list's items are called 1, 2, …, but records give a list per key."""
    if _are_records(value):
        value = {key: [item.get(key) for item in value] for key in value[0]}
    flat = {}
    for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
        is_nested = isinstance(item, dict) or _are_records(item)
        flat.update(_flat(item, f"{prefix}{key}.") if is_nested else {f"{prefix}{key}": item})
    return flat


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def _column(found: Sequence[Mapping[str, Any]], title: str) -> pa.Array:
    cells = (record.get(title) for record in found)
    # JSON can spell half a surrogate pair, which UTF-8 cannot.
    return pa.array(
        [b"" if cell is None else str(cell).encode(errors="backslashreplace") for cell in cells], pa.string()
    )

"""Tables with a whole sequence in each row, along the row or as lists in cells, as tables of events."""

import ast
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes.errors import HawkesError
from hawkes.io.tables.cells import NO_NUMBER, SampledColumn, cell_kind
from hawkes.io.tables.questions import Answer, ask, column_key
from hawkes.io.tables.roles import find_column
from hawkes.io.tables.table import SAMPLE_ROWS, Block, Options, Table, Wanted, as_numpy, as_text
from hawkes.io.tables.titles import (
    LOOSER_STREAM_TITLES,
    SEQUENCE_TITLE,
    STREAM_TITLES,
    VALUE_TITLE,
    is_id_title,
    title_words,
)

_QUOTED = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
#: An item between marks, and one between blanks, which may yet be a date and its time of day.
_MARKED_ITEM = re.compile(rf"{_QUOTED}|[^][(){{}},;|\s][^][(){{}},;|]*")
_SPACED_ITEM = re.compile(rf"{_QUOTED}|[^][(){{}}\s]+(?: \d+:[^][(){{}}\s]+)?")
_GAP_WORDS = {"last", "delta", "deltas", "gap", "gaps", "dt", "dts", "interarrival", "inter", "previous"}
_TYPE_WORDS = {word + ending for word in (*STREAM_TITLES, *LOOSER_STREAM_TITLES) for ending in ("", "s")}
_JUDGED_ROWS, _ROWS_AT_ONCE = 40, 2000


@dataclass(frozen=True)
class SequenceRows:
    """Where a row that holds a whole sequence keeps its times."""

    lists: list[int]  # the columns whose cells are lists, the times' first; none if each time has a cell
    first_time: int = 0  # if each time has a cell, the first of them: those before it label the row


class UnrolledTable(Table):
    """A row for each item of the lists, beside its row's other cells and a last column of rows from 0."""

    def __init__(self, table: Table, found: SequenceRows, options: Options) -> None:
        self._table, self._first_time, self._is_along = table, found.first_time, not found.lists
        self.label, self.stem, self.notes = table.label, table.stem, table.notes
        self.row_word, self.origin, self.guesses_epochs = table.row_word, table.origin, table.guesses_epochs
        if self._is_along:
            self.separator = table.separator
            self.titles = [table.titles[i] if any(table.titles) else "" for i in range(found.first_time)]
            self._time, self._lists = found.first_time, [found.first_time]
            self.titles.append("time")
            rows = self._along(list(islice(table.whole_rows(lambda share: None), 200)))
        else:
            self.titles, self._time = list(table.titles), _time_lists(table, found, options)
            self._lists = _lists_like(table, self._time, found.lists)
            rows = Block(
                dict(enumerate(cells[:200] for cells in table.sample)), range(len(table.sample[0][:200]))
            )
        self._others = {index: cells for index, cells in rows.columns.items() if index not in self._lists}
        self.titles.append("row" if "row" not in self.titles else "row_number")
        unrolled = self._unrolled(rows, range(len(self.titles)), 0).columns
        self.sample = [cells[:SAMPLE_ROWS] for cells in unrolled.values()]

    def completed(self, options: Options, *, several: bool) -> Options:
        """The options, with the columns that this shape implies."""
        typed = [SampledColumn(self, index) for index in self._lists if index != self._time]
        typed = [
            c for c in typed if not VALUE_TITLE.fullmatch(c.key) and not {"time", *_GAP_WORDS} & _words(c)
        ]
        typed = [c for c in typed if _TYPE_WORDS & _words(c)] or [c for c in typed if c.could_name]
        if len(typed) > 1 and options.stream is None:
            answers = [Answer({"stream": column_key(self, [column.index])}) for column in typed]
            doubt = f"Cannot tell which lists of {self.label} name the streams. Give --stream."
            raise ask(self, doubt, [*answers, Answer({"stream": "none"}, "one stream")])
        others = [SampledColumn(self, index) for index in self._others]
        named = [column for column in others if column.key in STREAM_TITLES]
        stream = options.stream or next((column_key(self, [c.index]) for c in (*typed, *named)), "none")
        labels = [c for c in others if len(self._others[c.index].unique()) == len(self._others[c.index])]
        ids = [column for column in others if SEQUENCE_TITLE.fullmatch(column.key)]
        labelled = [c for c in labels if stream in (c.title, column_key(self, [c.index]))]
        if options.sequence is None and not ids and (labelled or stream == self.titles[-1]):
            self.notes.append("Read each row as the times of one stream.")
            sequence = "none"
        else:
            ids = [c for c in ids if c in labels or (c not in named and named)] or [
                c for c in labels if c.kind == "text" or is_id_title(c.title)
            ]
            key = column_key(self, [ids[0].index]) if ids else self.titles[-1]
            sequence = options.sequence or "file+" * several + key
            if options.sequence is None:
                other = f" If each is a stream, give --stream {key}." * (stream == "none")
                self.notes.append(f"Read each row as one sequence.{other}")
        return replace(options, time=column_key(self, [self._time]), stream=stream, sequence=sequence)

    def blocks(self, wanted: Wanted, advance: Callable[[float], None]) -> Iterator[Block]:
        n_rows = 0
        for block in self._blocks_of_rows(wanted, advance):
            yield self._unrolled(block, list(wanted), n_rows)
            n_rows += len(block)

    def _blocks_of_rows(self, wanted: Wanted, advance: Callable[[float], None]) -> Iterator[Block]:
        if not self._is_along:
            own = {self._time, *wanted} - {len(self.titles) - 1}
            yield from self._table.blocks(dict.fromkeys(own, pa.string()), advance)
            return
        rows = self._table.whole_rows(advance)
        while some := list(islice(rows, _ROWS_AT_ONCE)):
            yield self._along(some)

    def _along(self, rows: list[tuple[int, list[str]]]) -> Block:
        """Rows of any length as their labels and a list of times."""
        first = self._first_time
        columns = {
            i: pa.array(["".join(cells[i : i + 1]) for _, cells in rows], pa.string()) for i in range(first)
        }
        times = pa.array([cells[first:] for _, cells in rows], pa.list_(pa.string()))
        is_filled = ~as_numpy(
            pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(times.values)), pa.array(NO_NUMBER))
        )
        offsets = np.append(0, np.cumsum(is_filled))[as_numpy(times.offsets)]
        columns[first] = pa.ListArray.from_arrays(offsets, times.values.filter(is_filled))
        return Block(columns, [number for number, _ in rows])

    def _unrolled(self, block: Block, wanted: list[int] | range, n_before: int) -> Block:
        lists = {i: _as_lists(block.columns[i]) for i in self._lists if i in wanted or i == self._time}
        sizes = {index: as_numpy(pc.list_value_length(cells)) for index, cells in lists.items()}
        lengths, broken, is_whole = sizes[self._time], list(block.broken), np.ones(len(block), bool)
        for index, own in sizes.items():
            for row in np.flatnonzero((own != lengths) & is_whole).tolist():
                why = f"{self.column(index)} has {own[row]:,} items for {lengths[row]:,} times"
                broken.append((block.numbers[row], why))
                is_whole[row] = False
        cells = {**block.columns, len(self.titles) - 1: pa.array(n_before + np.arange(len(block)))}
        rows, empty = (
            np.arange(len(block)).repeat(lengths * is_whole),
            np.flatnonzero(is_whole & (lengths == 0)),
        )
        columns = {
            i: lists[i].filter(is_whole).flatten() if i in lists else cells[i].take(rows) for i in wanted
        }
        numbers = np.asarray(block.numbers, np.int64)
        unused = Block({i: cells[i].take(empty) for i in wanted if i not in lists}, numbers[empty].tolist())
        return Block(columns, numbers[rows].tolist(), sorted(broken), block.n_comments, unused)


def _words(column: SampledColumn) -> set[str]:
    return set(title_words(column.title))


def _as_lists(cells: pa.Array) -> pa.Array:
    """Lists as they are, or as JSON, Python, NumPy or SQL write them."""
    if pa.types.is_list(cells.type) or pa.types.is_large_list(cells.type):
        return cells
    texts = as_text(cells).to_pylist()
    is_marked = any(mark in text for text in texts for mark in ",;|")
    find = (_MARKED_ITEM if is_marked else _SPACED_ITEM).findall
    lists = pa.array([find(text) for text in texts], pa.list_(pa.string()))
    items = pc.utf8_trim_whitespace(lists.values)
    items = pc.if_else(pc.is_in(items, pa.array(["None", "null", "NULL"])), "", items)
    is_quoted = pc.match_substring_regex(items, f"^{_QUOTED}$")
    is_escaped = pc.and_(is_quoted, pc.match_substring(items, "\\"))
    unescaped = pa.array(list(map(_unescaped, items.filter(is_escaped).to_pylist())), pa.string())
    items = pc.if_else(is_quoted, pc.utf8_slice_codeunits(items, 1, -1), items)
    return pa.ListArray.from_arrays(lists.offsets, pc.replace_with_mask(items, is_escaped, unescaped))


def _unescaped(quoted: str) -> str:
    try:
        return str(ast.literal_eval(quoted)).encode("utf-16", "surrogatepass").decode("utf-16")
    except (SyntaxError, ValueError):
        return quoted[1:-1]


def _time_lists(table: Table, found: SequenceRows, options: Options) -> int:
    """The column of times. Lists of the gaps between events often stand beside it."""
    if options.time is not None:
        return find_column(table, options.time, "--time")
    columns = [SampledColumn(table, index) for index in found.lists]
    for column in columns:
        if not _GAP_WORDS & _words(column) and (column is columns[0] or "time" in column.key):
            return column.index
    raise HawkesError(
        f"The lists in {table.column(found.lists[0])} of {table.label} seem to hold the gaps between events. "
        "Add them up into times, or name the column of times with --time."
    )


def _lists_like(table: Table, time: int, bracketed: list[int]) -> list[int]:
    """The columns of lists: those in brackets, and text that has an item for each time."""

    def lengths(index: int) -> np.ndarray:
        return as_numpy(pc.list_value_length(_as_lists(table.sample[index][:_JUDGED_ROWS])))

    expected = lengths(time)
    alike = [
        index
        for index, cells in enumerate(table.sample)
        if cell_kind(as_text(cells[expected.argmax() :][:1])[0].as_py()) == "text"
        and np.mean(lengths(index) == expected) > 0.9
    ]
    return sorted({time, *bracketed, *(alike if expected.max() > 1 else [])})

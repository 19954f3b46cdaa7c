"""Tables with a whole sequence in each row, along the row or as lists in cells, as tables of events."""

import ast
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes.data.columns import listed
from hawkes.errors import HawkesError
from hawkes.io.tables.cells import NO_NUMBER, SampledColumn, cell_kind
from hawkes.io.tables.questions import Answer, ask, column_key
from hawkes.io.tables.roles import find_column
from hawkes.io.tables.table import SAMPLE_ROWS, Options, RowBlock, Table, Wanted, as_numpy, as_text
from hawkes.io.tables.titles import (
    LOOSER_STREAM_TITLES,
    SEQUENCE_TITLE,
    STREAM_TITLES,
    VALUE_TITLE,
    is_id_title,
    is_time_title,
    title_words,
)
from hawkes.plurals import counted

_QUOTED = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
#: An item between marks, and one between blanks, which may yet be a date and its time of day.
_MARKED_ITEM = re.compile(rf"{_QUOTED}|[^][(){{}},;|\s][^][(){{}},;|]*")
_SPACED_ITEM = re.compile(rf"{_QUOTED}|[^][(){{}}\s]+(?: \d+:[^][(){{}}\s]+)?")
_GAP_WORDS = {"last", "delta", "deltas", "gap", "gaps", "dt", "dts", "interarrival", "inter", "previous"}
_TYPE_WORDS = {word + ending for word in (*STREAM_TITLES, *LOOSER_STREAM_TITLES) for ending in ("", "s")}
_JUDGED_ROWS, _SAMPLED_ROWS, _ROWS_AT_ONCE = 40, 200, 2000


@dataclass(frozen=True)
class SequenceRows:
    """Where a row that holds a whole sequence keeps its times."""

    lists: list[int]  # the columns whose cells are lists, the times' first; none if each time has a cell
    first_time: int = 0  # if each time has a cell, the first of them: those before it label the row


class _Reshaped(Table):
    """Another table's cells in other columns."""

    def __init__(self, table: Table) -> None:
        self._table, self.label, self.stem, self.notes = table, table.label, table.stem, table.notes
        self.row_word, self.origin, self.guesses_epochs = table.row_word, table.origin, table.guesses_epochs


class _TimesAlongRows(_Reshaped):
    """Rows of any length, as the cells that label them and a list of times."""

    def __init__(self, table: Table, n_labels: int) -> None:
        super().__init__(table)
        self.titles, self.separator = [*table.titles[:n_labels], "time"], table.separator
        first = list(islice(table.whole_rows(lambda share: None), _SAMPLED_ROWS))
        self.sample = list(self._block(first).columns.values())

    def blocks(self, wanted: Wanted, advance: Callable[[float], None]) -> Iterator[RowBlock]:
        rows = self._table.whole_rows(advance)
        while some := list(islice(rows, _ROWS_AT_ONCE)):
            yield self._block(some)

    def _block(self, rows: list[tuple[int, list[str]]]) -> RowBlock:
        first = len(self.titles) - 1
        labels = [pa.array(["".join(row[i : i + 1]) for _, row in rows], pa.string()) for i in range(first)]
        cells = pa.array([row[first:] for _, row in rows], pa.list_(pa.string()))
        tidy = pc.utf8_lower(pc.utf8_trim_whitespace(cells.values))
        is_filled = ~as_numpy(pc.is_in(tidy, pa.array(NO_NUMBER)))
        offsets = np.append(0, np.cumsum(is_filled))[as_numpy(cells.offsets)]
        times = pa.ListArray.from_arrays(offsets, cells.values.filter(is_filled))
        return RowBlock(dict(enumerate([*labels, times])), [number for number, _ in rows])


class _ListsByStream(_Reshaped):
    """A list of times for each stream in each row, as one list of times and one of streams."""

    def __init__(self, table: Table, lists: list[int]) -> None:
        super().__init__(table)
        self._lists, self._others = lists, sorted(set(range(len(table.titles))) - set(lists))
        self._names = pa.array([table.titles[index] or str(index + 1) for index in lists])
        self.titles = ["time", "stream", *(table.titles[index] for index in self._others)]
        self.sample = list(self._block(_first_block(table)).columns.values())
        self.notes.append(f"Read each list as the times of one stream: {listed(self._names.to_pylist())}.")

    def blocks(self, wanted: Wanted, advance: Callable[[float], None]) -> Iterator[RowBlock]:
        every = dict.fromkeys(range(len(self._table.titles)), pa.string())
        return map(self._block, self._table.blocks(every, advance))

    def _block(self, block: RowBlock) -> RowBlock:
        lists = [_as_lists(block.columns[index]) for index in self._lists]
        sizes = np.array([_lengths(cells) for cells in lists])
        order = np.concatenate([np.arange(len(block)).repeat(own) for own in sizes]).argsort(kind="stable")
        times = pa.concat_arrays([as_text(cells.flatten()) for cells in lists])
        streams = self._names.take(np.arange(len(lists)).repeat(sizes.sum(axis=1)))
        offsets = np.append(0, np.cumsum(sizes.sum(axis=0)))
        joined = [pa.ListArray.from_arrays(offsets, items.take(order)) for items in (times, streams)]
        columns = dict(enumerate([*joined, *(block.columns[index] for index in self._others)]))
        return RowBlock(columns, block.numbers, block.broken, block.n_comments)


def unrolled(table: Table, found: SequenceRows, options: Options) -> Table:
    if not found.lists:
        return UnrolledTable(_TimesAlongRows(table, found.first_time), found.first_time, [found.first_time])
    time = _time_lists(table, found, options)
    if (_lengths(_as_lists(table.sample[time][:_SAMPLED_ROWS])) == 1).all():  # stamps in brackets
        return table
    if options.time is None and (lists := _lists_of_streams(table, time)):
        return UnrolledTable(_ListsByStream(table, lists), 0, [0, 1])
    return UnrolledTable(table, time, _lists_like(table, time, found.lists))


class UnrolledTable(_Reshaped):
    """A row for each item of the `lists`, beside its row's other cells and a last column of rows from 0."""

    def __init__(self, table: Table, time: int, lists: list[int]) -> None:
        super().__init__(table)
        self._time, self._lists, self._first = time, lists, _first_block(table)
        self.titles = [*table.titles, "row_number" if "row" in table.titles else "row"]
        self.separator = table.separator if isinstance(table, _TimesAlongRows) else None
        columns = self._unrolled(self._first, list(range(len(self.titles))), 0).columns
        self.sample = [cells[:SAMPLE_ROWS] for cells in columns.values()]

    def completed(self, options: Options, *, several: bool) -> Options:
        """The options, with the columns that this shape implies."""
        others = [SampledColumn(self, index) for index in self._first.columns if index not in self._lists]
        stream = options.stream or self._stream(others)
        of_rows = [column for column in others if stream in (column.title, self._key(column))]
        titled = [c for c in others if SEQUENCE_TITLE.fullmatch(c.key) and c not in of_rows]
        labels = [c for c in others if len(self._first.columns[c.index].unique()) == len(self._first)]
        is_alone = len(self._first) == 1 and not (titled or several)
        if options.sequence is not None or is_alone:
            sequence = options.sequence or "none"
        elif not titled and (stream == self.titles[-1] or any(column in labels for column in of_rows)):
            self.notes.append("Read each row as the times of one stream.")
            sequence = "none"
        else:
            # Where a row holds one stream, several rows make up a sequence.
            ids = [c for c in others if c not in of_rows] if of_rows else labels
            ids = [c for c in ids if c in titled] or [c for c in ids if _could_be_id(c)]
            key = self._key(ids[0]) if ids else self.titles[-1]
            sequence = "file+" * several + key
            other = f" If each is a stream, give --stream {key}." * (stream == "none")
            self.notes += [f"Read each row as one sequence.{other}"] * (not (of_rows and ids))
        return replace(options, time=column_key(self, [self._time]), stream=stream, sequence=sequence)

    def _key(self, column: SampledColumn) -> str:
        return column_key(self, [column.index])

    def _stream(self, others: list[SampledColumn]) -> str:
        """The lists that name the streams, or else the column that names each row's."""
        lists = [SampledColumn(self, index) for index in self._lists if index != self._time]
        lists = [c for c in lists if not (VALUE_TITLE.fullmatch(c.key) or {"time", *_GAP_WORDS} & _words(c))]
        lists = [c for c in lists if _TYPE_WORDS & _words(c)] or [c for c in lists if c.could_name]
        if len(lists) > 1:
            answers = [Answer({"stream": self._key(column)}) for column in lists]
            doubt = f"Cannot tell which lists of {self.label} name the streams. Give --stream."
            raise ask(self, doubt, [*answers, Answer({"stream": "none"}, "one stream")])
        named = [c for c in others if c.key in (*STREAM_TITLES, "type", "eventtype", "event", "mark")]
        return next(map(self._key, lists + named), "none")

    def blocks(self, wanted: Wanted, advance: Callable[[float], None]) -> Iterator[RowBlock]:
        own, n_rows = {self._time, *wanted} - {len(self.titles) - 1}, 0
        for block in self._table.blocks(dict.fromkeys(own, pa.string()), advance):
            yield self._unrolled(block, list(wanted), n_rows)
            n_rows += len(block)

    def _unrolled(self, block: RowBlock, wanted: list[int], n_before: int) -> RowBlock:
        lists = {i: _as_lists(block.columns[i]) for i in self._lists if i in wanted or i == self._time}
        lengths, broken, is_whole = _lengths(lists[self._time]), list(block.broken), np.ones(len(block), bool)
        for index, own in zip(lists, map(_lengths, lists.values()), strict=True):
            for row in np.flatnonzero((own != lengths) & is_whole).tolist():
                items, times = counted(int(own[row]), "item"), counted(int(lengths[row]), "time")
                broken.append((block.numbers[row], f"{self.column(index)} has {items} for {times}"))
                is_whole[row] = False
        cells = {**block.columns, len(self.titles) - 1: pa.array(n_before + np.arange(len(block)))}
        rows, numbers = np.arange(len(block)).repeat(lengths * is_whole), np.asarray(block.numbers, np.int64)
        columns = {
            i: lists[i].filter(is_whole).flatten() if i in lists else cells[i].take(rows) for i in wanted
        }
        unused = np.flatnonzero(is_whole & (lengths == 0))
        empty = RowBlock(
            {i: cells[i].take(unused) for i in wanted if i not in lists}, numbers[unused].tolist()
        )
        return RowBlock(columns, numbers[rows].tolist(), sorted(broken), block.n_comments, empty)


def _first_block(table: Table) -> RowBlock:
    columns = [cells[:_SAMPLED_ROWS] for cells in table.sample]
    return RowBlock(dict(enumerate(columns)), range(len(columns[0])))


def _could_be_id(column: SampledColumn) -> bool:
    return column.kind == "text" or is_id_title(column.title) or column.key in ("user", "device")


def _lengths(lists: pa.Array) -> np.ndarray:
    return as_numpy(pc.list_value_length(lists))


def _lists_of_streams(table: Table, time: int) -> list[int]:
    """The columns of lists, if no title marks one as the times, and their lengths differ or all ascend."""
    texts = [as_text(cells[:_JUDGED_ROWS]).to_pylist() for cells in table.sample]
    found = [i for i, cells in enumerate(texts) if any(cells) and all(cell[:1] in "[" for cell in cells)]
    if (
        len(found) < 2
        or is_time_title(table.titles[time])
        or {"time", "times"} & set(title_words(table.titles[time]))
    ):
        return []
    lists = [_as_lists(table.sample[index][:_JUDGED_ROWS]) for index in found]
    rows = [[str(item) for item in row] for cells in lists for row in cells.to_pylist() if row]
    if not all(cell_kind(row[0]) in ("number", "datetime") for row in rows):
        return []
    are_alike = len({tuple(_lengths(cells)) for cells in lists}) == 1
    return [] if are_alike and not all(rises(row[:200]) for row in rows if len(row) > 1) else found


def rises(cells: list[str]) -> bool:
    """Whether the cells are times in order, with few ties."""
    if all(cell_kind(cell) == "datetime" for cell in cells):
        return cells == sorted(cells)
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    return bool((steps >= 0).all() and 2 * np.count_nonzero(steps) > len(steps))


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
        return _lengths(_as_lists(table.sample[index][:_JUDGED_ROWS]))

    expected = lengths(time)
    alike = [
        index
        for index, cells in enumerate(table.sample)
        if cell_kind(as_text(cells[expected.argmax() :][:1])[0].as_py()) == "text"
        and np.mean(lengths(index) == expected) > 0.9
    ]
    return sorted({time, *bracketed, *(alike if expected.max() > 1 else [])})

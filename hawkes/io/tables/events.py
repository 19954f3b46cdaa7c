"""The events of tables: in batches of bounded size, or gathered in memory."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes.data.clock import Clock
from hawkes.data.columns import checked_names, listed, name_order, positions
from hawkes.data.record import Record, build_record
from hawkes.errors import HawkesError, warn
from hawkes.io.tables.frames import frame_table
from hawkes.io.tables.layouts import VendorLayout, recognise
from hawkes.io.tables.numbers import Numbers
from hawkes.io.tables.roles import Roles, choose_roles
from hawkes.io.tables.streams import (
    Batch,
    Labels,
    NameColumn,
    StreamCoder,
    Vocabulary,
    lookalikes,
    oldest_first,
    price_moves,
)
from hawkes.io.tables.table import NAMES, Block, EmptyTableError, Options, Rejects, Table
from hawkes.io.tables.times import TimeChooser, Times
from hawkes.plurals import counted
from hawkes.progress import progress


@dataclass
class Skipped:
    """The rows of a read that made no event."""

    allowed: bool
    n_bad: int = 0
    n_comments: int = 0
    first: str = ""

    def count(self, table: Table, block: Block, rejects: Rejects) -> None:
        """Raise at the first bad row of a block, unless bad rows may be skipped."""
        bad = [row for row in np.flatnonzero(rejects.mask).tolist() if not block.is_filler(row)]
        faults = block.broken[:1] + [(block.numbers[row], rejects.reason(row)) for row in bad[:1]]
        if faults and not self.first:
            number, why = min(faults)
            self.first = f"{table.label}, {table.row_word} {number}: {why}"
        if faults and not self.allowed:
            raise HawkesError(f"{self.first}. To leave out such rows, give --skip-bad-rows.")
        self.n_bad += len(bad) + len(block.broken)
        self.n_comments += block.n_comments

    @property
    def notes(self) -> list[str]:
        bad = f"Skipped {counted(self.n_bad, 'bad row')}. The first is {self.first}."
        comments = f"Passed over {counted(self.n_comments, 'line')} of comments or titles."
        return [bad] * bool(self.n_bad) + [comments] * bool(self.n_comments)


class TableReader:
    def __init__(
        self,
        table: Table,
        roles: Roles,
        times: Times,
        layout: VendorLayout,
        options: Options,
        *,
        several: bool,
    ) -> None:
        self._table, self._roles, self._times, self._layout = table, roles, times, layout
        self._several, self._priced = several, options.price is not None
        self._labelled = bool(layout.labels) and options.stream is None
        self._values = None if roles.value is None else Numbers(table, roles.value, options.decimal)
        self._names = {
            index: NameColumn(
                f"stream in {table.column(index)}", layout.labels[index] if self._labelled else {}
            )
            for index in roles.stream_columns
        }

    @property
    def stream_source(self) -> str:
        groups = [" + ".join(map(self._table.column, group)) for group in self._roles.streams]
        return " and ".join(groups)

    @property
    def note(self) -> str:
        table, roles = self._table, self._roles
        parts = [f"Times: {' + '.join(map(table.column, roles.time))}, read as {self._times.description}."]
        if not roles.streams:
            parts.append(
                "Streams: one for each file." if self._several else "One stream; --stream names more."
            )
        elif len(roles.streams) == 1:
            parts.append(f"Streams: {self.stream_source}.")
        else:
            parts.append(
                f"Streams: {self.stream_source}, an event in each. Events at one time do not trigger each "
                "other, so to learn who prompts whom, give --stream the sender's column alone."
            )
        if roles.value is not None:
            parts.append(f"{'Prices' if self._priced else 'Weights'}: {table.column(roles.value)}.")
        return " ".join([f"Layout: {self._layout.vendor}."] * bool(self._layout.vendor) + parts)

    def batches(
        self, coder: StreamCoder, skipped: Skipped, advance: Callable[[float], None]
    ) -> Iterator[Batch]:
        roles = self._roles
        wanted = dict.fromkeys(roles.time, self._times.native if len(roles.time) == 1 else pa.string())
        if roles.value is not None and self._values is not None:
            wanted[roles.value] = self._values.native
        for block in self._table.blocks(wanted | dict.fromkeys(self._names, NAMES), advance):
            rejects = Rejects(len(block))
            numbers = [self._times([block.columns[index] for index in roles.time], rejects)]
            labels = {i: read(block.columns[i], block.name_in, rejects) for i, read in self._names.items()}
            numbers += self._read_values(block, rejects)
            skipped.count(self._table, block, rejects)
            if rejects.mask.any():
                numbers = [column[~rejects.mask] for column in numbers]
                labels = {i: Labels(own.which[~rejects.mask], own.vocabulary) for i, own in labels.items()}
            if len(numbers[0]):
                yield self._batch(numbers, labels, coder)

    def _read_values(self, block: Block, rejects: Rejects) -> list[np.ndarray]:
        if self._roles.value is None or self._values is None:
            return []
        cells = block.columns[self._roles.value]
        values = self._values.floats(cells)
        rejects.add(
            ~np.isfinite(values), cells, "price" if self._priced else "weight", "is not a finite number"
        )
        if not self._priced:
            rejects.add(values < 0, cells, "weight", "is negative")
        return [values]

    def _batch(self, numbers: list[np.ndarray], labels: dict[int, Labels], coder: StreamCoder) -> Batch:
        groups = [[labels[index] for index in group] for group in self._roles.streams]
        if not groups or (self._labelled and self._several):
            own = Labels(
                np.zeros(len(numbers[0]), np.int32), Vocabulary([self._layout.symbol or self._table.stem])
            )
            groups = [[own, *group] for group in groups or [[]]]
        codes = [coder.codes(group, " " if self._labelled else ".") for group in groups]
        coder.check_limit(f"{self._table.label}: {self.stream_source}")
        if len(codes) > 1:
            codes, numbers = (
                [np.column_stack(codes).ravel()],
                [column.repeat(len(codes)) for column in numbers],
            )
        return [numbers[0], codes[0], *numbers[1:]]


_MOST_NOTES = 12


class TableEvents:
    """Yields `[stamps, streams]` in the order of the rows, with prices or weights as a third column.

    Iterate once. `names` grows meanwhile; `clock`, `windows` and `notes` are final after the last batch.

    Args:
        tables: For each table, a function that opens it, and its size in any one unit.
    """

    def __init__(self, tables: Sequence[tuple[Callable[[], Table], float]], options: Options) -> None:
        self._tables, self._options, self._several = tables, options, len(tables) > 1
        self._coder, self._skipped = StreamCoder(options.max_streams), Skipped(options.skip_bad_rows)
        self._first: tuple[str, bool] | None = None  # the first table, and whether it had a third column
        self._dates: list[str] | None = None
        self.names, self.priced = self._coder.names, options.price is not None
        self.clock = Clock()
        self.windows: np.ndarray | None = None  # only where a table states them, and its order of names
        self.notes: list[str] = []

    def __iter__(self) -> Iterator[Batch]:
        empty, notes, source = [], [], ""
        with progress("Reading", sum(size for _, size in self._tables)) as advance:
            for opening, size in self._tables:
                try:
                    table = opening()
                except EmptyTableError as error:
                    empty.append(error)
                    continue
                reader = yield from self._read(table, partial(_advance_by, advance, size))
                notes += [*table.notes, reader.note]
                source = f"{table.label}: {reader.stream_source}" if reader.stream_source else ""
        if empty and self._first is None:
            raise empty[0]
        if empty:
            warn(f"{len(empty):,} of the files added no events. {empty[0]}")
        if not self.names:
            cause = f" Every row is bad, the first being {self._skipped.first}." * bool(self._skipped.n_bad)
            raise HawkesError(
                f"There are no events in {self._first[0] if self._first else 'the input'}.{cause}"
            )
        if source and self.windows is None:
            self._coder.check_limit(source, finished=True)
        self.notes += [*list(dict.fromkeys(notes))[:_MOST_NOTES], *self._skipped.notes]
        if twins := lookalikes(self.names):
            self.notes.append(f"The names {twins[0]!r} and {twins[1]!r} look alike, but are two streams.")

    def _read(self, table: Table, advance: Callable[[float], None]) -> Generator[Batch, None, TableReader]:
        roles, chooser = self._plan(table)
        times = chooser.choose()
        self._join(table, times.clock, roles)
        if table.stated and not self.priced and roles.time == [0] and roles.streams == [[1]]:
            self._adopt(table)
        reader = TableReader(table, roles, times, chooser.layout, self._options, several=self._several)
        batches = reader.batches(self._coder, self._skipped, advance)
        yield from oldest_first(batches) if self.priced else batches
        self._join(table, times.clock, roles)  # later rows may have shown other offsets
        return reader

    def _plan(self, table: Table) -> tuple[Roles, TimeChooser]:
        layout = recognise(table)
        roles = choose_roles(table, self._options, layout, several=self._several)
        return roles, TimeChooser(table, roles.time, self._options, layout, self._all_dates)

    def _all_dates(self) -> Iterator[list[str]]:
        """The dates of every table. A day's own file cannot show whether its day or its month is first."""
        if self._dates is None:
            self._dates = []
            for opening, _ in self._tables if self._several else ():
                with suppress(EmptyTableError):
                    self._dates += {day for days in self._plan(opening())[1].all_dates() for day in days}
        yield self._dates

    def _join(self, table: Table, clock: Clock, roles: Roles) -> None:
        if self._first is None:
            self._first, self.clock = (table.label, roles.value is not None), clock
        label, valued = self._first
        if _kind(clock) != _kind(self.clock):
            raise HawkesError(
                f"The times of {table.label} are {_kind(clock)}, but those of {label} are "
                f"{_kind(self.clock)}. Give --tz for datetimes without a zone, or --unit for numbers."
            )
        if valued != (roles.value is not None):
            raise HawkesError(f"Only one of {label} and {table.label} has weights. Give --weight none.")
        if clock != self.clock:
            self.clock = Clock("datetime", "UTC")

    def _adopt(self, table: Table) -> None:
        stated = table.stated or {}
        same_clock = stated["clock"] == self.clock.kind and (stated["tz"] or self._options.tz is None)
        if self._several or not same_clock:
            loss = "keeps its observation windows only if it is read alone, on its own clock."
            table.notes.append(f"A Parquet file {loss}")
            if len(stated["windows"]) > 1:
                warn(f"{table.label} {loss}")
        else:
            self._coder.add(stated["names"])
            self.windows = np.array(stated["windows"], dtype=self.clock.dtype)

    def gather(self, names: Iterable[Any] | None = None, windows: Any = None) -> tuple[Record, list[str]]:
        """All the events, in memory, and the notes on how they were read."""
        columns = _concatenated(self)
        found = self.names
        if self.priced:
            if (columns[0][1:] < columns[0][:-1]).any():
                order = columns[0].argsort(kind="stable")
                columns = [column[order] for column in columns]
            moves, found = price_moves([columns], self.names)
            columns = _concatenated(moves)
            if not len(columns[0]):
                raise HawkesError(f"There are no events: the price of {listed(self.names)} never changes.")
        if names is not None:
            final = checked_names(names)
        else:
            final = tuple(found if self.windows is not None else sorted(found, key=name_order))
        stamps, codes, *weights = columns
        if windows is None and self.windows is not None:
            windows = self.clock.to_times(self.windows)
        codes = positions(found, final, "the names given").take(codes)
        record = build_record(
            stamps.astype(self.clock.dtype, copy=False), codes, final, self.clock, windows, *weights
        )
        return record, self.notes


def read_frame(
    frame: Any, names: Iterable[Any] | None, windows: Any, **options: Any
) -> tuple[Record, list[str]]:
    """The events of a pandas, polars or Arrow table, and the notes on how they were read."""
    return TableEvents([(partial(frame_table, frame), 1)], Options.of(**options)).gather(names, windows)


def _advance_by(advance: Callable[[float], None], size: float, share: float) -> None:
    advance(size * share)


def _concatenated(batches: Iterable[Batch]) -> Batch:
    return [np.concatenate(pieces) for pieces in zip(*batches, strict=True)] or [np.empty(0, np.int32)] * 2


def _kind(clock: Clock) -> str:
    if clock.is_datetime:
        return "datetimes without a zone" if clock.tz is None else "datetimes with a zone"
    return "plain numbers" if clock.kind == "float" else "whole numbers beyond 2**53"

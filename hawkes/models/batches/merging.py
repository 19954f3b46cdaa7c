"""A record with one row per batch: the events that one stream has at one time.

A large store is merged a block at a time whenever it is read, so it stays on disk and pickles as its path.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from hawkes.data.columns import Column, LazyRows, distinct, for_kernels
from hawkes.data.record import Record
from hawkes.kernels.likelihood.batches import fill_excitations, merge_runs
from hawkes.parallel.dask import map_anywhere

#: A store with more rows than this is not merged into memory.
_MOST_IN_MEMORY = 1 << 22
_PIECE_ROWS, _BLOCK_BATCHES = 1 << 20, 1 << 12
_NO_WEIGHTS = for_kernels(np.empty(0))
_latest = threading.local()


class _Batches(NamedTuple):
    stamps: np.ndarray
    streams: np.ndarray
    sizes: np.ndarray
    weights: np.ndarray  # the mean of each batch's, or empty
    run_starts: np.ndarray  # the row of the events at which each one's time begins


@dataclass(frozen=True, eq=False)
class _Source:
    """Events, and the ascending rows that no batch crosses."""

    stamps: Column
    streams: Column
    weights: Column | None
    n_streams: int
    breaks: np.ndarray

    def merge(self, lo: int, hi: int) -> _Batches:
        stamps = self.stamps.read(lo, hi)
        weights = _NO_WEIGHTS if self.weights is None else self.weights.read(lo, hi)
        codes, sizes = np.empty((2, hi - lo), np.int32)
        out = (
            np.empty(hi - lo, stamps.dtype),
            codes,
            sizes,
            np.empty(len(weights)),
            np.empty(hi - lo, np.int64),
        )
        events = (stamps, self.streams.read(lo, hi), weights)
        n = merge_runs(events, self.breaks_in(lo, hi) - lo, self.n_streams, out)
        out[-1][:n] += lo
        return _Batches(*(column[:n] for column in out))

    def breaks_in(self, lo: int, hi: int) -> np.ndarray:
        return self.breaks[self.breaks.searchsorted(lo) : self.breaks.searchsorted(hi)]

    def run_start_from(self, row: int) -> int:
        """The first row from this one on that does not tie with the one before."""
        end = int(self.breaks[self.breaks.searchsorted(row)])
        stamp = self.stamps.item(row - 1) if row < end else None
        while row < end:
            differs = self.stamps.read(row, min(row + _BLOCK_BATCHES, end)) != stamp
            if differs.any():
                return row + int(differs.argmax())
            row += len(differs)
        return row

    def index(self, piece: tuple[int, int]) -> tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Of some rows: their number of batches, each block's first row, batch and stamp, and the breaks."""
        batches = self.merge(*piece)
        rows = np.unique(batches.run_starts[::_BLOCK_BATCHES])
        firsts, breaks = (batches.run_starts.searchsorted(some) for some in (rows, self.breaks_in(*piece)))
        return len(batches.stamps), rows, firsts, batches.stamps[firsts], breaks


@dataclass(frozen=True, eq=False)
class _Blocks:
    """Block b is the source's rows[b]:rows[b + 1], and the batches firsts[b]:firsts[b + 1]."""

    source: _Source
    rows: np.ndarray
    firsts: np.ndarray
    first_stamps: np.ndarray

    def read(self, field: int, lo: int, hi: int) -> np.ndarray:
        # A chunk's columns are read in turn, so each thread keeps its latest blocks.
        owner, start, batches = getattr(_latest, "blocks", (None, 0, None))
        if batches is None or owner is not self.rows or lo < start or hi > start + len(batches.stamps):
            first, last = int(self.firsts.searchsorted(lo, "right")) - 1, int(self.firsts.searchsorted(hi))
            start, batches = int(self.firsts[first]), self.source.merge(*self.rows[[first, last]].tolist())
            _latest.blocks = (self.rows, start, batches) if hi - lo <= _PIECE_ROWS else (None, 0, None)
        return np.asarray(batches[field][lo - start : hi - start])

    def column(self, field: int) -> Column:
        return Column([_MergedRows(self, field)], partial(self.column, field))


class _MergedRows(LazyRows):
    def __init__(self, blocks: _Blocks, field: int) -> None:
        self.blocks, self.field, self.dtype = blocks, field, blocks.read(field, 0, 1).dtype
        self.base = blocks.source.stamps.parts[0]

    def __len__(self) -> int:
        return int(self.blocks.firsts[-1])

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice):
            lo, hi, _ = rows.indices(len(self))
            return for_kernels(self.blocks.read(self.field, lo, hi) if lo < hi else np.empty(0, self.dtype))
        homes = self.blocks.firsts.searchsorted(rows, "right") - 1
        return self._by_block(rows, homes, self.dtype, lambda block, first, own: block[own - first])

    def searchsorted(self, values: np.ndarray, side: Literal["left", "right"]) -> Any:
        homes = np.maximum(self.blocks.first_stamps.searchsorted(values, "right") - 1, 0)
        return self._by_block(
            values, homes, np.int64, lambda block, first, own: first + block.searchsorted(own, side)
        )

    def _by_block(self, keys: Any, homes: Any, dtype: Any, answer: Callable[..., np.ndarray]) -> Any:
        """`answer(a block's rows, the number of its first, the keys that it is home to)`, for every key."""
        flat, homes, found = np.ravel(keys), np.ravel(homes), np.empty(np.size(keys), dtype)
        order = homes.argsort(kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(homes[order])) + 1) if len(order) else ():
            lo, hi = self.blocks.firsts[homes[own[0]] :][:2].tolist()
            found[own] = answer(self[lo:hi], lo, flat[own])
        return found.reshape(np.shape(keys))[()]


def as_batches(record: Record) -> Record:
    """The record with one row per batch, its `batch_sizes`, and the mean of its events' weights and marks.

    Rows of one time are in the order of their streams, so nothing depends on the order that they had.
    """
    n_rows, sequences = len(record.stamps), record.sequences
    breaks = np.array([0, n_rows])
    if sequences is not None:
        breaks = distinct(breaks, sequences.rows, record.rows[:, 0])
    source = _Source(record.stamps, record.streams, record.weights, record.n_streams, breaks)
    by_mark = {name: replace(source, weights=column) for name, column in record.marks.items()}
    if record.stamps.reopen is None or n_rows <= _MOST_IN_MEMORY:
        batches = source.merge(0, n_rows)
        columns, moved = [Column([column]) for column in batches[:4]], batches.run_starts.searchsorted(breaks)
        marks = {name: Column([own.merge(0, n_rows).weights]) for name, own in by_mark.items()}
    else:
        blocks, moved = _indexed(source)
        columns = [blocks.column(field) for field in range(3 if record.weights is None else 4)]
        # A thread knows its latest blocks by their `rows`, so each mark has a copy.
        marks = {
            n: replace(blocks, source=own, rows=blocks.rows.copy()).column(3) for n, own in by_mark.items()
        }
    if sequences is not None:
        first = sequences.counted_from
        sequences = replace(
            sequences,
            rows=moved[breaks.searchsorted(sequences.rows)],
            counted_from=None if first is None else moved[breaks.searchsorted(first)],
        )
    return replace(
        record,
        stamps=type(record.stamps)(columns[0].parts, columns[0].reopen),
        streams=columns[1],
        batch_sizes=columns[2],
        weights=None if record.weights is None else columns[3],
        sequences=sequences,
        marks=marks,
    )


def _indexed(source: _Source) -> tuple[_Blocks, np.ndarray]:
    """The blocks, and the batch at each of the source's breaks."""
    n_rows = len(source.stamps)
    cuts = sorted({*map(source.run_start_from, range(0, n_rows, _PIECE_ROWS)), n_rows})
    counts, rows, firsts, stamps, breaks = zip(*map_anywhere(source.index, list(pairwise(cuts))), strict=True)
    *offsets, total = np.cumsum([0, *counts]).tolist()
    batch_firsts, moved = (
        np.concatenate([*map(np.add, some, offsets), [total]]) for some in (firsts, breaks)
    )
    return _Blocks(source, np.concatenate([*rows, [n_rows]]), batch_firsts, np.concatenate(stamps)), moved


def rows_of_batches(record: Record, batches: Record) -> tuple[np.ndarray, np.ndarray]:
    """Each event's row in `as_batches(record)`, and each batch's first event."""
    stamps, sizes = record.stamps.read(), batches.require_batches().read()
    is_later = np.append(True, stamps[1:] != stamps[:-1])[: len(stamps)]
    if record.sequences is not None:
        is_later[record.sequences.rows[record.sequences.lengths > 0, 0]] = True
    order, rows = np.lexsort((record.streams.read(), is_later.cumsum())), np.empty(len(stamps), np.int64)
    rows[order] = np.arange(len(sizes)).repeat(sizes)
    return rows, order[np.cumsum(sizes) - sizes]


def with_excitations(batches: Record, exponent: float, scales: np.ndarray) -> Record:
    """With each batch's weight multiplied by scales[its stream] × its size ^ exponent."""
    column = _excitations(batches.streams, batches.require_batches(), batches.weights, exponent, scales)
    return replace(batches, weights=column if column.reopen else Column([column.read()]))


def _excitations(
    streams: Column, sizes: Column, weights: Column | None, exponent: float, scales: np.ndarray
) -> Column:
    def gate(lo: int, rows: np.ndarray) -> np.ndarray:
        hi, out = lo + len(rows), np.empty(len(rows))
        fill_excitations(streams.read(lo, hi), sizes.read(lo, hi), exponent, for_kernels(scales), out)
        return for_kernels(out if weights is None else out * weights.read(lo, hi))

    reopen = sizes.reopen and partial(_excitations, streams, sizes, weights, exponent, scales)
    return Column(sizes.parts, reopen, gate)

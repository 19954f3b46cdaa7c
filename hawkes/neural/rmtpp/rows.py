"""A record as RMTPP reads it: a row for each event, and one more that closes each window or sequence."""

from typing import Any, NamedTuple

import numpy as np

from hawkes.data.record import Record
from hawkes.data.sequences import compacted


class Rows(NamedTuple):
    """Lengths of time are in the network's own unit."""

    streams: Any
    is_event: Any
    is_counted: Any  # an event that is not just history
    fresh: Any  # the first row of a window
    gaps: Any  # since the row before; zero for a tie, and for padding
    skipped: Any  # the first part of the gap, which is history


class RowReader:
    """Reads any stretch of rows, so that a store is never held whole."""

    def __init__(self, record: Record, unit: float) -> None:
        self._is_first_given = record.sequences is not None and record.sequences.counted_from is not None
        record = record if record.sequences is None else compacted(record)
        ends = record.stamps.search(record.windows[:, 1]) if record.sequences is None else record.rows[:, 1]
        self._record, self._unit = record, unit * record.clock.stamps_per_unit
        self._closers = ends + np.arange(len(record.windows))
        self._firsts = np.append(0, self._closers[:-1] + 1)
        self.n_rows = int(self._closers[-1]) + 1
        self.first_counted = int(record.rows[0, 0]) + len(record.windows) - len(record.counted)

    def read(self, lo: int, hi: int, length: int) -> Rows:
        """Rows [lo, hi), padded to `length`."""
        record, places = self._record, np.arange(lo, min(hi, self.n_rows))
        window = self._closers.searchsorted(places)
        is_event, fresh, rows = (
            places < self._closers[window],
            places == self._firsts[window],
            places - window,
        )
        starts, stops = record.windows[window].T
        stamps, before, streams = stops.copy(), starts.copy(), np.zeros(len(places), np.int32)
        if len(places):
            first, last = max(int(rows[0]) - 1, 0), int(rows[-1]) + 1
            near = record.stamps.read(first, last)
            stamps[is_event], before[~fresh] = near[rows[is_event] - first], near[rows[~fresh] - 1 - first]
            streams[is_event] = record.streams.read(first, last)[rows[is_event] - first]
        since = record.counted[:, 0].min()
        is_counted = is_event & (stamps > starts if self._is_first_given else stamps >= since)
        gaps, skipped = (
            ((end - before) / self._unit).astype(np.float32) for end in (stamps, since.clip(before, stamps))
        )
        padded = Rows(
            *(np.zeros(length, dtype) for dtype in (np.int32, bool, bool, bool, np.float32, np.float32))
        )
        for column, values in zip(padded, (streams, is_event, is_counted, fresh, gaps, skipped), strict=True):
            column[: len(places)] = values
        return padded

    def lanes(self, n_lanes: int, length: int, share: int, number: int) -> Rows:
        """Block `number` of each of `n_lanes` shares of the counted rows: shape (lanes, length)."""
        firsts = range(self.first_counted, self.first_counted + share * n_lanes, share)
        blocks = [
            self.read(lo + number * length, lo + min((number + 1) * length, share), length) for lo in firsts
        ]
        return Rows(*map(np.stack, zip(*blocks, strict=True)))

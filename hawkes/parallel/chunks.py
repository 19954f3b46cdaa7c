"""Cutting a record into chunks with their work arrays, and the chunks into shares of work."""

import itertools
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hawkes.data.clock import Stamp
from hawkes.data.columns import for_kernels
from hawkes.data.record import Record
from hawkes.data.sequences import one_sequence, rows_in

CHUNK_EVENTS, SHARE_EVENTS = 1 << 17, 1 << 15
_MOST_KEPT_BYTES = 16 << 20
_CACHE_LINE = 64  # bytes. Vectors that straddle two are read at half speed.
_idle = threading.local()
_NO_WEIGHTS = np.empty(0)
_NO_WEIGHTS.flags.writeable = False


class Scratch:
    """Work arrays that a thread keeps from one chunk to the next.

    Allocators may hand large arrays back to the system, and Dask's workers always do. Fresh pages for every
    chunk then cost nearly as much as the kernel.
    """

    def __init__(self) -> None:
        self.arrays: dict[tuple[str, type], np.ndarray] = {}

    def empty(self, purpose: str, *shape: int, dtype: type = np.float64) -> np.ndarray:
        """An unfilled array, which the next call with this purpose overwrites."""
        key, size = (purpose, dtype), math.prod(shape)
        if key not in self.arrays or len(self.arrays[key]) < size:
            spare: np.ndarray = np.empty(
                size + size // 64 + _CACHE_LINE, dtype
            )  # chunks differ a little in size
            self.arrays[key] = spare[-spare.ctypes.data % _CACHE_LINE // spare.itemsize :]
        return self.arrays[key][:size].reshape(shape)


@contextmanager
def borrowed() -> Iterator[Scratch]:
    """This thread's scratch. A pass inside another gets a new one."""
    scratch = vars(_idle).pop("scratch", None) or Scratch()
    yield scratch
    if sum(array.nbytes for array in scratch.arrays.values()) <= _MOST_KEPT_BYTES:
        _idle.scratch = scratch


@dataclass(frozen=True)
class Chunk:
    """Rows [lo, hi) of a record: all its events of the time [start, stop), inside one window.

    Chunks tile the counted time, so one may be empty. Tied events always share a chunk.
    """

    record: Record
    lo: int
    hi: int
    start: Stamp
    stop: Stamp
    window_start: Stamp
    window_stop: Stamp
    #: In a pass, the chunks of a share use the same one in turn.
    scratch: Scratch = field(default_factory=Scratch, compare=False, repr=False)

    @property
    def stamps(self) -> np.ndarray:
        return self.record.stamps.read(self.lo, self.hi)

    @property
    def streams(self) -> np.ndarray:
        return self.record.streams.read(self.lo, self.hi)

    @property
    def weights(self) -> np.ndarray:
        """The events' sizes. Empty if there are none, so that kernels need only one signature."""
        return _NO_WEIGHTS if self.record.weights is None else self.record.weights.read(self.lo, self.hi)

    @property
    def marks(self) -> np.ndarray:
        """The events' marks, in the order of `record.marks`: (n, M)."""
        marks = np.empty((self.hi - self.lo, len(self.record.marks)))
        for place, column in enumerate(self.record.marks.values()):
            marks[:, place] = column.read(self.lo, self.hi)
        return for_kernels(marks)

    @property
    def covariates(self) -> tuple[np.ndarray, np.ndarray]:
        """Stamps (c + 1,) from the chunk's start to its stop, and the covariates (c, C) between them."""
        if self.record.covariates is None:
            return np.array([self.start, self.stop], self.record.clock.dtype), for_kernels(np.empty((1, 0)))
        return self.record.covariates.steps(self.start, self.stop)

    def before(self, reach: float) -> Iterator["Chunk"]:
        """The chunks of the `reach` units before this one in its window, oldest first."""
        start = max(self.record.clock.shift(self.start, -reach), self.window_start)
        if start < self.start:
            yield from _tile(
                self.record, start, self.start, self.window_start, self.window_stop, CHUNK_EVENTS
            )

    def halo(self, reach: float) -> tuple[int, int]:
        """The rows of its window from `reach` units before this chunk to `reach` after, ends included."""
        clock, stamps = self.record.clock, self.record.stamps
        start = max(clock.shift(self.start, -reach), self.window_start)
        stop = min(clock.just_after(clock.shift(self.stop, reach)), self.window_stop)
        return int(stamps.search(start)), int(stamps.search(stop))


@dataclass(frozen=True)
class SequenceChunk(Chunk):
    """Several whole sequences, so that short ones cost no call each. `start` and `stop` only bound them."""

    positions: slice = field(default_factory=lambda: slice(0))

    @property
    def windows(self) -> np.ndarray:
        return self.record.windows[self.positions]

    @cached_property
    def bounds(self) -> np.ndarray:
        """Where each sequence begins among the chunk's events, and then where the last one ends."""
        return np.append(self.record.require_sequences().rows[self.positions, 0], self.hi) - self.lo

    @cached_property
    def given(self) -> np.ndarray:
        """The places of the events that excite but are not counted."""
        if self.record.require_sequences().counted_from is None:
            return np.empty(0, np.intp)
        return rows_in(np.column_stack([self.bounds[:-1], self.record.rows[self.positions, 0] - self.lo]))

    @property
    def rests(self) -> np.ndarray:
        """The units from each event to its sequence's stop."""
        return (self.for_events(self.windows[:, 1]) - self.stamps) / self.record.clock.stamps_per_unit

    def for_events(self, values: np.ndarray) -> np.ndarray:
        """A value for each event, from one for each sequence."""
        return values.repeat(np.diff(self.bounds))


#: A stretch of time, or the positions of some sequences.
Share = tuple[Stamp, Stamp] | range


def shares(record: Record, least_events: int) -> list[Share]:
    """Stretches of time, or runs of sequences, with equal numbers of events.

    They depend on the data alone, never on the number of workers, so sums round the same everywhere. Their
    size grows with their number, since the Python that begins each one cannot run beside another's.
    """
    if not len(record.counted):
        return []
    most = max(
        min(math.isqrt(4 * record.n_events // min(least_events, SHARE_EVENTS)), 32), record.n_events >> 23
    )
    count = 1 << (max(min(record.n_events // least_events, most), 1).bit_length() - 1)
    if count == 1 and record.sequences is None:
        return [(record.counted[0, 0].item(), record.counted[-1, 1].item())]
    if record.sequences is not None:
        ends = np.cumsum(record.sequences.lengths)
        firsts = ends.searchsorted(np.arange(1, count) / count * ends[-1], "right").tolist()
        return list(itertools.starmap(range, itertools.pairwise(sorted({0, *firsts, len(ends)}))))
    cuts = [record.stamps.item(row) for row in record.quantile_rows(np.arange(1, count) / count).tolist()]
    edges = sorted({record.counted[0, 0].item(), *cuts, record.counted[-1, 1].item()})
    return list(itertools.pairwise(edges))


def chunks(
    record: Record, share: Share | None = None, size: int = CHUNK_EVENTS, *, join_sequences: bool = False
) -> Iterator[Chunk]:
    """The chunks of one share, or of the whole record, in order.

    The chunks of a sequence have that sequence alone as their `record`, unless it is joined to others.
    """
    if not len(record.counted):
        return
    if isinstance(share, range) or (share is None and record.sequences is not None):
        positions = range(len(record.windows)) if share is None else share
        yield from _sequence_chunks(record, positions, size, join_sequences)
        return
    start, stop = share or (record.counted[0, 0].item(), record.counted[-1, 1].item())
    first, last = record.windows[:, 1].searchsorted(start, "right"), record.windows[:, 0].searchsorted(stop)
    for window_start, window_stop in record.windows[first:last].tolist():
        yield from _tile(
            record, max(start, window_start), min(stop, window_stop), window_start, window_stop, size
        )


def _sequence_chunks(record: Record, positions: range, size: int, join: bool) -> Iterator[Chunk]:
    rows = record.require_sequences().rows[positions.start : positions.stop]
    stops = rows[:, 1].copy()
    breaks = np.append(np.flatnonzero(rows[1:, 0] != stops[:-1]) + 1, len(rows))
    first = 0
    while first < len(rows):
        lo = int(rows[first, 0])
        end = int(min(stops.searchsorted(lo + size, "right"), breaks[breaks.searchsorted(first, "right")]))
        if join and end > first:
            some = slice(positions.start + first, positions.start + end)
            span = record.windows[some, 0].min().item(), record.windows[some, 1].max().item()
            yield SequenceChunk(record, lo, int(stops[end - 1]), *span, *span, positions=some)
            first = end
        else:
            yield from chunks(one_sequence(record, positions.start + first), None, size)
            first += 1


def _tile(
    record: Record, start: Stamp, stop: Stamp, window_start: Stamp, window_stop: Stamp, size: int
) -> Iterator[Chunk]:
    stamps = record.stamps
    lo, end = stamps.search([start, stop]).tolist()
    # The slack spares a last chunk of a few events.
    while end - lo > size + size // 4:
        hi = int(stamps.search(stamps.item(lo + size - 1), "right"))
        if hi == end:
            break
        cut = stamps.item(hi)
        yield Chunk(record, lo, hi, start, cut, window_start, window_stop)
        lo, start = hi, cut
    yield Chunk(record, lo, end, start, stop, window_start, window_stop)

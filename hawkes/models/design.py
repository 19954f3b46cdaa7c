"""Summaries of the past in which a stream's rate is linear: exponential memories, or counts by lag."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkes.kernels.likelihood.design import (
    add_lag_exposure,
    fill_chosen_rows,
    fill_lag_rows,
    fill_memory_rows,
)
from hawkes.models.basis import REACH
from hawkes.parallel.chunks import Chunk

#: Rows are made in blocks of this many numbers, which stay in the cache until they are used.
_BLOCK_NUMBERS = 1 << 16
#: Each distinct decay of chosen memories costs every event an exponential, so more are rounded, by up to 4%.
_MOST_DECAYS, _DECAYS_PER_OCTAVE = 16, 9


class Features(ABC):
    """`width` numbers for each event. Streams of one of the `groups` see the same numbers."""

    width: int
    groups: np.ndarray

    def enter(self, chunk: Chunk) -> Any:
        """The state at the chunk's start."""
        return None

    @abstractmethod
    def blocks(self, chunk: Chunk, state: Any, exposure: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the chunk's rows, each with a spare last column, and move `state` to the chunk's stop.

        Adds the features' integrals over the chunk, in units, to `exposure` of shape (groups, width).
        """

    def _empty_blocks(self, chunk: Chunk) -> Iterator[tuple[slice, np.ndarray]]:
        n_events, size = chunk.hi - chunk.lo, max(_BLOCK_NUMBERS // self.width, 16)
        rows = np.empty((min(size, n_events), self.width + 1))
        for lo in range(0, n_events, size):
            yield slice(lo, lo + size), rows[: n_events - lo]


class Memories(Features):
    """Column u d + l is Σ size_j exp(−decays[k, u] (t − t_j)) over stream l's past, as stream k sees it."""

    def __init__(self, decays: np.ndarray) -> None:
        self.decays, self.groups = np.unique(decays, axis=0, return_inverse=True)
        self.width = decays.size

    def enter(self, chunk: Chunk) -> np.ndarray:
        memory = np.zeros((*self.decays.shape, len(self.groups)))
        for earlier in chunk.before(REACH / self.decays.min()):
            _Sweep.over(earlier, self.decays, memory).finish()
        return memory

    def blocks(
        self, chunk: Chunk, state: np.ndarray, exposure: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        sizes = chunk.weights if len(chunk.weights) else None
        entered = state + np.bincount(chunk.streams, sizes, len(self.groups))
        sweep, stamps, groups = (
            _Sweep.over(chunk, self.decays, state),
            chunk.stamps,
            self.groups[chunk.streams],
        )
        for part, rows in self._empty_blocks(chunk):
            sweep.fill(stamps[part], groups[part], rows)
            yield part, rows
        sweep.finish()
        # A memory's integral is what it has lost, over its decay.
        exposure += (np.maximum(entered - state, 0) / self.decays[:, :, None]).reshape(exposure.shape)


@dataclass(frozen=True)
class _Sweep:
    """Memories on their way through one chunk."""

    events: tuple[np.ndarray, np.ndarray, np.ndarray]
    stop: np.ndarray
    decays: np.ndarray
    memory: np.ndarray
    now: np.ndarray
    absorbed: np.ndarray

    @classmethod
    def over(cls, chunk: Chunk, decays: np.ndarray, memory: np.ndarray) -> "_Sweep":
        clock, n_groups = chunk.record.clock, len(decays)
        now, stop = (np.full(n_groups, stamp, clock.dtype) for stamp in (chunk.start, chunk.stop))
        stop.flags.writeable = False  # like the stamps, so that the kernel compiles once
        events = (chunk.stamps, chunk.streams, chunk.weights)
        return cls(events, stop, decays / clock.stamps_per_unit, memory, now, np.zeros(n_groups, np.int64))

    def fill(self, at: np.ndarray, groups: np.ndarray, rows: np.ndarray) -> None:
        fill_memory_rows(*self.events, at, groups, self.decays, self.memory, self.now, self.absorbed, rows)

    def finish(self) -> None:
        n_groups = len(self.stop)
        self.fill(self.stop, np.arange(n_groups), np.empty((n_groups, self.memory[0].size)))


class ChosenMemories(Features):
    """Like `Memories`, but column u f + c of stream k follows only the stream sources[k, c]."""

    def __init__(self, decays: np.ndarray, sources: np.ndarray) -> None:
        if len(np.unique(decays)) > _MOST_DECAYS:
            decays = np.exp2(np.rint(np.log2(decays) * _DECAYS_PER_OCTAVE) / _DECAYS_PER_OCTAVE)
        self.decays, terms = np.unique(decays, return_inverse=True)
        self.terms, self.sources = terms.reshape(decays.shape), sources
        self.groups, self.width = np.arange(len(sources)), decays.shape[1] * sources.shape[1]

    def enter(self, chunk: Chunk) -> np.ndarray:
        memory = np.zeros((len(self.groups), len(self.decays)))
        for earlier in chunk.before(REACH / self.decays.min()):
            self._skip(earlier, memory)
        return memory

    def blocks(
        self, chunk: Chunk, state: np.ndarray, exposure: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        clock, d = chunk.record.clock, len(self.groups)
        events = stamps, streams, sizes = chunk.stamps, chunk.streams, chunk.weights
        moving = (state.copy(), np.full(d, chunk.start, clock.dtype), np.zeros(1, np.int64))
        chosen, decays = (self.sources, self.terms), self.decays / clock.stamps_per_unit
        for part, rows in self._empty_blocks(chunk):
            fill_chosen_rows(events, stamps[part], streams[part], chosen, decays, moving, rows)
            yield part, rows
        entered = state + np.bincount(streams, sizes if len(sizes) else None, d)[:, None]
        self._skip(chunk, state)
        integrals = np.maximum(entered - state, 0) / self.decays
        exposure += integrals[self.sources[:, None], self.terms[:, :, None]].reshape(d, -1)

    def _skip(self, chunk: Chunk, memory: np.ndarray) -> None:
        """Carry the memory from the chunk's start to its stop."""
        sizes = chunk.weights if len(chunk.weights) else 1.0
        for held, decay in zip(memory.T, self.decays / chunk.record.clock.stamps_per_unit, strict=True):
            held *= np.exp(-decay * (chunk.stop - chunk.start))
            held += np.bincount(chunk.streams, sizes * np.exp(decay * (chunk.stamps - chunk.stop)), len(held))


class LagCounts(Features):
    """Column b d + l is the summed size of stream l's events between lags[b] and lags[b + 1] units ago."""

    def __init__(self, lags: np.ndarray, n_streams: int) -> None:
        self.lags, self.groups = lags, np.zeros(n_streams, np.intp)
        self.width = (len(lags) - 1) * n_streams

    def blocks(self, chunk: Chunk, state: None, exposure: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        record, per_unit = chunk.record, chunk.record.clock.stamps_per_unit
        first = chunk.halo(self.lags[-1])[0]
        stamps, streams = record.stamps.read(first, chunk.hi), record.streams.read(first, chunk.hi)
        sizes = chunk.weights if record.weights is None else record.weights.read(first, chunk.hi)
        counts = np.zeros((len(self.lags) - 1, len(self.groups)))
        at, passed = chunk.stamps, np.zeros(len(self.lags), np.int64)
        for part, rows in self._empty_blocks(chunk):
            fill_lag_rows(stamps, streams, sizes, at[part], self.lags * per_unit, counts, passed, rows)
            yield part, rows
        ages, length = (chunk.start - stamps) / per_unit, (chunk.stop - chunk.start) / per_unit
        add_lag_exposure(ages, streams, sizes, length, self.lags, exposure.reshape(counts.shape))

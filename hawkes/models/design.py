"""The columns x(t) in which a stream's rate θ_k · x(t) is linear, as blocks that stand side by side.

No design matrix is ever stored. Rows are made a batch at a time, at any instants of a chunk, and integrals
over any cells of it. Joined sequences have no common clock, so there the instants are the chunk's own events,
and the one cell is all of it. A new kind of term is a new `Block`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hawkes.data.columns import distinct, for_kernels
from hawkes.data.record import Record
from hawkes.kernels.counting import add_sizes_between
from hawkes.kernels.likelihood.chains import fill_chain_rows, fill_chain_rows_in_sequences
from hawkes.kernels.likelihood.design import (
    add_lag_integrals,
    add_lag_products,
    fill_chosen_rows,
    fill_lag_rows,
    fill_memory_rows,
)
from hawkes.kernels.likelihood.sequences import fill_lag_rows_in_sequences, fill_memory_rows_in_sequences
from hawkes.models.baseline import Profile
from hawkes.models.bases import Mixture, Steps
from hawkes.models.basis import REACH, Basis, Exponentials, Recursion, tick_gains
from hawkes.models.likelihood.memory import levels_at, levels_in
from hawkes.models.state import carry, recall
from hawkes.parallel.chunks import Chunk, SequenceChunk
from hawkes.parallel.passes import Pass, run_pass

#: Rows are made in batches of this many numbers: few enough for the cache, but worth the Python between them.
_BATCH_NUMBERS = 1 << 18
#: Each distinct decay of chosen sources costs an exponential per event, so more are rounded, by up to 4%.
_MOST_DECAYS, _DECAYS_PER_OCTAVE = 16, 9
_ALL_SOURCES = np.empty((0, 0), np.int64)


class Batch(NamedTuple):
    """Ascending stamps, the stream whose row is wanted at each, and the array that takes those rows."""

    at: np.ndarray
    targets: np.ndarray
    rows: np.ndarray


class Block(ABC):
    """`width` columns. A row depends only on the events before its instant.

    `state` is what the block keeps of the past, at the chunk's start. No method changes it.
    """

    width: int
    #: Whether its methods can take a `SequenceChunk`.
    joins_sequences = False

    def enter(self, chunk: Chunk) -> Any:
        """The state, rebuilt from the events before the chunk."""
        return None

    def leave(self, chunk: Chunk, state: Any) -> Any:
        """The state at the chunk's stop."""
        return state

    @abstractmethod
    def rows(self, chunk: Chunk, state: Any, batches: list[Batch], column: int) -> Iterator[None]:
        """Write each batch's rows from `column` on, and yield after each."""

    @abstractmethod
    def integral(self, chunk: Chunk, state: Any, edges: np.ndarray) -> np.ndarray:
        """∫ x dt in units, between stamps (n + 1,) that rise within the chunk: shape (n, d or 1, width)."""


class Design:
    """Blocks side by side, for `n_streams` targets. Its state is a list of theirs."""

    def __init__(self, n_streams: int, *blocks: Block) -> None:
        self.n_streams, self.blocks = n_streams, blocks
        *self.columns, self.width = np.cumsum([0, *(block.width for block in blocks)]).tolist()
        self.is_baseline = np.concatenate([np.full(b.width, isinstance(b, BaselineLevel)) for b in blocks])
        self.joins_sequences = all(block.joins_sequences for block in blocks)

    def enter(self, chunk: Chunk) -> list:
        return [block.enter(chunk) for block in self.blocks]

    def leave(self, chunk: Chunk, state: list) -> list:
        if chunk.stop == chunk.window_stop:  # the next window starts afresh
            return []
        return [block.leave(chunk, own) for block, own in zip(self.blocks, state, strict=True)]

    def rows(self, chunk: Chunk, state: list, at: np.ndarray, targets: np.ndarray) -> Iterator[Batch]:
        """The rows of the streams `targets` at the ascending stamps `at`. Each batch overwrites the last."""
        size = max(_BATCH_NUMBERS // self.width, 16)
        rows = np.empty((min(size, len(at)), self.width))
        batches = [
            Batch(at[lo : lo + size], targets[lo : lo + size], rows[: len(at) - lo])
            for lo in range(0, len(at), size)
        ]
        parts = zip(self.blocks, state, self.columns, strict=True)
        writers = [block.rows(chunk, own, batches, column) for block, own, column in parts]
        return (batch for batch, *_ in zip(batches, *writers, strict=False))

    def integral(self, chunk: Chunk, state: list, edges: np.ndarray) -> np.ndarray:
        """Each stream's ∫ x dt between the edges: shape (n, d, width)."""
        integrals = np.empty((len(edges) - 1, self.n_streams, self.width))
        for block, own, column in zip(self.blocks, state, self.columns, strict=True):
            integrals[:, :, column : column + block.width] = block.integral(chunk, own, edges)
        return integrals

    def exposure(self, record: Record) -> np.ndarray:
        """∫ x dt over all the counted time (d, width): the events that a unit of each weight causes."""
        return run_pass(_ExposurePass(self), record)[0]


class _ExposurePass(Pass[tuple[np.ndarray]]):
    def __init__(self, design: Design) -> None:
        self.design, self.share_events = design, max(Pass.share_events, 256 * design.n_streams)
        self.joins_sequences = design.joins_sequences

    def zeros(self) -> tuple[np.ndarray]:
        return (np.zeros((self.design.n_streams, self.design.width)),)

    def enter(self, chunk: Chunk) -> list:
        return self.design.enter(chunk)

    def step(self, chunk: Chunk, state: list, totals: tuple[np.ndarray]) -> list:
        edges = np.array([chunk.start, chunk.stop], chunk.record.clock.dtype)
        totals[0][:] += self.design.integral(chunk, state, edges)[0]
        return self.design.leave(chunk, state)


class BaselineLevel(Block):
    """One column: the factor on each stream's baseline, which is 1 without a profile."""

    width, joins_sequences = 1, True

    def __init__(self, profile: Profile | None) -> None:
        self.profile = profile

    def rows(self, chunk: Chunk, state: None, batches: list[Batch], column: int) -> Iterator[None]:
        if isinstance(chunk, SequenceChunk):
            # The row of a given event is all zeros, so that it adds to no sum.
            levels = levels_in(chunk, self.profile)
            for first, rows in _numbered(batches):
                rows[:, column] = levels[first : first + len(rows)] if len(levels) else 1.0
                yield
            return
        if self.profile is not None and batches:
            at, targets = (np.concatenate([batch[part] for batch in batches]) for part in range(2))
            levels = levels_at(chunk, self.profile, at, for_kernels(targets))
        for first, rows in _numbered(batches):
            rows[:, column] = 1.0 if self.profile is None else levels[first : first + len(rows)]
            yield

    def integral(self, chunk: Chunk, state: None, edges: np.ndarray) -> np.ndarray:
        unit = chunk.record.clock.stamps_per_unit
        if isinstance(chunk, SequenceChunk):
            if self.profile is None:
                return np.diff(chunk.windows).sum(dtype=np.float64).reshape(1, 1, 1) / unit
            return self.profile.exposure(chunk.windows)[None, :, None]
        if self.profile is None:
            return np.diff(edges)[:, None, None] / unit
        steps, levels = self.profile.anchored(chunk.window_start).steps(edges[0].item(), edges[-1].item())
        cuts = distinct(steps, edges)
        areas = levels[steps.searchsorted(cuts[:-1], "right") - 1] * np.diff(cuts)[:, None] / unit
        return np.add.reduceat(areas, cuts.searchsorted(edges[:-1]))[:, self.profile.groups, None]


class Memories(Block):
    """The past, filtered by exponentials: stream k's column u f + c is the memory of sources[k, c] at its
    u-th decay. Without `sources` (d, f), every stream follows all streams, in their order."""

    joins_sequences = True
    #: If not zero, integrals are sums over this grid, as in `FitData`.
    tick = 0.0

    def __init__(self, basis: Exponentials, n_streams: int, sources: np.ndarray | None = None) -> None:
        decays = basis.for_each_target(n_streams)
        if sources is not None and len(np.unique(decays)) > _MOST_DECAYS:
            decays = np.exp2(np.rint(np.log2(decays) * _DECAYS_PER_OCTAVE) / _DECAYS_PER_OCTAVE)
        self.recursion, self.decays, self.sources = Exponentials(decays).recursion, decays.T, sources
        self.terms = np.ascontiguousarray(self.recursion.decays.searchsorted(self.decays))
        self.width = len(basis) * (n_streams if sources is None else sources.shape[1])

    def enter(self, chunk: Chunk) -> np.ndarray:
        return recall(self.recursion, chunk, _unit_size(chunk))

    def leave(self, chunk: Chunk, state: np.ndarray) -> np.ndarray:
        carry(self.recursion, state := state.copy(), chunk, _unit_size(chunk))
        return state

    def rows(self, chunk: Chunk, state: np.ndarray, batches: list[Batch], column: int) -> Iterator[None]:
        if isinstance(chunk, SequenceChunk):
            sweep = self._sweep(chunk, state if self.sources is None else state.T)
            sources = _ALL_SOURCES if self.sources is None else self.sources
            for first, rows in _numbered(batches):
                batch_at = chunk.bounds, chunk.start, first
                yield fill_memory_rows_in_sequences(*sweep, self.terms, sources, batch_at, rows, column)
            return
        if self.sources is None:
            fill, fixed = fill_memory_rows, (*self._sweep(chunk, state), self.terms)
        else:
            fill, fixed = fill_chosen_rows, (*self._sweep(chunk, state.T), self.terms, self.sources)
        for batch in batches:
            yield fill(*fixed, *batch, column)

    def integral(self, chunk: Chunk, state: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """A memory's integral is what it has lost, over its decay."""
        if isinstance(chunk, SequenceChunk):
            rests, d = chunk.rests, state.shape[1]
            lost = np.array(
                [[_by_source(chunk, -np.expm1(-decay * rests), d) for decay in self.recursion.decays]]
            )
        else:
            lost = self._lost(chunk, state, edges)
        lost /= (self.recursion.decays * tick_gains(self.recursion.decays, self.tick))[:, None]
        if self.sources is None:
            return lost[:, self.terms].reshape(len(lost), len(self.terms), -1)
        return lost[:, self.terms[:, :, None], self.sources[:, None]].reshape(len(lost), len(self.terms), -1)

    def _lost(self, chunk: Chunk, state: np.ndarray, edges: np.ndarray) -> np.ndarray:
        n, (n_decays, d) = len(edges), state.shape
        held, every_decay = np.empty((n, n_decays, d)), np.arange(n_decays)[None]
        batch = Batch(edges, np.zeros(n, np.int32), held.reshape(n, -1))
        fill_memory_rows(*self._sweep(chunk, state), every_decay, *batch, 0)
        added = np.zeros((n - 1, 1, d))
        add_sizes_between(chunk.streams, chunk.weights, chunk.stamps.searchsorted(edges), added[:, 0])
        return np.maximum(held[:-1] + added - held[1:], 0)

    def _sweep(self, chunk: Chunk, memory: np.ndarray) -> tuple:
        """The events, the recursion, and a state that the kernels may move."""
        clock, n = chunk.record.clock, len(memory)
        moving = (memory.copy(), np.full(n, chunk.start, clock.dtype), np.zeros(n, np.int64))
        recursion = (self.recursion.decays / clock.stamps_per_unit, REACH)
        return (chunk.stamps, chunk.streams, chunk.weights), recursion, moving


class Chains(Block):
    """Column m d + l is the rate at which stream l's events leave the chains of a recursion, each chain u
    counted mixing[m, u] times. The `mixing` may have any sign, as that of a shape's derivative does."""

    joins_sequences = True

    def __init__(self, recursion: Recursion, mixing: np.ndarray, n_streams: int) -> None:
        self.recursion, self.mixing, self.n_streams = recursion, mixing, n_streams
        self.width = len(mixing) * n_streams

    def enter(self, chunk: Chunk) -> np.ndarray:
        return recall(self.recursion, chunk, _unit_size(chunk))

    def leave(self, chunk: Chunk, state: np.ndarray) -> np.ndarray:
        carry(self.recursion, state := state.copy(), chunk, _unit_size(chunk))
        return state

    def rows(self, chunk: Chunk, state: np.ndarray, batches: list[Batch], column: int) -> Iterator[None]:
        factors = np.zeros((*self.mixing.shape, self.recursion.order))
        factors[:, :, -1] = self.mixing * self.recursion.decays
        sweep = self._sweep(chunk, self.recursion.decays, state, factors)
        if isinstance(chunk, SequenceChunk):
            for first, rows in _numbered(batches):
                yield fill_chain_rows_in_sequences(*sweep, (chunk.bounds, chunk.start, first), rows, column)
        else:
            for at, _, rows in batches:
                yield fill_chain_rows(*sweep, at, rows, column)

    def integral(self, chunk: Chunk, state: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """What has left a chain is what came in, less what it holds. A chain without decay counts inflow."""
        (decays, order), d = (self.recursion.decays, self.recursion.order), self.n_streams
        if isinstance(chunk, SequenceChunk):
            rests = chunk.rests
            chains = (Recursion(decay, order=order) for decay in decays[:, None])
            by_chain = [_by_source(chunk, chain.cdf(rests)[:, 0], d) for chain in chains]
            return (self.mixing @ by_chain).reshape(1, 1, -1)
        factors = np.column_stack([-self.mixing, self.mixing.sum(axis=1)])[:, :, None].repeat(order, axis=2)
        memory, left = np.concatenate([state, 0 * state[:1]]), np.empty((len(edges), self.width))
        fill_chain_rows(*self._sweep(chunk, np.append(decays, 0.0), memory, factors), edges, left, 0)
        return np.diff(left, axis=0)[:, None]

    def stages(self, chunk: Chunk, state: np.ndarray, at: np.ndarray) -> np.ndarray:
        """The whole memory just before each ascending stamp, flat."""
        decays, rows = self.recursion.decays, np.empty((len(at), state.size))
        factors = np.eye(len(decays) * self.recursion.order).reshape(-1, len(decays), self.recursion.order)
        fill_chain_rows(*self._sweep(chunk, decays, state, factors), at, rows, 0)
        return rows

    def _sweep(self, chunk: Chunk, decays: np.ndarray, memory: np.ndarray, factors: np.ndarray) -> tuple:
        """The events, the decays, a state that the kernels may move, and how shapes are read off it."""
        clock, places = chunk.record.clock, [np.ascontiguousarray(axis) for axis in np.nonzero(factors)]
        memory = memory.reshape(len(decays), -1, self.n_streams).copy()
        moving = (memory, np.full(1, chunk.start, clock.dtype), np.zeros(1, np.int64))
        readout = (len(factors), *places, factors[factors != 0])
        return (chunk.stamps, chunk.streams, chunk.weights), decays / clock.stamps_per_unit, moving, readout


def _numbered(batches: list[Batch]) -> Iterator[tuple[int, np.ndarray]]:
    """Each batch's rows, after the place of its first among all."""
    return ((number * len(batches[0].at), batch.rows) for number, batch in enumerate(batches))


def _by_source(chunk: Chunk, values: np.ndarray, n_streams: int) -> np.ndarray:
    """Each stream's sum of its events' values, times their sizes."""
    sized = values * chunk.weights if len(chunk.weights) else values
    return np.bincount(chunk.streams, sized, n_streams).astype(np.float64)


def _unit_size(chunk: Chunk) -> float | None:
    """Columns count events by their sizes as recorded."""
    return None if chunk.record.weights is None else 1.0


class LagCounts(Block):
    """Column b d + l is the summed size of stream l's events between lags[b] and lags[b + 1] units ago."""

    joins_sequences = True

    def __init__(self, lags: np.ndarray, n_streams: int) -> None:
        self.lags, self.shape = lags, (len(lags) - 1, n_streams)
        self.width = (len(lags) - 1) * n_streams

    def rows(self, chunk: Chunk, state: None, batches: list[Batch], column: int) -> Iterator[None]:
        events, lags = self._events(chunk), self.lags * chunk.record.clock.stamps_per_unit
        moving = (np.zeros(self.shape), np.zeros(len(lags), np.int64))
        if isinstance(chunk, SequenceChunk):
            for first, rows in _numbered(batches):
                yield fill_lag_rows_in_sequences(events, lags, moving, chunk.bounds, first, rows, column)
        else:
            for at, _, rows in batches:
                yield fill_lag_rows(events, at, lags, moving, rows, column)

    def integral(self, chunk: Chunk, state: None, edges: np.ndarray) -> np.ndarray:
        if isinstance(chunk, SequenceChunk):
            rests, bins = chunk.rests, pairwise(self.lags)
            sums = [_by_source(chunk, rests.clip(lo, hi) - lo, self.shape[1]) for lo, hi in bins]
            return np.reshape(sums, (1, 1, self.width))
        integrals, unit = np.zeros((len(edges) - 1, *self.shape)), chunk.record.clock.stamps_per_unit
        add_lag_integrals(self._events(chunk), edges, self.lags * unit, integrals)
        return integrals.reshape(-1, 1, self.width) / unit

    def products(self, chunk: Chunk) -> np.ndarray:
        """∫ x xᵀ dt over the chunk, in units."""
        (stamps, streams, sizes), unit = self._events(chunk), chunk.record.clock.stamps_per_unit
        events, products = ((stamps - chunk.start) / unit, streams, sizes), np.zeros((self.width, self.width))
        add_lag_products(events, self.lags, (chunk.stop - chunk.start) / unit, products)
        return products + products.T

    def _events(self, chunk: Chunk) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The chunk's, after those within the longest lag before it: so this block needs no state."""
        record = chunk.record
        first = chunk.lo if isinstance(chunk, SequenceChunk) else chunk.halo(self.lags[-1])[0]
        sizes = chunk.weights if record.weights is None else record.weights.read(first, chunk.hi)
        return record.stamps.read(first, chunk.hi), record.streams.read(first, chunk.hi), sizes


def block_of(basis: Basis, n_streams: int) -> tuple[Block, np.ndarray]:
    """The columns m d + l of a basis, and each shape's θ for an infectivity of one."""
    if isinstance(basis, Steps):
        return LagCounts(basis.edges, n_streams), 1 / np.diff(basis.edges)
    if isinstance(basis, Mixture):
        return Chains(basis.recursion, basis.mixing, n_streams), np.ones(len(basis))
    assert isinstance(basis, Exponentials)
    return Memories(basis, n_streams), basis.decays

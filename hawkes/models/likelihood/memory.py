"""Passes that carry the exponential memory M[u, l](t) = Σ_{t_i < t, y_i = l} size_i exp(−β_u (t − t_i))."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hawkes.data.columns import for_kernels
from hawkes.data.record import Record
from hawkes.data.splits import hold_out
from hawkes.kernels.counting import add_counts, add_values
from hawkes.kernels.likelihood.baseline import fill_rests, find_cells, look_up_levels
from hawkes.kernels.likelihood.memory import WIDTH
from hawkes.kernels.simd.elementary import fill_decay_factors, fill_gaps_and_decay_factors
from hawkes.models.baseline import Profile
from hawkes.models.basis import Recursion, tick_gains
from hawkes.models.state import NONE, State, event_sizes, recall
from hawkes.parallel.chunks import Chunk, SequenceChunk
from hawkes.parallel.passes import Pass, Statistics

_FACTORS_IN_CACHE = 1 << 17
_LEAST_CHUNK = 1 << 10


def padded(values: np.ndarray) -> np.ndarray:
    """With the spare numbers at its end that the kernels may sweep over."""
    return np.concatenate([values, np.zeros(WIDTH)])


def aligned(size: int) -> np.ndarray:
    """An unfilled array in which no vector straddles two cache lines."""
    spare = np.empty(size + WIDTH)
    skip = -spare.ctypes.data // spare.itemsize % WIDTH
    return spare[skip : skip + size]


def simd_padded(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


def levels_in(chunk: Chunk, profile: Profile | None) -> np.ndarray:
    """The baseline's factor at each event, and zero at those that are given. Empty if all are one."""
    if isinstance(chunk, SequenceChunk):
        return _levels_in_sequences(chunk, profile)
    if profile is None or chunk.hi == chunk.lo:
        return NONE
    out = chunk.scratch.empty("levels", chunk.hi - chunk.lo)
    return levels_at(chunk, profile, chunk.stamps, chunk.streams, out)


def levels_at(
    chunk: Chunk, profile: Profile, at: np.ndarray, streams: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """The factor of each of these streams at its stamp. The stamps ascend within the chunk."""
    edges, levels = profile.anchored(chunk.window_start).steps(chunk.start, chunk.stop)
    ends, out = at.searchsorted(edges[1:]), np.empty(len(at)) if out is None else out
    ends[-1] = len(at)  # the last may lie on the chunk's stop
    look_up_levels(streams, ends, np.ascontiguousarray(levels), profile.groups, out)
    return out


class SequenceSteps:
    """One run of a profile's `edges` and `levels` that serves all the sequences of a chunk."""

    def __init__(self, chunk: SequenceChunk, profile: Profile) -> None:
        self._origins = chunk.windows[:, 0] * profile.relative
        windows = chunk.windows - self._origins[:, None]
        self.edges, self.levels = profile.steps(windows[:, 0].min().item(), windows[:, 1].max().item())

    def locate(self, stamps: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each stamp's cell, and the stamps from it to the cell's end. `bounds` divide them by sequence."""
        cells, rests = np.empty(len(stamps), np.intp), np.empty(len(stamps))
        find_cells(for_kernels(stamps), bounds, self._origins, self.edges, cells, rests)
        return cells, rests


def _levels_in_sequences(chunk: SequenceChunk, profile: Profile | None) -> np.ndarray:
    if profile is None:
        levels = chunk.scratch.empty("levels", (chunk.hi - chunk.lo) * bool(len(chunk.given)))
        levels.fill(1.0)
    else:
        steps = SequenceSteps(chunk, profile)
        cells, _ = steps.locate(chunk.stamps, chunk.bounds)
        is_shared = steps.levels.shape[1] == 1
        levels = (
            steps.levels[:, 0].take(cells)
            if is_shared
            else steps.levels[cells, profile.groups[chunk.streams]]
        )
    levels[chunk.given] = 0.0
    return levels


def given_in(chunk: Chunk) -> np.ndarray:
    """The events that are not counted. Each opens its sequence, so its rate is zero, and adds to no score."""
    return chunk.given if isinstance(chunk, SequenceChunk) else np.empty(0, np.intp)


@dataclass(frozen=True, eq=False)
class FitData:
    """The events, and what a model needs besides its weights to turn them into rates."""

    record: Record
    profile: Profile | None = None
    mean_weight: float | None = None
    initial: State | None = None  # where earlier events left off
    tick: float = 0.0  # if not zero, rates are sampled on this grid, and weights are `tick_gains` too large

    @cached_property
    def exposure(self) -> np.ndarray:
        """Each stream's baseline factor, integrated over the counted time."""
        if self.profile is None:
            return np.full(self.record.n_streams, self.record.duration)
        return self.profile.exposure_in(self.record)

    @cached_property
    def integrals(self) -> dict[bytes, np.ndarray]:
        """What passes found of the memory's integral, by their decays. It does not depend on the weights."""
        return {}

    @cached_property
    def held_out(self) -> tuple["FitData", "FitData"]:
        """The early events to train on, and the last fifth with them as history."""
        early, late = hold_out(self.record)
        return replace(self, record=early), replace(self, record=late)


class MemoryPass(Pass[Statistics]):
    """A pass whose state is the memory, of shape (decays, streams).

    One that sees a chunk only through these methods and `given_in` may set `joins_sequences`.
    """

    def __init__(self, data: FitData, decays: np.ndarray, n_statistics: int = 0) -> None:
        record = data.record
        self.profile, self.mean_weight, self.initial = data.profile, data.mean_weight, data.initial
        if record.sequences is not None:
            self.initial = None
        self.recursion, self.decays, self.n_streams = Recursion(decays), decays, record.n_streams
        self.gains = tick_gains(decays, data.tick)[:, None] if data.tick else 1.0
        self.chunk_events = max(_FACTORS_IN_CACHE // max(len(decays), 2), record.n_streams, _LEAST_CHUNK)
        # Each share must repay both its own copy of the statistics and the history that it reads again.
        remembered = record.n_events * min(self.recursion.reaches.max() / max(record.duration, 1e-300), 1.0)
        self.share_events = int(
            max(Pass.share_events, remembered / 4, min(n_statistics, record.n_events / 2))
        )

    def enter(self, chunk: Chunk) -> np.ndarray:
        return recall(self.recursion, chunk, self.mean_weight, self.initial)

    def sizes(self, chunk: Chunk) -> np.ndarray:
        return event_sizes(chunk, self.mean_weight)

    def arrays(self, chunk: Chunk) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The chunk as the memory kernels take it: streams, sizes, gaps and decay factors."""
        stamps, clock = chunk.stamps, chunk.record.clock
        block = chunk.scratch.empty("decay factors", 1 + len(self.decays), len(stamps) + 1)
        edges, gaps, decay_factors = np.array([chunk.start, chunk.stop], stamps.dtype), block[0], block[1:]
        fill_gaps_and_decay_factors(stamps, edges, self.decays / clock.stamps_per_unit, gaps, decay_factors)
        if isinstance(chunk, SequenceChunk):  # all is forgotten between sequences
            gaps[chunk.bounds], decay_factors[:, chunk.bounds] = 1.0, 0.0
        return chunk.streams, self.sizes(chunk), gaps, decay_factors

    def left_over(self, chunk: SequenceChunk) -> np.ndarray:
        """What remains of each event where its sequence stops: (decays, events)."""
        ages, sizes = chunk.scratch.empty("ages", chunk.hi - chunk.lo), self.sizes(chunk)
        left = chunk.scratch.empty("left over", len(self.decays), len(ages))
        fill_rests(chunk.stamps, np.append(chunk.windows[:1, 0], chunk.windows[:, 1]), chunk.bounds, ages)
        for row, decay in zip(left, self.decays / chunk.record.clock.stamps_per_unit, strict=True):
            fill_decay_factors(decay, ages, row)
        return np.multiply(left, sizes, out=left) if len(sizes) else left

    def levels(self, chunk: Chunk) -> np.ndarray:
        return levels_in(chunk, self.profile)

    @contextmanager
    def adding_integral(
        self, chunk: Chunk, memory: np.ndarray, integral: np.ndarray
    ) -> Iterator[np.ndarray | None]:
        """Around a kernel that carries the memory through the chunk: integral += ∫ β_u M[u, l](t) dt.

        That is the number of events that a weight of one would cause: what came in, less what is left.
        For joined sequences, it yields `left_over`.
        """
        sizes = self.sizes(chunk)
        added = np.zeros(self.n_streams, np.float64 if len(sizes) else np.int64)
        if len(sizes):
            add_values(chunk.streams, sizes, added)
        else:
            add_counts(chunk.streams, added)
        arrived = memory + added
        left = self.left_over(chunk) if isinstance(chunk, SequenceChunk) else None
        yield left
        remaining = memory if left is None else np.zeros_like(memory)
        for row, values in zip(remaining, () if left is None else left, strict=False):
            add_values(chunk.streams, values, row)
        integral += np.maximum(arrived - remaining, 0.0) / self.gains

"""The likelihood of sizes that run in families, as when a large order prints over several ticks."""

from typing import NamedTuple

import numpy as np

from hawkes.kernels.likelihood.batches import add_inheritance
from hawkes.kernels.likelihood.memory import add_derivatives
from hawkes.models.basis import tick_gains
from hawkes.models.batches.law import Inheritance, size_classes
from hawkes.models.likelihood.layout import flatten
from hawkes.models.likelihood.memory import FitData, MemoryPass, given_in, padded
from hawkes.models.parameters import Parameters
from hawkes.models.state import NONE
from hawkes.parallel.chunks import Chunk, SequenceChunk
from hawkes.parallel.passes import run_pass

#: No class is impossible, so that sizes which were never seen keep a finite score.
_LEAST_CHANCE = 1e-12


class InheritanceSums(NamedTuple):
    gains: np.ndarray  # (d,) the log-likelihood over that of fresh sizes alone
    fresh: np.ndarray  # (d, C) the expected batches that did not inherit
    inherited: np.ndarray  # (d, K, C) those that did
    excitation: np.ndarray  # (d, C)


class _InheritancePass(MemoryPass[InheritanceSums]):
    """Its state is the usual memory, and each stream's memory of itself by class."""

    description = "Following the sizes of batches"
    joins_sequences = True

    def __init__(self, data: FitData, leads: Parameters, law: Inheritance) -> None:
        sampled = leads.scaled(tick_gains(leads.decays, data.tick))
        layout, theta = flatten(sampled)
        super().__init__(data, layout.decays, law.chances.size)
        self.layout, self.theta, self.shape = layout.arrays, padded(theta), law.chances.shape
        jumps = leads.decays * [weights.diagonal() for weights in sampled.weights]
        decays, fresh = leads.decays / data.record.clock.stamps_per_unit, np.maximum(law.fresh, _LEAST_CHANCE)
        self.law = tuple(array.copy() for array in (decays.T, jumps.T, law.chances, fresh))

    def zeros(self) -> InheritanceSums:
        d, _, n_classes = self.shape
        return InheritanceSums(*map(np.zeros, (d, (d, n_classes), self.shape, (d, n_classes))))

    def enter(self, chunk: Chunk) -> tuple:  # type: ignore[override]
        d = self.n_streams
        own = np.zeros(self.shape), np.zeros(d, chunk.record.clock.dtype), np.full(d, -1)
        for earlier in chunk.before(self.recursion.reaches.max()):
            self._follow(earlier, np.zeros(earlier.hi - earlier.lo), own, self.zeros())
        return super().enter(chunk), own

    def step(self, chunk: Chunk, state: tuple, totals: InheritanceSums) -> tuple:
        rates, everyone = chunk.scratch.empty("rates", chunk.hi - chunk.lo), np.ones(self.n_streams, bool)
        arrays, levels = self.arrays(chunk), self.levels(chunk)
        add_derivatives(arrays, state[0], self.layout, levels, self.theta, everyone, rates, NONE, NONE)
        rates[given_in(chunk)] = 0.0
        self._follow(chunk, rates, state[1], totals)
        return state

    def _follow(self, chunk: Chunk, rates: np.ndarray, own: tuple, totals: InheritanceSums) -> None:
        sizes = chunk.record.require_batches().read(chunk.lo, chunk.hi)
        classes, owners = np.minimum(size_classes(sizes), self.shape[2] - 1), np.zeros(len(sizes), np.int64)
        if isinstance(chunk, SequenceChunk):
            owners = chunk.for_events(np.arange(len(chunk.windows)))
        batches = chunk.stamps, chunk.streams, classes, self.sizes(chunk), owners
        add_inheritance(batches, rates, self.law, own, tuple(totals))


def inheritance_sums(data: FitData, leads: Parameters, law: Inheritance) -> InheritanceSums:
    """`leads` gives the rates of arrivals."""
    return run_pass(_InheritancePass(data, leads, law), data.record)

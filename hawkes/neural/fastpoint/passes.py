"""The two passes over the events: one feeds the network, and one weighs what it gave."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes.data.record import Record
from hawkes.kernels.neural.local_hawkes import FORGOTTEN, Credit, SelfExcitation, pool, remember, share_out
from hawkes.neural.fastpoint.grid import StepGrid
from hawkes.parallel.chunks import Chunk
from hawkes.parallel.passes import Pass, run_pass


class Rates(NamedTuple):
    """What belongs to each stream."""

    w: np.ndarray  # (d, r) its baseline from each factor at level 1
    alpha: np.ndarray  # (d, K) the children that an event has in its own stream
    beta: np.ndarray  # (d, K) their decays

    def feeds(self) -> np.ndarray:
        """An event counts towards the factors that its stream answers to."""
        return self.w / self.w.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class RateStatistics:
    """How well the rates explain a record, and the statistics that improve them."""

    log_likelihood: float
    credit: Credit
    exposure: np.ndarray  # (r,) each factor's level, integrated


def pooled_counts(record: Record, grid: StepGrid, feeds: np.ndarray) -> np.ndarray:
    """Each factor's count in each step: shape (G, r)."""
    return run_pass(_Pooling(grid, feeds), record)[0]


def weigh(record: Record, grid: StepGrid, levels: np.ndarray, rates: Rates) -> RateStatistics:
    """Score the counted events, given the factors' `levels` (G, r)."""
    credit = run_pass(_Sharing(record, grid, levels, rates), record)
    exposure = grid.lengths_in(record.counted) @ levels
    expected = (rates.w @ exposure).sum() + np.vdot(rates.alpha, credit.local[..., 2])
    return RateStatistics(float(credit.log_rates[0] - expected), credit, exposure)


class _Pooling(Pass[tuple[np.ndarray]]):
    def __init__(self, grid: StepGrid, feeds: np.ndarray) -> None:
        self.grid, self.feeds = grid, feeds
        self.share_events = max(self.share_events, len(grid) * feeds.shape[1])

    def zeros(self) -> tuple[np.ndarray]:
        return (np.zeros((len(self.grid), self.feeds.shape[1])),)

    def step(self, chunk: Chunk, state: None, totals: tuple[np.ndarray]) -> None:
        steps, ends = self.grid.cut(chunk)
        pool(chunk.streams, ends, self.feeds, totals[0][steps])


class _Sharing(Pass[Credit]):
    def __init__(self, record: Record, grid: StepGrid, levels: np.ndarray, rates: Rates) -> None:
        self.grid, self.levels, self.rates = grid, levels, rates
        self.unit, self.reach = 1 / record.clock.stamps_per_unit, FORGOTTEN / rates.beta.min()
        # A share pays for its own statistics, and for reading the events that its memory reaches back to.
        warm_up = record.n_events * min(self.reach / record.duration, 1)
        self.share_events = int(max(self.share_events, levels.size + rates.w.size, 2 * warm_up))

    def zeros(self) -> Credit:
        w, alpha, _ = self.rates
        return Credit(
            np.zeros(1), np.zeros(self.levels.shape), np.zeros(w.shape), np.zeros((*alpha.shape, 3))
        )

    def enter(self, chunk: Chunk) -> SelfExcitation:
        beta = self.rates.beta
        last = np.full(len(beta), chunk.window_start, chunk.record.clock.dtype)
        memory = SelfExcitation(last, np.zeros(len(beta)), np.zeros((*beta.shape, 2)))
        for earlier in chunk.before(self.reach):
            remember(earlier.stamps, earlier.streams, self.unit, beta, memory)
        return memory

    def step(self, chunk: Chunk, state: SelfExcitation, totals: Credit) -> SelfExcitation:
        if chunk.start == chunk.record.since:
            totals.local[..., 2] += self._integral_of_history(chunk, state)
        steps, ends = self.grid.cut(chunk)
        credit = totals._replace(by_step=totals.by_step[steps])
        events = chunk.stamps, chunk.streams, ends
        share_out(*events, self.unit, chunk.window_stop, self.levels[steps], self.rates, state, credit)
        return state

    def _integral_of_history(self, chunk: Chunk, memory: SelfExcitation) -> np.ndarray:
        """The part of the uncounted events' kernels that falls in the counted time."""
        beta, lags = self.rates.beta, (chunk.start - memory.last[:, None]) * self.unit
        held = (memory.sums[..., 0] + memory.ties[:, None]) * np.exp(-beta * lags)
        return held * -np.expm1(-beta * (chunk.window_stop - chunk.start) * self.unit)

"""Which pairs of streams are worth fitting: the score test of an absent weight.

Its pass keeps a sum for every pair. Where the streams are too many for that, `likely_sources` counts close
events instead.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hawkes.data.columns import order_by_stream
from hawkes.data.record import Record
from hawkes.data.sequences import end_to_end
from hawkes.data.splits import latest
from hawkes.kernels.likelihood.memory import add_derivatives, add_memories
from hawkes.kernels.moments.pairs import screen_sources
from hawkes.models.likelihood.layout import ParameterLayout
from hawkes.models.likelihood.memory import FitData, MemoryPass, given_in, padded, simd_padded
from hawkes.models.state import NONE
from hawkes.parallel.chunks import Chunk
from hawkes.parallel.passes import run_pass

#: The box that best imitates an exponential is this many time constants long.
_BOX = 1.26
_MOST_EVENTS = 20_000_000
#: Pairs of events to count for one decay. Beyond it, each event looks at its nearest predecessors only.
_MOST_PAIRS = 1e10


def score_test(gradient: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The log-likelihood's gradient in standard errors: Rao's statistic. Zero where nothing was seen."""
    return gradient / np.sqrt(np.where(variance > 0, variance, np.inf))


def events_reached(score: np.ndarray, fisher_diagonal: np.ndarray) -> np.ndarray:
    """On how many events each column has a say. Outer products are quickest with the fewest last."""
    return np.square(score_test(score, fisher_diagonal))


class PairScores(NamedTuple):
    """As in `Derivatives`, for every weight [target, decay, source], whether the model has it or not."""

    score: np.ndarray  # (d, U, d)
    fisher_diagonal: np.ndarray  # the same, or empty
    integral: np.ndarray  # (U, d)

    def evidence(self, n_events: np.ndarray | float = np.inf) -> Iterator[np.ndarray]:
        """The score test of each pair [target, source], decay by decay.

        A pair that rests on m coincidences reaches at most √m, however close they are. Given the targets'
        `n_events` (d, 1), the variance leaves out what their baselines would take up.
        """
        for u, integral in enumerate(self.integral):
            score = self.score[:, u]
            yield score_test(score - integral, self.fisher_diagonal[:, u] - score**2 / n_events)


class _PairScorePass(MemoryPass[PairScores]):
    """Its sums are of the memory, not yet times the decay, and their rows are padded for SIMD."""

    description = "Looking for edges"
    joins_sequences = True

    def __init__(self, data: FitData, layout: ParameterLayout, theta: np.ndarray, with_fisher: bool) -> None:
        super().__init__(data, layout.decays, len(layout.decays) * layout.n_streams**2)
        self.layout, self.theta, self.with_fisher = layout.arrays, padded(theta), with_fisher

    def zeros(self) -> PairScores:
        u, d = len(self.decays), self.n_streams
        score, fisher_diagonal = (np.zeros((rows, u, simd_padded(d))) for rows in (d, d * self.with_fisher))
        return PairScores(score, fisher_diagonal, np.zeros((u, d)))

    def step(self, chunk: Chunk, memory: np.ndarray, totals: PairScores) -> np.ndarray:
        rates, everyone = np.empty(chunk.hi - chunk.lo), np.ones(self.n_streams, bool)
        arrays, levels = self.arrays(chunk), self.levels(chunk)
        add_derivatives(arrays, memory.copy(), self.layout, levels, self.theta, everyone, rates, NONE, NONE)
        rates[given_in(chunk)] = 1.0
        with self.adding_integral(chunk, memory, totals.integral):
            add_memories(arrays, memory, 1 / rates, totals.score, totals.fisher_diagonal)
        return memory


def pair_scores(
    data: FitData, layout: ParameterLayout, theta: np.ndarray, with_fisher: bool = True
) -> PairScores:
    """The sums for all pairs under a sparse model, in one pass."""
    score, fisher_diagonal, integral = run_pass(_PairScorePass(data, layout, theta, with_fisher), data.record)
    score *= layout.decays[:, None]
    fisher_diagonal *= layout.decays[:, None] ** 2
    return PairScores(score[:, :, : layout.n_streams], fisher_diagonal[:, :, : layout.n_streams], integral)


def likely_sources(record: Record, decays: np.ndarray, count: int) -> np.ndarray:
    """For each stream, itself and the streams that most often come just before it: shape (d, ≤ count).

    `decays` is (d, U). Chance is judged by each source's share of all events, so a common rhythm cancels.
    """
    record = end_to_end(latest(record, _MOST_EVENTS))
    d, first, end = record.n_streams, int(record.rows[0, 0]), int(record.rows[-1, 1])
    stamps, streams = record.stamps.read(first, end), record.streams.read(first, end)
    counts = np.bincount(streams, minlength=d)
    by_target = (order_by_stream(streams, d), np.append(0, counts.cumsum()))
    sources = (np.arange(d)[:, None] + np.arange(count)) % d
    scores = np.zeros((d, count))
    scores[:, 0] = np.inf
    times = (stamps - stamps[0]) / record.clock.stamps_per_unit
    hi = times.searchsorted(times)
    oldest = (record.rows[:, 0] - first).repeat(np.diff(np.append(record.rows[:, 0], end)))
    for decay in decays.T:
        lo = np.maximum(times.searchsorted(times - _BOX / decay[streams]), hi - int(_MOST_PAIRS / len(times)))
        lo = np.minimum(np.maximum(lo, oldest), hi)
        screen_sources(streams, by_target, (lo, hi), counts / len(streams), sources, scores)
    # Among d sources, chance alone gives scores up to about log d. Fitting many of those only blurs the rest.
    n_clear = int((scores > np.log(d) + 2).sum(axis=1).max())
    best = np.argsort(-scores, axis=1, kind="stable")[:, : n_clear + n_clear // 4 + 4]
    return np.take_along_axis(sources, best, axis=1)

"""The likelihood's score and information in each block of time. Any run of blocks adds them up.

Consecutive blocks form periods, each with weights of its own, and a period has one or more baseline levels.
All periods are fitted in the same passes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes.analysis.change.pair_design import PairDesign
from hawkes.data.record import Record, stamps_into
from hawkes.kernels.likelihood.information import add_information
from hawkes.kernels.likelihood.pair_shapes import mix_shapes
from hawkes.models.newton import ConcaveProblems, Newton, QuadraticModel
from hawkes.parallel.chunks import Chunk
from hawkes.parallel.passes import Pass, run_pass
from hawkes.progress import progress
from hawkes.status import warn_unless_converged

#: A stream is solved once a step promises less log-likelihood. That last step is still taken.
_SOLVED_GAIN, _MOST_STEPS = 0.1, 60
RIDGE = 1e-7
_CHUNK_NUMBERS = 1 << 21
#: A baseline level needs so many events of an average stream: with few, it steals from the weights.
_EVENTS_PER_LEVEL = 200

#: The first block that a chunk touches, and arrays with a row for each block from there.
Runs = list[tuple[int, tuple[np.ndarray, ...]]]


class _BlockPass(Pass[Runs]):
    """Each chunk leaves only its own blocks, so that a share does not carry a copy of all."""

    def __init__(self, pairs: PairDesign, edges: np.ndarray) -> None:
        self.pairs, self.edges = pairs, edges

    def zeros(self) -> Runs:
        return []

    def merge(self, earlier: Runs, later: Runs) -> Runs:
        return earlier + later

    def enter(self, chunk: Chunk) -> list:
        return self.pairs.design.enter(chunk)

    def blocks_of(self, chunk: Chunk) -> tuple[int, int]:
        return int(self.edges.searchsorted(chunk.start, "right")) - 1, int(
            self.edges.searchsorted(chunk.stop)
        )

    def totals(self, *shapes: tuple[int, ...]) -> list[np.ndarray]:
        totals = [np.zeros((len(self.edges) - 1, *shape)) for shape in shapes]
        for first, parts in run_pass(self, self.pairs.record):
            for total, part in zip(totals, parts, strict=True):
                total[first : first + len(part)] += part
        return totals


class _BlockExposurePass(_BlockPass):
    def step(self, chunk: Chunk, state: list, totals: Runs) -> list:
        (first, end), design = self.blocks_of(chunk), self.pairs.design
        cuts = self.edges[first : end + 1].clip(chunk.start, chunk.stop)
        size, d = max(_CHUNK_NUMBERS // (design.n_streams * design.width), 1), design.n_streams
        cells = (cuts[1:-1].searchsorted(chunk.stamps, "right")) * d + chunk.streams
        counts = np.bincount(cells, minlength=(end - first) * d).reshape(-1, d)
        for lo in range(0, end - first, size):
            integrals = design.integral(chunk, state, cuts[lo : lo + size + 1])
            totals.append((first + lo, (self.pairs.mixed(integrals), counts[lo : lo + size])))
        return design.leave(chunk, state)


class _BlockInformationPass(_BlockPass):
    def __init__(self, pairs: PairDesign, edges: np.ndarray, theta: np.ndarray, wanted: np.ndarray) -> None:
        super().__init__(pairs, edges)
        self.theta, self.wanted = theta, wanted

    def step(self, chunk: Chunk, state: list, totals: Runs) -> list:
        (first, end), (_, d, p), pairs = self.blocks_of(chunk), self.theta.shape, self.pairs
        if (wanted := self.wanted[first:end].ravel()).any():
            n, theta = len(wanted), self.theta[first:end].reshape(-1, p)
            sums = tuple(np.zeros((n, *shape)) for shape in ((), (p,), (p,), (p,), (p, p)))
            free, cuts = np.tile(np.arange(p), (n, 1)), self.edges[first + 1 : end]
            for at, streams, rows in pairs.design.rows(chunk, state, chunk.stamps, chunk.streams):
                mix_shapes(rows, streams, pairs.columns, pairs.mixing, mixed := np.empty((len(at), p)))
                cells = (cuts.searchsorted(at, "right") * d + streams).astype(np.int32)
                cells.flags.writeable = False
                add_information(mixed, cells, np.ones(len(at)), wanted, theta, free, sums)
            kept = (sums[0], sums[1], sums[4])
            totals.append((first, tuple(part.reshape(-1, d, *part.shape[1:]) for part in kept)))
        return pairs.design.leave(chunk, state)


class PeriodSums(NamedTuple):
    """With a row for each period and stream, and an axis for the levels of a period."""

    logs: np.ndarray
    score: np.ndarray
    information: np.ndarray  # lower triangles


class PeriodLikelihood(ConcaveProblems[PeriodSums]):
    """A period has `n_levels` runs of `run` blocks, each read as one. θ holds weights, then levels."""

    def __init__(self, blocks: "TimeBlocks", run: int, n_levels: int) -> None:
        firsts = np.arange(0, len(blocks.exposure), run)
        self.pairs, self.edges = blocks.pairs, np.append(blocks.edges[firsts], blocks.edges[-1])
        _, self.d, p = blocks.exposure.shape
        self.f, self.n_levels, self.n_periods = p - 1, n_levels, -(-len(firsts) // n_levels)
        self.exposure = self.gathered(self.by_problem(np.add.reduceat(blocks.exposure, firsts)))
        self.counts = self.by_problem(np.add.reduceat(blocks.counts, firsts))
        self.starts = np.arange(len(self.exposure) + 1) * (self.f + n_levels)

    def by_problem(self, values: np.ndarray) -> np.ndarray:
        """(runs, d, …) as (periods × d, levels, …). The last period is filled up with zeros."""
        if missing := -len(values) % self.n_levels:
            values = np.concatenate([values, np.zeros((missing, *values.shape[1:]))])
        split = values.reshape(self.n_periods, self.n_levels, *values.shape[1:])
        return split.swapaxes(1, 2).reshape(-1, self.n_levels, *values.shape[2:])

    def by_run(self, values: np.ndarray) -> np.ndarray:
        split = values.reshape(self.n_periods, self.d, *values.shape[1:]).swapaxes(1, 2)
        return split.reshape(-1, self.d, *values.shape[2:])[: len(self.edges) - 1]

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """A value for each run and column, summed for each entry of θ."""
        return np.column_stack([values[:, :, :-1].sum(axis=1), values[:, :, -1]])

    def spread(self, theta: np.ndarray) -> np.ndarray:
        """Each run's weights and level: (runs, d, f + 1)."""
        theta = theta.reshape(self.exposure.shape)
        levels = theta[:, self.f :]
        return self.by_run(np.dstack([theta[:, None, : self.f].repeat(self.n_levels, axis=1), levels]))

    def derivatives(self, theta: np.ndarray, wanted: np.ndarray) -> PeriodSums:
        wanted, d, p = self.by_run(wanted[:, None].repeat(self.n_levels, axis=1)), self.d, self.f + 1
        work = _BlockInformationPass(self.pairs, self.edges, self.spread(theta), wanted)
        return PeriodSums(*map(self.by_problem, work.totals((d,), (d, p), (d, p, p))))

    def values(self, theta: np.ndarray, sums: PeriodSums) -> np.ndarray:
        return np.asarray(
            sums.logs.sum(axis=1) - (theta.reshape(self.exposure.shape) * self.exposure).sum(axis=1)
        )

    def gradient(self, theta: np.ndarray, sums: PeriodSums) -> np.ndarray:
        return (self.gathered(sums.score) - self.exposure).ravel()

    def em_step(self, theta: np.ndarray, sums: PeriodSums) -> tuple[np.ndarray, np.ndarray]:
        from scipy.special import kl_div

        theta = theta.reshape(self.exposure.shape)
        caused, expected = theta * self.gathered(sums.score), theta * self.exposure
        gains = np.where(expected > 0, kl_div(caused, expected), 0.0).sum(axis=1)
        return np.divide(caused, self.exposure, out=0 * theta, where=self.exposure > 0).ravel(), gains

    def quadratic_model(self, at: Newton[PeriodSums], gradient: np.ndarray) -> QuadraticModel:
        (m, n), f, lower = self.exposure.shape, self.f, at.sums.information
        hessians, levels = np.zeros((m, n, n)), np.arange(f, n)
        hessians[:, :f, :f], last = lower[:, :, :f, :f].sum(axis=1), lower[:, :, f]
        hessians[:, f:, :f], hessians[:, levels, levels] = last[:, :, :f], last[:, :, f]
        diagonal = hessians.diagonal(axis1=1, axis2=2).ravel()
        # A rate that falls too far at one event climbs back only by doubling, so main causes fall slowly.
        is_main = (at.theta**2 * diagonal > 0.1) | np.tile(np.arange(n) >= f, m)
        ridge, entries = RIDGE * (diagonal + gradient**2), np.arange(m * n).reshape(m, n)
        return QuadraticModel.exact(hessians, entries, ridge, 0.2 * is_main * at.theta, 1e-10)


@dataclass(frozen=True, eq=False)
class PeriodFit:
    """Arrays of shape (blocks, d, f + 1), and the information, at each block's `theta`."""

    theta: np.ndarray
    score: np.ndarray
    information: np.ndarray

    def of_weights(self, n_levels: int) -> tuple[np.ndarray, np.ndarray]:
        """The weights' score and information, less what the baseline's levels could account for."""
        last = self.information[:, :, -1]
        pooled = last.reshape(n_levels, -1, *last.shape[1:]).sum(axis=1).repeat(len(last) // n_levels, axis=0)
        slopes = pooled[:, :, :-1] / np.maximum(pooled[:, :, -1:], 1e-300)
        cross = slopes[..., None] * (last[:, :, None, :-1] - slopes[:, :, None] * last[:, :, -1:, None] / 2)
        information = self.information[:, :, :-1, :-1] - cross - cross.swapaxes(2, 3)
        return self.score[:, :, :-1] - slopes * self.score[:, :, -1:], information


class TimeBlocks:
    """A record cut at `edges`, which span its counted time."""

    def __init__(self, pairs: PairDesign, edges: np.ndarray) -> None:
        self.pairs, self.edges, (d, p, _) = pairs, edges, pairs.mixing.shape
        self.exposure, self.counts = _BlockExposurePass(pairs, edges).totals((d, p), (d,))

    def fit(self, size: int, n_levels: int = 1) -> PeriodFit:
        """Maximise the likelihood of each period of `size` blocks, with so many baseline levels."""
        problems = PeriodLikelihood(self, run := size // n_levels, n_levels)
        counts, f = problems.counts, problems.f
        flat = np.divide(counts, problems.exposure[:, f:], out=0 * counts, where=problems.exposure[:, f:] > 0)
        weights = np.tile(self.pairs.start, (problems.n_periods, 1))
        caused = (weights * problems.exposure[:, :f]).sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
        start = np.column_stack([weights, flat * np.maximum(1 - caused, 0.05)[:, None]])
        with progress("Fitting each period") as advance:
            newton = Newton(problems, start.ravel(), _SOLVED_GAIN)
            status = newton.solve(_MOST_STEPS, advance)
        warn_unless_converged("The fit of each period", status, "some periods have too few events")
        # The blocks' own sums are large, so they are taken once, at the solution.
        (n_blocks, d, p), diagonal = self.exposure.shape, np.arange(f + 1)
        theta = problems.spread(newton.solution).repeat(run, axis=0)[:n_blocks]
        work = _BlockInformationPass(self.pairs, self.edges, theta, np.ones((n_blocks, d), bool))
        _, score, lower = work.totals((d,), (d, p), (d, p, p))
        information = lower + lower.swapaxes(2, 3)
        information[:, :, diagonal, diagonal] /= 2
        return PeriodFit(theta, score - self.exposure, information)


def even_edges(record: Record, n_blocks: int, share_of_time: float = 0.0) -> np.ndarray:
    """Edges of blocks with equal numbers of events or, in part, equal time. Ties may leave some empty."""
    (start, stop), fractions = record.counted[[0, -1], [0, 1]], np.arange(1, 8 * n_blocks) / (8 * n_blocks)
    by_events = record.stamps.take(record.quantile_rows(fractions))
    by_time = stamps_into(record.counted, fractions)
    cuts = np.sort(np.concatenate([by_events, by_time]))
    ranks = (1 - share_of_time) * by_events.searchsorted(cuts) + share_of_time * by_time.searchsorted(cuts)
    inner = cuts[np.minimum(ranks.searchsorted(8 * np.arange(1, n_blocks) - 1), len(cuts) - 1)]
    return np.concatenate([[start], inner, [stop]])


def level_count(record: Record, most: int) -> int:
    """How many baseline levels the events can bear: a power of two."""
    count = int(np.clip(record.n_events / record.n_streams / _EVENTS_PER_LEVEL, 1, most))
    return 1 << count.bit_length() - 1


def covariances(information: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The inverse information, to which a weight that is pressed against zero adds its squared score."""
    diagonal = information.diagonal(axis1=-2, axis2=-1) + np.minimum(score, 0) ** 2
    scale = 1 / np.sqrt(np.where(diagonal > 1e-100, diagonal, np.inf))
    scales, places = scale[..., None] * scale[..., None, :], np.arange(score.shape[-1])
    scaled = information * scales
    scaled[..., places, places] = 1 + RIDGE
    return np.asarray(np.linalg.inv(scaled) * scales)

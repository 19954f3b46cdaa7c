"""The normal equations of least squares: their statistics from one pass, and their solution.

With x the features in which a rate is linear, stream k's loss is ½ θᵀ (∫ x xᵀ dt) θ − θ · Σ_{y_i = k} x(t_i).
A product of two memories decays at the rate β_u + β_v, so its integral is the sum of its jumps, less what is
left at the end, over that rate. The jumps are sums that the right-hand side needs anyway.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hawkes.errors import HawkesError
from hawkes.estimators.full_rank.method import LEAST_BACKGROUND, Fit, Penalty
from hawkes.estimators.result import ended
from hawkes.kernels.counting import add_values
from hawkes.kernels.likelihood.baseline import (
    add_level_integral,
    fill_levels_ahead,
    fill_rests,
    look_up_levels,
)
from hawkes.kernels.likelihood.memory import add_final_products, add_products
from hawkes.kernels.likelihood.quadratic import descend_rows
from hawkes.kernels.simd.elementary import decay_factors_of
from hawkes.models.baseline import Profile
from hawkes.models.likelihood.layout import ParameterLayout
from hawkes.models.likelihood.memory import FitData, MemoryPass, SequenceSteps, simd_padded
from hawkes.models.state import State
from hawkes.parallel.chunks import Chunk, SequenceChunk
from hawkes.parallel.passes import run_pass
from hawkes.parallel.threads import map_in_order
from hawkes.progress import progress
from hawkes.status import Status

_SUMS = ("gram", "borders", "seen", "counts", "exposure")


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """For p = 1 + U d features, the baseline's first. Those of two stretches of time add up."""

    decays: np.ndarray
    gram: np.ndarray  # (p, p): ∫ x xᵀ dt, but for the first row and column
    borders: np.ndarray  # (d, p): that row, which depends on the stream's profile
    seen: np.ndarray  # (d, p): Σ x(t_i) over each stream's events
    counts: np.ndarray  # (d,)
    exposure: np.ndarray  # (d,)
    state: State  # at the end

    def __add__(self, later: "NormalEquations") -> "NormalEquations":
        sums = {name: getattr(self, name) + getattr(later, name) for name in _SUMS}
        return NormalEquations(self.decays, state=later.state, **sums)

    def __mul__(self, weight: float) -> "NormalEquations":
        return (
            self if weight == 1 else replace(self, **{name: getattr(self, name) * weight for name in _SUMS})
        )

    @property
    def rates(self) -> np.ndarray:
        """Each stream's mean rate, kept above zero. A loss over it is in nats, if excitation is weak."""
        return np.maximum(self.counts, 1) / np.maximum(self.exposure, np.finfo(float).tiny ** 0.5)

    def values(self, theta: np.ndarray) -> np.ndarray:
        """Minus each stream's loss over its rate, for θ of shape (d, p)."""
        baseline, weights = theta[:, 0], theta[:, 1:]
        square = np.einsum("kj,kj->k", weights @ self.gram[1:, 1:], weights)
        square += baseline * (2 * np.einsum("kj,kj->k", self.borders, theta) - self.borders[:, 0] * baseline)
        return np.asarray((np.einsum("kj,kj->k", self.seen, theta) - square / 2) / self.rates)


class _MomentSums(NamedTuple):
    seen: np.ndarray  # (d, U, d padded for SIMD)
    seen_by_size: np.ndarray  # the same, or empty without sizes
    together: np.ndarray  # (d, d)
    ends: np.ndarray  # (U d, U d): M Mᵀ where counting starts, less M Mᵀ where it stops
    integral: np.ndarray  # (U, d, G): ∫ level_g β_u M[u, l] dt
    level_squares: np.ndarray  # (G,)
    levels: np.ndarray  # (d,): the level, summed over each stream's events
    last: np.ndarray  # (U, d): the memory at the very end


class _ProductsPass(MemoryPass[_MomentSums]):
    description = "Summing for least squares"
    joins_sequences = True

    def __init__(self, data: FitData, decays: np.ndarray) -> None:
        super().__init__(data, decays, (len(decays) * data.record.n_streams) ** 2)

    def zeros(self) -> _MomentSums:
        d, u = self.n_streams, len(self.decays)
        groups = 1 if self.profile is None else len(self.profile.season)
        sized = 0 if self.mean_weight is None else d
        row = (u, simd_padded(d))
        shapes = ((d, *row), (sized, *row), (d, d), (u * d, u * d), (u, d, groups), (groups,), (d,), (u, d))
        return _MomentSums(*(np.zeros(shape) for shape in shapes))

    def step(self, chunk: Chunk, memory: np.ndarray, totals: _MomentSums) -> np.ndarray:
        if isinstance(chunk, SequenceChunk):
            if self.profile is None:
                with self.adding_integral(chunk, memory, totals.integral[:, :, 0]) as left:
                    add_products(self.arrays(chunk), memory, *totals[:3])
            else:
                add_products(self.arrays(chunk), memory, *totals[:3])
                self._add_sequence_levels(chunk, left := self.left_over(chunk), totals, self.profile)
            add_final_products(chunk.streams, chunk.bounds, left, -1.0, totals.ends)
            return memory
        counted = chunk.record.counted
        if chunk.start == counted[0, 0] and memory.any():
            totals.ends[:] += np.outer(memory, memory)
        if self.profile is None:
            with self.adding_integral(chunk, memory, totals.integral[:, :, 0]):
                add_products(self.arrays(chunk), memory, *totals[:3])
        else:
            self._add_levels(chunk, memory, totals, self.profile)
            add_products(self.arrays(chunk), memory, *totals[:3])
        if chunk.stop == chunk.window_stop:
            totals.ends[:] -= np.outer(memory, memory)
        if chunk.stop == counted[-1, 1]:
            totals.last[:] = memory
        return memory

    def _add_sequence_levels(
        self, chunk: SequenceChunk, left: np.ndarray, totals: _MomentSums, profile: Profile
    ) -> None:
        """An event yields all that lies ahead of it, less what is `left` for after its sequence stops."""
        steps, unit, sizes = (
            SequenceSteps(chunk, profile),
            chunk.record.clock.stamps_per_unit,
            self.sizes(chunk),
        )
        levels, ahead = np.ascontiguousarray(steps.levels), np.empty(steps.levels.shape)
        events = steps.locate(chunk.stamps, chunk.bounds)
        stops = steps.locate(chunk.windows[:, 1], np.arange(len(chunk.bounds)))
        for decay, remains, integral in zip(self.decays / unit, left, totals.integral, strict=True):
            fill_levels_ahead(decay_factors_of(decay, np.diff(steps.edges).astype(float)), levels, ahead)
            for level, step, column in zip(levels.T, (ahead - levels).T, integral.T, strict=True):
                whole, late = (
                    level[cells] + step[cells] * decay_factors_of(decay, rests)
                    for cells, rests in (events, stops)
                )
                yields = (whole * sizes if len(sizes) else whole) - remains * chunk.for_events(late)
                column += np.bincount(chunk.streams, yields, self.n_streams)
        squared = replace(
            profile, groups=np.arange(levels.shape[1]), season=profile.season**2, drift=profile.drift**2
        )
        totals.level_squares[:] += squared.exposure(chunk.windows)
        add_values(chunk.streams, self.levels(chunk), totals.levels)

    def _add_levels(self, chunk: Chunk, memory: np.ndarray, totals: _MomentSums, profile: Profile) -> None:
        edges, levels = profile.anchored(chunk.window_start).steps(chunk.start, chunk.stop)
        unit, firsts = chunk.record.clock.stamps_per_unit, chunk.stamps.searchsorted(edges)
        lengths, levels, by_event = np.diff(edges) / unit, np.ascontiguousarray(levels), np.empty(firsts[-1])
        fill_rests(chunk.stamps, edges, firsts, by_event)
        for decay, start, integral in zip(self.decays, memory, totals.integral, strict=True):
            decay_factors = decay_factors_of(decay / unit, by_event), decay_factors_of(decay, lengths)
            add_level_integral(
                chunk.streams, self.sizes(chunk), firsts, *decay_factors, levels, start, integral
            )
        totals.level_squares[:] += lengths @ levels**2
        look_up_levels(chunk.streams, firsts[1:], levels, profile.groups, by_event)
        add_values(chunk.streams, by_event, totals.levels)


def normal_equations(data: FitData, decays: np.ndarray) -> NormalEquations:
    """The equations of the counted time."""
    record, d = data.record, data.record.n_streams
    sums = run_pass(_ProductsPass(data, decays), record)
    jumps = (sums.seen if data.mean_weight is None else sums.seen_by_size)[:, :, :d] + sums.together[:, None]
    products = sums.ends.reshape(len(decays), d, len(decays), d)
    products += jumps
    products += jumps.transpose(1, 2, 0)[:, :, None]
    products *= (np.outer(decays, decays) / np.add.outer(decays, decays))[:, None, :, None]
    gram = np.zeros((len(sums.ends) + 1,) * 2)
    gram[1:, 1:] = sums.ends
    if data.profile is None:
        groups, level_squares, levels = np.zeros(d, int), data.exposure, record.counts
    else:
        groups = data.profile.groups
        level_squares, levels = sums.level_squares[groups], sums.levels
    borders = np.column_stack([level_squares, sums.integral.reshape(len(sums.ends), -1).T[groups]])
    seen = np.column_stack([levels, (sums.seen[:, :, :d] * decays[:, None]).reshape(d, -1)])
    state = State(record.clock, record.windows[-1, 1].item(), sums.last if record.sequences is None else None)
    return NormalEquations(decays, gram, borders, seen, record.counts, data.exposure, state)


#: Streams times decays. The equations take several arrays of the square of this.
MOST_FEATURES = 8000
#: Rows times the numbers in the matrix that are worth a thread, and the numbers in all its copies.
_SHARE, _MOST_COPIED, _MOST_SHARES = 1 << 20, 1 << 27, 32
_TOL, _ROUGH_TOL = 1e-15, 1e-8


@dataclass
class Squares:
    """Least squares as a `WeightSolver`. It keeps its latest equations, so another penalty costs no pass."""

    mask: Any = None  # a sparse (d, d) array
    nonnegative: bool = True
    _kept: list[tuple[FitData, NormalEquations]] = field(default_factory=list)

    def fit(
        self,
        data: FitData,
        decays: np.ndarray,
        penalty: Penalty,
        start: Fit | None = None,
        rough: bool = False,
    ) -> Fit:
        return self.solve(self.equations(data, decays), penalty, start, rough)

    def score(self, data: FitData, fit: Fit) -> float:
        theta = fit.theta.reshape(fit.layout.n_streams, -1)
        return float(self.equations(data, fit.layout.decays).values(theta).sum())

    def count_weights(self, n_streams: int, n_decays: int) -> int:
        return n_decays * (n_streams**2 if self.mask is None else int(self.mask.nnz))

    def equations(self, data: FitData, decays: np.ndarray) -> NormalEquations:
        for known, equations in self._kept:
            if known is data and np.array_equal(equations.decays, decays):
                return equations
        require_room(data.record.n_streams, len(decays))
        self._kept = self._kept[-1:]
        self._kept.append((data, normal_equations(data, decays)))
        return self._kept[-1][1]

    def solve(
        self, equations: NormalEquations, penalty: Penalty, start: Fit | None = None, rough: bool = False
    ) -> Fit:
        """Minimise each stream's loss over its rate, plus l1 Σ_{l ≠ k} |Φ[k, l]| + ½ l2 Σ Φ[k, l]²."""
        d, n_decays = len(equations.counts), len(equations.decays)
        prices = np.tile(penalty.l1 * (1 - np.eye(d)), n_decays)
        if self.nonnegative or penalty.l1 or penalty.l2 or self.mask is not None:
            theta, converged = self._descend(equations, penalty, prices, start, _ROUGH_TOL if rough else _TOL)
        else:
            theta, converged = _solve_freely(equations), True
        weights = np.abs(theta[:, 1:])
        values = equations.values(theta) - ((prices + penalty.l2 / 2 * weights) * weights).sum(axis=1)
        reason = "the optimum was reached" if converged else "the equations are too ill-conditioned to solve"
        loss = -values.sum() / max(equations.counts.sum(), 1)
        result = ended(Status.CONVERGED if converged else Status.STALLED, reason, [loss])
        return Fit(ParameterLayout.full(equations.decays, d), theta.ravel(), values, result)

    def _descend(
        self, equations: NormalEquations, penalty: Penalty, prices: np.ndarray, start: Fit | None, tol: float
    ) -> tuple[np.ndarray, bool]:
        (d, p), rates = equations.seen.shape, equations.rates
        if self.nonnegative:
            gram, borders, gradient = equations.gram, equations.borders, equations.seen.copy()
        else:  # a signed weight is the difference of two that are not negative
            columns, signs = np.r_[:p, 1:p], np.r_[np.ones(p), -np.ones(p - 1)]
            gram = equations.gram[np.ix_(columns, columns)] * np.outer(signs, signs)
            borders, gradient = (
                np.take(rows, columns, 1) * signs for rows in (equations.borders, equations.seen)
            )
            prices = np.tile(prices, 2)
        gradient[:, 1:] -= prices * rates[:, None]
        if self.mask is not None:
            gradient[:, 1:][np.tile(~self.mask.toarray(), prices.shape[1] // d)] = -np.inf
        lower, theta = np.zeros((2, *gradient.shape))
        least = np.maximum(penalty.background, LEAST_BACKGROUND * (equations.counts > 0))
        lower[:, 0] = least * rates / np.maximum(equations.counts, 1) if self.nonnegative else -np.inf
        if start is not None and self.nonnegative:
            theta[:] = start.theta.reshape(d, p) * (np.diag(gram) > 0)
        np.maximum(theta, lower, out=theta)
        converged = _descend_on_threads(gram, (borders, penalty.l2 * rates, lower, theta, gradient), tol)
        if not self.nonnegative:
            theta[:, 1:p] -= theta[:, p:]
        return theta[:, :p], converged


def _descend_on_threads(gram: np.ndarray, by_row: tuple[np.ndarray, ...], tol: float) -> bool:
    """`descend_rows` in shares of the rows. Each overwrites a copy of the matrix, so wide ones get fewer."""
    d = len(by_row[0])
    n_shares = max(min(d * gram.size // _SHARE, _MOST_COPIED // gram.size, _MOST_SHARES, d), 1)
    shares = [slice(d * share // n_shares, d * (share + 1) // n_shares) for share in range(n_shares)]

    def descend(rows: slice) -> bool:
        return bool(descend_rows(gram.copy(), *(part[rows] for part in by_row), tol))

    converged = True
    with progress("Solving", n_shares) as advance:
        for is_solved in map_in_order(descend, shares):
            converged &= is_solved
            advance(1)
    return converged


def require_room(n_streams: int, n_decays: int) -> None:
    if n_streams * n_decays > MOST_FEATURES:
        raise HawkesError(
            f"Least squares holds at most {MOST_FEATURES:,} streams times decays, not {n_streams:,} × "
            f"{n_decays}. Use LowRankEM, or MaximumLikelihood with a sparse mask."
        )


def _solve_freely(equations: NormalEquations) -> np.ndarray:
    """Without bounds or penalties, one factorisation serves all streams; the baselines are eliminated."""
    gram, cross, seen = equations.gram[1:, 1:], equations.borders[:, 1:], equations.seen
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
    inverse = np.linalg.pinv(gram / np.outer(scale, scale), 1e-13, hermitian=True) / np.outer(scale, scale)
    direct, per_baseline = seen[:, 1:] @ inverse, cross @ inverse
    spare = equations.borders[:, 0] - (cross * per_baseline).sum(axis=1)
    unexplained = seen[:, 0] - (cross * direct).sum(axis=1)
    baseline = np.divide(unexplained, spare, out=np.zeros(len(spare)), where=spare > 0)
    return np.column_stack([baseline, direct - baseline[:, None] * per_baseline])

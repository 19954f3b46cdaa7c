"""Newton's method on the penalised likelihood, which is one concave problem for each target stream.

Newton's method on the likelihood, which is one concave problem for each target stream.

All streams step at once, so an iteration is one or two passes. A solved stream costs nothing more.
"""

import numpy as np

from hawkes.estimators.full_rank.method import LEAST_BACKGROUND, Penalty, per_exposure
from hawkes.estimators.result import FitResult
from hawkes.estimators.solvers.driver import optimise
from hawkes.kernels.likelihood.memory import WIDTH, add_hessian
from hawkes.kernels.likelihood.quadratic import descend_blocks
from hawkes.models.likelihood.full_rank import Derivatives, derivatives
from hawkes.models.likelihood.layout import ParameterLayout
from hawkes.models.likelihood.memory import FitData, MemoryPass, padded
from hawkes.parallel.chunks import Chunk
from hawkes.parallel.passes import run_pass


class PenalisedLikelihood:
    """log-likelihood − prices · θ + background Σ_k log μ_k, where the prices are l1 between streams.

    A subclass may add terms by extending `values`, `gradient` and `hessian` together.
    """

    def __init__(self, data: FitData, layout: ParameterLayout, penalty: Penalty) -> None:
        self.data, self.layout, self.background = data, layout, penalty.background
        self.prices = penalty.l1 * layout.between_streams
        self._silent = data.record.counts == 0
        self._least = per_exposure(data, np.where(self._silent, self.background, LEAST_BACKGROUND))

    def feasible(self, theta: np.ndarray) -> np.ndarray:
        """A copy of θ with no baseline below its floor, and with the streams that have no events solved."""
        theta = np.where(self._silent[self.layout.targets], 0.0, theta)
        theta[self.layout.baselines] = np.maximum(theta[self.layout.baselines], self._least)
        return theta

    def values(self, theta: np.ndarray, sums: Derivatives) -> np.ndarray:
        """Each target stream's part."""
        values = sums.logs - self.layout.row_sums(theta * (sums.integral + self.prices))
        if self.background:
            events = theta[self.layout.baselines] * self.data.exposure
            values += self.background * np.log(np.maximum(events, LEAST_BACKGROUND))
        return np.asarray(values)

    def gradient(self, theta: np.ndarray, sums: Derivatives) -> np.ndarray:
        return np.asarray(sums.score + self._of_baselines(theta, 1) - sums.integral - self.prices)

    def hessian(self, theta: np.ndarray) -> np.ndarray:
        """The curvature that the penalties add: a diagonal."""
        return self._of_baselines(theta, 2)

    def em_step(self, theta: np.ndarray, sums: Derivatives) -> tuple[np.ndarray, np.ndarray]:
        """θ after a step of EM, and the least that each stream gains by it."""
        costs, score = sums.integral + self.prices, sums.score + self._of_baselines(theta, 1)
        stepped = self.feasible(np.divide(theta * score, costs, out=np.zeros(len(theta)), where=costs > 0))
        growth = np.divide(stepped, theta, out=np.ones(len(theta)), where=(theta > 0) & (stepped > 0))
        return stepped, self.layout.row_sums(theta * score * np.log(growth) - (stepped - theta) * costs)

    def _of_baselines(self, theta: np.ndarray, power: int) -> np.ndarray:
        """background / μ^power, laid out like θ."""
        values = np.zeros(len(theta))
        if self.background:
            baselines = theta[self.layout.baselines]
            values[self.layout.baselines] = (
                self.background / np.where(baselines > 0, baselines, np.inf) ** power
            )
        return values


# A stream's sample: enough that a Newton step removes all but a few hundredths of the gap to the optimum.
_EVENTS_A_WEIGHT, _LEAST_EVENTS = 24, 4000
_MOST_NUMBERS = 1 << 25
_STEP_TOL = 1e-5


def widest_block(n_streams: int) -> int:
    """How many weights of each stream can be in play at once."""
    return max(int((_MOST_NUMBERS / n_streams) ** 0.5), 8)


class _CurvaturePass(MemoryPass[tuple[np.ndarray, np.ndarray]]):
    description = "Measuring the curvature"

    def __init__(
        self,
        data: FitData,
        layout: ParameterLayout,
        theta: np.ndarray,
        blocks: tuple,
        importance: np.ndarray,
    ) -> None:
        self.n_numbers = int(blocks[2][-1]) + WIDTH
        super().__init__(data, layout.decays, self.n_numbers)
        self.layout, self.fixed = layout.arrays, (padded(theta), blocks, padded(importance))

    def zeros(self) -> tuple[np.ndarray, np.ndarray]:
        return np.full(self.n_streams, 0.5), np.zeros(self.n_numbers)

    def step(self, chunk: Chunk, memory: np.ndarray, totals: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        add_hessian(self.arrays(chunk), memory, self.layout, self.levels(chunk), *self.fixed, *totals)
        return memory


class Curvature:
    """Σ x xᵀ / λ_i² at θ among the `chosen` entries, whose exact diagonal is `fisher_diagonal`."""

    def __init__(
        self,
        data: FitData,
        layout: ParameterLayout,
        theta: np.ndarray,
        fisher_diagonal: np.ndarray,
        chosen: np.ndarray,
    ) -> None:
        entries = np.flatnonzero(chosen)
        edges, targets = entries.searchsorted(layout.starts), layout.targets[entries]
        sizes = np.diff(edges)
        corners = np.concatenate([[0], np.cumsum(sizes**2)])
        self.chosen, self._blocks = chosen, (edges, entries, corners)
        sample = np.maximum(_EVENTS_A_WEIGHT, _LEAST_EVENTS / sizes[targets])
        importance = np.zeros(len(layout))
        importance[entries] = sample / np.maximum(fisher_diagonal[entries], np.finfo(float).tiny ** 0.5)
        work = _CurvaturePass(data, layout, theta, self._blocks, importance)
        self._triangles = run_pass(work, data.record)[1]
        ranks = np.arange(len(entries)) - edges[targets]
        self._diagonal = np.zeros(len(layout))
        self._diagonal[entries] = self._triangles[corners[targets] + ranks * (sizes[targets] + 1)]

    def minimise(
        self,
        fisher_diagonal: np.ndarray,
        ridge: np.ndarray,
        lower: np.ndarray,
        x: np.ndarray,
        gradient: np.ndarray,
    ) -> None:
        """Move x ≥ lower to the top of the quadratic model, in place, and keep `gradient` its gradient."""
        known = self._diagonal > 1e-12 * fisher_diagonal
        ratio = np.divide(fisher_diagonal, self._diagonal, out=np.zeros(len(fisher_diagonal)), where=known)
        # Rescaling mends entries that have drifted, but small corrections would only blur collinear ones.
        scale = np.where(np.abs(ratio - 1) < 0.3, 1.0, np.sqrt(ratio))
        ridge = ridge + np.where(known, 0.0, fisher_diagonal)
        descend_blocks(self._blocks, self._triangles, scale, ridge, lower, x, gradient, _STEP_TOL)


#: A step that must be cut this short to gain anything is lost in rounding.
_LEAST_TRUST = 1e-7
#: The curvature is measured again unless the promised gain falls by this factor a step.
_BRISK = 0.15
_RIDGE = 1e-7


class Newton:
    """The state of the search. `tol` is the gain in nats an event below which a stream is solved."""

    def __init__(self, objective: PenalisedLikelihood, theta: np.ndarray, tol: float) -> None:
        self.objective, self.layout, self.data = objective, objective.layout, objective.data
        counts = self.data.record.counts
        self.theta = objective.feasible(theta)
        self.sums = derivatives(self.data, self.layout, self.theta)
        self.theta[self.sums.integral == 0] = 0.0  # sources that never acted, so no sum changes
        self.unsolved = counts > 0
        self.promised = np.zeros(len(counts))
        self._enough = tol * np.maximum(counts, counts.mean()) / 2
        self._last_step = np.zeros(len(theta))
        self._trust = np.ones(len(counts))
        self._curvature: Curvature | None = None
        self.is_stale = True

    @property
    def values(self) -> np.ndarray:
        return self.objective.values(self.theta, self.sums)

    @property
    def solution(self) -> np.ndarray:
        """θ after each stream's last step, which was too small to be worth a pass."""
        return self.objective.feasible(self.theta + self._last_step)

    def solve(self, max_iter: int) -> FitResult:
        def step(state: None) -> tuple[None, float]:
            self.step()
            return None, -self.values.sum() / self.data.record.n_events

        # A step that is taken back leaves the loss as it was, so the promised gain says when to stop.
        return optimise(
            step, None, max_iter=max_iter, tol=0.0, patience=20, solved=lambda _: not self.unsolved.any()
        )[1]

    def step(self) -> None:
        gradient = self.objective.gradient(self.theta, self.sums)
        self.measure(gradient)
        proposal, rest = self.theta.copy(), gradient.copy()
        self.descend(proposal, rest)
        promised = self.layout.row_sums((proposal - self.theta) * (gradient + rest)) / 2
        # Newton only doubles a rate that is far too low. EM leaps there, and its gain is certain.
        leap, certain = self.objective.em_step(self.theta, self.sums)
        leaps = certain > promised * self._trust
        proposal = np.where(leaps[self.layout.targets], leap, self.shortened(proposal))
        promised = np.maximum(promised, certain)
        is_slow = (promised > _BRISK * self.promised) & (self.promised > 0)
        self.promised = np.where(self.unsolved, promised, self.promised)
        is_last = self.unsolved & (promised <= self._enough) & (self._trust == 1)
        self._last_step += np.where(is_last[self.layout.targets], proposal - self.theta, 0.0)
        self.unsolved &= (promised > self._enough) & (self._trust > _LEAST_TRUST)
        if self.unsolved.any():
            self.is_stale = bool(((is_slow | leaps) & self.unsolved).any())
            self.advance(proposal)

    def measure(self, gradient: np.ndarray, margin: float = 0.5) -> None:
        """Make sure that the curvature is fresh, and holds the weights within `margin` errors of moving."""
        theta, fisher_diagonal, in_play = (
            self.theta,
            self.sums.fisher_diagonal,
            self.unsolved[self.layout.targets],
        )
        moving = in_play & ((theta > 0) | (gradient > 0))
        if self._curvature is None or self.is_stale or (moving & ~self._curvature.chosen).any():
            chosen = moving | (in_play & (-gradient / margin <= np.sqrt(fisher_diagonal)))
            self._narrow(chosen, gradient)
            self._curvature, self.is_stale = (
                Curvature(self.data, self.layout, theta, fisher_diagonal, chosen),
                False,
            )

    def _narrow(self, chosen: np.ndarray, gradient: np.ndarray) -> None:
        """Where a stream has more weights than fit in memory, keep those that stand to gain most."""
        widest, starts = widest_block(self.layout.n_streams), self.layout.starts
        if chosen.sum() <= widest or np.square(sizes := self.layout.row_sums(chosen)).mean() <= widest**2:
            return
        for k in np.flatnonzero(sizes > widest).tolist():
            row = starts[k] + 1 + np.flatnonzero(chosen[starts[k] + 1 : starts[k + 1]])
            spread = np.sqrt(self.sums.fisher_diagonal[row]) + np.finfo(float).tiny ** 0.5
            gains = gradient[row] * np.maximum(gradient[row] / spread, -self.theta[row] * spread) / spread
            chosen[row[np.argsort(-gains)[widest:]]] = False

    def descend(self, x: np.ndarray, gradient: np.ndarray) -> None:
        """Move x to the top of the quadratic model around θ, in which its gradient is `gradient`."""
        assert self._curvature is not None
        theta, (_, score, fisher_diagonal, integral) = self.theta, self.sums
        # A main cause of some events may only shrink, or their rate could fall to nothing.
        is_main = (theta * fisher_diagonal > 0.1 * score) & (theta**2 * fisher_diagonal > 0.1)
        is_main[self.layout.baselines] |= self.objective.background > 0
        lower = self.objective.feasible(np.where(is_main, 0.1 * theta, 0.0))
        least_square = integral**2 / (self.data.record.counts[self.layout.targets] + 1)
        ridge = _RIDGE * least_square + self.objective.hessian(theta)
        self._curvature.minimise(fisher_diagonal, ridge, np.minimum(lower, x), x, gradient)

    def shortened(self, proposal: np.ndarray) -> np.ndarray:
        """The proposal, drawn back towards θ for the streams whose last steps failed."""
        trust = self._trust[self.layout.targets]
        return trust * proposal + (1 - trust) * self.theta

    def advance(self, proposal: np.ndarray) -> None:
        """Move each unsolved stream to its row of the proposal, if that is no worse."""
        sums, before = derivatives(self.data, self.layout, proposal, self.unsolved), self.values
        with np.errstate(invalid="ignore"):
            better = self.unsolved & (
                self.objective.values(proposal, sums) >= before - 1e-13 * np.abs(before)
            )
        self._trust = np.where(better, np.minimum(4 * self._trust, 1.0), self._trust / 4)
        self.is_stale |= bool((self.unsolved & ~better).any())
        moved = better[self.layout.targets]
        self.theta = np.where(moved, proposal, self.theta)
        self.sums = Derivatives(
            np.where(better, sums.logs, self.sums.logs),
            np.where(moved, sums.score, self.sums.score),
            np.where(moved, sums.fisher_diagonal, self.sums.fisher_diagonal),
            sums.integral,
        )

"""The penalised likelihood of a full matrix, as Newton's method sees it: one problem per target stream."""

import numpy as np

from hawkes.estimators.full_rank.method import LEAST_BACKGROUND, Penalty, per_exposure
from hawkes.kernels.likelihood.memory import add_hessian
from hawkes.kernels.likelihood.outer_products import PADDING, add_waiting_rows
from hawkes.kernels.likelihood.quadratic import lengthen_steps, meet_secants
from hawkes.models.inference.screening import events_reached
from hawkes.models.likelihood.full_rank import Derivatives, derivatives
from hawkes.models.likelihood.layout import ParameterLayout
from hawkes.models.likelihood.memory import FitData, MemoryPass, padded
from hawkes.models.newton import ConcaveProblems, Newton, QuadraticModel
from hawkes.parallel.chunks import CHUNK_EVENTS, Chunk
from hawkes.parallel.passes import run_pass

# A stream's sample: enough that a Newton step removes all but a few hundredths of the gap to the optimum.
_EVENTS_PER_WEIGHT, _EVENTS_PER_ZERO, _LEAST_EVENTS = 24, 4, 4000
_MOST_DOUBLINGS = 20
#: The size of all streams' Hessians together.
_MOST_NUMBERS = 1 << 25
#: In standard errors of a gradient.
_FAR, _LEAST_MARGIN = 0.5, 0.1
#: So many rows wait for one sweep over a Hessian. A wide one, which the cache cannot hold, gets the most.
_FEWEST_WAITING, _MOST_WAITING = 32, 96
_STEP_TOL, _RIDGE = 1e-5, 1e-7


class PenalisedLikelihood(ConcaveProblems[Derivatives]):
    """log-likelihood − prices · θ + background Σ_k log μ_k, where the prices are l1 between streams.

    A subclass may add terms by extending `values`, `gradient` and `penalty_hessian` together.
    """

    backtrack = 0.25  # a sampled Hessian that misleads at all may do so by far

    def __init__(self, data: FitData, layout: ParameterLayout, penalty: Penalty) -> None:
        self.data, self.layout, self.background = data, layout, penalty.background
        self.starts, self.prices = layout.starts, penalty.l1 * layout.between_streams
        self._silent = data.record.counts == 0
        self._least = per_exposure(data, np.where(self._silent, self.background, LEAST_BACKGROUND))
        self._hessian: SampledHessian | None = None

    def newton(self, theta: np.ndarray, tol: float) -> Newton[Derivatives]:
        """A search from θ. `tol` is the gain in nats per event below which a stream is solved."""
        counts = self.data.record.counts
        newton = Newton(self, self.feasible(theta), tol * np.maximum(counts, counts.mean()) / 2, self._silent)
        newton.theta[newton.sums.integral == 0] = 0.0  # sources that never acted, so no sum changes
        newton.revalue()
        return newton

    def derivatives(self, theta: np.ndarray, wanted: np.ndarray) -> Derivatives:
        return derivatives(self.data, self.layout, theta, wanted)

    def sampled_products(self, theta: np.ndarray, blocks: tuple, importance: np.ndarray) -> np.ndarray:
        """The matrices of `add_hessian`."""
        return run_pass(_HessianPass(self.data, self.layout, theta, blocks, importance), self.data.record)[1]

    def quadratic_model(self, at: Newton[Derivatives], gradient: np.ndarray) -> QuadraticModel:
        theta, (_, score, fisher_diagonal, integral) = at.theta, at.sums
        in_play = at.by_entry(at.unsolved)
        moving = in_play & ((theta > 0) | (gradient > 0))
        renewed = at.unsolved & (at.stale | (self._hessian is None))
        if self._hessian is not None:
            renewed |= self.layout.row_sums(moving & ~self._hessian.chosen) > 0
            self._hessian.follow(theta, at.sums, at.by_entry(at.unsolved & ~renewed))
        if self._hessian is None or renewed.any():
            chosen = (moving | self._may_move(at, gradient, moving)) & at.by_entry(renewed)
            self._narrow(chosen, at, gradient)
            kept = None if self._hessian is None else (self._hessian, at.unsolved & ~renewed)
            # Near twins differ at few events. A sample that misses those would mislead in the same way again.
            growth = 2.0 ** np.minimum(at.n_lost, _MOST_DOUBLINGS)
            self._hessian = SampledHessian(self, theta, at.sums, chosen, kept, growth=growth)
        # A main cause of some events may only shrink, or their rate could fall to nothing.
        is_main = (theta * fisher_diagonal > 0.1 * score) & (theta**2 * fisher_diagonal > 0.1)
        is_main[self.layout.baselines] |= self.background > 0
        lower = self.feasible(np.where(is_main, 0.1 * theta, 0.0))
        least_diagonal = integral**2 / at.by_entry(self.data.record.counts + 1)
        ridge = _RIDGE * least_diagonal + self.penalty_hessian(theta)
        return self._hessian.quadratic_model(fisher_diagonal, ridge, lower)

    def lengthen(self, at: Newton[Derivatives], gradient: np.ndarray, proposal: np.ndarray) -> None:
        lengthen_steps(at.theta, gradient, at.sums.score, at.sums.fisher_diagonal, proposal)

    def _may_move(self, at: Newton[Derivatives], gradient: np.ndarray, moving: np.ndarray) -> np.ndarray:
        """The weights at zero that the next steps may lift: their gradients will shift as far as the others'.

        Far from the optimum there are none, since the next step needs a new Hessian anyway.
        """
        errors = np.sqrt(at.sums.fisher_diagonal) + np.finfo(float).tiny ** 0.5
        shifts = np.where(moving, np.maximum(gradient, -at.theta * errors**2), 0.0) / errors
        typical = np.sqrt(self.layout.row_sums(shifts**2) / np.maximum(self.layout.row_sums(moving), 1))
        margins = np.where(typical > _FAR, 0.0, np.maximum(typical, _LEAST_MARGIN))
        return np.asarray(-gradient <= errors * at.by_entry(margins))

    def _narrow(self, chosen: np.ndarray, at: Newton[Derivatives], gradient: np.ndarray) -> None:
        """Where a stream has more weights than fit in memory, keep those that stand to gain most."""
        widest, starts = max(int((_MOST_NUMBERS / self.layout.n_streams) ** 0.5), 8), self.starts
        if chosen.sum() <= widest or np.square(sizes := self.layout.row_sums(chosen)).mean() <= widest**2:
            return
        for k in np.flatnonzero(sizes > widest).tolist():
            row = starts[k] + 1 + np.flatnonzero(chosen[starts[k] + 1 : starts[k + 1]])
            spread = np.sqrt(at.sums.fisher_diagonal[row]) + np.finfo(float).tiny ** 0.5
            gains = gradient[row] * np.maximum(gradient[row] / spread, -at.theta[row] * spread) / spread
            chosen[row[np.argsort(-gains)[widest:]]] = False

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

    def penalty_hessian(self, theta: np.ndarray) -> np.ndarray:
        """Minus the Hessian of the penalties: a diagonal."""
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


def waiting_homes(blocks: tuple) -> np.ndarray:
    """Where each stream's rows wait for their turn in a Hessian, and then the room that all need."""
    strides = -(-np.diff(blocks[0]) // PADDING) * PADDING
    return np.append(0, np.cumsum(strides * np.clip(strides // 4, _FEWEST_WAITING, _MOST_WAITING)))


class _HessianPass(MemoryPass[tuple[np.ndarray, np.ndarray]]):
    description = "Measuring the Hessian"
    joins_sequences = True

    def __init__(
        self,
        data: FitData,
        layout: ParameterLayout,
        theta: np.ndarray,
        blocks: tuple,
        importance: np.ndarray,
    ) -> None:
        self.n_numbers = int(blocks[2][-1])
        super().__init__(data, layout.decays, self.n_numbers)
        self.layout, self.fixed = layout.arrays, (padded(theta), padded(importance))
        self.blocks, self.homes = blocks, waiting_homes(blocks)
        # Each chunk ends with a sweep over every matrix.
        self.chunk_events = max(self.chunk_events, min(8 * _FEWEST_WAITING * self.n_streams, CHUNK_EVENTS))

    def zeros(self) -> tuple[np.ndarray, np.ndarray]:
        return np.full(self.n_streams, 0.5), np.zeros(self.n_numbers)

    def step(self, chunk: Chunk, memory: np.ndarray, totals: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        rows, (credit, matrices) = chunk.scratch.empty("waiting rows", int(self.homes[-1])), totals
        waiting = rows, self.homes, np.zeros(len(credit), np.int64), self.blocks, matrices
        add_hessian(self.arrays(chunk), memory, self.layout, self.levels(chunk), *self.fixed, credit, waiting)
        add_waiting_rows(waiting)
        return memory


class SampledHessian:
    """Σ x xᵀ / λ_i² at θ among the `chosen` entries, from a sample of the events.

    `kept` is an earlier one, and the other streams (d,) whose blocks are taken over from it. `sample`
    is the number of events that each entry asks for, and `growth` (d,) a factor on each stream's.
    """

    _order: np.ndarray  # of the entries, within each stream's block

    def __init__(
        self,
        problem: PenalisedLikelihood,
        theta: np.ndarray,
        sums: Derivatives,
        chosen: np.ndarray,
        kept: "tuple[SampledHessian, np.ndarray] | None" = None,
        sample: np.ndarray | None = None,
        growth: np.ndarray | None = None,
    ) -> None:
        layout, fisher_diagonal = problem.layout, sums.fisher_diagonal
        if kept is None:
            self._order = np.lexsort((-events_reached(sums.score, fisher_diagonal), layout.targets))
        else:
            self._order = kept[0]._order
        edges, entries, corners = self._choose(layout, chosen)
        sizes, targets = np.diff(edges), layout.targets[entries]
        if sample is None:
            sample = np.where(theta > 0, _EVENTS_PER_WEIGHT, _EVENTS_PER_ZERO)
        sample = np.maximum(sample[entries], _LEAST_EVENTS / sizes[targets])
        if growth is not None:
            sample = sample * growth[targets]
        importance = np.zeros(len(layout))
        importance[entries] = sample / np.maximum(fisher_diagonal[entries], np.finfo(float).tiny ** 0.5)
        self._triangles = problem.sampled_products(theta, self._blocks, importance)
        if kept is not None and kept[1].any():
            (earlier, stays), fresh = kept, np.split(self._triangles, corners[1:-1])
            edges, entries, corners = self._choose(layout, chosen | earlier.chosen & stays[layout.targets])
            sizes, targets = np.diff(edges), layout.targets[entries]
            old = np.split(earlier._triangles, earlier._blocks[2][1:-1])
            self._triangles = np.concatenate([(old if stay else fresh)[k] for k, stay in enumerate(stays)])
        self._at = theta.copy(), sums.score.copy()
        ranks = np.arange(len(entries)) - edges[targets]
        self._diagonal = np.zeros(len(layout))
        self._diagonal[entries] = self._triangles[corners[targets] + ranks * (sizes[targets] + 1)]

    def _choose(
        self, layout: ParameterLayout, chosen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        places = np.flatnonzero(chosen[self._order])
        entries, edges = self._order[places], places.searchsorted(layout.starts)
        self.chosen, self._blocks = chosen, (edges, entries, np.append(0, np.cumsum(np.diff(edges) ** 2)))
        return self._blocks

    def follow(self, theta: np.ndarray, sums: Derivatives, wanted: np.ndarray) -> None:
        """Mend the blocks of the `wanted` entries by what the last step has shown of the curvature."""
        (before, score), scale = self._at, self._scale(sums.fisher_diagonal)
        changes = np.divide(score - sums.score, scale, out=np.zeros(len(scale)), where=scale > 0)
        meet_secants(self._blocks, self._triangles, (theta - before) * scale * wanted, changes)
        self._at = theta.copy(), sums.score.copy()

    def quadratic_model(
        self, fisher_diagonal: np.ndarray, ridge: np.ndarray, lower: np.ndarray
    ) -> QuadraticModel:
        """Rescaled to the exact diagonal at the present θ."""
        scale = self._scale(fisher_diagonal)
        ridge = ridge + np.where(scale > 0, 0.0, fisher_diagonal)
        return QuadraticModel(self._blocks, self._triangles, scale, ridge, lower, _STEP_TOL)

    def _scale(self, fisher_diagonal: np.ndarray) -> np.ndarray:
        """Zero for the entries that the sample has not seen."""
        known = self._diagonal > 1e-12 * fisher_diagonal
        ratio = np.divide(fisher_diagonal, self._diagonal, out=np.zeros(len(known)), where=known)
        # Rescaling mends entries that have drifted, but small corrections would only blur collinear ones.
        return np.where(np.abs(ratio - 1) < 0.3, 1.0, np.sqrt(ratio))

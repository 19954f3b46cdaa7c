"""The likelihood on a basis with many weights per stream, where a Hessian of all events would cost too much.

It is the full-rank problem with shapes in the place of decays: exact gradients, and a sampled Hessian among
the weights that are in use. Here θ has the baseline first, as in a `ParameterLayout`.
"""

from typing import Any

import numpy as np

from hawkes.estimators.full_rank.method import Penalty
from hawkes.estimators.full_rank.objective import PenalisedLikelihood, SampledHessian, waiting_homes
from hawkes.kernels.likelihood.lag_counts import add_lag_scores, add_sampled_lag_rows
from hawkes.kernels.likelihood.outer_products import add_sampled_rows, add_waiting_rows
from hawkes.models.design import BaselineLevel, Design, LagCounts
from hawkes.models.inference.linear_fit import InformationPass, InformationSums, distinct_rows
from hawkes.models.likelihood.any_basis import BasisDesign
from hawkes.models.likelihood.full_rank import Derivatives
from hawkes.models.likelihood.layout import ParameterLayout
from hawkes.models.likelihood.memory import FitData, aligned, levels_in, simd_padded
from hawkes.models.newton import Newton, QuadraticModel
from hawkes.parallel.chunks import Chunk, SequenceChunk
from hawkes.parallel.passes import Pass, run_pass
from hawkes.parallel.threads import map_in_order

#: Error bars rest on so many events per weight, or on more while those cost fewer products than this.
_EVENTS_PER_WEIGHT, _MOST_PRODUCTS = 12, 3e10
#: Keeps columns that cannot be told apart from making the information singular.
_RIDGE = 1e-7


class _WidePass(Pass[tuple[np.ndarray, ...]]):
    """Reads the rows of the `wanted` streams. Steps of the lag on one clock have kernels that write none."""

    def __init__(self, design: Design, theta: np.ndarray, wanted: np.ndarray) -> None:
        d, self.design, self.joins_sequences = design.n_streams, design, design.joins_sequences
        self.weights = theta.reshape(d, -1)
        self.reader = InformationPass(design, wanted, self.weights, np.empty((d, 0), np.intp))
        self.share_events, self.padded_weights = self.reader.share_events, _padded_rows(self.weights)

    def enter(self, chunk: Chunk) -> list:
        return self.design.enter(chunk)

    def lag_arguments(self, chunk: Chunk) -> tuple | None:
        """The first arguments of those kernels, or None where they do not apply."""
        level, block = self.design.blocks
        assert isinstance(level, BaselineLevel)
        if not isinstance(block, LagCounts) or isinstance(chunk, SequenceChunk) or not len(chunk.stamps):
            return None
        events, lags = block._events(chunk), block.lags * chunk.record.clock.stamps_per_unit
        read = len(events[0]) - len(chunk.stamps), levels_in(chunk, level.profile), self.reader.wanted
        return events, lags, read, self.padded_weights


def _padded_rows(matrix: np.ndarray) -> np.ndarray:
    d, p = matrix.shape
    rows = aligned(d * simd_padded(p)).reshape(d, -1)
    rows[:, :p], rows[:, p:] = matrix, 0.0
    return rows


class _RowScorePass(_WidePass):
    def zeros(self) -> InformationSums:
        return self.reader.zeros()

    def step(self, chunk: Chunk, state: list, totals: Any) -> list:
        if (arguments := self.lag_arguments(chunk)) is None:
            return self.reader.step(chunk, state, totals)
        sums = chunk.scratch.empty("padded sums", 2, *self.padded_weights.shape)
        sums.fill(0.0)
        add_lag_scores(*arguments, (totals.logs, *sums))
        for total, part in zip(totals[1:3], sums, strict=True):
            total += part[:, : total.shape[1]]
        return self.design.leave(chunk, state)


class _RowHessianPass(_WidePass):
    description = "Measuring the Hessian"

    def __init__(
        self, design: Design, theta: np.ndarray, blocks: tuple, importance: np.ndarray, n_events: int
    ) -> None:
        super().__init__(design, theta, np.diff(blocks[0]) > 0)
        self.blocks, self.homes = blocks, waiting_homes(blocks)
        self.importance = importance.reshape(self.weights.shape)
        self.padded_importance = _padded_rows(self.importance)
        # Each share must repay the fresh pages of its own matrices.
        self.share_events = max(self.share_events, min(int(blocks[2][-1]) // 16, n_events // 2))

    def zeros(self) -> tuple[np.ndarray, np.ndarray]:
        return np.full(len(self.importance), 0.5), np.zeros(self.blocks[2][-1])

    def step(self, chunk: Chunk, state: list, totals: tuple[np.ndarray, ...]) -> list:
        buffer, (credit, matrices) = chunk.scratch.empty("waiting rows", int(self.homes[-1])), totals
        waiting = buffer, self.homes, np.zeros(len(credit), np.int64), self.blocks, matrices
        if (arguments := self.lag_arguments(chunk)) is not None:
            add_sampled_lag_rows(*arguments, self.padded_importance, credit, waiting)
        else:
            for rows, streams, repeats in distinct_rows(self.design, chunk, state, self.reader.wanted):
                add_sampled_rows(rows, streams, repeats, self.weights, self.importance, credit, waiting)
        add_waiting_rows(waiting)
        return self.design.leave(chunk, state)


class WideLikelihood(PenalisedLikelihood):
    """log-likelihood − `costs` · θ − ½ θᵀ `penalty` θ. Both come with the baseline last, as in `columns`."""

    def __init__(
        self, data: FitData, columns: BasisDesign, costs: np.ndarray, penalty: np.ndarray | None
    ) -> None:
        d = data.record.n_streams
        super().__init__(data, ParameterLayout.full(np.ones(columns.block.width // d), d), Penalty())
        self.design, self.record = Design(d, columns.level, columns.block), columns.record
        self.costs = self.flat(costs)
        self.penalty = None if penalty is None else np.roll(penalty, 1, axis=(1, 2))

    @staticmethod
    def flat(weights: np.ndarray) -> np.ndarray:
        return np.roll(weights, 1, axis=1).ravel()

    def by_stream(self, theta: np.ndarray) -> np.ndarray:
        return np.roll(theta.reshape(self.layout.n_streams, -1), -1, axis=1)

    def derivatives(self, theta: np.ndarray, wanted: np.ndarray) -> Derivatives:
        logs, score, fisher_diagonal, *_ = run_pass(_RowScorePass(self.design, theta, wanted), self.record)
        return Derivatives(logs, score.ravel(), fisher_diagonal.ravel(), self.costs.copy())

    def scores(self, weights: np.ndarray) -> np.ndarray:
        """Σ x / λ, with the baseline last in both."""
        return self.by_stream(self.derivatives(self.flat(weights), np.ones(len(weights), bool)).score)

    def sampled_products(self, theta: np.ndarray, blocks: tuple, importance: np.ndarray) -> np.ndarray:
        work = _RowHessianPass(self.design, theta, blocks, importance, self.record.n_events)
        return run_pass(work, self.record)[1]

    def values(self, theta: np.ndarray, sums: Derivatives) -> np.ndarray:
        return super().values(theta, sums) - self.layout.row_sums(theta * self._penalty_gradient(theta)) / 2

    def gradient(self, theta: np.ndarray, sums: Derivatives) -> np.ndarray:
        return super().gradient(theta, sums) - self._penalty_gradient(theta)

    def quadratic_model(self, at: Newton[Derivatives], gradient: np.ndarray) -> QuadraticModel:
        model = super().quadratic_model(at, gradient)
        if self.penalty is None:
            return model
        parts = [self._penalised(k, *self._block(model, k)).ravel() for k in range(len(self.penalty))]
        return model._replace(triangles=np.concatenate(parts), scale=np.ones(len(gradient)))

    def lengthen(self, at: Newton[Derivatives], gradient: np.ndarray, proposal: np.ndarray) -> None:
        if self.penalty is None:  # which ties each weight to its neighbours
            super().lengthen(at, gradient, proposal)

    def em_step(self, theta: np.ndarray, sums: Derivatives) -> tuple[np.ndarray, np.ndarray]:
        stepped, gains = super().em_step(theta, sums)
        return stepped, gains if self.penalty is None else np.full(len(gains), -np.inf)  # it knows no penalty

    def variances(self, theta: np.ndarray) -> np.ndarray:
        """As `LinearFit.variances` gives them, from a large sample whose diagonal is made exact."""
        d, p = self.layout.n_streams, self.design.width
        sums = self.derivatives(theta, np.ones(d, bool))
        fisher, pressed = sums.fisher_diagonal, np.minimum(self.gradient(theta, sums), 0) ** 2
        sample = np.full(len(theta), max(_EVENTS_PER_WEIGHT, 2 * _MOST_PRODUCTS / (d * p**3)))
        hessian = SampledHessian(self, theta, sums, fisher + pressed > 0, sample=sample)
        model, variances = hessian.quadratic_model(fisher, 0 * theta, theta), np.full((d, p), np.inf)

        def fill(k: int) -> None:
            own, matrix = self._block(model, k)
            seen, exact = matrix.diagonal(), fisher[k * p + own]
            factors = np.sqrt(np.divide(exact, seen, out=np.zeros(len(own)), where=seen > 0))
            matrix *= np.outer(factors, factors)
            np.fill_diagonal(matrix, exact + pressed[k * p + own])
            variances[k, own] = _inverse_diagonal(self._penalised(k, own, matrix))

        list(map_in_order(fill, range(d)))
        return self.by_stream(variances)

    def _block(self, model: QuadraticModel, k: int) -> tuple[np.ndarray, np.ndarray]:
        """A stream's columns in the model, and their matrix, of which the lower triangle holds."""
        edges, entries, corners = model.blocks
        own = entries[edges[k] : edges[k + 1]]
        matrix = model.triangles[corners[k] : corners[k + 1]].reshape(len(own), len(own))
        return own - self.starts[k], matrix * np.outer(model.scale[own], model.scale[own])

    def _penalised(self, k: int, own: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return matrix if self.penalty is None else matrix + self.penalty[k][np.ix_(own, own)]

    def _penalty_gradient(self, theta: np.ndarray) -> np.ndarray:
        if self.penalty is None:
            return np.zeros(len(theta))
        return (self.penalty @ theta.reshape(len(self.penalty), -1, 1)).ravel()


def _inverse_diagonal(lower: np.ndarray) -> np.ndarray:
    """Of the symmetric matrix with this lower triangle."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    if not len(lower):
        return np.empty(0)
    diagonal = lower.diagonal()
    scaled = lower / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None]
    np.fill_diagonal(scaled, 1 + _RIDGE)
    factor, failed = dpotrf(scaled.T, overwrite_a=True)
    if failed:
        return np.full(len(lower), np.inf)
    inverse = dtrtri(factor, overwrite_c=True)[0]
    return np.asarray(np.einsum("ij,ij->i", inverse, inverse) / diagonal)

"""The slopes of marks and covariates by Fisher scoring, together with the weights that they compete with.

Stream k has the rate μ_k p_k(t) exp(u_k · [1, z(t)]) + Σ_c exp(v_kc) θ_kc x_c(t; a), where μ, p, θ and the
shapes behind x are those of a fit, and a are the marks' slopes. Each stream has its own u and v, and all
share a. So the information is a bordered block diagonal, and is inverted through its Schur complement.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkes.data.columns import distinct, order_by_stream
from hawkes.data.covariates import Covariates, lengths_in
from hawkes.data.record import Record
from hawkes.data.sequences import extent
from hawkes.models.baseline import Profile
from hawkes.models.batches.law import batches_for
from hawkes.models.design import BaselineLevel, Block, Design, block_of
from hawkes.models.effects.marks import MarkLaw, OfMarks
from hawkes.models.likelihood.memory import given_in
from hawkes.models.parameters import Parameters
from hawkes.parallel.chunks import Chunk
from hawkes.parallel.passes import Pass, run_pass

#: Each stream's heaviest weights move one by one, and the rest together.
_MOST_FREE = 24
_MOST_STEPS, _LONGEST_STEP, _SHORTEST_STEP = 40, 4.0, 1e-3
#: The search ends once a step promises fewer nats, and moves no slope by this many standard errors.
_SOLVED_GAIN, _SOLVED_MOVE = 1.0, 0.15
#: The precision of a weak prior on each v, and on u's intercept. It keeps a vanishing weight finite.
_FAINT = 0.05
_RIDGE, _LEAST_CURVATURE = 1e-10, 0.15
#: A baseline starts with at least this share of its stream's events, so that it can grow.
_LEAST_BACKGROUND = 0.02


@dataclass(frozen=True, eq=False)
class Regressors:
    """Step functions that act on the baseline, and the precision (C,) of a normal prior on their slopes."""

    table: Covariates
    precision: np.ndarray


class Slopes(NamedTuple):
    """The best slopes, their standard errors, and the log-likelihood there less the prior's price."""

    of_marks: np.ndarray  # (M,)
    mark_stderr: np.ndarray
    of_regressors: np.ndarray  # (d, C)
    regressor_stderr: np.ndarray
    value: float


class _Sums(NamedTuple):
    """With g the gradient of log λ at an event, in the order u, v, a."""

    logs: np.ndarray  # (d,)
    score: np.ndarray  # (d, f): Σ g
    information: np.ndarray  # (d, f, f): Σ g gᵀ
    curvature: np.ndarray  # (d, 1 + C, 1 + C): Σ ∂²λ/∂u² / λ
    exposure: np.ndarray  # (1 + M, d or 1, p): ∫ x dt, and its derivatives by a


class _EffectsPass(Pass[_Sums]):
    """The record's marks hold the derivatives of its weights. Memory is linear, so one block serves all."""

    description, joins_sequences = "Learning effects", True

    def __init__(self, problem: "_Problem", levels: np.ndarray, theta: np.ndarray) -> None:
        self.block, self.free, self.table, self.centres = (
            problem.block,
            problem.free,
            problem.table,
            problem.centres,
        )
        self.level, self.levels, self.theta = (
            Design(len(theta), BaselineLevel(problem.profile)),
            levels,
            theta,
        )
        self.design = Design(len(theta), self.block)
        self.chunk_events = 1 << 15

    def zeros(self) -> _Sums:
        (d, n_levels), m = self.levels.shape, len(self.centres)
        f = n_levels + self.free.shape[1] + 1 + m
        return _Sums(
            *map(np.zeros, (d, (d, f), (d, f, f), (d, n_levels, n_levels), (1 + m, *self.theta.shape)))
        )

    def enter(self, chunk: Chunk) -> list:
        return [self.design.enter(each) for each in _with_derivatives(chunk)]

    def step(self, chunk: Chunk, state: list, totals: _Sums) -> list:
        views, stamps, streams = _with_derivatives(chunk), chunk.stamps, chunk.streams
        edges = np.array([chunk.start, chunk.stop], chunk.record.clock.dtype)
        for total, view, own in zip(totals.exposure, views, state, strict=True):
            total += self.block.integral(view, own[0], edges)[0]
        if len(stamps):
            z = self.table.at(stamps)
            level = np.concatenate(
                [b.rows[:, 0].copy() for b in self.level.rows(chunk, [None], stamps, streams)]
            )
            background = level * np.exp(np.einsum("ic,ic->i", z, self.levels[streams]))
            excitation, parts = self._excitation(views[0], state[0], self.free)
            slopes = [
                self._excitation(view, own, self.free[:, :0])[0] - centre * excitation
                for view, own, centre in zip(views[1:], state[1:], self.centres, strict=True)
            ]
            rest = excitation - parts.sum(axis=1)
            rates = np.maximum(background + excitation, 1e-300)
            rates[given_in(chunk)] = 1.0
            gradients = np.column_stack([background[:, None] * z, parts, rest, *slopes]) / rates[:, None]
            self._add(totals, streams, np.log(rates), gradients, z)
        return [self.design.leave(view, own) for view, own in zip(views, state, strict=True)]

    def _excitation(self, chunk: Chunk, state: list, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each event: in all, and through each of its stream's free weights."""
        totals, parts = [], []
        for _, targets, rows in self.design.rows(chunk, state, chunk.stamps, chunk.streams):
            rows *= self.theta[targets]
            totals.append(rows.sum(axis=1))
            parts.append(np.take_along_axis(rows, free[targets], axis=1))
        return np.concatenate(totals), np.concatenate(parts)

    def _add(
        self, totals: _Sums, streams: np.ndarray, logs: np.ndarray, g: np.ndarray, z: np.ndarray
    ) -> None:
        d = len(totals.logs)
        totals.logs[:] += np.bincount(streams, logs, d)
        by_stream = np.split(order_by_stream(streams, d), np.bincount(streams, minlength=d).cumsum()[:-1])
        for k, rows in enumerate(by_stream):
            own = g[rows]
            totals.score[k] += own.sum(axis=0)
            totals.information[k] += own.T @ own
            totals.curvature[k] += own[:, : z.shape[1]].T @ z[rows]


def _with_derivatives(chunk: Chunk) -> list[Chunk]:
    others = (replace(chunk.record, weights=column) for column in chunk.record.marks.values())
    return [chunk, *(replace(chunk, record=record) for record in others)]


def _derivative(law: MarkLaw, j: int, marks: np.ndarray, streams: np.ndarray) -> np.ndarray:
    return np.asarray(law.factors(marks, streams) * np.maximum(law.features(marks)[:, j], 0))


class _Point(NamedTuple):
    own: np.ndarray  # (d, 1 + C + free + 1): u and v
    shared: np.ndarray  # (M,): a
    value: float
    gradient: np.ndarray  # (d, f)
    information: np.ndarray  # (d, f, f)
    hessian: np.ndarray  # (d, f, f): minus the second derivatives, as far as that is positive


def _kept_positive(information: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Their sum, which in no direction falls below a share of the information."""
    root = np.linalg.cholesky(information)
    ratios, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, rest).transpose(0, 2, 1)))
    axes = root @ axes
    return np.asarray(axes * np.maximum(1 + ratios, _LEAST_CURVATURE)[:, None] @ axes.transpose(0, 2, 1))


class _Problem:
    def __init__(
        self,
        parameters: Parameters,
        record: Record,
        law: MarkLaw | None,
        profile: Profile | None,
        regressors: Regressors | None,
    ) -> None:
        self.record, self.law, self.profile, self.batches = record, law, profile, parameters.batches
        rates, d = parameters.of_rows, record.n_streams
        block, jumps = block_of(rates.any_basis, d)
        self.block: Block = block
        weights = np.maximum(np.stack([matrix.toarray() for matrix in rates.weights], axis=1), 0)
        offspring = (weights * record.counts).reshape(d, -1)
        n_free = min(_MOST_FREE, np.count_nonzero(offspring, axis=1).max())
        self.free = np.argsort(-offspring, axis=1, kind="stable")[:, :n_free]
        jumps = np.broadcast_to(jumps.T, weights.shape[:2])[:, :, None] / (parameters.mean_weight or 1.0)
        self.theta = (weights * jumps).reshape(d, -1)
        self._lay_out_baseline(regressors)
        # Whatever the fit's own baseline was, this one starts with the events that it left unexplained.
        counts = record.counts if self.batches is None else record.counts / self.batches.mean_sizes
        self.background = np.maximum(counts - offspring.sum(axis=1), _LEAST_BACKGROUND * counts + 1e-9)
        self.centres, spreads = np.empty(0), np.empty(0)
        if law is not None:
            features = law.features(law.sample.values)
            shares = law.sample.chances * record.counts[law.sample.streams] / record.n_events
            spreads = np.sqrt(shares @ (features - shares @ features) ** 2)
            self.centres = shares * law.sample_factors @ features
        #: A mark is not expected to change the offspring by much over e² per standard deviation.
        self.mark_precision = np.where(spreads > 0, spreads, 1.0) ** 2 / 4
        of_regressors = np.empty(0) if regressors is None else regressors.precision
        self.precision = np.concatenate([[_FAINT], of_regressors, np.full(n_free + 1, _FAINT)])

    def _lay_out_baseline(self, regressors: Regressors | None) -> None:
        """The regressors after a column of ones, and each stream's exposure (d, m) to each of their rows."""
        record, (start, stop) = self.record, extent(self.record)
        if regressors is None:
            self.table = Covariates(("",), np.array([start], record.clock.dtype), np.ones((1, 1)))
            exposure = (
                np.array([record.duration]) if self.profile is None else self.profile.exposure_in(record)
            )
            self.exposure, self.groups = exposure[:, None], np.arange(record.n_streams) % len(exposure)
            return
        given = regressors.table
        self.table = Covariates(("", *given.names), given.stamps, np.insert(given.values, 0, 1.0, axis=1))
        edges, levels, self.groups = np.array([start, stop]), np.ones((1, 1)), np.zeros(record.n_streams, int)
        if self.profile is not None:
            (edges, levels), self.groups = self.profile.steps(start, stop), self.profile.groups
        cuts = distinct(edges[:-1], self.table.steps(start, stop)[0][:-1])
        lengths = lengths_in(cuts, record.counted) / record.clock.stamps_per_unit
        areas, rows = (
            levels[edges.searchsorted(cuts, "right") - 1].T * lengths,
            self.table.rows_at(cuts, "right"),
        )
        self.exposure = np.array([np.bincount(rows, area, len(self.table.stamps)) for area in areas])

    def start(self, slopes: np.ndarray | None) -> _Point:
        own = np.zeros((len(self.theta), len(self.precision)))
        if slopes is not None:
            own[:, 1 : 1 + slopes.shape[1]] = slopes
        unit = self._background(own[:, : len(self.table.names)])[:, 0, 0]
        self.log_baseline = np.log(self.background / np.where(unit > 0, unit, 1.0))
        return self.at(own, np.empty(0) if self.law is None else self.law.slopes)

    def at(self, own: np.ndarray, shared: np.ndarray) -> _Point:
        n_levels, targets = len(self.table.names), np.arange(len(own))[:, None]
        levels, theta = own[:, :n_levels].copy(), self.theta * np.exp(own[:, -1:])
        levels[:, 0] += self.log_baseline
        theta[targets, self.free] = self.theta[targets, self.free] * np.exp(own[:, n_levels:-1])
        sums = run_pass(_EffectsPass(self, levels, theta), self._weighed(shared))
        background, born = self._background(levels), sums.exposure * theta
        parts, totals = born[0][targets, self.free], born.sum(axis=2)
        by_marks = totals[1:].T - self.centres * totals[0, :, None]
        expected = np.column_stack([background[:, 0], parts, totals[0] - parts.sum(axis=1), by_marks])
        gradient, information, rest = sums.score - expected, sums.information, 0 * sums.information
        entries = np.arange(gradient.shape[1])
        rest[:, entries, entries] = np.maximum(-gradient, 0) * (entries < own.shape[1])
        rest[:, :n_levels, :n_levels] = background - sums.curvature
        # Each stream carries its share of the prior on the marks.
        precision = np.append(self.precision, self.mark_precision / len(own))
        gradient -= precision * np.hstack([own, np.broadcast_to(shared, (len(own), len(shared)))])
        information[:, entries, entries] += precision + _RIDGE * information[:, entries, entries]
        price = (np.sum(self.precision * own**2) + self.mark_precision @ shared**2) / 2
        value = sums.logs.sum() - background[:, 0, 0].sum() - totals[0].sum() - price
        return _Point(own, shared, float(value), gradient, information, _kept_positive(information, rest))

    def _background(self, levels: np.ndarray) -> np.ndarray:
        """∫ baseline × z zᵀ dt for each stream."""
        z = self.table.values
        areas = (
            self.exposure[g] * np.exp(np.minimum(z @ u, 300))
            for g, u in zip(self.groups, levels, strict=True)
        )
        return np.array([z.T * area @ z for area in areas])

    def _weighed(self, slopes: np.ndarray) -> Record:
        """The rows that the rates count, with their weights, and as marks the derivatives of those."""
        record, columns = replace(self.record, marks={}, covariates=None), [self.record.weights]
        if (law := self.law) is not None:
            law = replace(law, slopes=slopes, log_means=law.log_means + (slopes - law.slopes) @ self.centres)
            functions: list[OfMarks] = [
                law.factors,
                *(partial(_derivative, law, j) for j in range(len(slopes))),
            ]
            columns = [law.column(self.record, function) for function in functions]
        first, *others = (replace(record, weights=column) for column in columns)
        if self.batches is not None:
            batches = replace(self.batches, _is_weighted=first.weights is not None)
            first, *others = (batches_for(batches, each) for each in (first, *others))
        return replace(first, marks={str(j): each.weights for j, each in enumerate(others) if each.weights})

    def solve(self, point: _Point, information: np.ndarray) -> tuple[np.ndarray, ...]:
        """The steps of the streams' own parameters and of the shared ones, and the variances of both."""
        n = point.own.shape[1]
        inverse, border = np.linalg.inv(information[:, :n, :n]), information[:, :n, n:]
        echo = inverse @ border
        complement = (information[:, n:, n:] - border.transpose(0, 2, 1) @ echo).sum(axis=0)
        covariance = np.linalg.inv(complement)
        gradient = point.gradient[:, n:].sum(axis=0)
        shared = covariance @ (gradient - np.einsum("kij,ki->j", echo, point.gradient[:, :n]))
        own = np.einsum("kij,kj->ki", inverse, point.gradient[:, :n]) - echo @ shared
        variances = inverse.diagonal(axis1=1, axis2=2) + (echo @ covariance * echo).sum(axis=2)
        promised = (np.vdot(own, point.gradient[:, :n]) + shared @ gradient) / 2
        return own, shared, variances, covariance.diagonal(), promised


def best_slopes(
    parameters: Parameters,
    record: Record,
    law: MarkLaw | None,
    profile: Profile | None,
    regressors: Regressors | None,
    start: np.ndarray | None = None,
) -> Slopes:
    """From the weights of a fit, the `law`'s slopes, and the first regressors' slopes `start` (d, C)."""
    problem = _Problem(parameters, record, law, profile, regressors)
    point, widths = problem.start(start), np.empty(0) if law is None else np.diff(law.ranges, axis=0)[0]
    slopes = slice(1, len(problem.table.names))
    for _ in range(_MOST_STEPS):
        own, shared, variances, mark_variances, promised = problem.solve(point, point.hessian)
        moves = np.append((own**2 / variances)[:, slopes], shared**2 / mark_variances)
        if promised < _SOLVED_GAIN and moves.max(initial=0) < _SOLVED_MOVE**2:
            point = point._replace(
                own=point.own + own, shared=point.shared + shared, value=point.value + promised
            )
            break
        # An exponential is far from its tangent beyond a few units.
        length = min(1.0, _LONGEST_STEP / max(np.abs(shared) @ widths, 1e-300))
        own *= np.minimum(1, _LONGEST_STEP / np.maximum(np.abs(own).max(axis=1, keepdims=True), 1e-300))
        while (
            not (trial := problem.at(point.own + length * own, point.shared + length * shared)).value
            > point.value
        ):
            if (length := length / 3) < _SHORTEST_STEP:
                break
        if not trial.value > point.value:
            break
        point = trial
    _, _, variances, mark_variances, _ = problem.solve(point, point.information)
    errors = np.sqrt(np.abs(variances[:, slopes]))
    return Slopes(point.shared, np.sqrt(np.abs(mark_variances)), point.own[:, slopes], errors, point.value)

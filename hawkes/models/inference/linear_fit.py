"""Unpenalised maximum likelihood, with its uncertainty, for rates that are linear in a design.

Stream k has the rate weights[k] · x(t), with no weight below zero: one concave problem per stream.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes.data.columns import for_kernels
from hawkes.data.record import Record
from hawkes.errors import warn
from hawkes.kernels.counting import find_distinct
from hawkes.kernels.likelihood.information import add_information
from hawkes.models.design import Design
from hawkes.models.inference.screening import events_reached, score_test
from hawkes.models.newton import ConcaveProblems, Newton, QuadraticModel
from hawkes.parallel.chunks import Chunk, SequenceChunk
from hawkes.parallel.passes import Pass, run_pass
from hawkes.progress import progress
from hawkes.status import Status

_MOST_ROUNDS, _MOST_STEPS = 3, 60
#: A stream is solved once a step promises less log-likelihood, which is a seventh of a standard error.
_SOLVED_GAIN = 0.01
#: A weight that was held fixed is set free if its score test reaches this many standard errors.
_CLEAR_EVIDENCE = 4.0
#: Keeps columns that cannot be told apart from making the information singular.
_RIDGE = 1e-7
_STEP_TOL = 1e-15


class InformationSums(NamedTuple):
    """Sums over each stream's events, with v = x / λ."""

    logs: np.ndarray  # (d,): Σ log λ
    score: np.ndarray  # (d, p): Σ v
    fisher_diagonal: np.ndarray  # (d, p): Σ v²
    skew: np.ndarray  # (d, p): Σ v³, half the third derivative
    information: np.ndarray  # (d, f, f): the lower triangle of Σ v vᵀ among the free weights


class InformationPass(Pass[InformationSums]):
    def __init__(self, design: Design, wanted: np.ndarray, weights: np.ndarray, free: np.ndarray) -> None:
        self.design, self.wanted, self.weights, self.free = design, wanted, weights, free
        self.share_events = max(Pass.share_events, 256 * len(weights))
        self.joins_sequences = design.joins_sequences

    def zeros(self) -> InformationSums:
        (d, p), f = self.weights.shape, self.free.shape[1]
        return InformationSums(*map(np.zeros, (d, (d, p), (d, p), (d, p), (d, f, f))))

    def enter(self, chunk: Chunk) -> list:
        return self.design.enter(chunk)

    def step(self, chunk: Chunk, state: list, totals: InformationSums) -> list:
        for rows, streams, repeats in distinct_rows(self.design, chunk, state, self.wanted):
            add_information(rows, streams, repeats, self.wanted, self.weights, self.free, tuple(totals))
        return self.design.leave(chunk, state)


def distinct_rows(
    design: Design, chunk: Chunk, state: list, wanted: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Batches of the rows that the `wanted` streams need, their streams, and how many tied events share each.

    Joined sequences give a row for every event, wanted or not.
    """
    at, targets, repeats = chunk.stamps, chunk.streams, np.ones(chunk.hi - chunk.lo)
    if not isinstance(chunk, SequenceChunk):
        firsts = np.empty(len(at), np.int64)
        firsts = firsts[: find_distinct(at, targets, wanted, firsts, repeats)]
        at, targets = for_kernels(at.take(firsts)), for_kernels(targets.take(firsts))
    for _, streams, rows in design.rows(chunk, state, at, targets):
        yield rows, streams, repeats[: len(rows)]
        repeats = repeats[len(rows) :]


class DesignLikelihood(ConcaveProblems[InformationSums]):
    """θ is the weights (d, p), flattened. Only each stream's `free` (d, f) ones move."""

    def __init__(self, design: Design, record: Record, exposure: np.ndarray, free: np.ndarray) -> None:
        self.design, self.record, self.exposure, self.free = design, record, exposure, free
        self.starts = np.arange(design.n_streams + 1) * design.width

    def derivatives(self, theta: np.ndarray, wanted: np.ndarray) -> InformationSums:
        weights = theta.reshape(self.exposure.shape)
        return run_pass(InformationPass(self.design, wanted, weights, self.free), self.record)

    def values(self, theta: np.ndarray, sums: InformationSums) -> np.ndarray:
        return sums.logs - np.einsum("kc,kc->k", theta.reshape(self.exposure.shape), self.exposure)

    def gradient(self, theta: np.ndarray, sums: InformationSums) -> np.ndarray:
        return (sums.score - self.exposure).ravel()

    def quadratic_model(self, at: Newton[InformationSums], gradient: np.ndarray) -> QuadraticModel:
        weights, fisher_diagonal = at.theta.reshape(self.exposure.shape), at.sums.fisher_diagonal
        # A rate that falls too far at one event climbs back only by doubling, so main causes fall slowly.
        is_main = (weights**2 * fisher_diagonal > 0.1) | self.design.is_baseline
        lower, ridge = (0.2 * is_main * weights).ravel(), _RIDGE * (fisher_diagonal.ravel() + gradient**2)
        entries = self.starts[:-1, None] + self.free
        return QuadraticModel.exact(at.sums.information, entries, ridge, lower, _STEP_TOL)


@dataclass(frozen=True)
class LinearFit:
    """The weights (d, p), and what the events say about them.

    Each stream's `free` (d, f) weights were fitted together; the others stayed where they started.
    """

    weights: np.ndarray
    free: np.ndarray
    exposure: np.ndarray  # (d, p): the events that a unit of each weight causes
    sums: InformationSums
    status: Status

    def covariance(self, k: int) -> np.ndarray:
        """Of stream k's free weights: the inverse of the information, to which the boundary adds."""
        information, scale = self._scaled_information(k, self._boundary_information(k)[self.free[k]])
        return np.linalg.inv(information) / np.outer(scale, scale)

    def variances(self, k: int, covariance: np.ndarray | None = None) -> np.ndarray:
        """Of all stream k's weights: a held one's as if the rest were known, an unseen column's infinite."""
        with np.errstate(divide="ignore"):
            variances = 1 / (self.sums.fisher_diagonal[k] + self._boundary_information(k))
        free, joint = self.free[k], self.covariance(k) if covariance is None else covariance
        variances[free] = np.where(np.isfinite(variances[free]), joint.diagonal(), np.inf)
        return variances

    def without(self, k: int, dropped: np.ndarray) -> np.ndarray:
        """Stream k's weights once the `dropped` ones are zero and the other free ones make up for them."""
        free, weights = self.free[k], np.where(dropped, 0.0, self.weights[k])
        information, scale = self._scaled_information(k, np.zeros(len(free)))
        moves = weights[free] > 0
        gap = information[moves] @ ((self.weights[k] - weights)[free] * scale)
        weights[free[moves]] += np.linalg.solve(information[np.ix_(moves, moves)], gap) / scale[moves]
        return weights

    def _boundary_information(self, k: int) -> np.ndarray:
        """The likelihood of a weight that is pressed against zero falls like exp(−|gradient| w).

        That has the variance 1 / gradient². Treated as free to turn negative, it would blur all the others.
        """
        return np.minimum(self.sums.score[k] - self.exposure[k], 0) ** 2

    def _scaled_information(self, k: int, added: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lower = self.sums.information[k]
        scale = np.sqrt(lower.diagonal() + added)
        scale[scale == 0] = 1.0
        information = (lower + lower.T) / np.outer(scale, scale)
        np.fill_diagonal(information, 1 + _RIDGE)
        return information, scale


def fit_linear(
    design: Design,
    record: Record,
    start: np.ndarray,
    most_free: int | None = None,
    seeds: np.ndarray | float = 0.0,
) -> LinearFit:
    """Maximise the likelihood from `start` (d, p), with `seeds` added for streams that it does not solve.

    With them, every weight must be positive. The cost per event is the square of the free weights. With
    `most_free`, the others stay near their start.
    """
    (d, p), exposure = start.shape, design.exposure(record)
    sums = run_pass(InformationPass(design, np.ones(d, bool), start, np.empty((d, 0), np.intp)), record)
    is_far = (score_test(sums.score - exposure, sums.fisher_diagonal) > (2 * _SOLVED_GAIN) ** 0.5).any(axis=1)
    if (seeds := seeds * is_far[:, None]).any():
        start = start + seeds
        seeded = run_pass(InformationPass(design, is_far, start, np.empty((d, 0), np.intp)), record)
        for whole, part in zip(sums, seeded, strict=True):
            whole[is_far] = part[is_far]
    # One step of EM brings weights of the wrong order to the right one, which Newton would do by doubling.
    weights = start * np.divide(sums.score, exposure, out=np.zeros((d, p)), where=exposure > 0)
    with progress("Fitting without a penalty") as advance:
        for _ in range(_MOST_ROUNDS):
            free = _most_wanted(design, start, sums, exposure, min(most_free or p, p))
            newton = Newton(DesignLikelihood(design, record, exposure, free), weights.ravel(), _SOLVED_GAIN)
            status = newton.solve(_MOST_STEPS, advance)
            start = weights = newton.theta.reshape(d, p)
            sums = newton.sums
            if not (score_test(sums.score - exposure, sums.fisher_diagonal) > _CLEAR_EVIDENCE).any():
                break
    if status != Status.CONVERGED:
        warn(f"The fit without a penalty did not converge ({status}), so its error bars may be wrong.")
    return LinearFit(weights, free, exposure, sums, status)


def _most_wanted(
    design: Design, weights: np.ndarray, sums: InformationSums, exposure: np.ndarray, n_free: int
) -> np.ndarray:
    """Each stream's baseline, and the weights that would each end the most standard errors above zero."""
    diagonal = sums.fisher_diagonal
    evidence = np.where(
        diagonal > 0, score_test(sums.score - exposure + weights * diagonal, diagonal), -np.inf
    )
    evidence[:, design.is_baseline] = np.inf
    free = np.sort(np.argpartition(-evidence, n_free - 1, axis=1)[:, :n_free], axis=1)
    reach = np.take_along_axis(events_reached(sums.score, diagonal), free, axis=1)
    return np.take_along_axis(free, np.argsort(-reach, axis=1, kind="stable"), axis=1)

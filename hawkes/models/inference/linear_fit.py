"""Unpenalised maximum likelihood, with its uncertainty, for rates that are linear in some features.

Stream k has the rate weights[k] · (features(t), profile_k(t)), with no weight below zero. That is one
concave problem a stream, which Newton's method solves in a few passes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hawkes.data.record import Record
from hawkes.errors import warn
from hawkes.kernels.likelihood.design import add_information
from hawkes.models.baseline import Profile
from hawkes.models.design import Features
from hawkes.parallel.chunks import Chunk
from hawkes.parallel.passes import Pass, run_pass
from hawkes.progress import progress

_MOST_ROUNDS, _MOST_PASSES = 3, 60
#: A stream is solved once a step promises less log-likelihood, which is a seventh of a standard error.
_SOLVED_GAIN = 0.01
#: A weight that was held fixed is set free if the events pull on it by this many standard errors.
_CLEAR_PULL = 4.0
#: Keeps features that cannot be told apart from making the information singular.
_RIDGE = 1e-7


class _InformationSums(NamedTuple):
    """What `add_information` adds up, and the features' integrals."""

    log_rates: np.ndarray
    pull: np.ndarray
    curvature: np.ndarray
    skew: np.ndarray
    information: np.ndarray
    exposure: np.ndarray


@dataclass(frozen=True)
class _InformationPass(Pass[_InformationSums]):
    features: Features
    profile: Profile
    weights: np.ndarray
    free: np.ndarray

    @property
    def share_events(self) -> int:  # type: ignore[override]
        return max(Pass.share_events, 256 * len(self.weights))

    def zeros(self) -> _InformationSums:
        (d, p), f = self.weights.shape, self.free.shape[1]
        exposure = np.zeros((self.features.groups.max() + 1, p - 1))
        pull, curvature, skew = np.zeros((3, d, p))
        return _InformationSums(np.zeros(d), pull, curvature, skew, np.zeros((d, f, f)), exposure)

    def enter(self, chunk: Chunk) -> Any:
        return self.features.enter(chunk)

    def step(self, chunk: Chunk, state: Any, totals: _InformationSums) -> Any:
        streams = chunk.streams
        level = self.profile.at(chunk.stamps, streams)
        for part, rows in self.features.blocks(chunk, state, totals.exposure):
            rows[:, -1] = level[part]
            add_information(rows, streams[part], self.weights, self.free, *totals[:-1])
        return state


@dataclass(frozen=True)
class LinearFit:
    """The weights (d, p), the baseline's last, and what the events say about them.

    Each stream's `free` (d, f) weights were fitted together; the others stayed where they started.
    """

    weights: np.ndarray
    free: np.ndarray
    exposure: np.ndarray  # (d, p): the events that a unit of each weight causes
    log_likelihoods: np.ndarray  # (d,)
    slope: np.ndarray  # (d, p)
    curvature: np.ndarray  # (d, p)
    skew: np.ndarray  # (d, p): half the third derivative
    information: np.ndarray  # (d, f, f), lower triangle

    def covariance(self, k: int) -> np.ndarray:
        """Of stream k's free weights: the inverse of the information, made stiffer at the boundary.

        The likelihood of a weight that is pressed against zero falls like exp(−|slope| w), which has
        the variance 1 / slope². Treated as free to turn negative, it would blur all the others.
        """
        information, scale = self._scaled_information(k, np.minimum(self.slope[k, self.free[k]], 0) ** 2)
        return np.linalg.inv(information) / np.outer(scale, scale)

    def variances(self, k: int) -> np.ndarray:
        """Of all stream k's weights: a held one's as if the rest were known, an unseen feature's infinite."""
        with np.errstate(divide="ignore"):
            variances = 1 / (self.curvature[k] + np.minimum(self.slope[k], 0) ** 2)
        free = self.free[k]
        variances[free] = np.where(np.isfinite(variances[free]), self.covariance(k).diagonal(), np.inf)
        return variances

    def without(self, k: int, dropped: np.ndarray) -> np.ndarray:
        """Stream k's weights once the `dropped` ones are zero and the other free ones make up for them."""
        free, weights = self.free[k], np.where(dropped, 0.0, self.weights[k])
        information, scale = self._scaled_information(k, np.zeros(len(free)))
        moves = weights[free] > 0
        gap = information[moves] @ ((self.weights[k] - weights)[free] * scale)
        weights[free[moves]] += np.linalg.solve(information[np.ix_(moves, moves)], gap) / scale[moves]
        return weights

    def newton_step(self, k: int) -> tuple[np.ndarray, float]:
        """The change of stream k's free weights, and the gain in log-likelihood that it promises."""
        from scipy.linalg import solve_triangular
        from scipy.optimize import nnls

        free = self.free[k]
        weights, slope = self.weights[k, free], self.slope[k, free]
        information, scale = self._scaled_information(k, _RIDGE * slope**2)
        # A rate that falls too far at one event climbs back only by doubling, so main causes fall slowly.
        is_main = (weights**2 * self.curvature[k, free] > 0.1) | (free == self.weights.shape[1] - 1)
        least = np.where(is_main, -0.8, -1.0) * weights * scale
        root = np.linalg.cholesky(information)
        target = solve_triangular(root, slope / scale, lower=True) - root.T @ least
        step = least + nnls(root.T, target, maxiter=30 * len(free))[0]
        return step / scale, float(step @ (slope / scale - information @ step / 2))

    def _scaled_information(self, k: int, hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lower = self.information[k]
        scale = np.sqrt(lower.diagonal() + hessian)
        scale[scale == 0] = 1.0
        information = (lower + lower.T) / np.outer(scale, scale)
        np.fill_diagonal(information, 1 + _RIDGE)
        return information, scale


def fit_linear(
    features: Features, profile: Profile, record: Record, start: np.ndarray, most_free: int | None = None
) -> LinearFit:
    """Maximise the likelihood from `start` (d, p), in which every weight must be positive.

    An event costs the square of the free weights. With `most_free`, the others stay near their start.
    """
    baseline_exposure = profile.exposure(record.counted)

    def evaluate(weights: np.ndarray, free: np.ndarray) -> LinearFit:
        sums = run_pass(_InformationPass(features, profile, weights, free), record)
        exposure = np.column_stack([sums.exposure[features.groups], baseline_exposure])
        log_likelihoods = sums.log_rates - np.einsum("kc,kc->k", weights, exposure)
        slope = sums.pull - exposure
        return LinearFit(
            weights, free, exposure, log_likelihoods, slope, sums.curvature, sums.skew, sums.information
        )

    fit = evaluate(start, np.empty((len(start), 0), np.intp))
    # One step of EM brings weights of the wrong order to the right one, which Newton would do by doubling.
    explained = np.divide(fit.slope, fit.exposure, out=np.full(start.shape, -1.0), where=fit.exposure > 0)
    weights = start * (1 + explained)
    n_free = min(most_free or start.shape[1], start.shape[1])
    for _ in range(_MOST_ROUNDS):
        fit = _maximise(evaluate, weights, _most_wanted(fit, n_free))
        wanted = fit.slope > _CLEAR_PULL * np.sqrt(fit.curvature)
        if not wanted.any():
            break
        weights = fit.weights
    return fit


def _most_wanted(fit: LinearFit, n_free: int) -> np.ndarray:
    """Each stream's baseline, and the weights that would each end the most standard errors above zero."""
    spread = np.sqrt(fit.curvature)
    pulled = np.divide(fit.slope, spread, out=np.full(spread.shape, -np.inf), where=spread > 0)
    evidence = fit.weights * spread + pulled
    evidence[:, -1] = np.inf
    return np.sort(np.argpartition(-evidence, n_free - 1, axis=1)[:, :n_free], axis=1)


def _maximise(
    evaluate: Callable[[np.ndarray, np.ndarray], LinearFit], weights: np.ndarray, free: np.ndarray
) -> LinearFit:
    """Newton steps for all streams at once. A stream whose likelihood fell takes half its step back."""
    reached, steps = np.full(len(weights), -np.inf), np.zeros(free.shape)
    unsolved = np.ones(len(weights), bool)
    with progress("Fitting without a penalty") as advance:
        for _ in range(_MOST_PASSES):
            fit, weights = evaluate(weights, free), weights.copy()
            advance(1)
            for k in np.flatnonzero(unsolved).tolist():
                if fit.log_likelihoods[k] < reached[k]:
                    steps[k] /= 2
                    weights[k, free[k]] -= steps[k]
                    continue
                steps[k], gain = fit.newton_step(k)
                reached[k], unsolved[k] = fit.log_likelihoods[k], gain > _SOLVED_GAIN
                if unsolved[k]:
                    weights[k, free[k]] += steps[k]
            if not unsolved.any():
                return fit
            np.maximum(weights, 0, out=weights)
    warn(f"The weights into {unsolved.sum():,} streams had not settled after {_MOST_PASSES} passes.")
    return fit

"""Maximising the likelihood of counts over any of a model's parts, by L-BFGS-B.

Weights move as their square roots, scaled so that the information would be 1 if parents were known. That
conditions the search alike for rare and for busy sources, and makes the shrinkage quadratic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hawkes.models.counts.likelihood import BinLaw, CountSeries, log_likelihoods
from hawkes.status import Status

#: Per bin. Beyond the faster limit nearly all offspring share their parent's bin.
SLOWEST_DECAY, FASTEST_DECAY = 1e-4, 20.0
_LEAST_EXCESS, _MOST_EXCESS = 1e-4, 1e7
#: Jeffreys' prior, which leaves every stream a baseline above zero.
_PRIOR_EVENTS = 0.5
#: A standard deviation of 10 on each coefficient of the log baseline, for those that the bins do not settle.
_RIDGE = 0.01
#: Gains are uneven, so the search is judged over this many steps.
_PATIENCE = 5
#: The steps before the Hessian is worth its cost, and the most coordinates for which it is.
_ROUND, _MOST_WHITENED = 30, 500


class Estimate(NamedTuple):
    """The background is baseline × exposure × exp(columns @ shape)."""

    baseline: np.ndarray  # (d,)
    weights: np.ndarray  # (K, d, d); or (K, p), the amount of each of the problem's patterns
    decays: np.ndarray  # (K,) per bin
    excess: np.ndarray  # (d,); (1,) if the streams share it; (0,) for none
    shape: np.ndarray  # (c, d); (c, 1) if the streams share it
    gain: np.ndarray = np.empty((0, 1))  # (g, 1): the excitation is multiplied by exp(gain_columns @ gain)


class Ascent(NamedTuple):
    estimate: Estimate
    log_likelihood: float
    losses: list[float]
    status: Status


@dataclass(frozen=True, eq=False)
class CountProblem:
    """The log-likelihood, less l1 × the weights between streams and 2 × shrinkage × Σ (√Φ − √centre)²."""

    series: CountSeries
    exposure: np.ndarray  # (T, d) or (T, 1)
    columns: np.ndarray  # (T, c)
    allowed: np.ndarray  # (d, d) bool
    free: tuple[str, ...] = Estimate._fields
    patterns: np.ndarray | None = None  # (p, d, d): if given, each matrix is a sum of these
    l1: float = 0.0
    shrinkage: float = 0.0
    centre: np.ndarray | float = 0.0
    gains: np.ndarray | float = 1.0  # (T, 1): a known factor on the excitation
    gain_columns: np.ndarray | None = None  # (T, g)

    def law(self, estimate: Estimate) -> BinLaw:
        d = len(estimate.baseline)
        background = estimate.baseline * self.exposure
        if estimate.shape.size:
            background = background * np.exp(np.minimum(self.columns @ estimate.shape, 100))
        weights = (
            estimate.weights if self.patterns is None else np.tensordot(estimate.weights, self.patterns, 1)
        )
        excess = np.broadcast_to(estimate.excess, d) if len(estimate.excess) else np.zeros(d)
        gains = self.gains * np.exp(np.clip(self._gain_columns @ estimate.gain, -50, 50))
        return BinLaw(background, weights, estimate.decays, excess, gains)

    @property
    def _gain_columns(self) -> np.ndarray:
        return self.columns[:, :0] if self.gain_columns is None else self.gain_columns

    def log_likelihood(self, estimate: Estimate) -> float:
        return float(log_likelihoods(self.series, self.law(estimate))[0].sum())

    @cached_property
    def _prices(self) -> np.ndarray:
        return self.l1 * (1 - np.eye(len(self.allowed)))

    def objective(self, estimate: Estimate) -> tuple[float, Estimate]:
        """The value, and its gradient in the coordinates of `_coordinates`."""
        law = self.law(estimate)
        values, by = log_likelihoods(self.series, law)
        by_log_background, by_weights, roots = (
            by.background * law.background,
            by.weights,
            np.sqrt(estimate.weights),
        )
        value = values.sum() + _PRIOR_EVENTS * np.log(estimate.baseline).sum()
        value -= (
            _RIDGE / 2 * (np.vdot(estimate.shape, estimate.shape) + np.vdot(estimate.gain, estimate.gain))
        )
        if self.patterns is None:
            offsets = roots - np.sqrt(self.centre)
            value -= (self._prices * law.weights).sum() + 2 * self.shrinkage * np.vdot(offsets, offsets)
            by_roots = (2 * roots * (by_weights - self._prices) - 4 * self.shrinkage * offsets) * self.allowed
        else:
            by_roots = 2 * roots * np.tensordot(by_weights, self.patterns, ((1, 2), (1, 2)))
        is_shared = estimate.shape.shape[1] == 1
        by_shape = self.columns.T @ (
            by_log_background @ np.ones((len(law.excess), 1)) if is_shared else by_log_background
        )
        by_excess = by.excess * (1 + law.excess)
        return float(value), Estimate(
            by_log_background.sum(axis=0) + _PRIOR_EVENTS,
            by_roots,
            by.decays * estimate.decays,
            by_excess if len(estimate.excess) > 1 else np.full(len(estimate.excess), by_excess.sum()),
            by_shape - _RIDGE * estimate.shape,
            self._gain_columns.T @ (by.gains * law.gains) - _RIDGE * estimate.gain,
        )

    def information(self, estimate: Estimate) -> Estimate:
        """Roughly the curvature along each coordinate."""
        law, series = self.law(estimate), self.series
        background = law.background * series.scored / (1 + law.excess)
        pairs = series.scored.T @ series.sources / (1 + law.excess[:, None])
        if self.patterns is None:
            by_roots = 4 * (pairs + self._prices + self.shrinkage)
        else:
            by_roots = 4 * np.tensordot(self.patterns, pairs, 2)
        n_busy = np.bincount(series.busy.streams, minlength=len(pairs))
        by_shape = (self.columns**2).T @ background
        return Estimate(
            background.sum(axis=0),
            np.broadcast_to(by_roots, estimate.weights.shape),
            np.full(len(estimate.decays), n_busy.sum() / 20),
            n_busy / 10 if len(estimate.excess) > 1 else np.full(len(estimate.excess), n_busy.sum() / 10),
            by_shape.sum(axis=1, keepdims=True) if estimate.shape.shape[1] == 1 else by_shape,
            (self._gain_columns**2).T @ series.targets @ (0.5 / (1 + law.excess[:, None])),
        )

    def maximise(self, start: Estimate, enough: float, max_iter: int = 1000) -> Ascent:
        """Stop once a step gains less than `enough`. A weight that starts at zero stays there."""
        from scipy.optimize import Bounds, minimize

        def flat(parts: Any) -> np.ndarray:
            return np.concatenate(
                [
                    np.broadcast_to(parts[i], start[i].shape).ravel()
                    for i in map(Estimate._fields.index, self.free)
                ]
            )

        origin, scale = _coordinates(start), np.sqrt(flat(self.information(start)) + 1)
        is_root = flat((False, True, False, False, False, False))
        ends = np.cumsum([getattr(start, name).size for name in self.free])[:-1]

        def estimate_at(x: np.ndarray) -> Estimate:
            pieces = zip(self.free, np.split(x / scale, ends), strict=True)
            point = origin._replace(
                **{name: piece.reshape(getattr(start, name).shape) for name, piece in pieces}
            )
            baseline, roots, decays, excess, *logs = point
            return Estimate(
                np.exp(baseline.clip(origin.baseline - 50, origin.baseline + 50)),
                roots**2,
                np.exp(decays),
                np.expm1(excess),
                *logs,
            )

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.objective(estimate_at(x))
            # Roots are free to change sign: at a bound of zero their gradient vanishes, and they would stick.
            return -value, -flat(gradient) * np.where(is_root & (x < 0), -1, 1) / scale

        def watch(intermediate_result: Any) -> None:
            losses.append(float(intermediate_result.fun))
            if len(losses) > _PATIENCE and losses[-1 - _PATIENCE] - losses[-1] < _PATIENCE * enough:
                raise StopIteration

        lower = (-np.inf, -np.inf, np.log(SLOWEST_DECAY), _LEAST_EXCESS, -np.inf, -np.inf)
        upper = (np.inf, np.inf, np.log(FASTEST_DECAY), np.log(_MOST_EXCESS), np.inf, np.inf)
        losses: list[float] = []
        x, bounds = flat(origin) * scale, Bounds(flat(lower) * scale, flat(upper) * scale)
        mixed = np.flatnonzero(np.isinf(bounds.lb))
        can_whiten, root = 0 < len(mixed) <= _MOST_WHITENED, None

        def moved(z: np.ndarray) -> np.ndarray:
            if root is not None:
                z = z.copy()
                z[mixed] = x[mixed] + root @ (z[mixed] - x[mixed])
            return z

        def whitened_loss(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = loss(moved(z))
            if root is not None:
                gradient[mixed] = gradient[mixed] @ root
            return value, gradient

        # Large counts tie the baseline closely to the weights. A search that drags goes on by the Hessian.
        while True:
            n_steps = min(max_iter - len(losses), _ROUND + len(mixed) // 2 if can_whiten else max_iter)
            options = {"maxiter": n_steps, "maxfun": 10 * n_steps + 20, "ftol": 0, "gtol": 1e-6, "maxcor": 20}
            n_before = len(losses)
            found = minimize(
                whitened_loss, x, jac=True, method="L-BFGS-B", bounds=bounds, callback=watch, options=options
            )
            x = moved(found.x)
            if found.status != 1 or not n_before < len(losses) < max_iter or not np.isfinite(found.fun):
                break
            root = _inverse_root(loss, x, mixed) if can_whiten else None
        estimate = estimate_at(x)
        status = Status.OUT_OF_STEPS if found.status == 1 else Status.CONVERGED
        if not np.isfinite(found.fun):
            status = Status.DIVERGED
        elif found.status == 2 and np.abs(found.jac).max() > 1:
            status = Status.STALLED
        return Ascent(estimate, self.log_likelihood(estimate), losses, status)


def _inverse_root(loss: Callable[[np.ndarray], Any], x: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """B with Bᵀ |H| B = I, for the Hessian H among these entries, by differences of the gradient."""
    step, here = 1e-4, loss(x)[1]
    hessian = np.array(
        [(loss(x + step * (np.arange(len(x)) == i))[1] - here)[entries] / step for i in entries]
    )
    values, vectors = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
    return np.asarray(vectors / np.sqrt(np.maximum(np.abs(values), 1e-6)))


def _coordinates(estimate: Estimate) -> Estimate:
    """The dispersion moves as its logarithm: in that of the excess, it could not leave Poisson's again."""
    baseline, weights, decays, excess, *logs = estimate
    return Estimate(np.log(baseline), np.sqrt(weights), np.log(decays), np.log1p(excess), *logs)

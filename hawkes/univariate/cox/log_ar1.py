"""A rate whose logarithm is a Gaussian AR(1): the model, its filters, and inference on a grid.

The log-AR(1) rate given its parameters: the likelihood, the last state and the backcast.

`parameters` has a row (μ, σ, φ) for each of P candidates. A state is the standardised log-rate, z.

Inference for the log-AR(1) rate from its likelihood on a grid.

Searches run over points (log of the mean rate, log σ, artanh(φ / LARGEST_PHI)): these are unbounded,
and the first hardly depends on the other two.
"""

from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import special

from hawkes.errors import HawkesError
from hawkes.kernels.univariate.grid_filter import (
    LARGEST_PHI,
    N_NODES,
    NODES,
    SPACING,
    fill_emission,
    fill_transition,
    filter_counts,
    follow_counts,
)
from hawkes.setting_checks import checked_count
from hawkes.status import Status, warn_unless_converged
from hawkes.univariate.checks import generator

_LARGEST_LOG_RATE = 40.0


def simulate(
    n_periods: int, *, mu: float, sigma: float, phi: float, n_series: int | None = None, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Counts, and the rates behind them, of shape (n_periods,) or (n_series, n_periods).

    `mu`, `sigma` and `phi` are the mean, standard deviation and autocorrelation of the log-rate.
    """
    from scipy.signal import lfilter

    if not (sigma >= 0 and abs(phi) < 1 and abs(mu) + 6 * sigma < _LARGEST_LOG_RATE):
        raise HawkesError(
            f"A log-rate needs sigma ≥ 0, −1 < phi < 1 and |mu| + 6 sigma < {_LARGEST_LOG_RATE:g}, "
            f"not mu={mu}, sigma={sigma}, phi={phi}."
        )
    rows = () if n_series is None else (checked_count(n_series, "number of series"),)
    rng = generator(seed)
    shocks = rng.standard_normal((*rows, checked_count(n_periods, "number of periods")))
    shocks[..., 1:] *= np.sqrt(1 - phi**2)
    rates = np.exp(mu + sigma * lfilter([1], [1, -phi], shocks))
    return rng.poisson(rates), rates


def total_rates(
    mu: Any, sigma: Any, phi: Any, state: np.ndarray, lead_time: int, rng: np.random.Generator
) -> np.ndarray:
    """Σ λ_t over the next `lead_time` periods, on one random path from each z in `state`."""
    totals = np.zeros(len(state))
    for _ in range(lead_time):
        state = phi * state + np.sqrt(1 - phi**2) * rng.standard_normal(len(state))
        totals += np.exp(mu + sigma * state)
    return totals


# Above this count, a peak slips between the fixed nodes at σ = 1, and is nearly normal in the log-rate.
_BUSY = 26


def filter_for(counts: np.ndarray) -> "FixedGrid | MovingGrid":
    """The filter that is accurate for counts of this size."""
    return MovingGrid(counts) if np.nanmedian(counts) >= _BUSY else FixedGrid(counts)


class FixedGrid:
    """For small counts. A belief is the chance of each of the `NODES`."""

    def __init__(self, counts: np.ndarray) -> None:
        gaps = np.isnan(counts)
        self._values = np.unique(counts[~gaps])
        self._codes = np.where(gaps, -1, self._values.searchsorted(counts))

    def run(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihoods (P,), and the beliefs about the last period."""
        logs, beliefs = np.empty(len(parameters)), np.empty((len(parameters), N_NODES))
        filter_counts(self._values, self._codes, parameters, logs, beliefs)
        return logs, beliefs

    def draw_states(self, beliefs: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One state from each of `beliefs[rows]`."""
        picks = beliefs.cumsum().searchsorted(rows + rng.random(len(rows)))
        nodes = np.clip(picks - rows * N_NODES, 0, N_NODES - 1)
        return NODES[nodes] + SPACING * (rng.random(len(rows)) - 0.5)

    def backcast(self, mu: float, sigma: float, phi: float) -> np.ndarray:
        """Each period's expected rate given all the counts, by a forward and a backward sweep."""
        transition, emission = np.empty((N_NODES, N_NODES)), np.empty((len(self._values) + 1, N_NODES))
        fill_transition(phi, transition)
        fill_emission(self._values, mu, sigma, emission)
        beliefs = emission[self._codes]
        message = np.exp(-(NODES**2) / 2)
        for belief in beliefs:
            belief *= message / (message @ belief)
            message = belief @ transition
        message = np.ones(N_NODES)
        for belief, code in zip(beliefs[::-1], self._codes[::-1], strict=True):
            belief *= message / (message @ belief)
            message = transition @ (message * emission[code])
            message /= message.max()
        return beliefs @ np.exp(mu + sigma * NODES)


class MovingGrid:
    """For large counts, with the methods of `FixedGrid`. A belief is the state's mean and deviation."""

    def __init__(self, counts: np.ndarray) -> None:
        self._counts = np.ascontiguousarray(counts)
        self._best_log = np.nansum(special.xlogy(counts, counts) - counts - special.gammaln(counts + 1))

    def run(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logs, last = np.empty(len(parameters)), np.empty((len(parameters), 1, 2))
        follow_counts(self._counts, parameters, logs, last)
        beliefs = np.column_stack([last[:, 0, 0] - parameters[:, 0], np.sqrt(last[:, 0, 1])])
        # A wild candidate's rate overflows.
        return np.where(np.isnan(logs), -np.inf, logs + self._best_log), beliefs / parameters[:, 1:2]

    def draw_states(self, beliefs: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(beliefs[rows, 0], beliefs[rows, 1])

    def backcast(self, mu: float, sigma: float, phi: float) -> np.ndarray:
        """The backward sweep is that of Rauch, Tung and Striebel."""
        beliefs = np.empty((1, len(self._counts), 2))
        follow_counts(self._counts, np.array([[mu, sigma, phi]]), np.empty(1), beliefs)
        means, variances = beliefs[0].T
        next_means, next_variances = mu + phi * (means - mu), phi**2 * variances + sigma**2 * (1 - phi**2)
        gains = phi * variances / next_variances
        for t in reversed(range(len(means) - 1)):
            means[t] += gains[t] * (means[t + 1] - next_means[t])
            variances[t] += gains[t] ** 2 * (variances[t + 1] - next_variances[t])
        return np.exp(means + variances / 2)


_LOG_SIGMA_RANGE = (-18.0, np.log(4.0))
_BATCH = 64
_ENOUGH_POINTS = 64
_MAX_ROUNDS = 16
_FEWEST_TO_ADAPT = 12
_TAIL_FREEDOM = 5


class GridFilter:
    """The most likely parameters of one series, their posterior, and forecasts from it."""

    def __init__(self, counts: np.ndarray) -> None:
        self._seen, self._n_periods = counts[~np.isnan(counts)], len(counts)
        self._filter = filter_for(counts)

    def most_likely(self) -> tuple[float, float, float]:
        """The (μ, σ, φ) of the greatest likelihood, by a search from the best point of the posterior."""
        from scipy.optimize import minimize

        if not self._seen.any():
            return -np.inf, 0.0, 0.0
        points = self._posterior[0]
        start = points[self._filter.run(_parameters(points))[0].argmax()]
        simplex = start + np.vstack([np.zeros(3), np.diag(points[-_BATCH:].std(axis=0) / 2)])
        found = minimize(
            lambda point: -self._filter.run(_parameters(point[None]))[0][0],
            start,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": np.inf, "fatol": 1e-4},
        )
        status = Status.CONVERGED if found.success else Status.OUT_OF_STEPS
        warn_unless_converged("The fit of the log-AR(1) rate", status, f"it took {found.nit} steps")
        mu, sigma, phi = _parameters(found.x[None])[0].tolist()
        return mu, sigma, phi

    def backcast(self, mu: float, sigma: float, phi: float) -> np.ndarray:
        """Each period's expected rate given all the counts."""
        return self._filter.backcast(mu, sigma, phi) if sigma else np.full(self._n_periods, np.exp(mu))

    def total_rates(self, lead_time: int, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        """Simulated total rates. Each path has its own parameters and last state from the posterior."""
        points, weights, beliefs = self._posterior
        shares = weights.cumsum()
        rows = shares.searchsorted((np.arange(n_paths) + 0.5) / n_paths * shares[-1])
        mu, sigma, phi = _parameters(points)[rows].T
        state = self._filter.draw_states(beliefs, rows, rng)
        return total_rates(mu, sigma, phi, state, lead_time, rng)

    @cached_property
    def _posterior(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, their weights and their last beliefs, by adaptive multiple importance sampling.

        Each round draws from a Student distribution fitted to the points so far. Every point is then
        weighed against the mixture of all the rounds (Cornuet, Marin, Mira and Robert, 2012).
        """
        points, logs, beliefs = np.empty((0, 3)), np.empty(0), []
        proposals = [self._first_proposal()]
        for noise in _student_noise():
            centre, root = proposals[-1]
            batch = centre + noise @ root.T
            batch_logs, batch_beliefs = self._filter.run(_parameters(batch))
            points = np.vstack([points, batch])
            beliefs.append(batch_beliefs)
            logs = np.append(logs, batch_logs + _log_prior(batch))
            log_weights = logs - np.logaddexp.reduce([_log_student(points, *each) for each in proposals])
            weights = _normalised(log_weights)
            if _effective_number(weights) >= _ENOUGH_POINTS:
                break
            proposals.append(_fitted_proposal(points, log_weights))
        return points, weights, np.vstack(beliefs)

    def _first_proposal(self) -> tuple[np.ndarray, np.ndarray]:
        """Wide, about the moment estimates."""
        n, total = len(self._seen), self._seen.sum() + 1
        mean = total / n
        excess = np.log1p(max(self._seen.var() - mean, 0) / mean**2)
        sigma = np.sqrt(excess + min(0.5 / (mean * np.sqrt(n)), 0.3))
        spread = [np.sqrt(1 / total + 4 * sigma**2 / n), 0.6, 1.0]
        return np.array([np.log(mean), np.log(sigma), 0.0]), np.diag(spread)


def _parameters(points: np.ndarray) -> np.ndarray:
    sigma = np.exp(np.clip(points[:, 1], *_LOG_SIGMA_RANGE))
    return np.column_stack([points[:, 0] - sigma**2 / 2, sigma, LARGEST_PHI * np.tanh(points[:, 2])])


def _log_prior(points: np.ndarray) -> np.ndarray:
    """Textbook priors with no constant to tune, as a density over the points.

    The mean rate m has Jeffreys' prior for counts of variance m + m², which is √(m / (1 + m)) in log m:
    flat for busy series, and proper for a series of zeros. σ is a standard half-normal. φ has Jeffreys'
    prior for an AR(1), 1 / √(1 − φ²), which is 1 / cosh in the angle.
    """
    log_mean, log_sigma, angle = points.T
    level = -np.logaddexp(0, -log_mean) / 2
    spread = log_sigma - np.exp(2 * log_sigma) / 2
    return level + spread - np.logaddexp(angle, -angle)


@cache
def _student_noise() -> np.ndarray:
    """Evenly spread Student vectors, shape (rounds, batch, 3). They are fixed, so a fit needs no seed."""
    from scipy.stats import qmc

    uniform = qmc.Sobol(4, scramble=False).random(_MAX_ROUNDS * _BATCH) + 0.5 / (_MAX_ROUNDS * _BATCH)
    scale = np.sqrt(special.chdtri(_TAIL_FREEDOM, uniform[:, 3:]) / _TAIL_FREEDOM)
    noise = special.ndtri(uniform[:, :3]) / scale
    return noise.reshape(_MAX_ROUNDS, _BATCH, 3)


def _log_student(points: np.ndarray, centre: np.ndarray, root: np.ndarray) -> np.ndarray:
    distances = np.square((points - centre) @ np.linalg.inv(root).T).sum(axis=1)
    return -(_TAIL_FREEDOM + 3) / 2 * np.log1p(distances / _TAIL_FREEDOM) - np.log(root.diagonal()).sum()


def _fitted_proposal(points: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points' weighted mean and covariance root. Weights are flattened until enough points count."""
    while _effective_number(weights := _normalised(log_weights)) < _FEWEST_TO_ADAPT:
        log_weights = 0.7 * np.maximum(log_weights, -1e300)
    centre = weights @ points
    covariance = (points - centre).T * weights @ (points - centre)
    return centre, np.linalg.cholesky(covariance + 1e-6 * np.diag(covariance.diagonal()))


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _effective_number(weights: np.ndarray) -> float:
    return 1 / (weights @ weights)

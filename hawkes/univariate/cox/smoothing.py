"""Reversed exponential smoothing (REX), and the log-AR(1) that is read off its curve."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from hawkes.errors import HawkesError
from hawkes.kernels.univariate.smoothing import smooth_both_ways
from hawkes.parallel.threads import map_in_order
from hawkes.setting_checks import is_auto
from hawkes.univariate.checks import as_counts, as_numbers
from hawkes.univariate.cox.log_ar1 import total_rates

_ALPHAS = np.concatenate([np.arange(1, 10) / 100, np.arange(4, 41) / 40])
_SERIES_PER_SHARE = 1024


@dataclass(frozen=True, eq=False)
class Smooth:
    """Each period's `rate`, in the shape of the counts, and each series' `alpha`."""

    rate: np.ndarray = field(repr=False)
    alpha: Any


def rex(counts: Any, *, alpha: float | str = "auto") -> Smooth:
    """The mean of a forward and a backward exponential smooth, for one series or for one series per row.

    By default each series gets the `alpha` with the least squared one-step error. NaN marks a gap, and
    a series of nothing but gaps gets NaN.
    """
    counts = as_counts(counts, ndim=(1, 2))
    alphas = _ALPHAS if is_auto(alpha) else as_numbers(alpha, "alpha", (0,)).reshape(1)
    if not 0 < alphas[0] <= 1:
        raise HawkesError(f'The alpha must be "auto", or above 0 and at most 1, not {alpha!r}.')
    if not counts.size:
        raise HawkesError("There are no counts to smooth.")
    rows = np.atleast_2d(counts)
    rates, chosen = np.zeros(rows.shape), np.empty(len(rows))
    shares = [slice(lo, lo + _SERIES_PER_SHARE) for lo in range(0, len(rows), _SERIES_PER_SHARE)]
    list(
        map_in_order(lambda share: smooth_both_ways(rows[share], alphas, rates[share], chosen[share]), shares)
    )
    chosen[np.isnan(rates[:, 0])] = np.nan
    return Smooth(rates, chosen) if counts.ndim == 2 else Smooth(rates[0], float(chosen[0]))


# With α = 1 the curve touches zero, where it has no logarithm.
_FLOOR_OVER_MEAN = 0.01
_LARGEST_PHI = 0.99


@dataclass(frozen=True, eq=False)
class SmoothedFit:
    """A backcast, and the log-AR(1) to continue it with. `state` is the last z, or None if it is unknown."""

    rate: np.ndarray
    mu: float
    sigma: float = 0.0
    phi: float = 0.0
    state: float | None = None

    def total_rates(self, lead_time: int, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        if self.sigma == 0:
            return np.array([lead_time * np.exp(self.mu)])
        state = rng.standard_normal(n_paths) if self.state is None else np.full(n_paths, self.state)
        return total_rates(self.mu, self.sigma, self.phi, state, lead_time, rng)


def level_fit(rate: np.ndarray) -> SmoothedFit:
    """A Poisson process that stays at the last rate."""
    return SmoothedFit(rate, float(np.log(rate[-1])) if rate[-1] > 0 else -np.inf)


def smooth_by_parts(counts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.concatenate([rex(counts[start:stop]).rate for start, stop in pairwise(edges)])


def part_means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each period's value replaced by the mean of its part."""
    return np.concatenate(
        [np.full(stop - start, np.nanmean(values[start:stop])) for start, stop in pairwise(edges)]
    )


def autoregressive_fit(counts: np.ndarray, edges: np.ndarray, correct_variance: bool) -> SmoothedFit:
    """The AR(1) of log REX about each part's level, continued about the last part's.

    A smooth varies less than the rate does. The correction takes σ from Var λ = Var N − E N instead,
    and μ so that the mean rate is the last part's level.
    """
    rate = smooth_by_parts(counts, edges)
    if not rate.any():
        return level_fit(rate)
    logs = np.log(np.maximum(rate, _FLOOR_OVER_MEAN * rate.mean()))
    centres = part_means(logs, edges)
    deviations = logs - centres
    mu, sigma = centres[-1], deviations.std()
    phi = deviations[1:] @ deviations[:-1] / (deviations @ deviations) if sigma > 1e-12 else 0.0
    if correct_variance:
        levels = part_means(counts, edges)
        freedom = max(np.count_nonzero(~np.isnan(counts)) - (len(edges) - 1), 1)
        excess = np.nansum((counts - levels) ** 2) / freedom - np.nanmean(counts)
        sigma = np.sqrt(np.log1p(max(excess, 0) / np.mean(levels**2)))
        mu = np.log(max(levels[-1], _FLOOR_OVER_MEAN * rate.mean())) - sigma**2 / 2
    # The last rate cannot lie many deviations from a level that barely varies.
    state = np.clip((logs[-1] - mu) / sigma, -4, 4) if sigma > 0 else 0.0
    return SmoothedFit(rate, float(mu), float(sigma), float(min(phi, _LARGEST_PHI)), float(state))

"""Intermittent demand, straight from the definitions."""

import numpy as np
from scipy import stats


def smooth(values, alpha):
    level = values[0]
    for value in values[1:]:
        level = alpha * value + (1 - alpha) * level
    return level


def croston(series, alpha):
    sold = np.flatnonzero(series)
    return smooth(series[sold], alpha) / smooth(np.diff(sold, prepend=-1), alpha) if len(sold) else 0.0


def tsb(series, alpha, beta):
    return smooth(series[series > 0], alpha) * smooth(1.0 * (series > 0), beta) if series.any() else 0.0


def shifted(mean, dispersion):
    """The negative binomial from 1."""
    return stats.nbinom((mean - 1) / (dispersion - 1), 1 / dispersion, loc=1)


def renewal_series(n_series, n_periods, intervals, sizes, rng):
    """Stationary series: they begin after a long run."""
    times = intervals.rvs((n_series, 3 * n_periods), rng).cumsum(axis=1) - 2 * n_periods - 1
    rows, sales = np.nonzero((times >= 0) & (times < n_periods))
    counts = np.zeros((n_series, n_periods))
    counts[rows, times[rows, sales]] = sizes.rvs(len(rows), rng)
    return counts


def total_chances(intervals, sizes, elapsed, horizon, most):
    """P(total = 0), ..., P(total = most − 1), by following the time since the last sale."""
    chances = {elapsed: np.eye(most)[0]}
    for _ in range(horizon):
        after = {0: np.zeros(most)}
        for age, totals in chances.items():
            hazard = intervals.pmf(age + 1) / intervals.sf(age)
            after[0] += hazard * np.convolve(totals, sizes.pmf(np.arange(most)))[:most]
            after[age + 1] = (1 - hazard) * totals
        chances = after
    return sum(chances.values())


def past_summary(series, factors):
    """The discounted periods, sales and totals; then the squares, the logs, the age and the time elapsed."""
    series = series[~np.isnan(series)]
    weights, sold = factors[:, None] ** np.arange(len(series))[::-1], np.flatnonzero(series)
    age, elapsed = (len(series) - sold[0], len(series) - 1 - sold[-1]) if len(sold) else (0, 0)
    sums = [weights.sum(axis=1), weights @ (series > 0), weights @ series]
    return sums, [series @ series, np.log(series[sold]).sum(), age, elapsed]

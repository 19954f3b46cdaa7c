"""Exponential smoothing of many series: Croston's sizes and intervals, and reversed smoothing (REX)."""

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel

CROSTON, TSB = 0, 1


@kernel
def smooth_sales(
    values: np.ndarray, rule: int, alpha: float, beta: float, rates: np.ndarray, errors: np.ndarray
) -> None:
    """rates[s] = size / interval (CROSTON) or size × chance (TSB), for values (s, T) with NaN for a gap.

    Each smooth starts at its first value. The size moves by α at each sale, the interval by β at each
    sale, and the chance by β in each period. errors[s] = Σ (value − rate)² / Σ rate, over the one-step
    forecasts after the first sale. A rate is NaN if the series is all gaps.
    """
    for s in range(len(values)):
        size = interval = chance = waited = rate = squares = expected = 0.0
        seen = False
        for value in values[s]:
            if np.isnan(value):
                continue
            sold = 1.0 if value > 0 else 0.0
            started = 1.0 if size > 0 else 0.0
            squares += started * (value - rate) ** 2
            expected += rate
            waited += 1
            # Sales come at random, so weights of zero cost less than a branch.
            size += sold * (alpha if started else 1.0) * (value - size)
            interval += sold * (beta if started else 1.0) * (waited - interval)
            chance += (beta if seen else 1.0) * (sold - chance)
            waited *= 1 - sold
            rate = size * chance if rule == TSB else size / max(interval, 1.0)
            seen = True
        rates[s] = rate if seen else np.nan
        errors[s] = squares / expected if expected > 0 else size


@kernel
def smooth_runs(
    values: np.ndarray, offsets: np.ndarray, alpha: float, levels: np.ndarray, before: np.ndarray
) -> None:
    """level += α (value − level) along each run values[offsets[s] : offsets[s + 1]], from levels[s].

    before[i] is the level that met values[i], and levels[s] is left at the last.
    """
    for s in range(len(levels)):
        for i in range(offsets[s], offsets[s + 1]):
            before[i] = levels[s]
            levels[s] += alpha * (values[i] - levels[s])


@inline
def _initial(series: np.ndarray) -> float:
    """The mean of the fewest leading values, two or more, that are not all zero."""
    total, n = 0.0, 0
    for value in series:
        if not np.isnan(value):
            total, n = total + value, n + 1
            if n >= 2 and total > 0:
                break
    return total / n


@inline
def _add_errors(series: np.ndarray, alphas: np.ndarray, smooths: np.ndarray, errors: np.ndarray) -> None:
    # All alphas advance together, so the inner loop vectorises instead of waiting on one recurrence.
    start = _initial(series)
    for a in range(len(alphas)):
        smooths[a] = start
    for value in series:
        if not np.isnan(value):
            for a in range(len(alphas)):
                error = value - smooths[a]
                errors[a] += error * error
                smooths[a] += alphas[a] * error


@inline
def _add_half_smooth(series: np.ndarray, alpha: float, rates: np.ndarray) -> None:
    smooth = _initial(series)
    for t in range(len(series)):
        rates[t] += smooth / 2
        if not np.isnan(series[t]):
            smooth += alpha * (series[t] - smooth)


@vector_kernel
def smooth_both_ways(counts: np.ndarray, alphas: np.ndarray, rates: np.ndarray, chosen: np.ndarray) -> None:
    """rates[s] += (forward + backward) / 2, where S_t = α X_{t−1} + (1 − α) S_{t−1} in each direction.

    chosen[s] is the α of `alphas` (a,) with the least Σ (X_t − S_t)² over both directions.
    counts and rates are (s, T).
    """
    smooths, errors = np.empty(len(alphas)), np.empty(len(alphas))
    for s in range(len(counts)):
        for a in range(len(alphas)):
            errors[a] = 0.0
        _add_errors(counts[s], alphas, smooths, errors)
        _add_errors(counts[s, ::-1], alphas, smooths, errors)
        best = 0
        for a in range(len(alphas)):
            if errors[a] < errors[best]:
                best = a
        chosen[s] = alphas[best]
        _add_half_smooth(counts[s], alphas[best], rates[s])
        _add_half_smooth(counts[s, ::-1], alphas[best], rates[s, ::-1])

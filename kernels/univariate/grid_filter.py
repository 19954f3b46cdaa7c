"""The likelihood of Poisson counts whose log-rate is a Gaussian AR(1), on a fixed or a moving grid.

On a fixed grid:

The log-rate is μ + σ z_t, where z_t = φ z_{t−1} + √(1 − φ²) ε_t is standard normal and lives on `NODES`.
A series comes as its distinct `values` and one code a period, −1 for a gap, so that the Poisson
probabilities are computed once a value rather than once a period.

On a grid that follows the counts:

A large count pins the log-rate more sharply than a fixed grid can show, but leaves it very nearly normal.
So the belief is kept as a mean and a variance, and each update integrates over nodes about its own peak.
"""

import math

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel

N_NODES = 32
SPACING = 0.26
NODES = (np.arange(N_NODES) - (N_NODES - 1) / 2) * SPACING
# A Gaussian narrower than this falls between the nodes. It bounds |φ|, and the sharpness of one count.
NARROWEST = 0.75 * SPACING
LARGEST_PHI = math.sqrt(1 - NARROWEST**2)
# Keeps every state possible, and every product clear of slow subnormal numbers.
_TINY = 1e-100
_LOG_TINY = math.log(_TINY)


@vector_kernel
def fill_transition(phi: float, transition: np.ndarray) -> None:
    """transition[i, j] = P(z_t = node j | z_{t−1} = node i)."""
    precision = 1 / (1 - phi * phi)
    for i in range(N_NODES // 2):
        total = 0.0
        for j in range(N_NODES):
            transition[i, j] = math.exp(max(-0.5 * precision * (NODES[j] - phi * NODES[i]) ** 2, _LOG_TINY))
            total += transition[i, j]
        for j in range(N_NODES):
            transition[i, j] /= total
            transition[N_NODES - 1 - i, N_NODES - 1 - j] = transition[i, j]


@vector_kernel
def fill_emission(values: np.ndarray, mu: float, sigma: float, emission: np.ndarray) -> None:
    """emission[v, j] = Poisson(values[v] | exp(μ + σ node j)).

    In the log-rate x, that is a log-gamma density of shape y over y. For a count so large that this peak
    would slip between the nodes, the shape is capped: the peak widens, and keeps its place and its area.
    """
    cap = 1 / (sigma * NARROWEST) ** 2
    for j in range(N_NODES):
        emission[-1, j] = math.exp(mu + sigma * NODES[j])
    for v in range(len(values)):
        y = values[v]
        shape = min(y, cap)
        thinning = 1.0 if y <= cap else cap / y
        constant = 0.0 if y == 0 else shape * (mu + math.log(thinning)) - math.lgamma(shape) - math.log(y)
        for j in range(N_NODES):
            exponent = constant + shape * sigma * NODES[j] - thinning * emission[-1, j]
            emission[v, j] = math.exp(max(exponent, _LOG_TINY))
    for j in range(N_NODES):
        emission[-1, j] = 1.0


@inline
def _advance(belief: np.ndarray, transition: np.ndarray, prior: np.ndarray) -> None:
    # Four rows at a time, so that `prior` is loaded and stored a quarter as often.
    for j in range(N_NODES):
        prior[j] = 0.0
    for i in range(0, N_NODES, 4):
        a, b, c, d = belief[i], belief[i + 1], belief[i + 2], belief[i + 3]
        for j in range(len(prior)):
            prior[j] += (
                a * transition[i, j]
                + b * transition[i + 1, j]
                + c * transition[i + 2, j]
                + d * transition[i + 3, j]
            )


@vector_kernel
def filter_counts(
    values: np.ndarray, codes: np.ndarray, parameters: np.ndarray, logs: np.ndarray, beliefs: np.ndarray
) -> None:
    """logs[p] = log P(counts | μ, σ, φ = parameters[p]), and beliefs[p] = P(z_T | counts), (P, N_NODES)."""
    transition, emission = np.empty((N_NODES, N_NODES)), np.empty((len(values) + 1, N_NODES))
    prior = np.empty(N_NODES)
    for p in range(len(parameters)):
        fill_emission(values, parameters[p, 0], parameters[p, 1], emission)
        fill_transition(parameters[p, 2], transition)
        belief = beliefs[p]
        for j in range(N_NODES):
            belief[j] = math.exp(-0.5 * NODES[j] ** 2) * SPACING / math.sqrt(2 * math.pi)
        logs[p] = 0.0
        for code in codes:
            _advance(belief, transition, prior)
            likelihood = emission[code]
            evidence = 0.0
            for j in range(len(prior)):
                prior[j] *= likelihood[j]
                evidence += prior[j]
            for j in range(len(prior)):
                belief[j] = prior[j] / evidence + _TINY
            logs[p] += math.log(evidence)


_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_WEIGHTS /= _WEIGHTS.sum()
_MAX_STEPS = 60


@inline
def _peak(count: float, log_count: float, mean: float, variance: float) -> float:
    """The root of u + variance (exp(mean + u) − count). Newton starts to its right, and never overshoots."""
    u = variance * count * (log_count - mean) / (1 + variance * count)
    for _ in range(_MAX_STEPS):
        rate = math.exp(mean + u)
        step = (u + variance * (rate - count)) / (1 + variance * rate)
        u -= step
        if abs(step) < 1e-5:
            break
    return u


@inline
def _update(count: float, mean: float, variance: float) -> tuple[float, float, float]:
    """The log-rate's mean and variance after a count, and log P(count) − log Poisson(count | count)."""
    log_count = math.log(max(count, 1.0))
    u = _peak(count, log_count, mean, variance)
    rate = math.exp(mean + u)
    narrowing = 1 + variance * rate
    width = math.sqrt(variance / narrowing)
    mass = first = second = 0.0
    for j in range(len(_NODES)):
        offset = width * _NODES[j]
        weight = _WEIGHTS[j] * math.exp(-rate * (math.expm1(offset) - offset - offset * offset / 2))
        mass, first, second = mass + weight, first + weight * offset, second + weight * offset * offset
    miss = mean + u - log_count
    at_peak = count * (miss - math.expm1(miss)) if count > 0 else -rate
    log = at_peak - u * u / (2 * variance) + math.log(mass / math.sqrt(narrowing))
    return mean + u + first / mass, second / mass - (first / mass) ** 2, log


@kernel
def follow_counts(counts: np.ndarray, parameters: np.ndarray, logs: np.ndarray, beliefs: np.ndarray) -> None:
    """For (μ, σ, φ) = parameters[p], logs[p] is the sum of `_update`'s logs over the counts that are not NaN.

    beliefs (P, m, 2) gets the mean and variance of the log-rate in the last m periods, each given its past.
    """
    skipped = len(counts) - beliefs.shape[1]
    for p in range(len(parameters)):
        mu, sigma, phi = parameters[p, 0], parameters[p, 1], parameters[p, 2]
        mean, variance, logs[p] = mu, sigma * sigma, 0.0
        for t in range(len(counts)):
            mean, variance = mu + phi * (mean - mu), phi * phi * variance + sigma * sigma * (1 - phi * phi)
            if not math.isnan(counts[t]):
                mean, variance, log = _update(counts[t], mean, variance)
                logs[p] += log
            if t >= skipped:
                beliefs[p, t - skipped, 0], beliefs[p, t - skipped, 1] = mean, variance

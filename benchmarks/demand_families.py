"""Seeded families of demand series, each with a feature that real stock has."""

import numpy as np

FAMILIES = ("steady", "obsolescence", "launches", "level shifts", "lumpy", "decline", "fast", "mixed")


def demand_family(family: str, n_series: int, n_periods: int, seed: int = 0) -> np.ndarray:
    """Counts (n_series, n_periods). Series differ widely in their chance of a sale and in its size."""
    if family == "mixed":
        parts = [demand_family(each, n_series, n_periods, seed) for each in FAMILIES[:-1]]
        return np.array([parts[k % len(parts)][k] for k in range(n_series)])
    rng, shape = np.random.default_rng([seed, FAMILIES.index(family)]), (n_series, n_periods)
    column, periods = (n_series, 1), np.arange(n_periods)
    chance, extra = rng.beta(1.5, 4, column), rng.lognormal(0.5, 1, column)
    if family == "obsolescence":  # about half stop for good
        chance = chance * (periods < rng.exponential(1.5 * n_periods, column))
    elif family == "launches":
        chance = chance * (periods >= rng.uniform(0, 0.9 * n_periods, column))
    elif family == "decline":
        chance = chance * np.exp(-rng.uniform(0, 2, column) * periods / n_periods)
    elif family == "level shifts":  # two per series, on average
        levels = np.exp(np.cumsum((rng.random(shape) < 2 / n_periods) * rng.normal(0, 0.6, shape), axis=1))
        chance, extra = 1 - (1 - chance) ** levels, extra * levels
    elif family == "lumpy":
        extra = 4 * extra * rng.lognormal(0, 1.2, shape)
    elif family == "fast":  # demand in most periods, about a level that wanders
        return rng.poisson(8 * extra * np.exp(rng.normal(0, 0.05, shape).cumsum(axis=1))).astype(float)
    return (rng.random(shape) < chance) * (1.0 + rng.poisson(extra, shape))

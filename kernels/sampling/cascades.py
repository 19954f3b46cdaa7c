"""Growing cascades, whose events excite less the later they come."""

from typing import Any, NamedTuple

import numpy as np

from hawkes.kernels.jit import inline, kernel
from hawkes.kernels.sampling.branching import FULL, INHERITED


class Followers(NamedTuple):
    """A follower of stream l at age a has Poisson(infectivity × size × fading × ratios[l, −1]) children.

    Its size is any one of `sizes`, and its fading is (1 + a / fading_age)^−fading_power.
    """

    ratios: np.ndarray  # (d, d): running sums over the targets
    shares: np.ndarray  # (K,): running sums
    delays: np.ndarray  # (K,) means
    sizes: np.ndarray
    fading_age: float
    fading_power: float


@inline
def _pick(rng: Any, sums: np.ndarray) -> int:
    return 0 if len(sums) == 1 else min(np.searchsorted(sums, rng.random() * sums[-1]), len(sums) - 1)


@kernel
def grow_cascade(
    rng: Any,
    law: Followers,
    infectivity: float,
    pending: np.ndarray,
    age: float,
    length: float,
    events: tuple,
    first: int,
) -> int:
    """Draw what follows within `length` of `age`, where infectivity × pending (K, d) children are to come.

    `events` (lags, streams, parents, places in `law.sizes`) fill from `first`. Returns their end, or FULL.
    """
    lags, streams, parents, places = events
    n = first
    for m in range(pending.shape[0]):
        within = -np.expm1(-length / law.delays[m])
        for k in range(pending.shape[1]):
            for _ in range(rng.poisson(infectivity * pending[m, k] * within)):
                if n == len(lags):
                    return FULL
                lags[n] = -law.delays[m] * np.log1p(-within * rng.random())
                streams[n], parents[n] = k, INHERITED
                n += 1
    parent = first
    while parent < n:
        places[parent] = int(rng.random() * len(law.sizes))
        fading = (1 + (age + lags[parent]) / law.fading_age) ** -law.fading_power
        ratios = law.ratios[streams[parent]]
        for _ in range(rng.poisson(infectivity * law.sizes[places[parent]] * fading * ratios[-1])):
            lag = lags[parent] + rng.standard_exponential() * law.delays[_pick(rng, law.shares)]
            if lag < length:
                if n == len(lags):
                    return FULL
                lags[n], streams[n], parents[n] = lag, _pick(rng, ratios), parent
                n += 1
        parent += 1
    return n


@kernel
def grow_cascades(
    rng: Any,
    law: Followers,
    infectivities: np.ndarray,
    pending: np.ndarray,
    ages: np.ndarray,
    length: float,
    events: tuple,
    ends: np.ndarray,
) -> bool:
    """One cascade after another, each stopping at its row of `ends`. Returns whether there was room."""
    n = 0
    for c in range(len(ends)):
        n = ends[c] = grow_cascade(rng, law, infectivities[c], pending[c], ages[c], length, events, n)
        if n == FULL:
            return False
    return True


@kernel
def count_cascade_futures(
    rng: Any,
    law: Followers,
    infectivities: np.ndarray,
    pending: np.ndarray,
    age: float,
    horizons: np.ndarray,
    events: tuple,
    counts: np.ndarray,
) -> int:
    """Add each future to counts (horizons, streams, paths). Returns how many stopped for want of room."""
    lags, streams, n_stopped = events[0], events[1], 0
    for path in range(len(infectivities)):
        n = grow_cascade(rng, law, infectivities[path], pending, age, horizons[-1], events, 0)
        n_stopped += n == FULL
        for row in range(len(lags) if n == FULL else n):
            for horizon in range(len(horizons)):
                counts[horizon, streams[row], path] += lags[row] < horizons[horizon]
    return n_stopped

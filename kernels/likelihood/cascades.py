"""The rates within cascades, and their derivatives.

Cascade c holds the rows [bounds[c], bounds[c + 1]), in order of age. An event's *source* is its stream, plus
d if it is a root. Event j adds to the rate of stream k

    sizes[j] × ratios[source, k] × Σ_m shares[is a root, m] β_m exp(−β_m lag).

`factors[i, m]` is exp(−β_m × the gap before event i). Events that tie do not excite each other.
"""

from typing import NamedTuple

import numpy as np

from hawkes.kernels.jit import vector_kernel

# Memory below this is dropped, before it turns into slow subnormal numbers.
_FORGOTTEN = 1e-200


class CascadeRows(NamedTuple):
    bounds: np.ndarray  # (C + 1,)
    ages: np.ndarray  # (n,)
    sources: np.ndarray  # (n,)
    decays: np.ndarray  # (K,)
    factors: np.ndarray  # (n, K)
    seen: np.ndarray  # (n, K): the share of each shape that comes before the cascade's window stops


@vector_kernel
def fill_rates(
    rows: CascadeRows,
    sizes: np.ndarray,
    ratios: np.ndarray,
    shares: np.ndarray,
    rates: np.ndarray,
    integrals: np.ndarray,
    by_target: tuple,
) -> None:
    """rates[i] is that of event i's stream just before it; integrals[c] is that of all of a cascade's.

    Unless they are empty, `by_target` get every stream's rate (n, d), and its integral over the last gap.
    """
    all_rates, rises = by_target
    bounds, ages, sources, decays, factors, seen = rows
    d, n_shapes = ratios.shape[1], len(decays)
    memory, totals = np.empty((d, n_shapes)), ratios.sum(axis=1)
    for c in range(len(integrals)):
        memory[:], integrals[c], waiting = 0.0, 0.0, bounds[c]
        for i in range(bounds[c], bounds[c + 1]):
            if len(rises):
                rises[i] = 0.0
            if ages[i] > ages[waiting]:
                for k in range(d):
                    for j in range(waiting, i):
                        amount, kind = sizes[j] * ratios[sources[j], k], sources[j] // d
                        for m in range(n_shapes):
                            memory[k, m] += amount * shares[kind, m]
                    for m in range(n_shapes if len(rises) else 0):
                        rises[i, k] += memory[k, m] * (1 - factors[i, m])
                    for m in range(n_shapes):
                        left = memory[k, m] * factors[i, m]
                        memory[k, m] = left if left > _FORGOTTEN else 0.0
                waiting = i
            for k in range(d if len(rises) else 0):
                all_rates[i, k] = (decays * memory[k]).sum()
            kind, k, rate, share = sources[i] // d, sources[i] % d, 0.0, 0.0
            for m in range(n_shapes):
                rate += decays[m] * memory[k, m]
                share += shares[kind, m] * seen[i, m]
            rates[i] = rate
            integrals[c] += sizes[i] * totals[sources[i]] * share


@vector_kernel
def fill_gradients(
    rows: CascadeRows,
    sizes: np.ndarray,
    ratios: np.ndarray,
    shares: np.ndarray,
    by_rate: np.ndarray,
    by_integral: np.ndarray,
    gradients: tuple,
) -> None:
    """The gradients of Σ by_rate × rates + Σ by_integral × integrals, added to (sizes, ratios, shares)."""
    bounds, ages, sources, decays, factors, seen = rows
    of_sizes, of_ratios, of_shares = gradients
    d, n_shapes = ratios.shape[1], len(decays)
    later = np.empty((d, n_shapes))
    for c in range(len(by_integral)):
        later[:], waiting = 0.0, bounds[c + 1] - 1
        for i in range(bounds[c + 1] - 1, bounds[c] - 1, -1):
            if ages[i] < ages[waiting]:
                for j in range(i + 1, waiting + 1):
                    k = sources[j] % d
                    for m in range(n_shapes):
                        later[k, m] += by_rate[j] * decays[m]
                for k in range(d):
                    for m in range(n_shapes):
                        left = later[k, m] * factors[i + 1, m]
                        later[k, m] = left if left > _FORGOTTEN else 0.0
                waiting = i
            source, kind = sources[i], sources[i] // d
            for k in range(d):
                amount, total = sizes[i] * ratios[source, k], 0.0
                for m in range(n_shapes):
                    gain = later[k, m] + by_integral[c] * seen[i, m]
                    of_shares[kind, m] += amount * gain
                    total += shares[kind, m] * gain
                of_sizes[i] += ratios[source, k] * total
                of_ratios[source, k] += sizes[i] * total

"""Design rows, and the score and information of rates that are linear in them."""

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel

#: Memory below this counts as empty, which also keeps slow subnormal numbers out of the loops.
_FORGOTTEN = 1e-14
_OLDEST = -np.log(_FORGOTTEN)


@inline
def _size(sizes: np.ndarray, j: int) -> float:
    return sizes[j] if len(sizes) else 1.0


@kernel
def fill_memory_rows(
    stamps: np.ndarray,
    streams: np.ndarray,
    sizes: np.ndarray,
    at: np.ndarray,
    groups: np.ndarray,
    decays: np.ndarray,
    memory: np.ndarray,
    now: np.ndarray,
    absorbed: np.ndarray,
    rows: np.ndarray,
) -> None:
    """rows[i, u d + l] = Σ_{j in l, t_j < at[i]} size_j exp(−decays[g, u] (at[i] − t_j)), g = groups[i].

    `at` ascends. memory[g] (U, d) holds that sum at now[g] over the first absorbed[g] events, and is moved
    forward only when group g is asked for. `decays` (G, U) are per stamp; `sizes` may be empty.
    """
    d = memory.shape[2]
    for i in range(len(at)):
        g = groups[i]
        first = last = absorbed[g]
        while last < len(stamps) and stamps[last] < at[i]:
            last += 1
        for u in range(decays.shape[1]):
            held, row = memory[g, u], rows[i, u * d :]
            kept = np.exp(-decays[g, u] * (at[i] - now[g]))
            for source in range(d):
                value = held[source] * kept
                held[source] = value if value > _FORGOTTEN else 0.0
            for j in range(first, last):
                held[streams[j]] += _size(sizes, j) * np.exp(-decays[g, u] * (at[i] - stamps[j]))
            for source in range(d):
                row[source] = held[source]
        now[g], absorbed[g] = at[i], last


@kernel
def fill_lag_rows(
    stamps: np.ndarray,
    streams: np.ndarray,
    sizes: np.ndarray,
    at: np.ndarray,
    lags: np.ndarray,
    counts: np.ndarray,
    passed: np.ndarray,
    rows: np.ndarray,
) -> None:
    """rows[i, b d + l] = Σ size_j over the events j of stream l with lags[b] < at[i] − t_j ≤ lags[b + 1].

    `at` ascends. `counts` (B, d) holds the last row, when passed[b] events were older than lags[b].
    """
    n_bins, d = counts.shape
    for i in range(len(at)):
        for b in range(n_bins + 1):
            j = passed[b]
            while j < len(stamps) and at[i] - stamps[j] > lags[b]:
                if b > 0:
                    counts[b - 1, streams[j]] -= _size(sizes, j)
                if b < n_bins:
                    counts[b, streams[j]] += _size(sizes, j)
                j += 1
            passed[b] = j
        for b in range(n_bins):
            for source in range(d):
                rows[i, b * d + source] = counts[b, source]


@kernel
def add_lag_exposure(
    ages: np.ndarray,
    streams: np.ndarray,
    sizes: np.ndarray,
    length: float,
    lags: np.ndarray,
    exposure: np.ndarray,
) -> None:
    """exposure[b, l] += Σ_{j in l} size_j |[lags[b], lags[b + 1]] ∩ [ages[j], ages[j] + length]|."""
    for j in range(len(ages)):
        for b in range(len(lags) - 1):
            overlap = min(lags[b + 1], ages[j] + length) - max(lags[b], ages[j])
            exposure[b, streams[j]] += _size(sizes, j) * max(overlap, 0.0)


@kernel
def fill_chosen_rows(
    events: tuple,
    at: np.ndarray,
    targets: np.ndarray,
    chosen: tuple,
    decays: np.ndarray,
    state: tuple,
    rows: np.ndarray,
) -> None:
    """rows[i, u f + c] = Σ_{j in l, t_j < at[i]} size_j exp(−decays[v] (at[i] − t_j)), for k = targets[i],

    with l = sources[k, c] and v = terms[k, u]. `at` ascends. memory[l, v] holds that sum at now[l] over the
    first absorbed[0] events, and is moved only by an event of l, so the cost does not grow with d.
    """
    stamps, streams, sizes = events
    sources, terms = chosen
    memory, now, absorbed = state
    j, f = absorbed[0], sources.shape[1]
    for i in range(len(at)):
        while j < len(stamps) and stamps[j] < at[i]:
            source = streams[j]
            for v in range(len(decays)):
                memory[source, v] *= np.exp(-decays[v] * (stamps[j] - now[source]))
                memory[source, v] += _size(sizes, j)
            now[source] = stamps[j]
            j += 1
        for u in range(terms.shape[1]):
            v = terms[targets[i], u]
            for c in range(f):
                source = sources[targets[i], c]
                age = decays[v] * (at[i] - now[source])
                rows[i, u * f + c] = memory[source, v] * np.exp(-age) if age < _OLDEST else 0.0
    absorbed[0] = j


@vector_kernel
def add_information(
    rows: np.ndarray,
    streams: np.ndarray,
    weights: np.ndarray,
    free: np.ndarray,
    log_rates: np.ndarray,
    pull: np.ndarray,
    curvature: np.ndarray,
    skew: np.ndarray,
    information: np.ndarray,
) -> None:
    """For each event i of stream k, with λ = weights[k] · rows[i] and v = rows[i] / λ:

        log_rates[k] += log λ,  pull[k] += v,  curvature[k] += v²,  skew[k] += v³,
        information[k] += v[free[k]] v[free[k]]ᵀ

    Shapes: rows (n, p); weights, pull, curvature, skew (d, p); free (d, f); information (d, f, f), of which
    only the lower triangle is filled. An event that no weight can explain adds nothing.
    """
    picked = np.empty(free.shape[1])
    for i in range(len(streams)):
        k = np.uint32(streams[i])
        rate = 0.0
        for c in range(rows.shape[1]):
            rate += weights[k, c] * rows[i, c]
        if rate <= 0.0:
            continue
        log_rates[k] += np.log(rate)
        inverse = 1.0 / rate
        for c in range(rows.shape[1]):
            share = rows[i, c] * inverse
            pull[k, c] += share
            curvature[k, c] += share * share
            skew[k, c] += share * share * share
        for a in range(len(picked)):
            share = rows[i, np.uint32(free[k, a])] * inverse
            picked[a] = share
            if share != 0.0:  # most memories of a fast decay are empty
                line = information[k, a]
                for b in range(np.uint32(a + 1)):
                    line[b] += share * picked[b]

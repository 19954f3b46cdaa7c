"""FastPoint's network run forward, and the exact sampler that calls it at each step of the grid.

The state is one vector: the LSTM's output h and cell c, then J moving averages m of each factor's count.

    h, c = LSTM([log(m + QUIET) / 2, calendar], h, c)
    level_j = gate × (FLOOR + u / (1 + u / ceiling_j)),  with  u = Σ_a exp(head(h))[a, j] × [1, m][a, j]

A step's row of the calendar ends with whether the state starts afresh there, and with its gate: 1 if open.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel

#: How many steps each moving average spans.
SPANS = (1.0, 4.0, 16.0, 64.0)
QUIET, FLOOR, LARGEST_GAIN = 0.03, 1e-6, 20.0
# Keeps the averages of a long silence clear of slow subnormal numbers.
_TRICKLE = 1e-12


class Driver(NamedTuple):
    """The trained network. The last row of each matrix is its bias."""

    gates: np.ndarray  # (J r + calendar + H + 1, 4 H) float32: input, forget, cell and output gates
    head: np.ndarray  # (H + 1, (1 + J) r) float32
    usual: np.ndarray  # (r,) each factor's mean count in a step
    ceiling: np.ndarray  # (r,) no level passes this, so the process cannot explode


class Sources(NamedTuple):
    """Each factor's rate at level 1, with an alias table of its streams."""

    totals: np.ndarray  # (r,)
    slots: np.ndarray  # (r d, 3), from `fill_alias_rows`


class OffspringLaw(NamedTuple):
    """What an event goes on to do."""

    feeds: np.ndarray  # (d, r) its share in each factor's count
    alpha: np.ndarray  # (d, K)
    beta: np.ndarray  # (d, K)
    childless: np.ndarray  # (d,) exp(−Σ α)


@inline
def _sigmoid(x: float) -> float:
    return 1.0 / (1.0 + math.exp(-x))


@inline
def _affine(inputs: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    outputs = matrix[-1].copy()
    for i in range(len(matrix) - 1):
        value = np.float32(inputs[i])
        for j in range(len(outputs)):
            outputs[j] += value * matrix[i, j]
    return outputs


@vector_kernel
def emit(driver: Driver, calendar: np.ndarray, state: np.ndarray, levels: np.ndarray) -> None:
    """Move the LSTM on to a new step, and write that step's levels (r,)."""
    size, rank = len(driver.head) - 1, len(levels)
    averages, inputs = state[2 * size :], np.empty(len(driver.gates) - 1)
    if calendar[-2]:
        for i in range(len(state)):
            state[i] = i >= 2 * size
    for i in range(len(averages)):
        inputs[i] = 0.5 * math.log(averages[i] + QUIET)
    for i in range(len(calendar) - 2):
        inputs[len(averages) + i] = calendar[i]
    for i in range(size):
        inputs[len(inputs) - size + i] = state[i]
    gates = _affine(inputs, driver.gates)
    for i in range(size):
        news = _sigmoid(gates[i]) * (2 * _sigmoid(2 * gates[2 * size + i]) - 1)  # tanh, at half its cost
        state[size + i] = _sigmoid(gates[size + i]) * state[size + i] + news
        state[i] = _sigmoid(gates[3 * size + i]) * (2 * _sigmoid(2 * state[size + i]) - 1)
    gains = _affine(state, driver.head)
    for j in range(rank):
        level = math.exp(min(gains[j], LARGEST_GAIN))
        for a in range(len(SPANS)):
            level += math.exp(min(gains[(1 + a) * rank + j], LARGEST_GAIN)) * averages[a * rank + j]
        levels[j] = calendar[-1] * (FLOOR + level / (1 + level / driver.ceiling[j]))


@kernel
def absorb(driver: Driver, pooled: np.ndarray, state: np.ndarray) -> None:
    """Take a finished step's counts (r,) into the moving averages."""
    first = 2 * (len(driver.head) - 1)
    for a in range(len(SPANS)):
        for j in range(len(pooled)):
            place = first + a * len(pooled) + j
            state[place] += (pooled[j] / driver.usual[j] + _TRICKLE - state[place]) / SPANS[a]


@kernel
def emit_each(driver: Driver, calendar: np.ndarray, states: np.ndarray, levels: np.ndarray) -> None:
    """`emit` for each row."""
    for row in range(len(states)):
        emit(driver, calendar, states[row], levels[row])


@kernel
def absorb_each(driver: Driver, pooled: np.ndarray, states: np.ndarray) -> None:
    """`absorb` for each row."""
    for row in range(len(states)):
        absorb(driver, pooled[row], states[row])


@kernel
def unroll(
    driver: Driver,
    calendar: np.ndarray,
    pooled: np.ndarray,
    state: np.ndarray,
    stride: int,
    levels: np.ndarray,
    states: np.ndarray,
) -> None:
    """The `levels` (G, r) of every step, and in `states` the state before every `stride`-th."""
    for step in range(len(pooled)):
        if step % stride == 0:
            for i in range(len(state)):
                states[step // stride, i] = state[i]
        emit(driver, calendar[step], state, levels[step])
        absorb(driver, pooled[step], state)


@inline
def _draw_stream(rng: Any, slots: np.ndarray, factor: int, d: int) -> int:
    spot = rng.random() * d
    slot = factor * d + int(spot)
    return slots[slot, 1 + ((spot - int(spot)) * 2.0**31 >= slots[slot, 0])]


@kernel
def draw_streams(rng: Any, sources: Sources, counts: np.ndarray, streams: np.ndarray) -> None:
    """For each row of `counts` (M, r) in turn, that many streams from each factor, in random order."""
    slots, d, n = sources.slots, len(sources.slots) // len(sources.totals), 0
    for row in range(len(counts)):
        first = n
        for factor in range(counts.shape[1]):
            for _ in range(counts[row, factor]):
                other = first + int(rng.random() * (n - first + 1))
                streams[n] = streams[other]
                streams[other] = _draw_stream(rng, slots, factor, d)
                n += 1


@kernel
def grow_steps(
    rng: Any,
    network: tuple[Driver, np.ndarray, np.ndarray, np.ndarray],
    sources: Sources,
    families: OffspringLaw,
    edges: np.ndarray,
    horizon: float,
    events: tuple[np.ndarray, np.ndarray, int, int],
    levels: np.ndarray,
) -> int:
    """Draw the steps between `edges` (S + 1,) exactly. Returns the rows filled, or −1 if they ran out.

    `network` is the driver, its calendar (S, ·), its state and the counts `pooled` (S, r) so far. `events`
    is times, streams, how many rows already have their children, and how many are filled.

    Children do not depend on the network, so each immigrant's whole family is drawn at once, up to the
    `horizon`. By the end of a step its count is therefore complete.
    """
    driver, calendar, state, pooled = network
    feeds, alpha, beta, childless = families
    times, streams, n_grown, n = events
    slots, row = sources.slots, 0
    for step in range(len(levels)):
        emit(driver, calendar[step], state, levels[step])
        start, length = edges[step], edges[step + 1] - edges[step]
        for factor in range(levels.shape[1]):
            count = rng.poisson(sources.totals[factor] * levels[step, factor] * length)
            if n + count > len(times):
                return -1
            for _ in range(count):
                times[n], streams[n] = (
                    start + length * rng.random(),
                    _draw_stream(rng, slots, factor, len(feeds)),
                )
                n += 1
        while row < n:
            time, k = times[row], np.uint32(streams[row])
            home = step if time < edges[step + 1] else np.searchsorted(edges, time, "right") - 1
            if home < len(pooled):
                for j in range(feeds.shape[1]):
                    pooled[home, j] += feeds[k, j]
            row += 1
            chance = rng.random() if row > n_grown else 0.0
            if chance <= childless[k]:
                continue
            # Children are the points of a unit Poisson process on the stream's α, laid end to end.
            spot = -math.log(chance)
            for m in range(alpha.shape[1]):
                while spot < alpha[k, m]:
                    if n == len(times):
                        return -1
                    times[n], streams[n] = time + rng.standard_exponential() / beta[k, m], k
                    n += times[n] < horizon
                    spot += rng.standard_exponential()
                spot -= alpha[k, m]
        absorb(driver, pooled[step], state)
    return n


@kernel
def draw_inherited(
    rng: Any, summed: np.ndarray, beta: np.ndarray, horizon: float
) -> tuple[np.ndarray, np.ndarray]:
    """The times and streams of a history's children. `summed` is the running sum of those pending (d, K)."""
    count, n = rng.poisson(summed[-1]), 0
    times, streams = np.empty(count), np.empty(count, np.int32)
    for _ in range(count):
        k, m = divmod(np.searchsorted(summed, summed[-1] * rng.random(), "right"), beta.shape[1])
        times[n], streams[n] = rng.standard_exponential() / beta[k, m], k
        n += times[n] < horizon
    return times[:n], streams[:n]


@kernel
def count_futures(
    rng: Any,
    network: tuple[Driver, np.ndarray, np.ndarray, np.ndarray],
    tables: tuple[Sources, OffspringLaw, np.ndarray],
    edges: np.ndarray,
    horizons: np.ndarray,
    room: int,
    totals: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> bool:
    """Grow a future for each row of counts, or return False if one has more than `room` events.

    `network` is as in `grow_steps`, but with only the first step's counts (r,). `tables` ends with the
    `summed` of `draw_inherited`. `totals` gets the counts (P, horizons, d) and, summed over the futures,
    their events' expected children (horizons, d) and the levels (S, r).
    """
    driver, calendar, state, so_far = network
    sources, families, summed = tables
    counts, children, summed_levels = totals
    alpha, beta = families.alpha, families.beta
    times, streams, levels = np.empty(room), np.empty(room, np.int32), np.empty(summed_levels.shape)
    for path in range(len(counts)):
        inherited_times, inherited = draw_inherited(rng, summed, beta, edges[-1])
        if len(inherited) > room:
            return False
        for i in range(len(inherited)):
            times[i], streams[i] = inherited_times[i], inherited[i]
        pooled = np.zeros(levels.shape)
        for j in range(len(so_far)):
            pooled[0, j] = so_far[j]
        own, events = (driver, calendar, state.copy(), pooled), (times, streams, np.int64(0), len(inherited))
        n = grow_steps(rng, own, sources, families, edges, edges[-1], events, levels)
        if n < 0:
            return False
        summed_levels += levels
        for h in range(len(horizons)):
            for i in range(n):
                k, rest = np.uint32(streams[i]), horizons[h] - times[i]
                if rest > 0:
                    counts[path, h, k] += 1
                    for m in range(beta.shape[1]):
                        children[h, k] += alpha[k, m] * (1 - math.exp(-min(beta[k, m] * rest, 40.0)))
    return True

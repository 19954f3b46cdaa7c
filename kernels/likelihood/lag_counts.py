"""The likelihood's sums on steps of the lag, without writing a row for each event.

The row x holds the baseline's level, and then in place 1 + b d + l the summed size of stream l's events with
lags[b] < t − t_j ≤ lags[b + 1]. It changes only where an event crosses a lag. The short bins hold few events,
so they are read event by event, and only the long ones are swept.

`events` is the stamps, streams and sizes, which may be empty. `read` is the first of them whose row is read,
the levels from there on, which may be empty too, and whether each stream is wanted. Arrays with a row for
each stream are contiguous, and padded to whole vectors, where the weights are zero.
"""

import numpy as np

from hawkes.kernels.jit import helper, inline, vector_kernel
from hawkes.kernels.likelihood.design import _size
from hawkes.kernels.likelihood.outer_products import enqueue
from hawkes.kernels.primitives import smaller, zeros
from hawkes.kernels.simd.vectors import filled, load, plus, plus_product, store, times, total

#: Reading one event costs as much as sweeping so many places.
_PLACES_PER_EVENT = 8
_WIDTH = 8

index = np.uint64  # spares the check for negative indices


@inline
def _empty_state(events: tuple, lags: np.ndarray, weights: np.ndarray) -> tuple:
    """x, with a spare bin for what has left it; the events older than each lag; and each event's place."""
    (d, pitch), places = weights.shape, zeros(len(events[0]), np.uint32)
    return zeros(pitch + d), zeros(len(lags), np.uint64), places, d


@helper
def _next_row(i: int, events: tuple, read: tuple) -> tuple:
    """The first wanted event from i on, how many tied events of its stream share its row, and their level."""
    (stamps, streams, _), (first, levels, wanted) = events, read
    while i < len(streams) and not wanted[index(streams[index(i)])]:
        i += 1
    end = i + 1
    while (
        end < len(streams)
        and stamps[index(end)] == stamps[index(i)]
        and streams[index(end)] == streams[index(i)]
    ):
        end += 1
    return i, end - i, levels[index(i - first)] if i - first < len(levels) else 1.0


@inline
def _move_to(now: float, events: tuple, lags: np.ndarray, state: tuple) -> tuple:
    """Bring x up to `now`. Returns the range of events to read singly, and where the sweep begins.

    It begins on a vector's edge, and so may take in some of those events.
    """
    (stamps, streams, sizes), (x, passed, places, d) = events, state
    j, one = passed[0], index(1)
    while j < index(len(stamps)) and now - stamps[j] > lags[0]:
        places[j] = 1 + streams[j]
        x[places[j]] += _size(sizes, j)
        j += one
    passed[0] = newest = oldest = j
    n_short = 0
    for b in range(1, len(lags)):
        j, end = passed[index(b)], passed[index(b - 1)]
        while j < end and now - stamps[j] > lags[index(b)]:
            place, size = index(places[j]), _size(sizes, j)
            x[place] -= size
            x[place + index(d)] += size
            places[j] = place + index(d)
            j += one
        passed[index(b)] = j
        is_short = (n_short == b - 1) & (np.int64(end - j) * _PLACES_PER_EVENT <= d)
        oldest = j if is_short else oldest
        n_short += is_short
    return oldest, newest, (1 + n_short * d) // _WIDTH * _WIDTH


@vector_kernel
def add_lag_scores(events: tuple, lags: np.ndarray, read: tuple, weights: np.ndarray, sums: tuple) -> None:
    """With λ = weights[k] · x and v = x / λ: logs[k] += log λ, score[k] += v and fisher_diagonal[k] += v².

    An event that no weight can explain adds nothing.
    """
    (stamps, streams, sizes), (logs, score, fisher_diagonal) = events, sums
    state, pitch, i, count = _empty_state(events, lags, weights), weights.shape[1], read[0], 0
    x, places = state[0], state[2]
    while True:
        i, count, level = _next_row(i + count, events, read)
        if i >= len(streams):
            break
        oldest, newest, swept = _move_to(stamps[i], events, lags, state)
        k, row = index(streams[i]), streams[i] * pitch
        rate, even, odd = weights[k, 0] * level, filled(0.0, _WIDTH), filled(0.0, _WIDTH)
        for j in range(oldest, newest):
            rate += weights[k, places[j]] * _size(sizes, j) * (places[j] < swept)
        for c in range(swept, pitch, _WIDTH):
            even, odd = odd, plus_product(even, load(weights, row + c, _WIDTH), load(x, c, _WIDTH))
        rate += total(plus(even, odd))
        if rate <= 0.0:
            continue
        logs[k] += count * np.log(rate)
        first = count / rate
        second = first / rate
        firsts, seconds = filled(first, _WIDTH), filled(second, _WIDTH)
        for c in range(swept, pitch, _WIDTH):
            v, to = load(x, c, _WIDTH), row + c
            store(score, to, plus_product(load(score, to, _WIDTH), v, firsts))
            store(fisher_diagonal, to, plus_product(load(fisher_diagonal, to, _WIDTH), times(v, v), seconds))
        score[k, 0] += first * level
        fisher_diagonal[k, 0] += second * level**2
        for j in range(oldest, newest):
            size = _size(sizes, j) * (places[j] < swept)
            score[k, places[j]] += first * size
            fisher_diagonal[k, places[j]] += second * size * x[places[j]]


@vector_kernel
def add_sampled_lag_rows(
    events: tuple,
    lags: np.ndarray,
    read: tuple,
    weights: np.ndarray,
    importance: np.ndarray,
    credit: np.ndarray,
    waiting: tuple,
) -> None:
    """`add_sampled_rows` for these rows."""
    stamps, streams, sizes = events
    state, pitch, i, count = _empty_state(events, lags, weights), weights.shape[1], read[0], 0
    x, places, p = state[0], state[2], 1 + (len(lags) - 1) * len(weights)
    while True:
        i, count, level = _next_row(i + count, events, read)
        if i >= len(streams):
            break
        oldest, newest, swept = _move_to(stamps[i], events, lags, state)
        k, row = index(streams[i]), streams[i] * pitch
        rate, chance = weights[k, 0] * level, importance[k, 0] * level**2
        for j in range(oldest, newest):
            size = _size(sizes, j) * (places[j] < swept)
            rate += weights[k, places[j]] * size
            chance += importance[k, places[j]] * size * x[places[j]]
        rates = chances = filled(0.0, _WIDTH)
        for c in range(swept, pitch, _WIDTH):
            v = load(x, c, _WIDTH)
            rates = plus_product(rates, load(weights, row + c, _WIDTH), v)
            chances = plus_product(chances, load(importance, row + c, _WIDTH), times(v, v))
        rate, chance = rate + total(rates), chance + total(chances)
        chance = smaller(count * chance / (rate * rate), 1.0) if rate > 0 else 0.0
        credit[k] += chance
        if credit[k] >= 1.0:
            credit[k] -= 1.0
            x[0] = level
            enqueue(x, -np.int64(k) * p, np.sqrt(count / chance) / rate, np.int64(k), waiting)
            x[0] = 0.0

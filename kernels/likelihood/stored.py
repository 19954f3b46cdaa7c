"""The linear likelihood on a design matrix that is small enough to store, maximised without leaving a kernel.

The design is stored column by column, with the rows of a stream together, so that one vector operation serves
a tile of WIDTH events. A stream's rows start on a tile's edge, and the lanes after its last event are zero.
"""

import math

import numpy as np

from hawkes.kernels.jit import helper, inline, vector_kernel
from hawkes.kernels.likelihood.quadratic import descend, shortfall
from hawkes.kernels.primitives import keep_small, larger, smaller, zeros
from hawkes.kernels.simd.vectors import (
    divided,
    filled,
    load,
    plus,
    plus_product,
    prefetch,
    split_exponent,
    store,
    times,
    total,
)

WIDTH = 8
#: How the search for a stream ended.
SOLVED, OUT_OF_STEPS, STALLED, DIVERGED = range(4)

#: Events that are swept several times while they are in the cache.
_SLAB = 512
#: Added to the memory as it decays, which keeps it clear of the slow denormal numbers.
_TRACE = 1e-100
_ONE_IN_THE_MIDDLE = np.eye(2 * WIDTH + 1)[WIDTH]
_ONES_AT_THE_END = np.repeat([0.0, 1.0], WIDTH)
_STEP_TOL, _RIDGE, _LEAST_TRUST, _ROUNDING = 1e-6, 1e-7, 1e-7, 1e-13

_ENTRIES_PER_SWEEP, _SWEEP_TOL, _LAST_SWEEP_TOL, _LEAST_SWEPT_TRUST = 6, 0.1, 1e-3, 0.01
#: Sweeps crawl along the valley between twin columns. After so many steps, Hessians take over.
_MOST_SWEEPING_STEPS = 20

index = np.uint64  # spares the check for negative indices


@vector_kernel
def fill_design(
    chunk: tuple,
    state: np.ndarray,
    decays: np.ndarray,
    levels: np.ndarray,
    rows: np.ndarray,
    design: np.ndarray,
) -> None:
    """Write each event's row at rows[its stream], which moves on. `chunk` and `state` are as in `memory`.

    design[0] is the baseline's level, and design[1 + u d + l] is β_u M[u, l]. Events of a negative level only
    excite: they go to the last row, which is spare.
    """
    streams, sizes, gaps, decay_factors = chunk
    (n_decays, d), n, spare = state.shape, len(streams), design.shape[1] - 1
    places, lanes = zeros(n, np.int64), zeros(WIDTH)
    for i in range(index(n)):
        k, level, place = index(streams[i]), levels[i] if len(levels) else 1.0, spare
        if level >= 0:
            place = smaller(rows[k], spare)
            rows[k] += 1
        places[i], design[0, index(place)] = place, level
    for u in range(n_decays):
        for first in range(0, d, WIDTH):  # the memory of WIDTH sources stays in a register
            count, column = index(smaller(d - first, WIDTH)), index(1 + u * d + first)
            for lane in range(WIDTH):
                lanes[lane] = state[u, smaller(first + lane, d - 1)]
            zero, decay, trace = filled(0.0, WIDTH), filled(decays[u], WIDTH), filled(_TRACE, WIDTH)
            memory, tied = load(lanes, 0, WIDTH), zero
            for i in range(index(n)):
                if gaps[i] > 0:
                    factor = filled(decay_factors[u, i], WIDTH)
                    memory, tied = plus_product(plus_product(trace, tied, factor), memory, factor), zero
                store(lanes, 0, times(memory, decay))
                # The CPU cannot foresee so many columns, so the events of a tile take turns to fetch one.
                ahead = smaller(index(places[i]) % index(WIDTH), count - index(1))
                prefetch(design, np.int64(column + ahead) * design.shape[1] + places[i] + 2 * WIDTH)
                for at in range(count):
                    design[column + at, index(places[i])] = lanes[at]
                own = smaller(index(streams[i] - first), index(WIDTH))
                one = load(_ONE_IN_THE_MIDDLE, index(WIDTH) - own, WIDTH)
                tied = plus_product(tied, one, filled(sizes[i] if len(sizes) else 1.0, WIDTH))
            store(lanes, 0, times(plus(memory, tied), filled(decay_factors[u, n], WIDTH)))
            for lane in range(smaller(d - first, WIDTH)):
                state[u, first + lane] = lanes[lane] if lanes[lane] > 1e20 * _TRACE else 0.0


@vector_kernel
def turn_rows(rows: np.ndarray, columns: np.ndarray) -> None:
    """columns (p, height) = rows (n, p) transposed, with zeros up to the edge of the last tile."""
    n, p = rows.shape
    for first in range(index(0), index(n - n % WIDTH), index(WIDTH)):
        for j in range(index(p)):
            for lane in range(index(WIDTH)):
                columns[j, first + lane] = rows[first + lane, j]
    for column in range(p if n % WIDTH else 0):
        for i in range(n - n % WIDTH, n - n % WIDTH + WIDTH):
            columns[column, i] = rows[i, column] if i < n else 0.0


@helper
def _objective(
    problem: tuple, prices: tuple, theta: np.ndarray, inverses: np.ndarray, score: np.ndarray
) -> float:
    """Σ log λ_i − costs · θ + background × log(θ_0 costs_0).

    It leaves inverses[i] = 1 / λ_i, and in `score` the gradient of all but the costs.
    """
    (design, columns, n_events), (costs, background, _) = problem, prices
    end, one, zero = (n_events + WIDTH - 1) // WIDTH * WIDTH, filled(1.0, WIDTH), filled(0.0, WIDTH)
    product, exponents, value = one, zero, background * math.log(theta[0] * costs[0])
    for j in range(len(theta)):
        score[j], value = 0.0, value - costs[j] * theta[j]
    score[0] = background / theta[0]
    for first in range(0, end, _SLAB):
        last = smaller(first + _SLAB, end)
        for i in range(first, last, WIDTH):
            store(inverses, i, load(_ONES_AT_THE_END, WIDTH - smaller(n_events - i, WIDTH), WIDTH))
        for j in range(index(len(theta))):
            column, weight = columns[j], filled(theta[j], WIDTH)
            for i in range(first, last if theta[j] else first, WIDTH):
                x = load(design, column + i, WIDTH)
                store(inverses, i, plus_product(load(inverses, i, WIDTH), x, weight))
        for i in range(first, last, WIDTH):
            rates = load(inverses, i, WIDTH)
            store(inverses, i, divided(one, rates))
            product, exponent = split_exponent(times(product, rates))
            exponents = plus(exponents, exponent)
        for j in range(index(len(theta))):
            score[j] += _dot(design, columns[j] + first, inverses, first, last - first)
    store(inverses, end, product)
    value += total(exponents) * math.log(2.0)
    for lane in range(WIDTH):
        value += math.log(inverses[end + lane])
    return float(value) if math.isfinite(score[0]) else -math.inf


@helper
def _dot(left: np.ndarray, i: int, right: np.ndarray, j: int, count: int) -> float:
    """left[i : i + count] · right[j : j + count], for whole tiles."""
    even = odd = filled(0.0, WIDTH)
    for at in range(0, count, WIDTH):
        even, odd = odd, plus_product(even, load(left, i + at, WIDTH), load(right, j + at, WIDTH))
    return float(total(plus(even, odd)))


@helper
def _add_hessian(problem: tuple, inverses: np.ndarray, chosen: np.ndarray, matrix: np.ndarray) -> None:
    """matrix += Σ x xᵀ / λ_i² among the `chosen` entries, two rows by two columns at a time."""
    keep_small()
    design, columns, n_events = problem
    size = len(matrix)
    for first in range(0, n_events, _SLAB):
        for a in range(0, size, 2):
            for b in range(0, a + 1, 2):
                a2, b2 = smaller(a + 1, size - 1), smaller(b + 1, size - 1)
                x1, x2, y1, y2 = (
                    columns[chosen[a]],
                    columns[chosen[a2]],
                    columns[chosen[b]],
                    columns[chosen[b2]],
                )
                s11 = s12 = s21 = s22 = filled(0.0, WIDTH)
                for i in range(first, smaller(first + _SLAB, n_events), WIDTH):
                    weight = times(load(inverses, i, WIDTH), load(inverses, i, WIDTH))
                    u1, u2 = (
                        times(load(design, x1 + i, WIDTH), weight),
                        times(load(design, x2 + i, WIDTH), weight),
                    )
                    v1, v2 = load(design, y1 + i, WIDTH), load(design, y2 + i, WIDTH)
                    s11, s12 = plus_product(s11, u1, v1), plus_product(s12, u1, v2)
                    s21, s22 = plus_product(s21, u2, v1), plus_product(s22, u2, v2)
                # Where the size is odd, the last pair is one entry twice.
                matrix[a, b] += total(s11)
                matrix[a, b2] += total(s12) * (b2 > b)
                matrix[a2, b] += total(s21) * (a2 > a)
                matrix[a2, b2] += total(s22) * ((a2 > a) & (b2 > b))
    for a in range(size):
        for b in range(a):
            matrix[b, a] = matrix[a, b]


@helper
def _em_step(prices: tuple, theta: np.ndarray, score: np.ndarray, out: np.ndarray) -> float:
    """θ after a step of EM, and the least that the step gains."""
    keep_small()
    costs, _, floor = prices
    gain = 0.0
    for j in range(len(theta)):
        before = theta[j]
        after = larger(before * score[j] / costs[j], floor * (j == 0)) if costs[j] > 0 else 0.0
        gain += (before * score[j] * math.log(after / before) if after > 0 else 0.0) - (
            after - before
        ) * costs[j]
        out[j] = after
    return gain


@helper
def _lower_bound(prices: tuple, j: int, value: float, score: float, fisher: float) -> float:
    """A main cause of some events may only shrink in one step, or their rate could fall to nothing."""
    is_main = (value * fisher > 0.1 * score) & (value * value * fisher > 0.1) | (j == 0) & (prices[1] > 0)
    return float(smaller(larger(0.1 * value * is_main, prices[2] * (j == 0)), value))


@helper
def _sweeping_step(
    problem: tuple, prices: tuple, at: tuple, enough: float, work: np.ndarray, out: np.ndarray
) -> float:
    """Like `_newton_step`, by coordinate descent over the columns. Negative if a Hessian would cost less.

    Most of what the columns share is their mean. So the model is that of the likelihood at θ's best scale,
    whose Hessian is the covariance of x / λ_i, and the step ends by rescaling.
    """
    (design, columns, n_events), (costs, background, floor), (theta, inverses, score) = problem, prices, at
    end, size, count = (n_events + WIDTH - 1) // WIDTH * WIDTH, len(theta), n_events + background
    fisher, spent, moved, gained = zeros(size), 0.0, 0.0, 0.0
    for i in range(end):
        work[i], work[end + i] = 0.0, inverses[i] ** 2  # the change in each rate times that, and 1 / λ_i²
    for j in range(size):
        out[j] = theta[j]
        spent += costs[j] * theta[j]
    for _ in range(size // _ENTRIES_PER_SWEEP):
        gain = 0.0
        for j in range(index(size)):
            gradient, column = score[j] - costs[j] * count / spent, columns[j]
            if costs[j] == 0 or (out[j] == 0 and gradient <= 0):
                continue
            prior = background / theta[0] ** 2 * (j == 0)
            if fisher[j] == 0:
                sums = filled(0.0, WIDTH)
                for i in range(0, end, WIDTH):
                    x = load(design, column + i, WIDTH)
                    sums = plus_product(sums, times(x, x), load(work, end + i, WIDTH))
                fisher[j] = total(sums) + prior + _RIDGE * costs[j] ** 2 / count
            gradient += (
                score[j] * moved / count - _dot(design, column, work, 0, end) - prior * (out[0] - theta[0])
            )
            bend = larger(fisher[j] - score[j] ** 2 / count, 0.05 * fisher[j])
            step = (
                larger(
                    out[j] + gradient / bend, _lower_bound(prices, np.int64(j), theta[j], score[j], fisher[j])
                )
                - out[j]
            )
            for i in range(0, end if step else 0, WIDTH):
                x = times(load(design, column + i, WIDTH), filled(step, WIDTH))
                store(work, i, plus_product(load(work, i, WIDTH), x, load(work, end + i, WIDTH)))
            out[j], moved, gain = (
                out[j] + step,
                moved + step * score[j],
                gain + step * (gradient - step * bend / 2),
            )
        gained += gain
        # Only a step that may be the last must be exact.
        if gain <= (_SWEEP_TOL if gained > enough else _LAST_SWEEP_TOL) * gained:
            after = 0.0
            for j in range(size):
                after += costs[j] * out[j]
            for j in range(size):
                out[j] = larger(out[j] * (count / after), floor * (j == 0))
            return float(gained + count * math.log(count / spent) + spent - count)
    return -1.0


@inline
def _newton_step(problem: tuple, prices: tuple, at: tuple, out: np.ndarray) -> float:
    """θ after Newton's step within the bounds, and the gain that the model promises."""
    (costs, background, _), (theta, inverses, score) = prices, at
    chosen, size = zeros(len(theta), np.int64), 0
    for j in range(len(theta)):
        out[j], chosen[size] = theta[j], j
        size += (costs[j] > 0) & ((theta[j] > 0) | (score[j] > costs[j]))
    matrix, lower, x, gradient = zeros((size, size)), zeros(size), zeros(size), zeros(size)
    _add_hessian(problem, inverses, chosen, matrix)
    matrix[0, 0] += background / theta[0] ** 2
    for a in range(size):
        j = chosen[a]
        lower[a] = _lower_bound(prices, j, theta[j], score[j], matrix[a, a])
        x[a], gradient[a] = theta[j], score[j] - costs[j]
        matrix[a, a] += _RIDGE * costs[j] ** 2 / (problem[2] + 1)
    descend(matrix, lower, x, gradient, _STEP_TOL)
    gain = 0.0
    for a in range(size):
        j = chosen[a]
        out[j] = larger(x[a], lower[a])
        gain += (out[j] - theta[j]) * (score[j] - costs[j] + gradient[a]) / 2
        out[j] += shortfall(out[j] - theta[j], score[j] - costs[j], score[j], matrix[a, a])
    return gain


@vector_kernel
def maximise_streams(
    design: tuple,
    starts: np.ndarray,
    prices: tuple,
    effort: tuple,
    work: np.ndarray | None,
    outcome: tuple,
    streams: np.ndarray,
) -> None:
    """Newton's method on the likelihood of each of these streams in turn, in place.

    design: the flat numbers, where each entry of θ has its column in them, and each stream's events.
    prices: each entry's integral plus its penalty; the background events; each baseline's floor.
    effort: the steps of EM to begin with, and the gain below which each stream is solved.
    work: twice any stream's padded events, to try `_sweeping_step`. Without it, that is not even compiled.
    outcome: θ; each stream's value, steps and ending; and their summed gains, for each step that is allowed.
    """
    keep_small()
    (numbers, columns, counts), (n_em, enough) = design, effort
    thetas, values, n_steps, endings, gains = outcome
    for k in streams:
        start, stop, n_events = starts[k], starts[k + 1], counts[k]
        problem = numbers, columns[start:stop], n_events
        own, theta, size = (prices[0][start:stop], prices[1], prices[2][k]), thetas[start:stop], stop - start
        inverses, score = zeros(n_events + 2 * WIDTH), zeros(size)
        proposal, trial = zeros(size), zeros(size)
        for taken in range(n_em + 1):
            if taken:
                _em_step(own, theta, score, theta)
            value = _objective(problem, own, theta, inverses, score)
        ending, step, sweeps, at = OUT_OF_STEPS, 0, size > 4 * _ENTRIES_PER_SWEEP, (theta, inverses, score)
        while ending == OUT_OF_STEPS and step < len(gains):
            promised, before = -1.0, value
            if work is not None:
                promised = _sweeping_step(problem, own, at, enough[k], work, proposal) if sweeps else -1.0
            if not promised >= 0:
                promised, sweeps = _newton_step(problem, own, at, proposal), False
            # Newton only doubles a rate that is far too low. EM leaps there, and its gain is certain.
            if _em_step(own, theta, score, trial) > promised:
                promised = _em_step(own, theta, score, proposal)
            trust, rounding = 1.0, _ROUNDING * abs(before)
            if not math.isfinite(before + promised):
                ending = DIVERGED
            elif promised <= larger(enough[k], rounding):
                ending, value = SOLVED, before + promised
            while ending == OUT_OF_STEPS:
                for j in range(size):
                    trial[j] = trust * proposal[j] + (1 - trust) * theta[j]
                value = _objective(problem, own, trial, inverses, score)
                if value >= before - rounding:
                    break
                trust /= 2
                if sweeps and trust < _LEAST_SWEPT_TRUST:  # stay, and take Hessians from here on
                    trust, sweeps = 0.0, False
                elif trust < _LEAST_TRUST:
                    ending, value = STALLED, before
            for j in range(size if ending <= OUT_OF_STEPS else 0):
                theta[j] = proposal[j] if ending == SOLVED else trial[j]
            gains[step] += value - before
            step += 1
            sweeps &= step < _MOST_SWEEPING_STEPS
        values[k], n_steps[k], endings[k] = value, step, ending

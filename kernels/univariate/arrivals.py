"""Arrival rates: cutting cells into bins with polynomials, and drawing arrivals by inversion.

Cutting a row of cells into bins, each with a polynomial fitted by weighted least squares.

Cell c lies at x[c], with the weight w[c] and the weighted value wy[c]. A partition marks its knots in
`is_knot` (c + 1,): the edges at which bins begin or end. costs[j, i] belongs to the bin of cells [i, j).
"""

import math

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel

_RETRIES = 10
_NEGLIGIBLE = 20.0  # a cost this far above the least has under 1/20,000 of its chance


@inline
def _add_cell(x: float, w: float, wy: float, moments: np.ndarray, targets: np.ndarray) -> None:
    for k in range(len(moments)):
        moments[k] += w
        w *= x
    for k in range(len(targets)):
        targets[k] += wy
        wy *= x


@inline
def _factor(
    moments: np.ndarray, targets: np.ndarray, lower: np.ndarray, inverse: np.ndarray, z: np.ndarray
) -> None:
    """Gram = L D Lᵀ and L z = targets, with inverse = 1 / D. A power that the cells cannot tell gets 0.

    lower[a, b] is L[a, b] below the diagonal, and L[b, a] D[a] above it.
    """
    for a in range(len(targets)):
        pivot, z[a] = moments[2 * a], targets[a]
        for b in range(a):
            entry = moments[a + b]
            for k in range(b):
                entry -= lower[k, a] * lower[b, k]
            lower[b, a], lower[a, b] = entry, entry * inverse[b]
            pivot -= entry * lower[a, b]
            z[a] -= lower[a, b] * z[b]
        inverse[a] = 1 / pivot if pivot > 1e-9 * moments[2 * a] else 0.0


@kernel
def fill_costs(x: np.ndarray, w: np.ndarray, wy: np.ndarray, costs: np.ndarray) -> None:
    """costs[d, j, i] = min Σ_{i ≤ c < j} w (y − p(x))² over polynomials p of degree d, for all i < j."""
    n = len(costs)
    lower, inverse, z = np.empty((n, n)), np.empty(n), np.empty(n)
    for j in range(1, len(x) + 1):
        moments, targets, squares = np.zeros(2 * n - 1), np.zeros(n), 0.0
        for i in range(j - 1, -1, -1):
            # Measured from the bin's own end, powers keep their digits; prefix sums would lose them.
            _add_cell(x[i] - x[j - 1], w[i], wy[i], moments, targets)
            if w[i] > 0:
                squares += wy[i] * wy[i] / w[i]
            _factor(moments, targets, lower, inverse, z)
            left = squares
            for d in range(n):
                left -= z[d] * z[d] * inverse[d]
                costs[d, j, i] = left


@inline
def _polynomial(z: np.ndarray, x: float) -> float:
    value = 0.0
    for a in range(len(z) - 1, -1, -1):
        value = value * x + z[a]
    return max(value, 0.0)


@kernel
def add_fits(
    edges: np.ndarray,
    w: np.ndarray,
    wy: np.ndarray,
    variance: np.ndarray,
    is_knot: np.ndarray,
    n: int,
    ends: np.ndarray,
) -> None:
    """For each partition (row), ends (2, c) += each bin's polynomial of n terms at its cells' two edges.

    It is cut off at zero, and then scaled so that Σ w variance (y − p) = 0: the bin keeps its count.
    """
    lower, inverse, z, values = np.empty((n, n)), np.empty(n), np.empty(n), np.empty(len(edges))
    for row in range(len(is_knot)):
        lo = 0
        for hi in range(1, len(edges)):
            if not is_knot[row, hi]:
                continue
            moments, targets, zero = np.zeros(2 * n - 1), np.zeros(n), (edges[lo] + edges[lo + 1]) / 2
            for c in range(lo, hi):
                _add_cell((edges[c] + edges[c + 1]) / 2 - zero, w[c], wy[c], moments, targets)
            _factor(moments, targets, lower, inverse, z)
            for a in range(n - 1, -1, -1):
                z[a] *= inverse[a]
                for b in range(a + 1, n):
                    z[a] -= lower[b, a] * z[b]
            count, expected, values[lo] = 0.0, 0.0, _polynomial(z, edges[lo] - zero)
            for c in range(lo, hi):
                values[c + 1] = _polynomial(z, edges[c + 1] - zero)
                count += wy[c] * variance[c]
                expected += w[c] * variance[c] * (values[c] + values[c + 1]) / 2
            for c in range(lo, hi if expected > 0 else lo):
                ends[0, c] += values[c] * (count / expected)
                ends[1, c] += values[c + 1] * (count / expected)
            lo = hi


@kernel
def optimal_cuts(costs: np.ndarray, penalty: float, is_knot: np.ndarray) -> None:
    """Mark the knots with the least Σ (cost + penalty), from best[j] = min_i best[i] + costs[j, i]."""
    best, previous = np.zeros(len(costs)), np.zeros(len(costs), np.int64)
    for j in range(1, len(costs)):
        least = math.inf
        for i in range(j):
            if best[i] + costs[j, i] < least:
                least, previous[j] = best[i] + costs[j, i], i
        best[j] = least + penalty
    j = len(costs) - 1
    while j > 0:
        is_knot[j], j = True, previous[j]


@kernel
def sample_cuts(costs: np.ndarray, penalty: float, uniforms: np.ndarray, is_knot: np.ndarray) -> None:
    """Draw a partition for each row of `uniforms` and `is_knot`, with chance ∝ exp(−Σ (cost + penalty) / 2).

    This is `optimal_cuts` with a soft minimum: soft[j] = −2 log Σ_i exp(−(soft[i] + costs[j, i]) / 2).
    """
    soft = np.zeros(len(costs))
    for j in range(1, len(costs)):
        least, total = math.inf, 0.0
        for i in range(j):
            least = min(least, soft[i] + costs[j, i])
        for i in range(j):
            if soft[i] + costs[j, i] < least + _NEGLIGIBLE:
                total += math.exp((least - soft[i] - costs[j, i]) / 2)
        soft[j] = least - 2 * math.log(total) + penalty
    for row in range(len(is_knot)):
        j, draw = len(costs) - 1, 0
        while j > 0:
            is_knot[row, j], left, pick = True, uniforms[row, draw % uniforms.shape[1]], 0
            for i in range(j):
                excess = soft[i] + costs[j, i] + penalty - soft[j]
                if excess < _NEGLIGIBLE and left >= 0:
                    left, pick = left - math.exp(-excess / 2), i
            j, draw = pick, draw + 1


@kernel
def random_cuts(
    costs: np.ndarray,
    allowed: np.ndarray,
    depth: int,
    n_restarts: int,
    uniforms: np.ndarray,
    is_knot: np.ndarray,
) -> None:
    """Mark the cheapest partition seen while splitting bins at random, recursively, down to `depth`.

    A cut stands only if both of its parts are `allowed`, which is indexed like the costs. `uniforms` is
    read round and round.
    """
    n = len(costs) - 1
    stack, cuts, best = np.empty((depth + 2, 3), np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    least, n_best, draw = costs[n, 0], 0, 0
    for _ in range(n_restarts):
        total, n_cuts, top = costs[n, 0], 0, 1
        stack[0, 0], stack[0, 1], stack[0, 2] = 0, n, 0
        while top:
            top -= 1
            lo, hi, level = stack[top, 0], stack[top, 1], stack[top, 2]
            for _ in range(_RETRIES if level < depth and hi - lo > 1 else 0):
                draw = draw + 1 if draw + 1 < len(uniforms) else 0
                cut = lo + 1 + int(uniforms[draw] * (hi - lo - 1))
                if allowed[cut, lo] and allowed[hi, cut]:
                    total += costs[cut, lo] + costs[hi, cut] - costs[hi, lo]
                    cuts[n_cuts], n_cuts = cut, n_cuts + 1
                    if total < least:
                        least, n_best = total, n_cuts
                        for k in range(n_cuts):
                            best[k] = cuts[k]
                    stack[top, 0], stack[top, 1], stack[top, 2] = cut, hi, level + 1
                    stack[top + 1, 0], stack[top + 1, 1], stack[top + 1, 2] = lo, cut, level + 1
                    top += 2
                    break
    for k in range(n_best):
        is_knot[best[k]] = True


@vector_kernel
def invert_gaps(
    gaps: np.ndarray, edges: np.ndarray, cumulative: np.ndarray, ends: np.ndarray, n_cycles: int
) -> int:
    """Replace gaps[i] by Λ⁻¹(gaps[0] + ... + gaps[i]), and return how many fall in the first `n_cycles`.

    Λ is cumulative[c] at edges[c], and its slope runs from ends[0, c] to ends[1, c] over cell c.
    """
    length, level, done = edges[-1] - edges[0], 0.0, 0
    for turn in range(n_cycles):
        for c in range(len(edges) - 1):
            rest, mass, n = gaps[done:], cumulative[c + 1] - cumulative[c], 0
            while n < len(rest) and level + rest[n] < mass:
                level += rest[n]
                rest[n], n = level, n + 1
            level, done = level - mass, done + n
            if n:  # a loop of its own, so that the roots are taken in vectors
                start, rate = edges[c] + turn * length, ends[0, c]
                bend = 2 * (ends[1, c] - rate) / (edges[c + 1] - edges[c])
                for i in range(n):
                    root = math.sqrt(max(rate * rate + bend * rest[i], 0.0))
                    rest[i] = start + 2 * rest[i] / (rate + root)
    return done

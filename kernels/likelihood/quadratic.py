"""Small quadratic programs with lower bounds: minimise ½ xᵀHx − bᵀx over x ≥ lower.

Coordinate descent finds which bounds hold, and is all that a well-conditioned problem needs. Once it has cost
as much as a factorisation would, an exact solve on the free coordinates takes over.
"""

import numpy as np

from hawkes.kernels.jit import helper, inline, vector_kernel
from hawkes.kernels.primitives import larger, smaller, zeros

_MOST_ROUNDS = 100
# Added to the diagonal, relatively, so that twin streams still factorise.
_JITTER = 1e-11
#: The most that a step is lengthened, in its own lengths.
_MOST_SHORTFALL = 3.0

index = np.uint64  # spares the check for negative indices, which blocks vectorising


@helper
def _move(matrix: np.ndarray, j: int, step: float, x: np.ndarray, gradient: np.ndarray) -> None:
    """x[j] += step, keeping gradient = b − Hx."""
    x[j] += step
    for other in range(index(len(x))):
        gradient[other] -= step * matrix[j, other]


@inline
def _factorise(matrix: np.ndarray, free: np.ndarray, n_free: int, factor: np.ndarray) -> None:
    """Cholesky: factor factorᵀ = matrix[free, free]."""
    for a in range(index(n_free)):
        for b in range(a + index(1)):
            value = matrix[free[a], free[b]]
            for c in range(b):
                value -= factor[a, c] * factor[b, c]
            if a == b:
                factor[a, a] = np.sqrt(larger(value, 0.0) + _JITTER * matrix[free[a], free[a]])
            else:
                factor[a, b] = value / factor[b, b]


@inline
def _drop(factor: np.ndarray, n_free: int, gone: int, spare: np.ndarray) -> None:
    """Make row and column `gone` those of the identity: O(n²), where factorising again is O(n³)."""
    for a in range(n_free):
        spare[a] = factor[a, gone] if a > gone else 0.0
        factor[larger(a, gone), smaller(a, gone)] = 1.0 if a == gone else 0.0
    for b in range(gone + 1, n_free):
        length = np.hypot(factor[b, b], spare[b])
        cosine, sine = factor[b, b] / length, spare[b] / length
        for a in range(b, n_free):
            value = factor[a, b]
            factor[a, b], spare[a] = cosine * value + sine * spare[a], cosine * spare[a] - sine * value


@helper
def _solve_free(matrix: np.ndarray, lower: np.ndarray, x: np.ndarray, gradient: np.ndarray) -> None:
    """Go to the minimum over the free coordinates, fixing each one that meets its bound on the way."""
    free, n_free = zeros(len(x), np.uint64), 0
    for j in range(len(x)):
        if x[j] > lower[j] and matrix[j, j] > 0:
            free[n_free] = j
            n_free += 1
    factor, step, fixed = (
        zeros((n_free, n_free)),
        zeros(n_free),
        zeros(n_free, np.uint64),
    )
    _factorise(matrix, free, n_free, factor)
    for _ in range(n_free):
        for a in range(n_free):
            value = 0.0 if fixed[a] else gradient[free[a]]
            for b in range(index(a)):
                value -= factor[a, b] * step[b]
            step[a] = value / factor[a, a]
        for a in range(n_free - 1, -1, -1):
            value = step[a] = step[a] / factor[a, a]
            for b in range(index(a)):
                step[b] -= factor[a, b] * value
        reach, blocking = 1.0, -1
        for a in range(n_free):
            room = larger(x[free[a]] - lower[free[a]], 0.0)
            if step[a] * reach < -room:
                reach, blocking = room / -step[a], a
        for a in range(n_free):
            if not fixed[a]:
                _move(matrix, free[a], reach * step[a], x, gradient)
        if blocking < 0:
            return
        x[free[blocking]], fixed[blocking] = lower[free[blocking]], True
        _drop(factor, n_free, blocking, step)


@vector_kernel
def descend(matrix: np.ndarray, lower: np.ndarray, x: np.ndarray, gradient: np.ndarray, tol: float) -> bool:
    """Minimise in place, from a feasible x with gradient = b − Hx. Says whether it converged.

    It stops when a sweep gains less than `tol` times what all the sweeps have gained.
    """
    gained = 0.0
    for _ in range(_MOST_ROUNDS):
        sweeps, n_free = 0, len(x)
        while sweeps < 2 + n_free * n_free // (4 * len(x)):
            sweeps, n_free, gain = sweeps + 1, 0, 0.0
            for j in range(index(len(x))):
                if matrix[j, j] > 0 and (x[j] > lower[j] or gradient[j] > 0):
                    value = larger(x[j] + gradient[j] / matrix[j, j], lower[j])
                    step = value - x[j]
                    gain += step * (gradient[j] - 0.5 * step * matrix[j, j])
                    _move(matrix, j, step, x, gradient)
                    x[j] = value
                    n_free += 1
            gained += gain
            if gain <= tol * gained:
                return True
        _solve_free(matrix, lower, x, gradient)
    return False


@vector_kernel
def descend_rows(
    matrix: np.ndarray,
    borders: np.ndarray,
    ridges: np.ndarray,
    lower: np.ndarray,
    x: np.ndarray,
    gradient: np.ndarray,
    tol: float,
) -> bool:
    """`descend` for each row of `lower`, `x` and `gradient` (m, p), where `gradient` goes in as b.

    Row k's H is `matrix` (p, p), with borders[k] as its first row and column and ridges[k] added to the rest
    of its diagonal. `matrix` is overwritten there.
    """
    converged, diagonal = True, zeros(len(matrix))
    for j in range(len(matrix)):
        diagonal[j] = matrix[j, j]
    for k in range(len(x)):
        for j in range(len(matrix)):
            matrix[j, j] = diagonal[j] + ridges[k]
            matrix[0, j] = matrix[j, 0] = borders[k, j]
        for j in range(len(matrix)):
            value, x[k, j] = x[k, j], 0.0
            if value != 0:
                _move(matrix, j, value, x[k], gradient[k])
        converged &= descend(matrix, lower[k], x[k], gradient[k], tol)
    return converged


@vector_kernel
def descend_blocks(
    blocks: tuple,
    triangles: np.ndarray,
    scale: np.ndarray,
    ridge: np.ndarray,
    lower: np.ndarray,
    x: np.ndarray,
    gradient: np.ndarray,
    tol: float,
) -> None:
    """`descend` on each block of the flat arrays, with H = diag(scale) T diag(scale) + diag(ridge).

    Block k is entries[edges[k]:edges[k + 1]], and the lower triangle of its T starts at corners[k].
    """
    edges, entries, corners = blocks
    for k in range(len(edges) - 1):
        at, size = edges[k], edges[k + 1] - edges[k]
        if size == 0:
            continue
        matrix, own = zeros((size, size)), zeros((3, size))
        for a in range(size):
            j = entries[at + a]
            own[0, a], own[1, a], own[2, a] = lower[j], x[j], gradient[j]
            for b in range(a + 1):
                value = triangles[corners[k] + a * size + b] * scale[j] * scale[entries[at + b]]
                matrix[a, b] = matrix[b, a] = value
            matrix[a, a] += ridge[j]
        descend(matrix, own[0], own[1], own[2], tol)
        for a in range(size):
            x[entries[at + a]], gradient[entries[at + a]] = own[1, a], own[2, a]


@vector_kernel
def meet_secants(blocks: tuple, triangles: np.ndarray, steps: np.ndarray, changes: np.ndarray) -> None:
    """The BFGS update of each block's T, after which T s = y for its part s of `steps` and y of `changes`.

    The blocks are as in `descend_blocks`. One that has not moved, or shows no curvature, is left alone.
    """
    edges, entries, corners = blocks
    s, y, t = (
        zeros(len(entries)),
        zeros(len(entries)),
        zeros(len(entries)),
    )
    for k in range(len(edges) - 1):
        size, seen, claimed = index(edges[k + 1] - edges[k]), 0.0, 0.0
        for a in range(size):
            j = entries[index(edges[k]) + a]
            s[a], y[a] = steps[j], changes[j]
            seen += s[a] * y[a]
        if not seen > 0:
            continue
        for a in range(size):
            row, product = index(corners[k]) + a * size, 0.0
            for b in range(a):
                product += triangles[row + b] * s[b]
                t[b] += triangles[row + b] * s[a]
            t[a] = product + triangles[row + a] * s[a]
        for a in range(size):
            claimed += s[a] * t[a]
        for a in range(size if claimed > 0 else index(0)):
            row, more, less = index(corners[k]) + a * size, y[a] / seen, t[a] / claimed
            for b in range(a + index(1)):
                triangles[row + b] += more * y[b] - less * t[b]


@helper
def shortfall(step: float, gradient: float, score: float, fisher: float) -> float:
    """What Newton's step in one weight lacks: a logarithm flattens, so it can at most double a low rate.

    Along one weight, the score is nearer S / (1 + δ F / S) than S − δ F. That lengthens only the part of the
    step that the weight would take alone. The rest makes up for other weights, and must stay in balance.
    """
    own = smaller(step, gradient / fisher) if fisher > 0 else 0.0
    bend = own * fisher / score
    return float(own * bend / larger(1 - bend, bend / _MOST_SHORTFALL)) if own > 0 and score > 0 else 0.0


@vector_kernel
def lengthen_steps(
    theta: np.ndarray, gradient: np.ndarray, score: np.ndarray, fisher: np.ndarray, proposal: np.ndarray
) -> None:
    """Add each weight's `shortfall` to the proposal."""
    for j in range(len(theta)):
        proposal[j] += shortfall(proposal[j] - theta[j], gradient[j], score[j], fisher[j])

"""Matrices of weights in three forms, and the linear system of their feedback."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class LowRank:
    """Φ = wᵀh + diag(diagonal), with w and h of shape (r, d). It multiplies like a matrix."""

    w: np.ndarray
    h: np.ndarray
    diagonal: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return (len(self.diagonal), len(self.diagonal))

    @property
    def T(self) -> "LowRank":
        return LowRank(self.h, self.w, self.diagonal)

    def __matmul__(self, other: np.ndarray) -> np.ndarray:
        return self.w.T @ (self.h @ other) + (self.diagonal * other.T).T

    def toarray(self) -> np.ndarray:
        return self.w.T @ self.h + np.diag(self.diagonal)


@dataclass(frozen=True, eq=False)
class Term:
    """Adds matrix[k, l] β exp(−β s) to the rate of stream k, s units after an event of stream l."""

    matrix: Any  # (d, d): a NumPy array, a scipy.sparse.csr_array or a LowRank
    decay: float | np.ndarray | None  # β; (d,) for one a target; None if a moment fit left it unknown

    @property
    def form(self) -> str:
        if isinstance(self.matrix, np.ndarray):
            return "dense"
        return "low_rank" if isinstance(self.matrix, LowRank) else "sparse"

    @property
    def is_by_target(self) -> bool:
        """Whether each target stream has a decay of its own."""
        return isinstance(self.decay, np.ndarray) and self.decay.ndim > 0

    def toarray(self) -> np.ndarray:
        return self.matrix if self.form == "dense" else self.matrix.toarray()

    def frozen(self) -> "Term":
        """The same term, through which nothing can be changed."""
        matrix = self.matrix
        if self.form == "sparse":
            matrix = type(matrix)(matrix)  # shares the arrays
            for name in ("data", "indices", "indptr"):
                setattr(matrix, name, read_only(getattr(matrix, name)))
        elif self.form == "low_rank":
            matrix = LowRank(*map(read_only, (matrix.w, matrix.h, matrix.diagonal)))
        else:
            matrix = read_only(matrix)
        return Term(matrix, read_only(self.decay) if isinstance(self.decay, np.ndarray) else self.decay)


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that refuses writes."""
    view = array.view()
    view.flags.writeable = False
    return view


# Up to this many streams, factorising the matrix is quicker than iterating.
_DIRECT_STREAMS = 150


def with_feedback(matrices: Sequence[Any], gains: np.ndarray, cause: np.ndarray) -> np.ndarray:
    """Solve x = cause + Σ_m gains[m] ⊙ (matrices[m] @ x), for gains (K, d) that may be complex.

    No d × d array is built for a large sparse or low-rank model. The answer is NaN where there is none.
    """
    try:
        with np.errstate(all="ignore"):
            if isinstance(matrices[0], LowRank):
                return _by_woodbury(matrices, gains, cause)
            if len(cause) <= _DIRECT_STREAMS:
                return _directly(matrices, gains, cause)
            return _iteratively(matrices, gains, cause)
    except np.linalg.LinAlgError:
        return np.full(len(cause), np.nan)


def times(matrix: Any, vector: np.ndarray) -> np.ndarray:
    """matrix @ vector, without the complex copy of the matrix that a complex vector would bring about."""
    if np.iscomplexobj(vector):
        return matrix @ np.ascontiguousarray(vector.real) + 1j * (matrix @ np.ascontiguousarray(vector.imag))
    return matrix @ vector


def _directly(matrices: Sequence[Any], gains: np.ndarray, cause: np.ndarray) -> np.ndarray:
    arrays = (matrix if isinstance(matrix, np.ndarray) else matrix.toarray() for matrix in matrices)
    loop = sum(gain[:, None] * array for gain, array in zip(gains, arrays, strict=True))
    return np.linalg.solve(np.eye(len(cause)) - loop, cause)


def _by_woodbury(matrices: Sequence[LowRank], gains: np.ndarray, cause: np.ndarray) -> np.ndarray:
    own = 1 / (1 - sum(gain * matrix.diagonal for gain, matrix in zip(gains, matrices, strict=True)))
    w = _stacked([matrix.w * (gain * own) for gain, matrix in zip(gains, matrices, strict=True)])
    h = _stacked([matrix.h for matrix in matrices])
    factors = np.linalg.solve(np.eye(len(h)) - times(h, w.T), times(h, own * cause))
    return own * cause + factors @ w


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.vstack(arrays)


def _iteratively(matrices: Sequence[Any], gains: np.ndarray, cause: np.ndarray) -> np.ndarray:
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, bicgstab, gmres, spsolve

    def without_feedback(x: np.ndarray) -> np.ndarray:
        return x - sum(gain * times(matrix, x) for gain, matrix in zip(gains, matrices, strict=True))

    d, dtype = len(cause), np.result_type(gains, cause)
    operator = LinearOperator((d, d), without_feedback, dtype=dtype)
    # BiCGSTAB is several times quicker, but can break down. Its test for that assumes a cause of about 1.
    scale = np.abs(cause).max() or 1.0
    unit = (cause / scale).astype(dtype)
    for solve in (partial(bicgstab, maxiter=100), partial(gmres, restart=30, maxiter=20)):
        solution = solve(operator, unit, rtol=1e-13)[0]
        if np.abs(without_feedback(solution) - unit).max() <= 1e-11 * np.abs(solution).max():
            return scale * solution
    if isinstance(matrices[0], np.ndarray):
        return _directly(matrices, gains, cause)
    # Iteration stalls on long chains and rings near instability, which factorise with little fill.
    loop = sum(sparse.diags_array(gain) @ matrix for gain, matrix in zip(gains, matrices, strict=True))
    return spsolve(sparse.csc_array(sparse.eye_array(d) - loop), cause.astype(dtype))

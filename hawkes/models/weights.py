"""A matrix of weights, [target, source], in one of three forms: dense, sparse or low rank."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

_BLOCK_ENTRIES = 1 << 21
# Up to this many streams, factorising the matrix is quicker than iterating.
_DIRECT_STREAMS = 150

#: Reads a stored array by its name, type and shape.
ArrayReader = Callable[[str, Any, tuple[int, ...]], np.ndarray]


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
class Weights(ABC):
    """What the engine may ask of a matrix, whatever its form. `matrix` is the form that users see."""

    form: ClassVar[str]
    matrix: Any

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def T(self) -> Self:
        return type(self)(self.matrix.T)

    def __matmul__(self, other: np.ndarray) -> np.ndarray:
        return _product(self.matrix, other)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.matrix + other.matrix)

    def toarray(self) -> np.ndarray:
        return self.matrix.toarray()

    def diagonal(self) -> np.ndarray:
        return self.matrix.diagonal()

    @abstractmethod
    def block(self, targets: np.ndarray, sources: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Those rows and columns, as an array."""

    def at(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """The weight of each of these pairs."""
        return np.asarray(self.matrix[targets, sources]) if len(targets) else np.empty(0)

    def entries(self, least: float) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The targets, sources and weights that are at least `least` in size, a few rows at a time."""
        for rows in np.array_split(np.arange(len(self)), len(self) ** 2 // _BLOCK_ENTRIES + 1):
            block = self.block(rows)
            places, sources = np.nonzero(np.abs(block) >= least)
            yield rows[places], sources, block[places, sources]

    @abstractmethod
    def scaled(self, targets: np.ndarray) -> Self:
        """With each row multiplied by its factor."""

    @abstractmethod
    def frozen(self) -> Any:
        """The `matrix`, through which nothing can be changed."""

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """What a model file holds of it."""

    @classmethod
    @abstractmethod
    def read(cls, get: ArrayReader, d: int) -> Self:
        """The inverse of `arrays`."""

    def summary(self) -> str:
        return self.form

    @classmethod
    def _solve(cls, weights: Sequence[Any], gains: np.ndarray, cause: np.ndarray) -> np.ndarray:
        solution = _iterate(weights, gains, cause) if len(cause) > _DIRECT_STREAMS else None
        return cls._factorise(weights, gains, cause) if solution is None else solution

    @classmethod
    def _factorise(cls, weights: Sequence[Any], gains: np.ndarray, cause: np.ndarray) -> np.ndarray:
        loop = sum(gain[:, None] * matrix.toarray() for gain, matrix in zip(gains, weights, strict=True))
        return np.linalg.solve(np.eye(len(cause)) - loop, cause)


class DenseWeights(Weights):
    form = "dense"

    def toarray(self) -> np.ndarray:
        return self.matrix

    def block(self, targets: np.ndarray, sources: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.matrix[targets][:, sources]

    def scaled(self, targets: np.ndarray) -> Self:
        return type(self)(self.matrix * targets[:, None])

    def frozen(self) -> np.ndarray:
        return read_only(self.matrix)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"matrix": self.matrix}

    @classmethod
    def read(cls, get: ArrayReader, d: int) -> Self:
        return cls(get("matrix", float, (d, d)))


class SparseWeights(Weights):
    form = "sparse"

    def block(self, targets: np.ndarray, sources: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.matrix[targets][:, sources].toarray()

    def entries(self, least: float) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        entries = self.matrix.tocoo()
        kept = np.abs(entries.data) >= least
        yield entries.row[kept], entries.col[kept], entries.data[kept]

    def scaled(self, targets: np.ndarray) -> Self:
        return type(self)((self.matrix * targets[:, None]).tocsr())

    def frozen(self) -> Any:
        matrix = type(self.matrix)(self.matrix)  # shares the arrays
        for name in ("data", "indices", "indptr"):
            setattr(matrix, name, read_only(getattr(matrix, name)))
        return matrix

    def arrays(self) -> dict[str, np.ndarray]:
        targets, sources, weights = next(self.entries(0.0))
        return {"targets": targets.astype(np.int64), "sources": sources.astype(np.int64), "weights": weights}

    @classmethod
    def read(cls, get: ArrayReader, d: int) -> Self:
        from scipy import sparse

        weights = get("weights", float, (-1,))
        places = tuple(get(name, np.int64, weights.shape) for name in ("targets", "sources"))
        return cls(sparse.csr_array((weights, places), shape=(d, d)))  # SciPy checks the indices

    @classmethod
    def _factorise(cls, weights: Sequence[Any], gains: np.ndarray, cause: np.ndarray) -> np.ndarray:
        if len(cause) <= _DIRECT_STREAMS:
            return super()._factorise(weights, gains, cause)
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        # Iteration stalls on long chains and rings near instability, which factorise with little fill.
        loop = sum(matrix.scaled(gain).matrix for gain, matrix in zip(gains, weights, strict=True))
        system = sparse.csc_array(sparse.eye_array(len(cause)) - loop)
        return spsolve(system, cause.astype(np.result_type(gains, cause)))


class LowRankWeights(Weights):
    form = "low_rank"

    def __add__(self, other: Self) -> Self:
        a, b = self.matrix, other.matrix
        return type(self)(LowRank(np.vstack([a.w, b.w]), np.vstack([a.h, b.h]), a.diagonal + b.diagonal))

    def diagonal(self) -> np.ndarray:
        return (self.matrix.w * self.matrix.h).sum(axis=0) + self.matrix.diagonal

    def block(self, targets: np.ndarray, sources: np.ndarray | slice = slice(None)) -> np.ndarray:
        block = self.matrix.w[:, targets].T @ self.matrix.h[:, sources]
        _, rows, columns = np.intersect1d(targets, np.arange(len(self))[sources], True, return_indices=True)
        block[rows, columns] += self.matrix.diagonal[targets[rows]]
        return block

    def at(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        shared = (self.matrix.w[:, targets] * self.matrix.h[:, sources]).sum(axis=0)
        return shared + self.matrix.diagonal[targets] * (targets == sources)

    def scaled(self, targets: np.ndarray) -> Self:
        return type(self)(LowRank(self.matrix.w * targets, self.matrix.h, self.matrix.diagonal * targets))

    def frozen(self) -> LowRank:
        return LowRank(*map(read_only, self.arrays().values()))

    def arrays(self) -> dict[str, np.ndarray]:
        return dict(vars(self.matrix))

    @classmethod
    def read(cls, get: ArrayReader, d: int) -> Self:
        w = get("w", float, (-1, d))
        return cls(LowRank(w, get("h", float, w.shape), get("diagonal", float, (d,))))

    def summary(self) -> str:
        return f"rank {len(self.matrix.w)}"

    @classmethod
    def _solve(cls, weights: Sequence[Any], gains: np.ndarray, cause: np.ndarray) -> np.ndarray:
        """By the Woodbury identity."""
        loop = total([matrix.scaled(gain) for gain, matrix in zip(gains, weights, strict=True)]).matrix
        own = 1 / (1 - loop.diagonal)
        w, h = loop.w * own, loop.h
        return own * cause + np.linalg.solve(np.eye(len(h)) - _product(h, w.T), _product(h, own * cause)) @ w


FORMS: dict[str, type[Weights]] = {kind.form: kind for kind in (DenseWeights, SparseWeights, LowRankWeights)}


def as_weights(matrix: Any) -> Weights:
    """The weights that a NumPy array, a `LowRank` or a SciPy CSR array holds."""
    if isinstance(matrix, np.ndarray):
        return DenseWeights(matrix)
    return LowRankWeights(matrix) if isinstance(matrix, LowRank) else SparseWeights(matrix)


def total(weights: Sequence[Weights]) -> Weights:
    """The sum of matrices of one form, in that form."""
    return sum(weights[1:], weights[0])


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that refuses writes."""
    view = array.view()
    view.flags.writeable = False
    return view


def with_feedback(weights: Sequence[Weights], gains: np.ndarray, cause: np.ndarray) -> np.ndarray:
    """Solve x = cause + Σ_m gains[m] ⊙ (weights[m] @ x), for gains (K, d) that may be complex.

    No d × d array is built for a large sparse or low-rank model. The answer is NaN where there is none.
    """
    try:
        with np.errstate(all="ignore"):
            return weights[0]._solve(weights, gains, cause)
    except np.linalg.LinAlgError:
        return np.full(len(cause), np.nan)


def _product(matrix: Any, other: np.ndarray) -> np.ndarray:
    """Without the complex copy of the matrix that a complex vector would bring about."""
    if np.iscomplexobj(other):
        return matrix @ np.ascontiguousarray(other.real) + 1j * (matrix @ np.ascontiguousarray(other.imag))
    return matrix @ other


def _iterate(weights: Sequence[Weights], gains: np.ndarray, cause: np.ndarray) -> np.ndarray | None:
    from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

    def without_feedback(x: np.ndarray) -> np.ndarray:
        return x - sum(gain * (matrix @ x) for gain, matrix in zip(gains, weights, strict=True))

    d, dtype = len(cause), np.result_type(gains, cause)
    operator = LinearOperator((d, d), without_feedback, dtype=dtype)
    # BiCGSTAB is several times quicker, but can break down. Its test for that assumes a cause of about 1.
    scale = np.abs(cause).max() or 1.0
    unit = (cause / scale).astype(dtype)
    for solve in (partial(bicgstab, maxiter=100), partial(gmres, restart=30, maxiter=20)):
        solution = solve(operator, unit, rtol=1e-13)[0]
        if np.abs(without_feedback(solution) - unit).max() <= 1e-11 * np.abs(solution).max():
            return scale * solution
    return None

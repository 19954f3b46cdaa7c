"""Limited-memory BFGS, which runs inside `optimise`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hawkes.estimators.result import FitResult
from hawkes.estimators.solvers.driver import optimise

_MEMORY, _PATIENCE = 10, 3
#: The remembered steps hold at most this many numbers, which shortens the memory of a large model.
_MOST_NUMBERS = 1 << 25
_SUFFICIENT = 1e-4
#: A search has stalled if its gradient still promises this many times `tol`, and more than rounding hides.
_STALLED, _ROUNDING = 100, 1e-6


@dataclass(frozen=True)
class Point:
    """A place, with the loss there. `metric` is a guess of the inverse Hessian's diagonal."""

    x: np.ndarray
    loss: float
    gradient: np.ndarray
    metric: np.ndarray | float = 1.0
    detail: Any = None  # whatever else the objective computed


@dataclass
class QuasiNewton:
    """Steps that never raise the loss. `objective` may answer NaN outside its domain.

    Where `tries` ever shorter steps all fail, the memory is cleared and `fallback` gives the next place.
    """

    objective: Callable[[np.ndarray], Point]
    fallback: Callable[[Point], np.ndarray] | None = None
    tries: int = 20
    _history: list[tuple[np.ndarray, np.ndarray, float]] = field(default_factory=list)

    def minimise(self, x: np.ndarray, *, max_iter: int, tol: float) -> tuple[Point, FitResult]:
        def shortfall(point: Point) -> float:
            promised = float(point.gradient @ (point.metric * point.gradient)) / 2
            return 0.0 if promised <= max(_STALLED * tol, _ROUNDING * abs(point.loss)) else promised

        return optimise(
            self._step, self.objective(x), max_iter=max_iter, tol=tol, patience=_PATIENCE, shortfall=shortfall
        )

    def _step(self, point: Point) -> tuple[Point, float]:
        found = self._search(point) if self._history or self.fallback is None else None
        if found is None:
            self._history.clear()
            found = point if self.fallback is None else self.objective(self.fallback(point))
        if not found.loss < point.loss:
            return point, point.loss
        move, change = found.x - point.x, found.gradient - point.gradient
        curvature = float(move @ change)
        if curvature > 0:
            self._history.append((move, change, curvature))
            del self._history[: -min(_MEMORY, max(_MOST_NUMBERS // (2 * len(move)), 3))]
        return found, found.loss

    def _search(self, point: Point) -> Point | None:
        direction = -self._solve(point)
        slope, length = float(direction @ point.gradient), 1.0
        if not self._history and -slope > abs(point.loss):  # the metric promises more than there is to gain
            length = abs(point.loss / slope)
        for _ in range(self.tries if slope < 0 else 0):
            trial = self.objective(point.x + length * direction)
            if trial.loss <= point.loss + _SUFFICIENT * length * slope:
                return trial
            length *= 0.3
        return None

    def _solve(self, point: Point) -> np.ndarray:
        """The remembered inverse Hessian times the gradient, by the two-loop recursion."""
        vector, shares = point.gradient.copy(), []
        for move, change, curvature in reversed(self._history):
            shares.append(move @ vector / curvature)
            vector -= shares[-1] * change
        vector *= point.metric
        if self._history:
            _, change, curvature = self._history[-1]
            vector *= curvature / (change @ (point.metric * change))
        for move, change, curvature in self._history:
            vector += (shares.pop() - change @ vector / curvature) * move
        return vector


def minimise_mismatch(
    mismatch: Callable[[np.ndarray], Any],
    start: np.ndarray,
    metric: np.ndarray,
    expected: float,
    *,
    max_iter: int,
    tol: float,
) -> tuple[np.ndarray, FitResult]:
    """Descend on the square roots of the weights. `mismatch` gives its gradient in them, then its value.

    Noise alone makes it about `expected`. The loss grows as its logarithm, so that where a model misfits,
    `tol` becomes a share of the misfit.
    """

    def objective(x: np.ndarray) -> Point:
        found = np.asarray(mismatch(x))
        excess = 1 + found[-1] / expected
        return Point(x, expected * np.log(excess), found[:-1] / excess, metric.ravel() * excess)

    last, result = QuasiNewton(objective).minimise(np.sqrt(start).ravel(), max_iter=max_iter, tol=tol)
    return last.x.reshape(start.shape) ** 2, result

"""The one loop that every iterative fit runs in."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from hawkes.errors import HawkesError
from hawkes.estimators.result import FitResult
from hawkes.parallel.threads import interruptible
from hawkes.progress import progress

State = TypeVar("State")


def optimise(
    step: Callable[[State], tuple[State, float]],
    state: State,
    *,
    max_iter: int,
    tol: float,
    patience: int = 1,
    solved: Callable[[State], bool] | None = None,
    description: str = "Fitting",
) -> tuple[State, FitResult]:
    """Repeat `state, loss = step(state)` until the loss settles.

    It has settled when `patience` steps in a row fail to lower the best loss by more than `tol`, or when
    `solved(state)` says so. `tol` is absolute, so a loss should not depend on the size or the unit of
    the data: a log-likelihood per event, say, or a relative error.
    """
    if max_iter < 1:
        raise HawkesError(f"max_iter must be at least 1, not {max_iter!r}.")
    losses: list[float] = []
    best, idle = math.inf, 0
    converged, reason = False, f"it reached max_iter={max_iter}"
    with interruptible(), progress(description) as advance:
        while len(losses) < max_iter:
            proposal, loss = step(state)
            if not math.isfinite(loss):
                reason = "the loss became infinite or NaN"
                break
            state = proposal
            losses.append(float(loss))
            advance(1)
            idle = 0 if loss < best - tol else idle + 1
            best = min(best, loss)
            if solved is not None and solved(state):
                converged, reason = True, "the optimum was reached"
                break
            if idle >= patience:
                converged, reason = True, f"the loss fell by less than tol={tol:g}"
                break
    return state, FitResult(converged, len(losses), reason, np.array(losses))

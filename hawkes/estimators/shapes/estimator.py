"""From an estimator's `basis` and penalties to its fitted parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hawkes.data.splits import latest
from hawkes.errors import HawkesError
from hawkes.estimators.full_rank.method import LEAST_BACKGROUND, THIN, per_exposure
from hawkes.estimators.result import Choice, FitResult
from hawkes.estimators.shapes.choosing import CLEAR_GAIN, BasisSearch
from hawkes.estimators.shapes.weights import BySquares, Objective, Prices, Problem
from hawkes.models.bases import Bumps, Shapes
from hawkes.models.basis import Basis, Exponentials
from hawkes.models.likelihood.memory import FitData
from hawkes.models.parameters import Parameters
from hawkes.models.weights import DenseWeights
from hawkes.setting_checks import checked_amount, is_auto

#: Settings are chosen on the latest events, this many at most.
_MOST_SEARCHED = 200_000
_LADDERS = {
    "smoothness": 10.0 ** np.arange(1, 8),
    "l1": 10.0 ** np.arange(0, 4.1, 0.5),
    "l2": 10.0 ** np.arange(0, 7),
}
#: In a guarded fit, each stream's baseline is worth at least this many events.
_PRIOR_EVENTS = 0.5


def shapes_of(estimator: Any) -> Shapes | None:
    """The estimator's `basis`, or None if its shapes are exponential."""
    basis, smoothness = estimator.basis, estimator.smoothness
    if basis is not None and not isinstance(basis, Basis):
        raise HawkesError(
            f"The basis must be one of hawkes.basis, such as PowerLaw(), Gamma() or Steps(), not {basis!r}."
        )
    if basis is not None and not is_auto(estimator.decay):
        raise HawkesError("Give a decay or a basis, not both: a decay stands for a basis of exponentials.")
    if not (is_auto(smoothness) or isinstance(basis, Bumps)) and checked_amount(smoothness, "smoothness"):
        raise HawkesError("Smoothness joins neighbouring shapes, so it needs the basis Gamma or Steps.")
    return None if isinstance(basis, Exponentials) else basis  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class ShapeFit:
    problem: Problem
    weights: np.ndarray
    prices: Prices
    result: FitResult

    @property
    def parameters(self) -> Parameters:
        basis, names = self.problem.basis, self.problem.data.record.names
        matrices = np.hsplit(self.weights[:, :-1], len(basis))
        weights = tuple(DenseWeights(matrix.copy()) for matrix in matrices)
        return Parameters(self.weights[:, -1].copy(), weights, basis, names)


def fit_shapes(
    basis: Shapes,
    objective: Objective,
    data: FitData,
    penalties: Mapping[str, Any],
    mask: Any = None,
    is_guarded: bool = False,
) -> ShapeFit:
    """Settle the basis, then each penalty that is "auto", and fit.

    A penalty of None is zero, unless the fit `is_guarded` and the data are thin.
    """
    record, is_signed = data.record, isinstance(objective, BySquares) and not objective.nonnegative
    given = {name: v for name, v in penalties.items() if v is not None and not is_auto(v)}
    prices, start = Prices(**{name: checked_amount(v, name) for name, v in given.items()}), None
    search = BasisSearch(record, replace(data, record=latest(record, _MOST_SEARCHED)), mask, is_signed)
    basis = search.settle(basis)
    problem = Problem(basis, data, mask)
    is_thin = is_guarded and not is_signed and record.n_events < THIN * problem.allowed.sum()
    wanted = [name for name, value in penalties.items() if is_auto(value) or (value is None and is_thin)]
    if not (isinstance(basis, Bumps) and len(basis) > 2):
        wanted = [name for name in wanted if name != "smoothness"]
    if wanted and search.can_hold_out:
        early, late = (Problem(basis, part, mask) for part in search.data.held_out)
        for name in wanted:
            prices, start, search.chosen[name] = _choose_price(objective, early, late, prices, name, start)
        # A stream may have been silent in the early events.
        start = start if (early.counts > 0).sum() == (problem.counts > 0).sum() else None
    solution = objective.solve(problem, prices, start)
    weights = solution.weights
    if not is_signed:
        least = _PRIOR_EVENTS if is_guarded else LEAST_BACKGROUND * (record.counts > 0)
        weights[:, -1] = np.maximum(weights[:, -1], per_exposure(data, least))
    return ShapeFit(problem, weights, prices, replace(solution.result, chosen=search.chosen))


def _choose_price(
    objective: Objective, early: Problem, late: Problem, prices: Prices, name: str, start: np.ndarray | None
) -> tuple[Prices, np.ndarray | None, Choice]:
    """Up a ladder from zero, for as long as the held-out events do not clearly object."""
    scores, fits = [], []
    for price in [0.0, *_LADDERS[name].tolist()]:
        start = objective.solve(early, trial := replace(prices, **{name: price}), start, rough=True).weights
        scores.append(objective.score(late, start))
        fits.append((trial, start))
        if scores[-1] < max(scores) - CLEAR_GAIN:
            break
    best = int(np.argmax(scores))
    gain = (scores[best] - scores[0]) / late.counts.sum()
    reason = (
        f"it gains {gain:.2g} nats per event on held-out events" if best else "none helps on held-out events"
    )
    return *fits[best], Choice(getattr(fits[best][0], name), reason)

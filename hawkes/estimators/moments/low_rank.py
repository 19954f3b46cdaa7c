"""A symmetric low-rank infectivity from one pass over the events."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from hawkes.data.clock import Duration
from hawkes.data.record import Record
from hawkes.errors import HawkesError
from hawkes.estimators.base import ModelEstimator
from hawkes.estimators.baseline.observation import Observation
from hawkes.estimators.moments.estimator import (
    choose_rank,
    closed_form,
    prepare_moments,
    rotated_to_nonnegative,
    truncations,
)
from hawkes.estimators.result import FitResult
from hawkes.models.parameters import Parameters
from hawkes.models.weights import LowRank
from hawkes.setting_checks import checked_amount, checked_count, checked_rank

_MOST_START_RADIUS = 0.99


@dataclass(eq=False, repr=False)
class LowRankMoments(ModelEstimator):
    """Fit Φ = wᵀw + diag, with no negative entry, to the streams' rates and integrated covariance.

    It is the fastest fit, and assumes no shape of the delays. In return it cannot tell which of two streams
    leads, and its model has no decay until `model_.with_decay` gives it one.

    Args:
        rank: The number of rows of w. "auto" takes the rank at which each half of the record best
            predicts the other.
        window: The largest lag that the covariance takes in.
        baseline: The slow variation that is taken out first. "constant" takes out none.
        diagonal: Whether each stream has a self-excitation of its own beside the low-rank part.
        solver: "woodbury" inverts I − Φ exactly; "neumann" sums its powers up to `order`.
        order: The last power of the Neumann series.
        max_iter: The most quasi-Newton steps.
        tol: Stop when steps lower the loss by less. Noise alone gives a loss of about 0.7 per stream.
        client: A Dask client on which to run the pass.
    """

    rank: int | str = "auto"
    window: Duration = "auto"
    baseline: Any = "auto"
    _: KW_ONLY
    diagonal: bool = True
    solver: str = "woodbury"
    order: int = 30
    max_iter: int = 2000
    tol: float = 5e-4
    client: Any = None

    def _fit(self, record: Record) -> tuple[Observation, Parameters, FitResult]:
        if self.solver not in ("woodbury", "neumann"):
            raise HawkesError(f'The solver must be "woodbury" or "neumann", not {self.solver!r}.')
        order = checked_count(self.order, "order") if self.solver == "neumann" else None
        max_iter, tol = checked_count(self.max_iter, "max_iter"), checked_amount(self.tol, "tol")
        rank = checked_rank(self.rank, record.n_streams)
        moments = prepare_moments(record, self.window, self.baseline, type(self).__name__)
        rates, chosen = moments.rates, dict(moments.chosen)
        if rank is None:
            first, second = (closed_form(rates, moments.covariance(part)) for part in moments.halves())
            chosen["rank"] = choose_rank(first, second, self.diagonal)
            rank = chosen["rank"].value
        covariance = moments.covariance()
        start = _start(closed_form(rates, covariance), min(rank, len(rates)), self.diagonal)

        from hawkes.estimators.moments.covariance_matching import match_covariance

        fitted, result = match_covariance(
            rates, covariance, start, moments.noise, order=order, max_iter=max_iter, tol=tol
        )
        w = moments.pad_empty_streams(fitted.w)
        parameters = moments.parameters(LowRank(w, w, moments.pad_empty_streams(fitted.diagonal)))
        return moments.observation, parameters, replace(result, chosen=chosen)


def _start(closed: np.ndarray, rank: int, diagonal: bool) -> LowRank:
    """The truncated closed form, made stable, and positive so that every weight can move."""
    (truncated,) = truncations(closed, range(rank, rank + 1), diagonal)
    w = rotated_to_nonnegative(truncated.w)
    w = np.maximum(w, 0.02 * w.mean() + 1e-3 / np.sqrt(w.size))
    own = truncated.diagonal.clip(1e-3, _MOST_START_RADIUS - 0.01) * diagonal
    radius = np.linalg.eigvalsh((w / (_MOST_START_RADIUS - own)) @ w.T)[-1]
    w /= np.sqrt(max(radius, 1.0))
    return LowRank(w, w, own)

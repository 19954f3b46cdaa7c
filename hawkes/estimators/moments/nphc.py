"""A full infectivity from the second and third cumulants."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from hawkes.data.clock import Duration
from hawkes.data.diagnostics import measure_clock
from hawkes.data.record import Record
from hawkes.errors import HawkesError
from hawkes.estimators.base import ModelEstimator
from hawkes.estimators.baseline.observation import Observation
from hawkes.estimators.moments.cumulants import third_cumulant
from hawkes.estimators.moments.estimator import closed_form, prepare_moments
from hawkes.estimators.result import Choice, FitResult
from hawkes.estimators.selection.windows import off_grid
from hawkes.models.parameters import Parameters
from hawkes.setting_checks import checked_amount, checked_count, is_auto

#: A step costs O(d³), and the fit holds some fifty d × d arrays.
_MOST_STREAMS = 3000
_MOST_START_RADIUS = 0.98
#: Shrinkage pays only where several pairs share it. On a single pair it erases the direction.
_LEAST_SHRUNK_STREAMS = 3


@dataclass(eq=False, repr=False)
class NPHC(ModelEstimator):
    """Fit a full Φ, with no negative entry, to the second and third integrated cumulants.

    This is the method of Achab et al., "Uncovering causality from multivariate Hawkes integrated cumulants".
    It assumes no shape of the delays, so its model has no decay until `model_.with_decay` gives it one.
    The direction of an edge rests on the third cumulant, which needs far more events than a likelihood does.

    Args:
        window: The largest lag that the cumulants take in.
        baseline: The slow variation that is taken out first. "constant" takes out none.
        symmetry: The weight of ‖Φ − Φᵀ‖² beside the χ² of the cumulants. "auto" takes the weight with which
            each half of the record best predicts the other, or none for two streams. Zero turns it off.
        max_iter: The most quasi-Newton steps.
        tol: Stop when steps lower the loss by less. The loss is d log(1 + χ² / d²) for d streams.
        client: A Dask client on which to run the passes.
    """

    window: Duration = "auto"
    baseline: Any = "auto"
    _: KW_ONLY
    symmetry: float | str = "auto"
    max_iter: int = 3000
    tol: float = 1e-3
    client: Any = None

    def _fit(self, record: Record) -> tuple[Observation, Parameters, FitResult]:
        from hawkes.estimators.moments.cumulant_matching import choose_symmetry, match_cumulants, target_of

        if record.n_streams > _MOST_STREAMS:
            raise HawkesError(
                f"NPHC takes at most {_MOST_STREAMS:,} streams, not {record.n_streams:,}. Use LowRankEM."
            )
        max_iter, tol = checked_count(self.max_iter, "max_iter"), checked_amount(self.tol, "tol")
        symmetry = None if is_auto(self.symmetry) else checked_amount(self.symmetry, "symmetry")
        moments = prepare_moments(record, self.window, self.baseline, type(self).__name__)
        # Only a window that ends between two ticks of the clock holds the same events all through a tick.
        moments = replace(moments, window=off_grid(moments.window, measure_clock(record).resolution))
        rates, window, chosen = moments.rates, moments.window, dict(moments.chosen)
        if symmetry is None and len(rates) < _LEAST_SHRUNK_STREAMS:
            symmetry, chosen["symmetry"] = (
                0.0,
                Choice(0.0, "one pair of streams cannot show how symmetric Φ is"),
            )
        parts = moments.halves() if symmetry is None else (moments.record,)
        profile, durations = moments.observation.profile, [part.duration for part in parts]
        covariances = [moments.covariance(part) for part in parts]
        thirds = [moments.drop_empty_streams(third_cumulant(part, window, profile), part) for part in parts]
        covariance = moments.covariance() if symmetry is None else covariances[0]
        third = np.average(thirds, axis=0, weights=durations)
        start = _start(closed_form(rates, covariance))
        target = target_of(rates, covariance, third, start, window, moments.record.duration)
        if symmetry is None:
            first, second = (
                target_of(rates, covariances[half], thirds[half], start, window, durations[half])
                for half in (0, 1)
            )
            chosen["symmetry"], start = choose_symmetry(first, second, start)
            symmetry = chosen["symmetry"].value
        fitted, result = match_cumulants(target, start, symmetry, max_iter=max_iter, tol=tol)
        parameters = moments.parameters(
            moments.pad_empty_streams(moments.pad_empty_streams(fitted).T).T.copy()
        )
        return moments.observation, parameters, replace(result, chosen=chosen)


def _start(closed: np.ndarray) -> np.ndarray:
    """The symmetric closed form, made positive so that every weight can move, and no more critical."""
    radius = np.clip(np.linalg.eigvalsh(closed)[-1], 1e-3, _MOST_START_RADIUS)
    start = np.maximum(closed, 0.02 * np.abs(closed).mean() + 1e-6)
    return np.asarray(start * min(radius / np.linalg.eigvalsh(start)[-1], 1.0))

"""What every forecaster has in common: its prediction, and the Box–Cox scale."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special
from sklearn.base import BaseEstimator, clone

from hawkes.errors import HawkesError
from hawkes.setting_checks import checked_count, is_auto, require_fitted, tails
from hawkes.univariate.checks import as_numbers, generator, probabilities, require_observed

if TYPE_CHECKING:
    import pandas as pd

_N_PATHS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """The next h values: centre + Σ loading @ shocks, with standard Student shocks that share one scale.

    The loadings keep the errors' correlation, on which the quantiles of a total depend. If `power` is
    set, all that holds on the Box-Cox scale, and every answer is transformed back.
    """

    _centre: np.ndarray  # (h,)
    _loadings: tuple[np.ndarray, ...]  # each (h, any)
    _freedom: float
    _power: float | None = None

    def __repr__(self) -> str:
        return (
            f"<Prediction: {len(self._centre):,} periods, from {self.point[0]:.4g} to {self.point[-1]:.4g}>"
        )

    @property
    def point(self) -> np.ndarray:
        """Each period's forecast: its median, which is also its mean unless Box-Cox was used."""
        return self._restored(self._centre.copy())

    def quantile(self, q: Any) -> np.ndarray:
        """Each period's quantile: shape (h,), or (len(q), h)."""
        spread = np.sqrt(sum(np.einsum("ij,ij->i", loading, loading) for loading in self._loadings))
        return self._restored(self._centre + np.multiply.outer(self._student(q), spread))

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds between which each period falls with probability `level`."""
        lower, upper = self.quantile(tails(level))
        return lower, upper

    def total_quantile(self, q: Any, *, seed: int = 0) -> Any:
        """A quantile of the sum over all the periods. Only after Box-Cox is it simulated, with `seed`."""
        if self._power is None:
            spread = np.sqrt(sum(np.square(loading.sum(axis=0)).sum() for loading in self._loadings))
            return self._centre.sum() + self._student(q) * spread
        rng = generator(seed)
        errors = sum(
            loading @ rng.standard_normal((loading.shape[1], _N_PATHS)) for loading in self._loadings
        )
        paths = self._centre[:, None] + errors / np.sqrt(
            rng.chisquare(self._freedom, _N_PATHS) / self._freedom
        )
        totals = self._restored(paths).sum(axis=0)
        return np.quantile(totals, probabilities(q, "quantile"), method="inverted_cdf")

    def to_frame(self, level: float = 0.95) -> "pd.DataFrame":
        """A table with the columns `step`, `point`, `lower` and `upper`."""
        import pandas as pd

        lower, upper = self.interval(level)
        steps = np.arange(1, len(lower) + 1)
        return pd.DataFrame({"step": steps, "point": self.point, "lower": lower, "upper": upper})

    def _student(self, q: Any) -> np.ndarray:
        return special.stdtrit(self._freedom, probabilities(q, "quantile"))

    def _restored(self, values: np.ndarray) -> np.ndarray:
        if self._power is None:
            return values
        # Beyond the transform's range lies zero for a positive power, and infinity for a negative one.
        beyond = 0.0 if self._power > 0 else np.inf
        return np.where(self._power * values > -1, special.inv_boxcox(values, self._power), beyond)


def shock_loading(response: np.ndarray) -> np.ndarray:
    """The matrix L[k, j] = response[k − j], zero above the diagonal, as a view that takes no memory."""
    padded = np.concatenate([np.zeros(len(response) - 1), response])
    return sliding_window_view(padded, len(response))[:, ::-1]


_LONGEST_HORIZON = 100_000


class Forecaster(BaseEstimator):
    """A subclass keeps its settings in `__init__`, and implements `_fit` and `_forecast`."""

    residuals_: np.ndarray

    def fit(self, series: Any, y: None = None) -> Self:
        """Fit to equally spaced values, in which NaN marks a gap. Sets `residuals_`, the one-step errors."""
        self.residuals_ = self._fit(as_numbers(series, "series"))
        return self

    def forecast(self, horizon: int) -> Prediction:
        """The next `horizon` periods: `.point`, `.interval(level)`, `.quantile(q)`, `.total_quantile(q)`."""
        require_fitted(self, "residuals_")
        return self._forecast(checked_count(horizon, "horizon", most=_LONGEST_HORIZON))

    def _fit(self, series: np.ndarray) -> np.ndarray:
        """Return each period's one-step error, NaN where there is none."""
        raise NotImplementedError

    def _forecast(self, horizon: int) -> Prediction:
        raise NotImplementedError


class BoxCox(Forecaster):
    """Run `forecaster` on (y^power − 1) / power, which is log y at power 0, and transform back.

    By default the power has the greatest likelihood within [−1, 2]. Residuals stay on the new scale.
    """

    def __init__(self, forecaster: Forecaster, *, power: float | str = "auto") -> None:
        self.forecaster = forecaster
        self.power = power

    def _fit(self, series: np.ndarray) -> np.ndarray:
        if not isinstance(self.forecaster, Forecaster) or isinstance(self.forecaster, BoxCox):
            raise HawkesError(f"BoxCox needs a plain forecaster such as Naive(), not {self.forecaster!r}.")
        for position in np.flatnonzero(series <= 0)[:1]:
            raise HawkesError(
                f"Box-Cox needs positive values, but position {position} holds {series[position]:g}."
            )
        require_observed(series, 2, "Box-Cox")
        auto = is_auto(self.power)
        self.power_ = _likeliest_power(series) if auto else as_numbers(self.power, "power", (0,)).item()
        self.forecaster_ = clone(self.forecaster).fit(special.boxcox(series, self.power_))
        return self.forecaster_.residuals_

    def _forecast(self, horizon: int) -> Prediction:
        return replace(self.forecaster_.forecast(horizon), _power=self.power_)


def _likeliest_power(series: np.ndarray) -> float:
    from scipy import optimize, stats

    values = series[~np.isnan(series)]
    if np.ptp(values) == 0:
        return 1.0
    return float(optimize.minimize_scalar(lambda power: -stats.boxcox_llf(power, values), bounds=(-1, 2)).x)

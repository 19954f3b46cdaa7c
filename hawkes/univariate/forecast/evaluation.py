"""Judging a forecaster: its residuals, and its forecasts against what then happened."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import clone

from hawkes.errors import HawkesError, warn
from hawkes.progress import progress
from hawkes.setting_checks import checked_count, is_auto
from hawkes.univariate.checks import as_numbers, require_observed
from hawkes.univariate.forecast.base import Forecaster

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Residuals' summary, and four tests. A small p-value speaks against the property that it names."""

    mean: float
    std: float
    p_values: dict[str, float]
    autocorrelation: np.ndarray = field(repr=False)  # at lags 1, 2, ...
    standardised: np.ndarray = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """A table with the columns `property` and `p_value`."""
        import pandas as pd

        return pd.DataFrame(self.p_values.items(), columns=["property", "p_value"])


def diagnose(residuals: Any, *, n_lags: int | str = "auto") -> Diagnosis:
    """Test for a zero mean (Student), no autocorrelation at `n_lags` lags (Ljung-Box), normality
    (Shapiro-Wilk), and the same variance in both halves (Brown-Forsythe). Gaps are skipped.
    """
    from scipy import stats
    from statsmodels.tsa.stattools import acf, q_stat

    residuals = as_numbers(residuals, "residuals")
    require_observed(residuals, 8, "a diagnosis")
    values = residuals[~np.isnan(residuals)]
    if np.ptp(values) == 0:
        raise HawkesError(f"Every residual is {values[0]:g}, so there is nothing to test.")
    if is_auto(n_lags):
        n_lags = min(10, len(values) // 5)
    n_lags = checked_count(n_lags, "n_lags", most=len(values) - 1, otherwise=' or "auto"')
    autocorrelation = acf(residuals, nlags=n_lags, missing="conservative")[1:]
    p_values = {
        "zero mean": stats.ttest_1samp(values, 0).pvalue,
        "uncorrelated": q_stat(autocorrelation, len(values))[1][-1],
        "normal": stats.shapiro(values[-5000:]).pvalue,  # its p-value holds only up to that size
        "steady variance": stats.levene(*np.array_split(values, 2)).pvalue,
    }
    std = float(values.std(ddof=1))
    p_values = {name: float(p) for name, p in p_values.items()}
    return Diagnosis(float(values.mean()), std, p_values, autocorrelation, residuals / std)


@dataclass(frozen=True)
class Accuracy:
    """Errors over `n` periods. `mape` is in percent, and leaves out the `n_zeros` whose value was zero."""

    mae: float
    mse: float
    rmse: float
    mape: float
    n: int
    n_zeros: int


def accuracy(actual: Any, forecast: Any) -> Accuracy:
    """MAE, MSE, RMSE and MAPE, over the periods in which `actual` has no gap."""
    actual, forecast = as_numbers(actual, "actual values", None), as_numbers(forecast, "forecast", None)
    if actual.shape != forecast.shape:
        raise HawkesError(
            f"The shapes differ: {actual.shape} for the values, {forecast.shape} for the forecast."
        )
    measured = _accuracy(actual, forecast)
    if measured.n_zeros:
        warn(
            f"MAPE is undefined at zero, so it leaves out {measured.n_zeros:,} of the {measured.n:,} values."
        )
    return measured


def _accuracy(actual: np.ndarray, forecast: np.ndarray) -> Accuracy:
    seen = ~np.isnan(actual)
    if not seen.any():
        raise HawkesError("There are no actual values to compare the forecast with.")
    actual, errors = actual[seen], np.abs(actual - forecast)[seen]
    if np.isnan(errors).any():
        raise HawkesError(f"The forecast is missing for {np.isnan(errors).sum():,} of the actual values.")
    nonzero = actual != 0
    mape = 100 * np.mean(errors[nonzero] / np.abs(actual[nonzero])) if nonzero.any() else np.nan
    mse = float(np.mean(errors**2))
    return Accuracy(float(errors.mean()), mse, mse**0.5, float(mape), len(errors), int((~nonzero).sum()))


@dataclass(frozen=True, eq=False)
class Backtest:
    """Forecasts from many origins. `coverage` is the share of values that fell inside their interval."""

    accuracy: Accuracy
    coverage: float
    origins: np.ndarray = field(repr=False)  # (o,) the number of periods that each fit saw
    actual: np.ndarray = field(repr=False)  # (o, h), like the next three
    point: np.ndarray = field(repr=False)
    lower: np.ndarray = field(repr=False)
    upper: np.ndarray = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """One row an origin and step, with the columns `actual`, `point`, `lower` and `upper`."""
        import pandas as pd

        origin, step = np.meshgrid(self.origins, np.arange(1, self.actual.shape[1] + 1), indexing="ij")
        values = {name: getattr(self, name).ravel() for name in ("actual", "point", "lower", "upper")}
        return pd.DataFrame({"origin": origin.ravel(), "step": step.ravel(), **values})


def rolling_origin(
    forecaster: Forecaster,
    series: Any,
    *,
    horizon: int = 1,
    start: int | None = None,
    step: int = 1,
    level: float = 0.95,
) -> Backtest:
    """Refit on the first `start` periods (by default 80%), forecast `horizon`, move on by `step`, repeat."""
    if not isinstance(forecaster, Forecaster):
        raise HawkesError(f"A backtest needs a forecaster such as Naive(), not {forecaster!r}.")
    series = as_numbers(series, "series")
    horizon = checked_count(horizon, "horizon")
    last = len(series) - horizon
    if last < 1:
        raise HawkesError(f"Too short: {len(series)} periods leave none to fit on before the last {horizon}.")
    start = min(len(series) * 4 // 5, last) if start is None else checked_count(start, "start", most=last)
    origins = np.arange(start, last + 1, checked_count(step, "step"))
    rows = []
    with progress("Backtesting", len(origins)) as advance:
        for origin in origins:
            prediction = clone(forecaster).fit(series[:origin]).forecast(horizon)
            rows.append([series[origin : origin + horizon], prediction.point, *prediction.interval(level)])
            advance(1)
    actual, point, lower, upper = np.moveaxis(np.array(rows), 1, 0)
    measured = _accuracy(actual, point)
    coverage = np.count_nonzero((lower <= actual) & (actual <= upper)) / measured.n
    return Backtest(measured, float(coverage), origins, actual, point, lower, upper)

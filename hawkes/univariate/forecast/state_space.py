"""Exponential smoothing and ARIMA, as state-space models that statsmodels fits, across gaps too."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np

from hawkes.errors import HawkesError
from hawkes.setting_checks import checked_count, is_auto
from hawkes.status import Status, warn_unless_converged
from hawkes.univariate.checks import probability, require_observed
from hawkes.univariate.forecast.base import Forecaster, Prediction, shock_loading

MAX_ITER = 300
_STEP = 1e-5


class StateSpaceForecaster(Forecaster):
    """A subclass implements `_estimate`. The series is standardised first: the optimiser needs it."""

    params_: dict[str, float]
    sigma_: float
    _result: Any  # None for a constant series

    def _check(self, series: np.ndarray) -> None:
        """Refuse bad settings, and a series that is too short for them."""
        raise NotImplementedError

    def _estimate(self, series: np.ndarray) -> Any:
        """The statsmodels result for a standardised series."""
        raise NotImplementedError

    def _describe(self, params: dict[str, float]) -> dict[str, float]:
        """The parameters of the standardised fit, under our names and on the series' own scale."""
        raise NotImplementedError

    def _fit(self, series: np.ndarray) -> np.ndarray:
        self._check(series)
        self._shift, self._scale = float(np.nanmean(series)), float(np.nanstd(series))
        if np.nanmin(series) == np.nanmax(series):  # no likelihood has a maximum, but the answer is plain
            self._result, self.params_, self.sigma_ = None, {}, 0.0
            return series * 0
        first = np.isnan(series).argmin()
        with _quietly(type(self).__name__):
            self._result = result = self._estimate((series[first:] - self._shift) / self._scale)
        if not np.isfinite(result.llf):
            raise HawkesError(f"{type(self).__name__} found no fit with a finite likelihood.")
        if (getattr(result, "mle_retvals", None) or {}).get("iterations", 0) >= MAX_ITER:
            warn_unless_converged(type(self).__name__, Status.OUT_OF_STEPS, f"it took {MAX_ITER} steps")

        residuals = np.concatenate([series[:first], result.resid * self._scale])
        residuals[: first + result.loglikelihood_burn] = np.nan
        n_errors = int(np.count_nonzero(~np.isnan(residuals)))
        self._freedom = max(n_errors - len(result.params), 1)
        self._unbias = np.sqrt(n_errors / self._freedom)
        self.params_ = self._describe(
            dict(zip(result.model.param_names, result.params.tolist(), strict=True))
        )
        self.sigma_ = float(np.sqrt(result.scale) * self._scale * self._unbias)
        return residuals

    def _forecast(self, horizon: int) -> Prediction:
        if self._result is None:
            return Prediction(np.full(horizon, self._shift), (np.zeros((horizon, 1)),), 1)
        with _quietly(type(self).__name__):
            centre = self._result.forecast(horizon)
            loadings = (*self._state_loadings(horizon), self._parameter_loading(centre))
        scale = self._scale * self._unbias
        state, response, parameters = (loading * scale for loading in loadings)
        return Prediction(
            self._shift + self._scale * centre, (state, shock_loading(response), parameters), self._freedom
        )

    def _state_loadings(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """How the next state's error spreads, Z Tᵏ P^½, and the response to each later shock, Z Tᵏ⁻¹ R σ."""
        system = self._result.filter_results
        rows = [system.design[0, :, -1]]
        for _ in range(horizon - 1):
            rows.append(rows[-1] @ system.transition[:, :, -1])
        design = np.array(rows)
        response = design[:-1] @ system.selection[:, 0, -1] * np.sqrt(self._result.scale)
        return design @ _root(system.predicted_state_cov[:, :, -1]), np.append(0.0, response)

    def _parameter_loading(self, centre: np.ndarray) -> np.ndarray:
        """The error due to the estimates, by the delta method. Without it, intervals are too narrow."""
        result = self._result
        errors, slopes = [], []
        for params in result.params + _STEP * np.eye(len(result.params)):
            moved = result.model.filter(params, cov_type="none")
            errors.append((moved.resid - result.resid) / _STEP)
            slopes.append((moved.forecast(len(centre)) - centre) / _STEP)
        if not slopes:
            return np.zeros((len(centre), 0))
        # Gauss-Newton's covariance σ² (JᵀJ)⁻¹ exists even where an estimate lies on its bound.
        jacobian = np.nan_to_num(np.array(errors).T[result.loglikelihood_burn :])
        covariance = result.scale * np.linalg.pinv(jacobian.T @ jacobian, rcond=1e-6, hermitian=True)
        return np.array(slopes).T @ _root(covariance)


def _root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


@contextmanager
def _quietly(method: str) -> Iterator[None]:
    """statsmodels warns of each starting value that it replaces. We judge the result instead."""
    import_module("statsmodels.tools.sm_exceptions")  # its first import turns those warnings back on
    with warnings.catch_warnings(action="ignore"):
        try:
            yield
        except (ValueError, IndexError) as error:
            raise HawkesError(f"{method} cannot be fitted to this series: {error}") from error


def without_gaps(series: np.ndarray) -> np.ndarray:
    """Gaps bridged by straight lines. This serves starting values and the choice of order, never a fit."""
    seen = np.flatnonzero(~np.isnan(series))
    return np.interp(np.arange(len(series)), seen, series[seen])


class SimpleSmoothing(StateSpaceForecaster):
    """A level that moves by `alpha` times each error. By default `alpha` is fitted."""

    _has_trend = False

    def __init__(self, *, alpha: float | str = "auto") -> None:
        self.alpha = alpha

    def _seasons(self) -> int | None:
        return None

    def _check(self, series: np.ndarray) -> None:
        if not is_auto(self.alpha):
            probability(self.alpha, "alpha")
        seasons = self._seasons() or 0
        needed = max(4 + 2 * self._has_trend + seasons + bool(seasons), 2 * seasons)
        require_observed(series, needed, type(self).__name__)

    def _estimate(self, series: np.ndarray) -> Any:
        from statsmodels.tsa.statespace.exponential_smoothing import ExponentialSmoothing

        shape = {"trend": self._has_trend, "seasonal": self._seasons()}
        model = ExponentialSmoothing(series, **shape)
        start = ExponentialSmoothing(without_gaps(series), **shape).start_params
        n_weights = 1 + self._has_trend + bool(self._seasons())
        start[n_weights] += 1e-4  # a start that fits a noiseless series exactly has no likelihood
        alphas = (0.1, 0.7) if is_auto(self.alpha) else (float(self.alpha),)
        # The likelihood has separate peaks for a moving level and for a moving season, so start near each.
        # The other two weights are bounded by alpha and by 1 − alpha, and must start inside.
        weights = [(alpha, alpha / 10, (1 - alpha) / (2 if alpha < 0.5 else 10)) for alpha in alphas]
        starts = [np.append(each[:n_weights], start[n_weights:]) for each in weights]
        settings = {"disp": False, "maxiter": MAX_ITER, "cov_type": "none", "includes_fixed": True}
        with nullcontext() if is_auto(self.alpha) else model.fix_params({"smoothing_level": alphas[0]}):
            fits = [model.fit(each, **settings) for each in starts]
        return max(fits, key=lambda fit: np.nan_to_num(fit.llf, nan=-np.inf))

    def _describe(self, params: dict[str, float]) -> dict[str, float]:
        described = {"alpha": params["smoothing_level"]}
        if self._has_trend:  # the state-space weight is alpha × beta
            described["beta"] = params["smoothing_trend"] / params["smoothing_level"]
        if self._seasons():
            described["gamma"] = params["smoothing_seasonal"]
        return described


class Holt(SimpleSmoothing):
    """A level and a trend."""

    _has_trend = True


class HoltWinters(Holt):
    """A level, a trend, and an additive season of `period` steps."""

    def __init__(self, *, period: int, alpha: float | str = "auto") -> None:
        self.period = period
        self.alpha = alpha

    def _seasons(self) -> int:
        return checked_count(self.period, "period", least=2)


Order = tuple[int, int, int]
_SPARE_VALUES = 4


class ARIMA(StateSpaceForecaster):
    """ARIMA(p, d, q), with a constant (for d = 1, a drift) unless d is 2.

    With `order="auto"`, the KPSS test chooses d, and the BIC chooses p and q up to 2.
    `params_["constant"]` is the mean of the differenced series.
    """

    order_: Order

    def __init__(self, *, order: Any = "auto") -> None:
        self.order = order

    def _given(self) -> Order:
        if not isinstance(self.order, tuple | list | np.ndarray) or len(self.order) != 3:
            raise HawkesError(f'The order must be "auto" or (p, d, q), not {self.order!r}.')
        p, d, q = self.order
        return (
            checked_count(p, "order p", 0),
            checked_count(d, "order d", 0, 2),
            checked_count(q, "order q", 0),
        )

    def _candidates(self, series: np.ndarray) -> list[Order]:
        return list(product(range(3), [_differences_needed(without_gaps(series))], range(3)))

    def _check(self, series: np.ndarray) -> None:
        self.order_ = (0, 0, 0) if is_auto(self.order) else self._given()
        require_observed(series, sum(self.order_) + _SPARE_VALUES, type(self).__name__)

    def _estimate(self, series: np.ndarray) -> Any:
        if not is_auto(self.order):
            return _fitted(series, self.order_)
        # The BIC is no guide with fewer than five values a parameter.
        most = int(np.count_nonzero(~np.isnan(series))) // 5 - 1
        fits = {}
        for p, d, q in self._candidates(series):
            if p + q <= max(most, 0):
                try:
                    fits[p, d, q] = _fitted(series, (p, d, q))
                except np.linalg.LinAlgError:
                    continue
        self.order_ = min(fits, key=lambda order: np.nan_to_num(fits[order].bic, nan=np.inf))
        return fits[self.order_]

    def _describe(self, params: dict[str, float]) -> dict[str, float]:
        described = {name.replace(".L", ""): value for name, value in params.items() if ".L" in name}
        constant = params.get("const", params.get("x1", 0.0)) * self._scale
        return {"constant": constant + (0.0 if self.order_[1] else self._shift), **described}


class AR(ARIMA):
    """An autoregression on the last `order` values. By default the BIC chooses up to 5."""

    def _given(self) -> Order:
        return checked_count(self.order, "order", 0), 0, 0

    def _candidates(self, series: np.ndarray) -> list[Order]:
        return [(p, 0, 0) for p in range(6)]


class MA(ARIMA):
    """A moving average of the last `order` errors. By default the BIC chooses up to 5."""

    def _given(self) -> Order:
        return 0, 0, checked_count(self.order, "order", 0)

    def _candidates(self, series: np.ndarray) -> list[Order]:
        return [(0, 0, q) for q in range(6)]


def _fitted(series: np.ndarray, order: Order) -> Any:
    from statsmodels.tsa.arima.model import ARIMA as Model

    model = Model(series, order=order, trend="ctn"[order[1]], concentrate_scale=True)
    if not model.k_params:
        return model.filter([], cov_type="none")
    return model.fit(method_kwargs={"maxiter": MAX_ITER}, cov_type="none")


def _differences_needed(series: np.ndarray) -> int:
    from statsmodels.tsa.stattools import kpss

    for d in range(2):
        differenced = np.diff(series, d)
        if len(differenced) < 10 or np.ptp(differenced) < 1e-9:
            return d
        # Few lags, as Hyndman and Khandakar advise: with more, the test misses most random walks.
        if kpss(differenced, nlags=int(3 * np.sqrt(len(differenced)) / 13))[1] >= 0.05:
            return d
    return 2

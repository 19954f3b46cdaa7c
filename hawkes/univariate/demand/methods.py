"""The methods of forecasting demand: what each is given, what it returns, and their table."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from hawkes.errors import HawkesError, HawkesWarning
from hawkes.progress import progress
from hawkes.univariate import forecast
from hawkes.univariate.checks import require_observed
from hawkes.univariate.cox.lead_time import LeadTimeDemand
from hawkes.univariate.cox.process import fit_counts
from hawkes.univariate.demand.combination import Combination
from hawkes.univariate.demand.panel import Sales
from hawkes.univariate.demand.renewal.dynamics import Deep, Smoothed, futures
from hawkes.univariate.demand.renewal.training import train
from hawkes.univariate.demand.smoothing import ALPHA, total_demand
from hawkes.univariate.forecast.base import Forecaster

_MILLISECONDS_PER_BLOCK = 200
_CELLS_PER_BLOCK = 1 << 21


@dataclass(frozen=True, eq=False)
class DemandRequest:
    """What is asked of every series: the total over `horizon` periods, at the probabilities `levels`."""

    horizon: int
    levels: np.ndarray
    period: int | None = None
    window: int | None = None
    alpha: float = ALPHA
    test: str = "chi_square"
    box_cox: bool = False
    seed: int = 0
    n_paths: int = 4000


@dataclass(frozen=True, eq=False)
class History:
    """Series by period, and the timestamped orders behind them if those are known."""

    values: np.ndarray  # (s, T)
    orders: Sales | None = None

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: np.ndarray, cuts: np.ndarray | int = 0) -> "History":
        """Some series, as they stood `cuts` periods before the end."""
        values = self.values[rows]
        if np.any(cuts):
            periods = np.arange(values.shape[1]) - np.reshape(cuts, (-1, 1))
            values = np.where(periods < 0, np.nan, np.take_along_axis(values, periods.clip(0), 1))
        return History(values, None if self.orders is None else self.orders.take(rows, cuts))


@dataclass(frozen=True, eq=False)
class Answers:
    """For s series. One that has no answer has NaN, and a reason. A reason beside an answer is a doubt."""

    mean: np.ndarray  # (s,)
    quantiles: np.ndarray  # (s, len(levels))
    reasons: list[str]  # "" where all is well

    @classmethod
    def blank(cls, n_series: int, request: DemandRequest) -> Self:
        return cls(
            np.full(n_series, np.nan), np.full((n_series, len(request.levels)), np.nan), [""] * n_series
        )

    def put(self, rows: np.ndarray, answers: "Answers") -> None:
        self.mean[rows], self.quantiles[rows] = answers.mean, answers.quantiles
        for k, reason in zip(rows, answers.reasons, strict=True):
            self.reasons[k] = reason


Answerer = Callable[[History, DemandRequest], Answers]


@dataclass(frozen=True)
class DemandMethod:
    """`prepare` learns what the series share. Its result answers any series with an observed period."""

    prepare: Callable[[History, DemandRequest], Answerer]
    cost: float  # rough milliseconds for a short series; a clock would make results differ between runs
    needs_counts: bool = True
    needs_period: bool = False
    needs_orders: bool = False
    deep: bool = False


def in_blocks(answer: Answerer, cost: float, history: History, request: DemandRequest) -> Answers:
    answers = Answers.blank(len(history), request)
    size = int(min(_MILLISECONDS_PER_BLOCK / cost, _CELLS_PER_BLOCK / history.values.shape[1])) + 1
    with progress("Forecasting", len(history)) as advance:
        for start in range(0, len(history), size):
            rows = np.arange(start, min(start + size, len(history)))
            answers.put(rows, answer(history.take(rows), request))
            advance(len(rows))
    return answers


def one_at_a_time(answer: Callable[[np.ndarray, DemandRequest], tuple[float, np.ndarray]]) -> Answerer:
    """Answer each series alone, so that its error or warning becomes its own reason."""

    def answer_each(history: History, request: DemandRequest) -> Answers:
        answers = Answers.blank(len(history), request)
        for k, series in enumerate(history.values):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", HawkesWarning)
                try:
                    answers.mean[k], answers.quantiles[k] = answer(
                        series[np.isnan(series).argmin() :], request
                    )
                    answers.reasons[k] = " ".join(
                        str(w.message) for w in caught if w.category is HawkesWarning
                    )
                except HawkesError as error:
                    answers.reasons[k] = str(error)
        return answers

    return answer_each


def _cox(method: str, cost: float) -> DemandMethod:
    def answer(series: np.ndarray, request: DemandRequest) -> tuple[float, np.ndarray]:
        # Every series gets the same random numbers, so its answer does not depend on its neighbours.
        rng = np.random.default_rng(request.seed)
        total = LeadTimeDemand(
            fit_counts(series, method, request.test).total_rates(request.horizon, request.n_paths, rng)
        )
        return total.mean, total.quantile(request.levels)

    return DemandMethod(lambda *_: one_at_a_time(answer), cost)


def _classical(
    make: Callable[[DemandRequest], Forecaster], cost: float, needs_period: bool = False
) -> DemandMethod:
    def answer(series: np.ndarray, request: DemandRequest) -> tuple[float, np.ndarray]:
        forecaster = forecast.BoxCox(make(request)) if request.box_cox else make(request)
        prediction = forecaster.fit(series).forecast(request.horizon)
        mean, quantiles = prediction.point.sum(), prediction.total_quantile(request.levels, seed=request.seed)
        if not np.isfinite(quantiles).all():
            raise HawkesError("Unbounded: the forecast has no finite quantile at this level.")
        floor = 0.0 if np.nanmin(series) >= 0 else -np.inf  # a Gaussian does not know that demand stops at 0
        return max(mean, floor), np.maximum(quantiles, floor)

    return DemandMethod(lambda *_: one_at_a_time(answer), cost, needs_counts=False, needs_period=needs_period)


def _summary(totals: np.ndarray, levels: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean and the quantiles of equally likely totals."""
    return totals.mean(), np.sort(totals)[np.ceil(levels * len(totals) - 1e-9).astype(int).clip(1) - 1]


def _empirical(series: np.ndarray, request: DemandRequest) -> tuple[float, np.ndarray]:
    """From the totals of all the past stretches that are as long as the horizon."""
    require_observed(series, request.horizon, "the empirical quantile")
    seen = series[~np.isnan(series)]
    return _summary(np.convolve(seen, np.ones(request.horizon), "valid"), request.levels)


def _smoothing(method: str) -> DemandMethod:
    def answer(history: History, request: DemandRequest) -> Answers:
        found = total_demand(history.values, method, request.alpha, request.horizon, request.levels)
        return Answers(*found, [""] * len(history))

    return DemandMethod(lambda *_: answer, cost=0.02)


def _combined(history: History, request: DemandRequest) -> Answerer:
    combination = Combination(history.values, request.horizon, request.seed)

    def answer(history: History, request: DemandRequest) -> Answers:
        return Answers(*combination.forecast(history.values, request.levels), [""] * len(history))

    return answer


def _renewal(method: str, intervals: str, sizes: str) -> DemandMethod:
    memoryless, poisson, continuous = intervals != "nb", sizes == "po", intervals == "e"

    def sales_of(history: History) -> Sales:
        return history.orders if continuous and history.orders else Sales.of_periods(history.values)

    def prepare(history: History, request: DemandRequest) -> Answerer:
        dynamics: Smoothed | Deep = Smoothed(request.alpha * (method == "ewma"), memoryless, poisson)
        if method == "deep":
            dynamics = train(sales_of(history), memoryless, poisson, request.seed)

        def answer(history: History, request: DemandRequest) -> Answers:
            sales, answers = sales_of(history), Answers.blank(len(history), request)
            asked = np.array([float(request.horizon)]), request.n_paths // 2, request.seed
            for k, totals in enumerate(futures(dynamics, sales, dynamics.states(sales), *asked)):
                answers.mean[k], answers.quantiles[k] = _summary(totals[:, 0], request.levels)
            return answers

        return answer

    return DemandMethod(prepare, 2 if method == "deep" else 1, needs_orders=continuous, deep=method == "deep")


METHODS = {
    "combined": DemandMethod(_combined, 0.02),
    "grid": _cox("grid", 5),
    "hybrid": _cox("hybrid", 1),
    "rex": _cox("rex", 1),
    "parsing": _cox("parsing", 1),
    "poisson": _cox("poisson", 0.5),
    **{name: _smoothing(name) for name in ("croston", "sba", "tsb")},
    **{
        "-".join(parts): _renewal(*parts)
        for parts in product(("static", "ewma", "deep"), ("g", "nb", "e"), ("po", "nb"))
        if parts[:2] != ("ewma", "e")
    },
    "empirical": DemandMethod(lambda *_: one_at_a_time(_empirical), 0.05, needs_counts=False),
    "moving-average": _classical(lambda request: forecast.MovingAverage(window=request.window), 0.3),
    "naive": _classical(lambda _: forecast.Naive(), 0.3),
    "drift": _classical(lambda _: forecast.Drift(), 0.3),
    "seasonal-naive": _classical(
        lambda request: forecast.SeasonalNaive(period=request.period or 0), 0.3, True
    ),
    "ses": _classical(lambda _: forecast.SimpleSmoothing(), 90),
    "holt": _classical(lambda _: forecast.Holt(), 100),
    "holt-winters": _classical(lambda request: forecast.HoltWinters(period=request.period or 0), 600, True),
    "ar": _classical(lambda _: forecast.AR(), 150),
    "ma": _classical(lambda _: forecast.MA(), 400),
    "arima": _classical(lambda _: forecast.ARIMA(), 400),
}

"""Classical forecasts of one series, with prediction intervals, and the measures that judge them."""

from hawkes.univariate.forecast.base import BoxCox
from hawkes.univariate.forecast.evaluation import accuracy, diagnose, rolling_origin
from hawkes.univariate.forecast.simple import Drift, MovingAverage, Naive, SeasonalNaive
from hawkes.univariate.forecast.state_space import AR, ARIMA, MA, Holt, HoltWinters, SimpleSmoothing

__all__ = [
    "AR",
    "ARIMA",
    "MA",
    "BoxCox",
    "Drift",
    "Holt",
    "HoltWinters",
    "MovingAverage",
    "Naive",
    "SeasonalNaive",
    "SimpleSmoothing",
    "accuracy",
    "diagnose",
    "rolling_origin",
]

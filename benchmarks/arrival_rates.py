"""Arrivals with a known rate, in hours of a day, and the errors by which a fitted rate is judged."""

import numpy as np

from benchmarks.measure import REAL_DATA

FIVE_MINUTES = (np.arange(288) + 0.5) / 12


def paper_rate(hours):
    """The synthetic rate of Nguyen Van and Nguyen Xuan, per hour: 8,334 arrivals per day."""
    return 12 * np.interp(hours % 24, np.arange(9) * 3, [7, 20, 25, 50, 32, 30, 42, 26, 6])


def shop_rate(hours):
    """Closed at night, with a dip at lunch."""
    return np.array([0, 360, 120, 600, 24])[np.searchsorted([7, 12.25, 13.5, 18], hours % 24, "right")]


def wave_rate(hours):
    return 300 + 240 * np.sin(hours * np.pi / 6)


def draw(rate, n_days, rng, scale=1.0):
    """One array of hours per day, by thinning."""
    days = [np.sort(rng.uniform(0, 24, n)) for n in rng.poisson(600 * 24 * scale, n_days)]
    return [hours[600 * rng.random(len(hours)) < rate(hours)] for hours in days]


def cycle_levels(n_cycles, spread, rng):
    """How busy each cycle is: gamma factors with a mean of 1 and the standard deviation `spread`."""
    return rng.gamma(spread**-2, spread**2, n_cycles) if spread else np.ones(n_cycles)


def bank_days():
    """The calls of the anonymous bank on its full working days, Sunday to Thursday."""
    import pandas as pd

    calls = pd.read_csv(next((REAL_DATA / "arrivals/anonymous-bank").iterdir()), sep="\t", dtype=str)
    hours = pd.to_timedelta(calls.vru_entry).dt.total_seconds() / 3600
    dates = pd.to_datetime(calls.date, format="%y%m%d")
    return [day.to_numpy() for date, day in hours.groupby(dates) if date.day_of_week not in (4, 5)]


def held_out_error(rate, days):
    """The mean squared error of five-minute counts."""
    edges = np.arange(289) / 12
    return np.mean([(np.histogram(day, edges)[0] - np.diff(rate.cumulative(edges))) ** 2 for day in days])


def true_error(rate, truth):
    """The mean squared distance from the true rate, in arrivals in five minutes."""
    return np.mean((rate(FIVE_MINUTES) - truth(FIVE_MINUTES)) ** 2) / 144

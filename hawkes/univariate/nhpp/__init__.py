"""Poisson arrivals whose rate varies in time: estimates, bands, tests and simulation."""

from hawkes.univariate.nhpp.count_reading import read_counts
from hawkes.univariate.nhpp.estimator import ArrivalRate, sub_areas
from hawkes.univariate.nhpp.rate import Rate, from_counts
from hawkes.univariate.nhpp.verdict import ks_test, log_test

__all__ = ["ArrivalRate", "Rate", "from_counts", "ks_test", "log_test", "read_counts", "sub_areas"]

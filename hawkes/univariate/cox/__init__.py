"""Counts whose Poisson rate is itself random: its past path, and the demand over a lead time."""

from hawkes.univariate.cox.lead_time import LeadTimeDemand, kl_divergence, randomised_pit, uniformity_error
from hawkes.univariate.cox.log_ar1 import simulate
from hawkes.univariate.cox.process import CoxProcess, parse_levels
from hawkes.univariate.cox.smoothing import rex

__all__ = [
    "CoxProcess",
    "LeadTimeDemand",
    "kl_divergence",
    "parse_levels",
    "randomised_pit",
    "rex",
    "simulate",
    "uniformity_error",
]

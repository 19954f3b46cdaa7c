"""Counts with a known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd

import hawkes
from hawkes.data.bins import Spacing
from hawkes.models.counts.binning import Binning
from hawkes.models.model import model_of, parameters_of

CHAIN = np.array([[0.3, 0.0, 0.0], [0.4, 0.2, 0.0], [0.0, 0.5, 0.0]])


def counted(weights=CHAIN, n_bins=4000, width=1.0, rate=0.5, seed=0):
    """A table of exact events with the decay 1, counted in bins."""
    return hawkes.HawkesModel(rate, weights, 1.0).simulate(n_bins * width, seed).to_counts(width)


def overdispersed(dispersion, weights=CHAIN, rate=0.5):
    """A model of counts in bins of 1."""
    parameters = parameters_of(hawkes.HawkesModel(rate, weights, 1.0))
    return model_of(replace(parameters, binning=Binning(Spacing(1.0), np.full(len(weights), dispersion))))


def seasonal(levels, index, seed=0):
    """Two streams without excitation, whose means are `levels` and twice those."""
    return pd.DataFrame(np.random.default_rng(seed).poisson(np.outer(levels, [1, 2])), index, ["a", "b"])

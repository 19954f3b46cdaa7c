"""Small models on each basis that is not exponential."""

import numpy as np

from hawkes import HawkesModel
from hawkes.basis import Gamma, PowerLaw, Steps

BASES = {
    "power-law": PowerLaw(1.6, [0.05, 0.5], 30.0),
    "gamma": Gamma([0.2, 1.5], 5),
    "steps": Steps([0, 0.1, 0.7, 2.0]),
}


def random_model(kind, seed=0, d=2, ratio=0.6, **settings):
    rng, basis = np.random.default_rng(seed), BASES[kind]
    weights = rng.random((len(basis), d, d)) ** 2
    weights *= ratio / np.abs(np.linalg.eigvals(weights.sum(axis=0))).max()
    return HawkesModel(rng.uniform(0.2, 0.5, d), weights, basis=basis, **settings)


def matrices_of(model):
    return np.array([term.toarray() for term in model.terms])

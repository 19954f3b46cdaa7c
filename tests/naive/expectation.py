"""Expected counts and their covariance, by dense linear algebra."""

from itertools import pairwise

import numpy as np
from scipy.linalg import expm


def expected_counts(parameters, pending, start, stop):
    """The exponential of the system for (pending children, counts, 1), one cell of the baseline at a time."""
    n_terms, d = parameters.decays.shape
    profile = parameters.profile_on(parameters.clock)
    edges, levels = profile.steps(start, stop)
    state = np.concatenate([np.ravel(pending), np.zeros(d), [1.0]])
    feeds = np.vstack([*(term.toarray() for term in parameters.weights), np.eye(d), np.zeros((1, d))])
    losses = np.diag(np.concatenate([parameters.decays.ravel(), np.zeros(d + 1)]))
    for (lo, hi), level in zip(pairwise(edges), levels, strict=True):
        baseline = parameters.baseline * level[profile.groups]
        rates = np.hstack([*map(np.diag, parameters.decays), np.zeros((d, d)), baseline[:, None]])
        state = expm((feeds @ rates - losses) * (hi - lo)) @ state
    return state[n_terms * d : -1]


def pending_after(parameters, events):
    ages = events.windows[-1, 1] - events.times
    return np.array(
        [
            (term.toarray()[:, events.streams] * np.exp(-np.outer(decays, ages))).sum(axis=1)
            for term, decays in zip(parameters.weights, parameters.decays, strict=True)
        ]
    )


def moments(model):
    """The stationary rates, and the covariance of long counts over their length."""
    spread = np.linalg.inv(np.eye(len(model.names)) - model.infectivity)
    rates = spread @ model.baseline
    return rates, spread @ np.diag(rates) @ spread.T

"""Small models with known truth, for the full-rank estimators."""

from functools import cache

import numpy as np

import hawkes
from hawkes.models.likelihood import memory
from hawkes.parallel.passes import Pass

PHI = np.array([[0.3, 0.0, 0.2], [0.4, 0.1, 0.0], [0.0, 0.25, 0.3]])
TRUTH = hawkes.HawkesModel([0.3, 0.2, 0.4], PHI, 2.0, names=["a", "b", "c"])


@cache
def sample(duration=20_000):
    return TRUTH.simulate(duration, seed=0)


def sparse_model(d, decay=5.0):
    """Each stream excites itself and the next."""
    return hawkes.HawkesModel(np.full(d, 0.1), 0.2 * np.eye(d) + 0.4 * np.roll(np.eye(d), 1, axis=0), decay)


def error(fit, truth):
    return np.linalg.norm(fit.model_.infectivity - truth.infectivity) / np.linalg.norm(truth.infectivity)


def use_tiny_chunks(monkeypatch):
    monkeypatch.setattr(memory, "_LEAST_CHUNK", 7)
    monkeypatch.setattr(memory, "_FACTORS_IN_CACHE", 1)
    monkeypatch.setattr(Pass, "share_events", 20)

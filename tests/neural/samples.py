"""Small models with random networks, whose levels answer strongly to the events."""

import numpy as np

import hawkes
from hawkes.data.clock import Clock
from hawkes.kernels.neural.fastpoint import SPANS, Driver
from hawkes.neural import FastPointModel
from hawkes.neural.fastpoint.passes import Rates
from hawkes.neural.fastpoint.process import Process

NAMES, RANK, HIDDEN = ("a", "b", "c"), 2, 8


def small_process(excitation=1.0, clock=None, end=0.0, step=0.75):
    rng, clock = np.random.default_rng(0), clock or Clock()
    gates = rng.normal(0, 0.4, (len(SPANS) * RANK + 4 + HIDDEN + 1, 4 * HIDDEN)).astype(np.float32)
    head = rng.normal(0, 0.5, (HIDDEN + 1, (1 + len(SPANS)) * RANK)).astype(np.float32)
    head[-1] = np.log([0.2, 0.5, 0.2, 0.05, 0.05]).repeat(RANK)
    w = np.array([[1.0, 0.1], [0.3, 0.4], [0.05, 0.9]])
    alpha = excitation * np.array([[0.3, 0.2], [0.0, 0.4], [0.25, 0.05]])
    beta = np.array([[6.0, 0.8], [3.0, 0.5], [4.0, 1.5]])
    driver, periods = (
        Driver(gates, head, np.array([1.5, 1.5]), np.array([6.0, 5.0])),
        np.full(2, clock.is_datetime),
    )
    return Process(NAMES, clock, end, step, periods, Rates(w, alpha, beta), driver, np.ones(RANK))


def small_model(*settings, **named):
    return FastPointModel(small_process(*settings, **named))


def awkward_events(seed):
    """With ties, events on the edges of steps and windows, windows that touch, and an empty one."""
    rng = np.random.default_rng(seed)
    times = np.concatenate([rng.integers(0, 40, 30) / 4, 12 + rng.integers(0, 30, 25) / 4])
    windows = [(0, 6.5), (6.5, 10), (10.5, 11), (12, 20.1)]
    return hawkes.Events(times, rng.integers(3, size=len(times)), NAMES, windows)


#: It stops within a step, just after a burst.
HISTORY = hawkes.Events([0.2, 0.9, 1.6, 1.7, 1.75, 1.8], [2, 1, 0, 0, 1, 0], NAMES, [(0, 1.9)])

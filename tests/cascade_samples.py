"""Planted cascades, grown one event at a time by code that shares nothing with the engine."""

import numpy as np

from hawkes import Events


def planted(count, seed, root=3.0, ratio=0.6, spread=0.0, fading=0.0, tail=1.5, weighted=False, stop=np.inf):
    """Cascades as (sequence, age, weight) rows. Delays are Lomax, and a root's are ten times as long."""
    rng, rows = np.random.default_rng(seed), []
    for name in range(count):
        infectivity = rng.gamma(1 / spread, spread) if spread else 1.0
        waiting = [(0.0, root, 10.0)]
        while waiting:
            age, children, scale = waiting.pop()
            weight = rng.lognormal(-0.5, 1) if weighted else 1.0
            rows.append((name, age, weight))
            mean = infectivity * children * weight**0.5 * (1 + age / 10) ** -fading
            waiting += [
                (age + lag, ratio, 1.0)
                for lag in scale * rng.pareto(tail, rng.poisson(mean))
                if age + lag < stop
            ]
            assert len(rows) < 500_000, "the planted cascades run away"
    return np.array(rows)


def seen_until(rows, age, weighted=False):
    names, ages, weights = rows[rows[:, 1] < age].T
    sizes = weights if weighted else None
    return Events(ages, np.zeros(len(ages), int), windows=(0, age), weights=sizes, sequences=names)


def burst(seed, rate, length):
    """Poisson events at a rate that is a function of time, and at most 200."""
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, length, rng.poisson(200 * length))
    times = times[200 * rng.random(len(times)) < rate(times)]
    return Events(times, np.zeros(len(times), int), windows=[(0, length)])

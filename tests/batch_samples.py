"""Planted processes of batches, drawn generation by generation without the product's sampler."""

from dataclasses import dataclass

import numpy as np

from hawkes import Events

SIZES = np.arange(1, 400)


@dataclass(frozen=True)
class Planted:
    """Arrivals by lead. Sizes are geometric, and a batch's excitation averages 1 in each stream."""

    baseline: np.ndarray
    weights: np.ndarray  # [lead, source]: arrivals per source batch
    decay: float
    mean_sizes: np.ndarray
    exponent: float
    companions: np.ndarray  # [stream, lead]

    @property
    def chances(self):
        stop = 1 / self.mean_sizes[:, None]
        return stop * (1 - stop) ** (SIZES - 1)

    @property
    def infectivity(self):
        reach = np.eye(len(self.baseline)) + self.companions
        return self.mean_sizes[:, None] * (reach @ self.weights) / self.mean_sizes

    def draw(self, duration, seed, copied=0.0):
        """Times and streams. `copied` of the offspring in their parent's stream have its size."""
        rng, d = np.random.default_rng(seed), len(self.baseline)
        leads = np.repeat(np.arange(d), rng.poisson(self.baseline * duration))
        times, handed, found = rng.uniform(0, duration, len(leads)), np.zeros(len(leads), int), []
        while len(times):
            rows, streams = np.nonzero(rng.random((len(leads), d)) < (np.eye(d) + self.companions).T[leads])
            sizes = rng.geometric(1 / self.mean_sizes[streams])
            sizes = np.where((handed[rows] > 0) & (streams == leads[rows]), handed[rows], sizes)
            found.append((times[rows].repeat(sizes), streams.repeat(sizes)))
            excitation = sizes**self.exponent / (self.chances @ SIZES**self.exponent)[streams]
            counts = rng.poisson(excitation[:, None] * self.weights.T[streams])
            parents, leads = np.divmod(np.arange(counts.size).repeat(counts.ravel()), d)
            times = times[rows][parents] + rng.exponential(1 / self.decay, len(parents))
            handed = sizes[parents] * (leads == streams[parents]) * (rng.random(len(leads)) < copied)
            times, leads, handed = (column[times < duration] for column in (times, leads, handed))
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def events(self, duration, seed, tick=None, copied=0.0):
        times, streams = self.draw(duration, seed, copied)
        times = times if tick is None else np.floor(times / tick) * tick
        return Events(times, streams, range(len(self.baseline)), [(0, duration)])


def planted(seed, n_streams=4, across=False):
    """Each stream excites itself and one other. If `across`, 0 brings 1 along, and 2 and 3 each other."""
    rng, own = np.random.default_rng([seed, 7]), np.arange(n_streams)
    weights, companions = np.zeros((2, n_streams, n_streams))
    weights[own, own] = rng.uniform(0.15, 0.25, n_streams)
    weights[(own + rng.integers(1, max(n_streams, 2), n_streams)) % n_streams, own] += rng.uniform(
        0.1, 0.2, n_streams
    )
    if across:
        companions[[1, 2, 3], [0, 3, 2]] = rng.uniform(0.2, 0.6, 3)
    baseline, sizes = rng.uniform(0.1, 0.3, n_streams), rng.uniform(1.3, 4, n_streams)
    return Planted(baseline, weights, rng.uniform(1, 5), sizes, rng.uniform(0, 1.2), companions)

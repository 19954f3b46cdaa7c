"""Many short runs of one stream, by the branching construction."""

import numpy as np

from hawkes import Events


def short_runs(n_sequences, length, rate, ratio, decay, seed, shape=None, windows=True):
    """`shape(times)`, at most 1, thins the immigrants."""
    rng = np.random.default_rng(seed)
    members = np.arange(n_sequences).repeat(rng.poisson(rate * length, n_sequences))
    times = rng.uniform(0, length, len(members))
    kept = rng.random(len(times)) < (1 if shape is None else shape(times))
    generations = [(times[kept], members[kept])]
    while len(generations[-1][0]):
        times, members = generations[-1]
        n_offspring = rng.poisson(ratio, len(times))
        times = times.repeat(n_offspring) + rng.exponential(1 / decay, n_offspring.sum())
        generations.append((times[times < length], members.repeat(n_offspring)[times < length]))
    times, members = map(np.concatenate, zip(*generations, strict=True))
    observed = [(0, length)] * n_sequences if windows else None
    return Events(times, np.zeros(len(times), int), windows=observed, sequences=members)

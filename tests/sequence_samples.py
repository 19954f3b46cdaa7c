"""Many short runs of one stream, by the branching construction."""

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal

from hawkes import Events
from hawkes.data.events import record_of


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


def awkward(seed, n_sequences=70):
    """Shuffled, tied and weighted rows of sequences that overlap, some empty and some long."""
    rng = np.random.default_rng(seed)
    starts = rng.integers(0, 20, n_sequences) / 4
    windows = np.column_stack([starts, starts + rng.integers(8, 12, n_sequences)])
    members = rng.permutation(np.arange(n_sequences).repeat(rng.choice([0, 1, 2, 3, 25], n_sequences)))
    times = starts[members] + rng.integers(0, 16, len(members)) / 2
    streams, weights = rng.integers(0, 3, len(members)), rng.exponential(2, len(members))
    return Events(times, streams, range(3), windows, weights, members)


def varied(seed):
    """By the bits of the seed: without windows; named by text and unweighted; in datetimes."""
    events = awkward(seed)
    times, windows, ids, weights = events.times, events.windows, events.sequences, events.weights
    names = events.sequence_names
    if seed & 2:
        ids, names = (np.array([f'=é, "{i:02}"' for i in own], object) for own in (ids, names))
        weights = None
    if seed & 4:
        start = np.datetime64("2024-03-04", "ns")
        times, windows = (start + (own * 18_000).astype("m8[s]") for own in (times, windows))
        times = pd.DatetimeIndex(times, tz="UTC")
    windows = None if seed & 1 else dict(zip(names, windows, strict=True))
    return Events(times, events.streams, events.names, windows, weights, ids)


def assert_same_sequences(found, expected):
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), check_exact=True)
    assert found.sequence_names.tolist() == expected.sequence_names.tolist()
    assert_array_equal(found.windows, expected.windows)
    assert_array_equal(found.counts, expected.counts)
    assert record_of(found).sequences.open_ended == record_of(expected).sequences.open_ended


def runs_of(model, n_sequences, length, seed, **others):
    """Independent runs of a model with one decay and a constant baseline."""
    rng, phi, decay = np.random.default_rng(seed), model.infectivity, model.decay
    n_roots = rng.poisson(model.baseline * length * n_sequences)
    streams = np.arange(len(phi)).repeat(n_roots)
    times, members = rng.uniform(0, length, len(streams)), rng.integers(n_sequences, size=len(streams))
    generations = [(times, streams, members)]
    while len(times):
        parents, streams = np.nonzero(n_offspring := rng.poisson(phi[:, streams].T))
        parents, streams = (part.repeat(n_offspring[n_offspring > 0]) for part in (parents, streams))
        times, members = times[parents] + rng.exponential(1 / decay, len(parents)), members[parents]
        times, streams, members = (part[times < length] for part in (times, streams, members))
        generations.append((times, streams, members))
    times, streams, members = map(np.concatenate, zip(*generations, strict=True))
    others.setdefault("windows", [(0, length)] * n_sequences)
    return Events(times, streams, model.names, sequences=members, **others)


def first_few(events, count):
    """Each sequence's first events, without windows."""
    kept = np.arange(len(events)) - events.sequences.searchsorted(events.sequences) < count
    return Events(events.times[kept], events.streams[kept], events.names, sequences=events.sequences[kept])

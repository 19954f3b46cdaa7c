"""The exponential model by its O(n²) formulas, and awkward records to compare on."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hawkes.data.clock import Clock
from hawkes.data.events import Events, record_of
from hawkes.models.baseline import Profile
from hawkes.models.likelihood.memory import FitData


def awkward_setting(seed, datetimes=False, extras=True, n=300, d=3):
    """Ties, a long run of them, two windows, epoch times and history; sizes and a profile if `extras`."""
    rng = np.random.default_rng(seed)
    ticks = np.concatenate([rng.integers(0, 400, n // 2), rng.integers(480, 800, n // 2), np.full(12, 600)])
    edges = np.array([[0, 410], [470, 803]])
    origin, tick = (
        (np.datetime64("2024-01-01", "ns"), np.timedelta64(125, "ms")) if datetimes else (1.7e9, 0.125)
    )
    weights = rng.exponential(2.0, len(ticks)) * (rng.random(len(ticks)) > 0.1) if extras else None
    streams = rng.integers(0, d, len(ticks))
    record = record_of(Events(origin + ticks * tick, streams, range(d), origin + edges * tick, weights))
    record = replace(record, since=record.clock.shift(record.windows[0, 0], 7.3))
    if not extras:
        return FitData(record)
    clock = record.clock if datetimes else Clock()
    season = np.array([[0.5, 2.0, 1.0], [1.5, 0.2, 0.7]])
    drift_edges = np.array([clock.shift(record.windows[0, 0], 31.0)], clock.dtype)
    groups = np.arange(d, dtype=np.int32) % 2
    drift = np.array([[1.0, 1.3], [0.8, 1.0]])
    return FitData(
        record, Profile(groups, clock, 16.0, 0, np.array([0, 4, 9, 16.0]), season, drift_edges, drift), 2.0
    )


def features(data, decays, stamp):
    """Each stream's baseline level (d,) and the memory β_u M[u, l] (U, d), just before a stamp."""
    record = data.record
    stamps, streams = record.stamps.read(), record.streams.read()
    start = record.windows[record.windows[:, 0] <= stamp][-1, 0]
    memory = np.zeros((len(decays), record.n_streams))
    past = (stamps >= start) & (stamps < stamp)
    lags = (stamp - stamps[past]) / record.clock.stamps_per_unit
    for u, decay in enumerate(decays):
        np.add.at(memory[u], streams[past], sizes(data)[past] * decay * np.exp(-decay * lags))
    if data.profile is None:
        return np.ones(record.n_streams), memory
    _, levels = data.profile.steps(stamp, record.clock.just_after(stamp))
    return levels[0, data.profile.groups], memory


def sizes(data):
    record = data.record
    return (
        np.ones(len(record.stamps)) if data.mean_weight is None else record.weights.read() / data.mean_weight
    )


def design(data, decays):
    """The counted events' streams (n,) and features (n, p), and each stream's ∫ features (d, p)."""
    record = data.record
    stamps, streams, unit = record.stamps.read(), record.streams.read(), record.clock.stamps_per_unit
    rows = np.concatenate([np.arange(lo, hi) for lo, hi in record.rows])
    x = []
    for row in rows:
        levels, memory = features(data, decays, stamps[row].item())
        x.append([levels[streams[row]], *memory.ravel()])
    integral = np.zeros((len(decays), record.n_streams))
    for start, stop in record.windows:
        begin = start if record.since is None else min(max(start, record.since), stop)
        for stamp, stream, size in zip(stamps, streams, sizes(data), strict=True):
            if start <= stamp < stop:
                lags = np.array([max(begin - stamp, 0), stop - stamp]) / unit
                integral[:, stream] -= size * np.diff(np.exp(-np.outer(decays, lags)))[:, 0]
    integrals = np.column_stack([data.exposure, np.tile(integral.ravel(), (record.n_streams, 1))])
    return streams[rows], np.array(x), integrals


def log_likelihood(theta, streams, x, integrals, xp=np):
    """For θ of shape (d, 1 + U d). Pass jax.numpy as `xp` to differentiate it."""
    return xp.log((theta[streams] * x).sum(axis=1)).sum() - (theta * integrals).sum()


def gram(data, decays, target):
    """∫ x xᵀ dt for one stream's features, piece by piece between events and steps of the profile."""
    record = data.record
    rates = np.concatenate([[0.0], np.repeat(decays, record.n_streams)])
    joint = rates[:, None] + rates
    stamps, streams, total = record.stamps.read(), record.streams.read(), np.zeros_like(joint)
    for start, stop in record.counted.tolist():
        steps = [start, stop] if data.profile is None else data.profile.steps(start, stop)[0]
        cuts = np.union1d(steps, stamps[(stamps >= start) & (stamps < stop)]).tolist()
        for lo, hi in pairwise(cuts):
            levels, memory = features(data, decays, lo)
            arrived = np.bincount(streams[stamps == lo], sizes(data)[stamps == lo], record.n_streams)
            x = np.concatenate([[levels[target]], (memory + np.outer(decays, arrived)).ravel()])
            length = (hi - lo) / record.clock.stamps_per_unit
            fading = -np.expm1(-joint * length) / np.where(joint > 0, joint, 1)
            total += np.outer(x, x) * np.where(joint > 0, fading, length)
    return total

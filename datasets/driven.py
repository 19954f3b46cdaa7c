"""Self-exciting streams whose baselines follow a few slow, hidden drivers."""

import numpy as np

from hawkes.data.columns import Column
from hawkes.data.events import Events, events_of
from hawkes.data.record import Record

_CELLS_A_SWING = 20


def driven_streams(
    n_streams: int,
    n_events: int,
    *,
    n_drivers: int = 4,
    n_swings: int = 100,
    self_excitation: float = 0.3,
    decay: float = 20.0,
    seed: int = 0,
) -> Events:
    """About `n_events` events, at about one a unit of time in the mean stream.

    Stream k follows driver `k % n_drivers`, whose log level is an Ornstein–Uhlenbeck process of variance
    1/2 that forgets its past `n_swings` times over. The streams' own rates are log-normal.
    """
    from scipy.signal import lfilter

    rng, duration, n_cells = np.random.default_rng(seed), n_events / n_streams, n_swings * _CELLS_A_SWING
    kept = np.exp(-1 / _CELLS_A_SWING)
    shocks = rng.normal(0, np.sqrt((1 - kept**2) / 2), (n_drivers, n_cells))
    levels, rates = np.exp(lfilter([1], [1, -kept], shocks)), rng.lognormal(0, 1, n_streams)
    rates *= (1 - self_excitation) * n_events / rates.sum()
    times, streams = [], []
    for driver, level in enumerate(levels[:n_streams]):
        members = np.arange(driver, n_streams, n_drivers, dtype=np.int32)
        born = members.repeat(rng.poisson(rates[members]))
        at = (rng.choice(n_cells, len(born), p=level / level.sum()) + rng.random(len(born))) * (
            duration / n_cells
        )
        while len(born):
            times.append(at[at < duration])
            streams.append(born[at < duration])
            children = rng.poisson(self_excitation, len(born))
            at, born = at.repeat(children) + rng.exponential(1 / decay, children.sum()), born.repeat(children)
    stamps = np.concatenate(times)
    order, names = stamps.argsort(), tuple(map(str, range(n_streams)))
    columns = Column([stamps[order]]), Column([np.concatenate(streams)[order]])
    return events_of(Record(*columns, names, np.array([[0.0, duration]])))

"""Among many streams, the few sources of each that are worth a test."""

import numpy as np

from hawkes.data.record import Record
from hawkes.data.splits import latest
from hawkes.kernels.moments.pairs import screen_sources

#: The box that best imitates an exponential is this many time constants long.
_BOX = 1.26
_MOST_EVENTS = 20_000_000
#: Pairs of events to count for one decay. Beyond it, each event looks at its nearest predecessors only.
_MOST_PAIRS = 1e10


def likely_sources(record: Record, decays: np.ndarray, count: int) -> np.ndarray:
    """For each stream, itself and the streams that most often come just before it: shape (d, ≤ count).

    `decays` is (d, U). Chance is judged by each source's share of all events, so a common rhythm cancels.
    """
    record = latest(record, _MOST_EVENTS)
    d, first, end = record.n_streams, int(record.rows[0, 0]), int(record.rows[-1, 1])
    stamps, streams = record.stamps.read(first, end), record.streams.read(first, end)
    counts = np.bincount(streams, minlength=d)
    by_target = (np.argsort(streams, kind="stable"), np.append(0, counts.cumsum()))
    sources = (np.arange(d)[:, None] + np.arange(count)) % d
    scores = np.zeros((d, count))
    scores[:, 0] = np.inf
    times = (stamps - stamps[0]) / record.clock.stamps_per_unit
    hi = times.searchsorted(times)
    for decay in decays.T:
        lo = np.maximum(times.searchsorted(times - _BOX / decay[streams]), hi - int(_MOST_PAIRS / len(times)))
        screen_sources(streams, by_target, (lo, hi), counts / len(streams), sources, scores)
    # Among d sources, chance alone gives scores up to about log d. Fitting many of those only blurs the rest.
    n_clear = int((scores > np.log(d) + 2).sum(axis=1).max())
    best = np.argsort(-scores, axis=1, kind="stable")[:, : n_clear + n_clear // 4 + 4]
    return np.take_along_axis(sources, best, axis=1)

"""What an event sees of the past, straight from the definitions."""

import numpy as np


def _past(events, time):
    """The ages, streams and sizes of the events before `time` in its window."""
    start = max(start for start, _ in events.windows if start <= time)
    chosen = (events.times >= start) & (events.times < time)
    sizes = np.ones(len(events)) if events.weights is None else events.weights
    return time - events.times[chosen], events.streams[chosen], sizes[chosen]


def memories(events, time, decays):
    ages, streams, sizes = _past(events, time)
    return np.array([np.bincount(streams, sizes * np.exp(-b * ages), len(events.names)) for b in decays])


def lag_counts(events, time, lags):
    ages, streams, sizes = _past(events, time)
    inside = (ages > lags[:-1, None]) & (ages <= lags[1:, None])
    return np.array([np.bincount(streams, sizes * row, len(events.names)) for row in inside])


def by_source(events, integral):
    """Σ size × integral(time left in the window) over each stream's events."""
    stops = events.windows[events.windows[:, 0].searchsorted(events.times, "right") - 1, 1]
    sizes = np.ones(len(events)) if events.weights is None else events.weights
    return np.bincount(events.streams, sizes * integral(stops - events.times), len(events.names))


def parent_rates(parameters, events, child):
    """What each event adds to the rate of the event in row `child`."""
    time, target = events.times[child], events.streams[child]
    start = max(start for start, _ in events.windows if start <= time)
    ages = np.where((events.times >= start) & (events.times < time), time - events.times, np.inf)
    sizes = 1 if parameters.mean_weight is None else events.weights / parameters.mean_weight
    return sizes * sum(
        term.toarray()[target, events.streams] * decay * np.exp(-decay * ages)
        for term, decay in zip(parameters.weights, parameters.decays[:, target], strict=True)
    )

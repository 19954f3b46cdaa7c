"""The intensity and its integral, straight from the definition."""

import numpy as np

from hawkes.models.model import model_of


def _earlier(parameters, events, start, time):
    chosen = (events.times >= start) & (events.times < time)
    sizes = (
        np.ones(len(events)) if parameters.mean_weight is None else events.weights / parameters.mean_weight
    )
    return zip(events.times[chosen], events.streams[chosen], sizes[chosen], strict=True)


def intensity(parameters, events, time):
    """λ(time) for every stream, for events in plain numbers."""
    profile = parameters.profile_on(parameters.clock)
    total = parameters.baseline * profile.steps(time, time + 1)[1][0, profile.groups]
    start = max((start for start, _ in events.windows if start <= time), default=time)
    for when, source, size in _earlier(parameters, events, start, time):
        for term in model_of(parameters).terms:
            total += size * term.toarray()[:, source] * term.decay * np.exp(-term.decay * (time - when))
    return total


def compensator(parameters, events, time):
    """λ integrated over the observed time before `time`."""
    total = np.zeros(parameters.n_streams)
    for start, stop in events.windows[events.windows[:, 0] < time]:
        stop = min(stop, time)
        total += parameters.baseline * parameters.profile_on(parameters.clock).exposure(
            np.array([[start, stop]])
        )
        for when, source, size in _earlier(parameters, events, start, stop):
            for term in model_of(parameters).terms:
                total += size * term.toarray()[:, source] * (1 - np.exp(-term.decay * (stop - when)))
    return total

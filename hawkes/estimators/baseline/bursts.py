"""The drift after a record that is one burst: it rose out of silence, peaked, and is still falling.

A drift usually keeps its last level. But a burst's own beginning shows that no such level stands, so its fall
is continued. That needs no choice between a cascade and an outside cause, which one record cannot tell apart.
"""

from dataclasses import replace

import numpy as np

from hawkes.data.record import stamps_into
from hawkes.data.sequences import extent
from hawkes.estimators.baseline.observation import Observation
from hawkes.estimators.result import Choice
from hawkes.models.baseline import LEAST_LEVEL, stamp_offsets
from hawkes.models.simulation.timeline import has_waned

_BINS = 30
#: A burst opens at less than this share of its peak rate, and of the rate at which the record stops.
_OF_PEAK, _OF_LAST = 0.15, 0.5
_SURE_ERRORS, _LEAST_OPEN = 3.0, 0.9
#: The fall goes on in steps of a quarter of its time scale, until next to nothing is left.
_STEPS = np.arange(48) / 4


def with_falling_tail(observation: Observation) -> Observation:
    """With the drift of a burst continued past its end. Any other observation is left as it is."""
    record, profile, choice = observation.record, observation.profile, observation.chosen.get("baseline")
    if profile is None or choice is None or choice.value != "drift" or record.sequences is not None:
        return observation
    # The silence before a burst may have been left out as closed.
    record = replace(record, windows=np.array([extent(record)], record.clock.dtype))
    if observation.record.duration < _LEAST_OPEN * record.duration or not has_waned(record):
        return observation
    stop = record.windows[0, 1]
    counts = np.diff(
        record.stamps.search(np.append(stamps_into(record.windows, np.arange(_BINS) / _BINS), stop))
    )
    means = np.convolve(counts, np.ones(3) / 3, "valid")
    fall, last = _fall(counts[means.argmax() :])
    if not fall or counts[0] >= min(_OF_PEAK * means.max(), _OF_LAST * means[-1]):
        return observation
    scale = record.duration / _BINS / fall
    # The last level of the drift is a mean over some time, and so lags behind a fall.
    shares = record.counts / profile.exposure(record.counted)
    lag = last * _BINS / record.duration / (shares @ profile.drift[profile.groups, -1])
    factors = min(lag, 1) * np.append(-np.diff(np.exp(-_STEPS)) / np.diff(_STEPS), 0)
    edges = np.append(profile.drift_edges, stop + stamp_offsets(record.clock, scale * _STEPS))
    drift = np.hstack([profile.drift, np.maximum(profile.drift[:, -1:] * factors, LEAST_LEVEL)])
    reason = (
        "the events rose out of silence and are still falling, as those of a cascade would; "
        f"the rate is taken to halve every {record.clock.show_duration(scale * np.log(2))} after their end"
    )
    chosen = observation.chosen | {"later baseline": Choice("falling", reason)}
    return replace(observation, profile=replace(profile, drift_edges=edges, drift=drift), chosen=chosen)


def _fall(counts: np.ndarray) -> tuple[float, float]:
    """For the bins since the peak: the fall of the logarithm per bin, and the count per bin at their end.

    A line through them all gives the fall, which errs least on heavy tails, and one through the later half
    gives the count. The fall is zero unless it stands out from the scatter, and the later half keeps it up.
    """
    if len(counts) < 6:
        return 0.0, 0.0
    logs, bins, half = np.log(counts + 0.5), np.arange(-len(counts), 0) + 0.5, len(counts) // 2
    (slope, _), covariance = np.polyfit(bins, logs, 1, cov=True)
    later_slope, at_end = np.polyfit(bins[half:], logs[half:], 1)
    is_falling = -slope > _SURE_ERRORS * np.sqrt(covariance[0, 0]) and later_slope < slope / 2
    return float(-slope * is_falling), float(np.exp(at_end))

"""Safeguards on a fit: against overfitting, instability, and excitation that is faster than the clock."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hawkes.data.diagnostics import ClockMeasure, excess_variance, hidden_neighbours
from hawkes.data.record import Record
from hawkes.errors import HawkesError, warn
from hawkes.estimators.result import Choice, FitResult
from hawkes.models.parameters import Parameters
from hawkes.setting_checks import is_auto

#: Clustering that adds this share to the variance of counts is a branching ratio of about 0.1.
_LARGE_EXCESS, _SURE_ERRORS = 0.2, 4.0
_FEW_TIES, _MANY_TIES = 0.01, 0.1
#: The numbers of ticks over which clustering is looked for.
_SPANS = (4, 16, 64, 256)
#: A decay that carries less of the excitation than this is not worth a warning.
_LEAST_SHARE = 0.05
_REMEDY = (
    "Fit events.jitter() (--jitter) to recover the branching ratio, "
    "or events.merge_ties() (--merge-ties) if ties are one event printed many times."
)


def warn_of_coarse_clock(record: Record, measure: ClockMeasure, parameters: Parameters) -> None:
    if parameters.basis is None:  # moments count tied pairs too
        return
    tick, tied, show = measure.resolution, measure.tied_share, record.clock.show_duration
    clock = f"the clock can show: its resolution is {show(tick)}, and {tied:.0%} of the events are ties"
    decay = _fastest_decay(parameters, record.counts)
    if decay * tick > 1.001:
        warn(f"The decay, with a time scale of {show(1 / decay)}, is faster than {clock}. {_REMEDY}")
    elif tied > _FEW_TIES and _is_large(*hidden_neighbours(record, tick)):
        warn(
            f"The excitation has a decay faster than {clock}, which is more than chance. "
            f"Ties do not excite each other, so the fit misses that part. {_REMEDY} "
            "If one row makes an event in several streams, such ties are as they should be."
        )
    elif tied > _MANY_TIES and any(_is_large(*excess_variance(record, tick, n)) for n in _SPANS):
        warn(
            f"The events cluster, and come faster than {clock}. Ties do not excite each other, "
            f"so the fit understates the branching ratio. {_REMEDY}"
        )


def _is_large(excess: float, error: float) -> bool:
    return excess > max(_LARGE_EXCESS, _SURE_ERRORS * error)


def _fastest_decay(parameters: Parameters, counts: np.ndarray) -> float:
    """Among the terms and targets that carry a fair share of the excitation."""
    children = np.abs([weights @ counts.astype(float) for weights in parameters.weights])
    order = np.argsort(-parameters.decays, axis=None)
    shares = np.cumsum(children.ravel()[order])
    return float(parameters.decays.ravel()[order[shares.searchsorted(_LEAST_SHARE * shares[-1])]])


class Regularisation(NamedTuple):
    """What an estimator's `regularisation=` comes to."""

    choice: Choice | None = None  # None if it has no such setting
    guards_thin_data: bool = False  # by a prior on baselines, screening, and a penalty where none is given
    holds_stable: bool = False
    is_given: bool = False


def regularisation_of(estimator: Any) -> Regularisation:
    if not hasattr(estimator, "regularisation"):
        return Regularisation()
    setting, decay = estimator.regularisation, estimator.decay
    if isinstance(setting, bool | np.bool_):
        return Regularisation(Choice(bool(setting), "as given"), bool(setting), bool(setting), is_given=True)
    if not is_auto(setting):
        raise HawkesError(f'regularisation must be "auto", True or False, not {setting!r}.')
    is_learned = isinstance(decay, str)
    choice = Choice(is_learned, "the decay is learned" if is_learned else "the decay is given")
    return Regularisation(choice, is_learned, holds_stable=is_auto(decay))


#: In a model that is held stable, at most this share of a stream's events are offspring.
MOST_OFFSPRING = 0.99
#: If the offspring to take away pass this share of all events, the record really grows. A stream counts
#: for no more than its own events.
_MOST_REMOVED = 0.05


def stabilised(parameters: Parameters, result: FitResult, counts: np.ndarray) -> tuple[Parameters, FitResult]:
    """An unstable fit with no stream given more offspring than it has events, unless that is far from it.

    An event near the end of a window is charged for only part of its children. So where nearly every event
    has a parent, as in records of conversations, the most likely branching ratio can pass 1 with no growth.
    For Φ ≥ 0 and any v > 0, ρ(Φ) ≤ max_k (Φv)_k / v_k. Here v is the counts.
    """
    counts = np.maximum(counts, 1e-9)
    offspring, most = parameters.excite(counts), MOST_OFFSPRING * counts
    if parameters.is_signed or np.clip(offspring - most, 0, counts).sum() > _MOST_REMOVED * counts.sum():
        return parameters, result
    reason = f"the best fit is unstable, with a branching ratio of {parameters.branching_ratio:.4g}"
    warn(
        f"The offspring of each stream were held to {MOST_OFFSPRING:.0%} of its events, since {reason}. "
        "regularisation=False (--regularisation off) leaves a fit unstable."
    )
    result = replace(result, chosen={**result.chosen, "most offspring": Choice(MOST_OFFSPRING, reason)})
    factors = most / np.maximum(offspring, most)
    return replace(
        parameters, weights=tuple(weights.scaled(factors) for weights in parameters.weights)
    ), result

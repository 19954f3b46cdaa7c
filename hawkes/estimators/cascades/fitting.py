"""The fit of `baseline="zero"`, and the test by which `baseline="auto"` comes to it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hawkes.data.record import Record
from hawkes.data.sequences import extent, opens_with_events, watched_to_the_end, with_first_given
from hawkes.data.splits import sample_of
from hawkes.errors import HawkesError, warn
from hawkes.estimators.baseline.observation import Observation
from hawkes.estimators.cascades.posterior import Posterior, decay_grid
from hawkes.estimators.result import Choice, FitResult, ended
from hawkes.models.cascade import CascadeLaw, Cascades
from hawkes.models.likelihood.score import log_likelihood
from hawkes.models.parameters import Parameters
from hawkes.models.simulation.timeline import NEAR_CRITICAL
from hawkes.status import Status

Fit = tuple[Observation, Parameters, FitResult]

_MOST_STREAMS, _FEW_STREAMS = 50, 8
#: The law has a few dozen parameters, so a sample settles it, and a smaller one shows if it suits.
_MOST_EVENTS, _TRIAL_EVENTS = 1 << 16, 1 << 13
_LEAST_TOL, _TRIAL_TOL, MOST_CASCADE_STEPS = 1e-8, 1e-6, 1000
#: Cascades are unfinished if the children still to come are more than this share of their followers.
_UNFINISHED = 0.02
#: Sequences die out if the later half of their time, by age, holds less than this share of the followers.
_LATE_SHARE = 0.2
#: A baseline that makes less than this share of the followers is as good as none.
_NO_BACKGROUND = 0.05
#: The parameters of one type of cascade that priors do not hold.
_FREE_PARAMETERS = 8


def fit_cascades(
    observation: Observation,
    decays: Any = None,
    mask: Any = None,
    max_iter: int = MOST_CASCADE_STEPS,
    tol: float = _LEAST_TOL,
    reason: str = "it was asked for",
) -> Fit:
    """Each sequence, or else each window, as a cascade. `mask` is sparse, [target, source]."""
    record, chosen = observation.record, {"baseline": Choice("zero", f"{reason}; each first event is given")}
    if record.n_streams > _MOST_STREAMS:
        raise HawkesError(
            f"Cascades are fitted in up to {_MOST_STREAMS} streams, but these have {record.n_streams:,}. "
            "If the streams are the cascades, name them with sequences= (--sequence) instead."
        )
    if record.sequences is not None and record.sequences.open_ended and len(record.windows) > 1:
        record = watched_to_the_end(record)
        chosen["watched until"] = Choice(
            record.clock.show(extent(record)[1]), "the last event of all, as no windows were given"
        )
    cascades = _sampled(record, chosen)
    if cascades.is_root.all():
        raise HawkesError("No cascade has an event after its first, so there is nothing to learn from.")
    law, result = _most_probable(observation, cascades, decays, mask, max_iter, tol)
    terms, still_to_come = _average_follower(law, cascades, observation.mean_weight)
    parameters = Parameters.of(np.zeros(record.n_streams), terms, law.decays, record.names)
    if (
        parameters.branching_ratio > NEAR_CRITICAL
        and still_to_come > _UNFINISHED * cascades.n_followers.sum()
    ):
        law = replace(law, trusted_age=float(cascades.watched.max()))
    chosen |= _described(law, record)
    return observation, replace(parameters, cascades=law), replace(result, chosen=chosen)


def warn_if_unfinished(parameters: Parameters) -> None:
    if parameters.cascades is not None and (age := parameters.cascades.trusted_age) is not None:
        warn(
            f"The fit is near-critical, with a branching ratio of {parameters.branching_ratio:.3g}, and no "
            f"cascade was watched beyond an age of {parameters.clock.show_duration(age)}. A long forecast "
            "cannot be trusted: it rests on how the fading goes on. Fit finished cascades too, if you can."
        )


def _sampled(record: Record, chosen: dict[str, Choice]) -> Cascades:
    if record.sequences is not None and record.n_events > _MOST_EVENTS:
        record = sample_of(record, _MOST_EVENTS)
        chosen["cascades"] = Choice(len(record.windows), "an even sample of them settles the fit")
    return Cascades.of(record)


def _most_probable(
    observation: Observation, cascades: Cascades, decays: Any, mask: Any, max_iter: int, tol: float
) -> tuple[CascadeLaw, FitResult]:
    tick = 0.0 if observation.measure is None else observation.measure.resolution
    grid = decay_grid(cascades, tick) if decays is None else np.array(decays, np.float64)
    allowed = np.ones((cascades.n_streams,) * 2) if mask is None else mask.toarray().T
    posterior = Posterior(cascades, grid, observation.mean_weight, allowed)
    search = posterior.maximise(max_iter, max(tol, _LEAST_TOL))
    status, why = {
        0: (Status.CONVERGED, "a step gained next to nothing"),
        1: (Status.OUT_OF_STEPS, "max_iter was reached"),
    }.get(search.status, (Status.STALLED, "no step along the search direction gained"))
    return posterior.law(search.x), ended(status, why, np.array(search.losses) / cascades.n_followers.sum())


def _average_follower(
    law: CascadeLaw, cascades: Cascades, mean_weight: float | None
) -> tuple[np.ndarray, float]:
    """Its children (K, target, source), or a root's in a stream of roots alone; and the children to come."""
    d, rows = cascades.n_streams, cascades.rows(law.decays)
    found, children, to_come = (
        law.evidence(cascades, rows, mean_weight),
        np.zeros((len(law.decays), d, 2 * d)),
        0.0,
    )
    for j, each in enumerate(law.types):
        scales = found.chances[j] * each.infectivities(cascades.n_followers, found.integrals[j])
        sizes = found.sizes[j] * scales[cascades.members]
        by_source = each.ratios.T * np.bincount(cascades.sources, sizes, 2 * d)
        children += each.shares.repeat(d, axis=0).T[:, None] * by_source
        to_come += each.pending(cascades, sizes, 1 - rows.seen).sum()
    counts = np.bincount(cascades.sources, minlength=2 * d)
    sources = np.arange(d) + d * (counts[:d] == 0)
    return np.ascontiguousarray(children[:, :, sources] / np.maximum(counts[sources], 1)), to_come


def _described(law: CascadeLaw, record: Record) -> dict[str, Choice]:
    def median_delay(shares: np.ndarray) -> str:
        lags = np.geomspace(0.1 / law.decays.max(), 1 / law.decays.min(), 1000)
        return record.clock.show_duration(
            float(np.interp(0.5, 1 - np.exp(-np.outer(lags, law.decays)) @ shares, lags))
        )

    types = (
        f"{each.chance:.0%} with a median delay of {median_delay(each.shares[1])} after the root "
        f"and {median_delay(each.shares[0])} after a follower"
        for each in law.types
    )
    return {"cascade types": Choice(len(law.types), "; ".join(types))}


def cascades_if_better(fit: Fit) -> Fit:
    """A fit of cascades in place of this one, if sequences die down and that explains them better.

    One plain record never gets it: a falling baseline explains that as well, without claiming excitation.
    """
    observation, parameters, _ = fit
    record = observation.record
    if record.sequences is None or record.n_streams > _FEW_STREAMS or not _look_like_cascades(observation):
        return fit
    compared = with_first_given(sample_of(record, _TRIAL_EVENTS))
    cascades = Cascades.of(compared)
    law, _ = _most_probable(observation, cascades, None, None, MOST_CASCADE_STEPS, _TRIAL_TOL)
    gain = law.log_likelihood(cascades, observation.mean_weight)
    gain -= log_likelihood(observation.complete(parameters), compared)
    profile = parameters.profile_on(record.clock) if observation.profile is None else observation.profile
    levels = profile.season.shape[1] + profile.drift.shape[1]
    extra = _FREE_PARAMETERS * len(law.types) - levels - 2 * len(parameters.weights)
    if gain > max(extra, 0) / 2 * math.log(compared.n_events):
        reason = f"the events die down, and cascades explain them better than a baseline, by {gain:,.0f} nats"
    elif parameters.baseline.sum() * record.duration < _NO_BACKGROUND * record.n_events:
        reason = "the events die down, and next to none come from a baseline"
    else:
        return fit
    chosen = {name: choice for name, choice in observation.chosen.items() if name != "baseline"}
    return fit_cascades(replace(observation, profile=None, chosen=chosen), reason=reason)


def _look_like_cascades(observation: Observation) -> bool:
    """Whether every sequence opens with an event, and their rate falls with age."""
    record = observation.record
    if not opens_with_events(record):
        return False
    cascades = Cascades.of(sample_of(record, _MOST_EVENTS))
    watched, ages = np.sort(cascades.watched), cascades.ages[~cascades.is_root]
    exposure = watched.cumsum() + watched * np.arange(len(watched))[::-1]  # up to each of those ages
    halfway = np.interp(exposure[-1] / 2, np.append(0, exposure), np.append(0, watched))
    return bool((ages > halfway).sum() < _LATE_SHARE * len(ages))

"""The search of the joint fit, and its verdict where slow excitation and a drift explain the same events."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hawkes.estimators.selection.ascent import Quadratic, settle
from hawkes.estimators.selection.joint import Background, JointFit
from hawkes.estimators.selection.ladder import Pooled, sample
from hawkes.estimators.selection.time_scales import MOST_DECAYS, Pruned, Scan, prune
from hawkes.models.baseline import Profile
from hawkes.models.likelihood.memory import FitData
from hawkes.parallel.threads import one_blas_thread

#: Two fits are different readings if their branching ratios are this far apart.
DIFFERENT_RATIO = 0.1
#: The data cannot tell two readings apart unless one leads by this many nats.
_DECISIVE = 4.0
#: A drift cannot follow a memory that is shorter than this share of the record.
_FINEST_DRIFT = 1e-3
#: The effective number of parameters beyond which a baseline may have taken in some excitation.
_ROUGH = 10
#: In nats: a background that trails by this much after a rough fit is given up.
_HOPELESS = 50.0
_SAME_RATIO, _LOOSENED, _CROWDED = 0.02, 1.1, 3
_MOST_EVENTS, _FEW_TURNS, _FEW_MEMORIES = 1 << 21, 8, 50


class Reading(NamedTuple):
    """One explanation of the events by the pooled model."""

    profile: Profile | None
    decays: np.ndarray  # none if it has no excitation
    ratio: float  # the share of the events that are offspring
    drifts: bool


@dataclass(frozen=True)
class JointVerdict:
    """The best reading, with its time scales; and a `rival` that it leads by too little to tell."""

    reading: Reading
    scan: Scan
    rival: Reading | None = None
    lead: float = np.inf  # in nats


def first_fit(pooled: Pooled, *backgrounds: Background, to_beat: JointFit | None = None) -> JointFit:
    """The fit on the whole ladder, under the best of these backgrounds."""
    fits = [_rough_fit(pooled, background) for background in backgrounds]
    dispersion = min(fit.measured_dispersion() for fit in fits) if to_beat is None else to_beat.dispersion
    fits = [replace(fit, dispersion=dispersion) for fit in fits]
    hopeful = max(fit.criterion for fit in fits) - _HOPELESS
    fits = [settle(fit, _smooth_terms(fit.background), 3) for fit in fits if fit.criterion >= hopeful]
    return max(fits if to_beat is None else [to_beat, *fits], key=lambda fit: fit.criterion)


def _rough_fit(pooled: Pooled, background: Background) -> JointFit:
    """The baseline has the first try, since slow excitation can mimic any."""
    fit, terms, smooth = JointFit.start(pooled, background), background.terms, _smooth_terms(background)
    # A line comes first, or it would fold into a season as a sawtooth.
    lines = [(index, 1) for index in smooth[1:] if not terms[index].is_cyclic and 2 in terms[index].orders]
    for index, parts in lines + [(index, 64) for index in smooth[:1]] * 2:
        model = Quadratic(fit, index)
        smoothness = model.at_width(terms[index].orders[0], terms[index].n_cells / parts)
        fit = model.moved(model.top(smoothness))
    # Without excitation, all clustering counts as noise.
    fit = settle(replace(fit, dispersion=fit.measured_dispersion()), smooth, most_sweeps=2)
    return settle(
        _on_whole_ladder(replace(fit, dispersion=1.0), np.arange(len(pooled.decays)) % 3 == 1), (), 2
    )


def weigh(first: JointFit, profile_of: Callable[[JointFit], Profile | None]) -> JointVerdict:
    """Prune the ladder, and then trade the slowest time scale and the drift for one another."""
    terms, smooth = first.background.terms, _smooth_terms(first.background)

    def drifts(fit: JointFit) -> list[int]:
        return [index for index in fit.varying if not terms[index].is_cyclic]

    best = prune(first)
    found = [best := best.settled(smooth) if first.varying else best]
    slow = [index for index in best.fit.varying if terms[index].turns < _FEW_TURNS]
    for index in slow if len(slow) > 1 else ():
        # Terms move one at a time, so one may keep what another would explain alone.
        if not terms[index].is_required:
            rest = tuple(other for other in best.fit.varying if other != index)
            found.append(fewer := replace(best, fit=settle(best.fit.without(index), rest, most_sweeps=3)))
            best = max(best, fewer, key=lambda each: each.criterion)
    while smooth and best.memory > _FINEST_DRIFT:
        found.append(faster := best.on(best.pairs[:-1]).settled(smooth))
        if faster.criterion < best.criterion - _DECISIVE:
            break
        best = faster
    fit = (best := max(found, key=lambda each: each.criterion)).fit
    found += _with_slower_scale(best)
    is_rough = fit.freedom > _ROUGH and len(fit.scale) == 1
    if is_rough and (rough := [index for index in drifts(fit) if 2 in terms[index].orders]):
        found.append(_with_smooth_drift(fit, rough[0]))
    if optional := [index for index in drifts(fit) if not terms[index].is_required]:
        for index in optional:
            fit = fit.without(index)
        n_rungs = len(fit.pooled.decays)
        found.append(
            prune(settle(_on_whole_ladder(fit, np.arange(n_rungs) >= n_rungs - 6), most_sweeps=5)).settled()
        )
    best, *others = sorted(found, key=_boldness)
    others = [other for other in others if _is_open(other, best)]

    def reading(pruned: Pruned) -> Reading:
        return Reading(
            profile_of(_fit_to_hold(pruned.fit)), pruned.decays, pruned.fit.ratio, bool(drifts(pruned.fit))
        )

    verdict = JointVerdict(reading(best), Scan.of(best))

    def distance(other: Pruned) -> float:
        """Zero unless the lower ratio is owed to a varying baseline."""
        is_traded = bool(min(best.fit, other.fit, key=lambda each: each.ratio).varying)
        return abs(other.fit.ratio - best.fit.ratio) * is_traded

    if distance(rival := max(others, key=distance, default=best)) > DIFFERENT_RATIO:
        return replace(verdict, rival=reading(rival), lead=best.criterion - rival.criterion)
    # With no rival in sight, the baseline's freedom or a memory of many events may leave the ratio loose.
    error = best.ratio_error if best.fit.varying else 0.0
    if 2 * error > DIFFERENT_RATIO and (
        best.crowd > _CROWDED or error > _LOOSENED * replace(best, fit=best.fit.frozen()).ratio_error
    ):
        ratio = best.fit.ratio + 2 * error * (1 if best.fit.ratio + 2 * error < 1 else -1)
        return replace(verdict, rival=verdict.reading._replace(ratio=ratio), lead=2.0)
    return verdict


def _fit_to_hold(fit: JointFit) -> JointFit:
    """The fit with a baseline that others may take as known.

    The best levels have followed some clusters, so a fit that holds them finds too little excitation. They
    are smoothed further until such a fit agrees with the joint one.
    """
    ratio = fit.ratio
    for _ in range(6 if fit.varying and ratio else 0):
        if settle(fit.frozen()).ratio > ratio - _SAME_RATIO:
            break
        for index in fit.varying:
            model, known = Quadratic(fit, index, np.zeros_like(fit.allowed)), fit.smoothness[index]
            fit = model.moved(model.top(known._replace(precision=known.precision * 1.5**known.order)))
    return fit


def _boldness(pruned: Pruned) -> float:
    """The order of readings. A long memory of many events can follow any trend, so it needs a clear lead."""
    return 3 * math.log1p(pruned.memory * pruned.crowd / _CROWDED) - pruned.criterion


def _is_open(other: Pruned, best: Pruned) -> bool:
    """Whether the data leave the other reading open. One that only adds to the best must nearly pay."""
    lead, is_smoother = _boldness(other) - _boldness(best), other.fit.freedom < 0.95 * best.fit.freedom
    if len(other.pairs) <= len(best.pairs) or other.fit.varying != best.fit.varying:
        return min(lead, best.criterion - other.criterion) < _DECISIVE
    return lead < (_DECISIVE if is_smoother else _DECISIVE / 2)


def _with_smooth_drift(fit: JointFit, index: int) -> Pruned:
    """A rough drift and a weak excitation hold each other in place. So start again from a smooth one."""
    term, rungs = fit.background.terms[index], np.arange(len(fit.pooled.decays))
    model = Quadratic(fit, index)
    smoothness = model.at_width(2, term.n_cells / 16, fit.smoothness[index].breaks)
    fit = _on_whole_ladder(model.moved(model.top(smoothness)), rungs % 3 == 1)
    return prune(settle(settle(fit, (), 2), (index,), 3)).settled((index,))


def _with_slower_scale(best: Pruned) -> list[Pruned]:
    """The ladder is pruned under a held baseline, which may have taken in a slow scale. So offer one back."""
    fit, pooled = best.fit, best.fit.pooled
    rungs, turns = np.arange(len(pooled.decays)), pooled.decays * pooled.exposure.max()
    # A baseline cannot follow a memory of less than one event, nor the record show many of the longest.
    is_slower = rungs > (best.pairs[-1] + 1 if best.pairs else -1)
    is_slower &= (pooled.decays < pooled.rates.sum()) & (turns > _FEW_MEMORIES)
    if not fit.varying or is_slower.sum() < 2 or len(best.pairs) == MOST_DECAYS:
        return []
    seeded = fit.seeded(pooled.columns(is_slower & (rungs % 2 == 0)), 0.3 * (1 - fit.ratio))
    wider = settle(replace(seeded, allowed=fit.allowed | pooled.columns(is_slower)), (), 2)
    wider = settle(wider, tuple(fit.varying), 3)
    shares = pooled.shares(wider.weights) * is_slower
    if wider.criterion < fit.criterion + _DECISIVE / 2 or not shares.any():
        return []
    pair = int(((shares[:-1] + shares[1:]) * is_slower[:-1]).argmax())
    return [Pruned(wider, ()).on((*best.pairs, pair)).settled(tuple(fit.varying))]


def is_slow(fit: JointFit) -> bool:
    """Whether much of the excitation is so slow that a drift could take its place."""
    pooled = fit.pooled
    is_within_reach = pooled.decays * pooled.exposure.max() * _FINEST_DRIFT < 1 - min(fit.ratio, 0.5)
    return bool(pooled.shares(fit.weights)[is_within_reach].sum() > DIFFERENT_RATIO)


def scan_decays(data: FitData) -> Scan:
    """The time scales under a baseline whose shape is known."""
    pooled = Pooled.of(sample(data, _MOST_EVENTS))
    if pooled.n_rows < 2:
        return Scan.nothing(pooled)
    with one_blas_thread():
        return Scan.of(prune(first_fit(pooled, Background.constant(pooled))))


def _smooth_terms(background: Background) -> tuple[int, ...]:
    return tuple(index for index, term in enumerate(background.terms) if term.orders)


def _on_whole_ladder(fit: JointFit, seeded: np.ndarray) -> JointFit:
    """With every rung allowed, and some weight on these."""
    pooled = fit.pooled
    return replace(fit.seeded(pooled.columns(seeded), 0.3), allowed=pooled.columns(np.ones_like(seeded)))

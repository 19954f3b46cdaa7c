"""One series of counts explained by a season and a drift, and several such shapes as a `Profile`."""

from dataclasses import dataclass, replace

import numpy as np

from hawkes.estimators.baseline.components import (
    coming_level,
    fit_drift,
    fit_season,
    fit_session_levels,
    habitual_closure,
    lead_of_baseline,
)
from hawkes.estimators.baseline.pieces import Pieces
from hawkes.estimators.baseline.smoothing import coarse_steps
from hawkes.models.baseline import LEAST_LEVEL, Profile, constant_profile, period_origin

#: A day of the week departs from the usual day in at most this many steps.
_WEEKLY_CELLS = 48
#: The χ² that merging cells into one step may cost in each turn. Fewer steps make every later pass cheaper.
_STEP_MISFIT = 0.01
#: A closed period in which the season expects this many events is an outage.
_MISSED_EVENTS = 25


@dataclass(frozen=True)
class ShapePlan:
    """For each part of a shape: True to fit it, None to let held-out counts decide, False to leave it out."""

    day: bool | None = False
    week: bool | None = False
    drift: bool | None = False


@dataclass(frozen=True, eq=False)
class Shape:
    """Factors on a rate. A part that was not needed is None."""

    counts: np.ndarray  # (P,) what it was fitted to
    day: np.ndarray | None  # (cells,)
    week: np.ndarray | None  # (7 cells,), on top of the day
    drift: np.ndarray | None  # (P + 1,): in each piece, and after the last


def fit_shape(pieces: Pieces, counts: np.ndarray, plan: ShapePlan) -> Shape:
    """Fit the day, then the week, then the drift, each to what the ones before have left."""
    expected, n_cells = pieces.exposure, pieces.n_cells
    day = week = drift = None
    if plan.day is not False:
        day = fit_season(counts, expected, pieces.cells, n_cells, bool(plan.day))
        expected = expected * _in_pieces(day, pieces)
    if plan.week is not False:
        size = max(n_cells // _WEEKLY_CELLS, 1)
        week = fit_season(counts, expected, pieces.cells // size, 7 * n_cells // size, bool(plan.week))
        week = None if week is None else week.repeat(size)
        expected = expected * _in_pieces(week, pieces)
    if plan.drift is not False:
        slots = fit_drift(pieces, counts, expected, bool(plan.drift))
        levels = np.ones(len(counts)) if slots is None else slots[pieces.slots]
        sessions = fit_session_levels(pieces, counts, expected * levels)
        if slots is not None or sessions is not None:
            levels *= 1 if sessions is None else sessions[pieces.sessions]
            levels *= (counts.sum() + 0.5) / (levels @ expected)
            drift = np.append(levels, coming_level(pieces, counts, expected, levels[expected > 0][-1]))
    if day is not None:
        lead = lead_of_baseline(pieces, counts, expected if drift is None else expected * drift[:-1], n_cells)
        day = day if lead is None else day * lead
    return Shape(counts, day, week, drift)


def closed_hours(pieces: Pieces, plan: ShapePlan) -> np.ndarray | None:
    """A factor over a day or a week that is near zero where the record is closed by habit."""
    if plan.day is False or pieces.sessions[-1] == 0:
        return None
    nights = habitual_closure(pieces, pieces.n_cells, np.zeros(pieces.n_cells, bool))
    if plan.week is False:
        return nights
    usual = _over(nights, 7 * pieces.n_cells)
    weekends = habitual_closure(pieces, len(usual), usual < 1)
    if weekends is None:
        return nights
    # A cell in which weekdays open or close has no such time at weekends.
    beside = np.minimum(np.roll(weekends, 1), np.roll(weekends, -1))
    return np.asarray(np.minimum(usual, np.where(usual < 1, beside, weekends)))


def profile_of(
    pieces: Pieces,
    shapes: list[Shape],
    groups: np.ndarray,
    period: float | None,
    hours: np.ndarray | None,
    closed: np.ndarray,
) -> Profile | None:
    """The shapes in as few steps as their counts allow, each with a mean of 1 over the open time."""
    clock = pieces.record.clock
    profile = replace(constant_profile(len(groups), clock), groups=groups)
    parts = [hours, *(part for shape in shapes for part in (shape.day, shape.week))]
    n_cells = max((len(part) for part in parts if part is not None), default=1)
    cells = pieces.cells % n_cells
    exposure = np.bincount(cells, pieces.exposure, n_cells)
    season = np.array([_over(shape.day, n_cells) * _over(shape.week, n_cells) for shape in shapes])
    season *= _over(hours, n_cells) * (exposure.sum() / (season @ exposure))[:, None]
    season = np.maximum(season, LEAST_LEVEL)
    expected = season[:, cells] * pieces.exposure

    drift = np.array([_over(shape.drift, len(cells) + 1) for shape in shapes])
    drift *= (exposure.sum() / (drift[:, :-1] * expected).sum(1))[:, None]
    outages = _outages(pieces, closed, season[0, cells])
    if n_cells == 1 and not outages.any() and all(shape.drift is None for shape in shapes):
        return None
    if outages.any() or any(shape.drift is not None for shape in shapes):
        profile = _with_drift(profile, pieces, drift, outages, [shape.counts for shape in shapes], expected)
    else:
        profile = replace(profile, drift=np.ones((len(shapes), 1)))
    if n_cells == 1 or period is None:
        return replace(profile, season=np.ones((len(shapes), 1)))
    turns = np.clip((pieces.cells[-1] - pieces.cells[0]) / n_cells, 1, 30)
    counts = [np.bincount(cells, shape.counts, n_cells) / turns for shape in shapes]
    starts, levels = _steps(season, counts, exposure[None])
    edges = np.append(starts, n_cells) * period / pieces.n_cells
    return replace(
        profile, period=float(edges[-1]), origin=period_origin(clock), season_edges=edges, season=levels
    )


def _with_drift(
    profile: Profile,
    pieces: Pieces,
    drift: np.ndarray,
    outages: np.ndarray,
    counts: list[np.ndarray],
    expected: np.ndarray,
) -> Profile:
    """The profile with the drift (G, P + 1), which falls to nothing in the outages."""
    starts, levels = _steps(np.maximum(drift[:, :-1] * ~outages, LEAST_LEVEL), counts, expected)
    edges, coming, stop = pieces.edges[starts], drift[:, -1:], pieces.edges[-1]
    later = np.array([stop])
    if outages[-1]:
        # An outage that has lasted L is over, t later, with the chance t / (L + t).
        multiples = np.array([0, 0.25, 1, 4])
        lasted = (stop - edges[-1]) / profile.clock.stamps_per_unit
        later = np.array([profile.clock.shift(stop.item(), t) for t in multiples * lasted], stop.dtype)
        middles = (multiples[:-1] + multiples[1:]) / 2
        coming = coming * np.append(middles / (1 + middles), 1)
    return replace(
        profile, drift_edges=np.append(edges, later), drift=np.hstack([drift[:, :1], levels, coming])
    )


def _outages(pieces: Pieces, closed: np.ndarray, season: np.ndarray) -> np.ndarray:
    """The pieces of closed periods that the season does not foresee."""
    if not len(closed):
        return np.zeros(len(season), bool)
    edges_passed = closed.ravel().searchsorted(pieces.edges[:-1], "right")
    missed = np.bincount(edges_passed, season * pieces.lengths)
    least = _MISSED_EVENTS * pieces.exposure.sum() / pieces.counts.sum()
    if pieces.n_cells > 1 and season.min() < season.max() / 100:  # a night's ends are known only to a cell
        least += pieces.lengths.max() * season.max()
    return np.asarray((edges_passed % 2 == 1) & (missed[edges_passed] > least))


def _steps(
    levels: np.ndarray, counts: list[np.ndarray], weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bins at which any of the rows of levels needs a step, and each row's mean in each step."""
    changes = np.flatnonzero(np.append(True, (levels[:, 1:] != levels[:, :-1]).any(0)))
    needed = coarse_steps(levels[:, changes], np.add.reduceat(counts, changes, axis=1), _STEP_MISFIT)
    starts, weights = changes[needed], weights + 1e-9 * weights.mean()
    return starts, np.add.reduceat(levels * weights, starts, axis=1) / np.add.reduceat(
        weights, starts, axis=1
    )


def _over(factor: np.ndarray | None, n_cells: int) -> np.ndarray:
    return np.ones(n_cells) if factor is None else np.tile(factor, n_cells // len(factor))


def _in_pieces(factor: np.ndarray | None, pieces: Pieces) -> np.ndarray | float:
    return 1.0 if factor is None else factor[pieces.cells % len(factor)]

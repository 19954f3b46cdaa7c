"""What acts on the baseline in a fit with covariates: those, and any season or drift that they leave.

A fit that knows nothing of a campaign takes it for a drift. So that drift is not kept: a smooth one is fitted
together with the covariates, which then show in their jumps, and Schwarz's criterion says if it is needed.
A season has likewise taken in the mean effect on each weekday or hour, so those levels may be fitted again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hawkes.data.clock import DAY, WEEK
from hawkes.data.columns import distinct
from hawkes.data.covariates import Covariates
from hawkes.data.record import Record
from hawkes.data.sequences import after, extent
from hawkes.errors import HawkesError, warn
from hawkes.estimators.effects.scoring import Regressors, Slopes
from hawkes.models.baseline import CLOSED_LEVEL, Profile, constant_profile
from hawkes.models.effects.covariates import CovariateLaw, for_each_stream, require_few_levels, with_steps

#: The numbers of straight pieces that a drift may have, and the steps in which each is laid out.
_PIECES, _STEPS_PER_PIECE, _FEWEST_STEPS = (1, 4, 12, 36), 6, 24
#: A covariate is not expected to change a rate by much over e⁵ across its whole range.
_PRIOR_PRECISION = 1 / 5**2


def unfitted_law(record: Record) -> CovariateLaw | None:
    """With slopes of zero."""
    if (table := record.covariates) is None:
        return None
    require_few_levels(record.n_streams, len(table.stamps))
    seen = table.values[table.coverage(record.counted) > 0]
    ranges, zeros = (
        np.array([seen.min(axis=0), seen.max(axis=0)]),
        np.zeros((record.n_streams, seen.shape[1])),
    )
    for name in np.array(table.names)[ranges[0] == ranges[1]].tolist():
        warn(f"The covariate {name!r} never changes in the observed time, so its effect cannot be learned.")
    centres = np.where((ranges[0] <= 0) & (ranges[1] >= 0), 0.0, table.moments(record.counted)[0])
    return CovariateLaw(table, zeros, zeros, centres, ranges, record.clock)


@dataclass(frozen=True, eq=False)
class AdjustedProfile:
    """A fixed `profile`, times a correction of its season, times a drift of straight pieces."""

    profile: Profile | None
    n_pieces: int = 0
    n_levels: int = 0  # that were fitted for the profile's season
    #: The regressors (parts, q) of the correction, in equal parts of the period.
    cycle: np.ndarray = field(default_factory=lambda: np.empty((1, 0)))

    def corrected(self, columns: np.ndarray) -> "AdjustedProfile":
        return replace(self, cycle=np.hstack([self.cycle, columns]) if self.cycle.size else columns)

    @property
    def name(self) -> str:
        parts = ["season"] * bool(self.n_levels) + ["drift"] * bool(self.n_pieces)
        return " and ".join(parts) or "constant"

    def price(self, record: Record) -> float:
        """In nats. A season has passed a test on held-out counts already, and pays only for its optimism."""
        return float(
            self.n_levels + (self.n_pieces + self.cycle.shape[1]) * np.log1p(record.counts).sum() / 2
        )

    def regressors(self, law: CovariateLaw, record: Record) -> Regressors:
        """The covariates over their ranges, the drift's hat functions, and the cycle."""
        table, (steps, hats), (starts, parts) = law.table, self._hats(record), self._parts(record)
        stamps = distinct(table.stamps, steps, starts)
        scaled = (table.after(stamps).clip(*law.ranges) - law.centres) / _widths(law)
        step, part = (own[1:].searchsorted(stamps, "right") for own in (steps, starts))
        values = np.hstack([scaled, hats[step], self.cycle[parts[part]]])
        names = (*table.names, *[""] * (self.n_pieces + self.cycle.shape[1]))
        return Regressors(Covariates(names, stamps, values), np.full(len(names), _PRIOR_PRECISION))

    def fitted(self, law: CovariateLaw, record: Record, slopes: Slopes) -> CovariateLaw:
        """The law with these slopes of the `regressors`."""
        n, shape = len(law.centres), self.profile
        own, of_hats, of_parts = np.hsplit(slopes.of_regressors, [n, n + self.n_pieces])
        if self.n_pieces:
            (steps, hats), shape = self._hats(record), shape or constant_profile(len(own), record.clock)
            shape = with_steps(shape, after(steps[1:], record.clock), _about_one(of_hats @ hats.T))
        if self.cycle.size and shape is not None:
            shape, cuts = for_each_stream(shape), self._cuts(shape)
            edges = np.union1d(shape.season_edges, cuts)
            cells, parts = (some[1:].searchsorted(edges[:-1], "right") for some in (shape.season_edges, cuts))
            levels = _about_one(of_parts @ self.cycle.T)[:, parts]
            shape = replace(shape, season_edges=edges, season=shape.season[:, cells] * levels)
        stderr = slopes.regressor_stderr[:, :n]
        return replace(law, slopes=own / _widths(law), stderr=stderr / _widths(law), shape=shape)

    def _hats(self, record: Record) -> tuple[np.ndarray, np.ndarray]:
        """The stamps at which the drift's steps begin, and in each the hats of all knots but the first."""
        start, stop = extent(record)
        count = max(self.n_pieces * _STEPS_PER_PIECE, _FEWEST_STEPS) if self.n_pieces else 1
        steps = start + (np.arange(count) / count * (stop - start)).astype(record.clock.dtype)
        places = (np.arange(count) + 0.5) / count * self.n_pieces
        return steps, np.maximum(1 - np.abs(places[:, None] - np.arange(1, self.n_pieces + 1)), 0)

    def _cuts(self, profile: Profile) -> np.ndarray:
        return np.linspace(0, profile.period, len(self.cycle) + 1)

    def _parts(self, record: Record) -> tuple[np.ndarray, np.ndarray]:
        """The stamps at which a part begins, and which."""
        cycle = self.profile or constant_profile(1, record.clock)
        cuts = self._cuts(cycle)
        cycle = replace(cycle, season_edges=cuts, season=np.ones((1, len(cuts) - 1)))
        starts, cells = cycle.season_cells(*extent(record))
        return starts.astype(record.clock.dtype), cells


def _about_one(logs: np.ndarray) -> np.ndarray:
    levels = np.exp(logs)
    return np.asarray(levels / levels.mean(axis=1, keepdims=True))


def scaled_slopes(law: CovariateLaw) -> np.ndarray:
    """As those of the `regressors`."""
    return np.asarray(law.slopes * _widths(law))


def _widths(law: CovariateLaw) -> np.ndarray:
    return np.where(law.ranges[1] > law.ranges[0], law.ranges[1] - law.ranges[0], 1.0)


def seasons(found: Profile | None, baseline: Any) -> Iterator[AdjustedProfile]:
    """The fixed parts to try, given the profile that a fit without the covariates found for this setting."""
    if found is not None and found.relative:
        if not isinstance(baseline, str) or baseline != "auto":
            raise HawkesError(
                "Covariates cannot be joined to a baseline that follows each sequence's age. "
                'Use baseline="constant".'
            )
        warn("The baseline changes with each sequence's age, but beside covariates it is held constant.")
        found = None
    if found is None or not (isinstance(baseline, str) and baseline in ("auto", "drift")):
        yield AdjustedProfile(found)
        return
    # Closed hours and outages stay closed.
    season, drift = (np.where(part > CLOSED_LEVEL, 1.0, part) for part in (found.season, found.drift))
    if drift.min() == 1:
        found, drift = replace(found, drift_edges=found.drift_edges[:0]), drift[:, :1]
    is_flat = season.min() == drift.min() == 1
    yield AdjustedProfile(None if is_flat else replace(found, season=season, drift=drift))
    if (season == found.season).all():
        return
    is_weekly, found = found.clock.is_datetime and found.period == WEEK, replace(found, drift=drift)
    for profile in _even_weeks(found) if is_weekly else [found]:
        yield AdjustedProfile(profile, n_levels=sum(len(np.unique(row)) for row in profile.season))


def corrections(fixed: AdjustedProfile) -> list[list[np.ndarray]]:
    """Rival regressors within a day or other period, smooth or by the hour, and then those of weekdays."""
    if fixed.profile is None or not fixed.n_levels:
        return []
    clock, parts = fixed.profile.clock, np.arange(7 * 24)
    is_weekly = clock.is_datetime and fixed.profile.period == WEEK
    hours = parts % 24 if is_weekly else parts // 7
    angles = 2 * np.pi * (hours[:, None] + 0.5) / 24 * [1, 2]
    within = [np.hstack([np.sin(angles), np.cos(angles)]), np.eye(24)[hours, 1:]]
    return [within, *[[np.eye(7)[parts // 24, 1:]]] * (is_weekly or not clock.is_datetime)]


def _even_weeks(weekly: Profile) -> list[Profile]:
    """Weeks whose open days have equal means: with the mean shape of all days, and with each day's own."""
    day = np.unique(weekly.season_edges % DAY)
    edges, lengths = np.append(np.arange(7)[:, None] * DAY + day, WEEK), np.diff(day, append=DAY)
    cells = weekly.season_edges[1:-1].searchsorted((edges[:-1] + edges[1:]) / 2, "right")
    season = weekly.season[:, cells].reshape(-1, 7, len(day))
    is_open = season > CLOSED_LEVEL
    own = season / (season @ lengths / DAY)[:, :, None]
    mean = (own * is_open).sum(axis=1, keepdims=True) / np.maximum(is_open.sum(axis=1, keepdims=True), 1)
    return [
        replace(weekly, season_edges=edges, season=np.where(is_open, levels, season).reshape(len(season), -1))
        for levels in (mean, own)
    ]


def drifts(fixed: AdjustedProfile, baseline: Any) -> list[AdjustedProfile]:
    """Ever finer drifts, if the setting allows one. A fit without the covariates may have missed it."""
    may_drift = isinstance(baseline, str) and baseline in ("auto", "drift")
    return [replace(fixed, n_pieces=n_pieces) for n_pieces in _PIECES] if may_drift else []

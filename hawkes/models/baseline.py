"""How a baseline varies in time."""

from dataclasses import dataclass, replace

import numpy as np

from hawkes.data.clock import MONDAY, Clock, Stamp, recurrences
from hawkes.data.columns import distinct
from hawkes.data.record import Record
from hawkes.models.weights import read_only

#: No level is less than this share of the mean, so that an event at any time has a finite score.
LEAST_LEVEL = 1e-7
#: Time in which no level is above this is closed.
CLOSED_LEVEL = 1e-4
_FEW_WINDOWS = 64


@dataclass(frozen=True, eq=False)
class Profile:
    """A piecewise-constant factor on the baseline: μ_k(t) = μ_k × season[g](t) × drift[g](t), g = groups[k].

    The season repeats with `period` on the local wall clock. The drift keeps its first and last level
    outside its edges. Either may be a single column of ones.

    A `relative` profile is a function of the time since each sequence, or window, began. Its methods take
    such ages, except for `exposure`; `anchored` turns it into one that takes stamps.
    """

    groups: np.ndarray  # (d,) int32: the shape that each stream follows
    clock: Clock
    period: float  # in units
    origin: Stamp  # a wall-clock stamp at which a period starts
    season_edges: np.ndarray  # (s + 1,) units into the period, from 0 to `period`
    season: np.ndarray  # (G, s)
    drift_edges: np.ndarray  # (m - 1,) stamps at which the drift changes
    drift: np.ndarray  # (G, m)
    relative: bool = False

    def __post_init__(self) -> None:
        # Models hand their profile out, and share it with those that are made from it.
        vars(self).update(
            {name: read_only(part) for name, part in vars(self).items() if isinstance(part, np.ndarray)}
        )

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()  # copied and unpickled arrays are writable

    def __repr__(self) -> str:
        parts = [f"a period of {self.clock.show_duration(self.period)}"] * (self.season.shape[1] > 1)
        parts += ["a drift"] * (self.drift.shape[1] > 1)
        shapes = f"{len(self.season)} shapes" if len(self.season) > 1 else "one shape"
        return f"<Profile: {' and '.join(parts) or 'constant'}, {shapes} for {len(self.groups):,} streams>"

    def anchored(self, start: Stamp) -> "Profile":
        """The profile on the clock of a sequence that began at `start`."""
        if not self.relative:
            return self
        return replace(self, origin=self.origin + start, drift_edges=self.drift_edges + start, relative=False)

    def steps(self, start: Stamp, stop: Stamp) -> tuple[np.ndarray, np.ndarray]:
        """Stamps `edges` (c + 1,) from start to stop, and each group's `levels` (c, G) between them."""
        starts, cells = self.season_cells(start, stop)
        inside = self.drift_edges[(self.drift_edges > start) & (self.drift_edges < stop)]
        edges = starts.astype(self.clock.dtype, copy=False)
        if len(inside):
            edges = distinct(edges, inside)
            cells = cells[starts.searchsorted(edges, "right") - 1]
        season = self.season.T[cells]
        drift = self.drift.T[self.drift_edges.searchsorted(edges, "right")]
        return np.append(edges, self.clock.dtype.type(stop)), season * drift

    def at(self, stamps: np.ndarray, streams: np.ndarray) -> np.ndarray:
        """The factor of each of these streams at its stamp. The two arrays broadcast."""
        if not stamps.size:
            return np.empty(np.broadcast_shapes(stamps.shape, streams.shape))
        edges, levels = self.steps(stamps.min().item(), self.clock.just_after(stamps.max().item()))
        return levels[edges.searchsorted(stamps, "right") - 1, self.groups[streams]]

    def season_cells(self, start: Stamp, stop: Stamp) -> tuple[np.ndarray, np.ndarray]:
        """The stamps in [start, stop) at which a cell of the season begins, `start` first, and which cell."""
        if self.season.shape[1] == 1:
            return np.array([start], self.clock.dtype), np.zeros(1, np.intp)
        offsets = stamp_offsets(self.clock, self.season_edges[:-1])
        starts, numbers = recurrences(
            self.clock, start, stop, self.origin, self.clock.span(self.period), offsets
        )
        return starts, numbers % len(offsets)

    def exposure_in(self, record: Record) -> np.ndarray:
        """The `exposure` of a record's counted time, which may begin partway through a window."""
        if not self.relative:
            return self.exposure(record.counted)
        starts = record.windows[len(record.windows) - len(record.counted) :, :1]
        return replace(self, relative=False).exposure(record.counted - starts)

    def exposure(self, windows: np.ndarray) -> np.ndarray:
        """Each stream's factor integrated over the windows, in units: shape (d,)."""
        if self.relative:
            windows = windows - windows[:, :1]
        if len(windows) > _FEW_WINDOWS:
            edges, levels = self.steps(windows.min().item(), windows.max().item())
            cells = np.minimum(edges.searchsorted(windows, "right") - 1, len(levels) - 1)
            starts, stops = (np.bincount(ends, minlength=len(levels)) for ends in cells.T)
            before, within = (
                np.bincount(c, into, len(levels))
                for c, into in zip(cells.T, (windows - edges[cells]).T, strict=True)
            )
            covered = np.cumsum(starts - stops) * np.diff(edges).astype(np.float64) - before + within
            return (covered @ levels)[self.groups] / self.clock.stamps_per_unit
        total = np.zeros(len(self.season))
        for start, stop in windows.tolist():
            edges, levels = self.steps(start, stop)
            total += np.diff(edges) @ levels
        return total[self.groups] / self.clock.stamps_per_unit


def stamp_offsets(clock: Clock, lengths: np.ndarray) -> np.ndarray:
    """Lengths in units, as differences of stamps."""
    return lengths if clock.kind == "float" else np.rint(lengths * clock.stamps_per_unit).astype(np.int64)


def constant_profile(n_streams: int, clock: Clock) -> Profile:
    """The factor 1, for every stream and at all times."""
    ones = np.ones((1, 1))
    groups = np.zeros(n_streams, np.int32)
    return Profile(groups, clock, 1.0, 0, np.array([0.0, 1.0]), ones, np.empty(0, clock.dtype), ones)


def step_profile(
    clock: Clock,
    edges: np.ndarray,
    levels: np.ndarray,
    period: float | None = None,
    origin: Stamp | None = None,
) -> Profile:
    """One stream's profile from a rate that has `levels` (s,) between `edges` (s + 1,).

    With a `period`, the edges are units into it, and it starts at the wall-clock stamp `origin`: by
    default a Monday's midnight, or 0 for plain numbers. Without one, the edges are stamps.
    """
    mean = np.average(levels, weights=np.diff(edges))
    factors = np.maximum(levels / mean, LEAST_LEVEL)[None] if mean > 0 else np.ones((1, len(levels)))
    flat = constant_profile(1, clock)
    if period is None:
        return replace(flat, drift_edges=np.asarray(edges[1:-1], clock.dtype), drift=factors)
    origin = period_origin(clock) if origin is None else origin
    return replace(flat, period=period, origin=origin, season_edges=np.asarray(edges, float), season=factors)


def period_origin(clock: Clock) -> Stamp:
    """Where days and weeks are counted from."""
    return MONDAY if clock.is_datetime else 0

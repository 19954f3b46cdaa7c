"""The coarse grid on which the network ticks, and the hours in which the streams are open."""

from dataclasses import dataclass, replace

import numpy as np

from hawkes.data.clock import DAY, MONDAY, WEEK, Clock, Stamp, steady_offsets
from hawkes.data.record import Record
from hawkes.data.windows import clip
from hawkes.errors import HawkesError
from hawkes.estimators.baseline.closed_periods import find_closed
from hawkes.estimators.baseline.observation import observe
from hawkes.estimators.result import Choice
from hawkes.models.baseline import LEAST_LEVEL, Profile
from hawkes.models.simulation.timeline import is_open
from hawkes.parallel.chunks import Chunk


def find_hours(record: Record) -> tuple[Profile | None, dict[str, Choice]]:
    """A profile that is 1 in open time and almost 0 where a Hawkes fit is closed. None if it never is."""
    if len(record.windows) == 1 and not len(find_closed(record)):
        return None, {}
    observation = observe(record, "auto")
    if (profile := observation.profile) is None:
        return None, {}
    (cells, season), (steps, drift) = _runs(profile.season), _runs(profile.drift)
    if min(season.min(), drift.min()) == 1:
        return None, {}
    hours = replace(
        profile,
        groups=np.zeros_like(profile.groups),
        season_edges=np.append(profile.season_edges[cells], profile.period),
        season=season[None],
        drift_edges=profile.drift_edges[steps[1:] - 1],
        drift=drift[None],
    )
    return hours, {name: choice for name, choice in observation.chosen.items() if name == "closed"}


def sessions_of(windows: np.ndarray, hours: Profile | None) -> tuple[np.ndarray, np.ndarray]:
    """The windows, cut wherever they open or close, and whether each part is open."""
    if hours is None:
        return windows, np.ones(len(windows), bool)
    parts, states = [], []
    for start, stop in windows.tolist():
        edges, levels = hours.steps(start, stop)
        firsts, gates = _runs(levels.T)
        parts.append(np.column_stack([edges[firsts], np.append(edges[firsts[1:]], edges[-1])]))
        states.append(gates == 1)
    return np.concatenate(parts), np.concatenate(states)


def open_part(record: Record, hours: Profile | None) -> Record:
    sessions, opened = sessions_of(record.windows, hours)
    return record if opened.all() else record.within(sessions[opened])


def _runs(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns of levels (G, m) at which a run of open or closed time begins, and each run's level."""
    opened = is_open(levels.T)
    firsts = np.flatnonzero(np.append(True, opened[1:] != opened[:-1]))
    return firsts, np.where(opened[firsts], 1.0, LEAST_LEVEL)


PERIODS = (DAY, WEEK)
MOST_STEPS = 4_000_000


@dataclass(frozen=True, eq=False)
class StepGrid:
    """Steps [starts, stops) that tile the windows. A closed period is one step, however long."""

    clock: Clock
    starts: np.ndarray
    stops: np.ndarray
    fresh: np.ndarray  # whether a step begins a window, a session or a closed period
    opened: np.ndarray

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def gates(self) -> np.ndarray:
        """The factor on each step's baselines."""
        return np.where(self.opened, 1.0, LEAST_LEVEL)

    def calendar(self, clock: Clock, periods: np.ndarray) -> np.ndarray:
        """What the kernels are told of each step: shape (G, 6)."""
        return np.column_stack([calendar_of(clock, self.starts, periods), self.fresh, self.gates])

    def lengths_in(self, windows: np.ndarray) -> np.ndarray:
        """The units of each step that lie between the first start and the last stop of these windows."""
        lo, hi = windows[0, 0], windows[-1, 1]
        return (self.stops.clip(lo, hi) - self.starts.clip(lo, hi)) / self.clock.stamps_per_unit

    def cut(self, chunk: Chunk) -> tuple[slice, np.ndarray]:
        """The steps that a chunk touches, and the row of the chunk at which each ends."""
        first = int(self.stops.searchsorted(chunk.start, "right"))
        steps = slice(first, int(self.starts.searchsorted(chunk.stop)))
        return steps, chunk.stamps.searchsorted(self.stops[steps])


def grid_of(
    clock: Clock, windows: np.ndarray, step: float, hours: Profile | None = None, since: Stamp | None = None
) -> StepGrid:
    """The grid of the windows. With `since`, only from there on, though it keeps the windows' phase."""
    span, length = clock.span(step), float(np.diff(clip(windows, since)).sum())
    n_steps = length / span if span else np.inf
    if n_steps > MOST_STEPS:
        raise HawkesError(
            f"This stretch of time has {n_steps:,.0f} steps of {clock.show_duration(step)}, and the limit is "
            f"{MOST_STEPS:,}. Check the unit of time, take a shorter stretch, or fit with a longer step."
        )
    sessions, opened = sessions_of(windows, hours)
    wanted, parts = clip(sessions, since), []
    origins, opened = sessions[-len(wanted) :, 0], opened[-len(wanted) :]
    for origin, (start, stop), ticks in zip(origins.tolist(), wanted.tolist(), opened.tolist(), strict=True):
        edges = origin + span * np.arange(
            (start - origin) // span, (stop - origin) // span + 2 if ticks else 0
        )
        parts.append(np.concatenate([[start], edges[(edges > start) & (edges < stop)], [stop]]))
    starts = np.concatenate([edges[:-1] for edges in parts])
    stops, opened = np.concatenate([edges[1:] for edges in parts]), opened.repeat([len(p) - 1 for p in parts])
    return StepGrid(clock, starts, stops, np.isin(starts, origins), opened)


def calendar_of(clock: Clock, stamps: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The sine and cosine of the local time of day and of week, or zeros where `periods` is false."""
    features = np.zeros((len(stamps), len(PERIODS), 2))
    if periods.any():
        wall = stamps - MONDAY
        for lo, hi, ahead in steady_offsets(clock, stamps[0].item(), stamps[-1].item() + 1):
            wall[slice(*stamps.searchsorted([lo, hi]))] += ahead
        spans = np.array([clock.span(period) for period in PERIODS])
        angles = 2 * np.pi * (wall[:, None] % spans / spans)
        features = np.stack([np.sin(angles), np.cos(angles)], axis=-1) * periods[:, None]
    return features.reshape(len(stamps), -1)

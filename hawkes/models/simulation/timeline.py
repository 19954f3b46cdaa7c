"""The time that a simulation or a forecast covers, as stretches with a piecewise-constant baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hawkes.data.clock import Clock, Stamp
from hawkes.models.baseline import CLOSED_LEVEL
from hawkes.models.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Stretch:
    """Open time without a break. Memory does not outlast it."""

    start: Stamp
    stop: Stamp
    edges: np.ndarray  # (c + 1,) units since `start`
    levels: np.ndarray  # (c, G): each group's factor on the baseline between the edges
    pending: np.ndarray | None  # (K, d): children that earlier events are still expected to have

    @property
    def length(self) -> float:
        return float(self.edges[-1])

    @property
    def exposure(self) -> np.ndarray:
        """Each group's level, integrated: shape (G,)."""
        return np.diff(self.edges) @ self.levels

    def offsets_of(self, clock: Clock, stamps: Sequence[Stamp]) -> np.ndarray:
        """How many units of the stretch lie before each stamp."""
        return np.clip((np.array(stamps, clock.dtype) - self.start) / clock.stamps_per_unit, 0, self.length)

    def cells_between(self, lo: float, hi: float) -> tuple[np.ndarray, np.ndarray]:
        """The edges and levels from `lo` to `hi` units into the stretch."""
        first = min(int(self.edges.searchsorted(lo, "right")), len(self.levels)) - 1
        last = max(int(self.edges.searchsorted(hi)), first + 1)
        return np.clip(self.edges[first : last + 1], lo, hi), self.levels[first:last]


def is_open(levels: np.ndarray) -> np.ndarray:
    """For each row of a profile's levels, whether events can happen."""
    return np.asarray((levels > CLOSED_LEVEL).any(axis=1))


def open_stretches(
    parameters: Parameters, clock: Clock, start: Stamp, stop: Stamp, pending: np.ndarray | None = None
) -> list[Stretch]:
    """[start, stop) without the closed periods. As in a fit, memory starts empty after each."""
    edges, levels = parameters.profile_on(clock).steps(start, stop)
    changes = np.flatnonzero(np.diff(is_open(levels), prepend=False, append=False))
    return [
        Stretch(
            edges[lo].item(),
            edges[hi].item(),
            (edges[lo : hi + 1] - edges[lo]) / clock.stamps_per_unit,
            levels[lo:hi],
            pending if lo == 0 else None,
        )
        for lo, hi in changes.reshape(-1, 2).tolist()
    ]


def group_totals(parameters: Parameters, values: np.ndarray) -> np.ndarray:
    """A value for each stream, summed over each group of the profile: shape (G,)."""
    profile = parameters.profile_on(parameters.clock)
    return np.bincount(profile.groups, values, len(profile.season))


def stamps_after(clock: Clock, start: Stamp, offsets: np.ndarray, stop: Stamp) -> np.ndarray:
    """Ascending offsets in units as stamps, overwriting them. Rounding never carries one onto `stop`."""
    if clock.kind == "float":
        stamps, last = offsets, np.nextafter(stop, -np.inf)
    else:
        stamps, last = (offsets * clock.stamps_per_unit).astype(np.int64), stop - 1
    stamps += start
    stamps[stamps.searchsorted(last) :] = last
    return stamps

"""Observation windows: sorted, disjoint, half-open stretches of time, as an array of shape (w, 2)."""

from typing import Any

import numpy as np

from hawkes.data.clock import Clock, Stamp
from hawkes.data.columns import distinct
from hawkes.errors import HawkesError


def default_window(first: Stamp, last: Stamp, clock: Clock) -> np.ndarray:
    """One window, from the first event to just after the last."""
    clock.check_span(first, last)
    return np.array([[first, clock.just_after(last)]], clock.dtype)


def checked_windows(windows: Any, clock: Clock) -> np.ndarray:
    """Users' `[(start, stop), ...]` as stamps, sorted."""
    try:
        edges = [edge for start, stop in windows for edge in (start, stop)]
    except (TypeError, ValueError):
        raise HawkesError("The windows must be a list of (start, stop) pairs.") from None
    stamps = stamp_pairs(edges, clock)
    stamps = stamps[np.argsort(stamps[:, 0], kind="stable")]
    require_lengths(stamps, clock)
    for start in stamps[1:, 0][stamps[1:, 0] < stamps[:-1, 1]][:1]:
        raise HawkesError(f"The window that starts at {clock.show(start)} overlaps the one before it.")
    return stamps


def stamp_pairs(edges: Any, clock: Clock) -> np.ndarray:
    """Users' starts and stops, in turn, as windows in the order given."""
    if not len(edges):
        raise HawkesError("The list of windows is empty: give at least one (start, stop) pair.")
    return clock.to_stamps(edges, "windows' edges").reshape(-1, 2)


def require_lengths(windows: np.ndarray, clock: Clock) -> None:
    for start, stop in windows[windows[:, 0] >= windows[:, 1]][:1]:
        raise HawkesError(f"The window ({clock.show(start)}, {clock.show(stop)}) must stop after it starts.")


def clip(windows: np.ndarray, start: Stamp | None = None, stop: Stamp | None = None) -> np.ndarray:
    """The parts of the windows that lie in [start, stop)."""
    clipped = windows.copy()
    if start is not None:
        clipped[:, 0] = np.maximum(clipped[:, 0], start)
    if stop is not None:
        clipped[:, 1] = np.minimum(clipped[:, 1], stop)
    return clipped[clipped[:, 0] < clipped[:, 1]]


def intersect(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The time that lies in both sets of windows, cut at the edges of either."""
    edges = distinct(first, second)
    inside = np.ones(max(len(edges) - 1, 0), dtype=bool)
    for windows in (first, second):
        inside &= windows.ravel().searchsorted(edges[:-1], "right") % 2 == 1
    return np.column_stack([edges[:-1][inside], edges[1:][inside]])


def union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The time that lies in either set of windows. Those that touch become one."""
    starts, stops = np.sort(np.concatenate([first, second]), axis=0).T
    apart = starts[1:] > stops[:-1]
    return np.column_stack([starts[np.append(True, apart)], stops[np.append(apart, True)]])


def stamp_at(windows: np.ndarray, fraction: float) -> Stamp:
    """The stamp before which lies that fraction of the observed time."""
    lengths = windows[:, 1] - windows[:, 0]
    ends = np.cumsum(lengths, dtype=np.float64)
    index = min(int(ends.searchsorted(fraction * ends[-1], "right")), len(windows) - 1)
    into = fraction * ends[-1] - (ends[index - 1] if index else 0.0)
    return (windows[index, 0] + windows.dtype.type(into)).item()

"""New records from old. A transform that drops or moves events also returns a note for the user."""

import re
from dataclasses import replace

import numpy as np

from hawkes.data.clock import MONDAY, WEEK, WEEKDAYS, Duration, as_duration, recurrences
from hawkes.data.columns import Column
from hawkes.data.diagnostics import measure_clock
from hawkes.data.record import Record
from hawkes.data.windows import intersect
from hawkes.errors import HawkesError

_DAY = "|".join(WEEKDAYS)
_TIME = r"(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d)?|24:00"
_SESSION = re.compile(
    rf"\s*(?:({_DAY})(?:\s*[-–]\s*({_DAY}))?)?\s*(?:({_TIME})\s*[-–]\s*({_TIME}))?\s*", re.IGNORECASE
)


def during(record: Record, hours: str) -> tuple[Record, str]:
    """The events of these hours on the local clock, with each session as an observation window."""
    clock = record.clock
    if not clock.is_datetime:
        raise HawkesError(
            "Hours need datetimes, but these times are plain numbers. "
            "If they are epochs, give their unit when reading them; otherwise give observation windows."
        )
    is_open = _open_seconds(hours)
    changes = np.union1d([0], np.flatnonzero(np.diff(is_open)) + 1)
    start, stop = record.windows[0, 0].item(), record.windows[-1, 1].item()
    starts, numbers = recurrences(clock, start, stop, MONDAY, clock.span(WEEK), changes * 10**9)
    turns = np.diff(is_open[changes[numbers % len(changes)]], prepend=False, append=False)
    windows = intersect(record.windows, np.append(starts, stop)[turns].reshape(-1, 2))
    rows = record.stamps.search(windows).tolist()
    n_kept = sum(hi - lo for lo, hi in rows)
    zone = clock.tz or "UTC"
    if not n_kept:
        raise HawkesError(f"No event lies within {hours!r} in {zone}. Check the hours and the time zone.")

    def kept(column: Column) -> Column:
        return Column([np.concatenate([column.read(lo, hi) for lo, hi in rows])])

    weights = None if record.weights is None else kept(record.weights)
    stamps, streams = kept(record.stamps), kept(record.streams)
    note = f"Left out {len(record.stamps) - n_kept:,} events outside {hours} in {zone}."
    return replace(record, stamps=stamps, streams=streams, weights=weights, windows=windows), note


def _open_seconds(hours: str) -> np.ndarray:
    """For each second of the week from Monday, whether it is open."""
    is_open = np.zeros(int(WEEK), dtype=bool)
    days = list(range(7))
    for session in str(hours).split(","):
        match = _SESSION.fullmatch(session)
        if match is None or not any(match.groups()):
            raise HawkesError(
                f'Cannot read the hours {hours!r}. Write them like "09:30-16:00" '
                'or "Mon-Fri 09:00-11:30, 12:30-15:00".'
            )
        first, last, opens, closes = match.groups()
        if first:
            lo, hi = (WEEKDAYS.index(day.title()) for day in (first, last or first))
            days = list(range(lo, lo + (hi - lo) % 7 + 1))
        start = _seconds(opens or "00:00")
        length = (_seconds(closes or "24:00") - start) % 86_400 or 86_400
        for day in days:
            is_open.put(day * 86_400 + start + np.arange(length), True, mode="wrap")
    return is_open


def _seconds(time: str) -> int:
    return sum(int(part) * size for part, size in zip(time.split(":"), (3600, 60, 1), strict=False))


def merge_ties(record: Record, within: Duration | None = None) -> tuple[Record, str]:
    """Make one event of those that a stream has at one time, such as the many prints of one order."""
    reach = 0 if within is None else record.clock.span(as_duration(within, "reach of a merge"))
    order = np.argsort(record.streams.read(), kind="stable")
    stamps, streams = record.stamps.read()[order], record.streams.read()[order]
    window = record.windows[:, 0].searchsorted(stamps, "right")
    leads = np.ones(len(order), dtype=bool)
    leads[1:] = (np.diff(streams) != 0) | (np.diff(stamps) > reach) | (np.diff(window) != 0)
    firsts = np.flatnonzero(leads)
    weights = None if record.weights is None else np.add.reduceat(record.weights.read()[order], firsts)
    note = f"Merged {len(order) - len(firsts):,} events into an earlier or simultaneous one of their stream."
    return _sorted(record, stamps[firsts], streams[firsts], weights), note


def jitter(record: Record, resolution: Duration | None = None, seed: int = 0) -> tuple[Record, str]:
    """Move each event to a random time in the tick that begins at its stamp, so that ties can excite."""
    clock = record.clock
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise HawkesError(f"The seed must be a whole number from 0 up, not {seed!r}.")
    tick = measure_clock(record).resolution if resolution is None else as_duration(resolution, "resolution")
    stamps, windows = record.stamps.read(), _whole_ticks(record, tick)
    stops = windows[windows[:, 0].searchsorted(stamps, "right") - 1, 1]
    room = np.minimum(stops - stamps, clock.span(tick))
    moved = stamps + (np.random.default_rng(seed).random(len(stamps)) * room).astype(clock.dtype)
    moved = np.where(moved < stops, moved, stamps)  # rounding may reach the stop
    weights = None if record.weights is None else record.weights.read()
    note = f"Moved each event at random within its tick of {clock.show_duration(tick)}."
    return _sorted(replace(record, windows=windows), moved, record.streams.read(), weights), note


def _whole_ticks(record: Record, tick: float) -> np.ndarray:
    """The windows, lengthened where they stop inside the tick of their last event."""
    windows = record.windows.copy()
    for index, (lo, hi) in enumerate(record.rows.tolist()):
        if hi > lo:
            windows[index, 1] = max(windows[index, 1], record.clock.shift(record.stamps.item(hi - 1), tick))
    windows[:-1, 1] = np.minimum(windows[:-1, 1], windows[1:, 0])
    return windows


def _sorted(record: Record, stamps: np.ndarray, streams: np.ndarray, weights: np.ndarray | None) -> Record:
    order = np.argsort(stamps, kind="stable")
    return replace(
        record,
        stamps=Column([stamps[order]]),
        streams=Column([streams[order]]),
        weights=None if weights is None else Column([weights[order]]),
    )

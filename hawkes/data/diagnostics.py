"""What to know about events before fitting them: the clock's resolution, gaps, ties and duplicates."""

import math
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from hawkes.data.clock import Stamp
from hawkes.data.columns import for_kernels
from hawkes.data.record import Record, stamps_into
from hawkes.data.sequences import members_at, rows_in, search_rows
from hawkes.kernels.counting import count_duplicates
from hawkes.progress import progress

_STRETCHES, _STRETCH_EVENTS = 32, 256
#: A few stray times, such as those of one finer feed, do not hide a grid.
_ON_GRID = 0.98
#: Fewer gaps may share a divisor by chance.
_LEAST_GAPS = 16
_TIE_PROBES = 2048


@dataclass(frozen=True)
class ClockMeasure:
    """`resolution` is the step, in units, of the grid that the times lie on.

    Where they lie on none, it is the least step that their number type can hold. `tied_share` is the
    share of events that have the time of the event before them.
    """

    resolution: float
    tied_share: float


def measure_clock(record: Record) -> ClockMeasure:
    """Measure the clock on a few thousand events from all parts of the record."""
    gaps = sampled_gaps(record)
    steps = gaps[gaps > 0]
    return ClockMeasure(
        resolution=tick_of(steps, record) / record.clock.stamps_per_unit,
        tied_share=(len(gaps) - len(steps)) / (len(gaps) + 1),
    )


def tick_of(steps: np.ndarray, record: Record) -> float:
    """The step, in stamps, of the grid on which these positive gaps of a record lie."""
    # Even whole stamps may have been through a float, which leaves them this far off their grid.
    noise = float(np.spacing(float(np.abs(record.windows).max(initial=0))))
    least = noise if record.clock.kind == "float" else 1.0
    step = _grid_step(steps.astype(np.float64), noise) if len(steps) else None
    if step is None and record.clock.kind != "float" and len(steps) >= _LEAST_GAPS:
        step = float(np.gcd.reduce(steps))
    return step or least


def lies_on_grid(record: Record, tick: float) -> bool:
    """Whether the gaps between events are whole ticks, as far as a sample shows."""
    gaps = sampled_gaps(record) / record.clock.stamps_per_unit
    return not (gaps > 0).any() or _on_grid(gaps[gaps > 0], tick, tick / 10)


def hidden_neighbours(record: Record, tick: float) -> tuple[float, float]:
    """How many more events share an event's time than lie one tick from it, and the standard error of that.

    Rounding alone, at any rate, gives none. Clusters that are shorter than a tick give their size.
    """
    n_probes, step = min(record.n_events, _TIE_PROBES), record.clock.span(tick)
    rows = record.quantile_rows((np.arange(n_probes) + 0.5) / n_probes)
    stamps, window = record.stamps.take(rows), record.rows[:, 1].searchsorted(rows, "right")
    firsts = np.flatnonzero(np.append(True, (stamps[1:] != stamps[:-1]) | (window[1:] != window[:-1])))
    stamps, window, probes = stamps[firsts], window[firsts], np.diff(firsts, append=n_probes)
    half = step / 2 if record.clock.kind == "float" else step // 2
    edges = [_search(record, window, stamps + (half + shift * step), "right") for shift in range(-2, 2)]
    before, own, after = np.diff(edges, axis=0)
    excess = own - 1 - (before + after) / 2
    mean = probes @ excess / n_probes
    return float(mean), float(np.linalg.norm(probes * (excess - mean)) / n_probes)


def excess_variance(record: Record, tick: float, n_ticks: int) -> tuple[float, float]:
    """How far counts in so many ticks vary beyond Poisson's, as a share of it, and the standard error.

    Each bin is compared with the two beside it, so that a slope in the rate adds nothing.
    """
    windows, clock = record.counted, record.clock
    n_probes = int(min(record.duration / (3 * n_ticks * tick), _TIE_PROBES / 4))
    if n_probes < _LEAST_GAPS:
        return 0.0, math.inf
    fractions = np.arange(n_probes) / n_probes
    ends = np.cumsum((windows[:, 1] - windows[:, 0]).astype(np.float64))
    starts, window = stamps_into(windows, fractions), ends.searchsorted(fractions * ends[-1], "right")
    edges = starts + np.array([clock.span((bins * n_ticks + 0.3) * tick) for bins in range(4)])[:, None]
    inside = edges[-1] < windows[window, 1]
    rows = [_search(record, window[inside], edge[inside]) for edge in edges]
    before, own, after = np.diff(rows, axis=0).astype(float)
    poisson = 4 * own + before + after
    excess = (2 * own - before - after) ** 2 - poisson
    return float(excess.sum() / (poisson.sum() + 1)), float(np.linalg.norm(excess) / (poisson.sum() + 1))


def _search(record: Record, window: np.ndarray, stamps: np.ndarray, side: Any = "left") -> np.ndarray:
    """The row at which each stamp would stand, on the clock of its window."""
    if record.sequences is None:
        return np.asarray(record.stamps.search(stamps, side))
    return search_rows(record.stamps, record.sequences.rows[window], stamps, side)


def sampled_gaps(record: Record) -> np.ndarray:
    """Differences of stamps between neighbouring events: all of a small record's, or of even stretches."""
    if record.sequences is not None:
        return _gaps_within(record, record.sequences.rows)
    if record.n_events < 2:
        return np.empty(0, record.clock.dtype)
    first, end = int(record.rows[0, 0]), int(record.rows[-1, 1])
    if end - first <= _STRETCHES * _STRETCH_EVENTS:
        return np.diff(record.stamps.read(first, end))
    starts = record.quantile_rows(np.arange(_STRETCHES) / _STRETCHES).tolist()
    stretches = [record.stamps.read(lo, min(lo + _STRETCH_EVENTS, end)) for lo in starts]
    return np.concatenate([stamps[1:] - stamps[:-1] for stamps in stretches])


def _gaps_within(record: Record, ranges: np.ndarray) -> np.ndarray:
    """A sample of the gaps inside these ranges of rows."""
    ends = np.cumsum(np.maximum(ranges[:, 1] - ranges[:, 0] - 1, 0))
    n_gaps = int(ends.max(initial=0))
    starts = np.arange(_STRETCHES) * n_gaps // _STRETCHES
    ranks = rows_in(np.column_stack([starts, np.minimum(starts + _STRETCH_EVENTS, [*starts[1:], n_gaps])]))
    own = ends.searchsorted(ranks, "right")
    rows = ranges[own, 1] - (ends[own] - ranks)
    return np.asarray(record.stamps.take(rows) - record.stamps.take(rows - 1))


def _grid_step(gaps: np.ndarray, noise: float) -> float | None:
    """The largest step of which the gaps are multiples, each give or take `noise`."""
    rank = int((1 - _ON_GRID) * (len(gaps) - 1))
    shortest = float(np.partition(gaps, rank)[rank])
    decimal = _decimal_step(gaps, shortest, noise)
    if len(gaps) < _LEAST_GAPS:
        return decimal
    # Steps such as 20 s, or a second counted in days, show as the shortest gap.
    shortest = float(gaps[np.abs(gaps - shortest) <= 4 * noise].mean())
    near = gaps[gaps < shortest**2 / (40 * noise)]  # over longer gaps, the step's own error adds up
    if len(near) >= _LEAST_GAPS and _on_grid(near, shortest, 2 * noise * (1 + near / shortest)):
        return shortest if decimal is None else float(f"{round(shortest / decimal) * decimal:.12g}")
    if decimal is None:
        return None
    return float(f"{np.gcd.reduce(np.rint(gaps / decimal).astype(np.int64)) * decimal:.12g}")


def _decimal_step(gaps: np.ndarray, shortest: float, noise: float) -> float | None:
    """The largest power of ten of which the gaps are multiples."""
    probe = gaps[:: max(len(gaps) // 512, 1)].copy()
    powers = (10.0**power for power in range(math.floor(math.log10(shortest + 2 * noise)), -300, -1))
    steps = np.array(list(takewhile(lambda step: step >= 4 * noise, powers)))[:, None]
    n_on_grid = (np.abs(probe - np.rint(probe / steps) * steps) <= np.minimum(2 * noise, steps / 4)).sum(1)
    holding = steps[n_on_grid / len(probe) >= _ON_GRID, 0]
    return float(holding[0]) if len(holding) else None


def _on_grid(gaps: np.ndarray, step: float, slack: float | np.ndarray) -> bool:
    return bool(np.count_nonzero(np.abs(gaps - np.rint(gaps / step) * step) <= slack) / len(gaps) >= _ON_GRID)


_BLOCK = 1 << 20
_N_GAPS = 3


@dataclass(frozen=True)
class Audit:
    """Lengths of time are in the clock's units. What needs two different times is None without them."""

    n_ties: int  # events at the time of the one before
    n_duplicates: int  # those of them whose own stream already has an event at that time
    longest_gaps: list[tuple[Stamp, float]]  # the start and length of observed time without events
    gap_sequences: list[Any]  # those in which the longest gaps lie, if there are sequences
    median_gap: float | None  # between different times, from a sample
    resolution: float | None


def audit(record: Record) -> Audit:
    """One pass over the events, in bounded memory. No gap or tie spans two sequences."""
    clock, sequences, n_ties, n_duplicates, n_instants = record.clock, record.sequences, 0, 0, 0
    last = np.full(record.n_streams, np.nan if clock.kind == "float" else np.iinfo(np.int64).min, clock.dtype)
    gaps: list[tuple[float, int]] = []  # the length, and the row before
    with progress("Auditing", record.n_events) as advance:
        for first, end in record.rows.tolist() if sequences is None else [(0, len(record.stamps))]:
            for lo in range(first, end, _BLOCK):
                before, hi = max(lo - 1, first), min(lo + _BLOCK, end)
                instants = record.stamps.read(before, hi)
                steps = np.diff(instants)
                is_tied = steps == 0
                if sequences is not None:
                    is_inner = np.diff(members_at(sequences.rows, before, hi)) == 0
                    steps, is_tied = steps * is_inner, is_tied & is_inner
                    # A time comes again in other sequences, so the instants are numbered.
                    instants = for_kernels(np.cumsum(np.append(n_instants, ~is_tied), dtype=clock.dtype))
                    n_instants = instants[-1]
                n_duplicates += count_duplicates(instants[lo - before :], record.streams.read(lo, hi), last)
                n_ties += int(np.count_nonzero(is_tied))
                gaps += [(steps[i].item() / clock.stamps_per_unit, before + i) for i in _largest(steps)]
                advance(hi - lo)
    gaps = sorted(gaps, key=lambda gap: (-gap[0], gap[1]))[:_N_GAPS]
    rows, sampled = [row for _, row in gaps], sampled_gaps(record)
    sampled = sampled[sampled > 0]
    return Audit(
        n_ties=n_ties,
        n_duplicates=n_duplicates,
        longest_gaps=[(record.stamps.item(row), length) for length, row in gaps],
        gap_sequences=sequences.ids[sequences.rows[:, 1].searchsorted(rows, "right")].tolist()
        if sequences
        else [],
        median_gap=float(np.median(sampled)) / clock.stamps_per_unit if len(sampled) else None,
        resolution=measure_clock(record).resolution if len(sampled) else None,
    )


def _largest(steps: np.ndarray) -> list[int]:
    """The places of the few largest steps above zero."""
    found, steps = list[int](), steps.copy()
    while len(found) < _N_GAPS and steps.any():
        found.append(int(steps.argmax()))
        steps[found[-1]] = 0
    return found

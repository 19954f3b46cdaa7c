"""The ladder of lag windows that a search over time scales climbs: its ends, and its fit to the clock."""

import math

import numpy as np

from hawkes.data.diagnostics import sampled_gaps
from hawkes.data.record import Record

#: The narrowest window holds about this many pairs, or one event's neighbour in a hundred.
_FEWEST_PAIRS = 20
_CLOCK_SAMPLE, _COARSE_SHARE = 2048, 0.05


def off_grid(width: float, step: float) -> float:
    """The width, moved halfway between two ticks of the clock: that is the span of the lags that it holds."""
    return (math.floor(width / step * (1 + 1e-9)) + 0.5) * step if width < step * 1e6 else width


def coarsest_step(record: Record, step: float) -> float:
    """The clock's step, or a power of ten above it on which a fair share of the events lie.

    Feeds stamped to the second may be merged with finer ones. Below a second, they seem to move together.
    """
    rows = record.quantile_rows(np.arange(_CLOCK_SAMPLE) / _CLOCK_SAMPLE)
    stamps = np.unique(record.stamps.take(rows))
    lowest, highest = (math.ceil(math.log10(length)) for length in (5 * step, record.duration / 100 + step))
    slack = 0 if record.clock.kind != "float" else max(step / 4, 2 * np.spacing(np.abs(stamps).max()))
    for tick in 10.0 ** np.arange(highest, lowest - 1, -1):
        span = record.clock.span(tick)
        on_grid = np.minimum(stamps % span, -stamps % span) <= slack
        if on_grid.sum() > max(len(stamps) * (_COARSE_SHARE + 5 * step / tick), 20):
            return float(tick)
    return step


def narrowest_window(record: Record, step: float) -> float:
    """The window below which too few events have a neighbour to learn anything."""
    gaps = sampled_gaps(record)
    share = min(max(_FEWEST_PAIRS / record.n_events, 0.01), 0.5)
    apart = gaps[gaps > 0]
    if not len(apart):
        return step / 2
    # Ties on a fine clock are rare by chance, so they say nothing of how narrow a window may be.
    return off_grid(float(np.quantile(apart, share)) / record.clock.stamps_per_unit / 3, step)


def widest_window(half: Record) -> float:
    """The window beyond which a half holds too few stretches of that length to learn anything."""
    lengths = (half.counted[:, 1] - half.counted[:, 0]) / half.clock.stamps_per_unit
    events = half.rows[:, 1] - half.rows[:, 0]
    typical = float(np.exp(np.average(np.log(lengths), weights=events))) if half.n_events else 0.0
    return min(typical / 2, half.duration / 50)

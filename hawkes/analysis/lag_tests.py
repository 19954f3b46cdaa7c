"""Whether a linear model misses a dependence on the time since an earlier event, which `HawkesGLM` can fit.

The time after an event is cut into bins of lag, up to the next event of its stream, or of any stream. In each
bin, a target's count less its compensator is the score of a factor on the rate there. No refit is needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from hawkes.data.columns import distinct
from hawkes.data.diagnostics import measure_clock, sampled_gaps
from hawkes.data.record import Record
from hawkes.data.sequences import one_sequence
from hawkes.data.splits import latest
from hawkes.models.likelihood.intensity import compensator_at
from hawkes.models.parameters import Parameters
from hawkes.models.response import response

#: A rate within this factor of the model's is no misfit, however many events show it.
_TOLERANCE = 1.25
#: A rate below this share of the model's is called inhibition.
_SILENCED = 0.5
_MOST_EVENTS, _MOST_WINDOWS, _MOST_VALUES, _MOST_STREAMS = 1_000_000, 200, 2_000_000, 300
_N_EDGES = 12
#: Unless ticks are trials, rounding blurs the lags, so a bin spans at least this many.
_LEAST_TICKS = 8


@dataclass(frozen=True)
class LagMisfit:
    """The worst pair, and the lags at which the target has `ratio` times the events that were expected."""

    cause: str  # "inhibition", "dead time", "last event" or "response shape"
    source: str
    target: str
    lags: tuple[float, float]
    ratio: float
    p_value: float  # after Bonferroni's correction for all pairs


def lag_misfit(parameters: Parameters, record: Record) -> LagMisfit | None:
    """The clearest misfit on a record of `record_for`. None for models that the test does not apply to."""
    from scipy.special import chdtrc, xlogy

    d = record.n_streams
    if parameters.kind not in ("linear", "batches") or d > _MOST_STREAMS:
        return None
    tick = measure_clock(record).resolution
    edges = _lag_edges(record, tick * (_LEAST_TICKS if parameters.batches is None else 1))
    if edges is None:
        return None
    parts = list(_windows_of(latest(record, _MOST_EVENTS)))
    per_source = max(_MOST_VALUES // (len(edges) * d * d * len(parts)), 1)
    seen, expected = reduce(
        np.add, (_lag_tables(parameters.of_rows, part, edges, tick, per_source) for part in parts)
    )
    # Only the shape over the lags is tested, and not the level.
    expected *= (seen.sum(axis=2) / np.maximum(expected.sum(axis=2), 1e-300))[:, :, None]
    expected = np.maximum(expected, 1e-12)
    nearest = np.clip(seen, expected / _TOLERANCE, expected * _TOLERANCE)
    deviances = 2 * (xlogy(seen, seen / nearest) - seen + nearest)
    totals = deviances.sum(axis=2)
    table, source, target = np.unravel_index(totals.argmax(), totals.shape)
    # The second table is a part of the first, so it is named only if it alone shows the misfit.
    table = int(table and totals[1, source, target] > 2 * totals[0, source, target])
    worst = int(deviances[table, source, :, target].argmax())
    ratio = float((seen / expected)[table, source, worst, target])
    cause = "last event" if table else "response shape"
    # A shortfall where the model's own response is strong says only that the response is misplaced.
    added = response(parameters, record.names[source], record.names[target], edges[worst])
    if (
        ratio < _SILENCED
        and not table
        and (source == target or added < record.counts[target] / record.duration)
    ):
        cause = "dead time" if source == target else "inhibition"
    lags = float(edges[worst]), float(np.append(edges, np.inf)[worst + 1])
    p_value = min(float(chdtrc(len(edges) - 1, totals.max())) * totals.size, 1.0)
    return LagMisfit(cause, record.names[source], record.names[target], lags, ratio, p_value)


def _lag_edges(record: Record, step: float) -> np.ndarray | None:
    """From zero, in whole steps: from the shortest gaps of all streams to the long ones of one stream."""
    gaps = sampled_gaps(record) / record.clock.stamps_per_unit
    if not (gaps > 0).any():
        return None
    shortest, longest = np.quantile(gaps[gaps > 0], [0.02, 0.9])
    lags = np.geomspace(shortest, longest * record.n_streams, _N_EDGES)
    return np.append(0.0, np.unique(np.ceil(lags / step)) * step)


def _windows_of(record: Record) -> Iterator[Record]:
    """Windows or sequences from all parts of the record, each as a plain record."""
    used = np.flatnonzero(record.rows[:, 1] > record.rows[:, 0])
    first = len(record.windows) - len(record.rows)
    for w in used[:: -(-len(used) // _MOST_WINDOWS)].tolist():
        if record.sequences is None:
            yield replace(record, windows=record.windows[first + w : first + w + 1])
        else:
            yield one_sequence(record, w)


def _lag_tables(
    parameters: Parameters, record: Record, edges: np.ndarray, tick: float, per_source: int
) -> np.ndarray:
    """Events seen and expected, until the source's next event and until any: (2, 2, source, bin, target)."""
    d, clock, stop = record.n_streams, record.clock, record.windows[0, 1]
    lo, hi = record.rows[0].tolist()
    stamps, streams = record.stamps.read(lo, hi), record.streams.read(lo, hi)
    order = streams.argsort(kind="stable")
    by_stream = np.split(stamps[order], np.bincount(streams, minlength=d).cumsum()[:-1])
    sampled = [distinct(own)[:: len(own) // per_source + 1] for own in by_stream]
    starts, sources = np.concatenate(sampled), np.arange(d).repeat(list(map(len, sampled)))

    def following(later: np.ndarray, some: np.ndarray) -> np.ndarray:
        return np.asarray(np.append(later, stop)[later.searchsorted(some, "right")])

    ends = np.concatenate(list(map(following, by_stream, sampled))), following(stamps, starts)
    spans = np.array([clock.span(lag) for lag in edges.tolist()], clock.dtype)
    queries = np.column_stack([np.minimum(starts[:, None] + spans, stop), *ends])
    # Half a tick keeps an event that lies on an edge in the bin below, whatever the rounding.
    closed = queries + (clock.span(tick) / 2 if clock.kind == "float" else 0)
    seen = np.stack([own.searchsorted(closed, "right") for own in by_stream], axis=-1)
    expected = compensator_at(parameters, record, queries.ravel()).reshape(seen.shape)
    tables = np.zeros((2, 2, d, len(edges), d))
    for both, so_far in zip(tables, (seen, expected), strict=True):
        for table, last in zip(both, (so_far[:, -2:-1], so_far[:, -1:]), strict=True):
            np.add.at(table, sources, np.diff(np.minimum(so_far[:, :-2], last), axis=1, append=last))
    return tables

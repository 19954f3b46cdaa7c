"""The shape of each kernel as a step function of the lag, with no form assumed."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hawkes.data.clock import Duration, as_duration
from hawkes.data.diagnostics import measure_clock, sampled_gaps
from hawkes.data.events import Events, record_of
from hawkes.data.record import Record
from hawkes.data.sequences import as_observed
from hawkes.errors import HawkesError
from hawkes.estimators.baseline.observation import observe
from hawkes.models.design import BaselineLevel, Design, LagCounts
from hawkes.models.inference.linear_fit import fit_linear
from hawkes.setting_checks import checked_count, is_auto

if TYPE_CHECKING:
    import pandas as pd

#: Streams times bins. Beyond this the fit is slow, and few data sets could pin it down.
_MOST_COLUMNS = 600
_BINS_PER_DECADE = 4
#: By default the lags reach this many of a stream's mean gaps, but no more than this share of a window.
_GAPS, _WINDOW_SHARE = 30, 0.02
#: That leaves short sequences hardly a lag. Many together show this many gaps, up to this share of one.
_SEQUENCE_GAPS, _SEQUENCE_SHARE = 5, 0.5


@dataclass(frozen=True, eq=False, repr=False)
class KernelShapes:
    """`values[target, source, b]` is the rate that one source event adds between `lags[b]` and `lags[b + 1]`.

    `stderr` has the same shape, and `baseline` holds each stream's background rate. The lags start at 0,
    or at half a tick of a coarse clock.
    """

    names: list[str]
    lags: np.ndarray
    values: np.ndarray
    stderr: np.ndarray
    baseline: np.ndarray

    def __repr__(self) -> str:
        return (
            f"<KernelShapes: {len(self.names):,} streams, {len(self.lags) - 1} bins "
            f"of lag from {self.lags[0]:.3g} to {self.lags[-1]:.3g}>"
        )

    @property
    def infectivity(self) -> np.ndarray:
        """The area under each kernel, as `[target, source]`."""
        return self.values @ np.diff(self.lags)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each pair and bin."""
        import pandas as pd

        targets, sources, bins = np.indices(self.values.shape).reshape(3, -1)
        names = np.array(self.names, dtype=object)
        return pd.DataFrame(
            {
                "source": names[sources],
                "target": names[targets],
                "lag_from": self.lags[bins],
                "lag_to": self.lags[bins + 1],
                "value": self.values.ravel(),
                "stderr": self.stderr.ravel(),
            }
        )


def kernel_shapes(
    events: Events,
    window: Duration = "auto",
    baseline: Any = "auto",
    *,
    shortest: Duration = "auto",
    n_bins: int | str = "auto",
) -> KernelShapes:
    """Fit step functions by maximum likelihood, on lags that are spaced evenly in the logarithm.

    Args:
        window: The longest lag. By default, 30 of a stream's mean gaps.
        baseline: As for the estimators.
        shortest: Where the first bin ends. By default, at the shortest 1% of the gaps between events.
        n_bins: By default four for each factor of ten, or fewer among many streams. On a coarse clock,
            bins hold whole ticks, so some may merge.
    """
    record = as_observed(record_of(events))
    record.require_spread()
    observation = observe(record, baseline)
    record, d = observation.record, record.n_streams
    lags = _lag_grid(record, shortest, window, n_bins)
    widths = np.diff(lags)
    if d * len(widths) > _MOST_COLUMNS:
        raise HawkesError(
            f"{d:,} streams with {len(widths)} bins make {d * len(widths):,} steps for each target; "
            f"the limit is {_MOST_COLUMNS}. Choose a few streams with events.select, or lower n_bins."
        )
    if observation.mean_weight is None:
        record = replace(record, weights=None)
    size = observation.mean_weight or 1.0
    # Half of each stream's events start as background, and the rest are shared out evenly.
    shares = 1 / (len(widths) * d * size * np.outer(widths, record.counts + 1))
    start = np.outer(record.counts / 2, np.append(shares, 1 / record.duration))
    fit = fit_linear(Design(d, LagCounts(lags, d), BaselineLevel(observation.profile)), record, start)
    stderr = np.sqrt([fit.variances(k) for k in range(d)])

    def by_pair(values: np.ndarray) -> np.ndarray:
        return size * values[:, :-1].reshape(d, len(widths), d).transpose(0, 2, 1)

    return KernelShapes(list(record.names), lags, by_pair(fit.weights), by_pair(stderr), fit.weights[:, -1])


def _lag_grid(record: Record, shortest: Duration, window: Duration, n_bins: int | str) -> np.ndarray:
    """The bins' edges, in units. Each lies halfway between two ticks, or rounding would stripe the shapes."""
    tick = measure_clock(record).resolution
    last = _longest_lag(record, tick) if is_auto(window) else as_duration(window, "window")
    first = (
        min(_shortest_lag(record), last / 10) if is_auto(shortest) else as_duration(shortest, "shortest lag")
    )
    if not max(first, tick) < last:
        show = record.clock.show_duration
        raise HawkesError(
            f"The window, {show(last)}, must be longer than the shortest lag, {show(first)}, "
            f"and than the clock's resolution, {show(tick)}."
        )
    first = max(first, tick)
    if is_auto(n_bins):
        wanted = 1 + int(np.ceil(_BINS_PER_DECADE * np.log10(last / first)))
        n_bins = min(wanted, max(_MOST_COLUMNS // record.n_streams, _BINS_PER_DECADE))
    count = checked_count(n_bins, "n_bins", least=2, otherwise=' or "auto"')
    ticks = np.unique(np.rint(np.append(0.0, np.geomspace(first, last, count)) / tick))
    lags = (ticks + 0.5) * tick
    return lags if tick > 1e-3 * first else np.append(0.0, lags[1:])


def _shortest_lag(record: Record) -> float:
    gaps = sampled_gaps(record) / record.clock.stamps_per_unit
    return float(np.quantile(gaps[gaps > 0], 0.01)) if gaps.any() else 0.0


def _longest_lag(record: Record, tick: float) -> float:
    mean_gap = record.duration * np.count_nonzero(record.counts) / record.n_events
    length = record.duration / len(record.counted)
    longest = min(_GAPS * mean_gap, _WINDOW_SHARE * length)
    if record.sequences is not None:
        shown = min(_SEQUENCE_GAPS * mean_gap, _SEQUENCE_SHARE * length, _WINDOW_SHARE * record.duration)
        longest = max(longest, shown)
    return max(longest, 10 * tick)

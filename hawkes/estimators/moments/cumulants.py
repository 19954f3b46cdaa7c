"""The integrated cumulants of the first three orders, and the choice of their window."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hawkes.data.clock import Duration, as_duration
from hawkes.data.diagnostics import measure_clock
from hawkes.data.events import Events, record_of
from hawkes.data.record import Record, selection
from hawkes.data.sequences import as_observed
from hawkes.data.splits import halves
from hawkes.errors import HawkesError, warn
from hawkes.estimators.moments.pair_counts import chance_pairs, pair_counts
from hawkes.estimators.result import Choice
from hawkes.estimators.selection.windows import narrowest_window, off_grid, widest_window
from hawkes.kernels.moments.pairs import add_squared_excess
from hawkes.models.baseline import Profile, constant_profile
from hawkes.models.parameters import require_dense_fits
from hawkes.parallel.chunks import Chunk
from hawkes.parallel.dask import running_on
from hawkes.parallel.passes import Pass, run_pass
from hawkes.setting_checks import is_auto

if TYPE_CHECKING:
    import pandas as pd

_SAMPLE_EVENTS, _SAMPLE_STREAMS = 2_000_000, 128
_RUNGS_PER_PASS = 6
# In standard errors: evidence that covariance exists at all, and that it reaches one rung further.
_CERTAIN, _LIKELY = 10.0, 3.0
#: Covariance that adds less than this share is not worth the noise of a wider window.
_NEGLIGIBLE = 0.02
_LEAST_SEQUENCE_EVENTS, _LEAST_SEQUENCE_WINDOWS = 100, 20


def require_long_sequences(record: Record, who: str, window: float = 0.0) -> bool:
    """Cumulants are those of a steady process, which a sequence is only well after its empty start.

    Realisations draw only a warning, and False.
    """
    if record.sequences is None:
        return True
    counts = record.rows[:, 1] - record.rows[:, 0]
    length = np.average(np.diff(record.windows)[:, 0], weights=counts) / record.clock.stamps_per_unit
    if (n_events := np.average(counts, weights=counts)) < _LEAST_SEQUENCE_EVENTS:
        found = f"has {n_events:.0f} events, not the {_LEAST_SEQUENCE_EVENTS} or more that it takes"
    elif length < _LEAST_SEQUENCE_WINDOWS * window:
        found = (
            f"lasts {length / window:.2g} windows, not the {_LEAST_SEQUENCE_WINDOWS} or more that it takes"
        )
    else:
        return True
    message = (
        f"{who} needs long sequences, but a typical one here {found}. Use MaximumLikelihood or LowRankEM."
    )
    if not record.is_one_timeline:
        raise HawkesError(message)
    warn(message)
    return False


def choose_moment_window(record: Record, profile: Profile | None = None) -> Choice:
    """Double the window for as long as both halves of the record agree on what the doubling adds."""
    step = measure_clock(record).resolution
    narrowest, typical_gap = narrowest_window(record, step), record.duration / record.n_events
    if record.n_streams > _SAMPLE_STREAMS:
        kept = np.sort(np.argsort(-record.counts, kind="stable")[:_SAMPLE_STREAMS])
        record = selection(record, kept)
        profile = None if profile is None else replace(profile, groups=profile.groups[kept])
    # Chance from a profile allows for the luck of events near the halves' many edges; plain rates do not.
    profile = profile or constant_profile(record.n_streams, record.clock)
    parts = halves(record, _SAMPLE_EVENTS)
    widest = min(map(widest_window, parts))
    rungs = int(np.log2(widest / narrowest)) + 1 if widest > narrowest else 0
    widths = sorted({off_grid(narrowest * 2**rung, step) for rung in range(rungs)})
    chosen = None
    for width, evidence in zip(widths, _evidence(parts, widths, profile), strict=True):
        if evidence > (_CERTAIN if chosen is None else _LIKELY):
            chosen = width
        elif chosen is not None and width > 3 * chosen:
            return Choice(chosen, "a wider window adds no covariance that both halves of the record show")
    if chosen is None:
        return Choice(off_grid(typical_gap, step), "no window shows any covariance")
    return Choice(chosen, "the widest that the record's length allows; covariance may reach further")


def _evidence(parts: tuple[Record, Record], widths: list[float], profile: Profile) -> Iterator[float]:
    """For each width, how far the halves agree on the covariance that it adds, in standard errors."""
    scale = 1 / np.sqrt(np.maximum((parts[0].counts + parts[1].counts) / 2, 1))
    scale = np.outer(scale, scale)
    excess, chance = np.zeros((2, 2, *scale.shape))
    for batch in (widths[at : at + _RUNGS_PER_PASS] for at in range(0, len(widths), _RUNGS_PER_PASS)):
        counts = np.array([pair_counts(part, batch) for part in parts])
        for rung, width in enumerate(batch):
            inner_excess, inner_chance = excess, chance
            chance = np.array([chance_pairs(part, width, profile) for part in parts])
            excess = (counts[:, rung] - chance) * scale
            agreement = np.vdot(*(excess - inner_excess))
            if agreement < _NEGLIGIBLE**2 * np.vdot(*inner_excess):
                yield 0.0
                continue
            # The noise of a covariance C is C ⊗ C times the pairs that chance gives. One pair is the least.
            square = np.linalg.matrix_power(np.eye(len(scale)) + inner_excess.mean(axis=0), 2)
            noise = ((chance - inner_chance).mean(axis=0) * scale**2).max() + scale.min() ** 2
            yield float(
                agreement / (noise * np.sqrt(2 * np.trace(square) ** 2 + 2 * np.vdot(square, square)))
            )


#: A clock is coarse when one of its steps holds this many events of the busiest stream.
_COARSE = 1e-3


@dataclass(frozen=True, eq=False)
class Cumulants:
    """`rates[k]` is N_k / T. `covariance[k, l]` is the k-l pairs within ±`window` beyond chance, over T.

    An event pairs with itself, so independent Poisson streams have `covariance = diag(rates)`.
    """

    rates: np.ndarray = field(repr=False)
    covariance: np.ndarray = field(repr=False)
    window: float
    names: list[str] = field(repr=False)
    duration: float  # T, the observed time

    def __repr__(self) -> str:
        return f"<Cumulants: {len(self.names):,} streams, window {self.window:.3g}>"

    def to_frame(self) -> "pd.DataFrame":
        """The covariance, with the streams' names on both axes."""
        import pandas as pd

        return pd.DataFrame(self.covariance, index=self.names, columns=self.names)


def cumulants(events: Events, window: Duration = "auto", *, client: Any = None) -> Cumulants:
    """The rates and the covariance, integrated over lags up to ±`window`, in one pass."""
    record = as_observed(record_of(events, "Estimating cumulants"))
    record.require_spread()
    if is_auto(window):
        require_long_sequences(record, 'cumulants with window="auto"')
    with running_on(client):
        width = choose_moment_window(record).value if is_auto(window) else as_duration(window, "window")
        return integrated_cumulants(record, width)


def integrated_cumulants(record: Record, window: float, profile: Profile | None = None) -> Cumulants:
    """The cumulants of a record, without the covariance that the baseline's profile explains."""
    require_dense_fits(
        record.n_streams, "The covariance", "StreamClustering and the low-rank fits need none."
    )
    record = record.within(record.counted) if record.since is not None else record
    rates = record.counts / record.duration
    step = measure_clock(record).resolution
    if step * rates.max() > _COARSE and window < step * 1e6:
        covariance = _pairs_on_grid(record, window, step)
    else:
        covariance = pair_counts(record, [window])[0].astype(np.float64)
    covariance -= chance_pairs(record, window, profile)
    covariance /= record.duration
    covariance[np.diag_indices_from(covariance)] += rates
    return Cumulants(rates, covariance, window, list(record.names), record.duration)


def _pairs_on_grid(record: Record, window: float, step: float) -> np.ndarray:
    """Pair counts on a coarse clock, where a lag of m steps stands for all lags within half a step of it.

    The lag on which the window ends counts in part. Counted whole, it would look like covariance.
    """
    outer = (math.floor(window / step + 0.5) + 0.5) * step
    if outer < step:
        return np.asarray(pair_counts(record, [outer])[0] * (window / outer))
    within, beyond = pair_counts(record, [outer - step, outer])
    return np.asarray(beyond - (beyond - within) * ((outer - window) / step))


Sums = tuple[np.ndarray, np.ndarray]  # by centre and counted stream, and the time in which centres lay


class _TriplePass(Pass[Sums]):
    description = "Counting close triples"
    chunk_events = 1 << 16

    def __init__(self, record: Record, window: float, profile: Profile) -> None:
        self.window, self.profile, self.n_streams = window, profile, record.n_streams
        exposure = profile.exposure(record.counted)
        self.scales = np.divide(record.counts, exposure, out=np.zeros(record.n_streams), where=exposure > 0)
        self.share_events = max(1 << 16, min(self.n_streams**2, record.n_events // 2))

    def zeros(self) -> Sums:
        return np.zeros((self.n_streams, self.n_streams)), np.zeros(())

    def step(self, chunk: Chunk, state: None, totals: Sums) -> None:
        record, clock, (by_centre, duration) = chunk.record, chunk.record.clock, totals
        # Near the edge of the observed time a window is part empty, and its squared excess is mere noise.
        margin = min(self.window, (chunk.window_stop - chunk.window_start) / clock.stamps_per_unit / 4)
        start = max(chunk.start, clock.shift(chunk.window_start, margin))
        stop = min(chunk.stop, clock.shift(chunk.window_stop, -margin))
        if start >= stop:
            return
        lo, hi = chunk.halo(self.window)
        stamps, streams = record.stamps.read(lo, hi), record.streams.read(lo, hi)
        edges, levels = self.profile.anchored(chunk.window_start).steps(start, stop)
        rates = np.ascontiguousarray(levels[:, self.profile.groups] * self.scales)
        times, limits = ((values - start) / clock.stamps_per_unit for values in (stamps, edges))
        over_time, rows = np.empty_like(rates), stamps.searchsorted(edges)
        chance = 2 * self.window * rates
        add_squared_excess(times, streams, limits, rows, chance, self.window, by_centre, over_time)
        by_centre -= rates.T @ over_time
        duration += limits[-1]


def third_cumulant(record: Record, window: float, profile: Profile | None = None) -> np.ndarray:
    """K[k, l] = (1/T) ∫ x_k(t)² (dN_l(t) − Λ_l(t) dt), with x_k the excess count within ±window.

    Independent Poisson streams have K = diag(rates).
    """
    profile = profile or constant_profile(record.n_streams, record.clock)
    by_centre, duration = run_pass(_TriplePass(record, window, profile), record)
    return np.asarray(by_centre.T / (duration or record.duration))

"""An arrival rate: its integral, the inverse, confidence bands and random arrivals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from hawkes.data.clock import as_duration
from hawkes.errors import HawkesError
from hawkes.kernels.univariate.arrivals import invert_gaps
from hawkes.models.baseline import Profile, stamp_offsets, step_profile
from hawkes.setting_checks import checked_count, tails
from hawkes.univariate.checks import as_counts, as_numbers, generator
from hawkes.univariate.nhpp.cycle import Cycle, Tally, as_positions, ratio

_N_REFITS = 40


@dataclass(frozen=True, eq=False)
class Band:
    """Jeffreys' interval for a Poisson rate, from the counts of those cells alone."""

    tally: Tally

    def rows(self, step: Any) -> tuple[np.ndarray, np.ndarray]:
        """The first cell of each row of a table, and the cell after its last. Unseen cells are left out."""
        edges, seen = self.tally.cycle.edges, self.tally.seen.sum(0) > 0
        step = self._usual_step() if step is None else as_duration(step, "step")
        row = np.arange(len(seen)) if step is None else np.floor((edges[:-1] - edges[0]) / step + 1e-9)
        cuts = np.flatnonzero(np.diff(np.where(seen, row, -1), prepend=-2, append=-2))
        return cuts[:-1][seen[cuts[:-1]]], cuts[1:][seen[cuts[:-1]]]

    def observed(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The plain mean rate of the cells [first, last)."""
        exposure = self.tally.seen.sum(0) * np.diff(self.tally.cycle.edges)
        return ratio(_sum(self.tally.counts.sum(0), first, last), _sum(exposure, first, last))

    def _usual_step(self) -> float | None:
        return None

    def bounds(self, rate: Any, first: Any, last: Any, level: float) -> tuple[Any, Any]:
        """Bounds about `rate`, the estimate for the cells [first, last)."""
        counts, seen = (each.sum(0) for each in (self.tally.counts, self.tally.seen))
        widths = np.diff(self.tally.cycle.edges)
        # Cells seen unequally often make a weighted sum of counts: match a Poisson count to its variance.
        variance = _sum(ratio(counts, seen**2), first, last) / _sum(widths, first, last) ** 2
        exposure = np.where(rate > 0, ratio(rate, variance), _sum(seen * widths, first, last))
        lower, upper = (ratio(special.gammaincinv(rate * exposure + 0.5, q), exposure) for q in tails(level))
        return np.minimum(lower, rate), np.where(exposure > 0, upper, np.inf)


@dataclass(frozen=True, eq=False)
class RefitBand(Band):
    """The spread of fits to resampled arrivals. Each finds its own bins, so their doubt is counted too."""

    refit: Callable[[np.ndarray, np.ndarray], np.ndarray]  # (counts, seen) → the mean rate of each cell
    fitted: np.ndarray
    knots: np.ndarray
    seed: int

    @cached_property
    def _errors(self) -> np.ndarray:
        rng = np.random.default_rng(self.seed)
        fits = [self.refit(*self.tally.resampled(rng, self.fitted)) for _ in range(_N_REFITS)]
        return np.array(fits) - self.fitted

    def _usual_step(self) -> float | None:
        """Half-hours for a day, hours for a week, and otherwise some fifty rows."""
        n_cells = len(self.fitted)
        cells_a_row = (
            4 if n_cells == 672 else max(k for k in (1, 2, 4, 6, 10, 12) if k == 1 or n_cells >= 40 * k)
        )
        return self.tally.cycle.length / n_cells * cells_a_row if cells_a_row > 1 else None

    def bounds(self, rate: Any, first: Any, last: Any, level: float) -> tuple[Any, Any]:
        widths = np.diff(self.tally.cycle.edges)
        exposure = self.tally.seen.sum(0) * widths
        z = special.stdtrit(_N_REFITS, tails(level)[1])
        errors = _sum(self._errors * widths, first, last) / _sum(widths, first, last)
        spread = z * np.sqrt(np.mean(errors**2, axis=0))
        # An empty bin is empty in every refit, yet might have held about z² / 2 arrivals.
        in_bin = np.repeat(np.add.reduceat(exposure, self.knots[:-1]), np.diff(self.knots))
        upper = rate + np.hypot(spread, ratio(z**2 / 2, in_bin[first]))
        return np.maximum(rate - spread, 0), np.where(exposure[first] > 0, upper, np.inf)


def _sum(values: np.ndarray, first: Any, last: Any) -> np.ndarray:
    """The sums over [first, last) of the last axis."""
    sums = np.insert(values.cumsum(axis=-1), 0, 0, axis=-1)
    return sums[..., last] - sums[..., first]


if TYPE_CHECKING:
    import pandas as pd

_MOST_ARRIVALS = 500_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Rate:
    """Arrivals a unit of time (a second, for datetimes) over one cycle, such as a day. Never negative.

    A time is a position in the cycle, or a datetime if the arrivals were. Call it for the rate at a time.
    """

    _cycle: Cycle
    _ends: np.ndarray  # (2, c): the rate is a line over each cell
    _seen: np.ndarray  # (c,) realisations behind each cell
    _knots: np.ndarray  # the cells at which bins begin, then c
    _band: Band

    def __repr__(self) -> str:
        start, stop = map(self._cycle.label, self._cycle.edges[[0, -1]])
        return f"<Rate: {self.total:.6g} arrivals from {start} to {stop}, bins: {len(self._knots) - 1:,}>"

    @property
    def edges(self) -> np.ndarray:
        """The edges of the bins, from the start of the cycle to its end."""
        return self._cycle.edges[self._knots]

    @property
    def total(self) -> float:
        """The expected number of arrivals in a cycle."""
        return float(self._cumulative[-1])

    def __call__(self, times: Any) -> Any:
        _, cell, offset, inside = self._locate(times)
        return np.maximum(self._ends[0, cell] + self._slopes[cell] * offset, 0) * inside

    def cumulative(self, times: Any) -> Any:
        """The expected number of arrivals since the start of the cycle."""
        turns, cell, offset, _ = self._locate(times)
        return turns * self.total + self._cumulative[cell] + self._mass(cell, offset)

    def inverse(self, expected: Any) -> Any:
        """The first time at which `cumulative` reaches this number: infinity beyond the cycle's total."""
        expected = as_numbers(expected, "expected numbers", None)
        cell = np.clip(self._cumulative.searchsorted(expected) - 1, 0, len(self._slopes) - 1)
        rest, rate = np.maximum(expected - self._cumulative[cell], 0), self._ends[0, cell]
        root = np.sqrt(np.maximum(rate**2 + 2 * self._slopes[cell] * rest, 0))
        return np.where(
            expected > self.total, np.inf, self._cycle.edges[cell] + ratio(2 * rest, rate + root)
        )[()]

    def band(self, times: Any, level: float = 0.95) -> tuple[Any, Any]:
        """Pointwise confidence bounds on the rate."""
        _, cell, _, inside = self._locate(times)
        lower, upper = self._band.bounds(self(times), cell, cell + 1, level)
        return lower * inside, np.where(inside, upper, np.inf)[()]

    def cumulative_band(self, times: Any, level: float = 0.95) -> tuple[Any, Any]:
        """Pointwise bounds Λ ± z √(Λ / k) on `cumulative`, in which each interval counts with its own k."""
        turns, cell, offset, _ = self._locate(times)
        variances = np.append(0, np.cumsum(ratio(np.diff(self._cumulative), self._seen)))
        part = variances[cell] + ratio(self._mass(cell, offset), self._seen[cell])
        spread = special.ndtri(tails(level)[1]) * np.sqrt(
            turns**2 * (variances[-1] - part) + (turns + 1) ** 2 * part
        )
        centre = self.cumulative(times)
        return np.maximum(centre - spread, np.where(turns < 0, -np.inf, 0)), centre + spread

    def simulate(self, n_cycles: int = 1, *, seed: Any = 0) -> np.ndarray:
        """Sorted arrival times, by inversion, for so many cycles laid end to end."""
        expected = checked_count(n_cycles, "number of cycles", most=10**7) * self.total
        if expected > _MOST_ARRIVALS:
            raise HawkesError(f"That is about {expected:,.0f} arrivals. Simulate fewer cycles at a time.")
        rng = generator(seed)
        margin = int(5 * expected**0.5) + 10
        gaps = rng.standard_exponential(int(expected) + margin)
        while gaps.sum() < expected + 1:
            gaps = np.append(gaps, rng.standard_exponential(margin))
        return gaps[: invert_gaps(gaps, self._cycle.edges, self._cumulative, self._ends, n_cycles)]

    def next_event(self, time: Any, *, seed: Any) -> Any:
        """The arrival after `time`, or infinity if its cycle ends first. In a loop, pass one `Generator`.

        The answer is a position: after a datetime, the seconds into that datetime's cycle.
        """
        turns, cell, offset, _ = self._locate(time)
        gap = generator(seed).standard_exponential(np.shape(time))
        reached = self._cumulative[cell] + self._mass(cell, offset) + gap
        return turns * self._cycle.length + self.inverse(reached)

    @property
    def profile(self) -> Profile:
        """The shape alone, as the baseline of a Hawkes model. An estimator takes the rate as `baseline=`."""
        cycle, levels = self._cycle, self._ends.mean(0)
        if not cycle.repeats:
            return step_profile(cycle.clock, cycle.origin + stamp_offsets(cycle.clock, cycle.edges), levels)
        origin = cycle.origin + cycle.clock.span(cycle.edges[0])
        return step_profile(cycle.clock, cycle.edges - cycle.edges[0], levels, cycle.length, origin)

    def to_frame(self, level: float = 0.95, *, step: Any = None) -> "pd.DataFrame":
        """A row for each observed interval, or for each `step` of time: the mean `rate` and its band, the
        rate `observed`, the arrivals `expected`, and the `cumulative` number at its stop with its band.
        """
        import pandas as pd

        first, last = self._band.rows(step)
        starts, stops = self._cycle.edges[first], self._cycle.edges[last]
        expected = self._cumulative[last] - self._cumulative[first]
        lower, upper = self._band.bounds(expected / (stops - starts), first, last, level)
        least, most = self.cumulative_band(stops, level)
        columns = {"time": list(map(self._cycle.label, starts)), "start": starts, "stop": stops}
        columns |= {"rate": expected / (stops - starts), "lower": lower, "upper": upper}
        columns |= {"observed": self._band.observed(first, last), "expected": expected}
        columns |= {"cumulative": self._cumulative[last], "cumulative_lower": least, "cumulative_upper": most}
        return pd.DataFrame(columns)

    @cached_property
    def _cumulative(self) -> np.ndarray:
        return np.append(0, np.cumsum(self._ends.mean(0) * np.diff(self._cycle.edges)))

    @cached_property
    def _slopes(self) -> np.ndarray:
        return (self._ends[1] - self._ends[0]) / np.diff(self._cycle.edges)

    def _mass(self, cell: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return (self._ends[0, cell] + self._slopes[cell] * offset / 2) * offset

    def _locate(self, times: Any) -> tuple[np.ndarray, ...]:
        """Whole cycles passed, the cell, the offset into it, and whether the rate reaches that far."""
        edges, positions = self._cycle.edges, self._cycle.positions(times)
        inside = (positions >= edges[0]) & (positions <= edges[-1])
        turns = np.where(inside | (not self._cycle.repeats), 0, (positions - edges[0]) // self._cycle.length)
        positions = np.clip(positions - turns * self._cycle.length, edges[0], edges[-1])
        cell = np.minimum(edges.searchsorted(positions, "right") - 1, len(edges) - 2)
        return turns, cell, positions - edges[cell], inside | self._cycle.repeats


def from_counts(edges: Any, counts: Any, k: Any = 1) -> Rate:
    """The rate count / (k × width) on each interval between `edges` (m + 1,).

    Args:
        edges: Numbers or durations. For dated counts, use `read_counts`.
        counts: The totals (m,) over all realisations, or a row (m,) for each, with NaN where it was unseen.
        k: The realisations behind each count: one number, or one for each interval.
    """
    edges, counts = as_positions(edges, "edges", (1,)), np.atleast_2d(as_counts(counts, ndim=(1, 2)))
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise HawkesError("The edges must be two or more numbers that increase.")
    k = as_numbers(k, "numbers of realisations", (0, 1))
    for what, size in (("counts", counts.shape[1]), ("values of k", k.size if k.ndim else len(edges) - 1)):
        if size != len(edges) - 1:
            raise HawkesError(
                f"{len(edges):,} edges make {len(edges) - 1:,} intervals, but there are {size:,} {what}."
            )
    if not (k >= 0).all() or ((k == 0) & (counts > 0)).any():
        raise HawkesError("The number of realisations k must be positive wherever there are arrivals.")
    return interval_rate(Tally(Cycle(edges), np.nan_to_num(counts), k * ~np.isnan(counts)))


def interval_rate(tally: Tally) -> Rate:
    """Each cell's own mean rate."""
    seen = tally.seen.sum(0)
    if not seen.any():
        raise HawkesError("No interval was observed.")
    levels = ratio(tally.counts.sum(0), seen * np.diff(tally.cycle.edges))
    return Rate(tally.cycle, np.array([levels, levels]), seen, np.arange(len(seen) + 1), Band(tally))

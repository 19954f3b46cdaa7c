"""Simulations and forecasts of counts, bin by bin, from the same law that scores them."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from hawkes.data.bins import MISSING, Bins
from hawkes.data.clock import Duration, as_duration
from hawkes.data.events import BinnedEvents, Events
from hawkes.errors import HawkesError
from hawkes.kernels.likelihood.counts import draw_bins
from hawkes.models.baseline import CLOSED_LEVEL
from hawkes.models.counts.likelihood import (
    BinFamilies,
    BinLaw,
    CountSeries,
    bins_for,
    exposures,
    is_stable,
    lag_shares,
    law_of,
)
from hawkes.models.forecasting.forecast import Futures
from hawkes.models.parameters import Parameters
from hawkes.models.simulation.driver import SimulationRequest
from hawkes.models.simulation.expectation import RunSize, TooManyEvents, require_stable
from hawkes.models.simulation.timeline import initial_state, stop_after
from hawkes.models.state import State
from hawkes.parallel.dask import map_anywhere
from hawkes.setting_checks import checked_seed

_MOST_CELLS, _PATHS_PER_TASK = 200_000_000, 250
#: Counts take no room, so only their type limits them.
_MOST_EVENTS = 10**15
#: A warm-up lasts this many relaxation times.
_RELAXATIONS = 7.0
_MOST_TURNS = 16


class CountFutures(Futures):
    """The bins after a history, or after the model's own start."""

    most_per_path = _MOST_EVENTS
    is_timed = False

    def __init__(self, parameters: Parameters, history: Events | None, start: Any = None) -> None:
        parameters.require_rates("draw counts")
        self.parameters, self.names, self._history = parameters, parameters.names, None
        if history is None:
            assert parameters.binning is not None
            self.initial, self.spacing = initial_state(parameters, None, start), parameters.binning.spacing
            return
        if start is not None:
            raise HawkesError("Give a history or a start, not both: a run begins where its history stops.")
        self._history = bins = bins_for(parameters, history)
        self.initial, self.spacing = State(bins.clock, bins.edges[-1, 1].item()), bins.spacing

    def n_bins(self, length: Duration) -> int:
        """The bins in a length of time. Months are taken to the nearest one."""
        clock, bins = self.initial.clock, as_duration(length) / self.spacing.width
        stop_after(self.initial, as_duration(length))
        if round(bins) < 1 or abs(bins - round(bins)) > (0.25 if self.spacing.calendar == "months" else 1e-3):
            nearest = max(round(bins), 1) * self.spacing.width
            raise HawkesError(
                f"Counts come in whole bins of {self.spacing.show(clock)}, and "
                f"{clock.show_duration(as_duration(length))} is {bins:.6g} of them. The nearest length is "
                f"{nearest:.12g}{' s' * clock.is_datetime}."
            )
        if bins * len(self.names) > _MOST_CELLS:
            raise HawkesError(f"The run would hold {bins * len(self.names):,.0f} counts. Shorten it.")
        return round(bins)

    def run(self, length: float) -> "_Run":
        parameters, clock = self.parameters, self.initial.clock
        stamps = self.spacing.stamps(clock, self.initial.stamp, np.arange(self.n_bins(length) + 1))
        edges = np.column_stack([stamps[:-1], stamps[1:]])
        law = law_of(parameters, edges, self.spacing.width, clock.stamps_per_unit)
        pending = np.zeros(law.weights.shape[:2])
        if self._history is not None:
            series = CountSeries.of(self._history, given_first=False)
            for m, q in enumerate(lag_shares(law.decays)[:, 2].tolist()):
                pending[m] = law.weights[m] @ (series.sources[-1] + q * series.memory(q)[0][-1])
        levels = exposures(parameters.profile, edges, clock.stamps_per_unit).max(axis=1) / self.spacing.width
        reopening = np.zeros_like(pending)
        if parameters.binning is not None and parameters.binning.rates is not None:
            reopening = (
                law.weights @ parameters.binning.rates * self.spacing.width / -np.expm1(-law.decays)[:, None]
            )
        return _Run(edges, law, pending, levels > CLOSED_LEVEL, reopening)

    def means(self, lengths: np.ndarray, allow_unstable: bool) -> np.ndarray:
        means = self.run(lengths[-1]).means().cumsum(axis=0)
        if not (allow_unstable or is_stable(self.parameters)):
            require_stable(self.parameters, means[-1].sum())
        return means[[self.n_bins(length) - 1 for length in lengths.tolist()]]

    def size(self, length: float, allow_unstable: bool) -> RunSize:
        return RunSize(float(self.means(np.array([length]), allow_unstable).sum()))

    def steps(self, length: float, most: int) -> list[float]:
        n_bins = self.n_bins(length)
        return (np.unique(np.ceil(np.linspace(0, n_bins, most + 1)[1:])) * self.spacing.width).tolist()

    def work(self, length: float, expected: float) -> float:
        return 10.0 * self.n_bins(length) * len(self.names)

    def draw(self, lengths: np.ndarray, n_paths: int, seed: int, cap: int) -> tuple[np.ndarray, None]:
        run, binning, clock = self.run(lengths[-1]), self.parameters.binning, self.initial.clock
        stops = np.array([self.n_bins(length) for length in lengths.tolist()])
        turns, changes = np.zeros(len(run.edges), np.int64), (0.0, 0.0)
        if binning is not None and binning.turn:
            since = (run.edges[:, 0] - self.parameters.end) / clock.stamps_per_unit + self.spacing.width / 2
            turns, changes = (
                np.ceil(since / binning.turn).astype(np.int64),
                (binning.drift_step, binning.turn_spread),
            )
        slots = stops.searchsorted(np.arange(len(run.edges)), "right")
        tasks = [
            (first, min(_PATHS_PER_TASK, n_paths - first)) for first in range(0, n_paths, _PATHS_PER_TASK)
        ]
        parts = map_anywhere(partial(_paths, run, slots, len(stops), turns, changes, seed, cap), tasks)
        return np.moveaxis(np.concatenate(list(parts)).cumsum(axis=1), 0, -1), None

    def next_event(self) -> NoReturn:
        raise HawkesError(
            "Counts do not show when within a bin an event comes. Forecast the next bin instead."
        )


@dataclass(frozen=True, eq=False)
class _Run:
    """Bins to come. Closed bins have no events, and the memory starts after them as it did in the fit."""

    edges: np.ndarray
    law: BinLaw
    pending: np.ndarray  # (K, d): Φ @ the memory of the first bin
    is_open: np.ndarray
    reopening: np.ndarray  # (K, d): what is pending after closed bins

    @property
    def stretches(self) -> list[list[int]]:
        return np.flatnonzero(np.diff(self.is_open, prepend=False, append=False)).reshape(-1, 2).tolist()

    def means(self) -> np.ndarray:
        law, means = self.law, np.zeros_like(self.law.background)
        families, (_, far, q) = BinFamilies(law), lag_shares(law.decays).T
        with np.errstate(over="ignore", invalid="ignore"):
            for lo, hi in self.stretches:
                pending = (self.reopening if lo else self.pending).copy()
                for t in range(lo, hi):
                    gain = law.gains.item(t)
                    means[t] = families(gain) @ (law.background[t] + gain * far @ pending)
                    pending = q[:, None] * pending + law.weights @ means[t]
        return means

    def total(self, cells: np.ndarray) -> tuple[float, float]:
        """The mean and the variance of the sum of the counts in a mask (T, d).

        The surprise in each count is uncorrelated with the others, and grows by its family in the mask.
        """
        law, means, variance = self.law, self.means(), 0.0
        families, (_, far, q) = BinFamilies(law), lag_shares(law.decays).T
        for lo, hi in self.stretches:
            later = np.zeros_like(self.pending)
            for t in reversed(range(lo, hi)):
                gain = law.gains.item(t)
                sizes = (cells[t] + np.tensordot(later, law.weights, 2)) @ families(gain)
                variance += (means[t] * (1 + law.excess)) @ sizes**2
                later = q[:, None] * later + gain * far[:, None] * sizes
        return float(means[cells].sum()), float(variance)

    def draw(
        self, rng: np.random.Generator, factors: Any, slots: np.ndarray, cap: float, out: np.ndarray
    ) -> np.ndarray:
        """Add one future to `out`, with the baseline times `factors`. Returns what is pending after it."""
        law, pending = self.law, self.pending
        background, shares, excess = law.background * factors, lag_shares(law.decays), np.array(law.excess)
        by_source = np.ascontiguousarray(law.weights.transpose(0, 2, 1))
        for lo, hi in self.stretches:
            pending = (self.reopening if lo else self.pending).copy()
            if not draw_bins(
                rng,
                background[lo:hi],
                law.gains[lo:hi, 0],
                by_source,
                shares,
                excess,
                pending,
                slots[lo:hi],
                float(cap),
                out,
            ):
                raise TooManyEvents
        if out.sum() > cap:
            raise TooManyEvents
        return pending


def _paths(
    run: _Run,
    slots: np.ndarray,
    n_slots: int,
    turns: np.ndarray,
    changes: tuple[float, float],
    seed: int,
    cap: int,
    task: tuple[int, int],
) -> np.ndarray:
    """Futures (paths, slots, d). Each turn draws a factor on the baseline, with the mean 1."""
    first, n_paths = task
    rng, out = (
        np.random.default_rng((seed, 2, first)),
        np.zeros((n_paths, n_slots, run.pending.shape[1]), np.int64),
    )
    reached, which = np.unique(turns, return_inverse=True)
    steps, spreads = (
        changes[0] * np.sqrt(np.diff(reached.clip(0), prepend=0)),
        np.full(len(reached), changes[1]),
    )
    for path in out:
        logs = np.cumsum(rng.normal(-(steps**2) / 2, steps)) + rng.normal(-(spreads**2) / 2, spreads)
        run.draw(rng, np.exp(logs)[which, None], slots, cap, path)
    return out


def turn_spread(parameters: Parameters, bins: Bins, turn: float) -> float:
    """How much the level of a whole turn of the season varies beyond the model's own noise, in logarithms.

    By moments: the total of each of the last turns is forecast from its start, and the squared errors are
    set against the variances that the model predicts.
    """
    n_bins, width = max(round(turn / bins.spacing.width), 1), bins.spacing.width
    ages = np.rint((bins.edges[-1, 1] - bins.edges[:, 1]) / bins.clock.stamps_per_unit / width) // n_bins
    firsts = np.flatnonzero(np.diff(ages))[-_MOST_TURNS:] + 1
    rows = []
    for lo, hi in pairwise([*firsts.tolist(), len(bins)]):
        length = (bins.edges[hi - 1, 1] - bins.edges[lo - 1, 1]) / bins.clock.stamps_per_unit
        if length < 2 * turn:  # not after a long gap
            run = CountFutures(parameters, BinnedEvents(bins.take(slice(lo)))).run(
                round(length / width) * width
            )
            seen = np.zeros(run.law.background.shape, bool)
            seen[run.edges[:, 1].searchsorted(bins.edges[lo:hi, 0] + bins.clock.span(width / 2))] = (
                bins.table[lo:hi] != MISSING
            )
            rows.append((bins.table[lo:hi].clip(0).sum(), *run.total(seen)))
    if len(rows) < 2:
        return 0.0
    totals, means, variances = np.transpose(rows)
    # The fit has seen these totals, and spent one degree of freedom on their mean.
    squares = ((totals - means) ** 2).sum() * len(rows) / (len(rows) - 1)
    return float(np.sqrt(np.log1p(max(squares - variances.sum(), 0) / (means @ means))))


def simulate_counts(parameters: Parameters, request: SimulationRequest) -> tuple[Events, None]:
    """Counts in the bins of the history, or of the fit. They have no parents."""
    if request.n_sequences is not None:
        raise HawkesError("Counts in bins are drawn one run at a time. Leave out n_sequences.")
    if request.return_parents or request.method != "cluster":
        raise HawkesError(
            "Counts are drawn bin by bin, with no parents and no thinning. For exact times, simulate "
            "HawkesModel(model.baseline, model.infectivity, model.decay, model.names, profile=model.profile)."
        )
    if request.resolution is not None:
        raise HawkesError("Counts are drawn in their bins, so they take no resolution.")
    futures, length = CountFutures(parameters, request.history, request.start), as_duration(request.duration)
    run, rng = futures.run(length), np.random.default_rng((checked_seed(request.seed), 0))
    if not run.is_open.any():
        raise HawkesError(
            "The model is closed in all the bins of that time. Give another start, or a longer run."
        )
    sizes = parameters.family_sizes
    if sizes is None or run.law.gains.max() > 1 or not run.is_open.all():
        size = futures.size(length, request.max_events is not None)
    else:
        bound = float(
            (run.law.background.sum(axis=0) + (run.pending / -np.expm1(-run.law.decays)[:, None]).sum(axis=0))
            @ sizes
        )
        size = RunSize(bound, lambda: (float(run.means().sum()), ""))
    table = np.zeros(run.law.background.shape, np.int64)
    with size.capped(request.max_events, _MOST_EVENTS) as (cap, _):
        run = _warmed_up(parameters, run, rng) if request.stationary else run
        run.draw(rng, 1.0, np.arange(len(table)), cap, table)
    bins = Bins(run.edges, table, parameters.names, futures.spacing, futures.initial.clock).take(run.is_open)
    if request.out is not None:
        from hawkes.io.kinds import STORE_SUFFIXES
        from hawkes.io.writing import write

        if Path(request.out).suffix.lower() not in STORE_SUFFIXES:
            raise HawkesError(
                f"out must name a store (.h5), not {request.out}. hawkes.write makes the other formats."
            )
        write(BinnedEvents(bins), request.out)
    return BinnedEvents(bins), None


def _warmed_up(parameters: Parameters, run: _Run, rng: np.random.Generator) -> _Run:
    """Inheriting a draw of the stationary state under the baseline with which it begins."""
    law, ratio = run.law, parameters.branching_ratio
    if parameters.family_sizes is None:
        raise HawkesError(f"The model has no stationary state: its branching ratio is {ratio:.3g}.")
    n_bins, d = int(_RELAXATIONS / (min(law.decays.min(), 1) * (1 - ratio))) + 1, parameters.n_streams
    if n_bins * d > _MOST_CELLS:
        raise HawkesError(
            f"Reaching the stationary state would take {n_bins:,} bins. Start from a history instead."
        )
    pending = law.weights @ parameters.stationary_rates(law.background[0]) / -np.expm1(-law.decays)[:, None]
    before = _Run(
        run.edges,
        law._replace(background=np.tile(law.background[0], (n_bins, 1)), gains=np.ones((n_bins, 1))),
        pending,
        np.ones(n_bins, bool),
        pending,
    )
    return replace(
        run,
        pending=before.draw(rng, 1.0, np.zeros(n_bins, np.int64), _MOST_EVENTS, np.zeros((1, d), np.int64)),
    )

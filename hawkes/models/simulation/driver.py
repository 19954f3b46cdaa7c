"""Simulating a model: from a user's request and a starting state to events in memory or in a store."""

import math
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hawkes.data.clock import Clock, Duration, Stamp, as_duration, read_times
from hawkes.data.columns import Column
from hawkes.data.events import Events, events_of
from hawkes.data.record import Record
from hawkes.errors import HawkesError, warn
from hawkes.io.atomic import PathLike
from hawkes.models.parameters import Parameters
from hawkes.models.simulation.branching import Batch, cluster_batches, parent_rows
from hawkes.models.simulation.expectation import (
    MOST_IN_MEMORY,
    MOST_IN_STORE,
    TooManyEvents,
    admit,
    overrun,
)
from hawkes.models.simulation.thinning import thinning_batches
from hawkes.models.simulation.timeline import Stretch, open_stretches
from hawkes.models.state import state_after
from hawkes.parallel.dask import on_cluster
from hawkes.progress import progress
from hawkes.setting_checks import checked_seed

# The warm-up begins at the stationary mean, and covariances close in as exp(−2 × this).
_RELAXATIONS = 7.0
_MOST_PERIODS = 1_000_000


@dataclass(frozen=True, eq=False)
class InitialState:
    """A moment, and the children (K, d) that earlier events are still expected to have after it."""

    clock: Clock
    start: Stamp
    pending: np.ndarray | None = None

    def after(self, length: float) -> Stamp:
        """The stamp that many units on."""
        stop = self.clock.shift(self.start, length)
        if not abs((stop - self.start) / self.clock.stamps_per_unit - length) <= length / 2 or (
            self.clock.kind != "float" and (stop >= 2**63 - 1 or stop - self.start >= 2**62)
        ):
            raise HawkesError(
                f"The clock cannot hold a time {self.clock.show_duration(length)} after "
                f"{self.clock.show(self.start)}. Check the unit: for datetimes, a plain number is seconds."
            )
        return stop

    def stretches(self, parameters: Parameters, stop: Stamp) -> list[Stretch]:
        """The open time until `stop`."""
        profile = parameters.profile
        if profile is not None and profile.season.shape[1] > 1:
            periods = (stop - self.start) / self.clock.stamps_per_unit / profile.period
            if periods * profile.season.size > 50 * _MOST_PERIODS or periods > _MOST_PERIODS:
                raise HawkesError(f"The run spans {periods:,.0f} periods of the baseline. Shorten it.")
        return open_stretches(parameters, self.clock, self.start, stop, self.pending)


def initial_state(parameters: Parameters, history: Events | None, start: Any = None) -> InitialState:
    """The end of the history, or else `start`, or else the model's own beginning."""
    if history is not None:
        if start is not None:
            raise HawkesError("Give a history or a start, not both: a run begins where its history stops.")
        record = parameters.record_for(history)
        return InitialState(
            record.clock, record.windows[-1, 1].item(), state_after(parameters, record).pending(parameters)
        )
    clock = parameters.clock
    if start is None:
        drifts = len(parameters.profile_on(clock).drift_edges) > 0
        if parameters.end is not None and (drifts or clock.kind != "float"):
            return InitialState(clock, parameters.end)
        return InitialState(clock, clock.span(0))
    starts = np.array([start]) if isinstance(start, np.generic) else [start]
    if parameters.end is None and parameters.profile is None:  # never fitted, so any clock will do
        clock = read_times(starts, "start times")[1]
    return InitialState(clock, clock.to_stamps(starts, "start times")[0].item())


def warmed_up(parameters: Parameters, stretch: Stretch, seed: int) -> Stretch:
    """The stretch, inheriting a draw of the stationary state under the baseline with which it begins."""
    if parameters.family_sizes is None:
        raise HawkesError(
            f"The model has no stationary state: its branching ratio is {parameters.branching_ratio:.3g}."
        )
    groups = parameters.profile_on(parameters.clock).groups
    rates = np.maximum(parameters.stationary_rates(parameters.baseline * stretch.levels[0, groups]), 0)
    length = _RELAXATIONS / (parameters.decays.min() * (1 - parameters.branching_ratio))
    if rates.sum() * length > MOST_IN_STORE / 10:
        raise HawkesError(
            f"Reaching the stationary state would take {rates.sum() * length:,.0f} events, with a branching "
            f"ratio of {parameters.branching_ratio:.6g} and a decay of {parameters.decays.min():.3g}. "
            "Start from a history instead."
        )
    mean = np.array([weights @ rates for weights in parameters.weights]) / parameters.decays
    warm_up = Stretch(0.0, length, np.array([0.0, length]), stretch.levels[:1], mean)
    pending, unweighted = mean * np.exp(-parameters.decays * length), replace(parameters, mean_weight=None)
    for stamps, streams in cluster_batches(parameters, Clock(), [warm_up], (seed, 1), MOST_IN_STORE):
        record = Record(Column([stamps]), Column([streams]), parameters.names, np.array([[0.0, length]]))
        pending += state_after(unweighted, record).pending(parameters)
    return replace(stretch, pending=pending)


_SAMPLERS = {"cluster": cluster_batches, "thinning": thinning_batches}


@dataclass(frozen=True)
class SimulationRequest:
    """The arguments of `HawkesModel.simulate`."""

    duration: Duration
    seed: int = 0
    history: Events | None = None
    method: str = "cluster"
    start: Any = None
    stationary: bool = False
    max_events: float | None = None
    return_parents: bool = False
    out: PathLike | None = None

    def __post_init__(self) -> None:
        if self.method not in tuple(_SAMPLERS):
            raise HawkesError(f'The method must be "cluster" or "thinning", not {self.method!r}.')
        if self.method == "thinning" and on_cluster():
            raise HawkesError('Thinning draws one event after another, so only method="cluster" uses Dask.')
        if self.stationary and self.history is not None:
            raise HawkesError("Start from a history or from the stationary state, not both.")
        if self.return_parents and self.out is not None:
            raise HawkesError("A store has no place for parents. Leave out return_parents or out.")


def simulate(parameters: Parameters, request: SimulationRequest) -> tuple[Events, np.ndarray | None]:
    """The events, and their parents if those are wanted."""
    parameters.require_rates("simulate")
    seed, length = checked_seed(request.seed), as_duration(request.duration)
    initial = initial_state(parameters, request.history, request.start)
    clock, stop = initial.clock, initial.after(length)
    stretches = initial.stretches(parameters, stop)
    if not stretches:
        warn(
            f"The model is closed from {clock.show(initial.start)} to {clock.show(stop)}, so nothing happens."
        )
    elif request.stationary:
        stretches[0] = warmed_up(parameters, stretches[0], seed)
    default_cap = MOST_IN_MEMORY if request.out is None else MOST_IN_STORE
    cap, expected = admit(parameters, stretches, request.max_events, default_cap)
    windows = np.array([(s.start, s.stop) for s in stretches] or [(initial.start, stop)], clock.dtype)
    batches = _SAMPLERS[request.method](parameters, clock, stretches, (seed, 0), cap, request.return_parents)
    try:
        batches = within_cap(batches, cap, expected)
        if request.out is not None:
            return stored(parameters, clock, windows, batches, expected, request.out), None
        types = [clock.dtype, np.int32, np.int64, np.int64][: 4 if request.return_parents else 2]
        stamps, streams, *lineage = gathered(batches, types, expected)
    except TooManyEvents:
        raise overrun(parameters, stretches, cap) from None
    except MemoryError as error:
        raise HawkesError(
            f"Memory ran out in a run of about {expected:,.0f} events. "
            "Shorten it, or stream it into a store with out (--out events.h5)."
        ) from error
    sizes = _mean_weights(parameters, len(stamps))
    weights = None if sizes is None else Column([sizes])
    record = Record(Column([stamps]), Column([streams]), parameters.names, windows, clock, weights)
    return events_of(record), parent_rows(*lineage) if lineage else None


def within_cap(batches: Iterable[Batch], cap: int, expected: float) -> Iterator[Batch]:
    n_events = 0
    with progress("Simulating", expected) as advance:
        for batch in batches:
            n_events += len(batch[0])
            if n_events > cap:
                raise TooManyEvents
            advance(len(batch[0]))
            yield batch


def gathered(batches: Iterable[Batch], types: list[Any], expected: float) -> list[np.ndarray]:
    """Whole columns. Each batch is copied in as it comes, while it is still in the cache."""
    room, filled = int(1.05 * expected + 20 * math.sqrt(expected)), 0
    columns = [np.empty(room, dtype) for dtype in types]
    for batch in batches:
        end = filled + len(batch[0])
        for column, part in zip(columns, batch, strict=True):
            if end > len(column):
                column.resize(end + end // 2, refcheck=False)
            column[filled:end] = part
        filled = end
    return [column[:filled] if 2 * filled > len(column) else column[:filled].copy() for column in columns]


def stored(
    parameters: Parameters,
    clock: Clock,
    windows: np.ndarray,
    batches: Iterable[Batch],
    expected: float,
    path: PathLike,
) -> Events:
    from hawkes.io.store.reader import STORE_SUFFIXES, StoreWriter, open_store

    target, weighted = Path(path).expanduser(), parameters.mean_weight is not None
    if target.suffix.lower() not in STORE_SUFFIXES:
        raise HawkesError(f"out must name a store (.h5), not {path}. hawkes.write makes the other formats.")
    needed = expected * (20 if weighted else 12)
    if target.parent.is_dir() and needed > (free := shutil.disk_usage(target.parent).free):
        raise HawkesError(
            f"About {expected:,.0f} events would take {needed / 1e9:,.1f} GB, but the disk of {path} has "
            f"{free / 1e9:,.1f} GB free. Shorten the run, or write elsewhere."
        )
    with StoreWriter(path, parameters.names, clock, windows=windows, weighted=weighted) as writer:
        for stamps, streams in batches:
            writer.add(stamps, streams, _mean_weights(parameters, len(stamps)))
    return open_store(path)


def _mean_weights(parameters: Parameters, n_events: int) -> np.ndarray | None:
    """A model knows only the mean of the sizes that it was fitted to."""
    return None if parameters.mean_weight is None else np.full(n_events, parameters.mean_weight)

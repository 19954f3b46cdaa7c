"""Simulating any model: from a user's request to a `Run`, and from that to events in memory or a store."""

import math
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hawkes.data.clock import Clock, Duration, as_duration
from hawkes.data.columns import Column
from hawkes.data.covariates import Covariates
from hawkes.data.events import Events, events_of
from hawkes.data.record import Record
from hawkes.errors import HawkesError, warn
from hawkes.io.atomic import PathLike
from hawkes.models.batches.law import batches_for
from hawkes.models.effects.marks import MarkSample
from hawkes.models.parameters import Parameters
from hawkes.models.simulation.branching import Batch, Seed, cluster_batches, parent_rows
from hawkes.models.simulation.expectation import (
    MOST_IN_MEMORY,
    MOST_IN_STORE,
    RunSize,
    TooManyEvents,
    size_of,
)
from hawkes.models.simulation.rounding import rounding, tick_of
from hawkes.models.simulation.sequences import SequenceStarts, draw_sequences
from hawkes.models.simulation.thinning import thinning_batches
from hawkes.models.simulation.timeline import (
    Stretch,
    initial_state,
    one_history,
    open_stretches,
    stop_after,
    warn_of_held_covariates,
)
from hawkes.models.state import State, state_after
from hawkes.models.waiting import Waiting
from hawkes.parallel.dask import on_cluster
from hawkes.progress import progress
from hawkes.setting_checks import checked_count, checked_seed

# The warm-up begins at the stationary mean, and covariances close in as exp(−2 × this).
_RELAXATIONS = 7.0
# Near instability nearly all of a warm-up's events wait in memory, so it is drawn in pieces of this many.
_PIECE_EVENTS = 1 << 23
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
    resolution: Duration | None = None
    n_sequences: int | None = None

    def __post_init__(self) -> None:
        if self.method not in tuple(_SAMPLERS):
            raise HawkesError(f'The method must be "cluster" or "thinning", not {self.method!r}.')
        if self.method == "thinning" and on_cluster():
            raise HawkesError('Thinning draws one event after another, so only method="cluster" uses Dask.')
        if self.stationary and self.history is not None:
            raise HawkesError("Start from a history or from the stationary state, not both.")
        if self.return_parents and self.out is not None:
            raise HawkesError("A store has no place for parents. Leave out return_parents or out.")


@dataclass(frozen=True, eq=False)
class Run:
    """A simulation that is ready to be drawn. `batches(cap)` yields its events in order."""

    names: tuple[str, ...]
    clock: Clock
    windows: np.ndarray
    size: RunSize
    batches: Callable[[int], Iterable[Batch]]
    mean_weight: float | None = None  # a model knows only the mean of the sizes that it was fitted to
    marks: MarkSample | None = None
    covariates: Covariates | None = None

    def draw(
        self, max_events: float | None, out: PathLike | None = None, with_parents: bool = False
    ) -> tuple[Events, np.ndarray | None]:
        """The events, and their parents if those are wanted."""
        with self.size.capped(max_events, MOST_IN_MEMORY if out is None else MOST_IN_STORE) as (
            cap,
            expected,
        ):
            batches = _within_cap(self.batches(cap), cap, expected)
            types = [self.clock.dtype, np.int32, np.int64, np.int64][: 4 if with_parents else 2]
            try:
                if out is not None:
                    return self._stored(batches, expected, out), None
                stamps, streams, *lineage = _gathered(batches, types, expected)
            except MemoryError as error:
                raise HawkesError(
                    f"Memory ran out in a run of about {expected:,.0f} events. "
                    "Shorten it, or stream it into a store with out (--out events.h5)."
                ) from error
        weights = None if self.mean_weight is None else Column([np.full(len(stamps), self.mean_weight)])
        streams, marks = self._decoded(streams)
        record = Record(Column([stamps]), Column([streams]), self.names, self.windows, self.clock, weights)
        record = replace(
            record,
            marks={name: Column([values]) for name, values in marks.items()},
            covariates=self.covariates,
        )
        return events_of(record), parent_rows(*lineage) if lineage else None

    def _decoded(self, codes: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """A batch's streams and marks."""
        return (codes, {}) if self.marks is None else (self.marks.streams[codes], self.marks.marks_of(codes))

    def _stored(self, batches: Iterable[Batch], expected: float, path: PathLike) -> Events:
        from hawkes.io.store.reader import StoreWriter, open_store

        target, weighted = _store_path(path), self.mean_weight is not None
        names = () if self.marks is None else self.marks.names
        needed = expected * (12 + 8 * (weighted + len(names)))
        if target.parent.is_dir() and needed > (free := shutil.disk_usage(target.parent).free):
            raise HawkesError(
                f"About {expected:,.0f} events would take {needed / 1e9:,.1f} GB, but the disk of {path} has "
                f"{free / 1e9:,.1f} GB free. Shorten the run, or write elsewhere."
            )
        with StoreWriter(
            path,
            self.names,
            self.clock,
            windows=self.windows,
            weighted=weighted,
            marks=names,
            covariates=self.covariates,
        ) as writer:
            for stamps, codes in batches:
                (streams, marks), weights = (
                    self._decoded(codes),
                    [np.full(len(stamps), self.mean_weight)] * weighted,
                )
                writer.add(stamps, streams, *weights, *marks.values())
        return open_store(path)


def simulate(parameters: Parameters, request: SimulationRequest) -> tuple[Events, np.ndarray | None]:
    """A Hawkes model's events, and their parents if those are wanted."""
    parameters.require_rates("simulate")
    if parameters.batches is not None and request.method != "cluster":
        raise HawkesError('Thinning draws single events, so a model of batches needs method="cluster".')
    if parameters.marks is not None and request.method != "cluster":
        raise HawkesError('Thinning draws no marks, so a model with marks needs method="cluster".')
    parameters = parameters.unmixed
    if request.method != "cluster":
        parameters.require_exponentials('Thinning, unlike method="cluster",')
    seed, length = checked_seed(request.seed), as_duration(request.duration)
    history = None if request.history is None else parameters.record_for(request.history)
    is_several = request.n_sequences is not None or not (history is None or history.is_one_timeline)
    if is_several or parameters.cascades is not None:
        return _simulate_sequences(parameters, request, history, is_several)
    initial = initial_state(parameters, request.history, request.start)
    clock, start, stop = initial.clock, initial.stamp, stop_after(initial, length)
    warn_of_held_covariates(parameters, start)
    stretches = open_stretches(parameters, initial, stop)
    if not stretches:
        warn(f"The model is closed from {clock.show(start)} to {clock.show(stop)}, so nothing happens.")
    elif request.stationary:
        stretches[0] = _warmed_up(parameters, stretches[0], seed, request.max_events)
    windows = np.array([(s.start, s.stop) for s in stretches] or [(start, stop)], clock.dtype)
    sampler = partial(_SAMPLERS[request.method], with_parents=request.return_parents)
    if request.resolution is not None and parameters.batches is not None:
        sampler = partial(sampler, tick=parameters.resolution or 0.0)
    batches = partial(sampler, parameters, clock, stretches, (seed, 0))
    size = size_of(parameters, stretches, allow_unstable=request.max_events is not None)
    sample = None if parameters.marks is None else parameters.marks.sample
    table = None if parameters.covariates is None else parameters.covariates.table
    run = Run(parameters.names, clock, windows, size, batches, parameters.event_weight, sample, table)
    if request.resolution is not None:
        run = replace(run, batches=rounding(batches, clock, windows, tick_of(parameters, request.resolution)))
    return run.draw(request.max_events, request.out, request.return_parents)


def _simulate_sequences(
    parameters: Parameters, request: SimulationRequest, history: Record | None, is_several: bool
) -> tuple[Events, np.ndarray | None]:
    if request.stationary or request.method != "cluster":
        raise HawkesError(
            "Sequences and cascades are drawn by the cluster sampler, from scratch or from a history. "
            "Leave out stationary and method."
        )
    tick = 0.0 if request.resolution is None else tick_of(parameters, request.resolution)
    count = None if request.n_sequences is None else checked_count(request.n_sequences, "n_sequences")
    if history is None or request.start is not None:
        starts = SequenceStarts.fresh(initial_state(parameters, request.history, request.start), count or 1)
    else:
        starts = SequenceStarts.after(history if is_several else one_history(history), count)
    warn_of_held_covariates(parameters, starts.windows[:, 1].min().item())
    record, parents = draw_sequences(
        parameters, starts, as_duration(request.duration), request.seed, request.max_events, tick
    )
    if parameters.covariates is not None:
        record = replace(record, covariates=parameters.covariates.table)
    events = events_of(record if is_several else one_history(record))
    return stored_at(events, request.out), parents if request.return_parents else None


def stored_at(events: Events, path: PathLike | None) -> Events:
    """The events, from a store at the path if there is one."""
    if path is None:
        return events
    from hawkes.io.store.reader import open_store
    from hawkes.io.writing import write

    write(events, _store_path(path))
    return open_store(path)


def _store_path(path: PathLike) -> Path:
    from hawkes.io.kinds import STORE_SUFFIXES

    if Path(path).suffix.lower() not in STORE_SUFFIXES:
        raise HawkesError(f"out must name a store (.h5), not {path}. hawkes.write makes the other formats.")
    return Path(path).expanduser()


def _warmed_up(parameters: Parameters, stretch: Stretch, seed: int, max_events: float | None) -> Stretch:
    """The stretch, inheriting a draw of the stationary state under the baseline with which it begins."""
    ratio, decays, levels = (
        parameters.branching_ratio,
        parameters.roughly_exponential.decays,
        stretch.levels[:1],
    )
    if parameters.family_sizes is None:
        raise HawkesError(f"The model has no stationary state: its branching ratio is {ratio:.3g}.")
    groups = parameters.profile_on(parameters.clock).groups
    rates = np.maximum(parameters.stationary_rates(parameters.baseline * levels[0, groups]), 0)
    length = left = _RELAXATIONS / (decays.min() * (1 - ratio))
    if rates.sum() * length > max(MOST_IN_MEMORY, checked_count(max_events or 1, "max_events")):
        raise HawkesError(
            f"Reaching the stationary state would take {rates.sum() * length:,.0f} events, with a branching "
            f"ratio of {ratio:.6g} and a decay of {decays.min():.3g}. Start from a history instead, or allow "
            "that many with max_events (--max-events)."
        )
    if parameters.has_bumps:
        return _after_a_run(parameters, stretch, 2 * length, (seed, 1))
    pending = np.array([weights @ rates for weights in parameters.weights]) / decays
    # A family that lasts g generations has about g² events, and few last longer than 1 / (1 − ratio).
    generations = math.sqrt(_PIECE_EVENTS)
    longest = (
        generations * pending.sum() / rates.sum()
        if (1 - ratio) * generations < 1 and pending.any()
        else length
    )
    key: Seed = (seed, 1)
    with progress("Warming up", length) as advance:
        while left > 0 and rates.any():
            piece = min(left, longest, _PIECE_EVENTS / max(rates.sum(), np.vdot(decays, pending)))
            pending = _pending_after(
                parameters, Stretch(0.0, piece, np.array([0.0, piece]), levels, pending), key
            )
            left, key = left - piece, (seed, 1, key[-1] + 1)
            advance(piece)
    return replace(stretch, pending=pending)


def _after_a_run(parameters: Parameters, stretch: Stretch, length: float, seed: Seed) -> Stretch:
    """For delays that have an age. The run starts empty, and only the events within reach are kept."""
    warm_up, recent = Stretch(0.0, length, np.array([0.0, length]), stretch.levels[:1], None), []
    for stamps, streams in cluster_batches(parameters, Clock(), [warm_up], seed, MOST_IN_STORE):
        first = stamps.searchsorted(length - parameters.any_basis.reach)
        recent.append((length - stamps[first:], streams[first:].copy()))
    if not recent:
        return stretch
    ages, streams = map(np.concatenate, zip(*recent, strict=True))
    sizes, marks = np.empty(0), parameters.marks
    if marks is not None:
        streams, sizes = marks.sample.streams[streams], marks.sample_factors[streams]
    waiting = Waiting.of(parameters, ages, streams, sizes)
    return replace(
        stretch, pending=State(Clock(), 0.0, waiting.memory()).pending(parameters), waiting=waiting
    )


def _pending_after(parameters: Parameters, stretch: Stretch, seed: Seed) -> np.ndarray:
    """The offspring (K, d) still to come after a draw of the stretch, whose events are not kept."""
    pending = stretch.pending * np.exp(-parameters.decays * stretch.length)
    law = parameters.batches and replace(parameters.batches, _is_weighted=False)
    unweighted = replace(parameters, mean_weight=None if law is None and parameters.marks is None else 1.0)
    for stamps, streams in cluster_batches(parameters, Clock(), [stretch], seed, MOST_IN_STORE):
        record = Record(Column([stamps]), Column([streams]), parameters.names, stretch.edges[None])
        if (marks := parameters.marks) is not None:
            sizes = Column([marks.sample_factors[streams]])
            record = replace(record, streams=Column([marks.sample.streams[streams]]), weights=sizes)
        pending += state_after(unweighted, record if law is None else batches_for(law, record)).pending(
            parameters
        )
    return pending


def _within_cap(batches: Iterable[Batch], cap: int, expected: float) -> Iterator[Batch]:
    n_events = 0
    with progress("Simulating", expected) as advance:
        for batch in batches:
            n_events += len(batch[0])
            if n_events > cap:
                raise TooManyEvents
            advance(len(batch[0]))
            yield batch


def _gathered(batches: Iterable[Batch], types: list[Any], expected: float) -> list[np.ndarray]:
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

"""FastPoint's exact samplers: one long run, or many futures of which only the counts are kept."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from hawkes.data.clock import Stamp
from hawkes.data.events import Events, events_of
from hawkes.kernels.neural.fastpoint import absorb, count_futures, draw_inherited, emit, grow_steps
from hawkes.kernels.sampling.thinning import thin
from hawkes.models.forecasting.forecast import Futures
from hawkes.models.forecasting.next_event import CERTAIN, NextEvent, first_event
from hawkes.models.simulation.branching import Batch, generator
from hawkes.models.simulation.driver import Run
from hawkes.models.simulation.expectation import RunSize, TooManyEvents
from hawkes.models.simulation.thinning import empty_draws, jumps_of
from hawkes.models.simulation.timeline import initial_state, stop_after
from hawkes.neural.base import run_of
from hawkes.neural.fastpoint.grid import grid_of
from hawkes.neural.fastpoint.passes import pooled_counts
from hawkes.neural.fastpoint.process import Process, blank_state, run_driver
from hawkes.parallel.threads import map_in_order
from hawkes.progress import progress


@dataclass(frozen=True, eq=False)
class Course:
    """A run from its origin to `stop`."""

    process: Process
    origin: "FastPointFutures"
    stop: Stamp
    edges: np.ndarray  # (S + 1,) of the steps, in units since the start
    calendar: np.ndarray  # (S, 6)

    @property
    def length(self) -> float:
        return float(self.edges[-1])

    @property
    def expected(self) -> float:
        """Roughly how many events it has."""
        open_length = float(np.diff(self.edges) @ self.calendar[:, -1])
        return self.process.mean_rate * open_length + float(self.origin.summed_pending[-1])

    def run(self, draws: Callable[[int], Iterable[Batch]]) -> Run:
        return run_of(self.process.names, self.origin.initial, self.stop, self.expected, draws)


# A call of a kernel does about this much, so that memory stays bounded and Ctrl-C gets its turn.
_EVENTS_PER_CALL, _STEPS_PER_CALL = 1 << 15, 1 << 12
_SPARE_ROOM = 2.0


def cluster_draws(course: Course, rng: np.random.Generator, cap: int) -> Iterator[Batch]:
    """The cluster construction: immigrants by factor, each with its family. Nothing here costs O(d)."""
    process, origin, n_steps = course.process, course.origin, len(course.calendar)
    tables, state, per_step = (process.immigrants, process.families), origin.state, course.expected / n_steps
    (times, streams), n_grown = (
        draw_inherited(rng, origin.summed_pending, process.rates.beta, course.length),
        0,
    )
    stride = int(min(_EVENTS_PER_CALL / per_step + 1, _STEPS_PER_CALL))
    room = int(_SPARE_ROOM * min(stride, n_steps) * per_step) + 64
    for first in range(0, n_steps, stride):
        edges, calendar = course.edges[first : first + stride + 1], course.calendar[first : first + stride]
        levels, before = np.empty((len(calendar), len(origin.pooled))), rng.bit_generator.state
        while True:
            pooled, later = np.zeros(levels.shape), state.copy()
            pooled[0] = 0 if first else origin.pooled
            events = _with_room(times, room), _with_room(streams, room), n_grown, len(times)
            network = process.driver, calendar, later, pooled
            n = grow_steps(rng, network, *tables, edges, course.length, events, levels)
            if n >= 0:
                break
            if room > cap:
                raise TooManyEvents
            # The same numbers again: fresh ones would favour the runs that fit.
            room, rng.bit_generator.state = 2 * room, before
        times, streams, state = events[0][:n], events[1][:n], later
        order = times.argsort()
        times, streams = times[order], streams[order]
        settled = n if edges[-1] == course.length else int(times.searchsorted(edges[-1]))
        yield times[:settled], streams[:settled]
        times, streams, n_grown = times[settled:], streams[settled:], n - settled


def thinning_draws(course: Course, rng: np.random.Generator, cap: int) -> Iterator[Batch]:
    """Ogata's thinning, which brings every stream's rate up to date at every candidate."""
    process, origin = course.process, course.origin
    jumps, (w, _, beta), feeds = jumps_of(process.local), process.rates, process.families.feeds
    rates = np.ascontiguousarray(np.vstack([np.zeros(len(w)), (beta * origin.pending).T]))
    state, pooled, levels = origin.state.copy(), origin.pooled.copy(), np.empty(w.shape[1])
    draws = empty_draws(rates)
    for calendar, (now, stop) in zip(course.calendar, pairwise(course.edges.tolist()), strict=True):
        emit(process.driver, calendar, state, levels)
        rates[0] = w @ levels
        while now < stop:
            n, now = thin(rng, jumps, rates, now, stop, 0, draws)
            pooled += feeds[draws.streams[:n]].sum(axis=0)
            yield draws.times[:n].copy(), draws.streams[:n].copy()
        absorb(process.driver, pooled, state)
        pooled[:] = 0


def _with_room(column: np.ndarray, room: int) -> np.ndarray:
    longer = np.empty(len(column) + room, column.dtype)
    longer[: len(column)] = column
    return longer


_EVENTS_PER_STEP = 100  # a step of the network costs about as much as this many events
_PATHS_PER_TASK, _MOST_QUIET_STEPS = 100, 2_000
_WAITS_PER_DECADE = 60  # fewer than usual, since every stream has decays of its own


class FastPointFutures(Futures):
    """Where runs begin: the end of the history, or else `start`, or else the model's own beginning.

    A history stops within a step, so a run first finishes that step. `state` is the network's before it,
    `pooled` (r,) its counts so far, and `pending` (d, K) the offspring that the history is yet to have.
    """

    def __init__(self, process: Process, history: Events | None, start: Any = None) -> None:
        record = None if history is None else process.record_for(history)
        initial = initial_state(process.local, None if record is None else events_of(record), start)
        self.process, self.names, self.initial = process, process.names, initial
        self._anchor = self._step_start = initial.stamp  # where the grid and that step began
        self.state, self.pooled = blank_state(process.driver), np.zeros(process.rates.w.shape[1])
        self.pending = np.zeros(process.rates.alpha.shape)
        if record is not None:
            record, self._anchor = replace(record, windows=record.windows[-1:]), record.windows[-1, 0].item()
            so_far = np.array([[self._anchor, record.clock.just_after(initial.stamp)]])
            grid = grid_of(record.clock, so_far, process.step, process.hours)
            pooled = pooled_counts(record, grid, process.families.feeds)
            calendar = grid.calendar(process.clock, process.periods)
            self.state = run_driver(process.driver, calendar, pooled, max(len(grid) - 1, 1))[1][-1]
            self._step_start, self.pooled = grid.starts[-1].item(), pooled[-1]
            self.pending = np.asarray(initial.pending(process.local)).T.copy()
        self.summed_pending = np.cumsum(self.pending)

    def course(self, length: float) -> Course:
        process, clock, stop = self.process, self.initial.clock, stop_after(self.initial, length)
        window = np.array([[self._anchor, stop]], clock.dtype)
        grid = grid_of(clock, window, process.step, process.hours, self._step_start)
        edges = (np.append(self.initial.stamp, grid.stops) - self.initial.stamp) / clock.stamps_per_unit
        return Course(process, self, stop, edges, grid.calendar(process.clock, process.periods))

    def cost(self, length: float) -> float:
        return length * (self.process.mean_rate + _EVENTS_PER_STEP / self.process.step)

    def size(self, length: float, allow_unstable: bool) -> RunSize:
        return RunSize(self.process.mean_rate * length)

    def draw(self, lengths: np.ndarray, n_paths: int, seed: int, cap: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean is that of the integrated rates: less noisy than that of the counts, and never zero."""
        course = self.course(lengths[-1])
        # A future's counts lie together, or nearly every event would miss the cache.
        counts = np.zeros((n_paths, len(lengths), len(self.names)), np.int32)
        tasks = [range(n_paths)[lo : lo + _PATHS_PER_TASK] for lo in range(0, n_paths, _PATHS_PER_TASK)]
        means = np.zeros(counts.shape[1:])
        with progress("Simulating futures", len(tasks)) as advance:
            for total in map_in_order(partial(_tally, course, lengths, seed, cap, counts), tasks):
                means += total / n_paths
                advance(1)
        means += [
            (self.pending * -np.expm1(-self.process.rates.beta * length)).sum(axis=1) for length in lengths
        ]
        return np.moveaxis(counts, 0, -1), means

    def next_event(self) -> NextEvent:
        """Until it comes, the network sees only empty steps, so the rates are known."""
        process, totals, hours = self.process, self.process.immigrants.totals, self.process.hours
        longest_closure = hours.period if hours is not None and hours.season.size > 1 else 0.0
        course = self.course(_MOST_QUIET_STEPS * process.step + longest_closure)
        edges, state, hazard = course.edges.copy(), self.state.copy(), 0.0
        levels = np.empty((len(course.calendar), len(totals)))
        for step, calendar in enumerate(course.calendar):
            emit(process.driver, calendar, state, levels[step])
            absorb(process.driver, self.pooled * (step == 0), state)
            hazard += levels[step] @ totals * (edges[step + 1] - edges[step])
            if hazard > CERTAIN:
                break
        else:  # by now the levels have settled
            levels[-1] = levels[np.argsort(course.calendar[:, -1], kind="stable")[-1]]  # the last open step's
            edges[-1] += CERTAIN / (levels[-1] @ totals)
        (w, _, beta), edges, levels = process.rates, edges[: step + 2], levels[: step + 1]
        return first_event(
            self.names, edges, levels, (totals, w.dot), beta.T, self.pending.T, density=_WAITS_PER_DECADE
        )


def _tally(
    course: Course, lengths: np.ndarray, seed: int, cap: int, counts: np.ndarray, paths: range
) -> np.ndarray:
    """Count these paths, and return the sum of the rates that they integrate, less the history's."""
    process, origin, own = course.process, course.origin, counts[paths.start : paths.stop]
    network = process.driver, course.calendar, origin.state, origin.pooled
    tables, room = (
        (process.immigrants, process.families, origin.summed_pending),
        int(4 * course.expected) + 256,
    )
    while True:
        children, levels = np.zeros(own.shape[1:]), np.zeros((len(course.calendar), len(origin.pooled)))
        # A second try draws the same numbers: fresh ones would favour the futures that fit.
        rng, totals = generator((seed, 2, paths.start)), (own, children, levels)
        if count_futures(rng, network, tables, course.edges, lengths, min(room, cap), totals):
            return children + np.diff(np.minimum(course.edges, lengths[:, None])) @ levels @ process.rates.w.T
        if room >= cap:
            raise TooManyEvents
        room, own[:] = 4 * room, 0

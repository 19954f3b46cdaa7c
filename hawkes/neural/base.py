"""What the neural models have in common: the methods of `HawkesModel`, by simulation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from hawkes.data.clock import Duration, Stamp, as_duration
from hawkes.data.columns import Column
from hawkes.data.events import Events, events_of
from hawkes.data.record import Record
from hawkes.errors import HawkesError, warn
from hawkes.io.atomic import PathLike
from hawkes.models.forecasting.forecast import MOST_IN_A_PATH, USUAL_PATHS, Forecast, usual_paths
from hawkes.models.forecasting.next_event import CERTAIN, NextEvent
from hawkes.models.likelihood.score import with_history
from hawkes.models.parameters import Parameters
from hawkes.models.simulation.branching import generator
from hawkes.models.simulation.driver import InitialState, gathered, stored, within_cap
from hawkes.models.simulation.expectation import MOST_IN_MEMORY, MOST_IN_STORE, TooManyEvents
from hawkes.models.simulation.timeline import stamps_after
from hawkes.models.weights import read_only
from hawkes.neural.fastpoint.passes import Rates
from hawkes.setting_checks import checked_count, checked_seed, is_auto

_REMEDY = "Shorten the run, or raise max_events (--max-events)."


@contextmanager
def capped(expected: float, max_events: float | None, default: int) -> Iterator[int]:
    """Yield the cap of a run that is expected to keep it."""
    cap = default if max_events is None else checked_count(max_events, "max_events")
    if not expected <= cap:
        raise HawkesError(
            f"The run is expected to make about {expected:,.0f} events, which passes the cap of {cap:,}. "
            + _REMEDY
        )
    try:
        yield cap
    except TooManyEvents:
        raise HawkesError(f"The run passed the cap of {cap:,} events. {_REMEDY}") from None


def events_from(
    parameters: Parameters,
    initial: InitialState,
    stop: Stamp,
    runs: Iterable[tuple[np.ndarray, np.ndarray]],
    expected: float = 0.0,
    cap: int = 2**63,
    out: PathLike | None = None,
) -> Events:
    """Sorted runs of times since the start, and of streams, as events in memory or in a store."""
    clock, windows = initial.clock, np.array([[initial.start, stop]], initial.clock.dtype)
    stamped = ((stamps_after(clock, initial.start, times, stop), streams) for times, streams in runs)
    batches = within_cap(stamped, cap, expected)
    if out is not None:
        return stored(parameters, clock, windows, batches, expected, out)
    stamps, streams = gathered(batches, [clock.dtype, np.int32], expected)
    return events_of(Record(Column([stamps]), Column([streams]), parameters.names, windows, clock))


class Futures(Protocol):
    """What a model can say of the time after one history."""

    names: tuple[str, ...]
    initial: InitialState
    mean_rate: float  # of all streams together, roughly

    def cost(self, length: float) -> float:
        """The work of one future, in events of the cluster sampler."""

    def tally(self, lengths: np.ndarray, seed: int, cap: int, counts: np.ndarray) -> np.ndarray:
        """Fill `counts` (horizons, streams, paths) for ascending horizons, and return their expectation."""

    def next_event(self) -> NextEvent: ...


class SampledForecast(Forecast):
    """A `Forecast` whose futures are drawn at once, since even the mean rests on them."""

    def __init__(
        self, futures: Futures, horizon: Any, seed: int, n_paths: int | str, max_events: float | None
    ) -> None:
        self._futures = futures
        self._begin(futures.names, futures.initial, horizon)
        lengths, self._order = np.unique(self._lengths, return_inverse=True)
        shape = len(lengths), len(futures.names)
        affordable = usual_paths(np.full(shape, futures.cost(lengths[-1]) / shape[1]))
        self.n_paths = affordable if is_auto(n_paths) else checked_count(n_paths, "n_paths")
        self._require_room(len(lengths))
        with capped(futures.mean_rate * lengths[-1], max_events, MOST_IN_A_PATH) as cap:
            # A future's counts lie together, or nearly every event would miss the cache.
            self._counts = np.moveaxis(np.zeros((self.n_paths, *shape), np.int32), 0, -1)
            means = futures.tally(lengths, checked_seed(seed), cap, self._counts)
        self.mean = read_only(self._as_given(means))
        if is_auto(n_paths) and self.n_paths < USUAL_PATHS / 4:
            warn(f"The forecast rests on only {self.n_paths} large futures. Set n_paths (--n-paths).")

    @cached_property
    def next_event(self) -> NextEvent:
        """The wait for the first event, and each stream's chance of having it."""
        return self._futures.next_event()


_WAITS_A_DECADE = 60


def first_event(names: tuple[str, ...], edges: np.ndarray, levels: np.ndarray, rates: Rates) -> NextEvent:
    """The first event under `levels` (S, r) between `edges`, with `rates.alpha` the children still pending.

    Integrated on a geometric grid: exactly for the wait, and to second order for the streams' shares.
    """
    w, pending, beta = rates
    totals, live = w.sum(axis=0), pending > 0
    heirs, decays = pending[live], beta[live]
    shortest = min(1e-3 / (levels[0] @ totals + heirs @ decays + decays.max(initial=0)), edges[-1] / 10)
    steps = np.geomspace(shortest, edges[-1], int(_WAITS_A_DECADE * np.log10(edges[-1] / shortest)))
    waits, hazards, mean = np.union1d(steps, edges), [0.0], 0.0
    by_factor, by_heir = np.zeros(len(totals)), np.zeros(len(heirs))
    for length, level in zip(
        np.diff(waits), levels[edges.searchsorted(waits[:-1], "right") - 1], strict=True
    ):
        born = heirs * -np.expm1(-decays * length)
        rise = length * level @ totals + born.sum()
        # The mean chance, over the step, that no event has come yet.
        quiet = np.exp(-hazards[-1]) * (-np.expm1(-rise) / rise if rise else 1.0)
        by_factor, by_heir = by_factor + quiet * length * level, by_heir + quiet * born
        heirs, mean = heirs - born, mean + quiet * length
        hazards.append(hazards[-1] + rise)
        if hazards[-1] > CERTAIN:
            break
    chances = w @ by_factor + np.bincount(live.nonzero()[0], by_heir, len(w))
    mean = float(mean) if hazards[-1] > CERTAIN / 2 else np.inf
    return NextEvent(list(names), chances, mean, waits[: len(hazards)], np.array(hazards))


class Sampler(NamedTuple):
    """One simulation, ready to run. `runs(rng, cap)` yields times since the initial, and streams."""

    parameters: Parameters  # gives the streams and the clock
    initial: InitialState
    expected: float
    runs: Callable[[np.random.Generator, int], Iterable[tuple[np.ndarray, np.ndarray]]]


class NeuralModel(ABC):
    def score(self, events: Events, history: Events | None = None) -> float:
        """The whole log-likelihood of the events, given the `history` that leads up to them."""
        record = self._record_for(events)
        return self._score(record if history is None else with_history(record, self._record_for(history)))

    def simulate(
        self,
        duration: Duration,
        seed: int = 0,
        history: Events | None = None,
        method: str = "cluster",
        *,
        start: Any = None,
        max_events: float | None = None,
        out: PathLike | None = None,
    ) -> Events:
        """Draw `Events`. The other arguments are those of `HawkesModel.simulate`.

        Args:
            method: For FastPoint: "cluster", which is exact and the fastest; "thinning", exact but O(d) an
                event; or "smc", which picks one of 100 `particles` by weight. RMTPP has one exact sampler,
                so leave it out.
        """
        rng, length = generator((checked_seed(seed), 0)), as_duration(duration)
        parameters, initial, expected, runs = self._sampler(method, length, history, start)
        with capped(expected, max_events, MOST_IN_MEMORY if out is None else MOST_IN_STORE) as cap:
            return events_from(parameters, initial, initial.after(length), runs(rng, cap), expected, cap, out)

    def forecast(
        self,
        history: Events | None,
        horizon: Duration | Sequence[Duration],
        seed: int = 0,
        *,
        n_paths: int | str = "auto",
        max_events: float | None = None,
    ) -> Forecast:
        """Like `HawkesModel.forecast`, except that the mean also rests on the simulated futures."""
        return SampledForecast(self._futures(history), horizon, seed, n_paths, max_events)

    @abstractmethod
    def _record_for(self, events: Events) -> Record: ...

    @abstractmethod
    def _score(self, record: Record) -> float: ...

    @abstractmethod
    def _sampler(self, method: str, length: float, history: Events | None, start: Any) -> Sampler: ...

    @abstractmethod
    def _futures(self, history: Events | None) -> Futures: ...

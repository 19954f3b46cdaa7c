"""What a model expects after a history, and what one more event would set off."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hawkes.data.clock import Clock, Stamp, as_duration
from hawkes.data.columns import as_name, positions
from hawkes.data.events import Events
from hawkes.errors import HawkesError, warn
from hawkes.kernels.sampling.ordering import deal_to_paths
from hawkes.models.forecasting.next_event import NextEvent, checked_levels, next_event
from hawkes.models.parameters import Parameters
from hawkes.models.simulation.branching import FamilyBlock, Tables, grow, map_blocks, plan_blocks, tables_of
from hawkes.models.simulation.driver import InitialState, initial_state
from hawkes.models.simulation.expectation import (
    TooManyEvents,
    admit,
    advance,
    expected_counts,
    overrun,
    require_stable,
)
from hawkes.models.simulation.timeline import Stretch
from hawkes.models.weights import read_only
from hawkes.progress import progress
from hawkes.setting_checks import checked_count, checked_seed, is_auto, tails


def is_several(horizon: Any) -> bool:
    return isinstance(horizon, Iterable) and not isinstance(horizon, str) and getattr(horizon, "ndim", 1) > 0


def lengths_of(horizon: Any) -> np.ndarray:
    """The horizons in units, in the order given."""
    given: Any = (
        horizon if is_several(horizon) else [horizon[()] if isinstance(horizon, np.ndarray) else horizon]
    )
    return np.array([as_duration(each, "horizon") for each in given])


def interval_columns(forecast: Any, level: float) -> dict[str, np.ndarray]:
    """`mean`, `lower`, `median` and `upper`, flat, of anything with a `mean` and a `quantile`."""
    low, high = tails(level)
    lower, median, upper = forecast.quantile([low, 0.5, high])
    values = {"mean": forecast.mean, "lower": lower, "median": median, "upper": upper}
    return {title: column.ravel() for title, column in values.items()}


def path_counts(
    parameters: Parameters,
    clock: Clock,
    stretches: Sequence[Stretch],
    stops: np.ndarray,
    n_paths: int,
    seed: int,
    max_events: int,
) -> np.ndarray:
    """The events before each of the ascending `stops`: shape (stops, streams, paths)."""
    counts = np.zeros((len(stops), parameters.n_streams, n_paths), np.int32)
    blocks = plan_blocks(parameters, stretches, (seed, 2), copies=n_paths)
    room = n_paths * max_events
    work = partial(_cells, tables_of(parameters), clock, stops, counts.shape, room)
    with progress("Simulating futures", len(blocks)) as advance:
        for cells in map_blocks(work, blocks):
            np.add.at(counts.reshape(-1), cells, np.int32(1))
            room -= len(cells)
            if room < 0:
                raise TooManyEvents
            advance(1)
    for later in range(1, len(stops)):
        counts[later] += counts[later - 1]
    if counts[-1].sum(axis=0).max() > max_events:
        raise TooManyEvents
    return counts


def _cells(
    tables: Tables,
    clock: Clock,
    stops: np.ndarray,
    shape: tuple[int, ...],
    max_events: int,
    block: FamilyBlock,
) -> np.ndarray:
    families, rng = grow(tables, block, max_events)
    cells, horizons = np.empty(len(families.times), np.int64), (stops - block.origin) / clock.stamps_per_unit
    deal_to_paths(rng, families.times, families.streams, families.parents, horizons, shape, cells)
    return cells


if TYPE_CHECKING:
    import pandas as pd

# With 4,000 paths, the coverage of a 90% interval has a standard error of half a point.
USUAL_PATHS, _FEWEST_PATHS = 4000, 200
# Fewer paths are drawn where the usual number would pass these totals: a few seconds, and 400 MB.
_USUAL_EVENTS, _USUAL_COUNTS = 2e8, 1e8
_MOST_COUNTS = 1e9
MOST_IN_A_PATH = 20_000_000


class Forecast:
    """Each stream's count of events within a horizon, made by `HawkesModel.forecast`.

    Arrays have one entry a stream or, if a list of horizons was given, one such row a horizon. The mean
    is a closed form. Futures are simulated when a quantile is first asked for.

    Attributes:
        names: The streams.
        horizon: The length of time, or an array of them. In seconds for datetimes.
        start: Where the history stops.
        mean: The expected counts.
        n_paths: How many futures the quantiles rest on.
    """

    def __init__(
        self,
        parameters: Parameters,
        history: Events | InitialState | None,
        horizon: Any,
        seed: int,
        n_paths: int | str,
        max_events: float | None,
    ) -> None:
        parameters.require_rates("forecast")
        self._parameters, self._seed = parameters, checked_seed(seed)
        self._max_events = None if max_events is None else checked_count(max_events, "max_events")
        initial = history if isinstance(history, InitialState) else initial_state(parameters, history)
        self._begin(parameters.names, initial, horizon)
        stops = np.array([initial.after(length) for length in self._lengths.tolist()], initial.clock.dtype)
        self._stops, self._order = np.unique(stops, return_inverse=True)
        self._stretches = initial.stretches(parameters, self._stops[-1].item())
        means = expected_counts(parameters, initial.clock, self._stretches, self._stops.tolist())
        if max_events is None:
            require_stable(parameters, means[-1].sum())
        self.mean = read_only(self._as_given(means))
        self._is_auto = is_auto(n_paths)
        self.n_paths = usual_paths(means) if self._is_auto else checked_count(n_paths, "n_paths")

    def __repr__(self) -> str:
        longest = self._initial.clock.show_duration(self._lengths.max())
        expected = self.mean.sum(axis=-1).max()
        return f"<Forecast: {expected:,.1f} events expected in {len(self.names):,} streams within {longest}>"

    def quantile(self, q: Any) -> np.ndarray:
        """The smallest count that a share `q` of the futures do not pass. A list adds a first axis."""
        levels = checked_levels(q)
        ranks = np.maximum(np.ceil(levels * self.n_paths - 1e-9).astype(np.int64) - 1, 0)
        found = self._as_given(self._sorted_counts[:, :, ranks]).astype(np.int64)
        return np.moveaxis(found, -1, 0) if levels.ndim else found

    @property
    def paths(self) -> np.ndarray:
        """The counts of every future, along a first axis: for totals and joint chances."""
        counts = self._as_given(self._counts)
        return read_only(np.moveaxis(counts, -1, 0))

    @cached_property
    def next_event(self) -> NextEvent:
        """The wait for the first event, and each stream's chance of having it."""
        return next_event(self._parameters, self._initial)

    def to_frame(self, level: float = 0.9) -> "pd.DataFrame":
        """A row for each `horizon` and `stream`, with the `mean`, the `median` and an interval.

        The count lies from `lower` to `upper`, both included, with a chance of at least `level`.
        """
        import pandas as pd

        keys = {"horizon": self._lengths.repeat(len(self.names)), "stream": self.names * len(self._lengths)}
        return pd.DataFrame(keys | interval_columns(self, level))

    def _begin(self, names: tuple[str, ...], initial: InitialState, horizon: Any) -> None:
        self._initial, self._lengths, self._is_several = initial, lengths_of(horizon), is_several(horizon)
        if not len(self._lengths):
            raise HawkesError("Give at least one horizon.")
        self.names = list(names)
        self.horizon = self._lengths if self._is_several else self._lengths.item()
        self.start = initial.clock.to_times(np.array([initial.start], initial.clock.dtype))[0]

    def _require_room(self, n_horizons: int) -> None:
        size = self.n_paths * n_horizons * len(self.names)
        if size > _MOST_COUNTS:
            raise HawkesError(
                f"The counts of {self.n_paths:,} futures would take {4 * size / 1e9:,.0f} GB. "
                "Ask for fewer horizons, or lower n_paths (--n-paths)."
            )

    def _as_given(self, by_stop: np.ndarray) -> np.ndarray:
        return by_stop[self._order] if self._is_several else by_stop[0]

    @cached_property
    def _sorted_counts(self) -> np.ndarray:
        return np.sort(self._counts, axis=-1)

    @cached_property
    def _counts(self) -> np.ndarray:
        parameters, stretches = self._parameters, self._stretches
        self._require_room(len(self._stops))
        cap, _ = admit(parameters, stretches, self._max_events, MOST_IN_A_PATH)
        if self._is_auto and self.n_paths < USUAL_PATHS / 4:
            warn(f"The quantiles rest on only {self.n_paths} large futures. Set n_paths (--n-paths).")
        try:
            return path_counts(
                parameters, self._initial.clock, stretches, self._stops, self.n_paths, self._seed, cap
            )
        except TooManyEvents:
            raise overrun(parameters, stretches, cap) from None


def usual_paths(means: np.ndarray) -> int:
    affordable = min(_USUAL_EVENTS / (means[-1].sum() + 1), _USUAL_COUNTS / means.size)
    return int(np.clip(affordable, _FEWEST_PATHS, USUAL_PATHS))


def on_the_way(forecast: Forecast, n_steps: int) -> Forecast:
    """The forecast at even steps up to its longest horizon, with fewer futures if they would be large."""
    lengths = np.linspace(0, forecast._lengths.max(), n_steps + 1)[1:].tolist()
    affordable = max(int(_USUAL_COUNTS / (n_steps * len(forecast.names))), _FEWEST_PATHS)
    n_paths, initial = min(forecast.n_paths, affordable), forecast._initial
    return Forecast(forecast._parameters, initial, lengths, forecast._seed, n_paths, forecast._max_events)


def beginning_of(forecast: Forecast) -> tuple[Clock, Stamp]:
    """The clock that a forecast runs on, and its start as a stamp."""
    return forecast._initial.clock, forecast._initial.start


def what_if(parameters: Parameters, stream: Any, horizon: Any) -> pd.DataFrame:
    """The expected descendants of one event by stream: within each horizon, and in all, ((I − Φ)⁻¹ − I) e."""
    event, lengths = np.zeros(parameters.n_streams), lengths_of(horizon)
    event[positions([as_name(stream)], parameters.names, "the model's streams")] = 1
    children = np.array([weights @ event for weights in parameters.weights])
    if len(lengths):
        parameters.require_decay("follow an event's effect in time")
    columns: dict[float | str, np.ndarray] = {
        length: advance(parameters, np.zeros_like(event), children, length)[0] for length in lengths.tolist()
    }
    if parameters.family_sizes is not None:
        total = parameters.stationary_rates(children.sum(axis=0))
        columns["total"] = total if parameters.is_signed else np.maximum(total, 0)
    elif len(lengths):
        columns["total"] = np.full(len(event), np.nan)
    else:
        raise HawkesError(
            f"The model is unstable: its branching ratio is {parameters.branching_ratio:.3g}, so an event's "
            "effect has no total. Give a horizon."
        )
    return pd.DataFrame(columns, pd.Index(parameters.names, name="stream"))

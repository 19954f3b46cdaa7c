"""Simulated times as a clock of finite resolution would record them."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hawkes.data.clock import Clock, Duration, as_duration
from hawkes.errors import HawkesError
from hawkes.models.parameters import Parameters
from hawkes.models.simulation.branching import Batch


def tick_of(parameters: Parameters, resolution: Duration) -> float:
    """What `resolution=` comes to, in units."""
    if not (isinstance(resolution, str) and resolution == "model"):
        return as_duration(resolution, "resolution")
    if parameters.resolution is None:
        raise HawkesError(
            'This model does not know its clock. Give the resolution as a duration, such as "1ms".'
        )
    return parameters.resolution


def rounding(
    batches: Callable[[int], Iterable[Batch]], clock: Clock, windows: np.ndarray, tick: float
) -> Callable[[int], Iterator[Batch]]:
    """The same run, with its times `rounded`."""
    starts = windows[:, 0].copy()

    def batches_on_grid(cap: int) -> Iterator[Batch]:
        for stamps, *others in batches(cap):
            yield rounded(stamps, starts.searchsorted(stamps, "right") - 1, windows, clock, tick), *others

    return batches_on_grid


def rounded(
    stamps: np.ndarray, homes: np.ndarray, windows: np.ndarray, clock: Clock, tick: float
) -> np.ndarray:
    """Down to multiples of the tick, or up where that would leave a stamp's window, windows[home]."""
    starts, stops = windows.T
    earliest = 0 - _rounded_down(-starts, clock, tick)
    return np.asarray(
        np.maximum(_rounded_down(stamps, clock, tick), np.where(earliest < stops, earliest, starts)[homes])
    )


def _rounded_down(stamps: np.ndarray, clock: Clock, tick: float) -> np.ndarray:
    if clock.kind != "float":
        return np.asarray(stamps - stamps % max(clock.span(tick), 1))
    # Dividing by 10 gives the 0.3 that a file would hold, and multiplying by 0.1 does not.
    per_unit = round(1 / tick) if abs(round(1 / tick) * tick - 1) < 1e-12 else None
    steps = np.floor(stamps / tick)
    own, earlier = (
        count * tick if per_unit is None else count / float(per_unit) for count in (steps, steps - 1)
    )
    return np.where(own <= stamps, own, earlier)

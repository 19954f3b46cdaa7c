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
    """The same run, rounded down to multiples of the tick, or up where that would leave the window."""
    starts, stops = windows.T
    earliest = -_rounded_down(-starts, clock, tick)
    earliest = np.where(earliest < stops, earliest, starts)

    def rounded(cap: int) -> Iterator[Batch]:
        for stamps, *others in batches(cap):
            homes = starts.searchsorted(stamps, "right") - 1
            yield np.maximum(_rounded_down(stamps, clock, tick), earliest[homes]) + 0, *others  # no −0

    return rounded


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

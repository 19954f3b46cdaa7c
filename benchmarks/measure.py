"""Timing, memory, and the row that a case reports. Peers import this too, so it needs nothing of ours."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SCRATCH = Path(__file__).parent / ".scratch"
REAL_DATA = Path(__file__).parents[2] / "shared" / "data"

_RUNS, _FEWEST_RUNS = 5, 3
_PATIENCE = 5.0  # seconds, after which the fewest runs will do


class Spread(float):
    """A median that carries its range through scaling and division. A ratio's range pairs the extremes."""

    low: float
    high: float

    def __new__(cls, median: float, low: float, high: float) -> "Spread":
        self = super().__new__(cls, median)
        self.low, self.high = low, high
        return self

    @classmethod
    def of(cls, runs: Sequence[float]) -> "Spread":
        return cls(statistics.median(runs), min(runs), max(runs))

    def __mul__(self, factor: float) -> "Spread":
        return Spread(float(self) * factor, self.low * factor, self.high * factor)

    __rmul__ = __mul__

    def __truediv__(self, other: float) -> "Spread":
        low, high = (other.low, other.high) if isinstance(other, Spread) else (other, other)
        return Spread(float(self) / float(other), self.low / high, self.high / low)


@dataclass(frozen=True)
class Row:
    """One measured figure, and the bounds that it should keep."""

    case: str
    value: float
    unit: str = "×"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""  # the times behind a ratio, and each side's accuracy

    @property
    def missed(self) -> bool:
        low = self.at_least is not None and not self.value >= self.at_least
        return low or (self.at_most is not None and not self.value <= self.at_most)

    def __str__(self) -> str:
        bounds = [
            f"{sign} {bound:g}"
            for sign, bound in (("≥", self.at_least), ("≤", self.at_most))
            if bound is not None
        ]
        target = ", ".join(bounds) + (" **missed**" if self.missed else "")
        figure = _figure(self.value) + self.unit
        if isinstance(self.value, Spread):
            figure += f" ({_figure(self.value.low)}–{_figure(self.value.high)})"
        return f"| {self.case} | {figure} | {target} | {self.detail} |"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def once(work: Callable[[], Any]) -> tuple[float, Any]:
    """The wall time of one call, and its result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def repeated(work: Callable[[], Any]) -> tuple[list[float], Any]:
    """The wall times of five calls, or of at least three if they are slow, and the last result.

    A first call warms the caches. It counts only if it is slow and the next shows that it compiled nothing.
    """
    first, _ = once(work)
    second, result = once(work)
    runs = [first, second] if 1 < first < 1.2 * second else [second]
    while len(runs) < (_RUNS if sum(runs) < _PATIENCE else _FEWEST_RUNS):
        elapsed, result = once(work)
        runs.append(elapsed)
    return runs, result


def timed(work: Callable[[], Any]) -> tuple[Spread, Any]:
    """The median and range of `repeated`, and the last result."""
    runs, result = repeated(work)
    return Spread.of(runs), result


def allocated_mib(work: Callable[[], Any]) -> float:
    """The peak that Python, NumPy and numba allocate during a call. Mapped pages of a store do not count."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def seconds(value: float) -> str:
    return f"{value * 1e3:.3g} ms" if value < 0.9995 else f"{value:.3g} s"

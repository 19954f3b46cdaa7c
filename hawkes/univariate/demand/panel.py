"""Many series on one line of periods, and their sales as sizes and intervals."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Sales:
    """The sales of s series, one series after another, each in order of time.

    In discrete time a sale is a period with demand, and its time is that period's end.
    """

    owners: np.ndarray  # (n,) each sale's series
    times: np.ndarray  # (n,) since that series began
    sizes: np.ndarray  # (n,) from 1
    spans: np.ndarray  # (s,) how long each series was observed
    discrete: bool

    @classmethod
    def of_periods(cls, counts: np.ndarray) -> "Sales":
        """From counts (s, T). Time stands still in a gap."""
        seen = ~np.isnan(counts)
        sold = np.nonzero(counts > 0)
        return cls(sold[0], seen.cumsum(axis=1)[sold] * 1.0, counts[sold], seen.sum(axis=1) * 1.0, True)

    @classmethod
    def of_orders(
        cls, owners: np.ndarray, times: np.ndarray, sizes: np.ndarray, spans: np.ndarray
    ) -> "Sales":
        """From timestamped orders in any order. Those of nothing are no sales."""
        order = np.lexsort((sizes, times, owners))
        order = order[sizes[order] > 0]
        return cls(owners[order].astype(np.int64), times[order], sizes[order], spans, False)

    def __len__(self) -> int:
        return len(self.spans)

    @property
    def shortest(self) -> float:
        """The least possible interval."""
        return float(self.discrete)

    @cached_property
    def offsets(self) -> np.ndarray:
        """Series k owns the sales from offsets[k] to offsets[k + 1]."""
        return self.owners.searchsorted(np.arange(len(self) + 1))

    @cached_property
    def counts(self) -> np.ndarray:
        return np.diff(self.offsets)

    @cached_property
    def ranks(self) -> np.ndarray:
        """How many sales of its series precede each sale."""
        return np.arange(len(self.owners)) - self.offsets[self.owners]

    @cached_property
    def intervals(self) -> np.ndarray:
        """The time before each sale, since the last one or since the series began."""
        return np.where(self.ranks == 0, self.times, np.diff(self.times, prepend=0))

    @cached_property
    def elapsed(self) -> np.ndarray:
        """Each series' time since its last sale."""
        return self.spans - np.where(self.counts > 0, np.append(0, self.times)[self.offsets[1:]], 0)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Each series' sum of `values`, which has one entry per sale."""
        return np.bincount(self.owners, values, len(self)).astype(float)

    def take(self, rows: np.ndarray, cuts: np.ndarray | int = 0) -> "Sales":
        """Some series, as they stood `cuts` units of time before the end."""
        counts, spans = self.counts[rows], np.maximum(self.spans[rows] - cuts, 0)
        owners = np.arange(len(rows)).repeat(counts)
        picks = np.arange(len(owners)) + (self.offsets[rows] - counts.cumsum() + counts)[owners]
        past = self.times[picks] < spans[owners] + self.shortest
        picks = picks[past]
        return Sales(owners[past], self.times[picks], self.sizes[picks], spans, self.discrete)

    def latest(self, most: int) -> "Sales":
        """Each series from the sale before its `most` last ones."""
        surplus = self.counts - most
        starts = np.append(0, self.times)[np.where(surplus > 0, self.offsets[:-1] + surplus, 0)]
        kept = self.ranks >= surplus[self.owners]
        times = (self.times - starts[self.owners])[kept]
        return Sales(self.owners[kept], times, self.sizes[kept], self.spans - starts, self.discrete)


@dataclass(frozen=True, eq=False)
class Panel:
    """Series, one per row of `values`, in which NaN marks a gap.

    `step` is the time from one value to the next, and `period` the steps in the calendar's usual season.
    """

    names: list[str]
    values: np.ndarray = field(repr=False)  # (s, T)
    step: str = "period"  # such as "month"
    period: int | None = None
    # By a series' position, its first cell that cannot be used.
    _number_faults: dict[int, str] = field(default_factory=dict, repr=False)
    _count_faults: dict[int, str] = field(default_factory=dict, repr=False)  # negative or fractional
    notes: tuple[str, ...] = ()  # what was guessed in reading the table
    _orders: Sales | None = field(default=None, repr=False)  # with times in periods, if read with a step

"""How covariates scale each stream's baseline. They become steps of its profile, which all code can read."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hawkes.data.clock import Clock
from hawkes.data.columns import distinct
from hawkes.data.covariates import Covariates, lacking
from hawkes.data.record import Record
from hawkes.data.sequences import after, extent
from hawkes.errors import HawkesError
from hawkes.models.baseline import LEAST_LEVEL, Profile, constant_profile
from hawkes.models.effects.table import Effect, within_reach

_MOST_LEVELS = 100_000_000


@dataclass(frozen=True, eq=False)
class CovariateLaw:
    """Stream k's baseline is multiplied by `shape`, and by exp(slopes[k] · (z(t) − centres))."""

    table: Covariates  # z(t): the fitted one, unless the model was `given` others
    slopes: np.ndarray  # (d, C)
    stderr: np.ndarray  # (d, C)
    centres: np.ndarray  # (C,): zero if that lies in the fitted range, and otherwise the mean
    ranges: np.ndarray  # (2, C)
    clock: Clock
    shape: Profile | None = None  # the season and the drift
    parts: tuple[Covariates, ...] = ()  # the tables of a history and its sequel, if `table` joins them

    @cached_property
    def profile(self) -> Profile:
        """The shape times the covariates' factor, with a group for each stream."""
        d, table = len(self.slopes), self.table
        shape = self.shape or constant_profile(d, self.clock)
        require_few_levels(d, len(table.stamps))
        logs = self.slopes @ (within_reach(table.values, self.ranges) - self.centres).T
        factors = np.exp(logs.clip(np.log(LEAST_LEVEL), -np.log(LEAST_LEVEL)))
        return with_steps(shape, after(table.stamps[1:], self.clock), factors)

    def table_of(self, record: Record) -> Covariates:
        if record.covariates is None:
            raise lacking(self.table.names)
        return record.covariates.select(self.table.names)

    def knows(self, record: Record) -> bool:
        """Whether the `profile` is that of these events' covariates."""
        return any(map(self.table_of(record).equals, self.parts or [self.table]))

    def given(self, records: list[Record]) -> "CovariateLaw":
        """With the covariates of some events, and of their history if that comes second."""
        if all(map(self.knows, records)):
            return self
        own, *earlier = map(self.table_of, records)
        if not earlier or own.equals(earlier[0]):
            return replace(self, table=own, parts=())
        since = extent(records[0])[0]
        if extent(records[1])[1] > since:
            raise HawkesError(
                "The history overlaps the events in time, so give both one table of covariates."
            )
        return replace(self, table=earlier[0].followed_by(own, since) or own, parts=(own, earlier[0]))

    def effects(self, streams: tuple[str, ...]) -> list[Effect]:
        return [
            Effect(
                "covariate", name, stream, "exponential", self.slopes[k, c].item(), self.stderr[k, c].item()
            )
            for c, name in enumerate(self.table.names)
            for k, stream in enumerate(streams)
        ]


def for_each_stream(profile: Profile) -> Profile:
    """The same profile, with a group for each stream."""
    groups, own = profile.groups, np.arange(len(profile.groups), dtype=np.int32)
    return replace(profile, groups=own, season=profile.season[groups], drift=profile.drift[groups])


def with_steps(profile: Profile, changes: np.ndarray, factors: np.ndarray) -> Profile:
    """The profile times each stream's factors (d, m), which change at these stamps (m − 1,)."""
    profile, edges = for_each_stream(profile), distinct(profile.drift_edges, changes)
    steps, cells = (np.append(0, own.searchsorted(edges, "right")) for own in (changes, profile.drift_edges))
    return replace(profile, drift_edges=edges, drift=profile.drift[:, cells] * factors[:, steps])


def require_few_levels(n_streams: int, n_rows: int) -> None:
    if n_streams * n_rows > _MOST_LEVELS:
        raise HawkesError(
            f"Covariates that change {n_rows:,} times would give {n_streams:,} streams over {_MOST_LEVELS:,} "
            "levels of the baseline. Resample the table to longer steps, or choose fewer streams."
        )

"""Cascades: a first event, the root, and the followers that descend from it, with no baseline.

    λ_k(t) = θ Σ_{t_j < t} size_j × ratio[j's stream and kind, k] × delay density[j's kind](t − t_j)

Roots and followers have ratios and delays of their own. A size grows as a power of the event's weight, and
falls as a power of the cascade's age at the event. A cascade is of one of a few types, say quick or slow,
each with such a law, and draws its infectivity θ from a gamma law of mean 1. That law is conjugate, so the
likelihood, and what a cascade's past says of its type and its θ, are closed forms.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from hawkes.data.record import Record
from hawkes.data.sequences import rows_in
from hawkes.kernels.likelihood.cascades import CascadeRows, fill_rates

#: A weight counts as this share of the mean more than it is, so that one of zero can still excite.
LEAST_WEIGHT = 1e-3
#: A cascade has this many stray events in each stream, with delays of tail 1 / age. They keep scores finite.
_STRAYS = 1e-9
_PART_EVENTS = 1 << 15


@dataclass(frozen=True, eq=False)
class Cascades:
    """The events of cascades, by age. Those at a cascade's first instant are its roots."""

    bounds: np.ndarray  # (C + 1,) rows
    ages: np.ndarray  # (n,) units since the root
    streams: np.ndarray
    weights: np.ndarray | None
    watched: np.ndarray  # (C,) the age at which each window stops
    n_streams: int

    @classmethod
    def of(cls, record: Record) -> "Cascades":
        """One for each sequence, or else each window, that has events."""
        ranges = ranges_of(record)
        used = ranges[:, 1] > ranges[:, 0]
        rows, lengths = rows_in(ranges[used]), np.diff(ranges[used]).ravel()
        stamps, bounds, unit = (
            record.stamps.take(rows),
            np.append(0, lengths.cumsum()),
            record.clock.stamps_per_unit,
        )
        roots = stamps[bounds[:-1]]
        weights = None if record.weights is None else record.weights.take(rows)
        ages, watched = (stamps - roots.repeat(lengths)) / unit, (record.windows[used, 1] - roots) / unit
        return cls(bounds, ages, record.streams.take(rows), weights, watched, record.n_streams)

    def __len__(self) -> int:
        return len(self.watched)

    @cached_property
    def members(self) -> np.ndarray:
        """Each event's cascade."""
        return np.arange(len(self)).repeat(np.diff(self.bounds))

    @cached_property
    def is_root(self) -> np.ndarray:
        return self.ages == 0

    @cached_property
    def sources(self) -> np.ndarray:
        return self.streams + self.n_streams * self.is_root.astype(np.int64)

    @cached_property
    def n_followers(self) -> np.ndarray:
        return np.bincount(self.members[~self.is_root], minlength=len(self))

    @property
    def rests(self) -> np.ndarray:
        """For how long after each event its cascade was watched."""
        return self.watched[self.members] - self.ages

    def parts(self) -> Iterator["Cascades"]:
        """Runs of whole cascades, so that the arrays of `rows` stay small."""
        cuts = np.unique(self.bounds.searchsorted(np.arange(0, self.bounds[-1], _PART_EVENTS)))
        for lo, hi in pairwise(np.union1d(cuts, [len(self)]).tolist()):
            rows = slice(self.bounds[lo], self.bounds[hi])
            weights = None if self.weights is None else self.weights[rows]
            events = self.ages[rows], self.streams[rows], weights
            yield Cascades(
                self.bounds[lo : hi + 1] - rows.start, *events, self.watched[lo:hi], self.n_streams
            )

    def rows(self, decays: np.ndarray) -> CascadeRows:
        gaps = np.maximum(np.diff(self.ages, prepend=0), 0)
        factors, seen = np.exp(-np.outer(gaps, decays)), -np.expm1(-np.outer(self.rests, decays))
        return CascadeRows(self.bounds, self.ages, self.sources, decays.copy(), factors, seen)


def ranges_of(record: Record) -> np.ndarray:
    """The rows [lo, hi) of each window, with those that are given or only history."""
    if record.sequences is not None:
        return record.sequences.rows
    return np.asarray(record.stamps.search(record.windows), np.int64)


@dataclass(frozen=True, eq=False)
class CascadeType:
    """How one type of cascade grows. In an array of two rows or halves, followers come before roots."""

    chance: float
    shares: np.ndarray  # (2, K) of the children, by decay
    ratios: np.ndarray  # (2d, d) [source, target]: the children of an event of size 1, where θ is 1
    fading_age: float
    fading_power: float
    dispersion: float  # the variance of θ
    weight_powers: np.ndarray  # (2,)

    def sizes_of(self, weights: np.ndarray, is_root: np.ndarray | bool) -> np.ndarray:
        """For weights over their mean, before fading."""
        return (weights + LEAST_WEIGHT) ** np.where(is_root, self.weight_powers[1], self.weight_powers[0])

    def sizes(self, cascades: Cascades, mean_weight: float | None) -> np.ndarray:
        fading = (1 + cascades.ages / self.fading_age) ** -self.fading_power
        if mean_weight is None or cascades.weights is None:
            return fading
        return fading * self.sizes_of(cascades.weights / mean_weight, cascades.is_root)

    def rates(self, rows: CascadeRows, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At θ = 1: the rate of each event, and the integral over each cascade."""
        rates, integrals = np.empty(len(sizes)), np.empty(len(rows.bounds) - 1)
        fill_rates(
            rows, sizes, self.ratios.copy(), self.shares.copy(), rates, integrals, (np.empty((0, 0)),) * 2
        )
        return rates + stray_rates(rows.decays, rows.ages), integrals

    def log_joint(self, log_rates: np.ndarray, n: np.ndarray, integrals: np.ndarray) -> np.ndarray:
        """The log density of this type and n followers, with that sum of log rates, over all θ."""
        from scipy.special import gammaln

        shape = 1 / self.dispersion
        ways = gammaln(shape + n) - gammaln(shape) - n * np.log(shape)
        return np.asarray(np.log(self.chance) + log_rates + ways - (shape + n) * np.log1p(integrals / shape))

    def infectivities(self, n: np.ndarray, integrals: np.ndarray) -> np.ndarray:
        """The mean θ, given n followers where θ = 1 would have made `integrals`."""
        return (1 + self.dispersion * n) / (1 + self.dispersion * integrals)

    def pending(self, cascades: Cascades, sizes: np.ndarray, left: np.ndarray) -> np.ndarray:
        """At θ = 1, the children (C, K, d) to come, given the share `left` (n, K) of each shape."""
        amounts = left * sizes[:, None] * self.shares[cascades.is_root.astype(np.intp)]
        by_target = (amounts * column[cascades.sources, None] for column in self.ratios.T)
        return np.stack([np.add.reduceat(part, cascades.bounds[:-1]) for part in by_target], axis=-1)


def stray_rates(decays: np.ndarray, ages: np.ndarray) -> np.ndarray:
    return np.asarray(_STRAYS * decays.min() / (1 + decays.min() * ages) ** 2)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What C cascades say under each of J types."""

    sizes: np.ndarray  # (J, n)
    rates: np.ndarray  # (J, n) at θ = 1
    integrals: np.ndarray  # (J, C) at θ = 1
    chances: np.ndarray  # (J, C) of each type, given the events
    log_likelihood: float  # of all the followers


@dataclass(frozen=True, eq=False)
class Outlook:
    """All that the past of C cascades says of their future. Under each type, θ has a gamma law."""

    chances: np.ndarray  # (J, C)
    pending: np.ndarray  # (J, C, K, d) children still to come, at θ = 1
    shapes: np.ndarray  # (J, C)
    rates: np.ndarray  # (J, C)


@dataclass(frozen=True, eq=False)
class CascadeLaw:
    """The types of cascade, and what a simulation needs to know of the events that they were fitted to."""

    decays: np.ndarray  # (K,)
    types: tuple[CascadeType, ...]
    weights: np.ndarray  # (2, q) typical ones of followers and of roots, over the model's `mean_weight`
    root_chances: np.ndarray  # (d,) that a cascade starts in each stream
    largest: int  # the events of the largest cascade
    trusted_age: float | None = None  # where the events stopped, if they were near-critical and unfinished

    def evidence(self, cascades: Cascades, rows: CascadeRows, mean_weight: float | None) -> Evidence:
        sizes = np.array([each.sizes(cascades, mean_weight) for each in self.types])
        pairs = [each.rates(rows, own) for each, own in zip(self.types, sizes, strict=True)]
        rates, integrals = map(np.array, zip(*pairs, strict=True))
        log_rates = np.add.reduceat(np.log(rates) * ~cascades.is_root, cascades.bounds[:-1], axis=1)
        joint = np.array(
            [
                each.log_joint(log_rates[j], cascades.n_followers, integrals[j])
                for j, each in enumerate(self.types)
            ]
        )
        totals = np.logaddexp.reduce(joint, axis=0)
        return Evidence(sizes, rates, integrals, np.exp(joint - totals), float(totals.sum()))

    def log_likelihood(self, cascades: Cascades, mean_weight: float | None) -> float:
        """Of the followers. Roots are given."""
        parts = (self.evidence(part, part.rows(self.decays), mean_weight) for part in cascades.parts())
        return float(sum(part.log_likelihood for part in parts))

    def outlook(self, cascades: Cascades, mean_weight: float | None) -> Outlook:
        """Where each cascade stands when its window stops."""
        rows = cascades.rows(self.decays)
        found, left = self.evidence(cascades, rows, mean_weight), 1 - rows.seen
        pending = [
            each.pending(cascades, sizes, left) for each, sizes in zip(self.types, found.sizes, strict=True)
        ]
        shapes = np.array([[1 / each.dispersion] for each in self.types])
        return Outlook(
            found.chances, np.array(pending), shapes + cascades.n_followers, shapes + found.integrals
        )

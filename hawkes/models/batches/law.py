"""What an arrival brings: how many events, in which streams, and how much they excite."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hawkes.data.record import Record
from hawkes.models.batches.merging import as_batches, with_excitations
from hawkes.models.weights import Weights, as_weights, read_only

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Companions:
    """Ties across streams. An arrival has a lead j, which is not recorded, and always has a batch there.

    With the chance spread[j] it may reach others, and then reaches each k of j's group with chances[j, k].
    Streams of different groups tie only by chance, as separate arrivals.
    """

    groups: np.ndarray  # (d,) int32
    spread: np.ndarray  # (d,)
    chances: np.ndarray  # (d, d), zero on the diagonal and between groups

    @cached_property
    def reach(self) -> np.ndarray:
        """[k, j] is the chance that an arrival led by j has a batch in k."""
        return np.asarray(np.eye(len(self.groups)) + self.spread * self.chances.T)

    @cached_property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """As `share_among_leads` takes them."""
        misses = np.log1p(-self.chances)
        log_odds = np.log(self.chances, out=np.zeros_like(misses), where=self.chances > 0) - misses
        return tuple(map(read_only, (self.groups, self.spread, misses.sum(axis=1), log_odds)))


def size_classes(sizes: np.ndarray) -> np.ndarray:
    """The classes are the sizes 1, 2, 3 to 4, 5 to 8, and so on."""
    return np.asarray(np.frexp(sizes - 1.0)[1])


def by_class(sizes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Values (d, s) for these sizes, summed by class: (d, C)."""
    classes = size_classes(sizes)
    return np.asarray(values @ (classes[:, None] == np.arange(classes[-1] + 1)))


@dataclass(frozen=True, eq=False)
class Inheritance:
    """Sizes that run in families. Within a class, sizes keep their stream's usual proportions.

    A batch that one of class c in its own stream k causes through term m has that class too, with the chance
    chances[k, m, c]. Any other draws its class from fresh[k].
    """

    chances: np.ndarray  # (d, K, C)
    fresh: np.ndarray  # (d, C)


@dataclass(frozen=True, eq=False, repr=False)
class BatchLaw:
    """The batches of a model that was fitted with `ties="batch"`. A batch is a stream's events of one time.

    Attributes:
        names: The streams.
        sizes: The numbers of events that a batch can have, ascending.
        chances: Each stream's chance (a row) of each size (a column).
        exponent: A batch excites in proportion to its size to this power. At 0 it acts as one event,
            whatever its size, and at 1 each of its events counts in full.
    """

    names: tuple[str, ...]
    sizes: np.ndarray
    chances: np.ndarray
    exponent: float
    _unseen: float  # the chance that a score reserves for sizes that are not listed
    _is_weighted: bool = False
    _companions: Companions | None = None
    _inheritance: Inheritance | None = None

    def __post_init__(self) -> None:
        vars(self).update(sizes=read_only(self.sizes), chances=read_only(self.chances))

    def __repr__(self) -> str:
        across = "within streams" if self._companions is None else "within and across streams"
        return f"<BatchLaw: up to {self.sizes[-1]:,} events, {across}, exponent {self.exponent:.2f}>"

    @property
    def mean_sizes(self) -> np.ndarray:
        """Each stream's mean number of events per batch."""
        return moment(self, 1.0)

    @property
    def companions(self) -> np.ndarray:
        """`[stream, lead]` is the chance that an arrival which one stream leads has a batch in another."""
        d = len(self.names)
        return np.zeros((d, d)) if self._companions is None else self._companions.reach - np.eye(d)

    def to_frame(self) -> "pd.DataFrame":
        """One row per `stream`: its `mean_size`, its share of `single` events, and its mean `companions`."""
        import pandas as pd

        reached = 0.0 if self._companions is None else self.companions.sum(axis=0)
        singles = self.chances[:, self.sizes == 1].sum(axis=1)
        return pd.DataFrame(
            {"stream": self.names, "mean_size": self.mean_sizes, "single": singles, "companions": reached}
        )


def moment(law: BatchLaw, power: float) -> np.ndarray:
    """Each stream's mean of size ^ power."""
    return np.asarray(law.chances @ law.sizes.astype(float) ** power)


def excitation_scales(law: BatchLaw) -> np.ndarray:
    """A batch excites as scale × size ^ exponent events do. On average that is its number of events."""
    return law.mean_sizes / moment(law, law.exponent)


def fresh_chances(law: BatchLaw) -> np.ndarray:
    """The chances (d, s) of the sizes of batches that inherit none."""
    if law._inheritance is None:
        return law.chances
    classes = size_classes(law.sizes)
    usual = by_class(law.sizes, law.chances)[:, classes]
    return np.asarray(law.chances / np.where(usual > 0, usual, 1.0) * law._inheritance.fresh[:, classes])


def fresh_sizes(law: BatchLaw) -> np.ndarray:
    """Each stream's mean size of a batch that inherits none."""
    return np.asarray(fresh_chances(law) @ law.sizes)


def with_inheritance(law: BatchLaw, weights: tuple[Weights, ...], power: int = 1) -> tuple[Weights, ...]:
    """Each stream's weights on itself, times the mean size of those offspring over a fresh batch's.

    The power −1 undoes it.
    """
    if law._inheritance is None:
        return weights
    from scipy.sparse import diags_array

    usual, events, excitation = (
        by_class(law.sizes, law.chances * law.sizes.astype(float) ** p) for p in (0, 1, law.exponent)
    )
    excess = events / np.where(usual > 0, usual, 1.0) / fresh_sizes(law)[:, None] - 1
    shares = excitation / excitation.sum(axis=1, keepdims=True)
    gains = 1 + np.einsum("kmc,kc->mk", law._inheritance.chances, shares * excess)
    return tuple(
        as_weights(matrix.matrix + diags_array(matrix.diagonal() * (gain**power - 1), format="csr"))
        for matrix, gain in zip(weights, gains, strict=True)
    )


def batches_for(law: BatchLaw, record: Record) -> Record:
    """One row per batch, whose weight is its excitation."""
    batches = as_batches(record if law._is_weighted else replace(record, weights=None))
    return with_excitations(batches, law.exponent, excitation_scales(law))


def leading(law: BatchLaw, events: np.ndarray) -> np.ndarray:
    """The arrivals that each stream must lead, for so many fresh events in each stream (a row)."""
    batches = (events.T / fresh_sizes(law)).T
    if law._companions is None:
        return np.asarray(batches)
    return np.maximum(np.linalg.solve(law._companions.reach, batches), 0.0)


def log_chances(law: BatchLaw, streams: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Of fresh batches of these streams having these sizes. The reserve for others is geometric."""
    places = np.minimum(law.sizes.searchsorted(sizes), len(law.sizes) - 1)
    listed = np.where(law.sizes[places] == sizes, fresh_chances(law)[streams, places], 0.0)
    stop = 1 / (law.sizes[-1] + 1)
    with np.errstate(divide="ignore"):
        reserved = np.log(law._unseen * stop) + (sizes - 1) * np.log1p(-stop)
        return np.asarray(np.logaddexp(np.log((1 - law._unseen) * listed), reserved))

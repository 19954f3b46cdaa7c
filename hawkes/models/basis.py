"""The shapes of a response: how the offspring of an event are spread over the time after it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

#: After this many mean delays, what is left of an event is below the rounding error of a sum.
REACH = 45.0


def tick_gains(decays: np.ndarray, tick: float) -> np.ndarray:
    """An exponential's mean over a tick, over its value at the end of that tick: (exp(βτ) − 1) / βτ.

    On a clock that holds one arrival per tick, a response begins with the next tick. So the chance of an
    arrival j ticks later is the response's integral from j − 1 to j.
    """
    ticks = np.clip(decays * tick, 1e-30, REACH)
    return np.asarray(np.expm1(ticks) / ticks)


@dataclass(frozen=True, eq=False)
class Recursion:
    """The linear recursion of the memory M[u, l](t) = Σ_{t_i < t, y_i = l} size_i exp(−β_u (t − t_i)).

    A memory has the shape (decays, streams). If `lagged`, it is (decays, 2, streams), and holds −∂M/∂β too.
    """

    decays: np.ndarray
    lagged: bool = False

    @property
    def reaches(self) -> np.ndarray:
        """For each decay, the age at which an event is forgotten."""
        return REACH / self.decays

    def empty(self, n_streams: int) -> np.ndarray:
        return np.zeros((len(self.decays), *(2,) * self.lagged, n_streams))

    def wait(self, memory: np.ndarray, elapsed: float) -> None:
        """Move the memory over time without events."""
        if self.lagged:
            memory[:, 1] += elapsed * memory[:, 0]
        memory.T[...] *= np.exp(-self.decays * elapsed)


class Basis(ABC):
    """K response shapes that each integrate to 1, so that a weight is an expected number of events."""

    #: Whether each target stream has shapes of its own. Values then have a last axis of targets.
    is_by_target = False

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def density(self, lags: np.ndarray) -> np.ndarray:
        """Each shape at each lag ≥ 0: (lags, K)."""

    @abstractmethod
    def cdf(self, lags: np.ndarray) -> np.ndarray:
        """The share of each shape that comes within each lag: (lags, K)."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Random delays from each shape: (size, K)."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """The lag beyond which no shape has anything left."""

    @property
    def recursion(self) -> Recursion | None:
        """How to carry the past at a constant cost per event, if that can be done."""
        return None


@dataclass(frozen=True, eq=False)
class Exponentials(Basis):
    """The shapes β exp(−β lag), for `decays` β of shape (K,), or (K, d) with one for each target."""

    decays: np.ndarray

    def __len__(self) -> int:
        return len(self.decays)

    @property
    def is_by_target(self) -> bool:  # type: ignore[override]
        return self.decays.ndim == 2

    def density(self, lags: np.ndarray) -> np.ndarray:
        return self.decays * np.exp(-np.multiply.outer(lags, self.decays))

    def cdf(self, lags: np.ndarray) -> np.ndarray:
        return -np.expm1(-np.multiply.outer(lags, self.decays))

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.standard_exponential((size, *self.decays.shape)) / self.decays

    @property
    def reach(self) -> float:
        return float(REACH / self.decays.min())

    @cached_property
    def recursion(self) -> Recursion:
        return Recursion(np.unique(self.decays) if self.is_by_target else self.decays)

    def for_each_target(self, n_streams: int) -> np.ndarray:
        """The decays, of shape (K, d)."""
        return np.broadcast_to(self.decays.reshape(len(self), -1), (len(self), n_streams)).copy()

    def pooled(self, amounts: np.ndarray) -> tuple["Exponentials", np.ndarray]:
        """The distinct shapes, and how much of `amounts` (K, d) by shape and target falls to each."""
        decays, which = np.unique(self.for_each_target(amounts.shape[1]).ravel(), return_inverse=True)
        return Exponentials(decays), np.bincount(which, amounts.ravel())

    def summary(self) -> str:
        if len(self) > 1:
            return f"{len(self)} decays"
        return "a decay per stream" if self.is_by_target else f"decay {self.decays[0]:.3g}"

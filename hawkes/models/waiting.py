"""The offspring that recent events are still to have, where the rest of a delay depends on its age."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hawkes.models.bases import Bumps
from hawkes.models.parameters import Parameters

#: An event with less than this share of a shape still to come is done with it.
_LEAST_SHARE = 1e-12


@dataclass(frozen=True, eq=False)
class Waiting:
    """An entry for each recent event and each shape of which some is still to come."""

    basis: Bumps
    matrices: np.ndarray  # (K, d, d)
    rows: np.ndarray  # which of the events
    shapes: np.ndarray
    sources: np.ndarray
    ages: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(
        cls, parameters: Parameters, ages: np.ndarray, streams: np.ndarray, sizes: np.ndarray
    ) -> "Waiting":
        """Of events with these ages in units. `sizes` may be empty."""
        basis = parameters.basis
        assert isinstance(basis, Bumps)
        by_shape = [
            np.flatnonzero(basis.survival(np.array(m), ages) > _LEAST_SHARE) for m in range(len(basis))
        ]
        rows, shapes = np.concatenate(by_shape), np.arange(len(basis)).repeat(list(map(len, by_shape)))
        matrices = np.array([weights.toarray() for weights in parameters.weights])
        sizes = sizes[rows] if len(sizes) else np.ones(len(rows))
        return cls(basis, matrices, rows, shapes, streams[rows], ages[rows], sizes)

    def memory(self, lag: float = 0.0) -> np.ndarray:
        """The events' share that is still to come after a lag, by shape and source: (K, d)."""
        n_shapes, d = self.matrices.shape[:2]
        left = self.sizes * self.basis.survival(self.shapes, self.ages + lag)
        return (
            np.bincount(self.shapes * d + self.sources, left, n_shapes * d).reshape(n_shapes, d).astype(float)
        )

    def arrived(self, lags: np.ndarray) -> np.ndarray:
        """Each stream's expected children within each lag: (lags, d)."""
        gone = self.memory() - np.array([self.memory(lag) for lag in lags.tolist()])
        return np.tensordot(gone, self.matrices, ((1, 2), (0, 2)))

    @cached_property
    def children(self) -> np.ndarray:
        """Those that each entry is still expected to have."""
        totals = self.matrices.sum(axis=1)[self.shapes, self.sources]
        return self.sizes * self.basis.survival(self.shapes, self.ages) * totals

    def draw(
        self, rng: np.random.Generator, copies: float, length: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lags, the streams and the parents' rows of the children within `length`, of so many copies."""
        entries = np.arange(len(self.rows)).repeat(rng.poisson(copies * self.children))
        lags = self.basis.sample_after(rng, self.shapes[entries], self.ages[entries]) - self.ages[entries]
        entries, lags = entries[lags < length], lags[lags < length]
        # One line of all running sums, each column's scaled to end at 1 and raised by its number.
        running, d = self.matrices.transpose(0, 2, 1).cumsum(axis=2), self.matrices.shape[1]
        running = (running / np.where(running[:, :, -1:] > 0, running[:, :, -1:], 1)).reshape(-1, d)
        columns = self.shapes[entries] * d + self.sources[entries]
        line = (running + np.arange(len(running))[:, None]).ravel()
        places = line.searchsorted(columns + rng.random(len(columns)), "right") - columns * d
        return lags, np.minimum(places, d - 1).astype(np.int32), self.rows[entries]

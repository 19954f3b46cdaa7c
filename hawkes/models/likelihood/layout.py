"""Dense and sparse models as one flat vector θ, with a row for each target stream."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hawkes.data.columns import distinct
from hawkes.kernels.likelihood.memory import WIDTH
from hawkes.models.parameters import Parameters
from hawkes.models.weights import DenseWeights

# With more weights than this, a model whose layout has gaps keeps its matrices sparse.
_MOST_DENSE_WEIGHTS = 1 << 22


@dataclass(frozen=True, eq=False)
class ParameterLayout:
    """Which weights a model has. Stream k's row is θ[starts[k]:starts[k + 1]].

    A row opens with the baseline, whose term and source are −1. Each later entry j is the weight of stream
    sources[j] at the decay decays[terms[j]], in order of term and then of source.
    """

    decays: np.ndarray  # (U,)
    starts: np.ndarray  # (d + 1,) int64
    terms: np.ndarray  # int32
    sources: np.ndarray  # int32

    @classmethod
    def full(cls, decays: np.ndarray, n_streams: int) -> "ParameterLayout":
        """Every stream excites every stream at every decay."""
        width = len(decays) * n_streams + 1
        terms, sources = np.empty((2, n_streams, width), np.int32)
        terms[:], sources[:] = np.divmod(np.arange(-1, width - 1), n_streams)
        sources[:, 0] = -1
        return cls(decays, np.arange(0, terms.size + 1, width), terms.ravel(), sources.ravel())

    @classmethod
    def of_keys(cls, decays: np.ndarray, n_streams: int, keys: np.ndarray) -> "ParameterLayout":
        """The baselines, and the weights at these places of the full layout."""
        width = len(decays) * n_streams + 1
        targets, columns = np.divmod(distinct(keys, np.arange(n_streams) * width), width)
        terms, sources = np.divmod(columns - 1, n_streams)
        sources[columns == 0] = -1
        starts = targets.searchsorted(np.arange(n_streams + 1))
        return cls(decays, starts, terms.astype(np.int32), sources.astype(np.int32))

    @classmethod
    def of_pairs(
        cls, decays: np.ndarray, n_streams: int, targets: np.ndarray, sources: np.ndarray
    ) -> "ParameterLayout":
        """The baselines, and these pairs of streams at every decay."""
        terms = np.arange(len(decays))[:, None]
        return cls.of_keys(decays, n_streams, weight_keys(len(decays), n_streams, targets, terms, sources))

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def n_streams(self) -> int:
        return len(self.starts) - 1

    @property
    def is_full(self) -> bool:
        return len(self) == self.n_streams * (len(self.decays) * self.n_streams + 1)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The layout as the memory kernels take it."""
        return self.decays, self.starts, self.terms, self.sources

    @property
    def baselines(self) -> np.ndarray:
        """Where the baselines stand in θ."""
        return self.starts[:-1]

    @cached_property
    def targets(self) -> np.ndarray:
        return np.arange(self.n_streams).repeat(self.starts[1:] - self.starts[:-1])

    @cached_property
    def keys(self) -> np.ndarray:
        """Each entry's place in the full layout, ascending."""
        sources = np.where(self.terms < 0, self.n_streams - 1, self.sources)
        return weight_keys(len(self.decays), self.n_streams, self.targets, self.terms, sources)

    @cached_property
    def between_streams(self) -> np.ndarray:
        """Which entries are weights from one stream to another."""
        return (self.sources >= 0) & (self.sources != self.targets)

    @cached_property
    def spaced_out(self) -> tuple[np.ndarray, np.ndarray | slice]:
        """`starts` and the entries' places, once each decay's weights in a full row open a cache line."""
        if not self.is_full:
            return self.starts, slice(len(self))
        width = -(-self.n_streams // WIDTH) * WIDTH
        starts = np.arange(self.n_streams + 1) * (len(self.decays) * width + WIDTH) + (WIDTH - 1)
        within = np.append(0, 1 + np.arange(len(self.decays))[:, None] * width + np.arange(self.n_streams))
        return starts, (starts[:-1, None] + within).ravel()

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.baselines)

    def spread(self, for_baselines: np.ndarray | float, for_weights: np.ndarray) -> np.ndarray:
        """A vector like θ, from values (d,) by target for the baselines and (U, d) by term and source."""
        values = for_weights[self.terms, self.sources]
        values[self.baselines] = for_baselines
        return values

    def adopt(self, other: "ParameterLayout", theta: np.ndarray) -> np.ndarray:
        """Another layout's θ in this one, term for term, with zero for the weights that it lacks."""
        if self.is_full and other.is_full:
            return theta.copy()
        places = np.minimum(other.keys.searchsorted(self.keys), len(other) - 1)
        return np.where(other.keys[places] == self.keys, theta[places], 0.0)

    def matrices(self, theta: np.ndarray) -> list[np.ndarray]:
        """One matrix [target, source] for each decay: sparse if dense ones would be large."""
        d, n_decays = self.n_streams, len(self.decays)
        if self.is_full:
            return [matrix.copy() for matrix in theta.reshape(d, -1)[:, 1:].reshape(d, -1, d).swapaxes(0, 1)]
        from scipy.sparse import csr_array

        chosen = ((self.terms == u) & (theta != 0) for u in range(n_decays))
        matrices = [csr_array((theta[own], (self.targets[own], self.sources[own])), (d, d)) for own in chosen]
        return matrices if n_decays * d * d > _MOST_DENSE_WEIGHTS else [m.toarray() for m in matrices]

    def parameters(self, theta: np.ndarray, names: tuple[str, ...]) -> Parameters:
        return Parameters.of(theta[self.baselines], self.matrices(theta), self.decays, names)


def weight_keys(
    n_decays: int, n_streams: int, targets: np.ndarray, terms: np.ndarray | int, sources: np.ndarray
) -> np.ndarray:
    """The places of these weights in the full layout."""
    rows = targets.astype(np.int64) * (n_decays * n_streams + 1)
    return rows + 1 + np.asarray(terms, np.int64) * n_streams + sources


def flatten(parameters: Parameters) -> tuple[ParameterLayout, np.ndarray]:
    """Dense or sparse parameters as a layout and its θ."""
    baseline, basis, d = parameters.baseline, parameters.timed_basis, parameters.n_streams
    matrices = [weights.matrix for weights in parameters.weights]
    if isinstance(parameters.weights[0], DenseWeights) and not basis.is_by_target:
        return ParameterLayout.full(basis.decays.copy(), d), np.column_stack([baseline, *matrices]).ravel()
    from scipy.sparse import coo_array

    by_target, entries = parameters.decays, list(map(coo_array, matrices))
    decays = np.unique(by_target)
    keys = np.concatenate(
        [
            weight_keys(len(decays), d, matrix.row, decays.searchsorted(own)[matrix.row], matrix.col)
            for matrix, own in zip(entries, by_target, strict=True)
        ]
    )
    layout = ParameterLayout.of_keys(decays, d, keys)
    theta = np.zeros(len(layout))
    np.add.at(theta, layout.keys.searchsorted(keys), np.concatenate([matrix.data for matrix in entries]))
    theta[layout.baselines] = baseline
    return layout, theta

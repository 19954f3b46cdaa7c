"""What least squares needs of a design, exactly and in one pass: ∫ x xᵀ dt, and Σ x(t_i) by stream."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes.models.bases import Mixture, Shapes, Steps
from hawkes.models.basis import Recursion
from hawkes.models.design import Chains, Design, LagCounts
from hawkes.models.likelihood.any_basis import CHUNK_NUMBERS, BasisDesign
from hawkes.parallel.chunks import Chunk
from hawkes.parallel.passes import Pass, run_pass


@dataclass(frozen=True, eq=False)
class Products:
    """In the units of θ, with the baseline's column last."""

    gram: np.ndarray  # (p − 1, p − 1), among the shapes' columns
    borders: np.ndarray  # (d, p): the row of the baseline, which depends on the stream's profile
    seen: np.ndarray  # (d, p)

    def gram_of(self, k: int) -> np.ndarray:
        gram = np.pad(self.gram, (0, 1))
        gram[-1] = gram[:, -1] = self.borders[k]
        return gram


class _ProductSums(NamedTuple):
    inner: np.ndarray  # from which the Gram matrix follows
    borders: np.ndarray
    seen: np.ndarray


class _DesignProductsPass(Pass[_ProductSums]):
    description = "Summing for least squares"

    def __init__(self, columns: BasisDesign, size: int) -> None:
        self.design, self.block, self.level, self.size = columns.design, columns.block, columns.level, size
        self.chunk_events = max(CHUNK_NUMBERS // size, 256)

    def zeros(self) -> _ProductSums:
        borders, seen = np.zeros((2, self.design.n_streams, self.design.width))
        return _ProductSums(np.zeros((self.size, self.size)), borders, seen)

    def enter(self, chunk: Chunk) -> list:
        return self.design.enter(chunk)

    def step(self, chunk: Chunk, state: list, totals: _ProductSums) -> list:
        d, clock, profile = self.design.n_streams, chunk.record.clock, self.level.profile
        for _, streams, rows in self.design.rows(chunk, state, chunk.stamps, chunk.streams):
            totals.seen[:] += (streams == np.arange(d)[:, None]).astype(float) @ rows
        edges, levels = np.array([chunk.start, chunk.stop], clock.dtype), np.ones((1, d))
        if profile is not None:
            edges, levels = profile.anchored(chunk.window_start).steps(chunk.start, chunk.stop)
            levels = levels[:, profile.groups]
        totals.borders[:, :-1] += levels.T @ self.block.integral(chunk, state[0], edges)[:, 0]
        totals.borders[:, -1] += np.diff(edges) @ levels**2 / clock.stamps_per_unit
        self.add_inner(chunk, state[0], totals.inner)
        return self.design.leave(chunk, state)

    @abstractmethod
    def add_inner(self, chunk: Chunk, state: np.ndarray, inner: np.ndarray) -> None: ...


class _StepProductsPass(_DesignProductsPass):
    def __init__(self, columns: BasisDesign) -> None:
        super().__init__(columns, columns.block.width)

    def add_inner(self, chunk: Chunk, state: np.ndarray, inner: np.ndarray) -> None:
        assert isinstance(self.block, LagCounts)
        inner += self.block.products(chunk)


class _ChainProductsPass(_DesignProductsPass):
    """Between events the stages' memory M obeys a linear equation, so ∫ M Mᵀ dt follows from what M Mᵀ loses
    there: its value at the start and its jumps, less its value at the stop."""

    def __init__(self, columns: BasisDesign, recursion: Recursion) -> None:
        super().__init__(columns, len(recursion.decays) * recursion.order * columns.design.n_streams)
        self.recursion = recursion

    def add_inner(self, chunk: Chunk, state: np.ndarray, inner: np.ndarray) -> None:
        assert isinstance(self.block, Chains)
        d, n_chains, order = self.design.n_streams, len(self.recursion.decays), self.recursion.order
        sizes = chunk.weights if len(chunk.weights) else np.ones(len(chunk.stamps))
        instants, which = np.unique(chunk.stamps, return_inverse=True)
        arrivals = np.bincount(which * d + chunk.streams, sizes, len(instants) * d).reshape(-1, d)
        met = arrivals.T @ self.block.stages(chunk, state, instants)
        shaped = inner.reshape(n_chains, order, d, n_chains, order, d)
        shaped[:, 0] += met.reshape(d, n_chains, order, d)
        shaped[:, :, :, :, 0] += met.T.reshape(n_chains, order, d, 1, d)
        shaped[:, 0, :, :, 0] += (arrivals.T @ arrivals)[:, None]
        last = self.block.leave(chunk, state)
        inner += np.outer(state, state) - np.outer(last, last)


def products(basis: Shapes, columns: BasisDesign) -> Products:
    if isinstance(basis, Steps):
        return Products(*run_pass(_StepProductsPass(columns), columns.record))
    assert isinstance(basis, Mixture)
    recursion, d = basis.recursion, columns.design.n_streams
    lost, borders, seen = run_pass(_ChainProductsPass(columns, recursion), columns.record)
    decays, order = recursion.decays, recursion.order
    # (β_u + β_v) G[s, r] = lost[s, r] + β_u G[s − 1, r] + β_v G[s, r − 1], for stages s of u and r of v.
    gram = lost.reshape(len(decays), order, d, len(decays), order, d).transpose(1, 4, 0, 2, 3, 5)
    first, second = decays[:, None, None, None], decays[:, None]
    for s, r in np.ndindex(order, order):
        gram[s, r] += bool(s) * first * gram[s - 1, r] + bool(r) * second * gram[s, r - 1]
        gram[s, r] /= first + second
    readout = np.kron(basis.mixing * decays, np.eye(d))
    return Products(readout @ gram[-1, -1].reshape(len(decays) * d, -1) @ readout.T, borders, seen)


class _SpreadPass(Pass[tuple[np.ndarray]]):
    joins_sequences = True

    def __init__(self, design: Design) -> None:
        self.design = design

    def zeros(self) -> tuple[np.ndarray]:
        return (np.zeros((self.design.n_streams, self.design.width, self.design.width)),)

    def enter(self, chunk: Chunk) -> list:
        return self.design.enter(chunk)

    def step(self, chunk: Chunk, state: list, totals: tuple[np.ndarray]) -> list:
        for _, streams, rows in self.design.rows(chunk, state, chunk.stamps, chunk.streams):
            for k in np.unique(streams):
                totals[0][k] += (own := rows[streams == k]).T @ own
        return self.design.leave(chunk, state)


def products_at_events(columns: BasisDesign) -> np.ndarray:
    """Σ x xᵀ over each stream's events (d, p, p): the variance of `seen`."""
    return run_pass(_SpreadPass(columns.design), columns.record)[0]

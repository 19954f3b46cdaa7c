"""One smooth term of a log-baseline: a level for each cell, under a random-walk prior that may break.

The prior penalises first or second differences (Whittaker's smoother), so every matrix is banded.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs

#: In nats, for the search that found it: a term, and a break on top of the logarithm of its possible places.
TERM_PRICE, _BREAK_PRICE = 5.0, 1.0
#: The prior variance of a jump in the log-rate, and of a straight line's rise over the whole term.
_JUMP_VARIANCE, _RISE_VARIANCE = 2.0, 4.0
#: Relative to the information per cell: a ridge that keeps a group without events solvable.
_RIDGE = 1e-9


class Smoothness(NamedTuple):
    """Differences of this `order` have this `precision`, except at the `breaks`. Order 0 is a flat term."""

    order: int = 0
    precision: float = 0.0
    breaks: tuple[int, ...] = ()  # the cells that begin with a jump


@dataclass(frozen=True, eq=False)
class SmoothTerm:
    """`n_cells` levels for each of `n_groups` groups of streams, numbered group by group."""

    name: str
    cells: np.ndarray  # of each unit of the background
    n_cells: int
    n_groups: int = 1
    is_cyclic: bool = False
    is_required: bool = False
    orders: tuple[int, ...] = (2, 1)
    turns: float = 1.0  # how often the record goes through its cells

    @property
    def size(self) -> int:
        return self.n_cells * self.n_groups

    def price(self, smoothness: Smoothness) -> float:
        if not smoothness.order:
            return 0.0
        return TERM_PRICE * (not self.is_required) + len(smoothness.breaks) * (
            math.log(self.size) + _BREAK_PRICE
        )

    def prior(self, smoothness: Smoothness) -> "Prior":
        return Prior(_differences(self.n_cells, self.n_groups, self.is_cyclic, smoothness.order), smoothness)

    def flat(self) -> "SmoothTerm":
        """One level for each group."""
        return replace(self, cells=self.cells // self.n_cells, n_cells=1)


class _Differences(NamedTuple):
    """Row r is Σ_j signs[r, j] × level[cells[r, j]], and ends at cell r."""

    shape: tuple[int, int]  # groups, cells
    is_cyclic: bool
    cells: np.ndarray
    signs: np.ndarray
    ranks: np.ndarray  # of the cells, in an order that keeps a cycle's ends close
    order: np.ndarray  # its inverse
    width: int  # of the band in that order
    places: np.ndarray  # (rows, pairs) in the flat band
    products: np.ndarray


@lru_cache(maxsize=32)
def _differences(m: int, n_groups: int, is_cyclic: bool, order: int) -> _Differences:
    own, firsts = np.arange(m), np.arange(n_groups)[:, None] * m
    cells = own[:, None] - np.arange(order + 1)
    signs = np.tile([[0.0], [1.0, -1.0], [1.0, -2.0, 1.0]][order], (m, 1))
    if not is_cyclic and order:
        signs[0] = 0.0
        if order == 2:
            signs[1] = 1.0, -1.0, 0.0
    cells = cells % m if is_cyclic else cells.clip(0)
    cells, signs = (firsts[:, :, None] + cells).reshape(-1, order + 1), np.tile(signs, (n_groups, 1))
    ranks = (firsts + (np.minimum(2 * own, 2 * (m - own) - 1) if is_cyclic else own)).ravel()
    a, b = np.triu_indices(order + 1)
    low, high = np.sort([ranks[cells[:, a]], ranks[cells[:, b]]], axis=0)
    width = int((high - low).max()) + 1
    places, products = low * width + high - low, signs[:, a] * signs[:, b]
    return _Differences(
        (n_groups, m), is_cyclic, cells, signs, ranks, ranks.argsort(), width, places, products
    )


class Prior:
    """The precision matrix K of a term's levels. It leaves each group's mean level free."""

    def __init__(self, differences: _Differences, smoothness: Smoothness) -> None:
        self._rows, self._order = differences, smoothness.order
        m, breaks = differences.shape[1], np.array(smoothness.breaks, int)
        self._weights = weights = np.full(differences.shape, smoothness.precision)
        if self._order == 2 and not differences.is_cyclic:
            weights[:, 1] = min(smoothness.precision, m**2 / _RISE_VARIANCE)
        for after in range(self._order if len(breaks) else 0):
            weights[breaks // m, (breaks + after) % m] = min(smoothness.precision, 1 / _JUMP_VARIANCE)

    @cached_property
    def _band(self) -> np.ndarray:
        rows = self._rows
        values = rows.products * self._weights.reshape(-1, 1)
        return np.bincount(rows.places.ravel(), values.ravel(), len(values) * rows.width).reshape(
            -1, rows.width
        )

    def _steps(self, levels: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("rj,rj->r", levels[self._rows.cells], self._rows.signs))

    def penalty(self, levels: np.ndarray) -> float:
        """½ fᵀ K f."""
        return float(self._steps(levels) ** 2 @ self._weights.ravel()) / 2

    def times(self, levels: np.ndarray) -> np.ndarray:
        gradients = self._rows.signs * (self._steps(levels) * self._weights.ravel())[:, None]
        return np.bincount(self._rows.cells.ravel(), gradients.ravel(), len(levels))

    def factorise(self, information: np.ndarray) -> np.ndarray | None:
        """The Cholesky factor of K + diag(information), or None if rounding has spoilt it."""
        band = self._band.copy()
        band[:, 0] += information[self._rows.order] + _RIDGE * (information.mean() + 1)
        factor, failed = dpbtrf(band.T, lower=1, overwrite_ab=1)
        return None if failed else factor

    def whiten(self, factor: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The first half of a solve, for right-hand sides in rows. Their products need no more."""
        ordered = right[:, self._rows.order] if self._rows.is_cyclic else right
        return np.asarray(dtbtrs(factor, ordered.T, "L")[0].T)

    def finish(self, factor: np.ndarray, whitened: np.ndarray) -> np.ndarray:
        """The second half, for one of them."""
        return np.asarray(dtbtrs(factor, whitened, "L", "T")[0][self._rows.ranks])

    def charge(self, information: np.ndarray) -> float:
        factor = self.factorise(information)
        return math.inf if factor is None else self.occam(factor, information)

    def occam(self, factor: np.ndarray, information: np.ndarray) -> float:
        """What Laplace's approximation charges for the levels' freedom: zero if the prior holds them flat."""
        if not self._order:
            return 0.0
        (n_groups, m), weights = self._rows.shape, self._weights
        if self._rows.is_cyclic:
            logs = np.log(weights).sum() + np.log((1 / weights).mean(axis=1)).sum()
            logs += n_groups * (2 * self._order - 1) * math.log(m)
        else:
            logs = np.log(weights[:, 1:]).sum()
        totals = (information + _RIDGE * (information.mean() + 1)).reshape(n_groups, m).sum(axis=1)
        return max(float(np.log(factor[0]).sum() - (logs + np.log(totals).sum()) / 2), 0.0)

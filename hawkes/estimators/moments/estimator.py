"""What the moment estimators share: their window, their streams, and the symmetric infectivity."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hawkes.data.clock import Duration, as_duration
from hawkes.data.record import Record
from hawkes.data.splits import halves
from hawkes.errors import warn
from hawkes.estimators.baseline.observation import Observation, observe
from hawkes.estimators.moments.cumulants import (
    choose_moment_window,
    integrated_cumulants,
    require_long_sequences,
)
from hawkes.estimators.result import Choice
from hawkes.models.parameters import Parameters, require_dense_fits
from hawkes.models.weights import LowRank
from hawkes.setting_checks import is_auto

#: The least share of a stream's events that is called background. An empty stream is given one event.
_LEAST_BACKGROUND = 0.01
#: A fit warns when it explains, in all, this share of events more than there are.
_SURPLUS = 0.05


@dataclass(frozen=True)
class Moments:
    """A record ready for a moment fit, which sees only the `active` streams: those that have events."""

    observation: Observation
    window: float
    chosen: dict[str, Choice]

    @property
    def record(self) -> Record:
        return self.observation.record

    @cached_property
    def active(self) -> np.ndarray:
        return np.flatnonzero(self.record.counts)

    @property
    def rates(self) -> np.ndarray:
        return self.record.counts[self.active] / self.record.duration

    @property
    def noise(self) -> float:
        """The variance of an entry of the covariance, over the product of its two diagonal entries."""
        return min(2 * self.window / self.record.duration, 1.0)

    def halves(self) -> tuple[Record, Record]:
        """Two interleaved halves, or the record twice if it is too short to be cut."""
        first, second = halves(self.record)
        return (first, second) if first.n_events and second.n_events else (self.record, self.record)

    def covariance(self, part: Record | None = None) -> np.ndarray:
        """The active streams' covariance, in the record or in a part of it."""
        part = part or self.record
        return self.drop_empty_streams(
            integrated_cumulants(part, self.window, self.observation.profile).covariance, part
        )

    def drop_empty_streams(self, cumulant: np.ndarray, part: Record) -> np.ndarray:
        """A part's cumulant for the active streams, at the whole record's rates."""
        if len(self.active) < len(cumulant):
            cumulant = cumulant[np.ix_(self.active, self.active)]
        cumulant[np.diag_indices_from(cumulant)] += self.rates - part.counts[self.active] / part.duration
        return cumulant

    def pad_empty_streams(self, values: np.ndarray) -> np.ndarray:
        """The last axis laid out over all streams, with zeros for the empty ones."""
        wide = np.zeros((*values.shape[:-1], self.record.n_streams))
        wide[..., self.active] = values
        return wide

    def parameters(self, matrix: Any) -> Parameters:
        """The model with this infectivity, whose baseline makes up each stream's count."""
        record = self.record
        background = record.counts - matrix @ record.counts.astype(np.float64)
        surplus = -background.clip(max=0).sum() / record.n_events
        if surplus > _SURPLUS:
            warn(
                f"The moment fit gives some streams more offspring than they have events ({surplus:.0%} of "
                "all events too many), so its form does not suit these data. Use a likelihood fit."
            )
        background = np.maximum(background, _LEAST_BACKGROUND * np.maximum(record.counts, 1))
        exposure = np.maximum(self.observation.data.exposure, 1e-9 * record.duration)
        return Parameters.of(background / exposure, [matrix], None, record.names)


def prepare_moments(record: Record, window: Duration, baseline: Any, who: str) -> Moments:
    """Settle the observed time, the baseline's shape and the window. Cumulants take no account of sizes."""
    require_dense_fits(record.n_streams, "A moment fit's covariance", "LowRankEM needs none.")
    width = None if is_auto(window) else as_duration(window, "window")
    is_long = require_long_sequences(record, who, width or 0.0)
    observation = replace(observe(record, baseline), mean_weight=None)
    if width is not None:
        return Moments(observation, width, {})
    choice = choose_moment_window(observation.record, observation.profile)
    if is_long:
        require_long_sequences(record, who, choice.value)
    return Moments(observation, choice.value, {"window": choice})


#: Noise may leave the covariance indefinite. No direction is given less than this share of Poisson's.
_LEAST_VARIANCE = 0.25
_MOST_AUTO_RANK, _PATIENCE = 32, 2
#: A component that is less than this share of Φ may be no more than the bias of a finite window.
_NEGLIGIBLE = 0.007
_SPARE_VECTORS, _REFINEMENTS, _ROTATIONS = 4, 8, 20


def closed_form(rates: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Φ = I − D^½ (D^½ C D^½)^−½ D^½, the one symmetric solution of C = Ψ D Ψ. Rates are positive."""
    roots = np.sqrt(rates / rates.mean())
    scale = np.outer(roots, roots)
    values, vectors = np.linalg.eigh(covariance / rates.mean() * scale)
    values = np.maximum(values, _LEAST_VARIANCE * (roots**4 @ vectors**2))
    return np.eye(len(rates)) - scale * ((vectors / np.sqrt(values)) @ vectors.T)


def truncations(matrix: np.ndarray, ranks: range, diagonal: bool) -> Iterator[LowRank]:
    """For each rank, the nearest wᵀw + diag to a symmetric matrix. The factors may be negative.

    With a free diagonal the matrix's own says nothing of w, so it is replaced by that of wᵀw, in turns.
    """
    own = matrix.diagonal()
    hollow = matrix - np.diag(own)
    filling = np.minimum(own, hollow.max(axis=0)) if diagonal else own
    basis = np.linalg.eigh(hollow + np.diag(filling))[1][:, ::-1][:, : 2 * ranks[-1] + _SPARE_VECTORS]
    applied = hollow @ basis
    for rank in ranks:
        filled = filling
        for _ in range(_REFINEMENTS if diagonal else 1):
            values, turns = np.linalg.eigh(basis.T @ (applied + filled[:, None] * basis))
            w = (basis @ (turns * np.sqrt(values.clip(0)))[:, ::-1][:, :rank]).T
            filled = np.minimum((w**2).sum(axis=0), own)
        yield LowRank(w, w, own - filled if diagonal else np.zeros_like(own))


def choose_rank(first: np.ndarray, second: np.ndarray, diagonal: bool) -> Choice:
    """The rank at which the truncation of each half's closed form lies nearest to the other half's."""
    ranks = range(1, min(len(first), _MOST_AUTO_RANK) + 1)
    best, least = 1, np.inf
    pairs = zip(truncations(first, ranks, diagonal), truncations(second, ranks, diagonal), strict=True)
    for rank, (one, other) in zip(ranks, pairs, strict=True):
        error = _distance(one, second) + _distance(other, first)
        if error < least - _NEGLIGIBLE**2 * np.square(first).sum():
            best, least = rank, error
        elif rank >= best + _PATIENCE:
            break
    return Choice(best, "each half of the record predicts the other's covariance best at this rank")


def _distance(fitted: LowRank, held_out: np.ndarray) -> float:
    return float(np.square(fitted.toarray() - held_out).sum())


def rotated_to_nonnegative(w: np.ndarray) -> np.ndarray:
    """Rotate the rows of w, which leaves wᵀw alone, until little is negative; then drop that.

    The first rotation points each axis at one of the most distinct streams. The rest are the Procrustes
    steps of Huang, Sidiropoulos and Swami, "Non-negative matrix factorization revisited".
    """
    rest, corners = w.copy(), []
    for _ in w:
        corner = np.square(rest).sum(axis=0).argmax()
        corners.append(corner)
        axis = rest[:, corner] / max(float(np.linalg.norm(rest[:, corner])), 1e-150)
        rest -= np.outer(axis, axis @ rest)
    aim = w[:, corners].T
    for _ in range(_ROTATIONS):
        left, _, right = np.linalg.svd(aim)
        nonnegative = np.maximum(left @ right @ w, 0)
        aim = nonnegative @ w.T
    return nonnegative

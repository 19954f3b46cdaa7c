"""How far links within groups stand above noise, and above the activity that all streams share."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from hawkes.estimators.clustering.spectral import indicator

_TINY = 1e-300


@dataclass(frozen=True)
class GroupLinks:
    """Each stream's close pairs with each group, shape (d, k): beyond chance, their variance, and in all."""

    excess: np.ndarray
    variance: np.ndarray
    exposure: np.ndarray

    def __add__(self, other: "GroupLinks") -> "GroupLinks":
        return GroupLinks(
            self.excess + other.excess, self.variance + other.variance, self.exposure + other.exposure
        )


def preferences(tally: GroupLinks, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each stream's excess with each group, less that group's share of its whole excess, and the error.

    Shared activity of any shape gives streams k and l an excess u_k u_l, and so leaves zeros here.
    """
    whole, own = np.maximum(tally.excess.sum(axis=1), 0), indicator(labels)
    loadings = _loadings(whole * (labels >= 0))
    shares = loadings @ own - own * loadings[:, None]
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), _TINY)
    elsewhere = tally.variance.sum(axis=1, keepdims=True) - tally.variance
    variance = (1 - shares) ** 2 * tally.variance + shares**2 * elsewhere
    # The shares are measured too, so even a group that holds all of the excess keeps some noise.
    return tally.excess - shares * whole[:, None], np.sqrt(np.maximum(variance + tally.variance / 20, _TINY))


def _loadings(sums: np.ndarray) -> np.ndarray:
    """u such that Σ_{l ≠ k} u_k u_l = sums[k]."""
    loadings = sums / np.sqrt(max(sums.sum(), _TINY))
    for _ in range(40):
        updated = np.sqrt(loadings * sums / np.maximum(loadings.sum() - loadings, 1e-9 * loadings + _TINY))
        loadings, change = updated, np.abs(updated - loadings).sum()
        if change <= 1e-4 * loadings.sum():
            break
    return loadings


def at_own(table: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each stream's entry for its own group, or 0."""
    return np.asarray((table * indicator(labels)).sum(axis=1))


def own_scores(tally: GroupLinks, labels: np.ndarray) -> np.ndarray:
    """Each stream's preference for its own group, in standard errors."""
    return at_own(np.divide(*preferences(tally, labels)), labels)


def pooled_score(scores: np.ndarray) -> float:
    """The scores of many streams as one. Each pair counts for both of its streams."""
    return float(scores.sum() / np.sqrt(2 * max(int(np.count_nonzero(scores)), 1)))


def loners(tally: GroupLinks, labels: np.ndarray) -> np.ndarray:
    """The streams that have enough pairs to show a member's preference for their group, and do not."""
    sizes, errors = (at_own(table, labels) for table in preferences(tally, labels))
    exposure, expected = at_own(tally.exposure, labels), np.zeros(len(labels))
    for group in range(labels.max() + 1):
        members = (labels == group) & (exposure > 0)
        if members.any():
            expected[members] = sizes[members].sum() / exposure[members].sum() * exposure[members]
    return (
        (labels >= 0) & (sizes <= np.minimum(expected / 3, 4 * errors)) & (expected - sizes >= 3.5 * errors)
    )


def confidence(halves: tuple[GroupLinks, GroupLinks], labels: np.ndarray) -> np.ndarray:
    """The chance that each stream prefers its group to the next best, and to none."""
    first, second = (np.divide(*preferences(half, labels)) for half in halves)
    scores = np.divide(*preferences(halves[0] + halves[1], labels))
    # Real streams vary more than counting alone explains, and the halves' differences show by how much.
    seen = (halves[0].exposure > 0) & (halves[1].exposure > 0)
    noise = max(np.median(np.abs(first - second)[seen]) / 0.954, 1) if seen.any() else 1.0
    rival = np.where(indicator(labels) > 0, 0, scores).max(axis=1, initial=0)
    return np.asarray(ndtr((at_own(scores, labels) - rival) / (np.sqrt(2) * noise)))


def total_scores(tally: GroupLinks) -> np.ndarray:
    """Each stream's excess with all groups together, in standard errors."""
    return np.asarray(tally.excess.sum(axis=1) / np.sqrt(np.maximum(tally.variance.sum(axis=1), _TINY)))


def stands_apart(tally: GroupLinks, core: np.ndarray, rest: np.ndarray) -> bool:
    """Whether the rest clearly have far less excess with the core, the tally's one group, than it has."""
    tables = (tally.excess, tally.variance, tally.exposure)
    (inside, _, inside_all), (outside, noise, outside_all) = (
        [table[rows].sum() for table in tables] for rows in (core, rest)
    )
    return bool((outside + 3 * np.sqrt(noise)) * inside_all < inside * outside_all / 5)

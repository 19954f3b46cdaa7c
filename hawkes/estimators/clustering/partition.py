"""Groups that one half of the evidence finds and the other half confirms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from hawkes.estimators.clustering import evidence
from hawkes.estimators.clustering.evidence import GroupLinks
from hawkes.estimators.clustering.spectral import Graph, agreement, compact, group_counts

#: In standard errors: held-out evidence that groups exist, allowing for a search, and that one group does.
CERTAIN, _LIKELY = 4.0, 3.0
MOST_GROUPS = 511
_NEARLY_BEST = 0.95
_EXACT_ROUNDS = 2


class Half(Protocol):
    @property
    def affinity(self) -> Any: ...

    def tally(self, labels: np.ndarray) -> GroupLinks: ...


@dataclass(frozen=True)
class Grouping:
    """Labels, and how well they are supported. `score` is in standard errors."""

    labels: np.ndarray
    confidence: np.ndarray
    eigenvalues: np.ndarray
    stability: float = 0.0
    score: float = 0.0
    move_together: bool = False  # whether the streams are linked at all


@dataclass(frozen=True)
class CandidatePartition:
    """The two halves' partitions from one number of eigenvectors."""

    count: int
    labels: tuple[np.ndarray, np.ndarray]
    modularity: float  # each half's partition, on the other half


def find_groups(
    first: Half, second: Half, affinity: Any, active: np.ndarray, n_groups: int | None, seed: int
) -> Grouping:
    """Partition the whole `affinity`, into as many groups as the halves confirm unless that is given."""
    halves, whole = (Graph(first.affinity, seed), Graph(second.affinity, seed)), Graph(affinity, seed)

    def held_out_scores(candidate: CandidatePartition) -> np.ndarray:
        crossed = zip((second, first), candidate.labels, strict=True)
        return np.mean([evidence.own_scores(half.tally(labels), labels) for half, labels in crossed], 0)

    def is_promising(candidate: CandidatePartition) -> bool:
        return evidence.pooled_score(held_out_scores(candidate)) > _LIKELY / 2

    candidate, labels = choose_partition(halves, whole, n_groups, is_promising)
    scores = held_out_scores(candidate)
    score, eigenvalues = evidence.pooled_score(scores), leading_eigenvalues(whole, labels)
    if n_groups is None and score < CERTAIN:
        return _one_group_or_none(first, second, active, eigenvalues)
    labels, tallies = _reassign_streams((first, second), halves, labels, keep_all=n_groups is not None)
    confidence = evidence.confidence(tallies, labels)
    if n_groups is None:
        labels = _confirmed(np.where(evidence.loners(tallies[0] + tallies[1], labels), -1, labels), scores)
    stability = agreement(*(own[active & (labels >= 0)] for own in candidate.labels))
    return Grouping(labels, confidence * (labels >= 0), eigenvalues, stability, score, True)


def choose_partition(
    halves: tuple[Graph, Graph],
    whole: Graph,
    n_groups: int | None,
    is_promising: Callable[[CandidatePartition], bool] = lambda candidate: True,
) -> tuple[CandidatePartition, np.ndarray]:
    """Of the partitions with nearly the best held-out modularity, the one that halves and whole agree on."""

    def attempt(count: int) -> CandidatePartition:
        first, second = (half.partition(count, exactly=n_groups is not None) for half in halves)
        return CandidatePartition(
            count, (first, second), (halves[1].modularity(first) + halves[0].modularity(second)) / 2
        )

    if n_groups is not None:
        return attempt(n_groups), whole.partition(n_groups, exactly=True)
    tried: list[CandidatePartition] = []
    for counts in group_counts(whole, min(max(int(whole.linked.sum()) // 2, 2), MOST_GROUPS, whole.size)):
        tried += map(attempt, counts)
        best = max(tried, key=lambda candidate: candidate.modularity)
        is_past_best = 1.15 * (best.labels[0].max() + 1) + 2 < counts[-1] or whole.has_clear_gap(best.count)
        if is_past_best or (counts[0] == 2 and not is_promising(best)):
            break
    finalists = [
        (candidate, whole.partition(candidate.count))
        for candidate in tried
        if candidate.modularity >= best.modularity - (1 - _NEARLY_BEST) * abs(best.modularity)
    ]

    def merit(finalist: tuple[CandidatePartition, np.ndarray]) -> float:
        candidate, labels = finalist
        first, second = candidate.labels
        agreements = agreement(first, second) + agreement(first, labels) + agreement(second, labels)
        return agreements + candidate.modularity

    return max(finalists, key=merit)


def _reassign_streams(
    halves: tuple[Half, Half], graphs: tuple[Graph, Graph], labels: np.ndarray, keep_all: bool
) -> tuple[np.ndarray, tuple[GroupLinks, GroupLinks]]:
    """Place each stream by its exact sums, if those place it alike in both halves more often than affinities.

    Clipping single pairs tames real data's odd pairs, but wastes evidence where each pair has little.
    """

    def favourites(tally: GroupLinks) -> np.ndarray:
        return np.where(labels < 0, -1, np.divide(*evidence.preferences(tally, labels)).argmax(axis=1))

    tallies = halves[0].tally(labels), halves[1].tally(labels)
    if labels.max() < 1:
        return labels, tallies
    by_affinity = (np.where(labels < 0, -1, graph.gains(labels).argmax(axis=1)) for graph in graphs)
    if sparse.issparse(graphs[0].affinity) or agreement(*map(favourites, tallies)) > agreement(*by_affinity):
        for _ in range(_EXACT_ROUNDS):
            moved = compact(favourites(tallies[0] + tallies[1]))
            if np.array_equal(moved, labels) or (keep_all and moved.max() < labels.max()):
                break
            labels, tallies = moved, (halves[0].tally(moved), halves[1].tally(moved))
    return labels, tallies


def leading_eigenvalues(graph: Graph, labels: np.ndarray) -> np.ndarray:
    return graph.spectrum(max(int(labels.max()) + 2, 32))[0].astype(np.float64)


def _confirmed(labels: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Without the groups of one stream, and those whose members show no held-out preference."""
    sizes = np.bincount(labels + 1)
    sound = (sizes > 1) & (np.bincount(labels + 1, scores) > _LIKELY * np.sqrt(sizes))
    return compact(np.where(sound[labels + 1], labels, -1))


def _one_group_or_none(first: Half, second: Half, active: np.ndarray, eigenvalues: np.ndarray) -> Grouping:
    """One group looks like shared activity, except that the other streams take no part in it."""
    everyone = np.where(active, 0, -1)
    tallies = first.tally(everyone), second.tally(everyone)
    cores = [active & (evidence.total_scores(tally) > _LIKELY) for tally in tallies]
    scores = evidence.total_scores(tallies[0] + tallies[1]) * active
    none = np.full(len(active), -1), np.zeros(len(active))
    if min(core.sum() for core in cores) < 2:
        return Grouping(*none, eigenvalues)
    held_out = []
    for half, core in zip((second, first), cores, strict=True):
        tally = half.tally(np.where(core, 0, -1))
        held_out.append(evidence.pooled_score(evidence.total_scores(tally)[core]))
        if held_out[-1] < CERTAIN or not evidence.stands_apart(tally, core, active & ~core):
            return Grouping(*none, eigenvalues, move_together=held_out[-1] >= CERTAIN)
    members = scores > _LIKELY + 1
    stability = (cores[0] & cores[1]).sum() / (cores[0] | cores[1]).sum()
    confidence = members * ndtr(scores / np.sqrt(2))
    return Grouping(np.where(members, 0, -1), confidence, eigenvalues, stability, min(held_out), True)

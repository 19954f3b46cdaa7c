"""Keeping only the pairs of streams that the events speak for, where they are too few to fit every pair.

An L1 penalty alone does badly there: one close coincidence outweighs any price that spares real edges.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from hawkes.estimators.full_rank.likelihood import Likelihood
from hawkes.estimators.full_rank.method import Fit, Penalty
from hawkes.models.inference.screening import pair_scores
from hawkes.models.likelihood.memory import FitData

#: In standard errors. Zero keeps every pair.
_THRESHOLDS = (6.0, 4.0, 3.0, 2.3, 1.5, 0.0)
#: A held-out loss beyond this, in nats, ends the search.
_CLEAR_LOSS = 5.0


class Screen:
    """The score test of each pair at its best decay, against streams that excite only themselves."""

    def __init__(self, method: Likelihood, data: FitData, decays: np.ndarray, penalty: Penalty) -> None:
        self.method = method
        alone = self._masked(np.eye(data.record.n_streams, dtype=bool))
        self.start = alone.fit(data, decays, penalty, rough=True)
        self.evidence = reduce(np.maximum, pair_scores(data, self.start.layout, self.start.theta).evidence())
        np.fill_diagonal(self.evidence, np.inf)

    def above(self, threshold: float) -> Likelihood:
        """The method, held to the pairs with that much evidence."""
        return self._masked(self.evidence >= threshold) if threshold else self.method

    def _masked(self, mask: np.ndarray) -> Likelihood:
        from scipy.sparse import csr_array

        return replace(self.method, mask=csr_array(mask))


def best_threshold(screen: Screen, early: FitData, late: FitData, penalty: Penalty) -> tuple[float, Fit]:
    """The threshold whose fit to the early events predicts the late ones best, and that fit."""
    fit = screen.start
    best_score, best = -np.inf, (_THRESHOLDS[0], fit)
    for threshold in _THRESHOLDS:
        method = screen.above(threshold)
        fit = method.fit(early, fit.layout.decays, penalty, fit, rough=True)
        score = method.score(late, fit)
        if score > best_score:
            best_score, best = score, (threshold, fit)
        if score < best_score - _CLEAR_LOSS:
            break
    return best

"""Pruning the ladder to a few time scales.

A time scale is a pair of neighbouring rungs, and must earn a price in the criterion of the joint fit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hawkes.estimators.selection.ascent import Quadratic, best_weights, settle
from hawkes.estimators.selection.joint import Background, JointFit
from hawkes.estimators.selection.ladder import RATIO, Limits, Pooled
from hawkes.estimators.selection.smooth import Smoothness
from hawkes.models.likelihood.memory import FitData

MOST_DECAYS = 7
NO_EXCITATION = "the events show no excitation at any time scale"
#: A scale that only reshapes the response, and moves the ratio by less than this, must also repay its work.
_SAME_RATIO, _GAIN_PER_EVENT = 0.02, 3e-4
#: Pooling cannot make up a time scale that gains this much per event.
_SURE_GAIN_PER_EVENT = 0.01
_LONG_MEMORY = 0.01
#: In the logarithm of a decay: half the distance of two close rungs, the longest step, and one that ends it.
_SPLIT, _LONGEST_MOVE, _LAST_MOVE = 0.03, 0.5, 0.08
_MOST_MOVES, _NO_GAIN = 6, 0.05


def is_worthwhile(gain: float, n_events: int) -> bool:
    """Whether a held-out gain is both clear of noise and large enough to pay for another decay."""
    return gain > max(5.0, 5e-4 * n_events)


def scale_price(n_events: float, change_of_ratio: float = 1.0) -> float:
    """The nats that a time scale must earn: Schwarz's price of a weight, and a little for its place."""
    return max(1 + math.log(n_events) / 2, _GAIN_PER_EVENT * n_events * (abs(change_of_ratio) < _SAME_RATIO))


@dataclass(frozen=True, eq=False)
class Pruned:
    """A joint fit whose time scales are the rungs `pairs` and the slower neighbour of each."""

    fit: JointFit
    pairs: tuple[int, ...]

    @property
    def memory(self) -> float:
        """How long the slowest time scale lasts, with its feedback, as a share of the record."""
        if not self.pairs:
            return 0.0
        return float(1 / (self.decays[-1] * max(1 - self.fit.ratio, 0.01) * self.fit.pooled.exposure.max()))

    @property
    def crowd(self) -> float:
        """The events that come within one mean delay of the slowest time scale."""
        return float(self.fit.pooled.rates.sum() / self.decays[-1]) if self.pairs else 0.0

    @property
    def criterion(self) -> float:
        """A memory that the record holds only a few times costs more: it claims more than was seen."""
        prices = len(self.pairs) * scale_price(self.fit.pooled.n_rows) + math.log1p(
            self.memory / _LONG_MEMORY
        )
        return self.fit.criterion - prices

    @property
    def ratio_error(self) -> float:
        """The standard error of the ratio, with the levels of the term that raises it most left free."""
        variances = [0.0]
        indices: list[int | None] = [*self.fit.varying]
        for index in (indices or [None]) if self.pairs else ():
            model = Quadratic(self.fit, index, self.fit.allowed)
            if (reduced := model.reduced(model.smoothness)) is not None:
                slopes = self.fit.pooled.integral[model.columns] / self.fit.pooled.n_rows
                variances.append(float(slopes @ np.linalg.solve(reduced.hessian, slopes)))
        return math.sqrt(max(variances))

    @property
    def decays(self) -> np.ndarray:
        """Fastest first, each between its two rungs."""
        shares, pairs = self.fit.pooled.shares(self.fit.weights) + 1e-12, np.array(self.pairs, int)
        return np.asarray(
            self.fit.pooled.decays[pairs] / RATIO ** (1 / (1 + shares[pairs] / shares[pairs + 1]))
        )

    def on(self, pairs: Sequence[int], weights: np.ndarray | None = None) -> "Pruned":
        """With other time scales, not yet fitted."""
        allowed = _columns(self.fit.pooled, pairs)
        weights = self.fit.weights * allowed if weights is None else weights
        return Pruned(replace(self.fit, weights=weights, allowed=allowed).balanced(), tuple(pairs))

    def settled(self, tuned: tuple[int, ...] = ()) -> "Pruned":
        return replace(self, fit=settle(self.fit, tuned))

    @cached_property
    def simpler(self) -> "Pruned":
        """The best fit with one time scale fewer."""
        return _Pruning(self.fit).fitted(self, len(self.pairs) - 1)


def _columns(pooled: Pooled, pairs: Sequence[int]) -> np.ndarray:
    rungs = np.zeros(len(pooled.decays), bool)
    rungs[[rung for pair in pairs for rung in (pair, pair + 1)]] = True
    return pooled.columns(rungs)


class _Pruning:
    """Searches among sets of time scales on the quadratic model of a fit, which reads no events."""

    def __init__(self, fit: JointFit) -> None:
        self.pooled, used = fit.pooled, fit.pooled.shares(fit.weights) > 0
        near = np.convolve(used, np.ones(3))[1:-1] > 0
        self.model = Quadratic(fit, None, self.pooled.columns(near))
        reduced = self.model.reduced(Smoothness())
        assert reduced is not None
        self.gradient, self.hessian = reduced.gradient, reduced.hessian
        self._known: dict[tuple[int, ...], tuple[np.ndarray, float]] = {}

    def top(self, pairs: tuple[int, ...]) -> tuple[np.ndarray, float]:
        if pairs not in self._known:
            allowed = _columns(self.pooled, pairs)[self.model.columns]
            self._known[pairs] = best_weights(self.hessian, self.gradient, self.model.weights, allowed)
        return self._known[pairs]

    def slid(self, pairs: tuple[int, ...], movable: Sequence[int]) -> tuple[int, ...]:
        """Slide some of the scales along the ladder while that gains."""
        for j in movable:
            for step in (1, -1):
                while 0 <= pairs[j] + step < len(self.pooled.decays) - 1:
                    moved = (*pairs[:j], pairs[j] + step, *pairs[j + 1 :])
                    if np.diff(moved).min(initial=2) < 2 or self.top(moved)[1] <= self.top(pairs)[1] + 1e-3:
                        break
                    pairs = moved
        return pairs

    def fewer(self, pairs: tuple[int, ...]) -> tuple[int, ...]:
        n = len(pairs) - 1
        sets = (
            self.slid(pairs[:j] + pairs[j + 1 :], range(max(j - 1, 0), min(j + 1, n))) for j in range(n + 1)
        )
        return max(sets, key=lambda each: self.top(each)[1])

    def fitted(self, start: Pruned, most: int, slack: float = 0.0) -> Pruned:
        """With no more than so many scales, and without those that gain less than the slack."""
        pairs = start.pairs
        while pairs and (len(pairs) > most or self.top(pairs)[1] - self.top(self.fewer(pairs))[1] < slack):
            pairs = self.fewer(pairs)
        weights = np.zeros(len(self.pooled.integral))
        weights[self.model.columns] = self.top(pairs)[0]
        weights *= min(1.0, 0.99 * self.pooled.n_rows / (weights @ self.pooled.integral + 1e-9))
        fit = start.on(pairs, weights).settled()
        # The quadratic model is a poor guide far from its centre, so a scale on its last rung tries the next.
        for _ in self.pooled.decays:
            shares = self.pooled.shares(fit.fit.weights)
            moved = tuple(p + int(shares[p] == 0) - int(shares[p + 1] == 0) for p in fit.pairs)
            is_inside = bool(moved) and moved[0] >= 0 and moved[-1] < len(shares) - 1
            if moved == fit.pairs or not is_inside or np.diff(moved).min(initial=2) < 2:
                break
            before, fit = fit, fit.on(moved).settled()
            if fit.criterion < before.criterion + 0.5:
                break
        return fit


def prune(fit: JointFit) -> Pruned:
    """Backward elimination, from a fit on the whole ladder, whose baseline is held meanwhile."""
    pairs: list[int] = []
    whole, fit = fit, fit.frozen()
    n_rungs, n_rows = len(fit.pooled.decays), fit.pooled.n_rows
    for rung in np.flatnonzero(fit.pooled.shares(fit.weights)).tolist():
        if not pairs or min(rung, n_rungs - 2) > pairs[-1] + 1:
            pairs.append(min(rung, n_rungs - 2))
    best = _Pruning(fit).fitted(Pruned(fit, tuple(pairs)), 2 * MOST_DECAYS, scale_price(n_rows) / 3)
    while best.pairs:
        price = scale_price(n_rows / fit.dispersion, best.fit.ratio - best.simpler.fit.ratio)
        if len(best.pairs) <= MOST_DECAYS and best.fit.criterion - best.simpler.fit.criterion > price:
            break
        best = best.simpler
    return Pruned(whole, ()).on(best.pairs, best.fit.weights)


@dataclass(frozen=True)
class Scan:
    """`ladder` holds the best single decay, then each larger set up to the chosen one, fastest first.

    If no excitation was `found`, it holds one decay so fast that noise can give it little weight.
    """

    ladder: list[np.ndarray]
    found: bool
    slowest: float
    fastest: float
    n_sure: int = 1  # the sets up to this size gained more than pooling could make up
    shares: np.ndarray | None = None  # of the events, that each decay of the chosen set triggers

    @classmethod
    def nothing(cls, pooled: Pooled) -> "Scan":
        return cls([np.array([pooled.limits.idle])], False, pooled.limits.slowest, pooled.limits.fastest)

    @classmethod
    def of(cls, pruned: Pruned) -> "Scan":
        pooled, sets = pruned.fit.pooled, [replace(pruned, fit=pruned.fit.frozen())]
        slowest, fastest, _ = pooled.limits
        if not pruned.pairs:
            return cls.nothing(pooled)
        while len(sets[0].pairs) > 1:
            sets.insert(0, sets[0].simpler)
        gains = np.diff([each.criterion for each in sets], prepend=-np.inf)
        is_sure = (gains > max(100, _SURE_GAIN_PER_EVENT * pooled.n_rows / pruned.fit.dispersion)) | (
            len(pooled.rates) == 1
        )
        n_sure, by_rung = int(np.flatnonzero(is_sure)[-1]) + 1, pooled.shares(pruned.fit.weights)
        shares = np.array([by_rung[pair : pair + 2].sum() for pair in pruned.pairs])
        return cls([each.decays for each in sets], True, slowest, fastest, n_sure, shares)


def refine_pooled(data: FitData, scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    """The chosen decays off the ladder, and their weights, for one stream: its pooled model is its full one.

    Two close rungs with weights of either sign span a response and its derivative in the decay. So one
    Gauss-Newton step moves all the decays and weights together.
    """
    assert scan.shares is not None
    best = here = scan.ladder[-1], scan.shares
    highest = -math.inf
    for _ in range(_MOST_MOVES):
        decays, shares = here
        rungs = np.outer(decays, np.exp([_SPLIT, -_SPLIT])).ravel()
        pooled = Pooled.of(data, rungs, data.record.n_events, Limits(scan.slowest, scan.fastest, decays[0]))
        each = pooled.n_rows / np.maximum(pooled.integral, 1e-9)
        start = JointFit.start(pooled, Background.constant(pooled))
        fit = replace(start, weights=shares.repeat(2) / 2 * each).balanced()
        if not fit.log_likelihood > highest:
            here = np.sqrt(decays * best[0]), (shares + best[1]) / 2
            continue
        best, highest = here, fit.log_likelihood
        reduced = Quadratic(fit, None, np.ones(len(each), bool)).reduced(Smoothness())
        assert reduced is not None
        step = np.linalg.solve(reduced.hessian, reduced.gradient)
        faster, slower = (step / each).reshape(-1, 2).T
        moves = _SPLIT * (faster - slower) / np.maximum(shares + faster + slower, shares / 2 + 1e-9)
        growth = abs(faster + slower) / np.minimum(shares + 1e-9, 1 - shares.sum() + 1e-9)
        longest = max(abs(moves).max(), growth.max())
        length = _LONGEST_MOVE / max(longest, _LONGEST_MOVE)
        moved = np.clip(decays * np.exp(length * moves), min(scan.slowest, decays[-1]), scan.fastest)
        shares = shares + length * (faster + slower)
        here = moved, shares * min(1, (1 + best[1].sum()) / 2 / (shares.sum() + 1e-9))
        if longest < _LAST_MOVE:
            return here
        if step @ reduced.gradient < _NO_GAIN:
            break
    return best

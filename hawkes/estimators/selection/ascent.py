"""Climbing the joint criterion by Gauss-Newton steps, and choosing each term's smoothness on the way.

A step moves one term and all the weights together, so that neither keeps what the other explains better.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkes.estimators.selection.joint import JointFit
from hawkes.estimators.selection.smooth import Smoothness
from hawkes.kernels.likelihood.choosing import add_step_sums
from hawkes.kernels.likelihood.quadratic import descend

#: A sweep that gains fewer nats than this ends a fit.
_SOLVED = 0.2
_MOST_SWEEPS, _MOST_HALVINGS, _MOST_BREAKS = 20, 4, 24
#: No log-level moves further in a step.
_LONGEST_STEP = 3.0


def settle(fit: JointFit, tuned: tuple[int, ...] = (), most_sweeps: int = _MOST_SWEEPS) -> JointFit:
    """The optimum. The terms in `tuned` also choose their smoothness, and may become flat."""
    for sweep in range(most_sweeps):
        before, promised = fit, 0.0
        indices: list[int | None] = [*sorted({*fit.varying, *(tuned if sweep == 0 else ())})]
        for index in indices or [None]:
            model = Quadratic(fit, index)
            proposal = model.tuned(is_fresh=sweep == 0) if index in tuned else model.top()
            promised += proposal.value - model.value_here
            fit = model.advance(proposal)
        fit = fit.with_streams_refitted()
        gain = fit.criterion - before.criterion
        enough = _SOLVED * (1 + fit.freedom / 10)
        # Once a step gains what it promised, and that is little, the next would gain next to nothing.
        if gain < enough or (gain < 25 * enough and len(indices) < 2 and abs(gain - promised) < enough):
            break
    return fit


class Proposal(NamedTuple):
    """The top of the quadratic model under one smoothness. Its `value` is the criterion, up to a constant."""

    value: float
    smoothness: Smoothness
    levels: np.ndarray
    weights: np.ndarray


class Reduced(NamedTuple):
    """The quadratic model in the weights alone, and the best `levels` after a step in them."""

    value: float
    gradient: np.ndarray
    hessian: np.ndarray
    levels: Callable[[np.ndarray], np.ndarray]


class Quadratic:
    """The criterion around a fit, to second order in the weights and in one term's levels."""

    def __init__(self, fit: JointFit, index: int | None, columns: np.ndarray | None = None) -> None:
        background, self.fit, self.index = fit.background, fit, index
        self.term = term = background.terms[0].flat() if index is None else background.terms[index]
        self.smoothness = Smoothness() if index is None else fit.smoothness[index]
        self.levels = np.zeros(term.size) if index is None else fit.levels[index]
        self.columns = np.flatnonzero((fit.weights > 0) | _peaks(fit) if columns is None else columns)
        at, (runs, units), n = fit.evaluated, background.runs, len(self.columns)
        products, self.cross = np.zeros((n, n + 2)), np.zeros((n, term.size))
        if n:
            cells = term.cells[units].astype(np.intp, copy=False)
            add_step_sums(fit.pooled.features, self.columns, at.by_row, runs, cells, products, self.cross)
        self.score, self.information = fit.score_and_information(term)
        self.hessian, self.weights = products[:, :n].copy(), fit.weights[self.columns]
        self.gradient = products[:, n] - fit.pooled.integral[self.columns]
        for sums in (self.cross, self.hessian, self.gradient):
            sums /= fit.dispersion
        if fit.varying and n:
            # Laplace's charge falls as excitation takes over. Left out, that would favour a rough baseline.
            adjustment = products[:, n + 1] * (fit.freedom / at.by_run[1].sum())
            self.gradient += adjustment
            self.score = self.score - adjustment @ self.weights * self.information / self.information.sum()
        self._right = np.vstack([self.score + self.information * self.levels, self.cross])
        self._known: dict[Smoothness, Proposal] = {}

    @property
    def value_here(self) -> float:
        value = (
            self.score @ self.levels
            + self.information @ self.levels**2 / 2
            - self.term.price(self.smoothness)
        )
        if self.smoothness.order:
            prior = self.term.prior(self.smoothness)
            value -= prior.penalty(self.levels) + prior.charge(self.information)
        return float(value)

    def reduced(self, smoothness: Smoothness) -> Reduced | None:
        """None if rounding has spoilt the prior."""
        right, shape = self._right, (self.term.n_groups, self.term.n_cells)
        if smoothness.order:
            prior = self.term.prior(smoothness)
            if (factor := prior.factorise(self.information)) is None:
                return None
            whitened, occam = prior.whiten(factor, right), prior.occam(factor, self.information)
            finish: Callable[[np.ndarray], np.ndarray] = partial(prior.finish, factor)
        else:
            roots = np.sqrt(self.information.reshape(shape).sum(axis=1) + 1e-9)
            whitened, occam = right.reshape(-1, *shape).sum(axis=2) / roots, 0.0

            def finish(whitened: np.ndarray) -> np.ndarray:
                return np.asarray((whitened / roots).repeat(shape[1]))

        products = whitened @ whitened.T
        gradient = self.gradient + self.cross @ self.levels - products[1:, 0]
        hessian = self.hessian - products[1:, 1:]
        hessian.flat[:: len(hessian) + 1] += 1e-7 * self.hessian.diagonal() + 1e-9
        return Reduced(
            products[0, 0] / 2 - occam,
            gradient,
            hessian,
            lambda step: finish(whitened[0] - step @ whitened[1:]),
        )

    def top(self, smoothness: Smoothness | None = None) -> Proposal:
        smoothness = self.smoothness if smoothness is None else smoothness
        if smoothness not in self._known:
            proposal = Proposal(-np.inf, self.smoothness, self.levels, self.weights)
            if (reduced := self.reduced(smoothness)) is not None:
                weights, gain = best_weights(reduced.hessian, reduced.gradient, self.weights)
                value = reduced.value + gain - self.term.price(smoothness)
                proposal = Proposal(value, smoothness, reduced.levels(weights - self.weights), weights)
            self._known[smoothness] = proposal
        return self._known[smoothness]

    def at_width(self, order: int, cells: float, breaks: tuple[int, ...] = ()) -> Smoothness:
        """The smoothness that averages over about so many cells."""
        return Smoothness(order, float(self.information.mean() + 1e-9) * cells ** (2 * order), breaks)

    def tuned(self, is_fresh: bool) -> Proposal:
        """The best smoothness: from a grid if `is_fresh`, then by local moves."""
        term = self.term
        if not term.orders:
            return self.top()
        starts = [self.smoothness] * bool(self.smoothness.order)
        if is_fresh or not starts:
            widths = term.n_cells / 3.0 ** np.arange(math.log(term.n_cells, 3) + 1)
            grids = ([self.at_width(order, width) for width in widths] for order in term.orders)
            # A term that has found its breaks need not find them again under its own order.
            grids = (grid for grid in grids if grid[0].order != self.smoothness.order)
            starts += [max(grid, key=lambda each: self.top(each).value) for grid in grids]
        best = max((self._with_breaks(self._climbed(start)) for start in starts), key=lambda each: each.value)
        flat = self.top(Smoothness())
        return best if term.is_required or best.value > flat.value else flat

    def _climbed(self, start: Smoothness) -> Proposal:
        best = self.top(start)
        lowest, highest = (self.at_width(start.order, width).precision for width in (0.1, self.term.n_cells))
        for factor in (2.0**start.order, 0.5**start.order):
            while True:
                precision = best.smoothness.precision * factor
                if precision > highest if factor > 1 else precision < lowest:
                    break
                other = self.top(best.smoothness._replace(precision=precision))
                if not other.value > best.value + _SOLVED / 2:
                    break
                best = other
        return best

    def _with_breaks(self, best: Proposal) -> Proposal:
        """Add the jump that the residuals point to, or drop the smallest, for as long as that pays."""
        shape = (self.term.n_groups, self.term.n_cells)
        for _ in range(_MOST_BREAKS):
            smoothness, breaks = best.smoothness, best.smoothness.breaks
            residuals = self.term.prior(smoothness).times(best.levels).reshape(shape)
            before = residuals.cumsum(axis=1) - residuals
            before -= before.mean(axis=1, keepdims=True) * self.term.is_cyclic
            nearby = np.convolve(self.information, np.ones(5), "full")[2:-2] + 1
            strengths = before.ravel() ** 2 / np.sqrt(nearby)
            strengths[list(breaks)] = 0.0
            changed = [(*breaks, int(strengths.argmax()))] * int(
                len(breaks) < _MOST_BREAKS and strengths.max() > 0
            )
            if breaks:
                levels = best.levels.reshape(shape)
                least = abs(levels - np.roll(levels, 1, axis=1)).ravel()[list(breaks)].argmin()
                changed.append(breaks[:least] + breaks[least + 1 :])
            trials = [self.top(smoothness._replace(breaks=each)) for each in changed]
            # A jump lets the rest be smoother, which may be what makes it pay.
            hopeful = best.value - math.log(self.term.size) / 2
            trials = [self._climbed(trial.smoothness) for trial in trials if trial.value > hopeful]
            other = max(trials, key=lambda each: each.value, default=best)
            if not other.value > best.value + _SOLVED:
                break
            best = other
        return best

    def advance(self, proposal: Proposal) -> JointFit:
        """The fit after a step towards the proposal, or else the best that gains."""
        fit = self.fit
        if proposal.smoothness != self.smoothness:
            # The model is poor so far from its centre, so a change of smoothness may take a few steps to pay.
            moved = self.moved(proposal)
            for _ in range(3):
                if moved.criterion > fit.criterion or (self.term.is_required and not self.smoothness.order):
                    return moved
                model = Quadratic(moved, self.index)
                moved = model.advance(model.top())
            if moved.criterion > fit.criterion:
                return moved
            proposal = self.top()
        for halvings in range(_MOST_HALVINGS if proposal.value - self.value_here > _SOLVED else 1):
            if (moved := self.moved(proposal, 0.4**halvings)).criterion > fit.criterion:
                return moved
        return fit

    def moved(self, proposal: Proposal, length: float = 1.0) -> JointFit:
        fit, shape = self.fit, (self.term.n_groups, self.term.n_cells)
        step, weights = (proposal.levels - self.levels).reshape(shape), fit.weights.copy()
        information = self.information.reshape(shape) + 1e-12
        means = (step * information).sum(axis=1) / information.sum(axis=1)
        step = (step - means[:, None]).ravel()
        if proposal.smoothness == self.smoothness:
            # The model is linear in the rate: on a baseline that has doubled, a change is half as large.
            step /= np.maximum(1 + length * means, 1).repeat(shape[1])
            length *= min(1.0, _LONGEST_STEP / (abs(step[self.information > 0]).max(initial=0) + 1e-12))
        weights[self.columns] = self.weights + length * (proposal.weights - self.weights)
        # The baseline keeps a tenth of its events at least, or some would have no cause left.
        weights *= min(
            1.0, (0.9 + 0.1 * fit.ratio) * fit.pooled.n_rows / (weights @ fit.pooled.integral + 1e-9)
        )
        if self.index is not None:
            levels = (self.levels + length * step) * bool(proposal.smoothness.order)
            fit = fit.with_term(self.index, proposal.smoothness, levels)
        return replace(
            fit, weights=weights, scale=fit.scale + np.log(np.maximum(1 + length * means, 0.1))
        ).balanced()


def best_weights(
    hessian: np.ndarray, gradient: np.ndarray, weights: np.ndarray, allowed: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """The top of a quadratic around `weights`, where none is negative, and its gain."""
    if allowed is None:
        best, rest = weights.copy(), gradient.copy()
        if len(best):
            descend(hessian, np.zeros(len(best)), best, rest, 1e-7)
        return best, float((best - weights) @ (gradient + rest)) / 2
    best, kept = weights * allowed, np.flatnonzero(allowed)
    rest = gradient - hessian @ (best - weights)
    cost = float((best - weights) @ (gradient + rest)) / 2
    best[kept], gain = best_weights(hessian.take(kept, 0).take(kept, 1), rest[kept], best[kept])
    return best, cost + gain


def _peaks(fit: JointFit) -> np.ndarray:
    """The features that would gain, and more than their neighbours on the ladder. Others can wait a step."""
    if not fit.allowed.any():
        return fit.allowed
    gains = np.where(fit.allowed & (fit.weights == 0), fit.gradient, 0.0).reshape(-1, len(fit.pooled.decays))
    padded = np.zeros((len(gains), gains.shape[1] + 2))
    padded[:, 1:-1] = gains
    return np.asarray((gains > 0) & (gains >= padded[:, 2:]) & (gains >= padded[:, :-2])).ravel()

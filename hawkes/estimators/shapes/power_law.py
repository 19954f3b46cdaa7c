"""A power law's exponent and cutoff, by Gauss-Newton steps on the profile likelihood."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hawkes.estimators.shapes.weights import (
    ByLikelihood,
    Prices,
    Problem,
    require_few_weights,
    scaled_inverse,
)
from hawkes.models.bases import MOST_CUTOFFS, MOST_EXPONENT, PowerLaw
from hawkes.models.design import Chains, Design
from hawkes.models.inference.linear_fit import InformationPass
from hawkes.models.likelihood.memory import FitData
from hawkes.parallel.passes import run_pass

_LEAST_EXPONENT = 0.05
#: The longest step in the exponent and in the logarithm of the cutoff.
_STRIDES = np.array([0.5, 1.5])
_MOST_STEPS, _MOST_HALVINGS = 40, 4
#: A step that promises less than this many nats is within a quarter of a standard error.
_SOLVED_GAIN = 0.03
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class FittedLaw:
    basis: PowerLaw
    weights: np.ndarray
    value: float
    stderr: Any = None  # of the exponent and of the logarithm of the cutoff


def fit_power_law(
    data: FitData, mask: Any, first: PowerLaw, free: np.ndarray, tick: float, start: np.ndarray | None = None
) -> FittedLaw:
    """From the `first` guess. `free` (2,) says whether the exponent and the cutoffs move; those keep their
    ratios, and stay above the clock's `tick`."""
    if free.any():  # each shape brings two derivatives
        require_few_weights(first, data.record.n_streams, 3 * len(first))
    longest, ratios = first.longest, np.divide(first.cutoff, np.min(first.cutoff))
    least = max(tick, 1.01 * longest / MOST_CUTOFFS)
    lower = np.array([_LEAST_EXPONENT, np.log(least)])
    upper = np.array([MOST_EXPONENT, np.log(0.99 * longest / np.max(ratios))])

    def solved(point: np.ndarray, weights: np.ndarray | None) -> FittedLaw:
        cutoff = np.exp(point[1]) * ratios if free[1] else first.cutoff
        basis = PowerLaw(float(point[0]), cutoff, longest)
        solution = ByLikelihood().solve(Problem(basis, data, mask), Prices(), weights, rough=True)
        return FittedLaw(basis, solution.weights, solution.value)

    point = np.array([first.exponent, np.log(np.min(first.cutoff))])
    best = solved(point := np.where(free, np.clip(point, lower, upper), point), start)
    if not free.any():
        return best
    for _ in range(_MOST_STEPS):
        gradient, information = _profile(best, data)
        moves = free & ~((point <= lower) & (gradient < 0)) & ~((point >= upper) & (gradient > 0))
        step = scaled_inverse(information * np.outer(moves, moves)) @ gradient
        if step @ gradient / 2 < _SOLVED_GAIN:
            break
        step /= max(np.abs(step / _STRIDES).max(), 1)
        for _ in range(_MOST_HALVINGS):
            nearby = np.where(free, np.clip(point + step, lower, upper), point)
            if (trial := solved(nearby, best.weights)).value > best.value:
                break
            step /= 3
        gain = trial.value - best.value
        if gain > 0:
            point, best = nearby, trial
        if gain < _SOLVED_GAIN / 10:
            break
    variances = scaled_inverse(information * np.outer(free, free)).diagonal()
    return replace(best, stderr=np.sqrt(np.where(variances > 0, variances, np.inf)))


def _profile(law: FittedLaw, data: FitData) -> tuple[np.ndarray, np.ndarray]:
    """The gradient (2,) and the information (2, 2), less what the weights can take over.

    The shapes' derivatives are mixtures of the same exponentials, so they are just more columns.
    """
    basis, columns = law.basis, Problem(law.basis, data).columns
    nudges = _NUDGE * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    nudged = [basis.mixing_at(basis.exponent + up, np.exp(later) * basis.cutoff) for up, later in nudges]
    mixing = np.vstack([basis.mixing, *((nudged[a] - nudged[a + 1]) / (2 * _NUDGE) for a in (0, 2))])
    theta, d, f = law.weights * columns.scale, len(law.weights), columns.block.width
    design = Design(d, Chains(basis.recursion, mixing, d), columns.level)
    padded = np.column_stack([theta[:, :-1], np.zeros((d, 2 * f)), theta[:, -1]])
    work = InformationPass(design, np.ones(d, bool), padded, np.tile(np.arange(design.width), (d, 1)))
    sums = run_pass(work, columns.record)
    slopes = sums.score - design.exposure(columns.record)
    gradient, information = np.zeros(2), np.zeros((2, 2))
    for k, lower in enumerate(sums.information):
        whole, active = lower + np.tril(lower, -1).T, padded[k] > 0
        along = np.pad(np.kron(np.eye(2), theta[k, :-1]), ((0, 0), (f, 1)))
        shared = (along @ whole)[:, active]
        taken = shared @ scaled_inverse(whole[np.ix_(active, active)])
        gradient += along @ slopes[k] - taken @ slopes[k, active]
        information += along @ whole @ along.T - taken @ shared.T
    return gradient, information

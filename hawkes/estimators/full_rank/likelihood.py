"""Maximising the likelihood: where to start, the working set of weights, and the two solvers."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hawkes.estimators.full_rank.method import Fit, Penalty, per_exposure
from hawkes.estimators.full_rank.newton import Newton, Objective
from hawkes.estimators.full_rank.normal_equations import Squares
from hawkes.estimators.solvers.driver import optimise
from hawkes.kernels.likelihood.memory import add_derivatives, add_memories
from hawkes.models.likelihood.full_rank import derivatives, stream_log_likelihoods
from hawkes.models.likelihood.layout import Pattern, weight_keys
from hawkes.models.likelihood.memory import NONE, MemoryPass, Setting, padded, whole_lanes
from hawkes.parallel.chunks import Chunk
from hawkes.parallel.passes import run_pass

_LEAST_ADDED = 24
#: A weight whose slope exceeds its cost by less than this share would gain next to nothing.
_SLACK = 1e-4


class _Slopes(NamedTuple):
    slopes: np.ndarray  # (d, U, d in whole lanes): Σ M[u, l](t_i) / λ_i over each target's events
    squares: np.ndarray  # the sum of the squares of those terms, or empty
    mass: np.ndarray  # (U, d)


class _AllSlopesPass(MemoryPass[_Slopes]):
    """The sums for every weight, present or not, under a sparse model."""

    description = "Looking for edges"

    def __init__(self, setting: Setting, pattern: Pattern, theta: np.ndarray, with_squares: bool) -> None:
        super().__init__(setting, pattern.decays, len(pattern.decays) * pattern.n_streams**2)
        self.pattern, self.theta, self.with_squares = pattern.arrays, padded(theta), with_squares

    def zeros(self) -> _Slopes:
        u, d = len(self.decays), self.n_streams
        slopes, squares = (np.zeros((rows, u, whole_lanes(d))) for rows in (d, d * self.with_squares))
        return _Slopes(slopes, squares, np.zeros((u, d)))

    def step(self, chunk: Chunk, memory: np.ndarray, totals: _Slopes) -> np.ndarray:
        rates, everyone = np.empty(chunk.hi - chunk.lo), np.ones(self.n_streams, bool)
        arrays, levels = self.arrays(chunk), self.levels(chunk)
        add_derivatives(arrays, memory.copy(), self.pattern, levels, self.theta, everyone, rates, NONE, NONE)
        with self.adding_mass(chunk, memory, totals.mass):
            add_memories(arrays, memory, 1 / rates, totals.slopes, totals.squares)
        return memory


def own_pattern(decays: np.ndarray, n_streams: int) -> Pattern:
    """Each stream excites only itself."""
    return Pattern.of_pairs(decays, n_streams, np.arange(n_streams), np.arange(n_streams))


def pair_evidence(setting: Setting, pattern: Pattern, theta: np.ndarray) -> np.ndarray:
    """How hard the events pull on each pair [target, source] at its best decay, in standard errors.

    A pair that rests on m coincidences scores at most √m, however close they are.
    """
    slopes, squares, mass = run_pass(_AllSlopesPass(setting, pattern, theta, True), setting.record)
    d = pattern.n_streams
    evidence = np.zeros((d, d))
    for u, decay in enumerate(pattern.decays):
        pull, error = slopes[:, u, :d] - mass[u] / decay, np.sqrt(squares[:, u, :d])
        np.maximum(evidence, np.divide(pull, error, out=np.zeros((d, d)), where=error > 0), out=evidence)
    return evidence


def widened(setting: Setting, pattern: Pattern, theta: np.ndarray, l1: float) -> Pattern | None:
    """The weights in use, and for each stream the absent ones most worth their price. None if none is."""
    slopes, _, mass = run_pass(_AllSlopesPass(setting, pattern, theta, False), setting.record)
    d, n_decays, costs = pattern.n_streams, len(pattern.decays), (mass + l1).ravel()
    is_weight = pattern.sources >= 0
    slopes[pattern.targets[is_weight], pattern.terms[is_weight], pattern.sources[is_weight]] = 0.0
    kept = (theta > 0) | ~pattern.between_streams
    added = []
    for k, (by_decay, used) in enumerate(zip(slopes, pattern.row_sums(theta > 0), strict=True)):
        row = (by_decay[:, :d] * pattern.decays[:, None]).ravel()
        wanted, most = np.flatnonzero(row > (1 + _SLACK) * costs), max(_LEAST_ADDED, int(used))
        wanted = wanted[costs[wanted] > 0]
        if len(wanted) > most:
            evidence = (row[wanted] - costs[wanted]) / np.sqrt(costs[wanted])
            wanted = wanted[np.argpartition(-evidence, most)[:most]]
        added.append(weight_keys(n_decays, d, np.array(k), 0, wanted))
    if not any(map(len, added)):
        return None
    return Pattern.of_keys(pattern.decays, d, np.concatenate([pattern.keys[kept], *added]))


ROUGH_TOL = 1e-5
# Below this many events a weight, so few weights end above zero that a sparse pass beats a vectorised one.
_SPARSE_BELOW, _SPARSE_FROM_WEIGHTS = 2, 1 << 14
_MOST_DENSE_WEIGHTS = 1 << 21
_ROUGH_ROUNDS = 2


@dataclass(frozen=True)
class Likelihood:
    """Maximum likelihood as a `Method`."""

    mask: Any = None  # a sparse (d, d) array
    solver: str = "newton"
    max_iter: int = 200
    tol: float = 1e-9

    def fit(
        self,
        setting: Setting,
        decays: np.ndarray,
        penalty: Penalty,
        start: Fit | None = None,
        rough: bool = False,
    ) -> Fit:
        d, n_events = setting.record.n_streams, setting.record.n_events
        n_weights = self.count_weights(d, len(decays))
        solver = Likelihood(self.mask, tol=max(self.tol, ROUGH_TOL)) if rough else self
        is_sparse = n_weights > min(max(_SPARSE_FROM_WEIGHTS, n_events / _SPARSE_BELOW), _MOST_DENSE_WEIGHTS)
        if is_sparse and self.mask is None and solver.solver == "newton":
            return solver._grow(setting, decays, penalty, start, rough)
        pattern = (
            Pattern.full(decays, d)
            if self.mask is None
            else Pattern.of_pairs(decays, d, *self.mask.nonzero())
        )
        objective = Objective(setting, pattern, penalty)
        if solver.solver == "em":
            return self._em(objective)
        if start is None and self.mask is None:
            return solver._newton(objective, least_squares_start(setting, decays))
        return solver._newton(
            objective, even_start(setting, pattern) if start is None else warm(setting, pattern, start)
        )

    def score(self, setting: Setting, fit: Fit) -> float:
        return held_out_likelihood(setting, fit)

    def count_weights(self, n_streams: int, n_decays: int) -> int:
        return Squares(self.mask).count_weights(n_streams, n_decays)

    def _newton(self, objective: Objective, theta: np.ndarray) -> Fit:
        newton = Newton(objective, theta, self.tol)
        result = newton.solve(self.max_iter)
        return Fit(objective.pattern, newton.solution, newton.values + newton.promised, result)

    def _em(self, objective: Objective) -> Fit:
        setting, pattern = objective.setting, objective.pattern

        def step(state: tuple) -> tuple[tuple, float]:
            theta = objective.em_step(*state)[0]
            sums = derivatives(setting, pattern, theta)
            return (theta, sums), -objective.values(theta, sums).sum() / setting.record.n_events

        theta = objective.feasible(even_start(setting, pattern))
        state, result = optimise(
            step, (theta, derivatives(setting, pattern, theta)), max_iter=self.max_iter, tol=self.tol
        )
        return Fit(pattern, state[0], objective.values(*state), result)

    def _grow(
        self, setting: Setting, decays: np.ndarray, penalty: Penalty, start: Fit | None, rough: bool
    ) -> Fit:
        """Fit a few weights, add those that the likelihood asks for, and repeat until it asks for none."""
        quickly = replace(self, tol=max(self.tol, ROUGH_TOL))

        def widen(state: tuple[Fit, bool]) -> tuple[tuple[Fit, bool], float]:
            fit = state[0]
            wider = widened(setting, fit.pattern, fit.theta, penalty.l1)
            if wider is not None:
                fit = quickly._newton(Objective(setting, wider, penalty), wider.adopt(fit.pattern, fit.theta))
            return (fit, wider is None), -fit.values.sum() / setting.record.n_events

        if start is None or start.pattern.is_full:
            pattern = own_pattern(decays, setting.record.n_streams)
            theta = even_start(setting, pattern)
        else:
            pattern = replace(start.pattern, decays=decays)
            theta = warm(setting, pattern, start)
        first = quickly._newton(Objective(setting, pattern, penalty), theta)
        rounds = _ROUGH_ROUNDS + (start is None) if rough else self.max_iter
        # A round usually gains a small part of what the last one did, so the gap is far below its gain.
        (fit, _), growth = optimise(
            widen, (first, False), max_iter=rounds, tol=1e3 * self.tol, solved=lambda state: state[1]
        )
        if rough:
            return fit
        fit = self._newton(Objective(setting, fit.pattern, penalty), fit.theta)
        losses = np.concatenate([growth.losses, fit.result.losses])
        result = replace(fit.result if growth.converged else growth, n_iter=len(losses), losses=losses)
        return replace(fit, result=result)


def held_out_likelihood(setting: Setting, fit: Fit) -> float:
    """Streams that the fit has never seen are left out: they are impossible whatever its settings."""
    values = stream_log_likelihoods(setting, fit.pattern, fit.theta)
    return float(values[fit.theta[fit.pattern.baselines] > 0].sum())


def least_squares_start(setting: Setting, decays: np.ndarray) -> np.ndarray:
    fit = Squares().fit(setting, decays, Penalty(), rough=True)
    return _with_baselines_of(0.02, setting, fit.pattern, fit.theta)


def warm(setting: Setting, pattern: Pattern, start: Fit) -> np.ndarray:
    """Another fit's weights, made safe for events that it has not seen."""
    counts = np.maximum(setting.record.counts, 1)
    return _with_baselines_of(0.1 / counts, setting, pattern, pattern.adopt(start.pattern, start.theta))


def even_start(setting: Setting, pattern: Pattern) -> np.ndarray:
    """Half of each stream's events are background, and the rest are shared evenly among its weights."""
    counts = setting.record.counts
    children = counts / 2 / np.maximum(np.diff(pattern.starts) - 1, 1)
    theta = children[pattern.targets] / np.maximum(counts, 1)[pattern.sources]
    theta[pattern.baselines] = per_exposure(setting, counts / 2)
    return np.asarray(theta)


def _with_baselines_of(share: Any, setting: Setting, pattern: Pattern, theta: np.ndarray) -> np.ndarray:
    """θ with at least that share of each stream's events in its baseline, so that no event is a shock."""
    least = per_exposure(setting, share * setting.record.counts)
    theta[pattern.baselines] = np.maximum(theta[pattern.baselines], least)
    return theta

"""Newton's method with lower bounds, on many concave problems at once: usually one for each target stream.

All problems step together, so an iteration is one or two passes, and a solved one costs nothing more.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from hawkes.kernels.likelihood.quadratic import descend_blocks
from hawkes.parallel.threads import map_in_order
from hawkes.status import Status

#: A named tuple of arrays, each with a row for every problem or for every entry of θ.
Sums = TypeVar("Sums", bound=tuple)

#: A step that must be cut this short to gain anything has stalled.
_LEAST_TRUST = 1e-7
#: The share of an objective's value that is lost in rounding.
_ROUNDING = 1e-13
#: A kept Hessian is stale unless the promised gain falls by this factor per step.
_BRISK = 0.15
#: The numbers in some Hessians that are worth a thread.
_SHARE = 1 << 18


class QuadraticModel(NamedTuple):
    """Minus the Hessian, and the bounds of a step, as `descend_blocks` takes them. Other entries are held."""

    blocks: tuple
    triangles: np.ndarray
    scale: np.ndarray
    ridge: np.ndarray
    lower: np.ndarray
    tol: float

    @classmethod
    def exact(
        cls, hessians: np.ndarray, entries: np.ndarray, ridge: np.ndarray, lower: np.ndarray, tol: float
    ) -> "QuadraticModel":
        """From one lower triangle (m, f, f) for each problem, among its `entries` (m, f) of θ."""
        edges, size = np.arange(len(entries) + 1) * entries.shape[1], entries.shape[1]
        blocks = (edges, entries.ravel(), edges * size)
        return cls(blocks, hessians.ravel(), np.ones(len(lower)), ridge, lower, tol)

    def maximise(self, x: np.ndarray, gradient: np.ndarray) -> None:
        """Move x to the top, in place, and keep `gradient` the model's gradient at x."""
        (edges, entries, corners), lower = self.blocks, np.minimum(self.lower, x)

        def descend(some: slice) -> None:
            blocks = edges[some], entries, corners[some]
            descend_blocks(blocks, self.triangles, self.scale, self.ridge, lower, x, gradient, self.tol)

        n_blocks = len(edges) - 1
        step = max(int(_SHARE * n_blocks / max(len(self.triangles), 1)), 1)
        list(map_in_order(descend, [slice(k, k + step + 1) for k in range(0, n_blocks, step)]))
        np.maximum(x, lower, out=x)


class ConcaveProblems(ABC, Generic[Sums]):
    """What Newton's method maximises. Problem k depends on θ[starts[k]:starts[k + 1]] alone."""

    starts: np.ndarray
    #: A step that loses is tried again at this share of its length.
    backtrack = 0.5

    @abstractmethod
    def derivatives(self, theta: np.ndarray, wanted: np.ndarray) -> Sums:
        """All that needs the events, in new arrays. Problems that are not `wanted` may be skipped."""

    @abstractmethod
    def values(self, theta: np.ndarray, sums: Sums) -> np.ndarray:
        """One for each problem."""

    @abstractmethod
    def gradient(self, theta: np.ndarray, sums: Sums) -> np.ndarray:
        """Laid out like θ."""

    @abstractmethod
    def quadratic_model(self, at: "Newton[Sums]", gradient: np.ndarray) -> QuadraticModel:
        """Around `at.theta`. A costly Hessian may be kept until it is `at.stale`."""

    def lengthen(self, at: "Newton[Sums]", gradient: np.ndarray, proposal: np.ndarray) -> None:
        """Move the proposal on, in place, where the quadratic model is known to fall short."""
        return

    def em_step(self, theta: np.ndarray, sums: Sums) -> tuple[np.ndarray, np.ndarray] | None:
        """θ after a step that cannot lose, and the least that each problem gains by it. None if unknown."""
        return None


class Newton(Generic[Sums]):
    """The state of the search. A problem is solved once its next step promises no more than `enough`."""

    def __init__(
        self, problems: ConcaveProblems[Sums], theta: np.ndarray, enough: Any, solved: Any = False
    ) -> None:
        self.problems, self.theta, self._enough = problems, theta, enough
        self._sizes = np.diff(problems.starts)
        self.unsolved = np.ones(len(self._sizes), bool) & np.logical_not(solved)
        self.sums = problems.derivatives(theta, self.unsolved)
        self.revalue()
        self.promised, self._trust = np.zeros(len(self._sizes)), np.ones(len(self._sizes))
        self.stalled = np.zeros(len(self._sizes), bool)
        self.stale = np.ones(len(self._sizes), bool)  # whose kept Hessian has served badly
        self.n_lost = np.zeros(len(self._sizes), int)  # the steps that were taken back
        self._last_step = np.zeros(len(theta))

    @property
    def solution(self) -> np.ndarray:
        """θ after each problem's last step, which was too small to be worth a pass."""
        return self.theta + self._last_step

    @property
    def status(self) -> Status:
        """How the search has ended, or would if it stopped here."""
        if not np.isfinite(self.values + self.promised).all():
            return Status.DIVERGED
        if self.unsolved.any():
            return Status.OUT_OF_STEPS
        return Status.STALLED if self.stalled.any() else Status.CONVERGED

    def revalue(self) -> None:
        """Bring `values` up to date, after a change of the problems or of θ that leaves the sums alone."""
        self.values = self.problems.values(self.theta, self.sums)

    def solve(self, max_steps: int, after_step: Callable[[float], None] = lambda count: None) -> Status:
        for _ in range(max_steps):
            self.step()
            after_step(1)
            if not self.unsolved.any():
                break
        return self.status

    def step(self) -> None:
        gradient = self.problems.gradient(self.theta, self.sums)
        proposal, rest = self.theta.copy(), gradient.copy()
        self.problems.quadratic_model(self, gradient).maximise(proposal, rest)
        promised = self.gains(proposal, gradient, rest)
        self.problems.lengthen(self, gradient, proposal)
        proposal = self.shorten(proposal)
        leaps = np.zeros(len(promised), bool)
        if (em := self.problems.em_step(self.theta, self.sums)) is not None:
            # Newton only doubles a rate that is far too low. EM leaps there, and its gain is certain.
            leaps = em[1] > promised * self._trust
            proposal, promised = np.where(self.by_entry(leaps), em[0], proposal), np.maximum(promised, em[1])
        is_slow = (promised > _BRISK * self.promised) & (self.promised > 0)
        self.promised = np.where(self.unsolved, promised, self.promised)
        is_short = self.unsolved & (promised > np.maximum(self._enough, _ROUNDING * np.abs(self.values)))
        is_last = self.unsolved & ~is_short & (self._trust == 1)
        np.subtract(proposal, self.theta, out=self._last_step, where=self.by_entry(is_last))
        self.stalled |= is_short & (self._trust <= _LEAST_TRUST)
        self.unsolved = is_short & ~self.stalled
        if self.unsolved.any():
            self.stale = (is_slow | leaps) & self.unsolved
            self.advance(proposal)

    def gains(self, x: np.ndarray, gradient: np.ndarray, gradient_at_x: np.ndarray) -> np.ndarray:
        """What the quadratic model promises each problem on the way from θ to x."""
        return np.add.reduceat((x - self.theta) * (gradient + gradient_at_x), self.problems.starts[:-1]) / 2

    def shorten(self, proposal: np.ndarray) -> np.ndarray:
        """The proposal, drawn back towards θ for the problems whose last steps lost."""
        trust = self.by_entry(self._trust)
        return trust * proposal + (1 - trust) * self.theta

    def advance(self, proposal: np.ndarray) -> None:
        """Move each unsolved problem to its part of the proposal, if that is no worse."""
        sums = self.problems.derivatives(proposal, self.unsolved)
        with np.errstate(invalid="ignore"):
            values = self.problems.values(proposal, sums)
            better = self.unsolved & (values >= self.values - _ROUNDING * np.abs(self.values))
        shorter = self.problems.backtrack * self._trust
        self._trust = np.where(better, np.minimum(4 * self._trust, 1.0), shorter)
        if not better.all():
            self.stale |= self.unsolved & ~better
            self.n_lost += self.unsolved & ~better
            stays, entry_stays = ~better, self.by_entry(~better)
            proposal = np.where(entry_stays, self.theta, proposal)
            for new, old in zip((values, *sums), (self.values, *self.sums), strict=True):
                np.copyto(new.T, old.T, where=stays if len(new) == len(stays) else entry_stays)
        self.theta, self.sums, self.values = proposal, sums, values

    def by_entry(self, by_problem: np.ndarray) -> np.ndarray:
        """One value for each problem, laid out like θ."""
        return by_problem.repeat(self._sizes)

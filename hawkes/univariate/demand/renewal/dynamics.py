"""Fitted renewal processes, with moving averages or an LSTM for their means, and their simulated futures.

Sizes, and intervals in discrete time, are one more than a negative binomial number, given by its mean and its
dispersion (variance over mean). Dispersion 1 is the Poisson, and dispersion 1 + mean the geometric.

The LSTM is shared by all series, and runs here without JAX. It scales each series' running means rather than
giving the means outright, so that one network serves series of any size.
"""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from hawkes.errors import HawkesError
from hawkes.kernels.univariate.smoothing import smooth_runs
from hawkes.univariate.demand.panel import Sales

_TINY = 1e-12
_NEARLY_POISSON = 1e-7


def _shape_and_odds(mean: Any, dispersion: Any) -> tuple[np.ndarray, np.ndarray]:
    odds = np.maximum(dispersion - 1.0, _NEARLY_POISSON)
    return np.maximum(mean, _TINY) / odds, odds


def log_chance(k: Any, mean: Any, dispersion: Any) -> np.ndarray:
    """log P(X = k)."""
    shape, odds = _shape_and_odds(mean, dispersion)
    ways = -special.betaln(shape, k + 1) - np.log(k + shape)
    return ways + k * np.log(odds) - (k + shape) * np.log1p(odds)


def log_tail(k: Any, mean: Any, dispersion: Any) -> np.ndarray:
    """log P(X ≥ k)."""
    shape, odds = _shape_and_odds(mean, dispersion)
    decay_factor = odds / (1 + odds)
    tail = np.where(k > 0, special.betainc(np.maximum(k, 1), shape, decay_factor), 1.0)
    # Where that underflows, the terms fall almost geometrically.
    ratio = np.minimum(decay_factor * (k + shape) / (k + 1), 1 - _TINY)
    far = log_chance(k, mean, dispersion) - np.log1p(-ratio)
    return np.where(tail > 1e-250, np.log(np.maximum(tail, 1e-250)), far)


def draw(mean: np.ndarray, dispersion: Any, rng: np.random.Generator) -> np.ndarray:
    """One number for each mean."""
    if np.any(dispersion > 1):
        shape, odds = _shape_and_odds(mean, dispersion)
        mean = rng.standard_gamma(shape) * odds
    return rng.poisson(np.minimum(mean, 1e17))


class Laws(NamedTuple):
    """Of the next sale, for each state. The means are of the excess over the least interval and size."""

    wait: np.ndarray
    wait_dispersion: np.ndarray
    extra: np.ndarray
    extra_dispersion: np.ndarray


class Dynamics(Protocol):
    """A state is a row of numbers, so that series and simulated paths are handled alike."""

    def laws(self, states: np.ndarray) -> Laws: ...

    def advance(self, states: np.ndarray, waits: np.ndarray, extras: np.ndarray) -> np.ndarray:
        """The states after one more sale each."""


_GOLDEN = (np.sqrt(5) - 1) / 2
_SEARCH_STEPS = 16


@dataclass(frozen=True)
class Smoothed:
    """A state holds the four numbers of `Laws`."""

    alpha: float
    geometric: bool
    poisson: bool

    def laws(self, states: np.ndarray) -> Laws:
        wait, wait_dispersion, extra, extra_dispersion = states.T
        return Laws(wait, 1 + wait if self.geometric else wait_dispersion, extra, extra_dispersion)

    def advance(self, states: np.ndarray, waits: np.ndarray, extras: np.ndarray) -> np.ndarray:
        if self.alpha:
            states[:, 0] += self.alpha * (waits - states[:, 0])
            states[:, 2] += self.alpha * (extras - states[:, 2])
        return states

    def states(self, sales: Sales) -> np.ndarray:
        """Each series' own fit. The averages start at its means, and the dispersions are the likeliest."""
        n, owners = np.maximum(sales.counts, 1), sales.owners
        waits, extras = sales.intervals - sales.shortest, sales.sizes - 1
        wait = sales.spans / n - sales.shortest
        extra = sales.totals(extras) / n
        expected_waits, expected_extras = np.empty((2, len(owners)))
        smooth_runs(waits, sales.offsets, self.alpha, wait, expected_waits)
        smooth_runs(extras, sales.offsets, self.alpha, extra, expected_extras)
        first = sales.ranks == 0

        def of_intervals(dispersion: np.ndarray) -> np.ndarray:
            # The first interval began before the series did, and the last has not ended: both are bounds.
            logs = log_chance(waits, expected_waits, dispersion[owners])
            logs[first] = log_tail(waits[first], expected_waits[first], dispersion[owners[first]])
            return sales.totals(logs) + log_tail(sales.elapsed, wait, dispersion)

        def of_sizes(dispersion: np.ndarray) -> np.ndarray:
            return sales.totals(log_chance(extras, expected_extras, dispersion[owners]))

        wait_dispersion, extra_dispersion = 1 + wait, np.ones(len(sales))
        if not self.geometric:
            # One whole interval shows no spread.
            wait_dispersion = np.where(sales.counts > 2, _likeliest(of_intervals, sales.spans), 1 + wait)
        if not self.poisson:
            extra_dispersion = _likeliest(of_sizes, sales.totals(extras))
        return np.column_stack([wait, wait_dispersion, extra, extra_dispersion])


def _likeliest(log_likelihood: Callable[[np.ndarray], np.ndarray], totals: np.ndarray) -> np.ndarray:
    """Each series' dispersion, at most about its total, by golden sections of log(dispersion − 1)."""
    outer, far = np.full(len(totals), -6.0), np.log1p(totals)
    best = outer + _GOLDEN * (far - outer)
    highest = log_likelihood(1 + np.exp(best))
    for _ in range(_SEARCH_STEPS):
        trial = outer + _GOLDEN * (best - outer)
        height = log_likelihood(1 + np.exp(trial))
        better = height > highest
        outer, far = np.where(better, outer, far), np.where(better, best, trial)
        best, highest = np.where(better, trial, best), np.maximum(height, highest)
    return 1 + np.exp(best)


MOST_SALES = 128  # that the network remembers
N_INPUTS = 4
LARGEST_LOG_GAIN = 4.0
_PRIOR_TOTAL = 0.5  # keeps a running mean above zero


def running_means(totals: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The mean (wait, extra) of n sales with these totals (..., 2)."""
    return (totals + _PRIOR_TOTAL) / np.maximum(n, 1)


def inputs_of(sales: np.ndarray, means: np.ndarray) -> np.ndarray:
    """What the network sees of sales (..., 2), and of the running means that include them."""
    return np.concatenate([np.log((sales + 0.5) / (means + 0.5)), np.log(means) / 2], -1, dtype=np.float32)


def scaled_laws(xp: Any, outputs: Any, means: Any, geometric: Any, poisson: Any) -> Laws:
    """The laws from the network's outputs (..., 4), in NumPy or in JAX."""
    gains = xp.exp(LARGEST_LOG_GAIN * xp.tanh(outputs / LARGEST_LOG_GAIN))
    wait, extra = means[..., 0] * gains[..., 0], means[..., 1] * gains[..., 1]
    wait_dispersion = 1 + wait * xp.where(geometric, 1, gains[..., 2])
    return Laws(wait, wait_dispersion, extra, 1 + extra * xp.where(poisson, 0, gains[..., 3] / 2))


@dataclass(frozen=True, eq=False)
class Deep:
    """A state holds the number of sales, their total wait and extra, and the LSTM's output and cell."""

    gates: np.ndarray  # (N_INPUTS + hidden + 1, 4 hidden), with the bias last
    head: np.ndarray  # (hidden + 1, 4)
    unit: float  # of time, as the network sees it
    geometric: bool
    poisson: bool

    def laws(self, states: np.ndarray) -> Laws:
        outputs = states[:, 3 : 2 + len(self.head)] @ self.head[:-1] + self.head[-1]
        means = running_means(states[:, 1:3], states[:, :1]) * np.array([self.unit, 1], np.float32)
        return scaled_laws(np, outputs, means, self.geometric, self.poisson)

    def advance(self, states: np.ndarray, waits: np.ndarray, extras: np.ndarray) -> np.ndarray:
        size = len(self.head) - 1
        sale = np.column_stack([waits / self.unit, extras])
        states[:, 0] += 1
        states[:, 1:3] += sale
        seen = inputs_of(sale, running_means(states[:, 1:3], states[:, :1]))
        gates = self.gates[:-1].T @ np.hstack([seen, states[:, 3 : 3 + size]]).T + self.gates[-1:].T
        enter, keep, news, show = gates.reshape(4, size, -1)
        cell = _sigmoid(keep) * states[:, 3 + size :].T + _sigmoid(enter) * np.tanh(news)
        states[:, 3 : 3 + size], states[:, 3 + size :] = (_sigmoid(show) * np.tanh(cell)).T, cell.T
        return states

    def states(self, sales: Sales) -> np.ndarray:
        """The network's state after each series' sales."""
        sales = sales.latest(MOST_SALES)
        states = np.zeros((len(sales), 1 + 2 * len(self.head)), np.float32)
        for rank in range(sales.counts.max(initial=0)):
            rows = np.flatnonzero(sales.counts > rank)
            at = sales.offsets[rows] + rank
            states[rows] = self.advance(
                states[rows], sales.intervals[at] - sales.shortest, sales.sizes[at] - 1
            )
        return states


def _sigmoid(x: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * x)  # NumPy vectorises tanh, but not expit


_MOST_ORDERS = 100_000
_PATHS_PER_GROUP = 16_000


def futures(
    dynamics: Smoothed | Deep, sales: Sales, states: np.ndarray, edges: np.ndarray, n_paths: int, seed: int
) -> Iterator[np.ndarray]:
    """Each series' demand (n_paths, len(edges)), in the periods that end at `edges` from now."""
    # A series fitted alone is simulated alone, from a seed of its own, so that its answer does not depend
    # on its neighbours. Those that share a network depend on each other anyway, and go faster together.
    size = _PATHS_PER_GROUP // n_paths + 1 if isinstance(dynamics, Deep) else 1
    wait, dispersion = dynamics.laws(states)[:2]
    for start in range(0, len(sales), size):
        rows = slice(start, min(start + size, len(sales)))
        own = slice(sales.offsets[rows.start], sales.offsets[rows.stop])
        rng = np.random.default_rng([seed, zlib.crc32(np.stack([sales.times[own], sales.sizes[own]]).data)])
        exponentials = -np.log((rng.permutation(n_paths) + 0.5) / n_paths)  # evenly spread, for less noise
        if sales.discrete:
            ahead = sales.elapsed[rows, None] + np.arange(edges[-1] + 1)
            tails = log_tail(ahead, wait[rows, None], dispersion[rows, None])
            first = np.array([(tail[0] - tail).searchsorted(exponentials) for tail in tails], float)
        else:
            first = wait[rows, None] * exponentials
        first[sales.counts[rows] == 0] = np.inf
        yield from _paths(dynamics, states[rows], first, sales.elapsed[rows], edges, sales.discrete, rng)


def _paths(
    dynamics: Dynamics,
    states: np.ndarray,
    first: np.ndarray,
    elapsed: np.ndarray,
    edges: np.ndarray,
    discrete: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """All paths move on together, a sale at a time, from the times of their `first` sales (s, n_paths)."""
    demand = np.zeros((first.size, len(edges)))
    paths = np.flatnonzero(first <= edges[-1])
    times, owners, laws = first.ravel()[paths], paths // first.shape[1], dynamics.laws(states)
    states, waits = states[owners], times + elapsed[owners] - discrete
    extras = draw(laws.extra[owners], laws.extra_dispersion[owners], rng)
    for _ in range(_MOST_ORDERS):
        if not len(paths):
            return demand.reshape(*first.shape, len(edges))
        demand[paths, edges.searchsorted(times)] += extras + 1
        states = dynamics.advance(states, waits, extras)
        laws = dynamics.laws(states)
        waits = draw(laws.wait, laws.wait_dispersion, rng) if discrete else rng.exponential(laws.wait)
        times = times + waits + discrete
        inside = np.flatnonzero(times <= edges[-1])
        paths, times, states, waits = paths[inside], times[inside], states[inside], waits[inside]
        extras = draw(laws.extra[inside], laws.extra_dispersion[inside], rng)
    raise HawkesError(
        f"Too many orders: the horizon holds over {_MOST_ORDERS:,}. Count them by period instead."
    )

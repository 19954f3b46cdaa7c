"""Polynomials on bins: the ways of choosing bins, and the choice among them on held-out cycles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from hawkes.estimators.baseline.smoothing import smooth_rates
from hawkes.kernels.univariate.arrivals import add_fits, fill_costs, optimal_cuts, random_cuts, sample_cuts
from hawkes.univariate.nhpp.bands import RefitBand, tally_for_band
from hawkes.univariate.nhpp.cycle import Tally
from hawkes.univariate.nhpp.rate import Rate

# Without a floor, a few calls at night would weigh as much as the whole of a busy hour.
_FLOOR_OVER_MEAN = 0.1
_PILOT_WIDTH = 8


@dataclass(frozen=True, eq=False)
class Cells:
    """The counts (c,) of cells between `edges`, each `seen` so often, with a rough rate as the `variance`."""

    edges: np.ndarray
    counts: np.ndarray
    seen: np.ndarray
    variance: np.ndarray
    top_degree: int

    @cached_property
    def exposure(self) -> np.ndarray:
        return self.seen * np.diff(self.edges)

    @cached_property
    def _problem(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scaled = (self.edges - self.edges[0]) / np.ptp(self.edges)
        return scaled, self.exposure / self.variance, self.counts / self.variance

    @cached_property
    def costs(self) -> np.ndarray:
        """costs[d, j, i] is the χ² of the cells [i, j) about their polynomial of degree d."""
        edges, weights, values = self._problem
        costs = np.zeros((self.top_degree + 1, len(edges), len(edges)))
        fill_costs((edges[:-1] + edges[1:]) / 2, weights, values, costs)
        return costs

    def fit(self, is_knot: np.ndarray, degree: int) -> np.ndarray:
        """The rate at both ends (2, c) of each cell, for one partition or as the mean over several."""
        ends, partitions = np.zeros((2, len(self.counts))), np.atleast_2d(is_knot)
        add_fits(*self._problem, self.variance, partitions, degree + 1, ends)
        return ends * ((self.seen > 0) / len(partitions))

    def misfit(self, ends: np.ndarray) -> float:
        """The χ² of these cells about a rate, less a constant."""
        rate = (ends[0] + ends[1]) / 2
        return float((rate / self.variance) @ (rate * self.exposure - 2 * self.counts))


def pooled_cells(tally: Tally, top_degree: int) -> Cells:
    """All cycles together. The rough rate comes from the smoother of the seasonal baselines."""
    edges, counts, seen = tally.cycle.edges, tally.counts.sum(0), tally.seen.sum(0)
    exposure = seen * np.diff(edges)
    pilot = smooth_rates(counts, exposure, _PILOT_WIDTH, cyclic=tally.cycle.repeats)
    variance = tally.inflation * (pilot + _FLOOR_OVER_MEAN * (counts.sum() + 1) / exposure.sum())
    return Cells(edges, counts, seen, variance, top_degree)


_DEPTHS = (1, 2, 3, 4, 5, 6, 8)
_N_DRAWS = (200, 16)  # for a fit, and for a trial
_N_RESTARTS = 300
_N_UNIFORMS = 100_003
_BIN_NUMBERS = (
    *range(1, 17),
    18,
    20,
    21,
    24,
    28,
    32,
    36,
    42,
    48,
    56,
    72,
    84,
    96,
    112,
    144,
    168,
    224,
    288,
    336,
)


class Search:
    def settings(self, cells: Cells) -> list[dict[str, Any]]:
        raise NotImplementedError

    def knots(self, cells: Cells, degree: int, *args: Any, **setting: Any) -> np.ndarray:
        raise NotImplementedError

    def fit(self, cells: Cells, choice: dict[str, Any], trial: bool = False) -> np.ndarray:
        """The rate at the cells' ends, for a degree and a setting. A `trial` may be rougher."""
        return cells.fit(self.knots(cells, **choice), choice["degree"])


class Optimal(Search):
    """The exact minimum of χ² + penalty × parameters, by dynamic programming."""

    def settings(self, cells: Cells) -> list[dict[str, Any]]:
        return [{"penalty": penalty} for penalty in (1e4, 1e3, 300, 100, 40, 20, 12, 8, 6, 4.5, 3.5, 2.7, 2)]

    def knots(self, cells: Cells, degree: int, penalty: float) -> np.ndarray:
        is_knot = _no_cuts(cells)
        optimal_cuts(cells.costs[degree], float(penalty * (degree + 2)), is_knot)
        return is_knot


class Averaged(Optimal):
    """The mean rate over partitions, each as likely as the same criterion makes it. Its bins are the best."""

    def __init__(self, rng: np.random.Generator) -> None:
        # Each column is evenly spread, so that a few draws stand for many.
        self._uniforms = [
            (rng.permuted(np.tile(np.arange(n), (61, 1)), axis=1).T + rng.random((n, 61))) / n
            for n in _N_DRAWS
        ]

    def settings(self, cells: Cells) -> list[dict[str, Any]]:
        return [{"penalty": penalty} for penalty in (1000, 100, 25, 10, 6, 4, 3, 2)]

    def fit(self, cells: Cells, choice: dict[str, Any], trial: bool = False) -> np.ndarray:
        degree, uniforms = choice["degree"], self._uniforms[trial]
        is_knot = np.tile(_no_cuts(cells), (len(uniforms), 1))
        sample_cuts(cells.costs[degree], float(choice["penalty"] * (degree + 2)), uniforms, is_knot)
        return cells.fit(is_knot, degree)


@dataclass(frozen=True)
class Equal(Search):
    """Bins of one length, to the nearest cell."""

    n_bins: int | None = None

    def settings(self, cells: Cells) -> list[dict[str, Any]]:
        numbers = (
            [n for n in _BIN_NUMBERS if n <= len(cells.counts)] if self.n_bins is None else [self.n_bins]
        )
        return [{"n_bins": n} for n in numbers]

    def knots(self, cells: Cells, degree: int, n_bins: int) -> np.ndarray:
        wanted = np.linspace(cells.edges[0], cells.edges[-1], n_bins + 1)
        is_knot = _no_cuts(cells)
        is_knot[np.rint(np.interp(wanted, cells.edges, np.arange(len(cells.edges)))).astype(np.int64)] = True
        return is_knot


class _Random(Search):
    def __init__(self, rng: np.random.Generator) -> None:
        self._uniforms = rng.random(_N_UNIFORMS)

    def _best_found(self, cells: Cells, costs: np.ndarray, allowed: np.ndarray, depth: int) -> np.ndarray:
        is_knot = _no_cuts(cells)
        random_cuts(costs, allowed, depth, _N_RESTARTS, self._uniforms, is_knot)
        return is_knot


class Ivanov(_Random):
    """Random cuts, each of which stands only if both parts pass the Log test, with `p_values[j, i]`."""

    def __init__(self, rng: np.random.Generator, p_values: np.ndarray) -> None:
        super().__init__(rng)
        self._allowed = {size: p_values >= size for size in (0.05, 1e-4, 0.0)}

    def settings(self, cells: Cells) -> list[dict[str, Any]]:
        return [{"depth": depth, "size": size} for depth, size in product(_DEPTHS, self._allowed)]

    def knots(self, cells: Cells, degree: int, depth: int, size: float) -> np.ndarray:
        return self._best_found(cells, cells.costs[degree], self._allowed[size], depth)


class Tikhonov(_Random):
    """Random cuts, judged by each bin's squared error plus `gamma` times that error over its length."""

    def settings(self, cells: Cells) -> list[dict[str, Any]]:
        return [{"depth": depth, "gamma": gamma} for depth, gamma in product(_DEPTHS, (30.0, 8.0, 2.0))]

    def knots(self, cells: Cells, degree: int, depth: int, gamma: float) -> np.ndarray:
        # The error of single cycles is that of their mean, plus Poisson noise: 1 for each further cycle.
        # Gamma is given in mean cells over cycles, so that one scale serves any amount of data.
        noise = np.append(0, np.cumsum(np.maximum(cells.seen - 1, 0) + 1))
        errors = cells.costs[degree] + np.subtract.outer(noise, noise)
        lengths = np.maximum(np.subtract.outer(cells.edges, cells.edges), np.diff(cells.edges).min())
        penalised = cells.costs[degree] + gamma * np.ptp(cells.edges) / noise[-1] * errors / lengths
        return self._best_found(cells, penalised, np.ones(penalised.shape, bool), depth)


def _no_cuts(cells: Cells) -> np.ndarray:
    is_knot = np.zeros(len(cells.edges), bool)
    is_knot[[0, -1]] = True
    return is_knot


def binned_rate(
    tally: Tally, search: Search, degrees: Sequence[int], band: str, seed: int
) -> tuple[Rate, dict[str, Any]]:
    """The rate with the degree and the setting that predict held-out cycles best, and that choice."""
    cells = pooled_cells(tally, max(degrees))
    choices = [{"degree": degree, **setting} for degree, setting in product(degrees, search.settings(cells))]
    errors = np.zeros(len(choices))
    for counts, seen in zip(*tally.folds(np.random.default_rng(seed)), strict=True):
        held_out = replace(cells, counts=counts, seen=seen)
        rest = replace(cells, counts=cells.counts - counts, seen=np.maximum(cells.seen - seen, 0).round(12))
        errors += [held_out.misfit(search.fit(rest, c, trial=True)) for c in choices]
    choice = choices[np.argmax(errors <= errors.min() + 1e-6)]
    knots, ends = np.flatnonzero(search.knots(cells, **choice)), search.fit(cells, choice)
    refit = partial(_refitted, replace(cells, top_degree=choice["degree"]), search, choice)
    bounds = RefitBand(tally_for_band(tally, band), refit, ends.mean(0), knots, seed)
    return Rate(tally.cycle, ends, cells.seen, knots, bounds), choice


def _refitted(
    cells: Cells, search: Search, choice: dict[str, Any], counts: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    cells = replace(cells, counts=counts, seen=seen)
    return search.fit(cells, choice, trial=True).mean(0)

"""A combination of smooths, learned from how well they forecast the table's own past.

A case is a series at a past origin, with the demand that followed. From the cases:

1. The chance of a sale and its size are each a sum of a series' means over short and long memories, with
   weights that are not negative (stacking). They need not add up to 1, so they carry a shared decline too.
2. A ridge regression on the series' traits, such as its age and the time since it sold, corrects both.
3. The total is zero with a beta-binomial chance. Otherwise its logarithm has the moments of a compound sum,
   a spread that is corrected in the same way, and the shape of the cases' own errors.

Each step is drawn towards a prior, so that a small table gets a plain average and a log-normal total.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from hawkes.kernels.univariate.demand import summarise_pasts

_N_MEMORIES = 4  # from two periods to half of the past; the whole past is one more
_MOST_SERIES, _CASES_WANTED, _FEWEST_ORIGINS, _MOST_ORIGINS = 5000, 24_000, 8, 48
_MOST_CELLS = 5_000_000
_INTERMITTENT = 1.32  # periods per sale (Syntetos, Boylan and Croston, 2005)
_RECENCY = 1 / 8  # of the past, over which a case's weight falls by e
_LARGEST_SERIES = 10  # no series weighs more than the tenth largest
_PRIOR_CASES = 20  # that a prior is worth
_PRIOR_SALES = 3  # at which a series' own spread of sizes counts as much as the table's
_PRIOR_SPREAD = 0.5  # the squared coefficient of variation of sizes, if no series has sold twice
_PRIOR_EFFECT = 0.05  # of one standard deviation of a trait, on the log scale
_LARGEST_CORRECTION = 3.0
_RAREST = 1e-4
_N_STEPS = 5


@dataclass(frozen=True, eq=False)
class Pasts:
    """What n series, or n cases, have shown so far."""

    chances: np.ndarray  # (n, k) estimates of the chance of a sale
    sizes: np.ndarray  # (n, k) estimates of its size
    traits: np.ndarray  # (n, j)
    n_sales: np.ndarray
    spread: np.ndarray  # the squared coefficient of variation of the sizes

    @classmethod
    def of(cls, values: np.ndarray, origins: np.ndarray, memories: np.ndarray) -> Self:
        """Of each series (s, T) at each origin, series by series."""
        factors, shape = np.append(1 - 1 / memories, 1.0), (len(values), len(origins))
        sums, plain = np.empty((3, *shape, len(factors))), np.empty((4, *shape))
        summarise_pasts(np.ascontiguousarray(values), origins, factors, sums, plain)
        periods, sales, totals = sums.reshape(3, -1, len(factors))
        squares, logs, age, elapsed = plain.reshape(4, -1)
        n, chances = sales[:, -1], sales / np.maximum(periods, 1)
        sold, divisor = n > 0, np.maximum(n, 1)
        size = np.maximum(totals[:, -1] / divisor, 1)
        # As its sales recede, a short memory falls back on the mean size.
        sizes = (totals + 0.1 * size[:, None]) / (sales + 0.1)
        since_launch = sold * (n - 1 + chances[:, -1]) / np.maximum(age, 1)
        traits = [np.log1p(age), np.log1p(elapsed), np.log1p(n), np.log(size)]
        traits += [age / np.maximum(periods[:, -1], 1), np.log(sizes[:, 1] / size)]
        traits += [np.log((chances[:, 1] + 0.05) / (chances[:, -1] + 0.05))]
        # The last two columns of each are the table's own level, for series that have sold and that have not.
        return cls(
            np.column_stack([chances, since_launch, sold, ~sold]),
            np.column_stack([sizes, np.exp(logs / divisor), sold / divisor, ~sold]),
            np.column_stack(traits),
            n,
            np.maximum(squares / size**2 - n, 0) / np.maximum(n - 1, 1),
        )

    @property
    def is_intermittent(self) -> np.ndarray:
        return self.chances[:, _N_MEMORIES] * _INTERMITTENT < 1

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))


@dataclass(frozen=True, eq=False)
class Cases:
    """Series at past origins, and what followed."""

    pasts: Pasts
    n_sales: np.ndarray
    totals: np.ndarray
    weights: np.ndarray  # add up to about the number of independent cases
    overlap: float  # how many cases share a period of one series

    @classmethod
    def of(cls, values: np.ndarray, horizon: int, memories: np.ndarray) -> Self:
        """From the later half of the past. Recent cases weigh more."""
        last = max(values.shape[1] - horizon, 0)
        n_origins = int(np.clip(_CASES_WANTED // max(len(values), 1), _FEWEST_ORIGINS, _MOST_ORIGINS))
        origins = np.unique(np.linspace(last / 2, last, n_origins).round().astype(np.int64))
        origins = origins[origins > 0]
        seen, sales, totals = (
            np.pad(np.nancumsum(each, axis=1), ((0, 0), (1, 0)))
            for each in (~np.isnan(values), values > 0, values)
        )
        known = (seen[:, origins + horizon] - seen[:, origins] == horizon) & (seen[:, origins] > 0)
        sales, totals = ((each[:, origins + horizon] - each[:, origins]).ravel() for each in (sales, totals))
        recency = np.exp((origins - last) / (_RECENCY * values.shape[1]))
        overlap = max(2 * horizon * len(origins) / (last + 1), 1)
        weights = np.tile(recency * len(origins) / max(recency.sum(), 1) / overlap, len(values))
        return cls(Pasts.of(values, origins, memories), sales, totals, weights, overlap)[known.ravel()]

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(
            self.pasts[rows], self.n_sales[rows], self.totals[rows], self.weights[rows], self.overlap
        )


class Combination:
    """Learned from counts (s, T), for totals over `horizon` periods. Intermittent series learn apart."""

    def __init__(self, values: np.ndarray, horizon: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        n_series = min(_MOST_SERIES, _MOST_CELLS // values.shape[1] + 1)
        values = values[np.sort(rng.permutation(len(values))[:n_series])]
        values = values[:, np.isnan(values).all(axis=0).argmin() :]
        self._memories = np.geomspace(2, max(values.shape[1] / 2, 2), _N_MEMORIES)
        cases = Cases.of(values, horizon, self._memories)
        sizes = np.nansum(values, axis=1) / np.maximum(np.count_nonzero(values > 0, axis=1), 1)
        cap = max(np.sort(sizes)[-min(_LARGEST_SERIES, len(values) // 2 + 1)], 1)
        self._laws = {
            kind: LearnedLaw(
                cases[cases.pasts.is_intermittent == kind], horizon, self._memories[-1], cap, rng
            )
            for kind in (True, False)
        }

    def forecast(self, values: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean (s,) and the quantiles (s, q) of the total that follows each series."""
        pasts = Pasts.of(values, np.array([values.shape[1]]), self._memories)
        means, quantiles = np.empty(len(values)), np.empty((len(values), len(levels)))
        for kind, law in self._laws.items():
            rows = pasts.is_intermittent == kind
            means[rows], quantiles[rows] = law.forecast(pasts[rows], levels)
        return means, quantiles


class LearnedLaw:
    """The law of a total given a series' past. A series with sizes above `cap` weighs as one at the cap."""

    def __init__(
        self, cases: Cases, horizon: int, memory: float, cap: float, rng: np.random.Generator
    ) -> None:
        self._horizon, self._ridge = horizon, cases.overlap / _PRIOR_EFFECT**2
        known = cases.pasts.traits[cases.pasts.n_sales > 0]
        known = known if len(known) else np.zeros((1, known.shape[1]))
        self._trait_range = known.min(axis=0), known.max(axis=0)
        self._trait_scale = known.mean(axis=0), np.maximum(known.std(axis=0), 1e-3)
        design = self._design(cases.pasts)
        self._learn_chance(cases, design, 1 / (1 + memory))
        cases, design = cases[cases.n_sales > 0], design[cases.n_sales > 0]
        pasts, sizes = cases.pasts, cases.totals / cases.n_sales
        capped = cases.weights * np.minimum(
            cap / np.where(pasts.n_sales > 0, pasts.sizes[:, _N_MEMORIES], sizes), 1
        )
        self._learn_size(pasts, design, sizes, capped * cases.n_sales)
        # A whole number stands for the unit interval about it.
        logs = np.log(cases.totals + rng.uniform(-0.5, 0.5, len(sizes)))
        self._learn_errors(pasts, design, logs, cases.weights, capped)

    def forecast(self, pasts: Pasts, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, any_sale, centre, variance, design = self._moments(pasts, self._design(pasts))
        variance = variance * np.exp(_correction(design - self._error_centre, self._variance_effects))
        beyond_zero = 1 - (1 - levels) / any_sale[:, None]
        errors = np.interp(beyond_zero, self._error_levels, self._errors)
        totals = np.exp((centre + self._shift)[:, None] + np.sqrt(variance)[:, None] * errors)
        possible = pasts.chances @ self._chance_weights > 1e-12
        return mean * possible, np.maximum(totals.round(), 1) * (beyond_zero > 0) * possible[:, None]

    def _design(self, pasts: Pasts) -> np.ndarray:
        """A constant, the traits in standard units, and their products. Nothing is extrapolated."""
        traits = (pasts.traits.clip(*self._trait_range) - self._trait_scale[0]) / self._trait_scale[1]
        first, second = np.triu_indices(traits.shape[1])
        columns = [np.ones(len(traits)), traits, traits[:, first] * traits[:, second] / 2]
        return np.column_stack(columns) * (pasts.n_sales > 0)[:, None]

    def _learn_chance(self, cases: Cases, design: np.ndarray, prior_correlation: float) -> None:
        pasts, n_sales, weights = cases.pasts, cases.n_sales, cases.weights
        horizon, shares = self._horizon, n_sales / self._horizon
        prior = np.array([0, *[1 / (_N_MEMORIES + 1)] * (_N_MEMORIES + 1), 0, 0])
        self._chance_weights = _stack(
            pasts.chances, shares, weights, prior, lambda p: np.maximum(p * (1 - p), 0) + 0.03
        )
        stacked = self._stacked_log_odds(pasts)
        self._chance_effects = _regress(design, shares, stacked, weights, self._ridge, _binomial)
        chance = special.expit(stacked + _correction(design, self._chance_effects))
        # An error in the chance is shared by the periods ahead, which makes their sales correlated.
        binomial = weights @ (horizon * chance * (1 - chance))
        excess = (weights @ (n_sales - horizon * chance) ** 2 - binomial) / max(horizon - 1, 1)
        prior_variance = _PRIOR_CASES * horizon / 4
        correlation = (excess + prior_variance * prior_correlation) / (binomial + prior_variance)
        self._correlation = float(np.clip(correlation, _RAREST, 0.9))

    def _learn_size(self, pasts: Pasts, design: np.ndarray, sizes: np.ndarray, weights: np.ndarray) -> None:
        prior = np.array([0, *[1 / _N_MEMORIES] * _N_MEMORIES, 0, 0, 0])
        self._size_weights = _stack(pasts.sizes, sizes, weights, prior, lambda size: np.maximum(size, 1))
        self._size_effects = _regress(
            design, sizes, self._stacked_log_size(pasts), weights, self._ridge, _poisson
        )
        freedom = np.maximum(pasts.n_sales - 1, 0)
        self._spread = float(freedom @ pasts.spread / freedom.sum()) if freedom.any() else _PRIOR_SPREAD

    def _learn_errors(
        self, pasts: Pasts, design: np.ndarray, logs: np.ndarray, weights: np.ndarray, capped: np.ndarray
    ) -> None:
        centre, variance, design = self._moments(pasts, design)[2:]
        self._shift = weights @ (logs - centre) / (weights.sum() + _PRIOR_CASES)
        self._error_centre = np.append(0, design[:, 1:].sum(axis=0) / max(len(design), 1))
        errors, design = logs - centre - self._shift, design - self._error_centre
        self._variance_effects = _regress(design, errors**2, np.log(variance), weights, self._ridge, _gamma)
        errors /= np.sqrt(variance * np.exp(_correction(design, self._variance_effects)))
        # The loss is in units of demand, so an error counts by the size of its forecast.
        shares = capped * np.exp(centre)
        shares *= weights.sum() / shares.sum() if len(shares) else 0
        normal = np.linspace(-6, 6, 241)
        errors = np.append(errors, normal)
        shares = np.append(shares, _PRIOR_CASES * special.softmax(-(normal**2) / 2))[errors.argsort()]
        self._errors, self._error_levels = np.sort(errors), (shares.cumsum() - shares / 2) / shares.sum()

    def _stacked_log_odds(self, pasts: Pasts) -> np.ndarray:
        return special.logit((pasts.chances @ self._chance_weights).clip(_RAREST, 1 - _RAREST))

    def _stacked_log_size(self, pasts: Pasts) -> np.ndarray:
        return np.log(np.maximum(pasts.sizes @ self._size_weights, 1))

    def _moments(self, pasts: Pasts, design: np.ndarray) -> tuple[np.ndarray, ...]:
        """The total's mean, the chance that it is positive, the mean and the variance of its logarithm if
        so, and the design that corrects this variance.
        """
        horizon, correlation = self._horizon, self._correlation
        chance = special.expit(self._stacked_log_odds(pasts) + _correction(design, self._chance_effects))
        size = np.exp(np.maximum(self._stacked_log_size(pasts) + _correction(design, self._size_effects), 0))
        own = np.maximum(pasts.n_sales - 1, 0) ** 2
        spread = (own * pasts.spread + _PRIOR_SALES**2 * self._spread) / (own + _PRIOR_SALES**2)
        a, b = chance * (1 / correlation - 1), (1 - chance) * (1 / correlation - 1)
        any_sale = -np.expm1(special.betaln(a, b + horizon) - special.betaln(a, b))
        # The number of sales and its square, given that there is one.
        sales = horizon * chance / any_sale
        squared = sales * ((1 - chance) * (1 + (horizon - 1) * correlation) + horizon * chance)
        second = (sales * spread + squared * (1 + spread / np.maximum(pasts.n_sales, 1))) / sales**2
        variance = np.log(np.maximum(second, 1 + 1e-12) + 1 / (12 * (sales * size) ** 2))
        linear = design[:, : 1 + pasts.traits.shape[1]]
        columns = [np.ones(len(size)), linear, np.log(variance), np.log(sales), np.log(spread + 0.01) / 2]
        centre = np.log(sales * size) - variance / 2
        return horizon * chance * size, any_sale, centre, variance, np.column_stack(columns)


def _stack(
    estimates: np.ndarray,
    actual: np.ndarray,
    weights: np.ndarray,
    prior: np.ndarray,
    variance: Callable[..., Any],
) -> np.ndarray:
    """The weights from 0 of the estimates (n, k), by quasi-likelihood: reweighted least squares."""
    if not len(actual):
        return prior
    found, fitted = prior, estimates @ prior + 0.2 * np.median(actual)
    for _ in range(_N_STEPS):
        weighted = estimates.T * (weights / variance(fitted))
        gram = weighted @ estimates
        # The estimates are much alike, so a tenth of a case's information is what tells them apart.
        ridge = 0.1 * _PRIOR_CASES * np.diag(gram) / weights.sum() + 1e-9
        root = np.linalg.cholesky(gram + np.diag(ridge))
        found = optimize.nnls(root.T, np.linalg.solve(root, weighted @ actual + ridge * prior), maxiter=1000)[
            0
        ]
        fitted = estimates @ found
    return found


Family = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]  # → each case's score, information


def _binomial(actual: np.ndarray, log_odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    chance = special.expit(log_odds)
    return actual - chance, chance * (1 - chance)


def _poisson(actual: np.ndarray, log_mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return actual - np.exp(log_mean), np.exp(log_mean)


def _gamma(actual: np.ndarray, log_mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return actual * np.exp(-log_mean) - 1, np.ones(len(actual))


def _regress(
    design: np.ndarray,
    actual: np.ndarray,
    offset: np.ndarray,
    weights: np.ndarray,
    ridge: float,
    family: Family,
) -> np.ndarray:
    """A generalised linear model, by Fisher scoring. Noisier scores get a stronger ridge."""
    effects, squares = np.zeros(design.shape[1]), design**2
    for _ in range(_N_STEPS):
        scores, information = family(actual, offset + _correction(design, effects))
        scaled = design * np.sqrt(weights * information)[:, None]
        fisher = scaled.T @ scaled
        diagonal = np.diag(fisher) + 1e-12
        penalty = ridge * ((weights * scores) ** 2 @ squares) / diagonal + 1e-6 * diagonal.max()
        effects += np.linalg.solve(fisher + np.diag(penalty), (weights * scores) @ design - penalty * effects)
    return effects


def _correction(design: np.ndarray, effects: np.ndarray) -> np.ndarray:
    return (design @ effects).clip(-_LARGEST_CORRECTION, _LARGEST_CORRECTION)

"""How well counts in bins are fitted, tested and forecast, and what that costs."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import hawkes
from benchmarks.measure import REAL_DATA, Row, seconds, timed
from hawkes import Events, MaximumLikelihood
from tests.count_samples import CHAIN, counted, overdispersed

_SEEDS = 12


def _graph(rng: np.random.Generator, d: int = 3) -> np.ndarray:
    """About three weights per two streams, of 0.1 to 0.5, with a branching ratio of at most 0.8."""
    weights = rng.uniform(0.1, 0.5, (d, d)) * (rng.random((d, d)) < 1.5 / d)
    return weights * min(1, 0.8 / (np.abs(np.linalg.eigvals(weights)).max() + 1e-9))


def _jittered(table: pd.DataFrame, width: float) -> Events:
    rows, streams = np.indices(table.shape).reshape(2, -1).repeat(table.to_numpy().ravel(), axis=1)
    return Events((rows + np.random.default_rng(0).random(len(rows))) * width, streams)


def bench_recovery() -> Iterator[Row]:
    """Exact events of random graphs, with baselines of 0.1 to 5 per mean delay, counted in 30,000 bins."""
    for width, n_seeds in ((1, _SEEDS), (2, 4), (0.25, 4), (4, 4)):
        errors = []
        for seed in range(n_seeds):
            rng = np.random.default_rng([seed, 2])
            weights, rates = _graph(rng), 10 ** rng.uniform(-0.8, 0.5) * rng.uniform(0.6, 1.6, 3)
            table = counted(weights, 30_000, width, rates, seed)
            fits = [
                (1.0, Events.from_counts(table)),
                ("auto", Events.from_counts(table)),
                (1.0, _jittered(table, width)),
            ]
            with warnings.catch_warnings(action="ignore"):
                models = [
                    MaximumLikelihood(decay, "auto" if decay == "auto" else "constant").fit(events).model_
                    for decay, events in fits
                ]
            errors.append([np.abs(model.infectivity - weights).max() for model in models])
        for name, own in zip(
            ("decay given", "decay learned", "jitter, decay given"), np.transpose(errors), strict=True
        ):
            case = f"The largest error of a weight in {n_seeds} graphs, bins of {width} mean delays, {name}"
            bound = 0.05 if width == 1 and "jitter" not in name else None
            yield Row(case, own.max(), "", at_most=bound, detail=f"median {np.median(own):.3f}")


def bench_edges() -> Iterator[Row]:
    for d, n_bins, dispersion in ((5, 3000, 1.0), (5, 3000, 3.0), (30, 400, 1.5)):
        shares = []
        for seed in range(2 * _SEEDS if d < 10 else _SEEDS // 2):
            weights = _graph(np.random.default_rng([seed, 3]), d)
            events = overdispersed(dispersion, weights, 0.3).simulate(n_bins, seed)
            with warnings.catch_warnings(action="ignore"):
                edges = MaximumLikelihood(baseline="constant").fit(events).model_.edges(events, 0.05)
            is_true = weights[edges.target.astype(int), edges.source.astype(int)] > 0
            shares.append(
                [(~is_true).sum() / max(len(edges), 1), is_true.sum() / max((weights > 0).sum(), 1)]
            )
        false, found = np.mean(shares, axis=0)
        case = f"False edges at fdr=0.05: {d} streams, {n_bins:,} bins, dispersion {dispersion}"
        yield Row(case, false, "", at_most=0.1, detail=f"{found:.0%} of the true edges found")


def bench_cost() -> Iterator[Row]:
    few, many = (overdispersed(1.0, CHAIN, rate).simulate(30_000) for rate in (1, 1000))
    (slow, _), (quick, _) = (timed(partial(MaximumLikelihood().fit, events)) for events in (many, few))
    case = f"A default fit of 30,000 bins: {len(many):,} events over {len(few):,}"
    yield Row(case, slow / quick, at_most=5, detail=f"{seconds(slow)} and {seconds(quick)}")


def bench_influenza() -> Iterator[Row]:
    """Fitted on the first years, and forecast for the 20 weeks after them."""
    table = hawkes.read(REAL_DATA / "counts/influenza/cases.csv.gz", count="cases").to_counts()
    for years in (4, 5, 6, 7):
        n = 52 * years
        with warnings.catch_warnings(action="ignore"):
            fit = MaximumLikelihood().fit(Events.from_counts(table[:n]))
        model, later = fit.model_, table[n : n + 20].to_numpy()
        means = [model.forecast(Events.from_counts(table[:week]), "1w").mean for week in range(n, n + 20)]
        ours, last = (
            np.sqrt(np.mean((later - guess) ** 2)) for guess in (means, table[n - 1 : n + 19].to_numpy())
        )
        totals = model.forecast(Events.from_counts(table[:n]), "20w").paths.sum(axis=1)
        lower, upper = np.quantile(totals, [0.05, 0.95])
        detail = (
            f"last week's count {last:.2f}; baseline {fit.result_.chosen['baseline'].value}; "
            f"total {later.sum():,}, 90% interval {lower:,.0f} to {upper:,.0f}"
        )
        yield Row(
            f"Influenza after {years} years: one-week RMSE",
            ours,
            "",
            at_most=3.37 if years == 7 else None,
            detail=detail,
        )

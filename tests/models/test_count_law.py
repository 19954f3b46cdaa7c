from itertools import product

import numpy as np
import pandas as pd
import pytest

import hawkes
from hawkes import Events, HawkesError
from hawkes.data.events import bins_of
from hawkes.models.counts.ascent import CountProblem, Estimate
from hawkes.models.counts.drawing import CountFutures
from hawkes.models.counts.likelihood import BinLaw, CountSeries, log_likelihoods
from hawkes.models.model import parameters_of
from tests.count_samples import CHAIN, counted, overdispersed
from tests.naive.counts import log_probability


@pytest.mark.parametrize("excess", [0.0, 1.5])
def test_the_likelihood_matches_direct_sums(excess):
    rng = np.random.default_rng(0)
    table, weights = rng.poisson(1.5, (12, 4)), rng.uniform(0, 0.15, (2, 4, 4))
    law = BinLaw(
        rng.uniform(0.1, 1, (12, 4)),
        weights,
        np.array([0.3, 2]),
        excess * rng.uniform(0.5, 1, 4),
        rng.uniform(0.5, 1.5, (12, 1)),
    )
    series = CountSeries.of(bins_of(Events.from_counts(table)), given_first=False)
    expected = log_probability(table, law.background, weights, law.decays, 1 + law.excess, law.gains[:, 0])
    assert log_likelihoods(series, law)[0].sum() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("n_excess", "n_shapes", "is_pooled"), [(0, 1, False), (1, 3, True), (3, 1, False)])
def test_the_gradient_matches_differences(n_excess, n_shapes, is_pooled):
    rng = np.random.default_rng(1)
    table = np.where(rng.random((40, 3)) < 0.1, np.nan, rng.poisson(1.5, (40, 3)))
    table[20] = np.nan
    series = CountSeries.of(bins_of(Events.from_counts(table)), given_first=True)
    columns, patterns = (
        rng.normal(size=(2, len(series.bins), 2)),
        rng.random((2, 3, 3)) if is_pooled else None,
    )
    problem = CountProblem(
        series,
        1.0,
        columns[0],
        np.ones((3, 3), bool),
        patterns=patterns,
        l1=2.0,
        shrinkage=3.0,
        centre=0.1,
        gain_columns=columns[1],
    )
    sizes = [3, (2, 2) if is_pooled else (2, 3, 3), 2, n_excess, (2, n_shapes), (2, 1)]
    point = [rng.uniform(0.1, 0.4, size) for size in sizes]

    def objective(parts):
        return problem.objective(
            Estimate(np.exp(parts[0]), parts[1] ** 2, np.exp(parts[2]), np.expm1(parts[3]), *parts[4:])
        )

    for index, gradient in enumerate(objective(point)[1]):
        step = 1e-6 * rng.normal(size=gradient.shape)
        up, down = (
            objective([*point[:index], point[index] + s, *point[index + 1 :]])[0] for s in (step, -step)
        )
        assert up - down == pytest.approx(2 * np.vdot(gradient, step), rel=1e-5, abs=1e-12)


@pytest.mark.parametrize("dispersion", [1.0, 1.4])
def test_draws_follow_the_scored_law(dispersion):
    model = overdispersed(dispersion, np.array([[0.5, 0.4], [0.6, 0.1]]), 0.3)
    history = Events.from_counts([[1, 0], [0, 1]])
    cells = np.array(list(product(range(22), repeat=2)))
    chances = np.exp(
        [model.score(Events.from_counts(pd.DataFrame([cell], [2]), width=1), history) for cell in cells]
    )
    assert chances.sum() == pytest.approx(1, abs=1e-4)
    forecast = model.forecast(history, 1, n_paths=8000)
    np.testing.assert_allclose(forecast.mean, chances @ cells, rtol=2e-3)
    shares = (forecast.paths[:, None] == cells).all(axis=2).mean(axis=0)
    assert (np.abs(shares - chances) < 4.5 * np.sqrt(chances / 8000) + 2 / 8000).all()


def test_scores_add_up_over_a_split():
    events, model = Events.from_counts(counted(n_bins=200)), overdispersed(1.3)
    early, late = events.split(0.4)
    assert model.score(events) == pytest.approx(model.score(early) + model.score(late, early))


def test_a_forecast_of_counts_agrees_with_that_of_exact_times():
    model = hawkes.HawkesModel(0.5, CHAIN, 1.0)
    exact, binned = model.forecast(None, [5, 30]), overdispersed(1.0).forecast(None, [5, 30])
    np.testing.assert_allclose(binned.mean, exact.mean, rtol=0.01)
    np.testing.assert_allclose(binned.paths.mean(axis=0), binned.mean, rtol=0.04)
    np.testing.assert_allclose(binned.paths.std(axis=0), exact.paths.std(axis=0), rtol=0.06)
    with pytest.raises(HawkesError, match="whole bins"):
        overdispersed(1.0).forecast(None, 2.5)


def test_a_simulation_is_of_counts_however_large():
    model = overdispersed(2.0, rate=1e9)
    events = model.simulate(50, stationary=True)
    assert events.windows.tolist() == [[0, 50]]
    np.testing.assert_allclose(
        events.counts / 50, np.linalg.solve(np.eye(3) - CHAIN, model.baseline), rtol=1e-3
    )
    assert model.simulate(5, history=events).windows.tolist() == [[50, 55]]
    with pytest.raises(HawkesError, match="no parents"):
        model.simulate(5, return_parents=True)
    with pytest.raises(HawkesError, match="unstable"):
        overdispersed(1.0, np.array([[1.2]])).simulate(5)
    with pytest.raises(HawkesError, match="says nothing of exact times"):
        model.score(hawkes.HawkesModel(0.5, CHAIN, 1.0).simulate(10))


def test_the_variance_of_a_total_matches_its_draws():
    model = overdispersed(1.5)
    mean, variance = CountFutures(parameters_of(model), None).run(8).total(np.ones((8, 3), bool))
    totals = model.forecast(None, 8).paths.sum(axis=1)
    assert (mean, variance) == pytest.approx((totals.mean(), totals.var()), rel=0.08)

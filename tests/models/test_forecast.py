from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, sparse, stats

from hawkes import Events, HawkesError, HawkesModel
from hawkes.models import weights
from hawkes.models.model import parameters_of
from hawkes.models.simulation import expectation
from tests.models.small_models import MODELS, PHI, seasonal
from tests.naive import expectation as naive
from tests.naive import intensity as definition

MODEL = MODELS["dense"]
HISTORY = Events(np.linspace(7, 9.99, 12), np.arange(12) % 3, range(4), [(0, 10)])
HARD = {
    "decays far apart": HawkesModel(0.3, [PHI, PHI.T / 2], [1e5, 1e-2]),
    "a ring near instability": HawkesModel([1] + [0] * 19, 0.999 * np.roll(np.eye(20), 1, 0), 5.0),
    "critical": HawkesModel(0.3, np.full((4, 4), 0.25), 1.0),
    "unstable": HawkesModel(0.3, 3 * PHI, 1.0),
}


@pytest.mark.parametrize("model", (MODELS | HARD).values(), ids=MODELS | HARD)
@pytest.mark.parametrize("varies", [False, True])
@pytest.mark.parametrize("series_delays", [0, 500])
def test_the_mean_is_the_matrix_exponential(model, varies, series_delays, monkeypatch):
    monkeypatch.setattr(expectation, "_SERIES_DELAYS", series_delays)
    model, horizons = seasonal(model) if varies else model, [37.0, 1e-3, 2.0]
    parameters = parameters_of(model)
    pending = naive.pending_after(parameters, HISTORY)
    means = model.forecast(HISTORY, horizons, max_events=1e30).mean
    for mean, horizon in zip(means, horizons, strict=True):
        expected = naive.expected_counts(parameters, pending, 10.0, 10 + horizon)
        assert_allclose(mean, expected, rtol=1e-7, atol=1e-8 * expected.max())


@pytest.mark.parametrize("form", ["dense, three decays", "sparse, two decays by target"])
def test_iteration_gives_the_same_mean(form, monkeypatch):
    direct = MODELS[form].forecast(HISTORY, 20).mean
    monkeypatch.setattr(expectation, "_SERIES_DELAYS", 0)
    monkeypatch.setattr(weights, "_DIRECT_STREAMS", 0)
    assert_allclose(MODELS[form].forecast(HISTORY, 20).mean, direct, rtol=1e-8)


@pytest.mark.parametrize("levels", [[[2.0, 0.5], [0.25, 1.5]], [[2.0, 0.0]]])
@pytest.mark.parametrize("form", MODELS)
def test_the_paths_match_the_mean(form, levels):
    forecast = seasonal(MODELS[form], levels).forecast(HISTORY, [13, 0.5, 7, 0.5])
    paths = forecast.paths
    assert paths.shape == (4000, 4, 4)
    assert (np.abs(paths.mean(axis=0) - forecast.mean) < 4.5 * paths.std(axis=0) / np.sqrt(4000)).all()
    assert_array_equal(
        forecast.quantile([0, 0.05, 1]), np.quantile(paths, [0, 0.05, 1], 0, method="inverted_cdf")
    )


def test_intervals_cover_futures_drawn_by_thinning():
    model = HawkesModel([30, 20, 10, 25], PHI, 1.5)
    lower, upper = model.forecast(HISTORY, 4).quantile([0.05, 0.95])
    futures = np.array([model.simulate(4, seed, HISTORY, "thinning").counts for seed in range(1500)])
    covered = ((futures >= lower) & (futures <= upper)).astype(float)
    # A count on a bound is taken as half inside.
    assert 0.88 < (covered - ((futures == lower) | (futures == upper)) / 2).mean() < 0.92


def test_poisson_paths_are_poisson_and_independent_of_threads(monkeypatch):
    runs = []
    for threads in "13":
        monkeypatch.setenv("HAWKES_THREADS", threads)
        runs.append(HawkesModel(3, sparse.csr_array((2, 2)), 1).forecast(None, 2, n_paths=50_000).paths)
    assert_array_equal(*runs)
    found = np.bincount(np.minimum(runs[0].sum(axis=1), 25))
    chances = np.append(stats.poisson.pmf(np.arange(25), 12), stats.poisson.sf(24, 12))
    assert stats.chisquare(found[2:], chances[2:] / chances[2:].sum() * found[2:].sum()).pvalue > 1e-3


@pytest.mark.parametrize("form", ["dense, three decays", "sparse, two decays by target"])
def test_the_next_event_follows_the_intensity(form):
    model = seasonal(MODELS[form], period=1.0)
    found, parameters = model.forecast(HISTORY, 0.01).next_event, parameters_of(model)
    times = np.linspace(10, 24, 140_001)
    middles, before = (times[1:] + times[:-1]) / 2, model.compensator(HISTORY).sum()
    rates = model.intensity(HISTORY, middles)
    assert_allclose(rates[777], definition.intensity(parameters, HISTORY, middles[777]))
    quiet = np.exp(before - model.compensator(HISTORY, middles).sum(axis=1))
    assert_allclose(found.probabilities, quiet @ rates * 1e-4, atol=1e-4)
    assert found.mean == pytest.approx(quiet.sum() * 1e-4, rel=1e-4)
    assert found.quantile(0.9) == pytest.approx(middles[(quiet > 0.1).sum()] - 10, rel=1e-3)
    assert found.stream == model.names[(quiet @ rates).argmax()]


def test_the_next_event_may_wait_for_the_opening_or_never_come():
    closed = seasonal(MODEL, [[1e-5, 1.0]]).forecast(HISTORY, 1)
    assert closed.mean.sum() == closed.quantile(1).sum() == 0
    assert closed.next_event.quantile(0.5) == pytest.approx(5 + np.log(2))
    dying = HawkesModel(0, 0.5, 2.0).forecast(Events([0.0], ["0"]), 1).next_event
    assert dying.probabilities[0] == pytest.approx(1 - np.exp(-0.5))
    assert dying.mean == dying.quantile(0.5) == np.inf


def test_datetimes_and_tables():
    times = pd.Timestamp("2024-03-01") + pd.to_timedelta(HISTORY.times, "s")
    history = Events(times, HISTORY.streams, range(4), [("2024-03-01", "2024-03-01 00:00:10")])
    forecast = MODEL.forecast(history, ["1min", timedelta(seconds=2)])
    assert_allclose(forecast.mean, MODEL.forecast(HISTORY, [60, 2]).mean)
    assert forecast.start == np.datetime64("2024-03-01T00:00:10")
    row = forecast.to_frame(0.8).set_index(["horizon", "stream"]).loc[2.0, "1"]
    assert row.tolist() == [forecast.mean[1, 1], *forecast.quantile([0.1, 0.5, 0.9])[:, 1, 1]]
    assert MODEL.forecast(history, "1min").quantile(0.5).shape == (4,)


@pytest.mark.parametrize("form", MODELS)
def test_what_if_is_the_difference_that_one_event_makes(form):
    model = MODELS[form]
    effect = model.what_if("2", [0.5, 3])
    extra = model.forecast(Events([0.0], ["2"]), [0.5, 3]).mean - model.forecast(None, [0.5, 3]).mean
    assert_allclose(effect[[0.5, 3]].T, extra, atol=1e-8)
    assert_allclose(effect["total"], (np.linalg.inv(np.eye(4) - model.infectivity) - np.eye(4))[:, 2])
    assert list(effect.index) == model.names


def test_what_if_without_a_decay_or_a_total():
    assert_allclose(MODEL.with_decay(None).what_if(0), MODEL.what_if("0"))
    effect = HawkesModel(1, 1.5, 1).what_if(0, 2)
    assert effect[2.0].item() == pytest.approx(integrate.quad(lambda t: 1.5 * np.exp(t / 2), 0, 2)[0])
    assert np.isnan(effect["total"].item())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.forecast(HISTORY, []), "at least one horizon"),
        (lambda: MODEL.forecast(HISTORY, [1, 0]), "horizon must be positive"),
        (lambda: MODEL.forecast(HISTORY, 1, n_paths=0), "n_paths must be"),
        (lambda: MODEL.forecast(HISTORY, 1).quantile(95), "between 0 and 1"),
        (lambda: MODEL.forecast(HISTORY, 1).to_frame(90), "between 0 and 1"),
        (lambda: MODEL.forecast(HISTORY, 1e9).quantile(0.5), "cap of 20,000,000"),
        (lambda: MODEL.forecast(HISTORY, 10, max_events=45).quantile(0.5), "passed the cap of 45"),
        (lambda: MODEL.forecast(HISTORY, 1, n_paths=10**9).quantile(0.5), "16 GB"),
        (lambda: HARD["unstable"].forecast(HISTORY, 1), "unstable: its branching ratio is 1.56"),
        (lambda: HARD["unstable"].what_if(0), "Give a horizon"),
        (lambda: MODEL.what_if("x"), "do not include 'x'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(HawkesError, match=message):
        call()

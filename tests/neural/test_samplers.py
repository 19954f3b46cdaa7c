import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hawkes
from hawkes import HawkesError, HawkesWarning
from hawkes.data.clock import Clock
from hawkes.models.forecasting.forecast import Forecast
from hawkes.neural.fastpoint import sampling
from tests.naive import fastpoint as naive
from tests.neural.samples import HISTORY, small_model, small_process


def rescaled_gaps(process, events):
    """Unit exponentials, if the events follow the process."""
    w, alpha, beta = process.rates
    edges, levels = naive.levels(process, events.times, events.streams, *events.windows[0])
    for k, times in enumerate(events.to_lists()):
        areas = np.interp(times, edges, np.append(0, np.cumsum(np.diff(edges) * (levels @ w[k]))))
        lags = np.maximum(times[:, None] - times, 0)
        yield np.diff(
            areas + sum(a * -np.expm1(-b * lags).sum(axis=1) for a, b in zip(alpha[k], beta[k], strict=True))
        )


@pytest.mark.parametrize("method", ["cluster", "thinning"])
def test_an_exact_sampler_follows_the_intensity(method, monkeypatch):
    monkeypatch.setattr(sampling, "_EVENTS_PER_CALL", 20)  # so that families cross many calls
    gaps = [
        rescaled_gaps(small_process(), small_model().simulate(200, seed, method=method)) for seed in range(8)
    ]
    assert stats.kstest(np.concatenate([part for each in gaps for part in each]), "expon").pvalue > 0.001


def test_the_three_samplers_agree_after_a_history():
    model = small_model(excitation=0.4)
    exactly = model.forecast(HISTORY, 3.0, n_paths=10_000).paths
    thinned = np.array([model.simulate(3.0, seed, HISTORY, "thinning").counts for seed in range(1000)])
    particles = model.particles(3.0, 0, HISTORY, n_particles=40_000, threshold=0.9)
    assert particles.n_resamplings > 0
    assert particles.mean_weight == pytest.approx(1, abs=0.05)
    for feature in (lambda n: n, lambda n: n == 0, lambda n: n[:, :1] * n):
        mean, spread = feature(exactly).mean(axis=0), feature(exactly).std(axis=0)
        for found, size in (
            (feature(thinned).mean(axis=0), len(thinned)),
            (particles.weights @ feature(particles.counts), particles.ess),
        ):
            assert (np.abs(found - mean) < 4 * spread * np.sqrt(1 / size + 1 / len(exactly))).all()


def joined(history, future):
    columns = (np.append(history.times, future.times), np.append(history.streams, future.streams))
    return hawkes.Events(*columns, history.names, [(history.windows[0, 0], future.windows[0, 1])])


def test_a_weight_is_the_likelihood_over_the_proposal():
    process, model = small_process(0.4), small_model(0.4)
    particles = model.particles(2.0, 3, HISTORY, n_particles=20, threshold=0)
    proposal, logs = process.rates.w / (1 - model.self_excitation[:, None]), []
    for future in particles:
        whole = joined(HISTORY, future)
        edges, levels = naive.levels(process, whole.times, whole.streams, *whole.windows[0])
        rates = (levels @ proposal.T)[edges.searchsorted(future.times, "right") - 1, future.streams]
        area = np.diff(np.maximum(edges, 1.9)) @ levels @ proposal.sum(axis=0)
        logs.append(model.score(future, HISTORY) - np.log(rates).sum() + area)
    assert_allclose(particles.weights * 20 * particles.mean_weight, np.exp(logs), rtol=1e-4)
    assert particles.ess == pytest.approx(1 / np.square(particles.weights).sum())


def test_a_resampled_particle_keeps_its_ancestors_events():
    particles = small_model(0.2).particles(6.0, n_particles=30, threshold=1)
    assert particles.n_resamplings == 7
    assert_array_equal([future.counts for future in particles], particles.counts)
    assert particles.ess < particles.ess_trace[-1]


def test_the_table_of_particles_is_weighted():
    particles = small_model(0.2).particles(3.0, n_particles=300, threshold=0)
    table, counts = particles.to_frame(0.8), particles.counts
    assert table.stream.tolist() == particles.names
    assert_allclose(table["mean"], particles.mean)
    for title, q in {"lower": 0.1, "median": 0.5, "upper": 0.9}.items():
        assert (particles.weights @ (counts < table[title].to_numpy()) < q).all()
        assert (particles.weights @ (counts <= table[title].to_numpy()) >= q).all()


def test_smc_says_when_its_proposal_fails():
    with pytest.warns(HawkesWarning, match="poor sample"):
        small_model(1.8).simulate(100, method="smc")


def test_running_out_of_room_changes_no_event(monkeypatch):
    roomy = small_model().simulate(50, 1)
    monkeypatch.setattr(sampling, "_SPARE_ROOM", 0.0)
    assert len(roomy) > 64
    assert_array_equal(small_model().simulate(50, 1).times, roomy.times)


def test_a_forecast_is_that_of_the_other_models(monkeypatch):
    forecast = small_model().forecast(HISTORY, [4.0, 1.0])
    assert isinstance(forecast, Forecast)
    assert (forecast.start, forecast.mean.shape, len(forecast.to_frame())) == (1.9, (2, 3), 6)
    errors = forecast.paths.std(axis=0) / np.sqrt(forecast.n_paths)
    assert (np.abs(forecast.mean - forecast.paths.mean(axis=0)) < 4 * errors).all()
    assert (forecast.quantile(0.9)[0] > forecast.quantile(0.9)[1]).all()
    monkeypatch.setenv("HAWKES_THREADS", "3")
    assert_array_equal(small_model().forecast(HISTORY, [4.0, 1.0]).mean, forecast.mean)


def test_the_next_event_is_the_first_of_a_future():
    model = small_model()
    first = model.forecast(HISTORY, 1.0, n_paths=1).next_event
    futures = [model.simulate(30, seed, HISTORY) for seed in range(600)]
    waits, streams = np.array([(future.times[0] - 1.9, future.streams[0]) for future in futures]).T
    assert first.probabilities.sum() == pytest.approx(1)
    assert stats.chisquare(np.bincount(streams.astype(int)), 600 * first.probabilities).pvalue > 0.001
    assert abs(waits.mean() - first.mean) < 4 * waits.std() / np.sqrt(600)


def test_datetimes_go_on_from_the_fit_and_into_a_store(tmp_path):
    model = small_model(clock=Clock("datetime", "Europe/Paris"), end=1_700_000_000 * 10**9 + 1)
    events = model.simulate("2min", 4)
    assert events.windows[0, 0] == np.datetime64(1_700_000_000 * 10**9 + 1, "ns")
    assert events.tz == "Europe/Paris"
    assert_array_equal(model.simulate("2min", 4, out=tmp_path / "run.h5").times, events.times)
    early, late = events.split(0.5)
    assert model.score(early) + model.score(late, early) == pytest.approx(model.score(events))
    assert model.simulate(5, 0, events).windows[0, 0] == events.windows[0, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.simulate(1, method="ogata"), "smc"),
        (lambda model: model.simulate(100, max_events=10), "cap of 10"),
        (lambda model: model.simulate(1e9), "Check the unit"),
        (lambda model: model.simulate(1, history=HISTORY, start=3), "not both"),
        (lambda model: model.particles(1, threshold=2), "threshold"),
        (lambda model: model.particles(1, n_particles=0), "n_particles"),
        (lambda model: model.forecast(HISTORY, []), "at least one"),
        (lambda model: model.forecast(HISTORY, 3, max_events=20), "passed the cap"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(HawkesError, match=message):
        call(small_model())

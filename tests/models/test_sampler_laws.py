"""Both samplers against the laws of the process. Each bound is about 4.5 standard errors, or p = 0.001."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hawkes import Events, HawkesModel
from hawkes.data.events import record_of
from hawkes.models.likelihood.intensity import at_events
from hawkes.models.model import parameters_of
from hawkes.models.simulation import branching
from tests.models.small_models import MODELS, seasonal
from tests.naive import expectation as naive

pytestmark = pytest.mark.parametrize("method", ["cluster", "thinning"])
BURST = Events(np.linspace(9, 9.99, 30), np.arange(30) % 3, range(4), [(0, 10)])


def gaps_of(model, events):
    found = at_events(parameters_of(model), record_of(events))
    return np.concatenate([np.diff(found.compensator[events.streams == k], prepend=0) for k in range(4)])


@pytest.mark.parametrize("form", MODELS)
def test_rates_and_covariances_match_the_closed_forms(form, method):
    n_bins, width = 1500, 200.0
    events = MODELS[form].simulate(n_bins * width, seed=1, method=method)
    rates, covariance = naive.moments(MODELS[form])
    counts = np.bincount((events.times // width).astype(int) * 4 + events.streams).reshape(n_bins, 4)
    variances = np.diag(covariance)
    assert (
        np.abs(events.counts / events.duration - rates) < 4.5 * np.sqrt(variances / events.duration)
    ).all()
    errors = np.sqrt((np.outer(variances, variances) + covariance**2) / n_bins)
    assert (np.abs(np.cov(counts.T) / width - covariance) < 4.5 * errors).all()


@pytest.mark.parametrize("form", MODELS)
def test_rescaled_gaps_are_exponential_under_a_profile_and_across_blocks(form, method, monkeypatch):
    monkeypatch.setattr(branching, "_BLOCK_EVENTS", 200)
    model = seasonal(MODELS[form])
    events = model.simulate(15_000, seed=2, method=method)
    assert (np.diff(events.times) > 0).all()
    assert stats.kstest(gaps_of(model, events), "expon").pvalue > 1e-3
    assert stats.kstest(gaps_of(MODELS[form], events), "expon").pvalue < 1e-6


@pytest.mark.parametrize("history", [None, BURST])
def test_the_residual_test_rejects_at_its_nominal_rate(history, method):
    model, p_values = MODELS["dense, three decays"], []
    for seed in range(150):
        new = model.simulate(60, seed, history, method)
        start, both = new.windows[0, 0], new
        if history is not None:
            columns = (np.concatenate([history.times, new.times]), np.append(history.streams, new.streams))
            both = Events(*columns, range(4), [(0, 70)])
        gaps = np.diff(model.compensator(both, np.append(start, new.times[:30])).sum(axis=1))
        p_values.append(stats.kstest(gaps, "expon").pvalue)
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3
    assert stats.binomtest(int(np.sum(np.array(p_values) < 0.05)), 150, 0.05).pvalue > 1e-3


@pytest.mark.parametrize("form", ["dense, by target", "sparse", "low rank, two decays"])
def test_parents_follow_the_infectivity_and_the_decay(form, method, monkeypatch):
    monkeypatch.setattr(branching, "_BLOCK_EVENTS", 500)
    model, parameters = MODELS[form], parameters_of(MODELS[form])
    events, parents = model.simulate(30_000, 3, method=method, return_parents=True)
    assert_allclose(events.times, model.simulate(30_000, 3, method=method).times, rtol=0)
    children = np.flatnonzero(parents >= 0)
    assert (parents[children] < children).all()
    assert abs((parents == -1).sum() - 30_000) < 4.5 * np.sqrt(30_000)
    targets, sources = events.streams[children], events.streams[parents[children]]
    expected = model.infectivity * events.counts
    found = np.bincount(targets * 4 + sources, minlength=16).reshape(4, 4)
    assert (np.abs(found - expected) <= 4.5 * np.sqrt(expected)).all()
    delays = events.times[children] - events.times[parents[children]]
    shares = np.array([term.toarray()[targets, sources] for term in model.terms])
    later = (shares * np.exp(-parameters.decays[:, targets] * delays)).sum(axis=0) / shares.sum(axis=0)
    assert stats.kstest(later, "uniform").pvalue > 1e-3


def test_the_history_s_children_are_marked(method):
    model = MODELS["dense"]
    history = Events(np.full(5000, 9.5), np.zeros(5000, int), range(4), [(0, 10)])
    events, parents = model.simulate(50, 0, history, method, return_parents=True)
    expected = naive.pending_after(parameters_of(model), history).sum()
    assert events.windows.tolist() == [[10, 60]]
    assert abs((parents == -2).sum() - expected) < 4.5 * np.sqrt(expected)


def test_a_stationary_start_has_the_mean_and_variance_of_a_late_stretch(method):
    model = HawkesModel(4.0, 0.8, 1.0)
    counts = np.array([len(model.simulate(1, seed, None, method, stationary=True)) for seed in range(400)])
    variance = 20 * (25 - 24 * -np.expm1(-0.2) / 0.2)
    assert abs(counts.mean() - 20) < 4.5 * np.sqrt(variance / 400)
    # From the stationary mean without its spread, the variance would be 42 instead of 65.
    assert counts.var() == pytest.approx(variance, rel=0.25)


def test_offspring_in_the_hundreds_are_poisson(method):
    model = HawkesModel([1.0, 0.0], [[0, 0], [900.0, 0]], 50.0)
    events, parents = model.simulate(300, 0, method=method, return_parents=True)
    counts = np.bincount(parents[parents >= 0], minlength=len(events))
    counts = counts[(events.streams == 0) & (events.times < 299)]
    assert abs(counts.mean() - 900) < 4.5 * 30 / np.sqrt(len(counts))
    assert counts.var() == pytest.approx(900, rel=4.5 * np.sqrt(2 / len(counts)))


def test_many_streams_get_their_own_rates(method):
    rng = np.random.default_rng(0)
    w, h = rng.random((2, 5, 150)) ** 3 / 10
    model = HawkesModel.low_rank(rng.random(150), w / 2, h, 2.0, rng.random(150) / 4)
    rates, covariance = naive.moments(model)
    surplus = model.simulate(1500, 0, method=method).counts / 1500 - rates
    assert 1e-3 < stats.chi2.sf(1500 * surplus @ np.linalg.solve(covariance, surplus), 150) < 1 - 1e-3

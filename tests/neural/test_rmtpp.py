import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import hawkes
from hawkes.data.clock import Clock
from hawkes.neural import RMTPP, RMTPPModel
from hawkes.neural.rmtpp import model as rmtpp_model
from hawkes.neural.rmtpp.network import by_name, first_network
from tests.naive.fastpoint import rmtpp_log_likelihood
from tests.neural.samples import HIDDEN, HISTORY, NAMES, awkward_events


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(rmtpp_model, "_LONGEST_BLOCK", 16)


def random_model(background):
    rng, network = np.random.default_rng(0), first_network(np.array([5, 3, 2]), HIDDEN, background, 0)
    for array in by_name(network).values():
        array += rng.normal(0, 0.4, array.shape)
    network.log_decay[:] = -0.5
    return RMTPPModel(NAMES, Clock(), 0.0, 0.4, network), by_name(network)


@pytest.mark.parametrize("background", [False, True])
def test_the_score_is_that_of_the_naive_twin(background):
    model, arrays = random_model(background)
    for events in map(awkward_events, range(5)):
        assert model.score(events) == pytest.approx(rmtpp_log_likelihood(arrays, 0.4, events), rel=1e-4)
        early, late = events.split(0.8)
        assert model.score(early) + model.score(late, early) == pytest.approx(model.score(events), rel=1e-5)


def test_its_futures_follow_its_likelihood():
    model, _ = random_model(True)
    forecast = model.forecast(HISTORY, [0.5, 5.0], n_paths=3000)
    totals = forecast.paths.sum(axis=2)
    silence = hawkes.Events(np.empty(0), np.empty(0, int), NAMES, [(1.9, 2.4)])
    chance = np.exp(model.score(silence, HISTORY))
    assert stats.binomtest(int((totals[:, 0] == 0).sum()), 3000, chance).pvalue > 0.001
    assert forecast.next_event.quantile(1 - chance) == pytest.approx(0.5, rel=0.01)
    for k in range(3):
        lone = (hawkes.Events([t], [k], NAMES, [(1.9, 2.4)]) for t in 1.9 + (np.arange(20) + 0.5) / 40)
        chance = sum(np.exp(model.score(events, HISTORY)) for events in lone) / 40
        seen = (totals[:, 0] == 1) & (forecast.paths[:, 0, k] == 1)
        assert stats.binomtest(int(seen.sum()), 3000, chance).pvalue > 0.001


def test_it_learns_who_follows_whom_and_is_saved(tmp_path):
    truth = hawkes.HawkesModel([0.5, 0.05, 0.05], [[0, 0, 0], [0.8, 0, 0], [0, 0.8, 0]], 10.0, NAMES)
    train, test = truth.simulate(6000).split(0.9)
    model = RMTPP(background=True, hidden=HIDDEN).fit(train).model_
    poisson = hawkes.HawkesModel(train.counts / train.duration, np.zeros((3, 3)), 1.0, NAMES).score(test)
    assert 0.7 < (model.score(test) - poisson) / (truth.score(test) - poisson) < 1.02
    model.save(tmp_path / "model.h5")
    loaded = hawkes.load(tmp_path / "model.h5")
    assert loaded.score(test) == model.score(test)
    assert_array_equal(loaded.simulate(500, 1).times, model.simulate(500, 1).times)
    assert len(model.simulate(2000)) / 2000 == pytest.approx(len(train) / train.duration, rel=0.3)


@pytest.mark.parametrize("background", [False, True])
def test_the_x64_switch_of_jax_changes_nothing(background, tmp_path):
    def results():
        random_model(background)[0].save(tmp_path / "model.h5")
        model = hawkes.load(tmp_path / "model.h5")
        ahead = model.forecast(HISTORY, 2.0, n_paths=100)
        return model.score(HISTORY), model.simulate(20).times, ahead.mean, ahead.next_event.probabilities

    usual = results()
    with jax.enable_x64(True):
        np.testing.assert_equal(results(), usual)

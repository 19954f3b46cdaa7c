from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

import hawkes
from hawkes.models.likelihood.score import log_likelihood, score
from hawkes.models.parameters import Parameters
from hawkes.models.weights import DenseWeights
from tests.full_rank_samples import use_tiny_chunks
from tests.naive import exponential as naive

DECAYS = np.array([0.01, 2.0, 900.0])


def parameters_for(data, theta, matrices, decays):
    names = data.record.names
    return Parameters.of(theta[:, 0], matrices, decays, names, data.profile, mean_weight=data.mean_weight)


@pytest.mark.parametrize("datetimes", [False, True])
@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize("form", [np.array, csr_array])
def test_matches_the_quadratic_formula_across_chunks_and_shares(datetimes, extras, form, monkeypatch):
    use_tiny_chunks(monkeypatch)
    setting = naive.awkward_setting(0, datetimes, extras)
    theta = np.random.default_rng(1).random((3, 10))
    theta[:, 1:] *= theta[:, 1:] > 0.4
    matrices = map(form, np.split(theta[:, 1:], 3, axis=1))
    expected = naive.log_likelihood(theta, *naive.design(setting, DECAYS))
    actual = log_likelihood(parameters_for(setting, theta, matrices, DECAYS), setting.record)
    assert actual == pytest.approx(expected, rel=1e-11)


def test_a_decay_for_each_target():
    setting = naive.awkward_setting(2)
    theta = np.random.default_rng(3).random((3, 4))
    spread = np.column_stack([theta[:, 0], np.kron(np.eye(3), np.ones(3)) * np.tile(theta[:, 1:], 3)])
    expected = naive.log_likelihood(spread, *naive.design(setting, DECAYS))
    actual = log_likelihood(parameters_for(setting, theta, [theta[:, 1:]], [DECAYS]), setting.record)
    assert actual == pytest.approx(expected, rel=1e-11)


@pytest.fixture
def pair():
    rng = np.random.default_rng(4)
    events = hawkes.Events(rng.random(200) * 50, rng.integers(0, 2, 200))
    return Parameters.of(np.array([0.5, 1.0]), [np.full((2, 2), 0.2)], [0.7], ("0", "1")), events


def test_the_scores_of_two_halves_add_up_given_the_history(pair):
    parameters, events = pair
    early, late = events.split(0.5)
    assert score(parameters, early) + score(parameters, late, early) == pytest.approx(
        score(parameters, events)
    )
    assert score(parameters, late, early) != pytest.approx(score(parameters, late))
    with pytest.raises(hawkes.HawkesError, match="past the start"):
        score(parameters, late, events)


def test_an_impossible_event_scores_minus_infinity(pair):
    parameters, events = pair
    assert score(replace(parameters, baseline=np.zeros(2)), events) == -np.inf


def test_negative_weights_are_refused(pair):
    parameters, events = pair
    with pytest.raises(hawkes.HawkesError, match="negative"):
        score(replace(parameters, weights=(DenseWeights(-np.eye(2)),)), events)


def test_events_and_history_may_name_their_streams_in_another_order(pair):
    parameters, events = pair
    early, late = events.split(0.5)
    parameters = replace(parameters, weights=(DenseWeights(np.array([[0.1, 0.5], [0.0, 0.3]])),))
    swapped = score(parameters, late.select(["1", "0"]), early.select(["1", "0"]))
    assert swapped == pytest.approx(score(parameters, late, early))

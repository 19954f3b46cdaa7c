import numpy as np
import pytest
from scipy.sparse import csr_array

import hawkes
from hawkes import Events, HawkesModel, HawkesWarning
from hawkes.estimators.result import FitResult
from hawkes.estimators.safeguards import stabilised
from hawkes.models.model import parameters_of

ESTIMATORS = [hawkes.MaximumLikelihood, hawkes.LeastSquares, hawkes.LowRankEM]


@pytest.fixture(scope="module")
def late_burst():
    """Two calm streams, and a third that takes off just before the end."""
    calm = HawkesModel([1.0, 1.0], 0.5 * np.eye(2), 1.0).simulate(3000, seed=0)
    burst = 2995 + np.log(np.linspace(1, np.exp(4.99), 100))
    return Events.from_lists([*calm.to_lists(), burst], windows=[(0, 3000)])


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_few_events_do_not_make_the_default_fit_unstable(estimator, late_burst):
    with pytest.warns(HawkesWarning, match="held to 99%.*unstable"):
        fit = estimator(baseline="constant").fit(late_burst)
    assert fit.model_.branching_ratio < 0.995
    assert "most offspring" in fit.result_.chosen
    with pytest.warns(HawkesWarning, match="model is unstable"):
        plain = estimator(decay=fit.model_.decay, baseline="constant").fit(late_burst)
    np.testing.assert_allclose(fit.model_.infectivity[:2], plain.model_.infectivity[:2], atol=0.01)
    assert len(fit.model_.simulate(100, seed=0))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_regularisation_decides_whatever_the_decay(estimator, late_burst):
    with pytest.warns(HawkesWarning, match="model is unstable"):
        free = estimator(baseline="constant", regularisation=False).fit(late_burst).model_
    with pytest.warns(HawkesWarning, match="held to 99%"):
        held = estimator(decay=free.decay, baseline="constant", regularisation=True).fit(late_burst).model_
    assert held.branching_ratio < 0.995 < free.branching_ratio


def test_a_given_decay_gives_the_plain_optimum(late_burst):
    with pytest.warns(HawkesWarning, match="model is unstable"):
        assert hawkes.MaximumLikelihood(1.0, "constant").fit(late_burst).model_.branching_ratio > 1


def test_a_record_that_grows_stays_unstable():
    events = HawkesModel([1.0], [[1.3]], 1.0).simulate(22, seed=0, max_events=1e6)
    with pytest.warns(HawkesWarning, match="model is unstable"):
        assert hawkes.MaximumLikelihood(baseline="constant").fit(events).model_.branching_ratio > 1


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_only_the_rows_with_too_many_offspring_shrink(form):
    model = HawkesModel([1, 1], form(np.array([[0.5, 0.1], [0.01, 1.0]])), 1.0)
    with pytest.warns(HawkesWarning, match="held to 99%"):
        stable, _ = stabilised(parameters_of(model), FitResult(True, 0, "", []), np.array([1000, 10]))
    np.testing.assert_allclose(stable.dense(), [[0.5, 0.1], [0.00495, 0.495]])
    assert stable.weights[0].form == parameters_of(model).weights[0].form

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import hawkes
from hawkes.estimators.full_rank import normal_equations
from hawkes.estimators.full_rank.method import Penalty
from hawkes.estimators.full_rank.normal_equations import Squares
from tests.full_rank_samples import PHI, error, sample, sparse_model
from tests.naive import exponential as naive
from tests.seasonal_samples import DAY, draw, on_clock, trading_hours


def plain(decay=2.0, **settings):
    return hawkes.LeastSquares(decay, "constant", **settings)


def test_recovers_the_truth():
    np.testing.assert_allclose(plain().fit(sample()).model_.infectivity, PHI, atol=0.03)


@pytest.mark.parametrize("nonnegative", [True, False])
@pytest.mark.parametrize("penalty", [Penalty(), Penalty(l1=3.0), Penalty(l2=40.0)])
def test_no_general_optimiser_does_better(nonnegative, penalty):
    setting, decays = naive.awkward_setting(6, n=100), np.array([1.5])
    (streams, x, _), gram = naive.design(setting, decays), naive.gram(setting, decays, 0)
    rate = (streams == 0).sum() / setting.exposure[0]

    def loss(theta):
        fit = (theta @ gram @ theta / 2 - (x[streams == 0] @ theta).sum()) / rate
        return fit + penalty.l1 * np.abs(theta[2:]).sum() + penalty.l2 / 2 * theta[1:] @ theta[1:]

    reference = minimize(loss, np.full(4, 0.1), bounds=[(0 if nonnegative else None, None)] * 4, tol=1e-14)
    fit = Squares(nonnegative=nonnegative).fit(setting, decays, penalty)
    assert loss(fit.theta[:4]) < reference.fun + 1e-8
    assert fit.values[0] == pytest.approx(-loss(fit.theta[:4]))


def test_inhibition_shows_when_asked_for():
    rng = np.random.default_rng(0)
    causes, victims = np.sort(rng.random((2, 5000)) * 10_000)
    spared = victims[victims - causes[causes.searchsorted(victims) - 1] > 0.5]
    events = hawkes.Events.from_lists([causes, spared])
    assert plain().fit(events).model_.infectivity[1, 0] == 0
    assert plain(nonnegative=False).fit(events).model_.infectivity[1, 0] < -0.1


@pytest.mark.parametrize("nonnegative", [True, False])
def test_a_mask_holds_edges_at_zero(nonnegative):
    infectivity = plain(mask=np.eye(3), nonnegative=nonnegative).fit(sample()).model_.infectivity
    assert np.count_nonzero(infectivity) == np.count_nonzero(infectivity.diagonal()) == 3


@pytest.mark.parametrize(
    ("name", "truth"),
    [("l1", sparse_model(30)), ("l2", hawkes.HawkesModel(0.1, np.full((30, 30), 0.02), 5.0))],
)
def test_each_chosen_penalty_helps_on_the_truth_that_it_suits(name, truth):
    events = truth.simulate(200, seed=2)
    fit = plain(5.0, **{name: "auto"}).fit(events)
    assert fit.result_.chosen[name].value > 0
    assert error(fit, truth) < error(plain(5.0).fit(events), truth)


def test_batches_that_abut_give_the_fit_of_the_whole():
    events, online = sample(1000), plain([2.0, 0.05])
    first, rest = events.split(0.3)
    for batch in (first, *rest.split(0.5)):
        online = pickle.loads(pickle.dumps(online.partial_fit(batch)))
    whole = plain([2.0, 0.05]).fit(events).model_
    np.testing.assert_allclose(online.model_.infectivity, whole.infectivity, atol=1e-7)
    np.testing.assert_allclose(online.model_.baseline, whole.baseline, atol=1e-7)


def test_memory_starts_empty_after_a_gap_between_batches():
    early, late = sample(1000).between(0, 400), sample(1000).between(500, 1000)
    times, streams = np.append(early.times, late.times), np.append(early.streams, late.streams)
    both = hawkes.Events(times, streams, early.names, [(0, 400), (500, 1000)])
    online = plain().fit(early).partial_fit(late)
    np.testing.assert_allclose(online.model_.infectivity, plain().fit(both).model_.infectivity, atol=1e-7)


def test_batches_that_overlap_or_bring_a_new_stream_are_refused():
    online = plain().fit(sample(1000).between(0, 600))
    with pytest.raises(hawkes.HawkesError, match="count twice"):
        online.partial_fit(sample(1000).between(500, 1000))
    with pytest.raises(hawkes.HawkesError, match="new"):
        online.partial_fit(hawkes.Events([700.0, 701.0], ["a", "new"]))


def test_later_batches_keep_the_closed_periods_and_may_be_empty():
    events = on_clock([draw(lambda t: 0.05 * trading_hours(t), 10 * DAY, seed=0, branching=0.5)])
    online = hawkes.LeastSquares(1.0).partial_fit(events.between(None, 4 * DAY))
    closed = online.model_.closed
    assert len(closed)
    online.partial_fit(events.between(4 * DAY, 4 * DAY + 60)).partial_fit(events.between(4 * DAY + 60))
    np.testing.assert_array_equal(online.model_.closed, closed)
    assert online.model_.branching_ratio == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("settings", [{}, {"l2": 5.0}, {"l1": 2.0, "nonnegative": False}], ids=str)
def test_solving_the_streams_in_shares_changes_nothing(monkeypatch, settings):
    whole = plain(**settings).fit(sample()).model_
    monkeypatch.setattr(normal_equations, "_SHARE", 1)
    shared = plain(**settings).fit(sample()).model_
    np.testing.assert_allclose(shared.infectivity, whole.infectivity, atol=1e-12)
    np.testing.assert_allclose(shared.baseline, whole.baseline, atol=1e-12)

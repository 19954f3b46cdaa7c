import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.sparse import csr_array

import hawkes
from hawkes.data.events import record_of
from hawkes.estimators.full_rank import likelihood, objective
from hawkes.estimators.full_rank.method import Penalty
from hawkes.models.likelihood.memory import FitData
from tests.full_rank_samples import PHI, TRUTH, error, sample, sparse_model
from tests.naive import exponential as naive


def plain(decay=2.0, **settings):
    return hawkes.MaximumLikelihood(decay, "constant", **settings)


def test_recovers_the_truth():
    fit = plain().fit(sample())
    assert fit.result_.converged
    assert fit.result_.n_iter < 10
    np.testing.assert_allclose(fit.model_.infectivity, PHI, atol=0.02)
    np.testing.assert_allclose(fit.model_.baseline, TRUTH.baseline, atol=0.02)
    assert fit.score(sample()) > TRUTH.score(sample())


@pytest.mark.parametrize("penalty", [Penalty(), Penalty(l1=5.0, background=0.5)])
def test_no_general_optimiser_does_better(penalty):
    data, decays = naive.awkward_setting(5), np.array([0.3, 4.0])
    design, prices = naive.design(data, decays), np.column_stack([np.zeros(3), *[1 - np.eye(3)] * 2])

    def loss(flat):
        theta = flat.reshape(3, 7)
        prior = penalty.background * np.log(theta[:, 0]).sum() - penalty.l1 * (prices * theta).sum()
        return -naive.log_likelihood(theta, *design) - prior

    reference = minimize(loss, np.full(21, 0.1), bounds=[(1e-12, None)] * 21, tol=1e-13)
    assert loss(likelihood.Likelihood().fit(data, decays, penalty).theta) < reference.fun + 1e-6


def test_em_never_lowers_the_likelihood_and_ends_where_newton_does():
    events = sample(1000)
    em = plain(solver="em").fit(events)
    assert (np.diff(em.result_.losses) <= 1e-14).all()
    assert em.result_.losses[-1] == pytest.approx(-em.score(events) / len(events))
    assert em.score(events) == pytest.approx(plain().fit(events).score(events), abs=0.01)


def test_growing_a_sparse_pattern_finds_the_optimum_over_all_pairs(monkeypatch):
    data, decays = FitData(record_of(sparse_model(60).simulate(300, seed=1))), np.array([5.0])
    full = likelihood.Likelihood().fit(data, decays, Penalty())
    monkeypatch.setattr(likelihood, "_MOST_DENSE_WEIGHTS", 0)
    grown = likelihood.Likelihood().fit(data, decays, Penalty())
    assert len(grown.layout) < len(full.layout) / 2
    assert grown.values.sum() == pytest.approx(full.values.sum(), abs=0.01)


def test_rows_too_wide_for_memory_still_converge(monkeypatch):
    events = sparse_model(20).simulate(1000, seed=1)
    best = plain(5.0).fit(events).score(events)
    monkeypatch.setattr(objective, "_MOST_NUMBERS", 1)
    assert plain(5.0).fit(events).score(events) == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_a_mask_holds_edges_at_zero(form):
    mask = PHI > 0
    mask[0, 2] = False
    infectivity = plain(mask=form(mask)).fit(sample()).model_.infectivity
    assert not infectivity[~mask].any()
    np.testing.assert_allclose(infectivity[1:], PHI[1:], atol=0.02)


def test_a_sparse_mask_serves_streams_beyond_any_full_matrix():
    from scipy.sparse import eye_array

    mask = csr_array(eye_array(10_000) + eye_array(10_000, k=-1))
    events = hawkes.HawkesModel(0.01, 0.25 * mask, 1.0).simulate(1000, seed=0)
    with pytest.raises(hawkes.HawkesError, match="LowRankEM"):
        plain().fit(events)
    with np.errstate(all="raise", under="ignore"):
        (term,) = plain(1.0, mask=mask, l1=1.0).fit(events).model_.terms
    assert term.form == "sparse"
    assert term.matrix.sum() / mask.nnz == pytest.approx(0.24, abs=0.03)


def test_a_chosen_penalty_helps_thin_data():
    truth = sparse_model(30)
    events = truth.simulate(600, seed=2)
    free, priced, default = plain(5.0), plain(5.0, l1="auto"), hawkes.MaximumLikelihood()
    errors = [error(estimator.fit(events), truth) for estimator in (free, priced, default)]
    assert priced.result_.chosen["l1"].value > 0
    assert "evidence" in default.result_.chosen
    assert errors[2] < min(errors[:2])
    assert np.count_nonzero(priced.model_.infectivity) < np.count_nonzero(free.model_.infectivity)


def test_a_stream_that_wakes_after_the_fit_is_no_shock():
    truth = hawkes.HawkesModel(np.full(6, 0.05), 0.7 * np.eye(6), 1.0)
    frame = truth.simulate(5000, seed=3).to_frame()
    frame = frame[frame["time"] > frame["stream"].map({"4": 3700, "5": 4000}).astype(float).fillna(0)]
    early, late = hawkes.Events(frame["time"], frame["stream"]).split(0.8)
    model = hawkes.MaximumLikelihood(baseline="constant").fit(early).model_
    assert early.counts[5] == 0
    assert model.infectivity[5, 5] > 0.5
    assert model.score(late, early) > truth.score(late, early) - 0.3 * len(late)


def test_sizes_scale_the_excitation():
    rng = np.random.default_rng(4)
    parents, sizes = rng.random(4000) * 8000, rng.exponential(3.0, 4000)
    children = np.repeat(parents, rng.poisson(sizes / 6))
    times = np.concatenate([parents, children + rng.exponential(0.5, len(children))])
    streams, weights = np.arange(len(times)) >= 4000, np.concatenate([sizes, np.full(len(children), 3.0)])
    sized, bare = (hawkes.Events(times, streams.astype(int), weights=given) for given in (weights, None))
    fit = plain().fit(sized)
    assert fit.model_.infectivity[1, 0] == pytest.approx(0.5, abs=0.05)
    assert fit.score(sized) > plain().fit(bare).score(bare) + 100


def test_stopping_early_warns():
    with pytest.warns(hawkes.HawkesWarning, match="did not converge.*max_iter=2"):
        assert not plain(solver="em", max_iter=2).fit(sample(1000)).result_.converged

from dataclasses import replace

import jax
import numpy as np
import pytest

from hawkes import NPHC, Events, HawkesModel, LowRankMoments
from hawkes.data.events import record_of
from hawkes.estimators.moments import covariance_matching, cumulants
from hawkes.estimators.moments.cumulant_matching import cumulants_of
from hawkes.estimators.moments.estimator import closed_form
from hawkes.models.baseline import constant_profile
from hawkes.models.weights import LowRank
from tests.low_rank_truth import error, planted
from tests.naive import third_cumulant as naive


def small_model(seed):
    rng = np.random.default_rng(seed)
    w = rng.uniform(0, 0.25, (2, 7))
    return LowRank(w, w, rng.uniform(0, 0.3, 7))


def covariance_of(matrix, rates):
    return cumulants_of(np.linalg.inv(np.eye(len(rates)) - matrix.toarray()), rates)[0]


def test_the_closed_form_is_exact_for_unequal_rates():
    rates, matrix = np.geomspace(0.01, 10, 7), small_model(0)
    np.testing.assert_allclose(closed_form(rates, covariance_of(matrix, rates)), matrix.toarray(), atol=1e-9)


@pytest.mark.parametrize("order", [None, 2])
def test_the_mismatch_equals_its_dense_formula(order):
    rates, (truth, start, trial) = np.geomspace(0.1, 3, 7), map(small_model, range(3))
    covariance, phi = covariance_of(truth, rates), trial.toarray()
    spread = np.linalg.inv(np.eye(7) - phi)
    if order:
        trial = replace(trial, diagonal=np.zeros(7))
        spread = sum(np.linalg.matrix_power(trial.toarray(), power) for power in range(order + 1))
    residual = np.linalg.solve(covariance_of(start, rates), spread * rates @ spread.T - covariance)
    target = covariance_matching.target_of(rates, covariance, start)
    with jax.enable_x64(True):
        mismatch = jax.jit(covariance_matching.mismatch, static_argnums=3)
        assert float(mismatch(trial.w, trial.diagonal, target, order)) == pytest.approx(
            np.trace(residual @ residual)
        )
        assert np.isnan(mismatch(4 * trial.w, trial.diagonal, target, order))


def test_low_rank_moments_recover_the_infectivity_its_rank_and_the_baseline():
    truth = planted(40, 4)
    events = truth.simulate(2e6)
    fit = LowRankMoments().fit(events)
    assert fit.result_.chosen["rank"].value == 4
    assert error(fit, truth) < 0.08
    np.testing.assert_allclose(fit.model_.baseline, truth.baseline, atol=0.2 * truth.baseline.mean())
    assert fit.model_.decay is None
    assert fit.model_.with_decay(1.0).score(events) == pytest.approx(truth.score(events), rel=1e-3)
    assert error(LowRankMoments(4, 10.0, solver="neumann").fit(events), truth) < 0.08
    pure = LowRankMoments(4, 10.0, diagonal=False).fit(events)
    assert not pure.model_.terms[0].matrix.diagonal.any()
    assert error(pure, truth) > 0.3


@pytest.mark.parametrize("chunk_events", [1000, 9])
def test_the_third_cumulant_equals_its_definition(chunk_events, monkeypatch):
    monkeypatch.setattr(cumulants._TriplePass, "chunk_events", chunk_events)
    rng = np.random.default_rng(0)
    times = np.sort(np.r_[rng.integers(0, 200, 150), rng.integers(240, 248, 12)]) / 4  # with ties
    streams, windows = rng.integers(0, 3, len(times)), [(0, 30), (30, 50), (60, 62)]
    record = record_of(Events(times, streams, range(4), windows))
    streams, groups, drift = (
        record.streams.read(),
        np.array([0, 1, 0, 1], np.int32),
        np.array([[0.5, 2], [1.5, 0.2]]),
    )
    profile = replace(
        constant_profile(4, record.clock),
        groups=groups,
        season=np.ones((2, 1)),
        drift_edges=np.array([20.1]),
        drift=drift,
    )
    expected = naive.third_cumulant(
        times, streams, 4, windows, 1.3, lambda t: drift[groups, int(t >= 20.1)], [20.1]
    )
    np.testing.assert_allclose(cumulants.third_cumulant(record, 1.3, profile), expected, atol=1e-10)


def test_nphc_finds_the_direction_of_a_sparse_graph():
    phi = np.zeros((7, 7))
    phi[[0, 0, 2, 4, 4, 5, 6], [1, 3, 1, 3, 5, 5, 2]] = 0.4
    truth = HawkesModel(np.full(7, 0.01), phi, 1.0)
    events = truth.simulate(3e6)
    rates = events.counts / events.duration
    expected = cumulants_of(np.linalg.inv(np.eye(7) - phi), rates)[1]
    found = cumulants.third_cumulant(record_of(events), 15.0)
    assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(expected)
    assert error(NPHC().fit(events), truth) < 0.2
    assert error(NPHC(symmetry=1e9).fit(events), truth) > 0.5


def test_nphc_stays_symmetric_where_the_third_cumulant_is_noise():
    truth = planted(7, 2)
    assert error(NPHC(10.0).fit(truth.simulate(1e5)), truth) < 0.15


@pytest.mark.parametrize("seed", range(3))
def test_nphc_finds_the_direction_between_two_streams(seed):
    truth = HawkesModel([0.5, 0.2], [[0.3, 0.0], [0.4, 0.2]], 2.0)
    fitted = NPHC().fit(truth.simulate(200_000, seed=seed)).model_
    np.testing.assert_allclose(fitted.infectivity, truth.infectivity, atol=0.1)

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

from hawkes import (
    NPHC,
    Events,
    HawkesError,
    HawkesModel,
    HawkesWarning,
    LowRankEM,
    LowRankMoments,
    LowRankSGD,
)
from hawkes.data.events import record_of
from hawkes.estimators.low_rank.objective import em_step
from hawkes.estimators.low_rank.selection import plan_fit
from hawkes.models.likelihood.low_rank import LowRankPass, log_likelihood
from hawkes.models.model import parameters_of
from tests.low_rank_truth import error, planted

# Most cases share one shape, because JAX compiles for each.
TRUTH = planted(7, 2)
ALL = [LowRankEM(2), LowRankSGD(2), LowRankMoments(2), NPHC()]
each_estimator = pytest.mark.parametrize("estimator", ALL, ids=lambda estimator: type(estimator).__name__)


@pytest.fixture(scope="module")
def events():
    return TRUTH.simulate(2e4)


@pytest.mark.parametrize("decay", [1e-3, 1e4])
def test_em_learns_the_rank_the_decay_and_who_leads(decay):
    truth = planted(60, 3, shift=1, decay=decay)
    fit = LowRankEM().fit(truth.simulate(1.5e5 / decay))
    assert fit.result_.chosen["rank"].value == 3
    assert fit.model_.decay == pytest.approx(decay, rel=0.05)
    assert error(fit, truth) < 0.1
    assert np.all(np.diff(fit.result_.losses) <= 0)


@pytest.mark.parametrize("shift", [0, 1])
def test_groups_of_two_are_all_found(shift):
    truth = planted(12, 6, shift=shift, own=0.0)
    assert error(LowRankEM(6, 1.0).fit(truth.simulate(5e4)), truth) < 0.08


def test_a_plain_step_never_lowers_the_likelihood(events):
    objective, factors, _ = plan_fit(
        record_of(events), rank=3, decay=[0.3, 4], baseline="constant", diagonal=True, seed=0
    )
    scores = []
    for _ in range(30):
        balance = objective.evaluate(factors)
        scores.append(balance.log_likelihood)
        factors = em_step(factors, balance, None)
    assert np.all(np.diff(scores) > 0)


def test_two_time_scales_are_found():
    w = TRUTH.terms[0].matrix.w * 0.8
    truth = HawkesModel.low_rank(TRUTH.baseline, [w, w], [w, w[::-1]], [100.0, 1.0])
    np.testing.assert_allclose(LowRankEM(2).fit(truth.simulate(6e4)).model_.decay, [100, 1], rtol=0.1)


def test_sizes_scale_the_excitation():
    rng = np.random.default_rng(0)
    causes, sizes = rng.uniform(0, 1e5, 8000), rng.choice([1.0, 9.0], 8000)
    effects = np.repeat(causes, rng.poisson(0.1 * sizes))
    times = np.r_[causes, effects + rng.exponential(1, len(effects))]
    streams, weights = np.arange(len(times)) >= 8000, np.r_[sizes, np.full(len(effects), 5.0)]
    sized, plain = Events(times, streams * 1, weights=weights), Events(times, streams * 1)
    fit = LowRankEM(1, 1.0).fit(sized)
    assert fit.model_.infectivity[1, 0] == pytest.approx(0.5, abs=0.03)
    assert fit.score(sized) > LowRankEM(1, 1.0).fit(plain).score(plain) + 500


def test_many_streams_need_no_square_array():
    truth = planted(20_000, 2)
    events = truth.simulate(1e5)
    tracemalloc.start()
    try:
        fit = LowRankEM(2, 1.0, "constant", tol=0.05).fit(events)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 150 * 2**20
    assert fit.score(events) > truth.score(events)


def test_sgd_ends_near_the_maximum(events):
    best, fit = LowRankEM(2).fit(events), LowRankSGD(2).fit(events)
    assert fit.score(events) == pytest.approx(best.score(events), abs=3)
    assert error(fit, TRUTH) < 0.12


def test_the_regulariser_keeps_an_explosive_record_stationary():
    rng = np.random.default_rng(0)
    events = Events(np.log(rng.uniform(1, 3000, 5000)), rng.integers(0, 7, 5000))
    with pytest.warns(HawkesWarning, match="unstable"):
        LowRankSGD(2, 3.0, "constant", stationarity=0).fit(events)
    assert 0.9 < LowRankSGD(2, 3.0, "constant").fit(events).model_.branching_ratio < 1


def test_partial_fit_goes_on_learning_without_the_old_events():
    events, fit, errors, sizes = TRUTH.simulate(1e5), LowRankSGD(2, 1.0), [], []
    for start in range(0, 100_000, 5000):
        fit = pickle.loads(pickle.dumps(fit.partial_fit(events.between(start, start + 5000))))
        errors.append(error(fit, TRUTH))
        sizes.append(len(pickle.dumps(fit)))
    assert errors[-1] < min(0.07, errors[0] / 2)
    assert max(sizes) < 20_000
    with pytest.raises(HawkesError, match="stranger"):
        fit.partial_fit(Events([2e5, 3e5], ["stranger", "0"]))


def test_an_empty_batch_counts_with_the_next(events):
    kept = (events.times < 10_000) | (events.times >= 12_000)
    events = Events(events.times[kept], events.streams[kept], windows=[(0, 20_000)])
    apart = LowRankSGD(2, 1.0, "constant").partial_fit(events.between(0, 10_000))
    joined = pickle.loads(pickle.dumps(apart)).partial_fit(events.between(10_000, 20_000))
    for start, stop in [(10_000, 11_000), (11_000, 12_000), (12_000, 20_000)]:
        apart.partial_fit(events.between(start, stop))
    np.testing.assert_array_equal(apart.model_.baseline, joined.model_.baseline)


def test_memory_crosses_from_one_batch_to_the_next(events):
    parameters, cuts = parameters_of(TRUTH.with_decay(0.01)), [0, 9000, 9020, 20_000]
    memory, total = None, 0.0
    for batch in map(record_of, map(events.between, cuts[:-1], cuts[1:])):
        total += log_likelihood(parameters, batch, memory)
        memory = LowRankPass(parameters, initial=memory).leave(batch)
    assert total == pytest.approx(log_likelihood(parameters, record_of(events)), rel=1e-11)


@each_estimator
@settings(max_examples=3)
@given(scale=st.sampled_from([1e6, 1e-6]), shift=st.floats(-1e6, 1e6), order=st.permutations(range(7)))
def test_the_clock_and_the_names_do_not_matter(estimator, events, scale, shift, order):
    order = np.array(order)
    moved = Events(
        (events.times + shift) * scale, order[events.streams], windows=(events.windows + shift) * scale
    )
    expected, found = (clone(estimator).fit(each).model_.infectivity for each in (events, moved))
    np.testing.assert_allclose(found[np.ix_(order, order)], expected, atol=2e-3)


@each_estimator
def test_a_daily_rhythm_is_not_excitation(estimator):
    rng = np.random.default_rng(0)
    days = rng.uniform(0, 10, 100_000)
    times = 86_400 * days[rng.random(len(days)) < 0.2 + 3.2 * (days % 1 - 0.5) ** 2]
    assert clone(estimator).fit(Events(times, rng.integers(0, 7, len(times)))).model_.branching_ratio < 0.05


@each_estimator
def test_silent_and_lone_streams(estimator, events):
    kept = events.streams < 6
    sparse = Events(np.r_[events.times[kept], 500.5], np.r_[events.streams[kept], 6], range(8))
    model = clone(estimator).fit(sparse).model_
    assert not model.infectivity[7].any()
    assert not model.infectivity[:, 7].any()
    assert np.isfinite(model.with_decay(1.0).score(Events([1.0, 2.0], [7, 6], range(8))))
    single = HawkesModel(0.5, 0.5, 1.0).simulate(2e4)
    assert clone(estimator).fit(single).model_.branching_ratio == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    ("estimator", "cause"),
    [
        (LowRankEM(0), "rank"),
        (LowRankEM(2.5), "rank"),
        (LowRankEM(decay=-1), "decay"),
        (LowRankEM(tol="fine"), "tol"),
        (LowRankSGD(learning_rate=0), "learning_rate"),
        (LowRankSGD(batch_size=0), "batch_size"),
        (LowRankMoments(window="soon"), "window"),
        (LowRankMoments(solver="lu"), "solver"),
        (NPHC(symmetry=-1), "symmetry"),
    ],
)
def test_bad_settings_are_named(estimator, cause, events):
    with pytest.raises(HawkesError, match=cause):
        estimator.fit(events)


@each_estimator
def test_a_fit_that_is_cut_short_warns(estimator, events):
    with pytest.warns(HawkesWarning, match="max_iter"):
        clone(estimator).set_params(max_iter=1).fit(events)

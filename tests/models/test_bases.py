"""Models on power laws, bumps and steps, against sums over all pairs and against their own simulations."""

import copy
import pickle
from datetime import timedelta
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import integrate, stats

import hawkes
from hawkes import Events, HawkesError, HawkesModel
from hawkes.analysis import attribute, pairs, residuals
from hawkes.basis import Exponentials, Gamma, PowerLaw, Steps
from hawkes.data.events import record_of
from hawkes.models.likelihood import any_basis
from hawkes.models.likelihood.intensity import at_events
from hawkes.models.model import parameters_of
from tests.naive import shapes as naive
from tests.shape_samples import BASES, matrices_of, random_model

each_kind = pytest.mark.parametrize("kind", BASES)


def tied_events(seed, n=120, stop=30.0, **settings):
    rng = np.random.default_rng(seed)
    times = np.sort((rng.uniform(0, stop, n) // 0.137) * 0.137)
    streams, sizes = rng.integers(0, 2, n), rng.uniform(0.5, 3, n)
    order = np.lexsort((streams, times))
    return times[order], streams[order], sizes[order]


@each_kind
def test_shapes_integrate_to_one_and_agree_with_their_samples(kind):
    basis, lags = BASES[kind], np.append(0, np.geomspace(1e-6, BASES[kind].reach, 40_000))
    areas = integrate.cumulative_trapezoid(basis.density(lags), lags, axis=0, initial=0)
    np.testing.assert_allclose(areas, basis.cdf(lags), atol=2e-3)
    np.testing.assert_allclose(basis.cdf(lags[-1:]), 1, atol=1e-12)
    for m, draws in enumerate(basis.sample(np.random.default_rng(0), 3000).T):
        assert stats.kstest(basis.cdf(draws)[:, m], "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("exponent", "ripple"), [(0.3, 0.01), (1.0, 0.002), (1.5, 0.002), (3.0, 0.01), (5, 0.04)]
)
def test_the_mixture_is_the_power_law(exponent, ripple):
    lags = np.geomspace(1e-4, 1e3, 500)
    ratios = (
        PowerLaw(exponent, 0.01, 1e3).density(lags)[:, 0] * (0.01 + lags) ** exponent * np.exp(lags / 1e3)
    )
    np.testing.assert_allclose(ratios / np.median(ratios), 1, atol=ripple)


@each_kind
@pytest.mark.parametrize("numbers", [1 << 20, 1])
def test_rates_and_scores_match_sums_over_all_pairs(kind, numbers, monkeypatch):
    monkeypatch.setattr(any_basis, "CHUNK_NUMBERS", numbers)
    model, (times, streams, sizes) = random_model(kind, mean_weight=2.0), tied_events(0, 700, 100.0)
    events, past = Events(times, streams, weights=sizes, windows=[(0, 100)]), (times, streams, sizes / 2)
    whole = naive.log_likelihood(model, *past, 0, 100)
    assert model.score(events) == pytest.approx(whole, rel=1e-10)
    early, late = events.between(stop=40), events.between(start=40)
    assert model.score(early) + model.score(late, early) == pytest.approx(whole, rel=1e-10)
    queries = np.concatenate([times[::-2], [0, 55.55, 100, 100.3, 400]])
    np.testing.assert_allclose(
        model.intensity(events, queries), [naive.rates(model, *past, t) for t in queries], rtol=1e-9
    )
    np.testing.assert_allclose(
        model.compensator(events, queries), [naive.integrals(model, *past, 0, t) for t in queries], rtol=1e-9
    )
    followed = at_events(parameters_of(model), record_of(events))
    own = [naive.integrals(model, *past, 0, t)[k] for t, k in zip(times, streams, strict=True)]
    np.testing.assert_allclose(followed.compensator, own, rtol=1e-9, atol=1e-12)


def test_the_general_path_is_the_twin_of_the_tuned_one():
    weights = np.random.default_rng(0).random((2, 3, 3)) / 5
    tuned, twin = (HawkesModel(0.3, weights, basis=b) for b in (Exponentials([4, 0.5]), Gamma([0.25, 2], 1)))
    events = tuned.simulate(40_000)  # long enough for several shares
    assert twin.score(events) == pytest.approx(tuned.score(events), rel=1e-11)
    events = events.between(stop=2000)
    np.testing.assert_allclose(residuals(twin, events).ks, residuals(tuned, events).ks, rtol=1e-7)
    for column in ("weight", "stderr", "delay"):
        np.testing.assert_allclose(pairs(twin, events)[column], pairs(tuned, events)[column], rtol=1e-6)
    ours, theirs = (model.forecast(events, [0.5, 30]) for model in (twin, tuned))
    np.testing.assert_allclose(ours.mean, theirs.mean, rtol=2e-3)
    np.testing.assert_allclose(ours.next_event.probabilities, theirs.next_event.probabilities, rtol=1e-3)
    np.testing.assert_allclose(twin.what_if("1", [0.1, 5]), tuned.what_if("1", [0.1, 5]), rtol=3e-3)
    ours, theirs = (attribute(model, events) for model in (twin, tuned))
    np.testing.assert_allclose(ours.parent_chances, theirs.parent_chances, atol=1.1e-3)


@each_kind
def test_a_long_record_scores_as_its_parts_do(kind):
    model = random_model(kind)
    events = model.simulate(45_000)
    early, late = events.between(stop=30_000), events.between(start=30_000)
    assert len(events) > 2**16
    assert model.score(early) + model.score(late, early) == pytest.approx(model.score(events), rel=1e-11)


@each_kind
def test_sequences_do_not_excite_each_other(kind):
    model, parts = random_model(kind), [tied_events(seed, 5 + 4 * seed, 5.0) for seed in range(5)]
    times, streams, _ = map(np.concatenate, zip(*parts, strict=True))
    ids = np.arange(5).repeat([len(part[0]) for part in parts])
    events = Events(times, streams, sequences=ids, windows=[(0, 5.0)] * 5)
    expected = sum(naive.log_likelihood(model, t, k, np.ones(len(t)), 0, 5) for t, k, _ in parts)
    assert model.score(events) == pytest.approx(expected, rel=1e-10)
    totals = sum(naive.integrals(model, t, k, np.ones(len(t)), 0, 5) for t, k, _ in parts)
    np.testing.assert_allclose(model.compensator(events), totals, rtol=1e-9)


@each_kind
def test_simulated_delays_and_residuals_follow_the_model(kind):
    model = random_model(kind, seed=1)
    events, parents = model.simulate(6000, return_parents=True)
    assert residuals(model, events).pooled_ks_p_value > 1e-3
    streams = record_of(events).streams.read()
    children = np.flatnonzero((parents >= 0) & (streams == 1) & (streams[parents] == 0))
    mix = matrices_of(model)[:, 1, 0]
    shares = model.basis.cdf(events.times[children] - events.times[parents[children]]) @ mix / mix.sum()
    assert stats.kstest(shares, "uniform").pvalue > 1e-3


@each_kind
def test_forecasts_agree_with_their_futures_after_a_burst(kind):
    model = random_model(kind, seed=2)
    times = np.sort(np.random.default_rng(0).uniform(8, 10, 40))
    history = Events(times, np.arange(40) % 2, windows=[(0, 10)])
    forecast = model.forecast(history, [0.05, 0.6, 8], n_paths=6000)
    errors = forecast.paths.std(axis=0) / np.sqrt(6000)
    assert (abs(forecast.paths.mean(axis=0) - forecast.mean) < 4 * errors).all()
    # Until the first event, the rates are those of the history alone.
    wait = forecast.next_event.quantile(0.5)
    hazard = np.diff(model.compensator(history, [10, 10 + wait]).sum(axis=1))[0]
    assert hazard == pytest.approx(np.log(2), rel=1e-3)
    assert (forecast.paths[:, 0].sum(axis=1) == 0).mean() == pytest.approx(
        np.exp(-np.diff(model.compensator(history, [10, 10.05]).sum(axis=1))[0]), abs=0.025
    )


@each_kind
def test_sequences_go_on_from_their_own_histories(kind):
    model, times = random_model(kind, seed=2), np.linspace(9, 9.9, 30)
    history = Events(times, np.arange(30) % 2, windows=[(0, 10)])
    expected = model.forecast(history, 3).mean.sum()
    copies = model.simulate(3, history=history, n_sequences=1000)
    assert len(copies) / 1000 == pytest.approx(expected, rel=0.04)
    ids = np.arange(0, 1000, 2).repeat(31) + np.tile(np.arange(31) // 30, 500)
    many = Events(
        np.tile([*times, 0.0], 500), np.arange(15_500) % 31 % 2, sequences=ids, windows=[(0, 10)] * 1000
    )
    assert (model.simulate(3, history=many).sequences % 2 == 0).sum() / 500 == pytest.approx(
        expected, rel=0.06
    )


@each_kind
def test_a_stationary_run_starts_at_the_stationary_rate(kind):
    model = random_model(kind, ratio=0.5)
    counts = [len(model.simulate(1.0, seed, stationary=True)) for seed in range(150)]
    rate = np.linalg.solve(np.eye(2) - model.infectivity, model.baseline).sum()
    assert abs(np.mean(counts) - rate) < 3.5 * stats.sem(counts)


@each_kind
def test_the_response_has_the_pairs_area_and_its_delay_as_median(kind):
    model, lags = random_model(kind, names=["a", "b"]), np.append(0, np.geomspace(1e-6, 2000, 40_000))
    area = integrate.cumulative_trapezoid(model.response("a", "b", lags), lags, initial=0)
    assert area[-1] == pytest.approx(model.infectivity[1, 0], rel=2e-3)
    delay = pairs(model, model.simulate(300)).set_index(["source", "target"]).delay["a", "b"]
    assert np.interp(delay, lags, area) == pytest.approx(area[-1] / 2, rel=5e-3)
    assert model.response("a", "b", -1) == 0
    for lag in ("250ms", timedelta(seconds=0.25), np.timedelta64(250, "ms")):
        assert model.response("a", "b", lag) == model.response("a", "b", 0.25)


def test_exponential_models_of_every_form_have_a_response_and_a_delay():
    from scipy.sparse import csr_array

    low = HawkesModel.low_rank(0.5, [[0.5, 0.4]], [[0.6, 0.1]], 2.0, diagonal=0.1)
    by_target = HawkesModel(0.5, low.infectivity, [5.0, 2.0])
    for model in (low, by_target, HawkesModel(0.5, csr_array(low.infectivity), 2.0)):
        assert model.response(0, 1, [0, 1]) == pytest.approx(0.24 * 2 * np.exp([0, -2]))
        edges = model.edges(model.simulate(2000)).set_index(["source", "target"])
        assert edges.delay["0", "1"] == pytest.approx(np.log(2) / 2)


@each_kind
def test_files_copies_and_pickles_keep_the_basis(kind, tmp_path):
    model = random_model(kind)
    model.save(tmp_path / "model.h5")
    events = model.simulate(50)
    for twin in (hawkes.load(tmp_path / "model.h5"), pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert twin.basis == model.basis
        assert twin.decay is None
        assert twin.score(events) == model.score(events)
    with h5py.File(tmp_path / "model.h5", "r+") as root:
        assert root.attrs["format_version"] == 2
        del root[f"terms/{len(model.terms) - 1}"]
    with pytest.raises(HawkesError, match="does not fit its terms"):
        hawkes.load(tmp_path / "model.h5")


def test_the_first_file_with_a_basis_still_opens():
    model = hawkes.load(Path(__file__).parents[1] / "fixtures" / "model-v2-basis.h5")
    assert model.basis == PowerLaw(1.5, [0.01, 0.1], 100.0)
    np.testing.assert_allclose(model.infectivity, [[0.3, 0.1], [0.2, 0.0]])
    assert model.response("buy", "sell", 0.05) == pytest.approx(0.6040301568329541, rel=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: HawkesModel(1, 0.5, basis=PowerLaw()), "Only a fit can choose the exponent and cutoff"),
        (lambda: HawkesModel(1, 0.5, basis=Exponentials()), "Only a fit"),
        (lambda: HawkesModel(1, 0.5, basis=Gamma([1, 2])), "2 × 1 × 1"),
        (lambda: HawkesModel(1, 0.5, 2.0, basis=Gamma(1)), "a decay, or else a basis"),
        (lambda: HawkesModel.low_rank(1, [[0.5]], [[0.5]], Gamma(1)), "low-rank model .* Gamma"),
        (lambda: random_model("steps").simulate(5, method="thinning"), "Thinning.* Steps"),
        (
            lambda: (m := random_model("gamma")).score(Events.from_counts(m.simulate(50).to_counts(1))),
            "counts.* Gamma",
        ),
        (lambda: random_model("gamma").response("0", "x", 1), "'x'"),
        (lambda: random_model("gamma").response("0", "1", np.nan), "lags"),
        (lambda: PowerLaw(0), "exponent"),
        (lambda: PowerLaw(1.5, 2.0, 1.0), "longest"),
        (lambda: Gamma([2, 1]), "rising"),
        (lambda: Gamma(1, 2.5), "order"),
        (lambda: Steps(10), "count="),
        (lambda: Steps([0, 1], count=4), "or else"),
        (lambda: Exponentials([1, -1]), "decay"),
    ],
)
def test_what_cannot_work_is_refused_by_name(build, message):
    with pytest.raises(HawkesError, match=message):
        build()

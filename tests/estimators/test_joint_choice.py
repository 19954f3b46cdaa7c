"""The joint choice of the baseline, the streams' spans and the time scales."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import eye_array

import hawkes
from hawkes import Events, HawkesModel, HawkesWarning, MaximumLikelihood
from hawkes.data.columns import for_kernels
from hawkes.data.events import record_of
from hawkes.estimators.baseline.pieces import cut
from hawkes.estimators.baseline.spans import _longest_gaps
from hawkes.estimators.baseline.steady import counts_are_steady
from hawkes.estimators.selection.smooth import Smoothness, SmoothTerm
from hawkes.kernels.likelihood.choosing import add_step_sums, evaluate_rows, merge_rows
from tests.planted_family import planted_case
from tests.seasonal_samples import DAY, draw, on_clock

FITS = Path(__file__).parent / "fits"


def test_the_sums_of_a_step_match_dense_algebra():
    rng = np.random.default_rng(0)
    features, factors = rng.random((5, 700), np.float32), rng.random(700, np.float32)
    columns, runs, cells = np.array([0, 3, 4]), np.array([0, 7, 8, 256, 600, 700]), np.array([2, 0, 2, 1, 0])
    weights, heights, lengths = np.array([0.3, 0, 0, 0.1, 2]), rng.random(5), np.diff(runs)
    baselines = heights.repeat(lengths) * factors
    rates, by_row, by_run = baselines + weights @ features, np.empty((2, 700), np.float32), np.zeros((2, 5))
    logs, shares = (
        evaluate_rows(features, weights, (runs, heights, factors), by_row, by_run),
        baselines / rates,
    )
    assert logs == pytest.approx(np.log(rates).sum())
    np.testing.assert_allclose(by_run, np.add.reduceat([shares, shares**2], runs[:-1], axis=1))
    products, cross, z = np.zeros((3, 5)), np.zeros((3, 3)), features[columns] / rates
    add_step_sums(features, columns, by_row, runs, cells, products, cross)
    np.testing.assert_allclose(products, z @ np.vstack([z, np.ones(700), shares**2]).T, rtol=1e-6)
    np.testing.assert_allclose(cross, [np.bincount(cells.repeat(lengths), row * shares) for row in z], 1e-6)


def test_merged_rows_match_a_binary_search():
    rng = np.random.default_rng(0)
    stamps, edges = np.sort(rng.integers(0, 500, 2000) * 1.0), np.sort(rng.integers(-9, 510, 90) * 1.0)
    merge_rows(for_kernels(stamps), edges, rows := np.empty(90, np.intp))
    np.testing.assert_array_equal(rows, stamps.searchsorted(edges))


def test_the_longest_gaps_match_sorted_differences():
    lists = [draw(np.ones_like, 100, seed) for seed in range(3)]
    pieces = cut(record_of(Events.from_lists(lists, windows=[(0, 100)])), np.empty((0, 2)), None, 1e-12)
    lengths, _, squares = _longest_gaps(pieces, np.zeros(3, np.int32), np.ones((len(pieces.counts), 1)))
    for times, longest, rest in zip(lists, lengths, squares, strict=True):
        gaps = np.sort(np.diff(np.r_[0, times, 100]))[::-1] / 100
        np.testing.assert_allclose(longest[:8], gaps[:8])
        assert longest @ longest + rest == pytest.approx(gaps @ gaps)


@pytest.mark.parametrize("is_cyclic", [False, True])
@pytest.mark.parametrize(
    "smoothness", [Smoothness(1, 3.0, (4,)), Smoothness(2, 50.0), Smoothness(2, 9.0, (2, 13))]
)
def test_the_banded_prior_matches_dense_algebra(is_cyclic, smoothness):
    prior, information = (
        SmoothTerm("", np.arange(18), 9, 2, is_cyclic).prior(smoothness),
        np.linspace(1, 5, 18),
    )
    precision = np.array([prior.times(row) for row in np.eye(18)])
    whole = precision + np.diag(information)
    whitened = prior.whiten(factor := prior.factorise(information), np.eye(18))
    for inverse in whitened @ whitened.T, [prior.finish(factor, row) for row in whitened]:
        np.testing.assert_allclose(inverse, np.linalg.inv(whole), atol=1e-6)
    held = np.delete(np.delete(precision, [0, 9], 0), [0, 9], 1)
    logs = (
        np.linalg.slogdet(whole)[1]
        - np.linalg.slogdet(held)[1]
        - np.log(information.reshape(2, 9).sum(1)).sum()
    )
    assert prior.charge(information) == pytest.approx(logs / 2)


def test_planted_ratios_are_right_or_flagged():
    outcomes = []
    for case in (planted_case(seed, (3000, 8000)) for seed in range(27)):
        with warnings.catch_warnings(action="ignore", category=HawkesWarning):
            fit = MaximumLikelihood().fit(case.events)
        outcomes.append(
            (abs(fit.model_.branching_ratio - case.ratio) < 0.1, "other reading" in fit.result_.chosen)
        )
    assert sum(map(any, outcomes)) >= 24
    assert sum(flagged for _, flagged in outcomes) <= 4


@pytest.mark.parametrize("seed", [272, 343, 439])
def test_slow_rungs_do_not_displace_a_shared_drift(seed):
    case = planted_case(seed)
    with warnings.catch_warnings(action="ignore", category=HawkesWarning):
        fit = MaximumLikelihood().fit(case.events)
    other = fit.result_.chosen.get("other reading")
    assert min(fit.model_.branching_ratio, other.value if other else 1) < case.ratio + 0.15


def test_the_screen_passes_steady_counts_and_no_others():
    def passes(rate, seed):
        record = record_of(on_clock([draw(rate, 4 * DAY, seed, 0.5, 0.1)]))
        return counts_are_steady(record, 1e-9, has_days=True)

    assert sum(passes(lambda t: np.full_like(t, 0.02), seed) for seed in range(20)) >= 18
    changes = {
        "ramp": lambda t: 0.1 * t / DAY,
        "day": lambda t: 0.15 * np.sin(2 * np.pi * t / DAY),
        "short period": lambda t: 0.3 * np.sin(t / 200),
        "burst": lambda t: 6.0 * (abs(t - DAY) < 1000),
    }
    assert [
        name for name, change in changes.items() if passes(lambda t, f=change: 0.02 + 0.02 * f(t), 0)
    ] == []


def test_one_stream_gets_its_likeliest_decays():
    events = HawkesModel([0.3], np.full((2, 1, 1), 0.35), [30, 0.5]).simulate(10_000, seed=0)
    model = MaximumLikelihood().fit(events).model_
    for factors in ([1.04, 1], [0.96, 1], [1, 1.04], [1, 0.96]):
        assert MaximumLikelihood(model.decay * factors).fit(events).score(events) < model.score(events)


def test_five_time_scales_keep_their_ratio():
    truth = HawkesModel([0.15], np.full((5, 1, 1), 0.17), [100, 10, 1, 0.1, 0.01])
    assert MaximumLikelihood().fit(truth.simulate(50_000, seed=0)).model_.branching_ratio == pytest.approx(
        0.85, abs=0.05
    )


@pytest.mark.parametrize(("name", "ratio", "decay"), [("ramp", 0.3, 2), ("swell", 0.2, 10)])
def test_excitation_on_a_moving_baseline(name, ratio, decay):
    model = MaximumLikelihood().fit(hawkes.read(FITS / f"{name}.csv")).model_
    assert model.branching_ratio == pytest.approx(ratio, abs=0.06)
    assert model.decay == pytest.approx(decay, rel=0.5)


def test_one_cascade_gets_both_readings(cli):
    with pytest.warns(HawkesWarning, match="undetermined.*slow excitation from a drifting baseline"):
        fit = MaximumLikelihood().fit(hawkes.read(FITS / "one-cascade.csv"))
    assert fit.model_.branching_ratio > 0.85
    assert fit.result_.chosen["other reading"].value < 0.1
    summary = json.loads(cli("fit", FITS / "one-cascade.csv", "--json").out)
    assert summary["undetermined"]
    assert summary["other_branching_ratio"] < 0.1
    assert "undetermined, as 0.0" in cli("fit", FITS / "one-cascade.csv").out


def test_streams_keep_their_own_spans(tmp_path):
    rates = [
        np.ones_like,
        lambda t: 1.0 * (t > 900),
        lambda t: 1.0 * (t < 1400),
        lambda t: 1.0 * (abs(t - 700) > 200),
    ]
    events = on_clock([draw(rate, 2000, seed) for seed, rate in enumerate(rates)])
    fit = MaximumLikelihood().fit(events)
    assert fit.model_.branching_ratio < 0.05
    assert fit.result_.chosen["spans"].value == 3
    fit.model_.save(tmp_path / "model.h5")
    model = hawkes.load(tmp_path / "model.h5")
    np.testing.assert_allclose(model.baseline_at([700, 1700]), [[1, 0, 1, 0], [1, 1, 0, 1]], atol=0.1)
    soon = np.asarray(model.forecast(events, 100, n_paths=20).mean).ravel()
    np.testing.assert_allclose(soon, [100, 100, 0, 100], atol=15)
    resumed = Events([2010.0], ["2"], names=events.names, windows=[(2009.9, 2010.1)])
    assert model.score(resumed) > -6


def test_a_period_near_a_day_is_not_taken_for_one():
    times = draw(lambda t: 0.003 * (1 + 0.8 * np.sin(2 * np.pi * t / 86_164)), 100 * DAY, seed=0)
    model = MaximumLikelihood().fit(on_clock([times])).model_
    assert model.profile.period == pytest.approx(86_164, abs=40)
    assert model.branching_ratio < 0.05


@pytest.mark.parametrize("stray", [-19_000 * DAY, -9 * DAY, 30 * DAY])
def test_a_stray_date_steers_nothing(stray):
    times = draw(lambda t: np.full_like(t, 0.05), 36_000, 0, 0.5)
    with pytest.warns(HawkesWarning, match="came alone"):
        fit = MaximumLikelihood().fit(on_clock([np.append(times, stray)], "datetime"))
    assert fit.result_.chosen["baseline"].value == "constant"
    assert fit.model_.branching_ratio == pytest.approx(0.5, abs=0.05)
    assert fit.model_.baseline_at("2024-06-01 20:00").iloc[0, 0] == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize(
    "estimator", [hawkes.ADM4(), MaximumLikelihood(l1="auto"), hawkes.LeastSquares(l1="auto")]
)
def test_a_source_that_the_last_fifth_lacks_keeps_its_weight(estimator):
    rng = np.random.default_rng(0)
    source = rng.uniform(0, 1500, 200)
    children = source.repeat(rng.poisson(0.8, 200))
    target = np.append(rng.uniform(0, 2000, 2000), children + rng.exponential(0.05, len(children)))
    model = estimator.fit(on_clock([source, target, rng.uniform(0, 2000, 2000)])).model_
    assert model.infectivity[1, 0] == pytest.approx(0.8, abs=0.08)


@pytest.mark.parametrize("is_cut_by_time", [False, True])
def test_sequences_without_windows_show_no_false_drift(is_cut_by_time):
    times = np.random.default_rng(0).exponential(size=(1000, 50)).cumsum(axis=1)
    kept = times < 20 if is_cut_by_time else np.broadcast_to(np.arange(50) < 20, times.shape)
    fit = MaximumLikelihood().fit(Events(times[kept], np.zeros(kept.sum()), sequences=kept.nonzero()[0]))
    assert fit.result_.chosen["baseline"].value == "constant"
    assert fit.model_.branching_ratio < 0.05


def test_ties_are_no_drift():
    rng = np.random.default_rng(0)
    events = Events(
        times := rng.uniform(0, 1000, 1500).repeat(rng.geometric(0.2, 1500)), np.zeros(len(times))
    )
    with pytest.warns(HawkesWarning, match="ties"):
        assert MaximumLikelihood().fit(events).model_.profile is None


def test_rare_streams_do_not_set_the_branching_ratio():
    events = HawkesModel(5 / np.arange(1, 401), 0.6 * eye_array(400), 1.0).simulate(1000, seed=0)
    assert hawkes.LowRankEM().fit(events).model_.branching_ratio == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize("per_day", [1.96, 3.04])
def test_a_rhythm_near_a_fraction_of_the_day_keeps_its_own_period(per_day):
    def rate(times):
        return 0.002 * (1 + 0.8 * np.sin(2 * np.pi * per_day * times / DAY))

    model = MaximumLikelihood().fit(on_clock([draw(rate, 30 * DAY, seed) for seed in range(2)])).model_
    assert model.branching_ratio < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_thin_streams_silence_is_found_inside_a_busy_ones(seed):
    rng, spans = np.random.default_rng(seed), [(400, 0, 100), (100, 0, 50), (4000, 0, 20), (3000, 0, 45)]
    lists = [np.sort(rng.uniform(start, stop, n)) for n, start, stop in spans]
    fit = MaximumLikelihood().fit(Events.from_lists(lists))
    assert fit.result_.chosen["spans"].value == 3
    assert fit.model_.branching_ratio < 0.1

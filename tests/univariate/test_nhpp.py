import pickle
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hawkes
from hawkes import HawkesError
from hawkes.kernels.univariate import arrivals
from hawkes.univariate import nhpp
from tests.naive import binning as naive

METHODS = ["averaged", "optimal", "ivanov", "tikhonov", "equal"]
HOURS = np.arange(1, 2 * 288, 2) / 24
STEPS = nhpp.from_counts([0, 7, 12.25, 13.5, 18, 24], [0, 210, 15, 360, 12])


def thinned(rate, top, duration, seed=0):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, duration, rng.poisson(top * duration)))
    return times[rng.random(len(times)) * top < rate(times)]


def tent(hours):
    return np.interp(hours % 24, [0, 10, 24], [10, 90, 20])


def test_the_worked_example_of_leemis_is_reproduced():
    rate = nhpp.from_counts([0, 2, 6, 7], [10, 3, 11], k=2)
    assert rate.cumulative(1.624) == pytest.approx(4.060)
    assert rate.inverse(4.060 + 5.091) == pytest.approx(6.482, abs=5e-4)
    assert rate.cumulative_band(7) == pytest.approx(12 + 1.96 * np.array([-1, 1]) * 6**0.5, abs=1e-3)
    assert rate([1, 3, 6.5]).tolist() == [2.5, 0.375, 5.5]


def test_bands_cover_when_k_differs_by_interval():
    """Exactly: each pair of counts is weighed by its chance, so that no seed is involved."""
    edges, k, truth = np.array([0, 2, 6]), np.array([8, 3]), np.array([3, 4])
    laws = [stats.poisson(mean) for mean in truth * np.diff(edges) * k]
    counts = np.array(list(product(*(np.arange(*law.interval(0.9999)) for law in laws))))
    covered, values = [], [6, 22, *truth]
    for pair in counts:
        rate = nhpp.from_counts(edges, pair, k)
        lower, upper = np.hstack([rate.cumulative_band(edges[1:]), rate.band(edges[:-1])])
        covered.append((lower <= values) & (values <= upper))
    chances = laws[0].pmf(counts[:, 0]) * laws[1].pmf(counts[:, 1])
    assert chances @ covered == pytest.approx(0.95, abs=0.02)


def test_paths_and_next_events_follow_the_rate_and_skip_empty_intervals():
    rate = nhpp.from_counts([8, 9, 10, 12, 13], [0, 6, 0, 3])
    path = rate.simulate(500, seed=1)
    rng, stepped = np.random.default_rng(1), []
    for _ in range(300):
        time = 8.0
        while (time := rate.next_event(time, seed=rng)) < np.inf:
            stepped.append(time)
    for times, n_cycles in ((8 + (path - 8) % 5, 500), (stepped, 300)):
        counts = np.histogram(times, [8, 9, 10, 12, 13])[0]
        assert counts / n_cycles == pytest.approx([0, 6, 0, 3], rel=0.1)
    assert nhpp.from_counts([0, 1], [0]).simulate(3).size == 0


def test_the_next_event_stays_in_the_cycle_of_its_start():
    first = STEPS.next_event(8, seed=0)
    assert [STEPS.next_event(time, seed=0) for time in (32, -16)] == pytest.approx([first + 24, first - 24])


def test_durations_count_in_seconds_and_tests_take_datetimes():
    rate = nhpp.from_counts(pd.to_timedelta([0, 1, 2], "h"), [0, 3600])
    late = pd.Timedelta("90min")
    assert [rate(time) for time in (5400, late, np.timedelta64(90, "m"))] == [1, 1, 1]
    start, seconds = pd.Timestamp("2024-01-01", tz="Asia/Tokyo"), np.array([5, 90, 2000, 4000])
    dated = nhpp.log_test(start + pd.to_timedelta(seconds, "s"), start, start + late)
    assert dated == pytest.approx(nhpp.log_test(seconds, 0, 5400))


def test_a_path_is_the_inverse_of_summed_exponentials():
    rate = nhpp.ArrivalRate(period=24, degree=2).fit(thinned(tent, 90, 72)).rate_
    path = rate.simulate(3, seed=4)
    sums = np.random.default_rng(4).standard_exponential(len(path) + 1).cumsum()
    np.testing.assert_allclose(rate.cumulative(path), sums[:-1], rtol=1e-9)
    np.testing.assert_allclose(rate.inverse(sums[:100]), path[:100], rtol=1e-9)
    assert sums[-2] < 3 * rate.total < sums[-1]


@given(st.integers(0, 1000), st.integers(0, 3), st.floats(0.1, 8))
def test_the_partition_kernels_match_brute_force(seed, degree, penalty):
    rng = np.random.default_rng(seed)
    x, w, y = np.sort(rng.choice(30, 7, replace=False)) / 30, rng.choice([0, 1, 3.5], 7), rng.normal(0, 3, 7)
    costs = np.zeros((4, 8, 8))
    arrivals.fill_costs(x, w, w * y, costs)
    for i, j in combinations(range(8), 2):
        assert costs[degree, j, i] == pytest.approx(naive.cost(x[i:j], w[i:j], y[i:j], degree), abs=1e-4)
    every = dict(naive.partitions(costs[degree], penalty))
    best, found, drawn = np.arange(8) == 0, np.arange(8) % 7 == 0, np.zeros((4000, 8), bool)
    arrivals.optimal_cuts(costs[degree], penalty, best)
    arrivals.random_cuts(costs[degree] + penalty, np.ones((8, 8), bool), 7, 3000, rng.random(9973), found)
    arrivals.sample_cuts(costs[degree], penalty, rng.random((4000, 7)), drawn)
    assert every[tuple(best)] == pytest.approx(min(every.values()))
    assert every[tuple(best)] - 1e-9 <= every[tuple(found)] <= every[True, *[False] * 6, True]
    chances = np.exp((every[tuple(best)] - np.array(list(every.values()))) / 2)
    np.testing.assert_allclose(drawn.mean(0)[1:], np.average(list(every), 0, chances)[1:], atol=0.04)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_finds_a_rate_and_keeps_the_count(method):
    times = thinned(tent, 90, 24 * 20)
    fit = nhpp.ArrivalRate(method=method, period=24).fit(times, windows=[(0, 24 * 20)])
    assert np.sqrt(np.mean((fit.rate_(HOURS) - tent(HOURS)) ** 2)) < 2
    assert fit.rate_.total * 20 == pytest.approx(len(times))


def test_the_optimal_bins_find_every_jump_and_usually_nothing_else():
    fits = [
        nhpp.ArrivalRate(method="optimal", degree=0, period=24).fit(STEPS.simulate(30, seed=seed))
        for seed in range(30)
    ]
    assert all(set(STEPS.edges) <= set(fit.rate_.edges) for fit in fits)
    # Held-out choice, like Akaike's criterion, takes too large a model up to 29% of the time (Shibata, 1976).
    n_too_large = sum(len(fit.rate_.edges) > len(STEPS.edges) for fit in fits)
    assert n_too_large <= stats.binom.ppf(0.99, len(fits), 0.29)


def test_one_bin_is_a_plain_polynomial_and_never_negative():
    line = nhpp.ArrivalRate(n_bins=1, degree=1).fit(thinned(lambda t: 50 + 40 * t, 450, 10) + 1000).rate_
    assert line([1001, 1009]) == pytest.approx([90, 410], rel=0.1)
    cubic = nhpp.ArrivalRate(n_bins=1, degree=3, period=24).fit(STEPS.simulate(5)).rate_
    assert cubic(HOURS).min() == 0


def test_the_band_of_a_fitted_rate_covers():
    covered = []
    for seed in range(30):
        rate = nhpp.ArrivalRate(period=24).fit(thinned(tent, 90, 24 * 8, seed)).rate_
        lower, upper = rate.band(HOURS)
        covered.append(np.mean((lower <= tent(HOURS)) & (tent(HOURS) <= upper)))
        assert np.mean(upper - lower) < 15
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02 + 2 * stats.sem(covered))
    assert pickle.loads(pickle.dumps(rate)).band(3) == rate.band(3)


def test_the_tests_match_their_definitions():
    times = np.sort(np.random.default_rng(0).uniform(2, 9, 40))
    spacings = stats.kstest(naive.log_spacings(times - 2, 7), "expon")
    assert nhpp.log_test(times, 2, 9) == pytest.approx((spacings.statistic, spacings.pvalue))
    assert nhpp.ks_test(times, 2, 9).p_value == pytest.approx(stats.kstest(times, "uniform", (2, 7)).pvalue)


def test_the_verdict_allows_for_rounding_and_names_what_is_wrong():
    def verdict(times):
        return nhpp.ArrivalRate(method="optimal", period=86_400).fit(times).test()

    seconds = [3600 * thinned(tent, 90, 24 * 6, seed) for seed in range(12)]
    assert sum(verdict(times // 60 * 60).is_poisson for times in seconds) >= 10
    assert "log" in verdict(np.concatenate([seconds[0], seconds[0][::3] + 1.5])).failed
    busy_days = thinned(lambda t: tent(t) * (1 + t // 24 % 2), 180, 24 * 6)
    assert "dispersion" in verdict(3600 * busy_days).failed


def test_days_follow_the_wall_clock_and_closed_days_are_reported():
    hours = STEPS.simulate(10)
    local = pd.Timestamp("2024-03-05") + pd.to_timedelta(hours[hours // 24 != 3], "h")
    fit = nhpp.ArrivalRate().fit(pd.Series(local.tz_localize("America/New_York")))
    assert (fit.period_, fit.n_cycles_) == (86_400, 9)
    assert "1 of the 10" in fit.notes_[0]
    assert 3600 * fit.rate_(3600 * np.array([6.5, 7.5, 17.5])) == pytest.approx([0, 40, 80], abs=5)
    assert fit.rate_(pd.Timestamp("2024-07-01 11:30", tz="UTC")) == fit.rate_(7.5 * 3600)


@pytest.mark.parametrize(("weekend", "period"), [(1, 86_400), (0.4, 604_800)])
def test_a_week_is_chosen_only_if_the_weekdays_differ(weekend, period):
    hours = thinned(lambda t: tent(t) * np.where(t % 168 < 120, 1, weekend), 90, 168 * 3)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")
    assert nhpp.ArrivalRate(method="equal").fit(times).period_ == period


def test_a_rate_serves_as_a_hawkes_baseline():
    times = thinned(tent, 90, 24 * 30)
    events = hawkes.Events.from_lists([times])
    rate = nhpp.ArrivalRate(period=24).fit(events).rate_
    assert hawkes.MaximumLikelihood(decay=1.0, baseline="constant").fit(events).model_.branching_ratio > 0.5
    assert hawkes.MaximumLikelihood(decay=1.0, baseline=rate).fit(events).model_.branching_ratio < 0.1


def test_each_sub_area_has_its_own_rate():
    north, south = STEPS.simulate(8), thinned(tent, 90, 24 * 8)
    places = np.repeat([[0, 9], [0, -9]], [len(north), len(south)], axis=0)
    places = places + np.random.default_rng(0).normal(size=places.shape)
    areas = nhpp.sub_areas(np.concatenate([north, south]), places, 2, period=24)
    found = [areas.rates[area](5.0) for area in areas.locate([[0, 9], [0, -9]])]
    assert found == pytest.approx([0, 50], abs=5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("times", [[1.0, 2.0], [3, 3, 3, 9], [0.5, 1e9], 2**60 + np.arange(50) * 7])
def test_a_handful_of_arrivals_gets_a_rate(method, times):
    fit = nhpp.ArrivalRate(method=method, degree=1).fit(times)
    assert fit.rate_.total == pytest.approx(len(times), rel=0.01)
    assert str(fit.test())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nhpp.from_counts([0, 1, 2], [1, -2]), "holds -2"),
        (lambda: nhpp.from_counts([0, 1, 1], [1, 2]), "increase"),
        (lambda: nhpp.from_counts([0, 1, 2], [1]), "2 intervals"),
        (lambda: nhpp.from_counts([0, 1], [1], k=0), "positive"),
        (lambda: nhpp.from_counts(pd.date_range("2024", periods=2), [1]), "not datetimes"),
        (lambda: STEPS(np.datetime64("2024-01-01")), "not datetimes"),
        (lambda: STEPS.band(1, level=[0.9, 0.95]), "level"),
        (lambda: STEPS.simulate(seed=-1), "seed"),
        (lambda: nhpp.ArrivalRate().fit([]), "no arrivals"),
        (lambda: nhpp.ArrivalRate().fit([5.0]), "no time was observed"),
        (lambda: nhpp.ArrivalRate().fit([[1, 2], [3]]), "needs `period`"),
        (lambda: nhpp.ArrivalRate(period=1).fit([0, 1e9]), "their unit"),
        (lambda: nhpp.ArrivalRate(method="optimal", n_bins=3).fit([1, 2]), "own bins"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(HawkesError, match=message):
        call()

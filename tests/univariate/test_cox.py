import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hawkes import HawkesError
from hawkes.univariate import cox
from hawkes.univariate.cox.log_ar1 import FixedGrid, MovingGrid, filter_for
from hawkes.univariate.cox.process import METHODS, fit_counts
from tests.naive import cox as naive

TESTS = ["chi_square", "likelihood_ratio", "overlap"]
gappy_counts = st.lists(st.sampled_from([0, 0, 1, 2, 9, np.nan]), min_size=1, max_size=30).map(
    lambda values: np.array([*values, 0.0])
)


@given(gappy_counts)
def test_rex_matches_the_reference_at_the_best_alpha(series):
    smooth = cox.rex(series)
    curve, error = naive.rex(series, smooth.alpha)
    np.testing.assert_allclose(smooth.rate, curve, atol=1e-12)
    assert error <= min(naive.rex(series, alpha)[1] for alpha in (0.01, 0.1, 0.5, 1)) + 1e-9


def test_rex_smooths_each_row_alone(monkeypatch):
    monkeypatch.setenv("HAWKES_THREADS", "2")
    counts = cox.simulate(12, mu=1, sigma=1, phi=0.8, n_series=1100)[0].astype(float)
    counts[3] = np.nan
    smooth = cox.rex(counts)
    np.testing.assert_allclose(smooth.rate[-1], cox.rex(counts[-1]).rate)
    assert np.flatnonzero(np.isnan(smooth.alpha)).tolist() == [3]


@pytest.mark.parametrize(
    "parameters", [(1, 0.5, 0.9), (-1, 1.5, -0.9), (0, 0.1, 0), (7, 0.5, 0.5), (7, 0.5, 0.97), (5, 1, -0.9)]
)
def test_the_grid_likelihood_matches_a_fine_grid(parameters):
    mu, sigma, phi = parameters
    counts = cox.simulate(40, mu=mu, sigma=sigma, phi=phi)[0].astype(float)
    counts[[5, 39]] = np.nan
    ours = filter_for(counts).run(np.array([parameters], float))[0][0]
    assert ours == pytest.approx(naive.log_likelihood(counts, *parameters), abs=0.02)


def test_both_grids_agree_where_one_takes_over_from_the_other():
    parameters, rng = (np.log(26), 0.5, 0.8), np.random.default_rng(0)
    counts = cox.simulate(40, mu=np.log(26), sigma=0.5, phi=0.8)[0].astype(float)
    counts[[0, 5]] = np.nan
    grids = FixedGrid(counts), MovingGrid(counts)
    np.testing.assert_allclose(*(grid.backcast(*parameters) for grid in grids), rtol=0.02)
    rows = np.ones(20_000, int)
    states = [grid.draw_states(grid.run(np.array([(0, 1, 0), parameters]))[1], rows, rng) for grid in grids]
    np.testing.assert_allclose(*([each.mean(), each.std()] for each in states), atol=0.03)


def test_large_counts_do_not_bias_the_size_of_the_shocks():
    fit = cox.CoxProcess().fit(cox.simulate(2000, mu=7, sigma=0.5, phi=0.97)[0])
    shock = fit.sigma_ * np.sqrt(1 - fit.phi_**2)
    assert shock == pytest.approx(0.5 * np.sqrt(1 - 0.97**2), rel=4 / np.sqrt(2 * 2000))  # 4 standard errors


@pytest.mark.parametrize(("mu", "phi"), [(1, -0.9), (1, 0), (1, 0.9), (14, 0.6)])
def test_the_grid_recovers_the_parameters_and_the_path(mu, phi):
    counts, rates = cox.simulate(2000, mu=mu, sigma=0.5, phi=phi)
    fit = cox.CoxProcess().fit(counts)
    assert (fit.mu_, fit.sigma_, fit.phi_) == pytest.approx((mu, 0.5, phi), abs=0.12)
    assert np.std(fit.rate_ - rates) < np.std(cox.rex(counts).rate - rates)


def test_rex_as_printed_is_too_smooth_and_the_correction_restores_sigma():
    counts = cox.simulate(2000, mu=1, sigma=0.5, phi=0)[0]
    printed = cox.CoxProcess(method="rex", correct_variance=False).fit(counts)
    assert printed.sigma_ < 0.15
    assert printed.phi_ > 0.9
    corrected = cox.CoxProcess(method="rex").fit(counts)
    assert (corrected.mu_, corrected.sigma_) == pytest.approx((1, 0.5), abs=0.06)


@pytest.mark.parametrize("test", TESTS)
def test_parsing_finds_four_levels_and_seldom_invents_one(test):
    rng = np.random.default_rng(0)
    parsed = cox.parse_levels(rng.poisson(np.repeat([2, 6, 12, 24], 24)), test=test)
    assert len(parsed.levels) >= 4
    assert parsed.to_frame().level.iloc[-1] == pytest.approx(24, rel=0.15)
    assert cox.parse_levels(np.repeat([2, 2, 9, 9], 10), test=test).edges.tolist() == [0, 20, 40]
    invented = [len(cox.parse_levels(rng.poisson(2, 41), test=test).levels) > 1 for _ in range(400)]
    assert np.mean(invented) < 0.08


def test_only_the_methods_that_track_the_level_follow_a_jump():
    rng = np.random.default_rng(0)
    series = rng.poisson(np.repeat([1, 10], 50), (40, 100)).astype(float)
    for method, level in {"grid": 10, "hybrid": 10, "parsing": 10, "rex": 5.5, "poisson": 5.5}.items():
        means = [fit_counts(counts, method).total_rates(1, 500, rng).mean() for counts in series]
        assert np.mean(means) == pytest.approx(level, rel=0.1)
        # A forecast that is no nearer than the last count alone has learned nothing.
        assert np.sqrt(np.mean(np.square(np.subtract(means, level)))) < np.sqrt(level)


def test_the_benchmark_is_poisson():
    demand = cox.CoxProcess(method="poisson").fit([1, 3, np.nan, 2]).lead_time_demand(5)
    levels = [1e-4, 0.05, 0.5, 0.95, 0.9999]
    assert demand.quantile(levels).tolist() == stats.poisson.ppf(levels, 10).tolist()
    np.testing.assert_allclose(demand.pmf(range(-1, 20)), stats.poisson.pmf(range(-1, 20), 10))


@given(st.lists(st.floats(0, 1e9), min_size=1, max_size=5), st.floats(0.001, 0.999))
def test_a_quantile_is_the_least_count_that_reaches_it(rates, q):
    demand = cox.LeadTimeDemand(rates)
    assert demand.cdf(demand.quantile(q) - 1) < q <= demand.cdf(demand.quantile(q))


def test_grid_forecasts_are_calibrated_where_poisson_is_not():
    counts = cox.simulate(85, mu=1, sigma=0.6, phi=0.7, n_series=300)[0].astype(float)
    actual, rng = counts[:, 80:].sum(axis=1), np.random.default_rng(0)
    p_values = {}
    for method in ("grid", "poisson"):
        forecasts = [
            cox.LeadTimeDemand(fit_counts(row, method).total_rates(5, 500, rng)) for row in counts[:, :80]
        ]
        p_values[method] = stats.kstest(cox.randomised_pit(forecasts, actual, seed=1), "uniform").pvalue
    assert p_values["poisson"] < 1e-4 < 0.01 < p_values["grid"]


def test_the_measures_match_closed_forms():
    divergence = cox.kl_divergence(cox.LeadTimeDemand(3), cox.LeadTimeDemand(5))
    assert divergence == pytest.approx(3 * np.log(3 / 5) + 2, abs=1e-4)
    assert cox.uniformity_error([0.1, 0.2, 0.3, 0.9], n_bins=2) == 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("counts", "least", "most"),
    [
        ([0] * 40, 0, 1),
        ([0] * 20 + [1] + [0] * 19, 0, 2),
        ([4], 20, 200),
        ([3] * 30, 20, 25),
        ([np.nan, 2, np.nan, 3, np.nan], 12, 100),
        ([10**9, 11 * 10**8] * 9, 5e9, 6e9),
        ([0] * 30 + [10**6] + [0] * 30, 0, 1e6),
    ],
)
def test_awkward_series_get_sensible_answers(method, counts, least, most):
    fit = cox.CoxProcess(method=method).fit(counts)
    assert least <= fit.lead_time_demand(5, n_paths=2000).quantile(0.95) <= most
    assert (fit.rate_ >= 0).all()


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, -1], "position 1 holds -1"),
        ([0.5], "position 0 holds 0.5"),
        ([np.nan], "Too short"),
        ([], "Too short"),
    ],
)
def test_what_is_not_a_count_is_refused(counts, message):
    with pytest.raises(HawkesError, match=message):
        cox.CoxProcess().fit(counts)


def test_the_measures_refuse_what_is_not_a_distribution():
    with pytest.raises(HawkesError, match="lead_time_demand"):
        cox.kl_divergence([0.5, 0.5], [0.2, 0.8])

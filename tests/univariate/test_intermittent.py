import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from sklearn.base import clone

import hawkes
from hawkes import HawkesError
from hawkes.univariate import demand
from hawkes.univariate.demand.panel import Sales
from hawkes.univariate.demand.renewal import dynamics
from tests.naive import demand as naive

INTERVALS, SIZES = naive.shifted(5, 1.5), naive.shifted(3, 4)
SERIES = st.lists(st.sampled_from([0, 0, 0, 1, 2, 9, np.nan]), min_size=1, max_size=40).map(
    lambda values: np.array([*values, 0])
)


@pytest.fixture(scope="module")
def counts():
    return naive.renewal_series(1500, 205, INTERVALS, SIZES, np.random.default_rng(0))


@given(SERIES)
def test_the_smooths_match_their_definitions(series):
    seen = series[~np.isnan(series)]
    assert demand.croston(series, alpha=0.3) == pytest.approx(naive.croston(seen, 0.3))
    assert demand.sba(series, alpha=0.3) == pytest.approx(0.85 * naive.croston(seen, 0.3))
    assert demand.tsb(series, alpha=0.3, beta=0.2) == pytest.approx(naive.tsb(seen, 0.3, 0.2))


def test_the_smooths_give_what_statsforecast_2_1_1_gave():
    values = [[0, 0, 3, 0, 1, 0, 0, 0, 7, 2, 0, 0], [4] + [0] * 11, [2, 5, 1, 1, 3, 9, 2, 4, 1, 6, 2, 3.5]]
    assert demand.croston(values) == pytest.approx([1.1028835884656, 4.0, 2.97497315213])
    assert demand.sba(values) == pytest.approx([1.0477394090424, 3.8, 2.8262244945235])
    assert demand.tsb(values) == pytest.approx([0.7449814471122, 1.25524238436, 2.97497315213])


@given(SERIES, st.integers(0, 5))
def test_earlier_sales_are_those_of_the_earlier_periods(series, cut):
    seen = np.append(series[~np.isnan(series)], [3, 0, 0, 1, 0])[None]
    taken, direct = Sales.of_periods(seen).take(np.array([0]), cut), Sales.of_periods(seen[:, : -cut or None])
    assert (taken.intervals.tolist(), taken.elapsed) == (direct.intervals.tolist(), direct.elapsed)
    assert direct.latest(2).intervals.tolist() == direct.intervals[-2:].tolist()
    assert direct.latest(2).elapsed == direct.elapsed


def test_the_laws_match_scipy_and_reach_past_its_tails():
    k = np.arange(40)
    assert dynamics.log_chance(k, 2.0, 4.0) == pytest.approx(SIZES.logpmf(k + 1))
    assert dynamics.log_tail(k, 2.0, 4.0) == pytest.approx(SIZES.logsf(k))
    assert dynamics.log_chance(k, 2.0, 1.0) == pytest.approx(stats.poisson.logpmf(k, 2), rel=1e-4)
    assert dynamics.log_tail(np.array(5000), 1.0, 2.0) == pytest.approx(5000 * np.log(0.5))


def test_a_static_fit_finds_the_truth(counts):
    fit = demand.RenewalProcess().fit(counts)
    found = [fit.interval_, fit.interval_dispersion_, fit.size_, fit.size_dispersion_]
    assert np.mean(found, axis=1) == pytest.approx([5, 1.5, 3, 4], rel=0.05)
    sizes = counts[0][counts[0] > 0]
    best = optimize.minimize_scalar(
        lambda nu: -naive.shifted(sizes.mean(), nu).logpmf(sizes).sum(), bounds=(1.01, 50)
    )
    assert fit.size_dispersion_[0] == pytest.approx(best.x, rel=0.01)


@pytest.mark.parametrize("elapsed", [0, 3, 9])
def test_the_time_since_the_last_sale_conditions_the_forecast(counts, elapsed):
    fit = demand.RenewalProcess().fit(np.append(np.trim_zeros(counts[0]), np.zeros(elapsed)))
    intervals = naive.shifted(fit.interval_, fit.interval_dispersion_)
    sizes = naive.shifted(fit.size_, fit.size_dispersion_)
    forecast = fit.forecast(6, n_paths=40_000)
    exact = naive.total_chances(intervals, sizes, elapsed, 6, 15).cumsum()
    assert [forecast.total_cdf(k) for k in range(15)] == pytest.approx(exact, abs=0.01)
    hazard = intervals.pmf(elapsed + 1) / intervals.sf(elapsed)
    assert fit.hazard(elapsed + 1) == pytest.approx(hazard)
    assert (forecast.paths[:, 0] > 0).mean() == pytest.approx(hazard, abs=1e-4)


def test_quantiles_cover_where_the_model_is_true(counts):
    stock = demand.plan(counts[:, :200], 5, method="static-nb-nb").order_up_to
    actual = counts[:, 200:].sum(axis=1)
    error = 2 * np.sqrt(0.95 * 0.05 / len(actual))
    assert (actual < stock).mean() - error <= 0.95 <= (actual <= stock).mean() + error


def test_ewma_follows_a_change_that_static_averages_away():
    series = [2, 0, 0, 0] * 30 + [8] * 30
    static, ewma = (demand.RenewalProcess(method=method).fit(series) for method in ("static", "ewma"))
    assert (static.interval_, static.size_) == pytest.approx((2.5, 5))
    assert ewma.size_ == pytest.approx(naive.smooth([5] + [2] * 30 + [8] * 30, 0.1))
    assert ewma.forecast(4).mean.sum() > 2.5 * static.forecast(4).mean.sum()


def alternating(n_series, rng):
    """Large sales follow small ones, and each lasts as long as it is large: no average can tell that."""
    large = (np.arange(24) + rng.integers(2, size=(n_series, 1))) % 2
    sizes = 1 + rng.poisson(0.3 + 9 * large)
    return np.cumsum(1 + rng.poisson(0.3 + 4 * (1 - large)), axis=1), sizes


def test_the_deep_process_learns_a_pattern_across_series():
    times, sizes = alternating(300, np.random.default_rng(0))
    counts = np.zeros((300, 200))
    np.put_along_axis(counts, times, sizes, 1)
    fits = [demand.RenewalProcess(method=method).fit(counts[:, :40]) for method in ("static", "deep")]
    static, deep = (fit.forecast(2, n_paths=300).measures(counts[:, 40:42]) for fit in fits)
    assert deep["p90_loss"] < 0.7 * static["p90_loss"]


def test_the_network_runs_as_it_was_trained_and_its_loss_is_the_likelihood(counts):
    from hawkes.neural.descent import matrices
    from hawkes.univariate.demand.renewal import network, training
    from hawkes.univariate.demand.renewal.dynamics import Deep

    sales = Sales.of_periods(counts[:64, :40])
    descent, state = network.descent_for(10), network.Adam.start(network.first_network(10, 0))
    state["weights"] = np.random.default_rng(0).normal(0, 0.3, state["mu"].shape).astype(np.float32)
    arrays = training.padded(sales, 1.0)
    used = (np.arange(33) <= sales.counts[:, None]).astype(np.float32)
    batch = network.RenewalBatch(
        *arrays, used, sales.counts, np.arange(64, dtype=np.float32), False, False, False
    )
    deep = Deep(*matrices(descent.network_of(state["weights"])), 1.0, False, False)
    expected = 0.0
    for k in range(64):
        row = np.zeros((1, 23), np.float32)
        for interval, size in zip(
            sales.intervals[sales.owners == k], sales.sizes[sales.owners == k], strict=True
        ):
            law = deep.laws(row)
            expected += dynamics.log_chance(interval - 1, *law[:2]) + dynamics.log_chance(size - 1, *law[2:])
            row = deep.advance(row, np.array([interval - 1]), np.array([size - 1]))
        expected += dynamics.log_tail(sales.elapsed[k], *deep.laws(row)[:2])
    expected += special.gammaln(sales.intervals).sum() + special.gammaln(sales.sizes).sum()
    assert -float(descent.update(state, batch, 0.0)[1]) == pytest.approx(expected.item(), rel=1e-4)


def test_timestamped_orders_give_a_compound_poisson_over_the_observed_time():
    rng = np.random.default_rng(0)
    start, day = np.datetime64("2024-01-01", "s"), np.timedelta64(86_400, "s")
    seconds = rng.integers(100 * 86_400, size=400) + 150 * 86_400 * rng.integers(2, size=400)
    windows = [(start, start + 100 * day), (start + 150 * day, start + 250 * day)]
    orders = hawkes.Events(start + seconds, [0] * 400, ["bolt", "nut"], windows, weights=[1, 3] * 200)
    fit = demand.ContinuousRenewalProcess(sizes="poisson").fit(orders)
    assert (fit.interval_.tolist(), fit.size_[0]) == ([43_200, np.inf], 2)
    forecast = fit.forecast("3d", n_periods=3, n_paths=20_000)
    assert forecast.mean.tolist() == [pytest.approx([4, 4, 4], rel=0.03), [0, 0, 0]]
    assert forecast.paths[0].sum(axis=1).var() == pytest.approx(6 * (1 + 2**2), rel=0.05)


def test_the_deep_continuous_process_learns_the_next_size():
    times, sizes = (part[:, :12] for part in alternating(200, np.random.default_rng(1)))
    owners = np.arange(200).repeat(12)
    times = times - times[:, -1:] + 60.0
    orders = hawkes.Events(1e3 * times.ravel(), owners, range(200), [(0, 60_001)], weights=sizes.ravel())
    fit = demand.ContinuousRenewalProcess(method="deep").fit(orders)
    large = sizes[:, -1] > sizes[:, -2]
    assert fit.size_[large].mean() < 3 < 8 < fit.size_[~large].mean()
    assert fit.interval_[large].mean() > 2 * fit.interval_[~large].mean() > 1e3
    assert (
        fit.forecast(2e3, n_paths=50).mean[large].mean() < fit.forecast(2e3, n_paths=50).mean[~large].mean()
    )


def test_only_the_deep_processes_need_the_extra():
    script = """
import sys
sys.modules["equinox"] = None
from hawkes.univariate import demand

series = demand.read_panel([[0, 2, 0, 0, 1, 0] * 4] * 200).values
demand.plan(series[:1], 2, method="ewma-nb-nb")
print(demand.plan(series, 2).answered.all(), "jax" in sys.modules)
demand.plan(series, 2, method="deep-g-po")
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "True False\n"
    assert "HawkesError: A deep renewal process needs the extra [neural]" in run.stderr


def test_the_quantile_loss_is_twice_the_pinball_loss():
    assert demand.quantile_loss([5, 0, np.nan], [3, 4, 1], 0.9) == pytest.approx((3.6 + 0.8) / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: demand.croston([1, -2]), "position 1"),
        (lambda: demand.tsb([1, 2], beta=2), "beta"),
        (lambda: demand.RenewalProcess().fit([1, 0.5]), "position 1 holds 0.5"),
        (lambda: demand.RenewalProcess().fit([np.nan]), "Too short"),
        (lambda: demand.RenewalProcess(sizes="normal").fit([1]), "poisson, negative_binomial"),
        (lambda: clone(demand.RenewalProcess().fit([1])).forecast(2), "not fitted"),
        (lambda: demand.RenewalProcess().fit([1]).forecast(10_000, n_paths=10**6), "Too many paths"),
        (lambda: demand.ContinuousRenewalProcess().fit([1, 2]), "hawkes.Events"),
        (lambda: demand.quantile_loss([1, 2], [1], 0.5), "shapes differ"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(HawkesError, match=message):
        call()


def test_a_forecast_has_a_row_for_each_series_and_step():
    orders = hawkes.Events([0.5, 1.2, 4.0, 6.5], ["nut", "bolt", "nut", "nut"], windows=[(0, 8)])
    future = demand.ContinuousRenewalProcess().fit(orders).forecast(6.0, n_periods=2)
    table = future.to_frame(0.5)
    assert table[["series", "step"]].to_numpy().tolist() == [["bolt", 1], ["bolt", 2], ["nut", 1], ["nut", 2]]
    assert table.iloc[2, 2:].tolist() == [future.mean[1, 0], *future.quantile([0.25, 0.5, 0.75])[:, 1, 0]]
    assert demand.RenewalProcess().fit([0, 2, 0, 1]).forecast(3).to_frame().series.tolist() == ["0"] * 3

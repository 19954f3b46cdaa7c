import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.demand_families import FAMILIES, demand_family
from hawkes import HawkesWarning
from hawkes.kernels.univariate.demand import summarise_pasts
from hawkes.univariate import demand
from tests.naive import demand as naive


def held_out(values, method, horizon=6, back=0):
    """The plan, its total over the actual one, its loss at 95%, and the share of series that it covers."""
    origin = values.shape[1] - horizon - back
    plan, actual = (
        demand.plan(values[:, :origin], horizon, method=method),
        values[:, origin:][:, :horizon].sum(1),
    )
    loss = demand.quantile_loss(actual, plan.order_up_to, 0.95)
    return plan, plan.mean.sum() / actual.sum(), loss, np.mean(actual <= plan.order_up_to)


@given(st.integers(0, 1000))
def test_the_summaries_match_their_definitions(seed):
    values = np.random.default_rng(seed).choice([0, 0, 0, 1, 4, np.nan], (3, 12))
    origins, factors = np.array([0, 1, 5, 12]), np.array([0.5, 0.9, 1.0])
    sums, plain = np.empty((3, 3, 4, 3)), np.empty((4, 3, 4))
    summarise_pasts(values, origins, factors, sums, plain)
    for s, o in np.ndindex(3, 4):
        expected = naive.past_summary(values[s, : origins[o]], factors)
        np.testing.assert_allclose(sums[:, s, o], expected[0])
        np.testing.assert_allclose(plain[:, s, o], expected[1])


@pytest.mark.parametrize("family", FAMILIES)
def test_the_combination_is_calibrated_and_beats_its_parts(family):
    tables = [demand_family(family, 600, 60, seed) for seed in range(3)]
    (bias, loss, covered), *others = (
        np.mean([held_out(values, method)[1:] for values in tables], axis=0)
        for method in ("combined", "croston", "tsb")
    )
    assert bias == pytest.approx(1, abs=0.15)
    assert 0.93 <= covered <= 0.98  # whole numbers overshoot
    assert loss < min(other[1] for other in others)


def test_a_table_of_intermittent_series_gets_the_combination_without_a_race():
    choice = held_out(demand_family("obsolescence", 300, 60), "auto")[0].choice
    assert choice.method == "combined"
    assert all(trial.left_out for trial in choice.trials[1:])


def test_a_season_in_a_large_table_still_finds_its_method():
    values = np.random.default_rng(0).poisson(np.tile([0, 0, 0, 0, 200, 90, 0], (30, 10)))
    assert demand.plan(values, 2, period=7).method == "seasonal-naive"


def test_one_huge_series_does_not_move_the_others():
    values = demand_family("steady", 400, 60)
    plain = demand.plan(values, 6, method="combined")
    values[0] = 1e9 * demand_family("lumpy", 1, 60, seed=3)[0]
    assert demand.plan(values, 6, method="combined").mean[1:].sum() == pytest.approx(
        plain.mean[1:].sum(), rel=0.05
    )


@given(st.integers(0, 10_000), st.integers(1, 30), st.integers(1, 30), st.integers(1, 40))
def test_any_table_gets_finite_quantiles_in_order(seed, n_series, n_periods, horizon):
    rng = np.random.default_rng(seed)
    cells = rng.choice([0, 1, 1, 7, 1e6, 1e12, np.nan], rng.integers(1, 5))
    values = rng.choice(cells, (n_series, n_periods))
    values[:, -1] = np.nan_to_num(values[:, -1])
    plan = demand.plan(values, horizon, method="combined", quantiles=[0.01, 0.5, 0.9999])
    assert np.isfinite(plan.mean).all()
    assert np.isfinite(plan.quantiles).all()
    assert (np.diff(plan.quantiles, prepend=0) >= 0).all()


def test_constant_and_empty_series_are_forecast_as_they_are():
    plan = demand.plan(np.repeat([[0], [1], [5], [300]], 10, axis=0) * np.ones(40), 3)
    assert plan.mean[::10] == pytest.approx([0, 3, 15, 900], rel=0.01)
    assert plan.order_up_to[::10] == pytest.approx([0, 3, 15, 900], rel=0.01, abs=1)


def test_series_that_ended_early_are_doubted(cli, tmp_path):
    values = demand_family("steady", 30, 40)
    values[:2, 15:] = values[2, -1:] = values[3, :20] = np.nan
    with pytest.warns(HawkesWarning, match="2 series ended long before"):
        plan = demand.plan(values, 3, method="tsb")
    assert np.flatnonzero(plan.reasons).tolist() == [0, 1]
    assert plan.answered.all()
    pd.DataFrame(values.T).add_prefix("part ").to_csv(path := tmp_path / "sales.csv", index_label="period")
    run = cli("demand", path, "--json")
    assert "2 series ended long before" in run.err
    assert json.loads(run.out)["series"][0]["reason"].startswith("Ended early: its last 25 periods")


@pytest.mark.parametrize("back", [0, 6])
def test_the_default_beats_croston_on_the_air_forces_parts(real_data, back):
    values = pd.read_csv(real_data / "demand/raf/sales.csv.gz", index_col=0).to_numpy()
    bias, loss = held_out(values, "auto", back=back)[1:3]
    assert bias == pytest.approx(1, abs=0.35)
    assert loss <= held_out(values, "croston", back=back)[2]


def test_the_car_parts_that_ended_are_counted(real_data):
    with warnings.catch_warnings(record=True, action="always") as caught:
        demand.plan(real_data / "demand/carparts/carparts.csv", 6)
    assert str(caught[0].message).startswith("165 series ended")

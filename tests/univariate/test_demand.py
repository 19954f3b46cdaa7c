import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hawkes import HawkesError
from hawkes.univariate import demand
from hawkes.univariate.demand.methods import METHODS

MONTHS = [f"2023-{month:02}" for month in range(1, 13)]
WIDE = pd.DataFrame({"month": MONTHS, "bolt": [0, 2, 1] * 4, "nut": [5, 3, 4, 8] * 3})
LONG = WIDE.melt("month", var_name="sku", value_name="qty")
ACROSS = WIDE.set_index("month").T.rename_axis("sku").reset_index()


@pytest.mark.parametrize(
    "table",
    [
        WIDE,
        WIDE[::-1],
        WIDE.drop(columns="month"),
        WIDE.set_index("month"),
        WIDE.assign(month=pd.period_range("2023-01", periods=12, freq="M")),
        LONG,
        LONG.astype(str),
        LONG.sort_values("month", kind="stable").assign(price=1.5),
        LONG.set_axis(["when", "what", "how many"], axis=1),
        LONG.drop(columns="month"),
        ACROSS,
        ACROSS.set_axis(["id", *(f"d_{day}" for day in range(1, 13))], axis=1),
        {"bolt": WIDE.bolt, "nut": WIDE.nut},
    ],
)
def test_every_layout_gives_the_same_panel(table):
    panel = demand.read_panel(table)
    assert panel.names == ["bolt", "nut"]
    assert panel.values.tolist() == [WIDE.bolt.tolist(), WIDE.nut.tolist()]


def test_series_named_by_numbers_or_by_two_columns():
    numbered = LONG.assign(sku=LONG.sku.map({"bolt": 7, "nut": 9}))
    assert demand.read_panel(numbered).names == ["7", "9"]
    assert demand.read_panel(numbered.set_axis(["month", "a", "b"], axis=1)).names == ["7", "9"]
    shops = pd.concat([LONG.assign(shop="x"), LONG.assign(shop="y")])
    assert demand.read_panel(shops).names == ["bolt.x", "nut.x", "bolt.y", "nut.y"]
    assert demand.read_panel(shops, series="sku").values[0, 1] == 4


@pytest.mark.parametrize(
    ("labels", "positions", "step"),
    [
        (["2023-11", "2024-02", "2023-12"], [0, 3, 1], "month"),
        ([202311, 202312, 202402], [0, 1, 3], "month"),
        (["Nov 2023", "Dec 2023", "Feb 2024"], [0, 1, 3], "month"),
        (["2024-01-31", "2024-02-29", "2024-04-30"], [0, 1, 3], "month"),
        (["01/05/2024", "02/05/2024", "03/05/2024"], [0, 1, 2], "day"),
        (["NOV96", "DEC96", "FEB97"], [0, 1, 3], "month"),
        (["01/11/2023", "01/12/2023", "01/01/2024"], [0, 1, 2], "month"),
        (["2024-03-01", "2024-03-02 12:00", "2024-03-03"], [0, 3, 4], "12 h"),
        (["2023Q4", "2024Q1", "2024Q3"], [0, 1, 3], "quarter"),
        (["2020-W52", "2020-W53", "2021-W02"], [0, 1, 3], "week"),
        (pd.date_range("2024-03-30", periods=3, tz="Europe/Paris"), [0, 1, 2], "day"),
        (pd.bdate_range("2024-01-01", periods=20), list(range(20)), "working day"),
        (["w9", "w10", "w12"], [0, 1, 3], "period"),
        ([1990.25, 1990.5, 1991.0], [0, 1, 3], "period"),
        (["spring", "summer", "autumn"], [0, 1, 2], "period"),
    ],
)
def test_periods_follow_the_calendar(labels, positions, step):
    panel = demand.read_panel(pd.DataFrame({"period": labels, "qty": range(len(labels))}), absent="gap")
    assert (panel.values[0, positions].tolist(), panel.step) == (list(range(len(labels))), step)
    assert panel.values.shape[1] == max(positions) + 1


def test_absent_rows_are_zeros_in_a_log_of_sales_and_gaps_elsewhere():
    log = demand.read_panel(LONG[LONG.qty > 0])
    assert log.values[0].tolist() == WIDE.bolt.tolist()
    assert "4 periods without a row as zero" in log.notes[-1]
    assert np.isnan(demand.read_panel(LONG.drop(index=4)).values[0, 4])
    assert np.isnan(demand.read_panel(LONG[LONG.qty > 0], absent="gap").values[0, 0])


def test_the_order_up_to_level_covers_the_lead_time_and_the_review_period():
    plan = demand.plan(WIDE, 3, review=2, service_level=0.99, method="poisson")
    assert plan.order_up_to.tolist() == stats.poisson.ppf(0.99, [5, 25]).tolist()
    assert plan.to_frame()["q0.5"].tolist() == [5, 25]


@pytest.mark.parametrize("method", [name for name in METHODS if not METHODS[name].needs_orders])
def test_each_awkward_series_gets_an_answer_or_a_reason(method):
    gappy = np.random.default_rng(0).poisson(4, 24).astype(float)
    gappy[[3, 10, 23]] = np.nan
    series = [np.zeros(24), np.eye(24)[7], gappy, [np.nan] * 23 + [2], np.full(24, np.nan)]
    plan = demand.plan(series, 5, method=method, period=4)
    assert (plan.order_up_to[:2] <= [1, 6]).all()
    assert 15 <= plan.order_up_to[2] <= 120
    assert plan.answered[3] or plan.reasons[3].startswith("Too short")
    assert plan.reasons[4].startswith("No data")
    if not METHODS[method].deep and method != "combined":  # these learn from their neighbours
        alone = demand.plan(gappy, 5, method=method, period=4)
        assert plan.quantiles[2].tolist() == alone.quantiles[0].tolist()


@pytest.mark.parametrize(("cell", "kind"), [(-1, "count"), (2.5, "count"), ("many", "number")])
def test_a_bad_cell_is_refused_by_row(cell, kind):
    table = LONG.astype(object)
    table.loc[14, "qty"] = cell
    with pytest.raises(HawkesError, match=f"'nut': Not a {kind}: row 14, .* holds {cell}"):
        demand.plan(table, 5)
    assert demand.plan(table, 5, skip_bad=True).answered.tolist() == [True, False]
    assert demand.plan(table, 5, method="naive", skip_bad=True).answered.tolist() == [True, kind == "count"]


def test_the_command_prints_and_writes_a_plan(cli, tmp_path):
    LONG.replace("nut", "=nut").to_csv(source := tmp_path / "sales.csv", index=False)
    run = cli("demand", source, "--lead-time", 5, "--json", "--out", tmp_path / "plan.csv")
    answers = json.loads(run.out)["series"]
    assert [answer["order_up_to"] for answer in answers] == demand.plan(WIDE, 5).order_up_to.tolist()
    assert pd.read_csv(tmp_path / "plan.csv").series.tolist() == ["bolt", "'=nut"]
    assert "order up to" in cli("demand", source).out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--service-level", 95], "between 0 and 1"),
        (["--lead-time", 0], "lead time"),
        (["--method", "magic"], "holt-winters"),
        (["--method", "holt-winters"], "Too short"),
        (["--value", "units"], "'month', 'sku', 'qty'"),
    ],
)
def test_the_command_names_a_mistake(cli, tmp_path, flags, message):
    LONG.to_csv(tmp_path / "sales.csv", index=False)
    run = cli("demand", tmp_path / "sales.csv", *flags)
    assert (run.code, run.out) == (2, "")
    assert message in run.err


def test_a_file_is_refused_by_line(cli, tmp_path):
    (tmp_path / "sales.csv").write_text("day,sold\n1,4\n2,-3\n3,0\n")
    run = cli("demand", tmp_path / "sales.csv")
    assert run.code == 2
    assert "line 3, column 'sold', holds -3" in run.err


@pytest.mark.parametrize("table", [LONG, WIDE, ACROSS, LONG[["sku", "month", "qty"]]])
def test_files_without_a_header_are_read(tmp_path, table):
    table.to_csv(tmp_path / "sales.csv", index=False, header=False)
    assert demand.read_panel(tmp_path / "sales.csv").values.tolist() == [list(WIDE.bolt), list(WIDE.nut)]


def test_the_car_parts_are_read(real_data):
    panel = demand.read_panel(real_data / "demand/carparts/carparts.csv")
    assert (panel.values.shape, panel.period) == ((2674, 51), 12)
    assert np.isnan(panel.values).any(axis=1).sum() == 165


def test_the_period_is_the_calendars_unless_it_is_none():
    table = pd.DataFrame({"month": pd.date_range("2020", periods=36, freq="MS"), "qty": [*range(12)] * 3})
    assert demand.plan(table, 2, method="seasonal-naive").mean.tolist() == [1]
    with pytest.raises(HawkesError, match="needs the length of a season"):
        demand.plan(table, 2, method="seasonal-naive", period=None)

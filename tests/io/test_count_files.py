import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import hawkes
from hawkes import Events, HawkesError, HawkesWarning
from tests.count_samples import seasonal

FIXTURES = Path(__file__).parents[1] / "fixtures"


def weekly(index=None):
    index = pd.date_range("2020-01-06", periods=30, freq="7D") if index is None else index
    table = seasonal(np.full(len(index), 1.0), index).rename_axis("week").astype(float)[["b", "a"]]
    table.iloc[4, 0] = np.nan
    return table.drop(index[9])


def same(events, table):
    found = events.to_counts()
    assert (events.names, found.index.tolist()) == (list(table.columns), table.index.tolist())
    np.testing.assert_array_equal(found, table)


@pytest.mark.parametrize("count", ["all", "b,a", ["b", "a"]])
def test_a_wide_table(tmp_path, count):
    weekly().to_csv(tmp_path / "wide.csv")
    same(hawkes.read(tmp_path / "wide.csv", count=count), weekly())


@pytest.mark.parametrize("count", [None, "cases"])
@pytest.mark.parametrize("order", ["week", "site"])
def test_a_long_table(tmp_path, count, order):
    rows = weekly().reset_index().melt("week", var_name="site", value_name="cases").sort_values(order)
    rows.to_csv(tmp_path / "long.csv", index=False)
    same(hawkes.read(tmp_path / "long.csv", count=count), weekly()[["a", "b"]])
    same(Events.from_frame(rows.dropna(), count=count), weekly()[["a", "b"]])


def test_a_table_without_zeros_has_left_them_out():
    table = seasonal(np.full(40, 1.0), pd.date_range("2020", periods=40)).assign(c=1)
    rows = table.rename_axis("day").reset_index().melt("day").query("value > 0")
    events = Events.from_frame(rows, count="value")
    same(events, table)
    assert "lists no zeros" in events.notes[-1]


def test_weights_on_even_rows_point_to_count(tmp_path):
    weekly().dropna().rename(columns={"a": "cases"})[["cases"]].to_csv(tmp_path / "one.csv")
    with pytest.warns(HawkesWarning, match="--count cases.*in place of --weight"):
        hawkes.read(tmp_path / "one.csv", weight="cases")
    assert len(hawkes.read(tmp_path / "one.csv", count="none")) == 28


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n1,2.5\n2,0", "line 3.*not a whole number"),
        ("0,1\n1,-1\n2,0", "line 3.*not a whole number"),
        ("0,1\n1,many\n2,0", "line 3"),
        ("0,1\n1,2\n1,0\n2,0", "2 counts for the bin"),
        ("0,1\n1,2\n2.5,0\n4,1", "not evenly spaced"),
    ],
)
def test_bad_counts_are_refused(tmp_path, text, message):
    (tmp_path / "bad.csv").write_text(f"time,n\n{text}\n")
    with pytest.raises(HawkesError, match=f"(?s){message}"):
        hawkes.read(tmp_path / "bad.csv", count="n")


@pytest.mark.parametrize("name", ["c.h5", "c.parquet", "c.csv", "c.tsv.gz"])
@pytest.mark.parametrize(
    "index", [None, pd.Index(np.arange(30) / 4), pd.date_range("2020", periods=30, freq="MS")]
)
def test_counts_come_back_from_every_format(tmp_path, name, index):
    hawkes.write(Events.from_counts(weekly(index)), tmp_path / name)
    same(hawkes.read(tmp_path / name), weekly(index))


def test_a_store_of_counts_grows_and_takes_no_times(tmp_path):
    early, late = Events.from_counts(weekly()).split(0.5)
    for part in (early, late):
        hawkes.write(part, tmp_path / "c.h5", append=True)
    same(hawkes.read(tmp_path / "c.h5", verify=True), weekly())
    with pytest.raises(HawkesError, match="given twice"):
        hawkes.write(late, tmp_path / "c.h5", append=True)
    with pytest.raises(HawkesError, match="holds counts"):
        hawkes.write(Events([1.0], ["a"]), tmp_path / "c.h5", append=True)


def test_the_files_of_version_2_open():
    events, model = (
        hawkes.read(FIXTURES / "events-v2-counts.h5"),
        hawkes.load(FIXTURES / "model-v2-counts.h5"),
    )
    for name in ("events", "model"):
        with h5py.File(FIXTURES / f"{name}-v2-counts.h5") as root:
            assert (root.attrs["format_version"], root.attrs["features"]) == (2, b"counts")
    assert (events.names, events.tz, events.bin_width) == (["north", "south"], "Europe/Berlin", 86_400)
    np.testing.assert_array_equal(events.to_counts(), [[3, 0], [1, np.nan], [4, 2], [0, 5]])
    assert model.dispersion.tolist() == [1.5, 2.0]
    assert model.score(events) == pytest.approx(-15.383193)
    assert model.simulate("3d").bin_width == 86_400


def test_counts_on_the_command_line(cli, tmp_path):
    index = pd.date_range("2015-01-05", periods=210, freq="7D")
    table = seasonal(4 * np.exp(np.cos(2 * np.pi * np.arange(210) / 52.18)), index).rename_axis("week")
    table.to_csv(tmp_path / "wide.csv")
    store, model, page = tmp_path / "c.h5", tmp_path / "m.h5", tmp_path / "r.html"
    cli("import", tmp_path / "wide.csv", "--count", "all", "--out", store)
    info = json.loads(cli("info", store, "--json").out)
    assert (info["n_events"], info["n_bins"]) == (table.values.sum(), 210)
    fit = json.loads(cli("fit", store, "--fdr", "0.01", "--out", model, "--report", page, "--json").out)
    assert (fit["chosen"]["baseline"]["value"], fit["edges"]) == ("yearly", [])
    assert "counted in 210 bins" in page.read_text("utf-8")
    assert json.loads(cli("check", store, "--model", model, "--json").out)["grade"] == "good"
    forecast = json.loads(cli("forecast", model, store, "--horizon", "4w", "--report", page, "--json").out)
    assert forecast["forecasts"][0]["mean"] == pytest.approx(42, rel=0.15)
    cli("simulate", model, "--duration", "10w", "--out", tmp_path / "s.csv")
    assert hawkes.read(tmp_path / "s.csv").to_counts().shape == (10, 2)


def test_days_with_mixed_offsets_ask_for_their_zone(tmp_path):
    weekly(pd.date_range("2021-03-15", periods=30, tz="Europe/Berlin")).to_csv(tmp_path / "days.csv")
    with pytest.raises(HawkesError, match="--tz"):
        hawkes.read(tmp_path / "days.csv", count="all")
    assert hawkes.read(tmp_path / "days.csv", count="all", tz="Europe/Berlin").to_counts().index[-1].hour == 0

"""Tables that resemble another layout, and are read by their own."""

import calendar
import io
import sys
import tempfile

import numpy as np
import pandas as pd
import pytest

import hawkes
from hawkes import HawkesWarning
from hawkes.io.formats.sources import sources_of
from hawkes.io.tables.questions import Question
from hawkes.univariate import demand, nhpp

START = pd.Timestamp("2023-03-14 09:30")


@pytest.fixture(params=range(2))
def rng(request):
    return np.random.default_rng(request.param)


def stamps(rng, n=60):
    return START + pd.to_timedelta(rng.integers(1, 900, n).cumsum(), "s")


def text(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def test_a_time_beside_another_rising_number_is_read_with_a_warning(read, rng):
    times = rng.exponential(5, 60).cumsum().round(3)
    for other in (rng.integers(1, 12, 60).cumsum(), 150 + rng.random(60).cumsum().round(2)):
        with pytest.warns(HawkesWarning, match="--wide"):
            events = read(text(a=times, b=other).partition("\n")[2])
        np.testing.assert_array_equal(events.times, times)
    with pytest.raises(Question, match="--wide"):
        read(text(a=times, b=rng.exponential(2, 60).cumsum()).partition("\n")[2])


def test_the_stages_of_a_row_are_no_streams(read, rng):
    times = pd.Series(stamps(rng))
    later = times[:50] + pd.Timedelta(minutes=20)
    with pytest.warns(HawkesWarning, match="Each row is read as one event"):
        assert len(read(text(ordered=times, shipped=later))) == 60


def test_unrelated_datetimes_raise_a_question(read, rng):
    joined = START - pd.to_timedelta(rng.integers(10**6, 10**8, 60), "s")
    with pytest.raises(Question, match="--time clicked"):
        read(text(signup_time=joined, clicked=stamps(rng)))


def test_a_process_id_before_a_stamp_keeps_the_date(read, rng):
    times = stamps(rng)
    words = ["saved the keys to disk", "ready to accept more clients just now", "a fork is done"]
    log = "".join(f"41:M {time:%d %b %Y %H:%M:%S} * {rng.choice(words)}\n" for time in times)
    np.testing.assert_array_equal(read(log).times, times)


def test_statistics_below_a_table_are_a_footer(read, rng):
    table = text(time=stamps(rng), user=["a", "b"] * 30, amount=rng.integers(1, 99, 60))
    assert len(read(table + "Min,,1\nMax,,98\nMedian,,50\nTotal,,3000\n")) == 60
    assert "Max" in read(text(user=["ann"] * 30 + ["Max"], time=[*rng.random(30).cumsum(), 0.5])).names


def test_levels_that_rise_along_a_row_are_no_sequence(read, rng):
    times = rng.exponential(5, 60).cumsum().round(3)
    levels = 400 + np.arange(9) + rng.random((60, 1)).round(2)
    table = pd.DataFrame(levels, times).to_csv(header=False)
    np.testing.assert_array_equal(read(table).times, times)


def test_a_date_does_not_hide_a_column_of_milliseconds(read, rng):
    with pytest.raises(Question, match=r"--time date\+ms_of_day --unit ms"):
        read(text(date="2023-03-14", ms_of_day=34_200_000 + rng.integers(1, 9000, 20).cumsum()))


def test_a_folders_date_does_not_hide_the_times_of_day(tmp_path, rng):
    ms = 34_200_000 + rng.integers(1, 9000, 20).cumsum()
    for day in ("2023-03-14", "2023-03-15"):
        (tmp_path / f"date={day}").mkdir()
        pd.DataFrame({"ms": ms}).to_parquet(tmp_path / f"date={day}" / "part-0.parquet")
    with pytest.raises(Question) as asked:
        hawkes.read(tmp_path)
    events = hawkes.read(tmp_path, **asked.value.answers[0].options)
    assert events.times[-1] == np.datetime64("2023-03-15") + np.timedelta64(ms[-1], "ms")


def test_numbered_shops_are_part_of_a_series_name(rng):
    keys = [pd.date_range("2020", periods=12, freq="MS"), [1, 2], [1, 2, 3]]
    table = pd.MultiIndex.from_product(keys, names=["date", "store", "item"]).to_frame(index=False)
    sales = rng.poisson(2, 72)
    np.testing.assert_array_equal(demand.read_panel(table.assign(sales=sales)).values, sales.reshape(12, 6).T)


@pytest.mark.parametrize("titles", [calendar.month_abbr[1:], ["Q1", "Q2", "Q3", "Q4"]])
def test_a_row_per_year_is_one_series(rng, titles):
    sales = rng.poisson(9, (5, len(titles))).astype(float)
    sales[-1, -2:] = np.nan
    table = pd.DataFrame(sales, pd.Index(range(2015, 2020), name="Year"), titles)
    panel = demand.read_panel(table)
    np.testing.assert_array_equal(panel.values, [sales.ravel()[:-2]])
    assert len(demand.read_panel(table, time="Year").values) == len(titles)


def test_packed_weeks_run_on_over_the_new_year(rng):
    weeks = pd.date_range("2020-06-01", periods=90, freq="7D")[rng.integers(30) :].strftime("%G%V")
    panel = demand.read_panel(pd.DataFrame({"week": weeks.astype(int), "qty": 2}))
    assert panel.values.tolist() == [[2] * len(weeks)]


HOURS = ["10:00", "11:00", "12:00", "13:00"]
DAYS = ["2023-03-13", "2023-03-14", "2023-03-15"]


@pytest.mark.parametrize(
    ("corner", "rows", "columns"),
    [
        ("date", DAYS, ["10am", "11am", "12pm", "1 PM"]),
        ("date", DAYS, ["10-11am", "11-12pm", "12-1pm", "1pm-2pm"]),
        ("hour", HOURS, DAYS),
        ("hour", HOURS, ["Mon", "Tue", "Wed"]),
    ],
)
def test_counts_by_day_and_hour(cli, tmp_path, rng, corner, rows, columns):
    counts = rng.poisson(20, (3, 4))
    pd.DataFrame(counts, pd.Index(DAYS, name="date"), HOURS).to_csv(tmp_path / "usual.csv")
    cells = counts if corner == "date" else counts.T
    pd.DataFrame(cells, pd.Index(rows, name=corner), columns).to_csv(tmp_path / "other.csv")
    usual, other = (cli("rate", tmp_path / name).out for name in ("usual.csv", "other.csv"))
    assert other == usual
    assert f"{counts.sum()} arrivals" in other


def test_a_stream_of_totals_is_not_added_to_its_parts(rng):
    counts = rng.poisson(20, (48, 2))
    table = pd.DataFrame(
        {
            "time": pd.date_range("2023", periods=48, freq="h").repeat(3),
            "queue": ["sales", "help", "Total"] * 48,
            "calls": np.column_stack([counts, counts.sum(axis=1)]).ravel(),
        }
    )
    assert nhpp.read_counts(table).counts.sum() == counts.sum()


def test_results_do_not_replace_a_table_of_data(cli, tmp_path, rng):
    data, sales, plan = (tmp_path / name for name in ("data.csv", "sales.csv", "plan.csv"))
    data.write_text(original := text(time=stamps(rng)))
    sales.write_text(text(qty=rng.poisson(2, 30)))
    planning = ("demand", sales, "--lead-time", 1, "--method", "naive", "--out")
    for line in (("fit", sales, "--edges"), ("cluster", sales, "--out"), planning):
        assert "has a column of times" in cli(*line, data).err
    assert data.read_text() == original
    assert [cli(*planning, plan).code for _ in range(2)] == [0, 0]


def test_quotes_do_not_join_trades_in_silence(cli, tmp_path):
    for name in ("20131007_ibm_Trade_Tick.csv", "20131008_ibm_Quote_Tick.csv"):
        (tmp_path / name).write_text("34200000,1820000,100,1830000,100,P,1,0\n")
        run = cli("import", tmp_path / name, "--out", tmp_path / "ibm.h5", "--append")
    assert "These quote rows join the store's 'ibm'" in run.err


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux opens a file that has no name.")
def test_piped_input_leaves_no_file_even_while_it_is_held(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (source,) = sources_of([io.BytesIO(b"time\n1\n")])
    with source.open_raw() as first, source.open_raw() as second:
        assert (first.read(), second.read(), list(tmp_path.iterdir())) == (b"time\n1\n", b"time\n1\n", [])


def test_zeros_that_fill_up_a_column_are_no_events(read, rng):
    long, short = np.append(0, rng.exponential(1, 39).cumsum()), rng.exponential(4, 15).cumsum()
    events = read(text(a=long, b=np.pad(short, (0, 25))))
    assert (events.counts.tolist(), "padding" in " ".join(events.notes)) == ([40, 15], True)


def test_packed_stamps_with_a_short_year_are_not_plain_numbers_in_silence(read, rng):
    with pytest.warns(HawkesWarning, match="YYMMDDhhmmss"):
        read(text(time=stamps(rng).strftime("%y%m%d%H%M%S")))
    read(text(time=230_314_093_000 + rng.integers(1, 900, 60).cumsum()))


@pytest.mark.parametrize("days", [("Mar14", "Mar15"), ("30-june", "1-july")])
def test_days_that_only_the_names_give_draw_a_warning(tmp_path, days):
    for day in days:
        (tmp_path / f"ann_{day}.csv").write_text("time\n09:30:00\n09:30:07\n09:31:02\n")
    with pytest.warns(hawkes.HawkesWarning, match="days may lie over each other"):
        hawkes.read(tmp_path)
    assert len(hawkes.read(tmp_path, sequence="file").sequence_names) == 2


def test_a_total_with_a_time_is_pointed_out(tmp_path):
    rows = [f"2023-03-14 09:30:{second**2:02},{'ab'[second % 2]}" for second in range(7)]
    (tmp_path / "day.csv").write_text("\n".join(["time,user", *rows, "2023-03-14 23:59:59,TOTAL\n"]))
    assert any("'TOTAL'" in note for note in hawkes.read(tmp_path / "day.csv").notes)

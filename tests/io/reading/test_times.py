import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import hawkes
from hawkes import HawkesError
from hawkes.io.tables import dates
from tests.io.reading.helpers import rows


def column(*cells, title="time"):
    return f"{title}\tstream\n" + "".join(f"{cell}\ta\n" for cell in cells)


def times(events):
    return [time for time, _ in rows(events)]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-01-31 14:05:09", "2024-01-31T14:05:09Z", "2024-01-31t14:05:09z", "2024-01-31 14:05:09 UTC"),
        *("2024-01-31T19:35:09+05:30", "2024-01-31 09:05:09 -0500", "2024-01-31T15:05:09+01[Europe/Paris]"),
        *("2024/01/31 14:05:09", "2024.01.31 14:05:09", "2024-1-31 14:5:9", "2024-01-31_14-05-09"),
        *("31/01/2024 14:05:09", "1/31/2024 2:05:09 PM", "1/31/24 2:05:09pm", "31.01.2024 14:05:09"),
        *("31 Jan 2024 14:05:09", "31-JAN-24 14.05.09", "January 31st, 2024 at 2:05:09 p.m."),
        *("Wed, 31 Jan 2024 09:05:09 EST", "Wed Jan 31 14:05:09 +0000 2024", "Wed Jan 31 14:05:09 2024"),
        *("31/Jan/2024:07:05:09 -0700", "20240131 140509", "20240131T140509Z", "20240131140509"),
        *("20240131-14:05:09", "2024年1月31日 14:05:09", "1706709909", "1706709909000", "1.706709909e9"),
    ],
)
def test_spellings_of_one_moment(read, cell):
    assert times(read(column(cell))) == ["2024-01-31T14:05:09"]


@pytest.mark.parametrize(
    "cell",
    [
        *("1706709909123456789", "1706709909123456.789", "1706709909123.456789", "1706709909.123456789"),
        *("1706709909,123456789", "2024-01-31T14:05:09.123456789Z", "31/01/2024 14:05:09,123456789"),
    ],
)
def test_no_digit_is_lost(read, cell):
    assert read(column(cell)).times.astype(np.int64).tolist() == [1706709909123456789]


@pytest.mark.parametrize(
    "content",
    [
        "date,time,stream\n2024-01-31,14:05:09,a\n",
        "Uhrzeit;Datum;Name\n14:05:09;31.01.2024;a\n",
        "date,time,stream\n2024-01-31 00:00:00,2:05:09 PM,a\n",
        "date,time,stream\n45322,14:05:09,a\n",
        "date,time,stream\n20240131,140509,a\n",
        "date,seconds,stream\n240131,50709,a\n",
        "year,month,day,hour,minute,second,stream\n2024,1,31,14,5,9,a\n",
        "time stream\n2024-01-31 14:05:09 a\n",
        "1/31/2024 2:05:09 PM a\n",
        "date,stream\n45322.58690972222,a\n",
    ],
)
def test_times_in_several_columns_or_from_a_spreadsheet(read, content):
    assert rows(read(content)) == [("2024-01-31T14:05:09", "a")]


def test_noon_midnight_and_bare_dates(read):
    events = read(column("1/31/2024", "1/31/2024 12:30 AM", "1/31/2024 12:30 PM", "1/31/2024 24:00"))
    assert ((events.times - events.times[0]) / np.timedelta64(1, "h")).tolist() == [0, 0.5, 12.5, 24]


@pytest.mark.parametrize(
    "cell", ["2024-02-30 10:00:00", "2024-01-31 25:00:00", "2024-01-31 10:61", "9999-12-31", "10:00:00", "17"]
)
def test_impossible_times_are_bad_rows(read, cell):
    with pytest.raises(HawkesError, match=f"line 4: the time '{cell}' is not a date"):
        read(column("2024-01-31 10:00:00", "2024-01-31 11:00:00", cell))


def test_the_guess_is_reported_and_can_be_overruled(read):
    content = column(1706709909000, 1706709910000)
    assert "milliseconds since 1970" in read(content).notes[0]
    assert times(read(content, unit="plain")) == [1706709909000, 1706709910000]
    assert read(content, unit="us").duration == pytest.approx(1e-3, rel=1e-3)


@pytest.mark.parametrize("stray", [0, 1706709909000])
def test_a_stray_number_among_epochs_is_a_bad_row(read, stray):
    with pytest.raises(HawkesError, match=f"line 5: the time '{stray}' is not, like the others"):
        read(column(1706709909, 1706709910, 1706709911, stray))


def test_counters_are_not_epochs(read):
    assert times(read(column(*range(0, 10**9, 10**7))))[-1] == 99 * 10**7
    assert times(read(column(2 * 10**9, title="time_ms"))) == [2e9]
    assert times(read(column(2 * 10**10, 2**54 + 1))) == [2 * 10**10, 2**54 + 1]


def test_times_of_day(read):
    assert times(read(column("9:30:00.25", "16:00"))) == [34200.25, 57600]
    assert times(read(column("9:30:00"), "ticks_2024-01-31.csv")) == ["2024-01-31T09:30:00"]
    events = read(column("34200.000000001"), date="2024-01-31", tz="America/New_York")
    assert times(events) == ["2024-01-31T14:30:00.000000001"]
    with pytest.raises(HawkesError, match="--unit hhmmss"):
        read("date,time\n2024-01-31,34200\n")
    with pytest.raises(HawkesError, match="--tz needs dates"):
        read(column(1.5), tz="UTC")


def test_a_day_or_month_doubt_names_the_flag(read):
    content = column("01/02/2024 10:00", "03/02/2024 10:00")
    with pytest.raises(HawkesError, match=r"'01/02/2024' is ambiguous.*--date-order dmy for 1 February"):
        read(content)
    assert times(read(content, date_order="dmy")) == ["2024-02-01T10:00:00", "2024-02-03T10:00:00"]
    assert times(read(content, date_order="mdy")) == ["2024-01-02T10:00:00", "2024-03-02T10:00:00"]


def test_a_late_row_or_another_file_settles_the_doubt(read, tmp_path):
    events = read(column(*["01/02/2024 10:00"] * 20_000, "13/02/2024 10:00"))
    assert (times(events)[0], "day first" in events.notes[0]) == ("2024-02-01T10:00:00", True)
    (tmp_path / "day1.tsv").write_text(column("01/02/2024 10:00"))
    (tmp_path / "day2.tsv").write_text(column("01/13/2024 10:00"))
    assert times(hawkes.read(tmp_path / "day*.tsv"))[0] == "2024-01-02T10:00:00"


def test_dates_that_disagree_on_their_order_are_refused(read):
    with pytest.raises(HawkesError, match=r"line 3: the time '01/14/2024' is not.*day first"):
        read(column("13/01/2024", "01/14/2024"))


def test_offsets(read):
    mixed = read(column("2024-03-31T01:00:00+01:00", "2024-03-31T03:00:00+02:00"))
    assert (times(mixed), mixed.tz) == (["2024-03-31T00:00:00", "2024-03-31T01:00:00"], "UTC")
    assert read(column("2024-03-31T01:00:00+01:00")).tz == "+01:00"
    assert read(column(*["2024-03-31T01:00:00+01:00"] * 9000, "2024-03-31T03:00:00+02:00")).tz == "UTC"
    partly = column("2024-01-31T10:00:00Z", "2024-01-31T10:30:00Z", "2024-01-31 12:00:00")
    with pytest.raises(HawkesError, match=r"line 4: .* has no offset.*--tz"):
        read(partly)
    assert times(read(partly, tz="europe/paris"))[-1] == "2024-01-31T11:00:00"
    assert times(read(column("2024-07-01 12:00 BST"), tz="Europe/London")) == ["2024-07-01T11:00:00"]
    with pytest.raises(HawkesError, match="Unknown time zone 'Mars'"):
        read(partly, tz="Mars")


def test_clock_changes(read):
    content, zone = column("2024-11-03 01:40:00", "2024-11-03 01:10:00"), "America/New_York"
    with pytest.raises(
        HawkesError, match=r"line 2: the time '2024-11-03 01:40:00' is ambiguous.*--ambiguous"
    ):
        read(content, tz=zone)
    for choice, expected in {
        "earlier": "05:10 05:40",
        "later": "06:10 06:40",
        "order": "05:40 06:10",
    }.items():
        assert [time[11:16] for time in times(read(content, tz=zone, ambiguous=choice))] == expected.split()
    with pytest.raises(HawkesError, match="does not exist in America/New_York"):
        read(column("2024-03-10 02:30:00"), tz=zone, ambiguous="later")


@pytest.mark.parametrize(
    "spelling",
    [
        "%H:%M:%S.%f",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%Y %H:%M:%S,%f+01:00",
        "%d/%b/%Y:%H:%M:%S",
    ],
)
@pytest.mark.parametrize("span", [3000, 10**8])
def test_cells_of_one_shape_are_cut_as_each_alone(monkeypatch, spelling, span):
    seconds = np.random.default_rng(0).uniform(0, span, 300)
    cells = pa.array(pd.to_datetime(1.7e9 + seconds, unit="s").strftime(spelling).tolist())[7:]
    together = dates._cut(cells)
    monkeypatch.setattr(dates, "_MANY_CELLS", 1000)
    assert together == dates._cut(cells)

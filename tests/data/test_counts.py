import numpy as np
import pandas as pd
import pytest

import hawkes
from hawkes import Events, HawkesError


def table(index):
    return pd.DataFrame({"b": np.arange(len(index)), "a": 2}, index)


def test_counts_keep_their_table_and_their_gaps():
    given = table([3.0, 0.0, 1.0, 5.0, 6.0]).astype(float)
    given.loc[1.0, "a"] = given.loc[6.0] = np.nan
    events = Events.from_counts(given)
    assert (len(events), events.names, events.counts.tolist()) == (12, ["b", "a"], [6, 6])
    assert (events.bin_width, events.duration) == (1.0, 4.0)
    assert events.windows.tolist() == [[0, 2], [3, 4], [5, 6]]
    np.testing.assert_array_equal(events.to_counts(), given.sort_index()[:4])
    assert events.to_frame()["count"].sum() == 12
    assert events.select("a").windows.tolist() == [[0, 1], [3, 4], [5, 6]]
    assert [len(part) for part in events.split(0.5)] == [5, 7]
    assert len(events.between(1, 5)) == 4


@pytest.mark.parametrize("freq", ["5min", "h", "D", "W-MON", "MS", "ME", "QS", "YS"])
@pytest.mark.parametrize("tz", [None, "Europe/Berlin"])
def test_bins_follow_the_calendar(freq, tz):
    index = pd.date_range("2021-03-27", periods=41, freq=freq, tz=tz)
    events = Events.from_counts(table(index[:-1].delete(7)))
    edges = index.tz_convert(None) if tz else index
    np.testing.assert_array_equal(events.windows, edges[[0, 7, 8, -1]].values.reshape(2, 2))


def test_rounded_decimals_are_a_grid():
    events = Events.from_counts(table((np.arange(3000) / 3).round(3)))
    assert len(events.windows) == 1
    assert events.bin_width == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (table([0, 1, 2.5, 4]), "not evenly spaced"),
        (table([0, 1, 1]), "more than one row"),
        (table([0]), "One bin"),
        (table([0, 1]) - 1, "not negative"),
        (table([0, 1]) / 4, "whole numbers"),
        (table([0, 1]) * np.nan, "every bin is missing"),
        (table([0, 1]).assign(day="x"), "'day' holds no numbers"),
        (pd.DataFrame(), "no counts"),
    ],
)
def test_bad_tables_are_refused(given, message):
    with pytest.raises(HawkesError, match=message):
        Events.from_counts(given)


def test_exact_events_are_counted_in_whole_bins():
    events = Events([0.5, 1.0, 1.5, 2.2, 4.0], list("abaab"), windows=[(0, 2.5), (4, 5)])
    assert events.to_counts(1).T.to_dict("list") == {0: [1, 0], 1: [1, 1], 4: [0, 1]}


def test_hours_keep_whole_bins():
    events = Events.from_counts(table(pd.date_range("2024-01-01", periods=48, freq="h")))
    assert events.during("09:30-12:00").to_counts().index.hour.tolist() == [10, 11, 10, 11]


@pytest.mark.parametrize(
    "use",
    [
        lambda events: events.times,
        lambda events: events.streams,
        lambda events: events.to_lists(),
        lambda events: events.jitter(),
        lambda events: events.merge_ties(),
        lambda events: hawkes.HawkesModel(1, np.eye(2) / 2, 1, ["a", "b"]).intensity(events, [1.0]),
        lambda events: hawkes.analysis.kernel_shapes(events),
    ],
)
def test_nothing_takes_counts_for_times(use):
    with pytest.raises(HawkesError, match="counts in bins"):
        use(Events.from_counts(table(range(30))))


@pytest.mark.parametrize(
    "name", ["LeastSquares", "ADM4", "LowRankEM", "LowRankSGD", "NPHC", "StreamClustering"]
)
def test_other_estimators_say_what_to_use(name):
    with pytest.raises(HawkesError, match=f"{name} needs the time.*MaximumLikelihood"):
        getattr(hawkes, name)().fit(Events.from_counts(table(range(30))))

"""Every argument that takes times reads them by one rule."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import hawkes
from hawkes import Events, HawkesModel, HawkesWarning
from hawkes.univariate import nhpp

ZONE = "America/New_York"
LOCAL = pd.date_range("2024-07-01", periods=600, freq="10min", tz=ZONE)
EVENTS = Events(LOCAL, np.zeros(len(LOCAL), int))
MODEL = HawkesModel(0.001, 0.5, 0.001)
ROW = 200


@pytest.fixture(scope="module")
def entry_points(tmp_path_factory):
    store = tmp_path_factory.mktemp("zones") / "events.h5"
    hawkes.write(EVENTS, store)
    fitted = hawkes.MaximumLikelihood(0.001, baseline="constant").fit(EVENTS).model_
    rate = nhpp.ArrivalRate(period="day").fit(EVENTS).rate_
    return {
        "between": lambda time: EVENTS.between(time).windows,
        "a store": lambda time: hawkes.read(store).between(stop=time).windows,
        "windows": lambda time: (
            Events(LOCAL[400:], [0] * 200, windows=[(time, EVENTS.windows[0, 1])]).windows
        ),
        "intensity": lambda time: MODEL.intensity(EVENTS, time),
        "compensator": lambda time: MODEL.compensator(EVENTS, [time]),
        "baseline_at": lambda time: fitted.baseline_at(time).index,
        "simulate": lambda time: fitted.simulate("1h", start=time).windows,
        "a rate": lambda time: rate.cumulative(time),
        "ks_test": lambda time: nhpp.ks_test(LOCAL[400:], time, LOCAL[-1]).statistic,
    }


def test_explicit_and_typed_times_mean_one_instant(entry_points):
    local = LOCAL[ROW]
    for name, call in entry_points.items():
        for time in (EVENTS.times[ROW], local.tz_convert("UTC"), f"{local:%Y-%m-%d %H:%M}"):
            np.testing.assert_array_equal(call(time), call(local), err_msg=name)


@pytest.mark.parametrize("convert", [pd.Timestamp, lambda time: pd.Timestamp(time).to_pydatetime(), str])
def test_a_time_that_lost_its_zone_is_read_as_local_with_a_warning(entry_points, convert):
    for name, call in entry_points.items():
        with pytest.warns(HawkesWarning, match=r'New_York.*tz_localize\("UTC"\)') as caught:
            found = call(convert(EVENTS.times[ROW]))
        assert caught[0].filename == __file__
        np.testing.assert_array_equal(found, call(LOCAL[ROW] + pd.Timedelta("4h")), err_msg=name)


@pytest.mark.parametrize("column", [pd.DatetimeIndex, pd.Series])
def test_a_column_that_lost_its_zone_warns(column):
    with pytest.warns(HawkesWarning, match="no time zone"):
        MODEL.intensity(EVENTS, column(EVENTS.times[:5]))


@pytest.mark.parametrize("zone", [None, "UTC", "Atlantic/Reykjavik"])
def test_nothing_is_said_where_both_readings_agree(zone):
    events = Events(LOCAL.tz_localize(None).tz_localize(zone), np.zeros(len(LOCAL), int))
    index = pd.DatetimeIndex(events.times)
    np.testing.assert_array_equal(events.between(index[0], index[ROW]).times, events.times[:ROW])


def test_a_date_is_a_local_day():
    assert EVENTS.between(date(2024, 7, 2), date(2024, 7, 3)).times[0] == EVENTS.times[144]

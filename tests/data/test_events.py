from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hawkes import Events, HawkesError
from hawkes.data.clock import as_duration, format_seconds


def test_rows_are_sorted_and_names_ordered_by_value():
    events = Events([3.0, 1.0, 2.0, 0.5], ["10", "b", "9", "10"])
    assert events.names == ["9", "10", "b"]
    assert events.times.tolist() == [0.5, 1, 2, 3]
    assert events.streams.tolist() == [1, 2, 0, 1]
    assert events.counts.tolist() == [1, 2, 1]


def test_datetimes_come_back_to_the_nanosecond():
    times = pd.to_datetime([1_700_000_000_123_456_789, 1_700_000_001_000_000_001], utc=True)
    events = Events(times.tz_convert("Asia/Tokyo"), ["a", "b"])
    assert events.to_frame().time.tolist() == times.tolist()
    assert events.tz == "Asia/Tokyo"
    assert events.duration == pytest.approx(0.876543213)


def test_the_callers_arrays_are_not_shared():
    times = np.array([1.0, 2.0])
    events = Events(times, [0, 1])
    times[0] = 9
    assert events.times[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        events.times[0] = 9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0, np.nan], [0, 1]), "NaN or infinite, the first at position 1"),
        (([1.0, np.inf], [0, 1]), "NaN or infinite"),
        (([1.0, 2.0], [0]), "lengths differ"),
        (([], []), "no events"),
        (([1.0, 2.0], ["a", None]), "position 1 is missing"),
        (([1.0], [3], ["a"]), "positions from 0 to 0"),
        (([1.0], [0], ["a", "a"]), "more than once"),
        (([1.0, 5.0], [0, 0], None, [(0, 5)]), "outside the observation windows"),
        (([1.0], [0], None, [(0, 5), (4, 6)]), "overlaps"),
        (([1.0], [0], None, None, [-1]), "not negative"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(HawkesError, match=message):
        Events(*arguments)


@given(st.lists(st.lists(st.floats(0, 99), max_size=8), min_size=1, max_size=4), st.floats(0.05, 0.95))
def test_lists_round_trip_and_a_split_loses_nothing(lists, fraction):
    events = Events.from_lists(lists, windows=[(0, 100)])
    assert [times.tolist() for times in events.to_lists()] == [sorted(times) for times in lists]
    train, test = events.split(fraction)
    np.testing.assert_array_equal(np.concatenate([train.times, test.times]), events.times)
    assert (train.duration, test.names) == (pytest.approx(100 * fraction), events.names)


def test_realisations_lie_in_windows_of_their_own():
    first, second = [np.array([1.0, 2.0]), np.array([3.0])], [np.array([0.5]), np.array([])]
    events = Events.from_lists([first, second], windows=[(0, 4), (0, 2)])
    assert (len(events.windows), events.duration, events.counts.tolist()) == (2, 6, [3, 1])


def test_selecting_keeps_the_order_asked_for():
    events = Events([1.0, 2.0, 3.0], ["a", "b", "c"]).select(["c", "a"])
    assert (events.names, events.streams.tolist()) == (["c", "a"], [1, 0])


@pytest.mark.parametrize(
    ("given", "seconds"),
    [
        ("250ms", 0.25),
        ("1h 30min", 5400),
        ("2", 2),
        (timedelta(days=1), 86400),
        (np.timedelta64(5, "us"), 5e-6),
    ],
)
def test_durations_are_read_and_shown(given, seconds):
    assert as_duration(given) == pytest.approx(seconds)
    assert as_duration(format_seconds(seconds)) == pytest.approx(seconds)


def test_a_dictionary_of_lists_names_the_streams():
    events = Events.from_lists({"b": [1.0, 3.0], "a": [2.0]})
    assert (events.names, events.counts.tolist()) == (["b", "a"], [2, 1])

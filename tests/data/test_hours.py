import numpy as np
import pandas as pd
import pytest

from hawkes import Events, HawkesError

# The clocks go forward on the 10th of March.
TIMES = pd.date_range("2024-03-04", "2024-03-18", freq="10min", tz="America/New_York", inclusive="left")
EVENTS = Events(TIMES, np.arange(len(TIMES)) % 2, weights=np.arange(len(TIMES)))
HOUR, DAY = TIMES.hour + TIMES.minute / 60, TIMES.day_of_week


@pytest.mark.parametrize(
    ("hours", "kept", "n_windows"),
    [
        ("09:30-16:00", (HOUR >= 9.5) & (HOUR < 16), 14),
        (
            "mon-fri 9:00-11:30, 12:30-15:00",
            (DAY < 5) & (abs(HOUR - 11.99) > 0.5) & (abs(HOUR - 11.99) < 3),
            20,
        ),
        ("Sun 18:00-06:00", ((DAY == 6) & (HOUR >= 18)) | ((DAY == 0) & (HOUR < 6)), 3),
        ("Sat-Mon", (DAY >= 5) | (DAY == 0), 3),
    ],
)
def test_keeps_the_local_hours_across_a_clock_change(hours, kept, n_windows):
    events = EVENTS.during(hours)
    np.testing.assert_array_equal(events.weights, np.flatnonzero(kept))
    assert len(events.windows) == n_windows
    assert events.duration == pytest.approx(600 * kept.sum(), abs=600)
    assert f"Left out {(~kept).sum():,} events" in events.notes[-1]


@pytest.mark.parametrize("hours", ["", "9-5", "09:30", "25:00-26:00", "Funday 09:00-10:00", None])
def test_refuses_what_it_cannot_read(hours):
    with pytest.raises(HawkesError, match="Cannot read the hours"):
        EVENTS.during(hours)


def test_refuses_hours_without_events():
    with pytest.raises(HawkesError, match="time zone"):
        EVENTS.during("09:01-09:02")


def test_refuses_plain_numbers():
    with pytest.raises(HawkesError, match="plain numbers"):
        Events([1.0, 2.0], [0, 0]).during("09:30-16:00")

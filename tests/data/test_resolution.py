import numpy as np
import pytest

from hawkes import Events
from hawkes.data.diagnostics import measure_clock
from hawkes.data.events import record_of


def measured(times):
    return measure_clock(record_of(Events(times, np.zeros(len(times), int))))


def ticks(mean_gap, n=20_000):
    return np.floor(np.random.default_rng(0).exponential(mean_gap, n).cumsum())


@pytest.mark.parametrize("mean_gap", [0.2, 3, 500])
@pytest.mark.parametrize("epoch", [0, 1.7e9])
@pytest.mark.parametrize("step", [1e-6, 1e-3, 0.25, 1, 20, 60])
def test_finds_the_step_of_float_times(step, epoch, mean_gap):
    assert measured(epoch + step * ticks(mean_gap)).resolution == pytest.approx(step)


@pytest.mark.parametrize("step", [1, 100, 10**3, 10**6, 20 * 10**9])
def test_finds_the_step_of_datetimes(step):
    stamps = 1_700_000_000 * 10**9 + step * ticks(30).astype(np.int64)
    assert measured(stamps.view("datetime64[ns]")).resolution == pytest.approx(step / 1e9)


def test_finds_milliseconds_in_datetimes_that_were_once_floats():
    stamps = ((1.7e9 + ticks(30) / 1e3) * 1e9).astype(np.int64)
    assert measured(stamps.view("datetime64[ns]")).resolution == pytest.approx(1e-3)


def test_finds_seconds_counted_in_days():
    assert measured(45_000 + ticks(5) / 86_400).resolution == pytest.approx(1 / 86_400, rel=1e-5)


@pytest.mark.parametrize(("epoch", "finest"), [(0, 1e-10), (1.7e9, 1e-6)])
def test_unrounded_times_have_no_grid(epoch, finest):
    clock = measured(epoch + np.random.default_rng(0).exponential(1, 20_000).cumsum())
    assert clock.resolution < finest
    assert clock.tied_share == 0


def test_measures_the_share_of_ties():
    times = ticks(0.5, 100_000)
    assert measured(times).tied_share == pytest.approx(1 - len(np.unique(times)) / len(times), abs=0.02)


@pytest.mark.parametrize(
    ("times", "tied"), [([3.0], 0), ([3.0, 3.0], 0.5), ([0.0, 0.0], 0.5), ([1.0, 2.5], 0)]
)
def test_a_few_events_are_enough(times, tied):
    clock = measured(times)
    assert 0 < clock.resolution <= 0.1
    assert clock.tied_share == tied

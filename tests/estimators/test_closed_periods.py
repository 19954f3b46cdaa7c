from contextlib import nullcontext

import numpy as np
import pytest

from hawkes import Events, HawkesWarning, LeastSquares
from hawkes.data.events import record_of
from hawkes.estimators.baseline.closed_periods import find_closed, open_time
from hawkes.estimators.baseline.observation import observe
from tests.seasonal_samples import DAY, OPENS, SESSION, draw, on_clock, trading_hours


def weekdays(times):
    return 0.05 * trading_hours(times) * (times // DAY % 7 < 5)


def with_outage(times):
    return 1.0 * (abs(times - 4500) > 500)


def test_finds_nights_and_weekends_and_loses_no_event():
    record = record_of(on_clock([draw(weekdays, 14 * DAY, seed=0)]))
    days = np.array([0, 1, 2, 3, 4, 7, 8, 9, 10, 11]) * DAY + OPENS
    np.testing.assert_allclose(find_closed(record), np.column_stack([days[:-1] + SESSION, days[1:]]), atol=60)
    assert open_time(record).n_events == record.n_events


@pytest.mark.parametrize(
    ("rate", "branching", "decay"), [(1, 0, 1), (1, 0.8, 1), (0.01, 0.9, 100), (1e-4, 0.5, 1e4)]
)
def test_the_silences_between_clusters_are_not_closed(rate, branching, decay):
    for seed in range(10):
        times = draw(lambda t: np.full_like(t, rate), 1000 / rate, seed, branching, decay)
        assert not len(find_closed(record_of(on_clock([times]))))


def test_a_slow_night_is_not_closed():
    times = draw(lambda t: 0.002 + 0.2 * trading_hours(t), 5 * DAY, seed=0)
    assert not len(find_closed(record_of(on_clock([times]))))


def test_an_outage_is_reported_and_not_expected_again():
    fit = LeastSquares(decay=1.0).fit(on_clock([draw(with_outage, 10_000, seed=0)]))
    np.testing.assert_allclose(fit.model_.closed, [[4000, 5000]], atol=10)
    assert "left out" in fit.result_.chosen["closed"].reason
    np.testing.assert_allclose(fit.model_.baseline_at([1000, 4500, 14_500]), [[1], [0], [1]], atol=0.07)


def test_an_outage_that_is_not_over_fades():
    events = on_clock([draw(with_outage, 10_000, seed=0)]).between(stop=4900)
    rates = LeastSquares(decay=1.0).fit(events).model_.baseline_at([4950, 5500, 20_000]).to_numpy()[:, 0]
    assert 0.05 < rates[0] < rates[1] < 0.5
    assert rates[2] == pytest.approx(1, abs=0.07)


def test_given_windows_stay_whole():
    times = draw(with_outage, 10_000, seed=0)
    events = Events(times, np.zeros(len(times)), windows=[(0, 8000), (8000, 10_000)])
    observation = observe(record_of(events), "auto")
    assert observation.record.duration == 10_000
    assert "stay observed" in observation.chosen["closed"].reason
    assert LeastSquares().fit(events).model_.branching_ratio < 0.05


@pytest.mark.parametrize("clock", ["plain", "datetime"])
def test_later_nights_and_weekends_are_foreseen(clock):
    train, test = on_clock([draw(weekdays, 28 * DAY, seed=0, branching=0.3)], clock).split(0.65)
    model = LeastSquares().fit(train).model_
    sessions = Events(
        test.times, test.streams, windows=record_of(test).clock.to_times(open_time(record_of(test)).windows)
    )
    assert model.score(test) == pytest.approx(model.score(sessions), abs=0.005 * len(test))
    assert len(model.simulate(7 * DAY)) == pytest.approx(5 * SESSION * 0.05 / 0.7, rel=0.06)


def test_an_event_at_night_has_a_finite_score():
    model = LeastSquares().fit(on_clock([draw(weekdays, 14 * DAY, seed=0)])).model_
    assert -20 < model.score(Events([15 * DAY + 50], [0], windows=[(15 * DAY, 15 * DAY + 100)])) < -8


def test_given_hours_carry_over_to_simulation():
    events = on_clock([draw(lambda t: np.full_like(t, 0.02), 14 * DAY, 0)], "datetime").during(
        "Mon-Fri 09:00-17:00"
    )
    future = LeastSquares().fit(events).model_.simulate("2w")
    assert len(future.windows) <= 11
    assert len(future.during("Mon-Fri 09:00-17:00")) >= 0.999 * len(future) > 5000


SESSIONS = {
    "a stray row after": ([0], [30 * DAY]),
    "a row dated decades back": ([0], [-19_000 * DAY]),
    "strays on both sides and between": ([0, 200], [-900 * DAY, -400 * DAY, 100 * DAY, 700 * DAY]),
    "days months apart": ([0, 60, 365], []),
    "nights beside a stray": ([0, 1, 2], [-19_000 * DAY]),
    "far days beside a stray": ([0, 700], [-19_000 * DAY]),
}


@pytest.mark.parametrize("clock", ["plain", "datetime"])
@pytest.mark.parametrize("case", SESSIONS)
def test_a_record_that_is_nearly_all_silence_shows_no_false_excitation(case, clock):
    days, strays = SESSIONS[case]
    rng = np.random.default_rng(0)
    times = np.sort(np.r_[rng.uniform(0, SESSION, 9000) + DAY * rng.choice(days, 9000), strays])
    times = times if clock == "plain" else np.datetime64("2024-03-04", "ns") + (times * 1e9).astype("m8[ns]")
    events = Events(times, rng.integers(3, size=len(times)))
    opened = open_time(record_of(events))
    assert opened.n_events == len(events)
    assert opened.duration == pytest.approx(len(days) * SESSION, rel=0.02)
    is_far = case not in ("days months apart", "strays on both sides and between")
    with pytest.warns(HawkesWarning, match="came alone") if is_far else nullcontext():
        assert LeastSquares().fit(events).model_.branching_ratio < 0.05


def test_dates_without_times_are_not_brief_sessions():
    times = np.random.default_rng(0).integers(40, size=20_000) * float(DAY)
    assert not len(find_closed(record_of(on_clock([np.sort(times)]))))

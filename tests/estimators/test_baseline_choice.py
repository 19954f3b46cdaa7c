from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hawkes import Events, HawkesError, LeastSquares
from hawkes.data.events import record_of
from hawkes.estimators.baseline.observation import observe
from hawkes.estimators.baseline.pieces import cut
from hawkes.estimators.moments.pair_counts import chance_pairs
from hawkes.models.baseline import step_profile
from hawkes.univariate.nhpp import ArrivalRate
from tests.seasonal_samples import DAY, draw, on_clock, trading_hours, u_shape

DAY_LEVELS = np.random.default_rng(0).lognormal(0, 0.3, 41)


def daily(times):
    return 0.05 * u_shape(times / DAY % 1)


def rush_hours(times):
    phase = times / 5000 % 1
    return (
        0.05 + 0.3 * np.exp(-(((phase - 0.25) / 0.05) ** 2)) + 0.2 * np.exp(-(((phase - 0.75) / 0.05) ** 2))
    )


def observed(lists, baseline="auto", clock="plain"):
    return observe(record_of(on_clock(lists, clock)), baseline)


@pytest.mark.parametrize("branching", [0, 0.5])
@pytest.mark.parametrize(
    ("rate", "days", "name"),
    [
        (daily, 10, "daily"),
        (lambda t: daily(t) * np.where(t // DAY % 7 < 5, 0.5, 0.2), 42, "weekly"),
        (lambda t: 0.05 + t / DAY / 20, 4, "drift"),
        (lambda t: 0.05 + 0.15 * (t > 1.3 * DAY), 4, "drift"),
        (lambda t: daily(t) * (1 + t / DAY / 10), 10, "daily and drift"),
        (lambda t: 0.1 * trading_hours(t) * DAY_LEVELS[(t // DAY).astype(int)], 40, "daily and drift"),
        (rush_hours, 4, "period 5000"),
    ],
)
def test_auto_names_and_follows_the_truth(rate, days, name, branching):
    times = draw(rate, days * DAY, 0, branching)
    observation = observed([times])
    assert observation.chosen["baseline"].value == name
    times = times[rate(times) > 0]
    assert np.log(observation.profile.at(times, np.array(0)) / rate(times)).std() < 0.1
    record = observation.record
    assert observation.profile.exposure(record.counted) == pytest.approx(record.duration, rel=0.01)


@pytest.mark.parametrize(("duration", "branching", "decay"), [(500, 0, 1), (2000, 0.8, 1), (1e5, 0.5, 0.01)])
def test_auto_leaves_excitation_alone(duration, branching, decay):
    for seed in range(10):
        assert observed([draw(np.ones_like, duration, seed, branching, decay)]).profile is None


def test_the_grid_of_a_coarse_clock_is_no_season():
    assert observed([np.floor(draw(lambda t: np.full_like(t, 30.0), 3000, seed=0))]).profile is None
    dates = np.floor(draw(lambda t: np.full_like(t, 20 / DAY), 200 * DAY, seed=0) / DAY) * DAY
    assert observe(record_of(Events(pd.to_datetime(dates, unit="s"), 0 * dates)), "auto").profile is None


def test_the_day_is_local_across_clock_changes():
    events = on_clock([draw(lambda t: 0.002 + 0.1 * trading_hours(t), 14 * DAY, seed=0)], "datetime")
    model = LeastSquares().fit(events).model_
    for date in ("2024-03-05", "2024-03-14", "2024-12-02"):
        rates = model.baseline_at([f"{date} {time}" for time in ("09:10", "09:40", "15:50", "16:20")])
        assert (rates.to_numpy()[:, 0] > 0.05).tolist() == [False, True, True, False]
    assert str(model.baseline_at().index.tz) == "America/New_York"


@given(st.floats(-6, 6), st.floats(-10, 10))
def test_the_period_is_found_in_any_unit(power, shift):
    times = (draw(daily, 8 * DAY, seed=0) + shift * DAY) * 10**power
    assert observed([times]).profile.period == pytest.approx(DAY * 10**power, rel=0.005)


@pytest.mark.parametrize("clock", ["plain", "datetime"])
def test_streams_share_a_shape_until_they_differ(clock):
    markets = [draw(lambda t, k=k: 0.03 * trading_hours(t + k % 3 * DAY / 3), 6 * DAY, k) for k in range(6)]
    groups = observed([*markets, np.array([5e4, 6e4])], clock=clock).profile.groups
    assert groups[:3].tolist() == groups[3:6].tolist()
    assert len(set(groups)) == 4
    assert not observed([draw(daily, 6 * DAY, k) for k in range(6)], clock=clock).profile.groups.any()


def test_a_stream_that_starts_late_does_not_excite_itself():
    events = on_clock([draw(lambda t, k=k: 0.3 * (t > 20_000 * k), 50_000, k) for k in range(2)])
    assert LeastSquares().fit(events).model_.branching_ratio < 0.05


def test_very_many_thin_streams_share_one_shape():
    times = draw(daily, 40 * DAY, seed=0)
    streams = np.random.default_rng(0).integers(0, 100_000, len(times))
    profile = observe(record_of(Events(times, streams, names=range(100_000))), "auto").profile
    assert (len(profile.season), len(profile.groups), profile.period) == (1, 100_000, DAY)


def test_a_trend_is_forecast_from_its_end():
    model = LeastSquares(decay=1.0).fit(on_clock([draw(lambda t: 1 + t / 10_000, 20_000, seed=0)])).model_
    assert model.baseline_at(30_000).iloc[0, 0] == pytest.approx(3, rel=0.1)


def test_a_collapse_at_the_very_end_is_followed():
    times = draw(lambda t: (1 + t / 10_000) * np.where(t < 19_600, 1, 0.02), 20_000, seed=0)
    assert observed([times]).profile.drift[0, -1] < 0.3


def test_a_deep_collapse_is_not_forecast_at_a_share_of_the_busy_time():
    times = draw(lambda t: np.where(abs(t - 10_000) < 6000, 5, 0.005), 20_000, seed=0)
    model = LeastSquares(decay=1.0, baseline="drift").fit(on_clock([times])).model_
    assert 0.001 < model.baseline_at(30_000).iloc[0, 0] < 0.025


def test_a_fitted_arrival_rate_serves_as_the_baseline():
    events = on_clock([draw(daily, 6 * DAY, seed) for seed in range(2)], "datetime")
    rate = ArrivalRate().fit(events.select("0"))
    assert LeastSquares(baseline=rate).fit(events).model_.branching_ratio < 0.05


@pytest.mark.parametrize(("setting", "period"), [("daily", DAY), ("weekly", 7 * DAY), ("12h", DAY / 2)])
def test_a_named_season_is_fitted_to_that_period(setting, period):
    assert observed([draw(daily, 9 * DAY, seed=0)], setting, "datetime").profile.period == period


def test_one_day_is_enough_when_asked_for():
    profile = observed([draw(trading_hours, DAY, seed=0)], "daily", "datetime").profile
    assert profile.season.max() / profile.season.min() > 4


def test_a_fitted_model_lends_its_shape_to_other_streams():
    model = LeastSquares(decay=1.0).fit(on_clock([draw(daily, 5 * DAY, seed=0)])).model_
    others = on_clock([draw(daily, 2 * DAY, seed) for seed in (1, 2)])
    for baseline in (model, model.profile):
        assert LeastSquares(baseline=baseline).fit(others).model_.branching_ratio < 0.05
    with pytest.raises(HawkesError, match="follows a clock of float times"):
        observed([draw(daily, DAY, seed=1)], model, "datetime")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("hourly", "must be"),
        (None, "must be"),
        (0.5, "must be"),
        (np.ones(2), "must be"),
        ("1ms", "too short"),
        ("daily", "no day shows"),
    ],
)
def test_refuses_a_baseline_that_it_cannot_give(setting, message):
    with pytest.raises(HawkesError, match=message):
        observed([draw(np.ones_like, 1000, seed=0)], setting)


@given(
    st.lists(
        st.tuples(st.integers(0, 10**6), st.integers(1, 60), st.sampled_from([0, 1e-3, 1, 500])),
        min_size=2,
        max_size=6,
    ),
    st.sampled_from(["auto", "daily", "weekly", "drift"]),
)
def test_any_bursts_give_a_sound_profile(bursts, setting):
    times = np.concatenate([[0, 9.0], *(start + gap * np.arange(size) for start, size, gap in bursts)])
    record = record_of(on_clock([times[::2], times[1::2]], "datetime", "2024-05-06"))
    observation = observe(record, setting)
    assert observation.record.n_events == len(times)
    if observation.profile is not None:
        levels = observation.profile.steps(record.windows[0, 0].item(), record.windows[0, 1].item() + 10**15)[
            1
        ]
        assert np.isfinite(levels).all()
        assert levels.min() > 0


def test_pieces_count_what_a_histogram_does():
    record = record_of(on_clock([draw(daily, 3 * DAY, seed) for seed in range(3)])).within(
        np.array([[1e3, 1e5], [2e5, 3e5]])
    )
    pieces = cut(record, np.empty((0, 2)), DAY, 1e-12)
    counts = pieces.count(pieces.cells[None] % 5, 5, np.array([0, 1, 1], np.int32))[0]
    times, streams = record.stamps.read(), record.streams.read()
    kept = ((times >= 1e3) & (times < 1e5)) | (times >= 2e5)
    cells = times[kept] * pieces.n_cells // DAY % 5
    np.testing.assert_array_equal(counts, np.histogram2d(cells, streams[kept] > 0, [range(6), range(3)])[0])


def test_pairs_from_a_profile_match_sums_on_a_grid():
    record = record_of(
        Events.from_lists([draw(np.ones_like, 100, seed) for seed in range(2)], windows=[(0, 100)])
    )
    first, second = (
        step_profile(record.clock, np.arange(11), np.arange(10.0) ** p + 1, 10.0) for p in (1, 2)
    )
    profile = replace(
        first, groups=np.int32([1, 0]), season=np.vstack([first.season, second.season]), drift=np.ones((2, 1))
    )
    grid, width = np.arange(0.025, 100, 0.05), 7.025
    expected = profile.at(grid[:, None], np.arange(2)) * 0.05 * record.counts / 100
    events = np.histogram2d(
        record.stamps.read(), record.streams.read(), [np.linspace(0, 100, 2001), range(3)]
    )[0]
    near = abs(grid - grid[:, None]) <= width
    plain = events.T @ near @ expected + expected.T @ near @ events - expected.T @ near @ expected
    np.testing.assert_allclose(chance_pairs(record, width, profile), plain, rtol=0.01)

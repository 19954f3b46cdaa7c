"""Simulations and forecasts of sequences, against the closed form of one run's expected counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hawkes
from hawkes import Events, HawkesError, HawkesModel
from hawkes.data.clock import Clock
from hawkes.models.baseline import step_profile

MATRICES = [[[0.3, 0.1], [0.0, 0.2]], [[0.0, 0.2], [0.3, 0.1]]]
DECAYS = [[3.0, 1.0], [0.5, 0.25]]


def model_with(kind, clock=None):
    """Its baseline is 2 for two units, and then 0 for two. A drift stays there."""
    edges, levels = np.array([0, 2, 4.0]), np.array([2.0, 0.0])
    profile = step_profile(clock or Clock(), edges, levels, None if kind == "drift" else 4.0)
    profile = replace(profile, groups=np.zeros(2, np.int32), relative=kind != "clock")
    if kind == "clock":  # a single run would forget everything in closed time
        profile = replace(profile, season=np.array([[1.8, 0.2]]))
    return HawkesModel([0.5, 0.2], MATRICES, DECAYS, profile=profile, mean_weight=2)


def history_from(start):
    return Events(start + np.array([0.5, 0.9]), [0, 1], windows=[(start, start + 1)], weights=[1, 5])


@pytest.mark.parametrize("kind", ["season", "drift"])
def test_a_relative_profile_is_anchored_where_the_sequence_began(kind):
    model = model_with(kind)
    at_zero, later = (model.forecast(history_from(start), [1, 2, 6]) for start in (0, 102.5))
    assert_allclose(later.mean, at_zero.mean)
    assert_allclose(later.next_event.probabilities, at_zero.next_event.probabilities)
    assert_allclose(model.simulate(6, start=102.5).times - 102.5, model.simulate(6).times)
    # Its memory lasts through the time in which the baseline is zero.
    assert (at_zero.mean[1] > 1.2 * at_zero.mean[0]).all()
    poisson = HawkesModel(0.5, np.zeros((2, 2)), 1, profile=model.profile)
    assert_allclose(poisson.forecast(history_from(102.5), 2).mean, 1, rtol=1e-5)


@pytest.mark.parametrize("kind", ["season", "drift", "clock"])
def test_new_sequences_have_the_expected_counts(kind):
    model, count = model_with(kind), 20_000
    events, parents = model.simulate(7, n_sequences=count, return_parents=True)
    assert_array_equal(events.windows, [[0, 7]] * count)
    found = [events.between(stop=stop).counts / count for stop in (1, 3, 7)]
    forecast = model.forecast(None, [1, 3, 7])
    assert_allclose(found, forecast.mean, rtol=0.04)
    assert np.bincount(events.sequences).var() == pytest.approx(
        forecast.paths[:, 2].sum(axis=1).var(), rel=0.15
    )
    children = np.flatnonzero(parents >= 0)
    assert_array_equal(events.sequences[parents[children]], events.sequences[children])
    assert (parents[children] < children).all()
    assert (np.diff(events.times)[np.diff(events.sequences) == 0] >= 0).all()


@pytest.mark.parametrize("kind", ["season", "clock"])
def test_each_sequence_of_a_history_goes_on_by_itself(kind):
    model, count = model_with(kind), 10_000
    windows = np.tile([[0, 1.0], [0.5, 3]], (count, 1))
    names = np.arange(0, 2 * count, 2).repeat(2)
    history = Events([0.5, 0.9] * count, [0, 1] * count, range(2), windows, [1, 5] * count, names)
    events = model.simulate(2, history=history)
    assert_array_equal(events.windows[:2], [[1, 3], [3, 5]])
    for first in (0, 1):
        expected = model.forecast(history.select_sequences([first]), 2).mean
        found = events.select_sequences(np.arange(first, 2 * count, 2)).counts / count
        assert_allclose(found, expected, atol=5 * np.sqrt(2 * expected.max() / count))
    copies = model.simulate(2, history=history_from(0), n_sequences=count)
    assert_allclose(copies.counts / count, model.forecast(history_from(0), 2).mean, rtol=0.05)
    with pytest.raises(HawkesError, match="select_sequences"):
        model.forecast(history, 2)
    with pytest.raises(HawkesError, match="n_sequences is 3"):
        model.simulate(2, history=history, n_sequences=3)


def test_realisations_go_on_from_the_last():
    model = HawkesModel(0.5, 0.5, 1.0)
    history = Events.from_lists([[[1.0, 2.0]], [[0.5, 2.9]]], windows=(0, 3))
    alone = Events.from_lists([[0.5, 2.9]], windows=[(0, 3)])
    assert_allclose(model.forecast(history, 2).mean, model.forecast(alone, 2).mean)
    assert model.simulate(2, history=history).sequences is None


def test_sequences_of_datetimes_are_stored(tmp_path):
    start = pd.Timestamp("2024-03-01", tz="UTC")
    settings = {"start": start, "n_sequences": 50}
    events = HawkesModel(0.02, 0.5, 1.0).simulate("1min", **settings)
    HawkesModel(0.02, 0.5, 1.0).simulate("1min", **settings, out=tmp_path / "e.h5")
    stored = hawkes.read(tmp_path / "e.h5")
    assert stored.duration == 3000
    assert stored.to_frame().equals(events.to_frame())


def test_large_or_unstable_runs_of_sequences_are_refused():
    with pytest.raises(HawkesError, match="passes the cap"):
        HawkesModel(1, 0.5, 1.0).simulate(1e6, n_sequences=1000)
    with pytest.raises(HawkesError, match="unstable"):
        HawkesModel(1, 1.5, 1.0).simulate(5, n_sequences=10)
    with pytest.raises(HawkesError, match="stationary"):
        HawkesModel(1, 0.5, 1.0).simulate(5, n_sequences=10, stationary=True)

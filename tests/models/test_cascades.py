"""A law of cascades: its likelihood, intensity, simulation and forecasts must all be of one process."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hawkes
from hawkes import Events, HawkesError, HawkesModel, HawkesWarning
from hawkes.data.events import record_of
from hawkes.models import cascade
from hawkes.models.cascade import CascadeLaw, CascadeType
from hawkes.models.likelihood.intensity import at_events
from hawkes.models.model import model_of, parameters_of
from tests.naive import cascades as naive

FIXTURE = Path(__file__).parents[1] / "fixtures" / "model-v2-cascades.h5"
PAST = Events([0, 0, 0.5, 1, 1, 2.5], [0, 1, 1, 0, 1, 0], windows=[(0, 3)], weights=[4, 0, 1, 3, 2, 2])


def two_types(scale=1.0):
    ratios, powers = scale * np.array([[0.2, 0.3], [0.1, 0.2], [1.5, 0.5], [0.3, 2.0]]), np.array([0.4, 0.8])
    quick = CascadeType(0.3, np.array([[0.9, 0.1], [0.6, 0.4]]), ratios, 3.0, 1.0, 0.3, powers)
    slow = CascadeType(
        0.7, np.array([[0.3, 0.7], [0.1, 0.9]]), ratios[:, ::-1].copy(), 9.0, 0.5, 0.1, powers / 2
    )
    weights = np.array([[0.5, 1.5], [1.0, 3.0]])
    law = CascadeLaw(np.array([2.0, 0.2]), (quick, slow), weights, np.array([0.8, 0.2]), 50)
    plain = HawkesModel(0, [0.1 * np.eye(2)] * 2, law.decays, mean_weight=2)
    return model_of(replace(parameters_of(plain), cascades=law))


def test_the_score_is_that_of_every_pair_of_events(monkeypatch):
    monkeypatch.setattr(cascade, "_PART_EVENTS", 16)
    model = two_types()
    drawn = model.simulate(8, n_sequences=25)
    events = Events(
        np.floor(2 * drawn.times) / 2, drawn.streams, range(2), (0, 8), drawn.weights, drawn.sequences
    )
    each = [events.select_sequences([name]) for name in range(25)]
    law = parameters_of(model).cascades
    expected = sum(naive.log_likelihood(law, own.times, own.streams, own.weights / 2, 8) for own in each)
    assert model.score(events) == pytest.approx(expected, abs=1e-4)


def test_the_intensity_and_the_compensator_make_up_the_score():
    model = two_types()
    events = Events([0, 0, 0.5, 1, 1.2, 2.5], PAST.streams, windows=[(0, 3)], weights=PAST.weights)
    rates = model.intensity(events, events.times[2:])[np.arange(4), events.streams[2:]]
    assert np.log(rates).sum() - model.compensator(events).sum() == pytest.approx(model.score(events))
    grid = np.linspace(0, 3, 3001)
    areas = model.intensity(events, grid[1:] - 0.0005).sum(axis=0) / 1000
    assert_allclose(model.compensator(events, grid)[-1], areas, rtol=1e-3)
    found = at_events(parameters_of(model), record_of(events))
    assert_allclose(found.intensity[2:], rates)
    assert found.totals.sum() == pytest.approx(areas.sum(), rel=1e-4)
    early, late = events.between(stop=1.1), events.between(1.1)
    assert model.score(early) + model.score(late, history=early) == pytest.approx(model.score(events))


def test_a_score_is_finite_after_any_gap():
    assert -100 < two_types().score(Events([0, 1, 1e12], [0, 1, 0], weights=[1, 1, 1])) < -30


def test_simulated_cascades_have_the_counts_that_the_intensity_expects():
    model = two_types()
    events, parents = model.simulate(30, n_sequences=20_000, return_parents=True)
    is_root = parents == -1
    assert_array_equal(is_root, events.times == 0)
    assert is_root.sum() == 20_000
    assert_array_equal(events.sequences[parents[~is_root]], events.sequences[~is_root])
    assert (events.times[parents[~is_root]] < events.times[~is_root]).all()
    expected = at_events(parameters_of(model), record_of(events)).totals
    assert_allclose(np.bincount(events.streams[~is_root]), expected, atol=4 * np.sqrt(expected.max()))


def test_forecasts_from_halfway_add_up_to_what_comes():
    model = two_types()
    whole = model.simulate(1000, n_sequences=40_000)
    early = whole.between(stop=2)
    so_far, final = np.bincount(early.sequences), np.bincount(whole.sequences)
    later = np.bincount(model.simulate(998, seed=1, history=early).sequences, minlength=40_000)
    for chosen in (so_far == 1, so_far == 3, so_far > 5):
        gaps = (final - so_far - later)[chosen]
        assert abs(gaps.mean()) < 4 * gaps.std() / np.sqrt(len(gaps))


def test_a_forecast_agrees_with_simulated_futures():
    model, count = two_types(), 20_000
    forecast = model.forecast(PAST, [2, "end"], n_paths=count)
    futures = model.simulate(1000, history=PAST, n_sequences=count)
    expected = [futures.between(stop=5).counts / count, futures.counts / count]
    assert_allclose(forecast.mean, expected, rtol=0.05)
    firsts = np.unique(futures.sequences, return_index=True)[1]
    first = forecast.next_event
    assert_allclose(first.probabilities, np.bincount(futures.streams[firsts]) / count, atol=0.015)
    assert (futures.times[firsts] < 3 + first.quantile(0.4)).sum() / count == pytest.approx(0.4, abs=0.015)


def test_futures_that_run_away_are_stopped_and_reported():
    with pytest.warns(HawkesWarning, match="ran away"):
        forecast = two_types(20).forecast(PAST.between(stop=1e-3), "end", n_paths=50, max_events=500)
    assert forecast.paths.sum(axis=1).max() == 500
    with pytest.raises(HawkesError, match="passed the cap"):
        two_types(20).simulate(100, max_events=500, n_sequences=10)


def test_a_plain_model_without_a_baseline_comes_to_an_end():
    model, root = HawkesModel(0, 0.8, 1.0), Events([0.0], ["0"])
    assert model.forecast(root, np.inf).mean == pytest.approx(4)
    assert len(model.simulate(500, n_sequences=20_000)) / 20_000 == pytest.approx(5, rel=0.06)
    with pytest.raises(HawkesError, match="Only cascades come to an end"):
        HawkesModel(0.1, 0.8, 1.0).forecast(root, "end")
    with pytest.raises(HawkesError, match="may never end"):
        HawkesModel(0, 1.2, 1.0).forecast(root, "end", max_events=100)
    with pytest.raises(HawkesError, match="first event"):
        two_types().forecast(None, 1)


def test_cascades_are_saved_whole_and_old_files_open(tmp_path):
    model = two_types()
    model.save(tmp_path / "m.h5")
    for loaded in map(hawkes.load, (tmp_path / "m.h5", FIXTURE)):
        assert loaded.score(PAST) == pytest.approx(model.score(PAST))
        assert_array_equal(
            loaded.simulate(9, n_sequences=9).weights, model.simulate(9, n_sequences=9).weights
        )
    with h5py.File(tmp_path / "m.h5", "r+") as root:
        assert root.attrs["format_version"] == 2
        del root["cascades/types/dispersion"]
        root["cascades/types/dispersion"] = [0.0, 1.0]
    with pytest.raises(HawkesError, match="impossible parameter"):
        hawkes.load(tmp_path / "m.h5")

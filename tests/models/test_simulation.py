import tracemalloc
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse

import hawkes
from hawkes import Events, HawkesError, HawkesModel, HawkesWarning
from hawkes.data.clock import Clock
from hawkes.models.simulation import driver
from tests.models.small_models import MODELS, changed, seasonal

MODEL = MODELS["dense"]
UNSTABLE = HawkesModel(1.0, 1.5, 1.0)
METHODS = ["cluster", "thinning"]


def assert_same(first, second):
    for name in ("times", "streams", "windows", "names"):
        assert_array_equal(getattr(first, name), getattr(second, name))


@given(st.sampled_from(list(MODELS)), st.sampled_from(METHODS), st.floats(1e-6, 300), st.floats(-1e9, 1e9))
def test_events_are_sorted_and_inside_their_window(form, method, duration, start):
    events = seasonal(MODELS[form]).simulate(duration, method=method, start=start)
    assert events.windows.tolist() == [[start, start + duration]]
    assert (np.diff(events.times, prepend=start) >= 0).all()
    assert (events.times < start + duration).all()


def test_one_seed_gives_one_result_on_any_number_of_threads(monkeypatch):
    runs = []
    for threads in "13":
        monkeypatch.setenv("HAWKES_THREADS", threads)
        runs.append(MODELS["low rank"].with_decay(1.5).simulate(80_000, seed=5))
    assert_same(*runs)
    assert len(MODELS["low rank"].simulate(80_000, seed=6)) != len(runs[0])


@pytest.mark.parametrize("method", METHODS)
def test_a_store_gets_the_same_events(method, tmp_path):
    stored = MODEL.simulate(40_000, method=method, out=tmp_path / "events.h5")
    assert_same(stored, MODEL.simulate(40_000, method=method))
    assert_same(stored, hawkes.read(tmp_path / "events.h5"))


def test_a_run_that_passes_its_cap_leaves_the_old_store(tmp_path):
    old = MODEL.simulate(10, out=tmp_path / "events.h5")
    seed = next(seed for seed in range(50) if len(MODEL.simulate(1000, seed)) > 2250)
    with pytest.raises(HawkesError, match=r"passed the cap of 2,250 events, where about 2,240 were expected"):
        MODEL.simulate(1000, seed, max_events=2250, out=tmp_path / "events.h5")
    assert_same(old, hawkes.read(tmp_path / "events.h5"))


@pytest.mark.parametrize("form", ["low rank", "sparse"])
def test_many_streams_need_no_square_array(form):
    d = 50_000
    if form == "sparse":
        model = HawkesModel(1 / d, sparse.diags_array([0.2, 0.3], offsets=[0, 1], shape=(d, d)), 1.0)
    else:
        model = HawkesModel.low_rank(1 / d, np.full((2, d), 1 / d), np.full((2, d), 0.2), 1.0, 0.1)
    MODELS[form].forecast(None, 1, n_paths=1).quantile(0.5)  # compile first
    tracemalloc.start()
    events = model.simulate(20_000)
    total = model.forecast(events, 20).mean.sum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert len(events) == pytest.approx(40_000, rel=0.05)
    assert total == pytest.approx(40, abs=10)


@pytest.mark.parametrize("method", METHODS)
def test_datetimes_go_on_from_the_history_in_its_zone(method):
    times = pd.date_range("2024-03-01 09:30", periods=50, freq="s", tz="America/New_York")
    history = Events(times, ["3", "1"] * 25)
    events = MODEL.simulate("2min", history=history, method=method)
    assert (events.tz, events.duration, events.names) == ("America/New_York", 120, MODEL.names)
    assert events.windows[0, 0] == history.windows[0, 1]
    assert 150 < len(events) < 400


def test_where_a_run_begins():
    assert changed(MODEL, end=50.0).simulate(5).windows.tolist() == [[0, 5]]
    fitted = changed(MODEL, clock=Clock("datetime", "UTC"), end=10**18)
    assert fitted.simulate(5).windows[0, 0] == np.datetime64(10**18, "ns")
    for model in (MODEL, fitted):
        assert model.simulate("1h", start="2024-01-01").windows[0, 1] == np.datetime64("2024-01-01T01")


@pytest.mark.parametrize("method", METHODS)
def test_nothing_happens_while_every_stream_is_closed(method):
    model = seasonal(MODEL, [[5.0, 1e-5]])
    events, parents = model.simulate(28, method=method, return_parents=True)
    assert events.windows.tolist() == [[0, 5], [10, 15], [20, 25]]
    assert (events.times % 10 < 5).all()
    assert_array_equal(events.times[parents >= 0] // 10, events.times[parents[parents >= 0]] // 10)
    with pytest.warns(HawkesWarning, match="closed from 6.0 to 8.0"):
        assert len(model.simulate(2, start=6, method=method)) == 0


@pytest.mark.parametrize("method", METHODS)
def test_models_without_a_baseline_or_without_excitation(method):
    events, parents = HawkesModel(0, 0.5, 1).simulate(10, method=method, return_parents=True)
    assert len(events) == len(parents) == 0
    empty = HawkesModel.low_rank(100, np.zeros((1, 2)), np.zeros((1, 2)), 1)
    assert len(empty.simulate(100, method=method)) == pytest.approx(20_000, rel=0.04)


def test_events_of_a_weighted_model_have_the_mean_weight():
    model = changed(MODEL, mean_weight=7.0)
    events = model.simulate(50)
    assert set(events.weights) == {7.0}
    assert_array_equal(model.compensator(events), MODEL.compensator(MODEL.simulate(50)))


@pytest.mark.parametrize("method", METHODS)
def test_an_unstable_model_runs_under_a_cap(method):
    counts = np.array([len(UNSTABLE.simulate(6, seed, None, method, max_events=1e6)) for seed in range(100)])
    assert abs(counts.mean() - (6 * np.expm1(3) - 12)) < 4.5 * counts.std() / 10


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (UNSTABLE, {"duration": 6}, "unstable: its branching ratio is 1.5.* about 103 events"),
        (UNSTABLE, {"duration": 1e9}, r"unstable.* over 1e\+50 events"),
        (UNSTABLE, {"duration": 40, "max_events": 1000}, "about 2,910,000,000.* cap of 1,000.* ratio is 1.5"),
        (UNSTABLE, {"stationary": True, "max_events": 1000}, "no stationary state"),
        (HawkesModel(1, 0.9999, 1), {"stationary": True}, "would take 700,000,000 events.*max_events"),
        (HawkesModel(1, 1, 1), {"duration": 1000}, "unstable: its branching ratio is 1,.* about 501,000"),
        (MODEL, {"duration": 1e12}, "about 2,2.* cap of 200,000,000.* ratio is 0.522"),
        (MODEL, {"duration": 1e17, "max_events": 1e18}, "stream it into a store"),
        (MODEL, {"duration": 1e17, "max_events": 1e18, "out": "events.h5"}, "GB free"),
        (MODEL, {"duration": -1}, "must be positive"),
        (MODEL, {"start": 1e30}, "cannot hold"),
        (MODEL, {"start": "2024-01-01", "duration": 1e11}, "cannot hold"),
        (seasonal(MODEL), {"duration": 1e12}, "periods of the baseline"),
        (MODEL, {"method": "exact"}, "cluster"),
        (MODEL, {"seed": -1}, "seed must be a whole number"),
        (MODEL, {"max_events": 0.5}, "max_events must be a whole number"),
        (MODEL, {"out": "events.csv"}, "must name a store"),
        (MODEL, {"out": "events.h5", "return_parents": True}, "no place for parents"),
        (MODEL, {"history": [1.0, 2.0]}, "Expected hawkes.Events"),
        (MODEL, {"history": Events([1.0], ["x"])}, "do not include 'x'"),
        (MODEL, {"history": Events([1.0], ["1"]), "start": 3}, "not both"),
        (MODEL, {"history": Events([1.0], ["1"]), "stationary": True}, "not both"),
        (MODEL.with_decay(None), {}, "with_decay"),
        (changed(MODEL, baseline=-np.ones(4)), {}, "negative"),
    ],
)
def test_refusals(model, settings, message):
    with pytest.raises(HawkesError, match=message):
        model.simulate(**{"duration": 1} | settings)


def test_a_warm_up_in_pieces_reaches_the_stationary_law(monkeypatch):
    monkeypatch.setattr(driver, "_PIECE_EVENTS", 100)  # of about 700
    monkeypatch.setattr(driver, "cluster_batches", draw := Mock(wraps=driver.cluster_batches))
    model, variance = HawkesModel(4.0, 0.8, 1.0), 20 * (25 - 24 * -np.expm1(-0.2) / 0.2)
    counts = np.array([len(model.simulate(1, seed, stationary=True)) for seed in range(400)])
    assert draw.call_count > 5 * 400
    assert abs(counts.mean() - 20) < 4.5 * np.sqrt(variance / 400)
    assert counts.var() == pytest.approx(variance, rel=0.25)  # 65, or 42 without the state's spread

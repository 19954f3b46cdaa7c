import json
import signal
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

import hawkes
from hawkes import HawkesError, HawkesWarning
from hawkes.data.events import record_of
from hawkes.datasets.driven import driven_streams
from hawkes.neural import RMTPP, DiagonalHawkes, FastPoint
from hawkes.neural.fastpoint.grid import grid_of
from hawkes.neural.fastpoint.start import first_mix

TRAIN, TEST = driven_streams(40, 30_000, n_drivers=2).split(0.8)


@pytest.fixture(scope="module")
def fit():
    return FastPoint(rank=2).fit(TRAIN)


def test_it_finds_the_drivers_and_the_self_excitation(fit):
    groups = fit.model_.loadings.argmax(axis=0)
    assert_array_equal(groups == groups[0], np.arange(40) % 2 == 0)
    assert np.average(fit.model_.self_excitation, weights=TRAIN.counts) == pytest.approx(0.3, abs=0.07)
    assert fit.result_.converged
    assert set(fit.result_.chosen) == {"step", "decay"}


def test_it_beats_independent_streams_on_later_events(fit):
    alone = DiagonalHawkes().fit(TRAIN).model_
    assert fit.model_.score(TEST, TRAIN) > alone.score(TEST, TRAIN) + 0.02 * len(TEST)
    assert hawkes.analysis.held_out(fit, TEST, TRAIN).gain > 0


def test_with_no_driver_the_network_does_not_stand_in_for_self_excitation():
    events = hawkes.HawkesModel(np.ones(5), 0.7 * np.eye(5), 2.0).simulate(600)
    assert FastPoint().fit(events).model_.self_excitation.mean() == pytest.approx(0.7, abs=0.06)


def test_training_the_network_helps(fit):
    assert fit.result_.losses.min() < fit.result_.losses[0] - 0.002


@pytest.mark.parametrize(("n_drivers", "ranks"), [(1, {1, 2}), (5, {5, 6})])
def test_the_rank_follows_the_drivers(n_drivers, ranks):
    record = record_of(driven_streams(100, 100_000, n_drivers=n_drivers))
    assert first_mix(record, grid_of(record.clock, record.windows, 1.0), None, 0).shape[1] in ranks


@pytest.mark.parametrize("decay", ["auto", 3.0])
def test_diagonal_hawkes_recovers_independent_streams(decay):
    truth = hawkes.HawkesModel([1.0, 0.5, 0.2], np.diag([0.2, 0.5, 0.7]), 3.0)
    events = truth.simulate(20_000)
    model = DiagonalHawkes(decay=decay).fit(events).model_
    assert model.infectivity == pytest.approx(truth.infectivity, abs=0.04)
    assert model.score(events) > truth.score(events) - 10


def test_a_resumed_fit_is_the_unbroken_one(fit, tmp_path):
    path = tmp_path / "progress.h5"
    with pytest.warns(HawkesWarning, match="max_iter=3"):
        clone(fit).set_params(max_iter=3, checkpoint=path).fit(TRAIN)
    hawkes.write(TRAIN, tmp_path / "events.h5")
    for _ in range(2):  # the second time, nothing is left to do
        resumed = clone(fit).set_params(checkpoint=path).fit(hawkes.read(tmp_path / "events.h5"))
        assert_array_equal(resumed.result_.losses, fit.result_.losses)
        assert resumed.score(TEST) == fit.score(TEST)
    for other, events in ((FastPoint(rank=2, seed=1), TRAIN), (FastPoint(rank=2), TEST)):
        with pytest.raises(HawkesError, match="Delete it to start again"):
            other.set_params(checkpoint=path).fit(events)
    with pytest.raises(HawkesError, match="not a checkpoint"):
        FastPoint(checkpoint=tmp_path / "events.h5").fit(TRAIN)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_unit_of_time_does_not_matter(fit, scale):
    train, test = (
        hawkes.Events(e.times * scale, e.streams, e.names, e.windows * scale) for e in (TRAIN, TEST)
    )
    score = FastPoint(rank=2).fit(train).score(test) / len(test) + np.log(scale)
    assert score == pytest.approx(fit.score(TEST) / len(TEST), abs=0.005)


def test_a_stream_without_events_can_still_have_them_later():
    rng = np.random.default_rng(0)
    silent = hawkes.Events(np.floor(rng.uniform(0, 100, 300)), np.zeros(300, int), ["a", "b"])
    model = FastPoint().fit(silent).model_
    assert model.step == round(model.step)  # whole ticks of the clock
    assert np.isfinite(model.score(hawkes.Events([1, 2], ["a", "b"])))


@pytest.mark.parametrize(
    "setting",
    [
        {"step": -1},
        {"step": 1e-9},
        {"rank": 0},
        {"hidden": 2.5},
        {"decay": "fast"},
        {"max_iter": 0},
        {"seed": -1},
    ],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(HawkesError, match=next(iter(setting))):
        FastPoint(**setting).fit(TRAIN)


@pytest.mark.parametrize("estimator", [FastPoint, RMTPP])
def test_what_cannot_be_fitted(estimator, monkeypatch):
    with pytest.raises(HawkesError, match="For so few"):
        estimator().fit(hawkes.Events([1, 2, 3], ["a", "b", "a"]))
    with pytest.raises(HawkesError, match="not fitted"):
        estimator().score(TEST)
    monkeypatch.setitem(sys.modules, "equinox", None)
    with pytest.raises(HawkesError, match=r"needs the extra \[neural\]"):
        estimator().fit(TRAIN)


def test_ctrl_c_in_a_callback_still_stops_the_fit(monkeypatch):
    class Collected:
        def __del__(self):
            raise KeyboardInterrupt

    def work(*_):
        Collected()
        for _ in range(500):
            time.sleep(0.01)

    monkeypatch.setattr(FastPoint, "_fit", work)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            FastPoint().fit(hawkes.Events([1, 2, 3], [0, 1, 0]))
    finally:
        signal.signal(signal.SIGINT, usual)


def test_the_commands(cli, fit, tmp_path):
    events, model = tmp_path / "events.h5", tmp_path / "model.h5"
    hawkes.write(TRAIN, events)
    fitted = json.loads(
        cli("fit", events, "--method", "fastpoint", "--rank", 2, "--out", model, "--json").out
    )
    assert fitted["branching_ratio"] == pytest.approx(fit.model_.branching_ratio)
    assert len(fitted["edges"]) == 40
    assert hawkes.load(model).score(TEST) == fit.score(TEST)
    simulated = json.loads(cli("simulate", model, events, "--duration", 20, "--json").out)
    assert simulated["n_events"] == len(fit.model_.simulate(20, 0, TRAIN))
    forecast = json.loads(cli("forecast", model, events, "--horizon", 1, "--n-paths", 50, "--json").out)
    assert [row["mean"] for row in forecast["forecasts"]] == fit.model_.forecast(
        TRAIN, 1, n_paths=50
    ).mean.tolist()
    for command in (
        ("fit", events, "--method", "fastpoint", "--fdr", 0.1),
        ("fit", events, "--method", "likelihood", "--step", 1),
        ("forecast", model, "--horizon", 1, "--what-if", "0"),
    ):
        refusal = cli(*command)
        assert refusal.code == 2
        assert f"takes no {command[-2]}" in refusal.err

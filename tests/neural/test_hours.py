from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hawkes
from hawkes.data.clock import Clock
from hawkes.models.baseline import step_profile
from hawkes.neural import DiagonalHawkes, FastPoint, FastPointModel
from tests.neural.samples import HISTORY, small_process

RATE = 0.01  # a second, in each of three streams, from 09:00 to 15:00


@pytest.fixture(scope="module")
def days():
    rng = np.random.default_rng(0)
    n = rng.poisson(3 * RATE * 6 * 3600 * 4)
    seconds = 86_400 * rng.integers(4, size=n) + 3600 * rng.uniform(9, 15, n)
    return hawkes.Events(pd.Timestamp("2024-03-04") + pd.to_timedelta(seconds, "s"), rng.integers(3, size=n))


@pytest.mark.parametrize("estimator", [FastPoint(), DiagonalHawkes()], ids=["fastpoint", "diagonal"])
def test_nights_are_closed_and_the_streams_wake_each_morning(days, estimator, tmp_path):
    train, test = days.split(0.7)
    estimator.fit(train).model_.save(tmp_path / "model.h5")
    model = hawkes.load(tmp_path / "model.h5")
    assert "closed" in estimator.result_.chosen
    assert model.score(test, train) / len(test) == pytest.approx(np.log(RATE) - 1, abs=0.1)

    hours = pd.DatetimeIndex(model.simulate("72h", history=days).times).hour
    assert len(hours) == pytest.approx(3 * len(days) / 4, rel=0.15)
    assert np.mean((hours < 8) | (hours > 15)) < 0.01
    forecast = model.forecast(days.between(stop="2024-03-06 20:00"), ["10h", "24h"])
    assert forecast.mean.sum(axis=1) == pytest.approx([0, len(days) / 4], rel=0.15, abs=2)
    assert forecast.next_event.mean > 6 * 3600


@pytest.mark.parametrize("method", ["cluster", "thinning"])
def test_samplers_and_the_score_agree_across_closed_periods(method):
    """Events are likelier under the model that drew them than under a busier or a quieter one."""
    hours = step_profile(Clock(), np.array([0, 4.1, 7.0]), np.array([1.0, 0.0]), period=7.0)
    hours = replace(hours, groups=np.zeros(3, np.int32), season=np.array([[1.0, 1e-7]]))
    process = replace(small_process(0.0), hours=hours)
    events = FastPointModel(process).simulate(7000, history=HISTORY, method=method)
    assert (events.times % 7).max() < 4.1
    scaled = (process.rates._replace(w=factor * process.rates.w) for factor in (0.95, 1, 1.05))
    scores = [FastPointModel(replace(process, rates=rates)).score(events, HISTORY) for rates in scaled]
    assert np.argmax(scores) == 1

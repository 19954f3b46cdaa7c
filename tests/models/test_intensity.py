from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hawkes import Events
from hawkes.data.events import record_of
from hawkes.models import state
from hawkes.models.likelihood import intensity
from hawkes.models.model import parameters_of
from hawkes.parallel.chunks import chunks
from tests.models.small_models import MODELS, seasonal
from tests.naive import intensity as naive

WINDOWS = [(0.0, 7.0), (7.0, 12.0), (13.0, 14.0), (15.0, 26.0)]


@pytest.fixture
def events(monkeypatch):
    """Tied, weighted events in several windows, one of them empty, read in tiny chunks."""
    for module in (intensity, state):
        monkeypatch.setattr(module, "chunks", partial(chunks, size=4))
    rng = np.random.default_rng(0)
    times = np.concatenate([rng.integers(0, 48, 25), rng.integers(60, 104, 20)]) / 4
    return Events(times, rng.integers(0, 4, 45), range(4), WINDOWS, rng.exponential(2, 45))


@pytest.mark.parametrize("since", [None, 3.0, 9.1, 14.5])
@pytest.mark.parametrize("form", MODELS)
def test_values_at_events_follow_the_definition(form, since, events):
    parameters = parameters_of(seasonal(MODELS[form], mean_weight=2.0))
    found = intensity.at_events(parameters, replace(record_of(events), since=since))
    before = naive.compensator(parameters, events, since or 0.0)
    counted = [(t, k) for t, k in zip(events.times, events.streams, strict=True) if t >= (since or 0.0)]
    assert_allclose(found.intensity, [naive.intensity(parameters, events, t)[k] for t, k in counted])
    integrals = [naive.compensator(parameters, events, t)[k] - before[k] for t, k in counted]
    assert_allclose(found.compensator, integrals, atol=1e-12)
    assert_allclose(found.totals, naive.compensator(parameters, events, 26.0) - before)


@pytest.mark.parametrize("form", MODELS)
def test_values_at_chosen_times_follow_the_definition(form, events):
    model = seasonal(MODELS[form], mean_weight=2.0)
    parameters, times = parameters_of(model), [20.0, -1.0, 7.0, events.times[5], 12.5, 13.5, 26.0]
    assert_allclose(model.intensity(events, times), [naive.intensity(parameters, events, t) for t in times])
    integrals = [naive.compensator(parameters, events, t) for t in times]
    assert_allclose(model.compensator(events, times), integrals, atol=1e-12)
    assert_allclose(model.compensator(events), integrals[-1])
    assert_allclose(model.intensity(events, 20), naive.intensity(parameters, events, 20.0))


def test_datetimes_may_be_given_in_any_spelling():
    events, model = Events(["2024-01-01T00:00:00+01:00"], ["0"]), MODELS["dense"]
    expected = model.intensity(Events([0.0], ["0"]), 2.0)
    for time in ("2024-01-01 00:00:02", events.times[0] + np.timedelta64(2, "s")):
        assert_allclose(model.intensity(events, time), expected)
    assert model.intensity(events, []).shape == (0, 4)

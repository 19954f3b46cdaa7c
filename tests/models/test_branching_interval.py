import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from hawkes import Events, HawkesError, HawkesModel, MaximumLikelihood
from hawkes.models.inference.time_ladder import LadderQuadratic
from tests.count_samples import CHAIN, counted
from tests.models.small_models import MODELS


def test_it_covers_though_the_fit_lacks_a_time_scale():
    truth, covered = HawkesModel(0.2, np.full((3, 1, 1), 0.25), [20.0, 2.0, 0.2]), []
    for seed in range(10):
        events = truth.simulate(8000, seed=seed)
        model = MaximumLikelihood(decay=[20.0, 2.0], baseline="constant").fit(events).model_
        lower, upper = model.branching_interval(events)
        assert lower <= model.branching_ratio < 0.68
        assert upper - lower < 0.3
        covered.append(lower < 0.75 < upper)
    assert sum(covered) >= 8


@pytest.mark.parametrize("form", MODELS)
def test_it_narrows_with_more_events_and_a_lower_level(form):
    model = MODELS[form]
    few, many = (model.simulate(duration, seed=0) for duration in (500, 10_000))
    wide, narrow, half = (
        model.branching_interval(few),
        *(model.branching_interval(many, x) for x in (0.95, 0.5)),
    )
    assert narrow[0] <= half[0] <= model.branching_ratio <= half[1] <= narrow[1]
    assert np.ptp(half) < np.ptp(narrow) < min(np.ptp(wide), 0.25)


def test_it_follows_the_events_and_not_only_the_model():
    events = HawkesModel(0.5, 0.6, 1.0).simulate(5000, seed=0)
    assert 0.6 < HawkesModel(1.0, 0.1, 3.0).branching_interval(events)[1] < 0.8
    poisson = HawkesModel(1.0, 0.0, 1.0)
    lower, upper = poisson.branching_interval(poisson.simulate(5000, seed=0))
    assert lower == 0
    assert 0 < upper < 0.2


def test_counts_have_one():
    lower, upper = HawkesModel(0.5, CHAIN, 1.0).branching_interval(Events.from_counts(counted()))
    assert 0.1 < lower < 0.3 < upper < 0.5


@pytest.mark.parametrize("level", [0, 1, 95, np.nan, "0.95"])
def test_a_bad_level_is_refused(level):
    with pytest.raises(HawkesError, match="level must be"):
        MODELS["dense"].branching_interval(MODELS["dense"].simulate(10), level)


@given(st.integers(0, 1000), st.floats(1.2, 4), st.floats(0, 50))
def test_the_top_of_a_ladder_is_found_though_its_rungs_are_nearly_alike(seed, spacing, tilt):
    rng = np.random.default_rng(seed)
    rungs = np.exp(-np.outer(rng.exponential(size=200), spacing ** np.arange(-6.0, 6)))
    at, noise = rng.random(12) * (rng.random(12) < 0.3), rng.normal(size=200)
    ladder = LadderQuadratic(at, 0.0, rungs.T @ noise * tilt, rungs.T @ rungs, np.empty(0))
    step = nnls(rungs, rungs @ at + noise * tilt, maxiter=10_000)[0] - at
    best = step @ (ladder.gradient - ladder.information @ step / 2)
    assert ladder.top()[0].min() >= 0
    assert ladder.top()[1] == pytest.approx(best, rel=1e-6, abs=1e-6)

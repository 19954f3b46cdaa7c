import numpy as np
import pytest
from scipy.optimize import minimize

from hawkes import Events
from hawkes.data.events import record_of
from hawkes.models.baseline import constant_profile
from hawkes.models.design import ChosenMemories, LagCounts, Memories
from hawkes.models.inference.linear_fit import fit_linear
from hawkes.models.inference.screening import likely_sources
from hawkes.parallel.chunks import chunks
from tests.models.small_models import MODELS
from tests.naive import features as naive

DECAYS = np.array([[3.0, 0.5], [3.0, 0.5], [1.0, 0.2], [3.0, 0.2]])
SOURCES = np.array([[0, 2], [3, 1], [1, 0], [3, 2]])
LAGS = np.array([0.05, 0.25, 1.05, 4.05])


@pytest.fixture(scope="module")
def events():
    """With ties, weights and two windows."""
    drawn = MODELS["dense"].simulate(120, seed=0)
    times = np.floor(drawn.times * 10) / 10
    weights = np.random.default_rng(0).uniform(0.5, 2, len(times))
    return Events(times, drawn.streams, drawn.names, [(0, 50), (50, 120)], weights)


def memory_integrals(events, decays):
    return np.array([naive.by_source(events, lambda left, b=b: -np.expm1(-b * left) / b) for b in decays])


def lag_integrals(events):
    ends = np.array([naive.by_source(events, lambda left, lag=lag: np.minimum(left, lag)) for lag in LAGS])
    return np.diff(ends, axis=0)


CASES = {
    "memories": (
        Memories(DECAYS),
        lambda events, time, k: naive.memories(events, time, DECAYS[k]),
        lambda events, k: memory_integrals(events, DECAYS[k]),
    ),
    "chosen memories": (
        ChosenMemories(DECAYS, SOURCES),
        lambda events, time, k: naive.memories(events, time, DECAYS[k])[:, SOURCES[k]],
        lambda events, k: memory_integrals(events, DECAYS[k])[:, SOURCES[k]],
    ),
    "lag counts": (
        LagCounts(LAGS, 4),
        lambda events, time, k: naive.lag_counts(events, time, LAGS),
        lambda events, k: lag_integrals(events),
    ),
}


def naive_rows(events, row_at):
    return np.array([row_at(events, t, k).ravel() for t, k in zip(events.times, events.streams, strict=True)])


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("handed_on", [True, False])
def test_features_match_their_definitions(events, case, handed_on):
    features, row_at, integrals = CASES[case]
    exposure, rows, state = np.zeros((features.groups.max() + 1, features.width)), [], None
    for chunk in chunks(record_of(events), size=37):
        if not handed_on or chunk.start == chunk.window_start:
            state = features.enter(chunk)
        rows += [block[:, :-1].copy() for _, block in features.blocks(chunk, state, exposure)]
    np.testing.assert_allclose(np.concatenate(rows), naive_rows(events, row_at), atol=1e-10)
    np.testing.assert_allclose(exposure[features.groups], [integrals(events, k).ravel() for k in range(4)])


@pytest.mark.parametrize("case", CASES)
def test_the_fit_reaches_the_maximum_and_knows_its_curvature(events, case):
    features, row_at, integrals = CASES[case]
    record = record_of(events)
    fit = fit_linear(features, constant_profile(4, record.clock), record, np.ones((4, features.width + 1)))
    all_rows = np.column_stack([naive_rows(events, row_at), np.ones(len(events))])
    for k in range(4):
        rows, exposure = all_rows[events.streams == k], np.append(integrals(events, k), 120)

        def loss(weights, rows=rows, exposure=exposure):
            return weights @ exposure - np.log(rows @ weights).sum()

        best = minimize(loss, np.full(len(exposure), 0.1), bounds=[(1e-9, None)] * len(exposure))
        assert loss(fit.weights[k]) < best.fun + 0.03
        assert fit.log_likelihoods[k] == pytest.approx(-loss(fit.weights[k]))
        shares = rows / (rows @ fit.weights[k])[:, None]
        np.testing.assert_allclose(fit.information[k], np.tril(shares.T @ shares), atol=1e-8)
        np.testing.assert_allclose(fit.skew[k], (shares**3).sum(axis=0), atol=1e-8)


def test_the_likeliest_sources_are_those_most_often_just_before():
    random = np.random.default_rng(0)
    events = Events(random.uniform(0, 300, 3000), random.integers(12, size=3000), range(12))
    found = likely_sources(record_of(events), np.full((12, 1), 2.0), 3)
    for k in range(12):
        own = events.times[events.streams == k]
        counts = sum(naive.lag_counts(events, time, np.array([0, 1.26 / 2]))[0] for time in own)
        expected = counts.sum() * events.counts / len(events)
        scores = np.where(counts > expected, counts * np.log(counts / expected) - counts + expected, 0)
        scores[k] = np.inf
        assert found[k].tolist() == np.argsort(-scores)[:3].tolist()

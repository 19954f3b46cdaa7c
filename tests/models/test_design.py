import numpy as np
import pytest
from scipy.optimize import minimize

from hawkes import Events
from hawkes.data.events import record_of
from hawkes.models.basis import Exponentials
from hawkes.models.design import BaselineLevel, Design, LagCounts, Memories
from hawkes.models.inference.linear_fit import fit_linear
from hawkes.models.inference.screening import likely_sources
from hawkes.parallel.chunks import chunks
from tests.models.small_models import MODELS, seasonal
from tests.naive import features as naive

DECAYS = np.array([[3.0, 0.5], [3.0, 0.5], [1.0, 0.2], [3.0, 0.2]])
SOURCES = np.array([[0, 2], [3, 1], [1, 0], [3, 2]])
LEVELS = np.array([[2.0, 0.5], [0.25, 1.5]])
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
        Memories(Exponentials(DECAYS.T), 4),
        lambda events, time, k: naive.memories(events, time, DECAYS[k]),
        lambda events, k: memory_integrals(events, DECAYS[k]),
    ),
    "chosen memories": (
        Memories(Exponentials(DECAYS.T), 4, SOURCES),
        lambda events, time, k: naive.memories(events, time, DECAYS[k])[:, SOURCES[k]],
        lambda events, k: memory_integrals(events, DECAYS[k])[:, SOURCES[k]],
    ),
    "baseline": (
        BaselineLevel(seasonal(MODELS["dense"], LEVELS).profile),
        lambda events, time, k: LEVELS[k % 2, int(time % 10 >= 5)],
        lambda events, k: 120 * LEVELS[k % 2].mean(),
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
def test_blocks_match_their_definitions(events, case, handed_on, monkeypatch):
    monkeypatch.setattr("hawkes.models.design._BATCH_NUMBERS", 1)
    block, row_at, integrals = CASES[case]
    design, record, rows, state = Design(4, BaselineLevel(None), block), record_of(events), [], None
    for chunk in chunks(record, size=37):
        if not handed_on or chunk.start == chunk.window_start:
            state = design.enter(chunk)
        rows += [batch.rows.copy() for batch in design.rows(chunk, state, chunk.stamps, chunk.streams)]
        state = design.leave(chunk, state)
    expected = np.column_stack([np.ones(len(events)), naive_rows(events, row_at)])
    np.testing.assert_allclose(np.concatenate(rows), expected, atol=1e-10)
    np.testing.assert_allclose(
        design.exposure(record), [np.append(120, integrals(events, k)) for k in range(4)]
    )


@pytest.mark.parametrize("case", CASES)
def test_rows_between_events_add_up_to_the_integrals_over_any_cells(events, case):
    block, row_at, _ = CASES[case]
    design, chunk = Design(4, block), list(chunks(record_of(events), size=37))[1]
    state, random, step = design.enter(chunk), np.random.default_rng(0), 0.001
    # Every jump lies on this grid, so the midpoint rule is nearly exact.
    grid = np.arange(round(chunk.start / step), round(chunk.stop / step) + 1) * step
    cuts, middles = np.sort(random.choice(len(grid) - 1, 9, replace=False)), grid[:-1] + step / 2
    integrals = design.integral(chunk, state, grid[cuts])
    for k in range(4):
        targets = np.full(len(middles), k, np.int32)
        rows = np.concatenate([batch.rows.copy() for batch in design.rows(chunk, state, middles, targets)])
        expected = [row_at(events, time, k).ravel() for time in middles[cuts]]
        np.testing.assert_allclose(rows[cuts], expected, atol=1e-10)
        np.testing.assert_allclose(integrals[:, k], step * np.add.reduceat(rows, cuts)[:-1], atol=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_the_fit_reaches_the_maximum_and_knows_its_information(events, case):
    block, row_at, integrals = CASES[case]
    fit = fit_linear(Design(4, block, BaselineLevel(None)), record_of(events), np.ones((4, block.width + 1)))
    assert fit.status == "converged"
    all_rows = np.column_stack([naive_rows(events, row_at), np.ones(len(events))])
    for k in range(4):
        rows, exposure = all_rows[events.streams == k], np.append(integrals(events, k), 120)

        def loss(weights, rows=rows, exposure=exposure):
            return weights @ exposure - np.log(rows @ weights).sum()

        best = minimize(loss, np.full(len(exposure), 0.1), bounds=[(1e-9, None)] * len(exposure))
        assert loss(fit.weights[k]) < best.fun + 0.03
        assert fit.sums.logs[k] - fit.weights[k] @ fit.exposure[k] == pytest.approx(-loss(fit.weights[k]))
        shares = rows / (rows @ fit.weights[k])[:, None]
        free = shares[:, fit.free[k]]
        assert sorted(fit.free[k]) == list(range(len(exposure)))
        np.testing.assert_allclose(fit.sums.information[k], np.tril(free.T @ free), atol=1e-8)
        np.testing.assert_allclose(fit.sums.skew[k], (shares**3).sum(axis=0), atol=1e-8)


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

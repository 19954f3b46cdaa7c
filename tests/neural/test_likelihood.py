from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hawkes
from hawkes import HawkesError
from hawkes.data.clock import Clock
from hawkes.data.events import record_of
from hawkes.neural import FastPointModel
from hawkes.neural.fastpoint.grid import calendar_of, grid_of
from hawkes.neural.fastpoint.passes import weigh
from hawkes.neural.fastpoint.process import blank_state, run_driver
from hawkes.parallel.passes import Pass
from tests.naive import fastpoint as naive
from tests.neural.samples import HIDDEN, NAMES, RANK, awkward_events, small_model, small_process


@given(st.integers(0, 1000))
def test_the_score_is_that_of_the_naive_twin(seed):
    events = awkward_events(seed)
    assert small_model().score(events) == pytest.approx(
        naive.log_likelihood(small_process(), events), abs=1e-4
    )


@given(st.integers(0, 1000), st.floats(0.01, 0.99))
def test_scores_add_up_across_a_cut(seed, fraction):
    model, events = small_model(), awkward_events(seed).between(12)
    early, late = events.split(fraction)
    assert model.score(early) + model.score(late, early) == pytest.approx(model.score(events))


def test_chunks_and_shares_do_not_change_the_score(monkeypatch):
    model = small_model()
    events = model.simulate(3000)
    whole = model.score(events)
    monkeypatch.setattr(Pass, "chunk_events", 50)
    monkeypatch.setattr(Pass, "share_events", 100)
    assert model.score(events) == pytest.approx(whole, rel=1e-9)


def test_with_constant_levels_it_scores_like_a_hawkes_model():
    process = small_process()
    head = np.zeros_like(process.driver.head)
    head[-1, RANK:] = -100
    model = FastPointModel(
        replace(process, driver=process.driver._replace(head=head, ceiling=np.full(RANK, 1e9)))
    )
    early, late = awkward_events(0).split(0.7)
    assert model.score(late, early) == pytest.approx(model.local.score(late, early), rel=1e-5)


def test_the_statistics_are_the_slopes_of_the_likelihood():
    process, record = small_process(), record_of(awkward_events(1))
    (grid, levels), rates = process.levels_of(record), process.rates
    verdict = weigh(record, grid, levels, rates)
    children, lags, integral = np.moveaxis(verdict.credit.local, -1, 0)
    slopes = {
        "w": verdict.credit.by_stream - rates.w * verdict.exposure,
        "alpha": children - rates.alpha * integral,
        "beta": children - rates.beta * lags,
    }
    for name, gradient in slopes.items():
        way = np.random.default_rng(0).normal(size=gradient.shape)
        moved = rates._replace(**{name: getattr(rates, name) * np.exp(1e-7 * way)})
        rise = weigh(record, grid, levels, moved).log_likelihood - verdict.log_likelihood
        assert rise / 1e-7 == pytest.approx(np.vdot(gradient, way), rel=1e-4)


def test_the_network_that_trains_is_the_one_that_runs():
    import jax

    from hawkes.neural.fastpoint.epochs import first_network

    rng, network = np.random.default_rng(0), first_network(RANK, HIDDEN, 0)
    network.head.weight[:] = rng.normal(0, 0.5, network.head.weight.shape)
    driver = network.driver(np.array([2.0, 3.0]), np.array([4.0, 9.0]))
    calendar, pooled, fresh = rng.normal(size=(20, 4)), rng.exponential(3, (20, RANK)), np.arange(20) == 12
    inputs = blank_state(driver), calendar, pooled / driver.usual, fresh, driver.ceiling
    trained = jax.jit(type(network).levels)(network, *inputs)
    rows = np.column_stack([calendar, fresh, np.ones(20)])
    assert_allclose(run_driver(driver, rows, pooled, 20)[0], trained, rtol=1e-4)


def test_a_model_converts_to_a_table():
    table = small_model().to_frame().set_index("stream")
    assert_allclose(
        table.loc["b", ["baseline", "self_excitation", "loading_0", "loading_1"]], [0.7, 0.4, 0.3, 0.4]
    )


def test_the_calendar_follows_the_local_clock():
    clock = Clock("datetime", "America/New_York")
    noons = clock.to_stamps(["2024-03-04 12:00", "2024-03-11 12:00"])  # Mondays, across a clock change
    calendar = calendar_of(clock, noons, np.array([True, True]))
    assert_allclose(calendar, [[0, -1, np.sin(np.pi / 7), np.cos(np.pi / 7)]] * 2, atol=1e-9)


def test_a_grid_keeps_its_phase_from_any_point():
    grid = grid_of(Clock(), np.array([[1.0, 4.2]]), 1.0, since=2.5)
    assert (grid.starts.tolist(), grid.stops.tolist()) == ([2.5, 3, 4], [3, 4, 4.2])


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (hawkes.Events(["2024-01-01", "2024-01-02"], ["a", "b"]), "fitted to plain numbers"),
        (hawkes.Events([1, 2], ["a", "z"]), "z"),
        (hawkes.Events([1, 1e9], [0, 1], NAMES), "Check the unit"),
    ],
)
def test_events_that_the_model_cannot_score(events, message):
    with pytest.raises(HawkesError, match=message):
        small_model().score(events)

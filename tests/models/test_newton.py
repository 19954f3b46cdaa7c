"""The bounded Newton solver, on problems small enough to solve by hand."""

from typing import NamedTuple

import numpy as np
import pytest

from hawkes import Events, HawkesModel, HawkesWarning, MaximumLikelihood
from hawkes.data.events import record_of
from hawkes.estimators.full_rank import objective, stored
from hawkes.estimators.full_rank.likelihood import Likelihood, even_start
from hawkes.estimators.full_rank.method import Penalty
from hawkes.estimators.full_rank.objective import PenalisedLikelihood
from hawkes.kernels.likelihood.quadratic import lengthen_steps
from hawkes.models.inference import linear_fit
from hawkes.models.likelihood.layout import ParameterLayout
from hawkes.models.likelihood.memory import FitData
from hawkes.models.newton import ConcaveProblems, Newton, QuadraticModel
from tests.models.small_models import MODELS


class Point(NamedTuple):
    offsets: np.ndarray


class Hills(ConcaveProblems):
    """−√(1 + (θ − top)²) for θ ≥ −5. From more than 1 away, a full step lands further off than it began."""

    def __init__(self, tops, signs=1.0):
        self.tops, self.signs, self.starts = np.array(tops), np.array(signs), np.arange(len(tops) + 1)

    def derivatives(self, theta, wanted):
        return Point(np.where(wanted, theta - self.tops, np.nan))

    def values(self, theta, sums):
        return -np.hypot(1, sums.offsets)

    def gradient(self, theta, sums):
        return -self.signs * sums.offsets / np.hypot(1, sums.offsets)

    def quadratic_model(self, at, gradient):
        hessians, zeros = np.hypot(1, at.sums.offsets)[:, None, None] ** -3, np.zeros(len(gradient))
        return QuadraticModel.exact(hessians, self.starts[:-1, None], zeros, zeros - 5, 1e-15)


@pytest.mark.parametrize("enough", [1e-12, 0.0])
def test_each_problem_reaches_its_top_or_its_bound(enough):
    newton = Newton(Hills([0.0, 0.5, 3.0, 30.0, -9.0]), np.zeros(5), enough)
    assert newton.solve(100) == "converged"
    np.testing.assert_allclose(newton.solution, [0.0, 0.5, 3.0, 30.0, -5.0], atol=1e-5)


def test_a_line_search_that_finds_no_gain_has_stalled():
    newton = Newton(Hills([0.5, 0.5], signs=[1.0, -1.0]), np.zeros(2), 1e-12)
    assert newton.solve(100) == "stalled"
    assert newton.stalled.tolist() == [False, True]
    np.testing.assert_allclose(newton.solution, [0.5, 0.0], atol=1e-5)


def test_the_other_endings_are_named():
    assert Newton(Hills([30.0]), np.zeros(1), 1e-12).solve(2) == "out of steps"
    assert Newton(Hills([np.nan]), np.zeros(1), 1e-12).solve(100) == "diverged"


def test_an_estimator_reports_a_stalled_line_search(monkeypatch):
    monkeypatch.setattr(stored, "MOST_STORED", 0)
    gradient = PenalisedLikelihood.gradient
    monkeypatch.setattr(PenalisedLikelihood, "gradient", lambda *given: -gradient(*given))
    monkeypatch.setattr(PenalisedLikelihood, "em_step", lambda *given: None)
    with pytest.warns(HawkesWarning):
        fitted = MaximumLikelihood(1.0, "constant").fit(MODELS["dense"].simulate(500, seed=0))
    assert fitted.result_.status == "stalled"
    assert not fitted.result_.converged


@pytest.mark.parametrize("seed", range(4))
def test_lengthened_steps_reach_the_same_optimum_sooner(monkeypatch, seed):
    """From a start whose weights are far too low. Twin decays make a valley, which must not be left."""
    monkeypatch.setattr(stored, "MOST_STORED", 0)
    monkeypatch.setattr(PenalisedLikelihood, "em_step", lambda *given: None)
    data = FitData(record_of(MODELS["dense"].simulate(2000, seed=seed)))
    layout = ParameterLayout.full(np.array([1.0, 1.01, 30.0]), data.record.n_streams)

    def search():
        newton = PenalisedLikelihood(data, layout, Penalty()).newton(1e-4 * even_start(data, layout), 1e-10)
        steps = []
        assert newton.solve(100, steps.append) == "converged"
        return newton.values.sum(), len(steps)

    value, n_steps = search()
    monkeypatch.setattr(PenalisedLikelihood, "lengthen", ConcaveProblems.lengthen)
    plain_value, plain_steps = search()
    assert value == pytest.approx(plain_value, abs=1e-5)
    assert n_steps < plain_steps


def test_a_lengthened_step_solves_one_logarithm_and_spares_the_rest():
    """m log θ − θ has its top at m. A weight that falls, or only rises to make up for it, is left alone."""
    theta, tops = np.array([1.0, 1.0, 1.0, 9.0, 2.0, 0.0]), np.array([1.5, 4.0, 50.0, 8.0, 2.0, 0.0])
    score = tops / np.maximum(theta, 1)
    fisher, proposal = score / np.maximum(theta, 1), np.array([4 / 3, 1.75, 1.98, 7.875, 3.0, 0.0])
    lengthen_steps(theta, score - 1, score, fisher, proposal)
    np.testing.assert_allclose(proposal, [1.5, 4.0, 1 + 4 * 0.98, 7.875, 3.0, 0.0])


@pytest.mark.parametrize("seed", range(12))
def test_a_sample_that_misses_where_twins_differ_grows_until_it_serves(monkeypatch, seed):
    random, truth = np.random.default_rng(seed), HawkesModel([0.5, 0.5], [[0.3, 0.0], [0.5, 0.1]], 1.0)
    cause, effect = truth.simulate(30_000, seed=seed).to_lists()
    twins = [np.delete(cause, random.choice(len(cause), 5, replace=False)) for _ in range(3)]
    data = FitData(record_of(Events.from_lists([cause, effect, *twins])))
    exact = Likelihood().fit(data, np.ones(1), Penalty())
    monkeypatch.setattr(stored, "MOST_STORED", 0)
    monkeypatch.setattr(objective, "_LEAST_EVENTS", 400)
    sampled = Likelihood(max_iter=25).fit(data, np.ones(1), Penalty())
    assert sampled.result.converged
    np.testing.assert_allclose(sampled.values, exact.values, atol=1e-3)


def test_edges_warn_of_a_fit_that_did_not_converge(monkeypatch):
    monkeypatch.setattr(linear_fit, "_MOST_STEPS", 1)
    with pytest.warns(HawkesWarning, match="out of steps"):
        MODELS["dense"].edges(MODELS["dense"].simulate(500, seed=0))

"""A solver says how it ended, and only an optimum counts as converged."""

import warnings

import numpy as np
import pytest

from hawkes import HawkesWarning, LowRankEM, LowRankSGD
from hawkes.data.events import record_of
from hawkes.estimators.solvers.driver import optimise
from hawkes.estimators.solvers.quasi_newton import Point, QuasiNewton
from hawkes.neural import RMTPP
from tests.low_rank_truth import planted


@pytest.mark.parametrize(
    ("losses", "rule", "status"),
    [
        ([3, 2, 1, 1, 1], {}, "converged"),
        ([3, 2, 1, 1.01, 1.01], {}, "converged"),
        ([3, 2, 1, 0, -1], {}, "out of steps"),
        ([3, 2, 1, 2, 3], {}, "diverged"),
        ([1, 2, 3], {}, "diverged"),
        ([3, np.nan], {}, "diverged"),
        ([3, 3, 3], {"shortfall": lambda _: 2.0}, "stalled"),
        ([3, 3, 3], {"solved": lambda _: False, "tol": 0}, "stalled"),
        ([3, 3, 3], {"solved": lambda step: step == 3, "tol": 0}, "converged"),
    ],
)
def test_the_driver_names_each_ending(losses, rule, status):
    _, result = optimise(
        lambda n: (n + 1, losses[n]), 0, **{"max_iter": 5, "tol": 1e-3, "patience": 2, **rule}
    )
    assert (result.status, result.converged) == (status, status == "converged")


@pytest.mark.parametrize(("wall", "status"), [(-1.0, "converged"), (1.0, "stalled"), (9.0, "diverged")])
def test_quasi_newton_stalls_at_the_edge_of_its_domain(wall, status):
    search = QuasiNewton(lambda x: Point(x, x @ x / 2 if x.min() > wall else np.nan, x))
    assert search.minimise(np.array([2.0, 3.0]), max_iter=200, tol=1e-6)[1].status == status


@pytest.mark.parametrize("seed", range(3))
def test_sgd_converges_only_near_the_optimum_whatever_its_learning_rate(seed):
    events = planted(7, 2, shift=seed % 2, decay=2.0, seed=seed).simulate(5000, seed=seed)
    best, statuses = LowRankEM(2, 2.0, "constant").fit(events).score(events), {}
    for rate in (1e-6, 0.02, 5.0, *10 ** np.random.default_rng(seed).uniform(-4, 2, 3)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = LowRankSGD(2, 2.0, "constant", learning_rate=rate).fit(events)
        statuses[rate] = status = fit.result_.status
        assert any(f"({status})" in str(warning.message) for warning in caught) == (status != "converged")
        # Noise alone gains half a nat for each of the 42 parameters.
        shortfall = best - fit.score(events)
        assert shortfall < 21 if status == "converged" else shortfall > 1
    assert [statuses[rate] for rate in (1e-6, 0.02, 5.0)] == ["stalled", "converged", "diverged"]


@pytest.mark.parametrize(
    ("losses", "status"),
    [
        ([2, 1, *range(2, 9)], "converged"),
        (range(20, 40), "diverged"),
        ([20] * 20, "stalled"),
        ([2, np.nan], "diverged"),
        (range(0, -20, -1), "out of steps"),
    ],
)
def test_training_is_judged_by_its_best_epoch(losses, status):
    record = record_of(planted(7, 2).simulate(1000))
    _, result = RMTPP(max_iter=10)._train(record, dict, lambda state, n, _: (state, losses[n]))
    assert result.status == status


def test_an_update_that_raises_the_loss_has_diverged():
    fit = LowRankSGD(2, 1.0, "constant", learning_rate=5)
    for batch in planted(7, 2).simulate(4000).split(0.5):
        with pytest.warns(HawkesWarning):
            assert fit.partial_fit(batch).result_.status == "diverged"


def test_a_learning_rate_raised_after_the_fit_is_checked():
    early, late = planted(7, 2).simulate(4000).split(0.5)
    fit = LowRankSGD(2, 1.0, "constant").fit(early)
    assert fit.result_.converged
    with pytest.warns(HawkesWarning):
        assert fit.set_params(learning_rate=5).partial_fit(late).result_.status == "diverged"


def test_running_out_of_steps_is_a_warning():
    with pytest.warns(HawkesWarning, match=r"LowRankEM did not converge \(out of steps\)"):
        LowRankEM(2, 1.0, max_iter=1).fit(planted(7, 2).simulate(1000))

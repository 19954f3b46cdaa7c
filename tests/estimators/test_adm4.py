import numpy as np
import pytest

import hawkes
from hawkes.data.events import record_of
from hawkes.models.likelihood.memory import FitData
from tests.full_rank_samples import error, sample
from tests.naive import exponential as naive

BLOCKS = hawkes.HawkesModel(np.full(16, 0.1), np.kron(np.eye(2), np.full((8, 8), 0.07)), 2.0)


def test_without_penalties_it_is_the_likelihood():
    events = sample(1000)
    fit = hawkes.ADM4(2.0, "constant", l1=0, nuclear=0).fit(events)
    assert fit.score(events) == pytest.approx(
        hawkes.MaximumLikelihood(2.0, "constant").fit(events).score(events), abs=0.01
    )


def test_no_nearby_matrix_has_a_better_objective():
    events = sample(200)
    design = naive.design(FitData(record_of(events)), [2.0])

    def objective(theta):
        price = 3 * theta[:, 1:].sum() + 20 * np.linalg.norm(theta[:, 1:], "nuc")
        return naive.log_likelihood(theta, *design) - price

    fit = hawkes.ADM4(2.0, "constant", l1=3, nuclear=20, tol=1e-10).fit(events)
    theta = np.column_stack([fit.model_.baseline, fit.model_.infectivity])
    assert fit.result_.losses[-1] == pytest.approx(-objective(theta) / len(events))
    nudges = 1e-3 * np.random.default_rng(0).normal(size=(300, 3, 4))
    assert max(objective((theta + nudge).clip(0)) for nudge in nudges) < objective(theta) + 1e-4


def test_chosen_penalties_beat_the_plain_likelihood_on_low_rank_truth():
    events = BLOCKS.simulate(2000, seed=0)
    fit = hawkes.ADM4().fit(events)
    assert fit.model_.decay == pytest.approx(2.0, rel=0.1)
    assert fit.result_.chosen["nuclear"].value > 0
    assert error(fit, BLOCKS) < 0.7 * error(hawkes.MaximumLikelihood(2.0).fit(events), BLOCKS)

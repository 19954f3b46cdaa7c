import numpy as np
import pytest

from hawkes import Events
from hawkes.data.events import record_of
from hawkes.kernels.likelihood.scores import add_shifted_scores, binned, block_scores
from hawkes.kernels.moments.gains import add_gains, own_memories
from hawkes.models.basis import Exponentials
from hawkes.models.design import BaselineLevel, Design, Memories
from hawkes.models.inference.residual_scores import residual_scores
from hawkes.models.inference.robust import block_variance, edge_discoveries, moderated
from tests.naive import edge_scores as naive

RANDOM = np.random.default_rng(0)
WINDOWS = np.repeat([0, 1], 150)
TIMES, STREAMS = (
    np.sort(RANDOM.uniform(0, 100, (2, 150))).ravel(),
    RANDOM.integers(3, size=300, dtype=np.int32),
)
RATES = RANDOM.uniform(0.5, 2, 300)


@pytest.mark.parametrize("in_sequences", [False, True])
def test_the_blocks_add_up_to_the_score(in_sequences):
    if in_sequences:
        events = Events(TIMES, STREAMS, sequences=WINDOWS, windows=(0, 100))
    else:
        events = Events(TIMES + 200 * WINDOWS, STREAMS, windows=[(0, 100), (200, 300)])
    design, weights = (
        Design(3, Memories(Exponentials([1.0]), 3), BaselineLevel(None)),
        RATES[:12].reshape(3, 4),
    )
    found = residual_scores(design, record_of(events), weights, np.array([0.001]))
    rows = np.column_stack([naive.memories(TIMES, STREAMS, WINDOWS, 1.0, 3), np.ones(300)])
    inverses = 1 / (rows * weights[STREAMS]).sum(axis=1)
    assert len(found.scores) > 100
    np.testing.assert_allclose(found.exposures.sum(axis=0), design.exposure(record_of(events)))
    np.testing.assert_allclose(
        (found.scores + found.exposures).sum(0), np.eye(3)[STREAMS].T * inverses @ rows
    )
    np.testing.assert_allclose(found.events.inverses, inverses)
    np.testing.assert_allclose(found.events.times, TIMES + 100 * WINDOWS)


def test_shifted_scores_match_sums_over_pairs():
    target, source, scores = TIMES[:150], TIMES[150:], np.zeros(20)
    sums = add_shifted_scores(
        binned(target, RATES[:150], 0.7), binned(source, np.ones(150), 0.7)[:2], 2, scores
    )
    expected, first, second = naive.shifted_scores(target, RATES[:150], source, 0.7, range(2, 22))
    np.testing.assert_allclose(scores, expected)
    np.testing.assert_allclose(sums, [first.sum(), second.sum()])


def test_block_scores_match_sums_over_pairs():
    target, source = TIMES[:150].round(1), TIMES[150:].round(1)  # with ties
    found = block_scores((target, RATES[:150]), source, 2.0, 0.5, 45.0)
    np.testing.assert_allclose(found, naive.block_scores(target, RATES[:150], source, 2.0, 0.5))


def test_gains_match_sums_over_pairs():
    events, scales = (TIMES, STREAMS, np.diff(WINDOWS, prepend=-1) > 0), np.array([1.0, 2.0, 3.0])
    memories = naive.memories(TIMES, STREAMS, WINDOWS, 2.0, 3)
    np.testing.assert_allclose(own_memories(events, np.array([2.0]), 3)[:, 0], memories[range(300), STREAMS])
    add_gains(events, 2.0, RATES, (np.array([0.05]), scales), sums := np.zeros((3, 2, 1, 3)))
    gains = np.log1p(0.05 * memories * (scales[STREAMS] / RATES)[:, None] / scales)
    for power in (1, 2):
        np.testing.assert_allclose(sums[:, power - 1, 0], np.eye(3)[STREAMS].T @ gains**power, rtol=0.02)


def test_longer_blocks_see_the_variance_of_scores_that_persist():
    scores = np.random.default_rng(0).normal(size=(16, 4000)).repeat(4, axis=0)
    (short, _), (long, dof) = block_variance(scores), block_variance(scores, n_blocks=16)
    assert short.mean() < 70
    assert long.mean() == pytest.approx(256, rel=0.03)
    np.testing.assert_allclose(dof, 15)


def test_moderation_trusts_a_right_model_and_finds_a_wrong_ones_spread():
    random, dof = np.random.default_rng(0), np.full(1000, 15.0)
    noise = random.chisquare(dof) / dof
    assert [set(part) for part in moderated(noise, dof)] == [{1.0}, {np.inf}]
    truth = 5 * 4 / random.chisquare(4, 1000)
    shrunk, total = moderated(truth * noise, dof)
    assert np.median(shrunk / truth) == pytest.approx(1, abs=0.1)
    assert 17 <= total[0] <= 23


def test_self_excitation_pays_for_no_edge_between_streams():
    is_own = np.eye(10, dtype=bool)
    p_values = np.where(is_own, 0.0, 0.5)
    p_values[0, 1] = 0.003
    assert (edge_discoveries(p_values, is_own, 0.05) == is_own).all()

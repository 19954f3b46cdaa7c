"""No stretch of time is learned twice."""

import numpy as np
import pytest
from sklearn.base import clone

from hawkes import Events, HawkesError, HawkesWarning, LeastSquares, LowRankSGD
from tests.low_rank_truth import planted

EVENTS = planted(7, 2).simulate(8000)
pytestmark = pytest.mark.parametrize(
    "estimator", [LeastSquares(1.0, "constant"), LowRankSGD(2, 1.0, "constant")]
)


def repeat(fit, batch):
    """Least squares refuses the batch. SGD, for which it is another epoch, warns and goes on."""
    before, goes_on = fit.model_, isinstance(fit, LowRankSGD)
    with (pytest.warns if goes_on else pytest.raises)(
        HawkesWarning if goes_on else HawkesError, match="count twice"
    ):
        fit.partial_fit(batch)
    assert (fit.model_ is not before) == goes_on
    return goes_on


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_a_batch_is_flagged_exactly_if_it_repeats_time(estimator, seed):
    rng, fit, seen = (
        np.random.default_rng(seed),
        clone(estimator).fit(EVENTS.between(3000, 5000)),
        set(range(6, 10)),
    )
    for start, length in [(6, 4), (7, 1), (5, 6), *rng.integers([0, 1], [15, 3], size=(12, 2)).tolist()]:
        batch, blocks = EVENTS.between(500 * start, 500 * (start + length)), set(range(start, start + length))
        if blocks & seen:
            seen |= blocks if repeat(fit, batch) else set()
        else:
            fit.partial_fit(batch)
            seen |= blocks
    fit.fit(EVENTS.between(0, 3000)).partial_fit(EVENTS.between(3000, 5000))


def test_batches_cut_within_a_tie_go_on_with_a_warning(estimator):
    early, late = (
        Events(EVENTS.times[rows], EVENTS.streams[rows]) for rows in (slice(4001), slice(4000, None))
    )
    fit = clone(estimator).fit(early)
    with pytest.warns(HawkesWarning, match="share the instant"):
        fit.partial_fit(late)
    repeat(fit, late)

"""What docs/from-tick.md says of tick's conventions."""

import numpy as np
import pandas as pd
import pytest

import hawkes
from hawkes import Events, HawkesModel

BASELINE, ADJACENCY = np.array([0.5, 0.3]), np.array([[0.3, 0.1], [0.4, 0.15]])
DECAYS = np.array([[1.0, 6.0], [0.4, 3.0]])
EVENTS = HawkesModel(BASELINE, ADJACENCY, 2.0).simulate(300)


@pytest.mark.parametrize("seed", range(5))
def test_end_times_may_be_the_last_event(seed):
    rng = np.random.default_rng(seed)
    realisations = [[np.sort(rng.uniform(0, 10**k, 5)) for _ in range(2)] for k in rng.permutation(4)]
    windows = [(0, max(map(max, lists))) for lists in realisations]
    one = Events.from_lists(realisations[0], windows=windows[:1])
    assert (len(one), one.duration) == (10, np.nextafter(windows[0][1], np.inf))
    several = Events.from_lists(realisations, windows=windows)
    assert several.counts.tolist() == [20, 20]
    assert several.duration == pytest.approx(np.sum(windows), rel=1e-12)
    with pytest.raises(hawkes.HawkesError, match="outside the observation windows"):
        Events.from_lists(realisations[0], windows=[(0, np.nextafter(windows[0][1], 0))])


def test_datetimes_and_large_integers_may_end_at_the_last_event_too():
    zoned = pd.DatetimeIndex(["2024-01-02 09:00", "2024-01-02 10:00"], tz="Asia/Tokyo")
    for times in (zoned, zoned.tz_localize(None), np.array([2**60 + 1, 2**60 + 7])):
        given = Events.from_lists([times], windows=[tuple(times)])
        np.testing.assert_array_equal(given.windows, Events.from_lists([times]).windows)


@pytest.mark.parametrize("estimator", [hawkes.LeastSquares, hawkes.MaximumLikelihood])
def test_a_decay_for_each_pair_is_not_misread_in_silence(estimator):
    with pytest.warns(hawkes.HawkesWarning, match="not a decay for each pair"):
        estimator(decay=DECAYS, baseline="constant").fit(EVENTS)


def test_only_from_tick_takes_a_decay_for_each_pair():
    with pytest.raises(hawkes.HawkesError, match="from_tick"):
        HawkesModel(BASELINE, ADJACENCY, DECAYS)
    rates = HawkesModel.from_tick(BASELINE, ADJACENCY, DECAYS).intensity(Events([0, 1], [0, 1]), [1.5])
    expected = BASELINE + (ADJACENCY * DECAYS * np.exp(-DECAYS * [1.5, 0.5])).sum(axis=1)
    np.testing.assert_allclose(np.ravel(rates), expected)


def test_only_adm4_chooses_penalties_when_the_decay_is_given():
    assert {"l1", "nuclear"} <= set(hawkes.ADM4(2.0, "constant").fit(EVENTS).result_.chosen)
    for estimator in (hawkes.LeastSquares, hawkes.MaximumLikelihood):
        assert not {"l1", "l2"} & set(estimator(2.0, "constant").fit(EVENTS).result_.chosen)

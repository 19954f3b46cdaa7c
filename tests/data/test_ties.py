import numpy as np
import pytest

from hawkes import Events

PRINTS = Events([1, 1, 1, 1.001, 2, 2], list("abaaab"), weights=[1, 2, 4, 8, 16, 32])


def test_merging_adds_weights_within_a_stream():
    merged = PRINTS.merge_ties()
    assert merged.times.tolist() == [1, 1, 1.001, 2, 2]
    assert merged.weights.tolist() == [5, 2, 8, 16, 32]
    assert "Merged 1 events" in merged.notes[-1]


def test_merging_can_reach_over_short_gaps():
    assert PRINTS.merge_ties(within="2ms").weights.tolist() == [13, 2, 16, 32]


def test_merging_stops_at_a_window():
    events = Events([0.9, 1.1], [0, 0], windows=[(0, 1), (1, 2)])
    assert len(events.merge_ties(within=1)) == 2


@pytest.mark.parametrize("dtype", ["float64", "datetime64[s]"])
def test_jitter_spreads_events_over_their_own_tick(dtype):
    seconds = np.sort(np.random.default_rng(0).integers(0, 500, 3000))
    events = Events(seconds.astype(dtype), seconds % 3, weights=seconds)
    moved = events.jitter(seed=1)
    into = (moved.times - events.times) / (np.timedelta64(1, "s") if dtype != "float64" else 1)
    assert 0 <= into.min() < into.max() < 1
    assert into.mean() == pytest.approx(0.5, abs=0.02)
    assert len(np.unique(moved.times)) == len(events)
    assert moved.times[-1] < moved.windows[-1, 1]
    np.testing.assert_array_equal(moved.streams, moved.weights % 3)
    np.testing.assert_array_equal(moved.times, events.jitter(seed=1).times)
    assert (moved.times != events.jitter(seed=2).times).any()


def test_jitter_keeps_events_in_their_window():
    events = Events(np.repeat([0.0, 1.0], 50), np.zeros(100, int), windows=[(0, 0.5), (0.5, 3)])
    assert (events.jitter(resolution=1).times[:50] < 0.5).all()

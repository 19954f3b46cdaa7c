import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hawkes.kernels.sampling.branching import fill_alias_rows, fill_exponentials, fill_splits
from hawkes.kernels.sampling.ordering import merge_places, pack_keys, unpack_keys
from hawkes.models.weights import read_only


@given(st.lists(st.floats(1e-9, 1e3), min_size=1, max_size=30))
def test_an_alias_row_holds_each_outcome_s_chance(weights):
    n, weights = len(weights), np.array(weights)
    slots = np.empty((n, 3), np.int32)
    fill_alias_rows(np.array([0, n]), read_only(np.arange(n, dtype=np.int32)), read_only(weights), slots)
    first = slots[:, 0] / 2**31
    chances = (np.bincount(slots[:, 1], first, n) + np.bincount(slots[:, 2], 1 - first, n)) / n
    assert_allclose(chances, weights / weights.sum(), atol=1e-9)


def test_splits_leave_no_room_for_a_part_without_weight():
    weights, scales = np.array([[0.0, 0.1, 0.0], [0.7, 0.1, 0.0], [0.0, 0.2, 0.0]]), np.array([1.0, 3.0, 2.0])
    totals, splits = np.empty(3), np.empty((3, 3), np.uint32)
    fill_splits(weights, scales, totals, splits)
    assert_allclose(totals, scales @ weights)
    assert splits[0].tolist() == [0, 2**31, 2**31]
    assert_allclose(splits[1] / 2**31, [1 / 8, 4 / 8, 1])


def split_mix(state):
    state %= 2**64
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    state = (state ^ state >> 27) * 0x94D049BB133111EB % 2**64
    return state ^ state >> 31


def test_exponentials_are_the_logarithms_of_split_mix():
    key, values = 2**63 + 12345, np.empty(20_000)
    fill_exponentials(np.uint64(key), 7, values)
    bits = [split_mix(key + (7 + i) * 0x9E3779B97F4A7C15) for i in range(len(values))]
    assert_allclose(values, [-math.log((each >> 11 | 1) / 2**53) for each in bits], rtol=1e-14)
    assert stats.kstest(values, "expon").pvalue > 1e-3


@given(st.lists(st.integers(0, 40), min_size=1, max_size=50))
def test_times_that_differ_in_their_last_bits_are_sorted(steps):
    times, n = 1 + np.array(steps) * 2.0**-52, len(steps)
    keys, found, streams = np.empty(n, np.int64), np.empty(n), np.empty(n, np.int32)
    pack_keys(times.view(np.int64), 63, keys)
    keys.sort()
    unpack_keys(keys, 63, times, np.arange(n, dtype=np.int32), found, streams)
    assert_array_equal(found, np.sort(times))
    assert_array_equal(streams, times.argsort(kind="stable"))
    assert_array_equal(keys, streams)


@given(st.lists(st.integers(0, 9)), st.lists(st.integers(0, 9)))
def test_a_merge_is_a_stable_sort(first, second):
    first, second = (np.sort(np.array(run, float)) for run in (first, second))
    order = np.empty(len(first) + len(second), np.int64)
    merge_places(first, second, order)
    assert_array_equal(order, np.concatenate([first, second]).argsort(kind="stable"))

"""Summing, dealing and merging events by stream, against plain NumPy."""

from itertools import groupby, pairwise

import numpy as np
import pytest

from hawkes.data.columns import distinct
from hawkes.kernels.counting import add_sizes_between, deal_values, find_distinct


@pytest.fixture(params=[0, 1, 2, 300])
def events(request):
    random = np.random.default_rng(request.param)
    stamps = np.sort(random.integers(40, size=request.param))
    return stamps, random.integers(3, size=len(stamps), dtype=np.int32), random.random(len(stamps))


@pytest.mark.parametrize("is_sized", [False, True])
def test_sizes_add_up_between_rows(events, is_sized):
    stamps, streams, sizes = events
    rows, sums = stamps.searchsorted([3, 3, 10, 37]), np.zeros((3, 3))
    add_sizes_between(streams, sizes if is_sized else sizes[:0], rows, sums)
    for found, (lo, hi) in zip(sums, pairwise(rows), strict=True):
        np.testing.assert_allclose(found, np.bincount(streams[lo:hi], sizes[lo:hi] if is_sized else None, 3))


def test_dealing_is_a_stable_sort(events):
    _, streams, values = events
    counts, out = np.bincount(streams, minlength=3), np.empty(len(values))
    deal_values(streams, values, counts.cumsum() - counts, out)
    np.testing.assert_array_equal(out, values[streams.argsort(kind="stable")])


@pytest.mark.parametrize("wanted", [(True, True, True), (True, False, True), (False, False, False)])
def test_runs_of_one_stamp_and_stream_are_found(events, wanted):
    stamps, streams, _ = events
    runs = [list(run) for _, run in groupby(range(len(stamps)), lambda i: (stamps[i], streams[i]))]
    firsts, repeats = np.empty(len(stamps), np.int64), np.empty(len(stamps))
    n = find_distinct(stamps, streams, np.array(wanted), firsts, repeats)
    expected = [(run[0], len(run)) for run in runs if wanted[streams[run[0]]]]
    assert list(zip(firsts[:n], repeats[:n], strict=True)) == expected


def test_distinct_values_are_those_of_numpy(events):
    stamps, streams, _ = events
    np.testing.assert_array_equal(
        distinct(stamps, streams[:, None]), np.union1d(stamps, streams), strict=True
    )

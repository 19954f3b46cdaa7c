"""The pair and vote passes against their naive twins, on every path that they may take."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import hawkes
from hawkes.data.events import record_of
from hawkes.estimators.clustering import links as link_passes
from hawkes.estimators.clustering.links import strongest_links
from hawkes.estimators.clustering.spectral import Graph
from hawkes.estimators.moments import pair_counts as pairs
from tests.naive import pairs as naive

WIDTHS = np.array([0.5, 1.5, 4.5])


def tied_events(seed, n_streams, datetimes=False, n=400):
    """Whole seconds in two windows, so that ties and lags on an edge are common."""
    rng = np.random.default_rng(seed)
    times, windows = rng.integers(0, 120, n).astype(float), np.array([[0.0, 50], [50, 120]])
    if datetimes:
        times, windows = (np.datetime64("2024-01-01", "ns") + x.astype("m8[s]") for x in (times, windows))
    return hawkes.Events(times, rng.integers(n_streams, size=n), range(n_streams), windows)


@pytest.mark.parametrize("costs", [(-1e9, 1e9, 1e9), (1e9, -1e9, 1e9)], ids=["walking", "panels"])
@given(st.integers(0, 99), st.sampled_from([1, 5, 32, 70]), st.booleans(), st.sampled_from([7, 1000]))
def test_pair_counts_are_exact(costs, seed, n_streams, datetimes, chunk_events):
    events = tied_events(seed, n_streams, datetimes)
    with pytest.MonkeyPatch.context() as patch:
        for name, cost in zip(("_WALK_START", "_PANEL_STEP", "_ROW_CELL"), costs, strict=True):
            patch.setattr(pairs, name, cost)
        patch.setattr(pairs._PairPass, "chunk_events", chunk_events)
        found = pairs.pair_counts(record_of(events), [1.0, 2.5, 60.0])
    np.testing.assert_array_equal(found, [naive.pair_counts(events, width) for width in (1.0, 2.5, 60.0)])


def test_a_burst_of_ties_is_counted_exactly():
    counts = np.array([60_000, 30_000, 10_000])
    streams = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], counts))
    record = record_of(hawkes.Events(np.full(len(streams), 5.0), streams, windows=[(0, 10)]))
    expected = np.outer(counts, counts) - np.diag(counts)
    np.testing.assert_array_equal(pairs.pair_counts(record, [1.0])[0], expected)
    for columns in (None, np.arange(3, dtype=np.int32)):
        found = link_passes.sum_lag_bands(record, WIDTHS, columns)
        np.testing.assert_allclose(found.between[0] + np.diag(found.own[0]), expected / 99_999, rtol=1e-3)


def one_window(seed, n_streams, datetimes=False):
    events = tied_events(seed, n_streams, datetimes)
    return hawkes.Events(events.times, events.streams, events.names)


@pytest.mark.parametrize("walk_start", [-1e9, 1e9], ids=["walking", "panels"])
@given(st.integers(0, 99), st.sampled_from([1, 5, 32, 70]), st.booleans(), st.sampled_from([7, 1000]))
def test_pair_weights_match_the_naive_sums(walk_start, seed, n_streams, datetimes, chunk_events):
    events = one_window(seed, n_streams, datetimes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(link_passes, "_WALK_START", walk_start)
        patch.setattr(link_passes, "_CHUNK_EVENTS", (chunk_events, chunk_events))
        found = link_passes.sum_lag_bands(record_of(events), WIDTHS)
    expected, masses = naive.rings(events, WIDTHS)
    whole = found.between + np.array([np.diag(own) for own in found.own])
    np.testing.assert_allclose(whole, expected, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(found.activity, masses, rtol=1e-5)


def test_pair_weights_by_group_are_sums_of_those_by_stream():
    record, columns = record_of(one_window(1, 12)), np.arange(12, dtype=np.int32) % 3
    by_stream, by_group = (
        link_passes.sum_lag_bands(record, WIDTHS),
        link_passes.sum_lag_bands(record, WIDTHS, columns),
    )
    np.testing.assert_allclose(by_group.between, by_stream.between @ np.eye(3)[columns], rtol=1e-5)
    np.testing.assert_allclose(by_group.own, by_stream.own, rtol=1e-5)


def test_a_lag_bin_holds_no_event_of_another_window():
    events = tied_events(2, 4)
    record = record_of(events)
    found = link_passes.sum_lag_bands(link_passes.fully_observed(record, record.windows, WIDTHS[-1]), WIDTHS)
    parts = [record_of(events.between(*window)) for window in events.windows]
    first, second = (
        link_passes.sum_lag_bands(link_passes.fully_observed(p, p.windows, WIDTHS[-1]), WIDTHS) for p in parts
    )
    np.testing.assert_allclose(found.between, (first + second).between, rtol=1e-5)


@pytest.mark.parametrize("kept", [4, 30])
def test_the_sparse_links_are_the_strongest_dense_ones(kept, monkeypatch):
    monkeypatch.setattr("hawkes.estimators.clustering.links._MOST_LINKS", 0)
    monkeypatch.setattr("hawkes.estimators.clustering.links._FEWEST_PER_STREAM", kept)
    rng = np.random.default_rng(3)
    record = record_of(hawkes.Events(rng.uniform(0, 300, 3000), rng.integers(30, size=3000)))
    record = link_passes.fully_observed(record, np.array([[0.0, 100], [100, 150], [200, 300]]), WIDTHS[-1])
    bands = np.array([[1, -0.5, 0], [1, 1, -0.5]])
    dense = np.maximum(np.tensordot(bands, link_passes.sum_lag_bands(record, WIDTHS).between, 1), 0).sum(
        axis=0
    )
    chosen = dense >= np.sort(dense, axis=1)[:, [-kept]]
    found = strongest_links(record, WIDTHS, bands, np.ones(30, np.float32)).toarray()
    np.testing.assert_allclose(found, dense * (chosen | chosen.T), atol=1e-5)


def test_the_sparse_graph_equals_the_dense_one():
    rng = np.random.default_rng(4)
    labels = rng.integers(-1, 3, size=500)
    links = rng.random((500, 500)) < np.where(labels == labels[:, None], 0.3, 0.01)
    affinity = (links + links.T).astype(np.float32)
    dense, thin = Graph(affinity, 0), Graph(sparse.csr_array(affinity), 0)
    np.testing.assert_allclose(thin.to_groups(labels), dense.to_groups(labels))
    scales = 1 / np.sqrt(dense.degrees + dense.degrees.mean() / 10)
    exact = np.linalg.eigvalsh(affinity * np.outer(scales, scales))[::-1]
    np.testing.assert_allclose(thin.spectrum(4)[0], exact[:4], rtol=1e-3)

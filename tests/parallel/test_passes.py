import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import hawkes
from hawkes.data.events import record_of
from hawkes.datasets import planted_groups
from hawkes.models.counts.ascent import CountProblem
from hawkes.parallel import threads
from hawkes.parallel.chunks import chunks, shares


@given(st.lists(st.integers(0, 29), min_size=1, max_size=60), st.integers(1, 9), st.integers(1, 20))
def test_chunks_tile_the_time_and_never_part_a_tie(times, size, share_events):
    record = record_of(hawkes.Events(times, [0] * len(times), windows=[(0, 10), (10, 30)]))
    tiles = [chunk for share in shares(record, share_events) for chunk in chunks(record, share, size)]
    assert [chunk.start for chunk in tiles] + [30] == [0] + [chunk.stop for chunk in tiles]
    assert [stamp for chunk in tiles for stamp in chunk.stamps] == sorted(times)
    assert all(chunk.start <= stamp < chunk.stop for chunk in tiles for stamp in chunk.stamps)


def test_a_small_record_has_many_shares_when_a_pass_asks_for_small_ones():
    record = record_of(hawkes.Events(np.arange(200.0), np.zeros(200, int)))
    assert [len(shares(record, least)) for least in (20, 100, 1000)] == [4, 2, 1]


def test_the_number_of_threads_changes_nothing(monkeypatch):
    results = []
    for count in ("1", "3"):
        monkeypatch.setenv("HAWKES_THREADS", count)
        events = planted_groups(8, 2, 600_000).events
        groups = hawkes.StreamClustering(window=2.0).fit(events)
        results.append((events.times, hawkes.cumulants(events, 2.0).covariance, groups.eigenvalues_))
    for one, three in zip(*results, strict=True):
        np.testing.assert_array_equal(one, three)


def test_blas_has_one_thread_inside_the_pool_and_gets_the_rest_back(monkeypatch):
    def blas_threads(item=None):
        return {each["num_threads"] for each in threads._libraries().select(user_api="blas").info()}

    monkeypatch.setenv("HAWKES_THREADS", "2")
    with threads._libraries().limit(limits=2, user_api="blas"):
        before = blas_threads()
        first, second = (threads.map_in_order(blas_threads, range(9)) for _ in range(2))
        inside = [next(first), next(second), *first, *second]  # they end in the order in which they began
        assert all(counts <= {1} for counts in inside)
        assert blas_threads() == before


def test_blas_has_one_thread_all_through_a_fit_of_counts(monkeypatch):
    holders, objective = [], CountProblem.objective

    def watched(*given):
        holders.append(threads._BlasHold.n_holders)
        return objective(*given)

    monkeypatch.setattr(CountProblem, "objective", watched)
    table = hawkes.HawkesModel(0.5, [[0.4]], 1.0).simulate(200).to_counts(1)
    hawkes.MaximumLikelihood(1.0, "constant").fit(hawkes.Events.from_counts(table))
    assert min(holders) > 0
    assert threads._BlasHold.n_holders == 0

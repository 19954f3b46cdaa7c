"""The cumulants and the clustering: speed, memory, and how often the groups are right."""

from functools import partial
from tempfile import TemporaryDirectory

import numba
import numpy as np
from sklearn.metrics import adjusted_rand_score

import hawkes
from benchmarks.labelled import TARGETS, labelled
from benchmarks.measure import REAL_DATA, SCRATCH, Row, Spread, allocated_mib, once, seconds, timed
from benchmarks.peers import call_peer
from hawkes.datasets import planted_groups

HARD = {"coupling": 0.3, "self_excitation": 0.4, "rate_spread": 100, "rhythm": 0.9}


@numba.njit
def two_pointer_counts(times, streams, n_streams, window):
    pairs, inside, lo, hi = np.zeros((n_streams, n_streams)), np.zeros(n_streams), 0, 0
    for i in range(len(times)):
        while hi < len(times) and times[hi] <= times[i] + window:
            inside[streams[hi]] += 1
            hi += 1
        while times[lo] < times[i] - window:
            inside[streams[lo]] -= 1
            lo += 1
        for k in range(n_streams):
            pairs[streams[i], k] += inside[k]
    return pairs


def relative_gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def bench_cumulants():
    for n_streams, n_events, target in [(22, 4_000_000, 10), (200, 1_000_000, 10)]:
        events, window = planted_groups(n_streams, 4, n_events, duration=n_events).events, 10.0
        ours, found = timed(partial(hawkes.cumulants, events, window))
        name = f"Cumulants, {n_streams} streams, 20 events per window"
        if n_streams == 22:
            plain, pairs = timed(partial(two_pointer_counts, events.times, events.streams, n_streams, window))
            gap = relative_gap(found.covariance, pairs / n_events - 2 * window * np.outer(*[found.rates] * 2))
            detail = (
                f"{seconds(ours)} against {seconds(plain)}, {len(events):,} events; they differ by {gap:.0e}"
            )
            yield Row(f"{name}: over a plain two-pointer loop", plain / ours, at_least=3, detail=detail)
        arguments = {"lists": events.to_lists(), "duration": events.duration, "window": window}
        runs, covariance = call_peer("tick", "cumulants.with_tick", **arguments)
        theirs, gap = Spread.of(runs), relative_gap(found.covariance, covariance)
        detail = f"{seconds(ours)} against {seconds(theirs)}; they differ by {gap:.0e}"
        yield Row(f"{name}: over tick HawkesCumulantMatching", theirs / ours, at_least=target, detail=detail)


def stored(n_events, folder):
    truth, path = planted_groups(22, 8, 1000), f"{folder}/{n_events}.h5"
    truth.model.simulate(n_events / 8, out=path)
    return path, truth.labels


def by_moments(path):
    return hawkes.StreamClustering(8).fit(hawkes.LowRankMoments(rank=8, window=2.5).fit(hawkes.read(path)))


def by_links(path, *settings):
    return hawkes.StreamClustering(*settings).fit(hawkes.read(path))


def bench_headline(n_events=36_000_000):
    with TemporaryDirectory(dir=SCRATCH) as folder:
        (path, truth), (tenth, _) = stored(n_events, folder), stored(n_events // 10, folder)
        events, name = hawkes.read(path), "Clustering 36M events, 22 streams, from a store"
        floor = timed(lambda: (events.times.sum(), np.bincount(events.streams)))[0]
        times = {}
        for way, call in [
            ("window given", lambda: by_links(path, 8, 2.5)),
            ("through `LowRankMoments` of rank 8", lambda: by_moments(path)),
            ("all automatic", lambda: by_links(path)),
        ]:
            times[way], found = timed(call)
            detail = f"{seconds(times[way])}; Rand index {adjusted_rand_score(truth, found.labels_):.2f}"
            if way == "all automatic":
                ratio = times[way] / times["window given"]
                yield Row(
                    f"{name}, {way}: time over that with the window given", ratio, at_most=2, detail=detail
                )
            else:
                detail += f"; the two take {seconds(floor)}"
                yield Row(
                    f"{name}, {way}: time over a sum and a bincount",
                    times[way] / floor,
                    at_most=3,
                    detail=detail,
                )
        small = timed(lambda: by_links(tenth, 8, 2.5))[0]
        yield Row("Clustering: time at 10× the events", times["window given"] / small, at_most=11)
        for size, source in [("3.6M", tenth), ("36M", path)]:
            used = allocated_mib(partial(by_links, source))
            yield Row(f"Clustering {size} events: allocated memory", used, " MiB", at_most=300)


def bench_wide():
    truth, found = planted_groups(20_000, 50, 4_000_000, duration=400_000), hawkes.StreamClustering()
    took, used = once(lambda: allocated_mib(lambda: found.fit(truth.events)))
    score = adjusted_rand_score(truth.labels, found.labels_)
    detail = f"{seconds(took)}; {found.n_clusters_} groups; Rand index {score:.2f}"
    yield Row(
        "Clustering 20,000 streams in 50 groups, 4M events: allocated",
        used,
        " MiB",
        at_most=2048,
        detail=detail,
    )


def bench_planted():
    for n_streams, n_groups, n_events in [(22, 4, 200_000), (200, 8, 1_000_000), (2000, 20, 6_000_000)]:
        scores = []
        for seed, time_scale in enumerate(np.geomspace(1e-3, 3600, 10)):
            duration = max(n_events / n_groups * time_scale, 3 * 86_400)
            truth = planted_groups(
                n_streams, n_groups, n_events, duration=duration, decay=1 / time_scale, seed=seed, **HARD
            )
            scores.append(
                adjusted_rand_score(truth.labels, hawkes.StreamClustering().fit(truth.events).labels_)
            )
        detail = f"10 seeds, time scales from 1 ms to 1 h, {n_events:,} events; mean {np.mean(scores):.3f}"
        yield Row(
            f"Planted groups, {n_streams:,} streams: lowest Rand index",
            min(scores),
            "",
            at_least=0.95,
            detail=detail,
        )
    for rhythm in (0, 1):
        settings = {"duration": "7d", "coupling": 0, "self_excitation": 0, "rhythm": rhythm}
        draws = (planted_groups(22, 1, seed=seed, **settings) for seed in range(20))
        empty = sum(hawkes.StreamClustering().fit(draw.events).n_clusters_ == 0 for draw in draws)
        name = f"Poisson streams {'with' if rhythm else 'without'} a daily rhythm: seeds with no groups"
        yield Row(name, empty, " of 20", at_least=19)


def bench_labelled():
    for name, target in TARGETS.items() if REAL_DATA.is_dir() else ():
        events, truth = labelled(REAL_DATA, name)
        took, found = timed(partial(hawkes.StreamClustering().fit, events))
        score = adjusted_rand_score(truth[truth != ""], found.labels_[truth != ""])
        n_true = len(set(truth) - {""})
        detail = f"{found.n_clusters_} groups of {n_true}; window {found.window_:.3g}; {seconds(took)}"
        yield Row(f"Groups of {name}: Rand index", score, "", at_least=target, detail=detail)

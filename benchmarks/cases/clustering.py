"""The cumulants and the clustering: speed, memory, and how often the groups are right."""

import os
import subprocess
import sys
import time
from functools import partial
from itertools import product
from tempfile import TemporaryDirectory

import numba
import numpy as np
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

import hawkes
from benchmarks import planted
from benchmarks.labelled import SOCIAL, TARGETS, by_binned_correlation, labelled, one_sided, thinned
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
            detail += f"; the two take {seconds(floor)}"
            case, most = f"{name}, {way}: time over a sum and a bincount", 3 if "Moments" in way else 2
            yield Row(case, times[way] / floor, at_most=most, detail=detail)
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


def found_index(events, truth):
    judged = truth != ""
    return adjusted_rand_score(truth[judged], hawkes.StreamClustering().fit(events).labels_[judged])


def bench_labelled():
    for name, target in TARGETS.items() if REAL_DATA.is_dir() else ():
        events, truth = labelled(REAL_DATA, name)
        forms = {"whole": [events]}
        for count in (300, 100):
            forms[f"thinned to {count} per stream"] = [thinned(events, count, seed) for seed in range(3)]
        if name in SOCIAL:
            forms["one side of each contact"] = [one_sided(REAL_DATA, name)]
        for form, draws in forms.items():
            ours = np.mean([found_index(draw, truth) for draw in draws])
            binned = np.mean([by_binned_correlation(draw, truth)[0] for draw in draws])
            least = max(binned, target if form == "whole" else 0)
            detail = f"binned correlation, given the number of groups and its best bin: {binned:.2f}"
            yield Row(f"Groups of {name}, {form}: Rand index", ours, "", at_least=least, detail=detail)


def bench_hard():
    events, truth = planted.zipf()
    found = hawkes.StreamClustering().fit(events)
    score, everyone = (adjusted_rand_score(truth[:n], found.labels_[:n]) for n in (300, len(truth)))
    detail = f"{found.n_clusters_} groups of 20; {everyone:.2f} over all, most of which have under 15 events"
    yield Row(
        "5,000 streams of Zipf activity: Rand index of the busiest 300",
        score,
        "",
        at_least=0.95,
        detail=detail,
    )
    for name, make in [
        ("5,000 windows of 4 s", planted.short_windows),
        ("One huge burst", planted.one_burst),
    ]:
        worst = min(
            found_index(events, truth.astype(str)) for events, truth in (make(seed=s) for s in range(10))
        )
        yield Row(f"{name}: lowest Rand index of 10 seeds", worst, "", at_least=0.95)
    empty = sum(
        hawkes.StreamClustering().fit(planted.heartbeats(seed)).n_clusters_ == 0 for seed in range(20)
    )
    yield Row("Independent heartbeats: seeds with no groups", empty, " of 20", at_least=19)


def bench_calibration():
    said, right = [], []
    for n_events, seed in product((5000, 9000, 20_000), range(6)):
        truth = planted_groups(150, 4, n_events, rate_spread=30, seed=seed)
        found = hawkes.StreamClustering().fit(truth.events)
        for label in range(found.n_clusters_):
            members = truth.labels[found.labels_ == label]
            said += found.confidence_[found.labels_ == label].tolist()
            right += (members == np.bincount(members).argmax()).tolist()
    said, right = np.array(said), np.array(right)
    for low, high in [(0.4, 0.6), (0.6, 0.8), (0.8, 0.95), (0.95, 1)]:
        some = (low < said) & (said <= high)
        detail = f"{some.sum()} streams, said {said[some].mean():.2f}, right {right[some].mean():.2f}"
        error = abs(said[some].mean() - right[some].mean())
        yield Row(f"Confidence from {low} to {high}: its error", error, "", at_most=0.1, detail=detail)


def bench_sequences():
    for evenness, seed in product((0.2, 0.7), range(3)):
        events, truth, best = planted.kinds_of_sequence(seed=seed, evenness=evenness)
        found = hawkes.SequenceClustering().fit(events)
        ours, ideal = (adjusted_rand_score(truth, labels) for labels in (found.labels_, best))
        name = f"Three kinds of sequence, evenness {evenness}, seed {seed}: Rand index"
        detail = f"{found.n_clusters_} groups; the true models give {ideal:.2f}"
        yield Row(name, ours, "", at_least=ideal - 0.05, detail=detail)


def cpu_seconds(work):
    """Of all threads, after a first call that compiles."""
    return Spread.of([cpu_time(work) for _ in range(4)][1:])


def cpu_time(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def bench_trades():
    if REAL_DATA.is_dir():
        events = labelled(REAL_DATA, "us-trades-2013-10")[0]
        d, decays = len(events.names), np.geomspace(1000, 0.1, 5)
        model = hawkes.HawkesModel(np.full(d, 0.1), np.full((5, d, d), 0.1 / d), decays, events.names)
        ours, one = (timed(partial(call, events))[0] for call in (hawkes.StreamClustering().fit, model.score))
        name = "Clustering the US trades, in passes of `score` with five decays"
        yield Row(name, ours / one, at_most=5, detail=f"{seconds(ours)} against {seconds(one)}")


def bench_busy_cores():
    fit = partial(hawkes.StreamClustering().fit, planted_groups(500, 10, 300_000).events)
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count())]
    try:
        ours = cpu_seconds(fit)
        with threadpool_limits(1, "blas"):
            single = cpu_seconds(fit)
    finally:
        for other in others:
            other.kill()
            other.wait()
    name = "Clustering 500 streams on busy cores: CPU time over that with one BLAS thread"
    yield Row(name, ours / single, at_most=1.5, detail=f"{seconds(ours)} against {seconds(single)}")

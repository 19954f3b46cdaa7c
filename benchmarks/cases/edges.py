"""Tests of edges, the ranking of pairs and the interval of the branching ratio, after a default fit."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse, stats

from benchmarks.measure import REAL_DATA, Row, once, seconds, timed
from benchmarks.real_sets import SETS, read_set
from hawkes import Events, HawkesModel, MaximumLikelihood, read
from hawkes.analysis import pairs
from tests.planted_family import planted_case

_SEEDS, _PLACEBOS = 20, 10
_DAY = 86_400


def sparse_truth(n_streams: int, seed: int) -> HawkesModel:
    """Two sources a stream, with weights from 0.15 to 0.35."""
    random = np.random.default_rng(seed)
    places = np.repeat(np.arange(n_streams), 2), random.integers(n_streams, size=2 * n_streams)
    weights = sparse.csr_array((random.uniform(0.15, 0.35, 2 * n_streams), places), (n_streams, n_streams))
    return HawkesModel(random.uniform(0.05, 0.15, n_streams), weights, 1.0)


def rhythmic_poisson(n_streams: int, seed: int, n_days: int = 10) -> Events:
    """Independent streams of 200 events a day, all nine times as busy at noon as at midnight."""
    random = np.random.default_rng(seed)
    times = random.uniform(0, n_days * _DAY, 360 * n_days * n_streams)
    times = times[random.uniform(0, 1.8, len(times)) < 1 - 0.8 * np.cos(2 * np.pi * times / _DAY)]
    stamps = np.datetime64("2024-03-04", "ns") + (times * 1e9).astype("timedelta64[ns]")
    return Events(stamps, random.integers(n_streams, size=len(times)))


def _accuracy(truth: HawkesModel, edges) -> tuple[float, float, float]:
    """The false share, the share of true edges found, and the share of those whose interval covers."""
    matrix = truth.terms[0].matrix
    weights = matrix[edges.target.to_numpy(int), edges.source.to_numpy(int)]
    covers = abs(edges.weight - weights) < 1.96 * edges.stderr
    return np.mean(weights == 0), np.count_nonzero(weights) / matrix.nnz, covers[weights > 0].mean()


def _rows(case: str, figures: np.ndarray, detail: str) -> Iterator[Row]:
    false, found, covered = 100 * figures
    yield Row(f"{case}: false share at fdr=0.05", false, "%", at_most=7, detail=detail)
    yield Row(f"{case}: true edges found", found, "%", at_least=90)
    yield Row(f"{case}: 95% intervals that cover", covered, "%", at_least=92, at_most=98)


def bench_sparse_graph() -> Iterator[Row]:
    figures = []
    for seed in range(_SEEDS):
        truth = sparse_truth(50, seed)
        events = truth.simulate(5000, seed=seed)
        figures.append(_accuracy(truth, MaximumLikelihood().fit(events).model_.edges(events)))
    yield from _rows(
        "Edges, 50 streams", np.mean(figures, axis=0), f"{_SEEDS} seeds, about 50,000 events each"
    )


def bench_many_streams() -> Iterator[Row]:
    truth = sparse_truth(5000, 0)
    events = truth.simulate(2500, seed=0)
    time, edges = once(lambda: truth.edges(events))
    detail = f"{len(events):,} events in {seconds(time)}, with the decay given"
    yield from _rows("Edges, 5,000 streams", np.array(_accuracy(truth, edges)), detail)


def bench_shared_rhythm() -> Iterator[Row]:
    """Every edge is false here, so the false discovery rate is the share of runs with any."""
    runs = (rhythmic_poisson(20, seed) for seed in range(5 * _SEEDS))
    counts = np.array([len(MaximumLikelihood().fit(events).model_.edges(events)) for events in runs])
    detail = f"{len(counts)} seeds of 20 streams; {counts.sum()} edges in all"
    case = "Edges, independent streams with one daily rhythm: false share"
    yield Row(case, 100 * np.mean(counts > 0), "%", at_most=7, detail=detail)


def random_process(seed: int) -> tuple[HawkesModel, Events]:
    """1 to 20 streams, a ratio from 0.1 to 0.9, 3,000 to 60,000 events, and one to five time scales."""
    random = np.random.default_rng([seed, 17])
    d, n_scales = int(random.choice([1, 1, 2, 3, 5, 10, 20])), int(random.choice([1, 1, 2, 3, 5]))
    graph = random.uniform(0.3, 1, (d, d)) * (random.random((d, d)) < 2 / d)
    graph += np.diag(random.uniform(0, 1, d))
    graph *= random.uniform(0.1, 0.9) / abs(np.linalg.eigvals(graph)).max()
    decays = random.uniform(0.1, 1) * random.uniform(4, 10) ** np.arange(n_scales)
    shares = random.dirichlet(np.full(n_scales, 4.0))
    truth = HawkesModel(random.uniform(0.05, 0.3, d), shares[:, None, None] * graph, decays)
    rate = np.linalg.solve(np.eye(d) - graph, truth.baseline).sum()
    return truth, truth.simulate(3000 * 20 ** random.random() / rate, seed=seed)


def bench_branching_interval() -> Iterator[Row]:
    five = HawkesModel(0.1, np.full((5, 1, 1), 0.17), [100, 10, 1, 0.1, 0.01])
    slow = HawkesModel(0.15, np.full((5, 1, 1), 0.17), [10, 1, 0.1, 0.01, 0.001])
    families = {
        "random processes": ((e, truth.branching_ratio) for truth, e in map(random_process, range(100, 160))),
        "varying baselines": (planted_case(seed)[:2] for seed in range(120)),
        "five time scales": ((five.simulate(3000 * 3 ** (n % 3), seed=n), 0.85) for n in range(100, 130)),
        "five slower ones, already running": (
            (slow.simulate(20_000, seed=n, stationary=True), 0.85) for n in range(30)
        ),
    }
    for name, cases in families.items():
        ends = np.array([(*_fitted(e).branching_interval(e), ratio) for e, ratio in cases])
        covers = 100 * np.mean((ends[:, 0] <= ends[:, 2]) & (ends[:, 2] <= ends[:, 1]))
        detail = f"{len(ends)} cases; median width {np.median(ends[:, 1] - ends[:, 0]):.2f}"
        yield Row(
            f"95% intervals of the branching ratio that cover: {name}",
            covers,
            "%",
            at_least=88,
            detail=detail,
        )


def with_common_input(n_streams: int, n_inputs: int, seed: int) -> tuple[set[tuple[int, int]], Events]:
    """The edges of a sparse graph, and its events. Each stream is also driven by one that is not seen."""
    random, d = np.random.default_rng(seed), n_streams
    weights, targets = np.zeros((d + n_inputs,) * 2), random.permutation(d)[: 2 * d // 3]
    sources = (targets + random.integers(1, d, len(targets))) % d
    weights[targets, sources] = random.uniform(0.15, 0.3, len(targets))
    weights[range(d), d + np.arange(d) % n_inputs] = random.uniform(0.4, 1, d)
    events = HawkesModel(0.25, weights, 5.0).simulate(3000, seed=seed)
    return set(zip(sources.tolist(), targets.tolist(), strict=True)), events.select(events.names[:d])


def _fitted(events: Events) -> HawkesModel:
    with warnings.catch_warnings(action="ignore"):
        return MaximumLikelihood().fit(events).model_


def _busiest(events: Events, most: int) -> Events:
    return events.select([events.names[k] for k in np.argsort(-events.counts, kind="stable")[:most]])


def _units(events: Events) -> np.ndarray:
    elapsed = events.times - events.times[0]
    return elapsed / np.timedelta64(1, "s") if elapsed.dtype.kind == "m" else elapsed.astype(float)


def _labelled(name: str) -> tuple[Events, pd.DataFrame]:
    """A set's events, and its known edges as two columns."""
    if name in ("E-mail", "College messages"):
        return _busiest(read_set(name), 300), pd.read_csv(REAL_DATA / SETS[name][0], sep=" ", header=None)
    if name == "Enron":
        path = REAL_DATA / "social/enron/messages.csv.gz"
        return read(path, time="time", stream="sender"), pd.read_csv(path).iloc[:, 1:]
    if name == "Spikes":
        spikes, known = (
            pd.read_csv(REAL_DATA / "graphs/spikes" / f) for f in ("spikes.csv.gz", "synapses.csv")
        )
        return Events(spikes.time, spikes.neuron), known
    alarms, known = (pd.read_csv(REAL_DATA / "graphs/alarms" / f) for f in ("alarms.csv.gz", "edges.csv"))
    devices = alarms.device_id if name == "Alarms by device" else None
    return Events(alarms.start_timestamp.astype(float), alarms.alarm_id, sequences=devices), known


def _ranked(name: str, common_input: bool = False) -> tuple[Events, pd.DataFrame]:
    """The table of pairs of two streams, with the column `known`."""
    events, known = _labelled(name)
    with warnings.catch_warnings(action="ignore"):
        table = pairs(_fitted(events), events, common_input=common_input)
    true = set(known.iloc[:, :2].astype(str).itertuples(index=False, name=None))
    table["known"] = [pair in true for pair in zip(table.source, table.target, strict=True)]
    return events, table[table.source != table.target]


def _precision_and_auc(scores: np.ndarray, known: np.ndarray) -> tuple[float, float]:
    wins = stats.mannwhitneyu(scores[known], scores[~known]).statistic
    return known[np.argsort(-scores, kind="stable")[:100]].mean(), wins / known.sum() / (~known).sum()


def _close_pairs(events: Events, width: float) -> tuple[np.ndarray, np.ndarray]:
    """How often each stream follows each other within the width, and the z-scores of that."""
    times, d = _units(events), len(events.names)
    counts = np.empty((d, d))
    for source in range(d):
        own = times[events.streams == source]
        counts[:, source] = np.bincount(
            events.streams, own.searchsorted(times) - own.searchsorted(times - width), d
        )
    expected, between = np.outer(events.counts, events.counts) * width / times[-1], ~np.eye(d, dtype=bool)
    return counts[between], ((counts - expected) / np.sqrt(expected))[between]


def bench_evidence() -> Iterator[Row]:
    """The rivals get the best of four widths, for each figure apart."""
    for name in ("Enron", "E-mail", "College messages"):
        events, table = _ranked(name)
        known = table.known.to_numpy()
        rivals = [
            [_precision_and_auc(s, known) for s in _close_pairs(events, w)] for w in (60, 300, 900, 3600)
        ]
        ours, best = _precision_and_auc(table.evidence.to_numpy(), known), np.max(rivals, axis=0).T
        for figure, value, (counts, z) in zip(("precision at 100", "AUC"), ours, best, strict=True):
            detail = f"counts of close pairs {counts:.3f}, their z-scores {z:.3f}"
            yield Row(f"Evidence, {name}: {figure}", value, "", at_least=max(counts, z), detail=detail)


def bench_known_graphs() -> Iterator[Row]:
    for name, least in (("Spikes", 0.85), ("Alarms", 0.62), ("Alarms by device", 0.62)):
        table = _ranked(name, common_input=name == "Spikes")[1]
        found, n_known = table.known[table.finding == "edge"], table.known.sum()
        tested, top = (
            2 * found.sum() / (len(found) + n_known),
            table.nlargest(n_known, "evidence").known.mean(),
        )
        detail = f"{len(found)} edges have F1 {tested:.2f}, and the top {n_known} by evidence {top:.2f}"
        yield Row(f"{name}: F1", tested if name == "Spikes" else top, "", at_least=least, detail=detail)


def _placebo_streams(name: str) -> tuple[list[np.ndarray], float]:
    """Each stream's times and their span: of the 30 busiest streams, or of parts of the market's days."""
    if name == "FX quotes":
        events, span = read(REAL_DATA / SETS[name][0], stream="symbol"), 14 * 3600
        starts = 3600 + _DAY * np.arange(3)
    elif name == "US trades":
        events, span, starts = _busiest(read_set(name), 20), 3 * 3600, [6 * 3600]
    else:
        events = _busiest(read_set(name) if name in SETS else _labelled(name)[0], 30)
        span, starts = _units(events)[-1] + 1, [0]
    times = _units(events)
    own = (times[events.streams == k] - start for start in starts for k in range(len(events.names)))
    return [each[(each >= 0) & (each < span)] for each in own], span


def bench_placebos() -> Iterator[Row]:
    """Each stream is rotated by its own random offset, so every edge between two is false."""
    names = (
        "FX quotes",
        "US trades",
        "Order book",
        "Primary school",
        "Hospital",
        "E-mail",
        "College messages",
    )
    for name in (*names, "Enron", "Alarms", "Spikes"):
        (streams, span), counts = _placebo_streams(name), []
        for seed in range(_PLACEBOS):
            offsets = np.random.default_rng([seed, *name.encode()]).uniform(0, span, len(streams))
            rotated = [
                np.sort((times + offset) % span) for times, offset in zip(streams, offsets, strict=True)
            ]
            events = Events.from_lists(rotated, windows=[(0, span)])
            with warnings.catch_warnings(action="ignore"):
                edges = _fitted(events).edges(events)
            counts.append(int((edges.source != edges.target).sum()))
        share, detail = 100 * np.mean(np.array(counts) > 0), f"{sum(counts)} edges in {len(counts)} placebos"
        yield Row(f"Placebos, {name}: false share", share, "%", at_most=7, detail=detail)


def bench_cost() -> Iterator[Row]:
    trades, mail = read_set("US trades"), _labelled("E-mail")[0]
    model = _fitted(trades)
    five = HawkesModel(model.baseline, [model.infectivity / 5] * 5, np.geomspace(0.1, 1000, 5), model.names)
    with warnings.catch_warnings(action="ignore"):
        testing, scoring = (timed(partial(job, trades))[0] for job in (model.edges, five.score))
        case, detail = (
            "Edges of the US trades, in scores with five decays",
            f"{seconds(testing)} and {seconds(scoring)}",
        )
        yield Row(case, testing / scoring, at_most=15, detail=detail)
        fitting, model = timed(partial(_fitted, mail))
        ranking = timed(partial(pairs, model, mail))[0]
        yield Row("Pairs of 300 senders of e-mail, in default fits", ranking / fitting, at_most=3)

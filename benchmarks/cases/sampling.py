"""Our two samplers beside the peers'. The plot goes to benchmarks/.scratch/sampling.png."""

import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.measure import SCRATCH, Row, Spread, allocated_mib, once, seconds, timed
from benchmarks.peers import call_peer
from hawkes import Events, HawkesModel

PEERS = {
    "tick SimuHawkesExpKernels": "sampling.with_tick",
    "hawkes-rs simulate": "sampling.with_hawkes_rs",
    "intensify branching_simulation_multivariate": "sampling.with_intensify_branching",
}
TICK, HAWKES_RS, INTENSIFY = PEERS


def blocks(d: int) -> HawkesModel:
    """Four equal blocks, branching ratio 0.6, decay 1, and one event a unit of time."""
    groups = np.arange(d) * 4 // d
    together = groups[:, None] == groups
    return HawkesModel(0.4 / d, 0.6 * together / together.sum(axis=0), 1.0)


def low_rank(d: int) -> HawkesModel:
    """Rank 8 with no zero in its factors, plus a diagonal. Otherwise like `blocks`."""
    w, h = np.random.default_rng(0).random((2, 8, d))
    return HawkesModel.low_rank(0.4 / d, w / w.sum(axis=1, keepdims=True), 0.4 * h / h.sum(axis=0), 1.0, 0.2)


@cache
def run(sampler: str, make, d: int, n: int) -> tuple[Spread, Events | None]:
    """Seconds per event in a run of about n events, and the events of a run with few streams."""
    model = make(d)
    if sampler in PEERS:
        arrays = {"baseline": np.array(model.baseline), "infectivity": np.array(model.infectivity)}
        runs, lists = call_peer(sampler.split()[0], PEERS[sampler], **arrays, decay=1.0, duration=n)
        elapsed, events = Spread.of(runs), Events.from_lists(lists, windows=[(0, n)])
    else:
        elapsed, events = timed(lambda: model.simulate(n, seed=1, method=sampler))
    return elapsed / len(events), events if d < 1000 and n <= 10**6 else None


def cost(value: float) -> str:
    return f"{value * 1e9:.3g} ns" if value < 0.9995e-6 else f"{value * 1e6:,.1f} µs"


def rescaled_p(model: HawkesModel, events: Events) -> float:
    """The KS test of the first 20,000 gaps, rescaled by the summed compensator."""
    gaps = np.diff(model.compensator(events, events.times[:20_000]).sum(axis=1))
    return stats.kstest(gaps, "expon").pvalue


def ratio(case: str, ours: tuple, theirs: tuple, at_least: float | None) -> Row:
    sides = []
    for sampler, make, d, n in (ours, theirs):
        each, events = run(sampler, make, d, n)
        fit = "" if events is None else f", KS p = {rescaled_p(make(d), events):.2f}"
        sides.append(f"{sampler} {cost(each)} per event over {n:,}{fit}")
    return Row(case, run(*theirs)[0] / run(*ours)[0], at_least=at_least, detail="; ".join(sides))


def bench_against_peers() -> Iterator[Row]:
    """intensify's branching is the fastest peer sampler, and hawkes-rs has the fastest thinning."""
    for ours, peer, d, at_least in [
        ("cluster", INTENSIFY, 22, 10),
        ("cluster", HAWKES_RS, 22, None),
        ("cluster", TICK, 22, None),
        ("thinning", HAWKES_RS, 22, 3),
        ("cluster", INTENSIFY, 200, 10),
    ]:
        case = f"Simulate {d} streams: {ours} over {peer}"
        yield ratio(case, (ours, blocks, d, 10**6), (peer, blocks, d, 10**6), at_least)


def bench_many_streams() -> Iterator[Row]:
    case = "Simulate 90,000 streams of rank 8: cluster against our thinning"
    yield ratio(case, ("cluster", low_rank, 90_000, 10**6), ("thinning", low_rank, 90_000, 5000), 300)
    few, many = (run("cluster", low_rank, d, 10**7)[0] for d in (100, 100_000))
    fresh = low_rank(100_000)
    detail = (
        f"{cost(many)} against {cost(few)} over 10M events; the first run of a model also builds its "
        f"tables, in {seconds(once(lambda: fresh.simulate(1))[0])}"
    )
    yield Row("Cost per event, 100,000 streams against 100", many / few, at_most=3, detail=detail)


def bench_into_a_store() -> Iterator[Row]:
    model, sizes = blocks(22), []
    model.simulate(1e5)
    with tempfile.TemporaryDirectory(dir=SCRATCH) as folder:
        start = time.perf_counter()
        peak = allocated_mib(lambda: sizes.append(len(model.simulate(1e8, out=Path(folder) / "events.h5"))))
        detail = f"{sizes[0]:,} events in {seconds(time.perf_counter() - start)}"
    yield Row("Memory to simulate 100M events into a store", peak, " MiB", at_most=1024, detail=detail)


def bench_agreement_with_tick() -> Iterator[Row]:
    """Counts in bins of 100 delays, on the model of 22 streams, against tick's and the closed forms."""
    model, width, n_bins = blocks(22), 100, 10_000
    spread = np.linalg.inv(np.eye(22) - model.infectivity)
    rates = spread @ model.baseline
    covariance = spread @ np.diag(rates) @ spread.T

    def binned(sampler: str) -> np.ndarray:
        events = run(sampler, blocks, 22, width * n_bins)[1]
        return np.bincount((events.times // width).astype(int) * 22 + events.streams).reshape(n_bins, 22)

    theirs = binned(TICK)
    for sampler in ("cluster", "thinning"):
        ours = binned(sampler)
        features = [
            np.column_stack(
                [counts, np.einsum("bk,bl->bkl", *[counts - width * rates] * 2).reshape(n_bins, -1)]
            )
            for counts in (ours, theirs)
        ]
        scores = stats.ttest_ind(*features).statistic
        errors = [
            np.linalg.norm(np.cov(c.T) / width - covariance) / np.linalg.norm(covariance)
            for c in (ours, theirs)
        ]
        detail = "22 means, 253 covariances; those are {:.1%} off the closed form, and tick's {:.1%}".format(
            *errors
        )
        yield Row(
            f"Largest z-score, {sampler} against tick", np.abs(scores).max(), "", at_most=4.5, detail=detail
        )


def bench_residuals() -> Iterator[Row]:
    """Only the first 30 gaps of a run are tested, so that the inherited events matter."""
    model, n_seeds = blocks(22), 1000
    for method in ("cluster", "thinning"):
        for with_history in (False, True):
            p_values = []
            for seed in range(n_seeds):
                past = model.simulate(20, seed + n_seeds) if with_history else None
                new = model.simulate(150, seed, past, method)
                parts = [new] if past is None else [past, new]
                columns = [np.concatenate([getattr(p, name) for p in parts]) for name in ("times", "streams")]
                both = Events(*columns, model.names, [(0, new.windows[0, 1])])
                rescaled = model.compensator(both, np.append(new.windows[0, 0], new.times[:30])).sum(axis=1)
                p_values.append(stats.kstest(np.diff(rescaled), "expon").pvalue)
            case = f"KS rejections at 5%, {method}, {'with' if with_history else 'no'} history"
            yield Row(case, 100 * np.mean(np.array(p_values) < 0.05), "%", 3, 7, f"{n_seeds:,} seeds")


def bench_forecast() -> Iterator[Row]:
    model = blocks(22)
    model, inside, on_bound = HawkesModel(300 * model.baseline, model.infectivity, 1.0), [], []
    for seed in range(200):
        past, future = model.simulate(20, seed, method="thinning").split(0.75)
        lower, upper = model.forecast(past, 5, seed, n_paths=1000).quantile([0.05, 0.95])
        inside.append((lower <= future.counts) & (future.counts <= upper))
        on_bound.append((lower == future.counts) | (future.counts == upper))
    detail = f"a count on a bound is half inside; {np.mean(inside):.1%} if wholly; 200 histories, 22 streams"
    yield Row(
        "Coverage of 90% intervals", 100 * (np.mean(inside) - np.mean(on_bound) / 2), "%", 88, 92, detail
    )
    elapsed, paths = timed(lambda: model.forecast(past, 5).paths)
    scores = (paths.mean(axis=0) - model.forecast(past, 5).mean) / stats.sem(paths)
    detail = f"4,000 paths of {paths.sum(axis=1).mean():,.0f} events in {seconds(elapsed)}"
    yield Row("Largest z-score, paths against the closed form", np.abs(scores).max(), "", None, 4, detail)


def bench_plot() -> Iterator[Row]:
    from matplotlib.figure import Figure

    # Slow samplers get fewer events as the streams grow, and the peers stop where d² gets too much.
    by_streams = {
        "cluster": dict.fromkeys((10, 100, 1000, 10_000, 100_000), 10**6),
        "thinning": {10: 10**6, 100: 10**6, 1000: 10**5, 10_000: 20_000, 100_000: 3000},
        INTENSIFY: {10: 10**5, 100: 10**5, 1000: 10**4},
        HAWKES_RS: {10: 10**5, 100: 10**4, 1000: 500},
        TICK: {10: 10**5, 100: 10**4, 300: 1000},
    }
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for sampler, sizes in by_streams.items():
        label = sampler if sampler in PEERS else f"hawkes, {sampler}"
        left.loglog(list(sizes), [1e9 * run(sampler, low_rank, *size)[0] for size in sizes.items()], "o-")
        counts = [10**power for power in range(4, 7 if sampler in PEERS else 8)]
        right.loglog(counts, [n * run(sampler, blocks, 22, n)[0] for n in counts], "o-", label=label)
    left.set(xlabel="streams", ylabel="nanoseconds per event", title="Rank 8 plus a diagonal")
    right.set(xlabel="events", ylabel="seconds", title="22 streams")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    for axes in (left, right):
        axes.grid(alpha=0.3)
    figure.savefig(SCRATCH / "sampling.png", dpi=130)
    rate = 1e-6 / run("cluster", blocks, 22, 10**7)[0]
    yield Row("Cluster sampler, 22 streams", rate, "M events/s", detail="plotted in .scratch/sampling.png")

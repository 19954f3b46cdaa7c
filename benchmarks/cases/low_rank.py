"""The low-rank and moment fits, and the claims of Türkmen's chapter 3 on data with a known truth."""

from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
from sklearn.metrics import adjusted_rand_score

import hawkes
from benchmarks.measure import SCRATCH, Row, Spread, allocated_mib, once, seconds, timed
from benchmarks.peers import call_peer
from benchmarks.plain_low_rank import plain_pass
from hawkes.data.events import record_of
from hawkes.models.likelihood.low_rank import LowRankPass
from hawkes.models.model import parameters_of
from hawkes.parallel.passes import run_pass


def grouped(d, rank, own=0.0, shift=0):
    """Equal groups, each exciting the one `shift` places on. Branching ratio 0.6, decay 1, total rate 1."""
    w = (np.arange(d) % rank == np.arange(rank)[:, None]) * 1.0
    w *= np.sqrt((0.6 - own) / w.sum(axis=1, keepdims=True))
    return hawkes.HawkesModel.low_rank(0.4 / d, w, np.roll(w, shift, axis=0), 1.0, np.full(d, own))


def error(infectivity, truth):
    return np.linalg.norm(infectivity - truth.infectivity) / np.linalg.norm(truth.infectivity)


def bench_pass(n_events=10_000_000):
    costs = {}
    for d in (100, 100_000):
        truth = grouped(d, 8, own=0.2)
        events, matrix = truth.simulate(n_events), truth.terms[0].matrix
        work, record = LowRankPass(parameters_of(truth)), record_of(events)
        ours, sums = timed(partial(run_pass, work, record))
        arrays = (truth.baseline, matrix.w.T.copy(), matrix.h.T.copy(), matrix.diagonal)
        plain, (*_, by_h) = timed(partial(plain_pass, events.times, events.streams, *arrays, 1.0))
        costs[d], apart = ours / len(events), np.abs(work.statistics(sums).h[0] - by_h.T).max() / by_h.max()
        detail = f"{costs[d] * 1e9:.1f} ns against {plain / len(events) * 1e9:.1f} per event; "
        detail += f"gradients agree to {apart:.0e}"
        yield Row(
            f"Low-rank pass, rank 8, {d:,} streams: over a plain loop",
            plain / ours,
            at_least=3,
            detail=detail,
        )
    yield Row(
        "Low-rank pass: cost of an event at 100,000 streams over 100", costs[100_000] / costs[100], at_most=5
    )


def bench_recovery(n_events=2_000_000):
    truth = grouped(40, 4)
    events = truth.simulate(n_events)
    took, fit = timed(lambda: hawkes.LowRankMoments().fit(events))
    detail = f"{seconds(took)}; all automatic; chose rank {fit.result_.chosen['rank'].value}"
    found = error(fit.model_.infectivity, truth)
    yield Row(
        "`LowRankMoments`, 40 streams, rank 4, 2M events: error of Φ", found, "", at_most=0.08, detail=detail
    )


def bench_automatic(n_events=1_000_000):
    truth = grouped(200, 4, own=0.2)
    events = truth.simulate(n_events)
    given, known = timed(lambda: hawkes.LowRankEM(4, 1.0).fit(events))
    learned, fit = timed(lambda: hawkes.LowRankEM(4).fit(events))
    constant, _ = timed(lambda: hawkes.LowRankEM(4, 1.0, "constant").fit(events))
    detail = f"{seconds(learned)} against {seconds(given)}; decay {fit.model_.decay:.3f} for 1"
    yield Row('`LowRankEM`: time with `decay="auto"` over given', learned / given, at_most=5, detail=detail)
    ratio = error(fit.model_.infectivity, truth) / error(known.model_.infectivity, truth)
    yield Row('`LowRankEM`: error with `decay="auto"` over given', ratio, at_most=1.2)
    yield Row('`LowRankEM`: time with `baseline="auto"` over constant', given / constant, at_most=3)


def bench_methods(n_events=1_000_000, d=200):
    """Each method's error, held-out likelihood and time, with the decay, rank and window given."""
    for shape, truth in [("symmetric", grouped(d, 4)), ("directed", grouped(d, 4, shift=1))]:
        train, test = truth.simulate(1.25 * n_events).split(0.8)
        errors, best = {}, truth.score(test)
        for estimator in [
            hawkes.MaximumLikelihood(1.0, "constant", l1=0),
            hawkes.ADM4(1.0, "constant"),
            hawkes.NPHC(10.0, baseline="constant"),
            hawkes.LowRankEM(4, 1.0, "constant"),
            hawkes.LowRankSGD(4, 1.0, "constant"),
            hawkes.LowRankMoments(4, 10.0, baseline="constant"),
        ]:
            name = type(estimator).__name__
            took, fit = timed(partial(estimator.fit, train))
            errors[name] = error(fit.model_.infectivity, truth)
            behind = (best - fit.model_.with_decay(1.0).score(test)) / len(test)
            detail = f"error {errors[name]:.3f}; {seconds(took)}; "
            detail += f"held out, {behind:.4f} nats per event below the truth"
            fits_truth = name in ("LowRankEM", "LowRankSGD") or (name, shape) == (
                "LowRankMoments",
                "symmetric",
            )
            yield Row(
                f"`{name}`, {shape} truth of rank 4, {d} streams, 1M events: error over the full fit's",
                errors[name] / errors["MaximumLikelihood"],
                at_most=1 / 3 if fits_truth else None,
                detail=detail,
            )


def bench_nphc(n_events=1_000_000):
    for d in (22, 200):
        truth = grouped(d, 4)
        events = truth.simulate(n_events)
        ours, fit = timed(partial(hawkes.NPHC(10.0).fit, events))
        arguments = {"lists": events.to_lists(), "duration": events.duration, "window": 10.0}
        runs, adjacency = call_peer("tick-tensorflow", "nphc.with_tick", **arguments)
        theirs = Spread.of(runs)
        detail = f"{seconds(ours)}, error {error(fit.model_.infectivity, truth):.3f}; "
        detail += f"tick at its defaults {seconds(theirs)}, error {error(adjacency, truth):.3f}"
        yield Row(
            f"`NPHC`, {d} streams, 1M events: over tick HawkesCumulantMatchingTf",
            theirs / ours,
            at_least=10,
            detail=detail,
        )


def bench_wide(n_events=30_000_000, d=100_000):
    fit = hawkes.LowRankEM(8, 1.0)
    with TemporaryDirectory(dir=SCRATCH) as folder:
        grouped(d, 8, own=0.2).simulate(n_events, out=f"{folder}/wide.h5")
        took, used = once(lambda: allocated_mib(lambda: fit.fit(hawkes.read(f"{folder}/wide.h5"))))
    score = adjusted_rand_score(np.arange(d) % 8, fit.model_.terms[0].matrix.w.argmax(axis=0))
    detail = f"{seconds(took)}; {fit.result_.n_iter} steps, until {fit.result_.reason}; "
    detail += (
        f"Rand index of the groups {score:.2f}; branching ratio {fit.model_.branching_ratio:.2f} for 0.6"
    )
    used = used if fit.result_.converged else np.nan
    yield Row(
        "`LowRankEM`, 100,000 streams, 30M events, from a store: allocated",
        used,
        " MiB",
        at_most=2048,
        detail=detail,
    )

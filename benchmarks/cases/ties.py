"""Fits with ties="batch": planted truths, real trades and e-mails, and the advice on contact sensors."""

import re
import time
import warnings
from collections.abc import Iterator

import numpy as np

import hawkes
from benchmarks.measure import REAL_DATA, Row
from benchmarks.real_sets import SETS, read_set
from hawkes import Events, MaximumLikelihood
from hawkes.analysis import check, residuals
from hawkes.data.events import record_of
from hawkes.data.repeats import find_repeats
from tests.batch_samples import SIZES, planted

_SEEDS = 20
_CONTACTS = ("Primary school", "High school", "Workplace", "Hospital")


def bench_planted() -> Iterator[Row]:
    for case, across in (("Planted batches", False), ("Planted, across streams", True)):
        errors, found = [], []
        for seed in range(_SEEDS):
            truth = planted(seed, 6, across)
            events = truth.events(20_000, seed)
            model = MaximumLikelihood(ties="batch").fit(events).model_
            law, edges = model.batches, model.edges(events)
            differences = (
                law.exponent - truth.exponent,
                law.chances - truth.chances[:, SIZES.searchsorted(law.sizes)],
                law.companions - truth.companions,
                model.infectivity - truth.infectivity,
            )
            errors.append([np.abs(difference).max() for difference in differences])
            true = truth.infectivity[edges.target.to_numpy(int), edges.source.to_numpy(int)]
            covers = (abs(edges.weight - true) < 1.96 * edges.stderr)[true > 0].mean()
            found.append(
                [np.mean(true == 0), np.count_nonzero(true) / np.count_nonzero(truth.infectivity), covers]
            )
        parts = ("exponent", "chance of a size", "chance of a companion", "infectivity")
        for part, column in zip(parts, np.transpose(errors), strict=True):
            detail = f"mean of {_SEEDS} seeds; at worst {column.max():.3f}"
            yield Row(f"{case}: largest error, {part}", column.mean(), "", at_most=0.06, detail=detail)
        false, power, covered = 100 * np.mean(found, axis=0)
        yield Row(f"{case}: false share at fdr=0.05", false, "%", at_most=7)
        yield Row(f"{case}: true edges found", power, "%", at_least=90)
        yield Row(f"{case}: 95% intervals that cover", covered, "%", at_least=92, at_most=98)


def _tied_share(events: Events) -> float:
    return 100 * float(np.mean(events.times[1:] == events.times[:-1]))


def _fano(sessions: list[Events]) -> float:
    """Of all streams' events together, in bins of a second."""
    counts = np.concatenate(
        [np.bincount((each.times - each.windows[0, 0]) // np.timedelta64(1, "s")) for each in sessions]
    )
    return float(counts.var() / counts.mean())


def _trades(stream: str) -> Events:
    path = REAL_DATA / SETS["US trades"][0]
    return hawkes.read(path, stream=stream, tz="America/New_York").during("09:30-16:00")


def _trade_rows(case: str, events: Events, has_targets: bool) -> Iterator[Row]:
    costs, models = [], []
    for ties in ("separate", "batch"):
        start = time.process_time()
        models.append(MaximumLikelihood(ties=ties).fit(events).model_)
        costs.append(time.process_time() - start)
    separate, model = models
    yield Row(
        f"{case}: CPU time over separate", costs[1] / costs[0], detail=f"{costs[1]:.1f} s; {model.batches!r}"
    )
    before, after = (residuals(each, events).pooled_ks for each in models)
    yield Row(
        f"{case}: KS distance",
        after,
        "",
        at_most=0.03 if has_targets else None,
        detail=f"separate: {before:.3f}",
    )
    real = [events.between(*window) for window in events.windows]

    def simulated(model: hawkes.HawkesModel, seed: int, resolution: str | None = None) -> list[Events]:
        return [
            model.simulate(day.duration, 10 * seed + n, start=day.windows[0, 0], resolution=resolution)
            for n, day in enumerate(real)
        ]

    for resolution in (None, "model"):
        runs, name = (
            [simulated(model, seed, resolution) for seed in range(5)],
            case + ", rounded" * bool(resolution),
        )
        share, fanos = np.mean([_tied_share(day) for run in runs for day in run]), list(map(_fano, runs))
        detail = f"{share:.1f}% against {_tied_share(events):.1f}%"
        yield Row(
            f"{name}: error in the share of ties",
            abs(share - _tied_share(events)),
            " points",
            None,
            5,
            detail,
        )
        detail = f"{min(fanos):.0f} to {max(fanos):.0f} against {_fano(real):.0f}"
        detail += f"; separate: {_fano(simulated(separate, 0)):.0f}"
        bounds = (1 / 1.3, 1.3) if has_targets else (None, None)
        yield Row(
            f"{name}: Fano factor at 1 s, over the real", np.mean(fanos) / _fano(real), "×", *bounds, detail
        )


def bench_trades_by_symbol() -> Iterator[Row]:
    events = _trades("symbol")
    yield from _trade_rows("US trades by symbol", events, has_targets=True)
    result = check(events, MaximumLikelihood(ties="batch"))
    yield Row("The same, fitted to four fifths: KS distance", result.residuals.pooled_ks, "", at_most=0.03)


def bench_trades_by_venue() -> Iterator[Row]:
    events = _trades("stream")
    events = events.select([name for name in events.names if name.startswith("AIG")])
    yield from _trade_rows("AIG by venue", events, has_targets=False)


def bench_mail() -> Iterator[Row]:
    events = read_set("E-mail")
    model = MaximumLikelihood(ties="batch").fit(events).model_
    yield Row("E-mail: KS distance", residuals(model, events).pooled_ks, "", detail=repr(model.batches))
    share = _tied_share(model.simulate(events.duration, start=events.windows[0, 0]))
    detail = f"{share:.1f}% against {_tied_share(events):.1f}%"
    yield Row(
        "E-mail: error in the share of ties", abs(share - _tied_share(events)), " points", None, 5, detail
    )


def _fit_and_advice(events: Events) -> tuple[float, float, list[str]]:
    """The branching ratio, the percentage of the events that are triggered, and the advised merges."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = MaximumLikelihood().fit(events).model_
    advised = re.findall(r"--merge-within (\w+)", " ".join(str(each.message) for each in caught))
    return model.branching_ratio, 100 * (model.infectivity @ events.counts).sum() / len(events), advised


def bench_contacts() -> Iterator[Row]:
    for name in _CONTACTS:
        ratio, triggered, (within,) = _fit_and_advice(events := read_set(name))
        merged_ratio, merged_triggered, again = _fit_and_advice(merged := events.merge_ties(within))
        detail = f"within {within}, {len(events):,} events become {len(merged):,}"
        yield Row(f"{name}: warnings of repeats after the merge", len(again), "", at_most=0, detail=detail)
        yield Row(f"{name}: events triggered", merged_triggered, "%", detail=f"{triggered:.0f}% before")
        yield Row(f"{name}: branching ratio", merged_ratio, "", at_most=0.95, detail=f"{ratio:.3f} before")


def bench_false_repeats() -> Iterator[Row]:
    taken = [name for name in SETS if name not in _CONTACTS and find_repeats(record_of(read_set(name)))]
    yield Row("Other sets that are taken for sensors", len(taken), "", at_most=0, detail=", ".join(taken))

"""Default fits of real data, against seasonal Poisson and tick's best fit on the same split.

Every model is fitted to the first 80% of the time, and `hawkes.analysis.held_out` scores all on the rest.
tick gets every help: closed periods are cut out of both parts, it is told the decays, its zero baselines
are raised so that its score is finite, and its best fit is picked on the held-out events themselves.
"""

import hashlib
import pickle
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

import hawkes
from benchmarks.measure import REAL_DATA, SCRATCH, Row
from benchmarks.peers import HERE, call_peer
from benchmarks.real_sets import SETS, read_set
from hawkes import Events, HawkesModel
from hawkes.analysis import check, held_out
from hawkes.data.events import events_of, record_of
from hawkes.estimators.baseline.closed_periods import open_time

#: tick's least squares costs events × (streams × decays)², so it is left out beyond this.
_MOST_SQUARES = 5e9
_SEARCH_EVENTS = 60_000


def bench_held_out() -> Iterator[Row]:
    if REAL_DATA.is_dir():
        for name in SETS:
            with warnings.catch_warnings(action="ignore", category=hawkes.HawkesWarning):
                rows = compare(name)
            yield from rows


def compare(name: str) -> list[Row]:
    events = read_set(name)
    train, test = events.split(0.8)
    model = hawkes.MaximumLikelihood().fit(train).model_
    constant = hawkes.MaximumLikelihood(model.decay, "constant").fit(train).model_
    checked = check(events, model)
    train, test = (events_of(open_time(record_of(part))) for part in (train, test))
    ours = held_out(model, test, train)
    rivals = {
        label: held_out(fit, test, train).log_likelihood for label, fit in _tick_fits(model, train, test)
    }
    best = max(rivals, key=rivals.__getitem__)
    about = (
        f"{len(events):,} events, {len(events.names)} streams; branching ratio {model.branching_ratio:.2f}, "
        f"or {constant.branching_ratio:.2f} with a constant baseline; {checked.verdict.grade} fit, "
        f"KS distance {checked.residuals.pooled_ks:.3f}, ties {checked.residuals.tied_share:.0%}"
    )
    scores = ", ".join(f"{label} {value:.3f}" for label, value in rivals.items())
    return [
        Row(f"{name}: gain over seasonal Poisson", ours.gain, " nats an event", at_least=0, detail=about),
        Row(
            f"{name}: gain over tick",
            ours.log_likelihood - rivals[best],
            " nats an event",
            at_least=0,
            detail=f"ours {ours.log_likelihood:.3f}; tick's {scores}",
        ),
    ]


def _tick_fits(model: HawkesModel, train: Events, test: Events) -> Iterator[tuple[str, HawkesModel]]:
    runs, ends = _realisations(train)
    decay = _best_single_decay(model, train, test)
    decays = np.unique(np.exp2(np.rint(np.log2(model.decay))))
    is_affordable = len(train) * (len(train.names) * len(decays)) ** 2 <= _MOST_SQUARES
    fits = _ask_tick(realisations=runs, ends=ends, decay=decay, decays=decays if is_affordable else None)
    for label, (baseline, weights, their_decays) in fits.items():
        baseline = np.maximum(baseline, 0.5 / train.duration)
        yield label, HawkesModel(baseline, list(weights.clip(0)), their_decays, train.names)


def _realisations(events: Events) -> tuple[list[list[np.ndarray]], list[float]]:
    """Each window as tick takes it: one array a stream, from time 0."""
    unit = np.timedelta64(1, "s") if events.times.dtype.kind == "M" else 1.0
    runs = [
        [(times - start) / unit for times in events.between(start, stop).to_lists()]
        for start, stop in events.windows
    ]
    ends = [float((stop - start) / unit) for start, stop in events.windows]
    kept = [index for index, run in enumerate(runs) if any(map(len, run))]
    return [runs[index] for index in kept], [ends[index] for index in kept]


def _best_single_decay(model: HawkesModel, train: Events, test: Events) -> float:
    """The power of two that predicts best. Our fits of the events around the cut stand in for tick's."""
    recent = train.between(train.times[max(len(train) - _SEARCH_EVENTS, 0)])
    soon = test.between(None, test.times[min(_SEARCH_EVENTS, len(test) - 1)])

    @cache
    def score(power: int) -> float:
        fit = hawkes.MaximumLikelihood(2.0**power, "constant", tol=1e-3).fit(recent).model_
        baseline = np.maximum(fit.baseline, 0.5 / recent.duration)
        return HawkesModel(baseline, fit.infectivity, fit.decay, fit.names).score(soon, recent)

    power = round(float(np.log2(model.decay).mean()))
    for step in (2, -2, 1, -1):
        while score(power + step) > score(power):
            power += step
    return 2.0**power


def _ask_tick(**arguments: Any) -> dict[str, tuple]:
    """tick's fits take most of the time, so they are kept until their input or their code changes."""
    request = pickle.dumps((arguments, (HERE / "peer_calls" / "real_fits.py").read_text()))
    path = SCRATCH / f"tick-{hashlib.sha256(request).hexdigest()[:16]}.pickle"
    if not path.exists():
        path.write_bytes(pickle.dumps(call_peer("tick", "real_fits.fit_all", **arguments)))
    return pickle.loads(path.read_bytes())

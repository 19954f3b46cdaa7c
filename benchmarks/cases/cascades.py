"""Forecasts of a cascade's final size, on real and planted cascades, and the cost of simulating sequences."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import hawkes
from benchmarks.measure import REAL_DATA, Row, seconds, timed
from tests.cascade_samples import burst, planted, seen_until

_AGES = {"10 min": 600, "1 h": 3600, "6 h": 21_600}
_PATHS = 400


def _final_sizes(model: hawkes.HawkesModel, early: hawkes.Events) -> np.ndarray:
    """Each cascade's futures, with its events so far: (cascades, paths)."""
    histories = [early.select_sequences([name]) for name in early.sequence_names]
    with warnings.catch_warnings(action="ignore"):
        return np.array(
            [
                len(own) + model.forecast(own, "end", seed, n_paths=_PATHS).paths[:, 0]
                for seed, own in enumerate(histories)
            ]
        )


def _errors(guess: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return np.array([np.abs(np.log(guess / truth)).mean(), np.abs(guess / truth - 1).mean()])


def bench_auspol() -> Iterator[Row]:
    """The default fit of the even cascades forecasts the odd ones. Each error has its own best constant."""
    table = pd.read_csv(REAL_DATA / "sequences/auspol/retweets.csv.gz")
    train, test = (table[table["cascade"] % 2 == half] for half in (0, 1))
    events = hawkes.Events(train["time"], np.zeros(len(train), int), sequences=train["cascade"])
    with warnings.catch_warnings(action="ignore"):
        model = hawkes.MaximumLikelihood().fit(events).model_
    for label, age in _AGES.items():
        (known, known_final), (seen, final) = (
            (
                part[part["time"] < age].groupby("cascade").size().to_numpy(),
                part.groupby("cascade").size().to_numpy(),
            )
            for part in (train, test)
        )
        sizes = np.sort(_final_sizes(model, seen_until(test.to_numpy(float), age)), axis=1)
        # The median is the best guess for the log error, and that weighted by 1 / size for the percentage.
        weights = (1 / sizes).cumsum(axis=1)
        cautious = sizes[np.arange(len(sizes)), (weights < weights[:, -1:] / 2).sum(axis=1)]
        for least in (1, 5):
            constants, taught, kept = np.geomspace(1, 5, 200), known >= least, seen >= least
            best = constants[
                np.argmin([_errors(c * known[taught], known_final[taught]) for c in constants], axis=0)
            ]
            guesses = np.median(sizes, axis=1), cautious, sizes.mean(axis=1), seen
            median, weighted, mean, still = (_errors(guess[kept], final[kept]) for guess in guesses)
            for i, name in enumerate(("log", "percentage")):
                scaled = _errors(best[i] * seen[kept], final[kept])[i]
                yield Row(
                    f"auspol, {kept.sum():,} with {least}+ events at {label}: the median's {name} error",
                    median[i] / min(still[i], scaled),
                    at_most=1,
                    detail=f"median {median[i]:.3f}, weighted {weighted[i]:.3f}, mean {mean[i]:.3f}; "
                    f"no growth {still[i]:.3f}, constant {scaled:.3f}",
                )


def bench_one_tweet() -> Iterator[Row]:
    times = pd.read_csv(REAL_DATA / "sequences/one-tweet/retweets.csv.gz")["time"].to_numpy()
    for hours in (2, 4, 6, 12):
        early = times[times < 3600 * hours]
        events = hawkes.Events(early, np.zeros(len(early), int), windows=[(0, 3600 * hours)])
        for baseline in ("zero", "auto"):
            with warnings.catch_warnings(action="ignore"):
                model = hawkes.MaximumLikelihood(baseline=baseline).fit(events).model_
                size = len(early) + model.forecast(events, times[-1] - 3600 * hours, n_paths=200).mean.sum()
            bounds = {"at_least": 1 / 1.5, "at_most": 1.5} if hours == 6 else {}
            case = f"one-tweet after {hours} h, baseline {baseline}: forecast over final size"
            yield Row(case, size / len(times), **bounds, detail=f"{size:,.0f} from {len(early):,}")


def bench_calibration() -> Iterator[Row]:
    """Random laws with Lomax delays. Ranks are randomised within ties, so a right interval holds 90%."""
    held = []
    for seed in range(8):
        rng = np.random.default_rng([seed, 1])
        law = {"root": rng.uniform(2, 20), "ratio": rng.uniform(0.2, 0.6), "tail": rng.uniform(0.8, 3)}
        law |= {"spread": rng.uniform(0, 0.2), "fading": rng.uniform(0.5, 1.5), "weighted": seed % 2}
        train, test = planted(400, 2 * seed, **law), planted(250, 2 * seed + 1, **law)
        model = hawkes.MaximumLikelihood(baseline="zero").fit(seen_until(train, 1e9, seed % 2)).model_
        sizes, final = (
            _final_sizes(model, seen_until(test, 5, seed % 2)),
            np.bincount(test[:, 0].astype(int))[:, None],
        )
        ranks = (sizes < final).mean(axis=1) + rng.random(len(final)) * (sizes == final).mean(axis=1)
        held.append(100 * np.mean(abs(ranks - 0.5) < 0.45))
    case = "Planted final sizes in their 90% interval: 8 laws, 250 held-out cascades each"
    yield Row(case, float(np.mean(held)), "%", 87, 93, f"{min(held):.0f}% to {max(held):.0f}% by law")


def bench_bursts() -> Iterator[Row]:
    """Default fits of one Poisson burst with a log-normal shape, seen until 60% to 90% of it has passed."""
    from scipy import stats

    errors = []
    for seed in range(30):
        rng = np.random.default_rng([seed, 2])
        shape = stats.lognorm(rng.uniform(0.4, 0.9), scale=rng.uniform(20, 80))
        total, length = 200 / shape.pdf(np.arange(1, 100)).max(), shape.ppf(rng.uniform(0.6, 0.9))
        events = burst(seed, lambda times, total=total, shape=shape: total * shape.pdf(times), length)
        with warnings.catch_warnings(action="ignore"):
            rest = hawkes.MaximumLikelihood().fit(events).model_.forecast(events, 30 * length).mean.sum()
        errors.append(abs(np.log((len(events) + rest) / total)))
    share = 100 * float(np.mean(np.array(errors) < np.log(1.5)))
    yield Row("Bursts whose total is forecast within a factor of 1.5, of 30", share, "%")


def bench_simulation() -> Iterator[Row]:
    model = hawkes.HawkesModel(0.1, 0.5, 1.0)
    many, _ = timed(lambda: model.simulate(50, n_sequences=200_000))
    single, _ = timed(lambda: [model.simulate(50, seed) for seed in range(200)])
    yield Row(
        "200,000 sequences in one call, over a call for each", 1000 * single / many, detail=seconds(many)
    )

"""What many short sequences cost beside one long record, and how well they are fitted."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import hawkes
from benchmarks.measure import Row, seconds, timed
from tests.sequence_samples import short_runs

_SEEDS = 30


def bench_cost() -> Iterator[Row]:
    model = hawkes.HawkesModel(0.11, np.full((5, 5), 0.1), 1.0)
    runs, one = short_runs(1_000_000, 10, 0.55, 0.5, 1.0, seed=0), model.simulate(1e7 / 1.1)
    streams = np.random.default_rng(1).integers(0, 5, len(runs))
    many = hawkes.Events(runs.times, streams, windows=runs.windows, sequences=runs.sequences)
    jobs = {
        "score": model.score,
        "LeastSquares(1.0)": hawkes.LeastSquares(1.0).fit,
        "MaximumLikelihood(1.0)": hawkes.MaximumLikelihood(1.0).fit,
        "MaximumLikelihood()": hawkes.MaximumLikelihood().fit,
    }
    for name, job in jobs.items():
        (short, _), (long, _) = (timed(partial(job, events)) for events in (many, one))
        case = f"{name}, 5 streams: 1M sequences of ten events over one record of 10M"
        yield Row(case, short / long, at_most=2, detail=f"{seconds(short)} and {seconds(long)}")


def bench_accuracy() -> Iterator[Row]:
    """Default fits of 20,000 events, at random ratios, decays and lengths."""
    shapes = {
        "level": lambda times, length: 1.0,
        "falling": lambda times, length: np.exp(-4 * times / length),
        "periodic": lambda times, length: (1 + 0.9 * np.sin(8 * np.pi * times / length)) / 2,
    }
    for name, shape in shapes.items():
        errors = []
        for seed in range(_SEEDS):
            rng = np.random.default_rng([seed, 1])
            ratio, length = rng.uniform(0, 0.85), 10 ** rng.uniform(0, 3)
            decay, n_sequences = 10 ** rng.uniform(1, 2.5) / length, int(10 ** rng.uniform(2, 3.5))
            thinning = partial(shape, length=length)
            rate = 20_000 * (1 - ratio) / n_sequences / length / np.mean(thinning(np.linspace(0, length)))
            events = short_runs(n_sequences, length, rate, ratio, decay, seed, thinning)
            with warnings.catch_warnings(action="ignore"):
                errors.append(abs(hawkes.MaximumLikelihood().fit(events).model_.branching_ratio - ratio))
        case = f"The branching ratio's largest error in {_SEEDS} seeds, on a {name} baseline"
        yield Row(case, max(errors), "", at_most=0.1, detail=f"median {np.median(errors):.3f}")

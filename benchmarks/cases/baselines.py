"""What `baseline="auto"` costs, and the false excitation that it removes."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import hawkes
from benchmarks.measure import Row, seconds, timed
from hawkes.data.events import record_of
from hawkes.estimators.baseline.observation import observe
from tests.seasonal_samples import DAY, SESSION, draw, on_clock, trading_hours, u_shape

_SEEDS = 10


def _fit(estimator: type, events: hawkes.Events, **settings: object) -> tuple[float, list[str]]:
    """The branching ratio, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ratio = estimator(**settings).fit(events).model_.branching_ratio
    return ratio, [str(warning.message) for warning in caught]


def bench_cost() -> Iterator[Row]:
    rates = {
        "no season": lambda t: np.full_like(t, 0.013),
        "trading days": lambda t: 0.048 * trading_hours(t),
    }
    for name, rate in rates.items():
        events = on_clock([draw(rate, 20 * DAY, seed, branching=0.5) for seed in range(22)])
        for estimator, decay in (
            (hawkes.LeastSquares, 1.0),
            (hawkes.MaximumLikelihood, 1.0),
            (hawkes.MaximumLikelihood, "auto"),
            (hawkes.LowRankEM, 1.0),
        ):
            settings = {"decay": decay, "rank": 2} if estimator is hawkes.LowRankEM else {"decay": decay}
            (auto, (ratio, _)), (constant, (plain, _)) = (
                timed(partial(_fit, estimator, events, baseline=baseline, **settings))
                for baseline in ("auto", "constant")
            )
            yield Row(
                f"Auto over constant: {estimator.__name__}(decay={decay!r}), {name}, 22 streams, 1M events",
                auto / constant,
                at_most=3,
                detail=f"{seconds(auto)} and {seconds(constant)}; ratio {ratio:.2f} and {plain:.2f} (0.5)",
            )


def bench_false_excitation() -> Iterator[Row]:
    def days(times: np.ndarray) -> np.ndarray:
        return 0.3 * u_shape(times / SESSION % 1)

    cases = {
        "Poisson, one U-shaped day": (0, partial(draw, lambda t: 6 * days(t), SESSION)),
        "Poisson, U-shaped days": (0, partial(draw, days, 6 * SESSION)),
        "Poisson, nights observed": (
            0,
            partial(draw, lambda t: 0.2 * trading_hours(t, np.ones_like), 10 * DAY),
        ),
        "Poisson, whole seconds": (0, lambda seed: np.floor(draw(np.ones_like, 40_000, seed))),
        "Hawkes 0.5, U-shaped days": (0.5, partial(draw, days, 6 * SESSION, branching=0.5)),
    }
    for name, (truth, sample) in cases.items():
        samples = [on_clock([sample(seed)], ("plain", "datetime")[seed % 2]) for seed in range(_SEEDS)]
        for estimator in (hawkes.MaximumLikelihood, hawkes.LeastSquares):
            worst = max(abs(_fit(estimator, events)[0] - truth) for events in samples)
            plain = _fit(estimator, samples[0], baseline="constant")[0]
            yield Row(
                f"{name}: worst error of {estimator.__name__}'s branching ratio in {_SEEDS} seeds",
                worst,
                "",
                at_most=0.05,
                detail=f"a constant baseline gives a ratio of {plain:.2f}",
            )


def bench_rounding() -> Iterator[Row]:
    samples = [on_clock([np.floor(draw(np.ones_like, 20_000, seed, 0.5, 10))]) for seed in range(_SEEDS)]
    warned = [
        "faster than the clock" in " ".join(_fit(hawkes.MaximumLikelihood, events)[1]) for events in samples
    ]
    mended = np.mean([_fit(hawkes.MaximumLikelihood, events.jitter())[0] for events in samples])
    yield Row(
        "Hawkes (0.5, decay 10/s), whole seconds: share of fits that warn",
        float(np.mean(warned)),
        "",
        at_least=1,
        detail=f"after jitter, the branching ratio is {mended:.2f}",
    )


def bench_real_excitation_is_kept() -> Iterator[Row]:
    for memories in (25, 100, 1000):
        samples = (
            on_clock([draw(np.ones_like, 5000, seed, 0.5, 2 * memories / 5000)]) for seed in range(100)
        )
        misled = np.mean([observe(record_of(events), "auto").profile is not None for events in samples])
        yield Row(
            f"Stationary Hawkes, a record of {memories:,} memories: share given a varying baseline",
            float(misled),
            "",
            detail="a memory is 1 / (decay × (1 − branching ratio)); 100 seeds",
        )

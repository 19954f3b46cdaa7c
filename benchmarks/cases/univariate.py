"""One stream: REX, binning and generation beside their yardsticks, and the studies behind the defaults."""

from itertools import product

import numpy as np

from benchmarks import arrival_rates, cox_factorial
from benchmarks.arrival_rates import FIVE_MINUTES, draw, held_out_error, paper_rate, true_error
from benchmarks.measure import REAL_DATA, Row, Spread, seconds, timed
from benchmarks.peers import call_peer
from hawkes.univariate import cox, forecast, nhpp
from hawkes.univariate.cox.process import METHODS, fit_counts

BINNINGS = ("equal", "averaged", "optimal", "ivanov", "tikhonov")
TRUTHS = {"the paper's": paper_rate, "a stepped": arrival_rates.shop_rate, "a wavy": arrival_rates.wave_rate}


def bench_rex():
    counts, rates = cox.simulate(200, mu=1, sigma=0.5, phi=0.9, n_series=10_000)
    ours, smooth = timed(lambda: cox.rex(counts))
    runs, fitted = call_peer("statsforecast", "demand.optimised_smoothing", values=counts.astype(float))
    theirs = Spread.of(runs)
    # Its fitted value for a period is the level after the one before.
    errors = [np.std(each - rates[:, :-1]) for each in (smooth.rate[:, :-1], fitted[:, 1:])]
    yield Row(
        "REX on 10,000 series of 200: over statsforecast SimpleExponentialSmoothingOptimized",
        theirs / ours,
        at_least=3,
        detail=f"{seconds(ours)} against {seconds(theirs)}; RMSE {errors[0]:.2f} against {errors[1]:.2f}",
    )


def bench_binning_time():
    rng = np.random.default_rng(0)
    times = rng.permutation(
        np.concatenate([24 * k + day for k, day in enumerate(draw(paper_rate, 120, rng))])
    )
    sorting = timed(lambda: np.sort(times))[0]
    for method in ("averaged", "optimal"):
        took, fit = timed(lambda method=method: nhpp.ArrivalRate(method=method, period=24).fit(times))
        detail = (
            f"{seconds(took)} and {seconds(sorting)}; RMSE {true_error(fit.rate_, paper_rate) ** 0.5:.2f}"
        )
        yield Row(
            f"Binning 1M shuffled arrivals ({method}), over a sort", took / sorting, at_most=20, detail=detail
        )


def bench_generation():
    days = draw(paper_rate, 5, np.random.default_rng(0))
    for degree in (0, 1):
        rate = nhpp.ArrivalRate(degree=degree, period=24).fit(days).rate_
        took, path = timed(lambda rate=rate: rate.simulate(600))
        drawing = timed(lambda n=path.size: np.random.default_rng(0).standard_exponential(n))[0]
        case = f"Generating 5M arrivals (degree {degree}), over as many exponentials"
        yield Row(case, took / drawing, at_most=3, detail=f"{seconds(took)} and {seconds(drawing)}")


def _fitted(days, degree="auto"):
    return {m: nhpp.ArrivalRate(method=m, degree=degree, period=24).fit(days).rate_ for m in BINNINGS}


def _gain(case, squared_errors):
    """The default's gain in RMSE over equal bins, whose number and degree are chosen on held-out days."""
    errors = dict(zip(BINNINGS, np.mean(squared_errors, axis=0) ** 0.5, strict=True))
    detail = "RMSE: " + ", ".join(f"{method} {error:.3f}" for method, error in errors.items())
    return Row(
        f"Gain over equal bins, {case}", 100 * (1 - errors["averaged"] / errors["equal"]), "%", detail=detail
    )


def bench_binning_error():
    rng = np.random.default_rng(0)
    for name, truth in TRUTHS.items():
        fits = [_fitted(draw(truth, 30, rng)).values() for _ in range(8)]
        yield _gain(f"from {name} rate", [[true_error(rate, truth) for rate in rates] for rates in fits])
        if truth is paper_rate:
            later = draw(truth, 31, rng)
            yield _gain(
                f"held-out days of {name} rate", [[held_out_error(r, later) for r in rs] for rs in fits]
            )
    if REAL_DATA.is_dir():
        days = arrival_rates.bank_days()
        weeks = [(days[:k] + days[k + 5 :], days[k : k + 5]) for k in range(0, len(days), 5)]
        errors = [[held_out_error(rate, test) for rate in _fitted(train).values()] for train, test in weeks]
        yield _gain("held-out weeks of the bank's calls", errors)


def bench_binning_as_published():
    """Lines on adaptive bins against lines on as many equal bins, which is how the paper compares them."""
    rng = np.random.default_rng(0)
    sets = {"the paper's rate": (draw(paper_rate, 365, rng), draw(paper_rate, 31, rng))}
    if REAL_DATA.is_dir():
        days = arrival_rates.bank_days()
        sets["the bank's calls"] = days[:15], days[15:]
    for name, (train, test) in sets.items():
        gains = {}
        for method in BINNINGS[1:]:
            fit = nhpp.ArrivalRate(method=method, degree=1, period=24).fit(train)
            equal = nhpp.ArrivalRate(n_bins=fit.chosen_["n_bins"].value, degree=1, period=24).fit(train)
            gains[method] = 100 * (
                1 - (held_out_error(fit.rate_, test) / held_out_error(equal.rate_, test)) ** 0.5
            )
        detail = ", ".join(f"{method} {gain:.2f}%" for method, gain in gains.items())
        yield Row(f"Held-out gain over as many equal bins, {name}", gains["averaged"], "%", detail=detail)


def _coverage(case, hits, detail="", discrete=False):
    bounds = {"at_least": 95} if discrete else {"at_least": 93, "at_most": 97}
    return Row(f"Coverage of {case}", 100 * np.mean(hits), "%", detail=detail, **bounds)


def bench_rate_coverage():
    rng, edges = np.random.default_rng(0), np.arange(25)
    means, k = paper_rate(edges[:-1] + 0.5) / 12, rng.integers(2, 9, 24)
    rates = [nhpp.from_counts(edges, rng.poisson(means * k), k) for _ in range(2000)]
    yield _coverage(
        "the cumulative band, from counts",
        [_inside(means.cumsum(), r.cumulative_band(edges[1:])) for r in rates],
    )
    yield _coverage("the rate's band, from counts", [_inside(means, rate.band(edges[:-1])) for rate in rates])
    rejected = []
    for n_days, scale in ((5, 0.05), (30, 0.3)):
        hits = {name: [] for name in TRUTHS}
        for name, truth in list(TRUTHS.items()) * 15:
            fit = nhpp.ArrivalRate(period=24).fit(draw(truth, n_days, rng, scale))
            is_open = truth(FIVE_MINUTES) > 0
            hits[name].append(
                _inside(scale * truth(FIVE_MINUTES), fit.rate_.band(FIVE_MINUTES))[is_open].mean()
            )
            rejected.append(not fit.test().is_poisson)
        detail = ", ".join(f"{name} rate {np.mean(each):.1%}" for name, each in hits.items())
        yield _coverage(
            f"the rate's band, {n_days} days of {8000 * scale:,.0f} timestamps", list(hits.values()), detail
        )
    yield Row(
        "Poisson arrivals judged not to be", 100 * np.mean(rejected), "%", detail=f"of {len(rejected)} fits"
    )


def _coverage_of_both_bands(case, samples, means):
    edges, hits = np.arange(len(means) + 1), {}
    for band in ("cycles", "poisson"):
        rates = [nhpp.from_counts(edges, counts, band=band) for counts in samples]
        pointwise = np.mean([_inside(means, rate.band(edges[:-1])) for rate in rates])
        hits[band] = (
            pointwise,
            np.mean([_inside(means.cumsum(), r.cumulative_band(edges[1:])) for r in rates]),
        )
    detail = "the rate's band {:.1%}; Poisson bands: the rate's {:.1%}, the cumulative {:.1%}".format(
        hits["cycles"][0], *hits["poisson"]
    )
    return Row(f"Coverage of the cumulative band, {case}", 100 * hits["cycles"][1], "%", detail=detail)


def bench_coverage_between_cycles():
    rng, means = np.random.default_rng(0), paper_rate(np.arange(24) + 0.5) / 12
    for spread, n_days in product((0, 0.3), (2, 5, 20)):
        levels = arrival_rates.cycle_levels(500 * n_days, spread, rng).reshape(500, n_days, 1)
        yield _coverage_of_both_bands(
            f"{n_days} days that vary by {spread:.0%}", rng.poisson(levels * means), means
        )
    if REAL_DATA.is_dir():
        tally = nhpp.read_counts(REAL_DATA / "arrivals/five-minute-calls/calls.csv.gz")
        days = tally.counts[:, tally.seen.all(axis=0)]
        for n_days in (5, 20, 70):
            samples = [rng.choice(days, n_days) for _ in range(500)]
            yield _coverage_of_both_bands(f"{n_days} days of five-minute calls", samples, days.mean(axis=0))


def _inside(truth, bounds):
    return (bounds[0] <= truth) & (truth <= bounds[1])


def bench_forecast_coverage():
    from scipy.signal import lfilter

    models = [
        (forecast.MovingAverage(), [1], [1], 2000),
        (forecast.Naive(), [1], [1, -1], 2000),
        (forecast.Drift(), [1], [1, -1], 2000),
        (forecast.SeasonalNaive(period=4), [1], [1, 0, 0, 0, -1], 2000),
        (forecast.SimpleSmoothing(), [1, -0.6], [1, -1], 300),
        (forecast.AR(order=1), [1], [1, -0.6], 300),
        (forecast.MA(order=1), [1, 0.6], [1], 300),
        (forecast.ARIMA(order=(1, 1, 1)), [1, 0.4], [1, -1.5, 0.5], 300),
        (forecast.ARIMA(order=(0, 2, 1)), [1, -0.5], [1, -2, 1], 300),
        # Smoothing as an ARIMA: α = 0.5, with the weights 0.1 for the trend and 0.2 for the season.
        (forecast.Holt(), [1, -1.4, 0.5], [1, -2, 1], 300),
        (forecast.HoltWinters(period=4), [1, -0.4, 0.1, 0.1, -0.7, 0.3], [1, -1, 0, 0, -1, 1], 100),
    ]
    for forecaster, moving, recursive, n in models:
        series = lfilter(moving, recursive, np.random.default_rng(0).normal(size=(n, 85)))
        predictions = [(forecaster.fit(row[:80]).forecast(5), row[80:]) for row in series]
        total = np.mean([later.sum() <= p.total_quantile(0.95) for p, later in predictions])
        hits = [_inside(later, p.interval(0.95)) for p, later in predictions]
        yield _coverage(
            f"the interval of {forecaster!r}",
            hits,
            f"{n:,} series; their total's quantile {total:.1%}",
        )


def bench_cox_factorial():
    from scipy.stats import kruskal

    table = cox_factorial.run(n_repeats=3)
    means = table.groupby("method")[["kl", "backcast", "covered"]].mean()

    def listed(column, layout):
        return ", ".join(f"{method} {value:{layout}}" for method, value in means[column].items())

    for column, name in (("kl", "KL divergence"), ("backcast", "backcast RMSE")):
        gain = means[column].drop("grid").min() / means[column]["grid"]
        yield Row(
            f"Cox factorial: {name}, next best over grid", gain, at_least=1, detail=listed(column, ".3f")
        )
    yield _coverage(
        "the grid's 95% lead-time quantile", means.covered["grid"], listed("covered", ".1%"), True
    )
    for method in ("hybrid", "grid"):
        own = table[table.method == method]
        medians = [
            own.groupby(name)[f"{name}_"].median().round(2).to_dict() for name in ("mu", "sigma", "phi")
        ]
        close = np.mean(np.abs(own.sigma_ / own.sigma - 1) <= 0.05)
        detail = "Median estimates: μ {}, σ {}, φ {}".format(*medians)
        yield Row(f"Cox factorial: σ within 5%, {method}", 100 * close, "%", detail=detail)
    hybrid = table[table.method == "hybrid"]
    effects = {
        f: kruskal(*(kl for _, kl in hybrid.groupby(f).kl)) for f in ("mu", "sigma", "phi", "lead", "T")
    }
    detail = ", ".join(
        f"{factor} {test.statistic:.0f} (p {test.pvalue:.1g})" for factor, test in effects.items()
    )
    yield Row(
        "Cox factorial: Kruskal-Wallis χ² of the lead time, hybrid",
        effects["lead"].statistic,
        "",
        detail=detail,
    )


def bench_cox_on_car_parts():
    if not REAL_DATA.is_dir():
        return
    from hawkes.univariate.demand import read_panel

    values = read_panel(REAL_DATA / "demand/carparts/carparts.csv").values
    values, rng = values[~np.isnan(values).any(axis=1)][::2], np.random.default_rng(0)
    errors = {}
    for method in METHODS:
        totals = [
            cox.LeadTimeDemand(fit_counts(row[:-3], method).total_rates(3, 1000, rng)) for row in values
        ]
        errors[method] = cox.uniformity_error(cox.randomised_pit(totals, values[:, -3:].sum(axis=1)))
    detail = f"{len(values):,} parts, 3 months: " + ", ".join(
        f"{m} {error:,.0f}" for m, error in errors.items()
    )
    yield Row(
        "PIT error on car parts, Poisson over grid",
        errors["poisson"] / errors["grid"],
        at_least=1,
        detail=detail,
    )

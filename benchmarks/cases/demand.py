"""Intermittent demand: speed beside statsforecast, and accuracy on the car parts."""

import time
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.demand_families import FAMILIES, demand_family
from benchmarks.measure import REAL_DATA, Row, Spread, once, seconds, timed
from benchmarks.peers import call_peer
from hawkes.univariate import demand

# Table 5.4 of Türkmen's thesis: the P50 and P90 losses on the car parts.
THESIS = {
    "static-g-po": (3.643, 2.495),
    "static-g-nb": (3.673, 2.491),
    "static-nb-nb": (3.665, 2.151),
    "ewma-g-po": (4.218, 3.507),
    "ewma-g-nb": (4.274, 3.662),
    "deep-g-po": (2.835, 1.601),
    "deep-g-nb": (2.593, 1.517),
}
LAWS = {"g": "geometric", "nb": "negative_binomial", "po": "poisson"}
HELD_OUT = 6


def bench_smoothing():
    rng = np.random.default_rng(0)
    values = (rng.random((100_000, 100)) < 0.3) * (1.0 + rng.poisson(2, (100_000, 100)))
    for name, (runs, expected) in call_peer(
        "statsforecast", "demand.with_statsforecast", values=values
    ).items():
        theirs = Spread.of(runs)
        ours, rates = timed(partial(getattr(demand, name), values))
        detail = (
            f"{seconds(ours)} against {seconds(theirs)}; rates differ by {abs(rates - expected).max():.0e}"
        )
        yield Row(
            f"{name}, 100,000 series of 100 periods: over statsforecast",
            theirs / ours,
            at_least=3,
            detail=detail,
        )


def _complete_parts():
    values = demand.read_panel(REAL_DATA / "demand/carparts/carparts.csv").values
    return values[~np.isnan(values).any(axis=1)]


def _thesis_parts():
    """Snyder, Ord and Beaumont's filter, which leaves the thesis's 1,046 parts."""
    values = _complete_parts()
    sold = values > 0
    return values[(sold.sum(axis=1) >= 10) & sold[:, :15].any(axis=1) & sold[:, -15:].any(axis=1)]


def _forecasts(past):
    """Each method's name, with its median and 90% quantile of each month, and then of their total."""
    levels, shape = [0.5, 0.9], (2, len(past), HELD_OUT)
    for name in [*THESIS, "ewma-nb-nb", "deep-nb-nb"]:
        method, intervals, sizes = name.split("-")
        fit = demand.RenewalProcess(method=method, intervals=LAWS[intervals], sizes=LAWS[sizes]).fit(past)
        forecast = fit.forecast(HELD_OUT)
        yield name, forecast.quantile(levels), forecast.total_quantile(levels)
    yield "all zeros", np.zeros(shape), np.zeros(shape[:2])
    for name in ("empirical", "croston", "sba", "tsb"):
        month, total = (
            demand.plan(past, h, service_level=0.9, method=name).quantiles.T for h in (1, HELD_OUT)
        )
        yield name, np.broadcast_to(month[..., None], shape), total


def bench_car_parts():
    if not REAL_DATA.is_dir():
        return
    past, actual = np.split(_thesis_parts(), [-HELD_OUT], axis=1)
    p90 = {}
    for name, months, totals in _forecasts(past):
        monthly = [HELD_OUT * demand.quantile_loss(actual, months[k], q) for k, q in enumerate((0.5, 0.9))]
        total = [demand.quantile_loss(actual.sum(axis=1), totals[k], q) for k, q in enumerate((0.5, 0.9))]
        p90[name] = np.array([monthly[1], total[1]])
        detail = f"P50 {monthly[0]:.3f}; of the total, P50 {total[0]:.3f} and P90 {total[1]:.3f}"
        detail += "; the thesis has P50 {} and P90 {}".format(*THESIS[name]) if name in THESIS else ""
        yield Row(f"Car parts, P90 loss summed over six months: {name}", monthly[1], "", detail=detail)
    monthly, total = p90["deep-g-nb"] / p90["static-g-po"]
    detail = f"{total:.2f} for the six months' total; the thesis has 0.61"
    yield Row("Car parts, P90 loss: deep-g-nb over static-g-po", monthly, detail=detail)


def bench_choice():
    if not REAL_DATA.is_dir():
        return
    values = _complete_parts()
    for lead_time, level in ((1, 0.95), (5, 0.95), (6, 0.9)):
        past, actual = values[:, :-lead_time], values[:, -lead_time:].sum(axis=1)
        planned = partial(demand.plan, past, lead_time, service_level=level, period=12)
        took, plan = once(planned)
        ours, floor = (
            demand.quantile_loss(actual, each.order_up_to, level)
            for each in (plan, planned(method="empirical"))
        )
        covered = (actual <= plan.order_up_to).mean()
        yield Row(
            f"Car parts, {lead_time} months at {level:.0%}: the default's loss over the empirical quantile's",
            ours / floor,
            at_most=1,
            detail=f"{ours:.3f} against {floor:.3f}, by {plan.method} in {seconds(took)}; met {covered:.1%}",
        )


def _held_out(values, method, back=0):
    """Six periods at 95%: the forecast over the actual total, the loss, the share met, and the CPU time."""
    origin = values.shape[1] - HELD_OUT - back
    actual = values[:, origin : origin + HELD_OUT].sum(axis=1)
    demand.plan(values[:5, :origin], HELD_OUT, method=method)  # loads the kernels
    with threadpool_limits(1):
        start = time.process_time()
        plan = demand.plan(values[:, :origin], HELD_OUT, method=method)
        took = time.process_time() - start
    loss = demand.quantile_loss(actual, plan.order_up_to, 0.95)
    return plan.mean.sum() / actual.sum(), loss, np.mean(actual <= plan.order_up_to), took


def bench_spare_parts():
    if not REAL_DATA.is_dir():
        return
    raf = pd.read_csv(REAL_DATA / "demand/raf/sales.csv.gz", index_col=0).to_numpy()
    for name, values in {"RAF parts": raf, "Car parts": _complete_parts()}.items():
        for back in (0, HELD_OUT):
            (bias, loss, met, took), croston = (_held_out(values, each, back) for each in ("auto", "croston"))
            case = f"{name}, from {back + HELD_OUT} months before the end"
            detail = f"Croston {croston[0]:.2f}"
            yield Row(f"{case}: forecast over actual", bias, at_least=0.65, at_most=1.35, detail=detail)
            detail = f"{loss:.3f} against {croston[1]:.3f}; met {met:.1%}"
            yield Row(f"{case}: loss over Croston's", loss / croston[1], at_most=1, detail=detail)
            yield Row(f"{case}: CPU time over Croston's", took / croston[3], at_most=30, detail=seconds(took))


def bench_families():
    for family in FAMILIES:
        tables = [demand_family(family, 1000, 66, seed) for seed in range(10, 15)]
        (bias, loss, met, _), croston, tsb = (
            np.mean([_held_out(values, method) for values in tables], axis=0)
            for method in ("combined", "croston", "tsb")
        )
        detail = f"{loss / tsb[1]:.2f} of TSB's; forecast over actual {bias:.2f}; met {met:.1%}"
        yield Row(
            f"Simulated demand, {family}: loss over Croston's", loss / croston[1], at_most=1, detail=detail
        )

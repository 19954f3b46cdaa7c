"""Power laws, bumps and steps: what they recover of a known truth, and what they gain on real data."""

import re
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import hawkes
from benchmarks.measure import REAL_DATA, Row
from hawkes.basis import Gamma, PowerLaw, Steps

_SEEDS, _EVENTS = 12, 10_000
_BASES = {"exponentials": None, "PowerLaw()": PowerLaw(), "Gamma()": Gamma(), "Steps()": Steps()}


def _fit(events: hawkes.Events, basis: Any, baseline: str = "constant") -> Any:
    with warnings.catch_warnings(action="ignore"):
        return hawkes.MaximumLikelihood(baseline=baseline, basis=basis).fit(events)


def _planted(kind: str, seed: int) -> hawkes.HawkesModel:
    """Three streams with four edges of nine, at a random scale of time. Bumps and steps differ by pair."""
    rng = np.random.default_rng([seed, 7])
    unit = 10 ** rng.uniform(-3, 3)
    basis = {
        "PowerLaw()": PowerLaw(rng.uniform(1.2, 2.0), unit * 10 ** rng.uniform(-3, -1.5)),
        "Gamma()": Gamma(unit * np.sort(10 ** rng.uniform(-2, 0, 3)), int(rng.integers(3, 20))),
        "Steps()": Steps(unit * np.append(0, np.sort(10 ** rng.uniform(-2, 0, 3)))),
    }[kind]
    n_shapes, pairs = 1 if kind == "PowerLaw()" else 3, rng.choice(9, 4, replace=False)
    weights = np.zeros((n_shapes, 9))
    weights[rng.integers(n_shapes, size=4), pairs] = rng.uniform(0.15, 0.4, 4)
    return hawkes.HawkesModel(0.3 / unit, weights.reshape(-1, 3, 3), basis=basis)


def _simulated(model: hawkes.HawkesModel, seed: int) -> hawkes.Events:
    rate = np.linalg.solve(np.eye(3) - model.infectivity, model.baseline).sum()
    return model.simulate(_EVENTS / rate, seed, start=0.0)


def _exponent_and_error(fit: Any) -> tuple[float, float]:
    choice = fit.result_.chosen["exponent"]
    return choice.value, float(re.findall(r"error of (\S+)", choice.reason)[0])


def bench_recovery() -> Iterator[Row]:
    """Default fits of a planted model, and then of a simulation of that fit."""
    for kind in list(_BASES)[1:]:
        found: dict[str, list] = {"planted": [], "refitted": []}
        exponents: dict[str, list] = {"planted": [], "refitted": []}
        for seed in range(_SEEDS):
            model = _planted(kind, seed)
            is_edge = model.infectivity.ravel() > 0
            for stage, tables in found.items():
                fit = _fit(events := _simulated(model, seed + 100 * (stage != "planted")), _BASES[kind])
                table = hawkes.analysis.pairs(fit.model_, events)
                delays = hawkes.analysis.pairs(model, events.split(0.02)[0]).delay
                tables.append(
                    table.assign(true=model.infectivity.ravel(), true_delay=delays, is_edge=is_edge)
                )
                if kind == "PowerLaw()":
                    exponent, error = _exponent_and_error(fit)
                    exponents[stage].append((exponent - model.basis.exponent) / error)
                model = fit.model_
        for stage, tables in found.items():
            table, case = pd.concat(tables), f"{kind}, {_SEEDS} {stage} models"
            edges = table[table.is_edge]
            misses, slips = abs(edges.weight - edges.true), abs(edges.delay / edges.true_delay - 1)
            detail = (
                f"median miss {misses.median():.3f}; {(edges.finding == 'edge').mean():.0%} of edges found"
            )
            within = (misses < 2 * edges.stderr).mean()
            yield Row(f"{case}: weights within two standard errors", within, "", at_least=0.85, detail=detail)
            detail = f"largest {slips.max():.2f}"
            yield Row(
                f"{case}: median relative error of delays", slips.median(), "", at_most=0.1, detail=detail
            )
            if exponents[stage]:
                within, detail = (
                    np.mean(np.abs(exponents[stage]) < 2),
                    f"mean z {np.mean(exponents[stage]):.2f}",
                )
                yield Row(f"{case}: exponents within two standard errors", within, "", 0.85, detail=detail)
            if stage == "planted":
                false = (table.p_value[~table.is_edge] < 0.05).mean()
                yield Row(f"{case}: absent edges with p < 0.05", false, "", at_most=0.1)


def order_book() -> hawkes.Events:
    """Moves of the mid-price, and by side the other trades, new orders and cancellations, without repeats."""
    stem = str(REAL_DATA / "market/lobster-amzn-2012-06-21/AMZN_2012-06-21_34200000_57600000_{}_1.csv.gz")
    messages, book = pd.read_csv(stem.format("message")), pd.read_csv(stem.format("orderbook"))
    moves = (book.BestAsk + book.BestBid).diff().fillna(0)
    kinds = messages.Type.map({1: "order", 2: "cancel", 3: "cancel", 4: "trade", 5: "trade"})
    kinds += messages.Direction.map({1: " bid", -1: " ask"})
    rows = pd.DataFrame({"time": messages.Time, "kind": kinds.mask(moves > 0, "up").mask(moves < 0, "down")})
    rows = rows.drop_duplicates()
    return hawkes.Events(rows.time.to_numpy(), rows.kind.to_numpy(), windows=[(34_200, 57_600)])


def earthquakes() -> hawkes.Events:
    """In days since the start of 2009, until the end of 2017."""
    times = pd.to_datetime(pd.read_csv(REAL_DATA / "quakes/qtm-sanjacinto/SanJac_catalog.csv.gz").time)
    days = np.sort(((times - pd.Timestamp("2009")) / pd.Timedelta(days=1)).to_numpy())
    days = days[(days >= 0) & (days < 3287)]
    return hawkes.Events(days, np.zeros(len(days), int), windows=[(0, 3287)])


def bench_real_data() -> Iterator[Row]:
    sets = {"Order book": (order_book(), 57_600 - 23_400 / 5), "San Jacinto": (earthquakes(), 2556)}
    for name, (events, cut) in sets.items():
        early, late = events.between(stop=cut), events.between(start=cut)
        for kind, basis in _BASES.items():
            _fit(early.split(0.02)[0], basis)  # loads the kernels
            began = time.process_time()
            model = _fit(early, basis, "auto").model_
            cost, score = time.process_time() - began, model.score(late, early) / len(late)
            ks = hawkes.analysis.residuals(model, late, early).pooled_ks
            detail = f"{model.basis.summary()}; KS {ks:.3f}; {cost:.1f} s of CPU"
            yield Row(f"{name}, {kind}: held out, in nats per event", score, "", detail=detail)

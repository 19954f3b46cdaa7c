import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.arrival_rates import cycle_levels
from hawkes import HawkesError
from hawkes.univariate import nhpp

EDGES = np.arange(13)
MEANS = 30 + 15 * np.sin(EDGES[1:] / 2)


def days(n_cycles, spread, rng):
    return rng.poisson(MEANS * cycle_levels(n_cycles, spread, rng)[:, None]).astype(float)


def covered(truth, bounds):
    return np.mean((bounds[0] <= truth) & (truth <= bounds[1]))


@pytest.mark.parametrize("spread", [0, 0.07, 0.3])
@pytest.mark.parametrize("n_cycles", [6, 25])
def test_bands_from_counts_cover_whether_or_not_the_cycles_are_poisson(n_cycles, spread):
    rng, hits = np.random.default_rng(0), []
    for _ in range(300):
        counts = days(n_cycles, spread, rng)
        counts[rng.random(counts.shape) < 0.03] = np.nan
        rate = nhpp.from_counts(EDGES, counts)
        hits.append(
            [covered(MEANS, rate.band(EDGES[:-1])), covered(MEANS.cumsum(), rate.cumulative_band(EDGES[1:]))]
        )
    assert np.all(np.abs(np.mean(hits, axis=0) - 0.95) < 0.02 + 2 * stats.sem(hits))


def test_the_band_of_a_few_days_of_timestamps_allows_for_busy_days():
    rng, hits = np.random.default_rng(0), {"cycles": [], "poisson": []}
    for _ in range(40):
        times = [rng.uniform(0, 12, rng.poisson(600 * level)) for level in cycle_levels(8, 0.3, rng)]
        for band, found in hits.items():
            fit = nhpp.ArrivalRate(period=12, n_bins=2, degree=0, band=band).fit(times)
            found.append(covered(50, fit.rate_.band([3, 9])))
    assert np.mean(hits["cycles"]) > 0.85
    assert np.mean(hits["poisson"]) < 0.6


def test_the_band_is_students_for_wild_cycles_and_leemiss_by_name():
    counts = 1000 * days(7, 0.3, np.random.default_rng(0))
    totals = counts.sum(axis=1)
    student = stats.t.interval(0.95, 6, totals.mean(), stats.sem(totals))
    assert nhpp.from_counts(EDGES, counts).cumulative_band(12) == pytest.approx(student, rel=1e-4)
    assert nhpp.from_counts(EDGES, counts).cumulative_band(24) == pytest.approx(
        2 * np.array(student), rel=1e-4
    )
    leemis = stats.norm.interval(0.95, totals.mean(), (totals.mean() / 7) ** 0.5)
    assert nhpp.from_counts(EDGES, counts, band="poisson").cumulative_band(12) == pytest.approx(leemis)
    with pytest.raises(HawkesError, match="cycles"):
        nhpp.from_counts(EDGES, counts, band="wide")


def test_the_verdict_tells_busy_cycles_from_cycles_of_another_shape():
    def verdict(counts):
        return nhpp.ArrivalRate().fit(nhpp.read_counts(pd.DataFrame(counts, columns=EDGES[1:]))).test()

    rng = np.random.default_rng(0)
    assert sum(not verdict(days(10, 0, rng)).is_poisson for _ in range(60)) <= stats.binom.ppf(0.99, 60, 0.05)
    busy = days(30, 0.3, rng)
    assert verdict(busy).failed == ["dispersion"]
    totals = busy.sum(axis=1)
    assert verdict(busy).tests["dispersion"].statistic == pytest.approx(totals.var(ddof=1) / totals.mean())
    assert verdict(rng.multinomial(400, rng.dirichlet(MEANS / 3, 30))).failed == ["shape"]


def test_the_command_takes_either_band(cli, tmp_path):
    counts = pd.DataFrame(days(20, 0.3, np.random.default_rng(0)), columns=EDGES[1:])
    counts.to_csv(path := tmp_path / "calls.csv", index_label="day")
    widths = {}
    for flags in ([], ["--band", "poisson"]):
        found = json.loads(cli("rate", path, "--json", *flags).out)
        widths[found["band"]] = found["intervals"][-1]["cumulative_upper"] - found["total"]
    assert widths["cycles"] > 4 * widths["poisson"]
    assert "spread between the 20 cycles" in cli("rate", path).out


def test_the_dispersion_of_the_five_minute_calls_is_that_of_whole_days(real_data):
    fit = nhpp.ArrivalRate().fit(nhpp.read_counts(real_data / "arrivals/five-minute-calls/calls.csv.gz"))
    assert "whole cycles vary 274 times" in str(fit.test())

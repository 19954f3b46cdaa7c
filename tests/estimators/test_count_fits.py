from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hawkes
from hawkes import Events, HawkesError, HawkesWarning, MaximumLikelihood
from hawkes.data.clock import Clock
from hawkes.models.baseline import step_profile
from hawkes.models.model import model_of, parameters_of
from tests.count_samples import CHAIN, counted, overdispersed, seasonal


def fitted(table, **settings):
    return MaximumLikelihood(**settings).fit(Events.from_counts(table))


def test_the_graph_is_recovered_from_bins_as_long_as_the_delay():
    table = counted(n_bins=30_000)
    fit = fitted(table)
    assert np.abs(fit.model_.infectivity - CHAIN).max() < 0.05
    assert fit.model_.decay == pytest.approx(1, rel=0.1)
    assert fit.model_.profile is None
    assert (fit.model_.dispersion == 1).all()
    edges = fit.model_.edges(Events.from_counts(table), fdr=0.01)
    assert set(zip(edges.source, edges.target, strict=True)) == {
        ("0", "0"),
        ("0", "1"),
        ("1", "1"),
        ("1", "2"),
    }
    assert hawkes.analysis.check(Events.from_counts(table), fit.model_).verdict.grade == "good"


def test_gaps_are_not_taken_for_zeros():
    table, rng = counted(n_bins=10_000).astype(float), np.random.default_rng(0)
    table = table.mask(rng.random(table.shape) < 0.03)[rng.random(len(table)) > 0.05]
    assert np.abs(fitted(table, decay=1.0, baseline="constant").model_.infectivity - CHAIN).max() < 0.06


def test_edges_among_many_missing_counts_are_doubted():
    table = counted(n_bins=500).astype(float)
    events = Events.from_counts(table.mask(np.random.default_rng(0).random(table.shape) < 0.2))
    with pytest.warns(HawkesWarning, match="weak edges may be false"):
        overdispersed(1.0).edges(events)


def test_overdispersion_is_not_taken_for_excitation():
    events = overdispersed(3.0).simulate(8000)
    model = MaximumLikelihood(baseline="constant").fit(events).model_
    assert np.abs(model.infectivity - CHAIN).max() < 0.06
    np.testing.assert_allclose(model.dispersion, 3, rtol=0.1)
    wrong = hawkes.analysis.check(events, overdispersed(1.0))
    assert wrong.verdict.grade == "poor"
    assert wrong.residuals.variance_ratio > 2


DAYS = pd.date_range("2015-01-01", periods=1500)
HOURS = pd.date_range("2024-03-01", periods=1000, freq="h", tz="America/New_York")
YEARLY = 5 * np.exp(np.cos(2 * np.pi * DAYS.day_of_year.values / 365.25))


@pytest.mark.parametrize(
    ("levels", "index", "found"),
    [
        (YEARLY[::7], DAYS[::7], "yearly"),
        (YEARLY * np.where(DAYS.day_of_week < 5, 1, 0.4), DAYS, "weekly + yearly"),
        (5 * np.exp(np.sin(2 * np.pi * (HOURS.hour.values + 0.5) / 24)), HOURS, "daily"),
        (5 * np.exp(np.sin(2 * np.pi * np.arange(400) / 52)), pd.RangeIndex(400), "period 52"),
        (np.repeat([3, 9], 200), pd.RangeIndex(400), "drift"),
    ],
)
def test_a_season_is_found_and_forecast(levels, index, found):
    table = seasonal(levels, index)
    fit = fitted(table[:-10])
    assert fit.result_.chosen["baseline"].value == found
    assert fit.model_.branching_ratio < 0.3
    history = Events.from_counts(table[:-10])
    means = fit.model_.forecast(history, history.bin_width * np.arange(1, 11)).mean
    np.testing.assert_allclose(np.diff(means[:, 1], prepend=0), 2 * levels[-10:], rtol=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_noise_has_no_excitation_and_no_period(seed):
    rng = np.random.default_rng(seed)
    mean, size = 10 ** rng.uniform(0.5, 5), 10 ** rng.uniform(0, 6)
    fit = fitted(pd.DataFrame(rng.negative_binomial(size, size / (size + mean), (1500, 3))))
    assert fit.result_.chosen["baseline"].value == "constant"
    assert "no clear excitation" in fit.result_.chosen["decay"].reason
    assert fit.model_.branching_ratio < 0.2


IS_OPEN = (HOURS.hour >= 9) & (HOURS.hour < 17) & (HOURS.day_of_week < 5)


@pytest.mark.parametrize(
    ("levels", "index", "found"),
    [
        (np.linspace(20, 200, 1000), pd.RangeIndex(1000), "drift"),
        (200 * np.exp(1.5 * np.cos(2 * np.pi * np.arange(416) / 52.18)), pd.RangeIndex(416), "period 52.2"),
        (np.where(IS_OPEN, 50, 2), HOURS, "daily + weekly"),
    ],
)
def test_a_changing_level_is_not_taken_for_excitation(levels, index, found, tmp_path):
    events = Events.from_counts(seasonal(levels, index))
    fit = MaximumLikelihood().fit(events)
    assert fit.result_.chosen["baseline"].value == found
    assert fit.model_.branching_ratio < 0.25
    fit.model_.save(tmp_path / "model.h5")
    assert hawkes.analysis.check(events, hawkes.load(tmp_path / "model.h5")).verdict.grade == "good"


def test_excitation_shows_in_the_check_of_large_counts():
    events = overdispersed(1.0, np.array([[0.6]]), 5000).simulate(2000, stationary=True)
    assert "no clear excitation" not in str(hawkes.analysis.check(events))


def test_hours_without_bins_stay_closed():
    index = HOURS[(HOURS.hour >= 9) & (HOURS.hour < 17) & (HOURS.day_of_week < 5)]
    model = fitted(seasonal(np.full(len(index), 5), index), decay=1 / 3600).model_
    drawn = model.simulate("7d").to_counts().index
    assert (len(drawn), set(drawn.hour), set(drawn.day_of_week)) == (40, set(range(9, 17)), set(range(5)))


def test_thin_counts_predict_better_with_the_shrinkage():
    weights = 0.4 * np.eye(25) + 0.2 * np.roll(np.eye(25), 1, axis=0)
    early, late = Events.from_counts(counted(weights, 600, rate=0.1)).split(0.25)
    guarded, free = (
        MaximumLikelihood(baseline="constant", regularisation=on).fit(early) for on in (True, False)
    )
    assert guarded.result_.chosen["shrinkage"].value > 0
    assert guarded.model_.score(late, early) > free.model_.score(late, early) + 100


def test_settings_are_honoured_or_refused():
    table = counted(n_bins=1000)
    masked = fitted(table, decay=[2.0, 0.5], baseline="constant", mask=np.eye(3)).model_
    assert masked.decay.tolist() == [2.0, 0.5]
    assert np.count_nonzero(masked.infectivity - np.diag(masked.infectivity.diagonal())) == 0
    assert fitted(table, decay=1.0, baseline="constant", l1=1e4).model_.infectivity[1, 0] == 0
    with pytest.warns(HawkesWarning, match="did not converge"):
        fitted(table, baseline="constant", max_iter=1)
    for settings in ({"decay": "per_target"}, {"solver": "em"}, {"baseline": "yearly"}, {"baseline": "x"}):
        with pytest.raises(HawkesError):
            fitted(table, **settings)


def test_bins_that_are_too_wide_are_doubted():
    with pytest.warns(HawkesWarning, match="much faster than the bins"):
        fitted(counted(n_bins=500, width=20), decay=1.0, baseline="constant")


@pytest.mark.parametrize("spread", [0.0, 0.3])
def test_forecasts_allow_for_seasons_that_differ(spread):
    rng = np.random.default_rng(0)
    levels = np.outer(
        rng.lognormal(0, spread, 30), 5 * np.exp(2 * np.cos(2 * np.pi * (np.arange(12) - 6) / 12))
    )
    table = seasonal(levels.ravel(), pd.RangeIndex(360))
    model = fitted(table, baseline="12", mask=np.zeros((2, 2))).model_
    totals = model.forecast(Events.from_counts(table), 12).paths.sum(axis=1)
    assert totals.std() == pytest.approx(table.to_numpy().reshape(30, -1).sum(axis=1).std(), rel=0.35)


def test_excitation_may_have_a_season():
    gain = step_profile(Clock(), np.array([0.0, 20, 40]), np.array([1.6, 0.4]), 40.0)
    season = step_profile(Clock(), np.array([0.0, 20, 40]), np.array([1.0, 2.0]), 40.0)
    truth = parameters_of(overdispersed(1.0, np.array([[0.5]]), 2.0))
    events = model_of(replace(truth, profile=season, binning=replace(truth.binning, gain=gain))).simulate(
        4000
    )
    fit = MaximumLikelihood().fit(events)
    assert fit.result_.chosen["excitation"].value == "period 40"
    counts = events.to_counts().to_numpy().ravel()
    mean = np.average(np.where(np.arange(4000) % 40 < 20, 0.8, 0.2), weights=counts)
    assert fit.model_.infectivity[0, 0] == pytest.approx(mean, abs=0.07)


def test_large_counts_converge_and_reopen_at_their_level():
    index = HOURS[(HOURS.hour >= 6) & (HOURS.hour < 22)]
    table = overdispersed(1.0, np.array([[0.8]]), 200).simulate(len(index), stationary=True).to_counts()
    events = Events.from_counts(table.set_axis(index))
    fit = MaximumLikelihood().fit(events)
    assert fit.result_.converged
    assert fit.model_.forecast(events, "2d").mean == pytest.approx(32 * table.mean().item(), rel=0.03)

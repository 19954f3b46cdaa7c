import numpy as np
import pytest

import hawkes
from hawkes import Events, HawkesModel, HawkesWarning, MaximumLikelihood
from hawkes.data.events import record_of
from hawkes.data.splits import halves, hold_out
from tests.sequence_samples import short_runs


def wave(times):
    return (1 + 0.95 * np.sin(2 * np.pi * times / 10)) / 2


def as_realisations(events):
    runs = np.split(events.times, events.sequences.searchsorted(events.sequence_names[1:]))
    return Events.from_lists([[times] for times in runs], windows=events.windows[0])


@pytest.mark.parametrize("estimator", [MaximumLikelihood, hawkes.LeastSquares, hawkes.ADM4])
@pytest.mark.parametrize("form", [lambda events: events, as_realisations])
def test_neither_the_joins_nor_the_climb_from_an_empty_memory_is_a_season(estimator, form):
    fit = estimator().fit(form(short_runs(600, 30, 0.3, 0.8, 1.0, seed=0)))
    assert fit.result_.chosen["baseline"].value == "constant"
    assert fit.model_.branching_ratio == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize("baseline", ["10", "auto"])
def test_a_period_restarts_in_each_sequence(baseline):
    model = (
        MaximumLikelihood(baseline=baseline)
        .fit(as_realisations(short_runs(600, 30, 2, 0.15, 1.0, 1, wave)))
        .model_
    )
    assert model.branching_ratio == pytest.approx(0.15, abs=0.04)


def test_a_baseline_may_fall_with_the_time_since_a_sequence_began():
    events = short_runs(1000, 30, 2, 0.3, 1.0, 2, lambda times: np.exp(-times / 5))
    model = MaximumLikelihood().fit(events).model_
    assert model.branching_ratio == pytest.approx(0.3, abs=0.05)
    np.testing.assert_allclose(model.baseline_at([2.0, 10.0]).to_numpy().ravel(), 2 * np.exp([-0.4, -2]), 0.3)


def test_sequences_of_datetimes_share_the_calendar_day():
    day, rng = 86_400, np.random.default_rng(3)
    runs = short_runs(300, 3 * day, 30 / day, 0.3, 0.01, 3, lambda times: wave(times * 10 / day))
    starts = rng.uniform(0, day, 300)
    kept = runs.times >= starts[runs.sequences]
    times, windows = (
        (x * 1e9).astype("datetime64[ns]") for x in (runs.times[kept], np.c_[starts, runs.windows[:, 1]])
    )
    fit = MaximumLikelihood().fit(
        Events(times, runs.streams[kept], None, windows, None, runs.sequences[kept])
    )
    assert fit.result_.chosen["baseline"].value == "daily"
    assert fit.model_.branching_ratio == pytest.approx(0.3, abs=0.04)


def test_without_windows_the_first_event_is_given():
    runs = short_runs(2000, 300, 0.15, 0.5, 1.0, seed=4)
    kept = np.arange(len(runs)) - runs.sequences.searchsorted(runs.sequences) < 6
    fit = MaximumLikelihood().fit(
        Events(runs.times[kept], runs.streams[kept], sequences=runs.sequences[kept])
    )
    assert fit.result_.chosen["first events"].value == "given"
    assert fit.model_.baseline[0] == pytest.approx(0.15, rel=0.07)
    assert fit.model_.branching_ratio == pytest.approx(0.5, abs=0.05)


def test_a_shared_window_that_was_not_given_draws_a_warning():
    with pytest.warns(HawkesWarning, match="may all have been watched until"):
        MaximumLikelihood(1.0, "constant").fit(short_runs(500, 20, 0.15, 0.5, 1.0, 5, windows=False))


def test_one_sequence_is_fitted_as_one_record():
    events = HawkesModel(0.5, 0.5, 1.0).simulate(3000)
    one = Events(events.times, events.streams, windows=events.windows, sequences=["only"] * len(events))
    assert MaximumLikelihood().fit(one).model_.decay == MaximumLikelihood().fit(events).model_.decay


@pytest.mark.parametrize("n_sequences", [2, 7, 100])
def test_hold_outs_keep_sequences_whole(n_sequences):
    record = record_of(short_runs(n_sequences, 30, 1.0, 0.5, 1.0, seed=6))
    for first, second in (hold_out(record), halves(record)):
        assert min(first.n_events, second.n_events) > 0
        assert sorted([*first.sequences.ids, *second.sequences.ids]) == list(range(n_sequences))
        assert first.n_events + second.n_events == record.n_events


@pytest.mark.parametrize(("seed", "baseline", "ratio"), [(0, 0.02, 0.3), (1, 0.2, 0.5), (2, 0.1, 0.7)])
def test_windows_that_start_on_first_events_take_them_as_given(seed, baseline, ratio):
    truth, n = HawkesModel(baseline, ratio, 1.0), 2000
    admitted = Events(np.zeros(n), ["0"] * n, windows=(0, 1e-9), sequences=np.arange(n))
    later = truth.simulate(20, seed, history=admitted)
    times, names = np.append(admitted.times, later.times), np.append(admitted.sequences, later.sequences)
    events = Events(times, ["0"] * len(times), windows=(0, 20.001), sequences=names)
    fit = MaximumLikelihood().fit(events)
    assert fit.result_.chosen["first events"].value == "given"
    assert fit.model_.baseline[0] == pytest.approx(baseline, rel=0.1)
    assert fit.model_.branching_ratio == pytest.approx(ratio, abs=0.03)
    assert fit.score(events) == fit.model_.score(events, given_first=True)

"""What reads a fit must treat sequences as it would each of them alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hawkes import Events, HawkesError, HawkesModel, analysis
from hawkes.analysis.frailty import frailty_of
from hawkes.data.events import events_of, record_of
from hawkes.data.sequences import one_sequence, take_sequences, with_first_given
from hawkes.data.splits import consecutive_parts
from hawkes.models.basis import Exponentials
from hawkes.models.design import BaselineLevel, Design, LagCounts, Memories
from hawkes.models.inference.linear_fit import InformationPass
from hawkes.models.likelihood.intensity import at_events
from hawkes.models.likelihood.low_rank import LowRankPass
from hawkes.models.likelihood.score import log_likelihood
from hawkes.models.model import parameters_of
from hawkes.parallel.passes import run_pass
from tests.data.test_sequences import awkward, profile_for
from tests.sequence_samples import first_few, runs_of, short_runs

MATRICES = np.random.default_rng(0).uniform(0, 0.15, (2, 3, 3))


def models(profile):
    rates, others = [0.5, 0.2, 0.1], {"profile": profile, "mean_weight": 2.0}
    return [
        HawkesModel(rates, MATRICES, [3.0, 0.2], **others),
        HawkesModel(rates, MATRICES[0], [300.0, 1.0, 0.2], **others),
        HawkesModel.low_rank(rates, MATRICES, MATRICES[::-1], [300.0, 0.2], MATRICES[:, 0], **others),
    ]


@pytest.fixture(params=[(kind, given) for kind in (None, "clock", "relative") for given in (False, True)])
def case(request):
    """A record with holes, its profile, and each of its sequences alone."""
    kind, given_first = request.param
    record = take_sequences(record_of(awkward(7, 30)), np.delete(np.arange(30), [5, 6, 20]))
    record = with_first_given(record) if given_first else record
    return record, profile_for(record, kind), [one_sequence(record, s) for s in range(len(record.windows))]


def test_the_compensator_runs_on_through_the_sequences(case):
    record, profile, alone = case
    for parameters in map(parameters_of, models(profile)):
        found, parts = at_events(parameters, record), [at_events(parameters, part) for part in alone]
        before = np.cumsum([np.zeros(3), *(part.totals for part in parts)], axis=0)
        streams = [part.streams.read(*part.rows[0]) for part in alone]
        expected = [b[k] + part.compensator for b, k, part in zip(before, streams, parts, strict=False)]
        assert_allclose(found.intensity, np.concatenate([part.intensity for part in parts]), atol=1e-10)
        assert_allclose(found.compensator, np.concatenate(expected), atol=1e-9)
        assert_allclose(found.totals, before[-1])
        assert_allclose(found.by_sequence, np.diff(before.sum(axis=1)), atol=1e-9)
        score = np.log(found.intensity).sum() - found.totals.sum()
        for count in (1, 40):
            scores = [log_likelihood(parameters, part) for part in consecutive_parts(record, count)]
            assert sum(scores) == pytest.approx(score)


def test_joined_passes_add_up_to_those_of_each_sequence(case, monkeypatch):
    monkeypatch.setattr("hawkes.models.design._BATCH_NUMBERS", 1)
    record, profile, alone = case
    basis = Exponentials(np.array([[300.0, 1.0, 1.0], [0.2, 0.2, 0.5]]))
    blocks = Memories(basis, 3), Memories(basis, 3, np.array([[0, 2], [1, 0], [2, 1]]))
    design = Design(3, *blocks, LagCounts(np.array([0.0, 0.7, 2.2, 9.1]), 3), BaselineLevel(profile))
    free = np.tile(np.arange(design.width), (3, 1))
    information = InformationPass(design, np.ones(3, bool), 1.0 + free, free)
    low_rank = LowRankPass(parameters_of(models(profile)[2]))

    def sums(part):
        arrays = design.exposure(part), *run_pass(information, part), *run_pass(low_rank, part)
        return np.concatenate([array.ravel() for array in arrays])

    assert_allclose(sums(record), sum(map(sums, alone)), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("kind", ["clock", "relative"])
def test_causes_and_rates_are_those_of_each_sequence_alone(kind):
    events = awkward(8, 12)
    record = record_of(events)
    model = models(profile_for(record, kind))[0]
    causes, total = analysis.attribute(model, events), 0
    for s, (lo, hi) in enumerate(record.rows):
        one = events.select_sequences([s])
        total += model.compensator(one, one.windows[0, 1])
        if hi > lo:
            own = analysis.attribute(model, events_of(one_sequence(record, s)))
            assert_allclose(causes.background[lo:hi], own.background)
            assert_allclose(causes.parents[lo:hi], np.where(own.parents < 0, -1, own.parents + lo))
            rates = model.intensity(one, one.times)[np.arange(hi - lo), one.streams]
            times = one.times - one.windows[0, 0] * (kind == "relative")
            baseline = model.baseline_at(times).to_numpy()[np.arange(hi - lo), one.streams]
            assert_allclose(baseline / rates, own.background)
    assert_allclose(model.compensator(events), total)
    renamed = events.select(["2", "0", "1"])
    assert analysis.residuals(model, renamed).pooled_ks == analysis.residuals(model, events).pooled_ks
    with pytest.raises(HawkesError, match="select_sequences"):
        model.intensity(events, [1.0])


def test_the_root_of_a_cascade_came_from_outside():
    events = Events([0.0, 1.0, 0.0, 2.0], [0] * 4, windows=(0, 5), sequences=[1, 1, 2, 2])
    causes = analysis.attribute(HawkesModel(0.0, 0.5, 1.0), events)
    assert (causes.background.tolist(), causes.parents[:, 0].tolist()) == ([1, 0, 1, 0], [-1, 0, -1, 2])


def by_size(events):
    sizes = np.bincount(events.sequences, minlength=len(events.windows))
    return Events(
        events.times, events.streams, None, events.windows, None, sizes.argsort().argsort()[events.sequences]
    )


@pytest.mark.parametrize("form", ["windows", "sorted by size", "first given"])
def test_the_residuals_of_short_sequences_reject_a_true_model_only_by_chance(form):
    truth, p_values = HawkesModel(0.3, 0.5, 1.0), []
    for seed in range(40):
        events = short_runs(400, 80 if form == "first given" else 5, 0.3, 0.5, 1.0, seed)
        events = {"sorted by size": by_size, "first given": lambda e: first_few(e, 4)}.get(form, lambda e: e)(
            events
        )
        tests = analysis.residuals(truth, events, seed=seed)
        p_values.append([tests.pooled_ks_p_value, tests.pooled_correlation_p_value, tests.dispersion_p_value])
    assert (np.less(p_values, 0.05).sum(axis=0) <= 6).all()  # of 40, seven or more have a chance of 0.3%
    assert_allclose(np.mean(p_values, axis=0), 0.5, atol=0.15)


def test_a_true_model_of_short_sequences_is_good_and_a_wrong_one_is_not():
    events = short_runs(3000, 8, 0.3, 0.5, 4.0, seed=0)
    fitted = analysis.check(events)
    assert (fitted.verdict.grade, fitted.is_unseen, fitted.verdict.advice) == ("good", True, [])
    assert fitted.held_out.n_events == pytest.approx(len(events) / 5, rel=0.15)
    assert analysis.check(events, HawkesModel(0.3, 0.5, 4.0)).verdict.grade == "good"
    for wrong in (HawkesModel(0.6, 0.0, 1.0), HawkesModel(0.3, 0.5, 0.7)):
        assert analysis.check(events, wrong).verdict.grade in ("fair", "poor")


@pytest.mark.filterwarnings("ignore:.*unstable")
@pytest.mark.parametrize("mean_events", [5, 50])
def test_sequences_that_differ_in_rate_are_named(mean_events):
    random = np.random.default_rng(mean_events)
    members = np.arange(600).repeat(random.poisson(random.gamma(2, mean_events / 2, 600)))
    times = random.uniform(0, 10, len(members))
    events = Events(times, 0 * members, windows=[(0, 10)] * 600, sequences=members)
    for model in (None, HawkesModel(mean_events / 10, 0.0, 1.0)):
        assert "differ in rate" in str(analysis.check(events, model))


def test_true_slow_excitation_is_not_taken_for_differences_in_rate():
    parameters = parameters_of(HawkesModel(0.5, 0.8, 0.2))
    tests = [frailty_of(parameters, record_of(short_runs(300, 8, 0.5, 0.8, 0.2, seed))) for seed in range(40)]
    assert sum(test.p_value < 0.05 for test in tests) <= 6


def test_other_sequences_are_no_history_but_earlier_parts_are():
    model, events = HawkesModel(0.3, 0.5, 1.0), first_few(short_runs(200, 80, 0.3, 0.5, 1.0, 1), 6)
    train, test = events.split(0.5)
    scores = analysis.held_out(model, test, train)
    assert scores.n_events == 500
    assert scores.log_likelihood == pytest.approx(model.score(test, given_first=True) / 500)
    events = short_runs(50, 30, 0.3, 0.5, 1.0, 2)
    with pytest.raises(HawkesError, match="need no history"):
        analysis.held_out(model, events.between(start=20), events.between(stop=20))


def test_a_relative_profile_goes_on_through_a_history():
    events = HawkesModel([0.5, 0.2, 0.1], MATRICES[0], 1.0).simulate(50, start=3.3)
    model = HawkesModel(0.3, MATRICES[0], 1.0, profile=profile_for(record_of(events), "relative"))
    early, late = events.split(0.63)
    assert model.score(late, early) == pytest.approx(model.score(events) - model.score(early))


@pytest.mark.parametrize("given_first", [False, True])
def test_edges_of_short_sequences_hold_their_false_discovery_rate(given_first):
    phi, false_shares, errors = 0.4 * np.roll(np.eye(8), 1, axis=0), [], []
    truth = HawkesModel(0.05, phi, 2.0)
    for seed in range(20):
        events = runs_of(truth, 600, 40 if given_first else 8, seed)
        edges = truth.edges(first_few(events, 5) if given_first else events, fdr=0.1)
        is_true = phi[edges.target.astype(int), edges.source.astype(int)] > 0
        assert is_true.sum() == 8
        false_shares.append(1 - is_true.mean())
        errors += ((edges.weight - 0.4) / edges.stderr)[is_true].tolist()
    assert np.mean(false_shares) < 0.15
    assert abs(np.mean(errors)) < 0.3
    assert np.std(errors) == pytest.approx(1, abs=0.2)


def test_kernel_shapes_of_short_sequences_have_the_true_area():
    shapes = analysis.kernel_shapes(first_few(short_runs(3000, 80, 0.3, 0.5, 3.0, 3), 8))
    assert shapes.infectivity.item() == pytest.approx(0.5, abs=0.04)
    assert shapes.baseline.item() == pytest.approx(0.3, rel=0.1)


def test_a_model_without_a_baseline_is_checked_from_each_root():
    random = np.random.default_rng(0)
    generations = [(np.zeros(2000), np.arange(2000))]
    while len(generations[-1][0]):
        counts = random.poisson(0.7, len(generations[-1][0]))
        times, members = (part.repeat(counts) for part in generations[-1])
        generations.append((times + random.exponential(1, len(times)), members))
    times, members = map(np.concatenate, zip(*generations, strict=True))
    events = Events(times, 0 * members, windows=(0, 1000), sequences=members)
    assert analysis.check(events, HawkesModel(0.0, 0.7, 1.0)).verdict.grade == "good"
    assert HawkesModel(0.0, 0.3, 1.0).edges(events).weight.item() == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize("lengths", [(500, 500), (0, 1000), (300, 300, 300, 100, 0)])
def test_a_few_realisations_are_cut_in_time(lengths):
    model = HawkesModel(0.3, 0.5, 1.0)
    lists = [
        model.simulate(length, seed).to_lists() if length else [np.zeros(0)]
        for seed, length in enumerate(lengths)
    ]
    events = Events.from_lists(lists, windows=[(0, length or 1) for length in lengths])
    result = analysis.check(events, model)
    assert result.held_out.n_events == pytest.approx(len(events) / 5, abs=1)
    assert "the last" in result.verdict.findings[0]

"""A record of sequences must act as its sequences do one by one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hawkes
from hawkes import Events, HawkesError, HawkesModel
from hawkes.data.events import record_of
from hawkes.data.sequences import end_to_end, one_sequence, take_sequences, with_first_given
from hawkes.estimators.full_rank.normal_equations import normal_equations
from hawkes.models.baseline import step_profile
from hawkes.models.likelihood.full_rank import derivatives
from hawkes.models.likelihood.layout import ParameterLayout
from hawkes.models.likelihood.memory import FitData
from tests.full_rank_samples import use_tiny_chunks
from tests.sequence_samples import awkward

DECAYS = np.array([3.0, 0.2])


def profile_for(record, kind):
    if kind is None:
        return None
    profile = step_profile(record.clock, np.array([0, 1, 2.5]), np.array([1.0, 3.0]), period=2.5)
    shapes = {"season": np.vstack([profile.season, profile.season[:, ::-1]]), "drift": np.ones((2, 1))}
    return replace(profile, groups=np.array([0, 1, 0], np.int32), relative=kind == "relative", **shapes)


@pytest.mark.parametrize("kind", [None, "clock", "relative"])
@pytest.mark.parametrize("given_first", [False, True])
@pytest.mark.parametrize("tiny", [False, True])
def test_the_statistics_of_sequences_are_the_sums_of_their_own(kind, given_first, tiny, monkeypatch):
    if tiny:
        use_tiny_chunks(monkeypatch)
    record = take_sequences(record_of(awkward(tiny)), np.delete(np.arange(70), [5, 6, 30]))
    record = with_first_given(record) if given_first else record
    layout, theta = ParameterLayout.full(DECAYS, 3), np.random.default_rng(1).random(21)

    def statistics(record):
        data = FitData(record, profile_for(record, kind), 2.0)
        equations = normal_equations(data, DECAYS)
        sums = [*derivatives(data, layout, theta), equations.gram, equations.borders, equations.seen]
        return np.concatenate([part.ravel() for part in (*sums, record.counts)])

    alone = [one_sequence(record, s) for s in range(len(record.windows))]
    expected = sum(statistics(part) for part in alone if len(part.counted))
    assert_allclose(statistics(record), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        HawkesModel([0.5, 0.2, 0.1], np.full((3, 3), 0.2), 1.5),
        HawkesModel.low_rank([0.5, 0.2, 0.1], np.full(3, 0.4), np.full(3, 0.5), 1.5),
    ],
)
def test_the_score_follows_the_formula_with_first_events_given_or_not(model):
    events = awkward(2)
    for given_first in (False, True):
        expected = 0.0
        for name, (start, stop) in zip(events.sequence_names, events.windows, strict=True):
            times, streams = (column[events.sequences == name] for column in (events.times, events.streams))
            if given_first:
                start = times.min(initial=stop)
            lags = times[:, None] - times
            rates = model.baseline[streams] + (0.3 * np.exp(-1.5 * abs(lags)) * (lags > 0)).sum(axis=1)
            expected += np.log(rates[(times > start) | (not given_first)]).sum() - 0.8 * (stop - start)
            expected -= 0.6 * (1 - np.exp(-1.5 * (stop - times))).sum()
        assert model.score(events, given_first=given_first) == pytest.approx(expected, rel=1e-11)


def test_windows_come_as_one_pair_a_list_or_a_dictionary():
    rows = [2.0, 1.0, 0.5], ["x", "y", "x"]
    for windows in [(0, 3), [(0, 3)], [(0, 3), (0, 3)], {"b": (0, 3), "a": (0, 3)}]:
        events = Events(*rows, windows=windows, sequences=["b", "a", "b"])
        assert (events.times.tolist(), events.sequences.tolist()) == ([1, 0.5, 2], ["a", "b", "b"])
        assert (events.duration, events.notes) == (6, [])
    assert Events(*rows, windows={"a": (0, 3), "c": (0, 1)}, sequences=["a"] * 3).duration == 4
    assert Events(*rows, windows=(0, 3), sequences=pd.Categorical(["a"] * 3, ["a", "c"])).duration == 6
    open_ended = Events(*rows, sequences=[7, 3, 7])
    assert_allclose(open_ended.windows, [(1, 1), (0.5, 2)])
    assert "first event" in open_ended.notes[0]
    for windows, cause in [((0, 2), "outside"), ({"a": (0, 3)}, "'b'"), ([(0, 3)] * 3, "3 windows for 2")]:
        with pytest.raises(HawkesError, match=cause):
            Events(*rows, windows=windows, sequences=["b", "a", "b"])


def test_cutting_and_selecting_keep_each_event_in_its_sequence():
    events = awkward(3)
    frame = events.to_frame().astype({"stream": str})
    cases = [
        (events.between(3, 6), frame.time.between(3, 6, "left")),
        (events.select(["2", "0"]), frame.stream != "1"),
        (events.select_sequences([9, 2, 40]), frame.sequence.isin([2, 9, 40])),
        (events.split(0.5)[1], frame.sequence >= 35),
    ]
    for part, kept in cases:
        assert part.to_frame().astype({"stream": str}).equals(frame[kept].reset_index(drop=True))
    with pytest.raises(HawkesError, match="a clock each"):
        events.to_lists()


def test_laying_sequences_end_to_end_keeps_their_gaps_and_lengths():
    record = record_of(awkward(4))
    laid = end_to_end(record)
    assert_array_equal(laid.rows, record.rows)
    lengths = record.sequences.lengths
    ages = [part.stamps.read() - part.windows[:, 0].repeat(lengths) for part in (laid, record)]
    assert_allclose(*ages, atol=1e-10)
    assert laid.duration == pytest.approx(record.duration)


def test_a_relative_profile_is_saved_as_a_new_version(tmp_path):
    events = awkward(5)
    model = HawkesModel(0.3, np.eye(3) / 2, 1.0, profile=profile_for(record_of(events), "relative"))
    model.save(tmp_path / "model.h5")
    assert hawkes.load(tmp_path / "model.h5").score(events) == model.score(events)


def test_realisations_keep_their_own_times_and_a_bad_one_is_named():
    rng = np.random.default_rng(0)
    runs = [[5 + 3 * rng.random(rng.integers(3)) for _ in range(2)] for _ in range(50)]
    events = Events.from_lists(runs, windows=(5, 8))
    for index, lists in enumerate(runs):
        own = events.select_sequences([index])
        assert own.times - own.windows[0, 0] + 5 == pytest.approx(np.sort(np.concatenate(lists)))
        assert own.counts.tolist() == [len(times) for times in lists]
    with pytest.raises(HawkesError, match="outside the observation windows, first in realisation 50"):
        Events.from_lists([*runs, [[9.0], []]], windows=(5, 8))
    with pytest.raises(HawkesError, match="no events in realisation 1"):
        Events.from_lists([[[1.0]], [[]]])

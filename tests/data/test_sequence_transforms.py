"""Transforms and audits of sequences must be those of each sequence alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from hawkes import Events
from hawkes.data import diagnostics
from hawkes.data.events import events_of, record_of
from hawkes.data.sequences import end_to_end, fit_their_sequences, one_sequence
from tests.sequence_samples import awkward, varied


def alone(events):
    record = record_of(events)
    return [events_of(one_sequence(record, s)) for s in np.flatnonzero(record.sequences.lengths)]


def assert_valid(events):
    record = record_of(events)
    assert record.sequences.rows[-1, 1] == len(events)
    assert fit_their_sequences(record.stamps.read(), 0, record.sequences.rows, record.windows)


@pytest.mark.parametrize("within", [None, 0.6])
@pytest.mark.parametrize("seed", range(3))
def test_ties_merge_only_within_a_sequence(seed, within):
    events = varied(seed)
    merged = events.merge_ties(within)
    assert_valid(merged)
    expected = pd.concat([part.merge_ties(within).to_frame() for part in alone(events)], ignore_index=True)
    pd.testing.assert_frame_equal(merged.to_frame().drop(columns="sequence"), expected)


@pytest.mark.parametrize("seed", [0, 1])
def test_jitter_keeps_each_event_in_its_tick_and_its_sequence(seed):
    events = varied(seed)
    moved = events.jitter()
    assert_valid(moved)
    before, after = (own.to_frame().sort_values("weight", ignore_index=True) for own in (events, moved))
    assert before.sequence.equals(after.sequence)
    shifts = after.time - before.time
    assert 0 < shifts.min() < 0.01 < 0.49 < shifts.max() < 0.5


@pytest.mark.parametrize("seed", [4, 5, 6])
def test_hours_cut_each_sequence_into_its_sessions(seed):
    events = varied(seed)
    kept, frame = events.during("09:00-17:30"), events.to_frame()
    assert_valid(kept)
    hours = frame.time.dt.hour + frame.time.dt.minute / 60
    expected = frame[hours.between(9, 17.5, "left")]
    assert kept.to_frame().time.tolist() == expected.time.tolist()
    assert [name.rpartition("/")[0] for name in kept.sequences] == list(map(str, expected.sequence))
    assert (kept.to_frame().groupby("sequence").time.agg(lambda t: t.dt.day.nunique()) == 1).all()
    if not seed & 1:
        quarters = [pd.date_range(*pair, freq="15min", inclusive="left") for pair in events.windows]
        assert kept.duration == 900 * sum(len(own.indexer_between_time("9:00", "17:15")) for own in quarters)


@pytest.mark.parametrize("block", [7, 1 << 20])
def test_an_audit_sees_no_gap_or_tie_between_sequences(block, monkeypatch):
    monkeypatch.setattr(diagnostics, "_BLOCK", block)
    for events in (awkward(0), varied(5), Events([1.0, 1, 1, 1, 9], [0] * 5, sequences=[0, 1, 2, 2, 3])):
        found = diagnostics.audit(record_of(events))
        parts = [diagnostics.audit(record_of(part)) for part in alone(events)]
        assert found.n_ties == sum(part.n_ties for part in parts)
        assert found.n_duplicates == sum(part.n_duplicates for part in parts)
        lengths = sorted((length for part in parts for _, length in part.longest_gaps), reverse=True)
        assert [length for _, length in found.longest_gaps] == lengths[:3]
        gaps = np.concatenate([np.diff(record_of(part).stamps.read()) for part in alone(events)])
        assert_array_equal(diagnostics.sampled_gaps(record_of(events)), gaps)


def test_the_clock_is_judged_within_sequences():
    rng = np.random.default_rng(0)
    members = np.arange(3000) % 10
    record = record_of(
        Events(rng.integers(2, 400, 3000) * 1.0, members * 0, windows=(0, 500), sequences=members)
    )
    for measure in (
        lambda record: diagnostics.hidden_neighbours(record, 1.0),
        lambda record: diagnostics.excess_variance(record, 1.0, 2),
    ):
        assert measure(record) == pytest.approx(measure(end_to_end(record)), abs=1e-9)

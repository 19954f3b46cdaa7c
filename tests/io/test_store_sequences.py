"""Sequences in a store, and the files of format version 2."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import hawkes
from hawkes import Events, HawkesError
from hawkes.io import sorting
from hawkes.io.importing import Slice, import_events
from hawkes.io.store import reader
from tests.sequence_samples import assert_same_sequences, awkward, varied

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(sorting, "BATCH_EVENTS", 37)
    monkeypatch.setattr(reader, "_CHECKED_BLOCK", 4)


@pytest.mark.parametrize("seed", range(8))
def test_a_store_keeps_sequences_whole(seed, tmp_path):
    events = varied(seed)
    hawkes.write(events, tmp_path / "events.h5")
    stored = hawkes.read(tmp_path / "events.h5", verify=True)
    assert_same_sequences(stored, events)
    assert_same_sequences(pickle.loads(pickle.dumps(stored)), events)
    assert_same_sequences(stored.split(0.5)[1], events.split(0.5)[1])


def test_stored_columns_pickle_as_their_path_and_stay_in_sequences(tmp_path):
    times = np.random.default_rng(0).random(50_000)
    hawkes.write(Events(times, times > 0.5, sequences=np.arange(50_000) % 5), tmp_path / "events.h5")
    pickled = pickle.dumps(hawkes.read(tmp_path / "events.h5"))
    assert len(pickled) < 5000
    with pytest.raises(HawkesError, match="a clock each"):
        pickle.loads(pickled).to_lists()


def test_only_a_store_of_sequences_has_version_2(tmp_path):
    for events, version in [(awkward(0), 2), (Events([1.0], ["a"]), 1)]:
        hawkes.write(events, tmp_path / "events.h5")
        with h5py.File(tmp_path / "events.h5") as file:
            assert file.attrs["format_version"] == version
            assert file.attrs.get("features") == (b"sequences" if version == 2 else None)


@pytest.mark.parametrize("seed", range(4))
def test_appending_and_joining_add_new_sequences(seed, tmp_path):
    events, paths = varied(seed), [tmp_path / "first.h5", tmp_path / "second.h5"]
    for part, path in zip(events.split(0.4), paths, strict=True):
        hawkes.write(part, path)
        hawkes.write(part, tmp_path / "both.h5", append=True)
    import_events(paths, tmp_path / "joined.h5")
    for source in (paths, tmp_path / "both.h5", tmp_path / "joined.h5"):
        assert_same_sequences(hawkes.read(source, verify=True), events)


def test_what_cannot_be_appended_leaves_the_store_as_it_was(tmp_path):
    path, rows = tmp_path / "events.h5", ([1.0, 2.0], ["a", "b"])
    hawkes.write(Events(*rows, sequences=[1, 2]), path)
    before = path.read_bytes()
    for events, cause in [
        (Events(*rows, sequences=[2, 3]), "sequences named 2,"),
        (Events(*rows, sequences=["2", "x"]), "sequences named '2',"),
        (Events(*rows, sequences=[3, 4], windows=(0, 5)), "windows"),
        (Events(*rows), "--sequence"),
    ]:
        with pytest.raises(HawkesError, match=cause):
            hawkes.write(events, path, append=True)
    assert path.read_bytes() == before
    hawkes.write(Events(*rows, sequences=["x", "x"]), path, append=True)
    assert hawkes.read(path).sequences.tolist() == ["1", "2", "x", "x"]


@pytest.mark.parametrize(
    "keep", [Slice(3, 6), Slice(None, 4), Slice(names=["2", "0"]), Slice(9, None, ["1"])]
)
@pytest.mark.parametrize("seed", [0, 1])
def test_import_cuts_sequences_as_events_do(keep, seed, tmp_path):
    events = varied(seed)
    hawkes.write(events, tmp_path / "all.h5")
    import_events(tmp_path / "all.h5", tmp_path / "part.h5", keep=keep)
    expected = events.between(keep.start, keep.stop).select(keep.names or events.names)
    assert_same_sequences(hawkes.read(tmp_path / "part.h5"), expected)


@pytest.mark.parametrize(("row", "value"), [(1, 0.5), (2, 9.0), (3, -1.0), (4, np.nan)])
def test_times_that_leave_their_sequence_are_refused(row, value, tmp_path):
    path = tmp_path / "events.h5"
    hawkes.write(Events([1.0, 2, 3, 1, 2], [0] * 5, windows=(0, 5), sequences=[0, 0, 0, 1, 1]), path)
    with h5py.File(path, "r+") as file:
        file["segments/0/times"][row] = value
    with pytest.raises(HawkesError, match="impossible values"):
        hawkes.read(path).to_frame()


def test_the_store_of_version_2_opens():
    events = hawkes.read(FIXTURES / "events-v2-sequences.h5", verify=True)
    start = pd.Timestamp("2024-03-04 09:00", tz="Europe/Paris")
    assert (events.names, events.tz) == (["buy", "sell", "hold"], "Europe/Paris")
    assert events.sequence_names.tolist() == ["ann", "idle", "zoë", "bob"]
    assert events.sequences.tolist() == ["ann", "ann", "zoë", "bob", "bob"]
    assert (events.to_frame().time - start).dt.total_seconds().tolist() == [10, 40, 5, 20, 20]
    assert (events.streams.tolist(), events.weights.tolist()) == ([0, 1, 0, 2, 1], [1, 2, 3, 4, 5])
    assert (events.duration, events.notes) == (60 + 30 + 10 + 60, [])


def test_the_model_of_version_2_opens():
    model = hawkes.load(FIXTURES / "model-v2-relative-profile.h5")
    assert model.names == ["a", "b"]
    # The level is 1 / 2.2 for a unit after each sequence begins, and then 3 / 2.2.
    events = Events([10.75, 21.5], ["a", "b"], windows=[(10.25, 12.25), (20, 22)], sequences=[0, 1])
    excited = 0.5 * (1 - np.exp(-1.5)) + 0.5 * (1 - np.exp(-0.5))
    assert model.score(events) == pytest.approx(np.log(0.3 * 0.9 / 2.2**2) - 2 * 0.6 * 4 / 2.2 - excited)

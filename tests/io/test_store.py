import copy
import pickle
import tracemalloc
import zlib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hawkes
from hawkes.data.columns import Column
from hawkes.data.events import record_of
from hawkes.io.kinds import is_store
from hawkes.io.store import writer as store_writer
from hawkes.io.store.reader import StoreWriter, open_store, verify
from tests.event_samples import KINDS, assert_same, random_events

FIXTURE = Path(__file__).parents[1] / "fixtures" / "events-v1.h5"


@pytest.fixture
def path(tmp_path):
    hawkes.write(random_events(100_000, weighted=True), tmp_path / "events.h5")
    return tmp_path / "events.h5"


def overwrite(path, column, row, value):
    with h5py.File(path, "r+") as file:
        file[f"segments/0/{column}"][row] = value


@pytest.mark.parametrize("kind", KINDS)
def test_a_store_keeps_everything(tmp_path, kind):
    hawkes.write(KINDS[kind], tmp_path / "events.h5")
    assert_same(hawkes.read(tmp_path / "events.h5"), KINDS[kind])
    verify(tmp_path / "events.h5")
    assert [file.name for file in tmp_path.iterdir()] == ["events.h5"]


@given(st.lists(st.text(st.characters(exclude_characters="\0")), min_size=1, max_size=5, unique=True))
def test_any_names_come_back(tmp_path, names):
    hawkes.write(hawkes.Events([1.0], [0], names), tmp_path / "events.h5")
    assert open_store(tmp_path / "events.h5").names == names


def test_a_name_that_hdf5_would_cut_is_refused(tmp_path):
    with pytest.raises(hawkes.HawkesError, match="NUL"):
        hawkes.write(hawkes.Events([1.0], [0], ["a\0"]), tmp_path / "events.h5")
    assert not list(tmp_path.iterdir())


def test_the_same_events_give_the_same_bytes(path):
    hawkes.write(open_store(path), path.with_name("copy.h5"))
    assert path.with_name("copy.h5").read_bytes() == path.read_bytes()


def test_the_first_format_still_opens():
    events = hawkes.read(FIXTURE)
    verify(FIXTURE)
    assert events.names == ["007", "é", "=new"]
    assert events.times.view(np.int64).tolist() == [1_700_000_000_000_000_001 + i * 10**9 for i in range(4)]
    assert events.streams.tolist() == [1, 0, 2, 0]
    assert events.weights.tolist() == [1.0, 2.5, 0.5, 4.0]
    assert events.tz == "Europe/Paris"
    assert events.windows.view(np.int64).tolist() == [[1_700_000_000_000_000_001, 1_700_000_003_000_000_002]]


def test_opening_counting_and_slicing_read_no_rows(path):
    expected = open_store(path).between(10, 20).times.copy()
    overwrite(path, "streams", 90_000, -1)  # reading this row raises
    tracemalloc.start()
    events = open_store(path)
    part = events.between(10, 20)
    assert events.counts.sum() == 100_000
    assert tracemalloc.get_traced_memory()[1] < 100_000
    tracemalloc.stop()
    assert part.select(part.names).times.tolist() == expected.tolist()


@pytest.mark.parametrize("n_events", [None, 1000])
def test_the_writer_takes_batches(tmp_path, monkeypatch, n_events):
    monkeypatch.setattr(store_writer, "_BUFFERED_EVENTS", 250)
    events = random_events(1000)
    with StoreWriter(tmp_path / "events.h5", events.names, n_events=n_events) as writer:
        for rows in np.array_split(np.arange(1000), 13):
            writer.add(events.times[rows], events.streams[rows])
    assert_same(open_store(tmp_path / "events.h5"), events)
    assert len(record_of(open_store(tmp_path / "events.h5")).stamps.parts) == (1 if n_events else 4)


@pytest.mark.parametrize(
    ("settings", "times", "streams", "message"),
    [
        ({}, [2.0, 1.0], [0, 0], "order of time"),
        ({}, [1.0, np.nan], [0, 0], "order of time"),
        ({}, [1.0], [1], "positions"),
        ({}, [1.0], [0, 0], "one length"),
        ({}, [], [], "no events"),
        ({"n_events": 2}, [1.0], [0], "announced"),
        ({"n_events": 1}, [1.0, 2.0], [0, 0], "announced"),
        ({"windows": [[0, 1], [2, 3]]}, [0.5, 1.5, 2.5], [0, 0, 0], "1.5 lies outside"),
    ],
)
def test_the_writer_refuses_bad_batches(tmp_path, settings, times, streams, message):
    writer = StoreWriter(tmp_path / "events.h5", ["a"], **settings)
    with pytest.raises(hawkes.HawkesError, match=message), writer:
        writer.add(np.array(times), np.array(streams))
    assert not list(tmp_path.iterdir())


@given(st.lists(st.integers(0, 6), min_size=1), st.lists(st.integers(0, 12)), st.lists(st.integers(-1, 7)))
def test_a_column_in_pieces_acts_as_one_array(values, cuts, needles):
    whole = np.sort(values)
    column = Column(np.split(whole, sorted(cuts)))
    for side in ("left", "right"):
        assert column.search(needles, side).tolist() == whole.searchsorted(needles, side).tolist()
        assert [column.search(n, side) for n in needles] == whole.searchsorted(needles, side).tolist()
    assert column.take(np.arange(len(whole))[::-1]).tolist() == whole[::-1].tolist()
    assert column.recoded(np.arange(7) * 2).view(1, 5).read().tolist() == (whole[1:5] * 2).tolist()


def test_a_pickle_holds_the_path_and_outlives_appends_but_not_replacement(path):
    part = open_store(path).between(10, 500)
    pickled = pickle.dumps(part)
    assert len(pickled) < 2000
    hawkes.write(random_events(10, start=1e6, weighted=True), path, append=True)
    assert_same(pickle.loads(pickled), part)
    hawkes.write(random_events(10), path)
    with pytest.raises(hawkes.HawkesError, match="was replaced"):
        pickle.loads(pickled)
    assert_same(copy.deepcopy(part), part)
    path.unlink()
    with pytest.raises(hawkes.HawkesError, match="must stay in place"):
        pickle.loads(pickled)


def test_a_truncated_file_is_refused_at_any_length(path):
    content = path.read_bytes()
    for length in (0, 5, 8, 50, 96, 3000, len(content) // 2, len(content) - 1):
        path.write_bytes(content[:length])
        assert is_store(path)
        with pytest.raises(hawkes.HawkesError, match="truncated" if length >= 8 else "not an event store"):
            open_store(path)


def test_foreign_and_newer_files_are_refused(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(hawkes.HawkesError, match=r"version 3.*Upgrade"):
        open_store(path)
    with h5py.File(path, "w") as file:
        file["times"] = [1.0]
    with pytest.raises(hawkes.HawkesError, match="did not write"):
        open_store(path)
    before = path.read_bytes()
    with pytest.raises(hawkes.HawkesError, match="did not write"):
        hawkes.write(random_events(5), path, append=True)
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["names", "segments", "segments/0", "segments/0/times"])
def test_links_are_not_followed(path, name):
    other = path.with_name("other.h5")
    other.write_bytes(path.read_bytes())
    with h5py.File(path, "r+") as file:
        del file[name]
        file[name] = h5py.ExternalLink(str(other), name)
    with pytest.raises(hawkes.HawkesError, match="never followed"):
        open_store(path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"external": [("elsewhere.bin", 0, 40)]}, "external files"),
        ({"compression": "gzip"}, "compressed"),
        ({"shape": (10**12,), "chunks": (10,)}, "claims more data"),
    ],
)
def test_data_that_is_not_plainly_in_the_file_is_refused(path, settings, message):
    with h5py.File(path, "r+") as file:
        del file["counts"]
        file.create_dataset("counts", **{"shape": (5,), "dtype": "i8", **settings})
    with pytest.raises(hawkes.HawkesError, match=message):
        open_store(path)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("streams", 5),
        ("streams", -1),
        ("times", np.nan),
        ("times", 1e300),
        ("times", 3.0),
        ("weights", np.nan),
    ],
)
@pytest.mark.parametrize("row", [16_384, 50_000, 99_999])
def test_impossible_values_never_reach_a_kernel(path, column, value, row):
    overwrite(path, column, row, value)
    with pytest.raises(hawkes.HawkesError, match="damaged"):
        open_store(path).split(0.1)[1].to_frame()


def test_checksums_catch_a_plausible_value(path):
    overwrite(path, "weights", 7, 0.123)
    assert open_store(path).weights[7] == 0.123
    with pytest.raises(hawkes.HawkesError, match="weights of segment 0 fail their checksum"):
        verify(path)


def test_a_flipped_bit_is_refused_or_harmless(tmp_path):
    path, content, rng = tmp_path / "events.h5", FIXTURE.read_bytes(), np.random.default_rng(0)
    expected = open_store(FIXTURE)
    for position in [*range(96), *rng.choice(np.flatnonzero(np.frombuffer(content, np.uint8)), 300)]:
        flipped = bytearray(content)
        flipped[position] ^= 1 << rng.integers(8)
        path.write_bytes(flipped)
        try:
            verify(path)
        except hawkes.HawkesError:
            continue
        assert_same(open_store(path), expected)


def test_h5py_alone_reads_and_checks_a_store():
    with h5py.File(FIXTURE) as file:
        segments = [file["segments"][str(i)] for i in range(len(file["segments"]))]
        times = np.concatenate([segment["times"] for segment in segments])
        assert file["names"].asstr()[:].tolist() == ["007", "é", "=new"]
        assert zlib.crc32(segments[1]["times"][:]) == segments[1].attrs["crc32"][0]
    assert (pd.to_datetime(times) == open_store(FIXTURE).times).all()


def test_a_pickle_holds_the_path_as_it_was_given(tmp_path, monkeypatch):
    (tmp_path / "mount-a").mkdir()
    (shared := tmp_path / "shared").symlink_to("mount-a")
    hawkes.write(random_events(10), shared / "events.h5")
    monkeypatch.chdir(shared)
    monkeypatch.setenv("PWD", str(shared))
    pickles = [pickle.dumps(open_store(name)) for name in (shared / "events.h5", "events.h5")]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mount-a").rename("mount-b")  # as another machine has it
    shared.unlink()
    shared.symlink_to("mount-b")
    for pickled in pickles:
        assert_same(pickle.loads(pickled), random_events(10))
    shared.unlink()
    monkeypatch.chdir("mount-b")
    assert_same(pickle.loads(pickles[1]), random_events(10))


def test_a_column_that_a_repack_left_unaligned_is_read(tmp_path):
    hawkes.write(random_events(1000), path := tmp_path / "events.h5")
    with h5py.File(path, "r+") as file:
        times = file["segments/0/times"][:]
    with h5py.File(path, "r+", alignment_threshold=1, alignment_interval=4099) as file:
        file["moved"] = times
        assert file["moved"].id.get_offset() % 8
        del file["segments/0/times"]
        file.move("moved", "segments/0/times")
    events = pickle.loads(pickle.dumps(open_store(path)))
    assert events.times.flags.aligned
    assert_same(events, random_events(1000))

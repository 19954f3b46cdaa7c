import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hawkes
from hawkes import Events
from hawkes.io.sorting import merged
from hawkes.io.store.reader import open_store, verify
from tests.event_samples import KINDS, assert_same, random_events


@pytest.fixture
def path(tmp_path):
    return tmp_path / "events.h5"


def appended(path, *parts):
    for part in parts:
        hawkes.write(part, path, append=True)
    verify(path)
    return open_store(path)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "windows"])
def test_appending_the_halves_gives_the_whole(path, kind):
    assert_same(appended(path, *KINDS[kind].split(0.5)), KINDS[kind])


def test_many_appends_equal_one_write(path):
    whole = random_events(400)
    pieces = np.array_split(np.arange(400), 40)
    assert_same(
        appended(path, *(Events(whole.times[i], whole.streams[i], whole.names) for i in pieces)), whole
    )


def test_an_append_changes_no_old_byte_but_the_superblock(path):
    before = appended(path, random_events(1000))
    content, inode = path.read_bytes(), path.stat().st_ino
    with h5py.File(path) as reader:
        after = appended(path, random_events(10, start=100, names="zb"))
        assert reader["counts"][:].sum() == 1000
    assert path.stat().st_ino == inode
    assert path.read_bytes()[96 : len(content)] == content[96:]
    assert_same(before, random_events(1000))
    assert after.names == [*"abcde", "z"]
    assert after.to_frame().stream[1000:].tolist() == random_events(10, names="zb").to_frame().stream.tolist()
    assert after.counts.tolist() == np.bincount(after.streams).tolist()


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (None, None, [(1, np.nextafter(6, 7))]),
        ([(0, 3)], [(4, 7)], [(0, 3), (4, 7)]),
        ([(0, 4)], [(4, 7)], [(0, 7)]),
        ([(0, 3)], None, [(0, 3), (5, np.nextafter(6, 7))]),
        ([(0, 10)], None, [(0, 10)]),
        ([(0, 1.5), (1.5, 5.5)], [(4, 7), (8, 9)], [(0, 1.5), (1.5, 7), (8, 9)]),
    ],
)
def test_windows_are_joined(path, old, new, expected):
    both = appended(path, Events([1, 2], ["a", "a"], windows=old), Events([5, 6], ["a", "a"], windows=new))
    np.testing.assert_array_equal(both.windows, expected)


def test_new_streams_may_cover_the_stored_time_and_keep_its_gaps(path):
    old = Events([1, 6], ["b", "b"], windows=[(0, 3), (5, 8)])
    both = appended(path, old, Events([0.5, 2, 7], ["a", "a", "a"]))
    assert_same(both, Events([0.5, 1, 2, 6, 7], list("ababa"), ["b", "a"], old.windows))
    with pytest.raises(hawkes.HawkesError, match=r"4\.0 lies outside"):
        appended(path, Events([4], ["c"]))
    assert_same(open_store(path), both)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (random_events(100), "may be there already"),
        (random_events(5, start=100, weighted=True), "weights"),
        (KINDS["utc"], "datetimes with a zone cannot join"),
    ],
)
def test_a_refused_append_changes_nothing(path, new, message):
    appended(path, random_events(100))
    content = path.read_bytes()
    with pytest.raises(hawkes.HawkesError, match=message):
        appended(path, new)
    assert path.read_bytes() == content


def test_a_repeat_at_the_joint_is_kept_with_a_warning(path):
    appended(path, Events([1, 2], ["a", "a"]), Events([2], ["b"]))
    with pytest.warns(hawkes.HawkesWarning, match="'a' at 2.0"):
        assert appended(path, Events([2, 3], ["a", "b"])).counts.tolist() == [3, 2]


def test_the_store_keeps_its_zone(path):
    later = pd.to_datetime(["2021-01-01T00:00Z"])
    both = appended(path, KINDS["zone"], Events(later, ["7"]))
    assert both.tz == "America/New_York"
    assert both.to_frame().time.iloc[-1] == later[0]


@given(st.lists(st.lists(st.integers(0, 5)), min_size=1, max_size=4), st.integers(1, 4))
def test_merging_is_a_stable_sort(flows, size):
    def batches(index, stamps):
        for lo in range(0, len(stamps), size):
            yield [np.array(stamps[lo : lo + size]), np.full(len(stamps[lo : lo + size]), index)]

    found = merged(batches(index, sorted(flow)) for index, flow in enumerate(flows))
    rows = [row for batch in found for row in zip(*batch, strict=True)]
    assert rows == sorted((stamp, index) for index, flow in enumerate(flows) for stamp in flow)


@pytest.mark.parametrize("merging", [False, True])
def test_what_a_user_added_outlives_appends(path, merging):
    notes = {"desk": "Zürich", "tags": ["a", "bc"], "lot": np.int16(7), "long": "x" * 70_000}
    notes |= {f"note {i}": str(i) for i in range(12)}  # enough for HDF5 to store them in another way
    places = ["/", "names", "segments", "segments/0", "segments/0/times", "next"]
    appended(path, random_events(100))
    with h5py.File(path, "r+") as file:
        file["next/sectors"], file["alias"] = ["tech", "oil"], h5py.SoftLink("/next/sectors")
        for place in places:
            file[place].attrs.update(notes)
    for step in (1, 2, 3):
        new = random_events(10, names=str(step)) if merging else random_events(10, start=100 * step)
        assert len(appended(path, new)) == 100 + 10 * step
        with h5py.File(path, "r+") as file:
            for place in places:
                np.testing.assert_equal({name: file[place].attrs[name] for name in notes}, notes)
            assert file.attrs["lot"].dtype == np.int16
            assert file["alias"].asstr()[:].tolist() == ["tech", "oil"]
            file.attrs[f"step {step}"] = notes[f"step {step}"] = "added between appends"
            for place in places:
                file[place].attrs.update(notes)


def test_joining_segments_warns_of_attributes_that_clash(path):
    appended(path, random_events(10), random_events(10, start=100))
    with h5py.File(path, "r+") as file:
        file["segments/0"].attrs["day"], file["segments/1"].attrs["day"] = "Monday", "Tuesday"
    with pytest.warns(hawkes.HawkesWarning, match="only the first 'day'"):
        appended(path, random_events(10, names="z"))

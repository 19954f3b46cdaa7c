"""Kills, full disks and rival writers. Each writer is a fork of this process, which costs no start-up."""

import errno
import itertools
import os
import resource
import signal
import time
from contextlib import contextmanager

import h5py
import numpy as np
import pytest

import hawkes
from hawkes.io.hdf5 import transaction
from hawkes.io.hdf5.files import Format, create_hdf5
from hawkes.io.store.reader import StoreWriter, open_store, verify
from tests.event_samples import assert_same, random_events

# JAX and Python warn of any fork once there are threads. The children here use none.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork")

STEP = 2000
WHOLE = random_events(300 * STEP)


def piece(first, last):
    rows = slice(first * STEP, last * STEP)
    return hawkes.Events(WHOLE.times[rows], WHOLE.streams[rows], WHOLE.names)


def pieces_in(path):
    """How many pieces the store holds. It must be sound, and hold whole pieces from the first on."""
    events = open_store(path)
    assert_same(events, piece(0, len(events) // STEP))
    return len(events) // STEP


def grow(path, have, append):
    hawkes.write(piece(have if append else 0, have + 1), path, append=append)


@pytest.fixture
def path(tmp_path):
    hawkes.write(piece(0, 1), tmp_path / "events.h5")
    return tmp_path / "events.h5"


@contextmanager
def forked(work):
    """Run `work(report)` in a child until the block ends, and yield a pipe with a byte for each report."""
    receiving, sending = os.pipe()
    child = os.fork()
    if not child:
        try:
            work(lambda: os.write(sending, b"."))
        finally:
            os._exit(1)
    os.close(sending)
    with open(receiving, "rb", buffering=0) as reports:
        try:
            yield reports
        finally:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def keep_growing(path, append):
    def work(report):
        for have in range(pieces_in(path), 299):
            grow(path, have, append)
            report()

    return work


@pytest.mark.parametrize("append", [True, False])
def test_kills_at_random_moments_lose_nothing(path, append):
    rng = np.random.default_rng(0)
    for _ in range(50):
        hawkes.write(piece(0, 1), path)
        with forked(keep_growing(path, append)) as reports:
            assert reports.read(1)
            time.sleep(rng.uniform(0, 0.02))
        assert pieces_in(path) >= 2
        verify(path)
        with h5py.File(path) as file:
            assert file["counts"][:].sum() == pieces_in(path) * STEP
        grow(path, pieces_in(path), append=True)
        assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("append", [True, False])
def test_a_kill_after_each_write_leaves_the_old_or_the_new(path, append):
    def die_after(n_writes, report):
        write_at, calls = transaction._write_at, itertools.count(1)

        def fatal(*arguments):
            write_at(*arguments)
            if next(calls) == n_writes:
                os.kill(os.getpid(), signal.SIGKILL)

        transaction._write_at = fatal
        grow(path, 1, append)

    for n_writes in range(1, 100):
        with forked(lambda report, n=n_writes: die_after(n, report)) as reports:
            reports.read(1)  # returns when the child ends
        if pieces_in(path) != 1:
            break
    assert n_writes > 3
    assert pieces_in(path) == 2


@contextmanager
def room_for(n_bytes):
    """Make the system itself refuse to grow a file further. Python ignores the signal that comes with it."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("append", [True, False])
def test_a_full_disk_leaves_the_old_store(path, append):
    before = path.read_bytes()
    grow(path, 1, append)
    needed = path.stat().st_size
    path.write_bytes(before)
    for room in np.linspace(0, needed - 1, 20).astype(int):
        with pytest.raises(hawkes.HawkesError, match="Nothing was changed"), room_for(room):
            grow(path, 1, append)
        assert path.read_bytes() == before
        assert os.listdir(path.parent) == [path.name]


def test_a_disk_that_fills_only_at_the_sync_leaves_the_old_store(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(hawkes.HawkesError, match="no space left"):
        grow(path, 1, append=True)
    assert pieces_in(path) == 1


def test_a_full_disk_leaves_other_files_whole(tmp_path):
    for name in ("events.csv", "events.csv.gz", "events.parquet"):
        (tmp_path / name).write_text("old")
        with pytest.raises(hawkes.HawkesError, match="Nothing was changed"), room_for(1000):
            hawkes.write(piece(0, 1), tmp_path / name)
        assert (tmp_path / name).read_text() == "old"
    small = create_hdf5(tmp_path / "other.h5", Format("other", 1, "another file"))
    with pytest.raises(hawkes.HawkesError, match="Nothing was changed"), room_for(1000), small as root:
        root["values"] = np.arange(1000)
    assert len(os.listdir(tmp_path)) == 3


def test_readers_go_on_during_appends(path):
    seen = set()
    with forked(keep_growing(path, append=True)):
        for _ in range(10_000):
            seen.add(pieces_in(path))
            if len(seen) == 10:
                break
    assert len(seen) == 10


@pytest.mark.parametrize("append", [True, False])
def test_a_second_writer_is_refused(path, append):
    with StoreWriter(path, ["a"]) as writer:
        writer.add(np.array([1.0]), np.array([0]))
        with pytest.raises(hawkes.HawkesError, match="another writer"):
            grow(path, 1, append)
        assert pieces_in(path) == 1
    with h5py.File(path, "r+"), pytest.raises(hawkes.HawkesError, match="another writer"):
        grow(path, 1, append)
    assert open_store(path).names == ["a"]

"""What Windows does differently, imitated on Linux."""

import contextlib
import errno
import gc
import io
import json
import os
import pickle
import sys
import zoneinfo
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest

import hawkes
from hawkes.cli.main import _COMMANDS, main
from hawkes.io import atomic
from hawkes.io.hdf5 import transaction
from hawkes.io.store.reader import verify
from hawkes.io.tables import dates
from tests.event_samples import KINDS, assert_same, random_events

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it finds open files in /proc")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def is_mapped(path):
    return f"{os.path.realpath(path)}\n" in Path("/proc/self/maps").read_text()


def is_open(path):
    return os.path.realpath(path) in {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}


@pytest.fixture
def refusals(monkeypatch):
    """Open or mapped files cannot be removed or replaced, nor mapped ones cut. Yields each such attempt."""
    attempts = []

    def refuse(path):
        attempts.append(Path(path).name)
        raise PermissionError(errno.EACCES, "The file is being used by another process", os.fspath(path))

    def guarded(real):
        def change(*paths, **options):
            for path in paths:
                if is_open(path) or is_mapped(path):
                    refuse(path)
            return real(*paths, **options)

        return change

    class File(io.FileIO):
        def truncate(self, size):
            return refuse(self.name) if is_mapped(self.name) else super().truncate(size)

    def locking(descriptor, mode, length):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    opening = Path.open
    for name in ("unlink", "replace"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(
        Path, "open", lambda path, *a, **k: File(path, "r+") if a == ("r+b",) else opening(path, *a, **k)
    )
    monkeypatch.setattr(atomic, "_OPEN_FILES", Path("absent"))
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    gc.disable()  # so that nothing is let go by luck
    yield attempts
    gc.enable()


def test_no_write_needs_what_windows_forbids(refusals, cli):
    hawkes.write(random_events(100, names="ab"), "events.h5")
    hawkes.write(random_events(100, names="ab"), "events.h5")
    hawkes.write(random_events(100, start=50, names="ab"), "events.h5", append=True)
    hawkes.write(random_events(100, names="c"), "events.h5", append=True)  # merges into a new file
    hawkes.write(random_events(100, names="d"), "more.csv")
    hawkes.HawkesModel([1.0], [[0.1]], 1.0).save("model.h5")
    for line in [
        "import more.csv --out events.h5 --append",
        "import events.h5 --out all.csv",
        "import more.csv --out all.parquet",
        "import all.csv --out events.h5",
        *["simulate model.h5 --duration 10 --out drawn.h5"] * 2,
    ]:
        run = cli(*line.split())
        assert run.code == 0, run.err
    assert len(pickle.loads(pickle.dumps(hawkes.read("events.h5")))) == 400
    hawkes.write(random_events(5), "events.h5")
    assert refusals == []
    assert not [name for name in os.listdir() if name.startswith(".")]


def test_a_mapped_store_takes_appends_but_is_not_replaced(refusals, monkeypatch):
    hawkes.write(random_events(100), "events.h5")
    held = hawkes.read("events.h5")
    with open("events.h5", "ab") as file:  # the tail of a killed append
        file.write(b"\xff" * 100_000)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr(transaction, "_rehearse", lambda *arguments: 1 / 0)
        hawkes.write(random_events(70, start=50), "events.h5", append=True)
    hawkes.write(random_events(100, start=50), "events.h5", append=True)
    with pytest.raises(hawkes.HawkesError, match=r"in use.*delete any Events"):
        hawkes.write(random_events(5), "events.h5")
    verify("events.h5")
    assert (len(held), len(hawkes.read("events.h5")), os.listdir()) == (100, 200, ["events.h5"])
    garbage = [held]
    garbage.append(garbage)
    del held, garbage
    hawkes.write(random_events(5), "events.h5")
    assert_same(hawkes.read("events.h5"), random_events(5))


def test_a_second_writer_is_refused(refusals):
    with atomic.sole_writer("events.h5"), pytest.raises(hawkes.HawkesError, match="another writer"):
        hawkes.write(random_events(5), "events.h5")
    assert (refusals, os.listdir()) == ([], [])


def in_cp1252(*arguments):
    streams = [io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for _ in range(2)]
    with (
        contextlib.redirect_stdout(streams[0]),
        contextlib.redirect_stderr(streams[1]),
        pytest.raises(SystemExit) as stop,
    ):
        main(list(arguments))
    return stop.value.code, *(stream.buffer.getvalue().decode("cp1252") for stream in streams)


LINES = {
    "demo": "--report 東.html",
    "info": "東.h5",
    "import": "東.h5 --out 東.csv",
    "cluster": "東.h5 --out 東.csv",
    "fit": "東.h5 --method least-squares --decay 2 --baseline constant --out 東2.h5",
    "check": "東.h5 --model model.h5 --out 東.csv",
    "simulate": "model.h5 --duration 10",
    "forecast": "model.h5 東.h5 --horizon 1",
    "rate": "東.h5 --period 100 --out 東.csv",
    "demand": "parts.csv --method croston --out 東.csv",
}


@pytest.mark.parametrize("command", LINES)
def test_every_command_prints_to_a_code_page(command, monkeypatch):
    model = hawkes.HawkesModel([0.5, 0.4], [[0.3, 0.2], [0.2, 0.1]], 2.0, names=["東京", "Łódź é"])
    model.save("model.h5")
    hawkes.write(model.simulate(500), "東.h5")
    months = pd.date_range("2020-01-01", periods=24, freq="MS")
    pd.DataFrame({"date": months, "item": "東京", "demand": np.arange(24) % 3}).to_csv(
        "parts.csv", index=False
    )
    # The demo's fit and page print nothing, and are slow.
    monkeypatch.setattr("hawkes.cli.demo_command._fit_and_forecast", lambda *arguments: ())
    monkeypatch.setattr("hawkes.cli.demo_command.write_page", lambda *arguments, **options: None)
    code, out, err = in_cp1252(command, *LINES[command].split())
    assert code == 0, err
    assert "\\u6771" in out + err


def test_help_errors_and_json_in_a_code_page():
    assert [in_cp1252(command, "--help")[0] for command in _COMMANDS] == [0] * len(_COMMANDS)
    assert in_cp1252("info", "東.csv")[::2] == (2, "Error: The file \\u6771.csv does not exist.\n")
    hawkes.write(hawkes.Events([1.0, 2.0], ["東京", "é"]), "events.h5")
    assert json.loads(in_cp1252("import", "events.h5", "--out", "東.h5", "--json")[1])["out"] == "東.h5"


@pytest.mark.parametrize("typed", ["america/new_york", "AMERICA/NEW_YORK", "America/New_york"])
def test_a_zone_is_kept_in_its_own_case(monkeypatch, typed):
    def ignoring_case(key):
        data = Path(pytest.importorskip("tzdata").__file__).parent / "zoneinfo/America/New_York"
        return zoneinfo.ZoneInfo.from_file(io.BytesIO(data.read_bytes()), key)

    monkeypatch.setattr(dates, "ZoneInfo", ignoring_case)
    Path("events.csv").write_text("time,stream\n2024-01-02 09:30:00,a\n2024-01-02 09:31:07,b\n")
    for tz in (typed, ignoring_case(typed)):
        hawkes.write(hawkes.read("events.csv", tz=tz), "events.h5")
        with h5py.File("events.h5") as file:
            assert file.attrs["tz"] == b"America/New_York"
    hawkes.write(KINDS["zone"], "events.h5")
    with h5py.File("events.h5", "r+") as file:  # as release 0.1 wrote it on Windows
        file.attrs["tz"] = typed
    assert_same(hawkes.read("events.h5"), KINDS["zone"])

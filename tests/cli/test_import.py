import json
import os

import numpy as np
import pandas as pd
import pytest

import hawkes
from hawkes.io import sorting
from hawkes.io.atomic import sole_writer
from tests.event_samples import KINDS, assert_same, random_events


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sorting, "RUN_EVENTS", 100)


@pytest.fixture
def imported(cli):
    def run(*arguments, out="out.h5"):
        result = cli("import", *arguments, "--out", out)
        assert result.code == 0, result.err
        return hawkes.read(out)

    return run


def ticks(n=2000, seed=0):
    """Unsorted rows with many ties."""
    rng = np.random.default_rng(seed)
    times = pd.Timestamp("2024-03-01", tz="UTC") + pd.to_timedelta(rng.integers(500, size=n), "s")
    symbols = rng.choice(["10", "9", "007", "NA", "b"], n)
    return pd.DataFrame({"time": times, "symbol": symbols, "last": rng.integers(100, 103, n)})


@pytest.mark.parametrize("options", [{}, {"price": "last"}, {"tz": "Asia/Tokyo"}])
def test_unsorted_files_import_as_they_read(imported, options):
    files = [f"part{seed}.csv" for seed in range(3)]
    for seed, file in enumerate(files):
        ticks(seed=seed).to_csv(file, index=False)
    options = {"stream": "symbol", **options}
    flags = [f"--{name}={value}" for name, value in options.items()]
    assert_same(imported("part*.csv", *flags), hawkes.read(files, **options))
    assert sorted(os.listdir()) == ["out.h5", *files]


@pytest.mark.parametrize("kind", KINDS)
def test_a_store_is_exported_and_comes_back_the_same(imported, kind):
    hawkes.write(KINDS[kind], "first.h5")
    imported("first.h5", out="table.parquet")
    assert_same(imported("table.parquet"), KINDS[kind])
    assert sorted(os.listdir()) == ["first.h5", "out.h5", "table.parquet"]


def test_append_adds_events_and_streams(cli):
    first, second = random_events(300, names="ab"), random_events(200, start=10, names="bc")
    for events in (first, second):
        hawkes.write(events, "day.csv")
        result = cli("import", "day.csv", "--out", "all.h5", "--append", "--json")
    told, whole = json.loads(result.out), hawkes.read("all.h5")
    assert (told["n_added"], told["n_events"], told["n_streams"]) == (200, 500, 3)
    assert (told["start"], told["stop"]) == (first.times[0], second.times[-1])
    assert whole.names == ["a", "b", "c"]
    np.testing.assert_array_equal(whole.times, np.r_[first.times, second.times])
    again = cli("import", "day.csv", "--out", "all.h5", "--append")
    assert (again.code, len(hawkes.read("all.h5"))) == (2, 500)
    assert "may be there already" in again.err


def test_stores_and_tables_are_merged(imported):
    first, second = random_events(300), random_events(300, seed=1)
    hawkes.write(first, "first.h5")
    hawkes.write(second, "second.csv")
    both = hawkes.Events(np.r_[first.times, second.times], np.r_[first.streams, second.streams], first.names)
    assert_same(imported("first.h5", "second.csv"), both)


@pytest.mark.parametrize("file", ["all.h5", "all.csv"])
def test_a_slice_of_time_and_streams(imported, file):
    events = random_events(1000)
    hawkes.write(events, file)
    found = imported(file, "--start", 2, "--stop", 7.5, "--select", "d", "--select", "a")
    assert_same(found, events.between(2, 7.5).select(["d", "a"]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["old.h5", "--out", "old.h5"], "is an input"),
        (["*.h5", "--out", "old.h5", "--append"], "is an input"),
        (["new.csv", "--out", "new.csv"], "is an input"),
        (["new.csv", "--out", "other.csv", "--append"], "only a store"),
        (["new.csv", "--out", "old.h5", "--select", "z"], "do not include 'z'"),
        (["new.csv", "--out", "old.h5", "--stop", "1"], "No observed time"),
        (["new.csv", "absent.csv", "--out", "old.h5"], "absent.csv"),
        (["old.h5", "--out", "other.h5", "--unit", "s"], "--unit is for tables"),
    ],
)
def test_a_refusal_changes_nothing(cli, tmp_path, arguments, message):
    hawkes.write(random_events(10), "old.h5")
    hawkes.write(random_events(10, start=5), "new.csv")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    result = cli("import", *arguments)
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_second_writer_is_refused(cli):
    hawkes.write(random_events(10), "new.csv")
    with sole_writer("out.h5"):
        assert "another writer" in cli("import", "new.csv", "--out", "out.h5").err


def test_checksums_are_verified_on_request(cli, tmp_path):
    hawkes.write(hawkes.Events([1.0, 2.5, 4.0], [0, 0, 0]), path := tmp_path / "old.h5")
    assert cli("import", path, "--out", "copy.h5", "--verify").code == 0
    path.write_bytes(path.read_bytes().replace(np.float64(2.5).tobytes(), np.float64(3).tobytes()))
    assert "fail their checksum" in cli("import", path, "--out", "copy.h5", "--verify").err
    with pytest.raises(hawkes.HawkesError, match="fail their checksum"):
        hawkes.read(path, verify=True)


def test_a_file_in_an_input_folder_is_not_overwritten(cli):
    os.mkdir("days")
    ticks().to_csv("days/monday.csv", index=False)
    assert "would be overwritten" in cli("import", "days", "--out", "days/monday.csv").err


def test_a_file_on_standard_input_is_not_overwritten(cli, monkeypatch):
    ticks().to_csv("ticks.csv", index=False)
    with open("ticks.csv") as file:
        monkeypatch.setattr("sys.stdin", file)
        assert "would be overwritten" in cli("import", "-", "--out", "ticks.csv").err


@pytest.mark.parametrize("out", ["ticks.xlsx", "ticks.csv.bz2"])
def test_a_store_is_not_written_under_the_name_of_another_format(cli, out):
    ticks().to_csv("ticks.csv", index=False)
    assert cli("import", "ticks.csv", "--out", out).code == 2
    assert os.listdir() == ["ticks.csv"]


def test_the_column_flags_of_a_table_only_warn_on_its_store(cli, tmp_path):
    hawkes.write(hawkes.Events([1.0, 2.0], ["a", "b"]), store := tmp_path / "e.h5")
    for command in (["info", store], ["import", store, "--out", tmp_path / "copy.h5"]):
        run = cli(*command, "--time", "ts", "--stream", "symbol")
        assert run.code == 0
        assert "were not used" in run.err


def test_sequences_are_imported_appended_and_shown(imported, cli):
    pd.DataFrame({"who": list("abab"), "time": [1, 2, 3, 2], "type": list("xxyx")}).to_csv(
        "1.csv", index=False
    )
    pd.DataFrame({"who": ["c"], "time": [0.5], "type": ["z"]}).to_csv("2.csv", index=False)
    flags = ["--sequence", "who", "--observed", "0", "10"]
    imported("1.csv", *flags)
    events = imported("2.csv", *flags, "--append")
    assert (events.sequences.tolist(), events.duration) == (list("aabbc"), 30)
    again = cli("import", "2.csv", *flags, "--append", "--out", "out.h5")
    assert (again.code, "sequences named 'c'" in again.err) == (2, True)
    for source in (["out.h5"], ["1.csv", "2.csv", *flags]):
        summary = json.loads(cli("info", *source, "--json").out)
        assert (summary["n_sequences"], summary["start"], summary["stop"]) == (3, 0.5, 3)
        assert (summary["n_ties"], summary["sequences"]["events"]["max"]) == (1, 2)
        assert summary["longest_gaps"] == [{"start": 1, "length": 2, "sequence": "a"}]
    assert "Sequences   3, of 1 to 2 events" in cli("info", "out.h5").out


def test_a_table_on_one_clock_takes_its_window(imported, cli):
    pd.DataFrame({"time": [1, 2.5]}).to_csv("1.csv", index=False)
    assert imported("1.csv", "--observed", "0", "10").windows.tolist() == [[0, 10]]
    for command in (["info"], ["import", "--out", "out.h5"]):
        assert "outside the observation" in cli(*command, "1.csv", "--observed", "0", "2").err
    assert "--observed" in cli("info", "out.h5", "--observed", "0", "10").err

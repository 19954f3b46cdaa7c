import json

import numpy as np
import pytest

import hawkes
from hawkes.data import diagnostics
from hawkes.data.events import record_of

TICKS = """time,symbol
2024-01-31T10:00:00.250Z,a
2024-01-31T10:00:00.250Z,b
2024-01-31T10:00:00.250Z,a
2024-01-31T10:00:01.000Z,b
2024-01-31T12:00:01.000Z,a
"""


@pytest.fixture
def ticks(tmp_path):
    (tmp_path / "ticks.csv").write_text(TICKS)
    return tmp_path / "ticks.csv"


def test_json(cli, ticks):
    result = cli("info", ticks, "--json")
    summary = json.loads(result.out)
    assert (summary["n_events"], summary["n_streams"], summary["counts"]) == (5, 2, {"a": 3, "b": 2})
    assert (summary["start"], summary["stop"]) == ("2024-01-31T10:00:00.250Z", "2024-01-31T12:00:01Z")
    assert (summary["n_ties"], summary["n_duplicates"], summary["resolution"]) == (2, 1, 0.01)
    assert summary["longest_gaps"][0] == {"start": "2024-01-31T10:00:01Z", "length": 7200}
    assert summary["memory_bytes"]["events"] == 60
    assert "Times: 'time', read as datetimes in UTC" in result.err


def test_text(cli, ticks):
    result = cli("info", ticks, "--stream", "none")
    assert result.code == 0
    for part in (
        "longest 2 h from 2024-01-31T10:00:01Z",
        "2 (40.0%) repeat both",
        "ticks every 10 ms",
        "MiB",
    ):
        assert part in result.out


@pytest.mark.parametrize("times", [[], [3.0], [3.0, 3.0]])
def test_events_with_nothing_between_them(cli, tmp_path, times):
    hawkes.write(hawkes.Events(times, [0] * len(times), ["a", "b"], [(0, 9)]), tmp_path / "few.h5")
    assert "silent" in cli("info", tmp_path / "few.h5").out
    assert json.loads(cli("info", tmp_path / "few.h5", "--json").out)["resolution"] is None


def test_a_bad_row_stops_the_command_unless_it_may_be_skipped(cli, ticks):
    ticks.write_text(TICKS + "soon,a\n")
    refused = cli("info", ticks, "--json")
    assert (refused.code, refused.out) == (2, "")
    assert "line 7: the time 'soon'" in refused.err
    assert "Skipped 1 bad row" in cli("info", ticks, "--skip-bad-rows").err


def test_the_audit_matches_a_plain_count_across_blocks_and_windows(monkeypatch):
    monkeypatch.setattr(diagnostics, "_BLOCK", 7)
    rng = np.random.default_rng(0)
    times, streams = rng.integers(0, 90, 200) ** 2, rng.integers(0, 3, 200)
    times[times > 4000] += 10**6
    found = diagnostics.audit(record_of(hawkes.Events(times, streams, windows=[(0, 4001), (10**6, 10**7)])))
    assert found.n_ties == 200 - len(set(times))
    assert found.n_duplicates == 200 - len(set(zip(times, streams, strict=True)))
    assert [length for _, length in found.longest_gaps] == sorted(np.diff(np.sort(times)))[-2:-5:-1]


def test_times_without_a_zone_are_never_printed_as_utc(cli, tmp_path):
    table, store, model = (tmp_path / name for name in ("calls.csv", "calls.h5", "model.h5"))
    table.write_text("time\n2024-01-31 10:00:00\n2024-01-31 11:00:00\n")
    hawkes.HawkesModel([1.0], [[0.0]], 1.0, names=["calls"]).save(model)
    for command in (
        ["info", table],
        ["import", table, "--out", store],
        ["forecast", model, store, "--horizon", "1s"],
    ):
        printed = cli(*command).out
        assert "2024-01-31T11:00:00" in printed
        assert "Z" not in printed
    assert "among 1 stream, from 2 events" in cli("cluster", store).out


def test_a_pair_of_stream_columns_comes_with_advice(cli, tmp_path):
    (tmp_path / "mail.csv").write_text("time,from,to\n1,a,b\n2,b,a\n")
    assert "sender's column alone" in cli("info", tmp_path / "mail.csv", "--stream", "from,to").err

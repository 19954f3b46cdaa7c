"""Sequences in tables: named by columns or files, held in rows, exported, and left unnamed."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hawkes
from hawkes import Events, HawkesError, HawkesWarning
from hawkes.io import sorting
from hawkes.io.importing import import_events
from hawkes.io.tables import frames
from tests.sequence_samples import assert_same_sequences, varied

FILES = Path(__file__).parent / "guessed_files"


def runs(seed, n_sequences=12):
    """A table in order of its sequences, each of which starts near 0."""
    rng = np.random.default_rng(seed)
    lengths = rng.integers(3, 15, n_sequences)
    times = np.concatenate([rng.exponential(1, n).cumsum().round(3) for n in lengths])
    kinds = rng.choice(["a", "b c", "it's, d"], len(times))
    return pd.DataFrame({"who": np.arange(n_sequences).repeat(lengths), "time": times, "type": kinds})


def events_in(frame, **options):
    return Events(frame.time, frame.type, sequences=frame.who, **options)


@pytest.mark.parametrize("seed", range(8))
def test_parquet_keeps_sequences_whole(seed, tmp_path):
    for events in (varied(seed), varied(seed).select(["1"])):
        hawkes.write(events, tmp_path / "events.parquet")
        import_events(tmp_path / "events.parquet", tmp_path / "events.h5")
        for name in ("events.parquet", "events.h5"):
            assert_same_sequences(hawkes.read(tmp_path / name), events)


def test_parquet_keeps_one_window_for_all_and_names_that_look_like_numbers(tmp_path):
    ids = pd.Categorical(["2", "2", "1"], ["1", "2", "3"])
    events = Events([1.0, 2, 1], ["a"] * 3, windows=(0, 5), sequences=ids)
    hawkes.write(events, tmp_path / "events.parquet")
    assert_same_sequences(hawkes.read(tmp_path / "events.parquet"), events)


@pytest.mark.parametrize("seed", [1, 3, 5, 7])
def test_text_and_frames_keep_sequences_that_have_no_windows(seed, tmp_path):
    events = varied(seed)
    hawkes.write(events, tmp_path / "events.csv")
    assert_same_sequences(hawkes.read(tmp_path / "events.csv"), events)
    assert_same_sequences(Events.from_frame(events.to_frame()), events)
    assert hawkes.read(tmp_path / "events.csv", sequence="none").sequences is None


def test_text_says_that_it_loses_windows_and_empty_sequences(tmp_path):
    with pytest.warns(HawkesWarning, match="windows; the sequences without events"):
        hawkes.write(varied(0), tmp_path / "events.csv")


@pytest.mark.parametrize("windows", [None, (0, 40)])
@pytest.mark.parametrize("seed", range(3))
def test_a_column_names_the_sequences_of_shuffled_rows(seed, windows, tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "RUN_EVENTS", 16)
    monkeypatch.setattr(sorting, "_LEAST_READ", 5)
    monkeypatch.setattr(frames, "_BLOCK_ROWS", 11)
    frame = runs(seed).sample(frac=1, random_state=seed)
    frame["who"] = frame.who if seed else "user " + frame.who.astype(str)
    expected, paths = events_in(frame, windows=windows), [tmp_path / "x.csv", tmp_path / "y.csv"]
    frame[:40].to_csv(paths[0], index=False)
    frame[40:].to_csv(paths[1], index=False)
    import_events(paths, tmp_path / "events.h5", sequence="who", windows=windows)
    assert_same_sequences(hawkes.read(tmp_path / "events.h5"), expected)
    assert_same_sequences(hawkes.read(paths, sequence="who", windows=windows), expected)
    assert_same_sequences(Events.from_frame(frame, sequence="who", windows=windows), expected)


def test_each_file_may_be_a_sequence(tmp_path):
    for name, rows in [("run-1", "0.5\n2\n"), ("run-2", "0.25\n"), ("run-3", "")]:
        (tmp_path / f"{name}.csv").write_text(f"time\n{rows}")
    events = hawkes.read(tmp_path, sequence="file", windows=(0, 3))
    assert (events.sequences.tolist(), events.names) == (["run-1", "run-1", "run-2"], ["events"])
    assert events.duration == 9
    assert "Left out 1 sequence without events" in " ".join(hawkes.read(tmp_path, sequence="file").notes)


def test_bad_sequences_are_refused_with_the_cause(read, tmp_path):
    content = "time,who,price\n1,a,5\n2,,6\n3,a,7\n4,a,8\n5,b,9\n"
    for options, cause in [
        ({"sequence": "who"}, "line 3: the sequence in 'who' is missing"),
        ({"sequence": "whom"}, "no column 'whom'.*--sequence"),
        ({"sequence": "time"}, "no second role"),
        ({"sequence": "who", "price": "price"}, "--price or --sequence"),
        ({"sequence": "who", "skip_bad_rows": True, "windows": (0, 5)}, "outside.*The first is b"),
    ]:
        with pytest.raises(HawkesError, match=cause):
            read(content, **options)
        with pytest.raises(HawkesError, match=cause):
            import_events(tmp_path / "events.csv", tmp_path / "events.h5", **options)


def as_lists(frame):
    return [
        {
            "dim_process": 3,
            "seq_idx": int(who),
            "seq_len": len(own),
            "time_since_last_event": np.diff(own.time, prepend=0).tolist(),
            "time_since_start": own.time.tolist(),
            "type_event": own.type.tolist(),
        }
        for who, own in frame.groupby("who")
    ]


def as_records(row):
    return pd.DataFrame(row).iloc[:, 3:].to_dict("records")


LIST_WRITERS = {
    "inner.json": lambda rows, path: path.write_text(
        json.dumps([{"events": as_records(row)} for row in rows])
    ),
    "a.json": lambda rows, path: path.write_text(json.dumps(rows, indent=1)),
    "remark.json": lambda rows, path: path.write_text(f"// exported\n{json.dumps(rows)}"),
    "a.jsonl": lambda rows, path: path.write_text("\n".join(map(json.dumps, rows))),
    "a.parquet": lambda rows, path: pd.DataFrame(rows).to_parquet(path),
    "python.csv": lambda rows, path: pd.DataFrame(rows).to_csv(path, index=False),
    "json.tsv": lambda rows, path: pd.DataFrame(rows).map(json.dumps).to_csv(path, index=False, sep="\t"),
    "nested.json": lambda rows, path: path.write_text(
        json.dumps({"dim_process": 3, "train": [as_records(row) for row in rows]})
    ),
}


@pytest.mark.parametrize("name", LIST_WRITERS)
def test_lists_in_cells_are_sequences(name, tmp_path):
    frame = runs(len(name))
    LIST_WRITERS[name](as_lists(frame), tmp_path / name)
    assert_same_sequences(hawkes.read(tmp_path / name), events_in(frame))


def test_lists_of_several_files_stay_apart_and_empty_ones_count(tmp_path):
    for name in ("train", "test"):
        rows = [
            {"times": [0.5, 1.5], "marks": [0, 1]},
            {"times": [], "marks": []},
            {"times": [1], "marks": [1]},
        ]
        (tmp_path / f"{name}.json").write_text(json.dumps(rows))
    events = hawkes.read(tmp_path, windows=(0, 2))
    assert events.sequence_names.tolist() == [f"{name}/{i}" for name in ("test", "train") for i in range(3)]
    assert (events.counts.tolist(), events.duration) == ([2, 4], 12)


def test_lists_that_do_not_match_or_hold_gaps_are_refused(read):
    rows = [{"times": [0.5, 1.5, 2], "type": [0, 1, 0]}] * 8 + [{"times": [1, 2], "type": [0]}]
    with pytest.raises(HawkesError, match="record 9: 'type' has 1 item for 2 times"):
        read(json.dumps(rows), "a.json")
    with pytest.raises(HawkesError, match="gaps between events"):
        read(json.dumps([{"time_delta": [0.5, 0.1, 2]}] * 3), "a.json")


def test_a_row_of_lists_that_names_a_stream_is_no_sequence(read):
    events = read(json.dumps([{"neuron": "a", "times": [0.5, 2]}, {"neuron": "b", "times": [1]}]), "a.json")
    assert (events.sequences, events.names, events.streams.tolist()) == (None, ["a", "b"], [0, 1, 0])


def test_a_row_may_hold_a_list_for_each_stream_or_one_stream_of_a_sequence(read):
    frame = runs(0, 5)
    frame["time"] += np.arange(len(frame)) / 2**20  # since ties would come in another order
    lists = frame.groupby(["who", "type"]).time.agg(list)
    rows = [{kind: lists.get((who, kind), []) for kind in frame.type.unique()} for who in range(5)]
    assert_same_sequences(read(json.dumps(rows), "a.json"), events_in(frame))
    assert_same_sequences(read(lists.rename_axis(["user", "type"]).to_csv()), events_in(frame))


def test_one_row_of_lists_and_stamps_in_brackets_are_no_sequences(read):
    alone = read(json.dumps([{"times": [0.5, 1.5, 2.5], "type": [0, 1, 0]}]), "a.json")
    assert (alone.sequences, alone.counts.tolist()) == (None, [2, 1])
    with pytest.raises(HawkesError, match="line 2: the time"):
        read("who,time\n" + "".join(f"a,[2024-01-01 10:00:0{i}]\n" for i in range(8)), header=True)


def test_options_name_rows_that_would_not_be_guessed(read):
    assert read("0.5 1.5 2.5\n0.1 0.2\n", sequence="row").sequences.tolist() == [0, 0, 0, 1, 1]
    events = read(
        "id,at,types\nu1,0.5;1.5;2.5,a;b;a\nu2,0.25;4.5,b;b\n", time="at", separator=",", header=True
    )
    assert (events.sequence_names.tolist(), events.counts.tolist()) == (["u1", "u2"], [2, 3])


def test_the_sequence_column_is_not_taken_for_the_times(read):
    frame = runs(1).assign(type=lambda own: own.type.str.len())
    assert_same_sequences(read(frame.to_csv(index=False, header=False), sequence=1), events_in(frame))
    days = read("day,time\n2024-01-01,09:30:00\n2024-01-01,15:30:00\n2024-01-02,09:31:00\n", sequence="day")
    assert days.sequences.tolist() == ["2024-01-01", "2024-01-01", "2024-01-02"]


def test_a_frame_s_unused_category_is_an_empty_sequence():
    frame = pd.DataFrame({"time": [1.0, 2], "who": pd.Categorical(["a", "b"], ["a", "b", "c"])})
    assert Events.from_frame(frame, sequence="who", windows=(0, 5)).duration == 15


@pytest.mark.parametrize("layout", [" ", ",", "\t", "labelled", "padded", "json", "jsonl"])
@pytest.mark.parametrize("seed", range(3))
def test_times_along_a_row_are_a_sequence(layout, seed, read):
    frame = runs(seed)
    rows = [own.time.tolist() for _, own in frame.groupby("who")]
    lines = {
        "labelled": [",".join([f"u{i:02}", *map(str, row)]) for i, row in enumerate(rows)],
        "padded": [",".join([*map(str, row), *[""] * (15 - len(row))]) for row in rows],
        "json": [json.dumps(rows)],
        "jsonl": map(json.dumps, rows),
    }.get(layout, [layout.join(map(str, row)) for row in rows])
    events = read("\n".join(lines))
    assert events.times.tolist() == frame.time.tolist()
    assert events.sequences.tolist() == [f"u{i:02}" if layout == "labelled" else i for i in frame.who]


@pytest.mark.parametrize(("name", "sizes"), [("row-a-sequence.txt", (56, 6)), ("lists.json", (20, 4))])
def test_files_with_a_sequence_per_row(name, sizes):
    events = hawkes.read(FILES / name)
    assert (len(events), len(events.sequence_names)) == sizes


def said(frame, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        notes = Events.from_frame(frame, **options).notes
    return " ".join([*notes, *(str(warning.message) for warning in caught)])


@pytest.mark.parametrize("seed", range(5))
def test_a_likely_sequence_column_is_pointed_out(seed):
    frame = runs(seed)
    assert "--sequence who" in said(frame)
    assert "--sequence" not in said(frame, sequence="none")
    for order in (["time"], ["type", "who"]):
        assert "--sequence patient_id" in said(frame.sort_values(order).rename(columns={"who": "patient_id"}))
    from_zero = frame.time - frame.groupby("who").time.transform("min")
    assert "--sequence user" in said(pd.DataFrame({"user": frame.who, "time": from_zero}))


@pytest.mark.parametrize("seed", range(5))
def test_other_columns_raise_no_alarm(seed):
    frame = runs(seed).rename(columns={"type": "stream"})
    in_time = frame.sort_values("time")[["time", "stream"]]
    for other in [
        frame.sample(frac=1, random_state=seed),
        frame.sort_values(["stream", "time"]).assign(sector=lambda own: own.stream.str.upper()),
        in_time.assign(sequence=np.arange(len(frame))),
        in_time.assign(sequence=in_time.groupby("stream").cumcount()),
        in_time.assign(session=np.arange(len(frame)) // 30),
        pd.DataFrame({"user": frame.who, "time": frame.time}),
    ]:
        assert "equence" not in said(other)


def test_names_that_start_again_are_doubted():
    both = pd.concat([runs(0).assign(split="train"), runs(1, 5).assign(split="test")])
    assert "--sequence split+who" in said(both, sequence="who")
    assert len(Events.from_frame(both, sequence="split+who").sequence_names) == 17
    for order in (["time"], ["type", "who", "time"]):
        assert "again" not in said(runs(0, 40).sort_values(order), sequence="who")


def test_the_real_sequences(real_data):
    taxi = real_data / "sequences" / "taxi" / "events.csv.gz"
    with pytest.warns(HawkesWarning, match=r"--sequence split\+sequence"):
        hawkes.read(taxi, sequence="sequence")
    assert len(hawkes.read(taxi, sequence="split+sequence").sequence_names) == 2000
    cascades = hawkes.read(real_data / "sequences" / "auspol" / "retweets.csv.gz", sequence="cascade")
    assert (len(cascades.sequence_names), len(cascades.names)) == (3333, 1)


@pytest.mark.parametrize("title", ["user_id", "Device"])
def test_an_unused_column_of_owners_is_pointed_out_in_rows_of_any_order(tmp_path, title):
    rng = np.random.default_rng(0)
    rows = (f"{time},{rng.choice(['buy', 'view'])},{rng.integers(20)}" for time in rng.random(300))
    (path := tmp_path / "log.csv").write_text("\n".join([f"time,stream,{title}", *rows]))
    assert f"--sequence {title}" in " ".join(hawkes.read(path).notes)
    assert "--sequence" not in " ".join(hawkes.read(path, stream=title).notes)

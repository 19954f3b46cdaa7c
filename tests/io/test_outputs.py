"""What an output may replace, what a kill leaves, and folders that cannot be written."""

import errno
import io
import os
import sys
from pathlib import Path

import h5py
import pytest
from matplotlib.figure import Figure

import hawkes
from hawkes.io import atomic, table_writing
from hawkes.io.importing import import_events
from hawkes.neural.training import Training, save_checkpoint
from tests.event_samples import assert_same, random_events
from tests.io.test_store_safety import forked

EVENTS = random_events(50)
MODEL = hawkes.HawkesModel([0.5, 0.4], [[0.3, 0.1], [0.2, 0.1]], 2.0)


def foreign(path):
    with h5py.File(path, "w") as file:
        file["values"] = [1.0]


def picture(path):
    with atomic.replacing(path) as temporary:
        Figure(figsize=(1, 1)).savefig(temporary, format="svg")


def page(path):
    with atomic.replacing(path) as temporary:
        temporary.write_bytes((Path(hawkes.__file__).parent / "report/assets/page.html").read_bytes())


#: The name that each writer would be given, and the writer.
WRITERS = {
    "events.h5": lambda path: hawkes.write(EVENTS, path),
    "model.h5": MODEL.save,
    "checkpoint.h5": lambda path: save_checkpoint(path, "a fit", Training({}, {}, (1.0,))),
    "events.parquet": lambda path: hawkes.write(EVENTS, path),
    "events.csv.gz": lambda path: hawkes.write(EVENTS, path),
    "edges.csv": MODEL.to_csv,
    "edges.graphml": MODEL.to_graphml,
    "plot.svg": picture,
    "report.html": page,
}
MAKERS = {**WRITERS, "foreign.h5": foreign}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize("old", MAKERS)
def test_a_file_is_replaced_only_by_its_own_kind(old):
    MAKERS[old](old)
    original = Path(old).read_bytes()
    for new, write in WRITERS.items():
        # Text has no signature, so only its name tells it from a placeholder.
        name = old if old == "edges.csv" else new
        if name != new and new.startswith("events"):  # whose format follows the name
            continue
        Path(name).write_bytes(original)
        before = contents()
        if new == old:
            write(name)
            continue
        with pytest.raises(hawkes.HawkesError, match="would be replaced by"):
            write(name)
        assert contents() == before


@pytest.mark.parametrize("name", WRITERS)
def test_an_empty_or_ruined_file_is_written_again(name):
    WRITERS[name](name)
    whole = Path(name).read_bytes()
    for ruin in (b"", b"old", b"\0" * 100, whole[: len(whole) // 2]):
        Path(name).write_bytes(ruin)
        WRITERS[name](name)
        assert Path(name).read_bytes() != ruin


@pytest.mark.parametrize(
    "line",
    [
        "fit absent.csv --out events.h5",
        "fit absent.csv --out edges.csv",
        "fit absent.csv --out checkpoint.h5",
        "fit absent.csv --method fastpoint --checkpoint model.h5",
        "fit absent.csv --edges store",
        "fit absent.csv --report store.html",
        "import absent.csv --out model.h5",
        "import absent.csv --out model.h5 --append",
        "import absent.csv --out foreign.h5",
        "simulate absent.h5 --duration 1 --out model.h5",
        "forecast absent.h5 absent.csv --horizon 1 --out store",
        "cluster absent.csv --out store",
        "demand absent.csv --out store",
        "rate absent.csv --plot store.png",
        "demo --out model.h5",
    ],
)
def test_a_command_refuses_another_kind_before_it_reads(cli, line):
    for name in ("events.h5", "model.h5", "checkpoint.h5", "foreign.h5", "edges.csv"):
        MAKERS[name](name)
    for name in ("store", "store.html", "store.png"):
        Path(name).write_bytes(Path("events.h5").read_bytes())
    before, run = contents(), cli(*line.split())
    assert (run.code, contents()) == (2, before)
    assert "would be replaced by" in run.err


@pytest.mark.parametrize("out", ["soft.h5", "hard.h5", "~/events.h5", "folder/../events.h5"])
def test_an_input_is_known_under_any_name(cli, monkeypatch, tmp_path, out):
    monkeypatch.setenv("HOME", str(tmp_path))
    hawkes.write(EVENTS, "events.h5")
    os.mkdir("folder")
    os.symlink("events.h5", "soft.h5")
    os.link("events.h5", "hard.h5")
    assert "is an input" in cli("import", "events.h5", "--stop", 1, "--out", out).err
    assert_same(hawkes.read("events.h5"), EVENTS)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("unnamed", [True, False] if sys.platform == "linux" else [False])
@pytest.mark.parametrize("out", ["out.csv", "out.parquet"])
def test_a_killed_export_leaves_no_data(monkeypatch, out, unnamed):
    hawkes.write(random_events(5000), "events.h5")
    if not unnamed:
        monkeypatch.setattr(atomic, "_OPEN_FILES", Path("absent"))

    def export(report):
        def batches_and_a_stall(events):
            yield from events.batches
            report()
            os.read(os.pipe()[0], 1)

        table_writing._shown_batches = batches_and_a_stall
        import_events("events.h5", out)

    with forked(export) as reports:
        assert reports.read(1)
    left = {path.name for path in Path().iterdir() if path.stat().st_size} - {"events.h5"}
    assert left == (set() if unnamed else {f".{out}.tmp"})
    import_events("events.h5", out)
    assert sorted(os.listdir()) == ["events.h5", out]


def test_a_file_is_written_where_hard_links_are_forbidden(monkeypatch):
    def forbidden(*arguments, **options):
        raise PermissionError(errno.EPERM, "")

    monkeypatch.setattr(os, "link", forbidden)
    hawkes.write(EVENTS, "events.h5")
    assert_same(hawkes.read("events.h5"), EVENTS)


def test_an_export_refuses_events_outside_the_windows():
    hawkes.write(hawkes.Events([1, 6], ["a", "a"], windows=[(0, 3), (5, 8)]), "gaps.h5")
    hawkes.write(hawkes.Events([4], ["b"]), "more.h5")
    with pytest.raises(hawkes.HawkesError, match=r"4\.0 lies outside"):
        import_events(["gaps.h5", "more.h5"], "both.parquet")


def deny(monkeypatch, number, is_denied):
    """Make opening fail as it would for a user without rights, which the superuser never sees."""

    def guarded(real):
        def opening(path, *arguments, **options):
            mode = arguments[0] if arguments else options.get("mode", "r")
            writes = mode & (os.O_WRONLY | os.O_RDWR) if isinstance(mode, int) else set(mode) & set("wax+")
            if not isinstance(path, int) and is_denied(Path(path), writes):
                raise OSError(number, os.strerror(number), os.fspath(path))
            return real(path, *arguments, **options)

        return opening

    for module in (io, os):
        monkeypatch.setattr(module, "open", guarded(module.open))


@pytest.mark.parametrize("number", [errno.EACCES, errno.EROFS])
def test_a_read_only_folder_is_named(cli, monkeypatch, tmp_path, number):
    hawkes.write(EVENTS, "events.h5")
    deny(monkeypatch, number, lambda path, writes: writes and path.resolve().is_relative_to(tmp_path))
    for name, write in WRITERS.items():
        with pytest.raises(hawkes.HawkesError, match=f"Cannot write {name}.*{tmp_path}, is read-only"):
            write(name)
    lines = ["import absent.csv --out new.h5", "import absent.csv --out new.csv", "fit absent.csv --out m.h5"]
    for line in [*lines, "import absent.csv --out events.h5 --append", "demo"]:
        run = cli(*line.split())
        assert (run.code, "read-only for you" in run.err, "Errno" in run.err) == (2, True, False)
    assert cli("info", "events.h5").code == 0


def test_an_unreadable_input_is_not_blamed_on_the_output(cli, monkeypatch):
    hawkes.write(EVENTS, "events.h5")
    deny(monkeypatch, errno.EACCES, lambda path, writes: path.name == "events.h5")
    assert "events.h5: permission denied" in cli("import", "events.h5", "--out", "new.h5").err

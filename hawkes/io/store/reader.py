"""Opening an event store: an HDF5 file whose columns are memory-mapped."""

import mmap
import os
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hawkes.data.columns import Column
from hawkes.data.events import BinnedEvents, Events, events_of
from hawkes.data.record import Record
from hawkes.data.sequences import fit_their_sequences, sequenced
from hawkes.errors import HawkesError, warn
from hawkes.io.atomic import PathLike
from hawkes.io.hdf5.files import damaged, open_bytes
from hawkes.io.store.counts import stored_bins
from hawkes.io.store.layout import Header, Segment, column_types, read_layout
from hawkes.io.store.writer import StoreWriter
from hawkes.progress import progress

__all__ = ["StoreWriter", "open_store", "verify"]

_CHECKED_BLOCK = 1 << 14
_BLOCKS_AT_ONCE = 16
_VERIFIED_BLOCK = 1 << 22
_MOST_REMEMBERED = 8


def check_no_table_options(names: list[str]) -> None:
    """Refuse options that would change a store's events. One command line may name a table's columns too."""
    for name in names:
        if name not in ("time", "stream"):
            flag = {"windows": "observed", "marks": "mark"}.get(name, name.replace("_", "-"))
            raise HawkesError(f"A store is read as it is, and --{flag} is for tables. Leave it out.")
    if names:
        warn("A store has its own times and streams, so --time and --stream were not used.")


def open_store(path: PathLike) -> Events:
    """The events of a store as it is now, unmoved by later writes. Rows are read when they are used."""
    if (bins := stored_bins(path)) is not None:
        return BinnedEvents(bins)
    with open_bytes(path) as file:
        header, segments = read_layout(file, path)
        content = _mapped(file)
    snapshot = _Snapshot(_spellings(path), header, segments)
    columns = {name: snapshot.column(name, content) for name in snapshot.types}
    record = Record(
        columns["times"],
        columns["streams"],
        header.names,
        header.windows,
        header.clock,
        columns.get("weights"),
        marks={name: columns[f"marks_{index}"] for index, name in enumerate(header.marks)},
        covariates=header.covariates,
    )
    if header.sequences is not None:
        record = sequenced(record, header.sequences)
    vars(record)["counts"] = header.counts  # seeds the cached property, which would read every row
    if record.n_events != len(record.stamps):
        raise damaged(path, "some of its events lie outside its windows")
    return events_of(record)


def verify(path: PathLike) -> None:
    """Read a whole store, and raise unless every column matches its checksum."""
    if stored_bins(path) is not None:
        return
    with open_bytes(path) as file:
        header, segments = read_layout(file, path)
        content = _mapped(file)
    with progress("Verifying", int(header.counts.sum())) as advance:
        for index, segment in enumerate(segments):
            for (name, extent), expected in zip(segment.columns.items(), segment.checksums, strict=False):
                column, checksum = extent.rows(content), 0
                for lo in range(0, len(column), _VERIFIED_BLOCK):
                    block = column[lo : lo + _VERIFIED_BLOCK]
                    checksum = zlib.crc32(block.data, checksum)
                    advance(len(block) / len(segment.columns))
                if checksum != expected:
                    raise damaged(path, f"the {name} of segment {index} fail their checksum")


def _mapped(file: BinaryIO) -> mmap.mmap:
    """The map lasts as long as any array over it."""
    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _spellings(path: PathLike) -> tuple[str, ...]:
    """Where another process should look for a file: from our working folder, and then from its own.

    Links are not followed, since a shared name may lead to a different mount on each machine.
    """
    full = Path(path).expanduser()
    if not full.is_absolute():
        folder = os.getcwd()
        with suppress(KeyError, OSError):  # the shell knows the name by which the folder was reached
            if os.path.isabs(os.environ["PWD"]) and os.path.samefile(os.environ["PWD"], folder):
                folder = os.environ["PWD"]
        full = folder / full
    return tuple(dict.fromkeys([str(full), os.fspath(path)]))


class _Snapshot:
    """A store at one moment, and which of its blocks have been checked. It holds no map and no open file."""

    def __init__(self, paths: tuple[str, ...], header: Header, segments: Sequence[Segment]) -> None:
        self._paths, self._header, self._segments = paths, header, segments
        self.types = column_types(header.clock, header.weighted, len(header.marks))
        self.fingerprint = zlib.crc32(repr([(len(part), part.checksums) for part in segments]).encode())
        n_blocks = -(-sum(map(len, segments)) // _CHECKED_BLOCK)
        self._checked = {name: bytearray(n_blocks) for name in self.types}

    def column(self, name: str, content: mmap.mmap) -> Column:
        parts = [part.columns[name].rows(content) for part in self._segments] or [
            np.empty(0, self.types[name])
        ]
        reopen = partial(_reopen, self._paths, len(self._segments), self.fingerprint, name)
        holds = partial(self._is_possible, name)
        gate = _CheckOnFirstUse(Column(parts), holds, self._checked[name], self._paths[0], name)
        return Column(parts, reopen, gate)

    def _is_possible(self, name: str, lo: int, rows: np.ndarray) -> bool:
        if name == "times" and self._header.sequences is not None:
            return fit_their_sequences(rows, lo, self._header.sequences.rows, self._header.windows)
        if name == "times":
            start, stop = self._header.windows[0, 0], self._header.windows[-1, 1]
            return bool(start <= rows[0] and rows[-1] < stop and (rows[1:] >= rows[:-1]).all())
        if name == "streams":
            return bool(rows.view(np.uint32).max() < len(self._header.names))
        if name != "weights":
            return bool(np.isfinite(rows).all())
        return bool(rows.min() >= 0 and rows.max() < np.inf)


class _CheckOnFirstUse:
    """Keeps impossible values from the kernels, which trust their input and could crash on them.

    A block is checked once, just before a kernel reads it, so the two share one trip to memory.
    """

    def __init__(
        self,
        column: Column,
        holds: Callable[[int, np.ndarray], bool],
        checked: bytearray,
        path: str,
        name: str,
    ) -> None:
        self._column, self._holds, self._checked, self._path, self._name = column, holds, checked, path, name

    def __call__(self, lo: int, rows: np.ndarray) -> np.ndarray:
        end = -(-(lo + len(rows)) // _CHECKED_BLOCK)
        first = self._checked.find(0, lo // _CHECKED_BLOCK, end)
        while first >= 0:
            last = min(first + _BLOCKS_AT_ONCE, end)
            # The margins span the joints between blocks, and catch a value that has misled a search.
            start, stop = max(first * _CHECKED_BLOCK - 2, 0), last * _CHECKED_BLOCK + 2
            if not self._holds(start, self._column.read(start, stop)):
                raise damaged(self._path, f"its {self._name} hold impossible values from about row {start:,}")
            self._checked[first:last] = b"\1" * (last - first)
            first = self._checked.find(0, last, end)
        return rows


#: A worker gets the same store with every share of every pass, and should parse and check it once.
_snapshots: dict[tuple[object, ...], _Snapshot] = {}


def _reopen(paths: tuple[str, ...] | Path, n_segments: int, fingerprint: int, name: str) -> Column:
    """A column as it was first opened, in this or another process. Appends since then do not matter.

    It is mapped afresh, so an idle worker holds none of its pages and does not keep it from being replaced.
    """
    paths = paths if isinstance(paths, tuple) else (str(paths),)  # pickles of release 0.1 hold one path
    failures = []
    for path in paths:
        try:
            with Path(path).expanduser().open("rb", buffering=0) as file:
                snapshot = _remembered(file, paths, n_segments)
                if snapshot.fingerprint == fingerprint:
                    return snapshot.column(name, _mapped(file))
            failures.append(f"The store {path} was replaced after these events were read. Read it again.")
        except OSError as error:
            failures.append(
                f"The store {path} cannot be opened again: {str(error.strerror).lower()}. "
                "It must stay in place, and every worker of a cluster must see it at that path."
            )
    raise HawkesError(failures[0])


def _remembered(file: BinaryIO, paths: tuple[str, ...], n_segments: int) -> _Snapshot:
    status = os.fstat(file.fileno())
    key = (paths, n_segments, status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)
    if (snapshot := _snapshots.get(key)) is None:
        header, segments = read_layout(file, file.name)
        if len(_snapshots) >= _MOST_REMEMBERED:
            _snapshots.clear()
        snapshot = _snapshots[key] = _Snapshot(paths, header, segments[:n_segments])
    return snapshot

"""Opening an event store: an HDF5 file whose columns are memory-mapped."""

import os
import zlib
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from hawkes.data.columns import Column
from hawkes.data.events import Events, events_of
from hawkes.data.record import Record
from hawkes.errors import HawkesError, warn
from hawkes.io.atomic import PathLike
from hawkes.io.hdf5.files import SIGNATURE, damaged
from hawkes.io.store.layout import Header, Segment, column_types, read_layout
from hawkes.io.store.writer import StoreWriter
from hawkes.progress import progress

__all__ = ["STORE_SUFFIXES", "StoreWriter", "is_store", "open_store", "verify"]

STORE_SUFFIXES = (".h5", ".hdf5", ".hdf")
_CHECKED_BLOCK = 1 << 14
_BLOCKS_AT_ONCE = 16
_VERIFIED_BLOCK = 1 << 22


def check_no_table_options(names: list[str]) -> None:
    """Refuse options that would change a store's events. One command line may name a table's columns too."""
    for name in names:
        if name not in ("time", "stream"):
            flag = name.replace("_", "-")
            raise HawkesError(f"A store is read as it is, and --{flag} is for tables. Leave it out.")
    if names:
        warn("A store has its own times and streams, so --time and --stream were not used.")


def is_store(path: PathLike) -> bool:
    """Whether a file is for `open_store` to open or refuse: it is HDF5, or is named as if it were."""
    file = Path(path).expanduser()
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        return opened.read(len(SIGNATURE)) == SIGNATURE or file.suffix.lower() in STORE_SUFFIXES


def open_store(path: PathLike) -> Events:
    """The events of a store as it is now, unmoved by later writes. Rows are read when they are used."""
    header, segments = read_layout(path)
    columns = _columns(Path(path).expanduser().resolve(), header, segments)
    record = Record(
        columns["times"],
        columns["streams"],
        header.names,
        header.windows,
        header.clock,
        columns.get("weights"),
    )
    vars(record)["counts"] = header.counts  # seeds the cached property, which would read every row
    if record.n_events != len(record.stamps):
        raise damaged(path, "some of its events lie outside its windows")
    return events_of(record)


def verify(path: PathLike) -> None:
    """Read a whole store, and raise unless every column matches its checksum."""
    header, segments = read_layout(path)
    with progress("Verifying", int(header.counts.sum())) as advance:
        for index, segment in enumerate(segments):
            for (name, column), expected in zip(segment.columns.items(), segment.checksums, strict=False):
                checksum = 0
                for lo in range(0, len(column), _VERIFIED_BLOCK):
                    block = column[lo : lo + _VERIFIED_BLOCK]
                    checksum = zlib.crc32(block.data, checksum)
                    advance(len(block) / len(segment.columns))
                if checksum != expected:
                    raise damaged(path, f"the {name} of segment {index} fail their checksum")


def _columns(path: Path, header: Header, segments: Sequence[Segment]) -> dict[str, Column]:
    start, stop, n_streams = header.windows[0, 0], header.windows[-1, 1], len(header.names)
    rules: dict[str, Callable[[np.ndarray], bool]] = {
        "times": lambda rows: bool(start <= rows[0] and rows[-1] < stop and (rows[1:] >= rows[:-1]).all()),
        "streams": lambda rows: rows.view(np.uint32).max() < n_streams,
        "weights": lambda rows: rows.min() >= 0 and rows.max() < np.inf,
    }
    columns = {}
    for name, dtype in column_types(header.clock, header.weighted).items():
        parts = [segment.columns[name] for segment in segments] or [np.empty(0, dtype)]
        reopen = partial(_reopen, path, len(segments), _fingerprint(segments), name)
        columns[name] = Column(parts, reopen, _CheckOnFirstUse(Column(parts), rules[name], path, name))
    return columns


class _CheckOnFirstUse:
    """Keeps impossible values from the kernels, which trust their input and could crash on them.

    A block is checked once, just before a kernel reads it, so the two share one trip to memory.
    """

    def __init__(self, column: Column, holds: Callable[[np.ndarray], bool], path: Path, name: str) -> None:
        self._column, self._holds, self._path, self._name = column, holds, path, name
        self._checked = bytearray(-(-len(column) // _CHECKED_BLOCK))

    def __call__(self, lo: int, rows: np.ndarray) -> np.ndarray:
        end = -(-(lo + len(rows)) // _CHECKED_BLOCK)
        first = self._checked.find(0, lo // _CHECKED_BLOCK, end)
        while first >= 0:
            last = min(first + _BLOCKS_AT_ONCE, end)
            # The margins span the joints between blocks, and catch a value that has misled a search.
            start, stop = max(first * _CHECKED_BLOCK - 2, 0), last * _CHECKED_BLOCK + 2
            if not self._holds(self._column.read(start, stop)):
                raise damaged(self._path, f"its {self._name} hold impossible values from about row {start:,}")
            self._checked[first:last] = b"\1" * (last - first)
            first = self._checked.find(0, last, end)
        return rows


def _fingerprint(segments: Sequence[Segment]) -> int:
    return zlib.crc32(repr([(len(segment), segment.checksums) for segment in segments]).encode())


def _reopen(path: Path, n_segments: int, fingerprint: int, name: str) -> Column:
    """A column as it was first opened, in this or another process. Appends since then do not matter."""
    try:
        status = os.stat(path)
    except OSError as error:
        raise HawkesError(
            f"The store {path} cannot be opened again: {str(error.strerror).lower()}. "
            "It must stay in place, and every worker of a cluster must see it at that path."
        ) from error
    return _cached_columns(path, n_segments, fingerprint, (status.st_ino, status.st_mtime_ns))[name]


@lru_cache(maxsize=2)
def _cached_columns(path: Path, n_segments: int, fingerprint: int, state: object) -> dict[str, Column]:
    # A worker gets the same store with every share of every pass, and should map and check it once.
    header, segments = read_layout(path)
    if _fingerprint(segments[:n_segments]) != fingerprint:
        raise HawkesError(f"The store {path} was replaced after these events were read. Read it again.")
    return _columns(path, header, segments[:n_segments])

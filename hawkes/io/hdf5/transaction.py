"""Adding to an HDF5 file so that a crash at any moment leaves either the old contents or the new.

HDF5 updates its metadata in place, in many writes. So it is never given the file itself, only a draft
that keeps its writes in memory. There it builds a whole new root group past the old end of the file,
with hard links to the old objects that stay. To commit, that tail is written and synced, and then one
small write points the superblock at the new root and the new end. No other old byte ever changes, so
readers need no lock: whichever superblock they saw describes a complete file.
"""

import io
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from h5py import h5d, h5o, h5p, h5s, h5t

from hawkes.errors import HawkesError
from hawkes.io.atomic import swapping_in
from hawkes.io.hdf5.files import LIBVER
from hawkes.io.kinds import HDF5_SIGNATURE

# From byte 40 of a version 0 superblock (HDF5 File Format Specification, "Format Signature and
# Superblock"): the end of the file, the driver block, and the root's entry: its name, its address, and
# a cache that may be blank. All of it lies in the first disk sector.
_POINTERS_AT = 40
_POINTERS = struct.Struct("<QQQQ24x")
_NO_DRIVER_BLOCK = 2**64 - 1


class Transaction:
    """`root` starts empty, and becomes the file's root on commit. `old_root` is the present one."""

    def __init__(self, file: BinaryIO, old_root: h5py.File) -> None:
        self._file = file
        self.old_root = old_root
        name = "next"
        while name in old_root:  # a user's own
            name += "_"
        self.root = old_root.create_group(name)

    def allocate(self, group: h5py.Group, name: str, length: int, dtype: np.dtype) -> h5py.Dataset:
        """A contiguous dataset for `write` to fill."""
        settings = h5p.create(h5p.DATASET_CREATE)
        settings.set_alloc_time(h5d.ALLOC_TIME_EARLY)
        settings.set_fill_time(h5d.FILL_TIME_NEVER)
        settings.set_obj_track_times(False)
        space = h5s.create_simple((length,))
        return h5py.Dataset(h5d.create(group.id, name.encode(), h5t.py_create(dtype), space, dcpl=settings))

    def write(self, dataset: h5py.Dataset, row: int, values: np.ndarray) -> None:
        """Put rows straight into the file, past its committed end."""
        _write_at(self._file, dataset.id.get_offset() + row * values.itemsize, values.data)


@contextmanager
def first_transaction(path: Path) -> Iterator[Transaction]:
    """A new file, which replaces any at `path` if the block succeeds. The caller must be its sole writer."""
    empty = io.BytesIO()
    h5py.File(empty, "w", libver=("earliest", LIBVER[1])).close()  # the earliest superblock is version 0
    with swapping_in(path) as temporary:
        temporary.write_bytes(empty.getvalue())
        with transaction(temporary) as change:
            yield change


@contextmanager
def transaction(path: Path) -> Iterator[Transaction]:
    """Commit if the block succeeds. The caller must be the file's sole writer."""
    with path.open("r+b", buffering=0) as file:
        old_end = _committed_end(file, path)
        _resize(file, old_end)  # drops the tail of a writer that was killed
        try:
            draft = _Draft(file, old_end)
            with h5py.File(draft, "r+", libver=LIBVER, alignment_threshold=1, alignment_interval=8) as old:
                change = Transaction(file, old)
                yield change
                root_address = h5o.get_info(change.root.id).addr
            _commit(file, draft, old_end, root_address)
        finally:
            _resize(file, _committed_end(file, path))


def _commit(file: BinaryIO, draft: "_Draft", old_end: int, root_address: int) -> None:
    new_end = _committed_end(draft, file.name)
    _resize(file, new_end)
    for offset, data in draft.writes:
        if offset >= old_end:
            _write_at(file, offset, data)
    pointers = _POINTERS.pack(new_end, _NO_DRIVER_BLOCK, 0, root_address)
    _rehearse(file, new_end, pointers)
    os.fsync(file.fileno())
    _write_at(file, _POINTERS_AT, pointers)
    os.fsync(file.fileno())


def _resize(file: BinaryIO, size: int) -> None:
    """Windows does not truncate a file that is mapped. Bytes past the committed end do no harm."""
    present = file.seek(0, os.SEEK_END)
    if present < size:
        _write_at(file, size - 1, b"\0")
    elif present > size:
        with suppress(PermissionError):
            file.truncate(size)


def _rehearse(file: BinaryIO, end: int, pointers: bytes) -> None:
    """Walk the file as it will be: had HDF5 put any new object among the old bytes, this would raise."""
    preview = _Draft(file, end)
    preview.writes.append((_POINTERS_AT, pointers))
    with h5py.File(preview, "r") as root:
        root.visit(lambda name: None)


def _committed_end(file: Any, path: Path | str) -> int:
    file.seek(0)
    head = file.read(_POINTERS_AT + _POINTERS.size)
    version, address_size = head[len(HDF5_SIGNATURE)], head[13]
    if (version, address_size) != (0, 8):
        raise HawkesError(
            f"Cannot append to {path}: another program has repacked it. "
            "Copy it with `hawkes import`, and append to the copy."
        )
    return int(_POINTERS.unpack_from(head, _POINTERS_AT)[0])


def _write_at(file: BinaryIO, offset: int, data: bytes | memoryview) -> None:
    file.seek(offset)
    rest = memoryview(data).cast("B")
    while len(rest):
        rest = rest[file.write(rest) :]


class _Draft(io.RawIOBase):
    """A file as it would be after `writes`, none of which reaches the disk."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self.writes: list[tuple[int, bytes]] = []
        self._file, self._size, self._position = file, size, 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        start, stop = self._position, self._position + len(buffer)
        self._file.seek(start)
        content = bytearray(self._file.read(stop - start).ljust(stop - start, b"\0"))
        for offset, data in self.writes:
            lo, hi = max(offset, start), min(offset + len(data), stop)
            if lo < hi:
                content[lo - start : hi - start] = data[lo - offset : hi - offset]
        memoryview(buffer).cast("B")[:] = content
        self._position = stop
        return len(content)

    def write(self, data: Any) -> int:
        self.writes.append((self._position, bytes(data)))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

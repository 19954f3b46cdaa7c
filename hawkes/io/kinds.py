"""Telling kinds of files apart by their content, so that a mistyped output destroys nothing."""

import os
import re
from pathlib import Path

from hawkes.errors import HawkesError

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
STORE_SUFFIXES = (".h5", ".hdf5", ".hdf")

# A kind is its noun in messages.
STORE, MODEL, CHECKPOINT = "an event store", "a model file", "a checkpoint"
MONITOR = "a saved monitor"
TEXT, COMPRESSED, PARQUET = "a text file", "a compressed file", "a Parquet file"
PAGE, GRAPH, PICTURE = "a web page", "a GraphML file", "a picture"
_FOREIGN_HDF5, _DAMAGED_HDF5 = "another program's HDF5 file", "a damaged HDF5 file"
_UNKNOWN = "a file of an unknown kind"

_HDF5_FORMATS = {
    "hawkes-events": STORE,
    "hawkes-model": MODEL,
    "hawkes-checkpoint": CHECKPOINT,
    "hawkes-monitor": MONITOR,
}
_SIGNATURES = {
    PARQUET: rb"PAR1",
    COMPRESSED: rb"\x1f\x8b|\x28\xb5\x2f\xfd|BZh\d1AY|\xfd7zXZ|\x04\x22\x4d\x18",
    "an Arrow file": rb"ARROW1\0",
    "a workbook or a zip archive": rb"PK\x03\x04",
    PICTURE: rb"\x89PNG|\xff\xd8\xff|%PDF-|<\?xml.*<svg|<svg",
    GRAPH: rb"<\?xml.*<graphml|<graphml",
    PAGE: rb"(?i)\s*<(!doctype html|html)",
}
_SUFFIXES = {
    STORE: STORE_SUFFIXES,
    TEXT: (".csv", ".tsv", ".txt"),
    COMPRESSED: (".gz", ".zst"),
    PARQUET: (".parquet", ".pq"),
    PAGE: (".html", ".htm"),
    GRAPH: (".graphml",),
    PICTURE: (".png", ".jpg", ".jpeg", ".pdf", ".svg"),
}
_HEAD_BYTES = 1024


def kind_of(path: Path) -> str | None:
    """What a file holds, whatever its name. None if it is missing or empty."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        return None
    if head.startswith(HDF5_SIGNATURE):
        return _kind_of_hdf5(path)
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return kind
    is_utf16 = head.startswith((b"\xff\xfe", b"\xfe\xff"))
    return TEXT if is_utf16 or b"\0" not in head else _UNKNOWN


def kind_named(path: str | os.PathLike[str]) -> str | None:
    """The kind that the end of a name stands for, if any. Any HDF5 name stands for a store."""
    suffix = Path(path).suffix.lower()
    return next((kind for kind, suffixes in _SUFFIXES.items() if suffix in suffixes), None)


def is_store(path: str | os.PathLike[str]) -> bool:
    """Whether a file is to be opened or refused as a store: it is HDF5, or is named as if it were."""
    file = Path(path).expanduser()
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        return opened.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE or kind_named(file) == STORE


def check_replaceable(path: Path, new: str | None) -> None:
    """Refuse to put a file of the kind `new` in the place of one of another kind."""
    old = kind_of(path)
    if old is None or new is None or old == new:
        return
    is_hdf5 = new in _HDF5_FORMATS.values()
    if old == _DAMAGED_HDF5 and is_hdf5:
        return
    # Content without a signature, under the new kind's own name, is a placeholder or a ruined copy.
    if old in (TEXT, _UNKNOWN) and kind_named(path) == (STORE if is_hdf5 else new):
        return
    raise HawkesError(
        f"{path} is {old}, and would be replaced by {new}. Choose another name, or delete it first."
    )


def _kind_of_hdf5(path: Path) -> str | None:
    import h5py

    # Through a file object, because HDF5 would lock a path.
    with path.open("rb") as file:
        try:
            with h5py.File(file, "r") as root:
                if not len(root) and not len(root.attrs):
                    return None
                name = root.attrs.get("format")
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError):
            return _DAMAGED_HDF5
    name = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
    return _HDF5_FORMATS.get(name, _FOREIGN_HDF5)

"""Counts in an event store. They are read and written whole. docs/store.md has the format."""

import h5py
import numpy as np

from hawkes.data.bins import MISSING, Bins, Spacing
from hawkes.io.atomic import PathLike
from hawkes.io.hdf5.files import (
    Damage,
    add_feature,
    as_text,
    create_hdf5,
    features_of,
    get,
    get_clock,
    open_hdf5,
    put,
    put_clock,
    read_text,
    texts_of,
)
from hawkes.io.store.layout import EVENT_STORE


def save_bins(bins: Bins, path: PathLike) -> None:
    """The caller must be the sole writer of `path`."""
    with create_hdf5(path, EVENT_STORE, is_locked=True) as root:
        put_clock(root, bins.clock)
        write_spacing(root, bins.spacing)
        put(root, "names", as_text(bins.names))
        put(root, "bins", bins.edges)
        put(root, "table", bins.table)


def stored_bins(path: PathLike) -> Bins | None:
    """The counts of a store, or None if it holds exact times."""
    with open_hdf5(path, EVENT_STORE) as root:
        if "counts" not in features_of(root):
            return None
        clock, names = get_clock(root), texts_of(get(root, "names"))
        edges = get(root, "bins", clock.dtype, (-1, 2))
        table = get(root, "table", np.int64, (len(edges), len(names)))
        if not table.size or table.min() < MISSING or len(set(names)) < len(names):
            raise Damage("it has no counts, negative ones, or a name twice")
        if (np.diff(edges.ravel()) < 0).any() or (edges[:, 0] == edges[:, 1]).any():
            raise Damage("its bins are not in order")
        return Bins(edges, table, names, read_spacing(root), clock)


def write_spacing(group: h5py.Group, spacing: Spacing) -> None:
    add_feature(group, "counts")
    put(group, "width", spacing.width)
    group.attrs["calendar"] = as_text(spacing.calendar or "none")


def read_spacing(group: h5py.Group) -> Spacing:
    width, calendar = get(group, "width", float, ()).item(), read_text(group, "calendar")
    if width <= 0 or calendar not in ("none", "days", "months"):
        raise Damage("its bins have an impossible width")
    return Spacing(width, "" if calendar == "none" else str(calendar))

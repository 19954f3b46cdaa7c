"""`hawkes.write`."""

from pathlib import Path

from hawkes.data.events import Events, bins_of, record_of
from hawkes.errors import HawkesError
from hawkes.io.atomic import PathLike, sole_writer
from hawkes.io.kinds import STORE, STORE_SUFFIXES
from hawkes.io.sorting import SortedEvents
from hawkes.io.store.saving import save


def write(events: Events, path: PathLike, *, append: bool = False) -> None:
    """Write events, whole or not at all, in the format that the file's name ends in.

    A store (.h5) and Parquet keep everything. Text (.csv or .tsv, also with .gz or .zst) keeps the rows
    exactly, and warns of what it has no place for, such as observation windows.

    Args:
        append: Add the events to a store, which is made if it does not exist. They must come after
            the stored ones, unless all their streams are new. Sequences must have new names.

    Example:
        >>> hawkes.write(hawkes.Events([0.5, 1.25], ["IBM", "AAPL"]), "trades.h5")
        >>> hawkes.read("trades.h5").times.tolist()
        [0.5, 1.25]
    """
    if (bins := bins_of(events)) is not None:
        from hawkes.io.count_files import write_counts

        write_counts(bins, path, append)
        return
    rows = SortedEvents.of(record_of(events))
    if Path(path).suffix.lower() in STORE_SUFFIXES:
        with sole_writer(path, None if append else STORE) as target:
            save(rows, target, append=append)
        return
    if append:
        raise HawkesError(f"Cannot append to {path}: only a store (.h5) can be appended to.")
    from hawkes.io.table_writing import table_kind, write_table

    if (kind := table_kind(path)) is None:
        raise HawkesError(
            f"Cannot tell which format to write from the name {path}. "
            "End it in .h5 (a store), .parquet, .csv, .tsv or .csv.gz."
        )
    with sole_writer(path, kind) as target:
        write_table(rows, path, target)

"""Writing counts: to a store, or as a table with a row for each bin and stream."""

from pathlib import Path

from hawkes.data.bins import Bins, merged_bins
from hawkes.errors import HawkesError
from hawkes.io.atomic import PathLike, sole_writer
from hawkes.io.kinds import STORE, STORE_SUFFIXES
from hawkes.io.store.counts import save_bins, stored_bins


def write_counts(bins: Bins, path: PathLike, append: bool = False) -> Bins:
    """Returns all that the file then holds."""
    if Path(path).suffix.lower() in STORE_SUFFIXES:
        with sole_writer(path, None if append else STORE) as target:
            if append and target.exists():
                if (stored := stored_bins(target)) is None:
                    raise HawkesError(f"Cannot append counts to {path}, which holds exact times.")
                bins = merged_bins([stored, bins])
            save_bins(bins, target)
        return bins
    if append:
        raise HawkesError(f"Cannot append to {path}: only a store (.h5) can be appended to.")
    from hawkes.io.table_writing import table_kind, write_count_table

    if (kind := table_kind(path)) is None:
        raise HawkesError(f"Cannot write {path}. End its name in .h5, .parquet, .csv, .tsv or .csv.gz.")
    with sole_writer(path, kind) as target:
        write_count_table(bins, path, target)
    return bins

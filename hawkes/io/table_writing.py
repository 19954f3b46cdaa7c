"""Writing events as a table: Parquet, or delimited text."""

import json
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes.data.clock import Clock
from hawkes.data.columns import listed, name_order
from hawkes.data.record import Record
from hawkes.errors import HawkesError, warn
from hawkes.io.atomic import PathLike, replacing
from hawkes.io.csv_text import guard
from hawkes.io.sorting import Batch, SortedEvents, batches_of
from hawkes.io.tables.time_parsers import could_pass_for_dates
from hawkes.progress import progress

_PARQUET = (".parquet", ".pq")
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_COMPRESSIONS = {".gz": "gzip", ".zst": "zstd"}
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def write_table(record: Record, path: PathLike) -> None:
    """The columns are `time`, `stream` and, if there are sizes, `weight`."""
    separator, compression = _text_format(path)
    if Path(path).suffix.lower() in _PARQUET:
        with replacing(path) as temporary:
            _write_parquet(record, temporary)
    elif separator is not None:
        _warn_of_losses(record, path)
        with replacing(path) as temporary, pa.output_stream(temporary, compression) as file:
            _write_text(record, file, separator)
    else:
        raise HawkesError(
            f"Cannot tell which format to write from the name {path}. "
            "End it in .h5 (a store), .parquet, .csv, .tsv or .csv.gz."
        )


def names_a_table(path: PathLike) -> bool:
    """Whether `write_table` knows the format that this name ends in."""
    return Path(path).suffix.lower() in _PARQUET or _text_format(path)[0] is not None


def _text_format(path: PathLike) -> tuple[str | None, str | None]:
    """The separator and the compression that a name asks for."""
    name = Path(Path(path).name.lower())
    compression = _COMPRESSIONS.get(name.suffix)
    return _SEPARATORS.get(Path(name.stem).suffix if compression else name.suffix), compression


def _shown_batches(record: Record) -> Iterator[Batch]:
    with progress("Writing events", len(record.stamps)) as advance:
        for batch in batches_of(record):
            yield batch
            advance(len(batch[0]))


def _write_parquet(record: Record, path: Path) -> None:
    import pyarrow.parquet as pq

    clock, names = record.clock, pa.array(record.names, pa.string())
    time_type = pa.timestamp("ns", clock.tz) if clock.is_datetime else pa.from_numpy_dtype(clock.dtype)
    fields = [("time", time_type), ("stream", pa.string()), ("weight", pa.float64())]
    about = {
        "version": 1,
        "clock": clock.kind,
        "tz": clock.tz,
        "names": record.names,
        "windows": record.windows.tolist(),
    }
    schema = pa.schema(fields[: 2 if record.weights is None else 3], {"hawkes": json.dumps(about)})
    with pq.ParquetWriter(path, schema, use_dictionary=["stream"]) as writer:
        for stamps, streams, *weights in _shown_batches(record):
            writer.write(
                pa.record_batch([pa.array(stamps, time_type), names.take(streams), *weights], schema)
            )


def _write_text(record: Record, file: pa.NativeFile, separator: str) -> None:
    # The longer title tells the reader not to take these numbers for epochs.
    misleading = not record.clock.is_datetime and could_pass_for_dates(record.stamps.read(0, 1 << 20))
    titles = ["time_plain" if misleading else "time", "stream"] + ["weight"] * (record.weights is not None)
    file.write(f"{separator.join(titles)}\n".encode())
    cells = pa.array([_name_cell(name) for name in record.names], pa.string())
    unit = _coarsest_exact_unit(record) if record.clock.is_datetime else None
    for stamps, streams, *weights in _shown_batches(record):
        times = _number_cells(stamps) if unit is None else _datetime_cells(stamps, record.clock, unit)
        rows = pc.binary_join_element_wise(
            times, cells.take(streams), *map(_number_cells, weights), separator
        )
        text = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")[0]
        file.write(text.as_buffer())
        file.write(b"\n")


def _name_cell(name: str) -> str:
    # Quoted wherever a reader that must guess the separator could go wrong, or would tidy the name.
    cell = guard(name)
    plain = cell and not any(mark in cell for mark in ',;|#"\t\r\n ')
    plain = plain and cell.isprintable() and unicodedata.is_normalized("NFC", cell)
    return cell if plain else '"' + cell.replace('"', '""') + '"'


def _number_cells(numbers: np.ndarray) -> pa.Array:
    """The fewest digits that read back as the same number."""
    return pa.array(numbers).cast(pa.string())


def _coarsest_exact_unit(record: Record) -> str:
    common = 10**9
    for stamps, *_ in batches_of(record):
        while (stamps % common).any():
            common //= 1000
    return next(unit for unit, size in _NANOSECONDS.items() if size == common)


def _datetime_cells(stamps: np.ndarray, clock: Clock, unit: str) -> pa.Array:
    """ISO 8601: local time with its offset, if there is a zone."""
    ending: pa.Array | str = ""
    if clock.tz is not None:
        # ISO 8601 has no place for the seconds of an offset, which some zones had before 1972.
        minutes = (clock.to_column(stamps).tz_localize(None).asi8 - stamps) // (60 * 10**9)
        offsets, which = np.unique(minutes, return_inverse=True)
        spelled = [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in offsets.tolist()]
        stamps, ending = stamps + minutes * 60 * 10**9, pa.array(spelled).take(which)
    local = pa.array(stamps // _NANOSECONDS[unit], pa.timestamp(unit)).cast(pa.string())
    return pc.binary_join_element_wise(pc.binary_replace_slice(local, 10, 11, "T"), ending, "")


def _warn_of_losses(record: Record, path: PathLike) -> None:
    clock, lost = record.clock, []
    if not SortedEvents.of(record).has_default_windows:
        lost.append("the observation windows")
    silent = [name for name, count in zip(record.names, record.counts, strict=True) if not count]
    if silent:
        lost.append(f"the streams without events ({listed(silent)})")
    if list(record.names) != sorted(record.names, key=name_order):
        lost.append("the order of the streams")
    if clock.tz is not None and clock.tz != "UTC" and clock.tz[0] not in "+-":
        lost.append(f"the name of the time zone (read it with tz={clock.tz!r})")
    if lost:
        warn(
            f"{path} keeps every event, but text has no place for {'; '.join(lost)}. "
            "A .h5 or .parquet file keeps all."
        )

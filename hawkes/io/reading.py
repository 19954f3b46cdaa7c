"""`hawkes.read`."""

import os
from dataclasses import fields, replace
from functools import reduce
from typing import Any

import numpy as np

from hawkes.data.bins import merged_bins
from hawkes.data.clock import Clock
from hawkes.data.columns import Column
from hawkes.data.events import Events, bins_of, clock_of, events_of, record_of
from hawkes.data.record import Record
from hawkes.data.sequences import extent_of, sequenced
from hawkes.errors import HawkesError
from hawkes.io.kinds import is_store
from hawkes.io.sorting import SortedEvents, combined
from hawkes.io.tables.table import Options

_TABLE_OPTIONS = {field.name for field in fields(Options)}


def read(
    paths: Any,
    time: Any = None,
    stream: Any = None,
    *,
    unit: str | None = None,
    tz: Any = None,
    price: Any = None,
    weight: Any = None,
    date: Any = None,
    date_order: str | None = None,
    ambiguous: str | None = None,
    skip_bad_rows: bool = False,
    max_streams: int | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    windows: Any = None,
    verify: bool = False,
    year: int | None = None,
    rollover: bool | None = None,
    wide: bool | None = None,
    sequence: Any = None,
    count: Any = None,
    marks: Any = None,
    covariates: Any = None,
) -> Events:
    """Read events from tables (delimited text, Parquet, Arrow, JSON Lines, xlsx), or map a store.

    What is not given is guessed, and `events.notes` says how. A column is a title or a number from 1.

    Args:
        paths: A path, a glob, a folder, "-" for standard input, an open file, or a list of these.
        time: The time column, or "date+time" for two.
        stream: The stream column. "A+B" joins two into one name, "A,B" makes an event in each, and
            "none" makes each file one stream, named by its stem. Without a stream column, files whose
            names differ only in their dates are one stream.
        unit: The unit of numeric times: "s", "ms", "us" or "ns" since 1970 (since midnight, if there is a
            date); "excel" for a spreadsheet's days; "hhmmss" for a clock's digits; "plain" to keep them.
        tz: The zone of times that state none, and in which days are counted.
        price: Make the streams "<name> up" and "<name> down" from the changes of this column. "BID+ASK",
            or "mid" where there is no such column, takes the middle of a bid and an ask.
        weight: The column of sizes, which scale the excitation that each event causes.
        date: The date of times that have none.
        date_order: "dmy", "mdy" or "ymd", where the dates leave a doubt.
        ambiguous: For local times that a clock change repeats: "earlier", "later", or "order" to go by
            the order of the rows.
        skip_bad_rows: Leave out, and count, the rows that cannot be read.
        max_streams: The most streams to accept, in place of the limit and of the check for unique ids.
        decimal: "." or ",".
        separator: The character between fields.
        header: Whether a row of titles precedes the data.
        encoding: Of text that is neither Unicode nor Windows-1252.
        sheet: A workbook's sheet, by name or by number from 1.
        windows: The `(start, stop)` pairs in which the tables' events were observed. For sequences, as in
            `Events`: one pair for all, one for each, or a dictionary.
        verify: Check each store against its checksums first.
        year: The year of the first row, for timestamps without one.
        rollover: Whether a time of day that steps back begins the next day.
        wide: Whether each column holds the times of one stream.
        sequence: The column that names each event's sequence. "A+B" joins two, "file" stands for the file's
            name, and "none" puts all events on one clock.
        count: The column of counts, if each row is a bin. "A,B" or "all" gives a column to each stream, and
            "none" makes each row one event.
        marks: The column of a mark, such as the magnitude, or a list of them. A fit learns their effect.
        covariates: A file with a column of times and one for each covariate, or a table for
            `Events.with_covariates`. Its times are spelled like the events'.

    Returns:
        The `Events`, in order of time. Their `notes` list every guess.

    Example:
        >>> import io
        >>> file = io.StringIO("time,symbol\\n0.5,IBM\\n1.25,AAPL\\n2.0,IBM\\n")
        >>> events = hawkes.read(file, time="time", stream="symbol")
        >>> events.names, events.counts.tolist()
        (['AAPL', 'IBM'], [1, 2])
    """
    given = {name: value for name, value in locals().items() if name in _TABLE_OPTIONS and value is not None}
    notes: list[str] = []
    files = _expanded(paths, notes)
    stores = [file for file in files if _is_store(file)]
    tables = [file for file in files if file not in stores]
    if stores and windows is not None:
        raise HawkesError("A store is read as it is, and windows= (--observed) is for tables. Leave it out.")
    parts = []
    if stores or not tables:
        from hawkes.io.store import reader

        if not tables:
            reader.check_no_table_options(
                [name for name in given if name != "tz" and given[name] is not False]
            )
        for file in stores if verify else ():
            reader.verify(file)
        parts = [_in_zone(reader.open_store(file), tz) for file in stores]
    if tables:
        from hawkes.io.table_files import EventBatches
        from hawkes.io.tables.counts import read_events_or_counts

        record, own = read_events_or_counts(EventBatches(tables, **given), None, windows)
        parts.append(events_of(record, notes + own))
    events = parts[0] if len(parts) == 1 else _merged(parts)
    if covariates is None:
        return events
    from hawkes.io.covariate_files import covariate_table

    return events.with_covariates(covariate_table(covariates, clock_of(events), given))


def _is_store(path: Any) -> bool:
    return isinstance(path, str | os.PathLike) and is_store(path)


def _expanded(paths: Any, notes: list[str]) -> list[Any]:
    only = paths[0] if isinstance(paths, list) and len(paths) == 1 else paths
    if _is_store(only):  # which then opens without the import of Arrow
        return [only]
    from hawkes.io.formats.sources import expand

    return expand(paths, notes)


def _in_zone(events: Events, tz: Any) -> Events:
    if tz is None:
        return events
    from hawkes.io.tables.dates import checked_zone

    if events.tz is None:
        raise HawkesError("The store's times have no zone for --tz to convert. Import the table with --tz.")
    if (bins := bins_of(events)) is not None:
        if bins.spacing.calendar:
            raise HawkesError(
                f"The store's bins follow the calendar in {events.tz}, so --tz cannot move them."
            )
        return events_of(replace(bins, clock=Clock("datetime", checked_zone(tz))))
    return events_of(replace(record_of(events), clock=Clock("datetime", checked_zone(tz))))


def _merged(parts: list[Events]) -> Events:
    """Several stores, or stores and tables, as one set of events in memory."""
    if counts := [bins for part in parts if (bins := bins_of(part)) is not None]:
        if len(counts) < len(parts):
            raise HawkesError(
                "Some of the files hold counts in bins, and others exact times. Read them separately."
            )
        return events_of(merged_bins(counts), parts[-1].notes)
    whole = reduce(combined, (SortedEvents.of(record_of(part)) for part in parts))
    whole.clock.check_span(*extent_of(whole.windows))
    columns = [Column([np.concatenate(pieces)]) for pieces in zip(*whole.batches, strict=True)]
    if not columns:
        raise HawkesError("There are no events in any of the stores.")
    weights = columns[2] if whole.weighted else None
    record = Record(columns[0], columns[1], whole.names, whole.windows, whole.clock, weights)
    marks = dict(zip(whole.marks, columns[2 + whole.weighted :], strict=True))
    record = replace(record, marks=marks, covariates=whole.covariates)
    record = record if whole.sequences is None else sequenced(record, whole.sequences)
    return events_of(record, parts[-1]._notes)

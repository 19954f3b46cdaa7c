"""Converting tables and stores of any size, in any order, into one store or table in bounded memory."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from hawkes.data.clock import Clock
from hawkes.data.columns import checked_names, name_order, positions
from hawkes.data.covariates import check_coverage, covariates_from_table
from hawkes.data.events import bins_of, record_of
from hawkes.data.record import Sequences
from hawkes.data.sequence_building import placed, require_inside
from hawkes.data.sequences import after, extent_of, ranges_of
from hawkes.data.windows import checked_windows, clip, default_window
from hawkes.errors import HawkesError
from hawkes.io.atomic import PathLike, sole_writer
from hawkes.io.count_files import write_counts
from hawkes.io.covariate_files import covariate_table
from hawkes.io.kinds import STORE, is_store
from hawkes.io.reading import read
from hawkes.io.sorting import Batch, Flow, SortedEvents, Spool, combined
from hawkes.io.store import reader as store
from hawkes.io.store.counts import stored_bins
from hawkes.io.store.saving import save
from hawkes.io.table_files import EventBatches, expand, price_moves
from hawkes.io.table_writing import table_kind, write_table
from hawkes.io.tables.counts import names_counts
from hawkes.io.tables.shapes import CountsQuestion

Spooling = Callable[[Iterable[Batch]], Spool]
#: A store under such a name would fail in the program that it seems meant for.
_OTHER_FORMATS = re.compile(r"\.(xlsx?|(nd)?jsonl?|arrow|feather|txt|zip|gz|zst|bz2|xz|lz4)", re.IGNORECASE)


@dataclass(frozen=True)
class Slice:
    """The events to keep: those of [start, stop) in these streams. None sets no limit."""

    start: Any = None
    stop: Any = None
    names: Sequence[str] | None = None


@dataclass(frozen=True)
class Imported:
    """How many events came in, what the output now holds (without its rows), and what was guessed."""

    n_added: int
    whole: SortedEvents
    notes: list[str]


def import_events(
    paths: Any, out: PathLike, *, append: bool = False, keep: Slice | None = None, **options: Any
) -> Imported:
    """Write the events of `paths` to `out`: a table if it is named as one, otherwise a store.

    `options` are those of `hawkes.read`. Scratch files go beside the output.
    """
    table = table_kind(out)
    if table is None and _OTHER_FORMATS.fullmatch(Path(out).suffix):
        raise HawkesError(f"Cannot write {out}. End its name in .h5, .parquet, .csv, .tsv or .csv.gz.")
    if table is not None and append:
        raise HawkesError(f"Cannot append to {out}: only a store (.h5) can be appended to.")
    files = expand(paths, [])
    if names_counts(options.get("count")) or any(is_store(f) and stored_bins(f) is not None for f in files):
        return _import_counts(paths, out, append, keep or Slice(), options)
    try:
        return _import_times(paths, out, append, keep, options)
    except CountsQuestion as question:
        if question.titled is None or not all(isinstance(f, str | Path) and Path(f).exists() for f in files):
            raise  # a pipe cannot be read twice
        return _import_counts(paths, out, append, keep or Slice(), options | {"count": question.titled})


def _import_counts(paths: Any, out: PathLike, append: bool, keep: Slice, options: dict[str, Any]) -> Imported:
    """Counts are few, so they pass through memory."""
    events = read(paths, **options)
    kept = events.between(keep.start, keep.stop)
    bins = bins_of(kept if keep.names is None else kept.select(keep.names))
    assert bins is not None
    held = write_counts(bins, out, append)
    span = held.edges[0, 0].item(), held.edges[-1, 1].item()
    whole = SortedEvents(
        held.names, held.counts, held.windows, held.clock, False, span, Flow(lambda: iter(()))
    )
    return Imported(bins.n_events, whole, events.notes)


def _import_times(
    paths: Any, out: PathLike, append: bool, keep: Slice | None, options: dict[str, Any]
) -> Imported:
    table = table_kind(out)
    with sole_writer(out, None if append else table or STORE) as target, ExitStack() as scratch:

        def spool(batches: Iterable[Batch]) -> Spool:
            # The file has no name, so even a kill leaves nothing behind.
            return Spool(batches, scratch.enter_context(TemporaryFile(dir=target.parent)))

        # This also refuses a bad store before the long read.
        known = store.open_store(target).names if append and target.exists() else []
        events, notes = _gathered(paths, known, keep or Slice(), options, spool)
        if table is None:
            save(events, target, append=append)
            whole = SortedEvents.of(record_of(store.open_store(target)))
        else:
            write_table(events, out, target)
            whole = events
    return Imported(events.n_events, replace(whole, batches=Flow(lambda: iter(()))), notes)


def _gathered(
    paths: Any, known: list[str], keep: Slice, options: dict[str, Any], spool: Spooling
) -> tuple[SortedEvents, list[str]]:
    """The events of all the files, and notes on the reading. `known` names the streams already stored."""
    notes: list[str] = []
    files, options = expand(paths, notes), dict(options)
    covariates = options.pop("covariates", None)
    if options.get("price") is not None:
        known = list(dict.fromkeys(name.rpartition(" ")[0] for name in known))
    stores = [file for file in files if is_store(file)]
    tables = [file for file in files if file not in stores]
    for file in stores if options.pop("verify", False) else ():
        store.verify(file)
    if not tables:
        store.check_no_table_options(list(options))
    opened = [store.open_store(file) for file in stores]
    if len(files) == 1 and stores and record_of(opened[0]).sequences is None:  # cut before any row is read
        opened, keep = [opened[0].between(keep.start, keep.stop)], Slice(names=keep.names)
    parts = [SortedEvents.of(record_of(events)) for events in opened]
    if tables:
        windows = options.pop("windows", None)
        reader = EventBatches(tables, known, **options)
        rows = _read_tables(reader, windows, spool)
        parts.append(replace(rows, marks=reader.marks, covariates=reader.covariates))
        notes += reader.notes
    events = reduce(combined, parts)
    events = events if keep == Slice() else _sliced(events, keep, spool)
    if covariates is not None:
        table = covariates_from_table(covariate_table(covariates, events.clock, options), events.clock)
        notes += check_coverage(table, events.windows, events.span, events.clock)
        events = replace(events, covariates=table)
    return events, notes


def _read_tables(reader: EventBatches, given: Any, spool: Spooling) -> SortedEvents:
    """`given` are the user's windows."""
    rows, names = spool(reader), reader.names
    if reader.sequences is not None:
        events = _by_sequence(reader, rows, given, spool)
        return events if reader.windows is not None else events.named(tuple(sorted(names, key=name_order)))
    if reader.priced:
        moves, names = price_moves(iter(rows), names)
        rows = spool(moves)
    clock, windows, counts = reader.clock, reader.windows, rows.counts(len(names))
    weighted = rows.n_columns > 2 + len(reader.marks)
    if windows is not None:
        windows = windows if given is None else checked_windows(given, clock)
        return SortedEvents(tuple(names), counts, windows, clock, weighted, rows.span, rows)
    if rows.span is None:
        raise HawkesError("There are no events to import.")
    windows = default_window(*rows.span, clock) if given is None else checked_windows(given, clock)
    events = SortedEvents(tuple(names), counts, windows, clock, weighted, rows.span, rows)
    return events.named(tuple(sorted(names, key=name_order)))


def _by_sequence(reader: EventBatches, by_time: Spool, given: Any, spool: Spooling) -> SortedEvents:
    """A second sort, which is stable, leaves each sequence's rows in order of time."""
    clock, (ids, given, open_ended) = reader.clock, reader.sequence_windows(given)
    places, ids, windows = placed(ids, given, clock)
    rows = spool([places[codes], streams, stamps, *weights] for stamps, streams, *weights, codes in by_time)
    lengths, spans = _outline(rows, len(ids), clock)
    if windows is None:
        ids, spans, lengths = (column[lengths > 0] for column in (ids, spans, lengths))
        windows = np.column_stack([spans[:, 0], after(spans[:, 1], clock)])
        reader.note_empty_sequences(len(ids))
    else:
        require_inside(spans[lengths > 0].ravel(), ranges_of(2 * (lengths > 0)), windows, ids, clock)
    events = SortedEvents(
        tuple(reader.names), lengths, windows, clock, rows.n_columns > 3 + len(reader.marks), None, rows
    )
    return _in_sequences(events, rows, Sequences(ids, ranges_of(lengths), open_ended), windows, spans)


def _sliced(events: SortedEvents, keep: Slice, spool: Spooling) -> SortedEvents:
    clock = events.clock
    bounds = [
        None if edge is None else clock.to_stamps([edge], "bounds")[0] for edge in (keep.start, keep.stop)
    ]
    windows = clip(events.windows, *bounds)
    if not len(windows):
        start, stop = map(clock.show, extent_of(events.windows))
        raise HawkesError(f"No observed time lies in that range: the events run from {start} to {stop}.")
    names = events.names if keep.names is None else checked_names(keep.names)
    codes = np.full(len(events.names), -1, dtype=np.int32)
    codes[positions(names, events.names, "the streams")] = np.arange(len(names))
    if events.sequences is not None:
        return _sliced_sequences(replace(events, names=names), codes, bounds, spool)

    def kept() -> Iterator[Batch]:
        for stamps, streams, *weights in events.batches:
            streams = codes.take(streams)
            wanted = (streams >= 0) & (stamps >= windows[0, 0]) & (stamps < windows[-1, 1])
            yield [column[wanted] for column in (stamps, streams, *weights)]

    rows = spool(kept())
    counts = rows.counts(len(names))
    return replace(events, names=names, counts=counts, windows=windows, span=rows.span, batches=rows)


def _sliced_sequences(
    events: SortedEvents, codes: np.ndarray, bounds: list[Any], spool: Spooling
) -> SortedEvents:
    """As `Events.between` and `select` cut them. `codes` gives each old stream's new place, or -1."""
    assert events.sequences is not None
    windows = events.windows.copy()
    for column, nearer in enumerate([np.maximum, np.minimum]):
        if bounds[column] is not None:
            windows[:, column] = nearer(windows[:, column], bounds[column])

    def kept() -> Iterator[Batch]:
        for (stamps, streams, *weights), members in events.with_members():
            streams = codes.take(streams)
            wanted = (streams >= 0) & (stamps >= windows[members, 0]) & (stamps < windows[members, 1])
            yield [column[wanted] for column in (members, streams, stamps, *weights)]

    rows, remain = spool(kept()), windows[:, 0] < windows[:, 1]
    lengths, spans = _outline(rows, len(windows), events.clock)
    open_ended = events.sequences.open_ended and np.array_equal(windows[:, 0], events.windows[:, 0])
    sequences = Sequences(events.sequences.ids[remain], ranges_of(lengths[remain]), open_ended)
    return _in_sequences(events, rows, sequences, windows[remain], spans[remain])


def _outline(rows: Spool, n_sequences: int, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """Each sequence's length, and its first and last stamp. `rows` hold members, streams and stamps."""
    lengths, spans = np.zeros(n_sequences, np.int64), np.zeros((n_sequences, 2), clock.dtype)
    for members, _, stamps, *_ in rows:
        starts = np.flatnonzero(np.diff(members, prepend=-1))
        which, stops = members[starts], np.append(starts[1:], len(members))
        spans[which, 0] = np.where(lengths[which] > 0, spans[which, 0], stamps[starts])
        spans[which, 1] = stamps[stops - 1]
        lengths[which] += stops - starts
    return lengths, spans


def _in_sequences(
    events: SortedEvents, rows: Spool, sequences: Sequences, windows: np.ndarray, spans: np.ndarray
) -> SortedEvents:
    used = spans[sequences.lengths > 0]
    return replace(
        events,
        counts=rows.counts(len(events.names)),
        windows=windows,
        span=extent_of(used) if len(used) else None,
        batches=Flow(lambda: ([stamps, streams, *weights] for _, streams, stamps, *weights in rows)),
        sequences=sequences,
    )

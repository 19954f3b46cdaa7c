"""Putting sorted events in a store: a new one, or after those that it holds."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from hawkes.data.columns import listed
from hawkes.data.events import record_of
from hawkes.data.record import Record
from hawkes.errors import HawkesError, warn
from hawkes.io.hdf5.transaction import Transaction, first_transaction, transaction
from hawkes.io.sorting import SortedEvents, combined
from hawkes.io.store.reader import open_store
from hawkes.io.store.writer import StoreWriter
from hawkes.progress import progress


def save(events: SortedEvents, target: Path, *, append: bool = False) -> None:
    """The caller must be the sole writer of `target`."""
    if append and target.exists():
        _append(events, target)
    else:
        with first_transaction(target) as change:
            _fill(change, events, earlier_counts=0)


def _append(new: SortedEvents, target: Path) -> None:
    stored = record_of(open_store(target))
    old = SortedEvents.of(stored)
    both = combined(old, new)
    old = old.named(both.names)
    if old.span is not None and new.span is not None and new.span[0] < old.span[1]:
        _refuse_shared_streams(old, new.named(both.names), target)
        save(both, target)  # rows are in order of time, so these go among the old ones
        return
    new = replace(new.named(both.names), windows=both.windows, clock=both.clock)
    if (first := next(new.batches, None)) is not None:
        _warn_of_repeats(stored, *first[:2])
        new = replace(new, batches=chain([first], new.batches))
    with transaction(target) as change:
        kept = change.root.create_group("segments")
        for name, segment in change.old_root["segments"].items():
            kept[name] = segment
        _fill(change, new, old.counts)


def _fill(change: Transaction, events: SortedEvents, earlier_counts: np.ndarray | int) -> None:
    writer = StoreWriter(
        change,
        events.names,
        events.clock,
        windows=events.windows,
        weighted=events.weighted,
        n_events=events.n_events,
    )
    writer.counts += earlier_counts
    with writer, progress("Writing events", events.n_events) as advance:
        for batch in events.batches:
            writer.add(*batch)
            advance(len(batch[0]))


def _refuse_shared_streams(old: SortedEvents, new: SortedEvents, target: Path) -> None:
    shared = [old.names[k] for k in np.flatnonzero((old.counts > 0) & (new.counts > 0))]
    if shared and old.span is not None and new.span is not None:
        raise HawkesError(
            f"Cannot append to {target}: it has events until {old.clock.show(old.span[1])}, and the new ones "
            f"start at {old.clock.show(new.span[0])}, so those of {listed(shared)} may be there already. "
            f"Append only later events, or keep both sets with: hawkes import {target.name} NEW --out BOTH.h5"
        )


def _warn_of_repeats(stored: Record, stamps: np.ndarray, streams: np.ndarray) -> None:
    tied = stored.streams.read(int(stored.stamps.search(stamps[0])))
    repeated = [stored.names[k] for k in np.intersect1d(tied, streams[stamps == stamps[0]])]
    if repeated:
        warn(
            f"The store ends, and the new events begin, with events of {listed(repeated)} at "
            f"{stored.clock.show(stamps[0])}. All are kept: if the two exports overlap, some now count twice."
        )

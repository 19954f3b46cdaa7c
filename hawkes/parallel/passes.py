"""The pass: one sweep over the events that leaves small statistics, which add up."""

import mmap
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from functools import partial, reduce
from threading import Event
from typing import Any, Generic, TypeVar

from hawkes.data.record import Record
from hawkes.errors import HawkesError
from hawkes.parallel.chunks import (
    CHUNK_EVENTS,
    SHARE_EVENTS,
    Chunk,
    SequenceChunk,
    Share,
    borrowed,
    chunks,
    shares,
)
from hawkes.parallel.dask import map_anywhere, on_cluster
from hawkes.parallel.threads import map_in_order
from hawkes.progress import progress

Statistics = TypeVar("Statistics")
_MOST_SENT, _TASK_EVENTS = 5_000_000, 1 << 23
#: A worker's thread lets go of a store's pages after this many events.
_MOST_RESIDENT = 1 << 19


class Pass(ABC, Generic[Statistics]):
    """A kernel with its parameters. It must pickle, and must not change while it runs."""

    description = "Reading events"
    chunk_events = CHUNK_EVENTS
    #: The fewest events worth a worker's own copy of the statistics. Raise it where they are large.
    share_events = SHARE_EVENTS
    #: Whether `step` can take a `SequenceChunk`. If not, each sequence costs a call of its own.
    joins_sequences = False

    @abstractmethod
    def zeros(self) -> Statistics:
        """Empty statistics: by default a tuple of arrays."""

    def enter(self, chunk: Chunk) -> Any:
        """The state at the chunk's start, rebuilt from `chunk.before`. Called where none is handed on."""
        return None

    @abstractmethod
    def step(self, chunk: Chunk, state: Any, totals: Statistics) -> Any:
        """Add the chunk's statistics to `totals`, and return the state at `chunk.stop`."""

    def merge(self, earlier: Statistics, later: Statistics) -> Statistics:
        """The statistics of two stretches together. It may reuse `earlier`."""
        for total, part in zip(earlier, later, strict=True):  # type: ignore[call-overload]
            total += part
        return earlier


def run_pass(work: Pass[Statistics], record: Record) -> Statistics:
    """Run a pass over the counted time of a record: on all cores, or on the client set by `running_on`.

    Shares are merged in order of time, so the result is the same wherever they ran.
    """
    run = _on_cluster if on_cluster() else _on_threads
    with (
        progress(work.description, record.n_events) as advance,
        closing(run(work, record, shares(record, work.share_events), advance)) as parts,
    ):
        totals = next(parts, None)
        return work.zeros() if totals is None else reduce(work.merge, parts, totals)


def _on_threads(
    work: Pass[Statistics], record: Record, stretches: list[Share], advance: Callable[[float], None]
) -> Generator[Statistics, None, None]:
    abandoned = Event()

    def keep_going(chunk: Chunk) -> bool:
        advance(chunk.hi - chunk.lo)
        return not abandoned.is_set()

    try:
        yield from map_in_order(partial(run_share, work, record, keep_going=keep_going), stretches)
    finally:
        abandoned.set()  # after Ctrl-C, workers stop at their next chunk


def _on_cluster(
    work: Pass[Statistics], record: Record, stretches: list[Share], advance: Callable[[float], None]
) -> Generator[Statistics, None, None]:
    # A store's columns pickle as its path and a slice. Any others are sent whole, for every pass.
    if len(record.stamps) > _MOST_SENT and any(column.reopen is None for column in record.columns):
        raise HawkesError(
            f"These {len(record.stamps):,} events are in memory; a cluster is sent {_MOST_SENT:,} at most. "
            "Write them to a shared file system with `hawkes import` or hawkes.write(events, 'events.h5'), "
            "and read that file."
        )
    most_per_task = _TASK_EVENTS * len(stretches) // max(record.n_events, 1)
    for part in map_anywhere(partial(_run_on_worker, work, record), stretches, most_per_task):
        advance(record.n_events / len(stretches))
        yield part


def _run_on_worker(work: Pass[Statistics], record: Record, share: Share) -> Statistics:
    """Dask counts mapped pages against a worker's memory limit, and would pause it for good.

    So they are given back as the share goes on. They stay in the system's cache.
    """
    maps, n_resident = _maps_of(record), 0

    def release_pages(chunk: Chunk) -> bool:
        nonlocal n_resident
        n_resident += chunk.hi - chunk.lo
        if n_resident >= _MOST_RESIDENT:
            n_resident = 0
            for content in maps:
                with suppress(AttributeError, OSError):  # on Windows they go with the map, after the share
                    content.madvise(mmap.MADV_DONTNEED)
        return True

    return run_share(work, record, share, release_pages)


def _maps_of(record: Record) -> set[mmap.mmap]:
    maps = set()
    for column in record.columns:
        for part in column.parts if column.reopen else ():
            owner: Any = part
            while getattr(owner, "base", None) is not None:
                owner = owner.base
            if isinstance(content := getattr(owner, "obj", owner), mmap.mmap):  # through a memoryview
                maps.add(content)
    return maps


def _continues(last: Chunk | None, chunk: Chunk) -> bool:
    if last is None or isinstance(chunk, SequenceChunk):
        return False
    return last.record is chunk.record and last.window_start == chunk.window_start


def run_share(
    work: Pass[Statistics],
    record: Record,
    share: Share | None,
    keep_going: Callable[[Chunk], bool] = lambda chunk: True,
) -> Statistics:
    """Run a pass over one stretch of time, or all of it, in this thread."""
    totals, state, last = work.zeros(), None, None
    with borrowed() as scratch:
        for chunk in chunks(record, share, work.chunk_events, join_sequences=work.joins_sequences):
            if not _continues(last, chunk):
                state = work.enter(chunk)
            last = chunk
            object.__setattr__(chunk, "scratch", scratch)  # a copy would cost more than a small kernel
            state = work.step(chunk, state, totals)
            if not keep_going(chunk):
                break
    return totals

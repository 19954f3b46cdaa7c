"""Records of sequences: many short runs of events, each on its own clock, that do not excite each other."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hawkes.data.clock import Clock, Stamp
from hawkes.data.columns import Column, as_vector, listed, name_order
from hawkes.data.record import Record, Sequences, build_record, checked_weights, flatten_lists
from hawkes.errors import HawkesError

OPEN_ENDED_NOTE = (
    "No windows were given, so each sequence runs from its first event to its last, "
    "and a fit takes its first event as given."
)


class _SortedBySequence(Column):
    """Stamps that start again in each sequence. Searching them as one would be wrong in silence."""

    def search(self, values: Any, side: Any = "left") -> Any:
        raise HawkesError(
            "This needs events on one clock, but these are sequences with a clock each. "
            "Choose one with events.select_sequences([name])."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _sorted_by_sequence, (Column(self.parts, self.reopen, self.gate),)


def _sorted_by_sequence(stamps: Column) -> Column:
    return _SortedBySequence(stamps.parts, stamps.reopen, stamps.gate)


def sequenced(record: Record, sequences: Sequences) -> Record:
    """The record as these sequences, with one of its `windows` for each."""
    record, stamps = replace(record, sequences=sequences), record.stamps
    kind = Column if record.is_one_timeline else _SortedBySequence
    return replace(record, stamps=kind(stamps.parts, stamps.reopen, stamps.gate))


def build_sequences(
    stamps: np.ndarray,
    codes: np.ndarray,
    names: tuple[str, ...],
    clock: Clock,
    ids: Any,
    windows: Any = None,
    weights: Any = None,
) -> Record:
    """Sort the rows by sequence and time, and check them against users' `windows`.

    Those are one pair for all, a pair for each sequence in the order of their ids, or a dictionary of pairs.
    """
    labels = as_vector(ids, "sequences")
    if not len(stamps) == len(codes) == len(labels):
        raise HawkesError(
            f"The lengths differ: {len(stamps):,} times, {len(codes):,} streams, {len(labels):,} sequences."
        )
    if not len(stamps) and (windows is None or not names):
        raise HawkesError("There are no events. An empty set of events needs its names and its windows.")
    sizes = None if weights is None else checked_weights(weights, len(stamps))
    members, known, observed = placed(labels, windows, clock)
    steps = np.diff(members)
    if (steps < 0).any() or ((stamps[1:] < stamps[:-1]) & (steps == 0)).any():
        order = np.lexsort((stamps, members))
        stamps, codes, members = stamps[order], codes[order], members[order]
        sizes = None if sizes is None else sizes[order]
    bounds = np.append(0, np.cumsum(np.bincount(members, minlength=len(known))))
    rows = np.column_stack([bounds[:-1], bounds[1:]])
    if observed is None:
        observed = np.column_stack([stamps[rows[:, 0]], after(stamps[rows[:, 1] - 1], clock)])
    else:
        require_inside(stamps, rows, observed, known, clock)
    clock.check_span(observed[:, 0].min(), observed[:, 1].max())
    columns = Column([stamps]), Column([codes])
    record = Record(*columns, names, observed, clock, None if sizes is None else Column([sizes]))
    return sequenced(record, Sequences(known, rows, open_ended=windows is None))


def placed(labels: Any, windows: Any, clock: Clock) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Each label's position among the sorted ids; those ids; and their windows, if any are given."""
    members, known = _encoded(labels, keep_empty=windows is not None)
    return (members, known, None) if windows is None else _with_windows(members, known, windows, clock)


def after(stamps: np.ndarray, clock: Clock) -> np.ndarray:
    """The stamp just after each."""
    return np.nextafter(stamps, np.inf) if clock.kind == "float" else stamps + 1


def _encoded(labels: Any, keep_empty: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each event's position among the sorted ids, and those ids: whole numbers or text."""
    import pandas as pd

    if isinstance(labels, np.ndarray) and labels.dtype.kind in "iu" and (labels[1:] >= labels[:-1]).all():
        is_first = np.append(True, labels[1:] != labels[:-1])[: len(labels)]
        return np.cumsum(is_first) - 1, _as_ids(labels[is_first])
    if keep_empty and isinstance(labels.dtype, pd.CategoricalDtype):
        members, found = np.asarray(pd.Categorical(labels).codes), labels.dtype.categories
    else:
        members, found = pd.factorize(labels)
        found = np.asarray(found) if isinstance(found.dtype, pd.CategoricalDtype) else found
    if len(members) and members.min() < 0:
        raise HawkesError(f"The sequence of the event at position {members.argmin()} is missing.")
    return _in_order(members, _as_ids(found))


def _as_ids(values: Any) -> np.ndarray:
    import pandas as pd

    index = pd.Index(values).infer_objects()
    if index.dtype.kind == "f" and (index == np.rint(index)).all() and (abs(index) < 2**53).all():
        index = index.astype(np.int64)
    if index.dtype.kind in "iu" and not (len(index) and index.max() >= 2**63):
        return index.to_numpy(np.int64)
    return np.array([str(value) for value in index], dtype=object)


def _in_order(members: np.ndarray, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if ids.dtype.kind == "i":
        order = ids.argsort()
    else:
        order = np.array(sorted(range(len(ids)), key=lambda i: name_order(ids[i])), dtype=np.intp)
    ids = ids[order]
    for twice in ids[1:][ids[1:] == ids[:-1]][:1]:
        raise HawkesError(f"The sequence {twice!r} is named in two ways, such as a number and a text.")
    return order.argsort()[members], ids


def _with_windows(
    members: np.ndarray, ids: np.ndarray, windows: Any, clock: Clock
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Windows may name sequences that have no events."""
    if isinstance(windows, Mapping):
        places, named = _in_order(np.arange(len(windows)), _as_ids(list(windows)))
        observed = _as_pairs(list(windows.values()), clock)[places.argsort()]
        return positions_of(ids, named, "The windows")[members], named, observed
    observed = _as_pairs(windows, clock)
    if len(observed) == 1 and len(ids):
        return members, ids, observed.repeat(len(ids), axis=0)
    if len(observed) == len(ids):
        return members, ids, observed
    if not len(ids) or (ids.dtype.kind == "i" and ids[0] >= 0 and ids[-1] < len(observed)):
        return ids.astype(np.int64)[members], np.arange(len(observed)), observed
    raise HawkesError(
        f"There are {len(observed):,} windows for {len(ids):,} sequences. Give one (start, stop) for all, "
        "one for each in the order of their names, or a dictionary from each name to its (start, stop)."
    )


def _as_pairs(windows: Any, clock: Clock) -> np.ndarray:
    try:
        if isinstance(windows, np.ndarray) and windows.shape[-1:] == (2,):
            edges: Any = windows.ravel()
        else:
            pairs = [windows] if is_one_pair(windows) else windows
            edges = [edge for start, stop in pairs for edge in (start, stop)]
    except (TypeError, ValueError):
        raise HawkesError("The windows must be (start, stop) pairs.") from None
    if not len(edges):
        raise HawkesError("The list of windows is empty: give at least one (start, stop) pair.")
    stamps = clock.to_stamps(edges, "windows' edges").reshape(-1, 2).copy()
    for start, stop in stamps[stamps[:, 0] >= stamps[:, 1]][:1]:
        raise HawkesError(f"The window ({clock.show(start)}, {clock.show(stop)}) must stop after it starts.")
    return stamps


def is_one_pair(windows: Any) -> bool:
    return isinstance(windows, Sequence | np.ndarray) and len(windows) == 2 and np.ndim(windows[0]) == 0


def require_inside(
    stamps: np.ndarray, rows: np.ndarray, windows: np.ndarray, ids: np.ndarray, clock: Clock
) -> None:
    used = np.flatnonzero(rows[:, 1] > rows[:, 0])
    first, last = stamps[rows[used, 0]], stamps[rows[used, 1] - 1]
    is_early = first < windows[used, 0]
    bad = np.flatnonzero(is_early | (last >= windows[used, 1]))
    for i in bad[:1]:
        start, stop = map(clock.show, windows[used[i]])
        raise HawkesError(
            f"Events lie outside the observation window in {len(bad):,} of the sequences. The first is "
            f"{ids[used[i]]}, with an event at {clock.show(first[i] if is_early[i] else last[i])} and the "
            f"window ({start}, {stop}). A window holds its start but not its stop."
        )


def positions_of(wanted: Any, ids: np.ndarray, among: str = "The sequences") -> np.ndarray:
    """Where each wanted sequence stands among the ids."""
    import pandas as pd

    wanted = _as_ids(wanted)
    if wanted.dtype != ids.dtype:
        wanted, ids = wanted.astype(str), ids.astype(str)
    places = pd.Index(ids).get_indexer(wanted)
    if (places < 0).any():
        raise HawkesError(f"{among} do not include {listed(wanted[places < 0].tolist())}.")
    return np.asarray(places)


def realisations_record(realisations: Sequence[Any], names: tuple[str, ...], windows: Any) -> Record:
    """Sequences from one list of arrays each, moved so that they follow one another on one clock."""
    if len({len(lists) for lists in realisations}) > 1:
        raise HawkesError("Every realisation must have the same number of streams.")
    if windows is not None and (is_one_pair(windows) or len(windows) == 1):
        windows = [windows if is_one_pair(windows) else windows[0]] * len(realisations)
    if windows is not None and len(windows) != len(realisations):
        raise HawkesError(f"There are {len(windows):,} windows for {len(realisations):,} realisations.")
    stamps, codes = [], []
    laid: list[tuple[float, float]] = []
    for index, lists in enumerate(realisations):
        given = None if windows is None else [windows[index]]
        own_stamps, own_codes, clock, own_windows = flatten_lists(lists, given)
        if clock != Clock():
            raise HawkesError("Realisations must be in plain numbers. For datetimes, use sequences= instead.")
        record = build_record(own_stamps, own_codes, names, clock, own_windows)
        start, stop = record.windows[0]
        begin = np.floor(laid[-1][1]) + 1 if laid else start
        stamps.append(record.stamps.read() - start + begin if laid else record.stamps.read())
        codes.append(record.streams.read())
        # Rounding may push the last event onto the shifted stop.
        laid.append((begin, max(stop - start + begin, clock.just_after(stamps[-1].max(initial=begin)))))
    record = build_record(np.concatenate(stamps), np.concatenate(codes), names, Clock(), np.array(laid))
    if len(laid) == 1:
        return record
    return sequenced(record, Sequences(np.arange(len(laid)), record.rows, open_ended=windows is None))


def search_rows(stamps: Column, rows: np.ndarray, values: Any, side: str = "left") -> np.ndarray:
    """`searchsorted` of one value in each of the ranges `rows` (S, 2), all at once."""
    lo, hi, values = rows[:, 0].copy(), rows[:, 1].copy(), np.broadcast_to(values, len(rows))
    active, middle = np.flatnonzero(lo < hi), None
    while len(active):
        # The first row is tried first, since it often settles the search.
        middle = lo[active] if middle is None else (lo[active] + hi[active]) // 2
        found = stamps.take(middle)
        is_before = found < values[active] if side == "left" else found <= values[active]
        lo[active[is_before]], hi[active[~is_before]] = middle[is_before] + 1, middle[~is_before]
        active = active[lo[active] < hi[active]]
    return lo


def with_first_given(record: Record) -> Record:
    """Each sequence from its first event, which excites but is not counted. So are those that tie with it.

    A record that is not in sequences is one sequence.
    """
    sequences = record.sequences
    if sequences is None:
        if not record.n_events:
            return record
        first = record.stamps.item(int(record.quantile_rows(np.zeros(1))[0]))
        return replace(record, since=record.clock.just_after(first))
    if sequences.counted_from is not None:
        return record
    if not (lengths := sequences.lengths).all():
        record = take_sequences(record, np.flatnonzero(lengths))
    sequences = record.require_sequences()
    firsts = record.stamps.take(sequences.rows[:, 0])
    counted_from = search_rows(record.stamps, sequences.rows + np.array([1, 0]), firsts, "right")
    windows = np.column_stack([firsts, record.windows[:, 1]])
    return replace(record, windows=windows, sequences=replace(sequences, counted_from=counted_from))


def as_observed(record: Record) -> Record:
    """What a fit may count: a window that was opened by its first event says nothing of that event's rate."""
    if record.sequences is None:
        return record
    record = with_first_given(record) if record.sequences.open_ended else record
    return one_sequence(record, 0) if len(record.windows) == 1 else record


def take_sequences(record: Record, chosen: np.ndarray | slice) -> Record:
    """The sequences at these ascending positions. No row is copied."""
    return replace(record, windows=record.windows[chosen], sequences=record.require_sequences().take(chosen))


def clip_sequences(record: Record, starts: Any = None, stops: Any = None) -> Record:
    """Each sequence within [start, stop) on its own clock. Those with no time left are dropped."""
    sequences, windows = record.require_sequences(), record.windows.copy()
    for column, (edges, nearer) in enumerate([(starts, np.maximum), (stops, np.minimum)]):
        if edges is not None:
            windows[:, column] = nearer(windows[:, column], edges)
    rows = np.column_stack([search_rows(record.stamps, sequences.rows, edges) for edges in windows.T])
    # Once a start has moved, it is no longer the time of a first event.
    open_ended = sequences.open_ended and np.array_equal(windows[:, 0], record.windows[:, 0])
    clipped = replace(record, windows=windows, sequences=Sequences(sequences.ids, rows, open_ended))
    return take_sequences(clipped, np.flatnonzero(windows[:, 0] < windows[:, 1]))


def compacted(record: Record) -> Record:
    """The record with only the rows of its sequences, as `Events` holds it. A run of rows is not copied."""
    sequences = record.require_sequences()
    rows, bounds = sequences.rows, np.append(0, np.cumsum(sequences.lengths))

    def kept(column: Column) -> Column:
        lo, hi = int(rows[0, 0]), int(rows[-1, 1])
        return (
            column.view(lo, hi)
            if hi - lo == bounds[-1]
            else Column([column.read(lo, hi)[rows_in(rows - lo)]])
        )

    return sequenced(record.with_columns(kept), replace(sequences, rows=_ranges(bounds), counted_from=None))


def reordered(record: Record, order: np.ndarray) -> Record:
    """A copy with the sequences in this order."""
    whole = record.require_sequences()
    taken, rows = whole.take(order), rows_in(whole.rows[order])
    ranges = _ranges(np.append(0, np.cumsum(taken.lengths)))
    moved = None if taken.counted_from is None else taken.counted_from - taken.rows[:, 0] + ranges[:, 0]
    copy = replace(
        record.with_columns(lambda column: Column([column.gather(rows)])), windows=record.windows[order]
    )
    return sequenced(copy, replace(taken, rows=ranges, counted_from=moved))


def rows_in(ranges: np.ndarray) -> np.ndarray:
    """Every row of the ranges [lo, hi), in order."""
    lengths = ranges[:, 1] - ranges[:, 0]
    return np.asarray(np.arange(lengths.sum()) + np.repeat(ranges[:, 1] - np.cumsum(lengths), lengths))


def ranges_of(lengths: np.ndarray) -> np.ndarray:
    """The rows [lo, hi) of sequences of these lengths that follow one another."""
    return _ranges(np.append(0, np.cumsum(lengths, dtype=np.int64)))


def ranges_within(ranges: np.ndarray, lo: int, hi: int) -> tuple[np.ndarray, np.ndarray]:
    """Which of the ascending ranges have rows in [lo, hi), and those rows, numbered from lo."""
    first, last = bisect_right(ranges[:, 1], lo), bisect_left(ranges[:, 0], hi)
    own = ranges[first:last].clip(lo, hi) - lo
    used = np.flatnonzero(own[:, 1] > own[:, 0])
    return used + first, own[used]


def members_at(ranges: np.ndarray, lo: int, hi: int) -> np.ndarray:
    """The position of the sequence of each row in [lo, hi), given ranges that leave no row out."""
    which, own = ranges_within(ranges, lo, hi)
    return which.repeat(own[:, 1] - own[:, 0])


def fit_their_sequences(stamps: np.ndarray, lo: int, ranges: np.ndarray, windows: np.ndarray) -> bool:
    """Whether these stamps, from row `lo` on, ascend within each sequence and lie in its window."""
    which, own = ranges_within(ranges, lo, lo + len(stamps))
    ascends = stamps[1:] >= stamps[:-1]
    ascends[own[1:, 0] - 1] = True
    inside = (stamps[own[:, 0]] >= windows[which, 0]) & (stamps[own[:, 1] - 1] < windows[which, 1])
    return bool(ascends.all() and inside.all())


def _ranges(bounds: np.ndarray) -> np.ndarray:
    return np.column_stack([bounds[:-1], bounds[1:]])


def one_sequence(record: Record, position: int) -> Record:
    """A sequence as a plain record of its own rows."""
    sequences = record.require_sequences()
    (lo, hi), windows = sequences.rows[position].tolist(), record.windows[position : position + 1]
    since = None if sequences.counted_from is None else record.clock.just_after(windows[0, 0].item())
    return replace(
        record.with_columns(lambda column: column.view(lo, hi)), windows=windows, since=since, sequences=None
    )


def end_to_end(record: Record) -> Record:
    """A plain record with a window for each sequence, for work that needs one clock and no time of day.

    Unless the sequences already follow one another, their times become plain numbers, in the same units.
    """
    if record.sequences is None or record.is_one_timeline:
        return replace(record, sequences=None)
    record = compacted(record)
    sequences, unit = record.require_sequences(), record.clock.stamps_per_unit
    lengths = (record.windows[:, 1] - record.windows[:, 0]) / unit
    # The gaps between windows keep rounding from joining them.
    spans = lengths + max(1e-3 * lengths.mean(), 1e-9 * lengths.sum()) if lengths.any() else lengths + 1
    begins = np.cumsum(spans) - spans
    ages = (record.stamps.read() - record.windows[:, 0].repeat(sequences.lengths)) / unit
    windows = np.column_stack([begins, np.nextafter(begins + lengths, np.inf)])
    stamps = Column([ages + begins.repeat(sequences.lengths)])
    return replace(record, stamps=stamps, windows=windows, clock=Clock(), sequences=None)


def on_one_clock(record: Record, who: str, remedy: str) -> Record:
    """A plain record, for work that takes sequences only as the windows of one clock."""
    if not record.is_one_timeline:
        raise HawkesError(
            f"{who} needs events on one clock, but these are {len(record.windows):,} sequences with a clock "
            f"each. {remedy}"
        )
    return record if record.sequences is None else end_to_end(record)


def extent(record: Record) -> tuple[Stamp, Stamp]:
    return extent_of(record.windows)


def extent_of(windows: np.ndarray) -> tuple[Stamp, Stamp]:
    """The earliest start and the latest stop."""
    return windows[:, 0].min().item(), windows[:, 1].max().item()


def first_and_last(record: Record) -> tuple[Stamp, Stamp] | None:
    """The earliest and the latest stamp, if there are any."""
    if not len(record.stamps):
        return None
    if record.sequences is None:
        return record.stamps.item(0), record.stamps.item(len(record.stamps) - 1)
    rows = record.sequences.rows[record.sequences.lengths > 0]
    return record.stamps.take(rows[:, 0]).min().item(), record.stamps.take(rows[:, 1] - 1).max().item()

"""From users' ids, windows and realisations to a checked record of sequences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hawkes.data.clock import Clock
from hawkes.data.columns import Column, as_vector, listed, name_order
from hawkes.data.record import Record, Sequences, build_record, checked_weights, flatten_lists
from hawkes.data.sequences import after, sequenced
from hawkes.errors import HawkesError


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

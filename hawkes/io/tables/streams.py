"""From the cells of stream columns to stream codes."""

import math
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes.data.columns import as_name
from hawkes.errors import HawkesError
from hawkes.io.tables.origins import Origin
from hawkes.io.tables.table import Rejects, as_numpy, as_text

MAX_STREAMS = 1_000_000
# So many names, nearly each with one row, are ids. Fewer are enough once every row has been seen.
_IDS_WHILE_READING, _IDS_AT_END = (100_000, 0.99), (1000, 0.95)


@dataclass
class Vocabulary:
    """Names, which only grow, and the codes of those that have made an event. The others have -1."""

    names: list[str]
    codes: np.ndarray = field(default_factory=lambda: np.empty(0, np.int32))


@dataclass
class Labels:
    """Each row's name, as a position in a vocabulary."""

    which: np.ndarray
    vocabulary: Vocabulary


class NameColumn:
    """Reads the names in one column of one table. Python sees each different cell once."""

    def __init__(self, what: str, renamed: Mapping[str, str]) -> None:
        self._what, self._renamed = what, renamed
        self._cells, self._vocabulary = pa.array([], pa.string()), Vocabulary([])
        self._empty: list[int] = []

    def __call__(self, cells: pa.Array, name_in: Callable[[str], str], rejects: Rejects) -> Labels:
        if cells.type in (pa.int32(), pa.int64(), pa.float32(), pa.float64()):
            cells = cells.dictionary_encode()
        if pa.types.is_dictionary(cells.type):
            texts = pa.concat_arrays(
                [name_texts(cells.dictionary), pa.array([""] * bool(cells.null_count), pa.string())]
            )
            indices = as_numpy(cells.indices.cast(pa.int32()), len(texts) - 1)
            which = self._positions(texts, name_in).take(indices)
        else:
            which = self._positions(name_texts(cells), name_in)
        if self._empty:
            rejects.add(np.isin(which, self._empty), pa.nulls(len(which)), self._what, "is missing")
        return Labels(which, self._vocabulary)

    def _positions(self, texts: pa.Array, name_in: Callable[[str], str]) -> np.ndarray:
        found = pc.index_in(texts, self._cells)
        if not found.null_count:
            return as_numpy(found)
        is_new, names = found.is_null(), self._vocabulary.names
        new, positions = texts.filter(is_new).dictionary_encode(), as_numpy(found).copy()
        positions[as_numpy(is_new)] = as_numpy(new.indices) + len(names)
        for name in map(name_in, as_numpy(new.dictionary).tolist()):
            self._empty += [] if name else [len(names)]
            names.append(self._renamed.get(name, name))
        self._cells = pa.concat_arrays([self._cells, new.dictionary])
        return positions


def name_texts(values: pa.Array) -> pa.Array:
    if pa.types.is_floating(values.type) or pa.types.is_boolean(values.type):
        cells = values.to_pylist()
        return pa.array(
            ["" if cell is None or math.isnan(cell) else as_name(cell) for cell in cells], pa.string()
        )
    return as_text(values)


class StreamCoder:
    """Numbers the streams of a whole read, in order of first sight."""

    def __init__(self, limit: int | None) -> None:
        self.names: list[str] = []
        self._codes: dict[str, int] = {}
        self._parts: dict[str, tuple[str, str]] = {}
        self._limit, self.n_events = limit, 0

    def add(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._codes:
                self._codes[name] = len(self.names)
                self.names.append(name)

    def codes(self, parts: Sequence[Labels], mark: str) -> np.ndarray:
        """The code of each row, whose name is its parts joined by `mark`."""
        labels = parts[0]
        for part in parts[1:]:
            labels = self._joined(labels, part, mark)
        vocabulary = labels.vocabulary
        n_new = len(vocabulary.names) - len(vocabulary.codes)
        vocabulary.codes = np.concatenate([vocabulary.codes, np.full(n_new, -1, np.int32)])
        codes = vocabulary.codes.take(labels.which)
        if codes.min() < 0:
            fresh = np.flatnonzero(np.bincount(labels.which[codes < 0]))
            names = [vocabulary.names[position] for position in fresh.tolist()]
            self.add(names)
            vocabulary.codes[fresh] = [self._codes[name] for name in names]
            codes = vocabulary.codes.take(labels.which)
        self.n_events += len(codes)
        return codes

    def _joined(self, first: Labels, second: Labels, mark: str) -> Labels:
        left, right = first.vocabulary.names, second.vocabulary.names
        coded = pa.array(first.which.astype(np.int64) * len(right) + second.which).dictionary_encode()
        pairs = [
            (left[key // len(right)], right[key % len(right)]) for key in as_numpy(coded.dictionary).tolist()
        ]
        names = [mark.join(pair) for pair in pairs]
        for name, pair in zip(names, pairs, strict=True):
            if self._parts.setdefault(name, pair) != pair:
                raise HawkesError(
                    f"Joining the stream columns gives the name {name!r} to both {self._parts[name]} and "
                    f"{pair}. Join them in another order, or make one column of them first."
                )
        return Labels(as_numpy(coded.indices), Vocabulary(names))

    def check_limit(self, source: str, *, finished: bool = False) -> None:
        n_names, limit = len(self.names), self._limit or MAX_STREAMS
        least, share = _IDS_AT_END if finished else _IDS_WHILE_READING
        are_ids = self._limit is None and n_names >= max(least, share * self.n_events)
        if are_ids or n_names > limit:
            cause = "It looks like a column of unique ids" if are_ids else f"The limit is {limit:,} streams"
            raise HawkesError(
                f"{source} has {n_names:,} different values in {self.n_events:,} events. {cause}. Give "
                "--stream a column whose names repeat, such as a symbol or a user, or --stream none for one "
                "stream. If these are the streams, raise --max-streams."
            )


def lookalikes(names: Sequence[str]) -> tuple[str, str] | None:
    """Two names that differ only in case, in the marks around them or in the coding of their letters."""
    seen: dict[str, str] = {}
    for name in names:
        other = seen.setdefault(unicodedata.normalize("NFKC", name).strip(" .\t").casefold(), name)
        if other != name:
            return other, name
    return None


#: Stamps, streams and perhaps weights, prices, or bids and asks, of one length that is not zero.
Batch = list[np.ndarray]


@dataclass(frozen=True)
class FileSpan:
    """The streams to which a file added events, and from when to when."""

    label: str
    origin: Origin
    is_named_by_file: bool
    codes: np.ndarray
    start: float
    stop: float


def overlap(spans: Sequence[FileSpan], n_streams: int) -> tuple[FileSpan, FileSpan, int] | None:
    """Two files that hold one stream over mostly the same time, and its code."""
    spans = sorted(spans, key=lambda span: (span.start, -span.stop))
    stops, latest = np.full(n_streams, -np.inf), np.zeros(n_streams, int)
    for number, span in enumerate(spans):
        covered = span.codes[stops[span.codes] > (span.start + span.stop) / 2]
        if len(covered) and span.stop > span.start:
            return spans[latest[covered[0]]], span, covered[0]
        later = span.codes[stops[span.codes] < span.stop]
        stops[later], latest[later] = span.stop, number
    return None

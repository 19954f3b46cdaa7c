"""A record's columns: read-only arrays that may lie in pieces, and the codes for stream names."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, Literal

import numpy as np

from hawkes.errors import HawkesError

#: Given `lo` and rows that start there, returns them as they may be used, or raises if they are unfit.
Gate = Callable[[int, np.ndarray], np.ndarray]


class LazyRows:
    """A part of a column that is computed as it is read. It has an array's length, indexing and search."""


class Column:
    """`parts` laid end to end.

    Args:
        reopen: If given, a pickle holds this recipe instead of the data.
        gate: If given, rows pass through it whenever they are read.
    """

    def __init__(
        self,
        parts: Sequence[Any],
        reopen: "Callable[[], Column] | None" = None,
        gate: Gate | None = None,
    ) -> None:
        used = [part for part in parts if len(part)] or parts[:1]
        self.parts: list[Any] = [part if isinstance(part, LazyRows) else for_kernels(part) for part in used]
        self.reopen = reopen
        self.gate = gate
        self._starts = [0, *accumulate(len(part) for part in self.parts)]

    def __len__(self) -> int:
        return self._starts[-1]

    def __reduce__(self) -> tuple[Any, ...]:
        return (Column, ([self.read()],)) if self.reopen is None else (self.reopen, ())

    def __deepcopy__(self, memo: Any) -> "Column":
        return self

    def item(self, index: int) -> Any:
        return self.read(index, index + 1)[0].item()

    def read(self, lo: int = 0, hi: int | None = None) -> np.ndarray:
        """Rows `lo` to `hi` as one contiguous array: a view, unless they cross a seam."""
        if len(self.parts) == 1 and hi is not None and 0 <= lo < hi <= self._starts[1]:
            rows: np.ndarray = self.parts[0][lo:hi]
        else:
            pieces = self._pieces(lo, len(self) if hi is None else hi)
            rows = pieces[0] if len(pieces) == 1 else for_kernels(np.concatenate(pieces))
        return rows if self.gate is None else self.gate(lo, rows)

    def view(self, lo: int, hi: int) -> "Column":
        gate = None if self.gate is None else partial(_shifted, self.gate, lo)
        return Column(self._pieces(lo, hi), self._recipe(Column.view, lo, hi), gate)

    def recoded(self, codes: np.ndarray) -> "Column":
        """`codes[self]`, looked up as rows are read, so that a store stays on disk."""
        return Column(self.parts, self._recipe(Column.recoded, codes), partial(_looked_up, self.gate, codes))

    def search(self, values: Any, side: Literal["left", "right"] = "left") -> Any:
        """`numpy.searchsorted` on a sorted column."""
        # A needle of another type would make NumPy convert the whole column.
        needles = np.asarray(values, dtype=self.parts[0].dtype)
        if len(self.parts) == 1 or not needles.size:
            return self.parts[0].searchsorted(needles, side)
        # A store that grows daily has thousands of parts, and most lie wholly to one side of the needles.
        first = max(bisect_left(self._firsts, needles.min().item()) - 1, 0)
        last = max(bisect_right(self._firsts, needles.max().item()), first + 1)
        return self._starts[first] + sum(part.searchsorted(needles, side) for part in self.parts[first:last])

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """The values at these rows, through the gate. All between the first and the last are read."""
        lo, hi = (int(rows.min()), int(rows.max()) + 1) if len(rows) else (0, 0)
        return self.read(lo, hi)[rows - lo]

    def take(self, rows: np.ndarray) -> np.ndarray:
        """The stamps at these rows, without reading those between. Like `search`, it bypasses the gate."""
        if len(self.parts) == 1:
            return self.parts[0][rows]
        values = np.empty(rows.shape, self.parts[0].dtype)
        homes = np.searchsorted(self._starts, rows, "right") - 1
        for part in np.unique(homes).tolist():
            values[homes == part] = self.parts[part][rows[homes == part] - self._starts[part]]
        return values

    @cached_property
    def _firsts(self) -> list[Any]:
        return [part[0].item() for part in self.parts]

    def _recipe(self, method: Callable[..., "Column"], *arguments: Any) -> "Callable[[], Column] | None":
        return None if self.reopen is None else partial(_reopened, self.reopen, method, *arguments)

    def _pieces(self, lo: int, hi: int) -> list[np.ndarray]:
        hi = min(hi, len(self))
        if hi <= lo:
            return [self.parts[0][:0]]
        first, last = bisect_right(self._starts, lo) - 1, bisect_right(self._starts, hi - 1) - 1
        return [
            self.parts[part][max(lo - self._starts[part], 0) : hi - self._starts[part]]
            for part in range(first, last + 1)
        ]


def _reopened(reopen: Callable[[], Column], method: Callable[..., Column], *arguments: Any) -> Column:
    return method(reopen(), *arguments)


def _shifted(gate: Gate, first: int, lo: int, rows: np.ndarray) -> np.ndarray:
    return gate(first + lo, rows)


def _looked_up(gate: Gate | None, codes: np.ndarray, lo: int, rows: np.ndarray) -> np.ndarray:
    return for_kernels(codes.take(rows if gate is None else gate(lo, rows)))


def for_kernels(array: np.ndarray) -> np.ndarray:
    """Contiguous and read-only. Numba compiles apart for each kind of array, so kernels get only this one."""
    view = np.ascontiguousarray(array).view(np.ndarray)
    view.flags.writeable = False
    return view


def distinct(*arrays: np.ndarray) -> np.ndarray:
    """Their values, sorted, once each. For many integers, `numpy.unique` hashes, and is far slower."""
    values = np.sort(np.concatenate(arrays, axis=None))
    return np.asarray(values[np.append(True, values[1:] != values[:-1])[: len(values)]])


def order_by_stream(streams: np.ndarray, n_streams: int) -> np.ndarray:
    """A stable sort. NumPy sorts 16-bit numbers by radix, several times as fast as wider ones."""
    return (streams.astype(np.uint16) if n_streams <= 1 << 16 else streams).argsort(kind="stable")


def name_order(name: str) -> tuple[int, float, str]:
    """Sort key: numbers first, by value, then text."""
    try:
        value = float(name)
    except ValueError:
        return (1, 0.0, name)
    return (0, value, name) if math.isfinite(value) else (1, 0.0, name)


def as_name(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def checked_names(names: Iterable[Any] | None, n_streams: int | None = None) -> tuple[str, ...]:
    """Distinct names as text; "0", "1", … if there are none."""
    if names is None:
        return tuple(map(str, range(n_streams or 0)))
    if isinstance(names, str):
        raise HawkesError(f"The names must be a list with one name per stream, not the text {names!r}.")
    result = tuple(map(as_name, names))
    if n_streams is not None and len(result) != n_streams:
        raise HawkesError(f"There are {len(result):,} names for {n_streams:,} streams.")
    if len(set(result)) != len(result):
        raise HawkesError(
            f"The stream name {Counter(result).most_common(1)[0][0]!r} is given more than once."
        )
    return result


def encode(streams: Any, names: Iterable[Any] | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each event's stream as an int32 position in the names. With names, whole numbers are positions."""
    values = as_vector(streams, "streams")
    if names is not None:
        known = checked_names(names)
        if values.dtype.kind in "iu" or not len(values):
            _check_positions(values, len(known))
            return np.asarray(values).astype(np.int32), known
    import pandas as pd

    codes, found = pd.factorize(values)
    if len(codes) and codes.min() < 0:
        raise HawkesError(f"The stream of the event at position {codes.argmin()} is missing.")
    labels = [as_name(value) for value in found]
    if names is None:
        known = tuple(sorted(set(labels), key=name_order))
    return positions(labels, known, "the names given")[codes], known


def positions(wanted: Sequence[str], names: Sequence[str], among: str) -> np.ndarray:
    """Where each wanted name stands in `names`."""
    lookup = {name: position for position, name in enumerate(names)}
    unknown = [name for name in wanted if name not in lookup]
    if unknown:
        raise HawkesError(f"{among[0].upper()}{among[1:]} do not include {listed(unknown)}.")
    return np.array([lookup[name] for name in wanted], dtype=np.int32)


def listed(names: Sequence[str], most: int = 5) -> str:
    """A few names for a message."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + rest


def as_vector(streams: Any, what: str) -> Any:
    if hasattr(streams, "to_pandas"):
        streams = streams.to_pandas()
    if not hasattr(streams, "dtype"):
        array = np.asarray(streams)
        # Among text, NumPy would turn a NaN into the name "nan".
        streams = np.asarray(streams, dtype=object) if array.dtype.kind == "U" else array
    elif streams.dtype.kind in "iu":
        streams = np.asarray(streams)
    if streams.ndim != 1:
        raise HawkesError(f"The {what} must be one-dimensional, not of shape {streams.shape}.")
    return streams


def _check_positions(values: np.ndarray, n_names: int) -> None:
    if len(values) and (values.min() < 0 or values.max() >= n_names):
        bad = values.min() if values.min() < 0 else values.max()
        raise HawkesError(
            f"With names given, integer streams are positions from 0 to {n_names - 1}, but one is {bad}."
        )

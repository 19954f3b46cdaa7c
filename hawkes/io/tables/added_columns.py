"""Columns that a file does not hold itself: those of its folders, of its name, or of a second file."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa

from hawkes.errors import HawkesError
from hawkes.io.tables.table import NAMES, RowBlock, Table, Wanted, as_text


class ExtendedTable(Table):
    """A table under other `titles`, with more columns after its own.

    Args:
        constants: Columns that hold one value throughout.
        copies: Columns that repeat one of its own, by position.
        beside: Columns of `other`, which has a row for each of its rows, by position.
    """

    def __init__(
        self,
        table: Table,
        titles: Sequence[str],
        constants: Mapping[str, str | None],
        copies: Mapping[str, int],
        beside: Mapping[str, int],
        other: Table | None = None,
    ) -> None:
        vars(self).update({name: getattr(table, name) for name in _TRAITS})
        self._table, self._other, self.titles = table, other, [*titles, *constants, *copies, *beside]
        self._constants = dict(enumerate(constants.values(), len(titles)))
        self._copies = dict(enumerate(copies.values(), len(titles) + len(constants)))
        self._beside = dict(enumerate(beside.values(), len(self.titles) - len(beside)))
        n_rows = len(table.sample[0])
        self.sample = [
            *table.sample,
            *(_repeated(value, n_rows, pa.string()) for value in constants.values()),
            *(table.sample[index] for index in copies.values()),
            *(_resized(other.sample[index], n_rows) for index in beside.values() if other),
        ]

    def blocks(self, wanted: Wanted, advance: Callable[[float], None]) -> Iterator[RowBlock]:
        added = self._constants.keys() | self._beside.keys()
        own = {self._copies.get(index, index): kind for index, kind in wanted.items() if index not in added}
        blocks = self._table.blocks(own or {0: pa.string()}, advance)
        if beside := {index: self._beside[index] for index in wanted if index in self._beside}:
            blocks = self._joined(blocks, beside)
        for block in blocks:
            for index, kind in wanted.items():
                if index in self._constants:
                    block.columns[index] = _repeated(self._constants[index], len(block), kind)
                elif index in self._copies:
                    block.columns[index] = block.columns[self._copies[index]]
            yield block

    def _joined(self, blocks: Iterator[RowBlock], beside: dict[int, int]) -> Iterator[RowBlock]:
        assert self._other is not None
        unmatched = HawkesError(
            f"The rows of {self._other.label} do not match those of {self.label}: one is damaged."
        )
        others = self._other.blocks(dict.fromkeys(beside.values(), pa.string()), lambda share: None)
        held = {index: pa.array([], pa.string()) for index in beside}
        n_held = 0
        for block in blocks:
            while n_held < len(block):
                more = next(others, None)
                if more is None or more.broken or block.broken:
                    raise unmatched
                held = {i: pa.concat_arrays([held[i], as_text(more.columns[j])]) for i, j in beside.items()}
                n_held += len(more)
            block.columns |= {index: cells[: len(block)] for index, cells in held.items()}
            held, n_held = {index: cells[len(block) :] for index, cells in held.items()}, n_held - len(block)
            yield block
        if n_held or any(map(len, others)):
            raise unmatched


#: All that a table says of itself, but for its columns.
_TRAITS = [
    name
    for name in {*Table.__annotations__, *vars(Table)} - {"titles", "sample"}
    if not name.startswith("_") and not callable(getattr(Table, name, None))
]


def _repeated(value: str | None, n_rows: int, kind: pa.DataType) -> pa.Array:
    if kind == NAMES:
        return pa.DictionaryArray.from_arrays(np.zeros(n_rows, np.int32), pa.array([value or ""]))
    return pa.repeat(pa.scalar(value, pa.string()), n_rows)


def _resized(cells: pa.Array, n_rows: int) -> pa.Array:
    return pa.concat_arrays([cells[:n_rows], pa.nulls(max(n_rows - len(cells), 0), cells.type)])

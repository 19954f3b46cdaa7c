"""Tables in memory: pandas, polars and Arrow."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa

from hawkes.data.columns import as_name
from hawkes.errors import HawkesError
from hawkes.io.tables.table import SAMPLE_ROWS, EmptyTableError, RowBlock, Table, Wanted

_BLOCK_ROWS = 1 << 20


class FrameTable(Table):
    """Columns that are all in memory. Each becomes Arrow only as far as it is read."""

    def __init__(self, titles: Sequence[Any], columns: Sequence[Any], label: str, stem: str) -> None:
        self.titles, self._columns = list(map(str, titles)), columns
        self.label, self.stem, self.notes = label, stem, []
        lengths = {len(column) for column in columns}
        if len(lengths) > 1:
            raise HawkesError(f"The lengths of the columns differ: {min(lengths):,} and {max(lengths):,}.")
        self._n_rows = max(lengths, default=0)
        if not self._n_rows:
            raise EmptyTableError(f"There are no events: {label} is empty.")
        self.sample = [_as_arrow(column, 0, SAMPLE_ROWS) for column in columns]
        self.is_sampled_whole = self._n_rows <= SAMPLE_ROWS

    def blocks(self, wanted: Wanted, advance: Callable[[float], None]) -> Iterator[RowBlock]:
        for lo in range(0, self._n_rows, _BLOCK_ROWS):
            hi = min(lo + _BLOCK_ROWS, self._n_rows)
            yield RowBlock({i: _as_arrow(self._columns[i], lo, hi) for i in wanted}, range(lo + 1, hi + 1))
            advance((hi - lo) / self._n_rows)


def frame_table(frame: Any) -> Table:
    if hasattr(frame, "collect") and hasattr(frame, "collect_schema"):  # a lazy polars frame
        frame = frame.collect()
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        titles, columns = list(frame.columns), [frame.iloc[:, index] for index in range(frame.shape[1])]
        for level, name in enumerate(frame.index.names):
            values = frame.index.get_level_values(level)
            if name not in titles and (name is not None or values.dtype.kind in "Mm"):
                titles, columns = [*titles, "index" if name is None else name], [*columns, values.to_series()]
    elif isinstance(frame, Mapping):
        titles, columns = list(frame), list(frame.values())
    elif hasattr(frame, "to_arrow") or hasattr(frame, "__arrow_c_stream__"):
        arrow = frame.to_arrow() if hasattr(frame, "to_arrow") else frame
        if (not hasattr(arrow, "schema") and hasattr(arrow, "dtype")) or hasattr(arrow, "type"):
            raise HawkesError(
                "Expected a table, not one column. For arrays, call hawkes.Events(times, streams)."
            )
        arrow = pa.table(arrow)
        titles, columns = arrow.column_names, arrow.columns
    else:
        raise HawkesError(
            f"Expected a pandas, polars or Arrow table, not {type(frame).__name__}. Files: hawkes.read."
        )
    table = FrameTable(titles, columns, "the frame", "events")
    table.guesses_epochs = False
    return table


def _as_arrow(column: Any, lo: int, hi: int) -> pa.Array:
    part = column.iloc[lo:hi] if hasattr(column, "iloc") else column[lo:hi]
    if not isinstance(part, pa.Array | pa.ChunkedArray):
        part = _converted(part)
    return part.combine_chunks() if isinstance(part, pa.ChunkedArray) else part


def _converted(values: Any) -> Any:
    try:
        cells = pa.array(values, from_pandas=True)
        # Among loose objects, Arrow would drop nanoseconds and take a time without a zone for UTC.
        if not pa.types.is_timestamp(cells.type) or str(getattr(values, "dtype", "object")) != "object":
            return cells
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    import pandas as pd

    return pa.array([None if pd.isna(value) is True else as_name(value) for value in values], pa.string())

"""Times of day written as a clock's digits with a fraction and no point, as TAQ's 093131531635530."""

from collections.abc import Callable
from copy import copy

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes.data.clock import Clock
from hawkes.io.tables.table import Rejects, Table, as_numpy, as_text
from hawkes.io.tables.times import Times


def fraction_digits(sample: pa.Array) -> int:
    """How many digits follow the seconds. A column without leading zeros has 0, 3, 6 or 9."""
    cells = [cell for cell in map(str.strip, as_text(sample).to_pylist()) if cell.isdigit()]
    widths = set(map(len, cells))
    if max(widths, default=0) <= 6:
        return 0
    if len(widths) == 1 and any(cell.startswith("0") for cell in cells):
        return min(max(widths) - 6, 9)
    return min(-((6 - max(widths)) // 3) * 3, 9)


class ClockDigits:
    """Turns the last time column into lengths of time, for the reader that `choose` finds for those."""

    native = pa.string()

    def __init__(self, table: Table, index: int, choose: Callable[[Table], Times]) -> None:
        self._n_digits = fraction_digits(table.sample[index])
        view = copy(table)
        view.sample = list(table.sample)
        view.sample[index] = self._since_midnight(table.sample[index], Rejects(len(table.sample[index])))
        self._times = choose(view)

    @property
    def clock(self) -> Clock:
        return self._times.clock

    @property
    def description(self) -> str:
        return f"{self._times.description}, from a clock's digits with {self._n_digits} decimals"

    def __call__(self, columns: list[pa.Array], rejects: Rejects) -> np.ndarray:
        return self._times([*columns[:-1], self._since_midnight(columns[-1], rejects)], rejects)

    def _since_midnight(self, cells: pa.Array, rejects: Rejects) -> pa.Array:
        text = pc.utf8_trim_whitespace(as_text(cells))
        whole = pc.and_(pc.ascii_is_decimal(text), pc.less_equal(pc.binary_length(text), 18))
        digits = as_numpy(pc.if_else(whole, text, "0").cast(pa.int64()))
        clock, fraction = np.divmod(digits, 10**self._n_digits)
        hours, minutes, seconds = clock // 10_000, clock // 100 % 100, clock % 100
        valid = as_numpy(whole) & (hours < 24) & (minutes < 60) & (seconds < 60)
        rejects.add(~valid, cells, "time", f"is not a clock's digits, hhmmss and {self._n_digits} decimals")
        since = (hours * 3600 + minutes * 60 + seconds) * 10**9 + fraction * 10 ** (9 - self._n_digits)
        return pa.array(np.where(valid, since, 0), pa.duration("ns"))

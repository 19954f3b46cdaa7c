"""The few vendors' layouts that general rules cannot tell. Each has its times in the first column."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from hawkes.io.tables.dates import readings
from hawkes.io.tables.table import Table, as_text

_LOBSTER_TYPES = ("new", "cancel", "delete", "trade", "hidden trade", "cross", "halt")
_LOBSTER_LABELS = {
    1: {str(number): name for number, name in enumerate(_LOBSTER_TYPES, 1)},
    5: {"1": "buy", "-1": "sell"},
}
_LOBSTER_ROW = re.compile(r"\d{1,5}(\.\d+)?,[1-7],-?\d+,\d+,-?\d+,-?1(,.*)?")
_LEAN_NAME = re.compile(
    r"\d{8}_(?:(.+?)_)??(?:(?:minute|second|tick)_)?(?:trade|quote)(?:_tick)?", re.IGNORECASE
)
_DATE_IN_NAME = re.compile(r"(?<!\d)(?:19|20)\d\d([-_.]?)\d\d\1\d\d(?!\d)")
_NEW_YORK = "America/New_York"


@dataclass(frozen=True)
class VendorLayout:
    vendor: str = ""
    unit: str | None = None  # of times that count from midnight
    tz: str | None = None
    symbol: str | None = None
    labels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)  # the stream columns' codes


def recognise(table: Table) -> VendorLayout:
    if not 2 <= len(table.titles) <= 12:
        return VendorLayout()
    columns = (as_text(cells[:20]).to_pylist() for cells in table.sample)
    rows = [",".join(cell.strip() for cell in row) for row in zip(*columns, strict=True)]

    def mostly(pattern: str | re.Pattern[str]) -> bool:
        return sum(bool(re.fullmatch(pattern, row)) for row in rows) > 0.7 * len(rows)

    titled = any(table.titles)
    if mostly(_LOBSTER_ROW) and (not titled or table.titles[1].lower().endswith(("type", "event"))):
        dated = date_in_name(table) is not None
        symbol = table.stem.partition("_")[0] if dated else table.stem
        return VendorLayout(
            "LOBSTER messages", "s" if dated else None, _NEW_YORK if dated else None, symbol, _LOBSTER_LABELS
        )
    if not titled and (name := _LEAN_NAME.fullmatch(table.stem)) and mostly(r"\d{1,8}(\.\d+)?,.*"):
        return VendorLayout("LEAN", "ms", _NEW_YORK, name[1])
    if not titled and mostly(r"\d{8} \d{9},[\d.]+,[\d.]+,\d+"):
        return VendorLayout("HistData quotes, whose vendor keeps them in --tz=-05:00 all year")
    return VendorLayout()


def date_in_name(table: Table) -> str | None:
    """The one date in a file's name."""
    found = {match[0].replace("_", "-") for match in _DATE_IN_NAME.finditer(table.stem)}
    dates = [text for text in found if "ymd" in readings(text)]
    return dates[0] if len(dates) == 1 else None

"""The vendors' layouts that general rules cannot tell."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

from hawkes.io.tables.dates import readings
from hawkes.io.tables.name_dates import day_in
from hawkes.io.tables.origins import LEAN_CLASSES, Origin
from hawkes.io.tables.table import Table, as_text

_NEW_YORK = "America/New_York"


@dataclass(frozen=True)
class VendorLayout:
    vendor: str = ""
    unit: str | None = None  # of times that count from midnight
    tz: str | None = None
    symbol: str | None = None  # where the file's name is not the vendor's own
    labels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)  # the stream columns' codes
    titles: tuple[str, ...] = ()  # for a file that has none
    time: int = 0
    stream: int | None = None
    knows_zone: bool = False  # so --tz only chooses the zone in which days are counted
    no_price: tuple[float, ...] = ()  # what stands where there is none
    trailer: str | None = None  # the first cell of a last row that holds no event
    caveat: str = ""


def recognise(table: Table) -> VendorLayout:
    if not 2 <= len(table.titles) <= 40:
        return VendorLayout()
    columns = (as_text(cells[:20]).to_pylist() for cells in table.sample)
    rows = [",".join(cell.strip() for cell in row) for row in zip(*columns, strict=True)]
    found = (layout(table, rows) for layout in (_lobster, _lean, _binance, _histdata, _taq))
    return next(filter(None, found), VendorLayout())


def date_in_name(table: Table) -> str | None:
    """The one date in a file's name, or else in its folders."""
    day = table.origin.day or day_in(table.stem)
    return day if day and "ymd" in readings(day) else None


def _mostly(rows: list[str], pattern: str) -> bool:
    return sum(bool(re.fullmatch(pattern, row)) for row in rows) > 0.7 * len(rows)


_LOBSTER_TYPES = ("new", "cancel", "delete", "trade", "hidden trade", "cross", "halt")
#: Titles under which a user can ask for the types and the directions in words.
LOBSTER_WORDS = {"event": 1, "side": 5}
_LOBSTER = VendorLayout(
    "LOBSTER messages",
    labels={
        1: {str(number): name for number, name in enumerate(_LOBSTER_TYPES, 1)},
        5: {"1": "buy", "-1": "sell"},
    },
    titles=("time", "type", "order_id", "size", "price", "direction"),
    no_price=(-1, 0, 1, -9_999_999_999, 9_999_999_999),  # a halt's codes, and an empty side of the book
)


def _lobster(table: Table, rows: list[str]) -> VendorLayout | None:
    fits = not any(table.titles) or table.titles[1].lower().endswith(("type", "event"))
    if not (fits and _mostly(rows, r"\d{1,5}(\.\d+)?,[1-7],-?\d+,\d+,-?\d+,-?1(,.*)?")):
        return None
    if date_in_name(table) is None:
        return _LOBSTER
    symbol = None if table.origin.vendor or not day_in(table.stem) else table.stem.partition("_")[0]
    return replace(_LOBSTER, unit="s", tz=_NEW_YORK, symbol=symbol)


_BAR = ("open", "high", "low", "close")
_SIZED_QUOTE = ("bid", "bid_size", "ask", "ask_size")
#: By the kind of the rows, whether they are bars, and their width.
_LEAN_TITLES: dict[tuple[str, bool, int], tuple[str, ...]] = {
    **{("trade", False, width): ("price", "size") for width in (3, 4, 5)},
    ("trade", False, 6): ("price", "size", "exchange", "condition", "suspicious"),
    ("quote", False, 3): ("bid", "ask"),
    **{("quote", False, width): _SIZED_QUOTE for width in (5, 6)},
    ("quote", False, 7): (*_SIZED_QUOTE, "exchange", "suspicious"),
    ("quote", False, 8): (*_SIZED_QUOTE, "exchange", "condition", "suspicious"),
    ("trade", True, 6): (*_BAR, "volume"),
    ("quote", True, 11): tuple(
        title
        for side in ("bid", "ask")
        for title in (*(f"{side}_{part}" for part in _BAR[:3]), side, f"{side}_size")
    ),
}
#: By market or by asset class, from LEAN's database of market hours. FXCM keeps winter time all year.
_LEAN_ZONES = {
    **{"fxcm": "-05:00", "oanda": "UTC", "india": "Asia/Kolkata", "equity/usa": _NEW_YORK},
    **{
        "option/usa": _NEW_YORK,
        "future": "UTC",
        "futureoption": "UTC",
        "crypto": "UTC",
        "cryptofuture": "UTC",
    },
}


def _lean(table: Table, rows: list[str]) -> VendorLayout | None:
    origin, width = table.origin, len(table.titles)
    if (
        origin.vendor != "LEAN"
        or any(table.titles)
        or not _mostly(rows, r"(\d{1,8}(\.\d+)?([eE]\+?0?\d)?|\d\d?([ .]\d{3})+),.*")
    ):
        return None
    if (origin.kind, bool(origin.bars), width) not in _LEAN_TITLES and _mostly(rows, ".*,"):
        width -= 1  # each row ends in a separator
    zone, is_known = _lean_zone(origin, width)
    caveats = [
        f"Each row is a {origin.bars}'s bar, not a tick." * bool(origin.bars),
        "The market is not in the path, so the zone is a guess: --tz gives another (FXCM's is -05:00)."
        * (not is_known and zone != _NEW_YORK),
    ]
    return VendorLayout(
        "LEAN",
        "ms",
        zone,
        titles=("time", *_LEAN_TITLES.get((origin.kind, bool(origin.bars), width), ())),
        knows_zone=is_known,
        no_price=(0,),
        caveat=" ".join(filter(None, caveats)),
    )


def _lean_zone(origin: Origin, width: int) -> tuple[str, bool]:
    """The zone of a file's times, and whether its folders or its name leave no doubt of it."""
    folders = [folder.lower() for folder in origin.folders[-6:]]
    tree = [pair for pair in pairwise(folders) if pair[0] in LEAN_CLASSES]
    asset, market = tree[-1] if tree else (origin.asset, "")
    brokers = re.findall("fxcm|oanda", "/".join(folders[-4:])) if origin.kind == "quote" else []
    for key in (market, f"{asset}/{market}", asset, *([] if asset else brokers[-1:])):
        if key in _LEAN_ZONES:
            return _LEAN_ZONES[key], True
    # Only currencies and coins have ticks without an exchange.
    is_currency = not (asset or origin.bars) and width < (6 if origin.kind == "trade" else 7)
    return "UTC" if is_currency or asset in ("forex", "cfd") else _NEW_YORK, False


_BINANCE_TITLES = {
    "trades": ("id", "price", "qty", "quote_qty", "time", "is_buyer_maker", "is_best_match"),
    "aggTrades": (
        *("agg_trade_id", "price", "quantity", "first_trade_id", "last_trade_id", "transact_time"),
        *("is_buyer_maker", "is_best_match"),
    ),
    "bookTicker": (
        *("update_id", "best_bid_price", "best_bid_qty", "best_ask_price", "best_ask_qty"),
        *("transaction_time", "event_time"),
    ),
}


def _binance(table: Table, rows: list[str]) -> VendorLayout | None:
    if table.origin.vendor != "Binance":
        return None
    kind = table.origin.kind
    titles = _BINANCE_TITLES.get(kind, ("open_time", *_BAR, "volume"))
    time = max(index for index, title in enumerate(titles) if title.endswith("time"))
    # A spreadsheet may have rewritten the numbers, but other titles or fewer columns are another layout.
    own = table.titles[time].lower() if time < len(table.titles) else "absent"
    if not (own.endswith("time") if own else len(table.titles) >= len(titles) - 1):
        return None
    caveat = "" if kind in _BINANCE_TITLES else f"Each row is a bar of {kind}, not a trade."
    return VendorLayout("Binance", titles=titles, time=time, caveat=caveat)


def _histdata(table: Table, rows: list[str]) -> VendorLayout | None:
    if any(table.titles):
        return None
    vendor = "HistData quotes, whose vendor keeps them in --tz=-05:00 all year"
    if _mostly(rows, r"\d{8} \d{9},[\d.]+,[\d.]+,\d+"):
        return VendorLayout(vendor, titles=("time", "bid", "ask", "volume"))
    if table.origin.vendor == "HistData" and _mostly(rows, r"\d{4}\.?\d\d\.?\d\d[ ,].*"):
        return VendorLayout(vendor, caveat="Each row is a minute's bar." * (table.origin.kind == "M1"))
    return None


def _taq(table: Table, rows: list[str]) -> VendorLayout | None:
    titles = [title.strip().lower() for title in table.titles]
    if not {"time", "exchange", "symbol"} <= set(titles):
        return None
    clock = r"([01]\d|2[0-3])([0-5]\d){2}" + (r"(\d{3}){1,3}" if table.separator == "|" else r"\d{9}")
    if titles[:3] == ["time", "exchange", "symbol"]:  # whatever took the times for numbers dropped a zero
        clock += r"|\d([0-5]\d){2}\d{9}"
    time = titles.index("time")
    if not _mostly(as_text(table.sample[time][:20]).to_pylist(), rf"\s*({clock}|END)\s*"):
        return None
    is_dated = date_in_name(table) is not None
    caveats = [
        "Its clock is New York's: give --date and --tz America/New_York for datetimes." * (not is_dated),
        "Each exchange quotes its own prices: --stream Symbol+Exchange keeps them apart."
        * ("bid_price" in titles and "best_bid_price" not in titles),
    ]
    caveat = " ".join(filter(None, caveats))
    return VendorLayout(
        "TAQ",
        "hhmmss",
        _NEW_YORK if is_dated else None,
        time=time,
        stream=titles.index("symbol"),
        trailer="END",
        caveat=caveat,
    )

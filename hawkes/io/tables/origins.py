"""What a file's name and folders say of it: its vendor, its symbol, its day and its partitions."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from urllib.parse import unquote

from hawkes.io.tables.name_dates import FULL_DATE, PERIOD, YEAR, day_in, true_dates, undated

_PERIOD_FOLDER = re.compile(
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|nov(ember)?|dec(ember)?)([-_ ]?\d+)?|(day|week|month|year|batch|part|chunk)[-_ ]?\d+",
    re.IGNORECASE,
)
PERIOD_KEYS = frozenset({"date", "dt", "ds", "year", "month", "week", "day", "hour", "hr", "minute"})
#: The names that Spark, Dask, Hive, Iceberg and Arrow give to the pieces of one table.
_PART = re.compile(r"part-\d{5}\D.*|part[-.]\d+|000\d{3}_0|\d{5}-\d+-[0-9a-f-]{36,}|[0-9a-f]{32}-\d+")
_IN_PARTITION = re.compile(r"(part|data)([-_.].*)?|[0-9a-f-]{8,}|[\d_]+")
_KINDS = {"trade", "quote", "aggtrade", "bbo", "nbbo", "bookticker", "bid", "ask"}
_VENDORS_WORDS = {"daily", "monthly", "histdata", "com", "ascii", "lobster", "samplefile"}
_NO_SYMBOL = re.compile(r"(trade|quote|tick|event)s?|data", re.IGNORECASE)

_LEAN = re.compile(
    r"(?P<day>\d{8})_(?:(?P<symbol>.+?)_)??(?:(?P<before>minute|second|tick)_)?"
    r"(?P<kind>trade|quote|openinterest)(?:_(?P<after>minute|second|tick))?"
    r"(?:_(?P<month>\d{6}|\d{8}|perp)(?:_(?P<expiry>\d{8}))?"
    r"|_(?P<style>american|european)_(?P<right>call|put)_(?P<strike>\d+)_(?P<last>\d{8}))?",
    re.IGNORECASE,
)
LEAN_CLASSES = frozenset(
    {"equity", "option", "index", "indexoption", "forex", "cfd"}
    | {"future", "futureoption", "crypto", "cryptofuture"}
)
_LOBSTER = re.compile(r"(.+)_(\d{4}-\d\d-\d\d)_\d+_\d+_(message|orderbook)_(\d+)")
_BINANCE = re.compile(
    r"([A-Z0-9_]+)-(trades|aggTrades|bookTicker|\d+(?:[smhdw]|mo))-(\d{4}-\d\d(?:-\d\d)?)(?: ?\(\d+\))?"
)
_HISTDATA = re.compile(r"DAT_(?:ASCII|MT|NT|MS|XLSX)_([A-Z0-9]+)_(M1|T(?:_[A-Z]+)?)_(\d{4}(?:\d\d)?)")


@dataclass(frozen=True)
class Origin:
    """Files that agree in `symbol` and `tags` are periods or pieces of one stream."""

    vendor: str = ""
    symbol: str = ""  # the name without its dates
    tags: tuple[str, ...] = ()  # what else could tell it from other files of its symbol, such as a broker
    kind: str = ""  # of its rows, such as "trade" or "quote"
    period: str = ""  # the dates in its name and folders, as written
    day: str | None = None
    folders: tuple[str, ...] = ()
    partitions: tuple[tuple[str, str | None], ...] = ()
    is_part: bool = False
    # LEAN only:
    bars: str = ""  # "minute" or "second", where rows are not ticks
    asset: str = ""  # "equity", "future" or "option", where the name shows it
    # Set once all the files of a read are known:
    stream: str = ""  # where no column names the streams
    series: str = ""  # the same, but never with a date
    naming: str = ""  # how `stream` was chosen, for the note
    suffix: str = ""  # for the names in a column, where trades and quotes are read together


def origins_of(
    files: Sequence[tuple[str, tuple[str, ...]]], first_time: Callable[[int], datetime | None]
) -> list[Origin]:
    """For the stems and folders of the files of one read. `first_time` opens the file at a position."""
    inside = defaultdict(set)
    for _, folders in files:
        for depth, folder in enumerate(folders):
            inside[folders[:depth]].add(folder)
    # Among other names, 2002 and MAR are tickers.
    lookalikes = {
        name
        for names in inside.values()
        if sum(not _could_be_period(name) for name in names if not name.startswith("_")) > len(names) / 4
        for name in names
    }
    dates = true_dates(
        ["" if _of_vendor(stem) or _PART.fullmatch(stem) else stem for stem, _ in files], first_time
    )
    return [origin_of(*file, lookalikes, chosen) for file, chosen in zip(files, dates, strict=True)]


def _could_be_period(folder: str) -> bool:
    return bool(
        re.fullmatch(rf"{YEAR}|\d\d?", folder) or _PERIOD_FOLDER.fullmatch(folder) or PERIOD.search(folder)
    )


def origin_of(
    stem: str, folders: Sequence[str], lookalikes: Collection[str] = (), dates: Collection[int] | None = None
) -> Origin:
    """`folders` run from the root to the file, and an archive is one.

    Args:
        lookalikes: Folders that are no years or months, whatever they seem.
        dates: Which of the dates in the stem say when the events happened, if that is known.
    """
    origin = _of_vendor(stem) or _of_other(stem, folders, dates)
    places, periods = _places_and_periods(folders, () if origin.vendor else lookalikes)
    if origin.vendor:  # whose folders repeat the name, or only say how much a file holds
        own = _VENDORS_WORDS | set(_words(" ".join([origin.symbol, *filter(None, origin.tags)])))
        places = [
            word
            for place in places
            for word in _words(place)
            if word not in own and (word == place or not word.isdigit())
        ]
    places = [place for place in places if place != origin.symbol]
    return replace(
        origin,
        tags=tuple(filter(None, dict.fromkeys([*places, *origin.tags]))),
        period=origin.period if origin.vendor else " ".join([*periods, origin.period]).strip(),
        day=origin.day or (None if origin.vendor else _day_of(periods)),
        folders=tuple(folders),
        partitions=_partitions(folders),
    )


def _of_vendor(stem: str) -> Origin | None:
    if match := _LEAN.fullmatch(stem):
        return _of_lean(match)
    if match := _LOBSTER.fullmatch(stem):
        return Origin("LOBSTER", match[1], (f"level {match[4]}",), match[3], match[2], match[2])
    if match := _BINANCE.fullmatch(stem):
        return Origin("Binance", match[1], (match[2],), match[2], match[3], day_in(match[3]))
    if match := _HISTDATA.fullmatch(stem):
        return Origin("HistData", match[1], (match[2],), match[2], match[3])
    return None


def _of_lean(name: re.Match[str]) -> Origin | None:
    day, kind = day_in(name["day"]), name["kind"].lower()
    resolution = (name["before"] or name["after"] or "tick").lower()
    contract, asset = [name["month"]], "future" if name["month"] else "equity" if name["after"] else ""
    if name["style"]:
        strike = f"{int(name['strike']) / 10_000:.4f}".rstrip("0").rstrip(".")
        contract, asset = [name["last"], name["right"].lower(), strike], "option"
    symbol = " ".join(filter(None, [name["symbol"], *contract]))
    tags = (resolution, name["expiry"], name["style"], kind)
    bars = "" if resolution == "tick" else resolution
    return None if day is None else Origin("LEAN", symbol, tags, kind, day, day, bars=bars, asset=asset)


def _of_other(stem: str, folders: Sequence[str], dates: Collection[int] | None) -> Origin:
    is_part = bool(_PART.fullmatch(stem) or (_partitions(folders) and _IN_PARTITION.fullmatch(stem)))
    labels = [*_words(stem), *(folder.rpartition("=")[2].casefold() for folder in reversed(folders))]
    kind = next((word for label in labels if (word := label.removesuffix("s")) in _KINDS), "")
    if is_part:
        return Origin(kind=kind, is_part=True)
    symbol, period = undated(stem, dates)
    if folders and re.fullmatch(r"\d\d", stem) and _places_and_periods([*folders, stem])[1][-1:] == [stem]:
        symbol, period = "", stem  # as in 2024/01/31.csv
    if _NO_SYMBOL.fullmatch(symbol):
        return Origin(tags=(symbol,), kind=kind, period=period, day=day_in(period))
    return Origin(symbol=symbol, kind=kind, period=period, day=day_in(period))


def _places_and_periods(
    folders: Sequence[str], lookalikes: Collection[str] = ()
) -> tuple[list[str], list[str]]:
    """The folders that say where files come from, and those that say when."""
    places, periods, in_calendar = [], [], False
    for folder in folders:
        key, _, value = map(unquote, folder.rpartition("="))
        in_calendar = bool(re.fullmatch(YEAR, folder) or (in_calendar and re.fullmatch(r"\d\d?", folder)))
        is_named = (in_calendar or _PERIOD_FOLDER.fullmatch(folder)) and folder not in lookalikes
        if is_named or is_period(key, value):
            periods.append(value)
            in_calendar |= bool(PERIOD.fullmatch(folder))
        else:
            places.append(value if key else undated(folder)[0])
            periods += [] if key else undated(folder)[1].split()
    return places, periods


def is_period(key: str, value: str | None) -> bool:
    """Whether a partition cuts the time, unlike `symbol` or `expiry`."""
    dated = bool(value and PERIOD.fullmatch(value)) and not re.search(r"expir|matur|contract|id$|sym", key)
    return dated or key.casefold() in PERIOD_KEYS


def _partitions(folders: Sequence[str]) -> tuple[tuple[str, str | None], ...]:
    found: dict[str, str | None] = {}
    for folder in reversed(folders):
        key, equals, value = folder.partition("=")
        if not (key and equals):
            break
        found.setdefault(unquote(key), None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value))
    return tuple(reversed(found.items()))


def _day_of(periods: Sequence[str]) -> str | None:
    """The innermost date, be it in one folder or in three."""
    days = list(FULL_DATE.finditer(" ".join(periods)))
    if days:
        return day_in(days[-1][0])
    parts = re.findall(rf"\b({YEAR})[ -](\d\d?) (\d\d?)\b", " ".join(periods))
    return day_in("{}-{:0>2}-{:0>2}".format(*parts[-1])) if parts else None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())

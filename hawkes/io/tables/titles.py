"""What the titles of columns say about them."""

import re
from functools import lru_cache

from hawkes.io.tables.table import UNIT_SPELLINGS

DATE_TITLES = ("date", "datum", "fecha")
#: In each list the likeliest come first. All are spelled as by `title_key`.
TIME_TITLES = (
    *("time", "timestamp", "datetime", "ts", "t", "eventtime", "tsevent", "times", "timestamps", "epoch"),
    *("unixtime", "unixts", "unix", "createdat", "when", "arrival", "zeit", "zeitstempel", "uhrzeit"),
    *("heure", "hora", *DATE_TITLES),
)
#: Of the periods of a series, and of the starts of intervals.
PERIOD_TITLES = (
    *("ds", "date", "datetime", "timestamp", "time", "period", "day", "week", "month", "quarter"),
    *("year", "t"),
)
START_TITLES = (
    *("start", "intervalstart", "from", "begin", "left", "timestamp", "datetime", "time"),
    *("interval", "slot", "bin", "period", "hour", "date", "day", "week", "month"),
)
STREAM_TITLES = (
    *("stream", "streams", "streamid", "streamname", "symbol", "ticker", "sym", "instrument", "pair"),
    *("asset", "security", "ric", "isin", "instrumentid", "instrumentname", "symroot", "symbolid"),
    *("securityid", "currencypair", "node", "neuron", "sensor", "channel"),
)
PAIR_TITLES = (
    *(("sender", "receiver"), ("sender", "recipient"), ("source", "target"), ("source", "destination")),
    *(("src", "dst"), ("src", "tgt"), ("from", "to"), ("caller", "callee"), ("i", "j"), ("u", "v")),
)
LOOSER_STREAM_TITLES = (
    *("name", "user", "userid", "nodeid", "device", "deviceid", "sensorid", "host", "service", "eventtype"),
    *("type", "event", "category", "kind", "label", "mark", "dim", "dimension", "source"),
)
#: Of the short records that do not excite each other.
SEQUENCE_TITLE = re.compile(
    r"(seq|sequence|cascade|session|episode|trial|reali[sz]ation|replicate|run|patient|subject|participant"
    r"|trajectory|trace|conversation)(id|idx|index|name|key|no|num|number)?|(case|visit|journey)id|caseconceptname"
)
#: Whose events these are: a sequence, unless the column is taken for the streams.
OWNER_TITLE = re.compile(r"(user|device|customer|visitor|player|student|person)(id|name|key|no|number)?")
_COUNTED = ("count", "arrival", "call", "request", "event", "visit", "visitor", "customer", "order", "trip")
COUNT_TITLES = ("count", *(f"{start}{word}s" for word in _COUNTED for start in ("", "n", "num")), "n")
#: Counts where the rows are evenly spaced. Elsewhere they describe one event, as a taxi's passengers do.
LOOSER_COUNT_TITLES = (
    *("cnt", "anzahl", "cases", "deaths", "tickets", "clicks", "hits", "incidents", "admissions"),
    *("passengers", "transactions"),
)
_THINGS = ("series", "sku", "item", "part", "product", "article", "material", "stream")
SERIES_TITLES = ("uniqueid", *(thing + ending for thing in _THINGS for ending in ("", "id")))
#: Beside a date, these only repeat it.
DATE_PART_TITLES = ("year", "quarter", "month", "week", "day", "weekday", "dayofweek", "dow")
DEMAND_TITLES = ("demand", "sales", "quantity", "qty", "units", "sold", "orders", "count", "value", "y")
#: Amounts and free text, which are neither times nor names.
VALUE_TITLE = re.compile(
    r".*(price|size|volume|qty|quantity|amount|count|value|weight)s?|bid|ask|mid|last|close|mag(nitude)?|index|n"
    r"|(note|comment|remark)s?|text|message|description"
)
DURATION_TITLE = re.compile(
    r".*(duration|elapsed|length|latency|delay|(wait|talk|run|hold|lap|response)time)"
)
#: Days that belong to a row's subject and not to its event.
OTHER_DAYS = re.compile("expir|matur|birth|settle")
#: The last of each is a single letter, which counts only in a run of such parts.
_CALENDAR_PARTS = {
    "year": ("yr", "yyyy", "yy", "jahr", "y"),
    "month": ("mo", "mon", "mth", "mm", "monat", "m"),
    "day": ("da", "dy", "dd", "tag", "d"),
    "hour": ("ho", "hr", "hh", "hourofday", "stunde", "h"),
    "minute": ("min", "mi", "mn", "mm", "m"),
    "second": ("sec", "se", "sc", "ss", "seconds", "sekunde", "s"),
}
CALENDAR_PARTS = {part: (part, *short) for part, short in _CALENDAR_PARTS.items()}


def title_words(title: str) -> list[str]:
    """ "eventTime (ms)" gives event, time and ms."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold())


def title_key(title: str) -> str:
    """A title without its case, its punctuation and a unit or "UTC" at its end."""
    words = title_words(title)
    while len(words) > 1 and (words[-1] in UNIT_SPELLINGS or words[-1] in ("utc", "gmt")):
        words.pop()
    return "".join(words)


def title_unit(title: str) -> str | None:
    """The unit that a title such as time_ms ends in."""
    return UNIT_SPELLINGS.get("".join(title_words(title)[-1:]))


@lru_cache(maxsize=1 << 12)
def is_time_title(title: str) -> bool:
    if len(title) > 40 or title[:1].isdigit():
        return False
    ending = "".join(title_words(title)[-1:])
    key = title_key(title)
    return key in TIME_TITLES or key.endswith(("timestamp", "time")) or ending in ("ts", "seconds", "date")


def is_id_title(title: str) -> bool:
    """Such as order_id, TradeNo or phone."""
    words = title_words(title)
    is_number = bool({"id", "no", "nr", "number", "seq", "phone", "account", "code", "key"} & set(words))
    return (is_number or title_key(title).endswith("id")) and not is_time_title(title)

"""Dates in the names of files, and whether they say when the events happened."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import datetime, timedelta

YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
# A symbol that ends in a digit may run into a date with dashes.
_START = rf"(?:(?<!\d)|(?={YEAR}-{_MONTH}-{_DAY}))"
FULL_DATE = re.compile(rf"{_START}({YEAR})([-_.]?)({_MONTH})\2({_DAY})(?!\d)")
_PERIOD = (
    rf"{YEAR}([-_.]?){_MONTH}\1{_DAY}(?:[-_T]?[0-2]\d(?:[-_:h]?[0-5]\d){{0,2}}h?)?"
    rf"|{_DAY}([-_.]){_DAY}\2{YEAR}|{YEAR}[-_.]?{_MONTH}"
)
#: A day, perhaps with its hour, or a month.
PERIOD = re.compile(rf"{_START}(?:{_PERIOD})(?!\d)")
_PERIOD_OR_YEAR = re.compile(rf"{_START}(?:{_PERIOD}|{YEAR})(?!\d)")
#: A session can begin on the eve of its date, or on the Friday before.
_SLACK = timedelta(days=4)


def day_in(name: str) -> str | None:
    """The one date in a name, as 2024-01-31."""
    days = {f"{match[1]}-{match[3]}-{match[4]}" for match in FULL_DATE.finditer(name)}
    return days.pop() if len(days) == 1 else None


def undated(name: str, chosen: Collection[int] | None = None) -> tuple[str, str]:
    """A name without its dates, and the dates. `chosen` are their positions among all that look like one."""
    found = list(_PERIOD_OR_YEAR.finditer(name))
    dates = [m for n, m in enumerate(found) if (len(m[0]) > 4 if chosen is None else n in chosen)]
    if not dates:
        return name, ""
    for match in reversed(dates):
        name = f"{name[: match.start()]}\0{name[match.end() :]}"
    return re.sub(r"([-_. ]*)\0[-_. \0]*", r"\1", name).strip("-_. "), " ".join(match[0] for match in dates)


def true_dates(names: Sequence[str], first_time: Callable[[int], datetime | None]) -> list[set[int] | None]:
    """For each name, the dates that say when its events happened, or None where that is not known.

    In ES_202406 and 200012 the digits are an expiry and a ticker. Among names of one shape, two files are
    opened to tell.

    Args:
        first_time: That of an event in the file at a position, if its times are datetimes.
    """
    shapes = defaultdict(list)
    for position, name in enumerate(names):
        shapes[re.sub(r"[^\W_]+", "a", _PERIOD_OR_YEAR.sub("\0", name))].append(position)
    verdicts: list[set[int] | None] = [None] * len(names)
    for positions in shapes.values():
        dates = {
            position: [m[0] for m in _PERIOD_OR_YEAR.finditer(names[position])] for position in positions
        }
        ends = [end(positions, key=dates.__getitem__) for end in (min, max)]
        if dates[ends[0]] == dates[ends[1]]:
            continue
        first, last = map(first_time, ends)
        if first is not None and last is not None:
            chosen = _fitting(dates[ends[0]], first, dates[ends[1]], last)
            for position in positions:
                verdicts[position] = chosen
    return verdicts


def _fitting(early: list[str], first: datetime, late: list[str], last: datetime) -> set[int]:
    chosen = set()
    for slot, (one, other) in enumerate(zip(early, late, strict=True)):
        is_day = len(one) >= 8
        if any(
            _holds(a, first) and _holds(b, last) for a, b in zip(_spans(one), _spans(other), strict=False)
        ):
            chosen.add(slot)
        elif is_day and one != other and (slot - 1 in chosen or last - first > _SLACK):
            chosen.add(slot)  # the end of a range, or the day on which earlier events were exported
    return chosen


def _spans(date: str) -> list[tuple[datetime, datetime]]:
    """What a date may stand for. With its year last, the day or the month may be first."""
    if match := re.fullmatch(r"(\d\d)[-_.](\d\d)[-_.](\d{4})", date):
        readings = [match[3] + match[2] + match[1], match[3] + match[1] + match[2]]
    else:
        readings = [re.sub(r"\D", "", date)[:8]]
    spans = []
    for digits in readings:
        year, month, day = int(digits[:4]), min(int(digits[4:6] or 1), 12), int(digits[6:] or 1)
        start = datetime(year, month, 1) + timedelta(days=day - 1)
        spans.append((start, start + timedelta(days={4: 366, 6: 31}.get(len(digits), 1))))
    return spans


def _holds(span: tuple[datetime, datetime], time: datetime) -> bool:
    return span[0] - _SLACK <= time < span[1] + _SLACK


def days_without_year(stems: Iterable[str]) -> list[str]:
    """The distinct days in names that give a month by its name, such as "Mar14" or "14-march"."""
    names = "january february march april may june july august september october november december"
    month = "(?:" + "|".join(f"{name}|{name[:3]}" for name in names.split()) + ")"
    day = re.compile(rf"(?<![a-z\d])(?:{month}[-_ ]?\d\d?|\d\d?[-_ ]?{month})(?![a-z\d])", re.IGNORECASE)
    return sorted({found[0] for found in map(day.search, stems) if found})

"""Weeks, months and quarters as reports name them. Among events, MAR24 is more likely a stream."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

from hawkes.io.tables.dates import readings

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_SHORT_YEAR = r"(?P<year>(?:19|20)?\d\d)"
_NAMES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[- ]?W(?P<week>\d\d?)",
        rf"W(?P<week>\d\d?)[- /]{_YEAR}",
        rf"{_SHORT_YEAR}[- ]?Q(?P<quarter>[1-4])",
        rf"Q(?P<quarter>[1-4])[- /]?{_SHORT_YEAR}",
        rf"(?P<quarter>[1-4])Q[- ]?{_SHORT_YEAR}",
        rf"{_YEAR}(?:[-/]|[- ]?M)(?P<month>\d\d?)",
        rf"{_YEAR}(?P<month>\d\d)",
        rf"(?P<month>\d\d?)[-/.]{_YEAR}",
        rf"(?P<month>[a-z]{{3,9}})(?:[-_]| ?')?{_SHORT_YEAR}",
        rf"(?P<month>[a-z]{{3,9}}) {_YEAR}",  # Mar 13 is more likely a day
    )
]


def first_day(name: str) -> date | None:
    """Of a period such as 2020-W52, 2023Q4, 202311 or JAN96."""
    for parts in (match.groupdict() for pattern in _NAMES if (match := pattern.fullmatch(name))):
        year = int(parts["year"]) if len(parts["year"]) == 4 else 1969 + (int(parts["year"]) - 69) % 100
        if "week" in parts:
            with suppress(ValueError):
                return date.fromisocalendar(year, int(parts["week"]), 1)
        elif found := readings(f"{year} {parts.get('month') or 3 * int(parts['quarter']) - 2} 1"):
            return found["ymd"]
    return None


def are_periods(names: Sequence[str]) -> bool:
    """Whether all are names of periods, or dates in eight digits."""
    filled = [name for name in names if name]
    return bool(filled) and all(
        first_day(name) or (re.fullmatch(r"(19|20)\d{6}", name) and readings(name)) for name in filled
    )


def packed_weeks(names: Sequence[str]) -> list[str]:
    """202413 as 2024-W13, if all the names are such weeks and not all could be months. Otherwise none."""
    if not all(re.fullmatch(r"(19|20)\d{4}", name) for name in names):
        return []
    weeks = [f"{name[:4]}-W{name[4:]}" for name in names]
    return weeks if all(map(first_day, weeks)) and not are_periods(names) else []

"""The lines around a table's rows that are not rows: a count on top, and totals and remarks below."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hawkes.io.formats.dialect import is_value
from hawkes.io.formats.text import is_blank, is_comment, records

_TOTAL = re.compile(
    r"\W*((grand|sub|daily|monthly|overall)[ -]?)?(totale?s?|totaux|sum|summe|gesamt\w*)"
    r"( (for|of) .*| (rows|records|events|count|calls|general)| ?\(.*\))?\W*(\s\d[\d,.]*( \w+)?)?$",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"\W*(averages?|mean|count|rows?|records?|source|notes?|end|eof|trailer|footer|page|generated|exported"
    r"|printed|created|downloaded|copyright)\b(?![-_.]\w)|\W*\d[\d,]* (rows?|records?|events?|entries)\b",
    re.IGNORECASE,
)
_STATISTIC = re.compile(r"(avg|median|min(imum)?|max(imum)?|st(d|dev|ddev)):?", re.IGNORECASE)
MOST_FOOTER_LINES = 12


def is_total(cells: Sequence[str]) -> bool:
    """Whether the first word of a row calls it a total."""
    first = next((cell for cell in cells if cell.strip() and not is_value(cell)), "")
    return _TOTAL.match(first) is not None


def footer_start(lines: Sequence[str], separator: str, width: int, names: set[str]) -> int:
    """How many of a table's last `lines` come before its footer. `names` are cells of its first rows."""
    start, rows = len(lines), list(records(lines, separator))
    for row, above in zip(reversed(rows), [*rows[-2::-1], None], strict=False):
        if is_blank(row.text, separator) or is_comment(row.text):
            continue
        cells = [cell.strip() for cell in row.cells or [] if cell.strip()]
        text = " ".join(cells)
        if not cells or cells[0] in names or above is None:
            break
        earlier = [other.cells or [] for other in rows if other.line <= row.line]
        if "total" not in text.lower() and _goes_on(earlier):
            break
        has_values = any(map(is_value, cells))
        has_stamp = any(is_value(cell) and re.search(r"\d[-/:]\d", cell) for cell in cells)
        is_narrow = len(row.cells or []) != width or len(cells) == 1 < width or separator == " "
        is_sentence = is_narrow and not is_value(cells[0]) and len(re.findall(r"[^\W\d]{2,}", text)) > 1
        is_remark = _REMARK.match(text) and (is_narrow or not has_values or is_blank(above.text, separator))
        # Max is also a name, so it must stand where the rows hold values.
        is_statistic = _STATISTIC.fullmatch(earlier[-1][0]) and any(is_value(c[0]) for c in earlier if c)
        is_summary = not has_stamp and (
            is_total(cells) or is_statistic or cells[0].lower().rstrip(":") in ("average", "mean")
        )
        if not (is_summary or is_remark or (is_sentence and not has_values and not text[0].isdigit())):
            break
        start = row.line
    return start


def _goes_on(rows: Sequence[list[str]]) -> bool:
    """Whether the last row continues a column of rising numbers, as a time would and a sum would not."""
    if len({len(row) for row in rows}) > 1 or len(rows) < 4:
        return False
    for cells in zip(*rows, strict=True):
        with suppress(ValueError):
            steps = np.diff(np.array(cells, float))
            if (steps >= 0).all() and 0 < steps[:-1].sum() >= steps[-1] / 2:
                return True
    return False


def could_be_count_line(rows: Sequence[list[str]]) -> bool:
    """Whether the first of these rows holds a few numbers that do not go with the rows below."""
    if len(rows) < 5 or len(rows[0]) > 4 or not any(cell.isdigit() for cell in rows[0]):
        return False
    first, *rest = rows
    if not all(map(is_value, first)):
        return False
    return all(len(row) != len(first) for row in rest) or breaks_order(rows) or _changes_form(first, rest)


def breaks_order(rows: Sequence[list[str]]) -> bool:
    """Whether a column rises from the second row on, but falls from the first."""
    for cells in zip(*rows, strict=False):
        try:
            steps = np.diff(np.array(cells, float))
        except ValueError:
            continue
        if steps[0] < 0 and (steps[1:] >= 0).all() and np.mean(steps[1:] > 0) > 0.3:
            return True
    return False


def _changes_form(first: list[str], rest: Sequence[list[str]]) -> bool:
    columns = zip(first, zip(*rest, strict=False), strict=False)
    return any(all(cell.isdigit() != own.isdigit() for cell in cells) for own, cells in columns)

"""Logs and chat exports: a stamp, some fields, then free text, which may run on over further lines.

A log's columns are its words, so that a user can count them. The last column is the rest of the line.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import pyarrow as pa

from hawkes.io.formats.text import WORDY_STAMP, Text, is_comment
from hawkes.io.tables.cells import cell_kind, is_prose
from hawkes.io.tables.dates import readings
from hawkes.io.tables.table import SAMPLE_ROWS, RowBlock, Table, Wanted, shortened
from hawkes.io.tables.titles import is_time_title
from hawkes.plurals import counted

_DATE = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[-/][A-Za-z]{3}[-/]\d{2,4})"
_CLOCK = r"\d\d?:\d\d(?::\d\d?(?:[.,:]\d+)?)?"
_BARE_CLOCK = r"\d\d[.-]?\d\d[.-]?\d\d(?:\.\d+)?"
_ZONE = r"(?:Z|[-+]\d\d:?(?:\d\d)?)?"
_HALF = r"(?:\s?[AaPp]\.?\s?[Mm]\.?)?"
#: The ways to write a stamp, with a group for each of its columns. Those after "epoch" must start the line.
_STAMPS = {
    "bracketed": r"\[([^][]*\d:\d\d[^][]*)\]",
    "wordy": f"({WORDY_STAMP})",
    "split": rf"({_DATE}),?\s+({_CLOCK}{_ZONE})",
    "joined": rf"(?:<\d+>(?:1 )?)?((?:{_DATE}|\d{{8}})[T_:-](?:{_CLOCK}|{_BARE_CLOCK}){_ZONE})",
    "keyed": rf'(\S*?[A-Za-z])(?::|="?)({_DATE}[T ]{_CLOCK}{_ZONE})"?',
    "epoch": r"\[?(\d{10}(?:\d{3}){0,3}(?:\.\d+)?)\]?",
    "packed": r"(\d{6}|\d{8}) (\d{6}(?:\.\d+)?)",
    "syslog": rf"<\d+>({WORDY_STAMP})",
    "yearless": rf"(\d\d?[-/.]\d\d?\.? +{_CLOCK})",
    "glog": rf"([IWEF])(\d{{4}} {_CLOCK})",
    "clock": f"({_CLOCK})",
    "date": rf"({_DATE})(?!,?\s+\d\d?:)",
    "number": r"\[? *(\d+(?:\.\d+)?)\]?",
}
_ANYWHERE = ("bracketed", "wordy", "split", "joined", "keyed", "epoch")
_END = r"(?=[,:;|]?(?:\s|$)|:[^\W\d])[,:;|]?"
_LEAD = r'(\[[^][]*\]|[^\s",;|]+) +'
_FIELD = r'(?:\s*("(?:[^"\\]|\\.|"")*"(?!\S)|\[[^][]*\](?!\S)|\S+))?'
_MOST_LEADS, _MOST_FIELDS, _LINES_JUDGED = 5, 40, 400
_DATED = re.compile("|".join(_STAMPS[form] for form in ("wordy", "split", "joined")))
_MARKED = re.compile(rf"({_DATE}[T ]{_CLOCK}{_ZONE}) *([;|\t]|,(?!\d{{3}}\b))")
#: The words before a stamp, and its forms. A number at the start is the stamp only if no date follows.
_PLACES = [
    (0, [name for name in _STAMPS if name != "number"]),
    (1, ["wordy"]),
    (0, ["number"]),
    *((n, [name for name in _ANYWHERE if n > 1 or name != "wordy"]) for n in range(1, _MOST_LEADS + 1)),
]
#: Left as text, since it takes longer to compile than a small table takes to read.
_FIRST_STAMP = "|".join(
    rf"(?P<{form}>{f'(?:{_LEAD}){{{n}}}' if n else ''}{_STAMPS[form.rstrip('0123456789')]}{_END})"
    for n, names in _PLACES
    for form in (f"{name}{n}" for name in names)
)

_PHONE_STAMP = rf"{_DATE},? +\d\d?[:.]\d\d(?:[:.]\d\d)?{_HALF}"
_IRC_STAMP = rf"\[?((?:(?:{_DATE}|[A-Z][a-z]{{2}} \d\d?)[T ])?{_CLOCK}{_ZONE})\]?"
#: A stamp, then the speaker unless the line is a notice, then the text.
_CHATS = (
    re.compile(rf" *\[?({_PHONE_STAMP})(?:\]| [-–]) +(?:((?:(?! - )[^:\"“]){{1,60}}):(?: |$))?(.*)"),
    re.compile(
        rf"{_IRC_STAMP}\s+(?:(?:<[ @+%~&]?|\* (?!\S+ (?:\(|has |is now|sets )))([^\s<>]+)>?(?:\s|$))?(.*)"
    ),
)
_LEVEL = re.compile(r"\W*(trace|debug|info|notice|warn(ing)?|error|fatal|critical)\b", re.IGNORECASE)
_NEW_DAY = re.compile(
    r"(?:--- (?:Log opened|Day changed)|Session (?:Start|Time):|\*+ BEGIN LOGGING AT) "
    r"(?:\w{3} )?(\w{3} +\d\d?)(?: [\d:]+)? (\d{4})"
)
#: Marks of the direction of writing, and a terminal's colours.
_UNSEEN = re.compile("[\u200e\u200f\u202a-\u202e\ufeff]|\x1b\\[[0-9;]*m")
_SEPARATORS = ",;|\t"


@dataclass(frozen=True)
class LogFormat:
    """`parts` are the patterns of a line's start and of each further column."""

    parts: list[str]
    titles: list[str]
    n_leads: int = 0  # the words before the stamp
    header: str | None = None
    is_chat: bool = False

    @cached_property
    def n_stamped(self) -> int:
        """The columns up to the stamp's last."""
        return re.compile(self.parts[0]).groups

    def pattern(self, n_columns: int) -> re.Pattern[str]:
        return re.compile("".join(self.parts[: 1 + max(n_columns - self.n_stamped, 0)]))


def find_log_format(lines: Sequence[str]) -> LogFormat | None:
    """None unless the lines start with stamps, and no separator cuts them into a table."""
    if _is_plainly_a_table(lines[:20]):
        return None
    filled = (_tidy(line[:2000]) for line in lines if line.strip() and not is_comment(line))
    lines = list(islice(filled, _LINES_JUDGED))
    starts = [line for line in lines if not line[:1].isspace()] or lines
    if not any(" " in line for line in starts[:20]):
        return None
    if (marked := _marked_format(lines)) is not None:
        return marked
    found = (re.match(_FIRST_STAMP, line.lstrip()) for line in starts[:100])
    forms = Counter(match.lastgroup for match in found if match)
    if forms.total() < len(starts[:100]) / 4:
        return _chat_format(starts) if len(starts[0]) > 8 and starts[0][0] in "[0123456789" else None
    return _chat_format(starts) or _format_of(str(forms.most_common(1)[0][0]), lines, len(starts))


def _is_plainly_a_table(lines: Sequence[str]) -> bool:
    """Most files are, and this spares them the search for a stamp."""
    is_cut = any(len({line.count(mark) for line in lines}) == 1 and mark in lines[0] for mark in _SEPARATORS)
    return is_cut and all(line.count(" ") < 2 for line in lines)


def _tidy(line: str) -> str:
    line = line.rstrip("\r\n")
    return (
        line
        if line.isascii() and "\x1b" not in line
        else _UNSEEN.sub("", line).replace("\u202f", " ").replace("\u00a0", " ")
    )


def _marked_format(lines: list[str]) -> LogFormat | None:
    """Fields between separators make a table, unless the last is a message that runs on below."""
    first = _MARKED.match(lines[0])
    if first is None:
        return None
    mark = re.escape(first[2])
    start = re.compile(rf"({_DATE}[T ]{_CLOCK}{_ZONE}) *(?={mark})")
    rows = [line[match.end() :].split(first[2])[1:] for line in lines if (match := start.match(line))]
    n_fields = min(map(len, rows))
    others = [line for line in lines if not start.match(line)]
    run_on = [line for line in others if line[0].isspace() or line.count(first[2]) < n_fields]
    is_quoted = any(cell.lstrip().startswith('"') for row in rows for cell in row[:n_fields])
    if (
        not run_on
        or n_fields < 2
        or is_quoted
        or not is_prose([" ".join(row[n_fields - 1 :]) for row in rows])
    ):
        return None
    fields = [f"(?:{mark}([^{mark}]*))?"] * (n_fields - 1)
    return LogFormat([start.pattern, *fields, f"{mark}?(.*)"], [""] * (n_fields + 1))


def _chat_format(lines: list[str]) -> LogFormat | None:
    for pattern, least in zip(_CHATS, (0.6, 0.2), strict=True):
        stamped = [match for line in lines if (match := pattern.match(line))]
        speakers = [match[2] for match in stamped if match[2] and not _LEVEL.match(match[2])]
        if len(stamped) >= len(lines) / 10 and len(speakers) > least * len(stamped):
            return LogFormat([pattern.pattern], ["time", "user", "message"], is_chat=True)
    return None


def _format_of(name: str, lines: list[str], n_starts: int) -> LogFormat | None:
    form, n_leads = name[:-1], int(name[-1])
    start = rf"{' *' * (n_starts == len(lines))}{_LEAD * n_leads}{_STAMPS[form]}{_END}"
    matches = list(map(re.compile(start).match, lines))
    stamped = [match for match in matches if match]
    others = [line for line, match in zip(lines, matches, strict=True) if not match]
    if not stamped or sum(line[0].isdigit() for line in others) > len(stamped) / 2:
        return None
    above = lines[: matches.index(stamped[0])]
    header = next((line for line in reversed(above) if _is_header(line)), None)
    rests = [match.string[match.end() :].strip() for match in stamped]
    if _is_table(stamped, rests) or (header is not None and set(header) & set(_SEPARATORS)):
        return None
    field = re.compile(_FIELD[:-1])
    widths = sorted(len(field.findall(f" {rest}")) for rest in rests)
    # A few lines may be damaged, and names with a blank in them also vary the width a little.
    short, long = widths[len(widths) // 10], widths[-1 - len(widths) // 10]
    is_ragged = long - short >= 3 and len(widths) >= 5
    runs_on = len(others) > len(above)
    ends_in_values = len(set(widths)) < 3 and all(cell_kind(r.rpartition(" ")[2]) != "text" for r in rests)
    is_free = is_prose(rests) and (runs_on or (widths[0] < widths[-1] and (short > 2 or is_ragged)))
    is_free = is_free or (
        len(others) > len(above) + 2 and is_prose(others) and form not in ("number", "date")
    )
    is_free = (is_free or (is_ragged and form not in ("number", "date"))) and not ends_in_values
    if not (is_free or form in ("keyed", "syslog", "yearless", "glog") or stamped[0][0].endswith("]")):
        return None
    n_stamped = len(stamped[0].groups())
    titles = [""] * (n_stamped + min(short, _MOST_FIELDS))
    if header is not None:
        titles = header.split()
        if form in ("split", "packed") and not any(map(is_time_title, titles[n_leads + 1 : n_leads + 2])):
            titles.insert(n_leads + 1, "")
        titles += [""] * (n_stamped - len(titles))
    after = [*[_FIELD] * (len(titles) - n_stamped - 1), r"\s*(.*)"][: len(titles) - n_stamped]
    return LogFormat([start, *after], titles, n_leads, header)


def _is_header(line: str) -> bool:
    words = re.split(r"[\s,;|]+", line.strip())
    return any(map(is_time_title, words)) and not re.search(r"\b\d|:", line)


def _is_table(stamped: list[re.Match[str]], rests: list[str]) -> bool:
    """Whether a separator follows the stamp, and cuts the rest into fields or leaves a name that repeats."""
    after = [re.match(r" *([,;|\t]?)", m.string[len(m[0].rstrip(",;|")) :]) for m in stamped]
    mark = Counter(match[1] for match in after if match).most_common(1)[0][0]
    if not mark:
        return sum("\t" in rest for rest in rests) > 0.9 * len(rests)
    n_cut = sum(mark in rest.lstrip(mark) or rest.startswith('"') for rest in rests)
    return mark == "\t" or n_cut > 0.9 * len(rests) or len(set(rests)) <= len(rests) / 2


class LogTable(Table):
    row_word, separator = "line", " "

    def __init__(self, text: Text, lines: Sequence[str], found: LogFormat, *, is_whole: bool) -> None:
        self._text, self.label, self.stem, self.notes = text, text.source.label, text.source.stem, text.notes
        self._format, self.titles = found, found.titles
        self.is_sampled_whole = is_whole and len(lines) <= SAMPLE_ROWS
        every = dict.fromkeys(range(len(self.titles)), pa.string())
        self.sample = list(_LineReader(found, every)(lines[:SAMPLE_ROWS], 1).columns.values())
        if not any(self.titles):
            self.message_from = self._first_of_message()

    def _first_of_message(self) -> int | None:
        """The first column whose words are those with which the messages go on."""
        columns = [cells[:_LINES_JUDGED].to_pylist() for cells in self.sample]
        endings = [cell.rpartition(" ")[2] for cell in columns[-1] if " " in cell]
        for index in range(self._format.n_stamped, len(columns) - 1):
            own = set(columns[index])
            if len(own) > 5 and sum(word in own for word in endings) > len(endings) / 2:
                return index
        is_name = len(set(columns[-1])) <= len(columns[-1]) / 2 or not endings
        return None if is_name or len(columns) == self._format.n_stamped else len(columns) - 1

    def blocks(self, wanted: Wanted, advance: Callable[[float], None]) -> Iterator[RowBlock]:
        read = _LineReader(self._format, wanted)
        for piece in self._text.pieces():
            yield read(self._text.decode(piece.data).split("\n"), piece.first_line)
            advance(piece.share)
        self.notes += [note for note in read.notes if note not in self.notes]


class _LineReader:
    """Cuts lines into columns. It keeps the day that a chat last announced, and counts the other lines."""

    def __init__(self, found: LogFormat, wanted: Wanted) -> None:
        self._format, self._wanted = found, wanted
        self._match = found.pattern(max(wanted) + 1).match
        self._day = ""
        self._passed: dict[str, list[int]] = {}  # by reason: how many lines, and the first

    def __call__(self, lines: Sequence[str], first_line: int) -> RowBlock:
        block, rows, numbers, is_chat = RowBlock({}, []), [], [], self._format.is_chat
        for number, line in enumerate(map(_tidy, lines), first_line):
            match = self._match(line)
            if match is None:
                self._pass_over(line, number, block)
            elif is_chat and not match[2]:
                self._count("with a time but no speaker", number)
            else:
                cells = match.groups("")
                rows.append(
                    (f"{self._day} {cells[0]}", *cells[1:]) if self._day and cells[0][2:3] == ":" else cells
                )
                numbers.append(number)
        columns = {
            index: pa.array([_bare(row[index]) for row in rows], pa.string()) for index in self._wanted
        }
        return replace(block, columns=columns, numbers=numbers)

    def _pass_over(self, line: str, number: int, block: RowBlock) -> None:
        if not line.strip() or line == self._format.header:
            return
        if self._format.is_chat:
            if (day := _NEW_DAY.match(line)) and readings(f"{day[1]} {day[2]}"):
                self._day = f"{day[1]} {day[2]}"
                return
        elif (
            _DATED.search(line[:60]) if self._format.n_leads else _DATED.match(line.removeprefix("["))
        ) and not line[0].isspace():
            block.broken.append(
                (number, f"the line {shortened(line)} has its timestamp in another place or form")
            )
            return
        self._count("with no timestamp, such as the rest of a message", number)

    def _count(self, reason: str, number: int) -> None:
        self._passed.setdefault(reason, [0, number])[0] += 1

    @property
    def notes(self) -> list[str]:
        return [
            f"Ignored {counted(n_lines, 'line')} {reason}. The first is line {first}."
            for reason, (n_lines, first) in self._passed.items()
        ]


def _bare(cell: str) -> str:
    is_quoted = cell[:1] == '"' == cell[-1:] and len(cell) > 1
    return cell[1:-1].replace('""', '"') if is_quoted else cell.strip()

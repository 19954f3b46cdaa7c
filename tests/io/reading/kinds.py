"""Seeded generators of the kinds of file whose layout must be guessed. Each gives its text and its truth."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

WORDS = ["pump", "valve", "was", "low,", "retry", "the", "queue", "full;", "opened", "3", "on", "line", "é"]
TRACE = ["java.io.IOException: broken pipe", "\tat a.b.C.run(C.java:12)", "Caused by: nothing", ""]


class Written(NamedTuple):
    text: str
    times: list
    names: list | None  # None for one stream
    options: dict | None = None  # the answers that a user would give


def moments(rng, n, start=None, gap=None):
    """Whole seconds, in order, from a day that cannot pass for a month."""
    start = start or datetime(rng.integers(2012, 2024), rng.integers(1, 13), rng.integers(13, 28), 20)
    gaps = 1 + rng.exponential(gap or rng.choice([900, 4000, 40_000]), n).astype(int)
    return [start + timedelta(seconds=int(second)) for second in gaps.cumsum()]


def prose(rng):
    return " ".join(["it", "said", *rng.choice(WORDS, rng.integers(1, 9))])


def lines(rng, row, times, pool=("web", "db", "cache"), further=()):
    names, rows = rng.choice(pool, len(times)).tolist(), []
    for t, name in zip(times, names, strict=True):
        epoch = int((t - datetime(1970, 1, 1)).total_seconds())
        rows.append(row.format(t=t, epoch=epoch, name=name, text=prose(rng), n=rng.integers(100, 99_999)))
        rows += further[: rng.integers(len(further) + 1)] if rng.random() < 0.2 else []
    return "\n".join(rows) + "\n", names


LOGS = {
    "log4j": "{t},000 {name} [pool-1 thread-{n}] a.b.C: {text}",
    "level first": "{name} [main] {t},000 C.java:{n} - {text}",
    "Apache access": '{name} - - [{t:%d/%b/%Y:%H:%M:%S} +0000] "GET /{n}?a=1,2" 200 {n} "-" "A (b; c)"',
    "Apache error": "[{t:%a %b %d %H:%M:%S %Y}] {name} {text}",
    "nginx error": "{t:%Y/%m/%d %H:%M:%S} {name} {n}#0: {text}",
    "RFC 5424": "<34>1 {t:%Y-%m-%dT%H:%M:%S}Z {name} su {n} - - {text}",
    "year first": "{t:%y/%m/%d %H:%M:%S} {name} {text}",
    "day first": "{t:%d/%m/%y %H:%M:%S} {name} {text}",
    "packed": "{t:%y%m%d %H%M%S} {n} {name} {text}",
    "epoch": "{epoch} {name} {text}",
    "epoch twice": "- {epoch} {t:%Y.%m.%d} {name} {t:%Y-%m-%d-%H.%M.%S}.000000 {text}",
    "comma after the stamp": "{t}, {name}   CBS   {text}",
    "twelve hours": "{t:%m/%d/%Y %I:%M:%S %p} {name} {text}",
}
YEARLESS = {
    "syslog": "{t:%b} {t.day:2} {t:%H:%M:%S} {name} sshd[{n}]: {text}",
    "Android": "{t:%m-%d %H:%M:%S}.000  {n}  {n} {name} Tag: {text}",
    "bracketed": "[{t:%m.%d %H:%M:%S}] {name} - {text}",
    "in a CSV": "{t:%b %d %H:%M:%S},{name},{n}",
}
CHATS = {
    "WhatsApp, Android": "{t:%d/%m/%Y, %H:%M} - {name}: {text}",
    "WhatsApp, US": "{t.month}/{t.day}/{t:%y, %I:%M}\u202f{t:%p} - {name}: {text}",
    "WhatsApp, iPhone": "\u200e[{t:%d.%m.%y, %H:%M:%S}] {name}: {text}",
    "IRC": "[{t}] <{name}> {text}",
}


def log(row):
    def write(rng):
        times = moments(rng, rng.integers(40, 120))
        text, names = lines(rng, row, times, further=TRACE * rng.integers(2))
        return Written(text, times, names)

    return write


def yearless(row):
    def write(rng):
        times = moments(rng, 80, datetime(rng.integers(2012, 2024), 12, 29), gap=9000)
        text, names = lines(rng, row, times, further=[] if "," in row else TRACE)
        return Written(text, times, names, {"year": times[0].year})

    return write


def chat(row):
    def write(rng):
        times = [t.replace(second=0) for t in moments(rng, 60)]
        pool = ("ann", "bob_") if "<" in row else ("Ann Lee", "Bob", "+44 20 7946 0000")
        text, names = lines(rng, row, times, pool, further=["and: more, too", "", "12 of them"])
        notice = row.replace("<{name}>", "-!-").replace("{name}: ", "").format(t=times[0], text="Bob joined")
        return Written(f"{notice}\n{text}", times, names)

    return write


def irssi(rng):
    times = [t.replace(second=0) for t in moments(rng, 60, gap=50_000)]
    text, names = lines(rng, "{t:%H:%M} <@{name}> {text}", times)
    rows = [f"--- Log opened {times[0]:%a %b %d %H:%M:%S %Y}"]
    for before, t, row in zip([times[0], *times], times, text.splitlines(), strict=False):
        rows += [f"--- Day changed {t:%a %b %d %Y}"] * (t.date() != before.date()) + [row]
    return Written("\n".join(rows), times, names)


def commas_in_text(rng):
    times, mark = moments(rng, 60), rng.choice([",", ";"])
    text, names = lines(rng, mark.join(["{t}", "{name}", "{text}"]), times)
    return Written(mark.join(["time", "user", "message\n"]) + text, times, names)


def past_midnight(rng):
    times = moments(rng, 200, datetime(1970, 1, 1, 22), gap=rng.choice([100, 1200]))
    text, names = lines(rng, "{t:%H:%M:%S},{name}", times)
    return Written("time,stream\n" + text, [(t - datetime(1970, 1, 1)).total_seconds() for t in times], names)


def ids_like_epochs(rng):
    times, first = moments(rng, 100, gap=30), rng.integers(3 * 10**8, 4 * 10**9, 2)
    ids = [first[0] + np.arange(100), first[1] + rng.geometric(0.5, 100).cumsum()]
    stamps = np.array(times, "M8[s]").astype(np.int64) * rng.choice([1000, 10**6])
    columns = [*ids, rng.uniform(1, 9, 100).round(2), stamps]
    rows = zip(*(columns[k] for k in rng.permutation(4)), strict=True)
    return Written(
        "".join(",".join(map(str, row)) + ",True\n" for row in rows), times, None, {"stream": "none"}
    )


def duration_beside_datetimes(rng):
    times = moments(rng, 50)
    text, names = lines(rng, rng.choice(["{t},0.{n},{name}", "{t},00:00:{t:%S},{name}"]), times)
    return Written("date,time,stream\n" + text, times, names, {"time": "date"})


def count_line(rng):
    n = rng.integers(20, 200)
    times, names = (
        rng.exponential(1, n).cumsum().round(3).tolist(),
        rng.integers(0, 3, n).astype(str).tolist(),
    )
    top = rng.choice([f"{n}", f"{n} 3", f"3 {n}", f"{n} 0.25"])
    return Written(
        "\n".join([top, *(f"{t} {name}" for t, name in zip(times, names, strict=True))]), times, names
    )


FOOTERS = ["Total,50,", ",Total,1234", "\nGrand Total,,77", "50 rows", "\nSource: our records\nPage 1 of 1"]
FOOTERS += ["Generated on 2024-01-31 10:00", "*** End of report ***", "Total:,,9\nAverage,,3"]


def footer(rng):
    times = moments(rng, rng.choice([50, 5000]), gap=900)
    text, names = lines(rng, "{t},{name},{n}", times)
    return Written(f"time,stream,size\n{text}{rng.choice(FOOTERS)}" + "\n" * rng.integers(3), times, names)


def nearly_unique_text(rng):
    times = moments(rng, rng.integers(40, 300))
    text, _ = lines(rng, rng.choice(["{t},4.1,{n}km E of Town", "{t},4.1,us{n}"]), times)
    return Written("time,mag,place\n" + text, times, None)


def headerless_numbers(rng):
    times = rng.exponential(3, 150).cumsum().round(4)
    columns = [times, *(rng.normal(mean, 1, 150).round(3) for mean in (35, 139, 4))]
    rows = zip(*(columns[k] for k in rng.permutation(4)), strict=True)
    return Written("".join(" ".join(map(str, row)) + "\n" for row in rows), times.tolist(), None)


def column_per_stream(rng):
    lengths = rng.choice(np.arange(15, 60), rng.integers(2, 6), replace=rng.random() < 0.3)
    own = {f"cell_{k}": np.sort(rng.uniform(0, 100, n)).round(5).tolist() for k, n in enumerate(lengths)}
    blank = rng.choice(["", "NaN"])
    rows = ([str(t[i]) if i < len(t) else blank for t in own.values()] for i in range(max(lengths)))
    times, names = zip(*sorted((t, name) for name in own for t in own[name]), strict=True)
    return Written("\n".join(map(",".join, [own, *rows])), list(times), list(names), {"wide": True})


KINDS = {
    **{name: log(row) for name, row in LOGS.items()},
    **{f"no year, {name}": yearless(row) for name, row in YEARLESS.items()},
    **{name: chat(row) for name, row in CHATS.items()},
    **{
        write.__name__: write
        for write in (
            *(irssi, commas_in_text, past_midnight, ids_like_epochs, duration_beside_datetimes, count_line),
            *(footer, nearly_unique_text, headerless_numbers, column_per_stream),
        )
    },
}

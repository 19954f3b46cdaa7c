"""Activity over time."""

import numpy as np

from hawkes.data.clock import DAY, Clock, Stamp
from hawkes.data.events import Events, record_of
from hawkes.data.record import Record
from hawkes.errors import HawkesError
from hawkes.estimators.baseline.closed_periods import find_closed
from hawkes.plurals import counted
from hawkes.report.charts import Axis, Chart, PagePanel, Section, Series, Shade
from hawkes.report.wording import lasting, shown

_MOST_BINS, _LEAST_BINS, _EVENTS_A_BIN, _MOST_SPANS = 900, 30, 10, 1_000
_ROUND_SECONDS = (
    15,
    30,
    60,
    120,
    300,
    600,
    900,
    1800,
    3600,
    7200,
    10800,
    21600,
    43200,
    DAY,
    2 * DAY,
    7 * DAY,
)


def activity_chart(events: Events) -> Chart:
    record = record_of(events)
    if not record.n_events:
        raise HawkesError("There are no events to draw.")
    return _chart(record, find_closed(record))


def _chart(record: Record, closed: np.ndarray) -> Chart:
    clock, windows = record.clock, record.windows
    width, edges = _bins(record)
    counts = np.diff(record.stamps.search(edges))
    gaps = np.column_stack([windows[:-1, 1], windows[1:, 0]])
    silences = (closed, "closed", "#d9d9d9"), (gaps, "not observed", "#f6e3bd")
    zone = f" ({clock.tz})" if clock.tz else ""
    return Chart(
        Axis(f"time{zone}"),
        Axis(f"events in {lasting(clock, width)}"),
        [Series("area", local_times(clock, edges), np.append(counts, counts[-1]), "all streams")],
        [
            Shade(local_times(clock, _longest(spans)), label, colour)
            for spans, label, colour in silences
            if (spans[:, 1] > spans[:, 0]).any()
        ],
    )


def activity_section(events: Events) -> Section:
    record = record_of(events)
    clock, closed = record.clock, find_closed(record)
    caption = "The events of all streams together. Drag to zoom, and double-click to go back."
    if len(closed):
        length = float(np.diff(closed).sum()) / clock.stamps_per_unit
        caption += (
            f" Grey marks {counted(len(closed), 'closed period')}, {length / record.duration:.0%} of the "
            "time: silences too long to be chance."
        )
    if record.n_streams > 1:
        share = record.counts.max() / record.n_events
        caption += (
            f" The busiest stream is {shown(record.names[record.counts.argmax()])}, with {100 * share:.3g}%."
        )
    panel = PagePanel("activity", "Activity over time", caption, [("", _chart(record, closed))], is_wide=True)
    return Section(panels=[panel], notes=events.notes)


def extent(events: Events) -> str:
    """How many events there are, and when."""
    record = record_of(events)
    start, stop = (moment(record.clock, record.windows[end, end]) for end in (0, -1))
    sizes = f"{counted(record.n_events, 'event')} in {counted(record.n_streams, 'stream')}"
    return f"{sizes}, from {start} to {stop} {record.clock.tz or ''}".rstrip()


def moment(clock: Clock, stamp: Stamp) -> str:
    """A time on the wall clock, to the second, or the plain number."""
    time = local_times(clock, np.array([stamp], clock.dtype))[0]
    return str(time)[:19].replace("T", " ") if clock.is_datetime else f"{time:,.10g}"


def _bins(record: Record) -> tuple[float, np.ndarray]:
    """A round width in units, and the edges as stamps."""
    clock, (start, stop) = record.clock, record.windows[[0, -1], [0, 1]].tolist()
    n_bins = np.clip(record.n_events // _EVENTS_A_BIN, _LEAST_BINS, _MOST_BINS)
    least = max((stop - start) / clock.stamps_per_unit / n_bins, 1e-3 if clock.is_datetime else 1e-12)
    widths = 10.0 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    if clock.is_datetime and least > 10:
        widths = np.append(_ROUND_SECONDS, np.ceil(least / (7 * DAY)) * 7 * DAY)
    width = float(widths[widths >= least][0])
    if clock.kind == "integer":
        width = max(width, 1.0)
    span = clock.span(width)
    first = min(start // span * span, start)
    edges = (first + span * np.arange((stop - first) // span + 2).astype(clock.dtype)).astype(clock.dtype)
    return width, np.concatenate([edges[edges < stop], np.array([stop], clock.dtype)])


def _longest(spans: np.ndarray) -> np.ndarray:
    return spans[np.sort(np.argsort(spans[:, 0] - spans[:, 1])[:_MOST_SPANS])]


def local_times(clock: Clock, stamps: np.ndarray) -> np.ndarray:
    """Stamps as the wall clock showed them."""
    if clock.tz is None:
        return clock.to_times(np.ascontiguousarray(stamps))
    return np.asarray(clock.to_column(stamps.ravel()).tz_localize(None)).reshape(stamps.shape)

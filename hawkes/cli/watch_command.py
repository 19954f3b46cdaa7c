"""`hawkes watch`: a saved model's rates and alerts, on events as they come."""

import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hawkes.cli.output import check_outputs, note, print_json, printable
from hawkes.cli.reading import DateOrderFlag, Hours, ModelPath, Source
from hawkes.errors import HawkesError

if TYPE_CHECKING:
    from hawkes.online.watching import Watch

_STREAMS_SHOWN = 15


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def run(
    model: ModelPath,
    file: Annotated[
        str,
        typer.Argument(metavar="[FILE | -]", help="CSV or JSON lines: a file to follow, or standard input."),
    ] = "-",
    history: Annotated[
        list[str] | None,
        _flag("FILE", "Normal events on which to calibrate the alerts, and from which to continue."),
    ] = None,
    false_alarms: Annotated[
        str,
        typer.Option(metavar="RATE", help='The rate of false alarms to allow, such as "1/day", or off.'),
    ] = "auto",
    horizon: Annotated[
        list[str] | None, _flag("DURATION", "The spans over which counts are compared, separated by commas.")
    ] = None,
    tolerance: Annotated[str, _flag("DURATION", "How far an event may lag behind the latest.")] = "0",
    hours: Hours = None,
    state: Annotated[Path | None, _flag("FILE", "Keep the monitor in this file, and resume from it.")] = None,
    save_every: Annotated[str, typer.Option(metavar="DURATION", help="The time between saves.")] = "5s",
    every: Annotated[str, typer.Option(metavar="DURATION", help="The time between reports of rates.")] = "1s",
    follow: Annotated[bool, typer.Option(help="Whether to wait for more at the end of a file.")] = True,
    speed: Annotated[
        float,
        typer.Option(
            min=0,
            max=1e18,
            help="How fast the feed's clock runs while it is silent, in units of time per second.",
        ),
    ] = 1.0,
    json: Annotated[bool, typer.Option("--json", help="Print JSON lines, even on a terminal.")] = False,
    time: Annotated[
        str | None, _flag("COLUMN", "The time column, by name or number from 1. A+B joins two.")
    ] = None,
    stream: Annotated[str | None, _flag("COLUMN", "The stream column. A+B joins two into one name.")] = None,
    unit: Annotated[str | None, _flag("UNIT", "The unit of numeric times: s, ms, us, ns or plain.")] = None,
    tz: Annotated[str | None, _flag("ZONE", "The zone of times without one. By default the model's.")] = None,
    price: Annotated[
        str | None, _flag("COLUMN", "A price column, whose changes become up and down streams.")
    ] = None,
    weight: Annotated[str | None, _flag("COLUMN", "Each event's size, if the model takes one.")] = None,
    separator: Annotated[str | None, _flag("MARK", "The character between fields, or tab or space.")] = None,
    covariates: Annotated[
        str | None, _flag("FILE", "The model's covariates, over the history and ahead.")
    ] = None,
    date_order: DateOrderFlag = None,
) -> None:
    """Follow events as they come: show each stream's rate, and raise alerts for bursts and silences."""
    import pandas as pd

    from hawkes.data.clock import as_duration
    from hawkes.io.covariate_files import covariate_table
    from hawkes.io.kinds import MONITOR, is_store
    from hawkes.io.tables.dates import checked_zone
    from hawkes.loading import load
    from hawkes.models.model import HawkesModel, parameters_of
    from hawkes.online.lines import FileFeed, open_feed
    from hawkes.online.monitor import position_of, resumed, take_covariates
    from hawkes.online.parsing import LineParser
    from hawkes.online.rows import titles_for
    from hawkes.online.watching import Watch

    check_outputs([model, file, covariates, *(history or [])], (state, MONITOR))
    pauses = as_duration(every, "--every"), as_duration(save_every, "--save-every")
    if not isinstance(loaded := load(model), HawkesModel):
        raise HawkesError(
            f"{model} holds no HawkesModel, so it cannot watch. A saved monitor goes in --state."
        )
    parameters = parameters_of(loaded)
    marks = [title for title in titles_for(parameters) if title]
    weight = weight or (None if parameters.event_weight is None else "weight")
    options: dict[str, Any] = {
        "time": time,
        "stream": stream,
        "unit": unit,
        "price": price,
        "separator": separator,
        "date_order": date_order,
    }
    with closing(open_feed(file, follow)) as feed:
        if is_resumed := state is not None and state.expanduser().exists():
            monitor = resumed(load(state), parameters, isinstance(feed, FileFeed))
            note(f"Resumed from {state}, with the settings that it was started with.")
        else:
            source = Source(
                history or [], tz=tz, weight=weight, marks=marks, covariates=covariates, **options
            )
            if history and all(map(is_store, history)):  # the flags are then for the feed alone
                source = Source(history, covariates=covariates)
            monitor = loaded.monitor(
                source.read() if history else None,
                false_alarms=None if false_alarms == "off" else false_alarms,
                horizons=",".join(horizon).split(",") if horizon else "auto",
                tolerance=tolerance,
                hours=hours,
                strict=False,
            )
        clock, now = position_of(monitor)
        if covariates is not None:
            take_covariates(monitor, covariate_table(covariates, clock, {"tz": tz, "unit": unit}))
        zone = clock.tz if tz is None else checked_zone(tz)
        is_open = now is None and parameters.end is None and parameters.profile is None
        parse = LineParser(
            dict.fromkeys(monitor.names),
            None if is_open else clock,
            zone=pd.Timestamp(0, tz=zone).tzinfo,
            weight=weight,
            marks=marks,
            **options,
        )
        follows_history = bool(history) and not is_resumed
        watch = Watch(monitor, feed, parse, note, speed, pauses[0], state, pauses[1], follows_history)
        with _stopping_gently(watch):
            if json or not sys.stdout.isatty():
                for report in watch.reports():
                    print_json(report)
                    sys.stdout.flush()
            else:
                _show_live(watch.reports(), clock.is_datetime)


@contextmanager
def _stopping_gently(watch: "Watch") -> Iterator[None]:
    """Ctrl-C and a request to terminate take effect between lines, so that the saved state is whole."""

    def stop(*_: Any) -> None:
        watch.is_stopping = True

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _show_live(reports: Iterable[dict[str, Any]], is_in_seconds: bool) -> None:
    """Alerts scroll past above a table that is redrawn."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    with Live(Text("Waiting for events."), console=Console(highlight=False), auto_refresh=False) as live:
        for report in reports:
            if report["type"] == "start" and "source" in report:
                live.console.print(Text(f"Alerts are calibrated on {report['source']}."))
            elif report["type"] in ("alert", "update"):
                live.console.print(Text(printable(_alert_line(report)), "bold" * (report["type"] == "alert")))
            elif report.get("rates"):
                live.update(_table(report, is_in_seconds))
            live.refresh()


def _alert_line(alert: dict[str, Any]) -> str:
    from hawkes.data.columns import listed

    if alert["type"] == "update":
        return f"The {alert['kind']} of {alert['time']} now includes {listed(alert['streams'])}."
    counts = f"{alert['observed']:,} events since {alert['start']}, for {alert['expected']:,.1f} expected"
    return f"{alert['time']}  {alert['kind'].upper()}  {alert['stream']}: {counts}."


def _table(status: dict[str, Any], is_in_seconds: bool) -> Any:
    from rich import box
    from rich.console import Group
    from rich.table import Column, Table
    from rich.text import Text

    rates = status["rates"]
    shown, top = set(sorted(rates, key=rates.get)[-_STREAMS_SHOWN:]), max(rates.values()) or 1.0
    title = Column("events per second" if is_in_seconds else "rate", justify="right")
    table = Table("stream", title, Column(width=30), box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, rate in rates.items():
        if name in shown:
            table.add_row(Text(printable(name)), f"{rate:,.4g}", "█" * round(30 * max(rate, 0) / top))
    others = f"all {len(rates):,}" if len(rates) > len(shown) else "all"
    table.add_row(others, f"{sum(rates.values()):,.4g}", style="bold")
    left_out = "".join(f", {count:,} {cause}" for cause, count in status["left_out"].items() if count)
    return Group(Text(f"{status['time']}: {status['events']:,} events{left_out}"), table)

"""`hawkes forecast`: what a saved model expects after a history."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hawkes.cli.output import (
    JsonFlag,
    Seed,
    check_outputs,
    check_tables,
    moment,
    note,
    print_json,
    print_table,
    say,
)
from hawkes.cli.reading import (
    Hours,
    MaxEvents,
    MergeTies,
    MergeWithin,
    ModelPath,
    Source,
    Until,
    load_model,
    read_history,
    reads_history,
)
from hawkes.cli.reporting import Report, write_page
from hawkes.errors import HawkesError
from hawkes.progress import progress

if TYPE_CHECKING:
    import pandas as pd

    from hawkes.data.clock import Clock
    from hawkes.models.forecasting.forecast import Forecast

_ROWS_SHOWN = 12


@reads_history
def run(
    source: Source,
    model: ModelPath,
    horizon: Annotated[
        list[str], typer.Option(help='How far ahead, such as "5min". For several, repeat it or use commas.')
    ],
    level: Annotated[float, typer.Option(help="The chance that an interval holds the count.")] = 0.9,
    what_if: Annotated[
        str | None, typer.Option(metavar="STREAM", help="Also give the effect of one more event there.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write every stream's forecast to this CSV file.")] = None,
    report: Report = None,
    seed: Seed = 0,
    n_paths: Annotated[int | None, typer.Option(min=1, help="How many futures to simulate.")] = None,
    max_events: MaxEvents = None,
    json: JsonFlag = False,
    until: Until = None,
    hours: Hours = None,
    merge_ties: MergeTies = False,
    merge_within: MergeWithin = None,
) -> None:
    """Forecast each stream's count, and the next event, from where a history stops."""
    from hawkes.io.csv_text import write_csv
    from hawkes.models.forecasting.forecast import beginning_of, lengths_of

    check_outputs([model, *(source.files or [])], out, report)
    check_tables(out)
    if out is not None and out.suffix.lower() != ".csv":
        raise HawkesError(f"A forecast is written as CSV, so end the name {out} in .csv.")
    lengths = sorted(set(lengths_of(",".join(horizon).split(",")).tolist()))
    loaded = load_model(model, {"--what-if": what_if})
    history = read_history(source, until, hours, merge_within or merge_ties)
    if history is None:
        note("No history was given, so the forecast starts with an empty memory.")
    effect = None if what_if is None else loaded.what_if(what_if, lengths)
    with progress("Forecasting"):
        forecast = loaded.forecast(history, lengths, seed, n_paths=n_paths or "auto", max_events=max_events)
        table = forecast.to_frame(level)
    if effect is not None:
        table["what_if"] = effect[lengths].to_numpy().T.ravel()
    if out is not None:
        write_csv(table, out)
        note(f"Wrote {out}.")
    clock, start = beginning_of(forecast)
    summary = {"start": clock.show(start), "level": level} | _summary(forecast, table)
    if effect is not None:
        summary["what_if"] = {"stream": what_if, "total": effect["total"].to_dict()}
    write_page(report, history, loaded, forecast, level=level, seed=seed)
    if json:
        print_json(summary)
    else:
        _print(summary, table, clock)


def _summary(forecast: "Forecast", table: "pd.DataFrame") -> dict[str, Any]:
    from hawkes.models.forecasting.forecast import first_event

    first = first_event(forecast)
    return {
        "horizons": forecast.horizon,
        "n_paths": forecast.n_paths,
        "forecasts": table.to_dict("records"),
        "next_event": first
        and {
            "stream": first.stream,
            "probabilities": dict(zip(first.names, first.probabilities.tolist(), strict=True)),
            "mean_wait": first.mean,
            "median_wait": first.quantile(0.5),
        },
    }


def _print(summary: dict[str, Any], table: "pd.DataFrame", clock: "Clock") -> None:
    first, effect = summary["next_event"], summary.get("what_if")
    wait = first["median_wait"] if first else float("inf")
    start = moment(summary["start"], clock)
    say(f"From {start}, with intervals from {summary['n_paths']:,} simulated futures.")
    if wait < float("inf"):
        say(
            f"The next event comes within {clock.show_duration(wait)} half of the time, most likely in "
            f"{first['stream']} ({first['probabilities'][first['stream']]:.0%})."
        )
    if effect is not None:
        total = sum(effect["total"].values())
        if total >= 0:  # an unstable model has none
            say(f"One more event in {effect['stream']} would set off {total:,.2f} others in all.")
    header = ["stream", "expected", "median", f"{100 * summary['level']:g}% from", "to"]
    for length, rows in table.groupby("horizon"):
        say()
        say(f"Within {clock.show_duration(length)}: {rows['mean'].sum():,.1f} events expected.")
        cells = [
            [row.stream, f"{row.mean:,.2f}", f"{row.median:,}", f"{row.lower:,}", f"{row.upper:,}"]
            + ([] if effect is None else [f"{row.what_if:+,.3f}"])
            for row in rows.nlargest(_ROWS_SHOWN, "mean").itertuples()
        ]
        print_table(header if effect is None else [*header, "what if"], cells)
        if len(rows) > _ROWS_SHOWN:
            say(f"{len(rows) - _ROWS_SHOWN:,} more streams are quieter; --out lists them all.")

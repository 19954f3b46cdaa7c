"""`hawkes simulate`: events drawn from a saved model."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hawkes.cli.output import (
    JsonFlag,
    Scheduler,
    Seed,
    check_outputs,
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
    under_covariates,
)
from hawkes.plurals import counted

if TYPE_CHECKING:
    from hawkes.data.events import Events

_ROWS_SHOWN = 12


@reads_history
def run(
    source: Source,
    model: ModelPath,
    duration: Annotated[str, typer.Option(help='How long: a number, or text such as "30min".')],
    out: Annotated[
        Path | None, typer.Option(help="Write the events: .csv, .parquet, or .h5 in bounded memory.")
    ] = None,
    seed: Seed = 0,
    method: Annotated[
        str, typer.Option(help="The sampler: cluster, thinning or, for FastPoint, smc.")
    ] = "cluster",
    start: Annotated[str | None, typer.Option(metavar="TIME", help="When to begin, with no history.")] = None,
    stationary: Annotated[
        bool, typer.Option("--stationary", help="Begin as if the process had always run.")
    ] = False,
    resolution: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION", help="Round the times down to this tick. Give model for the model's own."
        ),
    ] = None,
    n_sequences: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Draw this many independent sequences.")
    ] = None,
    max_events: MaxEvents = None,
    scheduler: Scheduler = None,
    json: JsonFlag = False,
    until: Until = None,
    hours: Hours = None,
    merge_ties: MergeTies = False,
    merge_within: MergeWithin = None,
) -> None:
    """Simulate events from a saved model, from scratch or after a history."""
    from hawkes.io.kinds import STORE_SUFFIXES
    from hawkes.io.writing import write
    from hawkes.parallel.dask import connected

    check_outputs([model, *source.inputs], out)
    loaded = load_model(
        model,
        {
            "--stationary": stationary,
            "--resolution": resolution,
            "--scheduler": scheduler,
            "--n-sequences": n_sequences,
        },
    )
    loaded = under_covariates(loaded, source)
    history = read_history(source, until, hours, merge_within or merge_ties)
    store = out if out is not None and out.suffix.lower() in STORE_SUFFIXES else None
    settings: dict[str, Any] = {"start": _in_zone(start, source.tz), "max_events": max_events, "out": store}
    if stationary:
        settings["stationary"] = True
    if resolution is not None:
        settings["resolution"] = resolution
    if n_sequences is not None:
        settings["n_sequences"] = n_sequences
    with connected(scheduler):
        events = loaded.simulate(duration, seed, history, method, **settings)
    if out is not None and store is None:
        write(events, out)
    ratio = getattr(loaded, "branching_ratio", None)  # RMTPP has none
    summary = _summary(events) | {"branching_ratio": ratio, "method": method, "seed": seed}
    if json:
        print_json(summary)
    else:
        _print(summary, events)
    note("The events were not kept: --out writes them." if out is None else f"Wrote {out}.")


def _in_zone(start: str | None, tz: str | None) -> Any:
    """`--start`, read on the wall clock of `--tz` unless it has a zone of its own."""
    from hawkes.data.clock import Clock
    from hawkes.io.tables.dates import checked_zone

    if start is None or tz is None:
        return start
    clock = Clock("datetime", checked_zone(tz))
    return clock.to_column(clock.to_stamps([start], "start times"))[0]


def _summary(events: "Events") -> dict[str, Any]:
    from hawkes.data.events import clock_of

    clock = clock_of(events)
    windows = events.windows.view(clock.dtype)
    return {
        "n_events": len(events),
        "n_streams": len(events.names),
        "start": clock.show(windows.min()),
        "stop": clock.show(windows.max()),
        **({} if getattr(events, "sequence_names", None) is None else {"n_sequences": len(windows)}),
        "counts": dict(zip(events.names, events.counts.tolist(), strict=True)),
    }


def _print(summary: dict[str, Any], events: "Events") -> None:
    from hawkes.data.events import clock_of

    start, stop = (moment(summary[edge], clock_of(events)) for edge in ("start", "stop"))
    where = counted(len(events.names), "stream")
    if "n_sequences" in summary:
        where += f" and {counted(summary['n_sequences'], 'sequence')}"
    say(f"{counted(len(events), 'event')} in {where}, from {start} to {stop}.")
    say()
    busiest = sorted(summary["counts"].items(), key=lambda pair: -pair[1])
    print_table(["stream", "events"], [[name, f"{count:,}"] for name, count in busiest[:_ROWS_SHOWN]])
    if len(busiest) > _ROWS_SHOWN:
        say(f"{len(busiest) - _ROWS_SHOWN:,} more streams are quieter; --json lists them all.")

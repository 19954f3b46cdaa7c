"""`hawkes rate`."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hawkes.cli.output import JsonFlag, Seed, check_outputs, check_tables, note, print_json, print_table, say
from hawkes.cli.reading import Source, reads_events
from hawkes.cli.reporting import Report, write_page
from hawkes.errors import HawkesError

if TYPE_CHECKING:
    import pandas as pd

    from hawkes.univariate.nhpp import ArrivalRate
    from hawkes.univariate.nhpp.verdict import PoissonVerdict

_PICTURES = (".png", ".svg", ".pdf")
_ROWS_SHOWN = 28


@reads_events
def run(
    source: Source,
    count: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The column of interval counts, or none for timestamps."),
    ] = None,
    select: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Use only this stream, instead of all together. Repeatable."),
    ] = None,
    period: Annotated[str, typer.Option(help="What repeats: auto, day, week, a duration, or none.")] = "auto",
    method: Annotated[
        str, typer.Option(help="auto, averaged, optimal, ivanov, tikhonov, equal or intervals.")
    ] = "auto",
    degree: Annotated[int | None, typer.Option(help="0 for steps, 1 for lines, up to 5.")] = None,
    n_bins: Annotated[int | None, typer.Option(help="Use this many equal bins.")] = None,
    step: Annotated[str | None, typer.Option(help="The length of a row of the table, such as 15min.")] = None,
    level: Annotated[float, typer.Option(help="The confidence level of the band and of the tests.")] = 0.95,
    out: Annotated[Path | None, typer.Option(help="Write the table of rates to this CSV file.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the rate in this PNG, SVG or PDF file.")] = None,
    simulate: Annotated[Path | None, typer.Option(help="Write simulated arrivals to this CSV file.")] = None,
    n_cycles: Annotated[
        int, typer.Option(min=1, help="The number of days, weeks or other cycles to simulate.")
    ] = 1,
    report: Report = None,
    seed: Seed = 0,
    as_json: JsonFlag = False,
    band: Annotated[
        str, typer.Option(help="cycles allows for busy and quiet cycles; poisson is Leemis's band.")
    ] = "cycles",
) -> None:
    """Estimate an arrival rate by time of day or week, from timestamps or interval counts."""
    from hawkes.data.events import Events
    from hawkes.io.csv_text import write_csv
    from hawkes.univariate.nhpp import ArrivalRate

    check_outputs(source.inputs, out, plot, simulate, report)
    check_tables(out, simulate)
    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise HawkesError(f"Cannot draw {plot}: its name must end in {', '.join(_PICTURES)}.")
    settings: dict[str, Any] = {"degree": degree, "n_bins": n_bins}
    fit = ArrivalRate(
        method=method,
        period=period,
        seed=seed,
        band=band,
        **{k: v for k, v in settings.items() if v is not None},
    )
    arrivals = _arrivals(source, count, select, period)
    fit.fit(arrivals)
    for line in fit.notes_:
        note(line)
    verdict, table = fit.test(level), fit.rate_.to_frame(level, step=step)
    if simulate is not None:
        write_csv(fit.simulate(n_cycles, seed=seed), simulate)
    if out is not None:
        write_csv(table, out)
    if plot is not None:
        _draw(fit, level, plot)
    for path in filter(None, (out, plot, simulate)):
        note(f"Wrote {path}")
    write_page(report, fit, arrivals if isinstance(arrivals, Events) else None, level=level, step=step)
    if as_json:
        print_json(_summary(fit, verdict, table))
    else:
        _show(fit, verdict, table, step)


def _arrivals(source: Source, count: str | None, select: list[str] | None, period: str) -> Any:
    from hawkes.io.tables.whole import TABLE_OPTIONS
    from hawkes.univariate.nhpp import read_counts

    options = {name: value for name, value in source.options.items() if name in TABLE_OPTIONS}
    table = None if count == "none" else _table_of_counts(source, options, asked=count is not None)
    if table is not None:
        table = _rows_of_streams(table, source.stream, select) if select else table
        return read_counts(table, time=source.time, count=count, period=period, tz=source.tz, **options)
    events = replace(source, count=count).read()
    if events.bin_width is not None:  # from a store or a pipe
        totals = (events.select(select) if select else events).to_counts().sum(axis=1, skipna=False).dropna()
        return read_counts(totals.rename("count").reset_index(), count="count", period=period)
    if select:
        return events.select(select)
    if len(events.names) > 1:
        note(f"Took the {len(events.names):,} streams together (or use --select NAME).")
    return events


def _rows_of_streams(table: "pd.DataFrame", stream: str | None, select: list[str]) -> "pd.DataFrame":
    from hawkes.data.columns import positions
    from hawkes.io.tables.table import Options
    from hawkes.io.tables.titles import STREAM_TITLES
    from hawkes.io.tables.whole import WholeTable

    whole = WholeTable(table, Options())
    at = whole.resolver.titled(STREAM_TITLES) if stream is None else whole.given_one(stream, "--stream")
    if at is None:
        raise HawkesError("These are interval counts: with --select, name their streams' column in --stream.")
    names = table.iloc[:, at].astype(str)
    positions(select, tuple(names.unique()), "the streams")
    return table[names.isin(select)].drop(columns=table.columns[at])


def _table_of_counts(source: Source, given: dict[str, Any], asked: bool) -> "pd.DataFrame | None":
    from hawkes.io.kinds import is_store
    from hawkes.io.table_files import open_tables, whole_frame
    from hawkes.io.tables.table import Options
    from hawkes.io.tables.whole import WholeTable
    from hawkes.univariate.nhpp.count_reading import frame_of_counts, holds_counts

    options, first = Options.of(**given), source.files[0]
    if not asked:
        if not (Path(first).is_file() or Path(first).is_dir()) or is_store(first):  # a pipe is read only once
            return None
        try:
            sample = whole_frame(next(open_tables(first, options)), options, of_counts=True, sample=True)
            with warnings.catch_warnings(action="ignore"):  # the full read will repeat them
                if not holds_counts(WholeTable(sample, options), source.time):
                    return None
        except HawkesError:  # a fault that the reader of events will name
            return None
    return frame_of_counts(open_tables(source.files, options), options)


def _draw(fit: "ArrivalRate", level: float, path: Path) -> None:
    from matplotlib.figure import Figure

    from hawkes.io.atomic import replacing
    from hawkes.report import plot_rate

    figure = Figure(figsize=(9, 4), layout="constrained")
    plot_rate(fit.rate_, level=level, ax=figure.subplots())
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=130)


def _summary(fit: "ArrivalRate", verdict: "PoissonVerdict", table: "pd.DataFrame") -> dict[str, Any]:
    return {
        "n_events": fit.n_events_,
        "n_cycles": fit.n_cycles_,
        "period": fit.period_,
        "unit": "second" if fit.rate_._cycle.clock.is_datetime else None,
        "total": fit.rate_.total,
        **{name: choice.value for name, choice in fit.chosen_.items()},
        "edges": fit.rate_.edges,
        "level": verdict.level,
        "band": fit.band,
        "is_poisson": verdict.is_poisson,
        "verdict": str(verdict),
        "tests": {name: test._asdict() for name, test in verdict.tests.items()},
        "intervals": table.to_dict("records"),
    }


def _show(fit: "ArrivalRate", verdict: "PoissonVerdict", table: "pd.DataFrame", step: str | None) -> None:
    from hawkes.univariate.nhpp.estimator import band_basis

    cycle, chosen = fit.rate_._cycle, {name: choice.value for name, choice in fit.chosen_.items()}
    length = cycle.clock.show_duration(cycle.length)
    if cycle.repeats:
        say(f"{fit.n_events_:,} arrivals; {fit.rate_.total:,.1f} expected in a cycle of {length}.")
    else:
        say(f"{fit.n_events_:,} arrivals over {length}. To fold them onto a cycle, give --period.")
    if chosen["method"] != "intervals":
        say(f"Method {chosen['method']}: degree {chosen['degree']}, bins {chosen['n_bins']:,}.")
    if step is None and len(table) > _ROWS_SHOWN:
        table = fit.rate_.to_frame(verdict.level, step=cycle.length / (28 if cycle.length % 7 == 0 else 24))
    scale, title = (3600, "per hour") if cycle.clock.is_datetime else (1, "rate")
    print_table(
        ["from", "to", title, f"{100 * verdict.level:g}% lower", "upper"],
        (
            [row.time, cycle.label(row.stop), *(_figure(x * scale) for x in (row.rate, row.lower, row.upper))]
            for row in table.itertuples()
        ),
    )
    say(str(verdict))
    say(band_basis(fit))
    if verdict.tests:
        say("p-values: " + ", ".join(f"{name} {test.p_value:.2g}" for name, test in verdict.tests.items()))


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

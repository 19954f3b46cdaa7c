"""`hawkes.read`, with every guess left to it, beside pyarrow and pandas told what the columns hold."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

import hawkes
from benchmarks.measure import Row, seconds, timed

_N_ROWS = 1_000_000
_DAY_FIRST = "%d/%m/%Y %H:%M:%S"


def _by_pandas(path: Path, spelling: dict[str, str], engine: str) -> np.ndarray:
    frame = pd.read_csv(path, dtype={"symbol": "category"}, engine=engine)
    return pd.to_datetime(frame["time"], **spelling).to_numpy()


def _by_pyarrow(path: Path, spelling: dict[str, str]) -> np.ndarray:
    time = pa.int64() if "unit" in spelling else pa.timestamp("s")
    options = csv.ConvertOptions(
        column_types={"time": time, "symbol": pa.dictionary(pa.int32(), pa.string())},
        timestamp_parsers=[_DAY_FIRST] if spelling.get("format") == _DAY_FIRST else None,
    )
    table = csv.read_csv(path, convert_options=options).unify_dictionaries().combine_chunks()
    return table["time"].to_numpy().view("M8[s]")


def bench_read() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    epochs = 1_700_000_000 + np.cumsum(rng.integers(0, 4, _N_ROWS))
    moments = pa.array(epochs, pa.timestamp("s"))
    symbols = pa.array([f"S{k}" for k in range(200)]).take(rng.integers(0, 200, _N_ROWS))
    for name, times, spelling in (
        ("ISO 8601", moments, {"format": "ISO8601"}),
        ("epochs", epochs, {"unit": "s"}),
        ("day-first dates", pc.strftime(moments, _DAY_FIRST), {"format": _DAY_FIRST}),
    ):
        with TemporaryDirectory() as folder:
            path = Path(folder, "events.csv")
            table = pa.table({"time": times, "symbol": symbols})
            csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))
            ours, events = timed(partial(hawkes.read, path))
            pandas = min(timed(partial(_by_pandas, path, spelling, engine))[0] for engine in ("c", "pyarrow"))
            theirs, expected = timed(partial(_by_pyarrow, path, spelling))
        n_different = (events.times != expected).sum()
        yield Row(
            f"Reading a CSV of 1M rows with {name}: time over pyarrow.csv.read_csv",
            ours / theirs,
            detail=f"{seconds(ours)} against {seconds(theirs)}; pandas.read_csv with its faster engine "
            f"{seconds(pandas)}; {n_different} times differ",
        )

"""`python -m benchmarks.against PATH [JOB ...]` times the main jobs here and in another checkout, in turns.

Each checkout runs in a process of its own, on the same events, through the public API alone.
The exit code is 1 if the median of some job is more than 10% slower here.
"""

import argparse
import os
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

HERE = Path(__file__).resolve()
_SLOWEST = 1.1
_FEWEST_PAIRS, _SECONDS_PER_JOB = 5, 5.0
_SERVE = "import runpy, sys; runpy.run_path(sys.argv[1])['serve'](*sys.argv[2:])"


def _jobs(folder: Path) -> dict[str, Callable[[], Any]]:
    import hawkes
    from hawkes.analysis import check
    from hawkes.neural import FastPoint

    few, many = (hawkes.Events(**np.load(folder / f"{name}.npz")) for name in ("few", "many"))
    tenth = few.split(0.1)[0]
    model = hawkes.HawkesModel(**np.load(folder / "model.npz"), names=few.names)
    return {
        "least squares": lambda: hawkes.LeastSquares(1.0).fit(few),
        "likelihood, decay given": lambda: hawkes.MaximumLikelihood(1.0).fit(few),
        "likelihood, decay learned": lambda: hawkes.MaximumLikelihood().fit(few),
        "score": lambda: model.score(few),
        "edges": lambda: model.edges(few),
        "LowRankEM": lambda: hawkes.LowRankEM(4, 1.0).fit(many),
        "clustering": lambda: hawkes.StreamClustering().fit(few),
        "cumulants": lambda: hawkes.cumulants(few, 2.5),
        "cluster sampler": lambda: model.simulate(few.duration),
        "thinning sampler": lambda: model.simulate(few.duration, method="thinning"),
        "forecast": lambda: model.forecast(tenth, 50, n_paths=4000).quantile([0.05, 0.95]),
        "check": lambda: check(tenth, model),
        "CSV read": lambda: hawkes.read(folder / "events.csv"),
        "FastPoint, three epochs": lambda: FastPoint(8, 1.0, max_iter=3, tol=1e-12).fit(many),
    }


def _write_inputs(folder: Path) -> None:
    """A million events in 22 streams, their model and their table, and as many in 200 streams."""
    from hawkes.datasets import planted_groups

    few, many = (planted_groups(n_streams, 4, 1_000_000) for n_streams in (22, 200))
    for name, events in (("few", few.events), ("many", many.events)):
        np.savez(folder / name, times=events.times, streams=events.streams)
    np.savez(folder / "model", baseline=few.model.baseline, infectivity=few.model.infectivity, decay=1.0)
    table = few.events.to_frame()
    table["time"] = np.datetime64("2024-01-01") + (few.events.times * 1e6).astype("m8[us]")
    table.to_csv(folder / "events.csv", index=False)


def serve(checkout: str, folder: str) -> None:
    """List the jobs, then answer each job's name on the standard input with its wall and CPU time."""
    import hawkes.kernels

    for package in (hawkes, hawkes.kernels):
        if not Path(package.__file__).resolve().is_relative_to(checkout):
            sys.exit(f"{package.__name__} was imported from {package.__file__}, which is not in {checkout}.")
    warnings.simplefilter("ignore", hawkes.HawkesWarning)
    jobs = _jobs(Path(folder))
    print(*jobs, sep="\t", flush=True)
    for line in sys.stdin:
        wall, cpu = time.perf_counter(), time.process_time()
        jobs[line.strip()]()
        print(time.perf_counter() - wall, time.process_time() - cpu, sep="\t", flush=True)


def _start(checkout: Path, folder: str) -> subprocess.Popen:
    # Compiled kernels are kept here, so that nothing is written into the other checkout.
    cache = {} if checkout == HERE.parents[1] else {"NUMBA_CACHE_DIR": str(HERE.parent / ".scratch/numba")}
    environment = {**os.environ, **cache, "PYTHONPATH": str(checkout)}
    command = [sys.executable, "-B", "-c", _SERVE, HERE, checkout, folder]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    return subprocess.Popen(command, cwd=folder, env=environment, **pipes)


def _answer(side: subprocess.Popen) -> list[str]:
    if not (line := side.stdout.readline()):
        sys.exit(f"The process for {side.args[-2]} stopped.")
    return line.strip().split("\t")


def _in_turns(sides: list[subprocess.Popen], job: str) -> np.ndarray:
    """The wall and CPU times (pairs, 2 sides, 2), after a call on each side that compiles."""

    def call(side: subprocess.Popen) -> list[float]:
        print(job, file=side.stdin)
        return [float(value) for value in _answer(side)]

    for side in sides:
        call(side)
    pairs, stop = [], time.perf_counter() + _SECONDS_PER_JOB
    while len(pairs) < _FEWEST_PAIRS or time.perf_counter() < stop:
        order = -1 if len(pairs) % 2 else 1
        pairs.append([call(side) for side in sides[::order]][::order])
    return np.array(pairs)


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.against", description=__doc__)
    parser.add_argument("path", type=Path, help="the other checkout")
    parser.add_argument("jobs", nargs="*", help="only the jobs whose name holds one of these")
    arguments, n_slower = parser.parse_args(), 0
    if not (arguments.path / "hawkes").is_dir():
        parser.error(f"{arguments.path} holds no hawkes package")
    with TemporaryDirectory() as folder, ExitStack() as stack:
        _write_inputs(Path(folder))
        sides = [stack.enter_context(_start(p, folder)) for p in (HERE.parents[1], arguments.path.resolve())]
        known, _ = map(_answer, sides)
        jobs = [job for job in known if any(part in job for part in arguments.jobs or [""])]
        if not jobs:
            parser.error(f"the jobs are: {'; '.join(known)}")
        print("| Job | Here | There | Here over there (quartiles) | CPU time | Pairs |\n" + "|---" * 6 + "|")
        for job in jobs:
            pairs = _in_turns(sides, job)
            here, there = np.median(pairs[..., 0], axis=0) * 1e3
            wall, cpu = (pairs[:, 0] / pairs[:, 1]).T
            low, ratio, high = statistics.quantiles(wall, method="inclusive")
            n_slower += ratio > _SLOWEST
            verdict = f"{ratio:.2f}× ({low:.2f}–{high:.2f})" + " **slower**" * int(ratio > _SLOWEST)
            cells = job, f"{here:.1f} ms", f"{there:.1f} ms", verdict, f"{np.median(cpu):.2f}×", len(pairs)
            print("|", " | ".join(map(str, cells)), "|", flush=True)
    return int(n_slower > 0)


if __name__ == "__main__":
    sys.exit(main())

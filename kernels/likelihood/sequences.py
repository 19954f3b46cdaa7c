"""Sweeps over many sequences in one call, with the memory emptied between them.

Sequence s holds the events bounds[s]:bounds[s + 1]. `earliest` is a stamp that no event precedes.
"""

import math

import numpy as np

from hawkes.kernels.jit import kernel
from hawkes.kernels.likelihood.design import fill_chosen_rows, fill_lag_rows, fill_memory_rows
from hawkes.kernels.likelihood.excitation import Columns, sweep_factors, sweep_sparse


@kernel
def sweep_sparse_sequences(
    events: tuple, sequences: tuple, columns: Columns, decays: np.ndarray, memory: tuple, own: np.ndarray
) -> None:
    """`sweep_sparse`, where children that are still pending at a sequence's stop are never born.

    `sequences` is (bounds, stops, earliest, born), and born[s] gains the children of all streams.
    """
    stamps, streams, sizes = events
    bounds, stops, earliest, born = sequences
    pending, conceived, updated = memory
    for s in range(len(stops)):
        lo, hi = bounds[s], bounds[s + 1]
        sweep_sparse(stamps[lo:hi], streams[lo:hi], sizes[lo:hi], columns, decays, memory, own[:, lo:hi])
        for i in range(lo, hi):
            for j in range(columns.starts[streams[i]], columns.starts[streams[i] + 1]):
                k = columns.targets[j]
                unborn = pending[k] * math.exp(-decays[k] * (stops[s] - updated[k]))
                born[s] += (sizes[i] if len(sizes) else 1.0) * columns.weights[j] - unborn
                conceived[k] -= unborn
                pending[k], updated[k] = 0.0, earliest


@kernel
def sweep_factor_sequences(
    events: tuple,
    sequences: tuple,
    writes: np.ndarray,
    reads: np.ndarray,
    decay: float,
    memory: tuple,
    own: np.ndarray,
) -> None:
    """Like `sweep_sparse_sequences`, for `sweep_factors`."""
    stamps, streams, sizes = events
    bounds, stops, earliest, born = sequences
    pending, conceived, updated = memory
    answers, before = np.full(len(pending), 0.0 if len(reads) else 1.0), conceived.copy()
    for k in range(len(reads)):
        for j in range(len(answers)):
            answers[j] += reads[k, j]
    for s in range(len(stops)):
        lo, hi = bounds[s], bounds[s + 1]
        if lo == hi:
            continue
        sweep_factors(
            stamps[lo:hi], streams[lo:hi], sizes[lo:hi], writes, reads, decay, memory, own[:, lo:hi]
        )
        decay_factor = math.exp(-decay * (stops[s] - updated[0]))
        for j in range(len(pending)):
            conceived[j] -= pending[j] * decay_factor
            born[s] += answers[j] * (conceived[j] - before[j])
            pending[j], before[j] = 0.0, conceived[j]
        updated[0] = earliest


@kernel
def measure_sequence_gaps(
    events: tuple, bounds: np.ndarray, n_streams: int, unit: float, long_ago: float, gaps: np.ndarray
) -> None:
    """The `gaps` of the low-rank sweeps. An event in another sequence counts as `long_ago`."""
    stamps, streams = events
    latest = np.full(n_streams, -1)
    for s in range(len(bounds) - 1):
        lo = bounds[s]
        for i in range(lo, bounds[s + 1]):
            own = latest[streams[i]]
            gaps[0, i] = (stamps[i] - stamps[i - 1]) * unit if i > lo else long_ago
            gaps[1, i] = (stamps[i] - stamps[own]) * unit if own >= lo else long_ago
            latest[streams[i]] = i


@kernel
def fill_memory_rows_in_sequences(
    events: tuple,
    recursion: tuple,
    state: tuple,
    terms: np.ndarray,
    sources: np.ndarray,
    batch: tuple,
    rows: np.ndarray,
    column: int,
) -> None:
    """`fill_chosen_rows`, or `fill_memory_rows` if `sources` is empty, at the events from `first` on.

    `batch` is (bounds, earliest, first). The state is left empty by each sequence that ends.
    """
    stamps, streams, sizes = events
    memory, now, absorbed = state
    bounds, earliest, first = batch
    s, lo, end = np.searchsorted(bounds, first, side="right"), first, first + len(rows)
    while lo < end:
        hi = min(bounds[s], end)
        seen, at, out = (stamps[:hi], streams, sizes), stamps[lo:hi], rows[lo - first : hi - first]
        if len(sources):
            fill_chosen_rows(seen, recursion, state, terms, sources, at, streams[lo:hi], out, column)
        else:
            fill_memory_rows(seen, recursion, state, terms, at, streams[lo:hi], out, column)
        if hi == bounds[s] and len(sources):
            absorbed[0] = hi
            for j in range(bounds[s - 1], hi):
                memory[streams[j]], now[streams[j]] = 0.0, earliest
        elif hi == bounds[s]:
            memory[:], now[:], absorbed[:] = 0.0, earliest, hi
        s, lo = s + 1, hi


@kernel
def fill_lag_rows_in_sequences(
    events: tuple,
    lags: np.ndarray,
    state: tuple,
    bounds: np.ndarray,
    first: int,
    rows: np.ndarray,
    column: int,
) -> None:
    """`fill_lag_rows` at the events from `first` on."""
    stamps, streams, sizes = events
    counts, passed = state
    s, lo, end = np.searchsorted(bounds, first, side="right"), first, first + len(rows)
    while lo < end:
        hi = min(bounds[s], end)
        out = rows[lo - first : hi - first]
        fill_lag_rows((stamps[:hi], streams, sizes), stamps[lo:hi], lags, state, out, column)
        if hi == bounds[s]:
            counts[:], passed[:] = 0.0, hi
        s, lo = s + 1, hi

"""The likelihood, intensity and compensator under any basis, from the columns of its design.

Exponentials have tuned kernels, of which this path is the twin.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hawkes.data.clock import Stamp
from hawkes.data.record import Record
from hawkes.models.basis import Basis
from hawkes.models.design import BaselineLevel, Design, block_of
from hawkes.models.likelihood.memory import FitData, given_in
from hawkes.models.parameters import Parameters, require_dense_fits
from hawkes.parallel.chunks import Chunk, chunks
from hawkes.parallel.passes import Pass, run_pass
from hawkes.progress import progress

#: The integrals of a chunk's cells hold about this many numbers.
CHUNK_NUMBERS = 1 << 20


class BasisDesign:
    """A basis as a design, with the baseline's column last. θ is `scale` times the weights and baselines."""

    def __init__(self, basis: Basis, data: FitData) -> None:
        d = data.record.n_streams
        # Blocks count events by their sizes as recorded.
        self.record = replace(data.record, weights=None) if data.mean_weight is None else data.record
        self.block, jumps = block_of(basis, d)
        self.level = BaselineLevel(data.profile)
        self.design = Design(d, self.block, self.level)
        self.scale = np.append(jumps.repeat(d) / (data.mean_weight or 1.0), 1.0)
        self.chunk_events = max(CHUNK_NUMBERS // self.design.width, 256)


def _columns_of(parameters: Parameters, record: Record) -> tuple[BasisDesign, np.ndarray]:
    """The model's columns, and its θ (d, p)."""
    require_dense_fits(parameters.n_streams, "A basis that is not exponential", "Use fewer streams.")
    columns = BasisDesign(parameters.any_basis, FitData(record, parameters.profile, parameters.mean_weight))
    matrices = (weights.toarray() for weights in parameters.weights)
    return columns, np.column_stack([*matrices, parameters.baseline]) * columns.scale


def _own_rates(design: Design, theta: np.ndarray, chunk: Chunk, state: list) -> np.ndarray:
    batches = design.rows(chunk, state, chunk.stamps, chunk.streams)
    rates = [np.einsum("ic,ic->i", rows, theta[targets]) for _, targets, rows in batches]
    return np.maximum(np.concatenate([np.empty(0), *rates]), 0 if theta.min() >= 0 else -np.inf)


class _LogRatePass(Pass[tuple[np.ndarray]]):
    description = "Computing the likelihood"
    joins_sequences = True

    def __init__(self, design: Design, theta: np.ndarray) -> None:
        self.design, self.theta = design, theta

    def zeros(self) -> tuple[np.ndarray]:
        return (np.zeros(1),)

    def enter(self, chunk: Chunk) -> list:
        return self.design.enter(chunk)

    def step(self, chunk: Chunk, state: list, totals: tuple[np.ndarray]) -> list:
        rates = _own_rates(self.design, self.theta, chunk, state)
        rates[given_in(chunk)] = 1.0
        with np.errstate(divide="ignore"):
            totals[0][:] += np.log(rates).sum()
        return self.design.leave(chunk, state)


def log_likelihood(parameters: Parameters, record: Record) -> float:
    columns, theta = _columns_of(parameters, record)
    (logs,) = run_pass(_LogRatePass(columns.design, theta), columns.record)
    return float(logs[0] - np.vdot(theta, columns.design.exposure(columns.record)))


def along_events(parameters: Parameters, record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any]:
    """The fields of `AtEvents`."""
    columns, theta = _columns_of(parameters, record)
    design, record = columns.design, columns.record
    intensity, compensator = np.empty((2, record.n_events))
    totals, by_window, row = np.zeros(record.n_streams), np.zeros(len(record.windows)), 0
    parts = [None] if record.sequences is None else [range(s, s + 1) for s in range(len(record.windows))]
    with progress("Following the intensity", record.n_events) as advance:
        for number, part in enumerate(parts):
            state: list = []
            for chunk in chunks(record, part, columns.chunk_events):
                state, streams = state or design.enter(chunk), chunk.streams
                edges = np.concatenate([[chunk.start], chunk.stamps, [chunk.stop]]).astype(record.clock.dtype)
                born = columns.block.integral(chunk, state[0], edges)[:, 0].cumsum(axis=0)
                exposed = columns.level.integral(chunk, None, edges)[:, :, 0].cumsum(axis=0)
                exposed = np.broadcast_to(exposed, (len(born), record.n_streams)) * theta[:, -1]
                rows = slice(row, row := row + len(streams))
                intensity[rows] = _own_rates(design, theta, chunk, state)
                compensator[rows] = totals[streams] + exposed[np.arange(len(streams)), streams]
                compensator[rows] += np.einsum("ic,ic->i", born[:-1], theta[streams, :-1])
                added = theta[:, :-1] @ born[-1] + exposed[-1]
                totals += added
                by_window[number] += added.sum()
                state = design.leave(chunk, state)
                advance(len(streams))
    return intensity, compensator, totals, None if record.sequences is None else by_window


def excitation_at(parameters: Parameters, record: Record, start: Stamp, queries: np.ndarray) -> np.ndarray:
    """The rates (Q, d) that the events of the window from `start` add at each sorted query."""
    columns, theta = _columns_of(parameters, record)
    design, rates = Design(record.n_streams, columns.block), [np.empty((0, record.n_streams))]
    for chunk, state, at in _visits(columns, start, queries):
        batches = design.rows(chunk, [state], at, np.zeros(len(at), np.int32))
        rates += [batch.rows @ theta[:, :-1].T for batch in batches]
    return np.concatenate(rates)


def offspring_until(parameters: Parameters, record: Record, start: Stamp, queries: np.ndarray) -> np.ndarray:
    """That excitation, integrated from `start` up to each sorted query: (Q, d)."""
    columns, theta = _columns_of(parameters, record)
    parts, so_far = [], np.zeros(record.n_streams)
    for chunk, state, at in _visits(columns, start, queries):
        last = np.array([chunk.start], at.dtype)
        for lo in range(0, len(at) + 1, columns.chunk_events):
            edges = np.concatenate([last, np.append(at, chunk.stop)[lo : lo + columns.chunk_events]])
            born = columns.block.integral(chunk, state, edges.astype(at.dtype))[:, 0] @ theta[:, :-1].T
            born = so_far + born.cumsum(axis=0)
            parts.append(born[: len(at) - lo])
            so_far, last = born[-1], edges[-1:]
    return np.concatenate(parts)


def _visits(
    columns: BasisDesign, start: Stamp, queries: np.ndarray
) -> Iterator[tuple[Chunk, Any, np.ndarray]]:
    """A window's chunks up to the last query, with their states and queries. One may follow its stop."""
    record, end = columns.record, columns.record.clock.just_after(queries[-1].item())
    stop = record.windows[record.windows[:, 0].searchsorted(start), 1].item()
    visited = list(chunks(record, (start, min(stop, end)))) if start < stop else []
    if end > stop:
        row = int(record.stamps.search(stop))
        visited.append(Chunk(record, row, row, stop, end, start, stop))
    state = columns.block.enter(visited[0])
    for chunk in visited:
        lo, hi = queries.searchsorted(np.array([chunk.start, chunk.stop], queries.dtype))
        yield chunk, state, queries[lo:hi]
        state = columns.block.leave(chunk, state)

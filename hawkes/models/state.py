"""All that the past contributes at one instant, and how it is carried over events."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkes.data.clock import Clock, Stamp
from hawkes.data.record import Record
from hawkes.kernels.likelihood.excitation import Columns, add_memory, add_to_next_query, carry_forward
from hawkes.kernels.simd.elementary import decay_factors_of
from hawkes.models.basis import Recursion
from hawkes.models.parameters import Parameters
from hawkes.models.waiting import Waiting
from hawkes.parallel.chunks import Chunk, chunks

#: Stands for a column that is all ones, so that kernels need only one signature.
NONE = np.empty(0)


@dataclass(frozen=True, eq=False)
class State:
    """The memory of a `Recursion` at a stamp, or None if it is empty. A window that starts there inherits it.

    It is kept by source, so it serves any weights. Where each target has decays of its own, that would take
    d × d numbers, so `state_after` keeps it by target, with the weights applied. Under bumps or
    steps it is the share of the events that is still to come, and `waiting` has their ages.
    """

    clock: Clock
    stamp: Stamp
    memory: np.ndarray | None = None
    began: Stamp | None = None  # the start of its sequence, if that is earlier
    waiting: Waiting | None = None

    def pending(self, parameters: Parameters) -> np.ndarray | None:
        """The offspring still to come, by shape and target: (K, d)."""
        if self.memory is None or parameters.any_basis.is_by_target:
            return self.memory
        return np.array([matrix @ row for matrix, row in zip(parameters.weights, self.memory, strict=True)])


def event_sizes(chunk: Chunk, mean_weight: float | None) -> np.ndarray:
    """How much each event excites. Empty if all count as one."""
    return NONE if mean_weight is None else chunk.weights / mean_weight


def carry(recursion: Recursion, memory: np.ndarray, chunk: Chunk, mean_weight: float | None) -> None:
    """Move the memory from the chunk's start to its stop, reading only the events still remembered."""
    clock, stamps, streams = chunk.record.clock, chunk.stamps, chunk.streams
    sizes, rows = event_sizes(chunk, mean_weight), memory.reshape(len(memory), -1, memory.shape[-1])
    recursion.wait(memory, (chunk.stop - chunk.start) / clock.stamps_per_unit)
    for row, decay, reach in zip(rows, recursion.decays.tolist(), recursion.reaches.tolist(), strict=True):
        first = stamps.searchsorted(stamps.dtype.type(clock.shift(chunk.stop, -reach)))
        ages = (chunk.stop - stamps[first:]) / clock.stamps_per_unit
        shares = decay_factors_of(decay, ages)
        add_memory(streams[first:], sizes[first:], ages, shares, row[: 1 + recursion.lagged])
        for stage in range(1, recursion.order):
            shares *= ages * (decay / stage)
            add_memory(streams[first:], sizes[first:], ages, shares, row[stage : stage + 1])


def recall(
    recursion: Recursion, chunk: Chunk, mean_weight: float | None, initial: State | None = None
) -> np.ndarray:
    """The memory at the chunk's start: of the earlier events of its window, and of what that inherits."""
    memory = recursion.empty(chunk.record.n_streams)
    for earlier in chunk.before(recursion.reaches.max()):
        carry(recursion, memory, earlier, mean_weight)
    if initial is not None and initial.memory is not None and initial.stamp == chunk.window_start:
        inherited = initial.memory.copy()
        recursion.wait(inherited, (chunk.start - initial.stamp) / initial.clock.stamps_per_unit)
        memory += inherited
    return memory


def final_state(
    recursion: Recursion, record: Record, mean_weight: float | None, initial: State | None = None
) -> State:
    """The state where the record stops."""
    (start, stop), end = record.windows[-1].tolist(), int(record.rows[-1, 1])
    last = Chunk(record, end, end, stop, stop, start, stop)
    return State(record.clock, stop, recall(recursion, last, mean_weight, initial))


def state_after(parameters: Parameters, record: Record) -> State:
    """A model's state where the record stops."""
    if parameters.has_bumps:
        (start, stop), end = record.windows[-1].tolist(), int(record.rows[-1, 1])
        first = Chunk(record, end, end, stop, stop, start, stop).halo(parameters.any_basis.reach)[0]
        recent = Chunk(record, first, end, start, stop, start, stop)
        ages, sizes = (
            (stop - recent.stamps) / record.clock.stamps_per_unit,
            event_sizes(recent, parameters.mean_weight),
        )
        waiting = Waiting.of(parameters, ages, recent.streams, sizes)
        return State(record.clock, stop, waiting.memory(), waiting=waiting)
    basis = parameters.timed_basis
    if not basis.is_by_target:
        return final_state(basis.recursion, record, parameters.mean_weight)
    start, stop = record.windows[-1, 0].item(), record.windows[-1, 1:].copy()
    return State(record.clock, stop.item(), np.concatenate(list(pending_at(parameters, record, start, stop))))


def pending_at(
    parameters: Parameters, record: Record, start: Stamp, queries: np.ndarray
) -> Iterator[np.ndarray]:
    """For each shape in turn, the offspring (Q, d) still to come at each sorted query, of the events since
    `start`."""
    basis, clock = parameters.timed_basis, record.clock
    # Counted from the last event, so that the result is exact even where nothing else is left.
    latest = int(record.stamps.search(queries[0].item())) - 1
    if latest >= 0:
        start = max(start, clock.shift(record.stamps.item(latest), -basis.reach))
    for weights, decays in zip(parameters.weights, parameters.decays / clock.stamps_per_unit, strict=True):
        if basis.is_by_target:
            yield _decayed_sums(parameters, record, columns_of(weights.matrix), decays, start, queries)
        else:
            yield (weights @ _decayed_sums(parameters, record, None, decays, start, queries).T).T


def offspring_until(parameters: Parameters, record: Record, start: Stamp, queries: np.ndarray) -> np.ndarray:
    """The excitation by the events since `start`, integrated up to each sorted query: (Q, d)."""
    counts = _decayed_sums(parameters, record, None, np.zeros(parameters.n_streams), start, queries)
    return parameters.excite(counts.T).T - sum(pending_at(parameters, record, start, queries))


def _decayed_sums(
    parameters: Parameters,
    record: Record,
    columns: Columns | None,
    decays: np.ndarray,
    start: Stamp,
    queries: np.ndarray,
) -> np.ndarray:
    """By target through the `columns` of a matrix, or else by source."""
    columns = diagonal_columns(np.ones(len(decays))) if columns is None else columns
    totals, stop = np.zeros((len(queries), len(decays))), queries[-1].item()
    for chunk in chunks(record, (start, stop)) if start < stop else ():
        sizes = event_sizes(chunk, parameters.mean_weight)
        add_to_next_query(chunk.stamps, chunk.streams, sizes, columns, decays, queries, totals)
    carry_forward(decays, queries, totals)
    return totals


def columns_of(matrix: Any) -> Columns:
    """A dense or sparse matrix by source."""
    from scipy import sparse

    by_source = sparse.csc_array(matrix)
    starts, targets = by_source.indptr.astype(np.int64), by_source.indices.astype(np.int32)
    return Columns(starts, targets, by_source.data.astype(np.float64))


def diagonal_columns(diagonal: np.ndarray) -> Columns:
    d = len(diagonal)
    return Columns(np.arange(d + 1), np.arange(d, dtype=np.int32), np.array(diagonal, dtype=np.float64))

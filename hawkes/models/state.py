"""The children that past events are still expected to have, which is all that the future needs of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hawkes.data.clock import Stamp
from hawkes.data.record import Record
from hawkes.kernels.likelihood.excitation import Columns, add_to_next_query, carry_forward
from hawkes.models.parameters import Parameters
from hawkes.models.weights import Term
from hawkes.parallel.chunks import Chunk, chunks

# After this many mean delays, an event's effect is below the smallest float.
_REACH = 745.0
_NO_SIZES = np.empty(0)


def columns_of(matrix: Any) -> Columns:
    """A dense or sparse matrix by source."""
    from scipy import sparse

    by_source = sparse.csc_array(matrix)
    starts, targets = by_source.indptr.astype(np.int64), by_source.indices.astype(np.int32)
    return Columns(starts, targets, by_source.data.astype(np.float64))


def diagonal_columns(diagonal: np.ndarray) -> Columns:
    d = len(diagonal)
    return Columns(np.arange(d + 1), np.arange(d, dtype=np.int32), np.array(diagonal, dtype=np.float64))


def sizes_of(parameters: Parameters, chunk: Chunk) -> np.ndarray:
    """How much each event excites; empty if all count 1."""
    return _NO_SIZES if parameters.mean_weight is None else chunk.weights / parameters.mean_weight


class Past:
    """One term's view of a record: what its events add up to at chosen times."""

    def __init__(self, parameters: Parameters, term: Term, record: Record) -> None:
        self._parameters, self._matrix, self._record = parameters, term.matrix, record
        self._decays = np.full(parameters.n_streams, term.decay) / record.clock.stamps_per_unit
        self._by_source = diagonal_columns(np.ones(parameters.n_streams))
        # With one decay for all targets, memory is kept by source and the matrix is applied at the end.
        self._by_target = columns_of(term.matrix) if term.is_by_target else None

    def pending(self, start: Stamp, queries: np.ndarray) -> np.ndarray:
        """Children still to come at each sorted query (Q, d), of the events in [start, query)."""
        reach = _REACH / self._decays.min() / self._record.clock.stamps_per_unit
        start = max(start, self._record.clock.shift(queries[0].item(), -reach))
        if self._by_target is not None:
            return self._faded(self._by_target, self._decays, start, queries)
        return (self._matrix @ self._faded(self._by_source, self._decays, start, queries).T).T

    def born(self, start: Stamp, queries: np.ndarray) -> np.ndarray:
        """The excitation by those events, integrated from `start` to each query."""
        counts = self._faded(self._by_source, np.zeros_like(self._decays), start, queries)
        return (self._matrix @ counts.T).T - self.pending(start, queries)

    def _faded(self, columns: Columns, decays: np.ndarray, start: Stamp, queries: np.ndarray) -> np.ndarray:
        totals = np.zeros((len(queries), len(decays)))
        for chunk in self._chunks(start, queries[-1].item()):
            sizes = sizes_of(self._parameters, chunk)
            add_to_next_query(chunk.stamps, chunk.streams, sizes, columns, decays, queries, totals)
        carry_forward(decays, queries, totals)
        return totals

    def _chunks(self, start: Stamp, stop: Stamp) -> Iterator[Chunk]:
        return chunks(self._record, (start, stop)) if start < stop else iter(())


def pending_after(parameters: Parameters, record: Record) -> np.ndarray:
    """Children still to come where the record stops, by term and target: shape (K, d)."""
    start, stop = record.windows[-1, 0].item(), record.windows[-1, 1:].copy()
    return np.array([Past(parameters, term, record).pending(start, stop)[0] for term in parameters.terms])

"""Exponential memory read out at each event or at chosen times, and the likeliest parents of events.

Memory is counted in children. `conceived` is how many the events so far will have in all, and `pending` how
many of those are still to come: Σ size_i Φ[k, y_i] exp(−β (t − t_i)). So the excitation is β × pending, and
its integral is conceived − pending. Decays are per stamp. `sizes` is empty if every size is 1.
A sweep's `memory` is (pending, conceived, the stamp at which pending was last updated), by target or factor.
"""

import math
from typing import NamedTuple

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel

# Memory below this is dropped, before it turns into slow subnormal numbers.
_FORGOTTEN = 1e-200


class Columns(NamedTuple):
    """A sparse matrix by source: stream l adds weights[j] to targets[j], starts[l] ≤ j < starts[l + 1]."""

    starts: np.ndarray
    targets: np.ndarray
    weights: np.ndarray


@kernel
def add_memory(
    streams: np.ndarray, sizes: np.ndarray, ages: np.ndarray, decay_factors: np.ndarray, memory: np.ndarray
) -> None:
    """Add events of these ages to the memory by source, (1, d), or to it and its lagged twin, (2, d)."""
    for i in range(len(streams)):
        k, left = np.uint32(streams[i]), (sizes[i] if len(sizes) else 1.0) * decay_factors[i]
        memory[0, k] += left
        if len(memory) > 1:
            memory[1, k] += left * ages[i]


@inline
def _end_of_ties(stamps: np.ndarray, first: int) -> int:
    end = first + 1
    while end < len(stamps) and stamps[end] == stamps[first]:
        end += 1
    return end


@kernel
def sweep_sparse(
    stamps: np.ndarray,
    streams: np.ndarray,
    sizes: np.ndarray,
    columns: Columns,
    decays: np.ndarray,
    memory: tuple,
    own: np.ndarray,
) -> None:
    """own[:, i] = (pending, conceived) of event i's own stream just before it. O(degree) per event."""
    pending, conceived, updated = memory
    first = 0
    while first < len(stamps):
        now, end = stamps[first], _end_of_ties(stamps, first)
        for i in range(first, end):
            k = streams[i]
            own[0, i] = pending[k] * math.exp(-decays[k] * (now - updated[k]))
            own[1, i] = conceived[k]
        for i in range(first, end):
            size = sizes[i] if len(sizes) else 1.0
            for j in range(columns.starts[streams[i]], columns.starts[streams[i] + 1]):
                k, amount = columns.targets[j], size * columns.weights[j]
                pending[k] = pending[k] * math.exp(-decays[k] * (now - updated[k])) + amount
                conceived[k] += amount
                updated[k] = now
        first = end


@vector_kernel
def sweep_factors(
    stamps: np.ndarray,
    streams: np.ndarray,
    sizes: np.ndarray,
    writes: np.ndarray,
    reads: np.ndarray,
    decay: float,
    memory: tuple,
    own: np.ndarray,
) -> None:
    """Like `sweep_sparse` for Φ = reads @ writesᵀ, both (d, r). Empty `reads` are the identity."""
    pending, conceived, updated = memory
    first = 0
    while first < len(stamps):
        now, end = stamps[first], _end_of_ties(stamps, first)
        decay_factor = math.exp(-decay * (now - updated[0]))
        updated[0] = now
        for j in range(len(pending)):
            decayed = pending[j] * decay_factor
            pending[j] = decayed if abs(decayed) > _FORGOTTEN else 0.0
        for i in range(first, end):
            k = streams[i]
            if len(reads):
                still, in_all = 0.0, 0.0
                for j in range(len(pending)):
                    still += reads[k, j] * pending[j]
                    in_all += reads[k, j] * conceived[j]
                own[0, i], own[1, i] = still, in_all
            else:
                own[0, i], own[1, i] = pending[k], conceived[k]
        for i in range(first, end):
            size, column = sizes[i] if len(sizes) else 1.0, writes[streams[i]]
            for j in range(len(pending)):
                pending[j] += size * column[j]
                conceived[j] += size * column[j]
        first = end


@kernel
def add_to_next_query(
    stamps: np.ndarray,
    streams: np.ndarray,
    sizes: np.ndarray,
    columns: Columns,
    decays: np.ndarray,
    queries: np.ndarray,
    pending: np.ndarray,
) -> None:
    """Add each event to pending[q] (Q, d), as it has decayed by the first of the sorted queries after it."""
    q = 0
    for i in range(len(stamps)):
        while q < len(queries) and queries[q] <= stamps[i]:
            q += 1
        if q == len(queries):
            return
        size, age = sizes[i] if len(sizes) else 1.0, queries[q] - stamps[i]
        for j in range(columns.starts[streams[i]], columns.starts[streams[i] + 1]):
            k = columns.targets[j]
            pending[q, k] += size * columns.weights[j] * math.exp(-decays[k] * age)


@kernel
def carry_forward(decays: np.ndarray, queries: np.ndarray, pending: np.ndarray) -> None:
    """pending[q] += exp(−β (t_q − t_{q−1})) pending[q − 1], in order."""
    for q in range(1, len(queries)):
        decay, decay_factor = 0.0, 1.0
        for k in range(len(decays)):
            if decays[k] != decay:  # most models have one decay for all streams
                decay, decay_factor = decays[k], math.exp(-decays[k] * (queries[q] - queries[q - 1]))
            pending[q, k] += decay_factor * pending[q - 1, k]


@kernel
def find_parents(
    events: tuple,
    largest_size: float,
    wanted: tuple,
    jumps: np.ndarray,
    decays: np.ndarray,
    parents: np.ndarray,
    rates: np.ndarray,
) -> None:
    """For each row i = children[c] of one stream, the rows j ≥ oldest[c] with t_j < t_i of the largest

        size_j Σ_u jumps[u, y_j] exp(−decays[u] (t_i − t_j)),

    if above least[c]. They go to parents[c] and rates[c], which are (m, most), largest first. excitation[c]
    is that sum over all j. `jumps` is (U, d), `decays` are per stamp, and `sizes` may be empty.
    """
    stamps, streams, sizes = events
    children, oldest, excitation, least = wanted
    highest = np.zeros(len(decays))
    for u in range(len(decays)):
        for source in range(jumps.shape[1]):
            highest[u] = max(highest[u], largest_size * jumps[u, source])
    last = parents.shape[1] - 1
    for c in range(len(children)):
        i, unexplained, to_beat = children[c], excitation[c], least[c]
        for j in range(i - 1, oldest[c] - 1, -1):
            if stamps[j] == stamps[i]:
                continue
            rate = bound = 0.0
            for u in range(len(decays)):
                decay_factor = np.exp(-decays[u] * (stamps[i] - stamps[j]))
                rate += jumps[u, streams[j]] * decay_factor
                bound += highest[u] * decay_factor
            if len(sizes):
                rate *= sizes[j]
            if rate > to_beat:
                place = last
                while place > 0 and rates[c, place - 1] < rate:
                    parents[c, place], rates[c, place] = parents[c, place - 1], rates[c, place - 1]
                    place -= 1
                parents[c, place], rates[c, place] = j, rate
                to_beat = max(to_beat, rates[c, last])
            unexplained -= rate
            if min(bound, unexplained) <= to_beat:  # no older event can make the list
                break

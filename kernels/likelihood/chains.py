"""Design rows for shapes that are made of chains of exponential stages: power laws and delayed bumps."""

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel

#: Less than this share of an event counts as nothing, which keeps slow subnormal numbers out.
_FORGOTTEN = 1e-30
_NEGLIGIBLE = 1e-18


@inline
def _wait(memory: np.ndarray, decays: np.ndarray, elapsed: float, work: tuple) -> None:
    """An event moves on by j stages with the Poisson chance exp(−x) xʲ / j!, for x = decay × elapsed."""
    order, d = memory.shape[1:]
    line, chances, moved = work
    for u in range(len(decays)):
        x, most = decays[u] * elapsed, 1
        chances[0] = np.exp(-x) if x < 600.0 else 0.0
        while most < order and chances[0] > 0 and (most <= x or chances[most - 1] > _NEGLIGIBLE):
            chances[most] = chances[most - 1] * x / most
            most += 1
        # A chain's stages lie in one line, so each move is a single loop that vectorises.
        first, size = np.uint64(u * order * d), np.uint64(order * d)
        for c in range(size):
            moved[c] = chances[0] * line[first + c]
        for j in range(1, most):
            shift, chance = np.uint64(j * d), chances[j]
            for c in range(size - shift):
                moved[shift + c] += chance * line[first + c]
        for c in range(size):
            line[first + c] = moved[c] if moved[c] > _FORGOTTEN else 0.0


@inline
def _fade(memory: np.ndarray, decays: np.ndarray, elapsed: float) -> None:
    """`_wait` for chains of one stage."""
    for u in range(len(decays)):
        x = decays[u] * elapsed
        decay_factor = np.exp(-x) if x < 70.0 else 0.0
        for source in range(memory.shape[2]):
            value = memory[u, 0, source] * decay_factor
            memory[u, 0, source] = value if value > _FORGOTTEN else 0.0


@vector_kernel
def fill_chain_rows(
    events: tuple,
    decays: np.ndarray,
    state: tuple,
    readout: tuple,
    at: np.ndarray,
    rows: np.ndarray,
    column: int,
) -> None:
    """rows[i, column + m d + l] = Σ_{e: shapes[e] = m} factors[e] M[chains[e], stages[e], l](at[i]), where

        M[u, s, l](t) = Σ_{j in l, t_j < t} size_j exp(−x) xˢ / s!,    x = decays[u] (t − t_j).

    `at` ascends. `memory` (U, order, d) holds M at now[0], over the first absorbed[0] events. `decays` are
    per stamp, and `sizes` may be empty. `readout` is (number of shapes, shapes, chains, stages, factors).
    """
    stamps, streams, sizes = events
    memory, now, absorbed = state
    n_shapes, shapes, chains, stages, factors = readout
    j, order, d = absorbed[0], memory.shape[1], memory.shape[2]
    work = memory.reshape(memory.size), np.empty(order), np.empty(order * d)
    for i in range(len(at)):
        while True:
            is_event = j < len(stamps) and stamps[j] < at[i]
            until = stamps[j] if is_event else at[i]
            if until > now[0]:
                if order == 1:
                    _fade(memory, decays, until - now[0])
                else:
                    _wait(memory, decays, until - now[0], work)
                now[0] = until
            if not is_event:
                break
            for u in range(len(decays)):
                memory[u, 0, np.uint32(streams[j])] += sizes[j] if len(sizes) else 1.0
            j += 1
        for c in range(n_shapes * d):
            rows[i, np.uint64(column + c)] = 0.0
        for e in range(len(factors)):
            first, chain, stage = column + shapes[e] * d, np.uint32(chains[e]), np.uint32(stages[e])
            for source in range(d):
                rows[i, np.uint64(first + source)] += factors[e] * memory[chain, stage, source]
    absorbed[0] = j


@kernel
def fill_chain_rows_in_sequences(
    events: tuple,
    decays: np.ndarray,
    state: tuple,
    readout: tuple,
    batch: tuple,
    rows: np.ndarray,
    column: int,
) -> None:
    """`fill_chain_rows` at the events from `first` on. `batch` is (bounds, earliest, first)."""
    stamps, streams, sizes = events
    memory, now, absorbed = state
    bounds, earliest, first = batch
    s, lo, end = np.searchsorted(bounds, first, side="right"), first, first + len(rows)
    while lo < end:
        hi = min(bounds[s], end)
        out = rows[lo - first : hi - first]
        fill_chain_rows((stamps[:hi], streams, sizes), decays, state, readout, stamps[lo:hi], out, column)
        if hi == bounds[s]:
            memory[:], now[0], absorbed[0] = 0.0, earliest, hi
        s, lo = s + 1, hi

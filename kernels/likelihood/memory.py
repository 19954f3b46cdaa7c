"""Sweeps that carry the exponential memory M[u, l](t) = Σ_{t_i < t, y_i = l} size_i exp(−β_u (t − t_i)).

No kernel sees a time. Each takes a chunk of n events as `streams` (n,), `sizes` (n,) or empty for all ones,
`gaps` (n + 1,) from each event back to the one before and from the chunk's stop back to the last, and
`decay_factors` (U, n + 1) = exp(−β_u gaps), which a vector sweep of their own fills several times faster.
`state` (U, d) goes in as M at the chunk's start and comes out as M at its stop.

In between, M[u] = memory[u] × decayed[u], so that time passes at the cost of one product, whatever d.

The rate of stream k is a dot product, θ[starts[k]:starts[k + 1]] · x. The first feature in x is the level
of the baseline, and the one for entry j is β_u M[u, l] with u = terms[j] and l = sources[j].

Rows are swept WIDTH numbers at a time, and may overrun: the memory is zero there, so nothing changes, but
arrays that are swept need WIDTH spare numbers at their end.
"""

import numpy as np

from hawkes.kernels.jit import inline, vector_kernel
from hawkes.kernels.likelihood.outer_products import enqueue
from hawkes.kernels.primitives import smaller, zeros
from hawkes.kernels.simd.vectors import (
    filled,
    load,
    plus,
    plus_product,
    store,
    times,
    total,
)

# Between them, these keep every product and its square clear of the denormal numbers, which are slow.
_LEAST_DECAYED = 1e-40
_FORGOTTEN = 1e-100
WIDTH = 8
_ONE_IN_THE_MIDDLE = np.eye(2 * WIDTH)[WIDTH]

index = np.uint64  # spares the check for negative indices


@inline
def _begin(state: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The memory padded for SIMD, `decayed`, and for each decay a list of the streams that it remembers."""
    n_decays, n_streams = state.shape
    width = (n_streams + WIDTH - 1) // WIDTH * WIDTH
    memory = zeros((n_decays, width))
    live, n_live = zeros(state.shape, np.uint32), zeros(n_decays, np.uint64)
    for u in range(n_decays):
        for source in range(n_streams):
            if state[u, source] != 0:
                memory[u, source], live[u, n_live[u]] = state[u, source], source
                n_live[u] += index(1)
    return memory, np.ones(n_decays), live, n_live


@inline
def _end(memory: np.ndarray, state: np.ndarray) -> None:
    for u in range(len(state)):
        for source in range(state.shape[1]):
            state[u, source] = memory[u, source]


@inline
def _add_simd(memory: np.ndarray, place: int, amount: float) -> None:
    """memory.flat[place] += amount. Lanes that are read just after a narrower write would stall the CPU."""
    lane = place % index(WIDTH)
    one = load(_ONE_IN_THE_MIDDLE, index(WIDTH) - lane, WIDTH)
    store(memory, place - lane, plus_product(load(memory, place - lane, WIDTH), one, filled(amount, WIDTH)))


@inline
def _pass_time(
    first: int,
    now: int,
    streams: np.ndarray,
    sizes: np.ndarray,
    decay_factors: np.ndarray,
    memory: np.ndarray,
    decayed: np.ndarray,
    live: np.ndarray,
    n_live: np.ndarray,
) -> None:
    """Remember the tied events [first, now), then decay to event `now`, or to the stop if there is none."""
    for u in range(index(len(memory))):
        growth = 1.0 / decayed[u]
        for i in range(index(first), index(now)):
            source, size = index(streams[i]), sizes[i] if len(sizes) else 1.0
            if memory[u, source] == 0 and size > 0:
                live[u, n_live[u]] = source
                n_live[u] += index(1)
            _add_simd(memory, u * index(memory.shape[1]) + source, size * growth)
        decayed[u] *= decay_factors[u, index(now)]
        if decayed[u] < _LEAST_DECAYED or now == len(streams):
            # Only the streams still remembered are touched, so a fast decay does not cost O(d) per event.
            kept = index(0)
            for position in range(n_live[u]):
                source = live[u, position]
                value = memory[u, source] * decayed[u]
                memory[u, source] = value if value > _FORGOTTEN else 0.0
                live[u, kept] = source
                kept += index(value > _FORGOTTEN)
            n_live[u], decayed[u] = kept, 1.0


@vector_kernel
def add_derivatives(
    chunk: tuple,
    state: np.ndarray,
    layout: tuple,
    levels: np.ndarray,
    theta: np.ndarray,
    wanted: np.ndarray,
    rates: np.ndarray,
    score: np.ndarray,
    fisher_diagonal: np.ndarray,
) -> None:
    """rates[i] = λ_i = θ_k · x(t_i), score += x / λ_i, fisher_diagonal += (x / λ_i)², for wanted streams k.

    The two sums are laid out like θ, or empty if only the rates are needed. A full row may be spaced out,
    with WIDTH − 1 spare numbers at its end and each decay's weights padded like the memory.
    """
    streams, sizes, gaps, decay_factors = chunk
    decays, starts, terms, sources = layout
    memory, decayed, live, n_live = _begin(state)
    (n_decays, d), width, first = state.shape, memory.shape[1], 0
    x = zeros(state.size + 1)
    for i in range(len(streams) + 1):
        if gaps[index(i)] > 0 or i == len(streams):
            _pass_time(first, i, streams, sizes, decay_factors, memory, decayed, live, n_live)
            first = i
        if i == len(streams) or not wanted[index(streams[index(i)])]:
            continue
        k = index(streams[index(i)])
        start, stop = starts[k], starts[k + index(1)]
        level = levels[index(i)] if len(levels) else 1.0
        rate, is_full = theta[index(start)] * level, stop - start > state.size
        pitch = width if stop - start > memory.size + 1 else d
        if is_full:
            excitation = filled(0.0, WIDTH)
            for u in range(n_decays):
                row, sums = start + 1 + u * pitch, filled(0.0, WIDTH)
                for at in range(0, width, WIDTH):
                    sums = plus_product(
                        sums, load(theta, row + at, WIDTH), load(memory, u * width + at, WIDTH)
                    )
                excitation = plus_product(excitation, sums, filled(decays[u] * decayed[u], WIDTH))
            rate += total(excitation)
        else:
            for j in range(index(start + 1), index(stop)):
                v = index(terms[j])
                x[j - index(start)] = feature = memory[v, index(sources[j])] * (decays[v] * decayed[v])
                rate += theta[j] * feature
        rates[index(i)] = rate
        if not len(score):
            continue
        inverse = 1.0 / rate if rate > 0 else 0.0
        score[index(start)] += level * inverse
        fisher_diagonal[index(start)] += (level * inverse) ** 2
        if is_full:
            for u in range(n_decays):
                row, scale = start + 1 + u * pitch, filled(decays[u] * decayed[u] * inverse, WIDTH)
                for at in range(0, width, WIDTH):
                    z = times(load(memory, u * width + at, WIDTH), scale)
                    store(score, row + at, plus(load(score, row + at, WIDTH), z))
                    store(
                        fisher_diagonal, row + at, plus_product(load(fisher_diagonal, row + at, WIDTH), z, z)
                    )
        else:
            for j in range(index(start + 1), index(stop)):
                ratio = x[j - index(start)] * inverse
                score[j] += ratio
                fisher_diagonal[j] += ratio * ratio
    _end(memory, state)


@vector_kernel
def add_hessian(
    chunk: tuple,
    state: np.ndarray,
    layout: tuple,
    levels: np.ndarray,
    theta: np.ndarray,
    importance: np.ndarray,
    credit: np.ndarray,
    waiting: tuple,
) -> None:
    """Add an estimate of Σ z zᵀ, z = x[block] / λ_i, to the lower triangle of each stream's matrix.

    An event is used with the chance importance · (x / λ_i)², so that the rare events which decide a weight
    are never missed. The chances add up in `credit` (d,), which takes the place of random numbers.

    `waiting` is as in `outer_products`, whose `add_waiting_rows` must follow.
    """
    streams, sizes, gaps, decay_factors = chunk
    (decays, starts, terms, sources), edges = layout, waiting[3][0]
    memory, decayed, live, n_live = _begin(state)
    (n_decays, d), width, first = state.shape, memory.shape[1], 0
    x = zeros(state.size + 1 + WIDTH)
    for i in range(len(streams) + 1):
        if gaps[index(i)] > 0 or i == len(streams):
            _pass_time(first, i, streams, sizes, decay_factors, memory, decayed, live, n_live)
            first = i
        if i == len(streams):
            break
        k = index(streams[index(i)])
        start, stop, size = starts[k], starts[k + index(1)], edges[k + index(1)] - edges[k]
        if size == 0:
            continue
        x[0] = level = levels[index(i)] if len(levels) else 1.0
        rate, chance = theta[index(start)] * level, importance[index(start)] * level**2
        if stop - start > state.size:
            sums = squares = filled(0.0, WIDTH)
            for u in range(n_decays):
                row, factor = start + 1 + u * d, filled(decays[u] * decayed[u], WIDTH)
                for at in range(0, width, WIDTH):
                    m = times(load(memory, u * width + at, WIDTH), factor)
                    store(x, 1 + u * d + at, m)
                    sums = plus_product(sums, load(theta, row + at, WIDTH), m)
                    squares = plus_product(squares, load(importance, row + at, WIDTH), times(m, m))
            rate, chance = rate + total(sums), chance + total(squares)
        else:
            for j in range(index(start + 1), index(stop)):
                v = index(terms[j])
                x[j - index(start)] = feature = memory[v, index(sources[j])] * (decays[v] * decayed[v])
                rate += theta[j] * feature
                chance += importance[j] * feature * feature
        chance = smaller(chance / (rate * rate), 1.0) if rate > 0 else 0.0
        credit[k] += chance
        if credit[k] < 1.0:
            continue
        credit[k] -= 1.0
        enqueue(x, -start, 1.0 / (rate * np.sqrt(chance)), np.int64(k), waiting)
    _end(memory, state)


@vector_kernel
def fill_rows(
    chunk: tuple, state: np.ndarray, layout: tuple, levels: np.ndarray, places: tuple, design: np.ndarray
) -> None:
    """Write x(t_i), as its stream k has it in the layout, to `design` from places[0][k] on, which moves on.

    Events are skipped whose level is negative, or whose stream has reached its end, places[1][k].
    """
    streams, sizes, gaps, decay_factors = chunk
    (decays, starts, terms, sources), (nexts, ends) = layout, places
    memory, decayed, live, n_live = _begin(state)
    first = 0
    for i in range(len(streams) + 1):
        if gaps[index(i)] > 0 or i == len(streams):
            _pass_time(first, i, streams, sizes, decay_factors, memory, decayed, live, n_live)
            first = i
        if i == len(streams):
            break
        k, level = index(streams[index(i)]), levels[index(i)] if len(levels) else 1.0
        if nexts[k] >= ends[k] or level < 0:
            continue
        start, stop, row = index(starts[k]), index(starts[k + index(1)]), index(nexts[k])
        design[row] = level
        for j in range(start + index(1), stop):
            v = index(terms[j])
            design[row + j - start] = memory[v, index(sources[j])] * (decays[v] * decayed[v])
        nexts[k] += np.int64(stop - start)
    _end(memory, state)


@inline
def _add_memory(memory: np.ndarray, decayed: np.ndarray, factor: float, seen: np.ndarray, k: int) -> None:
    """seen[k] += factor × M."""
    width = memory.shape[1]
    for u in range(len(memory)):
        scale, row = filled(decayed[u] * factor, WIDTH), k * memory.size + u * width
        for at in range(0, width, WIDTH):
            store(
                seen,
                row + at,
                plus_product(load(seen, row + at, WIDTH), load(memory, u * width + at, WIDTH), scale),
            )


@vector_kernel
def add_products(
    chunk: tuple, state: np.ndarray, seen: np.ndarray, seen_by_size: np.ndarray, together: np.ndarray
) -> None:
    """The sums from which least squares builds its normal equations.

    seen[k, u, l] += Σ_{y_i = k} M[u, l](t_i), and `seen_by_size` likewise with a factor size_i if there are
    sizes; their rows are padded for SIMD. together[k, l] += size_i size_j over the tied pairs j < i, plus
    half of it for j = i.
    """
    streams, sizes, gaps, decay_factors = chunk
    memory, decayed, live, n_live = _begin(state)
    n_streams = state.shape[1]
    crowd, first = zeros(n_streams), 0
    for i in range(len(streams) + 1):
        if gaps[index(i)] > 0 or i == len(streams):
            _pass_time(first, i, streams, sizes, decay_factors, memory, decayed, live, n_live)
            first = i
        if i == len(streams):
            break
        k, size = index(streams[index(i)]), sizes[index(i)] if len(sizes) else 1.0
        _add_memory(memory, decayed, 1.0, seen, np.int64(k))
        if len(sizes):
            _add_memory(memory, decayed, size, seen_by_size, np.int64(k))
        together[k, k] += 0.5 * size * size
        # A long run of ties is summed by stream, or it would cost the square of its length.
        rank = i - first
        if rank <= n_streams:
            for j in range(first, i):
                together[k, index(streams[j])] += size * (sizes[j] if len(sizes) else 1.0)
            continue
        if rank == n_streams + 1:
            for source in range(n_streams):
                crowd[source] = 0.0
            for j in range(first, i):
                crowd[index(streams[j])] += sizes[j] if len(sizes) else 1.0
        for source in range(n_streams):
            together[k, source] += size * crowd[source]
        crowd[k] += size
    _end(memory, state)


@vector_kernel
def add_final_products(
    streams: np.ndarray, bounds: np.ndarray, left: np.ndarray, scale: float, products: np.ndarray
) -> None:
    """products (U d, U d) += scale × M Mᵀ at the end of each sequence, where left[u, i] of event i remains.

    Sequence s is the events bounds[s]:bounds[s + 1], and costs the square of the streams that it has.
    """
    d = len(products) // len(left)
    memory, live = zeros(len(products)), zeros(len(products), np.uint64)
    for s in range(len(bounds) - 1):
        n_live = 0
        for u in range(len(left)):
            for i in range(index(bounds[s]), index(bounds[s + 1])):
                if left[u, i] > _FORGOTTEN:
                    place = index(u * d + streams[i])
                    if memory[place] == 0:
                        live[n_live] = place
                        n_live += 1
                    memory[place] += left[u, i]
        for a in range(n_live):
            for b in range(n_live):
                products[live[a], live[b]] += scale * memory[live[a]] * memory[live[b]]
        for a in range(n_live):
            memory[live[a]] = 0.0


@vector_kernel
def add_memories(
    chunk: tuple, state: np.ndarray, factors: np.ndarray, seen: np.ndarray, squares: np.ndarray
) -> None:
    """seen[k, u, l] += Σ_{y_i = k} factors[i] M[u, l](t_i), in rows padded for SIMD.

    `squares`, unless it is empty, takes the squares of the same terms.
    """
    streams, sizes, gaps, decay_factors = chunk
    memory, decayed, live, n_live = _begin(state)
    width, first = memory.shape[1], 0
    for i in range(len(streams) + 1):
        if gaps[i] > 0 or i == len(streams):
            _pass_time(first, i, streams, sizes, decay_factors, memory, decayed, live, n_live)
            first = i
        if i == len(streams):
            break
        _add_memory(memory, decayed, factors[i], seen, streams[i])
        for u in range(len(memory) if len(squares) else 0):
            scale, row = filled(decayed[u] * factors[i], WIDTH), streams[i] * memory.size + u * width
            for at in range(0, width, WIDTH):
                z = times(load(memory, u * width + at, WIDTH), scale)
                store(squares, row + at, plus_product(load(squares, row + at, WIDTH), z, z))
    _end(memory, state)

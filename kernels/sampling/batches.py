"""The branching construction where every arrival brings batches of tied events."""

from typing import Any, NamedTuple

import numpy as np

from hawkes.kernels.jit import inline, kernel
from hawkes.kernels.sampling.branching import FULL, Offspring


class BatchTables(NamedTuple):
    """What an arrival brings. Stream j's companions are the entries starts[j]:starts[j + 1]."""

    sizes: np.ndarray  # (s,) the sizes that a batch can have
    cumulative: np.ndarray  # (d, s) running chances of those, for a batch that inherits none
    excitations: np.ndarray  # (d, s) a batch's offspring, in those of one event
    classes: np.ndarray  # (s,) each size's
    class_edges: np.ndarray  # (d, C + 1) where each class begins in `cumulative`
    inherited: np.ndarray  # (d, K, C) the chance that a child in its parent's stream has its class
    spread: np.ndarray  # (d,) the chance that an arrival may have companions
    starts: np.ndarray
    companions: np.ndarray
    chances: np.ndarray


@inline
def _outcome(rng: Any, offspring: Offspring, source: int) -> int:
    lo, hi = offspring.starts[source], offspring.starts[source + 1]
    slot = offspring.slots[lo + int(rng.random() * (hi - lo))]
    return slot[1] if rng.random() * 2.0**31 < slot[0] else slot[2]


@kernel
def grow_batches(
    rng: Any,
    offspring: Offspring,
    tables: BatchTables,
    limits: tuple,
    n_roots: int,
    arrivals: tuple,
    events: tuple,
) -> int:
    """Turn arrivals into events, and add the arrivals that those cause before `stop`. Counts the events.

    Both are times, streams and parents, and `arrivals` begins with the roots. A parent is a row of `events`,
    whose fourth array takes the row that must share each one's future: its arrival's first, or its parent.
    `limits` are the stop, a tick, and how far into one time zero lies. Unless the tick is zero, a response
    begins only when its parent's tick has ended.
    """
    arrival_times, leads, causes = arrivals
    times, streams, parents, links = events
    stop, tick, phase = limits
    handed_down = np.full(len(leads), -1, np.int8)  # the class that each arrival inherits
    n, n_arrivals, arrival = 0, n_roots, 0
    while arrival < n_arrivals:
        time, lead, first = arrival_times[arrival], leads[arrival], n
        begins = (np.floor((time + phase) / tick) + 1) * tick - phase if tick > 0 else time
        lo = hi = tables.starts[lead]
        if tables.spread[lead] > 0 and rng.random() < tables.spread[lead]:
            hi = tables.starts[lead + 1]
        for entry in range(lo - 1, hi):
            if entry >= lo and rng.random() >= tables.chances[entry]:
                continue
            k, spot, place = lead if entry < lo else tables.companions[entry], rng.random(), 0
            if entry < lo and handed_down[arrival] >= 0:
                low, high = tables.class_edges[k, handed_down[arrival] :][:2]
                spot = low + spot * (high - low)
            while place < len(tables.sizes) - 1 and spot >= tables.cumulative[k, place]:
                place += 1
            size, mean = tables.sizes[place], offspring.counts[k, 0] * tables.excitations[k, place]
            if n + size > len(times) or mean > len(leads):
                return FULL
            for row in range(n, n + size):
                times[row], streams[row], parents[row], links[row] = time, k, causes[arrival], first
            for _ in range(rng.poisson(mean)):
                outcome = _outcome(rng, offspring, k)
                born = begins + rng.standard_exponential() * offspring.delays[outcome & offspring.delay_mask]
                if born < stop:
                    if n_arrivals == len(leads):
                        return FULL
                    arrival_times[n_arrivals], leads[n_arrivals] = born, outcome >> offspring.term_bits
                    causes[n_arrivals] = n + int(rng.random() * size)
                    term = outcome & ((1 << offspring.term_bits) - 1)
                    chance = tables.inherited[k, term, tables.classes[place]]
                    if leads[n_arrivals] == k and chance > 0 and rng.random() < chance:
                        handed_down[n_arrivals] = tables.classes[place]
                    n_arrivals += 1
            n += size
        links[first] = causes[arrival]
        arrival += 1
    return n

"""The branching construction of a Hawkes process: immigrants and their offspring, drawn from alias tables.

A *family* is three arrays that fill from the front: `times` (float64), `streams` and `parents` (int32).
Children always stand after their parents.

Random numbers are SplitMix64 (Steele, Lea and Flood): a hash of a counter that starts at the random `key`.
Unlike a call to NumPy's generators, that is inlined, and it vectorises.
"""

import math
from typing import NamedTuple

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel
from hawkes.kernels.simd.vectors import prefetch


@kernel
def fill_alias_rows(starts: np.ndarray, outcomes: np.ndarray, weights: np.ndarray, slots: np.ndarray) -> None:
    """Row i draws outcomes[j] with a chance proportional to weights[j], for j in [starts[i], starts[i + 1]).

    `slots` (n, 3) int32 gets (threshold, first, second). To draw, take one of the row's slots at random,
    and then its first outcome with the chance threshold / 2³¹, or else its second.
    """
    longest = 0
    for row in range(len(starts) - 1):
        longest = max(longest, starts[row + 1] - starts[row])
    shares = np.empty(longest)
    # Light slots stack up from the front, heavy ones from the back.
    stack = np.empty(longest, np.int64)
    for row in range(len(starts) - 1):
        lo, length = starts[row], starts[row + 1] - starts[row]
        total = 0.0
        for j in range(length):
            total += weights[lo + j]
        n_light, first_heavy = 0, length
        for j in range(length):
            shares[j] = weights[lo + j] / total * length
            slots[lo + j, 0] = 0
            slots[lo + j, 1] = slots[lo + j, 2] = outcomes[lo + j]
            # Writing to both ends and moving one spares a branch that cannot be predicted.
            stack[n_light] = stack[first_heavy - 1] = j
            is_light = shares[j] < 1
            n_light += is_light
            first_heavy -= 1 - is_light
        while n_light > 0 and first_heavy < length:
            light, heavy = stack[n_light - 1], stack[first_heavy]
            slots[lo + light, 0] = int(shares[light] * 2.0**31)
            slots[lo + light, 2] = outcomes[lo + heavy]
            shares[heavy] = (shares[heavy] + shares[light]) - 1
            stack[n_light - 1] = heavy
            is_light = shares[heavy] < 1
            n_light -= 1 - is_light
            first_heavy += is_light


@kernel
def fill_splits(weights: np.ndarray, scales: np.ndarray, totals: np.ndarray, splits: np.ndarray) -> None:
    """splits[l, j] = 2³¹ Σ_{i ≤ j} scales[i] weights[i, l] / totals[l], where `totals` gets the whole sum.

    Among a few outcomes, counting the splits below a random number is as quick as an alias table.
    """
    for source in range(len(totals)):
        total = 0.0
        for j in range(len(scales)):
            total += scales[j] * weights[j, source]
        totals[source], so_far = total, 0.0
        for j in range(len(scales)):
            so_far += scales[j] * weights[j, source]
            splits[source, j] = int(so_far / total * 2.0**31) if total > 0 else 0


#: The parent of an event that the baseline caused.
IMMIGRANT = -1
#: The parent of an event that was caused by one before the start.
INHERITED = -2
#: `grow_families` needs longer arrays.
FULL = -1
# Nearly all events have at most this many children, and those are counted without a branch.
_FEW = 3
#: A larger mean number of children is drawn in equal parts, so that exp(−mean) cannot underflow.
MOST_OFFSPRING = 16.0
# The tables of many streams outgrow the cache, so their entries are fetched this many events early.
_AHEAD = 32
_STEP = np.uint64(0x9E3779B97F4A7C15)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


class Offspring(NamedTuple):
    """The offspring of an event of each stream.

    An outcome c is a child in stream c >> `term_bits`, with the mean delay `delays[c & delay_mask]`.
    It is drawn from a row of alias tables: that of the source or, in a low-rank model, that of a factor.
    There `splits` first picks one of the K terms' diagonals, or else the factor.

    Unless `order` is 1, `delays` are the scales of other laws: of the sum of so many exponential numbers or,
    for the order 0, of a uniform number plus `shifts[c & delay_mask]`.
    """

    counts: np.ndarray  # (d, 2): the mean number of children, and the chance that one part of them is empty
    splits: np.ndarray  # (d, K + factors) running chances times 2³¹, or (d, 0)
    starts: np.ndarray  # (rows + 1,)
    slots: np.ndarray  # (entries + 1, 3)
    delays: np.ndarray
    delay_mask: int
    term_bits: int
    order: int
    shifts: np.ndarray


@inline
def _uniform(key: np.uint64, index: int) -> float:
    """The sequence's number at `index`, in (0, 1)."""
    bits = key + np.uint64(index) * _STEP
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return np.int64(bits >> np.uint64(11) | np.uint64(1)) * 2.0**-53


@inline
def _log(x: float) -> float:
    """log x to rounding error, in arithmetic that vectorises: x = 2ᵉ m, and log m = 2 atanh s as a series."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    series = 0.0
    for power in range(21, 0, -2):
        series = series * (s * s) + 2 / power
    return exponent * math.log(2) + s * series


@vector_kernel
def fill_exponentials(key: np.uint64, first: int, values: np.ndarray) -> None:
    """Standard exponential numbers, from the sequence at `first` onward."""
    for i in range(len(values)):
        values[i] = -_log(_uniform(key, first + i))


@inline
def _ticket(starts: np.ndarray, row: int, uniform: float) -> int:
    """A draw from a row of the alias tables: its slot, above 31 random bits that pick the side."""
    lo = starts[np.uint32(row)]
    return (lo << 31) + np.int64(uniform * (starts[np.uint32(row + 1)] - lo) * 2.0**31)


@kernel
def _redeem(slots: np.ndarray, tickets: np.ndarray, outcomes: np.ndarray) -> None:
    """Look up each ticket. A negative one, ~c, has its outcome c already."""
    for i in range(len(tickets)):
        prefetch(slots, 3 * (max(tickets[np.uint64(min(i + _AHEAD, len(tickets) - 1))], 0) >> 31))
        ticket = tickets[i]
        slot = np.uint64(max(ticket, 0) >> 31)
        drawn = slots[slot, 1 + (ticket & (2**31 - 1) >= slots[slot, 0])]
        outcomes[i] = drawn + (ticket < 0) * (~ticket - drawn)


@kernel
def place_immigrants(
    key: np.uint64,
    counts: np.ndarray,
    edges: np.ndarray,
    starts: np.ndarray,
    slots: np.ndarray,
    times: np.ndarray,
    streams: np.ndarray,
) -> None:
    """Spread counts[c, g] events evenly at random over [edges[c], edges[c + 1]), in streams from row g."""
    n, tickets = 0, np.empty(counts.sum(), np.int64)
    for cell in range(counts.shape[0]):
        start, length = edges[cell], edges[cell + 1] - edges[cell]
        for group in range(counts.shape[1]):
            for row in range(n, n + counts[cell, group]):
                times[np.uint64(row)] = start + length * _uniform(key, 2 * row)
                tickets[np.uint64(row)] = _ticket(starts, group, _uniform(key, 2 * row + 1))
            n += counts[cell, group]
    _redeem(slots, tickets, streams)


@inline
def _poisson(mean: float, none: float, uniform: float) -> int:
    """By a walk up the distribution function, from the chance `none` of zero."""
    rest, chance, count = uniform, none, 0
    for k in range(1, _FEW + 2):
        rest -= chance
        count += rest >= 0
        chance *= mean * (1 / k)
    while rest >= 0 and chance > 0:
        rest -= chance
        count += rest >= 0
        chance *= mean / count
    return count


@inline
def _count_offspring(
    key: np.uint64, used: int, counts: np.ndarray, streams: np.ndarray, parents: np.ndarray, lo: int, hi: int
) -> tuple[int, int]:
    """Give each event of [lo, hi) a Poisson number of rows after `hi`. Returns their end, and `used`."""
    n = hi
    for parent in range(lo, hi):
        prefetch(counts, 2 * streams[np.uint64(min(parent + _AHEAD, hi - 1))])
        source = np.uint32(streams[np.uint64(parent)])
        mean, none = counts[source, 0], counts[source, 1]
        if mean <= MOST_OFFSPRING:
            count = _poisson(mean, none, _uniform(key, used))
            used += 1
        elif mean < len(parents):
            count, n_parts = 0, math.ceil(mean / MOST_OFFSPRING)
            for part in range(n_parts):
                count += _poisson(mean / n_parts, none, _uniform(key, used + part))
            used += n_parts
        else:
            return FULL, used
        if n + count + _FEW > len(parents):
            return FULL, used
        for k in range(_FEW):
            parents[np.uint64(n + k)] = parent
        for k in range(_FEW, count):
            parents[np.uint64(n + k)] = parent
        n += count
    return n, used


@inline
def _issue_tickets(
    key: np.uint64, used: int, offspring: Offspring, sources: np.ndarray, tickets: np.ndarray
) -> None:
    """A ticket for a child of each source. This takes two random numbers per child."""
    splits, starts, width = offspring.splits, offspring.starts, offspring.splits.shape[1]
    n_terms = width - (len(starts) - 1)
    if not width:
        for i in range(len(tickets)):
            tickets[i] = _ticket(starts, sources[i], _uniform(key, used + i))
        return
    for i in range(len(tickets)):
        later = np.int64(sources[np.uint64(min(i + _AHEAD, len(tickets) - 1))]) * width
        prefetch(splits, later)
        prefetch(splits, later + width - 2)
        source, spot, part = np.uint32(sources[i]), np.uint32(_uniform(key, used + 2 * i) * 2.0**31), 0
        for j in range(width - 1):
            part += spot >= splits[source, j]
        own = ~((np.int64(source) << offspring.term_bits) + part)
        ticket = _ticket(starts, max(part - n_terms, 0), _uniform(key, used + 2 * i + 1))
        tickets[i] = ticket + (part < n_terms) * (own - ticket)


@kernel
def _reshape_delays(
    key: np.uint64, used: int, offspring: Offspring, outcomes: np.ndarray, values: np.ndarray
) -> int:
    """Turn standard exponential numbers into those of the offspring's law. Returns `used`."""
    if offspring.order == 0:
        for i in range(len(values)):
            values[i] = math.exp(-values[i]) + offspring.shifts[outcomes[i] & offspring.delay_mask]
    stage = np.empty(len(values))
    for _ in range(offspring.order - 1):
        fill_exponentials(key, used, stage)
        values += stage
        used += len(values)
    return used


@kernel
def grow_families(
    key: np.uint64,
    offspring: Offspring,
    stop: float,
    n_roots: int,
    times: np.ndarray,
    streams: np.ndarray,
    parents: np.ndarray,
) -> int:
    """Add all descendants of the first `n_roots` events that are born before `stop`. Returns the total.

    An event of stream l has Poisson(Σ_k Φ[k, l]) children, each in stream k with a chance proportional to
    Φ[k, l]. Each step is a loop of its own over a whole generation, so that cache misses overlap.
    """
    counts, _, _, slots, delays, delay_mask, term_bits = offspring[:7]
    lo, hi, used = 0, n_roots, 0
    while lo < hi:
        end, used = _count_offspring(key, used, counts, streams, parents, lo, hi)
        if end == FULL:
            return FULL
        for child in range(np.uint64(hi), np.uint64(end)):
            streams[child] = streams[np.uint32(parents[child])]
        tickets = times[hi:end].view(np.int64)  # the children have no times yet
        _issue_tickets(key, used, offspring, streams[hi:end], tickets)
        _redeem(slots, tickets, streams[hi:end])
        fill_exponentials(key, used + 2 * (end - hi), times[hi:end])
        lo, used = hi, used + 3 * (end - hi)
        if offspring.order != 1:
            used = _reshape_delays(key, used, offspring, streams[lo:end], times[lo:end])
        for child in range(np.uint64(lo), np.uint64(end)):
            outcome, parent = streams[child], parents[child]
            time = times[np.uint32(parent)] + times[child] * delays[np.uint32(outcome & delay_mask)]
            row = np.uint64(hi)
            times[row], streams[row], parents[row] = time, outcome >> term_bits, parent
            hi += time < stop
    return hi

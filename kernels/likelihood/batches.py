"""Tied events as batches: merging them, counting ties between streams, and sharing an arrival among leads.

A *run* is the rows that have one time. A *batch* is the events that one stream has in a run.
"""

import math

import numpy as np

from hawkes.kernels.jit import inline, kernel

_SHORT_RUN = 16
# Memory beyond these is dropped, before it turns into slow subnormal numbers.
_FORGOTTEN, _FORGOTTEN_AGE = 1e-100, 200.0


@inline
def _sort(values: np.ndarray, lo: int, hi: int) -> None:
    if hi - lo > _SHORT_RUN:
        values[lo:hi].sort()
        return
    for i in range(lo + 1, hi):
        value, place = values[i], i
        while place > lo and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value


@kernel
def merge_runs(events: tuple, breaks: np.ndarray, n_streams: int, batches: tuple) -> int:
    """One row per batch, by time and then by stream. Returns their number.

    `events` are stamps, streams and weights, which may be empty. No run crosses one of the sorted rows
    `breaks`. `batches` takes the stamps, streams, sizes and mean weights, and the row where each run began.
    """
    stamps, streams, weights = events
    new_stamps, new_streams, sizes, mean_weights, run_starts = batches
    tally, summed = np.zeros(n_streams, np.int32), np.zeros(n_streams)
    n, i, next_break = 0, 0, 0
    while i < len(stamps):
        while next_break < len(breaks) and breaks[next_break] <= i:
            next_break += 1
        end, first, lo = breaks[next_break] if next_break < len(breaks) else len(stamps), i, n
        while i < end and stamps[i] == stamps[first]:
            k = np.uint32(streams[i])
            if tally[k] == 0:
                new_streams[n] = k
                n += 1
            tally[k] += 1
            if len(weights):
                summed[k] += weights[i]
            i += 1
        _sort(new_streams, lo, n)
        for j in range(lo, n):
            k = np.uint32(new_streams[j])
            new_stamps[j], sizes[j], run_starts[j] = stamps[first], tally[k], first
            if len(weights):
                mean_weights[j] = summed[k] / tally[k]
            tally[k], summed[k] = 0, 0.0
    return n


@kernel
def fill_excitations(
    streams: np.ndarray, sizes: np.ndarray, exponent: float, scales: np.ndarray, out: np.ndarray
) -> None:
    """out[i] = scales[streams[i]] × sizes[i] ^ exponent."""
    for i in range(len(sizes)):
        out[i] = scales[np.uint32(streams[i])] * (1.0 if sizes[i] == 1 else float(sizes[i]) ** exponent)


@kernel
def add_tied_pairs(
    streams: np.ndarray, gaps: np.ndarray, tick: float, together: np.ndarray, adjacent: np.ndarray
) -> None:
    """together[k, l] += the runs that have both, for l < k; adjacent[k, l] += those of k a tick after l's.

    gaps[i] is the time since the row before.
    """
    before = first = 0
    for i in range(len(streams)):
        if gaps[i] > 0:
            before, first = first if gaps[i] < 1.5 * tick else i, i
        k = np.uint32(streams[i])
        for j in range(before, first):
            adjacent[k, np.uint32(streams[j])] += 1
        for j in range(first, i):
            together[k, np.uint32(streams[j])] += 1


@kernel
def share_among_leads(
    streams: np.ndarray, gaps: np.ndarray, rates: np.ndarray, law: tuple, shares: np.ndarray, sums: tuple
) -> float:
    """Σ log Σ_{j in S} λ_j P(S | j) over the arrivals, each being the batches S of one group in a run.

    `rates` are the λ at which each row's stream leads, and negative for rows that are not counted. An arrival
    spreads with the chance spread[j], and then P(S | j) is exp(nobody[j] + Σ_{k in S} log_odds[j, k]).
    shares[i] gets the chance that row i led. Unless they are empty, the `sums` by lead take the expected
    arrivals (d,), those that spread (d,), and those that reached each stream (d, d).
    """
    groups, spread, nobody, log_odds = law
    led, spreads, reached = sums
    members, tops, totals = np.zeros(len(groups), np.int64), np.zeros(len(groups)), np.zeros(len(groups))
    unspread = (1 - spread) / (1 - spread + spread * np.exp(nobody))
    log_alone, log_spread = np.log1p(spread * np.expm1(nobody)), np.log(spread) + nobody
    logs, first = 0.0, 0
    while first < len(streams):
        end = first + 1
        while end < len(streams) and gaps[end] == 0:
            end += 1
        if rates[first] < 0:
            shares[first:end], first = 0.0, end
            continue
        for i in range(first, end):
            group = groups[streams[i]]
            members[group], tops[group], totals[group] = members[group] + 1, -np.inf, 0.0
        for i in range(first, end):
            j, group = streams[i], groups[streams[i]]
            value = log_alone[j] if members[group] == 1 else log_spread[j]
            for other in range(first, end if members[group] > 1 else first):
                value += log_odds[j, streams[other]]
            shares[i] = value + np.log(rates[i])
            tops[group] = max(tops[group], shares[i])
        for i in range(first, end):
            group = groups[streams[i]]
            shares[i] = 1.0 if shares[i] == tops[group] else math.exp(shares[i] - tops[group])
            totals[group] += shares[i]
        for i in range(first, end):
            j, group = streams[i], groups[streams[i]]
            shares[i] /= totals[group]
            if len(led):
                led[j] += shares[i]
                spreads[j] += shares[i] * (1 - unspread[j] if members[group] == 1 else 1.0)
                for other in range(first, end):
                    if other != i and groups[streams[other]] == group:
                        reached[j, streams[other]] += shares[i]
        for i in range(first, end):
            group = groups[streams[i]]
            if members[group]:
                logs += tops[group] + (math.log(totals[group]) if members[group] > 1 else 0.0)
                members[group] = 0
        first = end
    return logs


@kernel
def add_inheritance(batches: tuple, rates: np.ndarray, law: tuple, state: tuple, sums: tuple) -> None:
    """The evidence that batches take the size class of a parent in their own stream.

    With x[m, c] the rate that earlier batches of class c give a stream through term m, a batch of class b is

        1 − Σ_{m, c} inherited[m, c] x[m, c] / λ + Σ_m inherited[m, b] x[m, b] / (λ fresh[b])

    times as likely as if all were fresh. `sums` take the logs of that (d,), the expected batches that are
    fresh (d, C) and that inherit (d, K, C), and the excitation by class (d, C). A row whose λ in `rates`
    is zero only excites. The memory (d, K, C) is emptied when a row's owner, its sequence, changes.
    """
    stamps, streams, classes, excitations, owners = batches
    decays, jumps, inherited, fresh = law
    memory, updated, last_owners = state
    logs, n_fresh, n_inherited, excited = sums
    n_terms, n_classes = memory.shape[1:]
    for i in range(len(stamps)):
        k, b, taken, given = np.uint32(streams[i]), np.uint32(classes[i]), 0.0, 0.0
        for m in range(n_terms):
            age = decays[k, m] * (stamps[i] - updated[k])
            factor = math.exp(-age) if age < _FORGOTTEN_AGE and owners[i] == last_owners[k] else 0.0
            for c in range(n_classes):
                value = memory[k, m, c] * factor
                memory[k, m, c] = value if value > _FORGOTTEN else 0.0
                taken += inherited[k, m, c] * jumps[k, m] * memory[k, m, c]
            given += inherited[k, m, b] * jumps[k, m] * memory[k, m, b]
        if rates[i] > 0:
            as_fresh = max(rates[i] - taken, 0.0) * fresh[k, b]
            logs[k] += math.log((as_fresh + given) / (rates[i] * fresh[k, b]))
            n_fresh[k, b] += as_fresh / (as_fresh + given)
            for m in range(n_terms):
                n_inherited[k, m, b] += (
                    inherited[k, m, b] * jumps[k, m] * memory[k, m, b] / (as_fresh + given)
                )
        for m in range(n_terms):
            memory[k, m, b] += excitations[i]
        updated[k], last_owners[k] = stamps[i], owners[i]
        excited[k, b] += excitations[i]

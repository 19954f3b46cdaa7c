"""Driving Ogata's thinning through the cells of the baseline."""

from collections.abc import Iterator, Sequence
from functools import singledispatch
from typing import Any

import numpy as np

from hawkes.data.clock import Clock
from hawkes.kernels.sampling.thinning import FACTORS_AT_ONCE, Draws, Jumps, thin, trace_parents
from hawkes.models.parameters import Parameters
from hawkes.models.simulation.branching import ID_BITS, Batch, Seed, generator
from hawkes.models.simulation.expectation import TooManyEvents
from hawkes.models.simulation.timeline import Stretch, stamps_after
from hawkes.models.weights import DenseWeights, LowRankWeights, Weights

# A call of the kernel touches about this many rates, so that Ctrl-C and the progress bar get their turn.
_RATES_PER_CALL = 1 << 26
_MOST_PER_CALL = 1 << 15


def thinning_batches(
    parameters: Parameters,
    clock: Clock,
    stretches: Sequence[Stretch],
    seed: Seed,
    max_events: int,
    with_parents: bool = False,
) -> Iterator[Batch]:
    """The events of the stretches, in order."""
    jumps, rng = jumps_of(parameters), generator(seed)
    for index, stretch in enumerate(stretches):
        parts = _draws(parameters, jumps, stretch, rng, max_events)
        if with_parents:  # which may lie anywhere in the stretch
            parts = iter([Draws(*map(np.concatenate, zip(*parts, strict=True)))])
        for draws in parts:
            lineage = _lineage(jumps, draws, index << ID_BITS) if with_parents else ()
            yield stamps_after(clock, stretch.start, draws.times, stretch.stop), draws.streams, *lineage


def _draws(
    parameters: Parameters, jumps: Jumps, stretch: Stretch, rng: np.random.Generator, max_events: int
) -> Iterator[Draws]:
    groups = parameters.profile_on(parameters.clock).groups
    rates = np.zeros((1 + len(parameters.weights), parameters.n_streams))
    if stretch.pending is not None:
        rates[1:] = parameters.decays * stretch.pending
    draws, n, now = empty_draws(rates), 0, 0.0
    for levels, stop in zip(stretch.levels, stretch.edges[1:].tolist(), strict=True):
        rates[0] = parameters.baseline * levels[groups]
        while now < stop:
            n, now = thin(rng, jumps, rates, now, stop, n, draws)
            if n == len(draws.times):
                yield draws
                draws, n, max_events = empty_draws(rates), 0, max_events - n
                if max_events < 0:
                    raise TooManyEvents
    yield Draws(*(column[:n] for column in draws))


def empty_draws(rates: np.ndarray) -> Draws:
    """Room for the events of one call of the kernel."""
    room = min(_RATES_PER_CALL // rates.size + 1, _MOST_PER_CALL)
    return Draws(np.empty(room), np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))


def _lineage(jumps: Jumps, draws: Draws, first_id: int) -> tuple[np.ndarray, np.ndarray]:
    parents = np.empty(len(draws.times), np.int64)
    trace_parents(jumps, draws, parents)
    return first_id + np.arange(len(parents)), np.where(parents < 0, parents, first_id + parents)


def jumps_of(parameters: Parameters) -> Jumps:
    decays, (n_terms, d) = parameters.decays, parameters.decays.shape
    totals = np.sum(
        [weights.T @ row for weights, row in zip(parameters.weights, decays, strict=True)], axis=0
    )
    factors = np.zeros((n_terms, 0, d)), np.zeros((d, n_terms, 0))
    columns = np.zeros(d + 1, np.int64), np.empty(0, np.int64), np.empty(0)
    own = decays[:, : 1 if (decays == decays[:, :1]).all() else d].copy()
    empty = Jumps(np.empty((d, n_terms, 0)), *factors, *columns, totals, own)
    return _filled(parameters.weights[0], [weights.matrix for weights in parameters.weights], decays, empty)


@singledispatch
def _filled(form: Weights, matrices: list[Any], decays: np.ndarray, jumps: Jumps) -> Jumps:
    """With the part that holds weights of this form. Sparse columns serve where there is nothing faster."""
    from scipy import sparse

    columns = sparse.vstack(matrices, format="csc")
    starts, targets = columns.indptr.astype(np.int64), columns.indices.astype(np.int64)
    return jumps._replace(starts=starts, targets=targets, weights=columns.data * decays.ravel()[targets])


@_filled.register
def _(form: DenseWeights, matrices: list[Any], decays: np.ndarray, jumps: Jumps) -> Jumps:
    dense = np.empty((len(form), *decays.shape))
    for m, matrix in enumerate(matrices):
        dense[:, m] = matrix.T * decays[m]
    return jumps._replace(dense=dense)


@_filled.register
def _(form: LowRankWeights, matrices: list[Any], decays: np.ndarray, jumps: Jumps) -> Jumps:
    (n_terms, d), rank = decays.shape, max(len(matrix.w) for matrix in matrices)
    rank += -rank % FACTORS_AT_ONCE
    w, h = np.zeros((n_terms, rank, d)), np.zeros((d, n_terms, rank))
    for m, matrix in enumerate(matrices):
        w[m, : len(matrix.w)], h[:, m, : len(matrix.h)] = matrix.w * decays[m], matrix.h.T
    starts, targets = np.arange(d + 1) * n_terms, np.arange(n_terms * d).reshape(n_terms, d).T.ravel()
    weights = (decays * [matrix.diagonal for matrix in matrices]).T.ravel()
    return jumps._replace(w=w, h=h, starts=starts, targets=targets, weights=weights)

"""Drawing families in which every arrival brings batches."""

import numpy as np

from hawkes.kernels.sampling.batches import BatchTables, grow_batches
from hawkes.kernels.sampling.branching import FULL, Offspring
from hawkes.models.batches.law import BatchLaw, by_class, excitation_scales, fresh_chances, size_classes


def batch_tables(law: BatchLaw, n_terms: int) -> BatchTables:
    d, joint = len(law.names), law._companions
    spread, chances = (
        (np.zeros(d), np.empty((d, 0))) if joint is None else (joint.spread.copy(), joint.chances)
    )
    leads, companions = np.nonzero(chances)
    fresh = fresh_chances(law)
    shares = by_class(law.sizes, fresh)
    return BatchTables(
        law.sizes.copy(),
        fresh.cumsum(axis=1),
        np.outer(excitation_scales(law), law.sizes.astype(float) ** law.exponent),
        size_classes(law.sizes),
        np.column_stack([np.zeros(d), shares.cumsum(axis=1)]),
        np.zeros((d, n_terms, shares.shape[1]))
        if law._inheritance is None
        else law._inheritance.chances.copy(),
        spread,
        leads.searchsorted(np.arange(d + 1)),
        companions.astype(np.int32),
        chances[leads, companions],
    )


def grown(
    rng: np.random.Generator,
    offspring: Offspring,
    tables: BatchTables,
    limits: tuple[float, float, float],
    n_roots: int,
    arrivals: tuple,
) -> list[np.ndarray] | None:
    """The columns of `Families`, from arrivals that begin with the roots. None if they need more room."""
    events = tuple(map(np.empty_like, (*arrivals, arrivals[-1])))
    n = grow_batches(rng, offspring, tables, limits, n_roots, arrivals, events)
    return None if n == FULL else [column[:n] for column in events]

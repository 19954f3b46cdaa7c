"""Training the network that all series share."""

from typing import Any

import numpy as np

from hawkes.parallel.threads import interruptible
from hawkes.progress import progress
from hawkes.status import Status, warn_unless_converged
from hawkes.univariate.demand.panel import Sales
from hawkes.univariate.demand.renewal.dynamics import MOST_SALES, Deep, inputs_of, running_means

HIDDEN, MAX_ITER = 10, 300
_MOST_SERIES = 8192
_BATCH = 64
_RATE = 0.02
_HELD_OUT = 0.2
_STEPS_PER_CHECK, _BATCHES_PER_CHECK, _PATIENCE = 50, 12, 3


def train(
    sales: Sales, geometric: bool, poisson: bool, seed: int, hidden: int = HIDDEN, max_iter: int = MAX_ITER
) -> Deep:
    """Adam on the likelihood, keeping the weights that did best on a fifth of the sales, held out."""
    from hawkes.neural.training import require_extra, single_precision

    with interruptible():
        require_extra("A deep renewal process")
        with single_precision():
            return _trained(sales, geometric, poisson, seed, hidden, max_iter)


def _trained(sales: Sales, geometric: bool, poisson: bool, seed: int, hidden: int, max_iter: int) -> Deep:
    from hawkes.neural.descent import matrices
    from hawkes.univariate.demand.renewal import network

    rng = np.random.default_rng(seed)
    sales = sales.take(rng.permutation(np.flatnonzero(sales.counts))[:_MOST_SERIES])
    if not len(sales):
        return Deep(*matrices(network.first_network(hidden, seed)), 1.0, geometric, poisson)
    # A few long series are cut, rather than have all the others padded to their length.
    sales = sales.latest(min(_padded_length(np.quantile(sales.counts, 0.9), 32), MOST_SALES))
    unit = 1.0 if sales.discrete else sales.spans.sum() / len(sales.owners)
    inputs, means, targets = padded(sales, unit)
    used = np.arange(inputs.shape[1]) <= sales.counts[:, None]
    used[:, 0] = False  # nothing is known before a first sale
    held = rng.random(used.shape) < _HELD_OUT
    periods = np.arange(_padded_length(0 if geometric else sales.elapsed.max(), 64), dtype=np.float32)

    def batch(rows: np.ndarray, counted: np.ndarray) -> Any:
        data = inputs[rows], means[rows], targets[rows], (used[rows] & counted).astype(np.float32)
        return network.RenewalBatch(
            *data, sales.counts[rows], periods, not sales.discrete, geometric, poisson
        )

    checked = (np.arange(_BATCH * min(_BATCHES_PER_CHECK, len(sales) // _BATCH + 1)) % len(sales)).reshape(
        -1, _BATCH
    )
    descent = network.descent_for(hidden)

    def held_out_loss(state: Any) -> float:
        return sum(float(descent.update(state, batch(rows, held[rows]), 0.0)[1]) for rows in checked)

    best = state = descent.start(network.first_network(hidden, seed))
    loss = held_out_loss(state)
    lowest, misses = loss, 0
    with progress("Training", max_iter) as advance:
        for step in range(1, max_iter + 1):
            rows = rng.integers(len(sales), size=_BATCH)
            state = descent.update(state, batch(rows, ~held[rows]), _RATE * (1.05 - step / max_iter))[0]
            advance(1)
            if step % _STEPS_PER_CHECK == 0 or step == max_iter:
                loss = held_out_loss(state)
                best, lowest, misses = (state, loss, 0) if loss < lowest else (best, lowest, misses + 1)
                if misses == _PATIENCE:
                    break
    if not np.isfinite(loss):
        warn_unless_converged("The deep renewal process", Status.DIVERGED, "the loss became infinite or NaN")
    return Deep(*matrices(descent.network_of(best["weights"])), unit, geometric, poisson)


def padded(sales: Sales, unit: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The inputs, means and sales of a `Batch` of all the series."""
    targets = np.zeros((len(sales), _padded_length(sales.counts.max(), 32) + 1, 2))
    targets[sales.owners, sales.ranks, 0] = (sales.intervals - sales.shortest) / unit
    targets[sales.owners, sales.ranks, 1] = sales.sizes - 1
    targets[np.arange(len(sales)), sales.counts, 0] = sales.elapsed / unit
    totals, n = targets.cumsum(axis=1), np.arange(targets.shape[1])[:, None]
    inputs = inputs_of(targets, running_means(totals, n + 1))
    means = running_means(totals - targets, n)
    return inputs, means.astype(np.float32), targets.astype(np.float32)


def _padded_length(needed: float, least: int) -> int:
    """A power of two, as each new length compiles again."""
    return max(least, 1 << int(max(needed - 1, 0)).bit_length())

"""The deep renewal process's likelihood in JAX, for its gradients."""

from functools import cache
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from hawkes.neural.descent import Adam, seeded
from hawkes.univariate.demand.renewal.dynamics import N_INPUTS, scaled_laws

_WEIGHT_DECAY = 0.02
_LEAST_TAIL = 1e-5  # that single precision can tell from zero


class RenewalBatch(NamedTuple):
    """B series, each with up to L − 1 sales and then the interval that has not ended."""

    inputs: Any  # (B, L, N_INPUTS)
    means: Any  # (B, L, 2) running, before each sale
    sales: Any  # (B, L, 2) wait and extra
    weights: Any  # (B, L)
    counts: Any  # (B,)
    periods: Any  # 0, 1, ... up to the longest open interval
    continuous: Any
    geometric: Any
    poisson: Any


class RenewalNetwork(eqx.Module):
    cell: eqx.nn.LSTMCell
    head: eqx.nn.Linear

    def __init__(self, hidden: int) -> None:
        key = jax.random.key(0)
        self.cell, self.head = eqx.nn.LSTMCell(N_INPUTS, hidden, key=key), eqx.nn.Linear(hidden, 4, key=key)

    def __call__(self, inputs: Any) -> Any:
        """The outputs (L, 4) before each input of one series."""
        blank = jnp.zeros(self.cell.hidden_size, jnp.float32)
        before = jax.lax.scan(lambda state, seen: (self.cell(seen, state), state[0]), (blank, blank), inputs)
        return jax.vmap(self.head)(before[1])


def first_network(hidden: int, seed: int) -> RenewalNetwork:
    """It starts by forecasting the running means."""
    network = seeded(eqx.filter_eval_shape(RenewalNetwork, hidden), seed)
    network.cell.bias[hidden : 2 * hidden] = 1  # the cell remembers by default
    network.head.weight[:] = 0
    return network


@cache
def descent_for(hidden: int) -> Adam:
    """Kept, and told the laws as data, so that all the variants share one compilation."""
    return Adam(first_network(hidden, 0), _loss, _WEIGHT_DECAY)


def _loss(network: RenewalNetwork, batch: RenewalBatch) -> tuple[Any, Any]:
    """Minus the log-likelihood, without the factorials: its mean over the weighted sales, and its sum."""
    laws = scaled_laws(jnp, jax.vmap(network)(batch.inputs), batch.means, batch.geometric, False)
    # Waits and extras go through the gamma functions together, as those are slow to compile.
    k, means = batch.sales, jnp.stack([laws.wait, laws.extra], -1)
    odds = jnp.maximum(jnp.stack([laws.wait_dispersion, laws.extra_dispersion], -1) - 1, 1e-6)
    shapes = means / odds
    gammas = gammaln(jnp.stack([k + shapes, shapes]))
    logs = gammas[0] - gammas[1] - k * jnp.log1p(1 / odds) - shapes * jnp.log1p(odds)
    waits, extras = k[..., 0], k[..., 1]
    of_waits = jnp.where(batch.continuous, -jnp.log(laws.wait) - waits / laws.wait, logs[..., 0])
    of_extras = jnp.where(batch.poisson, extras * jnp.log(laws.extra) - laws.extra, logs[..., 1])

    is_open = jnp.arange(waits.shape[1]) == batch.counts[:, None]
    last = ((part[..., 0] * is_open).sum(1, keepdims=True) for part in (k, means, odds))
    total = -(batch.weights * jnp.where(is_open, _log_tail(batch, *last), of_waits + of_extras)).sum()
    return total / jnp.maximum(batch.weights.sum(), 1), total


def _log_tail(batch: RenewalBatch, elapsed: Any, mean: Any, odds: Any) -> Any:
    """log P(wait ≥ elapsed), by a sum: JAX cannot differentiate the incomplete beta function."""
    shape, k = mean / odds, batch.periods
    steps = jnp.log((k + shape) / (k + 1)) - jnp.log1p(1 / odds)
    sooner = jnp.exp(steps.cumsum(1) - steps - shape * jnp.log1p(odds)) * (k < elapsed)
    tail = jnp.log(jnp.maximum(1 - sooner.sum(1, keepdims=True), _LEAST_TAIL))
    memoryless = -elapsed * jnp.where(batch.continuous, 1 / mean, jnp.log1p(1 / mean))
    return jnp.where(batch.geometric, memoryless, tail)

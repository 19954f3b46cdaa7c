"""RMTPP in JAX: its network, and futures drawn side by side.

With h the network's output after the last event, and t the time since then:

    λ_k(t) = background_k + softmax(marks(h))_k × exp(pace(h) − decay × t)

Tied events enter the LSTM together, as one basket, once time has moved on. So they do not excite each other.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from hawkes.models.forecasting.forecast import Futures
from hawkes.models.forecasting.next_event import CERTAIN, NextEvent, first_event
from hawkes.models.simulation.branching import generator
from hawkes.models.simulation.expectation import RunSize, TooManyEvents
from hawkes.models.state import State
from hawkes.neural.descent import Adam, seeded
from hawkes.neural.rmtpp.rows import Rows
from hawkes.neural.training import single_precision

_WEIGHT_DECAY, _FIRST_DECAY, _FIRST_BACKGROUND = 0.01, 0.01, 0.2
_LARGEST_PACE = 30.0


class Carry(NamedTuple):
    h: Any
    c: Any
    basket: Any  # the summed embeddings of the events that the LSTM has yet to take in
    size: Any
    wait: Any  # the gap before them


class RMTPPNetwork(eqx.Module):
    embeddings: jax.Array
    cell: eqx.nn.LSTMCell
    marks: Any  # a Linear layer, whose rows are also read one by one
    pace: eqx.nn.Linear
    log_decay: jax.Array
    log_background: Any  # (d,), or None

    def __init__(self, n_streams: int, hidden: int, background: bool) -> None:
        key = jax.random.key(0)
        self.embeddings = jnp.zeros((n_streams, hidden))
        self.cell = eqx.nn.LSTMCell(hidden + 2, hidden, key=key)
        self.marks = eqx.nn.Linear(hidden, n_streams, key=key)
        self.pace = eqx.nn.Linear(hidden, 1, key=key)
        self.log_decay = jnp.zeros(1)
        self.log_background = jnp.zeros(n_streams) if background else None

    def blank(self, *lanes: int) -> Carry:
        vector, number = np.zeros((*lanes, self.cell.hidden_size), np.float32), np.zeros(lanes, np.float32)
        return Carry(vector, vector, vector, number, number)

    def take_in(self, carry: Carry) -> tuple[Any, Any]:
        timing = jnp.stack([jnp.log1p(carry.size), jnp.log(carry.wait + 1e-4) / 4])
        return self.cell(jnp.concatenate([carry.basket / jnp.maximum(carry.size, 1), timing]), carry[:2])

    def log_pace(self, h: Any) -> Any:
        return jnp.minimum(self.pace(h)[0], _LARGEST_PACE)

    def background(self) -> Any:
        return (
            jnp.zeros(len(self.embeddings)) if self.log_background is None else jnp.exp(self.log_background)
        )

    def log_likelihoods(self, carry: Carry, rows: Rows) -> tuple[Any, Carry]:
        """Each row's term, at O(d) per row, and the carry after the last."""

        def step(carry: Carry, row: Any) -> tuple[Carry, Any]:
            embedding, is_event, fresh, gap = row
            carry = jax.tree.map(lambda part: jnp.where(fresh, 0, part), carry)
            opened = Carry(*self.take_in(carry), basket=0, size=0, wait=gap)
            carry = jax.tree.map(lambda new, old: jnp.where(fresh | (gap > 0), new, old), opened, carry)
            carry = carry._replace(basket=carry.basket + is_event * embedding, size=carry.size + is_event)
            return carry, (carry.h, carry.wait)

        inputs = self.embeddings[rows.streams], rows.is_event, rows.fresh, rows.gaps
        carry, (outputs, waits) = jax.lax.scan(step, carry, inputs)
        paces, decay = jax.vmap(self.log_pace)(outputs), jnp.exp(self.log_decay[0])
        own = (outputs * self.marks.weight[rows.streams]).sum(axis=1) + self.marks.bias[rows.streams]
        log_rates = own - jax.nn.logsumexp(jax.vmap(self.marks)(outputs), axis=1) + paces - decay * waits
        if self.log_background is not None:
            log_rates = jnp.logaddexp(log_rates, self.log_background[rows.streams])
        lengths = rows.gaps - rows.skipped
        expected = jnp.exp(paces - decay * rows.skipped) * -jnp.expm1(-decay * lengths) / decay
        return jnp.where(rows.is_counted, log_rates, 0) - expected - self.background().sum() * lengths, carry

    def draw(self, carry: Carry, uniforms: Any) -> tuple[Carry, tuple[Any, Any]]:
        """A wait and a stream for each row of `uniforms` (L, 3). A wait is infinite if the process ends."""
        decay, background = jnp.exp(self.log_decay[0]), self.background()

        def step(carry: Carry, uniform: Any) -> tuple[Carry, Any]:
            rate, needs = jnp.exp(self.log_pace(carry.h) - decay * carry.wait), -jnp.log(uniform)
            driven = -jnp.log1p(-jnp.minimum(needs[0] * decay / rate, 1)) / decay
            wait = jnp.minimum(driven, needs[1] / background.sum())
            summed = jnp.cumsum(jnp.where(wait < driven, background, jax.nn.softmax(self.marks(carry.h))))
            stream = (summed[:-1] < uniform[2] * summed[-1]).sum()
            gap = jnp.minimum(carry.wait + wait, 1e30)
            h, c = self.take_in(Carry(carry.h, carry.c, self.embeddings[stream], 1.0, gap))
            return carry._replace(h=h, c=c, wait=0 * carry.wait), (wait, stream)

        return jax.lax.scan(step, carry, uniforms)


def template(n_streams: int, hidden: int, background: bool) -> RMTPPNetwork:
    return eqx.filter_eval_shape(RMTPPNetwork, n_streams, hidden, background)


def first_network(counts: np.ndarray, hidden: int, background: bool, seed: int) -> RMTPPNetwork:
    """It starts near the Poisson process of these counts."""
    network, shares = (
        seeded(template(len(counts), hidden, background), seed),
        (counts + 0.5) / (counts + 0.5).sum(),
    )
    network.cell.bias[hidden : 2 * hidden] = 1
    network.marks.weight[:], network.pace.weight[:] = 0, 0
    network.marks.bias[:], network.log_decay[:] = np.log(shares), np.log(_FIRST_DECAY)
    if background:
        network.log_background[:] = np.log(_FIRST_BACKGROUND * shares)
    return network


def by_name(network: RMTPPNetwork) -> dict[str, Any]:
    """The arrays, under names such as "cell.bias"."""
    leaves = jax.tree.leaves_with_path(network)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def _loss(network: RMTPPNetwork, batch: tuple[Carry, Rows]) -> tuple[Any, Carry]:
    terms, carry = jax.vmap(network.log_likelihoods)(*batch)
    return -terms.mean(), carry


@cache
def descent_for(n_streams: int, hidden: int, background: bool) -> Adam:
    """Kept, so that fits of one shape compile once."""
    return Adam(seeded(template(n_streams, hidden, background), 0), _loss, _WEIGHT_DECAY)


score_lanes = jax.jit(jax.vmap(RMTPPNetwork.log_likelihoods, (None, 0, 0)))
draw_lanes = jax.jit(jax.vmap(RMTPPNetwork.draw, (None, 0, 0)))


_DRAWS_PER_CALL, _PATHS_PER_CALL = 64, 100


class RMTPPFutures(Futures):
    """`carry` is the network's at the start, and `unit` its unit of time."""

    def __init__(
        self, names: tuple[str, ...], initial: State, network: RMTPPNetwork, carry: Carry, unit: float
    ) -> None:
        self.names, self.initial = names, initial
        self._network, self._carry, self._unit = network, carry, unit

    def cost(self, length: float) -> float:
        return (length / self._unit + _DRAWS_PER_CALL) * (30 + len(self.names) / 10)

    def size(self, length: float, allow_unstable: bool) -> RunSize:
        return RunSize(length / self._unit)

    def draws(self, rng: np.random.Generator, n_paths: int, length: float) -> Iterator[tuple[Any, Any]]:
        """Times since the start and streams, of shape (paths, ·), until every path has passed `length`."""
        carry = jax.tree.map(lambda part: np.repeat(np.asarray(part), n_paths, axis=0), self._carry)
        times = np.zeros((n_paths, 1))
        while times[:, -1].min() < length:
            uniforms = rng.uniform(1e-30, 1 - 1e-7, (n_paths, _DRAWS_PER_CALL, 3)).astype(np.float32)
            with single_precision():
                carry, (waits, streams) = draw_lanes(self._network, carry, uniforms)
            times = times[:, -1:] + self._unit * np.cumsum(np.asarray(waits), axis=1, dtype=float)
            yield times, np.asarray(streams, np.int32)

    def draw(self, lengths: np.ndarray, n_paths: int, seed: int, cap: int) -> tuple[np.ndarray, np.ndarray]:
        rng, counts = generator((seed, 2)), np.zeros((len(lengths), len(self.names), n_paths), np.int32)
        for first in range(0, n_paths, _PATHS_PER_CALL):
            paths = (
                np.arange(first, first + _PATHS_PER_CALL).repeat(_DRAWS_PER_CALL).reshape(_PATHS_PER_CALL, -1)
            )
            for call, (times, streams) in enumerate(self.draws(rng, _PATHS_PER_CALL, lengths[-1])):
                if call * _DRAWS_PER_CALL + (times < lengths[-1]).sum(axis=1).max() > cap:
                    raise TooManyEvents
                for own, length in zip(counts, lengths, strict=True):
                    kept = (times < length) & (paths < n_paths)
                    np.add.at(own, (streams[kept], paths[kept]), 1)
        return counts, counts.mean(axis=-1)

    @single_precision()
    def next_event(self) -> NextEvent:
        network, h, wait = self._network, self._carry.h[0], float(self._carry.wait[0])
        decay, background = np.exp(float(network.log_decay[0])), np.asarray(network.background(), float)
        offspring = np.exp(float(network.log_pace(h)) - decay * wait) / decay
        pending = offspring * np.asarray(jax.nn.softmax(network.marks(h)), float)[None]
        w, decays = background[:, None] / self._unit, np.full(pending.shape, decay / self._unit)
        edges = np.array([0, CERTAIN * self._unit / (background.sum() or decay)])
        return first_event(self.names, edges, np.ones((1, 1)), (w.sum(axis=0), w.dot), decays, pending)

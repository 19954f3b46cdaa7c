"""One epoch of FastPoint, and its network in JAX, for the gradients.

A pass shares the events out among the factors and the streams' own pasts. That leaves the streams' parameters
a closed form, and the network a Poisson regression on G × r numbers, which Adam runs in blocks of the grid.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from hawkes.data.record import Record
from hawkes.kernels.neural.fastpoint import FLOOR, LARGEST_GAIN, QUIET, SPANS, Driver
from hawkes.models.baseline import Profile
from hawkes.neural.descent import Adam, matrices, seeded
from hawkes.neural.fastpoint.grid import PERIODS, grid_of, open_part
from hawkes.neural.fastpoint.local import LocalFit
from hawkes.neural.fastpoint.passes import Rates, RateStatistics, pooled_counts, weigh
from hawkes.neural.fastpoint.process import Process, run_driver
from hawkes.neural.fastpoint.start import choose_periods, first_mix
from hawkes.neural.training import Arrays, split

_WEIGHT_DECAY = 0.1


class Blocks(NamedTuple):
    """B blocks of L steps of the grid."""

    states: Any  # (B, ·) before each block
    calendar: Any  # (B, L, 4)
    counts: Any  # (B, L, r) over the usual ones
    fresh: Any  # (B, L)
    caused: Any  # (B, L, r) the events credited to each factor
    exposure: Any  # (B, L, r) the events that it would cause at level 1
    ceiling: Any  # (r,)


class FastPointNetwork(eqx.Module):
    """An LSTM that decides how far each factor's level follows each moving average of its count."""

    cell: eqx.nn.LSTMCell
    head: eqx.nn.Linear

    def __init__(self, rank: int, hidden: int) -> None:
        key = jax.random.key(0)
        self.cell = eqx.nn.LSTMCell(len(SPANS) * rank + 2 * len(PERIODS), hidden, key=key)
        self.head = eqx.nn.Linear(hidden, (1 + len(SPANS)) * rank, key=key)

    def levels(self, state: Any, calendar: Any, counts: Any, fresh: Any, ceiling: Any) -> Any:
        """The levels (L, r) of one block."""
        size, spans = self.cell.hidden_size, jnp.array(SPANS, jnp.float32)[:, None]

        def step(carry: Any, inputs: Any) -> tuple[Any, Any]:
            time, count, is_fresh = inputs
            h, c, averages = (
                jnp.where(is_fresh, blank, part) for blank, part in zip((0, 0, 1), carry, strict=True)
            )
            h, c = self.cell(jnp.concatenate([jnp.log(averages.ravel() + QUIET) / 2, time]), (h, c))
            return (h, c, averages + (count - averages) / spans), (h, averages)

        first = state[:size], state[size : 2 * size], state[2 * size :].reshape(len(SPANS), -1)
        outputs, averages = jax.lax.scan(step, first, (calendar, counts, fresh))[1]
        gains = jnp.exp(jnp.minimum(jax.vmap(self.head)(outputs), LARGEST_GAIN))
        gains = gains.reshape(len(counts), 1 + len(SPANS), -1)
        level = gains[:, 0] + (gains[:, 1:] * averages).sum(axis=1)
        return FLOOR + level / (1 + level / ceiling)

    def driver(self, usual: np.ndarray, ceiling: np.ndarray) -> Driver:
        gates, gains = matrices(self)
        return Driver(np.ascontiguousarray(gates), np.ascontiguousarray(gains), usual, ceiling)


def first_network(rank: int, hidden: int, seed: int) -> FastPointNetwork:
    """It starts as a plain average of the moving averages and a constant, so the first levels make sense."""
    network = seeded(eqx.filter_eval_shape(FastPointNetwork, rank, hidden), seed)
    network.cell.bias[hidden : 2 * hidden] = 1  # the cell remembers by default
    network.head.weight[:] = 0
    shares = np.array([1.0, *np.sqrt(SPANS) / 4])
    network.head.bias[:] = np.log(shares / shares.sum()).repeat(rank)
    return network


@cache
def descent_for(rank: int, hidden: int) -> Adam:
    """Kept, so that fits of one shape compile once."""
    return Adam(first_network(rank, hidden, 0), _poisson_loss, _WEIGHT_DECAY)


def _poisson_loss(network: FastPointNetwork, blocks: Blocks) -> tuple[Any, None]:
    """Given what each factor caused, the part of the log-likelihood that depends on the network."""
    levels = jax.vmap(network.levels, (0, 0, 0, 0, None))(*blocks[:4], blocks.ceiling)
    return (blocks.exposure * levels - blocks.caused * jnp.log(levels)).sum(axis=-1).mean(), None


_BLOCK_STEPS, _BLOCKS_PER_BATCH, _FEWEST_BATCHES = 32, 8, 8
_LEARNING_RATE, _OPENING_TOL = 0.005, 1e-4
_MIXING_PASSES, _MOST_OPENING_PASSES, _MOST_CLOSING_PASSES = 5, 100, 300
#: A run of passes without the network reads about this many events, or it would dwarf the epochs.
_EVENTS_PER_RUN, _FEWEST_CLOSING_PASSES = 100_000_000, 6
#: A level may reach this multiple of the highest count seen in a step.
_HEADROOM = 2.0


@dataclass(frozen=True, eq=False)
class _Forward:
    """What the network made of the whole grid."""

    driver: Driver
    pooled: np.ndarray
    levels: np.ndarray
    states: np.ndarray  # before each block


class FastPointTrainer:
    """Holds what stays the same from epoch to epoch. The rest is in a state of plain arrays."""

    def __init__(
        self,
        record: Record,
        step: float,
        local: LocalFit,
        hidden: int,
        seed: int,
        hours: Profile | None = None,
    ) -> None:
        self.record, self.step, self.local, self.hidden, self.seed = record, step, local, hidden, seed
        self.train, self.held_out = split(record)
        self.hours, self.open_train = hours, open_part(self.train, hours)
        self.grid = grid_of(record.clock, record.windows, step, hours)
        self.periods = choose_periods(record, step)
        self.calendar = self.grid.calendar(record.clock, self.periods)
        self._latest: tuple[Arrays, _Forward] | None = None

    def start(self, rank: int | None) -> Arrays:
        mix = first_mix(self.train, self.grid, rank, self.seed)
        state = Adam.start(first_network(mix.shape[1], self.hidden, self.seed))
        state |= self.local.start(self.open_train, mix)._asdict()
        for _ in range(_MIXING_PASSES):
            state = self._remix(state, self.train)
        # Until the self-excitation has settled, the network would only learn to stand in for it.
        n_passes = min(_EVENTS_PER_RUN // self.train.n_events, _MOST_OPENING_PASSES) - _MIXING_PASSES
        if n_passes <= 0:
            return state
        levels = self._forward(state).levels
        rates, _ = self.local.converge(self.train, self.grid, levels, _rates(state), n_passes, _OPENING_TOL)
        return state | rates._asdict()

    def epoch(self, state: Arrays, number: int, pace: float) -> tuple[Arrays, float]:
        forward = self._forward(state)
        verdict = weigh(self.train, self.grid, forward.levels, _rates(state))
        rates = self.local.improve(_rates(state), verdict)
        rng = np.random.default_rng([self.seed, 1, number])
        state = self._descend(state, forward, verdict, rates, rng, pace) | rates._asdict()
        held_out = weigh(self.held_out, self.grid, self._forward(state).levels, rates)
        return state, -held_out.log_likelihood / self.held_out.n_events

    def finish(self, state: Arrays, tol: float) -> Process:
        """The streams' own parameters also learn from the held-out events, which are the most recent."""
        state, record = self._remix(state, self.record), self.record
        forward, end = self._forward(state), record.windows[-1, 1].item()
        # What overfits is the network and the mixes. The rest is slower to settle, and goes on without them.
        n_passes = min(max(_EVENTS_PER_RUN // record.n_events, _FEWEST_CLOSING_PASSES), _MOST_CLOSING_PASSES)
        rates, _ = self.local.settle(record, self.grid, forward.levels, _rates(state), n_passes, tol)
        means = self.grid.lengths_in(record.windows) @ forward.levels / open_part(record, self.hours).duration
        fitted = self.step, self.periods, rates, forward.driver, means, self.hours
        return Process(record.names, record.clock, end, *fitted)

    def _remix(self, state: Arrays, record: Record) -> Arrays:
        verdict = weigh(record, self.grid, self._forward(state).levels, _rates(state))
        return state | self.local.improve(_rates(state), verdict)._asdict()

    def _forward(self, state: Arrays) -> _Forward:
        # The run that scores an epoch on the held-out events also opens the next.
        if self._latest is None or self._latest[0] is not state:
            feeds = _rates(state).feeds()
            pooled = pooled_counts(self.record, self.grid, feeds)
            usual = (self.train.counts @ feeds + 1) * min(self.step / self.open_train.duration, 1)
            seen = pooled[: self.grid.starts.searchsorted(self.train.windows[-1, 1])]
            network = descent_for(feeds.shape[1], self.hidden).network_of(state["weights"])
            driver = network.driver(usual, _HEADROOM * (1 + seen.max(axis=0) / usual))
            levels, states = run_driver(driver, self.calendar, pooled, _BLOCK_STEPS)
            self._latest = state, _Forward(driver, pooled, levels, states)
        return self._latest[1]

    def _descend(
        self,
        state: Arrays,
        forward: _Forward,
        verdict: RateStatistics,
        rates: Rates,
        rng: np.random.Generator,
        pace: float,
    ) -> Arrays:
        """Each block once, in random order, from the state that the last forward run reached it with."""
        lengths = self.grid.lengths_in(self.train.windows)
        scale = np.count_nonzero(lengths) / self.train.n_events
        exposure = np.outer(lengths * self.grid.gates, rates.w.sum(axis=0))
        inputs = self.calendar[:, :-2], forward.pooled / forward.driver.usual, self.grid.fresh
        columns = [_in_blocks(c) for c in (*inputs, scale * verdict.credit.by_step, scale * exposure)]
        columns.insert(0, forward.states.astype(np.float32))
        n_blocks = -(-int(np.count_nonzero(lengths)) // _BLOCK_STEPS)
        n_batches = max(-(-n_blocks // _BLOCKS_PER_BATCH), _FEWEST_BATCHES)
        descent, state = descent_for(rates.w.shape[1], self.hidden), Adam.part_of(state)
        for batch in np.resize(rng.permutation(n_blocks), (n_batches, _BLOCKS_PER_BATCH)):
            blocks = Blocks._make(
                [*(column[batch] for column in columns), np.float32(forward.driver.ceiling)]
            )
            state, _ = descent.update(state, blocks, pace * _LEARNING_RATE)
        return state


def _rates(state: Arrays) -> Rates:
    return Rates(*(state[name] for name in Rates._fields))


def _in_blocks(column: np.ndarray) -> np.ndarray:
    """(G, …) as (blocks, L, …), so that every batch has one shape and compiles once."""
    padded = np.zeros((-(-len(column) // _BLOCK_STEPS), _BLOCK_STEPS, *column.shape[1:]), np.float32)
    padded.reshape(-1, *column.shape[1:])[: len(column)] = column
    return padded

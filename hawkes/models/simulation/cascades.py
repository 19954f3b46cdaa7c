"""Drawing from a `CascadeLaw`: new cascades, the rest of those seen so far, and the futures of one."""

import numpy as np

from hawkes.kernels.sampling.branching import IMMIGRANT, INHERITED
from hawkes.kernels.sampling.cascades import Followers, grow_cascades
from hawkes.models.cascade import CascadeLaw, Cascades, CascadeType
from hawkes.models.simulation.expectation import TooManyEvents

#: Unsorted events: each one's sequence, lag since that one's start, stream, parent's row and relative weight.
Drawn = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def followers_of(law: CascadeLaw, own: CascadeType) -> Followers:
    ratios, sizes = own.ratios[: own.ratios.shape[1]].cumsum(axis=1), own.sizes_of(law.weights[0], False)
    return Followers(ratios, own.shares[0].cumsum(), 1 / law.decays, sizes, own.fading_age, own.fading_power)


def empty_events(room: int) -> tuple[np.ndarray, ...]:
    """As the kernels fill them. Memory is only taken as they do."""
    return np.empty(room), np.empty(room, np.int32), np.empty(room, np.int64), np.empty(room, np.int32)


def new_cascades(law: CascadeLaw, count: int, length: float, rng: np.random.Generator, cap: int) -> Drawn:
    """That many, each with its root at the start."""
    streams = rng.choice(len(law.root_chances), count, p=law.root_chances).astype(np.int32)
    weights = rng.choice(law.weights[1], count)
    roots = Cascades(
        np.arange(count + 1), np.zeros(count), streams, weights, np.zeros(count), len(law.root_chances)
    )
    owners, lags, later, parents, sizes = continued(law, roots, 1.0, length, rng, cap - count)
    parents = np.where(parents == INHERITED, owners, parents + count)
    first = roots.members, roots.ages, streams, np.full(count, IMMIGRANT), weights
    return joined([first, (owners, lags, later, parents, sizes)], renumber=False)


def continued(
    law: CascadeLaw,
    cascades: Cascades,
    mean_weight: float | None,
    length: float,
    rng: np.random.Generator,
    cap: int,
) -> Drawn:
    """What follows each cascade within `length` of where its window stops."""
    parts, first = [], 0
    for part in cascades.parts():
        outlook = law.outlook(part, mean_weight)
        types = (rng.random(len(part)) > outlook.chances.cumsum(axis=0)[:-1]).sum(axis=0)
        for j, own in enumerate(law.types):
            chosen = np.flatnonzero(types == j)
            infectivities = rng.gamma(outlook.shapes[j, chosen], 1 / outlook.rates[j, chosen])
            past = infectivities, outlook.pending[j, chosen], part.watched[chosen]
            ends, (lags, streams, parents, places) = _grown(followers_of(law, own), past, length, rng, cap)
            owners = first + chosen.repeat(np.diff(ends, prepend=0))
            parts.append((owners, lags, streams, parents, law.weights[0][places]))
            cap -= len(lags)
        first += len(part)
    return joined(parts)


def _grown(
    law: Followers, past: tuple[np.ndarray, ...], length: float, rng: np.random.Generator, cap: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    ends, state, room = np.empty(len(past[0]), np.int64), rng.bit_generator.state, 1 << 20
    while not grow_cascades(rng, law, *past, length, events := empty_events(max(min(room, cap), 0)), ends):
        if room >= cap:
            raise TooManyEvents
        # Starting afresh from the same state keeps the events independent of the room that was guessed.
        rng.bit_generator.state, room = state, 8 * room
    return ends, [column[: ends.max(initial=0)].copy() for column in events]


def joined(parts: list[Drawn], renumber: bool = True) -> Drawn:
    """End to end. Unless they are already, parents are numbered by their rows in the whole."""
    owners, lags, streams, parents, weights = map(np.concatenate, zip(*parts, strict=True))
    if renumber:
        lengths = [len(part[0]) for part in parts]
        parents = parents + (parents >= 0) * np.repeat(np.cumsum(lengths) - lengths, lengths)
    return owners, lags, streams, parents, weights

"""When the next event comes, and in which stream.

Until it comes, the rates are known: the baseline, and the history's excitation. With Λ their integral,
the wait exceeds t with the chance exp(−Λ(t)), and stream k is first with the chance ∫ λ_k exp(−Λ) dt.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hawkes.errors import HawkesError
from hawkes.models.basis import Exponentials
from hawkes.models.parameters import Parameters
from hawkes.models.simulation.timeline import group_totals, is_open, profile_from
from hawkes.models.state import State
from hawkes.models.waiting import Waiting

# Once this many events were expected, the chance that none has come is below the precision of a float.
CERTAIN = 40.0
_MOST_CELLS, _BLOCK_VALUES = 100_000, 1 << 17


@dataclass(frozen=True, eq=False)
class NextEvent:
    """The first event after the history, whatever the horizon. Waits are in seconds for datetimes.

    Attributes:
        names: The streams.
        probabilities: Each stream's chance of being first. They sum to less than 1 if none may ever come.
        mean: The expected wait.
    """

    names: list[str]
    probabilities: np.ndarray
    mean: float
    _waits: np.ndarray = field(repr=False)
    _hazards: np.ndarray = field(repr=False)

    def __repr__(self) -> str:
        likeliest = f"{self.stream!r} ({self.probabilities.max():.0%})"
        return f"<NextEvent: median wait {self.quantile(0.5):.3g}, most likely in {likeliest}>"

    @property
    def stream(self) -> str:
        """The stream most likely to be first."""
        return self.names[self.probabilities.argmax()]

    def quantile(self, q: Any) -> Any:
        """The wait within which the next event comes with the chance `q`: one number, or several."""
        with np.errstate(divide="ignore"):
            return np.interp(-np.log1p(-checked_levels(q)), self._hazards, self._waits, right=np.inf)


def checked_levels(q: Any) -> np.ndarray:
    """One level of a quantile, or a list."""
    try:
        levels = np.asarray(q, dtype=np.float64)
    except (TypeError, ValueError):
        levels = np.array(np.nan)
    if levels.ndim > 1 or not ((levels >= 0) & (levels <= 1)).all():
        raise HawkesError(f"A quantile's level must lie between 0 and 1, such as 0.95, not {q!r}.")
    return levels


def first_event(
    names: tuple[str, ...],
    edges: np.ndarray,
    levels: np.ndarray,
    loadings: tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]],
    decays: np.ndarray,
    pending: np.ndarray,
    memory: float = np.inf,
    density: int = 150,
    waiting: Waiting | None = None,
) -> NextEvent:
    """Integrated on a geometric grid: exactly for the wait, and to second order for the streams' shares.

    Args:
        edges, levels: The baseline is a mix of G factors, which have the levels (c, G) between the edges.
        loadings: Each factor's rate at level 1 (G,), and a function from levels to the streams' rates.
        decays, pending: The offspring that the history is still expected to have, by shape and target (K, d).
        memory: When the history is forgotten.
        density: The grid's steps per decade.
        waiting: When the pending offspring come, under bumps or steps. `decays` then set the grid.
    """
    totals, rates_at = loadings
    distinct, which = np.unique(decays[pending > 0], return_inverse=True)
    offspring: np.ndarray = np.bincount(which, pending[pending > 0], len(distinct))
    shortest = min(1e-3 / ((levels @ totals).max() + distinct @ offspring + decays.max()), edges[-1] / 10)
    arrived = Exponentials(distinct).cdf if waiting is None else waiting.arrived
    if waiting is not None:
        distinct = offspring = np.ones(len(names))
    steps = np.geomspace(shortest, edges[-1], int(density * np.log10(edges[-1] / shortest)))
    waits, block = np.union1d(steps, edges), _BLOCK_VALUES // (len(distinct) + len(totals)) + 8
    hazards, mean, by_factor, by_decay = np.zeros(len(waits)), 0.0, 0 * totals, np.zeros(len(distinct))
    for lo in range(0, len(waits) - 1, block):
        lags, hi = waits[lo : lo + block + 1], min(lo + block, len(waits) - 1)
        exposure = np.diff(lags)[:, None] * levels[edges.searchsorted(lags[:-1], "right") - 1]
        shares = np.diff(arrived(np.minimum(lags, memory)), axis=0)
        rises = exposure @ totals + shares @ offspring
        hazards[lo + 1 : hi + 1] = hazards[lo] + np.cumsum(rises)
        # The mean chance, over each step, that no event has come yet.
        quiet = np.exp(-hazards[lo:hi]) * np.divide(
            -np.expm1(-rises), rises, np.ones(hi - lo), where=rises > 0
        )
        mean, by_factor, by_decay = (
            mean + quiet @ np.diff(lags),
            by_factor + quiet @ exposure,
            by_decay + quiet @ shares,
        )
        if hazards[hi] > CERTAIN:
            break
    inherited: np.ndarray = by_decay
    if waiting is None:
        inherited = np.bincount(
            np.nonzero(pending > 0)[1], pending[pending > 0] * by_decay[which], len(names)
        )
    mean = float(mean) if hazards[hi] > CERTAIN / 2 else np.inf
    return NextEvent(list(names), rates_at(by_factor) + inherited, mean, waits[: hi + 1], hazards[: hi + 1])


def next_event(parameters: Parameters, initial: State) -> NextEvent:
    """A Hawkes model's. Its baseline is followed until an event is certain."""
    clock, start, (profile, closed) = initial.clock, initial.stamp, profile_from(parameters, initial)
    baseline = parameters.leads.baseline
    totals, decays = group_totals(parameters, baseline), parameters.roughly_exponential.decays
    length = CERTAIN / (totals.sum() or decays.min())
    if profile.season.shape[1] > 1:
        length = min(length, profile.period)
    for _ in range(60):
        stamps, levels = profile.steps(start, max(clock.shift(start, length), clock.just_after(start)))
        levels, edges = levels * is_open(levels, closed)[:, None], (stamps - start) / clock.stamps_per_unit
        is_cut_short = len(levels) > _MOST_CELLS or edges[-1] < length / 2
        if is_cut_short or np.diff(edges) @ levels @ totals >= CERTAIN:
            break
        length *= 2
    loadings = totals, lambda levels: baseline * levels[profile.groups]
    pending, closes = (
        parameters.led(initial.pending(parameters)),
        edges[np.append(is_open(levels, closed), False).argmin()],
    )
    pending = np.zeros_like(decays) if pending is None else pending
    return first_event(
        parameters.names, edges, levels, loadings, decays, pending, closes, waiting=initial.waiting
    )

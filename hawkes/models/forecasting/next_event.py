"""When the next event comes, and in which stream.

Until it comes, the rates are known: the baseline, and the history's fading excitation. With Λ their integral,
the wait exceeds t with the chance exp(−Λ(t)), and stream k is first with the chance ∫ λ_k exp(−Λ) dt.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hawkes.errors import HawkesError
from hawkes.models.parameters import Parameters
from hawkes.models.simulation.driver import InitialState
from hawkes.models.simulation.timeline import group_totals, is_open, open_stretches

# Once this many events were expected, the chance that none has come is below the precision of a float.
CERTAIN = 40.0
_STEPS_A_DECADE = 150
_MOST_CELLS = 100_000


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


def next_event(parameters: Parameters, initial: InitialState) -> NextEvent:
    """Integrated on a geometric grid: exactly for the wait, and to second order for the streams' shares."""
    totals = group_totals(parameters, parameters.baseline)
    edges, levels, memory = _baseline_ahead(parameters, initial, totals)
    decays, which = np.unique(parameters.decays.ravel(), return_inverse=True)
    pending = np.zeros(len(which)) if initial.pending is None else initial.pending.ravel()
    heirs = np.bincount(which, pending, len(decays))

    shortest = min(1e-3 / ((levels @ totals).max() + decays @ heirs + decays.max()), edges[-1] / 10)
    steps = np.geomspace(shortest, edges[-1], int(_STEPS_A_DECADE * np.log10(edges[-1] / shortest)))
    waits = np.union1d(steps, edges)
    lengths = np.diff(waits)
    by_group = lengths[:, None] * levels[edges.searchsorted(waits[:-1], "right") - 1]
    by_decay = np.exp(-waits[:-1, None] * decays) * -np.expm1(-lengths[:, None] * decays)
    by_decay[waits[:-1] >= memory] = 0
    rises = by_group @ totals + by_decay @ heirs
    hazards = np.concatenate([[0.0], np.cumsum(rises)])
    # The mean chance, over each step, that no event has come yet.
    quiet = np.exp(-hazards[:-1]) * np.divide(-np.expm1(-rises), rises, np.ones(len(rises)), where=rises > 0)

    chances = parameters.baseline * (quiet @ by_group)[parameters.profile_on(initial.clock).groups]
    chances += (pending * (quiet @ by_decay)[which]).reshape(parameters.decays.shape).sum(axis=0)
    mean = float(quiet @ lengths) if hazards[-1] > CERTAIN / 2 else np.inf
    return NextEvent(list(parameters.names), chances, mean, waits, hazards)


def _baseline_ahead(
    parameters: Parameters, initial: InitialState, totals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Edges in units and levels until an event is certain, and how long the history's memory lasts."""
    clock, profile = initial.clock, parameters.profile_on(initial.clock)
    length = CERTAIN / (totals.sum() or parameters.decays.min())
    if profile.season.shape[1] > 1:
        length = min(length, profile.period)
    for _ in range(60):
        stop = max(clock.shift(initial.start, length), clock.just_after(initial.start))
        stamps, levels = profile.steps(initial.start, stop)
        levels = levels * is_open(levels)[:, None]
        edges = (stamps - initial.start) / clock.stamps_per_unit
        is_cut_short = len(levels) > _MOST_CELLS or edges[-1] < length / 2
        if is_cut_short or np.diff(edges) @ levels @ totals >= CERTAIN:
            break
        length *= 2
    stretches = open_stretches(parameters, clock, initial.start, stop)
    return edges, levels, stretches[0].length if stretches and stretches[0].start == initial.start else 0.0

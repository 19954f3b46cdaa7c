"""Streams in groups that excite only their own members."""

from dataclasses import dataclass, field

import numpy as np

from hawkes.data.clock import Clock, Duration, as_duration
from hawkes.data.events import Events
from hawkes.errors import HawkesError
from hawkes.models.baseline import Profile
from hawkes.models.model import HawkesModel

DAY = 86_400.0


@dataclass(frozen=True, eq=False)
class Planted:
    """Simulated `events`, each stream's true group in `labels`, and the `model` that made them."""

    events: Events
    labels: np.ndarray = field(repr=False)
    model: HawkesModel = field(repr=False)


def planted_groups(
    n_streams: int = 22,
    n_groups: int = 4,
    n_events: int = 200_000,
    *,
    duration: Duration | None = None,
    decay: float = 1.0,
    coupling: float = 0.4,
    self_excitation: float = 0.2,
    rate_spread: float = 10.0,
    rhythm: float = 0.0,
    seed: int = 0,
) -> Planted:
    """Simulate groups of equal size, with times as plain seconds.

    Args:
        n_events: The expected number.
        duration: By default, so long that each group has one event in 1 / `decay`.
        coupling: The events that one event causes in its group, shared out by the members' rates.
        self_excitation: Those that it causes in its own stream, on top of that.
        rate_spread: The busiest stream's rate over the quietest's.
        rhythm: From 0 to 1: how far a daily sine wave, shared by all streams, swings the baseline.
    """
    if not 1 <= n_groups <= n_streams:
        raise HawkesError(f"Cannot make {n_groups} groups of {n_streams} streams.")
    if coupling + self_excitation >= 1 or not 0 <= rhythm <= 1:
        raise HawkesError("coupling + self_excitation must be under 1, and rhythm from 0 to 1.")
    length = n_events / n_groups / decay if duration is None else as_duration(duration)
    rng = np.random.default_rng(seed)
    labels = rng.permutation(n_streams) % n_groups
    rates = rng.permutation(np.geomspace(1, rate_spread, n_streams))
    hours = (np.arange(96) + 0.5) / 4
    profile = daily_profile(1 - rhythm * np.cos(hours * np.pi / 12), n_streams, Clock()) if rhythm else None
    rates *= n_events / length / rates.sum()
    model = grouped_model(rates, labels, decay, coupling, self_excitation, None, profile)
    return Planted(model.simulate(length, seed=seed), labels, model)


def grouped_model(
    rates: np.ndarray,
    labels: np.ndarray,
    decay: float,
    coupling: float,
    self_excitation: float,
    names: list[str] | None,
    profile: Profile | None,
) -> HawkesModel:
    """The model with these mean rates and groups."""
    members = (labels == np.arange(labels.max() + 1)[:, None]).astype(np.float64)
    shares = members * rates / (members @ rates)[:, None]
    baseline, diagonal = rates * (1 - coupling - self_excitation), np.full(len(rates), self_excitation)
    return HawkesModel.low_rank(baseline, coupling * shares, members, decay, diagonal, names, profile=profile)


def daily_profile(levels: np.ndarray, n_streams: int, clock: Clock) -> Profile:
    """One shape for all streams, from its levels in equal parts of the day."""
    groups, edges = np.zeros(n_streams, np.int32), np.linspace(0, DAY, len(levels) + 1)
    season, no_drift = levels[None] / levels.mean(), (np.empty(0, clock.dtype), np.ones((1, 1)))
    return Profile(groups, clock, DAY, 0, edges, season, *no_drift)

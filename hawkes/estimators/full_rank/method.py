"""The seam between a way to fit weights and the search for its decays and penalties."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hawkes.estimators.result import FitResult
from hawkes.models.likelihood.layout import ParameterLayout
from hawkes.models.likelihood.memory import FitData

#: A stream with events keeps a baseline worth this many, so that no later event of it is impossible.
LEAST_BACKGROUND = 1e-9
#: With fewer events than this for each weight, most weights are noise.
THIN = 20


@dataclass(frozen=True)
class Penalty:
    """Prices in nats of log-likelihood, and the `background` events that each stream is credited with."""

    l1: float = 0.0
    l2: float = 0.0
    nuclear: float = 0.0
    background: float = 0.0


@dataclass(frozen=True, eq=False)
class Fit:
    """Fitted weights, and each target stream's part of the objective, in nats: higher is better."""

    layout: ParameterLayout
    theta: np.ndarray
    values: np.ndarray
    result: FitResult


class WeightSolver(Protocol):
    def fit(
        self,
        data: FitData,
        decays: np.ndarray,
        penalty: Penalty,
        start: Fit | None = None,
        rough: bool = False,
    ) -> Fit:
        """Fit at these decays, from a fit with as many. A `rough` fit need only do for comparing settings."""

    def score(self, data: FitData, fit: Fit) -> float:
        """How well the fit predicts these events, in nats."""

    def count_weights(self, n_streams: int, n_decays: int) -> int:
        """How many weights a fit would have."""


def per_exposure(data: FitData, events: np.ndarray | float) -> np.ndarray:
    """The baselines (d,) that would give each stream so many events."""
    exposure = data.exposure
    return np.divide(events, exposure, out=np.zeros(len(exposure)), where=exposure > 0)


#: The typical self-excitation counts for as much as this many of a stream's own events.
_BORROWED_EVENTS = 2.0
_MOST_TYPICAL = 0.9


def streams_wake(data: FitData) -> bool:
    """Whether some stream began only in the last fifth of the events, as others then may later."""
    record = data.record
    late = data.held_out[1].record.counts
    return record.n_streams > 1 and bool(((late == record.counts) & (late >= 3)).any())


def with_typical_self_excitation(fit: Fit, counts: np.ndarray) -> Fit:
    """Each stream's weights on itself, drawn towards the mean of all as far as its events are few."""
    layout, theta = fit.layout, fit.theta.copy()
    own = np.flatnonzero(layout.sources == layout.targets)
    terms, n_events = layout.terms[own], counts[layout.targets[own]]
    trust = n_events / (n_events + _BORROWED_EVENTS)
    typical = np.bincount(terms, trust * theta[own]) / np.maximum(np.bincount(terms, trust), 1)
    typical *= _MOST_TYPICAL / max(typical.sum(), _MOST_TYPICAL)
    theta[own] = trust * theta[own] + (1 - trust) * typical[terms]
    return replace(fit, theta=theta)

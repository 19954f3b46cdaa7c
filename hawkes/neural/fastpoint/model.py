"""The fitted FastPoint model: a thin, immutable shell around `Process`."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hawkes.data.clock import Duration, as_duration
from hawkes.data.events import Events
from hawkes.data.record import Record
from hawkes.errors import HawkesError
from hawkes.io.atomic import PathLike
from hawkes.models.model import HawkesModel, model_of
from hawkes.models.simulation.branching import generator
from hawkes.models.simulation.driver import Run
from hawkes.models.simulation.expectation import MOST_IN_MEMORY, RunSize
from hawkes.models.weights import read_only
from hawkes.neural.base import NeuralModel
from hawkes.neural.fastpoint.passes import weigh
from hawkes.neural.fastpoint.process import Process, save_process
from hawkes.neural.fastpoint.sampling import FastPointFutures, cluster_draws, thinning_draws
from hawkes.neural.fastpoint.smc import USUAL_PARTICLES, USUAL_THRESHOLD, Particles, smc_draws
from hawkes.plurals import counted
from hawkes.setting_checks import checked_count, checked_seed

if TYPE_CHECKING:
    import pandas as pd

_SAMPLERS = {"cluster": cluster_draws, "thinning": thinning_draws, "smc": smc_draws}


@dataclass(frozen=True, eq=False, repr=False)
class FastPointModel(NeuralModel):
    """What `FastPoint` fits, and `hawkes.load` reads back. It is immutable.

    Stream k has the rate `loadings[:, k] @ levels(t)`, plus the excitation of its own past events. A network
    sets the levels at each step of a grid, from all streams' counts in the steps before.
    """

    _process: Process

    def __repr__(self) -> str:
        d, rank = self._process.rates.w.shape
        step = self._process.clock.show_duration(self.step)
        return f"<FastPointModel: {counted(d, 'stream')}, rank {rank}, a step of {step}>"

    @property
    def names(self) -> list[str]:
        """The streams' names, in the order that every result follows."""
        return list(self._process.names)

    @property
    def step(self) -> float:
        """The grid's spacing. In seconds for datetimes."""
        return self._process.step

    @property
    def loadings(self) -> np.ndarray:
        """An r × d array: each stream's baseline from each factor at level 1."""
        return read_only(self._process.rates.w.T)

    @property
    def local(self) -> HawkesModel:
        """The self-excitation alone, with each baseline held at its mean."""
        return model_of(self._process.local)

    @property
    def baseline(self) -> np.ndarray:
        """Each stream's rate without self-excitation, averaged over the fitted open time."""
        return self.local.baseline

    @property
    def self_excitation(self) -> np.ndarray:
        """The events that one event causes directly in its own stream."""
        return self._process.rates.alpha.sum(axis=1)

    @property
    def decay(self) -> Any:
        """As in `HawkesModel`: a number, or an array with one for each term, or each term and stream."""
        return self.local.decay

    @property
    def branching_ratio(self) -> float:
        """The largest self-excitation. It is below 1, and the levels are bounded, so the model is stable."""
        return float(self.self_excitation.max())

    def levels(self, events: Events) -> "pd.DataFrame":
        """Each factor's level (a column) from the start of each step (a row), given the events before it."""
        import pandas as pd

        grid, levels = self._process.levels_of(self._process.record_for(events))
        return pd.DataFrame(levels, pd.Index(grid.clock.to_column(grid.starts), name="time"))

    def to_frame(self) -> "pd.DataFrame":
        """A row per stream: its baseline, its self-excitation and its loading on each factor."""
        import pandas as pd

        columns = {"stream": self.names, "baseline": self.baseline, "self_excitation": self.self_excitation}
        return pd.DataFrame(columns | {f"loading_{j}": row for j, row in enumerate(self.loadings)})

    def particles(
        self,
        duration: Duration,
        seed: int = 0,
        history: Events | None = None,
        *,
        n_particles: int = USUAL_PARTICLES,
        threshold: float = USUAL_THRESHOLD,
        max_events: float | None = None,
    ) -> Particles:
        """Draw weighted futures by sequential Monte Carlo, from a Poisson proposal at the long-run rates.

        Args:
            threshold: Resample when the effective sample size falls below this share of the particles.
            max_events: The cap on the events of all particles together.
        """
        if not (isinstance(threshold, int | float) and 0 <= threshold <= 1):
            raise HawkesError(f"The threshold must lie between 0 and 1, not {threshold!r}.")
        size, rng = checked_count(n_particles, "n_particles"), generator((checked_seed(seed), 0))
        course = FastPointFutures(self._process, history).course(as_duration(duration))
        with RunSize(size * course.expected).capped(max_events, MOST_IN_MEMORY) as (cap, _):
            return Particles(course, rng, cap, size, threshold)

    def save(self, path: PathLike) -> None:
        """Write the whole model as HDF5, for `hawkes.load`."""
        save_process(self._process, path)

    def _record_for(self, events: Events) -> Record:
        return self._process.record_for(events)

    def _score(self, record: Record) -> float:
        return weigh(record, *self._process.levels_of(record), self._process.rates).log_likelihood

    def _run(
        self, method: str, length: float, history: Events | None, start: Any, rng: np.random.Generator
    ) -> Run:
        if method not in tuple(_SAMPLERS):
            raise HawkesError(f'The method must be "cluster", "thinning" or "smc", not {method!r}.')
        course = FastPointFutures(self._process, history, start).course(length)
        return course.run(partial(_SAMPLERS[method], course, rng))

    def _futures(self, history: Events | None) -> FastPointFutures:
        return FastPointFutures(self._process, history)

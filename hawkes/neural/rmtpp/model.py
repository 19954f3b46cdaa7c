"""The fitted RMTPP model. JAX is imported only once it is used."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from hawkes.data.clock import Clock, Stamp
from hawkes.data.events import Events, events_of
from hawkes.data.record import Record
from hawkes.data.sequences import on_one_clock
from hawkes.errors import HawkesError
from hawkes.io.atomic import PathLike
from hawkes.io.hdf5.files import Damage, create_model_file, get, put
from hawkes.models.parameters import Parameters
from hawkes.models.simulation.branching import Batch
from hawkes.models.simulation.driver import Run
from hawkes.models.simulation.timeline import initial_state, stop_after
from hawkes.neural.base import NeuralModel, run_of
from hawkes.neural.fastpoint.passes import Rates
from hawkes.neural.fastpoint.process import diagonal_parameters, get_heading, put_heading, record_on
from hawkes.neural.rmtpp.rows import RowReader, Rows
from hawkes.neural.training import require_extra, single_precision
from hawkes.plurals import counted
from hawkes.progress import progress

if TYPE_CHECKING:
    from hawkes.neural.rmtpp.network import RMTPPFutures

_LOGITS_PER_BLOCK, _LONGEST_BLOCK = 1 << 22, 1024


@dataclass(frozen=True, eq=False, repr=False)
class RMTPPModel(NeuralModel):
    """What `RMTPP` fits, and `hawkes.load` reads back. Its methods are those of `HawkesModel`."""

    _names: tuple[str, ...]
    _clock: Clock
    _end: Stamp
    _unit: float  # the mean gap of the fitted events, which is the network's unit of time
    _network: Any
    _takes_sequences = True

    def __repr__(self) -> str:
        background = "" if self._network.log_background is None else ", with a background"
        return f"<RMTPPModel: {counted(len(self._names), 'stream')}{background}>"

    @property
    def names(self) -> list[str]:
        """The streams' names, in the order that every result follows."""
        return list(self._names)

    def save(self, path: PathLike) -> None:
        """Write the whole model as HDF5, for `hawkes.load`."""
        from hawkes.neural.rmtpp.network import by_name

        with create_model_file(path, "rmtpp") as root:
            put_heading(root, self._names, self._clock, self._end)
            for name, values in {"unit": self._unit, **by_name(self._network)}.items():
                put(root, name, values)

    def _record_for(self, events: Events) -> Record:
        return record_on(events, self._clock, self._names)

    def _score(self, record: Record) -> float:
        return self._read(record)[0] - record.n_events * math.log(self._unit)

    def _run(
        self, method: str, length: float, history: Events | None, start: Any, rng: np.random.Generator
    ) -> Run:
        """One event after another, by inverting the integrated rate."""
        if method != "cluster":
            raise HawkesError(f"RMTPP has only one sampler, so leave out the method {method!r}.")
        futures = self._futures(history, start)

        def draws(cap: int) -> Iterator[Batch]:
            for times, streams in futures.draws(rng, 1, length):
                yield times[times < length], streams[times < length]

        return run_of(
            self._names, futures.initial, stop_after(futures.initial, length), length / self._unit, draws
        )

    @cached_property
    def _poisson(self) -> Parameters:
        """The streams and the clock, in the form that the shared parts of simulation take."""
        ones = np.ones((len(self._names), 1))
        flat = diagonal_parameters(Rates(ones, 0 * ones, ones), ones[0], self._names)
        return replace(flat, clock=self._clock, end=self._end)

    @single_precision()
    def _futures(self, history: Events | None, start: Any = None) -> "RMTPPFutures":
        from hawkes.neural.rmtpp.network import RMTPPFutures

        network = self._network
        if history is None:
            initial, carry = initial_state(self._poisson, None, start), network.blank()
            h, c = network.take_in(carry)
            carry = network.blank(1)._replace(h=h[None], c=c[None])
        else:
            remedy = "Choose one with events.select_sequences([name])."
            record = on_one_clock(self._record_for(history), "RMTPP's history", remedy)
            initial, carry = initial_state(self._poisson, events_of(record), start), self._read(record)[1]
        return RMTPPFutures(self._names, initial, network, carry, self._unit)

    @single_precision()
    def _read(self, record: Record) -> tuple[float, Any]:
        """The log-likelihood in the network's unit, and the network's carry where the record stops."""
        from hawkes.neural.rmtpp.network import score_lanes

        reader, carry, total = RowReader(record, self._unit), self._network.blank(1), 0.0
        length = min(_LOGITS_PER_BLOCK // len(self._names) + 1, _LONGEST_BLOCK)
        with progress("Reading events", reader.n_rows) as advance:
            for lo in range(0, reader.n_rows, length):
                rows = reader.read(lo, lo + length, length)
                terms, carry = score_lanes(self._network, carry, Rows(*(column[None] for column in rows)))
                total += float(np.asarray(terms).sum(dtype=float))
                advance(length)
        return total, carry


def read_rmtpp(root: h5py.Group) -> RMTPPModel:
    """The model in an open file."""
    require_extra("An RMTPP model")
    import jax

    from hawkes.neural.rmtpp.network import by_name, template

    (names, clock, end), unit = get_heading(root), get(root, "unit", float, ()).item()
    hidden = get(root, "embeddings", np.float32, (len(names), -1)).shape[1]
    if not (unit > 0 and hidden):
        raise Damage("its unit of time or its network is impossible")
    with single_precision():
        shapes = template(len(names), hidden, "log_background" in root)
    arrays = [get(root, name, np.float32, leaf.shape) for name, leaf in by_name(shapes).items()]
    return RMTPPModel(
        names, clock, end, unit, jax.tree.unflatten(jax.tree.structure(shapes), jax.device_put(arrays))
    )

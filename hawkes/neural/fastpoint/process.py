"""What defines a FastPoint model, and its file. docs/model-file.md has the format."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from hawkes.data.clock import Clock, Stamp
from hawkes.data.events import Events, events_of, record_of
from hawkes.data.record import Record
from hawkes.data.sequences import on_one_clock
from hawkes.errors import HawkesError
from hawkes.io.atomic import PathLike
from hawkes.io.hdf5.files import (
    Damage,
    as_text,
    create_model_file,
    get,
    get_clock,
    member,
    put,
    put_clock,
    texts_of,
)
from hawkes.kernels.neural.fastpoint import SPANS, Driver, OffspringLaw, Sources, unroll
from hawkes.kernels.sampling.branching import fill_alias_rows
from hawkes.models.baseline import Profile
from hawkes.models.parameters import Parameters
from hawkes.models.storage import read_profile, write_profile
from hawkes.neural.fastpoint.grid import PERIODS, StepGrid, grid_of
from hawkes.neural.fastpoint.passes import Rates, pooled_counts


@dataclass(frozen=True, eq=False)
class Process:
    """λ_k(t) = w[k] · levels(step of t) + stream k's own excitation. The `driver` gives the levels."""

    names: tuple[str, ...]
    clock: Clock
    end: Stamp  # where the fitted events stopped
    step: float
    periods: np.ndarray  # (2,) whether the network is told the time of day, and of week
    rates: Rates
    driver: Driver
    mean_levels: np.ndarray  # (r,) over the fitted events' open time
    hours: Profile | None = None  # 1 when open, and almost 0 when closed

    @cached_property
    def local(self) -> Parameters:
        """The Hawkes process that is left if each level is held at its mean."""
        parameters = diagonal_parameters(self.rates, self.mean_levels, self.names)
        return replace(parameters, profile=self.hours, clock=self.clock, end=self.end)

    @cached_property
    def families(self) -> OffspringLaw:
        _, alpha, beta = self.rates
        return OffspringLaw(self.rates.feeds(), alpha, beta, np.exp(-alpha.sum(axis=1)))

    @cached_property
    def immigrants(self) -> Sources:
        return _sources(self.rates.w)

    @cached_property
    def proposals(self) -> Sources:
        """The long-run rates, were the levels to stay as they are."""
        return _sources(self.rates.w / (1 - self.rates.alpha.sum(axis=1, keepdims=True)))

    @cached_property
    def mean_rate(self) -> float:
        """About how many events come in a unit of time."""
        return float(self.proposals.totals @ self.mean_levels)

    def record_for(self, events: Events) -> Record:
        record = as_timeline(record_on(events, self.clock, self.names))
        return record if self.hours is None else self.local.record_for(events_of(record))

    def levels_of(self, record: Record) -> tuple[StepGrid, np.ndarray]:
        """The record's grid, and the levels (G, r) that its events lead to."""
        grid = grid_of(record.clock, record.windows, self.step, self.hours)
        pooled = pooled_counts(replace(record, since=None), grid, self.families.feeds)
        return grid, run_driver(self.driver, grid.calendar(self.clock, self.periods), pooled, len(grid))[0]


def as_timeline(record: Record) -> Record:
    """The network reads all streams on one grid of time, so it takes sequences only one after another."""
    return on_one_clock(record, "FastPoint", "Use RMTPP, MaximumLikelihood or LowRankEM.")


def record_on(events: Events, clock: Clock, names: tuple[str, ...]) -> Record:
    """The events, coded by a model's streams."""
    record = record_of(events)
    if record.clock.is_datetime != clock.is_datetime:
        kinds = ["plain numbers", "datetimes"]
        raise HawkesError(
            f"The model was fitted to {kinds[clock.is_datetime]}, "
            f"but the times of these events are {kinds[record.clock.is_datetime]}."
        )
    return replace(record.in_order_of(names), weights=None)


def blank_state(driver: Driver) -> np.ndarray:
    """The network before it has seen anything: every factor is taken to be at its usual count."""
    return np.concatenate([np.zeros(2 * (len(driver.head) - 1)), np.ones(len(SPANS) * len(driver.usual))])


def run_driver(
    driver: Driver, calendar: np.ndarray, pooled: np.ndarray, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """The levels of every step, and the state before every `stride`-th."""
    blank = blank_state(driver)
    levels, states = np.empty(pooled.shape), np.empty((-(-len(pooled) // stride), len(blank)))
    unroll(driver, calendar, pooled, blank, stride, levels, states)
    return levels, states


def diagonal_parameters(rates: Rates, levels: np.ndarray, names: tuple[str, ...]) -> Parameters:
    """Independent streams, under levels that stay as given."""
    from scipy import sparse

    matrices = (sparse.diags_array(alpha, format="csr") for alpha in rates.alpha.T)
    decays = np.ascontiguousarray(rates.beta.T) if np.ptp(rates.beta, axis=0).any() else rates.beta[0]
    return Parameters.of(rates.w @ levels, matrices, decays, names)


def _sources(w: np.ndarray) -> Sources:
    d, rank = w.shape
    slots = np.empty((w.size, 3), np.int32)
    fill_alias_rows(np.arange(rank + 1) * d, np.tile(np.arange(d, dtype=np.int32), rank), w.T.ravel(), slots)
    return Sources(w.sum(axis=0), slots)


def save_process(process: Process, path: PathLike) -> None:
    """Write a model file, whole or not at all."""
    arrays = {
        "step": process.step,
        "periods": process.periods.astype(np.int8),
        "mean_levels": process.mean_levels,
    }
    with create_model_file(path, "fastpoint") as root:
        put_heading(root, process.names, process.clock, process.end)
        for name, values in (arrays | process.rates._asdict() | process.driver._asdict()).items():
            put(root, name, values)
        if process.hours is not None:
            write_profile(root.create_group("profile"), process.hours)


def read_process(root: h5py.Group) -> Process:
    """The model in an open file. Kernels trust it, so every shape and sign is checked."""
    names, clock, end = get_heading(root)
    w, beta = _positive(root, "w", (len(names), -1)), _positive(root, "beta", (len(names), -1))
    alpha, rank = get(root, "alpha", float, beta.shape).copy(), w.shape[1]
    if alpha.min() < 0 or alpha.sum(axis=1).max() >= 1:
        raise Damage("its self-excitation is negative or unstable")
    head = get(root, "head", np.float32, (-1, (1 + len(SPANS)) * rank)).copy()
    n_inputs = len(SPANS) * rank + 2 * len(PERIODS) + len(head)
    gates = get(root, "gates", np.float32, (n_inputs, 4 * (len(head) - 1))).copy()
    periods = get(root, "periods", np.int8, (len(PERIODS),)) > 0
    if len(head) < 2 or (periods.any() and not clock.is_datetime):
        raise Damage("its network is impossible")
    usual, ceiling, means = (_positive(root, name, (rank,)) for name in ("usual", "ceiling", "mean_levels"))
    step, driver = _positive(root, "step", ()).item(), Driver(gates, head, usual, ceiling)
    hours = read_profile(member(root, "profile"), len(names)) if "profile" in root else None
    return Process(names, clock, end, step, periods, Rates(w, alpha, beta), driver, means, hours)


def put_heading(root: h5py.Group, names: tuple[str, ...], clock: Clock, end: Stamp) -> None:
    put_clock(root, clock)
    put(root, "names", as_text(names))
    put(root, "end", np.asarray(end, clock.dtype))


def get_heading(root: h5py.Group) -> tuple[tuple[str, ...], Clock, Any]:
    names, clock = texts_of(get(root, "names")), get_clock(root)
    if not len(set(names)) == len(names) > 0:
        raise Damage("it needs distinct names")
    return names, clock, get(root, "end", clock.dtype, ()).item()


def _positive(root: h5py.Group, name: str, shape: tuple[int, ...]) -> np.ndarray:
    values = get(root, name, float, shape)
    if not (values.size and values.min() > 0):
        raise Damage(f"its {name} is empty or not positive")
    return values.copy()  # writable like a fitted model's, or the kernels would compile a second time

"""Which time scales the events have, from a pooled model on a grid of decays.

The model is so small that it can be fitted at many decays, whatever the number of streams.

    λ_k(t) = c r_k(t) + Σ_u β_u (a_u M[u, k](t) + b_u s_k Σ_{l ≠ k} M[u, l](t))

r_k is the stream's mean rate and s_k its share of the events. All streams share c, a and b.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hawkes.data.diagnostics import measure_clock, sampled_gaps
from hawkes.data.record import Record
from hawkes.data.splits import sample_of
from hawkes.kernels.likelihood.memory import read_own_and_total
from hawkes.kernels.simd.elementary import sum_of_logs
from hawkes.models.inference.screening import score_test
from hawkes.models.likelihood.memory import FitData, MemoryPass, given_in
from hawkes.models.newton import ConcaveProblems, Newton, QuadraticModel
from hawkes.parallel.chunks import Chunk
from hawkes.parallel.passes import run_pass

_MOST_STEPS = 30
_SOLVED_GAIN = 0.5
#: Up to this many, a call of BLAS costs more than it saves.
_FEW_COLUMNS = 16
# Fainter features change no rate, and their products would be denormal numbers, which are slow.
_FAINTEST = 1e-30


class _Rows(NamedTuple):
    blocks: list[np.ndarray]  # (2, U, rows) each
    integral: np.ndarray  # (U, d)


class _PooledPass(MemoryPass[_Rows]):
    description = "Scanning the time scales"
    joins_sequences = True

    def __init__(self, data: FitData, decays: np.ndarray, rates: np.ndarray, stride: int) -> None:
        super().__init__(data, decays)
        self.rates, self.stride = rates, stride

    def zeros(self) -> _Rows:
        return _Rows([], np.zeros((len(self.decays), self.n_streams)))

    def step(self, chunk: Chunk, memory: np.ndarray, totals: _Rows) -> np.ndarray:
        first = -chunk.lo % self.stride
        streams = chunk.streams[first :: self.stride]
        block = own, others = np.empty((2, len(self.decays), len(streams)))
        with self.adding_integral(chunk, memory, totals.integral):
            read_own_and_total(self.arrays(chunk), memory, first, self.stride, own, others)
        others -= own
        own *= self.rates.sum() / self.rates[streams]
        block *= (self.decays / self.rates.sum())[:, None]
        if self.profile is not None:
            block /= np.maximum(self.levels(chunk)[first :: self.stride], _FAINTEST)
        given = given_in(chunk) - first
        if len(given):
            block = np.delete(block, given[given % self.stride == 0] // self.stride, axis=2)
        totals.blocks.append(np.maximum(block, _FAINTEST, out=block).astype(np.float32))
        return memory


class _SampleSums(NamedTuple):
    logs: np.ndarray  # (1,)
    score: np.ndarray  # (p,)
    information: np.ndarray  # (1, p, p)


class _SampleLikelihood(ConcaveProblems[_SampleSums]):
    """One problem, whose few columns x (p, rows) are kept in memory, since they serve many fits."""

    def __init__(self, x: np.ndarray, integral: np.ndarray) -> None:
        self.x, self.integral, self.starts = x, integral, np.array([0, len(x)])

    def derivatives(self, theta: np.ndarray, wanted: np.ndarray) -> _SampleSums:
        rates = theta @ self.x
        ratios = self.x / rates
        information = (
            ratios @ ratios.T if len(ratios) > _FEW_COLUMNS else np.einsum("ai,bi->ab", ratios, ratios)
        )
        return _SampleSums(np.array([sum_of_logs(rates)]), ratios.sum(axis=1), information[None])

    def values(self, theta: np.ndarray, sums: _SampleSums) -> np.ndarray:
        return sums.logs - theta @ self.integral

    def gradient(self, theta: np.ndarray, sums: _SampleSums) -> np.ndarray:
        return sums.score - self.integral

    def quadratic_model(self, at: Newton[_SampleSums], gradient: np.ndarray) -> QuadraticModel:
        """No weight falls by more than nine tenths in a step, so every rate stays positive."""
        entries, ridge = np.arange(len(gradient))[None], np.zeros(len(gradient))
        return QuadraticModel.exact(at.sums.information, entries, ridge, 0.1 * at.theta, 1e-6)


def maximise_on_sample(x: np.ndarray, integral: np.ndarray, start: np.ndarray) -> Newton:
    """A fit that ends short of its optimum only understates its gain, so its status is not needed."""
    newton = Newton(_SampleLikelihood(x, integral), start, _SOLVED_GAIN)
    newton.solve(_MOST_STEPS)
    return newton


class PooledFit(NamedTuple):
    gain: float  # in nats, over the mean rates alone
    places: tuple[int, ...]  # of its decays on the grid
    weights: np.ndarray  # c, then every a, then every b


@dataclass(frozen=True)
class Pooled:
    """The features of a sample of the events over their mean rates, and their integrals for that sample."""

    features: np.ndarray  # (2, U, rows): own, then others
    integral: np.ndarray  # (2, U)
    background: float

    @classmethod
    def of(cls, data: FitData, decays: np.ndarray, rates: np.ndarray, stride: int) -> "Pooled":
        """From every `stride`-th event."""
        blocks, integral = run_pass(_PooledPass(data, decays, rates, stride), data.record)
        features = np.concatenate([np.empty((2, len(decays), 0), np.float32), *blocks], axis=2)
        share = features.shape[2] / max(data.record.n_events, 1)
        integrals = np.array([integral.sum(axis=1), integral @ (1 - rates / rates.sum())])
        return cls(features, share * integrals, share * float(rates @ data.exposure))

    @property
    def n_rows(self) -> int:
        return int(self.features.shape[2])

    def gain(self, fit: PooledFit) -> float:
        """Another sample's fit, judged on this one."""
        x, integral = self.columns(fit.places)
        return float(sum_of_logs(fit.weights @ x) - fit.weights @ integral + self.background)

    def evidence(self, fit: PooledFit) -> np.ndarray:
        """The score test of each decay of the grid on top of this fit, with a and b together."""
        x, _ = self.columns(fit.places)
        inverse = (1 / (fit.weights @ x)).astype(np.float32)
        score, variance = np.zeros((2, *self.integral.shape))
        for place in np.ndindex(score.shape):
            ratios = (self.features[place] * inverse).astype(np.float64)
            score[place] = ratios.sum()
            variance[place] = ratios @ ratios - score[place] ** 2 / len(ratios) + 1
        return np.asarray(np.hypot(*np.maximum(score_test(score - self.integral, variance), 0)))

    def fit(self, places: tuple[int, ...], start: np.ndarray) -> PooledFit:
        newton = maximise_on_sample(*self.columns(places), start)
        gain = newton.values.item() + self.background + min(newton.promised.item(), _SOLVED_GAIN)
        return PooledFit(gain, places, newton.solution)

    def columns(self, places: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        x = np.ones((1 + 2 * len(places), self.n_rows))
        for row, (kind, place) in zip(x[1:], ((kind, p) for kind in (0, 1) for p in places), strict=True):
            row[:] = self.features[kind, place]
        integral = np.concatenate([[self.background], self.integral[:, list(places)].ravel()])
        x[1:][integral[1:] <= 1e-9] = 0.0  # rounding residue, as a single stream's "others" are
        return x, integral


#: The ratio of neighbouring decays on the grid.
RATIO = 2.0
MOST_DECAYS = 7
#: The gain in nats that the best of a grid of decays almost never reaches on Poisson data.
_CLEAR_GAIN = 9.0
_GLANCE_EVENTS, _MOST_EVENTS, _MOST_ROWS = 1 << 14, 1 << 21, 1 << 17
#: With this gain, a glance places a single decay to within about a tenth.
_SURE_GAIN = 100.0
_SURE_GAIN_PER_EVENT = 0.01
_MOST_GRID = 48


@dataclass(frozen=True)
class Scan:
    """`ladder` holds the best single decay, then each larger set that held-out events prefer, fastest first.

    If no excitation was `found`, it holds one decay so fast that noise can give it little weight.
    """

    ladder: list[np.ndarray]
    found: bool
    slowest: float
    fastest: float
    n_sure: int = 1  # the sets up to this size gained more than pooling could make up


def is_worthwhile(gain: float, n_events: int) -> bool:
    """Whether a held-out gain is both clear of noise and large enough to pay for another decay."""
    return gain > max(5.0, 5e-4 * n_events)


def scan_decays(data: FitData) -> Scan:
    """Glance at a few events, and look at many unless those show one plain time scale."""
    n_events, n_rows = _GLANCE_EVENTS, _MOST_ROWS
    while data.record.n_events > 2 * n_events and n_events <= _MOST_ROWS:
        scan, gain = _scan(sample(data, n_events), n_rows, is_glance=True)
        if gain > _SURE_GAIN:
            if len(scan.ladder) == 1 and scan.ladder[0][0] > 8 * scan.slowest:
                return scan
            n_rows = max(n_events, _MOST_ROWS // 2)
            break
        n_events *= 4
    return _scan(sample(data, _MOST_EVENTS), n_rows, is_glance=False)[0]


def sample(data: FitData, n_events: int) -> FitData:
    record = sample_of(data.record, n_events)
    return data if record is data.record else replace(data, record=record)


def _scan(data: FitData, n_rows: int, is_glance: bool) -> tuple[Scan, float]:
    record = data.record
    slowest, fastest, idle = decay_limits(record, bool(data.tick))
    nothing = Scan([np.array([idle])], False, slowest, fastest)
    early, late = data.held_out
    if min(early.record.n_events, late.record.n_events) < 2:
        return nothing, 0.0
    grid = fastest / RATIO ** np.arange(min(math.ceil(math.log(fastest / slowest, RATIO)) + 1, _MOST_GRID))
    rates = (record.counts + 0.1) / np.maximum(data.exposure, 1e-9 * record.duration)
    stride = (record.n_events // n_rows) | 1  # odd, since events often come in pairs
    train, test = (Pooled.of(part, grid, rates, stride) for part in (early, late))
    if not train.n_rows:
        return nothing, 0.0
    ladder: list[np.ndarray] = []
    fit, held, gain, n_sure = PooledFit(0.0, (), np.ones(1)), 0.0, 0.0, 1
    while (
        len(ladder) < (2 if is_glance else MOST_DECAYS) and (grown := _with_another(train, fit)) is not None
    ):
        reached = fit.gain
        fit, offsets, off_grid_gain = _settled(train, grown)
        # Close decays are one time scale, at which pooling blurs own and others' effects differently.
        if (np.diff(np.sort(fit.places)) < (3 if len(ladder) == 1 else 2)).any():
            break
        # Without that credit, two decays on the grid would beat the single one that lies between them.
        before, held = held, test.gain(fit) + off_grid_gain * test.n_rows / train.n_rows
        if not ladder:
            gain = fit.gain + held
        # A glance holds out too few events to rule a time scale out, so any clear hint of one counts.
        is_hint = is_glance and fit.gain - reached > max(3 * _CLEAR_GAIN, 2e-3 * train.n_rows)
        if not ((is_hint or is_worthwhile(held - before, test.n_rows)) if ladder else gain > _CLEAR_GAIN):
            break
        ladder.append(fastest / RATIO ** np.sort(fit.places + offsets))
        if held - before > max(_SURE_GAIN, _SURE_GAIN_PER_EVENT * test.n_rows):
            n_sure = len(ladder)
    return (Scan(ladder, True, slowest, fastest, n_sure) if ladder else nothing), gain


def decay_limits(record: Record, is_on_grid: bool = False) -> tuple[float, float, float]:
    """The slowest and fastest decays that the record can show, and the one to take if it shows none."""
    unit, tick = record.clock.stamps_per_unit, measure_clock(record).resolution
    gaps = sampled_gaps(record)
    gaps = gaps[gaps > 0]
    rate = record.n_events / record.duration
    shortest = float(np.quantile(gaps, 0.01)) / unit if len(gaps) else 1 / rate
    # A fit on the grid can tell a response that is all but over after one tick.
    fastest = 3 / shortest if is_on_grid and shortest < 1.5 * tick else min(1 / shortest, 2 / tick)
    longest = float(np.diff(record.counted).max()) / unit
    slowest = min(max(20 / record.duration, 0.5 / longest), fastest / RATIO**2)
    return slowest, fastest, min(max(min(10 * rate, 0.2 / tick), slowest), fastest)


def _with_another(pooled: Pooled, fit: PooledFit) -> PooledFit | None:
    """The fit with the decay that the events ask for most, if they ask for any."""
    evidence = pooled.evidence(fit)
    for place in fit.places:
        evidence[max(place - 1, 0) : place + 2] = 0.0
    if evidence.max() < 2:
        return None
    own_and_others = np.column_stack(
        [fit.weights[1:].reshape(2, -1), np.full(2, 0.02 if fit.places else 0.2)]
    )
    return pooled.fit((*fit.places, int(evidence.argmax())), np.append(fit.weights[0], own_and_others))


def _settled(pooled: Pooled, fit: PooledFit) -> tuple[PooledFit, np.ndarray, float]:
    """Slide each decay along the grid while that gains.

    Also gives how far between the grid's points each one's best lies, and what going there would gain.
    """
    tried = {fit.places: fit}

    def moved(term: int, step: int) -> PooledFit:
        others, place = fit.places[:term] + fit.places[term + 1 :], fit.places[term] + step
        places = (*others[:term], place, *others[term:])
        if not 0 <= place < pooled.integral.shape[1] or place in others:
            return fit._replace(gain=-np.inf)
        if places not in tried:
            tried[places] = pooled.fit(places, fit.weights)
        return tried[places]

    offsets, gain = np.zeros(len(fit.places)), 0.0
    for term in reversed(range(len(offsets))):
        for step in (1, -1):
            while (neighbour := moved(term, step)).gain > fit.gain:
                fit = neighbour
        faster, slower = (fit.gain - moved(term, step).gain for step in (-1, 1))
        if 0 < faster + slower < np.inf:
            offsets[term] = np.clip((faster - slower) / (faster + slower) / 2, -0.5, 0.5)
            gain += (faster + slower) / 2 * offsets[term] ** 2
    return fit, offsets, gain

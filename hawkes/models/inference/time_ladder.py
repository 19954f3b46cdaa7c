"""The likelihood of a model whose graph is kept, but whose time scales are set free.

Each coefficient scales one term: the model's own, or a rung of a ladder, which is the whole graph at another
decay. The result is a quadratic in those few coefficients, with the baselines profiled out.

A window is usually cut from a process that was already running. If its memory had to start empty, a slow rung
would be ruled out only because the rate does not climb at first. So where slow rungs are likely, the first
coefficients scale what they may have inherited. Those are no part of the ratio.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkes.data.columns import order_by_stream
from hawkes.data.events import Events
from hawkes.data.record import Record
from hawkes.kernels.likelihood.quadratic import descend
from hawkes.models.basis import REACH, Exponentials, tick_gains
from hawkes.models.likelihood.intensity import AtEvents, at_events
from hawkes.models.parameters import Parameters
from hawkes.models.weights import Weights

N_BLOCKS = 32
#: So many rungs may inherit. The start of a faster one is too brief to matter.
_INHERITING = 4
_MOST_STEPS, _SOLVED_GAIN, _RIDGE, _TOP_TOL = 30, 0.01, 1e-9, 1e-15
#: The change of a coefficient by which the counts' derivatives are found.
_NUDGE = 1e-4


class LadderQuadratic(NamedTuple):
    """value + gradient · δ − δᵀ information δ / 2, for the change δ of the coefficients from `at`."""

    at: np.ndarray
    value: float
    gradient: np.ndarray
    information: np.ndarray
    scores: np.ndarray  # (B, J): the gradient, block by block

    def top(self, tilt: np.ndarray | float = 0.0, n_free: int | None = None) -> tuple[np.ndarray, float]:
        """The first `n_free` coefficients ≥ 0 that maximise it plus tilt · δ, and its value there."""
        free, best = slice(n_free), np.zeros(len(self.at))
        scale = np.sqrt(np.maximum(self.information.diagonal()[free], 1e-12))
        matrix = self.information[free, free] / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
        linear = (self.gradient + tilt + self.information @ self.at)[free] / scale
        scaled = self.at[free] * scale
        descend(matrix, np.zeros(len(scale)), scaled, linear - matrix @ scaled, _TOP_TOL)
        best[free] = scaled / scale
        step = best - self.at
        return best, float(self.value + step @ (self.gradient - self.information @ step / 2))


class _TermColumns(NamedTuple):
    """What some terms add at the events, which are in order of stream."""

    rates: np.ndarray  # (n, J)
    totals: np.ndarray  # (d, J): their integrals
    expected: np.ndarray  # (n, J): the integrals since the stream's last event


class LadderLikelihood:
    """For exact times. `rungs` are decays, all of which have the `graph` as their weights."""

    def __init__(
        self,
        parameters: Parameters,
        record: Record,
        graph: Weights,
        rungs: np.ndarray,
        tick: float,
        may_inherit: bool,
    ) -> None:
        d, silent = record.n_streams, replace(parameters, baseline=0 * parameters.baseline, profile=None)
        streams = np.concatenate([record.streams.read(lo, hi) for lo, hi in record.rows.tolist()])
        self.record, self.graph, self.order = record, graph, order_by_stream(streams, d)
        self.streams, self.blocks = streams[self.order], self.order * N_BLOCKS // len(streams)
        if parameters.is_shaped:
            own = [silent]
        else:
            parts = zip(parameters.weights, parameters.decays, strict=True)
            own = [self._alone(silent, matrix, decays) for matrix, decays in parts]
        terms = (*own, *(self._alone(silent, graph, np.full(d, decay)) for decay in rungs))
        is_cut = may_inherit and record.sequences is None and parameters.baseline.any()
        inherited = [self._inherited(graph, decay, streams) for decay in rungs[-_INHERITING:] if is_cut]
        self.n_inherited = len(inherited)
        self.columns = self._columns(inherited + [self._on_ticks(term, tick) for term in terms])

    def _inherited(self, graph: Weights, decay: float, streams: np.ndarray) -> AtEvents:
        """What a rung would hold at each window's start after events at the mean rates, as it dies away."""
        record = self.record
        per_stamp, sizes = decay / record.clock.stamps_per_unit, np.diff(record.rows)[:, 0]
        stamps = np.concatenate([record.stamps.read(lo, hi) for lo, hi in record.rows.tolist()])
        left = np.exp(-np.minimum(per_stamp * (stamps - record.counted[:, 0].repeat(sizes)), REACH))
        spent = np.cumsum(-np.expm1(-per_stamp * np.append(0, np.diff(record.counted))))
        held = graph @ (record.counts / record.duration)
        return AtEvents(
            intensity=held[streams] * left,
            compensator=held[streams] * (spent[:-1].repeat(sizes) + 1 - left) / decay,
            totals=held * spent[-1] / decay,
        )

    @staticmethod
    def _alone(silent: Parameters, matrix: Weights, decays: np.ndarray) -> Parameters:
        return replace(
            silent, weights=(matrix,), basis=Exponentials(decays[None] if np.ptp(decays) else decays[:1])
        )

    def _on_ticks(self, term: Parameters, tick: float) -> AtEvents:
        """On a grid of ticks, a rate stands for its mean over the tick before."""
        found = at_events(term, self.record)
        if not tick or term.is_shaped:
            return found
        gains = np.empty(len(self.order))
        gains[self.order] = tick_gains(term.decays[0], tick)[self.streams]
        return replace(found, intensity=found.intensity * gains)

    def _columns(self, found: list[AtEvents]) -> _TermColumns:
        rates = np.column_stack([part.intensity[self.order] for part in found])
        running = np.column_stack([part.compensator[self.order] for part in found])
        is_first = np.diff(self.streams, prepend=-1) > 0
        expected = np.where(is_first[:, None], running, np.diff(running, axis=0, prepend=0))
        return _TermColumns(np.maximum(rates, 0), np.column_stack([part.totals for part in found]), expected)

    def maximised(self, parameters: Parameters, start: np.ndarray) -> LadderQuadratic:
        """Around the best coefficients, on the baseline's shape that the `parameters` have."""
        from scipy import sparse

        (d, n), (x, totals, expected) = (self.record.n_streams, len(self.streams)), self.columns
        nothing = self.graph.scaled(
            np.zeros(d)
        )  # in the graph's own form, so that no other kernel is compiled
        unit = at_events(
            self._alone(replace(parameters, baseline=np.ones(d)), nothing, np.ones(d)), self.record
        )
        level, exposure, waited = (part[:, 0] for part in self._columns([unit]))
        by_stream, by_block = (
            sparse.csc_array((np.ones(n), rows, np.arange(n + 1)), (size, n))
            for rows, size in ((self.streams, d), (self.blocks, N_BLOCKS))
        )
        exposure, counts = exposure + 1e-300, np.bincount(self.streams, minlength=d)

        def follow(amounts: np.ndarray, baseline: np.ndarray) -> tuple[np.ndarray, float]:
            rates = np.maximum(x @ amounts + level * baseline[self.streams], 1e-300)
            return rates, float(np.log(rates).sum() - totals.sum(axis=0) @ amounts - exposure @ baseline)

        amounts = np.append(np.zeros(self.n_inherited), start)
        baseline = np.maximum(counts - totals @ amounts, 0.02 * counts) / exposure
        rates, value = follow(amounts, baseline)
        for _ in range(_MOST_STEPS):
            v, b = x / rates[:, None], level / rates
            baseline_score, mixed = by_stream @ b - exposure, by_stream @ (v * b[:, None])
            # A baseline that is pressed towards zero can give up no more than it has.
            own = by_stream @ b**2 + np.maximum(-baseline_score, 0) / np.maximum(baseline, 1e-300)
            follows = mixed / np.where(own > 0, own, np.inf)[:, None]
            gradient = v.sum(axis=0) - totals.sum(axis=0) - baseline_score @ follows
            around = LadderQuadratic(amounts, value, gradient, v.T @ v - mixed.T @ follows, np.empty(0))
            step = around.top()[0] - amounts
            lift = baseline_score / np.where(own > 0, own, np.inf) - follows @ step
            for length in 0.5 ** np.arange(12):
                tried = amounts + length * step, np.maximum(baseline + length * lift, baseline / 10)
                if (found := follow(*tried))[1] > value:
                    break
            if found[1] < value + _SOLVED_GAIN:
                break
            (amounts, baseline), (rates, value) = tried, found
        scores = v - expected - (b - waited)[:, None] * follows[self.streams]
        return around._replace(scores=by_block @ scores)


def count_likelihood(
    parameters: Parameters, events: Events, graph: Weights, rungs: np.ndarray, start: np.ndarray
) -> LadderQuadratic:
    """For counts, around the model itself. The information is the outer product of the bins' scores.

    One more coefficient comes first: the log of the dispersion, which looks like excitation within a bin.
    """
    from hawkes.models.counts.likelihood import CountSeries, bins_for, law_for, log_likelihoods

    bins = bins_for(parameters, events)
    series, own = CountSeries.of(bins, given_first=True), law_for(parameters, bins)
    decays = np.append(own.decays, rungs * own.decays[0] / parameters.decays[0, 0])
    weights = np.concatenate([own.weights, np.zeros((len(rungs), *own.weights.shape[1:]))])
    law, n_own = own._replace(weights=weights, decays=decays), len(start) - len(rungs)
    values, changed = log_likelihoods(series, law)[0], []
    for j in range(len(start)):
        added = np.zeros_like(weights)
        if j >= n_own:
            added[j] = graph.toarray()
        else:
            added[j] = weights[j]
        # The baselines give up what the term adds, so that each stream keeps its mean.
        given_up = added.sum(axis=0) @ bins.counts / np.maximum(law.background.sum(axis=0), 1.0)
        changed.append(
            law._replace(
                weights=weights + _NUDGE * added, background=law.background * (1 - _NUDGE * given_up)
            )
        )
    changed.insert(0, law._replace(excess=law.excess + _NUDGE * (1 + law.excess)))
    scores = np.column_stack([(log_likelihoods(series, other)[0] - values) / _NUDGE for other in changed])
    start = np.append(np.log1p(law.excess).mean(), start)
    blocks = np.add.reduceat(scores, np.unique(np.arange(N_BLOCKS) * len(scores) // N_BLOCKS))
    return LadderQuadratic(start, float(values.sum()), scores.sum(axis=0), scores.T @ scores, blocks)

"""The log-likelihood of a low-rank model and its derivatives, in O(nr) time and O(dr) memory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes.data.record import Record
from hawkes.kernels.counting import add_values
from hawkes.kernels.likelihood import low_rank as kernels
from hawkes.kernels.likelihood.low_rank import (
    BASELINE,
    DIAGONAL,
    HELD,
    INTEGRAL,
    LAGGED,
    SEEN,
    WIDTH,
    aligned_rows,
)
from hawkes.kernels.likelihood.sequences import measure_sequence_gaps
from hawkes.kernels.simd.elementary import decay_factors_of, fill_decay_factors, sum_of_logs
from hawkes.models.basis import Recursion
from hawkes.models.likelihood.memory import given_in, levels_in
from hawkes.models.parameters import Parameters
from hawkes.models.state import State, event_sizes, final_state, recall
from hawkes.parallel.chunks import Chunk, SequenceChunk
from hawkes.parallel.passes import Pass, run_pass

#: Events of other sequences count as this many of the longest mean delays ago, and so leave nothing.
_LONG_AGO = 1000


class Sums(NamedTuple):
    """What a pass adds up, in the kernels' layout, for K decays and B blocks of components."""

    log_rates: np.ndarray  # ()
    integral: np.ndarray  # (K, d)
    integral_gradient: np.ndarray  # (K, d)
    lag: np.ndarray  # (K,)
    own: np.ndarray  # (K, d, 2): for the baseline, the same in every term, and for the diagonal
    factors: np.ndarray  # (K, B, 2, d, WIDTH)


@dataclass(frozen=True)
class Statistics:
    """S = Σ_i log λ(t_i) and its derivatives, and what the compensator needs.

    A parameter times its derivative of S is the expected number of events that came about through it.
    """

    log_rates: float  # S
    integral: np.ndarray  # (K, d): each source's response, integrated over the counted time
    integral_gradient: np.ndarray  # (K, d): its derivative by β
    lag: np.ndarray  # (K,): the expected sum of the delays from parent to child; ∂S/∂β = children / β − lag
    baseline: np.ndarray  # (d,)
    diagonal: np.ndarray  # (K, d)
    w: np.ndarray  # (K, r, d)
    h: np.ndarray  # (K, r, d)


class LowRankPass(Pass[Sums]):
    """Its state is the memory M and its lagged twin L, of shape (K, 2, d), or None while they are empty.

    Without `derivatives`, L is not kept up, and only `log_rates` and `integral` mean anything.

    A window that starts at the `initial` state begins with its memory.
    """

    description = "Computing the likelihood"
    joins_sequences = True

    def __init__(
        self, parameters: Parameters, derivatives: bool = True, initial: State | None = None
    ) -> None:
        d, matrices = parameters.n_streams, [weights.matrix for weights in parameters.weights]
        self.derivatives, self.initial = derivatives, initial
        self.profile, self.mean_weight = parameters.profile, parameters.mean_weight
        self.baseline = np.array(parameters.baseline, dtype=np.float64)
        self.decays = parameters.timed_basis.decays
        self.recursion = Recursion(self.decays, lagged=True)
        self.diagonals = self.decays[:, None] * [matrix.diagonal for matrix in matrices]
        self.rank = max(len(matrix.w) for matrix in matrices)
        self.factors = aligned_rows(len(matrices), max(-(-self.rank // WIDTH), 1), d, 2, WIDTH)
        for blocks, matrix, decay in zip(self.factors, matrices, self.decays, strict=True):
            for block, first in zip(blocks, range(0, len(matrix.w), WIDTH), strict=False):
                w, h = matrix.w[first : first + WIDTH], matrix.h[first : first + WIDTH]
                block[:, 0, : len(w)], block[:, 1, : len(h)] = decay * w.T, h.T
        # The edge of a chunk costs O(dr), and so does a share's copy of the sums.
        self.chunk_events = max((1 << 17) // len(matrices), 1 << 15, 8 * d)
        self.share_events = max(1 << 17, (16 if derivatives else 4) * d)

    def zeros(self) -> Sums:
        n_decays, n_blocks, d = self.factors.shape[:3]
        factors = aligned_rows(n_decays, n_blocks * self.derivatives, 2, d, WIDTH)
        integral, integral_gradient = np.zeros((2, n_decays, d))
        return Sums(
            np.zeros(()), integral, integral_gradient, np.zeros(n_decays), np.zeros((n_decays, d, 2)), factors
        )

    def enter(self, chunk: Chunk) -> np.ndarray | None:
        if isinstance(chunk, SequenceChunk) or (chunk.start == chunk.window_start and self.initial is None):
            return None
        return recall(self.recursion, chunk, self.mean_weight, self.initial)

    def step(self, chunk: Chunk, state: np.ndarray | None, totals: Sums) -> np.ndarray:
        streams, sizes, levels = (
            chunk.streams,
            event_sizes(chunk, self.mean_weight),
            levels_in(chunk, self.profile),
        )
        (n_decays, _, d), n = self.factors.shape[:3], len(streams)
        unit = 1 / chunk.record.clock.stamps_per_unit
        gaps, rates = chunk.scratch.empty("gaps", 2, n), chunk.scratch.empty("rates", n)
        all_decay_factors = chunk.scratch.empty("decay factors", n_decays, 2, n)
        seen_own = chunk.scratch.empty("seen", n_decays, 2, n * self.derivatives)
        latest, rates[:] = np.full(d, chunk.start, chunk.record.clock.dtype), 0.0
        if isinstance(chunk, SequenceChunk):
            long_ago = _LONG_AGO / self.decays.min()
            measure_sequence_gaps((chunk.stamps, streams), chunk.bounds, d, unit, long_ago, gaps)
            self._add_integrals(chunk, sizes, totals)
        else:
            kernels.measure_gaps(chunk.stamps, streams, latest, unit, gaps)
        sweeps, rest, after = [], (chunk.stop - latest) * unit, np.empty((n_decays, 2, d))
        for m, (decay, decay_factors) in enumerate(zip(self.decays, all_decay_factors, strict=True)):
            fill_decay_factors(decay, gaps.reshape(-1), decay_factors.reshape(-1))
            own = aligned_rows(d, WIDTH)
            own[:, DIAGONAL], own[:, BASELINE] = self.diagonals[m], 0.0 if m else self.baseline
            if state is not None:
                own[:, HELD], own[:, SEEN], own[:, LAGGED] = state[m, 0], state[m, 0], state[m, 1]
                totals.integral_gradient[m] -= state[m, 1]
            for b, factors in enumerate(self.factors[m]):
                start = np.zeros((2, WIDTH)) if state is None else state[m] @ factors[:, 1]
                sweep = (streams, sizes, gaps, decay_factors, factors)
                kernels.add_rates(sweep, start, levels, own[:0] if b else own, seen_own[m], rates)
                sweeps.append((m, b, sweep, start))
            if isinstance(chunk, SequenceChunk):
                continue
            held, lagged, integral = own.T[[HELD, LAGGED, INTEGRAL]]
            after[m] = decay_factors_of(decay, rest) * [held, lagged + rest * held]
            totals.integral[m] += integral + (held - after[m, 0])
            totals.integral_gradient[m] += after[m, 1]
        rates[given_in(chunk)] = 1.0
        totals.log_rates[...] += sum_of_logs(rates)
        if not self.derivatives:
            return after
        with np.errstate(divide="ignore"):
            inverse = np.reciprocal(rates, out=rates)

        for m in range(n_decays):
            totals.lag[m] += kernels.add_own_gradient(streams, levels, seen_own[m], inverse, totals.own[m])
        for m, b, sweep, start in sweeps:
            (by_target, by_source), adjoint = totals.factors[m, b], np.empty(WIDTH)
            totals.lag[m] += kernels.add_target_gradient(sweep, start, inverse, by_target)
            kernels.add_source_gradient(sweep, adjoint, inverse, by_source)
            if state is not None:  # parents in earlier chunks get their credit through the memory
                by_source += np.outer(state[m, 0], adjoint)
        return after

    def _add_integrals(self, chunk: SequenceChunk, sizes: np.ndarray, totals: Sums) -> None:
        """Each event's response, up to its sequence's stop."""
        rests, size = chunk.rests, sizes if len(sizes) else 1.0
        for m, decay in enumerate(self.decays):
            left = size * decay_factors_of(decay, rests)
            add_values(chunk.streams, size - left, totals.integral[m])
            add_values(chunk.streams, left * rests, totals.integral_gradient[m])

    def statistics(self, sums: Sums) -> Statistics:
        """The sums in the parameters' layout."""
        n_decays, n_blocks, _, d, _ = sums.factors.shape
        by_component = sums.factors.transpose(2, 0, 1, 4, 3).reshape(2, n_decays, n_blocks * WIDTH, d)
        w, h = by_component[:, :, : self.rank]
        diagonal, w = self.decays[:, None] * sums.own[:, :, 1], self.decays[:, None, None] * w
        return Statistics(
            float(sums.log_rates),
            sums.integral,
            sums.integral_gradient,
            sums.lag,
            sums.own[0, :, 0],
            diagonal,
            w,
            h,
        )

    def leave(self, record: Record) -> State | None:
        """What a later window may inherit. Sequences leave nothing."""
        if record.sequences is not None:
            return None
        return final_state(self.recursion, record, self.mean_weight, self.initial)


def log_likelihood(parameters: Parameters, record: Record, initial: State | None = None) -> float:
    """Σ_i log λ_{y_i}(t_i) − Σ_k ∫ λ_k dt over the counted time."""
    sums = run_pass(LowRankPass(parameters, derivatives=False, initial=initial), record)
    exposure = parameters.profile_on(record.clock).exposure_in(record)
    children = sum(
        (weights @ integral).sum()
        for weights, integral in zip(parameters.weights, sums.integral, strict=True)
    )
    return float(sums.log_rates - parameters.baseline @ exposure - children)

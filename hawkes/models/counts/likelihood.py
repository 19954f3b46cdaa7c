"""The likelihood of counts, with excitation within a bin.

An event at a uniform place in its bin has the share c₀ of its offspring in that bin, and c₁ q^(j − 1) in the
j-th after it. So the counts n of a bin have causes worth λ = background + earlier bins' part + W n, with
W = c₀ Φ. They are the total progeny of a branching process, whose law is Good's multivariate Lagrangian:

    P(n) = Π_k f(n_k; λ_k) × det(I − diag(n / λ) W).

f is Poisson, or negative binomial with the variance dispersion × λ, for which the same formula holds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from hawkes.data.bins import MISSING, Bins
from hawkes.data.columns import distinct
from hawkes.data.events import Events, bins_of
from hawkes.errors import HawkesError
from hawkes.kernels.likelihood.counts import add_determinants, remember_bins
from hawkes.models.baseline import CLOSED_LEVEL, Profile
from hawkes.models.parameters import Parameters, require_dense_fits

_MOST_KEPT = 10_000_000


@dataclass(frozen=True, eq=False)
class CountSeries:
    """Bins, with the counts that are scored. The others only excite."""

    bins: Bins
    scored: np.ndarray  # (T, d) bool
    is_first: np.ndarray  # (T,) bool: where the memory starts again
    is_warm: bool  # whether it starts at the streams' means, or empty

    @classmethod
    def of(cls, bins: Bins, given_first: bool) -> "CountSeries":
        """With `given_first`, each window's first bin is not scored, and had average bins before it."""
        scored = (bins.table != MISSING) & ~(bins.is_first & given_first)[:, None]
        return cls(bins, scored, bins.is_first, given_first)

    def only(self, rows: np.ndarray) -> "CountSeries":
        """Scoring only the bins of this mask."""
        return replace(self, scored=self.scored & rows[:, None])

    @cached_property
    def means(self) -> np.ndarray:
        return self.bins.counts / np.maximum((self.bins.table != MISSING).sum(axis=0), 1)

    @cached_property
    def sources(self) -> np.ndarray:
        """The counts that excite (T, d). One that is missing is taken at its stream's mean."""
        return np.where(self.bins.table == MISSING, self.means, self.bins.table)

    @cached_property
    def targets(self) -> np.ndarray:
        """The scored counts (T, d), and zero elsewhere."""
        return np.where(self.scored, self.bins.table, 0.0)

    @cached_property
    def busy(self) -> "BusyCells":
        cells = np.flatnonzero(self.targets)
        counts = self.targets.ravel()[cells]
        return BusyCells(cells, *np.divmod(cells, self.bins.n_streams), counts, gammaln(counts + 1))

    def memory(self, q: float) -> tuple[np.ndarray, np.ndarray]:
        """Σ_j q^(j − 1) sources[t − j], and its derivative in q."""
        memory, slope = np.empty((2, *self.sources.shape))
        remember_bins(self.sources, self.is_first, self.means * self.is_warm, q, memory, slope)
        return memory, slope


class BusyCells(NamedTuple):
    """The scored counts that are not zero."""

    cells: np.ndarray  # flat positions in (T, d)
    rows: np.ndarray
    streams: np.ndarray
    counts: np.ndarray
    log_factorials: np.ndarray


class BinLaw(NamedTuple):
    """A model in terms of bins. A gradient has the same parts."""

    background: np.ndarray  # (T, d): the baseline's expected counts
    weights: np.ndarray  # (K, d, d)
    decays: np.ndarray  # (K,) per bin
    excess: np.ndarray  # (d,): the dispersion less 1. All zero, or all positive
    gains: np.ndarray  # (T, 1): the season's factor on the excitation that each bin receives

    @property
    def within(self) -> np.ndarray:
        """W: the offspring that fall in their parent's bin."""
        return np.tensordot(lag_shares(self.decays)[:, 0], self.weights, 1)


def lag_shares(decays: np.ndarray) -> np.ndarray:
    """c₀, c₁ and q for each decay per bin: (K, 3)."""
    gone = -np.expm1(-decays)
    return np.column_stack([1 - gone / decays, gone**2 / decays, np.exp(-decays)])


def _lag_slopes(decays: np.ndarray) -> np.ndarray:
    """The derivatives of `lag_shares`."""
    gone, q = -np.expm1(-decays), np.exp(-decays)
    return np.column_stack([(gone / decays - q) / decays, gone * (2 * q - gone / decays) / decays, -q])


def log_likelihoods(series: CountSeries, law: BinLaw) -> tuple[np.ndarray, BinLaw]:
    """Each bin's log-probability given the earlier ones, and the gradient of their sum."""
    shares, slopes = lag_shares(law.decays), _lag_slopes(law.decays)
    memories = [series.memory(q) for q in shares[:, 2].tolist()]
    causes = [
        near * series.sources + far * memory
        for (near, far, _), (memory, _) in zip(shares, memories, strict=True)
    ]
    excited = sum(cause @ matrix.T for cause, matrix in zip(causes, law.weights, strict=True))
    means = law.background + law.gains * excited
    values, by_mean, by_excess = _count_terms(series, means, law.excess)
    by_within = np.zeros_like(law.weights[0])
    by_gains = np.zeros_like(law.gains)
    add_determinants(
        series.targets,
        np.maximum(means, 1e-300),
        law.within,
        np.ravel(law.gains),
        values,
        by_mean,
        by_within,
        by_gains[:, 0],
    )
    by_gains[:, 0] += np.einsum("tk,tk->t", by_mean, excited)
    by_excited = by_mean * law.gains
    by_weights, by_decays = np.empty_like(law.weights), np.empty_like(law.decays)
    for m, (memory, slope) in enumerate(memories):
        by_weights[m] = by_excited.T @ causes[m] + shares[m, 0] * by_within
        by_cause = by_excited @ law.weights[m]
        near = np.vdot(by_cause, series.sources) + np.vdot(by_within, law.weights[m])
        by_decays[m] = slopes[m] @ [near, np.vdot(by_cause, memory), shares[m, 1] * np.vdot(by_cause, slope)]
    return values, BinLaw(by_mean, by_weights, by_decays, by_excess, by_gains)


def _count_terms(series: CountSeries, means: np.ndarray, excess: np.ndarray) -> tuple[np.ndarray, ...]:
    """Σ_k log f by bin, and the gradient of the whole in the means and in the excess."""
    cells, rows, streams, counts, log_factorials = series.busy
    (n_bins, d), own, scored_means = means.shape, means.ravel()[cells], means * series.scored
    by_excess: np.ndarray = np.zeros(d)
    with np.errstate(divide="ignore", invalid="ignore"):  # an event with no cause scores minus infinity
        if not excess.any():
            price, terms, cell_scores = np.ones(d), counts * np.log(own), counts / own
        else:
            price, shapes = np.log1p(excess) / excess, own / excess[streams]  # −log f(0) / λ
            terms = gammaln(counts + shapes) - gammaln(shapes) - counts * np.log1p(1 / excess)[streams]
            cell_scores = (digamma(counts + shapes) - digamma(shapes)) / excess[streams]
            by_excess = np.bincount(streams, counts / (1 + excess)[streams] - cell_scores * own, d)
            by_excess = (by_excess + scored_means.sum(axis=0) * (price - 1 / (1 + excess))) / excess
    by_mean = series.scored * -price
    by_mean.ravel()[cells] += cell_scores
    return np.bincount(rows, terms - log_factorials, n_bins) - scored_means @ price, by_mean, by_excess


def exposures(profile: Profile | None, edges: np.ndarray, stamps_per_unit: float) -> np.ndarray:
    """The profile integrated over each bin, in units: (T, d), or (T, 1) without a profile."""
    if profile is None:
        return (edges[:, 1:] - edges[:, :1]) / stamps_per_unit
    steps, levels = profile.anchored(edges[0, 0].item()).steps(edges[0, 0].item(), edges[-1, 1].item())
    cuts = distinct(steps, edges)
    pieces = np.diff(cuts)[:, None] / stamps_per_unit * levels[steps.searchsorted(cuts[:-1], "right") - 1]
    sums = np.add.reduceat(np.vstack([pieces, pieces[:1]]), cuts.searchsorted(edges.ravel()))[::2]
    return np.ascontiguousarray(sums[:, profile.groups])


def law_of(parameters: Parameters, edges: np.ndarray, width: float, stamps_per_unit: float) -> BinLaw:
    """The model in these bins."""
    parameters.require_exponentials("Working with counts in bins")
    d, basis = parameters.n_streams, parameters.timed_basis
    require_dense_fits(d, "A model of counts", "Choose fewer streams.")
    if parameters.mean_weight is not None:
        raise HawkesError("The model was fitted to events with weights, but counts have none.")
    matrices = np.array([weights.toarray() for weights in parameters.weights], dtype=np.float64)
    decays = np.unique(basis.decays) if basis.is_by_target else basis.decays
    if basis.is_by_target:
        matrices = np.array(
            [(matrices * (basis.decays == decay)[:, :, None]).sum(axis=0) for decay in decays]
        )
    excess = np.zeros(d) if parameters.binning is None else parameters.binning.dispersion - 1
    background = parameters.baseline * exposures(parameters.profile, edges, stamps_per_unit)
    gain = None if parameters.binning is None else parameters.binning.gain
    gains = exposures(gain, edges, stamps_per_unit) / exposures(None, edges, stamps_per_unit)
    return BinLaw(background, matrices, decays * width, excess, gains)


def is_stable(parameters: Parameters) -> bool:
    """Excitation with a season may pass 1 at its peak, if its mean over open time is below 1."""
    gain = None if parameters.binning is None else parameters.binning.gain
    if gain is None:
        return parameters.family_sizes is not None
    mean = (
        np.average(gain.season[0], weights=np.diff(gain.season_edges) * (gain.season[0] > CLOSED_LEVEL))
        * gain.drift.mean()
    )
    return bool(parameters.branching_ratio * mean < 1)


def law_for(parameters: Parameters, bins: Bins) -> BinLaw:
    return law_of(parameters, bins.edges, bins.spacing.width, bins.clock.stamps_per_unit)


def bins_for(parameters: Parameters, events: Events) -> Bins:
    """The counts, with the model's streams as their columns."""
    if parameters.batches is not None:
        raise HawkesError(
            "A model of batches needs exact times, and these are counts. Fit the counts instead."
        )
    bins = bins_of(events)
    if bins is None:
        raise HawkesError(
            "Counts in bins and exact times cannot be mixed. Count the events first, with "
            "Events.from_counts(events.to_counts(width))."
        )
    is_fitted = parameters.end is not None or parameters.profile is not None
    if is_fitted and bins.clock.kind != parameters.clock.kind:
        raise HawkesError(
            f"The model was fitted to {parameters.clock.kind} times, but these bins have {bins.clock.kind} "
            "times."
        )
    return bins.in_order_of(parameters.names)


def series_for(
    parameters: Parameters, events: Events, history: Events | None, given_first: bool
) -> CountSeries:
    """The counts to score. The history's last window is joined to their first, as it is for exact times."""
    bins = bins_for(parameters, events)
    if history is None:
        return CountSeries.of(bins, given_first)
    earlier = bins_for(parameters, history)
    earlier.require_like(bins)
    slack = 0.01 * bins.spacing.width * bins.clock.stamps_per_unit
    if earlier.edges[-1, 1] - bins.edges[0, 0] > slack:
        raise HawkesError(
            f"The history runs until {bins.clock.show(earlier.edges[-1, 1])}, past the start of the counts "
            f"at {bins.clock.show(bins.edges[0, 0])}. Cut it there with history.between(stop=…)."
        )
    edges, table = np.vstack([earlier.edges, bins.edges]), np.vstack([earlier.table, bins.table])
    edges[len(earlier) - 1, 1] = min(earlier.edges[-1, 1], bins.edges[0, 0])
    series = CountSeries.of(replace(bins, edges=edges, table=table), given_first)
    is_first = series.is_first.copy()
    is_first[len(earlier)] = False
    return replace(series, is_first=is_first).only(np.arange(len(table)) >= len(earlier))


def score_counts(parameters: Parameters, events: Events, history: Events | None, given_first: bool) -> float:
    """The log-probability of the counts."""
    parameters.require_rates("score counts")
    series = series_for(parameters, events, history, given_first)
    return float(log_likelihoods(series, law_for(parameters, series.bins))[0].sum())


def predicted_moments(series: CountSeries, law: BinLaw) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance (T, d) of each count, given the earlier bins alone."""
    causes = law.background.copy()
    for (_, far, q), matrix in zip(lag_shares(law.decays).tolist(), law.weights, strict=True):
        causes += law.gains * far * (series.memory(q)[0] @ matrix.T)
    means, variances, families = np.empty_like(causes), np.empty_like(causes), BinFamilies(law)
    for gain, rows in families.groups():
        sizes = families(gain)
        means[rows] = causes[rows] @ sizes.T
        variances[rows] = (means[rows] * (1 + law.excess)) @ (sizes**2).T
    return means, variances


class BinFamilies:
    """(I − gain W)⁻¹: an event with its expected descendants in its own bin."""

    def __init__(self, law: BinLaw) -> None:
        self._within, self._gains = law.within, law.gains[:, 0].round(9)
        self._sizes = lru_cache(_MOST_KEPT // self._within.size + 1)(self._solved)
        if np.abs(np.linalg.eigvals(self._within)).max() * self._gains.max() >= 1:
            raise HawkesError("The model is so unstable that it expects endless events within a single bin.")

    def __call__(self, gain: float) -> np.ndarray:
        return self._sizes(round(gain, 9))

    def _solved(self, gain: float) -> np.ndarray:
        return np.maximum(np.linalg.inv(np.eye(len(self._within)) - gain * self._within), 0)

    def groups(self) -> Iterator[tuple[float, np.ndarray]]:
        """Each distinct gain, with its bins."""
        order = np.argsort(self._gains, kind="stable")
        gains, firsts = np.unique(self._gains[order], return_index=True)
        return zip(gains.tolist(), np.split(order, firsts[1:]), strict=True)

"""What counts say about each edge: weights fitted again without a penalty, and their error bars."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from hawkes.data.bins import MISSING
from hawkes.data.events import Events
from hawkes.errors import HawkesError, warn
from hawkes.models.counts.ascent import CountProblem, Estimate
from hawkes.models.counts.likelihood import BinLaw, CountSeries, bins_for, lag_shares, law_for
from hawkes.models.parameters import Parameters

#: The weights of one joint information matrix, and the fewest sources per stream however many streams.
_MOST_WEIGHTS, _LEAST_SOURCES = 2000, 4
#: A stream's weights need this many of its bins each.
_BINS_PER_WEIGHT = 10
#: Wald's tests rest on the normal law, which takes more.
_BINS_PER_TESTED_WEIGHT = 20
_CLOSE_ENOUGH = 1e-3
_MOST_MISSING = 0.05


def count_evidence(parameters: Parameters, events: Events) -> tuple[Any, ...]:
    """Wald's tests at the model's decays, profile and noise: a `PairEvidence` without its names."""
    parameters.require_decay("test its edges")
    bins = bins_for(parameters, events)
    series, law, d = CountSeries.of(bins, given_first=True), law_for(parameters, bins), bins.n_streams
    if not series.targets.any():
        raise HawkesError("There are no events to learn from: every count that follows another is zero.")
    if (missing := (bins.table[:, bins.counts > 0] == MISSING).mean()) > _MOST_MISSING:
        warn(
            f"{missing:.0%} of the counts are missing in bins that other streams have. What those events "
            "caused is put down to other streams, so weak edges may be false."
        )
    n_terms = len(law.decays)
    n_sources = min(
        d, max(min(_MOST_WEIGHTS // (d * n_terms), len(bins) // _BINS_PER_WEIGHT), _LEAST_SOURCES)
    )
    if len(bins) < _BINS_PER_TESTED_WEIGHT * n_terms * n_sources:
        warn(
            f"{len(bins):,} bins are few for testing {n_sources} sources per stream: most edges will be "
            "missed, and more may be false than fdr says. Choose fewer streams with events.select."
        )
    # The model's own weights, with some to spare, rank the sources and start the search.
    shares = (bins.counts + 0.5) / (bins.counts + 0.5).sum()
    weights = np.maximum(law.weights, 0) + 0.01 * shares[:, None]
    ranks = weights.sum(axis=0) * np.sqrt(bins.counts) + np.diag(np.full(d, np.inf))
    sources = np.sort(np.argsort(-ranks, axis=1, kind="stable")[:, :n_sources], axis=1)
    allowed = np.zeros((d, d), bool)
    np.put_along_axis(allowed, sources, True, axis=1)
    allowed &= bins.counts > 0
    exposure = law_for(replace(parameters, baseline=np.ones(d)), bins).background
    problem = CountProblem(
        series, exposure, np.empty((len(bins), 0)), allowed, ("baseline", "weights"), gains=law.gains
    )
    flat = (bins.counts + 0.5) / exposure.sum(axis=0)
    excess = law.excess if law.excess.any() else np.empty(0)
    start = Estimate(
        np.clip(parameters.baseline, flat / 20, flat), weights * allowed, law.decays, excess, np.empty((0, 1))
    )
    fitted = problem.law(problem.maximise(start, _CLOSE_ENOUGH).estimate)
    weight = np.take_along_axis(fitted.weights.sum(axis=0), sources, axis=1)
    # Many weights on few bins absorb some of the noise.
    spare = max(1 - n_terms * n_sources / len(bins), 0.1)
    stderr = _standard_errors(series, fitted, sources) / np.sqrt(spare)
    with np.errstate(divide="ignore"):
        upper = weight + 2 * stderr + 2 / bins.counts[sources]
    p_value = np.where(weight > 0.01 * stderr, ndtr(-weight / stderr), 1.0)
    return sources, weight, stderr, p_value, upper, n_sources


def _standard_errors(series: CountSeries, law: BinLaw, sources: np.ndarray) -> np.ndarray:
    """Of each weight summed over the shapes: (d, f).

    Each target has the information Σ_t x xᵀ / (dispersion λ) of a Poisson regression on its causes x. The
    determinant adds c₀ c₀′ R[l, k′] R[l′, k] per bin between k ← l and k′ ← l′, with R = (I − W)⁻¹.
    That is what makes an edge hard to tell from its reverse.
    """
    (d, f), shares, n_terms = sources.shape, lag_shares(law.decays), len(law.decays)
    causes = np.stack(
        [near * series.sources + far * series.memory(q)[0] for near, far, q in shares.tolist()], axis=1
    )
    causes *= law.gains[:, :, None]
    means = law.background + np.einsum("tml,mkl->tk", causes, law.weights, optimize=True)
    size = n_terms * f + 1
    information = np.zeros((d, size, d, size))
    for k in range(d):
        x = np.column_stack([causes[:, :, sources[k]].reshape(len(means), -1), law.background[:, k]])
        information[k, :, k] = x.T @ (
            x * (series.scored[:, k] / (means[:, k] * (1 + law.excess[k])))[:, None]
        )
    near, columns = (
        np.append(shares[:, 0].repeat(f), 0),
        np.column_stack([np.tile(sources, n_terms), np.zeros(d, int)]),
    )
    paths = np.linalg.pinv(np.eye(d) - law.within)[columns] * near[:, None]  # [k, weight, k′]
    information += series.scored.any(axis=1).sum() * paths[..., None] * paths.transpose(2, 0, 1)[:, None]
    information = information.reshape(d * size, -1)
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    roots = (vectors / np.sqrt(np.maximum(np.abs(values), 1e-12)) / scale[:, None]).reshape(d, size, -1)
    stderr = np.linalg.norm(roots[:, :-1].reshape(d, n_terms, f, -1).sum(axis=1), axis=-1)
    return np.where(series.bins.counts[sources] > 0, stderr, np.inf)

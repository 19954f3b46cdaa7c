"""Edges beyond what the streams share.

An input that no stream records brings the events of its streams together, in either order alike. A fit takes
that for a weight between every two of them, in both directions. So on each time scale the bulk of the weights
is a symmetric matrix of low rank, with some scatter, and an edge is a weight that stands out from it.
"""

from typing import NamedTuple

import numpy as np

from hawkes.models.inference.robust import one_sided_p_values
from hawkes.models.inference.source_tests import TermEstimates
from hawkes.parallel.threads import one_blas_thread

#: Fewer streams than this for each input leave no bulk. Then each pair has only its reverse to go by.
_STREAMS_PER_INPUT = 5
#: Huber's bound, in standard deviations: edges pull no harder on the bulk than this.
_HUBER, _STEPS = 1.5, 25
#: In standard errors: a difference between two directions, and a residual, that noise does not reach.
_ONE_WAY, _OUTLIER = 3.0, 4.0
#: The scatter comes from paths through unseen streams, and has heavy tails: Student's, with these degrees.
_SCATTER_DOF = 2.0
#: The median absolute value of a standard normal.
_MAD = 0.6745


class BeyondBulk(NamedTuple):
    """All are (d, d)."""

    p_value: np.ndarray
    share: np.ndarray  # of each weight, what is left without the bulk
    widening: np.ndarray  # the factor on its standard error
    asymmetry: np.ndarray  # its distance from its reverse, in standard errors


def beyond_bulk(terms: TermEstimates) -> BeyondBulk:
    """Test every pair's weights against the bulk of all weights, term by term."""
    n_terms, roots = terms.weights.shape[2], np.sqrt(terms.counts + 1.0)
    # On this scale, common input is symmetric and the noise is about the same everywhere.
    scale = (roots / roots[:, None])[:, :, None]
    values, variances = terms.weights * scale, terms.variances * scale**2
    with one_blas_thread():
        parts = [_bulk(values[:, :, u], variances[:, :, u]) for u in range(n_terms)]
    bulk, scatter = (np.stack(part, axis=2) for part in zip(*parts, strict=True))
    plain, excess = np.maximum(values, 0) ** 2 / variances, np.maximum(values - bulk, 0)
    beyond = excess**2 / (variances + scatter)

    def at_best(by_term: np.ndarray, of: np.ndarray = beyond) -> np.ndarray:
        return np.take_along_axis(by_term, of.argmax(axis=2)[:, :, None], axis=2)[:, :, 0]

    # The likelihood ratio is bolder than Wald's statistic, but against zero: a bulk takes its lead away.
    wald, left = plain.max(axis=2) + 1e-100, at_best(beyond)
    ratios = left * np.maximum(terms.ratios / wald, 1) ** (left / wald)
    apart = np.abs(values - values.swapaxes(0, 1)) / np.sqrt(variances + variances.swapaxes(0, 1))
    dof = 1 / (1 / terms.dof + at_best(scatter / (variances + scatter)) ** 2 / _SCATTER_DOF + 1e-9)
    return BeyondBulk(
        np.minimum(n_terms * one_sided_p_values(ratios, 1, dof), 1),
        at_best(excess / np.maximum(values, 1e-300)),
        at_best(np.sqrt(1 + scatter / variances)),
        at_best(apart, plain + plain.swapaxes(0, 1)),
    )


def looks_shared(found: np.ndarray, kept: np.ndarray, asymmetry: np.ndarray) -> bool:
    """Whether most edges are bulk, and as like their reverses as noise allows. A dense graph's are not."""
    lost = found & ~kept
    return bool(2 * lost.sum() > found.sum() and np.median(asymmetry[lost]) < 2 * _MAD)


def has_bulk(found: np.ndarray) -> bool:
    """Whether there are enough edges between enough streams for that question."""
    return len(found) >= _STREAMS_PER_INPUT and found.sum() >= 2 * len(found)


def _bulk(values: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bulk, by Huber's method, and the variance of the pairs' own common input around it."""
    d, between = len(values), ~np.eye(len(values), dtype=bool)
    if d < _STREAMS_PER_INPUT:
        return np.maximum(values.T, 0) * between, variances.T * between
    # A weight far above its reverse is no common input, however many such there are.
    is_one_way = values - values.T > _ONE_WAY * np.sqrt(variances + variances.T)
    two_way = np.where(is_one_way, values.T, values)
    bulk, scatter = np.full((d, d), max(np.median(two_way[between]), 0.0)), 0.0
    is_input = np.zeros(d, bool)
    for _ in range(_STEPS):
        residuals = (two_way - bulk) * between
        # With an input, the bulk is the null, and its own spread the measure, as in Efron's empirical null.
        squares = ((values - bulk) ** 2 / (variances + scatter))[between]
        inside = squares[squares <= max(_OUTLIER**2, np.median(squares))]
        scatter = float(
            max(inside.mean() * (np.median(variances) + scatter) - np.median(variances), 0) * is_input.any()
        )
        bound = _HUBER * np.sqrt(np.minimum(variances, 4 * np.median(variances)) + scatter)
        clipped = bulk + residuals.clip(-bound, bound)
        strengths, inputs = np.linalg.eigh((clipped + clipped.T) / 2)
        # Noise alone gives eigenvalues up to the edge of Wigner's semicircle.
        is_input = strengths > np.sqrt(2 * d * (np.median(variances) + scatter))
        is_input[: -(d // _STREAMS_PER_INPUT)] = False
        bulk = (inputs[:, is_input] * strengths[is_input]) @ inputs[:, is_input].T
    # Each input's two loadings are estimates too.
    leverages = (inputs[:, is_input] ** 2).sum(axis=1)
    return np.maximum(bulk, 0), scatter + (leverages + leverages[:, None]) * (
        np.median(variances) / 2 + scatter
    )

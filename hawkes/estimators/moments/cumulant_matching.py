"""Fit a full infectivity to the second and third cumulants, in JAX.

With Ψ = (I − Φ)⁻¹, D the diagonal of the rates and ⊙ the entrywise product:

    C = Ψ D Ψᵀ            K = (Ψ ⊙ Ψ) C + 2 (Ψ ⊙ (C − Ψ D)) Ψᵀ

C alone leaves Ψ free up to a rotation, which K settles. Each mismatch is weighed by its own noise.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hawkes.estimators.result import Choice, FitResult
from hawkes.estimators.solvers.quasi_newton import minimise_mismatch
from hawkes.parallel.threads import one_blas_thread

#: The symmetry penalties that are tried, over the mean square of the start's entries.
_SYMMETRIES = (10.0, 0.7, 0.05)
_ROUGH_STEPS, _ROUGH_TOL = 40, 1e-2


class CumulantTarget(NamedTuple):
    """The cumulants, in a unit of time in which the mean rate is 1, and the weights of their mismatches."""

    rates: np.ndarray  # (d,)
    covariance: np.ndarray  # (d, d)
    third: np.ndarray  # (d, d)
    precision: np.ndarray  # (d, d): the inverse of the start's covariance, over the root of its noise
    third_weights: np.ndarray  # (d, d): one over the variance of `third`


def cumulants_of(spread: Any, rates: Any) -> tuple[Any, Any]:
    """C and K for this Ψ, in NumPy or in JAX."""
    scaled = spread * rates
    covariance = scaled @ spread.T
    return covariance, spread**2 @ covariance + 2 * (spread * (covariance - scaled)) @ spread.T


def target_of(
    rates: np.ndarray,
    covariance: np.ndarray,
    third: np.ndarray,
    start: np.ndarray,
    window: float,
    duration: float,
) -> CumulantTarget:
    """Weights from the noise that the cumulants would have if the start were true."""
    unit, remainder = rates.mean(), np.eye(len(rates)) - start
    rates, span, duration = rates / unit, 2 * window * unit, duration * unit
    expected, expected_third = cumulants_of(np.linalg.inv(remainder), rates)
    variances, burstiness = expected.diagonal(), expected_third.diagonal() / rates
    # Chance triples dominate where windows are full, and the sizes of families where they are nearly empty.
    of_square = 2 * (span * variances) ** 2 + span * variances * burstiness
    noise = (np.outer(of_square, variances) + np.abs(expected_third) * burstiness[:, None] ** 2) / duration
    precision = remainder.T / rates @ remainder / np.sqrt(2 * min(span / duration, 1.0))
    return CumulantTarget(rates, covariance / unit, third / unit, precision, 1 / noise)


def mismatch(infectivity: jax.Array, target: CumulantTarget) -> jax.Array:
    """The χ² of both cumulants, or NaN for an unstable model."""
    spread = jnp.linalg.inv(jnp.eye(len(infectivity)) - infectivity)
    covariance, third = cumulants_of(spread, target.rates)
    whitened = target.precision @ (covariance - target.covariance)
    value = jnp.sum(whitened * whitened.T) + jnp.sum(target.third_weights * (third - target.third) ** 2)
    return jnp.where(spread.sum(axis=0).min() > 0, value, jnp.nan)


@jax.jit
def _loss_and_gradient(x: jax.Array, target: CumulantTarget, symmetry: jax.Array) -> jax.Array:
    def loss(x: jax.Array) -> jax.Array:
        infectivity = x.reshape(len(target.rates), -1) ** 2
        return (mismatch(infectivity, target) + symmetry * jnp.sum((infectivity - infectivity.T) ** 2)) / len(
            infectivity
        )

    value, gradient = jax.value_and_grad(loss)(x)
    return jnp.append(gradient, value)


def match_cumulants(
    target: CumulantTarget, start: np.ndarray, symmetry: float, *, max_iter: int, tol: float
) -> tuple[np.ndarray, FitResult]:
    """Descend on the square roots of Φ, from a stable, positive start. The mismatch is χ² over d."""
    by_weight = np.outer(target.precision.diagonal() ** 2 * target.rates, target.rates) * 4 + 4 * symmetry
    metric = len(start) / (4 * by_weight * (start + start.mean()))
    with jax.enable_x64(True), one_blas_thread():
        loss = partial(_loss_and_gradient, target=jax.device_put(target), symmetry=float(symmetry))
        return minimise_mismatch(loss, start, metric, len(start), max_iter=max_iter, tol=tol)


def choose_symmetry(
    first: CumulantTarget, second: CumulantTarget, start: np.ndarray
) -> tuple[Choice, np.ndarray]:
    """Relax the penalty while each half's fit predicts the other half better. Also gives a start."""
    fits, best, least = [start, start], 0.0, np.inf
    for symmetry in np.array(_SYMMETRIES) / np.mean(start**2):
        trials = [
            match_cumulants(half, 0.98 * fit + 0.02 * start, symmetry, max_iter=_ROUGH_STEPS, tol=_ROUGH_TOL)[
                0
            ]
            for half, fit in zip((first, second), fits, strict=True)
        ]
        with jax.enable_x64(True), one_blas_thread():
            error = sum(
                float(np.asarray(_loss_and_gradient(np.sqrt(trial).ravel(), target=other, symmetry=0.0))[-1])
                for trial, other in zip(trials, (second, first), strict=True)
            )
        if not error < least:
            break
        fits, best, least = trials, float(symmetry), error
    reason = "each half of the record predicts the other's cumulants best with it"
    return Choice(best, reason), 0.49 * (fits[0] + fits[1]) + 0.02 * start

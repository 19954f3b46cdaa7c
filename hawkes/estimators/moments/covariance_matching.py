"""Fit Φ = wᵀw + diag(a) to a covariance, in JAX, at O(d² r) per step.

With E = diag(1 / (1 − a)), G = w E wᵀ and u = w E, Woodbury's identity gives

    Ψ = (I − Φ)⁻¹ = E + uᵀ (I − G)⁻¹ u

so the model's covariance S = Ψ D Ψ is a diagonal plus a matrix of rank 2r. The loss is tr (P (S − C))²,
where P is the inverse of the start's covariance. The noise of C is proportional to C ⊗ C, so these are
the efficient weights, and they also keep the loss well scaled when Φ is nearly critical.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hawkes.estimators.result import FitResult
from hawkes.estimators.solvers.quasi_newton import minimise_mismatch
from hawkes.models.weights import LowRank


class CovarianceTarget(NamedTuple):
    """What the loss needs of the data."""

    rates: np.ndarray  # (d,): the diagonal of D
    precision: np.ndarray  # (d, d): P
    weighted: np.ndarray  # (d, d): P C P
    size: float  # tr (P C)²


def target_of(rates: np.ndarray, covariance: np.ndarray, start: LowRank) -> CovarianceTarget:
    def precision_times(matrix: np.ndarray) -> np.ndarray:
        scaled = (matrix - start @ matrix) / rates[:, None]
        return scaled - start @ scaled

    product = precision_times(covariance)
    size = float(np.einsum("kl,lk", product, product))
    return CovarianceTarget(rates, precision_times(np.eye(len(rates))), precision_times(product.T), size)


def mismatch(w: jax.Array, diagonal: jax.Array, target: CovarianceTarget, order: int | None) -> jax.Array:
    """tr (P (S − C))², or NaN for an unstable model. `order` is that of Neumann's series, if it is used."""
    own = 1 / (1 - diagonal)
    u = w * own
    loop, identity = u @ w.T, jnp.eye(len(w))
    if order is None:
        echo = jnp.linalg.solve(identity - loop, u)
    else:
        echo = jax.lax.fori_loop(1, order, lambda _, partial_sum: u + loop @ partial_sum, u)
    # S = diag(spread) + echoᵀ side + sideᵀ echo
    spread = own**2 * target.rates
    side = u * (own * target.rates) + (u * target.rates) @ u.T @ echo / 2
    left, right = jnp.vstack([echo, side]), jnp.vstack([side, echo])
    left_weighted = left @ target.precision
    inner = left_weighted @ right.T
    square = (
        spread @ (target.precision**2 @ spread)
        + 2 * jnp.sum(left_weighted * jnp.roll(left_weighted, len(w), axis=0) * spread)
        + jnp.sum(inner * inner.T)
    )
    cross = spread @ jnp.diagonal(target.weighted) + 2 * jnp.sum((echo @ target.weighted) * side)
    root = jnp.linalg.cholesky(jax.lax.stop_gradient(identity - loop))
    stable = jnp.isfinite(root).all() & (diagonal < 1).all()
    return jnp.where(stable, square - 2 * cross + target.size, jnp.nan)


@partial(jax.jit, static_argnames="order")
def _loss_and_gradient(x: jax.Array, target: CovarianceTarget, order: int | None) -> jax.Array:
    def loss(x: jax.Array) -> jax.Array:
        weights = x.reshape(-1, len(target.rates)) ** 2
        return mismatch(weights[:-1], weights[-1], target, order)

    value, gradient = jax.value_and_grad(loss)(x)
    return jnp.append(gradient, value)  # one array, because each costs a transfer


def match_covariance(
    rates: np.ndarray,
    covariance: np.ndarray,
    start: LowRank,
    noise: float,
    *,
    order: int | None,
    max_iter: int,
    tol: float,
) -> tuple[LowRank, FitResult]:
    """Descend from a stable start, on the square roots of the weights. A weight that is zero stays so.

    `noise` is the variance of a normalised covariance. The loss is given in units of d times that, so
    that `tol` stands for the same share of a standard error whatever the size of the record.
    """
    d, unit = len(rates), noise * len(rates)
    target = target_of(rates / rates.mean(), covariance / rates.mean(), start)
    metric = unit / _curvature(start, target.rates)
    with jax.enable_x64(True):
        target = jax.device_put(target)
        weights, result = minimise_mismatch(
            lambda x: np.asarray(_loss_and_gradient(x, target, order)) / unit,
            np.vstack([start.w, start.diagonal]),
            metric,
            d,
            max_iter=max_iter,
            tol=tol,
        )
    return LowRank(weights[:-1], weights[:-1], weights[-1]), result


def _curvature(start: LowRank, rates: np.ndarray) -> np.ndarray:
    """Roughly the Hessian's diagonal. Φ[k, l] moves the whitened covariance by (D_k + D_l) / √(D_k D_l)."""
    weights, squares = np.vstack([start.w, start.diagonal]), start.w**2
    shared = np.outer(squares @ rates, 1 / rates) + np.outer(squares @ (1 / rates), rates)
    shared += 2 * squares.sum(axis=1, keepdims=True)
    by_weight = np.vstack([4 * shared + 1e-3 * shared.max(), np.full_like(rates, 8.0)])
    return 4 * by_weight * (weights + weights.mean(axis=1, keepdims=True) + 1e-3)

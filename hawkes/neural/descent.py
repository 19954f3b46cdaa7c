"""Adam on an equinox network, whose weights are kept as one vector so that a checkpoint is plain arrays."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

from hawkes.neural.training import Arrays

_LONGEST_GRADIENT = 5.0


class Adam:
    """Lowers `loss(network, batch)`, which returns the loss and whatever else it wants to hand on.

    Args:
        template: A network of the right shape.
        weight_decay: Applies to matrices, and not to biases.
    """

    def __init__(self, template: Any, loss: Callable[[Any, Any], Any], weight_decay: float) -> None:
        self.network_of = ravel_pytree(template)[1]
        decays = ravel_pytree(jax.tree.map(lambda leaf: np.full(leaf.shape, leaf.ndim > 1), template))[0]
        adam, clip = optax.scale_by_adam(), optax.clip_by_global_norm(_LONGEST_GRADIENT)

        def update(state: Arrays, batch: Any, rate: float) -> tuple[Arrays, Any]:
            weights = state["weights"]
            gradient, extra = jax.grad(lambda flat: loss(self.network_of(flat), batch), has_aux=True)(weights)
            gradient, _ = clip.update(jnp.nan_to_num(gradient, posinf=0, neginf=0), optax.EmptyState())
            move, moments = adam.update(
                gradient, optax.ScaleByAdamState(state["count"], state["mu"], state["nu"])
            )
            return {
                "weights": weights - rate * (move + weight_decay * decays * weights),
                **moments._asdict(),
            }, extra

        self.update = jax.jit(update)

    @staticmethod
    def start(network: Any) -> Arrays:
        weights = np.asarray(ravel_pytree(network)[0])
        return {"weights": weights, "count": np.zeros((), np.int32), "mu": 0 * weights, "nu": 0 * weights}

    @staticmethod
    def part_of(state: Arrays) -> Arrays:
        """What `update` takes of a larger state."""
        return {name: state[name] for name in ("weights", "count", "mu", "nu")}


def seeded(template: Any, seed: int) -> Any:
    """A network with Glorot's random matrices and zero biases. NumPy draws them, which compiles nothing."""
    rng = np.random.default_rng([seed, 0])

    def draw(leaf: Any) -> np.ndarray:
        bound = np.sqrt(6 / sum(leaf.shape)) if leaf.ndim > 1 else 0.0
        return rng.uniform(-bound, bound, leaf.shape).astype(np.float32)

    return jax.tree.map(draw, template)


def matrices(network: Any) -> tuple[np.ndarray, np.ndarray]:
    """An LSTM's `cell` and `head` as plain matrices with the bias last, to be run without JAX."""
    cell, head = jax.tree.map(np.asarray, (network.cell, network.head))
    return np.vstack([cell.weight_ih.T, cell.weight_hh.T, cell.bias]), np.vstack([head.weight.T, head.bias])

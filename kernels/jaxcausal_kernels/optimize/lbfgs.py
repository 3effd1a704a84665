"""Mode search with optax's L-BFGS, which needs gradients only."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def find_mode(
    log_density: Callable[[Array], Array], start: Array, scale: Array, max_steps: int = 200
) -> tuple[Array, Array]:
    """The mode uphill of `start`, and whether the search converged.

    `scale` is a rough square root of the covariance. The search runs in the coordinates that it
    whitens, so that the stopping rule is a fixed, small fraction of a standard deviation.
    """
    import optax  # slow to import, and the default path does without it

    def loss(white: Array) -> Array:
        return -log_density(start + scale @ white)

    solver = optax.lbfgs()
    value_and_grad = optax.value_and_grad_from_state(loss)
    tolerance = jnp.finfo(start.dtype).eps ** 0.3

    def converged(state: Any) -> Array:
        gradient = optax.tree.get(state, "grad")
        return (optax.tree.get(state, "count") > 0) & (jnp.linalg.norm(gradient) < tolerance)

    def unfinished(carry: tuple[Array, Any]) -> Array:
        return ~converged(carry[1]) & (optax.tree.get(carry[1], "count") < max_steps)

    def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        white, state = carry
        value, gradient = value_and_grad(white, state=state)
        update, state = solver.update(gradient, state, white, value=value, grad=gradient, value_fn=loss)
        return white + update, state

    origin = jnp.zeros_like(start)
    white, state = jax.lax.while_loop(unfinished, step, (origin, solver.init(origin)))
    return start + scale @ white, converged(state)

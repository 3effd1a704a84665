"""The search for a mode behind optax's interface, which every tailored proposal uses.

Optax is imported where it is used: it is slow to import, and most fits do without it.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Expansion, expand
from jaxcausal_kernels.optimize.newton import Ascent, Peak, positive_root

if TYPE_CHECKING:
    import optax

_Search = tuple[Array, "optax.OptState", Array, Array]
"""The position, the solver's state, the steps taken, and whether it has converged."""


def scale_by_newton() -> "optax.GradientTransformationExtraArgs":
    """Newton's method for a vector of parameters, as an optax transformation that minimises a loss.

    With gradient g and Hessian H the update is -H^-1 g. A ridge is added where H is not positive definite,
    and no parameter x moves by more than 1 + |x|. An update that raised the loss is taken back, and a
    quarter of it is tried instead. Its `update` needs the loss as `value=` and H as `hessian=`.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import scale_by_newton
    >>> solver, x = scale_by_newton(), jnp.zeros(1)
    >>> loss = lambda x: jnp.sum(jnp.exp(x) - 2 * x)
    >>> state = solver.init(x)
    >>> for _ in range(6):
    ...     update, state = solver.update(jax.grad(loss)(x), state, x, value=loss(x), hessian=jax.hessian(loss)(x))
    ...     x = x + update
    >>> print(f"{x[0]:.4f}")  # log 2
    0.6931
    """
    import optax

    def update(
        updates: Array, state: Ascent, params: Array, *, value: Array, hessian: Array, **unused: object
    ) -> tuple[Array, Ascent]:
        state = state.after(params, Expansion(-value, -updates, -hessian))
        return state.trial() - params, state

    return optax.GradientTransformationExtraArgs(Ascent.at, update)


def find_mode(
    log_density: Callable[[Array], Array],
    start: Array,
    solver: "optax.GradientTransformation | None" = None,
    *,
    expansion: Callable[[Array], Expansion] | None = None,
    tolerance: float,
    max_steps: int,
) -> Peak:
    """Climb from `start` with an optax solver, by default Newton's, until a step promises less than `tolerance`.

    `expansion` is a faster way to the derivatives than differentiating `log_density`. The compiler drops
    the Hessian from the steps of a solver that ignores it.
    """
    import optax

    rule = optax.with_extra_args_support(scale_by_newton() if solver is None else solver)
    expansion = expansion or functools.partial(expand, log_density)

    def loss(theta: Array, hessian: Array | None = None) -> Array:
        """Optax's line searches hand this function each extra argument that they do not use themselves."""
        return -log_density(theta)

    def step(search: _Search) -> _Search:
        theta, state, steps, _ = search
        value, gradient, hessian = jax.tree.map(jnp.negative, expansion(theta))
        extra = {"value": value, "grad": gradient, "hessian": hessian, "value_fn": loss}
        update, state = rule.update(gradient, state, theta, **extra)
        # Without the curvature, the gain of one step says less of what remains, so it must be far smaller.
        done = state.converged(tolerance) if isinstance(state, Ascent) else jnp.abs(gradient @ update) < tolerance / 1e3
        return optax.apply_updates(theta, update), state, steps + 1, done

    first = start, rule.init(start), jnp.array(0), jnp.array(False)
    theta, state, _, done = jax.lax.while_loop(lambda search: ~search[3] & (search[2] < max_steps), step, first)
    if isinstance(state, Ascent):
        return state.peak(done)
    value, _, hessian = expansion(theta)
    root, concave = positive_root(-hessian)
    return Peak(theta, value, root, done & concave)

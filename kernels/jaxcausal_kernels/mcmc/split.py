"""Split Hamiltonian dynamics (Shahbaba et al. 2014), for a target that is a standard normal times a residual.

The normal's own flow is a rotation, which is followed exactly. Only the residual kicks it, so a path takes far
fewer gradients than leapfrog steps would. BlackJAX has no such integrator.

Any force that depends on the position alone leaves a path reversible and its volume unchanged. So the force may
be rough, as from rows in float32, and the chain is still exact if the decision uses the true residual.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

Field = Callable[[Array], Array]


def split_path(force: Field, position: Array, momentum: Array, angle: Array, kicks: Array) -> tuple[Array, Array]:
    """The end of `kicks` turns by `angle`, each kicked half way; and the log ratio but for the residual's change."""
    cosine, sine = jnp.cos(angle / 2), jnp.sin(angle / 2)
    half_turn, first = jnp.array([[cosine, sine], [-sine, cosine]]), jnp.stack([position, momentum])

    def step(_: int, phase: Array) -> Array:
        phase = half_turn @ phase
        return half_turn @ phase.at[1].add(angle * force(phase[0]))

    last = jax.lax.fori_loop(0, kicks.astype(int), step, first)
    return last[0], jnp.sum(first**2 - last**2) / 2

"""Chib's tailored proposal: a multivariate t at the mode, scaled by the curvature there."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.mcmc.laws import Student, draw
from jaxcausal_kernels.mcmc.sampler import MoveInfo, metropolis
from jaxcausal_kernels.optimize.mode import find_mode

if TYPE_CHECKING:
    from optax import GradientTransformation


def tailor(
    log_density: Callable[[Array], Array], start: Array, solver: "GradientTransformation | None" = None
) -> Student:
    """The tailored proposal of a small block. `start` must not depend on the block's current value."""
    peak = find_mode(log_density, start, solver, tolerance=0.05, max_steps=20 if solver is None else 200)
    return Student(peak.theta, peak.root)


def tailored_move(
    key: Array, current: Array, log_density: Callable[[Array], Array], proposal: Student
) -> tuple[Array, MoveInfo]:
    """One Metropolis-Hastings step of a block, from a proposal that does not depend on its current value."""
    proposed, _, uniform = draw(key, proposal, 1, current.dtype)
    points = jnp.concatenate([proposed, current[None]])
    log_weight = jax.vmap(lambda at: log_density(at) - proposal.log_prob(at))(points)
    return metropolis(uniform[0], log_weight[0] - log_weight[1], points[0], current)

"""Coordinates in which a joint model's posterior is close to standard normal.

Near the marginal mode, a group's log likelihood is close to a quadratic in its effects whose linear term
moves with the shared parameters. With the effects' own normal law, that gives their conditional law in
closed form for any shared parameters. Standardising by it is the centred parameterisation for a large
group, the non-centred one for a small group, and the right blend in between, so no funnel is left.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxcausal_kernels.approx.integrated import climb
from jaxcausal_kernels.approx.laplace import Bell, covariance_times, inverse_roots, times
from jaxcausal_kernels.core.joint import JointModel
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.mcmc.laws import inverse_root, log_volume, normal
from jaxcausal_kernels.special import normal_log_pdf


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Transport:
    """A map from standard normal vectors to theta, and so also a law of theta."""

    model: JointModel = field(metadata={"static": True})
    mode: Array  # of the shared parameters
    scale: Array  # an upper triangular square root of their covariance
    curvature: Array  # (dimension, dimension, groups): minus the Hessian of each quadratic
    pull: Array  # (dimension, groups): its linear term at the mode
    slopes: Array  # (shared, dimension, groups): how that term moves

    def bell(self, shared: Array) -> Bell:
        """The approximate law of each group's standard normal effects, given the shared parameters and the data."""
        precision, loading = self._precision(shared)
        scale = inverse_roots(precision)
        pull = self.pull + jnp.tensordot(shared - self.mode, self.slopes, 1)
        return Bell(covariance_times(scale, loading.T @ pull), scale)

    def forward(self, white: Array) -> tuple[Array, Array]:
        """Theta, and the log Jacobian determinant of the map to it."""
        shared, effects = self.model.split(white)
        shared = self.mode + self.scale @ shared
        bell = self.bell(shared)
        return self.model.join(shared, bell.place(effects)), log_volume(self.scale) + jnp.sum(bell.log_volume)

    def backward(self, theta: Array) -> Array:
        """The inverse of `forward`."""
        shared, effects = self.model.split(theta)
        return self.model.join(solve_triangular(self.scale, shared - self.mode), self.standardise(shared, effects))

    def standardise(self, shared: Array, effects: Array) -> Array:
        """The coordinates of these effects in their bell."""
        centre, scale = self.bell(shared)
        return times(scale.swapaxes(0, 1), times(self._precision(shared)[0], effects - centre))

    def _precision(self, shared: Array) -> tuple[Array, Array]:
        loading = self.model.loading(shared)
        size = len(loading)
        flat = jnp.kron(loading, loading).T @ self.curvature.reshape(size**2, -1)
        return flat.reshape(self.curvature.shape) + jnp.eye(size, dtype=shared.dtype)[..., None], loading

    @property
    def centre(self) -> Array:
        return self.model.join(self.mode, self.bell(self.mode).centre)

    @property
    def multimodal(self) -> Array:
        return jnp.zeros(self.mode.shape[:-1], bool)

    @property
    def uniforms(self) -> int:
        return self.model.size

    def place(self, uniform: Array) -> tuple[Array, Array]:
        white = normal(uniform)
        theta, log_jacobian = jax.vmap(self.forward)(white)
        return theta, jnp.sum(normal_log_pdf(white), axis=1) - log_jacobian

    def log_prob(self, theta: Array) -> Array:
        white = self.backward(theta)
        return jnp.sum(normal_log_pdf(white)) - self.forward(white)[1]


def transport(model: JointModel, problem: Problem) -> Transport:
    """Expand each group's log likelihood at the mode of the Laplace approximation to the marginal posterior."""

    def outputs(shared: Array, each: Array, bell: Bell) -> tuple[Array, ...]:
        loading = model.loading(shared)
        # At a group's mode the slope of its log likelihood balances that of its effects' law.
        return loading @ bell.centre, inverse_root(loading) @ bell.centre, inverse_root(loading), bell.scale

    start = model.starts(problem.data, jnp.zeros((1, 0), problem.data.weight.dtype))[0]
    peak, _, (effects, slope, unload, scale), (effect_moves, slope_moves, _, _) = climb(
        model, 1, problem, start, 1e-2, outputs
    )
    root = inverse_roots(jnp.einsum("ikg,jkg->ijg", scale, scale))
    gained = jnp.einsum("ikg,jkg->ijg", root, root) - jnp.eye(len(root), dtype=root.dtype)[..., None]
    curvature = jnp.einsum("ai,ijg,bj->abg", unload, gained, unload)
    slopes = slope_moves + jax.vmap(times, (None, 0))(curvature, effect_moves)
    return Transport(model, peak.theta, inverse_root(peak.root), curvature, slope + times(curvature, effects), slopes)

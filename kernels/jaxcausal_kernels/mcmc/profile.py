"""The profile proposal: the Laplace marginal of the correlations, and a conditional t for the rest.

It writes theta as mode(z) + scale(z) e, where z are the profiled coordinates, the mode and the scale
are splines through the sweep's grid, and e is close to standard normal under the posterior.
"""

import math
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxcausal_kernels.core.batching import tiled_map
from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.mcmc import laws
from jaxcausal_kernels.mcmc.laws import DEFENCE, DEFENCE_DF, inverse_root, log_volume
from jaxcausal_kernels.optimize import spline
from jaxcausal_kernels.optimize.maxima import RIVAL_GAP, summits
from jaxcausal_kernels.optimize.profile import Surface, mass_box, sweep
from jaxcausal_kernels.optimize.spline import Box

REACH = 5.0
"""No grid goes beyond this atanh rho. The heavy tail of the marginal covers what lies further."""
CELLS = 64
FLATTENING = 0.95
"""The power of the Laplace marginal that is proposed, since too wide costs far less than too narrow."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Marginal:
    """A law of the profiled coordinates: constant on each cell of a box, plus a t over the whole space."""

    box: Box
    log_mass: Array  # of each cell, with an axis for each coordinate
    cumulative: Array  # mass, along the flattened cells

    @property
    def uniforms(self) -> int:
        return self.log_mass.ndim + 3

    def place(self, uniform: Array) -> Array:
        """The point for one vector of uniforms."""
        part, choice, within = uniform[0], uniform[1:3], uniform[3:]
        cell = jnp.searchsorted(self.cumulative[:-1], choice[0] * self.cumulative[-1])
        inside = (jnp.stack(jnp.unravel_index(cell, self.log_mass.shape)) + within) / CELLS
        outside = 0.5 + laws.student_scale(choice) * laws.normal(within) / 3
        return self.box.point(jnp.where(part < DEFENCE, outside, inside))

    def log_prob(self, point: Array) -> Array:
        dimension, share = self.log_mass.ndim, self.box.share(point)
        cell = jnp.clip(share * CELLS, 0, CELLS - 1).astype(int)
        inside = self.log_mass[tuple(cell)] + math.log((1 - DEFENCE) * CELLS**dimension)
        inside = jnp.where(jnp.all((share >= 0) & (share <= 1)), inside, -jnp.inf)
        outside = laws.student_log_prob(jnp.sum((3 * share - 1.5) ** 2), dimension, DEFENCE_DF)
        total = jnp.logaddexp(inside, outside + math.log(DEFENCE * 3**dimension))
        return total - jnp.sum(jnp.log(self.box.width))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ProfileProposal:
    """A normalised density of theta. `modes` and `scales` cover the coordinates that are not profiled."""

    profiled: tuple[int, ...] = field(metadata={"static": True})
    wide: float = field(metadata={"static": True})  # as in `defensive`
    marginal: Marginal
    grid: Box
    modes: Array  # (nodes, free)
    scales: Array  # (nodes, free, free), upper triangular square roots of the conditional covariances
    centre: Array  # theta at the highest node
    multimodal: Array

    @property
    def _free(self) -> np.ndarray:
        return np.setdiff1d(np.arange(self.centre.size), self.profiled)

    def conditional(self, site: Array) -> tuple[Array, Array]:
        """The mode and scale of the free coordinates, where the profiled ones equal `site`."""
        weights = spline.weights(self.grid, site)
        return weights @ self.modes, jnp.tensordot(weights, self.scales, 1)

    def join(self, site: Array, free: Array) -> Array:
        """Theta from its two parts."""
        first = self.profiled[0]
        return jnp.concatenate([free[:first], site, free[first:]])

    def whiten(self, theta: Array) -> tuple[Array, Array]:
        """The (z, e) of a theta."""
        site = theta[np.array(self.profiled)]
        mode, scale = self.conditional(site)
        return site, solve_triangular(scale, theta[self._free] - mode)

    def _colour(self, site: Array, white: Array) -> tuple[Array, Array]:
        mode, scale = self.conditional(site)
        log_prob = (
            self.marginal.log_prob(site)
            + laws.defensive_log_prob(white @ white, white.size, self.wide)
            - log_volume(scale)
        )
        return self.join(site, mode + jnp.sum(scale * white, axis=1)), log_prob

    @property
    def uniforms(self) -> int:
        return self.marginal.uniforms + laws.defensive_uniforms(self._free.size)

    def place(self, uniform: Array) -> tuple[Array, Array]:
        for_site, for_white = jnp.split(uniform, [self.marginal.uniforms], axis=1)
        parts = jax.vmap(self.marginal.place)(for_site), laws.defensive(for_white, self.wide)
        return tiled_map(lambda part: self._colour(*part), parts, min(self._free.size**2 // 16, 512))

    def log_prob(self, theta: Array) -> Array:
        return self._colour(*self.whiten(theta))[1]


def profile_proposal(model: Model, problem: Problem) -> ProfileProposal:
    """Sweep the posterior and build the proposal."""
    return surface_proposal(sweep(model, problem, REACH)[1], model.profiled, problem.data.weight.size)


def surface_proposal(surface: Surface, profiled: tuple[int, ...], units: int) -> ProfileProposal:
    """The proposal from the last pass of a sweep, for a posterior of this many independent units."""
    mass = mass_box(surface)
    height = FLATTENING * spline.on_lattice(surface.box, surface.height, mass, (np.arange(CELLS) + 0.5) / CELLS)
    log_mass = height - jax.nn.logsumexp(height)
    marginal = Marginal(mass, log_mass, jnp.cumsum(jnp.exp(log_mass).ravel()))
    free = np.setdiff1d(np.arange(surface.theta.shape[1]), profiled)
    scales = jax.vmap(inverse_root)(surface.root[:, free][:, :, free])
    centre = surface.theta[jnp.argmax(surface.height)]
    multimodal = jnp.sum(summits(height) & (height.ravel() > jnp.max(height) - RIVAL_GAP)) > 1
    modes = surface.theta[:, free]
    # The conditional's departure from a normal law shrinks as (parameters squared) / units. A small
    # sample may also come close to separation, whatever its parameters.
    wide = float(np.clip(max(0.1 * free.size**2 / units, (100 / units) ** 2), 0.03, laws.WIDE))
    return ProfileProposal(profiled, wide, marginal, surface.box, modes, scales, centre, multimodal)

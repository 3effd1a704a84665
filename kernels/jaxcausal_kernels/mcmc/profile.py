"""The profile proposal: the Laplace marginal of the correlations, and a conditional t for the rest.

It writes theta as mode(z) + scale(z) e, where z are the profiled coordinates, the mode and the scale
are splines through the sweep's grid, and e is close to standard normal under the posterior.
"""

import functools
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
from jaxcausal_kernels.mcmc.laws import (
    DEFENCE,
    DEFENCE_DF,
    Mask,
    Number,
    inverse_root,
    log_volume,
    real_block,
    real_part,
    real_size,
)
from jaxcausal_kernels.mcmc.tilt import Tilt
from jaxcausal_kernels.optimize import spline
from jaxcausal_kernels.optimize.maxima import RIVAL_GAP, summits
from jaxcausal_kernels.optimize.profile import mass_box, sweep
from jaxcausal_kernels.optimize.spline import Box
from jaxcausal_kernels.optimize.surface import Surface
from jaxcausal_kernels.special import normal_log_pdf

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
    mask: Mask = None  # the mass is even along a masked side, whose coordinate takes no notice of the box

    @property
    def uniforms(self) -> int:
        return self.log_mass.ndim + 3

    def place(self, uniform: Array) -> Array:
        """The point for one vector of uniforms."""
        part, choice, within = uniform[0], uniform[1:3], uniform[3:]
        cell = jnp.searchsorted(self.cumulative[:-1], choice[0] * self.cumulative[-1])
        inside = (jnp.stack(jnp.unravel_index(cell, self.log_mass.shape)) + within) / CELLS
        outside = 0.5 + laws.student_scale(choice) * laws.normal(within) / 3
        point = self.box.point(jnp.where(part < DEFENCE, outside, inside))
        return point if self.mask is None else jnp.where(self.mask, point, laws.normal(within))

    def log_prob(self, point: Array) -> Array:
        share = self.box.share(point)
        share = share if self.mask is None else jnp.where(self.mask, share, 0.5)
        cell, dimension = jnp.clip(share * CELLS, 0, CELLS - 1).astype(int), real_size(self.mask, point)
        inside = self.log_mass[tuple(cell)] + math.log((1 - DEFENCE) * CELLS**point.size)
        inside = jnp.where(jnp.all((share >= 0) & (share <= 1)), inside, -jnp.inf)
        outside = laws.student_log_prob(jnp.sum((3 * share - 1.5) ** 2), dimension, DEFENCE_DF)
        total = jnp.logaddexp(inside, outside + math.log(DEFENCE) + dimension * math.log(3))
        sides = -jnp.log(self.box.width)
        return total + jnp.sum(sides if self.mask is None else jnp.where(self.mask, sides, normal_log_pdf(point)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ProfileProposal:
    """A normalised density of theta. `modes` and `scales` cover the coordinates that are not profiled."""

    profiled: tuple[int, ...] = field(metadata={"static": True})
    wide: Array  # as in `defensive`
    marginal: Marginal
    grid: Box
    modes: Array  # (nodes, free)
    scales: Array  # (nodes, free, free), upper triangular square roots of the conditional covariances
    centre: Array  # theta at the highest node
    multimodal: Array
    mask: Mask = None  # of the coordinates that are not profiled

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
        """Theta, and its log density less that of `white`."""
        mode, scale = self.conditional(site)
        return self.join(site, mode + jnp.sum(scale * white, axis=1)), self.marginal.log_prob(site) - log_volume(scale)

    def plain_log_prob(self, plain: Array, tilt: Tilt | None = None) -> Array:
        """The log density of e at the image of `plain` under the tilt."""
        value = laws.spherical_log_prob(functools.partial(laws.defensive_log_prob, wide=self.wide), self.mask, plain)
        return value if tilt is None else value - tilt.log_jacobian(plain)

    @property
    def uniforms(self) -> int:
        return self.marginal.uniforms + laws.defensive_uniforms(self._free.size)

    def place_tilted(self, uniform: Array, tilt: Tilt | None) -> tuple[Array, Array, Array, Array]:
        """Theta for each row of uniforms, its log density less that of e, and e before and after the tilt."""
        for_site, for_white = jnp.split(uniform, [self.marginal.uniforms], axis=1)
        plain = laws.defensive(for_white, self.wide, self.mask)
        parts = jax.vmap(self.marginal.place)(for_site), plain if tilt is None else tilt.forward(plain)
        theta, log_prob = tiled_map(lambda part: self._colour(*part), parts, min(self._free.size**2 // 16, 512))
        return theta, log_prob, plain, parts[1]

    def place(self, uniform: Array) -> tuple[Array, Array]:
        theta, log_prob, plain, _ = self.place_tilted(uniform, None)
        return theta, log_prob + self.plain_log_prob(plain)

    def log_prob(self, theta: Array) -> Array:
        site, white = self.whiten(theta)
        return self._colour(site, white)[1] + self.plain_log_prob(white)


def profile_proposal(model: Model, problem: Problem) -> ProfileProposal:
    """Sweep the posterior and build the proposal."""
    mask, weight = model.mask(problem.data), problem.data.weight
    units = weight.size if mask is None else jnp.sum(weight > 0)
    return surface_proposal(sweep(model, problem, REACH)[1], model.profiled, units, mask)


def surface_proposal(surface: Surface, profiled: tuple[int, ...], units: Number, mask: Mask = None) -> ProfileProposal:
    """The proposal from the last pass of a sweep, for a posterior of this many independent units."""
    free = np.setdiff1d(np.arange(surface.theta.shape[1]), profiled)
    sides, mask = (None, None) if mask is None else (mask[np.array(profiled)], mask[free])
    mass = mass_box(surface)
    height = FLATTENING * spline.on_lattice(surface.box, surface.height, mass, (np.arange(CELLS) + 0.5) / CELLS)
    counted: Array | bool = True
    if sides is not None:
        for side in range(height.ndim):
            height = jnp.where(sides[side], height, jnp.max(height, axis=side, keepdims=True))
        # Along a masked side every cell is as high as the first.
        counted = jnp.all(sides | (spline.lattice(np.arange(CELLS), height.ndim) == 0), axis=1)
    rivals = counted & summits(height) & (height.ravel() > jnp.max(height) - RIVAL_GAP)
    log_mass = height - jax.nn.logsumexp(height)
    marginal = Marginal(mass, log_mass, jnp.cumsum(jnp.exp(log_mass).ravel()), sides)
    scales = real_block(mask, jax.vmap(inverse_root)(surface.root[:, free][:, :, free]))
    centre = surface.theta[jnp.argmax(surface.height)]
    modes = real_part(mask, surface.theta[:, free])
    # The conditional's departure from a normal law shrinks as (parameters squared) / units. A small
    # sample may also come close to separation, whatever its parameters.
    wide = jnp.maximum(0.1 * real_size(mask, modes) ** 2 / units, (100 / units) ** 2)
    wide = jnp.clip(wide, 0.03, laws.WIDE).astype(modes.dtype)
    return ProfileProposal(profiled, wide, marginal, surface.box, modes, scales, centre, jnp.sum(rivals) > 1, mask)

"""A normal law at a mode, skewed by a Knothe-Rosenblatt map to match the posterior's third derivatives there.

In coordinates u that whiten the mode, the log posterior is -|u|^2 / 2 + T(u, u, u) / 6 + O(1 / n). The map

    u_i = shift_i + sum_{j, k > i} T_ijk z_j z_k / 2 + exp(sum_{j > i} T_iij z_j / 2) lean(z_i, T_iii)

carries a standard normal z to a law with that same cubic term. It is triangular, so its Jacobian is a product
and its inverse a recursion. The log weights then vary by O(1 / n), where a normal's vary by O(1 / sqrt(n)).
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.batching import tiled_map
from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.mcmc.laws import (
    Mask,
    defensive,
    defensive_log_prob,
    inverse_root,
    lean,
    lean_slope,
    log_volume,
    spherical_log_prob,
    straighten,
)
from jaxcausal_kernels.mcmc.proposals import ModeMixture
from jaxcausal_kernels.optimize.profile import ascent_cost
from jaxcausal_kernels.special import log

MOST_SIZE = 96
"""A draw costs the cube of the real coordinates, which beyond this outweighs the density. Padding may double it."""
PROBE = 0.5
"""The step, in sds, over which Hessians are differenced."""
MOST_THIRD = 0.7
"""Larger third derivatives are cut to this: the expansion means little there, and the map must stay monotone."""
FEWEST_ROWS = 5
"""For each parameter of a component. With fewer, each way to allot a few rows to it can be a mode of its own."""
WIDE = 0.1
"""As in `defensive`. The unskewed laws beside it guard the tails too."""
KEPT = 0.05
"""The part of its mode's share that stays with the unskewed law."""


def _bent(mask: Array) -> tuple[Array, Array]:
    """The coordinates in falling order, the real ones first, and how many of them the map bends."""
    size = jnp.sum(mask)
    return jnp.argsort(mask, stable=True)[::-1], jnp.where(size > MOST_SIZE, 0, size)


class SkewMap(NamedTuple):
    """The map from z to theta. Its methods take points as columns."""

    mode: Array
    root: Array  # Cholesky factor of the curvature
    scale: Array  # its `inverse_root`
    shift: Array
    third: Array  # T_ijk / 2 where j, k > i, and 0 elsewhere
    spread: Array  # T_iij / 2 where j > i
    lean: Array  # T_iii
    mask: Mask = None  # the map is the identity on masked coordinates

    def solve(self, points: Array, white: Array, forward: Array) -> tuple[Array, Array]:
        """Theta and its log density: the image of `white` where `forward`, and `points` elsewhere."""
        z, u = white, self.root.T @ (points - self.mode[:, None])
        order, count = (jnp.arange(len(z))[::-1], len(z)) if self.mask is None else _bent(self.mask)
        if self.mask is not None:
            z = u = jnp.where(forward, z, u)

        def coordinate(step: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
            (z, u), i = both, order[step]
            centre = self.shift[i] + jnp.sum(self.third[i] @ z * z, axis=0)
            width, third = jnp.exp(self.spread[i] @ z), self.lean[i]
            image, source = centre + width * lean(z[i], third), straighten((u[i] - centre) / width, third)
            return z.at[i].set(jnp.where(forward, z[i], source)), u.at[i].set(jnp.where(forward, image, u[i]))

        z, u = jax.lax.fori_loop(0, count, coordinate, (z, u))
        slopes = lean_slope(z, self.lean[:, None])
        log_jacobian = jnp.sum(self.spread, axis=0) @ z + log(jnp.prod(slopes, axis=0)) - log_volume(self.root)
        value = spherical_log_prob(functools.partial(defensive_log_prob, wide=WIDE), self.mask, z, 0) - log_jacobian
        # The recursion overflows only where the density underflows.
        value = jnp.where(jnp.isfinite(value), value, -jnp.inf)
        return jnp.where(forward, self.mode[:, None] + self.scale @ u, points), value


def skew_map(model: Model, problem: Problem, mode: Array, root: Array, mask: Mask = None) -> SkewMap:
    """The map at a mode, from a Hessian along each axis. It has no skew where one of them is not finite."""
    scale, i = inverse_root(root), np.arange(len(mode))

    def change(axis: Array) -> Array:
        return scale.T @ model.expand_density(mode + PROBE * axis, problem.working).hessian @ scale

    identity = jnp.eye(len(i), dtype=mode.dtype)
    if mask is None:
        hessians = tiled_map(change, scale.T, ascent_cost(model, problem))
    else:
        order, count = _bent(mask)
        flat = jnp.broadcast_to(-identity, (len(i),) * 3)
        hessians = jax.lax.fori_loop(
            0, count, lambda k, so_far: so_far.at[order[k]].set(change(scale.T[order[k]])), flat
        )
    third = (hessians + identity) / PROBE
    third = (third + third.transpose(1, 0, 2) + third.transpose(2, 1, 0)) / 3
    third = jnp.where(jnp.all(jnp.isfinite(third)), jnp.clip(third, -MOST_THIRD, MOST_THIRD), 0)
    later, spread, own = i[:, None] < i, jnp.triu(third[i, i], 1) / 2, third[i, i, i]
    # The shift cancels the linear term that the Jacobian adds to the log density.
    shift = jnp.sum(spread, axis=0) + own / 3
    return SkewMap(mode, root, scale, shift, third * (later[:, None] & later[..., None]) / 2, spread, own, mask)


class SkewedMixture(NamedTuple):
    """A mixture at the modes, and with the probability `share` a skewed law at the heaviest.

    Where components can be relabelled, the skewed law is cut to the labelling nearest its mode. A draw beyond
    the cut gets an infinite density, and so no weight. That spares inverting the map at every labelling.
    """

    mixture: ModeMixture
    skew: SkewMap | None
    share: Array
    hides_modes: Array  # a component has so few rows that the search may have missed modes

    @property
    def centre(self) -> Array:
        return self.mixture.centre

    @property
    def multimodal(self) -> Array:
        return self.mixture.multimodal

    @property
    def uniforms(self) -> int:
        return self.mixture.uniforms + 1

    def _nearest(self, skew: SkewMap, theta: Array) -> tuple[Array, Array]:
        """Each row of theta under the labelling nearest the mode, and whether that is its own."""
        if self.mixture.relabellings is None:
            return theta, jnp.ones(len(theta), bool)
        copies = theta @ self.mixture.relabellings.mT
        best = jnp.argmin(jnp.sum(((copies - skew.mode) @ skew.root) ** 2, axis=-1), axis=0)
        return copies[best, np.arange(len(theta))], best == 0

    def _complete(self, theta: Array, white: Array, forward: Array) -> tuple[Array, Array, Array]:
        """The points as `SkewMap.solve` gives them, their log density, and that under the skewed law alone."""
        skewed = jnp.full(len(theta), -jnp.inf, theta.dtype)
        cut = jnp.zeros_like(forward)
        if self.skew is not None:
            image, skewed = self.skew.solve(self._nearest(self.skew, theta)[0].T, white.T, forward)
            theta = jnp.where(forward[:, None], image.T, theta)
            skewed -= math.log(len(self.mixture.copies(self.centre)))
            cut = forward & ~self._nearest(self.skew, theta)[1]
        plain = jnp.log1p(-self.share) + self.mixture.log_probs(theta.T)
        return theta, jnp.where(cut, jnp.inf, jnp.logaddexp(jnp.log(self.share) + skewed, plain)), skewed

    def place_both(self, uniform: Array) -> tuple[Array, Array, Array]:
        """`place`, and each point's log density under the skewed law alone."""
        plain, white = self.mixture.place(uniform[:, 1:])[0], defensive(uniform[:, 2:], WIDE, self.mixture.mask)
        return self._complete(plain, white, uniform[:, 0] < self.share)

    def place(self, uniform: Array) -> tuple[Array, Array]:
        return self.place_both(uniform)[:2]

    def log_probs(self, points: Array) -> Array:
        return self._complete(points.T, jnp.zeros_like(points.T), jnp.zeros(points.shape[1], bool))[1]

    def log_prob(self, theta: Array) -> Array:
        return self.log_probs(theta[:, None])[0]


def unskewed(proposal: SkewedMixture | ModeMixture) -> ModeMixture:
    """The mixture, with the skewed law's share given back to the heaviest mode."""
    if isinstance(proposal, ModeMixture):
        return proposal
    shares = ((1 - proposal.share) * jnp.exp(proposal.mixture.log_shares)).at[0].add(proposal.share)
    return proposal.mixture._replace(log_shares=jnp.log(shares))


def skewed_mixture(model: Model, problem: Problem, found: ModeMixture, rows: Array) -> SkewedMixture:
    """The mixture, with most of its heaviest mode's share given to the skewed law.

    `rows` is how many the model's smallest component has for each of its parameters.
    """
    hides_modes = rows < FEWEST_ROWS
    if model.size > MOST_SIZE * (1 if found.mask is None else 2):
        return SkewedMixture(found, None, jnp.zeros_like(found.log_shares[0]), hides_modes)
    rest = found._replace(log_shares=jax.nn.log_softmax(found.log_shares.at[0].add(math.log(KEPT))))
    share = (1 - KEPT) * jnp.exp(found.log_shares[0])
    return SkewedMixture(rest, skew_map(model, problem, found.modes[0], found.roots[0], found.mask), share, hides_modes)

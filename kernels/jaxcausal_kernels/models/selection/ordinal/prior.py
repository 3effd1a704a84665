"""Li and Tobias's prior, and the law of `partial`, the outcomes' correlation given the selection error.

The data cannot change that law, so theta leaves `partial` out and the prior integrates it out.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import Law
from jaxcausal_kernels.core.coefficients import JointNormal
from jaxcausal_kernels.core.layout import Choice, Layout
from jaxcausal_kernels.core.scalars import Cutpoints
from jaxcausal_kernels.models.selection.ordinal.effects import error_law
from jaxcausal_kernels.models.selection.ordinal.rescaled import Rescaled, log_jacobian, rescale, restore
from jaxcausal_kernels.random.wishart import RestrictedInverseWishart


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class LiTobias(JointNormal):
    """The paper's law of the rescaled parameters, which takes the place of those of the gaps, correlations and sigmas.

    The coefficients are normal, the gaps uniform, and each component's covariance a restricted inverse Wishart.
    """

    layout: Layout = field(metadata={"static": True})
    covariance: RestrictedInverseWishart  # its scale is 0 in the rest of the first row
    weights: Law | None = None  # of a mixture, whose top cutpoints depend on them
    masks: Arrays = field(default_factory=Arrays)

    def resolved(self, scaling: Arrays) -> Self:
        masks = Arrays({name: scaling[name] for block in self.blocks for name in block.known})
        return dataclasses.replace(super().resolved(scaling), masks=masks)

    def log_rescaled(self, rescaled: Rescaled) -> Array:
        """The log density on the rescaled axes."""
        covariances = jnp.sum(jax.vmap(self.covariance.log_prob)(rescaled.covariances))
        return self.gaussian.log_prob(rescaled.coefficients) + covariances + 2 * math.lgamma(rescaled.gaps.shape[1])

    def _partial_grids(self, parameters: Arrays, count: int) -> tuple[Array, Array]:
        """Each component's `_partial_grid`."""
        rho, sigma, _, _ = error_law(parameters)
        tops = jnp.sum(parameters.gaps, axis=1)
        return jax.vmap(lambda rho, sigma: self._partial_grid(rho, tops / sigma, count), 1)(rho, sigma)

    def _partial_grid(self, rho: Array, tops: Array, count: int) -> tuple[Array, Array]:
        """Even nodes z = atanh(partial) over its mass, and their log densities over the density at 0.

        That is (df + 2) log cosh z - a sinh^2 z + b sinh 2z, or a cosh centred on the mode of the last two terms.
        """
        (df, scale), sd = self.covariance, jnp.sqrt(1 - rho**2)
        spread = (scale[1:, 1:] * jnp.outer(tops, tops) + scale[0, 0] * jnp.outer(rho, rho)) / jnp.outer(sd, sd)
        a, b = jnp.trace(spread) / 2, spread[0, 1] / 2
        curvature, reach = jnp.sqrt(a * a / 4 - b * b), jnp.zeros_like(a)
        for _ in range(3):
            depth = (25 + (df + 2) * reach) / curvature
            reach = jnp.log1p(depth + jnp.sqrt(depth * (depth + 2))) / 2
        z = jax.lax.stop_gradient(jnp.arctanh(2 * b / a) / 2 + reach * np.linspace(-1, 1, count, dtype=rho.dtype))
        growth = jnp.exp(z)
        sinh, cosh = (growth - 1 / growth) / 2, (growth + 1 / growth) / 2
        return z, (df + 2) * jnp.log(cosh) + sinh * (2 * b * cosh - a * sinh)

    def log_prob(self, values: Arrays) -> Array:
        z, log_density = self._partial_grids(values, 64)
        at_zero = self.log_rescaled(rescale(self.layout, values, jnp.zeros_like(z[:, 0])))
        integrals = jax.nn.logsumexp(log_density, axis=1) + jnp.log(z[:, 1] - z[:, 0])
        return at_zero + log_jacobian(self.layout, values) + jnp.sum(integrals)

    def partial_quantile(self, parameters: Arrays, level: Array) -> Array:
        """Return each component's quantile of `partial`, given the parameters."""
        z, log_density = self._partial_grids(parameters, 512)
        mass, levels = jax.nn.softmax(log_density), jnp.broadcast_to(level, len(z))
        return jnp.tanh(jax.vmap(jnp.interp)(levels, jnp.cumsum(mass, axis=1) - mass / 2, z))

    def draw(self, keys: Mapping[str, Array]) -> Arrays:
        coefficients = self.gaussian.draw(keys["coefficients"])
        gap_key, covariance_key = jax.random.split(keys["errors"])
        gaps = jax.random.exponential(gap_key, self.layout.block("gaps", Cutpoints).shape, coefficients.dtype)
        if self.weights is None:
            weights, covariance_keys = jnp.ones(1), covariance_key[None]
        else:
            # With the same keys, these are the weights that their own law draws.
            weights = self.weights.draw(keys)["weights"]
            covariance_keys = jax.random.split(covariance_key, weights.size)
        covariances = jax.vmap(self.covariance.draw)(covariance_keys)
        rescaled = Rescaled(coefficients, gaps / jnp.sum(gaps, 1, keepdims=True), covariances, weights, None)
        return restore(self.layout, rescaled, self.masks)[0]


def li_tobias(layout: Layout, choice: Choice, covariance: RestrictedInverseWishart) -> Choice:
    """Return the paper's prior. It keeps the laws of nu and the weights, and rescales that of the coefficients."""
    normal = choice["coefficients"]
    assert isinstance(normal, JointNormal)
    law = LiTobias(normal.blocks, normal.named, layout=layout, covariance=covariance, weights=choice.get("weights"))
    return {name: own for name, own in choice.items() if name not in ("gaps", "rho", "sigma")} | {"coefficients": law}


def partial_quantile(law: Law, parameters: Arrays, level: Array) -> Array:
    """Return quantiles of `partial` given the parameters. It is uniform unless the coefficients' law is the paper's."""
    return law.partial_quantile(parameters, level) if isinstance(law, LiTobias) else 2 * level - 1

"""Li and Tobias's prior, and the law of `partial`, the outcomes' correlation given the selection error.

The data cannot change that law, so theta leaves `partial` out and the prior integrates it out.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import Law
from jaxcausal_kernels.core.coefficients import JointNormal
from jaxcausal_kernels.core.layout import Choice, Layout
from jaxcausal_kernels.core.scalars import Cutpoints
from jaxcausal_kernels.models.selection.ordinal.rescaled import Rescaled, log_jacobian, rescale, restore
from jaxcausal_kernels.random.wishart import RestrictedInverseWishart


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class LiTobias(JointNormal):
    """The paper's law of the rescaled parameters, which takes the place of those of the gaps and the correlations.

    The coefficients are normal, the gaps uniform, and the covariance a restricted inverse Wishart.
    """

    layout: Layout = field(metadata={"static": True})
    covariance: RestrictedInverseWishart  # its scale is 0 in the rest of the first row

    def log_rescaled(self, rescaled: Rescaled) -> Array:
        """The log density on the rescaled axes."""
        total = self.gaussian.log_prob(rescaled.coefficients) + self.covariance.log_prob(rescaled.covariances[0])
        return total + 2 * math.lgamma(rescaled.gaps.shape[1])

    def _partial_grid(self, parameters: Arrays, count: int) -> tuple[Array, Array]:
        """Even nodes z = atanh(partial) over its mass, and their log densities over the density at 0.

        That is (df + 2) log cosh z - a sinh^2 z + b sinh 2z, or a cosh centred on the mode of the last two terms.
        """
        (df, scale), rho = self.covariance, parameters.rho.ravel()
        tops = jnp.sum(parameters.gaps, axis=1)
        sd = jnp.sqrt(1 - rho**2)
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
        z, log_density = self._partial_grid(values, 64)
        at_zero = self.log_rescaled(rescale(self.layout, values, jnp.zeros_like(z[:1])))
        return at_zero + log_jacobian(self.layout, values) + jax.nn.logsumexp(log_density) + jnp.log(z[1] - z[0])

    def partial_quantile(self, parameters: Arrays, level: Array) -> Array:
        z, log_density = self._partial_grid(parameters, 512)
        mass = jax.nn.softmax(log_density)
        return jnp.tanh(jnp.interp(level, jnp.cumsum(mass) - mass / 2, z))

    def draw(self, keys: Mapping[str, Array]) -> Arrays:
        coefficients = self.gaussian.draw(keys["coefficients"])
        gap_key, covariance_key = jax.random.split(keys["errors"])
        gaps = jax.random.exponential(gap_key, self.layout.block("gaps", Cutpoints).shape, coefficients.dtype)
        covariances = self.covariance.draw(covariance_key)[None]
        rescaled = Rescaled(coefficients, gaps / jnp.sum(gaps, 1, keepdims=True), covariances, jnp.ones(1), None)
        return restore(self.layout, rescaled)[0]


def li_tobias(layout: Layout, choice: Choice, covariance: RestrictedInverseWishart) -> Choice:
    """Return the paper's prior. It keeps the choice's law of nu, and gives its coefficients' law to the rescaled."""
    normal = choice["coefficients"]
    assert isinstance(normal, JointNormal)
    law = LiTobias(normal.blocks, normal.named, layout=layout, covariance=covariance)
    return {name: own for name, own in choice.items() if name not in ("gaps", "rho")} | {"coefficients": law}


def partial_quantile(law: Law, parameters: Arrays, level: Array) -> Array:
    """Return quantiles of `partial` given the parameters. It is uniform unless the coefficients' law is the paper's."""
    return law.partial_quantile(parameters, level) if isinstance(law, LiTobias) else 2 * level - 1

"""A quick expansion of the likelihood for the reduced form with one sigma and one rho."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.indexed import expand_indexed
from jaxcausal_kernels.core.protocol import Expansion, expand
from jaxcausal_kernels.core.scalars import Correlation, Scale
from jaxcausal_kernels.models.selection.model import Selection
from jaxcausal_kernels.special import log_ndtr, normal_log_pdf


def single_index_expander(layout: Selection, data: Arrays) -> Callable[[Array], Expansion]:
    """Return a function that gives what `expand_likelihood` does.

    The residual and the margin are each linear in a row's (w, x, y). So the normal terms need only
    cross-products, and the rest is a binary regression with one index: one pass over the rows serves.
    """
    outcome = jnp.vstack([-data.x, data.y])
    products, count = (outcome * data.weight) @ outcome.T, jnp.sum(data.weight)
    signed = (2 * data.d - 1) * jnp.vstack([data.w, outcome])

    def forms(theta: Array) -> tuple[Array, Array]:
        at = layout.coordinates(theta, data)
        residual = jnp.concatenate([at.beta, layout.block("sigma", Scale).precision(at)])
        slope = layout.block("rho", Correlation).slope(at)
        return residual, jnp.concatenate([jnp.sqrt(1 + slope**2) * at.gamma, slope * residual])

    def expansion(theta: Array) -> Expansion:
        _, centre = forms(theta)
        choice = expand_indexed(lambda margin, _: log_ndtr(margin[0]), centre, [signed], data.weight)

        def total(at: Array) -> Array:
            residual, margin = forms(at)
            normal = count * (normal_log_pdf(0 * count) + jnp.log(residual[-1]) - data.log_scale)
            step = margin - centre
            quadratic = step @ (choice.gradient + choice.hessian @ step / 2) - residual @ products @ residual / 2
            return normal + choice.value + quadratic

        return expand(total, theta)

    return expansion

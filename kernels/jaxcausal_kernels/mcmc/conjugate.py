"""Conjugate draws of a regression. Under a prior that is not conjugate, the draw is a proposal."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve

from jaxcausal_kernels.core.precision import cross
from jaxcausal_kernels.mcmc.sampler import MoveInfo, metropolis
from jaxcausal_kernels.priors.coefficients import Gaussian
from jaxcausal_kernels.priors.scalars import InverseGammaVariance, Scalar

FLAT = InverseGammaVariance(0.1, 1e-8)
"""Stands in for a prior that is not an inverse gamma: it is wide on the standardised scale."""


def regression_law(design: Array, response: Array, precision: Array, prior: Gaussian) -> Gaussian:
    """The law of the coefficients, where each row of the (columns, rows) design has its own precision."""
    weighted = design * precision
    return updated(prior, cross(weighted, design), cross(weighted, response))


def updated(prior: Gaussian, gram: Array, pull: Array) -> Gaussian:
    """The same law, from the weighted cross-products of the design with itself and with the response."""
    prior_precision = prior.root.T @ prior.root
    root = jnp.linalg.cholesky(prior_precision + gram, upper=True)
    return Gaussian(cho_solve((root, False), prior_precision @ prior.mean + pull), root)


def conjugate_part(law: Scalar | None, scale: Array) -> InverseGammaVariance:
    """The inverse gamma that proposes a standardised sigma whose law in the user's units is `law`."""
    if isinstance(law, InverseGammaVariance):
        return InverseGammaVariance(law.shape, law.rate / scale**2)
    return InverseGammaVariance(*(jnp.full_like(scale, number) for number in (FLAT.shape, FLAT.rate)))


def corrected(
    key: Array, proposed: Array, current: Array, log_prior: Callable[[Array], Array], stand_in: Scalar
) -> tuple[Array, MoveInfo]:
    """Accept a draw that was made under the prior `stand_in`. It is always taken if that is the prior in force."""
    excess = jax.vmap(lambda at: log_prior(at) - stand_in.log_prob(at))(jnp.stack([proposed, current]))
    return metropolis(jax.random.uniform(key, dtype=current.dtype), excess[0] - excess[1], proposed, current)


def scale_law(prior: InverseGammaVariance, count: Array, squares: Array) -> InverseGammaVariance:
    """The law of sigma after `count` residuals with this sum of squares."""
    return InverseGammaVariance(prior.shape + count / 2, prior.rate + squares / 2)

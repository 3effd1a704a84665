"""The principal-strata prior: independent laws for the types, and for each component's coefficients and scale."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxcausal_kernels.models.strata.data import Scaling
from jaxcausal_kernels.models.strata.density import log_shares
from jaxcausal_kernels.models.strata.layout import Layout, Parameters
from jaxcausal_kernels.priors.coefficients import Gaussian, NamedCoefficients, coefficient_prior
from jaxcausal_kernels.priors.scalars import LogNormal, Scalar
from jaxcausal_kernels.random import gamma
from jaxcausal_kernels.special import ndtri, normal_log_pdf


class Shares(NamedTuple):
    """A Dirichlet law of the types' shares, compliers first, as a law of the intercepts that give them."""

    concentration: Any

    def log_prob(self, value: Array) -> Array:
        logs = jnp.concatenate(log_shares(value[:, None]))
        constant = gammaln(jnp.sum(self.concentration)) - jnp.sum(gammaln(self.concentration))
        jacobian = normal_log_pdf(value[0]) if value.size == 1 else jnp.sum(logs)
        return constant + (self.concentration - 1) @ logs + jacobian

    def draw(self, key: Array) -> Array:
        mass = gamma(key, self.concentration)
        if mass.size > 2:
            return jnp.log(mass[1:]) - jnp.log(mass[0])
        # The smaller share keeps its digits, where the larger may round to 1.
        return (jnp.sign(mass[1] - mass[0]) * ndtri(jnp.min(mass) / jnp.sum(mass)))[None]


class Choice(NamedTuple):
    """The prior as the user gives it."""

    types: NamedCoefficients | Shares
    outcomes: tuple[NamedCoefficients, ...]
    sigma: tuple[Any, ...]  # in the user's units; None is the default
    nu: Scalar  # the law of nu - 2


class Prior(NamedTuple):
    """The prior on the standardised scale."""

    types: Gaussian | Shares  # of the flattened alpha
    outcomes: Gaussian  # with a leading axis of components
    sigma: tuple[Scalar, ...]  # still in the user's units
    nu: Scalar
    scale: Array  # of the outcome


def resolve(layout: Layout, choice: Choice, scaling: Scaling) -> Prior:
    types: Any = choice.types
    if isinstance(types, NamedCoefficients):
        transform = jnp.kron(jnp.eye(len(layout.others), dtype=scaling.types.dtype), scaling.types)
        types = coefficient_prior(types, transform, jnp.zeros_like(transform[0]))
    transform, shift = scaling.scale * scaling.outcome, scaling.centre * scaling.constant
    laws = [coefficient_prior(named, transform, shift) for named in choice.outcomes]
    default = LogNormal(jnp.log(scaling.scale), jnp.full_like(scaling.scale, 2.0))
    sigma = tuple(default if law is None else law for law in choice.sigma)
    return Prior(types, jax.tree.map(lambda *parts: jnp.stack(parts), *laws), sigma, choice.nu, scaling.scale)


def log_prior(layout: Layout, parameters: Parameters, prior: Prior) -> Array:
    """The log density of the standardised (alpha, beta, sigma, nu)."""
    alpha, beta, sigma, nu = parameters
    total = prior.types.log_prob(alpha.ravel()) + jnp.sum(jax.vmap(Gaussian.log_prob)(prior.outcomes, beta))
    for component, law in enumerate(prior.sigma):
        total += law.log_prob(prior.scale * sigma[component]) + jnp.log(prior.scale)
    return total + prior.nu.log_prob(nu - 2) if layout.free_nu and nu is not None else total


def draw_prior(layout: Layout, key: Array, prior: Prior) -> Parameters:
    """Draw the standardised parameters."""
    type_key, outcome_key, nu_key, *scale_keys = jax.random.split(key, 3 + len(prior.sigma))
    alpha = prior.types.draw(type_key).reshape(len(layout.others), -1)
    beta = jax.vmap(Gaussian.draw)(prior.outcomes, jax.random.split(outcome_key, layout.components))
    scales = [law.draw(part) / prior.scale for law, part in zip(prior.sigma, scale_keys, strict=True)]
    sigma = jnp.ones_like(beta[:, 0]) if layout.binary else jnp.stack(scales)
    return Parameters(alpha, beta, sigma, 2 + prior.nu.draw(nu_key) if layout.free_nu else None)

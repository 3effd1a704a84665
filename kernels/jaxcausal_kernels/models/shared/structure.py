"""The shared effect model's structure, its joint density h, and the blocks that tie the reduced form to it.

With z standard normal and G the link, the structural form is

    Pr(D = 1 | z) = G(w'gamma + spread z),     y | z ~ N(x'beta + tau D + loading_D z, phi).

The paper's u is loading_0 z, its omega is loading_1 / loading_0, and its rho is spread / loading_0. The reduced form
has the marginal treatment coefficients, each arm's error sd sigma, and its correlation rho with the latent index. The
data identify the reduced form; phi is a normalisation.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import POSITIVE, Block, Labels, Range, unit_of
from jaxcausal_kernels.core.scalars import Correlation, OlsenScale
from jaxcausal_kernels.models.selection.dependence import Dependence, Elliptical
from jaxcausal_kernels.models.selection.observations import Point, Side
from jaxcausal_kernels.models.shared.link import Link
from jaxcausal_kernels.special import normal_log_pdf
from jaxcausal_kernels.special.elementary import sinh

LOADING_LIMIT = 100.0
"""The residual sd over the sd of u, at which u counts as 0."""


class Mixing(NamedTuple):
    """How the random effect enters both equations."""

    phi: Array
    loading: Array  # an entry for each arm if omega is free, and otherwise one
    spread: Array

    @property
    def sigma(self) -> Array:
        return jnp.sqrt(self.phi + self.loading**2)

    def given_outcome(self, side: Side, e: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of each row's z, given its standardised outcome error."""
        return side.own(self.loading / self.sigma) * e, side.own(self.phi / self.sigma**2)

    def log_choice(self, link: Link, side: Side, mean: Array, variance: Array) -> Array:
        """Return each row's log probability of its treatment where z is normal. `side` has the marginal index."""
        margin = (2 * side.treated - 1) * (link.stretch(self.spread) * side.predictor + self.spread * mean)
        return link.log_blurred(margin, self.spread**2 * variance)


def h(link: Link, mixing: Mixing, side: Side, error: Array, z: Array) -> Array:
    """Return the joint log density of each row's treatment, outcome error and z. `side` has the conditional index.

    This is the model. The h-likelihood maximises it, and every other method uses its integral over z, for which
    `SharedFactor` and `ReducedForm` are closed forms.
    """
    noise = (error - side.own(mixing.loading) * z) * jax.lax.rsqrt(mixing.phi)
    choice = link.log_cdf((2 * side.treated - 1) * (side.predictor + mixing.spread * z))
    return normal_log_pdf(noise) - jnp.log(mixing.phi) / 2 + choice + normal_log_pdf(z)


def _loadings(values: Arrays, phi: Array) -> Array:
    return jnp.where(values.rho * values.rho[0] < 0, -1, 1) * jnp.sqrt(values.sigma**2 - phi)


def mixing_of(link: Link, values: Arrays, phi: Array) -> Mixing:
    """Return the structure behind a reduced form. It is NaN unless sigma^2 (1 - rho^2) > phi."""
    loading = _loadings(values, phi)
    correlation = values.rho[0] * values.sigma[0] / loading[0]
    return Mixing(phi, loading, link.sd * correlation * jax.lax.rsqrt(1 - correlation**2))


def reported_mixing(link: Link, values: Arrays) -> Mixing:
    """Return the structure of values that include the sd of u."""
    return mixing_of(link, values, values.sigma[0] ** 2 - values.sigma_u[0] ** 2)


def draw_structure(link: Link, key: Array, mixing: Mixing, count: int) -> tuple[Array, Array]:
    """Draw what each row adds to its conditional index, and the errors (2, rows) of its potential outcomes."""
    normal_key, link_key = jax.random.split(key)
    z, noise = jnp.split(jax.random.normal(normal_key, (3, count), mixing.loading.dtype), [1])
    shock = mixing.spread * z[0] + link.draw(link_key, (count,), z.dtype)
    return shock, mixing.loading[:, None] * z + jnp.sqrt(mixing.phi) * noise


@dataclass(frozen=True)
class FactorScale(OlsenScale):
    """Each sigma at a fixed phi. The coordinates are Olsen's for loading_0, then loading_1 if omega is free."""

    @property
    def known(self) -> tuple[str, ...]:
        return ("phi",)

    @property
    def limits(self) -> np.ndarray:
        return np.array([LOADING_LIMIT, np.inf])[: self.size]

    @property
    def edges(self) -> np.ndarray:
        return np.full(self.size, np.inf)

    def loading(self, at: Arrays) -> Array:
        return jnp.concatenate([self.forward(at[self.name][:1]), at[self.name][1:]])

    def of_loading(self, loading: Array) -> Array:
        return jnp.concatenate([self.inverse(loading[:1]), loading[1:]])

    def log_shares(self, at: Arrays) -> Array:
        """Return log |loading / sigma|."""
        return jnp.log(jnp.abs(self.loading(at) * self.precision(at)))

    def constrain(self, at: Arrays) -> Array:
        return jnp.sqrt(at.phi + self.loading(at) ** 2)

    def precision(self, at: Arrays) -> Array:
        return 1 / self.constrain(at)

    def unconstrain(self, values: Arrays) -> Array:
        return self.of_loading(_loadings(values, values.phi))

    def log_jacobian(self, at: Arrays) -> Array:
        return self.log_slope(at[self.name][0]) + jnp.sum(self.log_shares(at))


@dataclass(frozen=True, kw_only=True)
class FactorCorrelation(Correlation):
    """Each rho at a fixed phi. The one coordinate is atanh of the latent index's correlation with z."""

    scale: FactorScale

    @property
    def size(self) -> int:
        return 1

    @property
    def reported(self) -> int:
        return len(self.labels)

    def constrain(self, at: Arrays) -> Array:
        return self.forward(at[self.name]) * self.scale.loading(at) * self.scale.precision(at)

    def unconstrain(self, values: Arrays) -> Array:
        return self.inverse((values.rho * values.sigma / _loadings(values, values.phi))[:1])

    def log_jacobian(self, at: Arrays) -> Array:
        return super().log_jacobian(at) + self.scale.log_shares(at)[0]


@dataclass(frozen=True)
class FactorSd(Block):
    """The sd of u. It follows from sigma and phi, so it has no coordinate, and results report it to record phi."""

    scale: FactorScale

    span: ClassVar[Range] = POSITIVE

    @property
    def size(self) -> int:
        return 0

    @property
    def reported(self) -> int:
        return 1

    def constrain(self, at: Arrays) -> Array:
        return self.scale.loading(at)[:1]

    def unconstrain(self, values: Arrays) -> Array:
        return values[self.name][:0]

    def report(self, value: Array, scaling: Arrays) -> Array:
        return unit_of(scaling) * value

    def names(self, labels: Labels) -> list[str]:
        return ["normalised[sigma_u]"]


@dataclass(frozen=True)
class ReducedForm(Elliptical):
    """Under a probit the integral of h is the bivariate normal, whatever phi is."""

    def keys(self, key: Array) -> tuple[Array, Array]:
        return key, key


@dataclass(frozen=True)
class SharedFactor(Dependence):
    """The integral of h at a fixed phi, for either link.

    The two normal factors of h make z normal given the outcome. So the integral is the outcome's normal density times
    the link blurred by that law, which has a closed form for the probit and takes one quadrature for the logit.
    """

    link: Link
    rho: FactorCorrelation

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.rho, FactorSd("sigma_u", self.rho.scale)

    def mixing(self, at: Arrays) -> Mixing:
        return Mixing(at.phi, self.rho.scale.loading(at), self.link.sd * sinh(at.rho[0]))

    def coordinates(self, mixing: Mixing) -> Array:
        """Return the coordinates of sigma and of rho. This is the inverse of `mixing`."""
        return jnp.append(self.rho.scale.of_loading(mixing.loading), jnp.arcsinh(mixing.spread / self.link.sd))

    def log_given(self, at: Arrays, side: Side, point: Point) -> Array:
        mixing = self.mixing(at)
        choice = mixing.log_choice(self.link, side, *mixing.given_outcome(side, point.e))
        return normal_log_pdf(point.e) + point.log_jacobian + choice

    def log_margin(self, at: Arrays, side: Side) -> Array:
        return self.mixing(at).log_choice(self.link, side, jnp.zeros_like(at.phi), jnp.ones_like(at.phi))

    def draw(self, key: Array, values: Arrays, count: int, partial: float | Array) -> tuple[Array, Array]:
        mixing = reported_mixing(self.link, values)
        shock, errors = draw_structure(self.link, key, mixing._replace(phi=jnp.maximum(mixing.phi, 0)), count)
        return shock / self.link.stretch(mixing.spread), errors / values.sigma[:, None]

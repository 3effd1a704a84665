"""The principal-strata model's options, and the coordinates of its parameters.

Each outcome equation belongs to a component: untreated compliers, treated compliers, then each other
type. Theta is (alpha, beta / sigma, t, log(nu - 2)), less whatever the outcome's family lacks. As in the
Roy model, a softplus of t is 1 / sigma, so a component whose members are known is close to Gaussian.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.scalars import SHARPNESS

NEVER, ALWAYS = 0, 1
"""A type other than the compliers is named by the treatment that it takes whatever its assignment."""


class Parameters(NamedTuple):
    """The parameters by name, on the standardised scale or in the user's units."""

    alpha: Array  # (others, columns): the compliers' probit, or each other type's logit against them
    beta: Array  # (components, columns)
    sigma: Array  # (components,); ones for a binary outcome
    nu: Array | None


@dataclass(frozen=True)
class Layout:
    """Shapes and options. The reported vector is (alpha, beta, sigma, nu), less the fixed."""

    columns: tuple[int, int]  # of the types' design and of the outcome's
    others: tuple[int, ...] = (NEVER,)
    family: str = "normal"  # "normal", "t", or "binary" for a probit
    nu: float | None = None  # fixed degrees of freedom; None estimates them
    constant: bool = False  # the types' design is an intercept alone

    @property
    def binary(self) -> bool:
        return self.family == "binary"

    @property
    def free_nu(self) -> bool:
        return self.family == "t" and self.nu is None

    @property
    def components(self) -> int:
        return 2 + len(self.others)

    @property
    def edges(self) -> np.ndarray:
        """Where alpha, beta and the scales end."""
        lengths = len(self.others) * self.columns[0], self.components * self.columns[1]
        return np.cumsum([*lengths, 0 if self.binary else self.components])

    @property
    def size(self) -> int:
        return int(self.edges[-1]) + self.free_nu

    def _nu(self, estimated: Array) -> Array | None:
        if self.family != "t":
            return None
        return estimated[0] if self.nu is None else jnp.asarray(self.nu, estimated.dtype)

    def scales(self, rest: Array) -> tuple[Array, Array | None]:
        """Each 1 / sigma, and nu, from the part of theta that follows the coefficients."""
        if self.binary:
            return jnp.ones(self.components, rest.dtype), None
        precision = jax.nn.softplus(SHARPNESS * rest[: self.components]) / SHARPNESS
        return precision, self._nu(2 + jnp.exp(rest[self.components :]))

    def unpack(self, theta: Array) -> Parameters:
        """The standardised parameters at theta."""
        alpha, scaled, *_ = self.read(theta)
        precision, nu = self.scales(theta[self.edges[1] :])
        return Parameters(alpha, scaled / precision[:, None], 1 / precision, nu)

    def pack(self, parameters: Parameters) -> Array:
        """The inverse of `unpack`."""
        alpha, beta, sigma, nu = parameters
        sharp = SHARPNESS / sigma
        t = (sharp + jnp.log(-jnp.expm1(-sharp))) / SHARPNESS
        log_nu = jnp.log(nu - 2) if self.free_nu and nu is not None else None
        return self.report(Parameters(alpha, beta / sigma[:, None], t, log_nu))

    def log_jacobian(self, theta: Array) -> Array:
        """log |d(alpha, beta, sigma, nu) / d theta|, for a continuous outcome."""
        rest = theta[self.edges[1] :]
        slopes = jax.nn.log_sigmoid(SHARPNESS * rest[: self.components])
        total = jnp.sum(slopes - (self.columns[1] + 2) * jnp.log(self.scales(rest)[0]))
        return total + rest[-1] if self.free_nu else total

    def report(self, parameters: Parameters) -> Array:
        """The flat vector that results hold."""
        alpha, beta, sigma, nu = parameters
        parts = [alpha.ravel(), beta.ravel()] + [sigma] * (not self.binary)
        return jnp.concatenate([*parts, nu[None]] if self.free_nu and nu is not None else parts)

    def read(self, reported: Array) -> Parameters:
        """The inverse of `report`."""
        alpha, beta, sigma, nu = jnp.split(reported, self.edges)
        sigma = jnp.ones(self.components, reported.dtype) if self.binary else sigma
        return Parameters(alpha.reshape(len(self.others), -1), beta.reshape(self.components, -1), sigma, self._nu(nu))

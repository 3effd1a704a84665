"""The continuous outcome y = x'beta_d + sigma_d e, and the Roy model that it makes."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.block import Block
from jaxcausal_kernels.core.coefficients import Coefficients, geometric_mean
from jaxcausal_kernels.core.layout import Layout, Prior
from jaxcausal_kernels.core.scalars import OlsenScale, Scale
from jaxcausal_kernels.models.selection.continuous.effects import average_effects
from jaxcausal_kernels.models.selection.observations import Point, Side
from jaxcausal_kernels.models.selection.outcome import Outcome, Starter, regress

SIGMA = OlsenScale("sigma", ("sigma0", "sigma1"), response="y")


@dataclass(frozen=True)
class Continuous(Outcome):
    """The data gain `x`, the design of each row's own arm: `beta @ x` is the mean of its observed outcome's law."""

    sigma: Scale

    light = True

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.beta, self.sigma

    def arrange(self, data: Arrays) -> dict[str, Array]:
        return {"x": self.beta.stack([data.x0 * (1 - data.d), data.x1 * data.d])}

    def designs(self, data: Arrays) -> tuple[Array, ...]:
        return (data.x,)

    def observe(self, at: Arrays, data: Arrays, side: Side, indices: Sequence[Array]) -> Point:
        precision, mean = self.sigma.precision(at), indices[0]
        # The index is in the coordinates of beta, which may already be divided by the row's own sigma.
        if self.beta.per is None:
            mean = mean * side.own(precision)
        elif not (self.beta.own_scales or self.sigma.common):
            mean = mean * side.own(precision / geometric_mean(precision))
        return Point(side.own(precision) * data.y - mean, side.own(jnp.log(precision) - data.log_scale))

    def realise(self, values: Arrays, means: Array, errors: Array) -> Array:
        return means + values.sigma[:, None] * errors

    def starter(self, data: Arrays, index: Array) -> Starter:
        fit, mask = regress(data.x, data.y, data, index, ridge=1e-6), self.beta.mask(data)
        design = self.covariates(data)[0]
        columns = len(design) if mask is None else jnp.sum(jnp.any(design != 0, axis=1))
        enough = jnp.stack([1 - data.d, data.d]) @ data.weight > columns
        variance = jnp.where(enough, fit.shares @ fit.residuals[0] ** 2 + 1e-12, 1)
        return lambda rho: dict(zip(("beta", "sigma"), fit.solve(rho, variance), strict=True))

    def effects(self, layout: Layout, reported: Array, rows: Rows) -> Array:
        return average_effects(layout, reported, rows)

    def prior_keys(self, key: Array, attempt: Array | int, prior: Prior) -> dict[str, Array]:
        coefficients, errors, nu = jax.random.split(key, 3)
        errors = jax.random.fold_in(errors, attempt)
        sigma, rho = jax.random.split(errors, 4).reshape(2, 2)
        return {"coefficients": coefficients, "errors": errors, "sigma": sigma, "rho": rho, "nu": nu[None]}


def continuous(beta: Coefficients, common_slopes: bool = False, sigma: Scale = SIGMA) -> Continuous:
    """Return the outcome with these coefficients. They are divided by `sigma` if that is in Olsen's coordinates."""
    per = sigma if isinstance(sigma, OlsenScale) else None
    return Continuous(dataclasses.replace(beta, response="y", per=per, common_slopes=common_slopes), sigma)

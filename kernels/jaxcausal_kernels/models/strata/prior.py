"""The laws of the principal-strata model's coefficients."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import Law
from jaxcausal_kernels.core.coefficients import Stacked
from jaxcausal_kernels.models.strata.density import log_shares
from jaxcausal_kernels.priors.coefficients import Gaussian, NamedCoefficients, coefficient_prior
from jaxcausal_kernels.random import gamma
from jaxcausal_kernels.special import ndtri, normal_log_pdf


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Shares(Law):
    """A Dirichlet law of the types' shares, compliers first, as a law of the intercepts `alpha` that give them."""

    concentration: Any

    def log_prob(self, values: Arrays) -> Array:
        logs = jnp.concatenate(log_shares(values.alpha))
        constant = gammaln(jnp.sum(self.concentration)) - jnp.sum(gammaln(self.concentration))
        jacobian = normal_log_pdf(values.alpha[0, 0]) if len(values.alpha) == 1 else jnp.sum(logs)
        return constant + (self.concentration - 1) @ logs + jacobian

    def draw(self, keys: Mapping[str, Array]) -> dict[str, Array]:
        mass = gamma(keys["coefficients"], self.concentration)
        if mass.size > 2:
            return {"alpha": (jnp.log(mass[1:]) - jnp.log(mass[0]))[:, None]}
        # The smaller share keeps its digits, where the larger may round to 1.
        return {"alpha": (jnp.sign(mass[1] - mass[0]) * ndtri(jnp.min(mass) / jnp.sum(mass)))[None, None]}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Regressions(Law):
    """An independent normal law of each component's coefficients."""

    block: Stacked = field(metadata={"static": True})
    named: tuple[NamedCoefficients, ...]
    standard: Gaussian | None = None  # with a leading axis of components, once it is resolved

    @property
    def gaussians(self) -> Gaussian:
        assert self.standard is not None
        return self.standard

    def resolved(self, scaling: Arrays) -> Self:
        transform, shift = scaling.scale * scaling.outcome, scaling.centre * scaling.constant
        laws = [coefficient_prior(named, transform, shift) for named in self.named]
        return dataclasses.replace(self, named=(), standard=jax.tree.map(lambda *each: jnp.stack(each), *laws))

    def log_prob(self, values: Arrays) -> Array:
        return jnp.sum(jax.vmap(Gaussian.log_prob)(self.gaussians, values.beta))

    def draw(self, keys: Mapping[str, Array]) -> dict[str, Array]:
        return {"beta": jax.vmap(Gaussian.draw)(self.gaussians, jax.random.split(keys["beta"], len(self.block.index)))}


def among(named: NamedCoefficients | None, positions: np.ndarray) -> NamedCoefficients:
    """Return those of some independent laws that are of these adjacent coefficients, numbered from the first."""
    if named is None:
        return NamedCoefficients((), np.zeros(0), np.zeros(0))
    kept = np.isin(named.index, positions)
    return NamedCoefficients(
        tuple((np.array(named.index)[kept] - positions[0]).tolist()), named.mean[kept], named.sd[kept]
    )

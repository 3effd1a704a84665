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
from jaxcausal_kernels.priors.coefficients import Gaussian, NamedCoefficients, coefficient_prior, dense
from jaxcausal_kernels.random import gamma
from jaxcausal_kernels.special import ndtri, normal_log_pdf


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Shares(Law):
    """A Dirichlet law of the types' shares, compliers first, as a law of the intercepts `alpha` that give them."""

    concentration: Any
    padding: int = field(default=0, metadata={"static": True})  # the masked columns that follow the intercept

    def log_prob(self, values: Arrays) -> Array:
        logs = jnp.concatenate(log_shares(values.alpha[:, :1]))
        constant = gammaln(jnp.sum(self.concentration)) - jnp.sum(gammaln(self.concentration))
        jacobian = normal_log_pdf(values.alpha[0, 0]) if len(values.alpha) == 1 else jnp.sum(logs)
        return constant + (self.concentration - 1) @ logs + jacobian + jnp.sum(normal_log_pdf(values.alpha[:, 1:]))

    def draw(self, keys: Mapping[str, Array]) -> dict[str, Array]:
        mass = gamma(keys["coefficients"], self.concentration)
        if mass.size > 2:
            alpha = (jnp.log(mass[1:]) - jnp.log(mass[0]))[:, None]
        else:
            # The smaller share keeps its digits, where the larger may round to 1.
            alpha = (jnp.sign(mass[1] - mass[0]) * ndtri(jnp.min(mass) / jnp.sum(mass)))[None, None]
        if self.padding:
            key = jax.random.fold_in(keys["coefficients"], 2**16)
            alpha = jnp.hstack([alpha, jax.random.normal(key, (len(alpha), self.padding), alpha.dtype)])
        return {"alpha": alpha}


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
        multiples = self.block.default_sd(scaling)
        sd = 1.0 if multiples is None else self.block.read(multiples)[0]
        laws = [coefficient_prior(named, transform * sd, shift) for named in self.named]
        mean, root = jax.tree.map(lambda *each: jnp.stack(each), *laws)
        return dataclasses.replace(self, named=(), standard=Gaussian(mean * sd, root / sd))

    def as_data(self) -> Self:
        columns = self.block.equations[0].columns
        return dataclasses.replace(self, named=tuple(dense(named, columns) for named in self.named))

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

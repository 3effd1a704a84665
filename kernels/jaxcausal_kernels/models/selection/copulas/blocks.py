"""The parameters of a copula: Kendall's tau in each arm, and which copula that arm has."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import Labels, Law, Range
from jaxcausal_kernels.core.scalars import Correlation, Independent, Scalars
from jaxcausal_kernels.models.selection.copulas.families import FAMILIES
from jaxcausal_kernels.models.selection.copulas.forms import SIDES
from jaxcausal_kernels.priors.scalars import Beta, Scalar, Truncated
from jaxcausal_kernels.special import log_ndtr, ndtri_exp, normal_log_pdf

RATE, ONE_SIDED_RATE = 0.56, 1.25
"""They give a coordinate about the meaning of atanh rho, on which the grids and the limits are laid out."""


@dataclass(frozen=True)
class Codes(Scalars):
    """The code of each arm's copula, which is never estimated.

    It is `fixed`, or else `holdable`. Then it is data, and one compilation serves all the `possible` families. It joins
    the reported vector, where the effects find it.
    """

    possible: tuple[str, ...] = FAMILIES

    @property
    def size(self) -> int:
        return 0

    @property
    def reported(self) -> int:
        return len(self.labels) * self.holdable

    def mask(self, known: Mapping[str, Array]) -> None:
        return None

    def reported_mask(self, known: Mapping[str, Array]) -> Array | None:
        return jnp.zeros(self.reported, bool) if self.holdable else None

    def codes(self, known: Mapping[str, Array]) -> Array:
        """Return them, from anything that holds what is known."""
        return known[self.known[0]] if self.holdable else jnp.asarray(self.fixed)

    def constrain(self, at: Arrays) -> Array:
        return self.codes(at).astype(at[self.name].dtype)

    def forward(self, coordinates: Array) -> Array:
        return coordinates

    def inverse(self, value: Array) -> Array:
        return value

    def log_slope(self, coordinates: Array) -> Array:
        return jnp.zeros_like(coordinates)

    def default(self, spread: Array | float) -> Scalar:
        raise NotImplementedError("A code has no prior.")


@dataclass(frozen=True, kw_only=True)
class Tau(Correlation):
    """Kendall's tau. By default (1 + tau) / 2 is Beta(4.5, 4.5), which has the variance that rho's default implies.

    Where it may have either sign, it is the tanh of a multiple of its coordinate z. Otherwise |tau| / (1 - |tau|) is
    h + h^2 / 8, with h = -log Phi(-1.25 z). A posterior that is heaped at 0 then has a normal tail in z, and the limits
    of z are the taus 1e-7 and 0.98.
    """

    copula: Codes

    @property
    def known(self) -> tuple[str, ...]:
        return self.copula.known

    def sides(self, known: Mapping[str, Array]) -> Array:
        """Return the sign that each entry must have, or 0."""
        return jnp.asarray(SIDES, jnp.int8)[self.copula.codes(known).astype(int)]

    def constrain(self, at: Arrays) -> Array:
        sides, hazard = self.sides(at), -log_ndtr(-ONE_SIDED_RATE * at[self.name])
        odds = hazard * (1 + hazard / 8)
        return jnp.where(sides == 0, jnp.tanh(RATE * at[self.name]), sides * odds / (1 + odds))

    def unconstrain(self, values: Arrays) -> Array:
        sides, tau = self.sides(values), jnp.ravel(values[self.name])[: self.size]
        odds = jnp.abs(tau) / (1 - jnp.abs(tau))
        one_sided = -ndtri_exp(-2 * odds / (1 + jnp.sqrt(1 + odds / 2))) / ONE_SIDED_RATE
        return jnp.where(sides == 0, jnp.arctanh(tau) / RATE, jnp.where(sides * tau > 0, one_sided, jnp.nan))

    def log_jacobian(self, at: Arrays) -> Array:
        scaled, size, either = ONE_SIDED_RATE * at[self.name], jnp.abs(self.constrain(at)), self.sides(at) == 0
        hazard = -log_ndtr(-scaled)
        factor = jnp.where(either, RATE * (1 + size), ONE_SIDED_RATE * (1 - size) * (1 + hazard / 4))
        return jnp.sum(jnp.log((1 - size) * factor) + jnp.where(either, 0, normal_log_pdf(scaled) + hazard))

    def null(self, known: Mapping[str, Array]) -> Array:
        return jnp.where(self.sides(known) == 0, 0, -self.limit)

    def ranges(self, labels: Labels) -> dict[str, Range]:
        sides = SIDES[list(map(int, self.copula.fixed or [0] * self.size))]
        return {name: (-float(side <= 0) + 0, float(side >= 0)) for name, side in zip(self.labels, sides, strict=True)}

    def default(self, spread: Array | float) -> Scalar:
        return Beta(4.5, 4.5)

    def law(self, given: Mapping[int, Any]) -> "OnSides":
        whole = Independent(self, dict(given))
        return OnSides(whole, np.array([_log_masses(whole[entry]) for entry in range(self.size)]))


def _log_masses(law: Scalar) -> list[float]:
    """Return the log probability of (-1, 1), (0, 1) and (-1, 0), so that a side is an index."""
    if isinstance(law, Truncated):
        mean, sd = law.normal.mean, law.normal.sd
        whole = scipy.stats.truncnorm((-1 - mean) / sd, (1 - mean) / sd, mean, sd)
        return [0, whole.logsf(0), whole.logcdf(0)]
    assert isinstance(law, Beta)
    with np.errstate(divide="ignore"):
        return [0, *np.log(scipy.special.betainc([law.b, law.a], [law.a, law.b], 0.5))]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OnSides(Law):
    """The laws of the taus, each truncated to the sign that its copula can take."""

    whole: Independent
    log_masses: np.ndarray | Array

    truncated: ClassVar[bool] = True

    def as_data(self) -> "OnSides":
        return OnSides(self.whole.as_data(), self.log_masses)

    def log_prob(self, values: Arrays) -> Array:
        block = self.whole.block
        assert isinstance(block, Tau)
        kept = jnp.asarray(self.log_masses)[np.arange(block.size), block.sides(values)]
        return self.whole.log_prob(values) - jnp.sum(kept)

    def draw(self, keys: Mapping[str, Array]) -> Mapping[str, Array]:
        return self.whole.draw(keys)

"""The ordered outcome: y is the rank, from 0, of the category in which x'beta_d + e falls."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.block import Block
from jaxcausal_kernels.core.coefficients import Coefficients
from jaxcausal_kernels.core.layout import Layout, Prior
from jaxcausal_kernels.core.scalars import Cutpoints, Independent
from jaxcausal_kernels.models.selection.observations import Interval, Side
from jaxcausal_kernels.models.selection.ordinal.effects import threshold_effects
from jaxcausal_kernels.models.selection.outcome import Outcome, Starter, regress
from jaxcausal_kernels.special import ndtri, normal_log_pdf


@dataclass(frozen=True)
class Ordinal(Outcome):
    """The data gain `counts` (2, categories), and two designs in which each row's interval is linear.

    `(beta, gaps) @ edge` is the lowest finite bound on a row's error. `gaps @ width` is the width of its category, or 0
    for the two outer ones.
    """

    gaps: Cutpoints

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.beta, self.gaps

    @property
    def logged(self) -> int:
        return self.gaps.size

    def arrange(self, data: Arrays) -> dict[str, Array]:
        ranks, arms = np.arange(self.gaps.categories)[:, None], jnp.stack([1 - data.d, data.d])[:, None]
        owners = jnp.ones_like(arms[:1]) if self.gaps.common else arms
        member, above = owners * (data.y == ranks), owners * (data.y > ranks)
        edge = jnp.concatenate([self.beta.stack([data.x0 * (data.d - 1), data.x1 * -data.d]), *above[:, 1:-1]])
        return {"edge": edge, "width": jnp.concatenate(member[:, 1:-1]), "counts": self.counts(data)}

    def counts(self, data: Arrays) -> Array:
        """Return each arm's total weight in each category. It follows a reweighting, as `data.counts` does not."""
        arms = jnp.stack([1 - data.d, data.d])[:, None]
        return (arms * (data.y == np.arange(self.gaps.categories)[:, None])) @ data.weight

    def designs(self, data: Arrays) -> tuple[Array, ...]:
        return data.edge, data.width

    def interval(self, data: Arrays, indices: Sequence[Array]) -> tuple[Array, Array]:
        """Return the bounds on each row's error."""
        edge, width = indices
        top = self.gaps.categories - 1
        return jnp.where(data.y == 0, -jnp.inf, edge), jnp.where(data.y == top, jnp.inf, edge + width)

    def observe(self, at: Arrays, data: Arrays, side: Side, indices: Sequence[Array]) -> Interval:
        if self.gaps.categories > 2:
            return Interval(*self.interval(data, indices))
        # Reflecting the upper category leaves every row one corner.
        sign = 1 - 2 * data.y
        return Interval(None, sign * indices[0], sign)

    def realise(self, values: Arrays, means: Array, errors: Array) -> Array:
        return jnp.sum((means + errors)[:, None] > Cutpoints.cuts(values.gaps)[..., None], axis=1, dtype=means.dtype)

    def checks(self, data: Arrays) -> dict[str, Array]:
        if not self.gaps.common:
            return {"empty_category": jnp.any(data.counts == 0)}
        # One arm's rows can place a common cutpoint. An arm that is all in an outer category has no finite intercept.
        inward = jnp.minimum(jnp.sum(data.counts[:, 1:], axis=1), jnp.sum(data.counts[:, :-1], axis=1))
        return {"empty_category": jnp.any(jnp.sum(data.counts, axis=0) == 0) | jnp.any(inward == 0)}

    def starter(self, data: Arrays, index: Array) -> Starter:
        """Within an arm, take the latent outcome to be standard normal.

        Its cutpoints are then normal quantiles, and its regression is that of the categories' normal scores, divided
        by their variance.
        """
        # Half a row in each category keeps the starts finite where one is empty.
        counts = self.counts(data) + 0.5
        shares = counts / jnp.sum(counts, axis=1, keepdims=True)
        cuts = ndtri(jnp.cumsum(shares, axis=1)[:, :-1])
        scores = -jnp.diff(jnp.pad(jnp.exp(normal_log_pdf(cuts)), ((0, 0), (1, 1)))) / shares
        scores /= jnp.sum(shares * scores**2, axis=1, keepdims=True)
        arms = jnp.stack([1 - data.d, data.d])
        score = jnp.sum(arms * (scores @ (data.y == np.arange(self.gaps.categories)[:, None])), axis=0)
        fit = regress(-data.edge[: self.beta.size], score - cuts[:, 0] @ arms, data, index, ridge=0.1)
        variance = jnp.maximum(1 - fit.shares @ (score - fit.residuals[0]) ** 2, 0.1)

        def start(rho: Array) -> dict[str, Array]:
            beta, sigma = fit.solve(rho, variance)
            arms = [part / scale for part, scale in zip(self.beta.split(beta), sigma, strict=True)]
            beta = beta / jnp.mean(sigma) if self.beta.common_slopes else jnp.concatenate(arms)
            return {"beta": beta, "gaps": jnp.diff(cuts) / sigma[:, None]}

        return start

    def effects(self, layout: Layout, reported: Array, rows: Rows) -> Array:
        return jnp.sum(threshold_effects(layout, reported, rows), axis=1)

    def prior_keys(self, key: Array, attempt: Array | int, prior: Prior) -> dict[str, Array]:
        coefficients, errors, sigma, shape = jax.random.split(key, 4)
        default, rho, named = jax.random.split(errors, 3)
        gaps, law = jax.random.split(default, self.gaps.size), prior.laws.get("gaps")
        for entry in law.given if isinstance(law, Independent) else ():
            gaps = gaps.at[entry].set(jax.random.fold_in(named, entry))
        keys = {"coefficients": coefficients, "errors": errors, "gaps": gaps, "rho": rho, "sigma": sigma}
        return keys | {"weights": shape, "nu": shape[None]}


def ordinal(beta: Coefficients, categories: int, common_slopes: bool = False) -> Ordinal:
    """Return the outcome in which each arm has its own slopes and cutpoints, or else only its own intercept."""
    gaps = Cutpoints("gaps", ("0", "1"), categories=categories).shared(common_slopes)
    return Ordinal(dataclasses.replace(beta, common_slopes=common_slopes), gaps)

"""The outcomes of a sample selection model, which has one arm. The data gain `x`, which is `x1` where selected."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.block import Block
from jaxcausal_kernels.core.layout import Layout
from jaxcausal_kernels.core.scalars import OlsenScale
from jaxcausal_kernels.design.scaling import average
from jaxcausal_kernels.models.errors import Errors
from jaxcausal_kernels.models.selection.dependence import Dependence
from jaxcausal_kernels.models.selection.model import Selection
from jaxcausal_kernels.models.selection.observations import Interval, Point, Side
from jaxcausal_kernels.models.selection.outcome import Outcome, Starter, regress
from jaxcausal_kernels.special import ndtri, normal_log_pdf


def _latent_mean(values: Arrays, rows: Rows) -> Array:
    """x'beta, which is NaN in a row whose covariates are not `known`."""
    mean = rows["x1"] @ values.beta
    return mean * jnp.where(rows["known"] > 0, 1, jnp.nan) if "known" in rows else mean


@dataclass(frozen=True)
class OneArm(Outcome):
    """An outcome that the selected rows have."""

    def arrange(self, data: Arrays) -> dict[str, Array]:
        return {"x": data.x1 * data.d, "y": jnp.where(data.d > 0, data.y, 0)}

    def designs(self, data: Arrays) -> tuple[Array, ...]:
        return (data.x,)

    def covariates(self, data: Arrays) -> tuple[Array, ...]:
        return (data.x1,)

    @abstractmethod
    def expected(self, dependence: Dependence, values: Arrays, mean: Array, side: Side) -> Array:
        """Return each row's E[y | side], where `mean` is x'beta."""

    @abstractmethod
    def unconditional(self, values: Arrays, mean: Array) -> Array:
        """Return each row's E[y]."""

    def effects(self, layout: Layout, reported: Array, rows: Rows) -> Array:
        """Return the mean outcome of everyone, of the selected and of the unselected.

        Rows without `d` count in each group by their probability of being in it.
        """
        assert isinstance(layout, Selection)
        values, weight = layout.read(reported), rows["weight"]
        mean, index = _latent_mean(values, rows), rows["w"] @ values.gamma
        if "d" in rows:
            share = rows["d"]
            selected = unselected = self.expected(layout.dependence, values, mean, Side(index, share))
        else:
            _, selected, unselected, share = self.predictions(layout, reported, rows)
        groups = (self.unconditional(values, mean), 1), (selected, share), (unselected, 1 - share)
        return jnp.stack([average(jnp.where(weight * member > 0, own, 0), weight * member) for own, member in groups])

    def predictions(self, model: Selection, reported: Array, rows: Rows) -> Array:
        """Return each row's E[y], E[y | selected], E[y | unselected] and Pr(selected), as (4, rows)."""
        values = model.read(reported)
        mean, index = _latent_mean(values, rows), rows["w"] @ values.gamma
        given = (self.expected(model.dependence, values, mean, Side(index, jnp.full_like(index, d))) for d in (1, 0))
        return jnp.stack([self.unconditional(values, mean), *given, Errors(values.get("nu")).cdf(index)])


@dataclass(frozen=True)
class Amount(OneArm):
    """y = x'beta + sigma e. The coordinates of beta are divided by sigma."""

    sigma: OlsenScale

    light = True

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.beta, self.sigma

    def observe(self, at: Arrays, data: Arrays, side: Side, indices: Sequence[Array]) -> Point:
        precision = self.sigma.precision(at)[0]
        return Point(precision * data.y - indices[0], jnp.log(precision) - data.log_scale)

    def realise(self, values: Arrays, means: Array, errors: Array) -> Array:
        return means + values.sigma[:, None] * errors

    def starter(self, data: Arrays, index: Array) -> Starter:
        fit = regress(data.x, data.y, data, index, ridge=1e-6)
        enough = data.d @ data.weight > jnp.sum(jnp.any(data.x != 0, axis=1))
        variance = jnp.where(enough, fit.shares @ fit.residuals[0] ** 2 + 1e-12, 1)

        def start(rho: Array) -> dict[str, Array]:
            beta, sigma = fit.solve(rho, variance)
            return {"beta": beta, "sigma": sigma[1:]}

        return start

    def expected(self, dependence: Dependence, values: Arrays, mean: Array, side: Side) -> Array:
        return mean + values.sigma * dependence.mean_given(values, side)

    def unconditional(self, values: Arrays, mean: Array) -> Array:
        return mean


@dataclass(frozen=True)
class Event(OneArm):
    """y = 1{x'beta + e > 0}."""

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (self.beta,)

    def observe(self, at: Arrays, data: Arrays, side: Side, indices: Sequence[Array]) -> Interval:
        sign = 1 - 2 * data.y
        return Interval(None, -sign * indices[0], sign)

    def realise(self, values: Arrays, means: Array, errors: Array) -> Array:
        return (means + errors > 0).astype(means.dtype)

    def checks(self, data: Arrays) -> dict[str, Array]:
        return {"empty_category": jnp.any(jnp.stack([data.y, data.d - data.y]) @ data.weight == 0)}

    def starter(self, data: Arrays, index: Array) -> Starter:
        """Take the selected rows' latent outcome to have variance 1, and regress its linear approximation in y."""
        share = (data.y @ data.weight + 0.5) / (data.d @ data.weight + 1)
        centre = ndtri(share)
        score = data.d * (data.y - share) * jnp.exp(-normal_log_pdf(centre))
        fit = regress(data.x, score + centre * data.d, data, index, ridge=0.1)
        variance = jnp.maximum(1 - fit.shares @ (score - fit.residuals[0]) ** 2, 0.1)

        def start(rho: Array) -> dict[str, Array]:
            beta, sigma = fit.solve(rho, variance)
            return {"beta": beta / sigma[1]}

        return start

    def expected(self, dependence: Dependence, values: Arrays, mean: Array, side: Side) -> Array:
        at = dependence.at(values)
        return jnp.exp(dependence.log_box(at, side, Interval(None, mean, -1)) - dependence.log_margin(at, side))

    def unconditional(self, values: Arrays, mean: Array) -> Array:
        return Errors(values.get("nu")).cdf(mean)

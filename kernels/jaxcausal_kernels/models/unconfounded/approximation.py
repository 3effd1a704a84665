"""A law close to the posterior, one equation at a time.

An equation's log likelihood is replaced by its quadratic at the mode. Given any smoothing scales the other
coordinates are then normal, and the scales' marginal density has a closed form.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxcausal_kernels.core.batching import tiled_map
from jaxcausal_kernels.core.layout import Choice, Prior
from jaxcausal_kernels.evidence.estimates import LogMean, importance
from jaxcausal_kernels.mcmc.laws import defensive, defensive_log_prob, defensive_uniforms, log_volume
from jaxcausal_kernels.models.unconfounded.equation import Equation, Sample
from jaxcausal_kernels.models.unconfounded.mode import find_mode
from jaxcausal_kernels.models.unconfounded.prior import Smoothness, smoothness
from jaxcausal_kernels.random.uniform import open_uniform
from jaxcausal_kernels.special import normal_log_pdf


class Bell(NamedTuple):
    """A normal law with precision `root @ root.T`."""

    centre: Array
    root: Array
    log_mass: Array  # the marginal log density of the log scales that it is conditional on, up to a constant

    def place(self, white: Array) -> Array:
        return self.centre + solve_triangular(self.root, white, lower=True, trans="T")

    def whiten(self, point: Array) -> Array:
        return (point - self.centre) @ self.root

    def log_prob(self, point: Array) -> Array:
        return jnp.sum(normal_log_pdf(self.whiten(point))) + log_volume(self.root)


class Quadratic(NamedTuple):
    """A log likelihood in the coefficients, and perhaps in the coordinates after them."""

    curvature: Array
    pull: Array

    def __call__(self, point: Array) -> Array:
        return point @ (self.pull - self.curvature @ point / 2)

    def bell(self, law: Smoothness, log_scales: Array) -> Bell:
        """Its posterior given the smoothing scales."""
        (precision, pull), smoothing = law.natural_parameters(log_scales, self.pull.size), law.contrasts.smoothing
        root = jax.lax.linalg.cholesky(self.curvature + precision, symmetrize_input=False)
        white = solve_triangular(root, self.pull + pull, lower=True)
        scales = -2 * smoothing.shape * log_scales - smoothing.rate * jnp.exp(-2 * log_scales)
        volume = log_volume(root) + jnp.sum(law.log_sd(log_scales))
        centre = solve_triangular(root, white, lower=True, trans="T")
        return Bell(centre, root, white @ white / 2 - volume + jnp.sum(scales))


class Logistic(NamedTuple):
    """Independent logistic laws, whose tails suit the logarithm of an inverse gamma variate."""

    centre: Array
    scale: Array

    def place(self, uniform: Array) -> Array:
        return self.centre + self.scale * jnp.log(uniform / (1 - uniform))

    def log_prob(self, point: Array) -> Array:
        distance = jnp.abs(point - self.centre) / self.scale
        return -jnp.sum(distance + jnp.log(self.scale * (1 + jnp.exp(-distance)) ** 2))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Surrogate:
    """The approximation to one equation's posterior."""

    equation: Equation = field(metadata={"static": True})
    prior: Prior
    quadratic: Quadratic  # it takes in the prior of sigma and nu
    scales: Logistic
    mode: Array

    @property
    def smoothness(self) -> Smoothness:
        return smoothness(self.prior)

    @property
    def uniforms(self) -> int:
        return defensive_uniforms(self.equation.seen) + 2 * len(self.equation.splines)

    def bell(self, log_scales: Array) -> Bell:
        return self.quadratic.bell(self.smoothness, log_scales)

    def _log_prob(self, bell: Bell, white: Array, log_scales: Array) -> Array:
        return defensive_log_prob(white @ white, white.size) + log_volume(bell.root) + self.scales.log_prob(log_scales)

    def place(self, uniform: Array) -> tuple[Array, Array]:
        """One point from a vector of uniforms, and the log density there."""
        first, second = jnp.split(uniform, [defensive_uniforms(self.equation.seen)])
        white, log_scales = defensive(first), self.scales.place(second)
        bell = self.bell(log_scales)
        return jnp.concatenate([bell.place(white), log_scales]), self._log_prob(bell, white, log_scales)

    def log_prob(self, theta: Array) -> Array:
        point, log_scales = jnp.split(theta, [self.equation.seen])
        bell = self.bell(log_scales)
        return self._log_prob(bell, bell.whiten(point), log_scales)


def surrogate(equation: Equation, sample: Sample, prior: Prior) -> Surrogate:
    (point, _, root, _), log_scales = find_mode(equation, sample, prior)
    precision, pull = smoothness(prior).natural_parameters(log_scales, equation.seen)
    # A t likelihood may curve upwards in some direction, which wider scales would leave improper.
    values, vectors = jnp.linalg.eigh(root @ root.T - precision)
    curvature = (vectors * jnp.maximum(values, 1e-9)) @ vectors.T
    # At the fixed point of their update, the scales are about inverse gamma with this shape.
    shape = smoothness(prior).scales_given(point[: equation.columns]).rate * jnp.exp(-2 * log_scales)
    scales = Logistic(log_scales + 0.25 / shape, 0.29 * jnp.sqrt((1 + 0.5 / shape) / shape))
    quadratic = Quadratic(curvature, (curvature + precision) @ point - pull)
    return Surrogate(equation, prior, quadratic, scales, jnp.concatenate([point, log_scales]))


class Approximation(NamedTuple):
    """The three equations' surrogates as one proposal."""

    parts: tuple[Surrogate, ...]

    @property
    def centre(self) -> Array:
        return jnp.concatenate([part.mode for part in self.parts], axis=-1)

    @property
    def multimodal(self) -> Array:
        return jnp.zeros(self.parts[0].mode.shape[:-1], bool)

    @property
    def uniforms(self) -> int:
        return sum(part.uniforms for part in self.parts)

    def place(self, uniform: Array) -> tuple[Array, Array]:
        shares = jnp.split(uniform, np.cumsum([part.uniforms for part in self.parts])[:-1], axis=1)
        placed = [tiled_map(part.place, each, part.mode.size**2) for part, each in zip(self.parts, shares, strict=True)]
        return jnp.hstack([pair[0] for pair in placed]), jnp.sum(jnp.stack([pair[1] for pair in placed]), axis=0)

    def log_prob(self, theta: Array) -> Array:
        shares = jnp.split(theta, np.cumsum([part.mode.size for part in self.parts])[:-1])
        return jnp.sum(jnp.stack(list(map(Surrogate.log_prob, self.parts, shares))))


def equation_evidence(
    equation: Equation, draws: int, key: Array, rows: tuple[Array, Array, Array, Array], nu: Any, choice: Choice
) -> LogMean:
    """One equation's log marginal likelihood, by importance sampling.

    `rows` holds its design and response in the user's units, the weights, and a mask of the rows that it explains.
    `nu` takes the place of the equation's own, so that one program serves every value.
    """
    equation = replace(equation, nu=nu)
    matrix, response, weight, member = rows
    own = {"x": matrix, "y": response, "weight": weight}
    scaling = equation.scaling(own)
    data = equation.standardise(own, scaling)
    sample = Sample(data.x, data.y, weight * member)
    law = surrogate(equation, sample, equation.prior(choice, scaling))

    def log_weight(uniform: Array) -> Array:
        theta, log_prob = law.place(uniform)
        likelihood = (equation.log_likelihood(theta, sample) - data.log_scale) @ sample.weight
        return likelihood + equation.log_prior(theta, law.prior) - log_prob

    values = tiled_map(log_weight, open_uniform(key, (draws, law.uniforms), weight.dtype), weight.size)
    return importance(jnp.where(jnp.isnan(values), -jnp.inf, values))

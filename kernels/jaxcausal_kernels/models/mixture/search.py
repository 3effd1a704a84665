"""Finding a mixture's modes: first from many splits of the units, then from the neighbours of the best."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.mcmc.tailored import tailor
from jaxcausal_kernels.optimize.estimators import Laplace, MaximumLikelihood
from jaxcausal_kernels.optimize.maxima import Maxima, polish, rank
from jaxcausal_kernels.optimize.newton import Peak
from jaxcausal_kernels.protocol import Problem
from jaxcausal_kernels.special import ndtr

if TYPE_CHECKING:
    from jaxcausal_kernels.models.mixture.model import Mixture

BLUR = 0.02
"""Each unit's share in the components that a split does not give it, so that none starts empty."""
SHAKE = 0.3


def split_starts(model: "Mixture", data: Any) -> Array:
    """For each split, a theta whose components are fitted to equally wide bands of the score's normal rank."""
    nodes = jnp.zeros((1, len(model.component.profiled)), data.weight.dtype)

    def fit(weight: Array) -> Array:
        return model.component.starts(data._replace(weight=weight), nodes)[0]

    def start(score: Array) -> Array:
        band = jnp.minimum(jnp.floor(model.count * ndtr(score)), model.count - 1)
        weights = data.weight * (BLUR + (band == np.arange(model.count)[:, None]))
        return model.join(jax.vmap(fit)(weights), jnp.log(jnp.sum(weights, axis=1)))

    return jax.lax.map(start, model.splits(data))


def _heaviest_last(model: "Mixture", theta: Array) -> tuple[Array, Array]:
    parts, log_weights = model.split(theta)
    order = jnp.argsort(log_weights)
    return parts[order], log_weights[order]


def ascend(model: "Mixture", problem: Problem, vacant: Array | None = None) -> Peak:
    """The ends of both rounds of ascents.

    Given `vacant`, the last ascent holds its first component there, with the weight of a couple of units.
    """
    first = split_starts(model, problem.data)
    held = np.zeros((2, *first.shape), bool)
    held[1, -1, np.r_[: model.component.size, model.size - model.count + 1]] = vacant is not None

    def climb(starts: Array, held: Array) -> tuple[Array, Peak]:
        peaks = polish(model, problem, starts, held)
        best = jnp.argmax(jnp.where(jnp.isfinite(peaks.value), peaks.value, -jnp.inf))
        parts, log_weights = _heaviest_last(model, peaks.theta[best])
        shaken = parts + SHAKE * np.random.default_rng(0).normal(size=(len(first), *parts.shape)).astype(parts.dtype)
        following = jnp.stack([*model.neighbours(parts), *shaken][: len(first)])
        following = jax.vmap(model.join, (0, None))(following, log_weights)
        if vacant is not None:
            slight = jnp.log(problem.prior.concentration / jnp.sum(problem.data.weight))
            following = following.at[-1].set(model.join(parts.at[0].set(vacant), log_weights.at[0].set(slight)))
        return following, peaks

    return jax.tree.map(jnp.concatenate, jax.lax.scan(climb, first, jnp.asarray(held))[1])


def explore(model: "Mixture", problem: Problem) -> Maxima:
    """The posterior's modes, and the region where one component is all but empty.

    That region holds the mass when the data need fewer components. It is wide and low, with no mode of its own,
    so it is described directly: the other components at their mode, and the empty one at its prior.
    """
    size = model.component.size
    origin = jnp.zeros(size, problem.data.weight.dtype)
    prior = tailor(lambda part: model.component.log_prior(part, problem.prior.component), origin)
    peaks = ascend(model, problem, prior.centre)
    return rank(model, peaks._replace(root=peaks.root.at[-1, :size, :size].set(prior.root)))


@dataclass(frozen=True)
class MixtureML(MaximumLikelihood):
    """The highest maximum that the search finds, with its components reported heaviest first."""

    model: "Mixture"

    def ascend(self, problem: Problem) -> Peak:
        return ascend(self.model, problem)

    def parameters(self, theta: Array, problem: Problem) -> Array:
        parts, log_weights = _heaviest_last(self.model, theta)
        return self.model.parameters(self.model.join(parts[::-1], log_weights[::-1]), problem.scaling)


@dataclass(frozen=True)
class MixtureLaplace(MixtureML, Laplace):
    """The normal approximation at the posterior's highest mode."""

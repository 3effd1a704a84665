"""The prior-invariance test for a mixture."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxcausal as jc
from jaxcausal.priors import LogNormal, Normal
from jaxcausal_kernels.models.selection.mixtures.roy import RoyMixture
from jaxcausal_kernels.optimize.maxima import Maxima
from jaxcausal_kernels.optimize.newton import Peak
from tests.support.invariance import Invariance


@dataclass(frozen=True)
class Unsearched(RoyMixture):
    """Its "modes" are two fixed points of unlike width. That is quick, and the hardest case for a sampler."""

    def explore(self, problem):
        theta = 0.3 * jnp.sin(jnp.arange(2.0 * self.size)).reshape(2, -1)
        root = jnp.array([1.2, 2.2])[:, None, None] * jnp.eye(self.size)
        found = jnp.ones(2, bool)
        return Maxima(Peak(theta, self.size * jnp.log(root[:, 0, 0]), root, found), found, ~found)


class _Roy(jc.Roy):
    def kernel(self, design, with_prior=True):
        return Unsearched(**vars(super().kernel(design, with_prior)))


def invariance(**options):
    frame = pd.DataFrame({"y": np.linspace(-1.6, 1.6, 10), "d": np.arange(10) % 2})
    laws = {"coefficients": Normal(0, 0.7), "sigma0": LogNormal(0, 0.4), "sigma1": LogNormal(0, 0.4)}
    return Invariance(_Roy("y ~ 1", "d ~ 1", errors="mixture", prior=laws), frame, **options)


def shuffled(sampler, iterations=12):
    """A sampler class with a short chunk, whose draws get a random labelling, as the prior's have."""

    def advance(self, key, *arguments):
        state, trace = sampler.advance(self, jax.random.fold_in(key, 0), *arguments)
        relabelling = jax.random.choice(jax.random.fold_in(key, 1), self.model.relabellings)
        return state, trace._replace(theta=trace.theta @ relabelling.T)

    return type(sampler.__name__, (sampler,), {"chunk": iterations, "advance": advance})

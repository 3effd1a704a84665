"""The block sampler of a mixture: labels, weights, then each component on its own units."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.precision import cross, rounded
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, SweepSampler
from jaxcausal_kernels.models.mixture.model import Mixture, draw_labels
from jaxcausal_kernels.random import gamma


class _Centre(NamedTuple):
    """All that a block sampler uses of a proposal."""

    centre: Array


@dataclass(frozen=True)
class Blocks(SweepSampler):
    """`inner` sweeps one component. Labels are drawn with its latents integrated out, so it starts afresh each time."""

    model: Mixture
    inner: SweepSampler

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.inner.name

    def start(self, key: Array, theta: Array, problem: Problem) -> Array:
        return theta

    def update_weights(self, key: Array, sizes: Array, concentration: Array) -> Array:
        """Log weights, up to a constant, from their Dirichlet law. The paper leaves this step out."""
        return jnp.log(gamma(key, concentration + sizes))

    def sweep(self, key: Array, state: Array, problem: Problem, proposal: Proposal) -> tuple[Array, Array, MoveInfo]:
        model, (data, prior, _) = self.model, problem
        keys = jax.random.split(key, (3, model.count))
        label = draw_labels(keys[0, 0], model.log_terms(rounded(state, data.weight), data))
        members = (label == np.arange(model.count)[:, None]).astype(data.weight.dtype)
        log_weights = self.update_weights(keys[0, 1], cross(members, data.weight), model.concentration(prior))
        # A tailored step may not search from the current values, so it starts from the mode's likeliest component.
        centres = model.split(proposal.centre)[0]
        fits = (members * data.weight) @ jax.vmap(model.component.log_likelihood, (0, None))(
            rounded(centres, members), data
        ).T

        def update(keys: Array, part: Array, member: Array, centre: Array) -> tuple[Array, MoveInfo]:
            own = problem.reweighted(member)._replace(prior=model.component_prior(prior))
            begun = self.inner.start(keys[0], part, own)
            return self.inner.sweep(keys[1], begun, own, _Centre(centre))[1:]

        parts, info = jax.vmap(update)(keys[1:].T, model.split(state)[0], members, centres[jnp.argmax(fits, axis=1)])
        theta = model.join(parts, log_weights)
        return theta, theta, MoveInfo(jnp.mean(info.accept_prob), jnp.any(info.fault))

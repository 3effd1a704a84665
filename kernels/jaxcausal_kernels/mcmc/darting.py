"""Darting Monte Carlo (Ahn, Chen and Welling 2013), for posteriors with several modes of different shapes."""

import functools
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.mcmc.adaptation import refit
from jaxcausal_kernels.mcmc.hamiltonian import confined, unit_metric
from jaxcausal_kernels.mcmc.independence import log_densities
from jaxcausal_kernels.mcmc.laws import draw, inverse_root
from jaxcausal_kernels.mcmc.proposals import ModeMixture, pick
from jaxcausal_kernels.mcmc.sampler import Sampler, Trace, metropolis
from jaxcausal_kernels.mcmc.skewed import SkewedMixture, unskewed
from jaxcausal_kernels.random.uniform import open_uniform

TARGET = 0.85
GAIN = 0.05
PATH = 1.6
"""A path's length in the longest sd of its part: about a quarter period, which renews the position."""
MAX_LEAPFROGS = 64

Modes = SkewedMixture | ModeMixture
_Record = tuple[Trace, Array, Array, Array]
"""An iteration's trace, and the start, the part and the gradient of its HMC move."""


class DartingState(NamedTuple):
    theta: Array  # (chains, size)
    mixture: ModeMixture
    log_step: Array  # for each part of the mixture
    length: Array


class _Point(NamedTuple):
    theta: Array
    log_density: Array
    log_parts: Array  # of the mixture there

    @property
    def log_weight(self) -> Array:
        return self.log_density - jax.nn.logsumexp(self.log_parts)


@dataclass(frozen=True)
class Darting(Sampler[DartingState, Modes]):
    """Alternates an independent proposal from the mixture at the modes with HMC scaled to the nearest of them.

    The HMC move draws a part of the mixture, and a labelling, with its probability r given theta, and runs in
    the coordinates that whiten that part. It is then accepted with the ratio of r at its two ends, which keeps
    the posterior exact. Warm-up refits the parts to the draws and their gradients.
    """

    name: ClassVar[str] = "modes+hmc"
    tuning_chunks: ClassVar[int] = 2

    def init(self, key: Array, theta: Array, problem: Problem, proposal: Modes) -> DartingState:
        mixture = unskewed(proposal)
        ones = jnp.ones_like(mixture.log_shares)
        return DartingState(theta, mixture, jnp.log(0.35 * ones), ones)

    def log_correction(self, before: Array, after: Array) -> Array:
        """The second stage's log ratio, from log r at the two ends."""
        return after - before

    def advance(
        self, key: Array, state: DartingState, problem: Problem, proposal: Modes, tuning: Array
    ) -> tuple[DartingState, Trace]:
        from blackjax.mcmc import hmc

        mixture, (chains, _), dtype = state.mixture, state.theta.shape, state.theta.dtype
        scales = jax.vmap(inverse_root)(mixture.roots)
        offer_key, choice_key, hmc_key = jax.random.split(key, 3)
        offers, _, uniform = draw(offer_key, mixture, chains * self.chunk, dtype)
        uniform = jnp.column_stack([uniform, open_uniform(choice_key, (len(uniform), 3), dtype)])
        theta = jnp.concatenate([state.theta, offers])
        value = log_densities(self.model, theta, problem)
        points = _Point(theta, jnp.where(jnp.isfinite(value), value, -jnp.inf), jax.vmap(mixture.log_parts)(theta))

        def move(point: _Point, offer: _Point, uniform: Array, key: Array, log_step: Array) -> tuple[_Point, _Record]:
            point, _ = metropolis(uniform[0], offer.log_weight - point.log_weight, offer, point)
            choice = pick(uniform[1], point.log_parts.ravel())
            labelling, part = jnp.divmod(choice, len(scales))
            origin, scale = mixture.copies(point.theta)[labelling], scales[part]

            @functools.partial(confined, mixture.mask)
            def log_density(white: Array) -> Array:
                return self.model.log_density(origin + scale @ white, problem)

            path = PATH * state.length[part]
            leapfrogs = jnp.clip(jnp.ceil(path * jnp.exp(-log_step[part])), 2, MAX_LEAPFROGS)
            # A part that needs small steps has stiffer corners still, where one fixed size would stick.
            shrink = jnp.exp(-uniform[2] * jnp.maximum(0.5, -0.3 - log_step[part]))
            step = 1.28 * shrink * jnp.minimum(jnp.exp(log_step[part]), path / leapfrogs)
            start, metric = hmc.init(jnp.zeros_like(origin), log_density), unit_metric(mixture.mask, origin)
            end, info = hmc.build_kernel()(key, start, log_density, step, metric, leapfrogs.astype(int))
            theta = origin + scale @ end.position
            moved = _Point(theta, end.logdensity, mixture.log_parts(theta))
            before, after = jax.nn.log_softmax(point.log_parts.ravel()), jax.nn.log_softmax(moved.log_parts.ravel())
            point, _ = metropolis(uniform[3], self.log_correction(before[choice], after[part]), moved, point)
            trace = Trace(point.theta, info.acceptance_rate, info.is_divergent, jnp.zeros_like(step))
            return point, (trace, origin, part, mixture.roots[part] @ start.logdensity_grad)

        def iterate(
            carry: tuple[_Point, Array], inputs: tuple[_Point, Array, Array]
        ) -> tuple[tuple[_Point, Array], _Record]:
            point, record = jax.vmap(move, (0, 0, 0, 0, None))(carry[0], *inputs, carry[1])
            nudge = jnp.where(tuning > 0, GAIN * (record[0].accept_prob - TARGET), 0)
            return (point, jnp.minimum(carry[1].at[record[2]].add(nudge), 0)), record

        first = jax.tree.map(lambda leaf: leaf[:chains], points)
        inputs = jax.tree.map(lambda leaf: leaf[chains:], points), uniform, jax.random.split(hmc_key, len(uniform))
        inputs = jax.tree.map(lambda leaf: leaf.reshape(self.chunk, chains, *leaf.shape[1:]), inputs)
        (last, log_step), (trace, *visited) = jax.lax.scan(iterate, (first, state.log_step), inputs)
        visited = [leaf.reshape(-1, *leaf.shape[2:]) for leaf in visited]
        # The last warm-up chunk tunes only the step sizes, for the parts that will be used.
        fitted = jax.lax.cond(tuning > 1, lambda: refit(mixture, *visited), lambda: (mixture, state.length))
        trace = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), trace)
        return DartingState(last.theta, fitted[0], log_step, fitted[1]), trace

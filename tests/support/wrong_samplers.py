"""Roy models whose samplers are wrong on purpose, which a calibration must fail."""

import jax
import jax.numpy as jnp

import jaxcausal as jc
from jaxcausal.engine.sampling import Plan
from jaxcausal_kernels.mcmc.independence import Independence
from jaxcausal_kernels.mcmc.sampler import Sampler, Trace


class _Blind(Sampler):
    name, chunk, warmup = "blind", 250, 0

    def init(self, key, theta, problem, proposal):
        return theta

    def advance(self, key, state, problem, proposal, tuning):
        keys = jax.random.split(key, (len(state), self.chunk))
        theta = jax.vmap(jax.vmap(lambda key: self.model.draw_prior(key, problem.prior)))(keys)
        return state, Trace(theta, jnp.ones(keys.shape), jnp.zeros(keys.shape, bool), jnp.zeros(keys.shape))


class _Narrow(Independence):
    name = "narrow"

    def advance(self, *arguments):
        state, trace = super().advance(*arguments)
        centre = trace.theta.mean(axis=(0, 1))
        return state, trace._replace(theta=centre + 0.85 * (trace.theta - centre))


class BlindRoy(jc.Roy):
    """Its sampler ignores the data and draws from the prior, so that each parameter's ranks are uniform."""

    def plan(self, sampler, kernel):
        return Plan(_Blind(kernel))


class NarrowRoy(jc.Roy):
    """Its draws are the right ones, moved 15% of the way to their mean."""

    def plan(self, sampler, kernel):
        return Plan(_Narrow(kernel))

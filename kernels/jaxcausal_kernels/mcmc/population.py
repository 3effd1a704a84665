"""Fitting a mixture at the modes to the whole posterior, by importance-weighted EM.

Normal laws at the modes miss skewness and the ridges between modes. Each round draws from the mixture, gives a
spare part to the region that it covers worst, and refits all parts to the weighted draws (Cappe et al. 2008;
Hoogerheide, Opschoor and van Dijk 2012). It ends before any chain starts, so the chains stay exact.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.mcmc.independence import log_densities
from jaxcausal_kernels.mcmc.proposals import ModeMixture
from jaxcausal_kernels.protocol import Model, Problem

MOST_ROUNDS, STEPS = 8, 2
ENOUGH = 0.72
"""The rounds end with the first whose effective sample size is this share of its draws."""
SPARE = 0.01
"""A part with less than this share may be moved elsewhere."""
GUARD, FIRST_GUARD = 0.08, 0.3
"""The share of the parts that are never refitted, in the end and in the first round."""


def _covariance(root: Array) -> Array:
    return jax.scipy.linalg.cho_solve((root, True), jnp.eye(len(root), dtype=root.dtype))


def _root(covariance: Array) -> Array:
    return jnp.linalg.cholesky(_covariance(jnp.linalg.cholesky(covariance)))


def _fit_part(theta: Array, count: Array, mean: Array, root: Array) -> tuple[Array, Array]:
    """The moments of draws that each count as `count`, shrunk to an old part. A covariance needs the most help."""
    inertia = mean.size * (1 + mean.size / 8)
    centre = (count @ theta + 2 * mean) / (jnp.sum(count) + 2)
    squares = ((theta - centre).T * count) @ (theta - centre) + inertia * _covariance(root)
    fitted = _root(squares / (jnp.sum(count) + inertia))
    sound = jnp.isfinite(fitted[-1, -1])
    return jnp.where(sound, centre, mean), jnp.where(sound, fitted, root)


def _refit(mixture: ModeMixture, theta: Array, weight: Array) -> ModeMixture:
    """A few steps of EM on draws whose weights add up to 1."""
    weight = jnp.minimum(weight, weight.size**-0.5)
    count = weight * jnp.sum(weight) / (weight @ weight)  # they add up to the effective sample size

    def members(mixture: ModeMixture) -> Array:
        return jax.nn.softmax(jax.vmap(mixture.log_parts)(theta)[:, 0]).T * count

    # The draws of more than twice the mean weight, in the part that has most of them, seed the spare part.
    member = members(mixture)
    excess = member * jnp.maximum(1 - 2 / (weight.size * weight), 0)
    parent, spare = jnp.argmax(jnp.sum(excess, axis=1)), jnp.argmin(mixture.log_shares)
    free = jnp.exp(mixture.log_shares[spare]) < SPARE
    parent, seeds = jnp.where(free, parent, spare), excess[parent] * free
    member = member.at[parent].add(-seeds).at[spare].add(seeds)
    anchors = mixture.modes.at[spare].set(mixture.modes[parent]), mixture.roots.at[spare].set(mixture.roots[parent])

    def step(carry: tuple[ModeMixture, Array], _: None) -> tuple[tuple[ModeMixture, Array], None]:
        modes, roots = jax.vmap(_fit_part, (None, 0, 0, 0))(theta, carry[1], *anchors)
        shares = jnp.sum(carry[1], axis=1) + 1e-3
        fitted = mixture._replace(log_shares=jnp.log(shares / jnp.sum(shares)), modes=modes, roots=roots)
        return (fitted, members(fitted)), None

    return jax.lax.scan(step, (mixture, member), length=STEPS)[0][0]


def _guard(found: ModeMixture) -> ModeMixture:
    """The two heaviest modes as found, and the first again, widened along each coordinate that is poorly determined.

    On the standardised scale an sd of 0.3 or more often opens onto a plateau, as when a probability may be 0.
    """
    covariance = _covariance(found.roots[0])
    wide = _root(covariance + jnp.diag(jnp.minimum(60 * jnp.diagonal(covariance) ** 2, 6)))
    shares = jnp.append(0.3 * jax.nn.softmax(found.log_shares[:2]), 0.7)
    modes, roots = jnp.concatenate([found.modes[:2], found.modes[:1]]), jnp.concatenate([found.roots[:2], wide[None]])
    return found._replace(log_shares=jnp.log(shares), modes=modes, roots=roots)


def _joined(guard: ModeMixture, fitted: ModeMixture, share: Array) -> ModeMixture:
    return guard._replace(
        log_shares=jnp.concatenate([jnp.log(share) + guard.log_shares, jnp.log1p(-share) + fitted.log_shares]),
        modes=jnp.concatenate([guard.modes, fitted.modes]),
        roots=jnp.concatenate([guard.roots, fitted.roots]),
    )


def refine(model: Model, found: ModeMixture, problem: Problem, parts: int, draws: int) -> ModeMixture:
    """The mixture refitted to `draws` a round, whose first part is still the heaviest mode."""
    dtype, guard = found.modes.dtype, _guard(found)
    slots = np.arange(max(parts, len(found.modes)))
    source = np.where(slots < len(found.modes), slots, 0)
    log_shares = jnp.where(slots == source, found.log_shares[source], -math.inf)
    start = found._replace(log_shares=log_shares, modes=found.modes[source], roots=found.roots[source])
    # Any proposal is valid, so one fixed set of uniforms serves, and no generator needs compiling.
    uniforms = jnp.asarray(
        np.random.default_rng(0).uniform(1e-6, 1 - 1e-6, (MOST_ROUNDS, draws, found.uniforms)), dtype
    )

    def improve(state: tuple[Array, Array, ModeMixture]) -> tuple[Array, Array, ModeMixture]:
        rounds, _, fitted = state
        share = jnp.where(rounds == 0, FIRST_GUARD, GUARD).astype(dtype)
        theta, log_prob = _joined(guard, fitted, share).place(uniforms[rounds])
        log_weight = log_densities(model, theta, problem) - log_prob
        weight = jax.nn.softmax(jnp.where(jnp.isfinite(log_weight), log_weight, -jnp.finfo(dtype).max))
        return rounds + 1, weight @ weight * draws * ENOUGH < 1, _refit(fitted, theta, weight)

    def unfinished(state: tuple[Array, Array, ModeMixture]) -> Array:
        return ~state[1] & (state[0] < MOST_ROUNDS)

    fitted = jax.lax.while_loop(unfinished, improve, (jnp.array(0), jnp.array(False), start))[2]
    return _joined(guard, fitted, jnp.asarray(GUARD, dtype))

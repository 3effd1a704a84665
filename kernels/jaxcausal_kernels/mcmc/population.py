"""Fitting a mixture at the modes to the whole posterior, by population Monte Carlo.

Laws at the modes, even skewed ones, miss plateaus and ridges. Each round draws from the mixture, gives a
spare part to the region that it covers worst, and refits all parts to the weighted draws (Cappe et al. 2008;
Hoogerheide, Opschoor and van Dijk 2012). It ends before any chain starts, so the chains stay exact.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.mcmc.independence import log_densities
from jaxcausal_kernels.mcmc.laws import Mask, real_block, real_part, real_size
from jaxcausal_kernels.mcmc.proposals import ModeMixture
from jaxcausal_kernels.mcmc.skewed import SkewedMixture, skewed_mixture
from jaxcausal_kernels.special.elementary import log_sum

MOST_ROUNDS, STEPS = 8, 2
ENOUGH, PLENTY = 0.72, 0.85
"""Effective shares of a round's draws: from the first it is the last round, and from the second it refits nothing."""
SPARE = 0.01
"""A part with less than this share may be moved elsewhere."""
GUARD, FIRST_GUARD = 0.08, 0.3
"""The share of the parts that are never refitted, in the end and in the first round."""


def _covariance(root: Array) -> Array:
    return jax.scipy.linalg.cho_solve((root, True), jnp.eye(len(root), dtype=root.dtype))


def _root(covariance: Array) -> Array:
    return jnp.linalg.cholesky(_covariance(jnp.linalg.cholesky(covariance)))


def _fit_part(mask: Mask, theta: Array, count: Array, mean: Array, root: Array) -> tuple[Array, Array]:
    """The moments of draws that each count as `count`, shrunk to an old part. A covariance needs the most help."""
    size = real_size(mask, mean)
    inertia = size * (1 + size / 8)
    centre = real_part(mask, count @ theta + 2 * mean) / (jnp.sum(count) + 2)
    squares = ((theta - centre).T * count) @ (theta - centre) + inertia * _covariance(root)
    fitted = _root(real_block(mask, squares / (jnp.sum(count) + inertia)))
    sound = jnp.isfinite(fitted[-1, -1])
    return jnp.where(sound, centre, mean), jnp.where(sound, fitted, root)


def _refit(fitted: SkewedMixture, theta: Array, log_skewed: Array, weight: Array) -> SkewedMixture:
    """A few steps of EM on draws whose weights add up to 1. Of the skewed law, only the share moves."""
    weight = jnp.minimum(weight, weight.size**-0.5)
    count = weight * jnp.sum(weight) / (weight @ weight)  # they add up to the effective sample size
    mixture = fitted.mixture

    def memberships(fitted: SkewedMixture) -> tuple[Array, Array]:
        """Each draw's probability of each part if it is not the skewed law's, and the probability that it is not."""
        parts = fitted.mixture.log_terms(theta.T)[0]
        total = log_sum(parts)
        return jnp.exp(parts - total), jax.nn.sigmoid(total - log_skewed - jax.scipy.special.logit(fitted.share))

    # The draws of more than twice the mean weight, in the part that has most of them, seed the spare part.
    within, plain = memberships(fitted)
    excess = within * jnp.maximum(1 - 2 / (weight.size * weight), 0)
    parent, spare = jnp.argmax(excess @ count), jnp.argmin(mixture.log_shares)
    free = jnp.exp(mixture.log_shares[spare]) * (1 - fitted.share) < SPARE
    parent, seeds = jnp.where(free, parent, spare), excess[parent] * free
    member = (within * plain * (1 - seeds)).at[spare].add(seeds) * count
    anchors = mixture.modes.at[spare].set(mixture.modes[parent]), mixture.roots.at[spare].set(mixture.roots[parent])

    def step(carry: tuple[SkewedMixture, Array], _: None) -> tuple[tuple[SkewedMixture, Array], None]:
        modes, roots = jax.vmap(_fit_part, (None, None, 0, 0, 0))(mixture.mask, theta, carry[1], *anchors)
        shares = jnp.sum(carry[1], axis=1) + 1e-3
        moved = mixture._replace(log_shares=jnp.log(shares / jnp.sum(shares)), modes=modes, roots=roots)
        better = fitted._replace(mixture=moved, share=jnp.maximum(1 - jnp.sum(shares) / jnp.sum(count), 0))
        return (better, jnp.multiply(*memberships(better)) * count), None

    return jax.lax.scan(step, (fitted, member), length=STEPS)[0][0]


def _guard(found: ModeMixture) -> ModeMixture:
    """The two heaviest modes as found, and the first again, widened along each coordinate that is poorly determined.

    On the standardised scale an sd of 0.3 or more often opens onto a plateau, as when a probability may be 0.
    """
    covariance = _covariance(found.roots[0])
    wide = _root(covariance + jnp.diag(real_part(found.mask, jnp.minimum(60 * jnp.diagonal(covariance) ** 2, 6))))
    shares = jnp.append(0.3 * jax.nn.softmax(found.log_shares[:2]), 0.7)
    modes, roots = jnp.concatenate([found.modes[:2], found.modes[:1]]), jnp.concatenate([found.roots[:2], wide[None]])
    return found._replace(log_shares=jnp.log(shares), modes=modes, roots=roots)


def _joined(guard: ModeMixture, fitted: SkewedMixture, share: Array) -> SkewedMixture:
    mixture, skewed = fitted.mixture, (1 - share) * fitted.share
    log_shares = jnp.log(share) + guard.log_shares, jnp.log1p(-share - skewed) + mixture.log_shares
    joined = guard._replace(
        log_shares=jnp.concatenate(log_shares) - jnp.log1p(-skewed),
        modes=jnp.concatenate([guard.modes, mixture.modes]),
        roots=jnp.concatenate([guard.roots, mixture.roots]),
    )
    return fitted._replace(mixture=joined, share=skewed)


def refine(model: Model, found: ModeMixture, problem: Problem, rows: Array, parts: int, draws: int) -> SkewedMixture:
    """The `skewed_mixture`, refitted to `draws` a round unless it is good as it is. Its centre stays where it was."""
    dtype, guard = found.modes.dtype, _guard(found)
    slots = np.arange(max(parts, len(found.modes)))
    source = np.where(slots < len(found.modes), slots, 0)
    log_shares = jnp.where(slots == source, found.log_shares[source], -math.inf)
    spread = found._replace(log_shares=log_shares, modes=found.modes[source], roots=found.roots[source])
    start = skewed_mixture(model, problem, spread, rows)
    # Any proposal is valid, so one fixed set of uniforms serves, and no generator needs compiling.
    uniforms = np.random.default_rng(0).uniform(1e-6, 1 - 1e-6, (MOST_ROUNDS, draws, start.uniforms))

    def improve(state: tuple[Array, Array, SkewedMixture]) -> tuple[Array, Array, SkewedMixture]:
        rounds, _, fitted = state
        share = jnp.where(rounds == 0, FIRST_GUARD, GUARD).astype(dtype)
        theta, log_prob, log_skewed = _joined(guard, fitted, share).place_both(jnp.asarray(uniforms, dtype)[rounds])
        log_weight = log_densities(model, theta, problem) - log_prob
        weight = jax.nn.softmax(jnp.where(jnp.isfinite(log_weight), log_weight, -jnp.finfo(dtype).max))
        efficiency = 1 / (weight @ weight * draws)
        fitted = jax.lax.cond(efficiency > PLENTY, lambda: fitted, lambda: _refit(fitted, theta, log_skewed, weight))
        return rounds + 1, efficiency > ENOUGH, fitted

    def unfinished(state: tuple[Array, Array, SkewedMixture]) -> Array:
        return ~state[1] & (state[0] < MOST_ROUNDS)

    fitted = jax.lax.while_loop(unfinished, improve, (jnp.array(0), jnp.array(False), start))[2]
    return _joined(guard, fitted, jnp.asarray(GUARD, dtype))

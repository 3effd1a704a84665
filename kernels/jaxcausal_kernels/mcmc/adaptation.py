"""Refitting a mixture at the modes to draws from the posterior."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.batching import in_turn
from jaxcausal_kernels.mcmc.laws import Mask, Number, inverse_root, real_block, real_part, real_size
from jaxcausal_kernels.mcmc.proposals import ModeMixture

INERTIA = 10.0
"""A part's old fit counts as this many draws with gradients."""
ROUNDS = 4


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = jnp.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


def _moments(mask: Mask, white: Array, member: Array, inertia: Number) -> tuple[Array, Array]:
    """The mean and covariance of the members, shrunk towards the standard normal's."""
    count = jnp.sum(member) + inertia
    mean = real_part(mask, member @ white / count)
    centred = white - mean
    squares = (centred.T * member) @ centred + inertia * jnp.eye(mean.size, dtype=mean.dtype)
    return mean, real_block(mask, squares / count)


def refit(mixture: ModeMixture, theta: Array, part: Array, gradient: Array | None = None) -> tuple[ModeMixture, Array]:
    """Fit each part to its own draws. Also returns each part's longest sd of the draws, in its new units.

    Without gradients the fit matches moments. With them it minimises the Fisher divergence: the covariance is
    the geometric mean of the draws' and of the inverse of the gradients'. That is exact for a normal target
    after any `size + 1` distinct draws, so it needs neither many draws nor a chain in equilibrium.
    """

    def fit(index: Array, mode: Array, root: Array) -> tuple[Array, Array, Array]:
        member = (part == index).astype(theta.dtype)
        inertia = real_size(mixture.mask, mode) if gradient is None else INERTIA
        mean, spread = _moments(mixture.mask, (theta - mode) @ root, member, inertia)
        scale = inverse_root(root)
        if gradient is None:
            precision, length = jnp.linalg.inv(spread), jnp.ones_like(mean[0])
        else:
            slope, curvature = _moments(mixture.mask, gradient @ scale, member, INERTIA)
            half = _power(curvature, 0.5)
            middle = half @ spread @ half
            precision = half @ _power(middle, -0.5) @ half
            mean, length = mean + jnp.linalg.solve(precision, slope), jnp.linalg.eigvalsh(middle)[-1] ** 0.25
        new = mode + scale @ mean, root @ jnp.linalg.cholesky(precision), length
        sound = jnp.isfinite(new[0]).all() & jnp.isfinite(new[1]).all()
        return jax.tree.map(lambda new, old: jnp.where(sound, new, old), new, (mode, root, jnp.ones_like(length)))

    indices = jnp.arange(len(mixture.modes))
    modes, roots, lengths = in_turn(lambda each: fit(*each), (indices, mixture.modes, mixture.roots))
    # Part of each old share stays, so that a mode which no chain has reached yet is still proposed.
    shares = 0.7 * jnp.mean(part == indices[:, None], axis=1, dtype=theta.dtype) + 0.3 * jnp.exp(mixture.log_shares)
    return mixture._replace(log_shares=jnp.log(shares), modes=modes, roots=roots), lengths


def fit_to_draws(mixture: ModeMixture, theta: Array) -> ModeMixture:
    """A few rounds of classification EM on the rows of theta."""

    def classify(mixture: ModeMixture, point: Array) -> tuple[Array, Array]:
        labelling, part = jnp.divmod(jnp.argmax(mixture.log_parts(point)), len(mixture.modes))
        return mixture.copies(point)[labelling], part

    def improve(_: int, mixture: ModeMixture) -> ModeMixture:
        return refit(mixture, *in_turn(lambda point: classify(mixture, point), theta, 1024))[0]

    return jax.lax.fori_loop(0, ROUNDS, improve, mixture)

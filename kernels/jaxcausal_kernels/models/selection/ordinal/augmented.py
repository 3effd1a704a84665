"""The latent variables of the ordered model, and the coefficients' law given them.

Given its component and its weight lambda, a row's z = (D*, z_0, z_1) is N(mean, Sigma / lambda) on the rescaled
axes. Rows of weight 0 are drawn but count for nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.layout import Layout
from jaxcausal_kernels.core.precision import cross, rounded
from jaxcausal_kernels.models.mixture.model import draw_labels
from jaxcausal_kernels.models.selection.dependence import log_interval
from jaxcausal_kernels.models.selection.mixtures.scales import ScaleMixture
from jaxcausal_kernels.models.selection.model import Selection
from jaxcausal_kernels.models.selection.observations import Interval
from jaxcausal_kernels.models.selection.ordinal.effects import error_law
from jaxcausal_kernels.models.selection.ordinal.outcome import Ordinal
from jaxcausal_kernels.models.selection.ordinal.rescaled import Rescaled, columns
from jaxcausal_kernels.priors.coefficients import Gaussian
from jaxcausal_kernels.random import gamma, truncated_normal, truncated_t
from jaxcausal_kernels.random.uniform import open_uniform
from jaxcausal_kernels.random.wishart import inverse_and_determinant
from jaxcausal_kernels.special import log

BISECTIONS = 32


class Latents(NamedTuple):
    z: Array  # (3, rows)
    precision: Array  # each row's lambda; 1 unless the errors are Student's
    member: Array  # (components, rows), 1 in each row's component


def means(layout: Layout, rescaled: Rescaled, data: Arrays) -> Array:
    """The mean of z, (3, rows)."""
    parts = jnp.split(rounded(rescaled.coefficients, data.w), np.cumsum(columns(layout)[:2]))
    return jnp.stack([part @ design for part, design in zip(parts, (data.w, data.x0, data.x1), strict=True)])


def row_precisions(rescaled: Rescaled, latents: Latents) -> Array:
    """lambda times the inverse of Sigma, (3, 3, rows)."""
    inverses = jax.vmap(inverse_and_determinant)(rescaled.covariances)[0]
    return jnp.tensordot(rounded(inverses, latents.z), latents.member * latents.precision, (0, 0))


def conditional(precisions: Array, mean: Array, z: Array, entry: Array | int) -> tuple[Array, Array]:
    """The mean and sd of one entry of z given the other two."""
    own = precisions[entry, entry]
    return z[entry] - sum(precisions[entry] * (z - mean)) / own, jax.lax.rsqrt(own)


def bounds(gaps: Array, data: Arrays, arm: Array) -> tuple[Array, Array]:
    """The interval of each row's z_d that its category shows: the whole line in the other arm."""
    edges = jnp.pad(rounded(jnp.cumsum(gaps), data.w), (1, 0))
    edges, rank = jnp.pad(edges, 1, constant_values=(-jnp.inf, jnp.inf)), data.y.astype(int)
    return jnp.where(data.d == arm, edges[rank], -jnp.inf), jnp.where(data.d == arm, edges[rank + 1], jnp.inf)


def treatment_bounds(data: Arrays) -> tuple[Array, Array]:
    zero = jnp.zeros_like(data.d)
    return jnp.where(data.d > 0, zero, -jnp.inf), jnp.where(data.d > 0, jnp.inf, zero)


def between(key: Array, centre: Array, spread: Array, lower: Array, upper: Array) -> Array:
    return centre + spread * truncated_normal(key, (lower - centre) / spread, (upper - centre) / spread)


def draw_coefficients(key: Array, data: Arrays, latents: Latents, precisions: Array, prior: Gaussian) -> Array:
    """Draw the rescaled (gamma, beta_0, beta_1) in one block."""
    designs, weighted = (data.w, data.x0, data.x1), precisions * data.weight
    gram = jnp.block([[cross(designs[a] * weighted[a, b], designs[b]) for b in range(3)] for a in range(3)])
    pull = jnp.concatenate([cross(designs[a], jnp.asarray(sum(weighted[a] * latents.z))) for a in range(3)])
    prior_precision = prior.root.T @ prior.root
    root = jnp.linalg.cholesky(gram + prior_precision, upper=True)
    return Gaussian(cho_solve((root, False), pull + prior_precision @ prior.mean), root).draw(key)


def _own_error(key: Array, lower: Array, upper: Array, h: Array, rho: Array, nu: Array | None) -> Array:
    """Draw X given lower < X <= upper and Y <= h, by bisection on its cdf along X / (1 + |X|)."""
    target = log_interval(lower, upper, h, rho, nu) + log(open_uniform(key, h.shape, h.dtype))

    # Not arctan: under our compiler options, JAX 0.10.2 returns wrong values of it on long CPU vectors.
    def squeeze(x: Array) -> Array:
        return jnp.sign(x) * (1 - 1 / (1 + jnp.abs(x)))

    def stretch(t: Array) -> Array:
        return t / (1 - jnp.abs(t))

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        short = log_interval(lower, stretch(middle), h, rho, nu) < target
        return jnp.where(short, middle, ends[0]), jnp.where(short, ends[1], middle)

    low, high = jax.lax.fori_loop(0, BISECTIONS, halve, (squeeze(lower), squeeze(upper)))
    return stretch((low + high) / 2)


def draw_latents(key: Array, layout: Selection, theta: Array, rescaled: Rescaled, data: Arrays) -> Latents:
    """An exact joint draw given the parameters: the component, the own outcome, D*, lambda, the counterfactual."""
    label_key, own_key, selection_key, precision_key, other_key = jax.random.split(key, 5)
    assert isinstance(layout.outcome, Ordinal)
    indices, rest = layout.indices(theta, data)
    (at, side), (lower, upper) = layout.situation(data, indices, rest), layout.outcome.interval(data, indices[1:])
    rho, sigma, weights, nu = error_law(layout.unpack(theta, data))
    member = jnp.ones_like(data.y[None])
    if isinstance(layout.dependence, ScaleMixture):
        labels = draw_labels(label_key, layout.dependence.log_terms(at, side, Interval(lower, upper)))
        member = jax.nn.one_hot(labels, weights.size, dtype=theta.dtype, axis=0)
    sign, own_sigma = 2 * data.d - 1, jnp.sum(side.own(sigma) * member, axis=0)
    lower, upper, h = lower / own_sigma, upper / own_sigma, sign * side.predictor
    own_rho = -sign * jnp.sum(side.own(rho) * member, axis=0)
    error = _own_error(own_key, lower, upper, h, own_rho, nu)
    spread = jnp.sqrt(1 - own_rho**2)
    room = (h - own_rho * error) / spread
    if nu is None:
        shock, precision = truncated_normal(selection_key, -jnp.inf, room), jnp.ones_like(h)
    else:
        widening = jnp.sqrt((nu + error**2) / (nu + 1))
        shock = widening * truncated_t(selection_key, nu + 1, -jnp.inf, room / widening)
        precision = 2 * gamma(precision_key, (nu + 2) / 2, h.shape) / (nu + error**2 + shock**2)
    mean, u = means(layout, rescaled, data), (1 - 2 * data.d) * (own_rho * error + spread * shock)
    latents = Latents(mean + jnp.vstack([u, sigma @ member / rescaled.tops[:, None] * error]), precision, member)
    precisions, noise = row_precisions(rescaled, latents), jax.random.normal(other_key, h.shape, h.dtype)
    others = [centre + sd * noise for centre, sd in (conditional(precisions, mean, latents.z, j) for j in (1, 2))]
    outcomes = jnp.where(data.d == np.arange(2)[:, None], latents.z[1:], jnp.stack(others))
    return latents._replace(z=latents.z.at[1:].set(outcomes))

"""Lee and Nelder's h-likelihood method: the second-order Laplace term and adjusted profile likelihoods.

Here `h(fixed, dispersion, effects)` is a joint density as in `laplace`, concave in (fixed, effects). Only h is
written by hand. Each group's effects are eliminated on their own, so time and memory are linear in the groups.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve

from jaxcausal_kernels.approx.laplace import MAX_STEPS, Bell, Joint, covariance_times, inverse_roots, laplace
from jaxcausal_kernels.core.protocol import Expansion
from jaxcausal_kernels.optimize.newton import Peak, newton

HLikelihood = Callable[[Array, Array, Array], Array]
Point = tuple[Array, Array]
"""The fixed effects, and the random ones as (dimension, groups)."""


class JointMode(NamedTuple):
    """h and its curvature at one point of the search for its maximum over fixed and random effects."""

    fixed: Array
    bell: Bell
    each: Array  # h of each group
    root: Array  # Cholesky factor of the Schur complement that eliminates the random effects
    step: Point
    gain: Array  # twice what the quadratic model promises for the step


class HFit(NamedTuple):
    theta: Array  # the fixed effects, then the dispersions
    objective: Array  # the maximum of the adjusted profile likelihood
    marginal: Array  # p_u at theta
    converged: Array
    root: Array  # Cholesky factor of the information of p_u in all of theta
    concave: Array  # that information is positive definite


def second_order(function: Callable[[Array], Array], bell: Bell) -> Array:
    """What the next term of Laplace's expansion adds to each group's log integral of exp(function).

    In the bell's coordinates it is h_iijj / 8 + h_iik h_jjk / 8 + h_ijk h_ijk / 12, summed over the
    indices. In one dimension that is h4 / (8 D^2) + 5 h3^2 / (24 D^3), where D = -h2.
    """
    third_at = jax.jacfwd(jax.jacfwd(jax.jacfwd(lambda white: function(bell.place(white[:, None])))))
    fourth, third = jax.jacfwd(lambda white: (third_at(white),) * 2, has_aux=True)(jnp.zeros_like(bell.centre[:, 0]))
    skew = jnp.sum(jnp.einsum("giik->gk", third) ** 2, axis=1)
    return (jnp.einsum("giijj->g", fourth) + skew) / 8 + jnp.sum(third**2, axis=(1, 2, 3)) / 12


def _measure(h: Joint, point: Point, weight: Array) -> JointMode:
    """Expand h in one pass for each fixed effect and each dimension, and solve for Newton's step by blocks."""
    fixed, effects = point

    def slopes(move: Array) -> tuple[Point, tuple[Array, Point]]:
        each, pull = jax.vjp(h, fixed + move[: fixed.size], effects + move[fixed.size :, None])
        gradients = pull(weight)[0], pull(jnp.ones_like(weight))[1]
        return gradients, (each, gradients)

    origin = jnp.zeros(fixed.size + len(effects), fixed.dtype)
    (among_fixed, by_group), (each, (gradient, pulls)) = jax.jacfwd(slopes, has_aux=True)(origin)
    cross, within = jnp.split(by_group.transpose(2, 0, 1), [fixed.size])
    scale = inverse_roots(-within)
    drift = jax.vmap(covariance_times, (None, 0))(scale, cross)  # how the effects' modes follow the fixed ones
    root = jnp.linalg.cholesky(-among_fixed[:, : fixed.size] - jnp.tensordot(drift * weight, cross, [(1, 2)] * 2))
    step = cho_solve((root, True), gradient + jnp.tensordot(drift, pulls * weight))
    follow = covariance_times(scale, pulls) + jnp.tensordot(step, drift, 1)
    gain = gradient @ step + jnp.sum(pulls * follow, axis=0) @ weight
    return JointMode(fixed, Bell(effects, scale), each, root, (step, follow), gain)


def joint_mode(h: Joint, start: Point, weight: Array) -> tuple[JointMode, Array]:
    """The maximum of the weighted sum of h, by damped Newton steps, and whether it was reached."""
    eps = float(jnp.finfo(weight.dtype).eps)

    def unfinished(state: tuple[Array, Array, Array, JointMode]) -> Array:
        steps, done, length, _ = state
        return ~done & (steps < MAX_STEPS) & (length > 1e-6)

    def climb(state: tuple[Array, Array, Array, JointMode]) -> tuple[Array, Array, Array, JointMode]:
        steps, _, length, last = state
        moved = _measure(h, (last.fixed + length * last.step[0], last.bell.centre + length * last.step[1]), weight)
        # A step that promised so little squares the error, and so lands on the mode to full precision.
        done = last.gain < eps**0.5 * jnp.sum(weight) / 100
        better = jnp.isfinite(moved.gain) & ((steps == 0) | done | (moved.each @ weight >= last.each @ weight))
        kept = jax.tree.map(lambda new, old: jnp.where(better, new, old), moved, last)
        return steps + 1, done & better, jnp.where(better, 1, length / 4), kept

    (fixed, effects), one = start, jnp.ones((), weight.dtype)
    bell = Bell(effects, jnp.stack([effects] * len(effects)))
    first = JointMode(fixed, bell, weight, jnp.diag(fixed), (0 * fixed, 0 * effects), jnp.inf * one)
    _, done, _, mode = jax.lax.while_loop(unfinished, climb, (jnp.array(0), jnp.array(False), one, first))
    return mode, done


def adjusted_profile(h: Joint, start: Point, weight: Array, order: int | Array) -> tuple[Array, Point]:
    """p_{fixed,u}(h), or s_{fixed,u}(h) for `order` 2, and the joint mode at which it is taken; NaN without one.

    It is Laplace's approximation to the integral of exp(h) over the fixed and random effects together.
    """
    (fixed, bell, each, root, _, _), reached = joint_mode(h, start, weight)
    half = math.log(2 * math.pi) / 2
    each += bell.log_volume + len(bell.centre) * half
    each += jnp.where(order == 2, second_order(lambda at: h(fixed, at), bell), 0)
    value = each @ weight + fixed.size * half - jnp.sum(jnp.log(jnp.diagonal(root)))
    return jnp.where(reached, value, jnp.nan), (fixed, bell.centre)


def _by_differences(function: Callable[[Point, Array], tuple[Point, Array]], inner: Point, point: Array) -> Expansion:
    """Expand a function of a few numbers that hides a search, each evaluation starting the next.

    Differentiating through the joint mode and its determinant takes far longer to compile than this to run.
    """
    size, spacing = point.size, 2 * float(jnp.finfo(point.dtype).eps) ** 0.25
    axes, (first, second) = np.eye(size, dtype=point.dtype), np.triu_indices(size, 1)
    offsets = np.vstack([0 * axes[0], axes, -axes, axes[first] + axes[second]])
    _, values = jax.lax.scan(function, inner, point + spacing * offsets)
    _, up, down, across = jnp.split(values - values[0], [1, 1 + size, 1 + 2 * size])
    upper = jnp.diag((up + down) / 2).at[first, second].set(across - up[first] - up[second])
    return Expansion(values[0], (up - down) / (2 * spacing), (upper + upper.T) / spacing**2)


def maximise_h(
    h: HLikelihood,
    guess: Callable[[Array], Array],
    dispersion: Array,
    effects: Array,
    weight: Array,
    *,
    order: int | Array,
    limits: np.ndarray,
) -> HFit:
    """HL(1) or HL(2), by a local search from `dispersion` that keeps it within +-`limits`.

    The dispersions maximise the adjusted profile likelihood of that order. Given them, the fixed effects
    maximise p_u, the first-order Laplace approximation. `guess` gives rough fixed effects for any dispersions.
    """

    def objective(start: Point, dispersion: Array) -> tuple[Point, Array]:
        return adjusted_profile(lambda fixed, u: h(fixed, dispersion, u), start, weight, order)[::-1]

    def expand_objective(dispersion: Array) -> Expansion:
        return _by_differences(objective, (guess(dispersion), effects), dispersion)

    outer = newton(expand_objective, dispersion, tolerance=1e-7, max_steps=50, limits=limits)
    theta = jnp.concatenate([guess(outer.theta), outer.theta])
    count, spacing = theta.size - dispersion.size, float(jnp.finfo(theta.dtype).eps) ** 0.4

    def marginal(theta: Array, start: Array) -> tuple[Array, Array]:
        # Differences of the gradient are second derivatives, so they need the modes to second order.
        each, bell = laplace(lambda at, u: h(at[:count], at[count:], u), theta, start, order=2)
        return each @ weight, bell.centre

    def probe(start: Array, theta: Array) -> tuple[Array, tuple[Array, Array]]:
        (value, modes), gradient = jax.value_and_grad(marginal, has_aux=True)(theta, start)
        return modes, (value, gradient)

    def expand_marginal(theta: Array) -> Expansion:
        offsets = spacing * jnp.eye(theta.size + 1, theta.size, -1, dtype=theta.dtype)
        values, gradients = jax.lax.scan(probe, effects, theta + offsets)[1]
        slopes = (gradients[1:] - gradients[0]) / spacing
        return Expansion(values[0], gradients[0], (slopes + slopes.T) / 2)

    def stage(theta: Array, rules: tuple[Array, Array, Array]) -> tuple[Array, Peak]:
        held, tolerance, steps = rules
        peak = newton(expand_marginal, theta, tolerance=tolerance, max_steps=steps, held=held)
        return peak.theta, peak

    # The second stage only measures the curvature in all of theta; as a turn of one loop it compiles nothing more.
    held = np.outer([True, False], np.arange(theta.size) >= count)
    rules = jnp.array(held), jnp.array([1e-8, np.inf], theta.dtype), jnp.array([60, 1])
    _, peaks = jax.lax.scan(stage, theta, rules)
    converged = outer.converged & peaks.converged[0]
    return HFit(peaks.theta[0], outer.value, peaks.value[0], converged, peaks.root[1], peaks.converged[1])

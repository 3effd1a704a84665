"""Finding a mixture's modes: first from many splits of the units, then from the neighbours of the best.

The splits are by the residual's sign, size, tails and slope, in both pairings of the arms. A neighbour pairs the arms
otherwise, reverses a correlation, or is random. A mode that no start leads to, and that HMC does not reach, is missed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.batching import in_turn
from jaxcausal_kernels.core.protocol import Expansion, Problem
from jaxcausal_kernels.estimators.likelihood import Laplace, MaximumLikelihood
from jaxcausal_kernels.mcmc.tailored import tailor
from jaxcausal_kernels.models.mixture.model import Mixture
from jaxcausal_kernels.optimize.maxima import Maxima, rank
from jaxcausal_kernels.optimize.newton import Peak, newton
from jaxcausal_kernels.special import ndtr

BLUR = 0.02
"""Each unit's share in the components that a split does not give it, so that none starts empty."""
SHAKE = 0.3
FEW = 3
"""While the ascents have no more different ends than this, the surface counts as mapped."""
ROUGHLY = 0.01
"""The gain at which an ascent may stop, if it is only to place a proposal. One more step follows it."""


def split_starts(model: Mixture, data: Arrays) -> Array:
    """For each split, a theta whose components are fitted to equally wide bands of the score's normal rank."""
    nodes = jnp.zeros((1, len(model.component.profiled)), data.weight.dtype)

    def fit(weight: Array) -> Array:
        return model.component.starts(data.replace(weight=weight), nodes)[0]

    def start(score: Array) -> Array:
        band = jnp.minimum(jnp.floor(model.count * ndtr(score)), model.count - 1)
        weights = data.weight * (BLUR + (band == np.arange(model.count)[:, None]))
        return model.join(jax.vmap(fit)(weights), jnp.log(jnp.sum(weights, axis=1)))

    return in_turn(start, model.splits(data))


def _heaviest_last(model: Mixture, theta: Array) -> tuple[Array, Array]:
    parts, log_weights = model.split(theta)
    order = jnp.argsort(log_weights)
    return parts[order], log_weights[order]


class _Found(NamedTuple):
    """The ends of the ascents so far, in a table with a row for each."""

    peaks: Peak
    new: Array  # it reached a maximum that no earlier row holds


def _basin(model: Mixture, found: _Found, theta: Array, value: Array) -> tuple[Array, Array]:
    """Whether theta is near a known maximum and as high as the curvature there predicts, and that maximum's row."""
    copies = jnp.asarray(model.relabellings, theta.dtype) @ theta
    white = jnp.einsum("klp,kpq->klq", copies - found.peaks.theta[:, None], found.peaks.root)
    drop = jnp.min(jnp.sum(white**2, axis=-1), axis=1) / 2
    inside = found.new & (drop < model.size) & (jnp.abs(found.peaks.value - value - drop) < 0.25 * drop + 0.01)
    return jnp.any(inside), jnp.argmax(inside)


def _climb(model: Mixture, problem: Problem, found: _Found, start: Array, held: Array, tolerance: float) -> _Found:
    """One ascent, cut short once it is bound for a known maximum. Then it reports that one."""
    found = found._replace(new=found.new & ~jnp.any(held))

    def expand(theta: Array) -> Expansion:
        value, gradient, hessian = model.expand_density(theta, problem)
        known = _basin(model, found, theta, value)[0]
        flat = -jnp.eye(theta.size, dtype=theta.dtype)
        return Expansion(value, jnp.where(known, 0, gradient), jnp.where(known, flat, hessian))

    peak = newton(expand, start, tolerance=tolerance, max_steps=80, held=held, limits=model.limits.astype(start.dtype))
    known, row = _basin(model, found, peak.theta, peak.value)
    peak = jax.tree.map(lambda old, own: jnp.where(known, old[row], own), found.peaks, peak)
    return _Found(peak, peak.converged & ~known)


def ascend(model: Mixture, problem: Problem, tolerance: float = 1e-10, vacant: Array | None = None) -> Peak:
    """The ends of both rounds of ascents. Random neighbours are tried only if the others found many maxima.

    Given `vacant`, the last ascent holds its first component there, with the weight of a couple of units.
    """
    first = split_starts(model, problem.data).astype(float)
    count, dtype = len(first), first.dtype
    held = np.zeros((2 * count, model.size), bool)
    held[-1, np.r_[: model.component.size, model.size - model.count + 1]] = vacant is not None
    optional = np.arange(2 * count) >= count + len(model.neighbours(model.split(first[0])[0]))
    optional[-1] &= vacant is None

    def following(peaks: Peak) -> Array:
        best = jnp.argmax(jnp.where(jnp.isfinite(peaks.value), peaks.value, -jnp.inf))
        parts, log_weights = _heaviest_last(model, peaks.theta[best])
        shaken = parts + SHAKE * np.random.default_rng(0).normal(size=(count, *parts.shape)).astype(dtype)
        starts = jax.vmap(model.join, (0, None))(jnp.stack([*model.neighbours(parts), *shaken][:count]), log_weights)
        if vacant is None:
            return starts
        slight = jnp.log(model.concentration(problem.prior) / jnp.sum(problem.data.weight))
        return starts.at[-1].set(model.join(parts.at[0].set(vacant), log_weights.at[0].set(slight)))

    def attempt(row: Array, state: tuple[_Found, Array]) -> tuple[_Found, Array]:
        found, starts = state
        starts = jax.lax.cond(row == count, lambda: following(found.peaks), lambda: starts)
        repeat = _Found(jax.tree.map(lambda leaf: leaf[jnp.argmax(found.new)], found.peaks), jnp.array(False))
        stalled = ~found.peaks.converged & (jnp.arange(2 * count) < row)
        skip = jnp.asarray(optional)[row] & (jnp.sum(found.new | stalled) <= FEW)
        start, mask = starts[row % count], jnp.asarray(held)[row]
        end = jax.lax.cond(skip, lambda: repeat, lambda: _climb(model, problem, found, start, mask, tolerance))
        return jax.tree.map(lambda table, own: table.at[row].set(own), found, end), starts

    no, zeros = jnp.zeros(2 * count, bool), jnp.zeros((2 * count, model.size, model.size), dtype)
    blank = _Found(Peak(zeros[:, 0], zeros[:, 0, 0] - jnp.inf, zeros, no), no)
    return jax.lax.fori_loop(0, 2 * count, attempt, (blank, first))[0].peaks


def explore(model: Mixture, problem: Problem) -> Maxima:
    """The posterior's modes, and the region where one component is all but empty.

    That region holds the mass when the data need fewer components. It is wide and low, with no mode of its own,
    so it is described directly: the other components at their mode, and the empty one at its prior.
    """
    size = model.component.size
    origin = jnp.zeros(size, problem.data.weight.dtype)
    prior = tailor(lambda part: model.component.log_prior(part, model.component_prior(problem.prior)), origin)
    peaks = ascend(model, problem.working, ROUGHLY, prior.centre)
    return rank(model, peaks._replace(root=peaks.root.at[-1, :size, :size].set(prior.root)))


@dataclass(frozen=True)
class MixtureML(MaximumLikelihood):
    """The highest maximum that the search finds, with its components reported heaviest first."""

    model: Mixture

    def ascend(self, problem: Problem) -> Peak:
        return ascend(self.model, problem)

    def parameters(self, theta: Array, problem: Problem) -> Array:
        parts, log_weights = _heaviest_last(self.model, theta)
        return self.model.parameters(self.model.join(parts[::-1], log_weights[::-1]), problem.scaling)


@dataclass(frozen=True)
class MixtureLaplace(MixtureML, Laplace):
    """The normal approximation at the posterior's highest mode."""

"""Estimators for a joint model: they maximise over the shared parameters with the effects integrated out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.approx.laplace import Bell, laplace, quadrature
from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.joint import JointModel
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.estimators.likelihood import Estimator, Linear, Modes, Solution
from jaxcausal_kernels.optimize.maxima import RIVAL_GAP
from jaxcausal_kernels.optimize.secant import Outputs, Summit, ascend

SINGULAR = 2e-3
"""A conditional standard deviation of the effects below this is 0 but for the search's tolerance."""


def group_likelihoods(
    model: JointModel, nodes: int, shared: Array, data: Arrays, start: Array | None = None, order: int = 2
) -> tuple[Array, Bell]:
    """Each group's log likelihood, by Laplace's method (one node) or adaptive quadrature, and its bell."""
    start = jnp.zeros(model.effect_shape, shared.dtype) if start is None else start
    value, bell = laplace(lambda at, white: model.h(at, white, data), shared, start, order)
    return value if nodes == 1 else quadrature(lambda white: model.h(shared, white, data), bell, nodes), bell


def climb(
    model: JointModel,
    nodes: int,
    problem: Problem,
    start: Array,
    tolerance: float,
    outputs: Callable[[Array, Array, Bell], Outputs],
) -> Summit:
    """Maximise the integrated likelihood, times the prior if there is one.

    `outputs` takes the shared parameters and `group_likelihoods` to the arrays that the summit should hold.
    """

    def objective(shared: Array, white: Array) -> tuple[Array, tuple[Array, Outputs]]:
        each, bell = group_likelihoods(model, nodes, shared, problem.data, white, order=1)
        value = each @ problem.data.weight + model.log_shared_penalty(shared, problem)
        return value, (bell.centre, outputs(shared, each, bell))

    white = jnp.zeros(model.effect_shape, start.dtype)
    return ascend(objective, start, white, tolerance=tolerance, limits=model.limits.astype(start.dtype))


@dataclass(frozen=True)
class IntegratedLikelihood(Estimator):
    """The highest maximum that the model's starts lead to. Quadrature refines the best of Laplace's."""

    model: JointModel
    nodes: int = 1

    def solve(self, problem: Problem) -> Solution:
        model = self.model
        starts = model.starts(problem.data, jnp.zeros((1, 0), problem.data.weight.dtype))
        summits, distinct, boundary = self._search(self.nodes if len(starts) == 1 else 1, problem, starts)
        heights = summits.peak.value
        multimodal = jnp.any(distinct[1:] & (heights[1:] > heights[0] - RIVAL_GAP))
        if self.nodes > 1 and len(starts) > 1:
            summits, distinct, boundary = self._search(self.nodes, problem, summits.peak.theta[:1])
        peak, _, (each, reported), (scores, jacobian) = jax.tree.map(lambda leaf: leaf[0], summits)
        flags = {
            "not_converged": ~distinct[0],
            "boundary": boundary[0],
            "multimodal": multimodal,
            "singular_covariance": jnp.min(jnp.abs(jnp.diagonal(model.loading(peak.theta)))) < SINGULAR,
        }
        modes = Modes(summits.outputs[1], summits.peak.value, boundary, distinct)
        dimension, _ = model.effect_shape
        noise = jnp.eye(reported.size, dimension, dimension - reported.size, reported.dtype)
        linear = Linear(reported, jacobian.T, scores.T, noise)
        return Solution(peak.theta, flags, each @ problem.data.weight, None, modes, peak.root, linear)

    def _search(self, nodes: int, problem: Problem, starts: Array) -> tuple[Summit, Array, Array]:
        """The ends of the ascents, highest first; which are different maxima; and which are on the boundary."""

        def outputs(shared: Array, each: Array, bell: Bell) -> tuple[Array, Array]:
            return each, self.model.estimated(shared, *bell, problem.scaling)

        summits = jax.lax.map(lambda start: climb(self.model, nodes, problem, start, 1e-8, outputs), starts)
        peaks = summits.peak
        boundary = jnp.any(jnp.abs(peaks.theta) >= 0.999 * self.model.limits.astype(starts.dtype), axis=1)
        arrived = peaks.converged | boundary
        order = jnp.argsort(-jnp.nan_to_num(peaks.value + 1e-3 * arrived, nan=-jnp.inf))
        summits, boundary, arrived = jax.tree.map(lambda leaf: leaf[order], (summits, boundary, arrived))
        # A loading's columns may change sign, so one maximum is known by its height and not by its place.
        lower = jnp.diff(summits.peak.value, prepend=jnp.inf) < -1e-3
        return summits, arrived & lower, boundary

    def scores(self, theta: Array, problem: Problem) -> Array:
        return jax.jacfwd(lambda at: group_likelihoods(self.model, self.nodes, at, problem.data, order=1)[0])(theta)

    def parameters(self, theta: Array, problem: Problem) -> Array:
        _, bell = group_likelihoods(self.model, 1, theta, problem.data, order=1)
        return self.model.estimated(theta, *bell, problem.scaling)


@dataclass(frozen=True)
class IntegratedLaplace(IntegratedLikelihood):
    """The normal approximation to the shared parameters' marginal posterior, at its highest mode."""

    uses_prior: ClassVar[bool] = True

"""Point estimators as estimating equations, so that all of them share one sandwich and one bootstrap."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.optimize.maxima import RIVAL_GAP, global_starts, polish, rank
from jaxcausal_kernels.optimize.newton import Peak


class Modes(NamedTuple):
    """Local maxima, best first. Only the entries marked `found` count."""

    parameters: Array
    objective: Array
    boundary: Array
    found: Array


class Linear(NamedTuple):
    """What a covariance needs, from an estimator that has it anyway and for which it is slow to compile again."""

    parameters: Array
    jacobian: Array  # of the parameters in theta
    scores: Array
    noise: Array  # a factor of the covariance that is left given theta, as in predictions of random effects


class Solution(NamedTuple):
    theta: Array  # in the estimator's own coordinates
    flags: dict[str, Array]  # for each status code that the estimator can raise, whether it does
    loglik: Array | None = None
    null_loglik: Array | None = None  # the maximum without selection, as in `Block.null`
    modes: Modes | None = None
    root: Array | None = None  # Cholesky factor of the information, where its inverse is a covariance
    linear: Linear | None = None
    factor: Array | None = None  # of theta's covariance under the model, from an estimator with no information

    @property
    def has_plain_errors(self) -> bool:
        """Whether it has a covariance other than the sandwich."""
        return self.root is not None or self.factor is not None


class Estimator(ABC):
    """The root of a weighted sum of scores over independent units. Instances are static under `jit`."""

    uses_prior: ClassVar[bool] = False

    @abstractmethod
    def solve(self, problem: Problem) -> Solution:
        """Find the estimate."""

    @abstractmethod
    def scores(self, theta: Array, problem: Problem) -> Array:
        """Each unit's estimating equations, (units, equations), unweighted."""

    def total_scores(self, theta: Array, problem: Problem) -> Array:
        """Their weighted sum. Override it where its Jacobian need not hold every unit's."""
        return problem.data.weight @ self.scores(theta, problem)

    @abstractmethod
    def parameters(self, theta: Array, problem: Problem) -> Array:
        """The reported parameters, in the user's units."""


@dataclass(frozen=True)
class MaximumLikelihood(Estimator):
    """The highest of the likelihood's maxima."""

    model: Model

    def starts(self, problem: Problem) -> Array:
        """A start in every basin worth climbing."""
        return global_starts(self.model, problem)

    def climb(self, problem: Problem, starts: Array, held: np.ndarray | bool = False) -> Peak:
        """The end of an ascent from each start."""
        return polish(self.model, problem, starts, held)

    def ascend(self, problem: Problem) -> Peak:
        """The ends of the ascents from `starts`."""
        return self.climb(problem, self.starts(problem))

    def solve(self, problem: Problem) -> Solution:
        model = self.model
        null_loglik = None
        if model.profiled and not self.uses_prior:
            # The fit without selection rides along as one more ascent, to share the compiled loop.
            starts = self.starts(problem)
            node = jnp.concatenate([block.null(problem.data) for block in model.blocks])[np.array(model.profiled)]
            null = model.starts(problem.data, node[None].astype(starts.dtype))
            held = np.zeros((len(starts) + 1, model.size), bool)
            held[-1, list(model.profiled)] = True
            peaks = self.climb(problem, jnp.concatenate([starts, null]), held)
            null_loglik = jnp.where(peaks.converged[-1], peaks.value[-1], jnp.nan)
            peaks = jax.tree.map(lambda leaf: leaf[:-1], peaks)
        else:
            peaks = self.ascend(problem)
        peaks, distinct, boundary = rank(model, peaks)
        flags = {
            "not_converged": ~distinct[0],
            "boundary": boundary[0],
            "multimodal": jnp.any(distinct[1:] & (peaks.value[1:] > peaks.value[0] - RIVAL_GAP)),
        }
        parameters = jax.vmap(self.parameters, (0, None))(peaks.theta, problem)
        # Under a prior, each masked coordinate adds the standard normal's peak to the height of a mode.
        mask = model.mask(problem.data) if self.uses_prior else None
        spare = 0 if mask is None else jnp.sum(~mask) * math.log(2 * math.pi) / 2
        modes = Modes(parameters, peaks.value + spare, boundary, distinct)
        loglik = peaks.value[0]
        if self.uses_prior:
            loglik -= model.log_prior(peaks.theta[0], problem.prior)
        return Solution(peaks.theta[0], flags, loglik, null_loglik, modes, peaks.root[0])

    def scores(self, theta: Array, problem: Problem) -> Array:
        return jax.jacfwd(self.model.log_likelihood)(theta, problem.data)

    def parameters(self, theta: Array, problem: Problem) -> Array:
        return self.model.parameters(theta, problem.scaling)


@dataclass(frozen=True)
class Laplace(MaximumLikelihood):
    """The normal approximation to the posterior at its highest mode."""

    uses_prior: ClassVar[bool] = True

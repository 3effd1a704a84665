"""Heckman's (1979) two-step estimator, whose second step regresses the selected rows' outcome."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.estimators.likelihood import Solution
from jaxcausal_kernels.models.selection.continuous.twostep import TwoStep


@dataclass(frozen=True)
class Heckit(TwoStep):
    """Theta is (gamma, beta, omega, psi), as in the Roy model's two-step."""

    def _arms(self, data: Arrays) -> Array:
        return data.d[None]

    def solve(self, problem: Problem) -> Solution:
        found = super().solve(problem)
        return found._replace(factor=self._corrected(found.theta, problem))

    def _corrected(self, theta: Array, problem: Problem) -> Array:
        """A factor of Heckman's covariance, as Greene (1981) states it.

        It is the sandwich with the model's expectations in place of the residuals and their squares. The equation of
        psi, of which Heckman says nothing, keeps the spread that it has in the data.
        """
        data, count = problem.data, self.layout.gamma.size
        weight, gamma, slopes, psi = data.weight * data.d, theta[:count], theta[count:-1], theta[-1]
        regressors, variance, spread = self._second_stage(gamma, data)
        residual, scores = data.y - slopes @ regressors, self.scores(theta, problem)

        def equations(at: Array) -> Array:
            moved = data.y - at[count:-1] @ self._second_stage(at[:count], data)[0]
            return self.total_scores(at, problem).at[count:-1].set(regressors @ (weight * moved))

        bread = jax.jacfwd(equations)(theta)
        # The part of psi's equation that moves with the residual is correlated with the slopes' equations.
        along = (weight * residual) @ scores[:, -1] / (weight @ residual**2)
        loadings = jnp.concatenate([regressors, jnp.full_like(regressors[:1], along)])
        expected = slopes[-1] ** 2 * variance + jnp.maximum(psi, 0) * spread
        second = (loadings * weight * expected) @ loadings.T
        second = second.at[-1, -1].add(weight @ (scores[:, -1] - along * residual) ** 2)
        # A masked coordinate has no equation, and gets one that keeps it at 0.
        masked = jnp.diag(jnp.diagonal(bread) == 0)
        meat = jnp.linalg.cholesky(block_diag(-bread[:count, :count], second) + masked)
        return jnp.linalg.solve(bread + masked, meat)

"""Heckman's two-step estimator, and its Student version (Heckman, Tobias and Vytlacil 2003).

Fit the treatment equation alone. Then regress y on x and m = E[u | D, w] in each arm: the
coefficient of m is omega_d = rho_d sigma_d. The residual variance gives psi_d = sigma_d^2 - omega_d^2.
Theta is (gamma, beta, omega, psi). With common errors, one omega and one psi serve both arms (Maddala 1983).
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.layout import log_padding
from jaxcausal_kernels.core.protocol import Problem, expand
from jaxcausal_kernels.estimators.likelihood import Estimator, Solution
from jaxcausal_kernels.models.errors import Errors
from jaxcausal_kernels.models.selection.model import Selection
from jaxcausal_kernels.optimize.newton import Peak, newton

RIDGE = 1e-14
"""It keeps a singular matrix's factor finite."""


def first_stage(model: Selection, log_likelihood: Callable[[Array], Array], start: Array, data: Arrays) -> Peak:
    """Return the treatment equation's own maximum, where `log_likelihood` gives each row's at a gamma."""

    def total(gamma: Array) -> Array:
        return data.weight @ log_likelihood(gamma) + log_padding(gamma, model.gamma.mask(data))

    return newton(lambda gamma: expand(total, gamma), start, tolerance=1e-12, max_steps=50)


def least_squares(regressors: Array, data: Arrays, spare: Array | int) -> tuple[Array, Array]:
    """Return the slopes of y, and whether the rows determine all of them but the `spare` ones, which are padding.

    A GPU does the SVD of `lstsq` for one replicate at a time. So this solves the normal equations, and refits the
    residuals twice to recover the digits that those lose.
    """
    weighted = regressors * data.weight
    gram = weighted @ regressors.T
    lengths = jnp.sqrt(jnp.diagonal(gram))
    scale = jnp.where(lengths > RIDGE * lengths.max(), 1 / lengths, 0)
    root = jnp.linalg.cholesky(gram * jnp.outer(scale, scale) + RIDGE * jnp.eye(len(gram), dtype=gram.dtype))

    def refine(_: Array, slopes: Array) -> Array:
        return slopes + scale * cho_solve((root, True), scale * (weighted @ (data.y - slopes @ regressors)))

    # A pivot is the share of a regressor's square that the earlier ones leave unexplained.
    rank = jnp.sum(jnp.diagonal(root) ** 2 > 1000 * RIDGE)
    return jax.lax.fori_loop(0, 3, refine, jnp.zeros_like(lengths)), rank + spare == lengths.size


def spare_coefficients(model: Selection, data: Arrays) -> Array | int:
    """Return how many of the outcome's coefficients are padding."""
    mask = model.outcome.beta.mask(data)
    return 0 if mask is None else jnp.sum(~mask)


@dataclass(frozen=True)
class TwoStep(Estimator):
    """For free correlations, and normal errors or a fixed nu above 2."""

    layout: Selection
    nu: float | None = None

    def _errors(self, like: Array) -> Errors:
        return Errors(None if self.nu is None else jnp.asarray(self.nu, like.dtype))

    @property
    def _laws(self) -> int:
        """The number of omegas."""
        return self.layout.positions("rho").size

    def _arms(self, data: Arrays) -> Array:
        """For each omega, 1 in the rows that it serves."""
        return jnp.stack([1 - data.d, data.d]) if self._laws == 2 else jnp.ones_like(data.d)[None]

    def _treatment(self, gamma: Array, data: Arrays) -> Array:
        return self._errors(gamma).log_cdf((2 * data.d - 1) * (gamma @ data.w))

    def _second_stage(self, gamma: Array, data: Arrays) -> tuple[Array, Array, Array]:
        """The regressors, and the multiples of omega^2 and of psi in each row's residual variance."""
        sign, nu = 2 * data.d - 1, self.nu
        index = sign * (gamma @ data.w)
        tail = self._errors(gamma).tail_mean(index)
        if nu is None:
            square, spread = 1 - index * tail, jnp.ones_like(tail)
        else:
            square = (nu - (nu - 1) * index * tail) / (nu - 2)
            spread = (nu + square) / (nu - 1)
        return jnp.concatenate([data.x, self._arms(data) * sign * tail]), square - tail**2, spread

    def solve(self, problem: Problem) -> Solution:
        data = problem.data
        first = first_stage(self.layout, lambda gamma: self._treatment(gamma, data), data.probit, data)
        regressors, variance, spread = self._second_stage(first.theta, data)
        slopes, determined = least_squares(regressors, data, spare_coefficients(self.layout, data))
        arms = self._arms(data) * data.weight
        excess = arms @ (data.y - slopes @ regressors) ** 2 - slopes[-self._laws :] ** 2 * (arms @ variance)
        theta = jnp.concatenate([first.theta, slopes, excess / (arms @ spread)])
        solved = first.converged & determined & jnp.all(jnp.isfinite(theta))
        # The effects and their standard errors use omega alone, so they stand where only a correlation is impossible.
        omega, psi = theta[-2 * self._laws :].reshape(2, -1)
        flags = {"boundary": solved & jnp.any(psi + omega**2 <= 0), "rho_out_of_range": solved & jnp.any(psi <= 0)}
        return Solution(theta, {"not_converged": ~solved, **flags})

    def scores(self, theta: Array, problem: Problem) -> Array:
        data = problem.data
        gamma, slopes, psi = jnp.split(theta, [self.layout.gamma.size, theta.size - self._laws])
        regressors, variance, spread = self._second_stage(gamma, data)
        residual = data.y - slopes @ regressors
        surprise = residual**2 - slopes[-self._laws :, None] ** 2 * variance - psi[:, None] * spread
        second = jnp.concatenate([regressors * residual, self._arms(data) * surprise])
        return jnp.concatenate([jax.jacfwd(self._treatment)(gamma, data), second.T], axis=1)

    def parameters(self, theta: Array, problem: Problem) -> Array:
        gamma, beta, omega, psi = jnp.split(
            theta, [self.layout.gamma.size, theta.size - 2 * self._laws, theta.size - self._laws]
        )
        sigma = jnp.sqrt(psi + omega**2)
        values = Arrays(gamma=gamma, beta=beta, sigma=sigma, rho=omega / sigma, nu=jnp.asarray(self.nu or 0.0))
        return self.layout.report(values, problem.scaling)

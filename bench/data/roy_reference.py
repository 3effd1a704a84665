"""The Roy posterior under the default prior, written by hand as a NumPyro user would, with none of our kernels."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr
from jax.scipy.stats import norm


class HandWritten:
    """Theta is (gamma, beta_0, beta_1, log sigma, atanh rho), on whitened designs and a standardised outcome."""

    def __init__(self, w: np.ndarray, x: np.ndarray, y: np.ndarray, d: np.ndarray) -> None:
        self.d = d
        self.to_gamma, self.to_beta = (np.linalg.inv(np.linalg.cholesky(m.T @ m / len(m))).T for m in (w, x))
        self.w, self.x = w @ self.to_gamma, x @ self.to_beta
        self.centre, self.scale = y.mean(), y.std()
        self.y = (y - self.centre) / self.scale
        self.cuts = np.cumsum([w.shape[1], x.shape[1], x.shape[1], 2])
        self.start = np.zeros(self.cuts[-1] + 2)

    @classmethod
    def of(cls, design: Any) -> "HandWritten":
        return cls(*(design.arrays[name] for name in ("w", "x0", "y", "d")))

    def __call__(self, theta: Array) -> Array:
        gamma, beta0, beta1, log_sigma, z = jnp.split(theta, self.cuts)

        def own(pair: Array | tuple[Array, Array]) -> Array:
            return jnp.where(self.d == 1, pair[1], pair[0])

        residual = (self.y - own((self.x @ beta0, self.x @ beta1))) * own(jnp.exp(-log_sigma))
        margin = (2 * self.d - 1) * (self.w @ gamma * own(jnp.cosh(z)) + residual * own(jnp.sinh(z)))
        likelihood = jnp.sum(log_ndtr(margin) - residual**2 / 2 - own(log_sigma))
        prior = jnp.sum(norm.logpdf(theta[:-4], 0, 2.5)) + jnp.sum(norm.logpdf(log_sigma, 0, 2))
        return likelihood + prior - 4 * jnp.sum(jnp.log(jnp.cosh(z)))

    def parameters(self, theta: np.ndarray) -> np.ndarray:
        """Draws in the user's units, in the order of `summary()`."""
        gamma, beta0, beta1, log_sigma, z = np.split(theta, self.cuts, axis=-1)
        intercept = self.centre * np.eye(len(self.to_beta))[0]
        betas = [self.scale * beta @ self.to_beta.T + intercept for beta in (beta0, beta1)]
        return np.concatenate([gamma @ self.to_gamma.T, *betas, self.scale * np.exp(log_sigma), np.tanh(z)], axis=-1)

    def ate(self, theta: np.ndarray) -> np.ndarray:
        _, beta0, beta1, _, _ = np.split(theta, self.cuts, axis=-1)
        return self.scale * (beta1 - beta0) @ self.x.mean(axis=0)

"""The h-likelihood kernel on models other than the shared effect's, whose answers are known exactly."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from jaxcausal_kernels.approx.adjusted import adjusted_profile, second_order
from jaxcausal_kernels.approx.laplace import laplace


def test_second_order_term_is_stirlings_in_rotated_coordinates():
    # exp(h) integrates to Gamma(a) Gamma(b) / |det M|, and the first term of Stirling's series is 1 / (12 a).
    shapes, mix = np.array([[3.0, 10.0, 40.0], [5.0, 2.0, 7.0]]), np.array([[1.0, 0.6], [-0.3, 2.0]])

    def h(_, effects):
        return jnp.sum(shapes * (mix @ effects) - jnp.exp(mix @ effects), axis=0)

    @jax.jit
    def both():
        first, bell = laplace(h, None, jnp.zeros((2, 3)), order=0)
        return first, second_order(lambda at: h(None, at), bell)

    first, term = both()
    np.testing.assert_allclose(term, np.sum(1 / (12 * shapes), axis=0), rtol=1e-7)
    exact = special.gammaln(shapes).sum(axis=0) - np.log(np.linalg.det(mix))
    assert np.all(np.abs(first + term - exact) < np.abs(first - exact) / 50)


def test_adjusted_profile_of_a_linear_mixed_model_is_its_restricted_likelihood():
    generator = np.random.default_rng(0)
    x, y = generator.normal(size=(6, 5, 3)), generator.normal(size=(6, 5))
    weight = np.array([1.0, 2.0, 1.0, 0.0, 1.0, 3.0])

    def h(fixed, effects):
        error = y - x @ fixed - jnp.einsum("gij,jg->gi", x[..., :2], effects)
        return jax.scipy.stats.norm.logpdf(error).sum(axis=1) + jax.scipy.stats.norm.logpdf(effects).sum(axis=0)

    start = jnp.zeros(3), jnp.zeros((2, 6))
    value, (fixed, _) = jax.jit(lambda: adjusted_profile(h, start, jnp.asarray(weight), 1))()
    covariance = np.eye(5) + x[..., :2] @ x[..., :2].mT
    scaled = weight[:, None, None] * np.linalg.solve(covariance, x)
    information = np.einsum("gip,giq->pq", scaled, x)
    beta = np.linalg.solve(information, np.einsum("gip,gi->p", scaled, y))
    each = [stats.multivariate_normal.logpdf(y[g], x[g] @ beta, covariance[g]) for g in range(6)]
    np.testing.assert_allclose(fixed, beta, atol=1e-12)
    np.testing.assert_allclose(value, weight @ each - np.linalg.slogdet(information / (2 * np.pi))[1] / 2, rtol=1e-12)

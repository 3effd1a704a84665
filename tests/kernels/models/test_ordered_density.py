"""The ordered model's likelihood, Hessian and priors, against SciPy."""

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxcausal as jc
from jaxcausal.runtime import shapes
from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.batching import compiler_options
from jaxcausal_kernels.core.protocol import standardise_problem
from tests.support.ordered import TINY

IDENTITY = Arrays(treatment=np.eye(2), outcome0=np.eye(1), outcome1=np.eye(1))


def evaluate(model, frame, function, theta):
    """`function(kernel, theta, problem)`, with coefficients in the user's units."""
    design = model.design(frame)
    kernel, task = model.kernel(design), model.task(design)

    def run(theta):
        return function(kernel, theta, standardise_problem(kernel, task.rows, task.choice, IDENTITY)[0])

    return jax.device_get(jax.jit(run, compiler_options=compiler_options())(np.array(theta)))


def test_a_binary_outcome_is_a_bivariate_probit_with_its_hessian():
    frame, theta = TINY.assign(y=1 * (TINY["y"] > 2)), [0.2, 0.8, -0.3, 0.5, 0.4, -1.1]

    def function(kernel, theta, problem):
        return kernel.log_likelihood(theta, problem.data), kernel.expand_likelihood(theta, problem.data)

    def orthant(h, k, rho):
        def integrand(x):
            return stats.norm.pdf(x) * stats.norm.cdf((k - rho * x) / np.sqrt(1 - rho**2))

        return integrate.fixed_quad(integrand, -9, h, n=60)[0]

    def exact(theta):
        theta, (w, d, y) = np.array(theta), (frame[name].to_numpy() for name in "wdy")
        q, r = 2 * d - 1, 2 * y - 1
        return np.log(
            list(map(orthant, q * (theta[0] + theta[1] * w), r * theta[2 + d], q * r * np.tanh(theta[4 + d])))
        )

    rows, expansion = evaluate(jc.OrderedRoy("y ~ 1", "d ~ w"), frame, function, theta)
    np.testing.assert_allclose(rows[:8], exact(theta), rtol=1e-10)
    for step in 1e-4 * np.random.default_rng(0).normal(size=(3, 6)):
        up, down = exact(theta + step).sum(), exact(theta - step).sum()
        assert expansion.gradient @ step == pytest.approx((up - down) / 2, rel=1e-5)
        assert step @ expansion.hessian @ step == pytest.approx(up + down - 2 * exact(theta).sum(), rel=1e-4)


def test_the_papers_prior_is_scipys_inverse_wishart_with_the_cross_correlation_integrated_out():
    theta = np.array([0.2, 0.8, -0.3, 0.5, -1.0, -0.4, 0.1, -0.7, 0.6, -1.1])
    scale = 5 * np.array([[1, 0, 0], [0, 1, 0.4], [0, 0.4, 1]])

    def rescaled(point):
        gaps, rho = np.exp(point[4:8]).reshape(2, 2), np.tanh(point[8:10])
        tops, cross = gaps.sum(axis=1), rho.prod() + point[10] * np.sqrt((1 - rho**2).prod())
        return np.r_[point[:2], point[2:4] / tops, gaps[:, 0] / tops, rho / tops, tops**-2, cross / tops.prod()]

    def density(partial):
        point = np.r_[theta, partial]
        jacobian = [(rescaled(point + step) - rescaled(point - step)) / 2e-6 for step in 1e-6 * np.eye(11)]
        *coefficients, _, _, b0, b1, v0, v1, cross = rescaled(point)
        covariance = stats.invwishart.pdf([[1, b0, b1], [b0, v0, cross], [b1, cross, v1]], 7, scale)
        covariance /= stats.invgamma.pdf(1, 2.5, scale=2.5)
        return stats.norm.pdf(coefficients, 0, 3).prod() * covariance * abs(np.linalg.det(jacobian))

    def function(kernel, theta, problem):
        median = problem.prior.laws["coefficients"].partial_quantile(kernel.unpack(theta), 0.5)[0]
        return kernel.log_prior(theta, problem.prior), median

    prior = jc.priors.li_tobias(variance=9, df=7, scale=5, correlation=0.4)
    value, median = evaluate(jc.OrderedRoy("y ~ 1", "d ~ w", prior=prior), TINY, function, theta)
    total = integrate.quad(density, -0.999, 0.999, epsabs=0)[0]
    assert value == pytest.approx(np.log(total), abs=1e-6)
    assert integrate.quad(density, -0.999, median, epsabs=0)[0] / total == pytest.approx(0.5, abs=1e-4)


def test_with_a_mixture_each_components_covariance_has_that_law():
    theta = np.array([0.2, 0.8, -0.3, 0.5, -1.0, -0.4, 0.1, -0.7, 0.6, -0.2, -1.1, 0.3, 0.5, -0.4, 0.7])
    scale, contrast = 5 * np.array([[1, 0, 0], [0, 1, 0.4], [0, 0.4, 1]]), np.array([1, -1]) / 2**0.5

    def rescaled(point):
        gaps, rho, sigma = np.exp(point[4:8]).reshape(2, 2), np.tanh(point[8:12]).reshape(2, 2), point[12:14, None]
        weights, sigma, tops = special.softmax(point[14] * contrast), np.exp(sigma * contrast), gaps.sum(axis=1)
        sd = sigma / (np.sqrt(sigma**2 @ weights) * tops)[:, None]
        cross = sd.prod(axis=0) * (rho.prod(axis=0) + point[15:] * np.sqrt((1 - rho**2).prod(axis=0)))
        return np.r_[point[:2], point[2:4] / tops, gaps[:, 0] / tops, weights[0], *(rho * sd), *sd**2, cross]

    def covariances(partial):
        entries = rescaled(np.r_[theta, partial, partial])[7:].reshape(5, 2).T
        matrices = [[[1, b0, b1], [b0, v0, cross], [b1, cross, v1]] for b0, b1, v0, v1, cross in entries]
        return np.array([stats.invwishart.pdf(each, 7, scale) for each in matrices]) / stats.invgamma.pdf(
            1, 2.5, scale=2.5
        )

    # The Jacobian does not depend on the partial correlations, so each component's integrates out on its own.
    point = np.r_[theta, 0, 0]
    jacobian = [(rescaled(point + step) - rescaled(point - step)) / 2e-6 for step in 1e-6 * np.eye(17)]
    expected = stats.norm.pdf(rescaled(point)[:4], 0, 3).prod() * stats.beta.pdf(rescaled(point)[6], 3, 3)
    expected *= integrate.quad_vec(covariances, -0.999, 0.999, epsabs=0)[0].prod() * abs(np.linalg.det(jacobian))
    laws = jc.priors.li_tobias(variance=9, df=7, scale=5, correlation=0.4).parameters
    model = jc.OrderedRoy("y ~ 1", "d ~ w", errors="mixture", prior=laws | {"weights": jc.priors.Dirichlet(3)})
    value = evaluate(model, TINY, lambda kernel, theta, problem: kernel.log_prior(theta, problem.prior), theta)
    assert value == pytest.approx(np.log(expected), abs=1e-6)


def test_under_the_papers_prior_padding_is_standard_normal_whatever_the_cutpoints():
    """Hamiltonian samplers and searches hold the padding still, so it must not bear on anything else."""
    model = jc.OrderedRoy("y ~ 1", "d ~ w", prior=jc.priors.li_tobias(variance=9))
    exact = model.design(TINY)
    padded = shapes.padded_design(exact, 3, model.kernel(exact), buffer=False)
    theta = np.array([0.2, 0.8, 1.5, -0.3, -1.2, 0.4, 0.5, 2.0, 0.0, -1.0, -0.4, 0.9, 0.3, 0.6, -1.1])
    padding = [2, 4, 5, 7, 8]

    def log_prior(design, theta):
        kernel, task = model.kernel(design), model.task(design)
        return float(jax.jit(lambda: kernel.log_prior(theta, kernel.prior(task.choice, kernel.scaling(task.rows))))())

    expected = log_prior(exact, np.delete(theta, padding)) + stats.norm.logpdf(theta[padding]).sum()
    assert log_prior(padded, theta) == pytest.approx(expected, abs=1e-9)


def test_relabelling_a_mixture_changes_no_density():
    theta = np.random.default_rng(0).normal(0, 0.5, 20)

    def function(kernel, theta, problem):
        copies = kernel.relabellings @ theta
        return copies, jax.vmap(kernel.log_density, (0, None))(copies, problem)

    copies, values = evaluate(jc.OrderedRoy("y ~ 1", "d ~ w", errors="mixture", components=3), TINY, function, theta)
    assert len(np.unique(copies.round(9), axis=0)) == 6
    np.testing.assert_allclose(values, values[0], rtol=1e-12)

"""The Roy kernel's likelihood, prior and effects, against quadrature, SciPy and brute-force simulation."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcausal as jc
from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.protocol import expand, standardise_problem
from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.selection.continuous import effects
from jaxcausal_kernels.models.selection.continuous.priors import DISC, Covariances
from jaxcausal_kernels.priors.coefficients import NamedCoefficients, coefficient_prior
from jaxcausal_kernels.priors.scalars import Beta, Gamma, InverseGammaVariance, LogNormal, Normal, Truncated
from tests.support import roy

VALUES = np.array([0.2, 0.5, 1.0, 2.0, 1.0, 3.0, 1.5, 0.8, 1.2, 0.7, -0.5])


@functools.cache
def posed(errors):
    model = jc.Roy(roy.OUTCOME, roy.TREATMENT, errors=errors)
    design = model.design(roy.simulate(32))
    kernel = model.kernel(design)
    return kernel, jax.jit(functools.partial(standardise_problem, kernel))(*model.task(design))[0]


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_likelihood_is_the_joint_density_integrated_over_the_selection_error(errors):
    kernel, problem = posed(errors)
    theta = np.linspace(-0.6, 1.1, kernel.size)
    found, values = jax.jit(
        lambda: (kernel.log_likelihood(theta, problem.data), kernel.parameters(theta, problem[2]))
    )()
    values = np.asarray(values)
    for index, row in enumerate(roy.simulate(32)[:6].itertuples()):
        sigma, rho = values[7 + row.d], values[9 + row.d]
        shape = [[1, rho * sigma], [rho * sigma, sigma**2]]
        law = stats.multivariate_t(None, shape, values[11]) if errors == "t" else stats.multivariate_normal(None, shape)
        error = row.y - values[3 + 2 * row.d] - values[4 + 2 * row.d] * row.x
        edge = -values[:3] @ [1, row.x, row.z]
        ends = (edge, np.inf) if row.d else (-np.inf, edge)
        exact = integrate.quad(lambda u, law=law, error=error: law.pdf([u, error]), *ends, epsabs=0, epsrel=1e-11)[0]
        assert found[index] == pytest.approx(np.log(exact), abs=1e-8)


def test_the_indexed_hessian_is_the_plain_one():
    kernel, problem = posed("normal")
    theta = np.linspace(-0.6, 1.1, kernel.size)
    plain = jax.jit(lambda: expand(lambda at: kernel.total_log_likelihood(at, problem.data), theta))()
    for held in ((), kernel.profiled):
        fast = jax.jit(lambda held=held: kernel.expand_likelihood(theta, problem.data, held))()
        free = ~np.isin(np.arange(kernel.size), held)
        np.testing.assert_allclose(fast.gradient, plain.gradient * free, atol=1e-10)
        np.testing.assert_allclose(fast.hessian, plain.hessian * np.outer(free, free), atol=1e-10)


def test_default_prior_is_the_documented_one():
    kernel, problem = posed("t")
    theta = np.linspace(-0.6, 1.1, kernel.size)
    parts = jax.jit(lambda: (kernel.unpack(theta), kernel.log_prior(theta, problem.prior) - kernel.log_jacobian(theta)))
    values, found = jax.device_get(parts())
    gamma, beta, sigma, rho, nu = (values[name] for name in ("gamma", "beta", "sigma", "rho", "nu"))
    expected = stats.norm(0, 2.5).logpdf(np.r_[gamma, beta]).sum() + stats.lognorm(2).logpdf(sigma).sum()
    expected += np.log(0.75 * (1 - rho**2)).sum() + stats.gamma(2, scale=10).logpdf(nu - 2)
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        (Truncated(Normal(0.5, 0.7), -1.0, 1.0), stats.truncnorm(-1.5 / 0.7, 0.5 / 0.7, 0.5, 0.7)),
        (LogNormal(0.3, 0.6), stats.lognorm(0.6, scale=np.exp(0.3))),
        (Gamma(2.0, 3.0), stats.gamma(2, scale=1 / 3)),
        (InverseGammaVariance(3.0, 2.0), stats.gengamma(3, -2, scale=np.sqrt(2))),
        (Beta(3.0, 1.5), stats.beta(3, 1.5, -1, 2)),
    ],
)
def test_scalar_laws(law, peer):
    keys = jax.random.split(jax.random.key(0), 4000)
    draws, log_prob = jax.jit(lambda: (jax.vmap(law.draw)(keys), law.log_prob(0.6)))()
    assert log_prob == pytest.approx(peer.logpdf(0.6), abs=1e-9)
    assert stats.kstest(np.asarray(draws), peer.cdf).pvalue > 1e-3


@pytest.mark.parametrize("disc", [False, True])
def test_truncated_priors_count_their_mass(disc):
    generator, scaling = np.random.default_rng(0), Arrays(scale=jnp.ones(()))
    law = Covariances(
        Normal(np.array([0.2, -0.5]), np.array([1.0, 0.4])), Normal(np.ones(2), np.array([2.0, 0.1])), disc
    )
    covariance, variance = (generator.normal(part.mean, part.sd, (10**6, 2)) for part in (law.covariance, law.variance))
    squares = (covariance**2 / variance)[(variance > 0).all(axis=1)]
    valid = (squares.sum(axis=1) if disc else squares.max(axis=1)) < 1
    assert np.exp(jax.jit(lambda: law.resolved(scaling).log_mass)()) == pytest.approx(valid.mean(), abs=0.002)
    if disc:
        flat = DISC.law({0: Beta(1.0, 1.0), 1: Beta(1.0, 1.0)})
        assert np.exp(jax.jit(lambda: flat.resolved(scaling).log_mass)()) == pytest.approx(np.pi / 4)


def test_named_coefficients_get_their_law_and_the_rest_keep_the_default_conditional():
    generator = np.random.default_rng(0)
    transform, shift = generator.normal(size=(4, 4)), generator.normal(size=4)
    named = NamedCoefficients((1, 3), np.array([5.0, -2.0]), np.array([0.1, 30.0]))
    mean, root = jax.jit(coefficient_prior)(named, transform, shift)
    covariance = transform @ np.linalg.inv(root.T @ root) @ transform.T
    np.testing.assert_allclose((transform @ mean + shift)[1::2], named.mean)
    np.testing.assert_allclose(covariance[1::2, 1::2], np.diag(named.sd**2), atol=1e-8)
    default = np.linalg.inv(2.5**2 * transform @ transform.T)
    np.testing.assert_allclose(np.linalg.inv(covariance)[::2], default[::2], rtol=1e-6)


@pytest.mark.parametrize("nu", [None, 5.0])
def test_effects_are_the_mean_gains_of_simulated_people(nu):
    generator, n = np.random.default_rng(1), 10**6
    x, z = np.tile(generator.normal(size=(2, 50)), n // 50)
    u, own0, own1 = generator.normal(size=(3, n)) / (1 if nu is None else np.sqrt(generator.chisquare(nu, n) / nu))
    gain = 1 + 0.5 * x + 1.2 * (-0.5 * u + 0.75**0.5 * own1) - 0.8 * (0.7 * u + 0.51**0.5 * own0)
    latent = 0.2 + 0.5 * x + u
    d, complier = latent + z > 0, (latent <= 0) & (latent + 1 > 0)
    groups = [gain, gain[d], gain[~d], gain[complier]]

    def w(values):
        return np.column_stack([np.ones(n), x, values + np.zeros(n)])

    rows = {"w": w(z), "w_low": w(0), "w_high": w(1), "x0": w(z)[:, :2], "x1": w(z)[:, :2], "weight": np.ones(n)}
    kernel = family.roy((3, 2, 2), family.errors(nu is not None, nu))
    for population in (rows | {"d": 1.0 * d}, {name: array[:50] for name, array in rows.items()}):
        for found, group in zip(jax.jit(kernel.effects)(VALUES, population), groups, strict=True):
            assert found == pytest.approx(group.mean(), abs=4 * stats.sem(group))
    near = gain[np.abs((stats.norm if nu is None else stats.t(nu)).cdf(-u) - 0.2) < 0.01]
    found = jax.jit(functools.partial(effects.marginal_effects, kernel))(VALUES, population, np.array(0.2))
    assert found == pytest.approx(near.mean(), abs=4 * stats.sem(near))


def test_zero_covariance_simulates_uncorrelated_outcomes():
    kernel, ones = family.roy((1, 1, 1), family.errors(uncorrelated=True)), np.ones((100_000, 1))
    values = np.array([0, 0, 0, 1.0, 2.0, 0.6, 0.7])
    rows = jax.jit(kernel.simulate)(jax.random.key(0), values, {"w": ones, "x0": ones, "x1": ones})
    np.testing.assert_allclose(np.cov(rows["y0"], rows["y1"]), [[1, 0], [0, 4]], atol=0.07)

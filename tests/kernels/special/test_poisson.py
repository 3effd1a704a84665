"""The Poisson-lognormal probability beside a probit, against a dense grid; and Poisson draws, against SciPy's law."""

import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxcausal_kernels.random.hormann import poisson
from jaxcausal_kernels.random.keys import root_key
from jaxcausal_kernels.special.poisson import log_poisson_probit, saturated


def dense(y, mean, sigma, a, b):
    """The log probability on 2,001 nodes, which close in three times on where the integrand matters."""
    low, high = -300, 300
    for _ in range(3):
        e = np.linspace(low, high, 2001)
        t = np.minimum(mean + sigma * e, 600)
        terms = y * t - max(y, 1) * np.expm1(t) - e * e / 2 + special.log_ndtr(a + b * e)
        kept = np.flatnonzero(terms > terms.max() - 45)
        low, high = e[max(kept[0] - 1, 0)], e[min(kept[-1] + 1, 2000)]
    return special.logsumexp(terms) + np.log((e[1] - e[0]) / np.sqrt(2 * np.pi))


each_row = jax.jit(jax.vmap(log_poisson_probit))


@pytest.mark.parametrize("rho", [0, 0.5, -0.9, 0.99, -0.9995])
def test_the_probability_is_that_of_a_dense_grid(rho):
    """Under `vmap` each row has no more nodes than it asks for."""
    b, rows = rho / np.sqrt(1 - rho**2), []
    for y, sigma, e, index in itertools.product([0, 1, 7, 3000, 10**6], [0.001, 0.3, 1, 4], [-2.5, 0, 2], [-1.5, 1]):
        rows.append([y, -sigma * e + np.sin(len(rows)) / np.sqrt(y + 1), sigma, index * np.sqrt(1 + b * b), b])
    np.testing.assert_allclose(each_row(*np.transpose(rows)), [dense(*row) for row in rows], atol=1e-8, rtol=1e-12)


def test_with_hardly_any_error_it_is_a_poisson_times_a_probit():
    y, rate = np.array([0.0, 1, 40]), np.array([0.3, 2.5, 33])
    log_reference, log_saturated = saturated(y)
    found = log_saturated + log_poisson_probit(y, np.log(rate) - log_reference, 1e-6, 0.4, 0.0)
    np.testing.assert_allclose(found, stats.poisson.logpmf(y, rate) + special.log_ndtr(0.4), atol=1e-8)


def test_both_derivatives_are_those_of_the_dense_grid():
    def function(point, y):
        return log_poisson_probit(y, *point)

    derivatives = jax.jit(lambda *given: (jax.grad(function)(*given), jax.hessian(function)(*given)))
    steps = 1e-3 * np.eye(4)
    for y, *point in [(0.0, 0.3, 1.5, -0.4, 1.3), (2.0, -1, 0.4, 2, -4), (5000.0, 0.7, 0.8, 0.5, 0.6)]:
        gradient, hessian = derivatives(np.array(point), y)

        def slopes(at, y=y):
            return np.array([dense(y, *(at + step)) - dense(y, *(at - step)) for step in steps]) / 2e-3

        np.testing.assert_allclose(gradient, slopes(point), atol=2e-5)
        expected = [(slopes(point + step) - slopes(point - step)) / 2e-3 for step in steps]
        np.testing.assert_allclose(hessian, expected, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("rate", [0.05, 3, 9.99, 10, 47, 5000, 1e9])
def test_draws_follow_the_poisson_law(rate):
    drawn = np.asarray(jax.jit(poisson)(root_key(0), np.full(100_000, float(rate))))
    # Spreading each count over its own probability makes it uniform.
    levels = stats.poisson.cdf(drawn, rate) - np.random.default_rng(0).random(len(drawn)) * stats.poisson.pmf(
        drawn, rate
    )
    assert stats.chisquare(np.histogram(levels, 100, (0, 1))[0]).pvalue > 1e-3

"""The skewed law on targets whose normalising constants are known."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxcausal_kernels.core.protocol import Problem, expand
from jaxcausal_kernels.evidence import estimates
from jaxcausal_kernels.mcmc.proposals import ModeMixture
from jaxcausal_kernels.mcmc.skewed import skewed_mixture, unskewed

SHAPE = 12.0
MODE = np.array([0.1, 0.0, np.log(SHAPE + 1)])
SWAP = np.stack([np.eye(3), np.eye(3)[[1, 0, 2]]])


class Rows(NamedTuple):
    weight: np.ndarray


class Funnel:
    """Two means, one curved about the other, and their log precision, which is log Gamma(12)."""

    size = 3

    def span(self, data):
        return 1

    def log_density(self, theta):
        squares = (theta[0] - 0.1 - 0.3 * theta[1] ** 2) ** 2 + theta[1] ** 2
        constant = special.gammaln(SHAPE) + np.log(2 * np.pi)
        return (SHAPE + 1) * theta[2] - jnp.exp(theta[2]) * (1 + squares / 2) - constant

    def expand_density(self, theta, problem):
        return expand(self.log_density, theta)


@jax.jit
def weigh(uniform, relabellings):
    """Weights under the skewed law and the unskewed, and the skewed law's log density as drawn and as evaluated."""
    model = Funnel()
    root = jnp.linalg.cholesky(-model.expand_density(MODE, None).hessian)
    found = ModeMixture(jnp.zeros(1), MODE[None], root[None], False, relabellings)
    skewed = skewed_mixture(model, Problem(Rows(np.ones(1)), None, None), found, 10)

    def weights(theta, log_prob):
        target = jnp.mean(jnp.exp(jax.vmap(jax.vmap(model.log_density))(jax.vmap(found.copies)(theta))), axis=1)
        return jnp.nan_to_num(target * jnp.exp(-log_prob))

    theta, log_prob = skewed.place(uniform)
    return (
        weights(theta, log_prob),
        weights(*unskewed(skewed).place(uniform[:, 1:])),
        log_prob,
        skewed.log_probs(theta.T),
    )


UNIFORM = np.random.default_rng(0).random((20_000, 8))


def test_the_skewed_law_is_normalised_and_its_weights_are_far_more_even():
    skewed, plain, drawn, evaluated = jax.device_get(weigh(UNIFORM, None))
    np.testing.assert_allclose(drawn, evaluated, atol=1e-7)
    assert abs(skewed.mean() - 1) < 4 * stats.sem(skewed)
    assert skewed.var() < 0.03 < 0.1 < plain.var()


def test_cutting_it_between_overlapping_labellings_keeps_the_mean_weight():
    skewed, _, drawn, _ = jax.device_get(weigh(UNIFORM, SWAP))
    assert np.isinf(drawn).mean() > 0.2
    assert abs(skewed.mean() - 1) < 4 * stats.sem(skewed) < 0.05


def test_importance_sampling_owns_up_to_a_mode_that_it_never_reaches():
    generator = np.random.default_rng(0)

    def log_weight(x):
        return np.logaddexp(np.log(0.97), np.log(0.03) + stats.norm.logpdf(x, 9) - stats.norm.logpdf(x))

    proposed = log_weight(generator.normal(size=(4, 2000)))
    posterior = log_weight(generator.normal(size=(4, 500)) + 9 * (generator.random((4, 500)) < 0.03))
    value, variance = map(float, jax.jit(estimates.audited_importance)(proposed, posterior))
    assert value == pytest.approx(np.log(0.97), abs=1e-4)
    assert np.sqrt(variance) == pytest.approx(-value, rel=0.4)

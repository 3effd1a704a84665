"""A law with masked coordinates is the law of the real ones, times a standard normal."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxcausal_kernels.mcmc.adaptation import refit
from jaxcausal_kernels.mcmc.hamiltonian import confined, shrunk_scale, unit_metric
from jaxcausal_kernels.mcmc.laws import Student
from jaxcausal_kernels.mcmc.proposals import ModeMixture

MASK = np.array([True, False, True, False, False])
BLOCK = np.ix_(MASK, MASK)
CENTRE, ROOT = np.array([1.0, -2.0]), np.array([[2.0, 0.0], [0.7, 0.5]])


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True):
        yield


def widened(matrix):
    wide = np.eye(MASK.size)
    wide[BLOCK] = matrix
    return wide


def mixture(centre, root, mask=None):
    return ModeMixture(np.zeros(1), centre[None], root[None], False, None, mask)


def both(make):
    return make(CENTRE, ROOT), make(np.eye(MASK.size)[:, MASK] @ CENTRE, widened(ROOT), MASK)


@pytest.mark.parametrize("make", [Student, mixture])
def test_the_padding_is_standard_normal_and_changes_no_other_coordinate(make):
    exact, padded = both(make)
    uniform = np.random.default_rng(0).random((500, padded.uniforms))
    shared, own = np.split(uniform, [-MASK.size], axis=1)
    place = jax.jit(lambda law, uniform: law.place(uniform))
    (theta, log_prob), (real, expected) = place(padded, uniform), place(exact, np.c_[shared, own[:, MASK]])
    theta, padding = np.asarray(theta), stats.norm.ppf(own[:, ~MASK])
    assert_allclose(theta[:, MASK], real, atol=1e-9)
    assert_allclose(theta[:, ~MASK], padding, atol=1e-9)
    assert_allclose(log_prob, np.asarray(expected) + stats.norm.logpdf(padding).sum(axis=1), atol=1e-8)


def test_adaptation_ignores_the_padding():
    theta = np.random.default_rng(1).normal(2, 3, (60, MASK.size))
    (exact, _), (padded, _) = (
        jax.device_get(jax.jit(refit)(law, draws, np.zeros(60, int)))
        for law, draws in zip(both(mixture), (theta[:, MASK], theta), strict=True)
    )
    assert_allclose(padded.roots[0], widened(exact.roots[0]), atol=1e-10)
    assert_allclose(padded.modes[0], np.eye(MASK.size)[:, MASK] @ exact.modes[0], atol=1e-10)
    chains, scale = theta.reshape(2, 30, -1), jax.jit(shrunk_scale)
    assert_allclose(scale(chains, MASK), widened(scale(chains[..., MASK], None)), atol=1e-10)


def test_hamiltonian_paths_hold_the_padding_still():
    from blackjax.mcmc import nuts

    @jax.jit
    def moved(key, start):
        log_density = confined(MASK, lambda at: -jnp.sum(at**2) / 2)
        state = nuts.init(start, log_density)
        return nuts.build_kernel()(key, state, log_density, 0.1, unit_metric(MASK, start), 4)[0].position != start

    assert np.array_equal(moved(jax.random.key(0), np.full(MASK.size, 0.5)), MASK)

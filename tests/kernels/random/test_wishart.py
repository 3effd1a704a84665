import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxcausal_kernels.random.wishart import RestrictedInverseWishart

DF, SCALE = 10.0, np.array([[8.0, 2.0, -1.0], [2.0, 5.0, 1.5], [-1.0, 1.5, 3.0]])


@pytest.fixture(scope="module")
def draws():
    law = RestrictedInverseWishart(jnp.asarray(DF), jnp.asarray(SCALE))
    return np.asarray(jax.jit(jax.vmap(law.draw))(jax.random.split(jax.random.key(0), 20_000)))


def test_draws_are_unrestricted_draws_whose_first_entry_is_near_one(draws):
    free = stats.invwishart.rvs(DF, SCALE, 200_000, random_state=0)
    near = free[np.abs(free[:, 0, 0] - 1) < 0.03]
    np.testing.assert_allclose(draws[:, 0, 0], 1)
    for row, column in [(0, 1), (0, 2), (1, 1), (1, 2), (2, 2)]:
        assert stats.ks_2samp(draws[:, row, column], near[:, row, column]).pvalue > 1e-3
    assert stats.ks_2samp(draws[:, 1, 1], free[:, 1, 1] / free[:, 0, 0]).pvalue < 1e-6


def test_the_density_is_the_joint_one_over_that_of_the_first_entry(draws):
    joint = stats.invwishart.logpdf(draws[:5].T, DF, SCALE)
    marginal = stats.invgamma.logpdf(1, (DF - 2) / 2, scale=SCALE[0, 0] / 2)
    value = jax.jit(jax.vmap(RestrictedInverseWishart(DF, SCALE).log_prob))(draws[:5])
    np.testing.assert_allclose(value, joint - marginal, rtol=1e-10)

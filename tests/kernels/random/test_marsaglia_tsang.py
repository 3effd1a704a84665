import jax
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from jaxcausal_kernels.random import gamma

KEY = jax.random.key(0)
SIZE = 200_000


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.999, 1.0, 2.5, 40.0, 1e6])
def test_draws_follow_the_law(alpha, dtype):
    draws = gamma(KEY, alpha, (SIZE,), dtype)
    assert draws.dtype == dtype
    draws = np.asarray(draws, float)
    assert scipy.stats.kstest(draws, scipy.stats.gamma(alpha).cdf).pvalue > 1e-4
    assert abs(draws.mean() - alpha) < 4 * np.sqrt(alpha / SIZE)
    assert abs(draws.var() / alpha - 1) < 4 * np.sqrt((2 + 6 / alpha) / SIZE)


def test_each_element_has_its_own_shape_parameter():
    alpha = np.r_[np.geomspace(0.05, 1e4, SIZE), 1e-9, 0, -1, np.nan, np.inf]
    draws = np.asarray(gamma(KEY, alpha))
    assert scipy.stats.kstest(scipy.stats.gamma.cdf(draws[:SIZE], alpha[:SIZE]), "uniform").pvalue > 1e-4
    assert draws[SIZE] > 0
    assert np.isnan(draws[SIZE + 1 :]).all()


def test_a_draw_does_not_depend_on_its_batch():
    keys = jax.random.split(KEY, 100)
    draw = jax.jit(jax.vmap(lambda key: gamma(key, 1)))
    among_copies = [draw(keys[np.full(100, i)])[0] for i in range(100)]
    assert_allclose(draw(keys), among_copies, rtol=1e-13)


def test_lowers_for_cuda():
    assert jax.export.export(gamma, platforms=["cuda"])(KEY, np.ones(3)).platforms == ("cuda",)

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jaxcausal_kernels.special import log, log1p


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_logarithms_are_right_to_a_few_ulps_over_the_whole_range(dtype):
    info = np.finfo(dtype)
    x = np.r_[np.geomspace(float(info.tiny), float(info.max) / 2, 999), np.linspace(0.5, 2, 999)].astype(dtype)
    y = np.r_[x[x > 1e-30], -x[(x > 1e-30) & (x < 1)]]
    assert log(x).dtype == log1p(y).dtype == dtype
    assert_allclose(log(x), np.log(x.astype(float)), rtol=4 * info.eps)
    assert_allclose(log1p(y), np.log1p(y.astype(float)), rtol=4 * info.eps)


def test_limits_and_invalid_arguments():
    x = np.array([0, np.inf, -1, -np.inf, np.nan, 1])
    expected = [-np.inf, np.inf, np.nan, np.nan, np.nan, 0]
    assert_array_equal(log(x), expected)
    assert_array_equal(log1p(x - 1), expected)


def test_derivatives():
    assert jax.grad(jax.grad(log))(4.0) == -1 / 16
    assert jax.grad(log1p)(0.0) == 1


@given(st.floats(1e-150, 1e150), st.floats(1e-150, 1e150))
def test_log_of_a_product_is_a_sum(a, b):
    assert float(log(a * b)) == pytest.approx(float(log(a)) + float(log(b)), abs=3e-13)

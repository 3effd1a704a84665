import jax
import mpmath as mp
import numpy as np
import pytest
import scipy.special
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jaxcausal_kernels.special import inverse_mills, log_ndtr, ndtri_exp, normal_log_pdf

GRID = np.r_[-np.geomspace(10, 1e7, 40), np.linspace(-10, 10, 161), np.linspace(11, 30, 20), -1e-12, 1e-12]


def exact_derivatives(x):
    with mp.workdps(120):
        x = mp.mpf(float(x))
        m = mp.npdf(x) / mp.ncdf(x)
        value = mp.log(mp.ncdf(x)) if x < 0 else mp.log1p(-mp.ncdf(-x))
        return [float(v) for v in (value, m, -m * (x + m), m * ((x + m) * (x + 2 * m) - 1))]


@pytest.mark.parametrize(
    ("dtype", "order", "rtol"),
    [(np.float64, 0, 2e-13), (np.float64, 1, 2e-13), (np.float64, 2, 2e-13), (np.float64, 3, 2e-12)]
    + [(np.float32, order, 1e-5) for order in range(3)],
)
def test_log_ndtr_and_its_derivatives_match_mpmath(dtype, order, rtol):
    x = (GRID if dtype == np.float64 else GRID[GRID <= 10]).astype(dtype)
    function = log_ndtr
    for _ in range(order):
        function = jax.grad(function)
    result = jax.jit(jax.vmap(function))(x)
    assert result.dtype == dtype
    assert_allclose(result, [exact_derivatives(point)[order] for point in x], rtol=rtol)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_modes_nest_in_any_order(outer, inner):
    x = np.array([-1e4, 0.0, 3.0])
    result = jax.jit(jax.vmap(outer(inner(log_ndtr))))(x)
    assert_allclose(result, [exact_derivatives(point)[2] for point in x], rtol=2e-13)


def test_limits_and_nan():
    x = np.array([-np.inf, -1e100, 1e100, np.inf, np.nan])
    assert_allclose(log_ndtr(x), [-np.inf, -5e199, 0, 0, np.nan], rtol=1e-15)
    assert_array_equal(inverse_mills(x), [np.inf, 1e100, 0, 0, np.nan])
    assert_allclose(jax.vmap(jax.grad(inverse_mills))(x), [-1, -1, 0, 0, np.nan], rtol=2e-13)
    assert_array_equal(ndtri_exp(np.array([-np.inf, 0, 1, np.nan])), [-np.inf, np.inf, np.nan, np.nan])


def test_integers_are_promoted():
    assert_allclose(log_ndtr(np.arange(-2, 3)), scipy.special.log_ndtr(np.arange(-2, 3)), rtol=2e-13)
    assert_allclose(normal_log_pdf(np.arange(-2, 3)), scipy.stats.norm.logpdf(np.arange(-2, 3)), rtol=1e-15)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 2e-13), (np.float32, 2e-6)])
def test_ndtri_exp_inverts_scipys_log_ndtr(dtype, tolerance):
    x = np.r_[GRID[GRID <= 10], -1e15]
    result = ndtri_exp(scipy.special.log_ndtr(x).astype(dtype))
    assert result.dtype == dtype
    assert_allclose(result, x, rtol=tolerance, atol=tolerance)


def test_ndtri_exp_derivative():
    value, mills, *_ = exact_derivatives(-50)
    assert_allclose(jax.grad(ndtri_exp)(value), 1 / mills, rtol=2e-13)


@given(st.floats(-40, 40))
def test_the_two_tails_sum_to_one(x):
    assert np.logaddexp(log_ndtr(x), log_ndtr(-x)) == pytest.approx(0, abs=1e-13)


@pytest.mark.parametrize("function", [jax.hessian(log_ndtr), log_ndtr, inverse_mills, ndtri_exp])
def test_lowers_for_cuda(function):
    assert jax.export.export(jax.jit(function), platforms=["cuda"])(-1.0).platforms == ("cuda",)

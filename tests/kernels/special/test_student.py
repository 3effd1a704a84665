import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jaxcausal_kernels.special import t_cdf, t_log_cdf, t_log_pdf, t_quantile, t_quantile_exp

NUS = [1.0, 1.2, 2.0, 3.7, 10.0, 55.0, 1e3, 1e6]
GRID = np.r_[-np.geomspace(10, 1e8, 15), np.linspace(-8, 8, 33), -1e-9, 1e-9, 11.0]


def exact_log_pdf(x, nu):
    constant = mp.loggamma((nu + 1) / 2) - mp.loggamma(nu / 2) - mp.log(mp.pi * nu) / 2
    return constant - (nu + 1) / 2 * mp.log1p(x * x / nu)


def exact_log_cdf(x, nu):
    """Use the hypergeometric series about 0 or about infinity, whichever is quicker."""
    if x * x <= min(nu, 150):
        series = mp.hyp2f1(0.5, (nu + 1) / 2, 1.5, -x * x / nu)
        return mp.log(0.5 + x * mp.exp(exact_log_pdf(0, nu)) * series)
    if x * x < 900:
        series = mp.hyp2f1(0.5, 1, nu / 2 + 1, -nu / (x * x))
    else:
        # mpmath gives up on large nu. The series alternates, and its 30th term is below 1e-48.
        series = mp.mpf(1)
        for k in reversed(range(30)):
            series = 1 - series * (2 * k + 1) * nu / ((nu + 2 * k + 2) * x * x)
    tail = mp.exp(exact_log_pdf(x, nu)) * (nu + x * x) / (nu * abs(x)) * series
    return mp.log(tail) if x < 0 else mp.log1p(-tail)


def tabulate(function, x, nu):
    with mp.workdps(60):
        return [float(function(mp.mpf(float(point)), mp.mpf(float(nu)))) for point in x]


@pytest.mark.parametrize("nu", NUS)
@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-10), (np.float32, 3e-5)])
def test_values_match_mpmath(nu, dtype, rtol):
    x = GRID.astype(dtype)
    for function, exact in (t_log_pdf, exact_log_pdf), (t_log_cdf, exact_log_cdf):
        result = function(x, nu)
        assert result.dtype == dtype
        assert_allclose(result, tabulate(exact, x, nu), rtol=rtol)


@jax.jit
@jax.vmap
def gradient_and_hessian(point):
    gradient = jax.grad(lambda point: t_log_cdf(*point))
    return jax.jacfwd(lambda point: (gradient(point),) * 2, has_aux=True)(point)[::-1]


@pytest.mark.parametrize("nu", [1.0, 2.5, 9.0, 120.0, 1e5])
def test_derivatives_match_mpmath(nu):
    x = np.array([-1e5, -40, -3, -1e-9, 0, 0.7, 6])
    gradient, hessian = gradient_and_hessian(np.c_[x, np.full_like(x, nu)])
    results = {(1, 0): gradient[:, 0], (0, 1): gradient[:, 1], (2, 0): hessian[:, 0, 0]}
    results |= {(1, 1): hessian[:, 0, 1], (0, 2): hessian[:, 1, 1]}
    assert_allclose(hessian[:, 0, 1], hessian[:, 1, 0], rtol=1e-13)
    for orders, result in results.items():
        exact = tabulate(lambda *point, n=orders: mp.diff(exact_log_cdf, point, n), x, nu)
        # Derivatives in nu are judged on the scale of log nu, on which it is estimated.
        assert_allclose(result, exact, rtol=1e-8, atol=1e-9 / nu ** orders[1], err_msg=str(orders))


def test_reverse_over_forward_agrees_with_forward_over_reverse():
    x = np.array([-20.0, 0.0, 2.0])
    result = jax.jit(jax.grad(jax.jacfwd(lambda nu: t_log_cdf(x, nu).sum())))(4.0)
    assert_allclose(result, sum(tabulate(lambda *p: mp.diff(exact_log_cdf, p, (0, 2)), x, 4)), rtol=1e-8)


def test_limits_and_invalid_arguments():
    x = np.array([-np.inf, np.inf, np.nan, 0])
    for nu in 1.0, 7.0:
        assert_allclose(t_cdf(x, nu), [0, 1, np.nan, 0.5], rtol=1e-15)
        assert_array_equal(t_log_pdf(x, nu)[:3], [-np.inf, -np.inf, np.nan])
        assert_array_equal(t_quantile(np.array([0, 1, np.nan, 0.5]), nu), x)
        assert np.isnan(t_quantile(np.array([-0.1, 1.1, 2, -np.inf]), nu)).all()
    for nu in 0.9, -3.0, np.nan:
        assert np.isnan(t_log_cdf(GRID, nu)).all()
        assert np.isnan(t_quantile(np.array([0.1, 0.3, 0.5, 0.9]), nu)).all()


def test_arguments_whose_square_overflows():
    x = np.array([-1e300, -1e200, -1e20, -1e16])
    assert_allclose(t_log_cdf(x, 3.0), tabulate(exact_log_cdf, x, 3), rtol=1e-13)
    assert_allclose(jax.jit(jax.grad(lambda x: t_log_cdf(x, 3.0).sum()))(x), -3 / x, rtol=1e-10)


def test_infinite_nu_is_the_normal_law():
    assert_allclose(t_log_cdf(GRID, np.inf), scipy.stats.norm.logcdf(GRID), rtol=1e-10)


def test_density_allows_nu_below_one():
    assert_allclose(t_log_pdf(GRID, 0.1), scipy.stats.t.logpdf(GRID, 0.1), rtol=1e-13)


def test_nu_can_be_mapped_or_broadcast():
    nu, x = np.array(NUS), np.linspace(-5, 5, 7)
    expected = scipy.stats.t.logcdf(x, nu[:, None])
    assert_allclose(jax.vmap(t_log_cdf, (None, 0))(x, nu), expected, rtol=1e-10)
    assert_allclose(t_log_cdf(x, nu[:, None]), expected, rtol=1e-10)


@pytest.mark.parametrize("nu", NUS)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 3e-5)])
def test_quantiles_invert_mpmaths_cdf(nu, dtype, tolerance):
    result = t_quantile_exp(np.array(tabulate(exact_log_cdf, GRID, nu), dtype), nu)
    assert result.dtype == dtype
    assert_allclose(result, GRID, rtol=tolerance, atol=tolerance)


def test_quantile_derivatives_match_the_implicit_function_theorem():
    x = np.array([-300.0, -1.0, 0.0, 2.0])
    p = scipy.stats.t.cdf(x, 3.5)
    in_p, in_nu = jax.jit(jax.vmap(jax.grad(t_quantile, (0, 1)), (0, None)))(p, 3.5)
    density = scipy.stats.t.pdf(x, 3.5)
    log_cdf_in_nu = tabulate(lambda *point: mp.diff(exact_log_cdf, point, (0, 1)), x, 3.5)
    assert_allclose(in_p, 1 / density, rtol=1e-9)
    assert_allclose(in_nu, -p * log_cdf_in_nu / density, rtol=1e-8, atol=1e-12)


@given(st.floats(1e-290, 1 - 1e-12), st.floats(0, 20))
def test_cdf_undoes_quantile(p, log_nu):
    nu = np.exp(log_nu)
    assert_allclose(t_cdf(t_quantile(p, nu), nu), p, rtol=1e-10)


@pytest.mark.parametrize("function", [t_log_pdf, t_log_cdf, t_quantile])
def test_lowers_for_cuda(function):
    with_gradient = jax.jit(jax.value_and_grad(lambda x, nu: jnp.sum(function(x, nu)), (0, 1)))
    assert jax.export.export(with_gradient, platforms=["cuda"])(np.ones(3), 4.0).platforms == ("cuda",)

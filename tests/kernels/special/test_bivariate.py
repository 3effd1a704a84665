import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from jaxcausal_kernels.core.batching import compiler_options
from jaxcausal_kernels.special.bivariate import log_normal_interval
from jaxcausal_kernels.special.bivariate_student import log_t_interval

INF = np.inf
BOUNDS = [-INF, -30.0, -7.0, -1.3, 0.0, 0.01, 0.6, 4.0, 25.0, INF]
GRID = np.array(
    [
        (*pair, h, rho)
        for pair in itertools.combinations(BOUNDS, 2)
        for h in (-20.0, -2.0, 0.0, 0.6, 9.0)
        for rho in (-0.999, -0.7, 0.0, 0.3, 0.95, 0.999)
    ]
)


def log_integral(log_integrand, breaks):
    """Tanh-sinh quadrature between the breaks, summed on the log scale."""
    steps = np.arange(-230, 231) / 64
    inner = np.pi * np.sinh(steps)
    share = special.expit(inner)
    width = np.diff(breaks)[:, None]
    weights = width * share * special.expit(-inner) * np.pi * np.cosh(steps) / 64
    return special.logsumexp(log_integrand(breaks[:-1, None] + width * share), b=weights)


def normal_reference(lower, upper, h, rho):
    s = np.sqrt(1 - rho * rho)
    breaks = np.unique(np.clip([-80, 0, rho * h, h / rho if rho else 0, 80], max(lower, -80), min(upper, 80)))
    return log_integral(lambda x: stats.norm.logpdf(x) + special.log_ndtr((h - rho * x) / s), breaks)


@pytest.fixture(scope="module")
def expected():
    return np.array([normal_reference(*point) for point in GRID])


def test_normal_intervals_match_quadrature_in_every_tail(expected):
    np.testing.assert_allclose(log_normal_interval(*GRID.T), expected, rtol=1e-12, atol=1e-9)


def test_single_precision_keeps_three_digits_of_the_probability(expected):
    usual = expected > -50
    value = log_normal_interval(*GRID[usual].T.astype(np.float32))
    assert value.dtype == np.float32
    np.testing.assert_allclose(value, expected[usual], atol=1e-3)


def test_limits():
    cases = [(-INF, INF, INF, 0.4), (-INF, 1, INF, -0.9), (-INF, 0, 0, 0.5), (-1, 2, 0.5, 1), (-1, 2, 0.5, -1)]
    cases += [(1, 1, 0, 0.2), (2, 1, 0, 0.2), (0, 1, -INF, 0.2), (-INF, -INF, 0, 0.2), (0, 1, np.nan, 0.2)]
    cdf = stats.norm.cdf
    exact = [1, cdf(1), 1 / 3, cdf(0.5) - cdf(-1), cdf(2) - cdf(-0.5), 0, 0, 0, 0, np.nan]
    np.testing.assert_allclose(np.exp(log_normal_interval(*np.resize(cases, GRID.shape).T))[:10], exact, rtol=1e-12)


def test_three_derivatives_match_differences_of_the_one_before():
    def value(point):
        return log_normal_interval(*point)

    orders = [value, jax.grad(value), jax.hessian(value), jax.jacfwd(jax.hessian(value))]
    points = [(0, 1, 0, 0), (-INF, 0, 0, 0.6), (0.3, INF, -1, -0.9), (-1, 2, INF, 0.5), (8, 9, -7, 0.4)]
    points = np.array([*points, (-0.5, 0.1, 0.05, 0.99)])
    steps = 1e-6 * np.concatenate([np.zeros((1, 4)), np.eye(4), -np.eye(4)])
    evaluate = jax.jit(jax.vmap(lambda point: [each(point) for each in orders]), compiler_options=compiler_options())
    results = evaluate((points[:, None] + steps).reshape(-1, 4))
    results = [np.asarray(each).reshape(len(points), len(steps), *each.shape[1:]) for each in results]
    for before, after in itertools.pairwise(results):
        assert np.isfinite(after).all()
        differences = np.moveaxis(before[:, 1:5] - before[:, 5:], 1, -1) / 2e-6
        np.testing.assert_allclose(after[:, 0], differences, rtol=1e-5, atol=1e-5)


@given(st.floats(-12, 12), st.floats(0.01, 5), st.floats(-12, 12), st.floats(-0.999, 0.999))
def test_six_regions_fill_the_plane(lower, width, h, rho):
    edges = [-INF, lower, lower + width, INF]
    regions = [(a, b, sign * h, sign * rho) for a, b in itertools.pairwise(edges) for sign in (1, -1)]
    value = log_normal_interval(*np.resize(regions, GRID.shape).T)
    assert np.exp(np.asarray(value)[:6]).sum() == pytest.approx(1, abs=1e-12)


def test_no_lower_bound_is_minus_infinity(expected):
    open_below = GRID[:, 0] == -INF
    value = log_normal_interval(None, *GRID[open_below, 1:].T)
    np.testing.assert_allclose(value, expected[open_below], rtol=1e-12, atol=1e-9)


def t_reference(lower, upper, h, rho, nu):
    def log_integrand(angle):
        x = np.tan(angle)
        given = (h - rho * x) * np.sqrt((nu + 1) / ((nu + x * x) * (1 - rho * rho)))
        return stats.t.logpdf(x, nu) + np.log(special.stdtr(nu + 1, given) + 1e-300) + np.log1p(x * x)

    breaks = np.unique(np.clip([-INF, 0, rho * h, h / rho if rho else 0, INF], lower, upper))
    return log_integral(log_integrand, np.arctan(breaks))


@pytest.fixture(scope="module")
def t_with_gradient():
    both = jax.vmap(jax.value_and_grad(lambda point: log_t_interval(*point)))
    compiled = jax.jit(both, compiler_options=compiler_options())
    return lambda nu: compiled(np.column_stack([GRID[::7], np.full(len(GRID[::7]), nu)]))


@pytest.mark.parametrize(("nu", "tolerance"), [(2.5, 1e-4), (5.0, 1e-5), (30.0, 1e-6)])
def test_student_intervals_match_quadrature_in_every_tail(t_with_gradient, nu, tolerance):
    value, gradient = t_with_gradient(nu)
    np.testing.assert_allclose(value, [t_reference(*point, nu) for point in GRID[::7]], rtol=0, atol=tolerance)
    assert np.isfinite(gradient).all()


def test_student_gradients_match_differences_of_quadrature(t_with_gradient):
    points = np.column_stack([GRID[::7], np.full(len(GRID[::7]), 6.0)])[::5]
    differences = [
        [(t_reference(*(point + step)) - t_reference(*(point - step))) / 2e-6 for step in 1e-6 * np.eye(5)]
        for point in points
    ]
    np.testing.assert_allclose(t_with_gradient(6.0)[1][::5], differences, rtol=1e-4, atol=1e-4)


def test_a_large_nu_gives_the_normal(t_with_gradient, expected):
    usual = expected[::7] > -50
    np.testing.assert_allclose(t_with_gradient(1e10)[0][usual], expected[::7][usual], atol=1e-5)

"""Laplace's method, adaptive quadrature and the secant ascent, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize

from jaxcausal_kernels.approx.laplace import inverse_roots, laplace, quadrature
from jaxcausal_kernels.optimize.secant import ascend

# Two Poisson counts in each of three groups; the last group's mode is far from the start.
COUNTS = np.array([[0.0, 3.0, 400.0], [2.0, 9.0, 1.0]])
AT = np.array([0.3, 0.8])


def h(parameters, effects, counts=COUNTS, xp=jnp):
    rates = parameters[0] + xp.stack([effects[0], parameters[1] * effects[0] + effects[1]])
    return xp.sum(counts * rates - xp.exp(rates) - effects**2 / 2, axis=0)


def by_hand(parameters):
    """The Laplace approximation, from SciPy's root of the gradient and a Hessian written out."""
    loading, total = np.array([[1, 0], [parameters[1], 1]]), 0
    for counts in COUNTS.T:

        def rates(effects):
            return np.exp(parameters[0] + loading @ effects)

        start = np.linalg.solve(loading, np.log(counts + 1))
        mode = optimize.fsolve(lambda at, counts=counts: loading.T @ (counts - rates(at)) - at, start, xtol=1e-13)
        curvature = loading.T @ np.diag(rates(mode)) @ loading + np.eye(2)
        total += h(parameters, mode, counts, np) - np.linalg.slogdet(curvature / (2 * np.pi))[1] / 2
    return total


def test_laplace_and_two_derivatives_follow_the_mode():
    def total(parameters):
        value = jnp.sum(laplace(h, parameters, jnp.zeros((2, 3)))[0])
        return value, value

    def slope(parameters):
        gradient, value = jax.jacfwd(total, has_aux=True)(parameters)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jit(jax.jacfwd(slope, has_aux=True))(AT)

    def differences(function, at):
        return np.array([(function(at + step) - function(at - step)) / 2e-3 for step in 1e-3 * np.eye(2)])

    assert value == pytest.approx(by_hand(AT), abs=1e-9)
    np.testing.assert_allclose(gradient, differences(by_hand, AT), rtol=1e-5)
    np.testing.assert_allclose(hessian, differences(lambda at: differences(by_hand, at), AT), rtol=1e-4)


def test_quadrature_converges_to_the_integral():
    @jax.jit
    def rules(parameters):
        value, bell = laplace(h, parameters, jnp.zeros((2, 3)), order=0)
        return value, *(quadrature(lambda at: h(parameters, at), bell, nodes) for nodes in (1, 21))

    first_order, one_node, many = rules(AT)
    np.testing.assert_allclose(one_node, first_order, atol=1e-10)
    for group in range(2):
        counts = COUNTS[:, group]
        exact, _ = integrate.dblquad(lambda a, b, c=counts: np.exp(h(AT, np.array([a, b]), c, np)), -7, 5, -7, 7)
        assert many[group] == pytest.approx(np.log(exact), abs=1e-6)
        assert abs(first_order[group] - np.log(exact)) > 1e-3


def test_a_group_without_a_mode_spoils_only_itself():
    def tilted(parameters, effects):
        return jnp.sum(effects - parameters * effects**2 / 2, axis=0)

    value, _ = jax.jit(lambda at: laplace(tilted, at, jnp.zeros((1, 2)), order=0))(jnp.array([2.0, -1.0]))
    assert value[0] == pytest.approx(1 / 4 + np.log(np.pi) / 2)
    assert np.isnan(value[1])


roots = jax.jit(inverse_roots)


@given(st.integers(0, 2**32 - 1), st.floats(-6, 6))
def test_inverse_roots_are_triangular_roots_of_the_inverse(seed, log_scale):
    factor = np.random.default_rng(seed).normal(size=(3, 4, 6))
    precision = 10**log_scale * factor @ factor.mT
    scale = np.moveaxis(roots(np.moveaxis(precision, 0, -1)), -1, 0)
    np.testing.assert_allclose(scale.mT @ precision @ scale, np.broadcast_to(np.eye(4), scale.shape), atol=1e-9)
    np.testing.assert_allclose(np.tril(scale, -1), 0, atol=1e-12 * np.abs(scale).max())


@jax.jit
def climb_rosenbrock(limits):
    def objective(theta, inner):
        return -jnp.sum(100 * (theta[1:] - theta[:-1] ** 2) ** 2 + (1 - theta[:-1]) ** 2), (inner, theta**3)

    return ascend(objective, jnp.array([-0.4, 0.3, 0.0]), jnp.zeros(()), tolerance=1e-12, limits=limits)


def test_ascent_finds_the_maximum_its_curvature_and_the_slopes_of_outputs():
    peak, _, outputs, slopes = climb_rosenbrock(np.full(3, np.inf))
    assert peak.converged
    np.testing.assert_allclose(outputs, 1, atol=1e-4)
    np.testing.assert_allclose(peak.root @ peak.root.T, optimize.rosen_hess(np.ones(3)), atol=0.05)
    np.testing.assert_allclose(slopes, 3 * np.eye(3), atol=1e-3)


def test_ascent_stops_at_a_limit():
    peak = climb_rosenbrock(np.array([0.5, np.inf, np.inf])).peak
    expected = optimize.minimize(
        optimize.rosen, np.zeros(3), bounds=[(-0.5, 0.5), (None, None), (None, None)], tol=1e-14
    )
    np.testing.assert_allclose(peak.theta, expected.x, atol=1e-5)

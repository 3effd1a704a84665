"""The optax search, on a density whose mode and curvature are known."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxcausal_kernels.optimize.mode import find_mode

SHAPES, MIXING = np.array([3.0, 40.0]), np.array([[1.0, 0.5], [-0.3, 2.0]])


def log_gammas(theta):
    """The entries of MIXING @ theta are logs of gamma variables."""
    return jnp.sum(SHAPES * (MIXING @ theta) - jnp.exp(MIXING @ theta))


@pytest.mark.parametrize("solver", [None, optax.lbfgs()], ids=["newton", "lbfgs"])
def test_each_solver_finds_the_mode_and_its_curvature_from_far_and_near(solver):
    search = jax.vmap(lambda start: find_mode(log_gammas, start, solver, tolerance=1e-10, max_steps=100))
    peaks = jax.jit(search)(np.array([[0.0, 0.0], [-6.0, -4.0], [3.0, 3.0]]))
    assert peaks.converged.all()
    for theta, root in zip(peaks.theta, peaks.root, strict=True):
        np.testing.assert_allclose(MIXING @ theta, np.log(SHAPES), atol=1e-5)
        np.testing.assert_allclose(root @ root.T, MIXING.T * SHAPES @ MIXING, rtol=1e-4)


def test_a_step_out_of_the_support_is_taken_back_and_a_density_with_no_mode_is_flagged():
    peak = find_mode(lambda x: jnp.sum(jnp.log(x) - 10 * x), jnp.ones(1), tolerance=1e-10, max_steps=50)
    assert peak.converged and peak.theta == pytest.approx(0.1)
    assert not find_mode(lambda x: x @ x, jnp.ones(1), tolerance=1e-10, max_steps=20).converged

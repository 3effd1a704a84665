"""The sweep finds a profile that is known in closed form, whether it solves every node or every other."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.protocol import Model, Problem, expand
from jaxcausal_kernels.core.scalars import Correlation, Scale
from jaxcausal_kernels.optimize import spline
from jaxcausal_kernels.optimize.profile import sweep, sweep_objective
from jaxcausal_kernels.optimize.surface import DEPTH, Objective

TOP = np.array([0.37, -0.81])


def profile(xp, site, units, ripple):
    """Nine nodes across the mass resolve the ripple, and five do not. No node of the first grid sees it."""
    return units * xp.sum(1 - xp.cosh(site - TOP), axis=-1) + ripple * xp.sin(site[..., 0] * np.pi / 0.3)


class Bowl(Model):
    """Its first coordinate has the conditional mode sin(z0 z1)."""

    blocks = Scale("inner"), Correlation("rho", ("rho0", "rho1"), limit=np.inf)

    def log_likelihood(self, theta, data):
        miss = theta[0] - jnp.sin(theta[1] * theta[2])
        return (profile(jnp, theta[1:], data.weight[0], data.ripple) / data.weight[0] - miss**2 / 2)[None]

    def starts(self, data, nodes):
        return jnp.zeros((len(nodes), 3))


Bowl.__abstractmethods__ = frozenset()
last_pass = jax.jit(lambda data: sweep(Bowl(), Problem(data, None, None), 5.0)[1])


@pytest.mark.parametrize(("units", "ripple"), [(10.0, 0.0), (200.0, 0.0), (200.0, 1.0), (1e6, 0.0)])
def test_the_last_grid_holds_the_mass_and_has_the_right_heights_and_modes(units, ripple):
    surface = last_pass(Arrays(weight=jnp.array([units]), ripple=jnp.array(ripple)))
    nodes = np.asarray(spline.nodes(surface.box))
    exact = profile(np, nodes, units, ripple)
    held = exact > exact.max() - DEPTH
    assert np.all((surface.box.lower < TOP) & (surface.box.upper > TOP))
    assert held.sum() >= 4 and not held.reshape(9, 9)[[0, -1]].any()
    np.testing.assert_allclose(surface.height[held], exact[held], atol=0.05)
    np.testing.assert_allclose(surface.theta[held, 0], np.sin(nodes.prod(axis=1))[held], atol=0.02 / np.sqrt(units))
    np.testing.assert_allclose(surface.theta[:, 1:], nodes, atol=1e-12)


@pytest.mark.slow
def test_the_tile_changes_nothing():
    data = Arrays(weight=jnp.array([30.0]), ripple=jnp.array(0.0))

    def last(cost):
        objective = Objective(
            lambda at: expand(lambda at: Bowl().total_log_likelihood(at, data), at), (1, 2), True, np.inf, cost
        )
        return jax.jit(lambda: sweep_objective(objective, lambda nodes: Bowl().starts(data, nodes), float, 5.0)[1])()

    jax.tree.map(lambda one, other: np.testing.assert_allclose(one, other, atol=1e-9), last(1), last(2**23))

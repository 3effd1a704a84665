"""What follows from a list of blocks, for each member of the selection family: coordinates, names and masks."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.protocol import standardise_problem
from jaxcausal_kernels.core.scalars import Correlation, Scale
from jaxcausal_kernels.core.weights import Weights
from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.shared.model import shared_effect
from jaxcausal_kernels.priors.coefficients import NamedCoefficients
from jaxcausal_kernels.priors.scalars import Gamma

MODELS = {
    "roy": family.roy((2, 2, 3)),
    "t on the disc": family.roy((2, 3, 3), family.errors(student=True, uncorrelated=True), common_slopes=True),
    "fixed": family.roy((1, 1, 2), family.errors(student=True, nu=4.0, rho=(0.3, 0.0))),
    "ordered": family.ordered_roy((1, 1, 1), 4),
    "shared": shared_effect((1, 1), free_omega=True),
    "shared at a fixed phi": shared_effect((1, 1), logit=True, free_omega=True),
}
KNOWN = Arrays(phi=0.2)


@functools.cache
def coordinates(model):
    def estimated(theta):
        values = model.unpack(theta, KNOWN)
        return jnp.concatenate([values[block.name].ravel()[: block.size] for block in model.blocks])

    def everything(theta):
        return model.pack(model.unpack(theta, KNOWN)), model.log_jacobian(theta, KNOWN), jax.jacfwd(estimated)(theta)

    return jax.jit(everything)


@pytest.mark.parametrize("name", MODELS)
@given(theta=arrays(float, 11, elements=st.floats(0.01, 2) | st.floats(-2, -0.01)))
def test_coordinates_invert_and_have_the_stated_jacobian(name, theta):
    theta = theta[: MODELS[name].size]
    back, log_jacobian, matrix = coordinates(MODELS[name])(theta)
    np.testing.assert_allclose(back, theta, atol=1e-6)
    assert log_jacobian == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-8)


@pytest.mark.parametrize("orthonormal", [False, True])
def test_weights_have_the_dirichlet_density_in_either_basis(orthonormal):
    block, theta = Weights("weights", 3, orthonormal), np.array([0.4, -0.9])

    def shares(theta):
        return block.constrain(Arrays(weights=theta))

    values, slopes = np.asarray(shares(theta)), jax.jacfwd(shares)(theta)[:2]
    found = block.law({}).log_prob(Arrays(weights=values)) + block.log_jacobian(Arrays(weights=theta))
    assert found == pytest.approx(stats.dirichlet.logpdf(values, [2, 2, 2]) + np.linalg.slogdet(slopes)[1])
    swap = np.eye(3)[[2, 0, 1]]
    np.testing.assert_allclose(shares(block.relabelled(swap) @ theta), swap @ values)


def test_a_fixed_block_has_no_coordinate_name_or_prior():
    block = Correlation("rho", ("rho0", "rho1"), fixed=(0.3, -0.2))
    assert (block.size, block.names({}), block.prior_names({}), block.law({})) == (0, [], [], None)
    np.testing.assert_allclose(block.constrain(Arrays(rho=np.zeros(0))), [0.3, -0.2])
    with pytest.raises(ValueError, match="cannot be fixed"):
        Scale("sigma", fixed=(1.0,), response="y")


def test_a_scale_takes_its_laws_in_the_users_units():
    law = Scale("sigma", ("a", "b"), response="y").law({1: Gamma(2.0, 3.0)}).resolved(Arrays(scale=5.0))
    expected = stats.lognorm(2).logpdf(0.7) + stats.gamma(2, scale=1 / 15).logpdf(0.2)
    assert law.log_prob(Arrays(sigma=np.array([0.7, 0.2]))) == pytest.approx(expected)


MAKERS = {
    "roy": functools.partial(family.roy, common_slopes=True),
    "ordered": functools.partial(family.ordered_roy, categories=3),
    "shared": shared_effect,
}


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "roy")) for name in MAKERS])
def test_masked_columns_are_standard_normal_and_change_nothing_else(name):
    """The padded density is the exact one times a standard normal, so maxima, curvatures and evidence all agree."""
    generator = np.random.default_rng(0)
    w = np.column_stack([np.ones(48), 3 + generator.normal(size=(48, 2))])
    d = 1.0 * (w[:, 2] + generator.normal(size=48) > 3)
    rows = {
        "w": w,
        "x0": w[:, :2],
        "x1": w[:, :2],
        "d": d,
        "y": 1.0 * generator.integers(3, size=48),
        "weight": w[:, 0],
    }
    wide = rows | {key: np.pad(rows[key], ((0, 0), (0, 4 - rows[key].shape[1]))) for key in ("w", "x0", "x1")}
    named = NamedCoefficients((1,), np.array([0.5]), np.array([0.3]))

    def evaluate(model, rows, theta):
        problem, flags = standardise_problem(model, rows, model.choice(named), None)
        densities = [model.log_density(theta, each) for each in (problem, problem._replace(prior=None))]
        start = model.starts(problem.data, jnp.full((1, len(model.profiled)), 0.3))[0]
        return densities, model.parameters(theta, problem.scaling), start, flags, model.mask(problem.data)

    padded, exact = MAKERS[name]((4, 4, 4), padded=True), MAKERS[name]((3, 2, 2))
    theta = np.sin(1.0 + np.arange(padded.size))
    densities, values, start, flags, mask = jax.device_get(jax.jit(evaluate, static_argnums=0)(padded, wide, theta))
    expected = jax.device_get(jax.jit(evaluate, static_argnums=0)(exact, rows, theta[mask]))
    spare = theta[~mask]
    np.testing.assert_allclose(densities, np.add(expected[0], [stats.norm.logpdf(spare).sum(), -spare @ spare / 2]))
    np.testing.assert_allclose(values[values != 0], expected[1])
    np.testing.assert_allclose(start[mask], expected[2], atol=1e-8)
    assert flags == expected[3] and not start[~mask].any()

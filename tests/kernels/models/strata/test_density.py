"""The principal-strata likelihood, prior and effects, against values from outside the package."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.protocol import standardise_problem
from jaxcausal_kernels.models.outcome_laws import Quantiles
from jaxcausal_kernels.models.strata import effects
from jaxcausal_kernels.models.strata.layout import ALWAYS, NEVER
from jaxcausal_kernels.models.strata.model import Strata
from jaxcausal_kernels.models.strata.prior import Shares
from jaxcausal_kernels.priors.coefficients import NamedCoefficients
from tests.support.noncompliance import POPULATION_QUANTILES, PROBABILITIES, population, six_rows


@functools.partial(jax.jit, static_argnums=0)
def log_likelihood(kernel, reported, rows):
    return kernel.log_likelihood(kernel.pack(kernel.read(reported)), kernel.unscaled(rows))


def test_the_type_confounder_test_point():
    reported = np.r_[-0.2, 0.3, 1, 2, 2, 3, -0.5, 1, np.sqrt([4, 3, 2])]
    expected = [-2.0718815979, -1.6575857644, -3.4257607821, -5.701360503, -1.9116386453, -7.9055954574]
    np.testing.assert_allclose(
        log_likelihood(Strata((2, 2), family="t", nu=5), reported, six_rows()), expected, atol=1e-9
    )


@pytest.mark.parametrize(
    ("others", "family"), [((NEVER, ALWAYS), "normal"), ((NEVER, ALWAYS), "binary"), ((ALWAYS,), "normal")]
)
def test_every_cell_sums_over_the_types_that_could_be_in_it(others, family):
    rng, rows, kernel = np.random.default_rng(0), six_rows(), Strata((2, 2), others, family)
    rows["d"] = np.array([0.0, 1, 1 - (NEVER in others), 1, 1, 1])
    rows["y"] = 1.0 * (rows["y"] > 3) if kernel.binary else rows["y"] / 4
    alpha, beta = rng.normal(size=(len(others), 2)), rng.normal(size=(kernel.components, 2))
    sigma = rng.uniform(0.5, 2, kernel.components)
    index, mean = alpha @ rows["w"].T, beta @ rows["x"].T
    shares = special.softmax([np.zeros(6), *index], axis=0) if len(others) == 2 else special.ndtr([index[0], -index[0]])
    law = special.ndtr((2 * rows["y"] - 1) * mean) if kernel.binary else stats.norm.pdf(rows["y"], mean, sigma[:, None])
    complier = shares[0] * (rows["z"] == rows["d"]) * np.where(rows["d"], law[1], law[0])
    total = complier + sum(shares[1 + k] * (rows["d"] == arm) * law[2 + k] for k, arm in enumerate(others))
    reported = np.r_[alpha.ravel(), beta.ravel(), [] if kernel.binary else sigma]
    np.testing.assert_allclose(log_likelihood(kernel, reported, rows), np.log(total), rtol=1e-11)
    found = jax.jit(effects.complier_probabilities, static_argnums=0)(kernel, reported, rows)
    np.testing.assert_allclose(found[0], complier / total, rtol=1e-10)


def test_the_shares_prior_is_the_dirichlet_law():
    grid = np.linspace(-12, 12, 241)
    points = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
    mass = np.exp(jax.jit(jax.vmap(Shares(np.array([2.0, 3, 4])).log_prob))(Arrays(alpha=points[..., None]))) * 0.1**2
    np.testing.assert_allclose(
        mass @ special.softmax(np.c_[0 * mass, points], axis=1), np.array([2, 3, 4]) / 9, rtol=1e-6
    )
    density = np.exp(jax.jit(jax.vmap(Shares(np.array([2.0, 5])).log_prob))(Arrays(alpha=grid[:, None, None])))
    assert integrate.trapezoid(density * special.ndtr(grid), grid) == pytest.approx(2 / 7)


def test_the_true_effects_of_chib_and_jacobis_design():
    kernel, rows = Strata((2, 2), family="t", nu=10), population()
    reported = np.r_[0.8416212336, 0, 1, 2, 2, 3, -0.5, 1, 2, 2, 2]
    np.testing.assert_allclose(jax.jit(kernel.effects)(reported, rows), [3, 2.4, 0.8, 0.2], atol=1e-8)
    found = jax.jit(Quantiles(effects.complier_law), static_argnums=0)(kernel, reported, rows, PROBABILITIES)
    np.testing.assert_allclose(found.reshape(3, -1)[:2], POPULATION_QUANTILES, atol=0.005)


@pytest.mark.parametrize(
    "exact", [Strata((2, 2), family="t", nu=5), Strata((1, 2), (NEVER, ALWAYS), "binary", constant=True)]
)
@pytest.mark.slow
def test_padding_is_standard_normal_and_changes_nothing_else(exact):
    generator = np.random.default_rng(0)
    x, z = np.column_stack([np.ones(48), 3 + generator.normal(size=48)]), np.arange(48) % 2.0
    y = 5 + x[:, 1] + generator.normal(size=48)
    d = np.where(generator.random(48) < 0.7, z, generator.choice(exact.others, 48))
    rows = {"w": x[:, : exact.columns[0]], "x": x, "z": z, "d": d, "y": 1.0 * (y > 8) if exact.binary else y}
    rows["weight"] = np.ones(48)
    wide = {name: np.pad(each, [(0, 1024 - 48), (0, 4 - each.shape[-1])][: each.ndim]) for name, each in rows.items()}
    wide |= {"filled": np.array(48), "nu_held": np.array([5.0])}
    padded = dataclasses.replace(exact, columns=(4, 4), padded=True, holdable=True)

    def choice(model):
        return model.choice(NamedCoefficients((model.alpha.size + model.columns[1] + 1,), np.ones(1), np.full(1, 0.3)))

    @functools.partial(jax.jit, static_argnums=0)
    def evaluate(model, rows, choice, theta):
        problem, flags = standardise_problem(model, rows, choice, None)
        densities = [model.log_density(theta, each) for each in (problem, problem._replace(prior=None))]
        reported = model.parameters(theta, problem.scaling)
        same = reported, model.starts(problem.data, jnp.zeros((1, 0))), model.effects(reported, rows)
        return densities, *same, flags, model.mask(problem.data)

    theta, laws = np.sin(1.0 + np.arange(padded.size)), {name: law.as_data() for name, law in choice(padded).items()}
    densities, reported, starts, averages, flags, mask = jax.device_get(evaluate(padded, wide, laws, theta))
    expected, spare = jax.device_get(evaluate(exact, rows, choice(exact), theta[mask])), theta[~mask]
    np.testing.assert_allclose(densities, np.add(expected[0], [stats.norm.logpdf(spare).sum(), -spare @ spare / 2]))
    np.testing.assert_allclose(reported[mask], expected[1])
    np.testing.assert_allclose(starts[:, mask], expected[2], atol=1e-8)
    np.testing.assert_allclose(averages, expected[3])
    assert flags == expected[4] and not starts[:, ~mask].any()

"""The general-confounder likelihood and effects, against quadrature of the bivariate Student law."""

import jax
import numpy as np
import pytest

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.models.outcome_laws import Quantiles
from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.selection.eligibility import effects
from tests.support.noncompliance import POPULATION_QUANTILES, PROBABILITIES, population, six_rows

DESIGN = family.eligibility_roy((2, 2, 2), family.errors(student=True, nu=10))
average_effects = jax.jit(DESIGN.effects)
complier_quantiles = jax.jit(Quantiles(effects.complier_law), static_argnums=0)


def truth(rho):
    return np.r_[-1, 1, 1, 2, 2, 3, 2, 2, rho]


def test_the_general_confounder_test_point():
    kernel, sigma = family.eligibility_roy((2, 2, 2), family.errors(student=True, nu=5)), np.sqrt([4, 3])

    @jax.jit
    def log_likelihood(reported, rows):
        data = kernel.standardise(
            rows, Arrays(dict.fromkeys(("treatment", "outcome0", "outcome1"), np.eye(2)), scale=1.0)
        )
        return kernel.log_likelihood(kernel.pack(kernel.read(reported)), data)

    expected = [-1.6677607776, -2.20873144, -1.9616647232, -8.8358404596, -1.6176952467, -7.6368940458]
    reported = np.r_[-1, 1, 1, 2, 2, 3, sigma, [-1, 1.2] / sigma]
    np.testing.assert_allclose(log_likelihood(reported, six_rows()), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("rho", "cace", "quantile_effects"),
    [
        ((0.5, 0.5), 3.9491, [2.098, 2.979, 3.791, 4.77, 6.335]),
        ((-0.8, -0.8), 3.9491, [1.84, 2.968, 3.853, 4.838, 6.388]),
        # The paper's recipe, which has no selection term, gives 3.9491 here too.
        ((-0.5, 0.5), 4.5264, [3.913, 3.77, 4.153, 4.925, 6.394]),
    ],
)
def test_the_compliers_true_effects(rho, cace, quantile_effects):
    np.testing.assert_allclose(average_effects(truth(rho), population()), [3, cace, cace], atol=1e-4)
    found = complier_quantiles(DESIGN, truth(rho), population(), PROBABILITIES)
    np.testing.assert_allclose(found[-5:], quantile_effects, atol=0.005)


def test_the_populations_true_quantiles():
    found = jax.jit(Quantiles(effects.population_law), static_argnums=0)(
        DESIGN, truth((0.8, 0.8)), population(), PROBABILITIES
    )
    np.testing.assert_allclose(found.reshape(3, -1)[:2], POPULATION_QUANTILES, atol=0.005)

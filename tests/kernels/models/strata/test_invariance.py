"""The paper's sampler leaves the posterior invariant. `bench/validation/noncompliance.py` has the other variants."""

from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc
from jaxcausal.priors import InverseGammaVariance, LogNormal, Normal
from jaxcausal_kernels.models.strata.gibbs import Gibbs
from tests.support.invariance import LIMIT, shortened
from tests.support.noncompliance import gibbs_replicates

FRAME = pd.DataFrame({"z": [0] * 8 + [1] * 2, "d": [0] * 9 + [1], "v": np.cos(range(10)), "y": np.sin(range(10))})


@pytest.fixture(scope="module")
def student():
    # Components that overlap and differ in scale, so that a row's type is uncertain and matters to its weight.
    prior = {"coefficients": Normal(0, 0.3), "sigmas": LogNormal(0, 0.7), "sigma0": InverseGammaVariance(3, 0.2)}
    return gibbs_replicates(jc.PrincipalStrata("y ~ 1", "d ~ v", "z", errors="t", nu=3, prior=prior), FRAME)


@pytest.mark.slow
def test_gibbs_keeps_the_prior(student):
    outcome = student.test(shortened(Gibbs)(student.kernel))
    assert outcome.moved > 0.5
    assert outcome.z < LIMIT


@dataclass(frozen=True)
class WeightsFirst(Gibbs):
    """Draws the t's weights, and only then the types with those weights integrated out."""

    def latents(self, key, parameters, data):
        members, precisions = jax.vmap(super().latents, (0, None, None))(jax.random.split(key), parameters, data)
        return members[1], precisions[0]


@pytest.mark.slow
def test_the_wrong_order_fails(student):
    assert student.test(shortened(WeightsFirst)(student.kernel)).z > LIMIT

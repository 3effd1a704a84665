"""The paper's sampler leaves the posterior invariant. `bench/validation/noncompliance.py` has the other variants."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc
from jaxcausal.priors import Gamma, InverseGammaVariance, Normal
from jaxcausal_kernels.models.selection.eligibility.gibbs import Gibbs
from tests.support.invariance import LIMIT, shortened
from tests.support.noncompliance import gibbs_replicates

FRAME = pd.DataFrame({"z": [0, 0, 1, 1, 1, 1], "d": [0, 0, 0, 1, 1, 1], "v": np.cos(range(6)), "y": np.sin(range(6))})


@pytest.fixture(scope="module")
def normal():
    prior = {"covariance0": Normal(1, 0.7), "covariance1": Normal(-1, 0.7), "coefficients": Normal(0, 1)}
    prior |= {"residual0": InverseGammaVariance(3, 1), "residual1": Gamma(4, 6)}
    return gibbs_replicates(jc.EligibilityRoy("y ~ 1", "d ~ v", "z", prior=prior), FRAME)


@pytest.mark.slow
def test_gibbs_keeps_the_prior(normal):
    outcome = normal.test(shortened(Gibbs)(normal.kernel))
    assert outcome.moved > 0.5
    assert outcome.z < LIMIT


@dataclass(frozen=True)
class AsPrinted(Gibbs):
    """The paper's equation (3.8) multiplies by 1 - rho^2 where it should divide."""

    def selection_precision(self, rho):
        return 1 - rho**2


@pytest.mark.slow
def test_the_printed_weight_fails(normal):
    assert normal.test(shortened(AsPrinted)(normal.kernel)).z > LIMIT

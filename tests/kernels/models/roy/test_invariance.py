"""Every Roy sampler leaves the posterior invariant, and samplers with a wrong step do not.

The default sampler's test in `make test` is that of its padded form, in engine/test_padded_sampling.py.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc
from jaxcausal.priors import Beta, Gamma, LogNormal, Normal, Prior
from jaxcausal_kernels.mcmc.hamiltonian import NUTS, ProfileHMC
from jaxcausal_kernels.mcmc.independence import Independence
from jaxcausal_kernels.models.selection.continuous.gibbs import Full, Reduced
from tests.support.invariance import LIMIT, Invariance, shortened
from tests.support.noncompliance import gibbs_replicates

FRAME = pd.DataFrame({"z": [-1.5, -0.5, 0.5, 1.5], "x": [1, -1, 1, -1], "d": [0, 1, 1, 0], "y": np.sin(range(4))})
SCALES = {"coefficients": Normal(0, 1), "sigma0": LogNormal(0, 1), "sigma1": Gamma(1.5, 1)}


# Few rows and strong correlations, where the printed step's error is largest.
STRONG = jc.Roy("y ~ 1", "d ~ z", prior=SCALES | {"rho0": Beta(10, 1.5), "rho1": Beta(1.5, 10)})


@pytest.fixture(scope="module")
def normal():
    return Invariance(STRONG, FRAME)


@pytest.fixture(scope="module")
def blocks():
    return gibbs_replicates(STRONG, FRAME)


@pytest.fixture(scope="module")
def student():
    prior = Prior(SCALES | {"rho0": Beta(5, 2), "nu": Gamma(2, 0.7)}, zero_covariance=True)
    return Invariance(jc.Roy("y ~ x", "d ~ z", errors="t", common_slopes=True, prior=prior), FRAME)


@pytest.mark.slow
def test_the_default_sampler_keeps_the_prior_only_with_the_right_ratio(normal):
    right, broken = normal.right_and_broken(shortened(Independence)(normal.kernel))
    assert right.moved > 0.5
    assert right.z < LIMIT < broken.z


@pytest.mark.parametrize("sampler", [Reduced, Full])
@pytest.mark.slow
def test_a_block_sampler_keeps_the_prior(blocks, sampler):
    outcome = blocks.test(shortened(sampler)(blocks.kernel))
    assert outcome.moved > 0.5
    assert outcome.z < LIMIT


@pytest.mark.parametrize(("sampler", "options"), [(ProfileHMC, {}), (Independence, {"tailored": True}), (NUTS, {})])
@pytest.mark.slow
def test_sampler_keeps_the_prior(normal, sampler, options):
    outcome = normal.test(shortened(sampler)(normal.kernel, **options))
    assert outcome.moved > 0.5
    assert outcome.z < LIMIT


@pytest.mark.parametrize("sampler", [Independence, Reduced, Full])
@pytest.mark.slow
def test_sampler_keeps_the_prior_with_t_errors_common_slopes_and_zero_covariance(student, sampler):
    # On four rows independent proposals are seldom accepted, so that sampler needs longer to move.
    outcome = student.test(shortened(sampler, 60 if sampler is Independence else 12)(student.kernel))
    assert outcome.moved > 0.5
    assert outcome.z < LIMIT


@dataclass(frozen=True)
class AsPrinted(Full):
    """The paper's appendix: sigma is drawn with the latents integrated out, then D* given the old counterfactual."""

    def likelihood(self, state, data):
        return lambda theta: self.model.total_log_likelihood(theta, data)


@pytest.mark.slow
def test_the_printed_step_fails(blocks):
    assert blocks.test(shortened(AsPrinted)(blocks.kernel)).z > LIMIT

"""The ordered model's samplers leave the posterior invariant. bench/ordered_validate.py covers the other errors."""

from dataclasses import dataclass

import pytest

import jaxcausal as jc
from jaxcausal.priors import Beta, Gamma, Normal
from jaxcausal_kernels.mcmc.independence import Independence
from jaxcausal_kernels.models.ordered.gibbs import NandramChen
from tests.support.invariance import LIMIT, Invariance, shortened
from tests.support.ordered import TINY


@pytest.fixture(scope="module")
def replicates():
    prior = {"coefficients": Normal(0.3, 1), "gap1[2]": Gamma(2, 3), "rho0": Beta(5, 2)}
    return Invariance(jc.OrderedRoy("y ~ 1", "d ~ w", prior=prior), TINY, replicates=1000)


@pytest.mark.parametrize("sampler", [Independence, NandramChen])
def test_sampler_keeps_the_prior(replicates, sampler):
    outcome = replicates.test(shortened(sampler)(replicates.kernel))
    assert outcome.moved > 0.5
    assert outcome.z < LIMIT


@dataclass(frozen=True)
class AsPrinted(NandramChen):
    """Takes every draw of the covariance, as is right only under the paper's prior."""

    def covariance_ratio(self, proposed, current, reference, prior):
        return 0.0


def test_the_conjugate_draw_alone_fails_under_another_prior(replicates):
    assert replicates.test(shortened(AsPrinted)(replicates.kernel)).z > LIMIT

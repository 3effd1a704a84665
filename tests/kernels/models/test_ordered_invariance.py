"""The Nandram-Chen sampler leaves the posterior invariant. bench/validation/ordered.py covers the other cases."""

from dataclasses import dataclass

import jax.numpy as jnp
import pytest

import jaxcausal as jc
from jaxcausal.priors import Beta, Gamma, Normal
from jaxcausal_kernels.models.selection.ordinal.gibbs import NandramChen
from tests.support import invariance
from tests.support.ordered import TINY


@dataclass(frozen=True)
class Switchable(NandramChen):
    """With a `proposal` of False, it takes every draw of the covariance, as is right only under the paper's prior.

    One compilation then serves both tests.
    """

    def sweep(self, key, state, problem, proposal):
        class Switched(NandramChen):
            def covariance_ratio(self, *arguments):
                return jnp.where(proposal, super().covariance_ratio(*arguments), 0)

        return Switched(self.model).sweep(key, state, problem, None)


SAMPLER = invariance.shortened(Switchable)


@pytest.fixture(scope="module")
def replicates():
    prior = {"coefficients": Normal(0.3, 1), "gap1[2]": Gamma(2, 3), "rho0": Beta(5, 2)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(invariance, "approximate", lambda *_: None)
        return invariance.Invariance(jc.OrderedRoy("y ~ 1", "d ~ w", prior=prior), TINY, replicates=1000)


@pytest.mark.parametrize("corrected", [True, False])
@pytest.mark.slow
def test_the_sampler_keeps_the_prior_only_with_its_correction(replicates, corrected):
    switch = jnp.full(250, corrected)
    replicates.batches = [(job._replace(proposal=switch), theta) for job, theta in replicates.batches]
    outcome = replicates.test(SAMPLER(replicates.kernel))
    assert outcome.moved > 0.5
    assert (outcome.z < invariance.LIMIT) == corrected

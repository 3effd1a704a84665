"""The Nandram-Chen sampler leaves the posterior invariant. bench/validation/ordered.py covers the other cases."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcausal as jc
from jaxcausal.priors import Beta, Gamma, Normal, li_tobias
from jaxcausal_kernels.models.mixture.gibbs import Blocks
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


class Centre(NamedTuple):
    centre: jax.Array
    right: jax.Array


def switched(right):
    """The sampler, which unless it is `right` draws the covariances as if the errors were a third larger."""

    class Switched(NandramChen):
        def update_covariances(self, key, state, errors, problem):
            return super().update_covariances(key, state, jnp.where(right, 1, 4 / 3) * errors, problem)

    return Switched


class SwitchableScales(NandramChen):
    def sweep(self, key, state, problem, proposal):
        return switched(proposal.right)(self.model).sweep(key, state, problem, None)


class SwitchableBlocks(Blocks):
    def sweep(self, key, state, problem, proposal):
        return Blocks(self.model, switched(proposal.right)(self.model.component)).sweep(key, state, problem, proposal)


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.slow
def test_mixtures_keep_the_papers_prior_only_with_the_right_covariance_step(own, monkeypatch):
    monkeypatch.setattr(invariance, "approximate", lambda *_: None)
    prior = li_tobias(variance=1, correlation=0.4)
    model = jc.OrderedRoy("y ~ 1", "d ~ w", errors="mixture", own_coefficients=own, prior=prior)
    replicates = invariance.Invariance(model, TINY, replicates=1000)
    kernel, kind = replicates.kernel, invariance.shortened(SwitchableBlocks if own else SwitchableScales)
    sampler = kind(kernel, NandramChen(kernel.component)) if own else kind(kernel)

    def outcome(right):
        proposal = Centre(np.zeros((250, kernel.size)), np.full(250, right))
        return replicates.test(sampler, [(job._replace(proposal=proposal), at) for job, at in replicates.batches])

    right, broken = outcome(True), outcome(False)
    assert right.moved > 0.5
    assert right.z < invariance.LIMIT < broken.z

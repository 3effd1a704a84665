"""The clustered model's block sampler leaves the posterior invariant, and the paper's printed step does not.

`bench/clustered_validate.py` runs the same test on HMC and NUTS.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import pytest
from jax.scipy.linalg import solve_triangular

import jaxcausal as jc
from jaxcausal.priors import Beta, LogNormal, Normal
from jaxcausal_kernels.models.clustered.gibbs import Reduced, update_covariance
from tests.support import invariance
from tests.support.clustered import table

PRIOR = {"coefficients": Normal(0, 0.7), "gaps": LogNormal(0, 0.5), "rho0": Beta(8, 2), "rho2": Beta(2, 8)}


class Origin(NamedTuple):
    """All that the block sampler takes from an approximation: where its tailored step begins to search."""

    centre: jax.Array


@pytest.fixture(scope="module")
def replicates():
    model = jc.ClusteredRoy("y ~ 1", "d ~ z", cluster="school", prior=PRIOR)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(invariance, "approximate", lambda kernel, problem: Origin(jnp.zeros(kernel.size)))
        return invariance.Invariance(model, table([1, 2, 4, 9], levels=3))


@pytest.mark.slow
def test_the_block_sampler_keeps_the_prior(replicates):
    outcome = replicates.test(invariance.shortened(Reduced, 5)(replicates.kernel))
    assert outcome.moved > 0.5
    assert outcome.z < invariance.LIMIT


@dataclass(frozen=True)
class CovarianceAsPrinted(Reduced):
    """The appendix's last step alone, which counts each cluster's effects once for each of its rows."""

    def start(self, key, theta, problem):
        return theta

    def sweep(self, key, state, problem, proposal):
        model, data = self.model, problem.data
        shared, white = model.split(state)
        parameters = model.shared.unpack(shared)
        effects, sizes = parameters.root @ white, jnp.bincount(data.cells[0], data.row_weight, length=model.clusters)
        root, info = update_covariance(
            key, parameters.root, effects * jnp.sqrt(sizes + 1 - data.weight), problem.prior.laws["root"]
        )
        theta = model.join(
            model.shared.pack(parameters.replace(root=root)), solve_triangular(root, effects, lower=True)
        )
        return theta, theta, info


@pytest.mark.slow
def test_the_printed_step_fails(replicates):
    assert replicates.test(invariance.shortened(CovarianceAsPrinted, 2)(replicates.kernel)).z > invariance.LIMIT
